"""Keeps account of the lines of a measurement file that are not used."""

import os
from collections import defaultdict
from collections.abc import Sequence

from odkit.errors import InputError

_LONGEST_KEYWORD = 40  # of a file's own words, so much is quoted


class LeftOut(Exception):
    """A measurement cannot be modelled. The text says why."""


def lines_of(numbers: Sequence[int]) -> str:
    """Return words like ``line 7`` or ``line 7 and 3 more``."""
    others = f" and {len(numbers) - 1:,} more" if len(numbers) > 1 else ""
    return f"line {min(numbers)}{others}"


class LeftOutLines:
    """The lines of a file that are not used, by what they hold and why. It is false while there are none."""

    def __init__(self) -> None:
        self._lines = defaultdict[str, list[int]](list)

    def add(self, what: str, reason: LeftOut | None, *lines: int) -> None:
        self._lines[f"{what[:_LONGEST_KEYWORD]} ({reason})" if reason else what] += lines

    def __bool__(self) -> bool:
        return bool(self._lines)

    def __str__(self) -> str:
        return "; ".join(f"{lines_of(lines)}: {what}" for what, lines in self._lines.items())


def nothing_to_model(path: str | os.PathLike[str] | None, why: str) -> InputError:
    fix = "Give range, Doppler, frequencies, angles or DOR"
    return InputError(f"holds nothing that can be modelled: {why}. {fix}", path)
