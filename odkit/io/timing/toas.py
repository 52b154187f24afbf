"""TOA tables: the clock's reading when a pulse of phase zero reached the detector, and its sigma."""

import csv
import io
import re
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from odkit.astro.constants import DAY
from odkit.astro.time import Epoch
from odkit.compiled import Floats
from odkit.errors import InputError, did_you_mean, warn
from odkit.io.atomic import write_text
from odkit.io.tables.csv_cells import safe_cell
from odkit.io.tables.dates import day_comes_first, in_iso_order
from odkit.io.tables.number_table import decimal_number
from odkit.io.tables.table import TextTable, read_table
from odkit.io.text import PathLike
from odkit.io.timing.toa_details import ToaDetail, columns_needed, detail_cells, read_details
from odkit.pulsars.names import canonical_name

MAX_TOAS = 2_000_000
SIGMA_RANGE_S = (1e-12, 1e4)

_EXAMPLE = "pulsar,time,sigma_s"
# For each column, the names that it may have, best first.
_COLUMNS = {
    "pulsar": (r"pulsar", r"psr|pulsar_name", r"source|name"),
    "time": (r"time", r"(?:time|toa|mjd)(?:_mjd|_iso)?(?:_(?P<scale>utc|tai|gps|tt|tdb))?"),
    "sigma_s": (r"sigma_(?P<unit>s)", r"(?:toa_)?(?:sigma|error|err|uncertainty)_?(?P<unit>[mun]?s)(?:ec)?"),
}
_SCALE_COLUMN = re.compile(r"(?:time_?)?scale|time_?sys(?:tem)?")
# Other columns that would change what a time means: their names, and the cells that do.
_NOT_ZERO = r"[+-]?[0.,]*[1-9].*"
_UNUSED_COLUMNS = (
    (r"site|obs|observatory|tel|time_?ref", r"@|ssb|bat|bary\w*|solarsystem|coe|geo\w*"),
    (r"freq(?:uency)?_[mg]hz", _NOT_ZERO),
    (
        r"(?:(?:clock|time|toa)_(?:corr|correction|offset|bias)|correction|timezero|phase_offset)(?:_[mun]?s)?",
        _NOT_ZERO,
    ),
    (r"flag", r"\w+: .*"),  # as in the details that odkit toa writes
)
_PER_SECOND = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}
_MJD = re.compile(r"(?:MJD *)?(\d{5})(?:[.,](\d{0,40}))?(?: *(UTC|TAI|GPS|TT|TDB))?", re.ASCII | re.IGNORECASE)
_LOCAL_TIME = re.compile(r"\d\d?[-/.: ](?:\d\d?|[A-Za-z]{3,9})[-/.: ]")
_SECONDS = re.compile(r":\d\d:\d\d(?:[.,](\d*))?")
_ROWS_BEYOND_CHANCE = 8  # so many times that all end in zero were padded
_LEAST_CHANCE = 1e-3  # that some time in the file is so short only because it ended in zeros
_KEEP_AS_TEXT = "export the times again in full, and keep that column as text in a spreadsheet"


class Toas(NamedTuple):
    """Rows in order of time. ``lines`` are their line numbers in the file."""

    pulsars: list[str]
    times: list[Epoch]
    sigma_s: Floats
    lines: list[int]
    details: Sequence[ToaDetail | None] = ()  # for each row, or none at all

    @property
    def all_details(self) -> list[ToaDetail | None]:
        """Each row's detail, which is None for a plain TOA."""
        return list(self.details) or [None] * len(self.times)


class _ToaRow(NamedTuple):
    """One TOA as it was read. Rows sort by time, and then by pulsar and line."""

    order: tuple[float, Fraction]  # its seconds, first as a float, which is quicker to compare
    pulsar: str
    line: int
    time: Epoch
    sigma_s: float
    unit_s: float  # of the time as written: a day, a minute or a second
    decimals: str  # of that unit


def read_toas(path: PathLike, scale: str, names: Sequence[str]) -> Toas:
    """Read a TOA table whose times are in ``scale`` unless they name another. Its pulsars must be among ``names``."""
    table = read_table(path, _is_header, _EXAMPLE, MAX_TOAS)
    if not table.rows:
        raise InputError("holds no TOAs; add rows below the header", path)
    if len(table.rows) > MAX_TOAS:
        raise InputError(f"holds more than the limit of {MAX_TOAS:,} TOAs; split it", path)
    rows = _parse_rows(path, table, scale.upper(), names)
    _check_rounding(path, rows)
    _warn_of_unused_columns(path, table)
    rows = _without_duplicates(path, sorted(rows))
    sigma_s = np.array([row.sigma_s for row in rows])
    lines = [row.line for row in rows]
    by_line = read_details(table)
    details = [by_line.get(line) for line in lines] if by_line else []
    return Toas([row.pulsar for row in rows], [row.time for row in rows], sigma_s, lines, details)


def write_toas(path: PathLike, toas: Toas) -> None:
    """Write times to a picosecond, in the scale that they have (TT or TDB)."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    further = columns_needed(toas.all_details)
    writer.writerow([*_EXAMPLE.split(","), *further])
    for pulsar, time, sigma_s, detail in zip(toas.pulsars, toas.times, toas.sigma_s, toas.all_details, strict=True):
        cells = detail_cells(detail)
        writer.writerow([safe_cell(pulsar), time.iso(12), repr(float(sigma_s)), *(cells[name] for name in further)])
    write_text(path, text.getvalue())


def continued(earlier: Toas, toas: Toas, path: PathLike) -> Toas:
    """``earlier``, then the rows of a file that come after them. The file may repeat any of the earlier rows."""
    pulsars = list(earlier.pulsars)
    times = list(earlier.times)
    sigmas = earlier.sigma_s.tolist()
    details = earlier.all_details
    lines = [0] * len(times)  # for those that the file does not repeat
    places = {(pulsar, time.iso()): place for place, (pulsar, time) in enumerate(zip(pulsars, times, strict=True))}
    reached = earlier.times[-1]
    fix = "remove the row, or run the whole file again without resuming"
    rows = zip(toas.pulsars, toas.times, toas.sigma_s.tolist(), toas.lines, toas.all_details, strict=True)
    for pulsar, time, sigma_s, line, detail in rows:
        place = places.get((pulsar, time.iso()))
        if place is None:
            if time - reached < -1e-9:
                cause = f"this TOA of {pulsar} is late: the run to be resumed has reached {reached}"
                raise InputError(f"{cause}; {fix}", path, f"line {line}")
            pulsars.append(pulsar)
            times.append(time)
            sigmas.append(sigma_s)
            lines.append(line)
            details.append(detail)
        else:
            if abs(sigma_s / sigmas[place] - 1) > 1e-9:
                cause = f"repeats a TOA of {pulsar} that the run to be resumed took with another sigma"
                raise InputError(f"{cause}; {fix}", path, f"line {line}")
            times[place] = time
            sigmas[place] = sigma_s
            lines[place] = line
            details[place] = detail
    if len(times) == len(earlier.times):
        warn(f"{path} holds no TOA after {reached}, where the run to be resumed ended")
    return Toas(pulsars, times, np.array(sigmas), lines, details)


def parse_reading(time: object, scale: str) -> Epoch:
    """A clock reading as a TOA file has it, or an ``Epoch`` or an astropy ``Time``, in ``scale``."""
    if isinstance(time, str):
        epoch, _, _ = _parse_time(time.strip(), scale)
    elif isinstance(time, Epoch):
        epoch = time
    elif hasattr(time, "jd1"):
        epoch = Epoch.from_astropy(time)
    else:
        raise InputError(
            f'cannot read {time!r:.60}; give text like "2024-03-01T12:00:00.5", an Epoch or a Time', place="time"
        )
    return epoch.to(scale)


def _matches(columns: list[str], wanted: str) -> list[tuple[int, re.Match[str]]]:
    """The columns that have the best name that any has for the ``wanted`` one, by index."""
    for pattern in _COLUMNS[wanted]:
        if found := [(index, match) for index, name in enumerate(columns) if (match := re.fullmatch(pattern, name))]:
            return found
    return []


def _is_header(columns: list[str]) -> bool:
    return sum(bool(_matches(columns, wanted)) for wanted in _COLUMNS) >= 2


def _column(path: PathLike, table: TextTable, wanted: str) -> tuple[int, dict[str, str]]:
    """The index of a column, and the unit or scale that its name states."""
    found = _matches(table.columns, wanted)
    place = f"line {table.header_line}"
    if not found:
        units = ", with the unit in the name: sigma_s, sigma_ms, sigma_us or sigma_ns" if wanted == "sigma_s" else ""
        raise InputError(f"the header has no {wanted} column; write {_EXAMPLE}{units}", path, place)
    if len(found) > 1:
        rivals = " and ".join(table.columns[index] for index, _ in found[:2])
        raise InputError(f"both {rivals} could be the {wanted} column; remove or rename one", path, place)
    index, match = found[0]
    return index, match.groupdict()


def _parse_rows(path: PathLike, table: TextTable, scale: str, names: Sequence[str]) -> list[_ToaRow]:
    """Read each row. A time's scale is its own, else its row's, else its column's, else ``scale``."""
    pulsar_at, _ = _column(path, table, "pulsar")
    time_at, time_name = _column(path, table, "time")
    sigma_at, sigma_name = _column(path, table, "sigma_s")
    column_scale = time_name.get("scale") or scale
    spellings = {canonical_name(spelling): name for name in names for spelling in (safe_cell(name), name)}
    _, first_cells = table.rows[0]
    first_time = first_cells[time_at]
    decimal_marks = {mark for mark in ".," if mark in first_time}
    if not decimal_marks:
        decimal_marks = {mark for _, cells in table.rows for mark in ".," if mark in cells[sigma_at]}
    if first_time.upper().endswith(("Z", "+00:00")) and scale != "UTC":
        warn(f"{path}: the times are marked as UTC and were converted; remove the mark if they are {scale}")
    scale_at = next((index for index, name in enumerate(table.columns) if _SCALE_COLUMN.fullmatch(name)), None)
    day_first = day_comes_first(cells[time_at] for _, cells in table.rows)
    rows = []
    for line, cells in table.rows:
        try:
            pulsar = _known_pulsar(cells[pulsar_at], spellings)
            row_scale = cells[scale_at] if scale_at is not None and cells[scale_at].isalpha() else column_scale
            time, unit_s, decimals = _parse_time(cells[time_at], row_scale, day_first)
            sigma_s = _parse_sigma(cells[sigma_at], sigma_name["unit"], decimal_marks)
        except InputError as error:
            raise InputError(error.cause, path, f"line {line}") from None
        time = time.to("TDB" if scale == "TDB" else "TT")
        rows.append(_ToaRow((float(time.seconds), time.seconds), pulsar, line, time, sigma_s, unit_s, decimals))
    return rows


def _warn_of_unused_columns(path: PathLike, table: TextTable) -> None:
    """Warn once of each column that is not read, and that holds a cell which would change what a time means."""
    for names, values in _UNUSED_COLUMNS:
        matters = re.compile(values, re.IGNORECASE).fullmatch
        for index, name in enumerate(table.columns):
            if not re.fullmatch(names, name):
                continue
            for line, cells in table.rows:
                if matters(cells[index]):
                    warn(
                        f"{path}: line {line}: the column {name} ({cells[index][:40]!r}) is not used;"
                        " each time is taken as the clock's reading when an X-ray pulse reached the detector"
                    )
                    break


def _known_pulsar(cell: str, spellings: dict[str, str]) -> str:
    """The scenario's name for the pulsar in a cell."""
    key = canonical_name(cell)
    if key in spellings:
        return spellings[key]
    fix = did_you_mean(key[:60], spellings.values()) or "; add it to the scenario, or remove the row"
    raise InputError(f"the pulsar {cell[:60]!r} is not in the scenario{fix}")


def _parse_time(cell: str, scale: str, day_first: bool | None = None) -> tuple[Epoch, float, str]:
    """Read an MJD or a date. Also give the seconds in its last unit, and that unit's decimals as written."""
    cell = cell.removeprefix("'")  # how a spreadsheet is told to keep a cell as text
    if mjd := _MJD.fullmatch(cell):
        day, decimals, own_scale = mjd.groups("")
        days = Fraction(int(day + decimals), 10 ** len(decimals))
        return Epoch.from_mjd(days, own_scale or scale), DAY, decimals
    cell = in_iso_order(cell, day_first)
    if _LOCAL_TIME.match(cell):
        cause = "is in a spreadsheet's local format, which leaves its date in doubt"
        raise InputError(f"the time {cell[:60]!r} {cause}; {_KEEP_AS_TEXT}")
    time = Epoch.parse(cell.replace("/", "-"), scale)
    seconds = _SECONDS.search(cell)
    return (time, 1.0, seconds[1] or "") if seconds else (time, 60.0, "")


def _parse_sigma(cell: str, unit: str, decimal_marks: set[str]) -> float:
    if not cell:
        raise InputError("the sigma is missing; fill it in, or remove the row")
    sigma_s = decimal_number(cell, decimal_marks) / _PER_SECOND[unit]
    least, most = SIGMA_RANGE_S
    if not least <= sigma_s <= most:
        raise InputError(f"the sigma is {cell[:40]} {unit}; give a positive one, from {least:g} to {most:g} s")
    return sigma_s


def _check_rounding(path: PathLike, rows: list[_ToaRow]) -> None:
    """Refuse a time whose last digit is worth more than its sigma, unless it has only lost trailing zeros."""
    written = np.array([row.unit_s / 10.0 ** len(row.decimals) for row in rows])
    stripped = np.array([row.unit_s / 10.0 ** len(row.decimals.rstrip("0")) for row in rows])
    sigma_s = np.array([row.sigma_s for row in rows])
    allowed_s = sigma_s * (1 + 1e-9)
    # Zeros that pad a rounded time are no digits.
    step = np.maximum(written, stripped.min()) if len(rows) >= _ROWS_BEYOND_CHANCE else written
    coarse = step > allowed_s
    if (written == stripped).all():
        # The writer may drop trailing zeros, so a short time is let through if chance could well have made one.
        finest = written.min()
        chance = len(rows) * finest / written
        coarse &= (finest > allowed_s) | (chance < _LEAST_CHANCE)
    if coarse.any():
        index = int(np.argmax(coarse))
        cause = f"the time is rounded to {step[index]:.3g} s, more coarsely than its sigma of {sigma_s[index]:.3g} s"
        raise InputError(f"{cause}; {_KEEP_AS_TEXT}", path, f"line {rows[index].line}")


def _without_duplicates(path: PathLike, rows: list[_ToaRow]) -> list[_ToaRow]:
    """Leave out the exact repeats among sorted rows, and refuse a repeat with another sigma."""
    kept = rows[:1]
    repeated = []
    for row in rows[1:]:
        if (row.order, row.pulsar) != (kept[-1].order, kept[-1].pulsar):
            kept.append(row)
        elif abs(row.sigma_s / kept[-1].sigma_s - 1) < 1e-9:
            repeated.append(row.line)
        else:
            cause = f"repeats the TOA of line {kept[-1].line} with another sigma; keep one of them"
            raise InputError(cause, path, f"line {row.line}")
    if repeated:
        warn(f"{path}: left out {len(repeated)} duplicate row(s), the first at line {min(repeated)}")
    return kept
