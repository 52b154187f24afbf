"""Integer least squares: the integer vectors z nearest a target t in the metric (z − t)ᵀ Q⁻¹ (z − t).

Q is given by a triangular square root, because its eigenvalues span twenty orders of magnitude. The lattice is
reduced by the method of Lenstra, Lenstra and Lovász, then searched in Schnorr and Euchner's order.
"""

from typing import NamedTuple

import numpy as np

from odkit.compiled import Floats, Integers, kernel, routine

_LOVASZ = 0.99
_MOST_SWAPS = 1_000_000


class Nearest(NamedTuple):
    integers: Floats  # (found, m), the nearest first
    distances: Floats  # (found,), squared
    finished: bool  # the node limit was not reached, so no nearer vector was missed
    complete: bool  # and every vector within the bound is listed


def log_peak(factor: Floats) -> Floats:
    """ln of the greatest density of a Gaussian whose covariance has this triangular square root."""
    return -np.log(np.sqrt(2 * np.pi) * np.abs(np.diagonal(factor, axis1=-2, axis2=-1))).sum(axis=-1)


@routine
def _subtract_row(factor: Floats, target: Floats, inverse: Floats, row: int, other: int) -> None:
    multiple = np.rint(factor[row, other] / factor[other, other])
    if multiple != 0.0:
        for column in range(other + 1):
            factor[row, column] -= multiple * factor[other, column]
        for column in range(len(target)):
            inverse[other, column] += multiple * inverse[row, column]
        target[row] -= multiple * target[other]


@routine
def _swap_rows(factor: Floats, target: Floats, inverse: Floats, row: int) -> None:
    """Exchange a row with the one above, and rotate two columns to make the factor triangular again."""
    above = row - 1
    target[above], target[row] = target[row], target[above]
    for column in range(len(target)):
        factor[above, column], factor[row, column] = factor[row, column], factor[above, column]
        inverse[above, column], inverse[row, column] = inverse[row, column], inverse[above, column]
    length = np.sqrt(factor[above, above] ** 2 + factor[above, row] ** 2)
    cosine, sine = factor[above, above] / length, factor[above, row] / length
    for index in range(above, len(target)):
        left, right = factor[index, above], factor[index, row]
        factor[index, above], factor[index, row] = cosine * left + sine * right, cosine * right - sine * left
    factor[above, row] = 0.0


@kernel
def _reduce(factor: Floats, target: Floats, inverse: Floats) -> None:
    """Change to integer combinations whose conditional sigmas, the diagonal, are level and smallest first."""
    row, swaps = 1, 0
    while row < len(target) and swaps < _MOST_SWAPS:
        for other in range(row - 1, -1, -1):
            _subtract_row(factor, target, inverse, row, other)
        if factor[row, row] ** 2 + factor[row, row - 1] ** 2 < _LOVASZ * factor[row - 1, row - 1] ** 2:
            _swap_rows(factor, target, inverse, row)
            row, swaps = max(row - 1, 1), swaps + 1
        else:
            row += 1


@routine
def _replace_worst(distances: Floats, slots: Integers, distance: float) -> None:
    """Give the root of a max-heap a smaller distance, and let it sink."""
    slot, parent, child = slots[0], 0, 1
    while child < len(distances):
        if child + 1 < len(distances) and distances[child + 1] > distances[child]:
            child += 1
        if distances[child] <= distance:
            break
        distances[parent], slots[parent] = distances[child], slots[child]
        parent, child = child, 2 * child + 1
    distances[parent], slots[parent] = distance, slot


@kernel
def _enumerate(
    factor: Floats,
    target: Floats,
    margin: float,
    nodes: int,
    distances: Floats,
    slots: Integers,
    found: Floats,
    work: Floats,
) -> bool:
    """Visit each level's integers nearest first, under a bound that shrinks as the heap fills. True if finished."""
    point, mean, stride, whitened, above = work[0], work[1], work[2], work[3], work[4]
    level, entering, ceiling = 0, True, np.inf
    for _ in range(nodes):
        if entering:
            mean[level] = target[level]
            for earlier in range(level):
                mean[level] += factor[level, earlier] * whitened[earlier]
            point[level] = np.rint(mean[level])
            stride[level] = 1.0 if mean[level] > point[level] else -1.0
        else:
            point[level] += stride[level]
            stride[level] = -stride[level] - (1.0 if stride[level] > 0.0 else -1.0)
        whitened[level] = (point[level] - mean[level]) / factor[level, level]
        distance, entering = above[level] + whitened[level] ** 2, False
        if not distance < min(distances[0], ceiling):
            if level == 0:
                return True
            level -= 1
        elif level + 1 < len(target):
            level, entering = level + 1, True
            above[level] = distance
        else:
            for index in range(len(target)):
                found[slots[0], index] = point[index]
            _replace_worst(distances, slots, distance)
            ceiling = min(ceiling, distance + margin)
    return False


def nearest_integers(
    factor: Floats, target: Floats, count: int, bound: float = np.inf, margin: float = np.inf, nodes: int = 5_000_000
) -> Nearest:
    """The ``count`` nearest vectors whose squared distance is under ``bound`` and within ``margin`` of the least.

    ``factor`` is lower triangular, with Q = factor factorᵀ. The search gives up after ``nodes`` steps.
    """
    size, whole = len(target), np.rint(target)
    factor, fraction, inverse = np.array(factor, dtype=float, order="C"), target - whole, np.eye(size)
    _reduce(factor, fraction, inverse)
    distances, slots, found = np.full(count + 1, float(bound)), np.arange(count + 1), np.empty((count + 1, size))
    finished = _enumerate(factor, fraction, float(margin), int(nodes), distances, slots, found, np.zeros((5, size)))
    kept = np.flatnonzero(distances < min(bound, distances.min() + margin))
    best = kept[np.argsort(distances[kept])[:count]]
    return Nearest(found[slots[best]] @ inverse + whole, distances[best], finished, finished and len(kept) <= count)
