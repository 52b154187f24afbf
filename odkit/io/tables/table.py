"""Delimited tables as spreadsheets and people write them: the header, the rows and their cells."""

import csv
import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

from odkit.errors import InputError, warn
from odkit.io.text import MAX_TITLE_LINES, PathLike, plain, read_text

DELIMITERS = (",", ";", "\t", "|", " ")
NUMBER = re.compile(r"'?[+-]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eEdD][+-]?\d+)?", re.ASCII)  # with either decimal mark
# What a spreadsheet writes for a formula that fails, in any language, or for a number too wide for its column.
ERROR_CELL = re.compile(
    r'#(?:N/?[AVD]|[A-ZÀ-Ý¡¿][A-ZÀ-Ý/0]+[!?])(?="? *(?:[,;|\t]|$)| +[-+.\d])|#{3,}(?="?[,;|\t][-+.\d])'
)

# Where spaces part the columns, these spaces do not: after PSR, inside a time stamp, and before a unit or scale.
_SPACED_CELL = re.compile(
    r'"[^"]*"|(?:PSR +(?=[BJ]?\d{4}))?(?:\d{4}-[\d-]+ +(?=\d\d?:))?\S+(?: +(?:UTC|TAI|GPS|TT|TDB|[(\[]\w+[)\]])(?!\S))?'
)
_DIGITS = re.compile(r"\d{4}")  # a date or a time has them, and a header has not
_LONGEST_LINE = 100_000  # that is searched for a header

IsHeader = Callable[[list[str]], bool]


class TextTable(NamedTuple):
    """Column names in lower case with underscores, and rows of as many cells, each with its line number."""

    path: PathLike
    delimiter: str
    columns: list[str]
    header_line: int
    rows: list[tuple[int, list[str]]]

    def find(self, pattern: str, meaning: str) -> int | None:
        """The index of the one column whose whole name matches a regular expression, if there is any."""
        found = [index for index, name in enumerate(self.columns) if re.fullmatch(pattern, name)]
        if len(found) > 1:
            rivals = " and ".join(self.columns[index] for index in found[:2])
            cause = f"both {rivals} could be the {meaning} column; remove or rename one"
            raise InputError(cause, self.path, f"line {self.header_line}")
        return found[0] if found else None


def read_table(
    path: PathLike, is_header: IsHeader, example: str, max_rows: int | None = None, used: str = ".*"
) -> TextTable:
    """Read the table below the first line whose column names satisfy ``is_header``.

    ``used`` matches the names of the columns that are read. A first column that is not may hold labels like ``#1``.
    """
    table = find_table(path, plain(read_text(path, max_rows=max_rows)).split("\n"), is_header, used)
    if table is None:
        raise InputError(f"found no header row; start the table with {example}", path)
    return table


def find_table(path: PathLike, lines: list[str], is_header: IsHeader, used: str = ".*") -> TextTable | None:
    """As ``read_table``, from a file's lines. It gives None if there is no header."""
    for number, line in enumerate(lines[:MAX_TITLE_LINES], start=1):
        for delimiter in DELIMITERS:
            columns = column_names(line, delimiter)
            # numpy writes its header as a comment. A comment that only describes the columns has the header below.
            if is_header(columns) and not _describes_header(lines, number, is_header):
                if not re.fullmatch(used, columns[0]):
                    lines = _with_labels_read(path, lines, number, delimiter, len(columns))
                return table_below(path, lines, number, delimiter, columns)
    return None


def table_below(path: PathLike, lines: list[str], header_line: int, delimiter: str, columns: list[str]) -> TextTable:
    """The rows after a line. Comments, rules, empty rows and repeats of the header are left out."""
    rows = []
    for number, raw in _records(path, lines, header_line, delimiter):
        line = lines[number - 1]
        if len(raw) != len(columns):
            raw = _refitted(raw, line, delimiter, len(columns))
        cells = _without_comment([cell.strip() for cell in raw], len(columns))
        if not "".join(cells).strip("-=:| ") or _repeats_header(columns, line, delimiter):
            continue
        if any(cells[len(columns) :]):
            cause = f"has {len(cells)} cells under {len(columns)} columns; with decimal commas, part cells by ;"
            raise InputError(cause, path, f"line {number}")
        rows.append((number, cells + [""] * (len(columns) - len(cells))))
    table = TextTable(path, delimiter, columns, header_line, rows)
    _warn_of_commented_rows(table, lines)
    return table


def _with_labels_read(path: PathLike, lines: list[str], header_line: int, delimiter: str, width: int) -> list[str]:
    """Take the ``#`` off each row whose first cell is a label like ``#1``, so that it is no comment."""
    lines = list(lines)
    labelled = []
    for index in range(header_line, len(lines)):
        cells = cells_of(lines[index], delimiter) if is_comment(lines[index]) else []
        if len(cells) == width and re.fullmatch(r"#\d+", cells[0]) and any(map(NUMBER.fullmatch, cells[1:])):
            lines[index] = lines[index].replace("#", "", 1)
            labelled.append(index + 1)
    if labelled:
        cause = f"{len(labelled):,} row(s) with a label like #1 are read as data"
        warn(f"{path}: line {labelled[0]}: {cause}; delete any that is meant as a comment")
    return lines


def _warn_of_commented_rows(table: TextTable, lines: list[str]) -> None:
    """Warn of comments below the header that have a cell for each column, and numbers where the first row has them."""
    if not table.rows:
        return
    numeric = [index for index, cell in enumerate(table.rows[0][1][: len(table.columns)]) if NUMBER.fullmatch(cell)]
    found = []
    for number, line in enumerate(lines[table.header_line :], start=table.header_line + 1):
        cells = cells_of(line, table.delimiter) if is_comment(line) else []
        if table.delimiter == " " and cells[:1] == ["#"]:
            cells = cells[1:]
        if len(cells) == len(table.columns) and all(NUMBER.fullmatch(cells[index].lstrip("# ")) for index in numeric):
            found.append(number)
    if numeric and found:
        cause = f"{len(found):,} line(s) look like rows, but start with # and are left out as comments"
        warn(f"{table.path}: line {found[0]}: {cause}; remove the # to use them")


def cells_of(line: str, delimiter: str) -> list[str]:
    """One line's cells, stripped. A line that cannot be split has none."""
    try:
        return [cell.strip() for cell in next(_split([line[:_LONGEST_LINE]], delimiter))]
    except csv.Error:
        return []


def column_names(line: str, delimiter: str) -> list[str]:
    """A line's cells in lower case, with an underscore for each run of other signs than letters and digits."""
    cells = cells_of(line[:_LONGEST_LINE].lstrip("# "), delimiter)
    return [re.sub(r"[\W_]+", "_", re.sub("[µμ]", "u", cell.lower())).strip("_") for cell in cells]


def is_comment(line: str) -> bool:
    """A spreadsheet may have put a comment in quotes. A row that starts with one of its errors is no comment."""
    start = line.lstrip(' \t"')
    return start.startswith(("#", "```")) and not ERROR_CELL.match(start)


def _describes_header(lines: list[str], number: int, is_header: IsHeader) -> bool:
    """Whether the line is a title or comment above the true header, with no row of data between them."""
    for line in lines[number:MAX_TITLE_LINES]:
        if any(is_header(column_names(line, delimiter)) for delimiter in DELIMITERS):
            return True
        if not line.lstrip().startswith("#") and re.search(r"\d", line):
            break
    return False


def _split(lines: list[str], delimiter: str) -> Iterator[list[str]]:
    if delimiter == " ":
        return ([cell.strip('"') for cell in _SPACED_CELL.findall(line)] for line in lines)
    return csv.reader((line + "\n" for line in lines), delimiter=delimiter, skipinitialspace=True)


def _records(path: PathLike, lines: list[str], header_line: int, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """The cells of each record below the header, with the number of its first line."""
    reader = _split(["" if is_comment(line) else line for line in lines[header_line:]], delimiter)
    last = header_line
    try:
        for count, cells in enumerate(reader, start=1):
            first = last + 1
            last = header_line + getattr(reader, "line_num", count)
            # A quoted cell may run over several lines, but a stray quote must not swallow rows of data.
            quoted_lines = (line for cell in cells for line in cell.split("\n")[1:])
            if last > first and any(_looks_like_row(line, delimiter) for line in quoted_lines):
                raise InputError("a quotation mark is never closed on this row; remove it", path, f"line {first}")
            yield first, cells
    except csv.Error as error:
        cause = f"cannot be split into cells ({error}); check its quotes"
        raise InputError(cause, path, f"line {last + 1}") from None


def _looks_like_row(line: str, delimiter: str) -> bool:
    cells = line.split(delimiter)
    numbers = sum(bool(NUMBER.fullmatch(cell.strip(' "'))) for cell in cells)
    return numbers >= 2 or (len(cells) > 2 and bool(_DIGITS.search(line)))


def _refitted(cells: list[str], line: str, delimiter: str, width: int) -> list[str]:
    """Split a row again if that fills the columns: it may be lined up by tabs, or parted unlike its header."""
    filled = [cell for cell in cells if cell.strip()]
    if delimiter == "\t" and len(filled) == width:
        return filled
    if len(filled) == 1:
        for other in DELIMITERS[::-1]:  # commas last, since they may be decimal marks
            again = cells_of(line, other)
            if len(again) == width and all(again):
                return again
    return cells


def _without_comment(cells: list[str], width: int) -> list[str]:
    """Cut a remark that follows the last column. A spreadsheet's error, such as #N/A, is no remark."""
    for index in range(width - 1, min(width + 1, len(cells))):
        if "#" in cells[index] and not ERROR_CELL.match(cells[index]):
            return [*cells[:index], cells[index].partition("#")[0].strip()]
    return cells


def _repeats_header(columns: list[str], line: str, delimiter: str) -> bool:
    return not _DIGITS.search(line) and column_names(line, delimiter) == columns
