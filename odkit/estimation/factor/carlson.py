"""The measurement update of a factor, for any gain.

Carlson's update (AIAA Journal 11(9), 1973) keeps a factor triangular, but holds only for the optimal gain K*. Any other
gain K leaves a covariance that is larger by V (K − K*)(K − K*)ᵀ, where V is the innovation's variance. That is one more
column of the factor, which Givens's rotations fold in. The sum is Joseph's form.
"""

from typing import Any

from odkit.compiled import Floats, bare_kernel, routine
from odkit.compiled.lanes import WIDTH, any_less, as_lanes, broadcast, empty, if_less, load, sqrt
from odkit.estimation.factor.householder import NEGLIGIBLE, retriangularised, store_triangle
from odkit.estimation.factor.projection import SMALLEST_FLOAT
from odkit.estimation.workspace import flattened, lane_memory

# A gain within this share of the optimal one differs from it by rounding, and is taken as optimal, which is quicker.
_SAME_GAIN = 1e-13


@routine
def _add_column(work: Any, size: int, column: Any) -> None:
    """Fold one more column into the triangle, by Givens's rotations. A zero entry changes nothing, to the bit."""
    for row in range(size):
        entry = column[row]
        pivot = work[row, row]
        is_nonzero = if_less(abs(entry), SMALLEST_FLOAT, 0.0, 1.0)
        if any_less(0.0, is_nonzero):
            length = sqrt(pivot * pivot + entry * entry)
            rotates = if_less(length, NEGLIGIBLE, 0.0, is_nonzero)
            cosine = if_less(0.0, rotates, pivot / length, 1.0)
            sine = if_less(0.0, rotates, entry / length, 0.0)
            for other in range(row, size):
                in_triangle = work[other, row]
                in_column = column[other]
                work[other, row] = cosine * in_triangle + sine * in_column
                column[other] = cosine * in_column - sine * in_triangle


@bare_kernel
def _update(
    factor: Floats, spread: Floats, gain: Floats, sigma: Floats, out: Floats, memory: Floats, is_new: bool
) -> None:
    """With f = H S, take the columns Sⱼ from the last to the first, starting from a = σ and b = 0:

    a′ = √(a² + fⱼ²),    Sⱼ′ = (a / a′) Sⱼ − fⱼ b / (a a′),    b′ = b + fⱼ Sⱼ.

    At the end a is √V, and b is P Hᵀ.
    """
    size = len(gain)
    work = as_lanes(memory)
    cross = work[size]  # b, in a spare row
    for first in range(0, factor.shape[1], WIDTH):
        root = abs(load(sigma, 0, first))  # a
        variance = root * root
        inverse_root = if_less(NEGLIGIBLE, root, 1.0 / root, 0.0)
        for column in range(size - 1, -1, -1):
            part = load(spread, column, first)
            variance += part * part
            next_root = sqrt(variance)
            inverse_next_root = if_less(NEGLIGIBLE, next_root, 1.0 / next_root, 0.0)
            kept = if_less(next_root, NEGLIGIBLE, 1.0, root * inverse_next_root)
            taken = part * inverse_next_root * inverse_root
            cross[column] = broadcast(0.0)
            for row in range(column, size):
                entry = load(factor, row * size + column, first)
                work[row, column] = kept * entry - taken * cross[row]
                cross[row] += entry * part
            root = next_root
            inverse_root = inverse_next_root

        excess = cross  # √V (K − K*) takes its place
        for row in range(size):
            given = load(gain, row, first) * root
            optimal = cross[row] * inverse_root
            excess[row] = if_less(abs(given - optimal), _SAME_GAIN * abs(optimal), 0.0, given - optimal)
        _add_column(work, size, excess)
        store_triangle(work, size, size, out, first, is_new)


def update(factor: Floats, spread: Floats, gain: Floats, sigma: Floats, *, overwrite: bool = False) -> Floats:
    """Return the factor of (I − K H) P (I − K H)ᵀ + K σ² Kᵀ, for any gain K, given the ``spread`` H S.

    With ``overwrite`` the result may take the memory of ``factor``.
    """
    has_effect = spread[:, 0].any() or spread.any() or gain.any()  # the first trial nearly always settles it
    if not has_effect:
        return retriangularised(factor)
    size = len(factor)
    flat = flattened(factor)
    out = flat if overwrite else empty(*flat.shape)
    _update(flat, spread, gain, sigma.reshape(1, -1), out, lane_memory(size + 1, size), not overwrite)
    return out.reshape(factor.shape)
