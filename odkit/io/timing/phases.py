"""Lists of pulse phases, one a line."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from odkit.compiled import Floats, kernel
from odkit.io.atomic import atomic_path
from odkit.io.text import PathLike

_DIGITS = 12
_STEPS = 10**_DIGITS


def write_phases(path: PathLike, blocks: Iterable[Floats]) -> int:
    """Write phases in [0, 1) to twelve places, and return their number."""
    with atomic_path(path) as temporary, temporary.open("wb") as file:
        return sum(file.write(_as_lines(block).data) for block in blocks) // (_DIGITS + 3)


@kernel
def _as_lines(phases: Floats) -> NDArray[np.uint8]:
    """ASCII, fifty times faster than numpy formats it. The digits are cut short, so that none rounds up to 1."""
    text = np.empty((phases.size, _DIGITS + 3), np.uint8)
    for row in range(phases.size):
        digits, ten = np.uint64(min(phases[row] * _STEPS, _STEPS - 1)), np.uint64(10)
        text[row, 0], text[row, 1], text[row, _DIGITS + 2] = ord("0"), ord("."), ord("\n")
        for column in range(_DIGITS + 1, 1, -1):
            text[row, column] = np.uint64(ord("0")) + digits % ten
            digits //= ten
    return text.reshape(-1)
