"""Lists of pulse phases, one a line."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from odkit.compiled import Floats, kernel
from odkit.io.atomic import atomic_path
from odkit.io.text import PathLike

_DIGITS = 12
_STEPS = 10**_DIGITS
_LINE_BYTES = _DIGITS + 3  # with "0." and the end of the line


def write_phases(path: PathLike, blocks: Iterable[Floats]) -> int:
    """Write phases in [0, 1) to twelve places, and return their number."""
    with atomic_path(path) as temporary, temporary.open("wb") as file:
        return sum(file.write(_as_lines(block).data) for block in blocks) // _LINE_BYTES


@kernel
def _as_lines(phases: Floats) -> NDArray[np.uint8]:
    """Format phases as ASCII, fifty times faster than numpy. They are cut short, so that none rounds up to 1."""
    ten = np.uint64(10)
    text = np.empty((phases.size, _LINE_BYTES), np.uint8)
    for row in range(phases.size):
        digits = np.uint64(min(phases[row] * _STEPS, _STEPS - 1))
        text[row, 0] = ord("0")
        text[row, 1] = ord(".")
        text[row, _LINE_BYTES - 1] = ord("\n")
        for column in range(_DIGITS + 1, 1, -1):
            text[row, column] = np.uint64(ord("0")) + digits % ten
            digits //= ten
    return text.reshape(-1)
