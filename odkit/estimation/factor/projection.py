"""The covariance of a linear function H x of the state, and the step that adds such a function to one state."""

from typing import Any, NamedTuple

from odkit.compiled import Floats, Integers, bare_kernel, routine
from odkit.compiled.lanes import WIDTH, any_less, as_lanes, broadcast, empty, if_less, load, store
from odkit.estimation.factor.householder import retriangularised
from odkit.estimation.workspace import aligned_copy, flattened, lane_memory

SMALLEST_FLOAT = 5e-324


class Projection(NamedTuple):
    """The covariance as one scalar measurement sees it. The trial is the last axis."""

    spread: Floats  # H S
    cross: Floats  # P Hᵀ
    variance: Floats  # H P Hᵀ

    def take(self, trials: Integers) -> "Projection":
        """The same for some of the trials, which may repeat."""
        return Projection._make(part.take(trials, axis=-1) for part in self)


@routine
def _set_spread(factor: Floats, partials: Floats, first: int, spread: Any) -> None:
    """Set ``spread`` to H S. Most partials are zero in every trial, and their rows are passed over."""
    size = len(partials)
    for row in range(size):
        spread[row] = broadcast(0.0)
        partial = load(partials, row, first)
        is_nonzero = if_less(abs(partial), SMALLEST_FLOAT, 0.0, 1.0)  # NaN counts too
        if any_less(0.0, is_nonzero):
            for column in range(row + 1):
                spread[column] += partial * load(factor, row * size + column, first)


@bare_kernel
def _project(factor: Floats, partials: Floats, out: Floats, memory: Floats) -> None:
    """The rows of ``out`` are H S, then S (H S)ᵀ, and last |H S|²."""
    size = len(partials)
    spread = as_lanes(memory)[0]
    for first in range(0, factor.shape[1], WIDTH):
        _set_spread(factor, partials, first, spread)
        variance = broadcast(0.0)
        for row in range(size):
            cross = broadcast(0.0)
            for column in range(row + 1):
                cross += load(factor, row * size + column, first) * spread[column]
            variance += spread[row] * spread[row]
            store(out, row, first, spread[row])
            store(out, size + row, first, cross)
        store(out, 2 * size, first, variance)


def project(factor: Floats, partials: Floats) -> Projection:
    """Return H S, P Hᵀ and H P Hᵀ for the ``partials`` H (states, trials). One trial's partials serve for all."""
    size, _, trials = factor.shape
    out = empty(2 * size + 1, trials)
    _project(flattened(factor), partials, out, lane_memory(1, size))
    return Projection(spread=out[:size], cross=out[size:-1], variance=out[-1])


@bare_kernel
def _add_to_row(factor: Floats, row: int, partials: Floats, memory: Floats) -> None:
    size = len(partials)
    spread = as_lanes(memory)[0]
    for first in range(0, factor.shape[1], WIDTH):
        _set_spread(factor, partials, first, spread)
        for column in range(size):
            place = row * size + column
            store(factor, place, first, load(factor, place, first) + spread[column])


def add_to_row(factor: Floats, row: int, partials: Floats, *, overwrite: bool = False) -> Floats:
    """Return the factor once H x has been added to one row of the state, for the ``partials`` H (states, trials).

    That row of S gains H S. With ``overwrite`` the result may take the memory of ``factor``.
    """
    size = len(factor)
    added = factor if overwrite and factor.flags.c_contiguous else aligned_copy(factor)
    _add_to_row(flattened(added), row, partials, lane_memory(1, size))
    reads_later_rows = row + 1 < size and partials[row + 1 :].any()
    return retriangularised(added, row) if reads_later_rows else added
