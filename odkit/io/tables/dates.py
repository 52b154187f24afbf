"""Dates as a spreadsheet writes them in its local format."""

import datetime
import re
from collections.abc import Iterable

from odkit.errors import InputError

_LOCAL_DATE = re.compile(r"(\d\d?)([-/. ])(\d\d?|[A-Za-z]{3,9})\2(\d{4})(?=[ T]|$)", re.ASCII)
_YEAR_FIRST = re.compile(
    r"(\d{4})([-/.]?)(\d\d?)\2(\d\d?)(?:[ T]+0?0:00(?::00(?:[.,]0*)?)? ?(?:Z|UTC|\+00:00)?)?", re.ASCII
)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")


def day_comes_first(cells: Iterable[str]) -> bool | None:
    """Whether dates such as 03/01/2024 start with the day. One day past the 12th settles it for the table."""
    dates = [date for cell in cells if (date := _LOCAL_DATE.match(cell)) and date[3].isdigit()]
    first_is_day = any(int(date[1]) > 12 for date in dates)
    second_is_day = any(int(date[3]) > 12 for date in dates)
    return first_is_day if first_is_day != second_is_day else None


def in_iso_order(cell: str, day_first: bool | None) -> str:
    """The cell with a leading local date rewritten as year-month-day. One that is in doubt is left as it is."""
    if not (date := _LOCAL_DATE.match(cell)):
        return cell
    day, mark, month, year = date.groups()
    if month[:3].lower() in _MONTHS:
        month = str(_MONTHS.index(month[:3].lower()) + 1)
    elif month.isalpha() or (day_first is None and mark != "."):  # dotted dates always start with the day
        return cell
    elif day_first is False:
        day, month = month, day
    return f"{year}-{month:0>2}-{day:0>2}{cell[date.end() :]}"


def parse_date(cell: str, day_first: bool | None) -> datetime.date:
    """A calendar day, which may be written with the time of its midnight."""
    ordered = in_iso_order(cell.removeprefix("'"), day_first)
    if _LOCAL_DATE.match(ordered):
        raise InputError(f"the date {cell[:40]!r} leaves its day and month in doubt; write it like 2024-03-01")
    if (date := _YEAR_FIRST.fullmatch(ordered)) and (date[2] or len(date[3] + date[4]) == 4):
        try:
            return datetime.date(int(date[1]), int(date[3]), int(date[4]))
        except ValueError:
            pass
    raise InputError(f"cannot read the date {cell[:40]!r}; write it like 2024-03-01")
