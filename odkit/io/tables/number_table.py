"""The numbers of a table, with either decimal mark; and tables of numbers whose header is optional."""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from odkit.compiled import Floats
from odkit.errors import InputError, warn
from odkit.io.tables.table import (
    DELIMITERS,
    ERROR_CELL,
    NUMBER,
    IsHeader,
    TextTable,
    cells_of,
    column_names,
    is_comment,
    table_below,
)
from odkit.io.text import MAX_TITLE_LINES, PathLike, parse_number, plain

_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}(?P<mark>[.,' ])\d{3}(?:(?P=mark)\d{3})*(?:(?!(?P=mark))[.,]\d+)?")
_NUMBER_START = re.compile(r"'?[+-]?[.,]?\d|[+-]?(?:nan|inf)$", re.IGNORECASE)
_SAMPLE_ROWS = 50  # that settle the delimiter


class NumberTable(NamedTuple):
    """A table that may have no header. Then it is not ``named``, and ``titles`` may hold unknown headings."""

    table: TextTable
    named: bool
    titles: list[tuple[int, str]]  # the lines above the rows, other than comments, with their numbers


def decimal_number(cell: str, decimal_marks: set[str]) -> float:
    """A number with a decimal point or comma. ``decimal_marks`` are those that the table is known to use."""
    cell = cell.removeprefix("'")  # how a spreadsheet is told to keep a cell as text
    if _MAYBE_THOUSANDS.fullmatch(cell) and decimal_marks - {cell[-4]}:
        raise InputError(f"the mark in {cell!r} could part decimals or thousands; use one decimal mark and no grouping")
    return parse_number(cell.replace(",", ".") if NUMBER.fullmatch(cell) else cell)


def numbers_in(table: TextTable, columns: Sequence[int], blanks: bool = False) -> Floats:
    """Some columns as numbers (rows, columns). An empty cell is refused, unless ``blanks`` lets it be NaN."""
    decimal_marks, group_marks = _marks(table, columns)
    numbers = np.full((len(table.rows), len(columns)), math.nan)
    for row, (line, cells) in enumerate(table.rows):
        try:
            for place, column in enumerate(columns):
                if cell := cells[column]:
                    if group_marks and (grouped := _GROUPED.fullmatch(cell)) and grouped["mark"] in group_marks:
                        cell = cell.replace(grouped["mark"], "")
                    numbers[row, place] = decimal_number(cell, decimal_marks)
                elif not blanks:
                    name = table.columns[column] or column + 1
                    raise InputError(f"has no value in the column {name}; fill it in, or remove the row")
        except InputError as error:
            raise InputError(error.cause, table.path, f"line {line}") from None
    if table.delimiter == ";":
        _warn_of_unsettled_points(table, columns)
    return numbers


def _warn_of_unsettled_points(table: TextTable, columns: Sequence[int]) -> None:
    """Semicolons suggest decimal commas, so a point may part thousands unless some cell shows what it does."""
    cells = [(line, row[column].removeprefix("'")) for line, row in table.rows for column in columns]
    pointed = [(line, cell) for line, cell in cells if "." in cell]
    if pointed and all(_MAYBE_THOUSANDS.fullmatch(cell) for _, cell in pointed):
        line, cell = pointed[0]
        cause = f"the point in {cell} is read as a decimal mark"
        warn(f"{table.path}: line {line}: {cause}; if it parts thousands, remove it, and if not, add a zero at the end")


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


def _group_mark(cell: str) -> str:
    """The mark that parts a number's thousands, where the cell alone shows that it can be nothing else."""
    match = _GROUPED.fullmatch(cell)
    return match["mark"] if match and not _MAYBE_THOUSANDS.fullmatch(cell) else ""


def _marks(table: TextTable, columns: Sequence[int]) -> tuple[set[str], set[str]]:
    """The marks that some columns are seen to use for decimals, and for thousands alone.

    With no cell to tell, a comma is trusted as a decimal mark only among semicolons. If both marks stand there,
    both are returned, so that ``decimal_number`` refuses the doubtful cells.
    """
    decimal: set[str] = set()
    grouping: set[str] = set()
    doubtful: set[str] = set()
    for cell in {cells[column] for _, cells in table.rows for column in columns}:
        if mark := _group_mark(cell):
            grouping.add(mark)
        if _MAYBE_THOUSANDS.fullmatch(cell.removeprefix("'")):
            doubtful.add(cell[-4])
        else:
            decimal |= set(cell) & {".", ","} - {mark}
    assumed = doubtful if table.delimiter == ";" else {"."}
    return decimal or assumed - grouping, grouping - decimal


def _first_row(lines: list[str], is_header: IsHeader) -> tuple[int, int | None]:
    """The index of the first line of data, and of the line above it that could be its header.

    A line that may be a damaged row is data, unless a header follows it before any sound row does.
    """
    header = None
    headed = False  # by a line that is no comment
    doubtful = None
    for index, line in enumerate(lines[:MAX_TITLE_LINES]):
        if any(is_header(column_names(line, delimiter)) for delimiter in DELIMITERS):
            if not is_comment(line) and not (headed and doubtful is not None):
                header = index
                headed = True
                doubtful = None
            elif not headed and doubtful is None:
                header = index
        elif not is_comment(line) and _may_be_row(line, headed):
            doubtful = index if doubtful is None else doubtful
            if all(map(NUMBER.fullmatch, _words(line)[:2])):
                break
    return min(len(lines), MAX_TITLE_LINES) if doubtful is None else doubtful, header


def _may_be_row(line: str, under_header: bool) -> bool:
    """A title or a row of units is not. A row may start with a damaged number, or with a label under a header."""
    words = _words(line)
    numeric = [bool(_NUMBER_START.match(word) or ERROR_CELL.match(word)) for word in words]
    if not any(numeric):
        return False
    delimited = bool(re.search(r"[,;|\t]", line))
    damaged = len(words) == 2 and (delimited or not words[0].rstrip(":").isalpha())
    return numeric[0] or damaged or (under_header and (delimited or sum(numeric) >= 2))


def _words(line: str) -> list[str]:
    return re.findall(r'[^\s,;|"]+', _without_remark(line))


def _without_remark(line: str) -> str:
    return line if '"' in line or ERROR_CELL.search(line) else line.partition("#")[0]


def _delimiter(lines: list[str]) -> str:
    """The one that leaves the most digits in cells that are numbers. A tie goes to the first of ``DELIMITERS``."""

    def digits_in_numbers(delimiter: str) -> int:
        total = 0
        for cells in (cells_of(line, delimiter) for line in lines):
            for cell in cells:
                # A line such as 1 500 is two numbers, and not one in groups.
                if NUMBER.fullmatch(cell) or (all(cells[:2]) and len(cells) > 1 and _group_mark(cell)):
                    total += sum(map(str.isdigit, cell))
        return total

    return max(DELIMITERS, key=digits_in_numbers)


def _header_names(line: str, rows: list[str], delimiter: str, is_header: IsHeader) -> list[str]:
    """A line's column names, if they can be trusted. A title, or names with spaces, would shift the columns."""
    names = column_names(line, delimiter)
    if is_header(names) and delimiter != " " and not is_comment(line):
        return names
    widths = {len(cells_of(row, delimiter)) for row in rows}
    readings = (column_names(line, other) for other in (delimiter, *DELIMITERS))
    return next((names for names in readings if is_header(names) and len(names) in widths), [])


def _without_empty_columns(table: TextTable) -> TextTable:
    kept = [index for index in range(len(table.columns)) if any(cells[index] for _, cells in table.rows)]
    rows = [(line, [cells[index] for index in kept]) for line, cells in table.rows]
    return table._replace(columns=[""] * len(kept), rows=rows)
