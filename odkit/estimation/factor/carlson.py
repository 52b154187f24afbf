"""The measurement update of a factor, for any gain.

Carlson's update (AIAA Journal 11(9), 1973) keeps a factor triangular, but holds only for the optimal gain K*. Any other
gain K leaves a covariance that is larger by V (K − K*)(K − K*)ᵀ, where V is the innovation's variance. That is one more
column of the factor, which Givens's rotations fold in. The sum is Joseph's form.
"""

from typing import Any

from odkit.compiled import Floats, bare_kernel, routine
from odkit.compiled.lanes import WIDTH, Real, any_less, as_lanes, broadcast, if_less, load, sqrt, store
from odkit.estimation.factor.householder import NEGLIGIBLE, above_rounding, retriangularised
from odkit.estimation.factor.projection import SMALLEST_FLOAT
from odkit.estimation.workspace import aligned_copy, flattened, lane_memory

# A gain within this share of the optimal one differs from it by rounding, and is taken as optimal, which is quicker.
_SAME_GAIN = 1e-13

# The rows of the kernel's memory, which have an entry for each state.
_PART, _KEPT, _TAKEN, _NEW_ROW, _EXCESS = range(5)


@routine
def _add_column(factor: Floats, first: int, size: int, column: Any) -> None:
    """Fold one more column into the triangle, by Givens's rotations. A zero entry changes nothing, to the bit."""
    for row in range(size):
        entry = column[row]
        is_nonzero = if_less(abs(entry), SMALLEST_FLOAT, 0.0, 1.0)
        if any_less(0.0, is_nonzero):
            pivot = load(factor, row * size + row, first)
            length = sqrt(pivot * pivot + entry * entry)
            rotates = if_less(length, NEGLIGIBLE, 0.0, is_nonzero)
            cosine = if_less(0.0, rotates, pivot / length, 1.0)
            sine = if_less(0.0, rotates, entry / length, 0.0)
            for other in range(row, size):
                in_triangle = load(factor, other * size + row, first)
                in_column = column[other]
                store(factor, other * size + row, first, cosine * in_triangle + sine * in_column)
                column[other] = cosine * in_column - sine * in_triangle


@routine
def _set_multipliers(spread: Floats, sigma: Floats, first: int, work: Any) -> Real:
    """Set each column's fⱼ, a / a′ and fⱼ / (a a′), and return the last a."""
    root = abs(load(sigma, 0, first))  # a
    variance = root * root
    inverse_root = if_less(NEGLIGIBLE, root, 1.0 / root, 0.0)
    for column in range(len(spread) - 1, -1, -1):
        part = load(spread, column, first)
        variance += part * part
        next_root = sqrt(variance)
        inverse_next_root = if_less(NEGLIGIBLE, next_root, 1.0 / next_root, 0.0)
        work[_PART, column] = part
        work[_KEPT, column] = if_less(next_root, NEGLIGIBLE, 1.0, root * inverse_next_root)
        work[_TAKEN, column] = part * inverse_next_root * inverse_root
        root = next_root
        inverse_root = inverse_next_root
    return root


@bare_kernel
def _update(factor: Floats, spread: Floats, gain: Floats, sigma: Floats, memory: Floats) -> None:
    """With f = H S, take the columns Sⱼ from the last to the first, starting from a = σ and b = 0:

    a′ = √(a² + fⱼ²),    Sⱼ′ = (a / a′) Sⱼ − fⱼ b / (a a′),    b′ = b + fⱼ Sⱼ.

    At the end a is √V, and b is P Hᵀ. No row of S needs another, so each is changed in turn, where it lies.
    """
    size = len(gain)
    work = as_lanes(memory)
    for first in range(0, factor.shape[1], WIDTH):
        root = _set_multipliers(spread, sigma, first, work)
        inverse_root = if_less(NEGLIGIBLE, root, 1.0 / root, 0.0)
        for row in range(size):
            pivot = load(factor, row * size + row, first)
            cross = pivot * work[_PART, row]  # this row of b
            row_sum = broadcast(0.0)
            for column in range(row - 1, -1, -1):
                entry = load(factor, row * size + column, first)
                updated = work[_KEPT, column] * entry - work[_TAKEN, column] * cross
                work[_NEW_ROW, column] = updated
                cross += entry * work[_PART, column]
                row_sum += abs(updated)
            work[_NEW_ROW, row] = above_rounding(work[_KEPT, row] * pivot, row_sum)
            for column in range(row + 1):  # apart from the loads, which with few trials would wait for each store
                store(factor, row * size + column, first, work[_NEW_ROW, column])

            given = load(gain, row, first) * root
            optimal = cross * inverse_root
            excess = given - optimal  # √V (K − K*)
            work[_EXCESS, row] = if_less(abs(excess), _SAME_GAIN * abs(optimal), 0.0, excess)
        _add_column(factor, first, size, work[_EXCESS])


def update(factor: Floats, spread: Floats, gain: Floats, sigma: Floats, *, overwrite: bool = False) -> Floats:
    """Return the factor of (I − K H) P (I − K H)ᵀ + K σ² Kᵀ, for any gain K, given the ``spread`` H S.

    With ``overwrite`` the result may take the memory of ``factor``.
    """
    has_effect = spread[:, 0].any() or spread.any() or gain.any()  # the first trial nearly always settles it
    if not has_effect:
        return retriangularised(factor)
    flat = flattened(factor if overwrite else aligned_copy(factor))
    _update(flat, spread, gain, sigma.reshape(1, -1), lane_memory(_EXCESS + 1, len(factor)))
    return flat.reshape(factor.shape)
