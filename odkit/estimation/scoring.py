"""Compares errors with the covariance that should describe them, for any number of trials at once."""

from typing import Any, NamedTuple

from odkit.compiled import Floats, bare_kernel, routine
from odkit.compiled.lanes import WIDTH, as_lanes, broadcast, empty, if_less, load, store
from odkit.compiled.vectors import dot, load_vector, rtn_axes
from odkit.estimation.workspace import flattened, lane_memory
from odkit.platforms.platform import OrbitRows

# A state is certain, given those before it, if they leave it less than this share of its variance, or next to none.
# A smaller share would count rounding as an error, and a larger one would leave out states that are merely well known.
_CERTAIN_SHARE = 1e-26
_NO_VARIANCE = 1e-290

# The rows of the kernel's result.
_NEES = 0
_FREEDOM = 1
_RTN_ERROR = 2
_RTN_VARIANCE = 8
_VARIANCE = 14


class Score(NamedTuple):
    """An error beside the covariance that should describe it."""

    nees: Floats  # the normalised estimation error squared, eᵀ P⁻¹ e
    freedom: Floats  # the states counted: those that are not certain
    variance: Floats  # (states, trials)
    rtn_error: Floats  # (6, trials): position, then velocity
    rtn_variance: Floats


@routine
def _store_nees(factor: Floats, error: Floats, estimated: int, first: int, whitened: Any, out: Floats) -> None:
    """Solve S w = e by forward substitution, and store |w|², its degrees of freedom and each state's variance."""
    size = len(error)
    nees = broadcast(0.0)
    freedom = broadcast(0.0)
    for row in range(size):
        unexplained = load(error, row, first)
        explained_variance = broadcast(0.0)
        for column in range(row):
            entry = load(factor, row * size + column, first)
            explained_variance += entry * entry
            unexplained -= entry * whitened[column]
        pivot = load(factor, row * size + row, first)
        store(out, _VARIANCE + row, first, explained_variance + pivot * pivot)
        least_variance = _CERTAIN_SHARE * explained_variance + _NO_VARIANCE
        whitened[row] = if_less(pivot * pivot, least_variance, 0.0, unexplained / pivot)
        if row < estimated:
            nees += whitened[row] * whitened[row]
            freedom += if_less(pivot * pivot, least_variance, 0.0, 1.0)
    store(out, _NEES, first, nees)
    store(out, _FREEDOM, first, freedom)


@routine
def _store_rtn(factor: Floats, error: Floats, state: Floats, orbit_row: int, first: int, out: Floats) -> None:
    """Store the orbit's error and variance along its own radial, transverse and normal axes."""
    size = len(error)
    axes = rtn_axes(load_vector(state, orbit_row, first), load_vector(state, orbit_row + 3, first))
    for offset in range(0, 6, 3):  # the position, then the velocity
        row = orbit_row + offset
        radial = broadcast(0.0)
        transverse = broadcast(0.0)
        normal = broadcast(0.0)
        for place in range(row * size, row * size + row + 3):
            x = load(factor, place, first)
            y = load(factor, place + size, first)
            z = load(factor, place + 2 * size, first)
            column = (x, y, z)
            radial += dot(axes[0], column) * dot(axes[0], column)
            transverse += dot(axes[1], column) * dot(axes[1], column)
            normal += dot(axes[2], column) * dot(axes[2], column)
        variances = (radial, transverse, normal)
        error_vector = load_vector(error, row, first)
        for axis in range(3):
            store(out, _RTN_ERROR + offset + axis, first, dot(axes[axis], error_vector))
            store(out, _RTN_VARIANCE + offset + axis, first, variances[axis])


@bare_kernel
def _score(
    factor: Floats, error: Floats, state: Floats, orbit_row: int, estimated: int, out: Floats, memory: Floats
) -> None:
    whitened = as_lanes(memory)[0]
    for first in range(0, error.shape[1], WIDTH):
        _store_nees(factor, error, estimated, first, whitened, out)
        _store_rtn(factor, error, state, orbit_row, first, out)


def score(factor: Floats, error: Floats, state: Floats, rows: OrbitRows, estimated: int) -> Score:
    """Return NEES over the first ``estimated`` states, and the part of the orbit at ``rows`` in its own RTN axes.

    ``error`` and ``state`` are (states, trials), and ``factor`` is (states, states, trials).
    """
    size, trials = error.shape
    out = empty(_VARIANCE + size, trials)
    _score(flattened(factor), flattened(error), flattened(state), rows.first, estimated, out, lane_memory(1, size))
    return Score(
        nees=out[_NEES],
        freedom=out[_FREEDOM],
        variance=out[_VARIANCE:],
        rtn_error=out[_RTN_ERROR:_RTN_VARIANCE],
        rtn_variance=out[_RTN_VARIANCE:_VARIANCE],
    )
