"""Dotted keys, such as ``pulsar.B1937+21.sigma_scale``, into a scenario's plain values."""

import copy
import re
from pathlib import Path
from typing import Any

from odkit.errors import InputError
from odkit.pulsars.names import canonical_name
from odkit.tables.units import plain

MAX_POINTS = 100_000  # of a sweep
MAX_DEPTH = 12


def _rows(rows: list[Any], part: str, key: str) -> list[int]:
    """The indices that one part of a key picks in a list: all for ``*``, or one by its number or its name."""
    if part == "*":
        return list(range(len(rows)))
    if part.isdecimal() and 1 <= int(part[:9]) <= len(rows):
        return [int(part) - 1]
    names = [canonical_name(row.get("name", "")) if isinstance(row, dict) else None for row in rows]
    if canonical_name(part) in names:
        return [names.index(canonical_name(part))]
    raise InputError(f"there is no row {part!r}; use a number from 1 to {len(rows)}, a row's name, or *", place=key)


def parts_of(key: str) -> list[str]:
    """Split a key at its dots and brackets."""
    # A name such as J1808.4-3658 holds a dot, which no key has before a digit and a sign.
    parts = re.split(r"\.(?!\d[+-])", key.replace("[", ".").replace("]", ""))
    if len(parts) > MAX_DEPTH:
        raise InputError(
            f"has {len(parts):,} parts, and no key has over {MAX_DEPTH}; correct it", place=f"{key[:40]}..."
        )
    return parts


def _inside(holder: dict[str, Any] | list[Any], part: str, key: str) -> list[Any]:
    """The tables or lists that one part of a key leads to. A missing table is made."""
    if isinstance(holder, dict):
        found = [holder.setdefault(part, {})]
    else:
        found = [holder[row] for row in _rows(holder, part, key)]
    if not all(isinstance(inner, dict | list) for inner in found):
        raise InputError(f"{part} is a single value, with nothing inside it", place=key)
    return found


def names_file_or_code(values: Any) -> bool:
    """Whether a scenario's plain values refer to anything outside them: a file, or a user's class."""
    if isinstance(values, dict):
        return "code" in values or names_file_or_code(list(values.values()))
    return any(map(names_file_or_code, values)) if isinstance(values, list) else isinstance(values, Path)


def assign(values: dict[str, Any], key: str, value: Any) -> None:
    """Set a value, making the tables on the way to it. None removes a key."""
    *path, last = parts_of(key)
    value = plain(key, value)
    holders: list[Any] = [values]
    for part in path:
        holders = [inner for holder in holders for inner in _inside(holder, part, key)]
    # Each place gets its own copy, since a later key may reach inside it.
    for holder in holders:
        if isinstance(holder, list):
            for row in _rows(holder, last, key):
                holder[row] = copy.deepcopy(value)
        elif value is None:
            holder.pop(last, None)
        else:
            holder[last] = copy.deepcopy(value)
