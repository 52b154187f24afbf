"""Keeps a bank of filters small, and sums it up. A trial's filters stand together, and no trial affects another."""

import math

import numpy as np

from odkit.compiled import Flags, Floats, Integers, kernel, routine

PLAIN, NOISIER, SEARCHING, BURNT, JUMPED = range(_CLASSES := 5)  # filters compete for room only within their class
# Searches. One just before an alarm keeps burns that have yet to show, and an early one can take back each measurement.
USUAL, CLOSE, EARLY, WIDE = range(4)
_QUOTAS = np.array([[4, 5, 5, 7, 3], [4, 5, 5, 18, 5], [8, 5, 5, 18, 5], [8, 6, 48, 48, 16]])
# Of the weight, beside the trial's best.
_FLOORS = np.array([[1e-5, 1e-5, 1e-6, 2e-7, 2e-7]] * 3 + [[1e-5, 1e-6, 1e-9, 1e-9, 1e-9]])
_MOST_PLAIN, _MOST_IN_DOUBT, _MOST_FILTERS = 64, 192, 4096
_COMPARED = 24
_SAME_SQUARE, _SAME_SIZE, _SAME_BELIEFS, _SAME_DENSITY = 2.0, 1.0, 0.6, 1.65


@kernel
def likeliest_first(starts: Integers, weight: Floats) -> Integers:
    """The order that sorts each trial's weights downwards, by Shell's method. Ties stay as they stood."""
    order = np.arange(len(weight))
    for trial in range(len(starts) - 1):
        first, last, gap = starts[trial], starts[trial + 1], 1
        while gap < (last - first) // 9:
            gap = 3 * gap + 1
        while gap:
            for end in range(first + gap, last):
                moved, place = order[end], end
                while place - gap >= first and (-weight[order[place - gap]], order[place - gap]) > (
                    -weight[moved],
                    moved,
                ):
                    order[place] = order[place - gap]
                    place -= gap
                order[place] = moved
            gap //= 3
    return order


@kernel
def gather_triangles(factor: Floats, index: Integers, out: Floats) -> None:
    for row in range(factor.shape[0]):
        for column in range(factor.shape[1]):
            source, target = factor[row, column], out[row, column]
            for place in range(len(index)):
                target[place] = source[np.uint64(index[place])] if column <= row else 0.0


@kernel
def select(starts: Integers, weight: Floats, classes: Integers, calm: Flags, search: Integers) -> tuple[Flags, Floats]:
    """Which to keep, with each trial's likeliest first, and the weight that each trial has no room for.

    A class may pass its quota while much of its weight remains. The best ``calm`` filter stays, whatever its weight.
    """
    kept, overflow = np.zeros(len(weight), np.bool_), np.zeros(len(starts) - 1)
    whole, left, counts = np.zeros(_CLASSES), np.zeros(_CLASSES), np.zeros(_CLASSES, np.int64)
    for trial in range(len(overflow)):
        first, last, total, has_calm = starts[trial], starts[trial + 1], 0.0, False
        for group in range(_CLASSES):
            whole[group], left[group], counts[group] = 0.0, 0.0, 0
        for index in range(first, last):
            whole[classes[index]] += weight[index]
            left[classes[index]] += weight[index]
            total += weight[index]
        for index in range(first, last):
            group = classes[index]
            if group >= SEARCHING:
                needed = left[group] > min(1e-3 * total, max(0.02 * whole[group], 1e-4 * total))
                fits = counts[group] < (
                    _MOST_FILTERS if whole[PLAIN] + whole[NOISIER] < 0.1 * total else _MOST_IN_DOUBT
                )
                overflow[trial] += weight[index] * (needed and not fits)
            else:
                needed, fits = left[group] > 0.05 * total, counts[group] < _MOST_PLAIN
            wanted = (
                counts[group] < _QUOTAS[search[trial], group]
                and weight[index] > _FLOORS[search[trial], group] * weight[first]
            )
            kept[index] = wanted or (needed and fits) or (calm[index] and not has_calm) or index == first
            counts[group], has_calm = counts[group] + kept[index], has_calm or calm[index]
            left[group] -= weight[index]
    return kept, overflow


@routine
def _alike(state: Floats, factor: Floats, beliefs: Floats, one: int, other: int, whitened: Floats) -> bool:
    square = size = apart = 0.0
    for row in range(len(state)):
        pivot, rest = factor[row, row, one], state[row, other] - state[row, one]
        for column in range(row):
            rest -= factor[row, column, one] * whitened[column]
        whitened[row] = rest / pivot if pivot != 0 else 0.0
        square += whitened[row] ** 2
        sizes = abs(pivot), abs(factor[row, row, other])
        size += abs(sizes[0] - sizes[1]) / (min(sizes) + 1e-300)
        if not (square < _SAME_SQUARE and size < _SAME_SIZE):
            return False
    for row in range(beliefs.shape[1]):
        for model in range(beliefs.shape[2]):
            apart += abs(beliefs[one, row, model] - beliefs[other, row, model])
    return apart < _SAME_BELIEFS


@kernel
def merge(
    starts: Integers,
    kind: Integers,
    suspect: Integers,
    extra: Floats,
    state: Floats,
    factor: Floats,
    beliefs: Floats,
    weight: Floats,
) -> None:
    """A filter that has the hypothesis of a likelier one, and can hardly be told from it, gives it its weight."""
    whitened = np.empty(len(state))
    for trial in range(len(starts) - 1):
        for other in range(starts[trial] + 1, starts[trial + 1]):
            for one in range(starts[trial], min(other, starts[trial] + _COMPARED)):
                same = weight[one] > 0 and kind[one] == kind[other] and suspect[one] == suspect[other]
                for row in range(len(extra) * same):
                    low, high = min(extra[row, one], extra[row, other]), max(extra[row, one], extra[row, other])
                    same = same and high <= _SAME_DENSITY * low
                if same and _alike(state, factor, beliefs, one, other, whitened):
                    weight[one] += weight[other]
                    share, weight[other] = weight[other] / weight[one], 0.0
                    for row in range(beliefs.shape[1]):
                        for model in range(beliefs.shape[2]):
                            beliefs[one, row, model] += share * (beliefs[other, row, model] - beliefs[one, row, model])
                    break


@routine
def _add_columns(factor: Floats, columns: Floats, rows: Integers) -> None:
    """Householder's reflections, which make a triangular factor hold more columns, and use them up.

    Row ``row`` of ``columns`` has entries as far as one past ``rows[row]``.
    """
    for row in range(len(rows)):
        width, own, square = rows[row] + 2, columns[row], 0.0
        for column in range(width):
            square += own[column] * own[column]
        if square > 1e-300:
            length = math.sqrt(factor[row, row] ** 2 + square)
            head = factor[row, row] + length
            scale, factor[row, row] = 1 / (length * head), length
            for below in range(row + 1, len(rows)):
                line, overlap = columns[below], head * factor[below, row]
                for column in range(width):
                    overlap += own[column] * line[column]
                overlap *= scale
                factor[below, row] = overlap * head - factor[below, row]
                for column in range(width):
                    line[column] -= overlap * own[column]


@kernel
def spread_about(starts: Integers, weight: Floats, offsets: Floats, factor: Floats, rows: Integers) -> Floats:
    """The factors (trials, rows, rows) of the error of an estimate from which the weighted filters have ``offsets``."""
    out, columns = np.zeros((len(starts) - 1, len(rows), len(rows))), np.empty((len(rows), len(factor) + 1))
    for trial in range(len(out)):
        for index in range(starts[trial], starts[trial + 1]):
            root = math.sqrt(weight[index])
            if root > 0:
                for row in range(len(rows)):
                    columns[row, 0] = root * offsets[row, index]
                    for source in range(rows[row] + 1):
                        columns[row, source + 1] = root * factor[rows[row], source, index]
                _add_columns(out[trial], columns, rows)
    return out


@kernel
def weighted_sums(starts: Integers, weight: Floats, values: Floats) -> Floats:
    """Of the rows of ``values``, for each trial."""
    out = np.zeros((len(starts) - 1, values.shape[1]))
    for trial in range(len(out)):
        for index in range(starts[trial], starts[trial + 1]):
            for column in range(values.shape[1] if weight[index] > 0 else 0):
                out[trial, column] += weight[index] * values[index, column]
    return out
