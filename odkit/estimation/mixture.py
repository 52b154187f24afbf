"""Gaussian mixtures, one for each trial: their weights and moments, and how their components are merged and thinned.

A component is a weight, a state and the lower triangular factor of a covariance. It is the last axis of an array,
unless that is said otherwise. A trial's components stand together: ``starts`` says where each trial's begin, and where
the last trial's end. No trial affects another, even by rounding.
"""

import math
from typing import NamedTuple

import numpy as np

from odkit.compiled import Floats, Integers, kernel, routine

_TINY = 1e-300  # stands for zero where that would be a divisor
_NEGLIGIBLE = 1e-7  # of the heaviest weight. Less keeps more components that come to nothing
_ROUNDING = 1e-20  # a state is fixed by those before it if they leave less than this share of its variance


def starts_of(trial: Integers) -> Integers:
    """The ``starts`` of components that belong to these trials."""
    changes = trial[1:] != trial[:-1]
    return np.flatnonzero(np.concatenate([[True], changes, [True]]))


class Grouping:
    """Sums over each trial's components. A *place* is a trial's position among those that have any."""

    def __init__(self, trial: Integers) -> None:
        self.starts = starts_of(trial)
        self.first = self.starts[:-1]  # each trial's first component
        self.trials = trial[self.first]
        self.place = np.repeat(np.arange(len(self.first)), np.diff(self.starts))  # of each component's trial

    def sum(self, values: Floats) -> Floats:
        return np.add.reduceat(values, self.first, axis=-1)

    def normalised(self, weight: Floats) -> Floats:
        """Weights that sum to one in each trial."""
        return weight / self.sum(weight)[self.place]

    def relative(self, weight: Floats) -> Floats:
        """Each weight over the largest of its trial."""
        return weight / np.maximum.reduceat(weight, self.first)[self.place]


@routine
def _goes_after(weight: Floats, one: int, other: int) -> bool:
    return bool(weight[one] < weight[other] or (weight[one] == weight[other] and one > other))


@kernel
def heaviest_first(starts: Integers, weight: Floats) -> Integers:
    """The order that sorts each trial's weights downwards, by Shell's method. Ties stay as they stood."""
    order = np.arange(len(weight))
    for trial in range(len(starts) - 1):
        first = starts[trial]
        last = starts[trial + 1]
        gap = 1
        while gap < (last - first) // 9:
            gap = 3 * gap + 1
        while gap:
            for end in range(first + gap, last):
                moved = order[end]
                place = end
                while place - gap >= first and _goes_after(weight, order[place - gap], moved):
                    order[place] = order[place - gap]
                    place -= gap
                order[place] = moved
            gap //= 3
    return order


def thinned(weights: Floats, most: int, least_share: float = _NEGLIGIBLE) -> tuple[Integers, Floats]:
    """Choose at most ``most`` of one trial's components, heaviest first, and give their new weights.

    Those under ``least_share`` of the heaviest are dropped. Of the rest the heavy are all kept, and the light are
    sampled evenly, so that no region loses its weight (Fearnhead and Clifford's resampling).
    """
    count = np.count_nonzero(weights > least_share * weights.max())
    order = np.argsort(-weights, kind="stable")[:count]
    if count <= most:
        return order, weights[order]
    # If the first k are kept whole, each of the other samples carries an even share of the weight that remains.
    remaining = np.cumsum(weights[order[::-1]])[::-1]
    even_shares = remaining[:most] / np.arange(most, 0, -1)
    heavy_count = int(np.argmax(weights[order[:most]] <= even_shares))
    share = even_shares[heavy_count]
    heavy = order[:heavy_count]
    light = np.sort(order[heavy_count:])
    pointers = share * (np.arange(most - heavy_count) + 0.5)
    sampled = light[np.searchsorted(np.cumsum(weights[light]), pointers)]
    return np.append(heavy, sampled), np.append(weights[heavy], np.full(len(sampled), share))


class Components(NamedTuple):
    weight: Floats
    state: Floats
    factor: Floats


class Tags(NamedTuple):
    """What components hold beside their Gaussians, which must agree too if they are to merge."""

    labels: Integers  # (any, components): these must be equal
    levels: Floats  # (any, components): within a factor of each other. Recovery's are added noise densities
    probabilities: Floats  # (components, any): these must be close, and a merge averages them

    @classmethod
    def none(cls, count: int) -> "Tags":
        return cls(np.zeros((0, count), dtype=np.int64), np.zeros((0, count)), np.zeros((count, 0)))


class Likeness(NamedTuple):
    """How alike two components must be to merge."""

    distance_squared: float  # between their means: Mahalanobis's, by the covariance of the earlier
    mutual: bool = False  # whether that must hold by the covariance of the later too
    size_change: float = math.inf  # the relative changes in the diagonals of their factors, summed
    level_ratio: float = math.inf
    probability_change: float = math.inf  # the differences in their probabilities, summed
    compared: int = 2**62  # a component is compared with only so many of its trial's first


@routine
def _is_near(parts: Components, one: int, other: int, likeness: Likeness, whitened: Floats) -> bool:
    """Whether the Gaussian ``other`` is like ``one``, by the covariance L Lᵀ of ``one``.

    Forward substitution solves L z = x_other − x_one into ``whitened``, and stops as soon as |z|² is too large.
    """
    state = parts.state
    factor = parts.factor
    distance_squared = 0.0
    size_change = 0.0
    for row in range(len(state)):
        rest = state[row, other] - state[row, one]
        explained_variance = 0.0
        for column in range(row):
            rest -= factor[row, column, one] * whitened[column]
            explained_variance += factor[row, column, one] ** 2
        pivot = factor[row, row, one]
        whitened[row] = rest / pivot if pivot * pivot > _ROUNDING * explained_variance else 0.0
        distance_squared += whitened[row] ** 2
        other_size = abs(factor[row, row, other])
        size_change += abs(abs(pivot) - other_size) / (min(abs(pivot), other_size) + _TINY)
        if not (distance_squared < likeness.distance_squared and size_change <= likeness.size_change):
            return False
    return True


@routine
def _is_same_kind(tags: Tags, one: int, other: int, level_ratio: float) -> bool:
    """Whether two components have equal labels, and levels within a factor of each other."""
    for row in range(len(tags.labels)):
        if tags.labels[row, one] != tags.labels[row, other]:
            return False
    for row in range(len(tags.levels)):
        low = min(tags.levels[row, one], tags.levels[row, other])
        high = max(tags.levels[row, one], tags.levels[row, other])
        if high > level_ratio * low:
            return False
    return True


@routine
def _probability_change(probabilities: Floats, one: int, other: int) -> float:
    total = 0.0
    for column in range(probabilities.shape[1]):
        total += abs(probabilities[one, column] - probabilities[other, column])
    return total


@routine
def _absorb(weight: Floats, probabilities: Floats, one: int, other: int) -> None:
    """Give ``one`` the weight of ``other``, and the weighted mean of their probabilities."""
    weight[one] += weight[other]
    share = weight[other] / weight[one]
    weight[other] = 0.0
    for column in range(probabilities.shape[1]):
        probabilities[one, column] += share * (probabilities[other, column] - probabilities[one, column])


@kernel
def merge(starts: Integers, parts: Components, tags: Tags, likeness: Likeness) -> None:
    """Give each component's weight to the first earlier one that is like it, and leave it with none.

    The earlier keeps its Gaussian, so the heaviest should come first. Only the rows of ``parts.state`` are compared,
    which may be fewer than those of the factors.
    """
    whitened = np.empty(len(parts.state))
    for trial in range(len(starts) - 1):
        first = starts[trial]
        for other in range(first + 1, starts[trial + 1]):
            for one in range(first, min(other, first + likeness.compared)):
                if not (parts.weight[one] > 0 and _is_same_kind(tags, one, other, likeness.level_ratio)):
                    continue
                if not _is_near(parts, one, other, likeness, whitened):
                    continue
                if likeness.mutual and not _is_near(parts, other, one, likeness, whitened):
                    continue
                if _probability_change(tags.probabilities, one, other) < likeness.probability_change:
                    _absorb(parts.weight, tags.probabilities, one, other)
                    break


@routine
def _add_columns(factor: Floats, columns: Floats, rows: Integers) -> None:
    """Make a triangular factor L into that of L Lᵀ + C Cᵀ, by one Householder reflection a row. This uses up C.

    Row ``row`` of C, the ``columns``, has ``rows[row] + 2`` entries.
    """
    for row in range(len(rows)):
        width = rows[row] + 2
        own = columns[row]
        square = 0.0
        for column in range(width):
            square += own[column] * own[column]
        if not square > _TINY:
            continue
        length = math.sqrt(factor[row, row] ** 2 + square)
        head = factor[row, row] + length  # the reflection's vector is (head, own)
        scale = 1 / (length * head)
        factor[row, row] = length
        for below in range(row + 1, len(rows)):
            line = columns[below]
            overlap = head * factor[below, row]
            for column in range(width):
                overlap += own[column] * line[column]
            overlap *= scale
            factor[below, row] = overlap * head - factor[below, row]
            for column in range(width):
                line[column] -= overlap * own[column]


@kernel
def matched_factor(starts: Integers, weight: Floats, offsets: Floats, factor: Floats, rows: Integers) -> Floats:
    """Match moments: the factors (trials, rows, rows) of Σ wᵢ (Pᵢ + dᵢ dᵢᵀ), for some ascending ``rows`` of the state.

    The ``offsets`` d (rows, components) are of each component from its trial's estimate. If that is the weighted mean,
    this is the mixture's covariance. Otherwise it is the mean square error of the estimate.
    """
    matched = np.zeros((len(starts) - 1, len(rows), len(rows)))
    columns = np.empty((len(rows), len(factor) + 1))  # √w (d, L)
    for trial in range(len(matched)):
        for index in range(starts[trial], starts[trial + 1]):
            root = math.sqrt(weight[index])
            if root > 0:
                for row in range(len(rows)):
                    columns[row, 0] = root * offsets[row, index]
                    for source in range(rows[row] + 1):
                        columns[row, source + 1] = root * factor[rows[row], source, index]
                _add_columns(matched[trial], columns, rows)
    return matched


@kernel
def weighted_sums(starts: Integers, weight: Floats, values: Floats) -> Floats:
    """Each trial's weighted sum of ``values`` (components, any). A component of no weight may hold NaN."""
    sums = np.zeros((len(starts) - 1, values.shape[1]))
    for trial in range(len(sums)):
        for index in range(starts[trial], starts[trial + 1]):
            if weight[index] > 0:
                for column in range(values.shape[1]):
                    sums[trial, column] += weight[index] * values[index, column]
    return sums


@kernel
def take_factors(factor: Floats, index: Integers, out: Floats) -> None:
    """Write ``factor[:, :, index]`` into ``out``, without reading the zeros above the diagonal."""
    for row in range(factor.shape[0]):
        for column in range(factor.shape[1]):
            source = factor[row, column]
            target = out[row, column]
            for place in range(len(index)):
                target[place] = source[np.uint64(index[place])] if column <= row else 0.0
