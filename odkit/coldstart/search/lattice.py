"""Integer least squares: the integer vectors z nearest a target t in the metric (z − t)ᵀ Q⁻¹ (z − t).

Q is given by a triangular square root, because its eigenvalues span twenty orders of magnitude. The lattice is
reduced by the method of Lenstra, Lenstra and Lovász, then searched in Schnorr and Euchner's order.
"""

from typing import NamedTuple

import numpy as np

from odkit.compiled import Floats, Integers, kernel, routine

_LOVASZ = 0.99  # LLL's δ. Nearer one takes more swaps, and leaves a shorter search
_MOST_SWAPS = 1_000_000  # ends a reduction that rounding keeps from finishing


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
    """Take from a row the whole multiple of an earlier one that leaves it shortest: LLL's size reduction."""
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
    cosine = factor[above, above] / length
    sine = factor[above, row] / length
    for index in range(above, len(target)):
        left = factor[index, above]
        right = factor[index, row]
        factor[index, above] = cosine * left + sine * right
        factor[index, row] = cosine * right - sine * left
    factor[above, row] = 0.0


@kernel
def _reduce(factor: Floats, target: Floats, inverse: Floats) -> None:
    """Change to integer combinations whose conditional sigmas, the diagonal, are level and smallest first.

    All three change in place. A row vector of the new integers times ``inverse`` gives the old ones.
    """
    row = 1
    swaps = 0
    while row < len(target) and swaps < _MOST_SWAPS:
        for other in range(row - 1, -1, -1):
            _subtract_row(factor, target, inverse, row, other)
        variance_if_swapped = factor[row, row] ** 2 + factor[row, row - 1] ** 2
        if variance_if_swapped < _LOVASZ * factor[row - 1, row - 1] ** 2:
            _swap_rows(factor, target, inverse, row)
            swaps += 1
            row = max(row - 1, 1)
        else:
            row += 1


@routine
def _replace_worst(distances: Floats, slots: Integers, distance: float) -> None:
    """Give the root of a max-heap a smaller distance, and let it sink. ``slots`` say where each one's vector is."""
    slot = slots[0]
    parent = 0
    child = 1
    while child < len(distances):
        if child + 1 < len(distances) and distances[child + 1] > distances[child]:
            child += 1
        if distances[child] <= distance:
            break
        distances[parent] = distances[child]
        slots[parent] = slots[child]
        parent = child
        child = 2 * child + 1
    distances[parent] = distance
    slots[parent] = slot


@kernel
def _enumerate(
    factor: Floats, target: Floats, margin: float, nodes: int, distances: Floats, slots: Integers, found: Floats
) -> bool:
    """Visit each level's integers nearest first, under a bound that shrinks as the heap fills. True if finished."""
    size = len(target)
    integers = np.zeros(size)  # those chosen so far
    means = np.zeros(size)  # each level's best real value, given the integers before it
    strides = np.zeros(size)  # from its integer to the one that is next nearest to its mean
    whitened = np.zeros(size)  # its integer less its mean, in sigmas
    distances_before = np.zeros(size)  # the sum of the squares of those, over the levels before it
    level = 0
    entering = True
    ceiling = np.inf
    for _ in range(nodes):
        if entering:
            means[level] = target[level]
            for earlier in range(level):
                means[level] += factor[level, earlier] * whitened[earlier]
            integers[level] = np.rint(means[level])
            strides[level] = 1.0 if means[level] > integers[level] else -1.0
        else:  # zigzag outwards
            integers[level] += strides[level]
            strides[level] = -strides[level] - (1.0 if strides[level] > 0.0 else -1.0)
        whitened[level] = (integers[level] - means[level]) / factor[level, level]
        distance = distances_before[level] + whitened[level] ** 2
        entering = False
        if not distance < min(distances[0], ceiling):  # the rest of this level is farther still
            if level == 0:
                return True
            level -= 1
        elif level + 1 < size:
            level += 1
            entering = True
            distances_before[level] = distance
        else:
            for index in range(size):
                found[slots[0], index] = integers[index]
            _replace_worst(distances, slots, distance)
            ceiling = min(ceiling, distance + margin)
    return False


def nearest_integers(
    factor: Floats, target: Floats, count: int, bound: float = np.inf, margin: float = np.inf, nodes: int = 5_000_000
) -> Nearest:
    """The ``count`` nearest vectors whose squared distance is under ``bound`` and within ``margin`` of the least.

    ``factor`` is lower triangular, with Q = factor factorᵀ. The search gives up after ``nodes`` steps.
    """
    whole = np.rint(target)
    fraction = target - whole
    factor = np.array(factor, dtype=float, order="C")
    inverse = np.eye(len(target))
    _reduce(factor, fraction, inverse)

    heap_size = count + 1  # the one too many tells whether the list is complete
    distances = np.full(heap_size, float(bound))
    slots = np.arange(heap_size)
    found = np.empty((heap_size, len(target)))
    finished = _enumerate(factor, fraction, float(margin), int(nodes), distances, slots, found)
    kept = np.flatnonzero(distances < min(bound, distances.min() + margin))
    best = kept[np.argsort(distances[kept])[:count]]
    integers = found[slots[best]] @ inverse + whole
    return Nearest(integers, distances[best], finished, complete=finished and len(kept) <= count)
