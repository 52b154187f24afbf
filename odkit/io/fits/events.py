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

MAX_EVENTS = 10**10
MAX_EVENTS_IN_MEMORY = 100_000_000

Band = tuple[float, float]

_BLOCK_BYTES, _BLOCK_ROWS = 2**25, 2**20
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


@dataclass(frozen=True)
class EventFile:
    """Times and good-time ``intervals`` are seconds from ``epoch``. ``place`` is the file's TIMEREF.

    ``corrected_for`` is the direction for which the times were moved to that place, if the header gives it.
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
    _doubts: tuple[str, ...]
    _clock: TimeAxis
    _time: _Column
    _cuts: tuple[tuple[_Column, float, float], ...]
    _start: int
    _chip: _Column | None = None
    _chip_times: tuple[ChipTime, ...] = ()

    @property
    def barycentred(self) -> bool:
        return self.place == "SOLARSYSTEM"

    def blocks(self, selected: bool = True) -> Iterator[Floats]:
        """Times in the order of the table: those in good time and within the cuts, or else every row."""
        for first, block in self._raw_blocks():
            with reading_fits(self.path):
                seconds = check_times(self._clock.seconds(self._time.read(block), self.epoch), first)
            yield self._select(seconds, block) if selected else seconds

    def times(self) -> Floats:
        """All the selected times at once, in order."""
        parts, count = [np.zeros(0)], 0
        for block in self.blocks():
            if (count := count + block.size) > MAX_EVENTS_IN_MEMORY:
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
        for doubt in self._doubts:
            warn(f"{self.path}: {doubt}")

    def _raw_blocks(self) -> Iterator[tuple[int, bytes]]:
        width = self._time.layout.itemsize
        step = max(1, min(_BLOCK_ROWS, _BLOCK_BYTES // width))
        with reading_fits(self.path), _open(self.path) as file:
            file.seek(self._start)
            for first in range(0, self.rows, step):
                size = min(step, self.rows - first) * width
                if len(block := file.read(size)) < size:
                    raise InputError(f"ends before the last of its {self.rows:,} rows; copy the file again")
                yield first, block

    def _by_chip(self, chip: _Column, times: list[ChipTime]) -> "EventFile":
        """Hold each photon to its own chip's good time. A chip that has no photons adds no exposure."""
        present = np.array(list({number for _, block in self._raw_blocks() for number in np.unique(chip.read(block))}))
        used = tuple(time for time in times if _on_chips(time, present).any())
        if not used:
            return self
        intervals = merged(np.concatenate([time.intervals for time in used]))
        return dataclasses.replace(self, intervals=intervals, _chip=chip, _chip_times=used)

    def _select(self, seconds: Floats, block: bytes) -> Floats:
        keep = contains(self.intervals, seconds)
        if self._chip is not None:
            chips = self._chip.read(block)
            keep &= np.any([_on_chips(time, chips) & contains(time.intervals, seconds) for time in self._chip_times], 0)
        for column, low, high in self._cuts:
            values = column.read(block)
            keep &= (values >= low) & (values <= high)
        return seconds[keep]


def _on_chips(time: ChipTime, chips: Floats) -> Flags:
    within = [(low <= chips) & (chips <= high) for low, high in time.chips]
    return np.asarray(np.any(within, axis=0)) if within else np.ones(chips.shape, dtype=bool)


def read_events(path: PathLike, energy_kev: Band | None = None, channels: Band | None = None) -> EventFile:
    """Read the headers and the good times. Both ends of a band of energies, or of PI or PHA channels, are kept."""
    with open_tables(path) as tables:
        table = _event_table(tables)
        if table.rows > MAX_EVENTS:
            raise InputError(f"holds more than the limit of {MAX_EVENTS:,} events; split it")
        clock, time, start = table.clock(), _column(table, "TIME"), int(table.part.fileinfo()["datLoc"])
        # TIMEPIXR says where in its tick a stamp lies; the middle is the best guess at the photon's time.
        to_middle = (Fraction(1, 2) - table.number("TIMEPIXR", Fraction(1, 2))) * table.number("TIMEDEL") * clock.unit_s
        with _open(Path(path)) as file:
            file.seek(start)
            first = check_times(time.read(file.read(time.layout.itemsize * min(table.rows, 1))))
        epoch = clock.zero + to_middle + math.floor(first.sum()) * clock.unit_s
        number = re.search(r"DE-?(\d{3})", table.word("PLEPHEM"))
        good, place = good_times(tables, table, epoch + -to_middle), _place(table, clock)
        events = EventFile(
            path=Path(path),
            epoch=epoch,
            intervals=merged(np.concatenate([part.intervals for part in good])),
            rows=table.rows,
            place=place,
            telescope=table.word("TELESCOP"),
            ephemeris=f"DE{number[1]}" if number else None,
            corrected_for=None if place == "LOCAL" else _direction(table),
            clock_corrected=_clock_corrected(table),
            _doubts=tuple(_doubts(tables, table)),
            _clock=clock._replace(zero=clock.zero + to_middle),
            _time=time,
            _cuts=tuple(_cuts(table, energy_kev, channels)),
            _start=start,
        )
        chip = next((name for name in CHIP_COLUMNS if name in table.columns), None)
        return events._by_chip(_column(table, chip), good) if chip and len(good) > 1 else events


def _open(path: Path) -> Any:
    with path.open("rb") as file:
        signature = file.read(6)
    if signature != b"SIMPLE" and not signature.startswith(b"\x1f\x8b"):
        raise InputError("is packed in a form other than gzip; unpack it")
    return path.open("rb") if signature == b"SIMPLE" else gzip.open(path)


def _event_table(tables: list[FitsTable]) -> FitsTable:
    timed = [table for table in tables if "TIME" in table.columns]
    for table in timed:
        if table.name == "EVENTS" or table.word("HDUCLAS1").startswith("EVENT"):
            return table
    if not timed or {"VX", "VELOCITY", "RATE", "COUNTS"} & set(timed[0].columns):
        raise InputError("holds no table of events with a TIME column; name an event file")
    return timed[0]


def _column(table: FitsTable, name: str) -> _Column:
    column = table.columns[name]
    kind, offset = table.part.columns.dtype.fields[column.name][:2]
    if kind.shape or kind.kind not in "iuf":
        raise InputError("the column must hold one number a row, as in event mode", place=name)
    shape = {"names": ["value"], "formats": [kind.newbyteorder(">")], "offsets": [offset]}
    layout = np.dtype(shape | {"itemsize": table.part.header["NAXIS1"]})  # type: ignore[call-overload]
    return _Column(layout, float(column.bscale or 1), float(column.bzero or 0))


def _place(table: FitsTable, clock: TimeAxis) -> str:
    position = table.word(f"TRPOS{table.column_number('TIME')}") or table.word("TREFPOS")
    stated = _PLACES.get(position[:3], position)
    place = table.word("TIMEREF", stated or ("LOCAL" if clock.zero.scale == "TT" else "missing"))
    if stated not in ("", "LOCAL", place):  # a tool that moves the times may well leave TREFPOS as it found it
        raise InputError(f"is {place}, but TREFPOS is {position}; correct the one that is wrong", place="TIMEREF")
    if place not in ("LOCAL", "GEOCENTRIC", "SOLARSYSTEM"):
        raise InputError(f"is {place}; use LOCAL, GEOCENTRIC or, for barycentred times, SOLARSYSTEM", place="TIMEREF")
    if place == "SOLARSYSTEM" and clock.zero.scale != "TDB":
        raise InputError("barycentred times must be in TDB; barycentre the file again", place="TIMESYS")
    return place


def _direction(table: FitsTable) -> tuple[float, ...] | None:
    named = [key.strip() for key in table.word("TREFDIR").split(",")]
    for keys in (named, *([f"RA_{end}", f"DEC_{end}"] for end in ("BARY", "OBJ", "TARG"))):
        if len(keys) == 2 and all(key in table for key in keys):
            with contextlib.suppress(InputError):
                return tuple(erfa.s2c(*(math.radians(table.number(key)) for key in keys)).tolist())
    return None


def _clock_corrected(table: FitsTable) -> bool:
    return table.word("CLOCKAPP") not in ("F", "FALSE", "NO")


def _doubts(tables: list[FitsTable], table: FitsTable) -> Iterator[str]:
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


def _cuts(table: FitsTable, energy_kev: Band | None, channels: Band | None) -> Iterator[tuple[_Column, float, float]]:
    for band in (energy_kev, channels):
        if band is not None and not 0 <= band[0] <= band[1]:
            raise InputError(f"the band {band[0]:g} to {band[1]:g} is empty; give its lower end first")
    if channels is not None:
        if not (name := next((name for name in ("PI", "PHA") if name in table.columns), None)):
            raise InputError("has no PI or PHA column; leave out the cut on channels")
        yield _column(table, name), *channels
    if energy_kev is None:
        return
    if "ENERGY" in table.columns and (unit := _KEV_PER_UNIT.get(str(table.columns["ENERGY"].unit).upper())):
        yield _column(table, "ENERGY"), energy_kev[0] / unit, energy_kev[1] / unit
    elif "PI" in table.columns and table.word("TELESCOP") in _KEV_OF_PI:
        zero, step = _KEV_OF_PI[table.word("TELESCOP")]
        yield _column(table, "PI"), (energy_kev[0] - zero) / step - 1e-6, (energy_kev[1] - zero) / step + 1e-6
    else:
        raise InputError(f"the energies of {table.word('TELESCOP', 'its')} channels are not known; cut on channels")
