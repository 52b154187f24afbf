"""The Jodrell Bank monthly Crab ephemeris as its plain table, crab2.txt.

A row's t_JPL is the arrival of a pulse at the *barycentre* under DE200, in seconds of TDB after the row's midnight,
and its frequencies belong to that instant. The table prints no second derivative; its notes give it as 2ḟ²/f.
"""

import calendar
import dataclasses
import datetime
import re
from fractions import Fraction
from typing import NamedTuple

from odkit.astro.constants import DAY
from odkit.errors import InputError
from odkit.io.text import content_lines
from odkit.pulsars.monthly import MAX_PIECES, SpinPiece, joined
from odkit.pulsars.par_values import parse_number
from odkit.pulsars.parameters import timing_model
from odkit.pulsars.timing import TimingModel

_ROW = re.compile(r"^[ \t]*\d\d?[ \t-]+[A-Za-z]{3,9}[ \t-]+\d\d(?:\d\d)?[ \t]+(\d{5})[ \t]+(.*)", re.MULTILINE)
_FREQUENCY = re.compile(r"(?:2[89]|30)[.,]\d{6}")
_LONG_NUMBER = re.compile(r"\d{6}[.,]\d|[.,]\d{6}")
_POSITION = {"RAJ": "05:34:31.97232", "DECJ": "22:00:52.069"}  # at which Jodrell Bank holds the Crab
_MJD_ZERO = datetime.date(1858, 11, 17)


class _MonthRow(NamedTuple):
    day: int
    arrival_s: Fraction
    frequency: Fraction
    rate: Fraction


def is_crab_table(text: str) -> bool:
    return _ROW.search(text) is not None


def crab_table_model(text: str, source: str) -> TimingModel:
    """The Crab's timing model from the text of a file. Each row holds for its month."""
    rows = _rows(text, source)
    pieces = [_piece(row) for row in rows]
    for index in range(1, len(pieces)):
        earlier = pieces[index - 1]
        later = pieces[index]
        if earlier.stop_mjd > later.start_mjd:  # a month with a glitch has several rows
            middle = (earlier.day + later.day) / 2
            pieces[index - 1] = earlier._replace(stop_mjd=middle)
            pieces[index] = later._replace(start_mjd=middle)
    lines = {"PSR": "B0531+21", "F0": "30", "PEPOCH": str(rows[0].day), "EPHEM": "DE200", **_POSITION}
    span = pieces[0].start_mjd, pieces[-1].stop_mjd
    model = timing_model(lines, source)
    return dataclasses.replace(model, rotation=joined(source, pieces), valid_mjd=span, phase_zero_doubt="")


def _rows(text: str, source: str) -> list[_MonthRow]:
    """The table's rows in order of date, each once."""
    rows: dict[int, _MonthRow] = {}
    for number, line in content_lines(text):
        row = _row(line, source, number)
        if row and rows.setdefault(row.day, row) != row:
            raise InputError(f"MJD {row.day} has an earlier row that differs; keep one", source, f"line {number}")
        if len(rows) > MAX_PIECES:
            break
    if not 0 < len(rows) <= MAX_PIECES:
        raise InputError(f"must hold 1 to {MAX_PIECES} rows of the Crab ephemeris", source)
    return [rows[day] for day in sorted(rows)]


def _piece(row: _MonthRow) -> SpinPiece:
    """A row's rotation over its month, with the frequencies moved from the pulse's arrival back to midnight."""
    date = _MJD_ZERO + datetime.timedelta(days=row.day)
    first_day = row.day - date.day + 1
    _, days_in_month = calendar.monthrange(date.year, date.month)
    time = row.arrival_s
    f2 = 2 * row.rate**2 / row.frequency
    f1 = row.rate - f2 * time
    f0 = row.frequency - row.rate * time + f2 * time**2 / 2
    return SpinPiece(row.day, first_day, first_day + days_in_month, time, (f0, f1, f2))


def _row(line: str, source: str, number: int) -> _MonthRow | None:
    """Read one line. A title gives None, as does a month with no measurement."""
    dated = _ROW.match(line)
    has_data = _FREQUENCY.search(line) or (dated and _LONG_NUMBER.search(dated[2]))
    if not has_data:
        return None
    if dated:
        day = int(dated[1])
        cells = re.sub("[()]", " ", dated[2]).split()
        wanted = _wanted_cells(cells)
        if any("xxx" in cell.lower() for cell in wanted or cells[1:]):
            return None
        values = [value for cell in wanted if (value := parse_number(cell)) is not None]
        if len(values) == 3:
            arrival_s, frequency, rate = values  # the rate is in 10⁻¹⁵ Hz a second
            if day > 40_000 and abs(arrival_s) < DAY and -5e5 < rate < -3e5:
                return _MonthRow(day, arrival_s, frequency, rate / 10**15)
    layout = "the date, MJD, t_MIT if there is one, t_JPL, t_acc, nu, sigma_nu and nudot"
    raise InputError(f"is not a row of the Crab ephemeris; give {layout}", source, f"line {number}")


def _wanted_cells(cells: list[str]) -> list[str]:
    """Pick t_JPL, nu and nudot from the cells after the MJD, or none if they are not in place.

    The columns changed over the years, so they are counted from the frequency.
    """
    at = next((index for index, cell in enumerate(cells) if _FREQUENCY.match(cell)), 0)
    if at not in (2, 3) or len(cells) <= at + 2:
        return []
    accuracy = parse_number(cells[at - 1]) or 0
    if 0 < accuracy < 1:  # an arrival time stands where t_acc should
        return []
    return [cells[at - 2], cells[at], cells[at + 2]]
