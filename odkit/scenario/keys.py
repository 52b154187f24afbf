"""Dotted keys, such as ``pulsar.B1937+21.sigma_scale``, into a scenario's plain values."""

import copy
import re
from typing import Any

from odkit.errors import InputError
from odkit.pulsars.names import canonical_name
from odkit.tables.units import plain

MAX_POINTS = 100_000  # of a sweep
MAX_DEPTH = 12


def _rows(rows: list[Any], part: str, key: str) -> list[int]:
    if part == "*":
        return list(range(len(rows)))
    if part.isdecimal() and 1 <= int(part[:9]) <= len(rows):
        return [int(part) - 1]
    names = [canonical_name(row.get("name", "")) if isinstance(row, dict) else None for row in rows]
    if canonical_name(part) in names:
        return [names.index(canonical_name(part))]
    raise InputError(f"there is no row {part!r}; use a number from 1 to {len(rows)}, a row's name, or *", place=key)


def assign(values: dict[str, Any], key: str, value: Any) -> None:
    """Set a value, making the tables on the way to it. None removes a key."""
    # A name such as J1808.4-3658 holds a dot, which no key has before a digit and a sign.
    parts = re.split(r"\.(?!\d[+-])", key.replace("[", ".").replace("]", ""))
    if len(parts) > MAX_DEPTH:
        raise InputError(
            f"has {len(parts):,} parts, and no key has over {MAX_DEPTH}; correct it", place=f"{key[:40]}..."
        )
    value = plain(key, value)
    holders: list[Any] = [values]
    for depth, part in enumerate(parts, start=1):
        inner = []
        for holder in holders:
            if not isinstance(holder, dict | list):
                raise InputError(f"{parts[depth - 2]} is a single value, with nothing inside it", place=key)
            place: Any
            for place in _rows(holder, part, key) if isinstance(holder, list) else [part]:
                if depth < len(parts):
                    inner.append(holder.setdefault(place, {}) if isinstance(holder, dict) else holder[place])
                elif value is None and isinstance(holder, dict):
                    holder.pop(place, None)
                else:
                    holder[place] = copy.deepcopy(value)  # a later key may reach inside it
        holders = inner
