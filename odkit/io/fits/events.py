"""OGIP event files, read a block of rows at a time so that a file's size does not matter."""

import contextlib
import dataclasses
import gzip
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import Any, NamedTuple

import erfa
import numpy as np

from odkit.astro.time import Epoch
from odkit.compiled import Flags, Floats
from odkit.errors import InputError, warn
from odkit.io.fits.good_time import CHIP_COLUMNS, ChipTime, good_times
from odkit.io.fits.ogip import FitsTable, check_times, open_tables, reading_fits
from odkit.io.fits.time_keywords import TimeAxis
from odkit.io.text import PathLike
from odkit.photons.fitting.intervals import contains, merged
from odkit.progress import tracked

MAX_EVENTS = 10**10
MAX_EVENTS_IN_MEMORY = 100_000_000

Band = tuple[float, float]

# A block is within both of these limits, which bound the memory.
_BLOCK_BYTES = 2**25
_BLOCK_ROWS = 2**20
_KEV_OF_PI = {"NICER": (0.0, 0.01), "NUSTAR": (1.6, 0.04)}  # at channel zero, and a channel
_KEV_PER_UNIT = {"EV": 1e-3, "KEV": 1.0, "MEV": 1e3}
_PLACES = {"TOP": "LOCAL", "GEO": "GEOCENTRIC", "BAR": "SOLARSYSTEM", "UNK": ""}  # by TREFPOS's first letters
_RXTE_FINE_S = 1e-5  # TIERABSO is 100 µs with TIMEZERO alone, and 5 µs with the fine correction (the ABC of XTE)


class _Column(NamedTuple):
    """Where a number lies in each row, and how it is scaled."""

    layout: np.dtype[Any]
    scale: float
    zero: float

    def read(self, block: bytes) -> Floats:
        values = np.frombuffer(block, self.layout)["value"].astype(float)
        return values if (self.scale, self.zero) == (1, 0) else values * self.scale + self.zero


class _Cut(NamedTuple):
    """Keeps the photons whose value in a column lies within a band, both of whose ends count."""

    column: _Column
    low: float
    high: float


@dataclass(frozen=True)
class EventFile:
    """An event file whose headers have been read. Times and good-time ``intervals`` are seconds from ``epoch``.

    ``place`` is the file's TIMEREF. ``corrected_for`` is the direction for which the times were moved to that place,
    if the header gives it.
    """

    path: Path
    epoch: Epoch
    intervals: Floats
    rows: int
    place: str
    telescope: str
    ephemeris: str | None
    corrected_for: tuple[float, ...] | None
    clock_corrected: bool
    _time_warnings: tuple[str, ...]
    _axis: TimeAxis
    _time: _Column
    _cuts: tuple[_Cut, ...]
    _start: int  # the byte at which the rows begin
    _chip: _Column | None = None
    _chip_times: tuple[ChipTime, ...] = ()

    @property
    def barycentred(self) -> bool:
        return self.place == "SOLARSYSTEM"

    def blocks(self, selected: bool = True) -> Iterator[Floats]:
        """Times in the order of the table: those in good time and within the cuts, or else every row."""
        for first, block in self._raw_blocks():
            with reading_fits(self.path):
                seconds = check_times(self._axis.seconds(self._time.read(block), self.epoch), first)
            yield self._select(seconds, block) if selected else seconds

    def times(self) -> Floats:
        """All the selected times at once, in order."""
        parts = [np.zeros(0)]
        count = 0
        for block in self.blocks():
            count += block.size
            if count > MAX_EVENTS_IN_MEMORY:
                raise InputError(f"holds over the limit of {MAX_EVENTS_IN_MEMORY:,} photons; split it", self.path)
            parts.append(block)
        seconds = np.concatenate(parts)
        seconds.sort()
        return seconds

    def require_local(self) -> None:
        """Navigation needs the times at which the photons reached the detector."""
        if self.place != "LOCAL":
            raise InputError(
                f"the times were already moved to the {'barycentre' if self.barycentred else 'geocentre'} along a"
                " known orbit, so they no longer tell where the spacecraft was. They can be timed to a .tim file,"
                " but navigation needs the event file from before that correction",
                self.path,
                "TIMEREF",
            )

    def warn_of_doubtful_times(self) -> None:
        for text in self._time_warnings:
            warn(f"{self.path}: {text}")

    def _raw_blocks(self) -> Iterator[tuple[int, bytes]]:
        """Give the number of each block's first row, and its bytes."""
        width = self._time.layout.itemsize
        step = max(1, min(_BLOCK_ROWS, _BLOCK_BYTES // width))
        with reading_fits(self.path), _open(self.path) as file:
            file.seek(self._start)
            for first in tracked(range(0, self.rows, step), "blocks of photons"):
                size = min(step, self.rows - first) * width
                block = file.read(size)
                if len(block) < size:
                    raise InputError(f"ends before the last of its {self.rows:,} rows; copy the file again")
                yield first, block

    def _by_chip(self, chip: _Column, times: list[ChipTime]) -> "EventFile":
        """Hold each photon to its own chip's good time. A chip that has no photons adds no exposure."""
        present: set[float] = set()
        for _, block in self._raw_blocks():
            present.update(np.unique(chip.read(block)).tolist())
        used = tuple(time for time in times if _on_chips(time, np.array(list(present))).any())
        if not used:
            return self
        intervals = merged(np.concatenate([time.intervals for time in used]))
        return dataclasses.replace(self, intervals=intervals, _chip=chip, _chip_times=used)

    def _select(self, seconds: Floats, block: bytes) -> Floats:
        """Keep the times of a block that lie in their chip's good time, and pass the cuts."""
        keep = contains(self.intervals, seconds)
        if self._chip is not None:
            chips = self._chip.read(block)
            allowed = [_on_chips(time, chips) & contains(time.intervals, seconds) for time in self._chip_times]
            keep &= np.any(allowed, axis=0)
        for column, low, high in self._cuts:
            values = column.read(block)
            keep &= (values >= low) & (values <= high)
        return seconds[keep]


def _on_chips(time: ChipTime, chips: Floats) -> Flags:
    """Flag the chip numbers for which a good time holds."""
    within = [(low <= chips) & (chips <= high) for low, high in time.chips]
    return np.asarray(np.any(within, axis=0)) if within else np.ones(chips.shape, dtype=bool)


def read_events(path: PathLike, energy_kev: Band | None = None, channels: Band | None = None) -> EventFile:
    """Read the headers and the good times. Both ends of a band of energies, or of PI or PHA channels, are kept."""
    with open_tables(path) as tables:
        table = _event_table(tables)
        if table.rows > MAX_EVENTS:
            raise InputError(f"holds more than the limit of {MAX_EVENTS:,} events; split it")
        axis = table.time_axis()
        time = _column(table, "TIME")
        start = int(table.part.fileinfo()["datLoc"])
        to_middle = _to_middle_of_tick(table) * axis.unit_s
        first_stamp = _first_stamp(Path(path), start, time) if table.rows else 0.0
        epoch = axis.zero + to_middle + math.floor(first_stamp) * axis.unit_s
        good = good_times(tables, table, epoch + -to_middle)
        place = _place(table, axis)
        any_chips_time = merged(np.concatenate([part.intervals for part in good]))
        events = EventFile(
            path=Path(path),
            epoch=epoch,
            intervals=any_chips_time,
            rows=table.rows,
            place=place,
            telescope=table.word("TELESCOP"),
            ephemeris=_ephemeris_name(table),
            corrected_for=None if place == "LOCAL" else _direction(table),
            clock_corrected=_clock_corrected(table),
            _time_warnings=tuple(_time_warnings(tables, table)),
            _axis=axis._replace(zero=axis.zero + to_middle),
            _time=time,
            _cuts=tuple(_cuts(table, energy_kev, channels)),
            _start=start,
        )
        chip = table.first_column(*CHIP_COLUMNS)
        return events._by_chip(_column(table, chip), good) if chip and len(good) > 1 else events


def _to_middle_of_tick(table: FitsTable) -> Fraction:
    """What to add to a stamp for the best guess at its photon's time. TIMEPIXR says where in its tick a stamp lies."""
    half = Fraction(1, 2)
    return (half - table.number("TIMEPIXR", half)) * table.number("TIMEDEL")


def _first_stamp(path: Path, start: int, time: _Column) -> float:
    """Read the time of the first row, which begins at the byte ``start``."""
    with _open(path) as file:
        file.seek(start)
        row = file.read(time.layout.itemsize)
    return float(check_times(time.read(row)).sum())


def _open(path: Path) -> Any:
    """Open a FITS file's bytes, through gzip if it is packed."""
    with path.open("rb") as file:
        signature = file.read(6)
    if signature != b"SIMPLE" and not signature.startswith(b"\x1f\x8b"):
        raise InputError("is packed in a form other than gzip; unpack it")
    return path.open("rb") if signature == b"SIMPLE" else gzip.open(path)


def _event_table(tables: list[FitsTable]) -> FitsTable:
    """The table that says it holds events, or else the first with times, unless that is an orbit or a light curve."""
    timed = [table for table in tables if "TIME" in table.columns]
    for table in timed:
        if table.name == "EVENTS" or table.word("HDUCLAS1").startswith("EVENT"):
            return table
    if not timed or {"VX", "VELOCITY", "RATE", "COUNTS"} & set(timed[0].columns):
        raise InputError("holds no table of events with a TIME column; name an event file")
    return timed[0]


def _column(table: FitsTable, name: str) -> _Column:
    """Find where a column of plain numbers lies in each row."""
    column = table.columns[name]
    kind, offset = table.part.columns.dtype.fields[column.name][:2]
    if kind.shape or kind.kind not in "iuf":
        raise InputError("the column must hold one number a row, as in event mode", place=name)
    shape = {"names": ["value"], "formats": [kind.newbyteorder(">")], "offsets": [offset]}
    layout = np.dtype(shape | {"itemsize": table.part.header["NAXIS1"]})  # type: ignore[call-overload]
    return _Column(layout, float(column.bscale or 1), float(column.bzero or 0))


def _place(table: FitsTable, axis: TimeAxis) -> str:
    """Find where the times hold, in the words of OGIP's TIMEREF. The FITS standard's TREFPOS must agree."""
    position = table.word(f"TRPOS{table.column_number('TIME')}") or table.word("TREFPOS")
    stated = _PLACES.get(position[:3], position)
    assumed = "LOCAL" if axis.zero.scale == "TT" else "missing"
    place = table.word("TIMEREF", stated or assumed)
    if stated not in ("", "LOCAL", place):  # a tool that moves the times may well leave TREFPOS as it found it
        raise InputError(f"is {place}, but TREFPOS is {position}; correct the one that is wrong", place="TIMEREF")
    if place not in ("LOCAL", "GEOCENTRIC", "SOLARSYSTEM"):
        raise InputError(f"is {place}; use LOCAL, GEOCENTRIC or, for barycentred times, SOLARSYSTEM", place="TIMEREF")
    if place == "SOLARSYSTEM" and axis.zero.scale != "TDB":
        raise InputError("barycentred times must be in TDB; barycentre the file again", place="TIMESYS")
    return place


def _direction(table: FitsTable) -> tuple[float, ...] | None:
    """The unit vector for which the times were corrected, from the first pair of keywords that can be read."""
    named = [key.strip() for key in table.word("TREFDIR").split(",")]
    for keys in (named, ["RA_BARY", "DEC_BARY"], ["RA_OBJ", "DEC_OBJ"], ["RA_TARG", "DEC_TARG"]):
        if len(keys) == 2 and all(key in table for key in keys):
            with contextlib.suppress(InputError):
                angles = [math.radians(table.number(key)) for key in keys]
                return tuple(erfa.s2c(*angles).tolist())
    return None


def _ephemeris_name(table: FitsTable) -> str | None:
    """The JPL ephemeris with which the times were corrected, if the header names one."""
    number = re.search(r"DE-?(\d{3})", table.word("PLEPHEM"))
    return f"DE{number[1]}" if number else None


def _clock_corrected(table: FitsTable) -> bool:
    return table.word("CLOCKAPP") not in ("F", "FALSE", "NO")


def _time_warnings(tables: list[FitsTable], table: FitsTable) -> Iterator[str]:
    """Give each reason why the times may be wrong or incomplete."""
    if not _clock_corrected(table):
        yield "no clock correction has been applied (CLOCKAPP = F), so the phases hold its error"
    elif table.word("TELESCOP") in ("XTE", "RXTE") and table.number("TIERABSO", 1) > _RXTE_FINE_S:
        yield (
            "RXTE's fine clock correction (tdc.dat) has not been applied, going by TIERABSO, so the phases may be"
            " out by tens of microseconds; apply it, and set TIERABSO to 5e-6"
        )
    if _column(table, "TIME").layout["value"] == np.dtype(">f4"):
        yield "the TIME column is in single precision, which keeps seven digits; export it again in double precision"
    if others := [other for other in tables if other is not table and other.name == table.name and other.rows]:
        yield f"only the first of its {len(others) + 1} {table.name} tables was read; merge them, or split the file"


def _cuts(table: FitsTable, energy_kev: Band | None, channels: Band | None) -> Iterator[_Cut]:
    """Turn the bands that were asked for into cuts on this table's columns."""
    for band in (energy_kev, channels):
        if band is not None and not 0 <= band[0] <= band[1]:
            raise InputError(f"the band {band[0]:g} to {band[1]:g} is empty; give its lower end first")
    if channels is not None:
        name = table.first_column("PI", "PHA")
        if name is None:
            raise InputError("has no PI or PHA column; leave out the cut on channels")
        yield _Cut(_column(table, name), *channels)
    if energy_kev is not None:
        yield _energy_cut(table, *energy_kev)


def _energy_cut(table: FitsTable, low_kev: float, high_kev: float) -> _Cut:
    """Cut on the ENERGY column, or else on the PI channels of a telescope whose energies are known."""
    unit = str(table.columns["ENERGY"].unit).upper() if "ENERGY" in table.columns else ""
    if unit in _KEV_PER_UNIT:
        return _Cut(_column(table, "ENERGY"), low_kev / _KEV_PER_UNIT[unit], high_kev / _KEV_PER_UNIT[unit])
    if "PI" in table.columns and table.word("TELESCOP") in _KEV_OF_PI:
        zero_kev, channel_kev = _KEV_OF_PI[table.word("TELESCOP")]
        low = (low_kev - zero_kev) / channel_kev
        high = (high_kev - zero_kev) / channel_kev
        return _Cut(_column(table, "PI"), low - 1e-6, high + 1e-6)  # so that rounding drops neither end
    raise InputError(f"the energies of {table.word('TELESCOP', 'its')} channels are not known; cut on channels")
