"""The Jodrell Bank monthly Crab ephemeris as its plain table, crab2.txt.

A row's t_JPL is the arrival of a pulse at the *barycentre* under DE200, in seconds of TDB after the row's midnight,
and its frequencies belong to that instant. The table prints no second derivative; its notes give it as 2ḟ²/f.
"""

import calendar
import dataclasses
import datetime
import itertools
import re
from fractions import Fraction
from typing import NamedTuple

from odkit.astro.constants import DAY
from odkit.errors import InputError
from odkit.io.text import content_lines
from odkit.pulsars.monthly import MAX_PIECES, Piece, joined
from odkit.pulsars.par_values import parse_number
from odkit.pulsars.parameters import timing_model
from odkit.pulsars.timing import TimingModel

_ROW = re.compile(r"^[ \t]*\d\d?[ \t-]+[A-Za-z]{3,9}[ \t-]+\d\d(?:\d\d)?[ \t]+(\d{5})[ \t]+(.*)", re.MULTILINE)
_FREQUENCY = re.compile(r"(?:2[89]|30)[.,]\d{6}")
_POSITION = {"RAJ": "05:34:31.97232", "DECJ": "22:00:52.069"}  # at which Jodrell Bank holds the Crab
_MJD_ZERO = datetime.date(1858, 11, 17)


class _Row(NamedTuple):
    day: int
    arrival_s: Fraction
    frequency: Fraction
    rate: Fraction


def is_crab_table(text: str) -> bool:
    return _ROW.search(text) is not None


def crab_table_model(text: str, source: str) -> TimingModel:
    rows: dict[int, _Row] = {}
    for number, line in content_lines(text):
        if (row := _row(line, source, number)) and rows.setdefault(row.day, row) != row:
            raise InputError(f"MJD {row.day} has an earlier row that differs; keep one", source, f"line {number}")
        if len(rows) > MAX_PIECES:
            break
    if not 0 < len(rows) <= MAX_PIECES:
        raise InputError(f"must hold 1 to {MAX_PIECES} rows of the Crab ephemeris", source)
    days = sorted(rows)
    spans = [_month(day) for day in days]
    for (before, earlier), (after, later) in itertools.pairwise(zip(spans, days, strict=True)):
        if before[1] > after[0]:  # a month with a glitch has several rows
            before[1] = after[0] = (earlier + later) / 2
    pieces = [_piece(rows[day], *span) for day, span in zip(days, spans, strict=True)]
    model = timing_model({"PSR": "B0531+21", "F0": "30", "PEPOCH": str(days[0]), "EPHEM": "DE200", **_POSITION}, source)
    return dataclasses.replace(
        model, rotation=joined(source, pieces), valid_mjd=(spans[0][0], spans[-1][1]), phase_zero_doubt=""
    )


def _month(day: int) -> list[float]:
    date = _MJD_ZERO + datetime.timedelta(days=day)
    first = day - date.day + 1
    return [first, first + calendar.monthrange(date.year, date.month)[1]]


def _piece(row: _Row, start: float, stop: float) -> Piece:
    """Its frequencies, moved from the pulse's arrival back to midnight."""
    time, second = row.arrival_s, 2 * row.rate**2 / row.frequency
    frequencies = row.frequency - row.rate * time + second * time**2 / 2, row.rate - second * time, second
    return Piece(row.day, start, stop, time, frequencies)


def _row(line: str, source: str, number: int) -> _Row | None:
    """The columns changed over the years, so they are counted from the frequency. Titles and gaps give None."""
    match = _ROW.match(line)
    if not _FREQUENCY.search(line) and not (match and re.search(r"\d{6}[.,]\d|[.,]\d{6}", match[2])):
        return None
    cells = re.sub("[()]", " ", match[2]).split() if match else []
    at = next((index for index, cell in enumerate(cells) if _FREQUENCY.match(cell)), 0)
    wanted = [cells[at - 2], cells[at], cells[at + 2]] if at in (2, 3) and len(cells) > at + 2 else []
    if wanted and 0 < (parse_number(cells[at - 1]) or 0) < 1:  # an arrival time stands where t_acc should
        wanted = []
    if any("xxx" in cell.lower() for cell in wanted or cells[1:]):  # a month with no measurement
        return None
    values = [value for cell in wanted if (value := parse_number(cell)) is not None]
    if match and len(values) == 3 and int(match[1]) > 40_000 and abs(values[0]) < DAY and -5e5 < values[2] < -3e5:
        return _Row(int(match[1]), values[0], values[1], values[2] / 10**15)
    layout = "the date, MJD, t_MIT if there is one, t_JPL, t_acc, nu, sigma_nu and nudot"
    raise InputError(f"is not a row of the Crab ephemeris; give {layout}", source, f"line {number}")
