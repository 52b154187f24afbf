"""A table of thrust against time."""

import re

import numpy as np

from odkit.compiled import Floats
from odkit.errors import InputError, warn
from odkit.io.tables.number_table import numbers_in
from odkit.io.tables.table import TextTable, read_table
from odkit.io.text import PathLike

MAX_ROWS = 100_000

_LARGEST = 1e15
# Each column, and the names that it may have.
_COLUMNS = {"seconds": r"seconds(_s)?|time_s"} | {f"thrust_{axis}_n": rf"thrust_?{axis}_n" for axis in "123"}
_EXAMPLE = ",".join(_COLUMNS)
_OTHER_UNIT = re.compile(r"thrust_?[123]_([umk]n|lbf?|kgf)")
_SEEMS_TO_ACT = re.compile(r"(isp|specific_impulse|mass|duration|throttle|axes|frame)(_\w+)?")


def read_thrust_table(path: PathLike, duration_s: float | None) -> tuple[Floats, Floats]:
    """The times between which the thrust is steady, and the thrusts (one fewer, 3) in newtons.

    Without ``duration_s`` the last row must turn the engine off.
    """
    table = read_table(path, _is_header, _EXAMPLE, MAX_ROWS, used="|".join(_COLUMNS.values()))
    if len(table.rows) > MAX_ROWS:
        raise InputError(f"holds more than the limit of {MAX_ROWS:,} rows; thin it", path)
    rows = numbers_in(table, [_column(table, name) for name in _COLUMNS])
    lines = np.array([line for line, _ in table.rows])
    wrong = (rows[:, 0] < 0) | (np.abs(rows).max(axis=1) > _LARGEST)
    if wrong.any():
        cause = (
            f"has a negative time or a value over {_LARGEST:g}; count seconds from the burn's at_s, and give newtons"
        )
        raise InputError(cause, path, f"line {lines[wrong][0]}")
    for name in filter(_SEEMS_TO_ACT.fullmatch, table.columns):
        warn(f"{path}: the column {name} is not used; the keys of the maneuver hold for the whole table")
    rows = _in_order(path, rows, lines)
    if duration_s is not None:
        rows = np.vstack([rows[rows[:, 0] < duration_s], [duration_s, 0.0, 0.0, 0.0]])
    if not rows[:, 1:].any():
        raise InputError("holds no thrust within the burn; add rows, or lengthen duration_s", path)
    if rows[-1, 1:].any():
        raise InputError("its last row leaves the engine on; end with a row of zero thrust, or give duration_s", path)
    return rows[:, 0], rows[:-1, 1:]


def _is_header(columns: list[str]) -> bool:
    patterns = [*list(_COLUMNS.values())[1:], _OTHER_UNIT.pattern]
    return any(re.fullmatch(pattern, name) for pattern in patterns for name in columns)


def _column(table: TextTable, name: str) -> int:
    if (index := table.find(_COLUMNS[name], name)) is None:
        cause = f"the header has no {name} column"
        other = next(filter(None, map(_OTHER_UNIT.fullmatch, table.columns)), None)
        if other and name != "seconds":
            cause += f", and {other[0]} has the unit {other[1]}, which must be converted to newtons"
        raise InputError(f"{cause}; write {_EXAMPLE}", table.path, f"line {table.header_line}")
    return index


def _in_order(path: PathLike, rows: Floats, lines: Floats) -> Floats:
    """The rows by time, each once. Times that neither rise nor fall may be mistyped, so the user is told."""
    steps = np.diff(rows[:, 0])
    if (steps < 0).any() and (steps > 0).any():
        warn(
            f"{path}: line {lines[1:][steps < 0][0]}: seconds fall here, so the rows were put in order; check the times"
        )
    order = np.argsort(rows[:, 0], kind="stable")
    rows = rows[order]
    later_lines = lines[order][1:]
    changes = np.diff(rows, axis=0)
    repeated = changes[:, 0] == 0
    conflicts = repeated & changes.any(axis=1)
    if conflicts.any():
        cause = "repeats a time with another thrust; each row holds until the next, so keep one of them"
        raise InputError(cause, path, f"line {later_lines[conflicts][0]}")
    if repeated.any():
        warn(f"{path}: left out {repeated.sum()} duplicate row(s), the first at line {later_lines[repeated].min()}")
    return np.delete(rows, np.flatnonzero(repeated) + 1, axis=0)
