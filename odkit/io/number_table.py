"""The numbers of a table, with either decimal mark; and tables of numbers whose header is optional."""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from odkit.compiled import Floats
from odkit.errors import InputError
from odkit.io.table import DELIMITERS, NUMBER, IsHeader, Table, cells_of, column_names, is_comment, table_below
from odkit.io.text import MAX_TITLE_LINES, PathLike, parse_number, plain

_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_NUMBER_START = re.compile(r"'?[+-]?[.,]?\d|[+-]?(?:nan|inf)$", re.IGNORECASE)
_SAMPLE_ROWS = 50  # that settle the delimiter


class NumberTable(NamedTuple):
    """A table that may have no header. Then it is not ``named``, and ``titles`` may hold unknown headings."""

    table: Table
    named: bool
    titles: list[tuple[int, str]]  # the lines above the rows, other than comments, with their numbers


def decimal_number(cell: str, decimal_marks: set[str]) -> float:
    """A number with a decimal point or comma. ``decimal_marks`` are those that the table is known to use."""
    cell = cell.removeprefix("'")  # how a spreadsheet is told to keep a cell as text
    if _MAYBE_THOUSANDS.fullmatch(cell) and decimal_marks - {cell[-4]}:
        raise InputError(f"the mark in {cell!r} could part decimals or thousands; use one decimal mark and no grouping")
    return parse_number(cell.replace(",", ".") if NUMBER.fullmatch(cell) else cell)


def numbers_in(table: Table, columns: Sequence[int], blanks: bool = False) -> Floats:
    """Some columns as numbers (rows, columns). An empty cell is refused, unless ``blanks`` lets it be NaN."""
    marks = _decimal_marks(table, columns)
    numbers = np.full((len(table.rows), len(columns)), math.nan)
    for row, (line, cells) in enumerate(table.rows):
        try:
            for place, column in enumerate(columns):
                if cells[column]:
                    numbers[row, place] = decimal_number(cells[column], marks)
                elif not blanks:
                    name = table.columns[column] or column + 1
                    raise InputError(f"has no value in the column {name}; fill it in, or remove the row")
        except InputError as error:
            raise InputError(error.cause, table.path, f"line {line}") from None
    return numbers


def parse_number_table(path: PathLike, text: str, is_header: IsHeader) -> NumberTable:
    """Find the rows of numbers in a file's text. A line above them that satisfies ``is_header`` names their columns."""
    lines = plain(text).split("\n")
    start, header = _first_row(lines, is_header)
    titles = [
        (number, line) for number, line in enumerate(lines[:start], start=1) if line.strip() and not is_comment(line)
    ]
    body = [_without_remark(line) for line in lines[start:] if not is_comment(line) and line.strip()]
    delimiter = _delimiter(body[:_SAMPLE_ROWS])
    if header is not None and (columns := _header_names(lines[header], body[:1], delimiter, is_header)):
        table = table_below(path, lines, start, delimiter, columns)
        return NumberTable(table._replace(header_line=header + 1), True, titles)
    repeats = {line for _, line in titles}
    lines = ["" if line in repeats or is_comment(line) else _without_remark(line) for line in lines]
    width = max((len(cells_of(line, delimiter)) for line in body), default=0)
    return NumberTable(_without_empty_columns(table_below(path, lines, start, delimiter, [""] * width)), False, titles)


def _decimal_marks(table: Table, columns: Sequence[int]) -> set[str]:
    """The marks in cells where they cannot part thousands. Without any, a comma is trusted only among semicolons."""
    cells = {cells[column] for _, cells in table.rows for column in columns}
    telling = [cell for cell in cells if not _MAYBE_THOUSANDS.fullmatch(cell)]
    marks = {mark for mark in ".," if any(mark in cell for cell in telling)}
    return marks or (set() if table.delimiter == ";" else {"."})


def _first_row(lines: list[str], is_header: IsHeader) -> tuple[int, int | None]:
    """The index of the first line of data, and of the last line above it that could be its header."""
    header = None
    for index, line in enumerate(lines[:MAX_TITLE_LINES]):
        if any(is_header(column_names(line, delimiter)) for delimiter in DELIMITERS):
            if header is None or not is_comment(line) or is_comment(lines[header]):
                header = index
        elif not is_comment(line) and _is_data(line, header is not None and not is_comment(lines[header])):
            return index, header
    return min(len(lines), MAX_TITLE_LINES), header


def _is_data(line: str, under_header: bool) -> bool:
    """A title or a row of units is not, but a row whose first number is damaged is, and so is one that has a label."""
    cells = re.findall(r'[^\s,;|"]+', _without_remark(line))
    numeric = [bool(_NUMBER_START.match(cell)) for cell in cells]
    if not any(numeric):
        return False
    damaged = len(cells) == 2 and not cells[0].rstrip(":").isalpha()
    return numeric[0] or damaged or (under_header and sum(numeric) >= 2)


def _without_remark(line: str) -> str:
    return line if '"' in line else line.partition("#")[0]


def _delimiter(lines: list[str]) -> str:
    """The one that leaves the most digits in cells that are numbers. A tie goes to the first of ``DELIMITERS``."""

    def digits_in_numbers(delimiter: str) -> int:
        cells = (cell for line in lines for cell in cells_of(line, delimiter))
        return sum(sum(map(str.isdigit, cell)) for cell in cells if NUMBER.fullmatch(cell))

    return max(DELIMITERS, key=digits_in_numbers)


def _header_names(line: str, rows: list[str], delimiter: str, is_header: IsHeader) -> list[str]:
    """A line's column names, if they can be trusted. A title, or names with spaces, would shift the columns."""
    names = column_names(line, delimiter)
    if is_header(names) and delimiter != " " and not is_comment(line):
        return names
    widths = {len(cells_of(row, delimiter)) for row in rows}
    readings = (column_names(line, other) for other in (delimiter, *DELIMITERS))
    return next((names for names in readings if is_header(names) and len(names) in widths), [])


def _without_empty_columns(table: Table) -> Table:
    kept = [index for index in range(len(table.columns)) if any(cells[index] for _, cells in table.rows)]
    rows = [(line, [cells[index] for index in kept]) for line, cells in table.rows]
    return table._replace(columns=[""] * len(kept), rows=rows)
