"""CelesTrak's space weather, as fixed columns (SW-All.txt) or as a table (SW-All.csv).

Only the columns that NRLMSISE-00 needs are read, so nothing in the others can spoil a day.
"""

import datetime
import itertools
import math
import re
from typing import NamedTuple

import erfa
import numpy as np

from odkit.compiled import Flags, Floats
from odkit.dynamics.msis.weather import INTERVALS_A_DAY, WeatherRecord, WeatherRow
from odkit.errors import InputError
from odkit.io.tables.dates import day_comes_first, parse_date
from odkit.io.tables.number_table import numbers_in
from odkit.io.tables.table import TextTable, find_table
from odkit.io.text import PathLike, plain, read_text

_FIX = "name CelesTrak's SW-All.txt or SW-All.csv"
_MAX_BYTES = 2**25
_HIGHEST_AP = 400
_LOWEST_FLUX = 30
_HIGHEST_MEAN_FLUX = 400
_NO_VALUE = re.compile(r"nan|#?n/?a|null|none|-+", re.IGNORECASE)

_THREE_HOURLY = [f"ap{number}" for number in range(1, INTERVALS_A_DAY + 1)]
_FLUXES = ["f10_7_obs", "f10_7_obs_center81"]
_ADJUSTED_FLUXES = ["f10_7_adj", "f10_7_adj_center81"]
_KIND = "f10_7_data_type"

# The text file's fields and their widths: FORMAT(I4,I3,I3,I5,I3,8I3,I4,8I4,I4,F4.1,I2,I4,F6.1,I2,5F6.1).
_FIELDS = {
    "year": 4, "month": 3, "day": 3, "bsrn": 5, "nd": 3, **{f"kp{number}": 3 for number in range(1, 9)}, "kp_sum": 4,
    **dict.fromkeys(_THREE_HOURLY, 4), "ap_avg": 4, "cp": 4, "c9": 2, "isn": 4, "f10_7_adj": 6, "q": 2,
    "f10_7_adj_center81": 6, "f10_7_adj_last81": 6, "f10_7_obs": 6, "f10_7_obs_center81": 6, "f10_7_obs_last81": 6,
}  # fmt: skip
_FIELD_ENDS = list(itertools.accumulate(_FIELDS.values()))
# The fields that are filled in an observed row, a daily forecast and a monthly one.
_DAILY_FORECAST_FIELDS = [name for name in _FIELDS if name != "q"]
_MONTHLY_FIELDS = [name for name in _DAILY_FORECAST_FIELDS if not name.startswith(("kp", "ap", "cp", "c9"))]
_LAYOUTS = {len(names): names for names in (list(_FIELDS), _DAILY_FORECAST_FIELDS, _MONTHLY_FIELDS)}
_SECTION_KINDS = {"OBSERVED": "OBS", "DAILY_PREDICTED": "PRD", "MONTHLY_PREDICTED": "PRM", "MONTHLY_FIT": "PRM"}
_FIXED_ROW = re.compile(r"(\d{4})\s+(\d\d?)\s+(\d\d?)\s")


class _Entry(NamedTuple):
    date: datetime.date
    monthly: bool
    row: WeatherRow


def read_space_weather(path: PathLike, years: range) -> WeatherRecord:
    """The days and the monthly forecasts of these years."""
    lines = plain(read_text(path, _MAX_BYTES)).split("\n")
    table = find_table(path, lines, _is_header) or _fixed_columns(path, lines, years)
    dates = _dates(table)
    wanted = [index for index, date in enumerate(dates) if date.year in years]
    table = table._replace(rows=[table.rows[index] for index in wanted])
    entries = _entries(table, [dates[index] for index in wanted])
    months = {entry.date.replace(day=1).toordinal(): entry.row for entry in reversed(entries) if entry.monthly}
    return WeatherRecord(str(path), _days(path, entries), months)


def _is_header(columns: list[str]) -> bool:
    return "date" in columns and any(re.match(r"ap(\d|_avg)|f10_?7", name) for name in columns)


def _fixed_columns(path: PathLike, lines: list[str], years: range) -> TextTable:
    """The text file's rows of these years, under the names that the CSV has."""
    names = list(_FIELDS)[3:]
    rows = []
    kind = ""
    found = False
    for number, line in enumerate(map(str.strip, lines), start=1):
        if line.upper().startswith(("BEGIN", "END")):
            kind = _SECTION_KINDS.get(line.upper().removeprefix("BEGIN").strip(), "")
        elif date := _FIXED_ROW.match(line):
            found = True
            if int(date[1]) in years:
                fields = _fields(path, number, line)
                rows.append((number, ["-".join(date.groups()), kind, *(fields.get(name, "") for name in names)]))
        elif found and line[:1].isdecimal():
            raise InputError(f"cannot read a year, month and day here; mend the row, or {_FIX}", path, f"line {number}")
    if not found:
        raise InputError(
            f"has neither a header with DATE, AP_AVG and F10.7_OBS nor rows in fixed columns; {_FIX}", path
        )
    return TextTable(path, " ", ["date", _KIND, *names], 0, rows)


def _fields(path: PathLike, number: int, line: str) -> dict[str, str]:
    """By their places if the row is lined up, or else by their count."""
    words = list(re.finditer(r"\S+", line.partition("#")[0]))
    if {word.end() for word in words} <= set(_FIELD_ENDS):
        return {
            name: line[end - width : end].strip()
            for (name, width), end in zip(_FIELDS.items(), _FIELD_ENDS, strict=True)
        }
    fields = dict(zip(_LAYOUTS.get(len(words), ()), (word[0] for word in words), strict=False))
    # A full row that has lost its last field has as many words as a daily forecast, but its Q falls under this name.
    if len(fields.get("f10_7_adj_center81", "")) < 2:
        raise InputError(f"is cut short or out of its columns; mend the row, or {_FIX}", path, f"line {number}")
    return fields


def _dates(table: TextTable) -> list[datetime.date]:
    column = table.find("date", "date") or 0
    day_first = day_comes_first(cells[column] for _, cells in table.rows)
    dates = []
    for line, cells in table.rows:
        try:
            dates.append(parse_date(cells[column], day_first))
        except InputError as error:
            raise InputError(error.cause, table.path, f"line {line}") from None
    return dates


def _entries(table: TextTable, dates: list[datetime.date]) -> list[_Entry]:
    """The rows' values, checked, and whether each is for a day or a month. A negative value marks a missing one."""
    _check_columns(table)
    ap = _values(table, ["ap_avg", *_THREE_HOURLY])
    ap[ap < 0] = math.nan
    _refuse_any(table, ap > _HIGHEST_AP, f"an Ap is over {_HIGHEST_AP}")
    fluxes = _observed_fluxes(table, dates)
    _refuse_any(table, fluxes <= _LOWEST_FLUX, f"an F10.7 is {_LOWEST_FLUX} or less, in solar flux units")
    _refuse_any(table, fluxes[:, 1:] > _HIGHEST_MEAN_FLUX, f"the 81-day mean of F10.7 is over {_HIGHEST_MEAN_FLUX}")
    kind_column = table.find(_KIND, "data type")
    all_dates = set(dates)
    entries = []
    for (line, cells), date, (flux, mean_flux), (daily_ap, *parts) in zip(
        table.rows, dates, fluxes.tolist(), ap.tolist(), strict=True
    ):
        kind = "" if kind_column is None else cells[kind_column].upper()
        has_ap = any(map(math.isfinite, (daily_ap, *parts)))
        marked_daily = kind in ("OBS", "INT") or (kind == "PRD" and has_ap)
        monthly = kind == "PRM" or (not marked_daily and _stands_for_month(date, has_ap, all_dates))
        entries.append(_Entry(date, monthly, WeatherRow(line, flux, mean_flux, daily_ap, tuple(parts), kind == "PRD")))
    return entries


def _check_columns(table: TextTable) -> None:
    """The model needs the flux as observed, which differs from that adjusted to 1 au by up to 3%."""
    place = f"line {table.header_line}"
    if _column(table, "f10_7_obs") is None and _column(table, "f10_7_adj") is None:
        raise InputError(
            "the header has no daily flux; name it F10.7_OBS, or F10.7_ADJ if it is for 1 au", table.path, place
        )
    missing = [name for name in _THREE_HOURLY if _column(table, name) is None]
    if 0 < len(missing) < INTERVALS_A_DAY:
        cause = f"the header has no {missing[0].upper()}; give all of AP1 to AP8, or AP_AVG alone"
        raise InputError(cause, table.path, place)


def _column(table: TextTable, name: str) -> int | None:
    """A name may lose its underscores, CENTER may be CENTRE, and AP_AVG may be AP."""
    pattern = re.sub(r"_|(?<=[a-z])(?=[1-8])", "_?", name.replace("center", "cent(er|re)"))
    return table.find(f"{pattern}|(daily_)?ap" if name == "ap_avg" else pattern, name.upper())


def _values(table: TextTable, names: list[str]) -> Floats:
    """As (rows, names), with NaN for a column that is absent and for a cell that is blank or marked as missing."""
    columns = [_column(table, name) for name in names]
    rows = []
    for line, cells in table.rows:
        chosen = ["" if column is None else cells[column] for column in columns]
        rows.append((line, ["" if _NO_VALUE.fullmatch(cell) else cell for cell in chosen]))
    return numbers_in(table._replace(columns=names, rows=rows), range(len(names)), blanks=True)


def _observed_fluxes(table: TextTable, dates: list[datetime.date]) -> Floats:
    """The daily flux and its mean (rows, 2). A value that is given only for 1 au is moved to the Earth's distance."""
    fluxes = _values(table, _FLUXES)
    fluxes[fluxes <= 0] = math.nan
    lacking = np.flatnonzero(np.isnan(fluxes).any(axis=1))
    if not lacking.size:
        return fluxes
    adjusted = _values(table._replace(rows=[table.rows[index] for index in lacking]), _ADJUSTED_FLUXES)
    adjusted[adjusted <= 0] = math.nan
    days_from_j2000 = np.array([(dates[index] - datetime.date(2000, 1, 1)).days for index in lacking], dtype=float)
    earth = erfa.ufunc.epv00(erfa.DJ00, days_from_j2000)[0]["p"]  # from the Sun at noon, in au
    observed = adjusted / (earth**2).sum(axis=1, keepdims=True)
    fluxes[lacking] = np.where(np.isnan(fluxes[lacking]), observed, fluxes[lacking])
    return fluxes


def _refuse_any(table: TextTable, wrong: Flags, cause: str) -> None:
    if wrong.any():
        line = table.rows[int(np.argmax(wrong.any(axis=1)))][0]
        raise InputError(f"{cause}; correct it, or leave it blank if it is missing", table.path, f"line {line}")


def _stands_for_month(date: datetime.date, has_ap: bool, all_dates: set[datetime.date]) -> bool:
    """Whether an unmarked row is a monthly forecast, which has no row for the next day.

    Without an Ap, it is a first of the month or has no row for the day before. With one, it is a first of the month,
    and so is a row of the month before or after.
    """

    def alone(day: datetime.date) -> bool:
        return day in all_dates and day + datetime.timedelta(1) not in all_dates

    if not alone(date):
        return False
    if date.day != 1:
        return not has_ap and date - datetime.timedelta(1) not in all_dates
    before = (date - datetime.timedelta(1)).replace(day=1)
    after = (date + datetime.timedelta(31)).replace(day=1)
    return not has_ap or alone(before) or alone(after)


def _days(path: PathLike, entries: list[_Entry]) -> dict[int, WeatherRow]:
    """The daily rows. Where files were joined, an observation replaces a forecast; any other clash is refused."""
    days: dict[int, WeatherRow] = {}
    daily = [entry for entry in entries if not entry.monthly]
    for date, _, row in sorted(daily, key=lambda entry: entry.row.forecast):
        kept = days.setdefault(date.toordinal(), row)
        if kept is not row and kept.forecast == row.forecast and not _agree(kept, row):
            cause = f"repeats the day {date} of line {kept.line} with other values; keep one of them"
            raise InputError(cause, path, f"line {row.line}")
    return days


def _agree(first: WeatherRow, second: WeatherRow) -> bool:
    values = [[row.flux, row.mean_flux, row.daily_ap, *row.ap] for row in (first, second)]
    return np.array_equal(values[0], values[1], equal_nan=True)
