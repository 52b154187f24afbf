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
from odkit.io.tables.table import Table, read_table
from odkit.io.text import PathLike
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
_KEEP_AS_TEXT = "export the times again in full, and keep that column as text in a spreadsheet"


class Toas(NamedTuple):
    """Rows in order of time. ``lines`` are their line numbers in the file."""

    pulsars: list[str]
    times: list[Epoch]
    sigma_s: Floats
    lines: list[int]


class _Row(NamedTuple):
    order: tuple[float, Fraction]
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
    return Toas([row.pulsar for row in rows], [row.time for row in rows], sigma_s, [row.line for row in rows])


def write_toas(path: PathLike, toas: Toas) -> None:
    """Write times to a picosecond, in the scale that they have (TT or TDB)."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(_EXAMPLE.split(","))
    for pulsar, time, sigma_s in zip(toas.pulsars, toas.times, toas.sigma_s, strict=True):
        writer.writerow([safe_cell(pulsar), time.iso(12), repr(float(sigma_s))])
    write_text(path, text.getvalue())


def continued(earlier: Toas, toas: Toas, path: PathLike) -> Toas:
    """``earlier``, then the rows of a file that come after them. The file may repeat any of the earlier rows."""
    rows = [(*row, 0) for row in zip(earlier.pulsars, earlier.times, earlier.sigma_s.tolist(), strict=True)]
    places = {(pulsar, time.iso()): place for place, (pulsar, time, _, _) in enumerate(rows)}
    for pulsar, time, sigma_s, line in zip(toas.pulsars, toas.times, toas.sigma_s.tolist(), toas.lines, strict=True):
        place, fix = places.get((pulsar, time.iso())), "remove the row, or run the whole file again without resuming"
        if place is None and time - earlier.times[-1] < -1e-9:
            cause = f"this TOA of {pulsar} is late: the run to be resumed has reached {earlier.times[-1]}"
            raise InputError(f"{cause}; {fix}", path, f"line {line}")
        if place is None:
            rows.append((pulsar, time, sigma_s, line))
        elif abs(sigma_s / rows[place][2] - 1) > 1e-9:
            cause = f"repeats a TOA of {pulsar} that the run to be resumed took with another sigma"
            raise InputError(f"{cause}; {fix}", path, f"line {line}")
        else:
            rows[place] = pulsar, time, sigma_s, line
    if len(rows) == len(earlier.times):
        warn(f"{path} holds no TOA after {earlier.times[-1]}, where the run to be resumed ended")
    pulsars, times, sigmas, lines = zip(*rows, strict=True)
    return Toas(list(pulsars), list(times), np.array(sigmas), list(lines))


def parse_reading(time: object, scale: str) -> Epoch:
    """A clock reading as a TOA file has it, or an ``Epoch`` or an astropy ``Time``, in ``scale``."""
    if isinstance(time, str):
        epoch = _parse_time(time.strip(), scale)[0]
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
    for pattern in _COLUMNS[wanted]:
        if found := [(index, match) for index, name in enumerate(columns) if (match := re.fullmatch(pattern, name))]:
            return found
    return []


def _is_header(columns: list[str]) -> bool:
    return sum(bool(_matches(columns, wanted)) for wanted in _COLUMNS) >= 2


def _column(path: PathLike, table: Table, wanted: str) -> tuple[int, dict[str, str]]:
    """The index of a column, and the unit or scale that its name states."""
    found, place = _matches(table.columns, wanted), f"line {table.header_line}"
    if not found:
        units = ", with the unit in the name: sigma_s, sigma_ms, sigma_us or sigma_ns" if wanted == "sigma_s" else ""
        raise InputError(f"the header has no {wanted} column; write {_EXAMPLE}{units}", path, place)
    if len(found) > 1:
        rivals = " and ".join(table.columns[index] for index, _ in found[:2])
        raise InputError(f"both {rivals} could be the {wanted} column; remove or rename one", path, place)
    return found[0][0], found[0][1].groupdict()


def _parse_rows(path: PathLike, table: Table, scale: str, names: Sequence[str]) -> list[_Row]:
    (pulsar_at, _), (time_at, stated), (sigma_at, sigma) = (_column(path, table, wanted) for wanted in _COLUMNS)
    spellings = {canonical_name(spelling): name for name in names for spelling in (safe_cell(name), name)}
    first_time = table.rows[0][1][time_at]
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
            own = "" if scale_at is None or not cells[scale_at].isalpha() else cells[scale_at]
            time, unit_s, decimals = _parse_time(cells[time_at], own or stated.get("scale") or scale, day_first)
            sigma_s = _parse_sigma(cells[sigma_at], sigma["unit"], decimal_marks)
        except InputError as error:
            raise InputError(error.cause, path, f"line {line}") from None
        time = time.to("TDB" if scale == "TDB" else "TT")
        rows.append(_Row((float(time.seconds), time.seconds), pulsar, line, time, sigma_s, unit_s, decimals))
    return rows


def _warn_of_unused_columns(path: PathLike, table: Table) -> None:
    for names, values in _UNUSED_COLUMNS:
        for index in (index for index, name in enumerate(table.columns) if re.fullmatch(names, name)):
            matters = re.compile(values, re.IGNORECASE).fullmatch
            if row := next((row for row in table.rows if matters(row[1][index])), None):
                warn(
                    f"{path}: line {row[0]}: the column {table.columns[index]} ({row[1][index][:40]!r}) is not used;"
                    " each time is taken as the clock's reading when an X-ray pulse reached the detector"
                )


def _known_pulsar(cell: str, spellings: dict[str, str]) -> str:
    if (key := canonical_name(cell)) in spellings:
        return spellings[key]
    fix = did_you_mean(key[:60], spellings.values()) or "; add it to the scenario, or remove the row"
    raise InputError(f"the pulsar {cell[:60]!r} is not in the scenario{fix}")


def _parse_time(cell: str, scale: str, day_first: bool | None = None) -> tuple[Epoch, float, str]:
    cell = cell.removeprefix("'")  # how a spreadsheet is told to keep a cell as text
    if mjd := _MJD.fullmatch(cell):
        decimals = mjd[2] or ""
        return Epoch.from_mjd(Fraction(int(mjd[1] + decimals), 10 ** len(decimals)), mjd[3] or scale), DAY, decimals
    if _LOCAL_TIME.match(cell := in_iso_order(cell, day_first)):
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


def _check_rounding(path: PathLike, rows: list[_Row]) -> None:
    """Refuse a time whose last digit is worth more than its sigma, unless it has only lost trailing zeros."""
    written = np.array([row.unit_s / 10.0 ** len(row.decimals) for row in rows])
    stripped = np.array([row.unit_s / 10.0 ** len(row.decimals.rstrip("0")) for row in rows])
    sigma_s = np.array([row.sigma_s for row in rows])
    # Zeros that pad a rounded time are no digits. Eight rows that all end in zero are not chance.
    step = np.maximum(written, stripped.min()) if len(rows) >= 8 else written
    coarse = step > sigma_s * (1 + 1e-9)
    if (written == stripped).all():
        # The writer may drop trailing zeros, so a short time is let through if chance could well have made one.
        finest = written.min()
        coarse &= (finest > sigma_s * (1 + 1e-9)) | (len(rows) * finest / written < 1e-3)
    if coarse.any():
        index = int(np.argmax(coarse))
        cause = f"the time is rounded to {step[index]:.3g} s, more coarsely than its sigma of {sigma_s[index]:.3g} s"
        raise InputError(f"{cause}; {_KEEP_AS_TEXT}", path, f"line {rows[index].line}")


def _without_duplicates(path: PathLike, rows: list[_Row]) -> list[_Row]:
    kept, repeated = rows[:1], []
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
