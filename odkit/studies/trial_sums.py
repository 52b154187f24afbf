"""The compiled sums over a batch of trials, which Monte Carlo takes at each recorded measurement."""

import math
from typing import NamedTuple

import numpy as np

from odkit.compiled import Floats, Integers, bare_kernel, kernel, routine
from odkit.compiled.lanes import WIDTH, broadcast, if_less, lane_sum, load, log, store
from odkit.compiled.vectors import load_vector, norm
from odkit.estimation.ekf import Status
from odkit.estimation.scoring import Score

# Position errors are binned by their logarithm, from 1 cm to 1e11 m; the last bin takes all beyond, and NaN.
LOWEST_DECADE = -2
BINS_A_DECADE = 25
BINS = 326

# Checkpoints store these sums as plain arrays, so the places along their second axes are fixed.
COUNT, NEES, FREEDOM = range(3)
ERROR, SQUARED_ERROR, VARIANCE = range(3)
RTN_SQUARED_ERROR, RTN_VARIANCE = range(2)


class TrialSums(NamedTuple):
    """Sums over the trials whose state is finite. The first axis is the recorded measurement."""

    scalars: Floats  # (rows, 3): the COUNT of those trials, their NEES, and its degrees of FREEDOM
    states: Floats  # (rows, 3, states): the ERROR, the SQUARED_ERROR and the filter's VARIANCE
    rtn: Floats  # (rows, 2, 3): the RTN_SQUARED_ERROR and the RTN_VARIANCE of position
    rtn_velocity: Floats  # likewise
    histogram: Floats  # (rows, BINS): of the position error, over all trials


def empty_sums(rows: int, states: int) -> TrialSums:
    return TrialSums(
        scalars=np.zeros((rows, 3)),
        states=np.zeros((rows, 3, states)),
        rtn=np.zeros((rows, 2, 3)),
        rtn_velocity=np.zeros((rows, 2, 3)),
        histogram=np.zeros((rows, BINS)),
    )


@routine
def _moments(values: Floats, row: int, finite: Floats) -> tuple[float, float]:
    """The sum of a row and of its squares, over the trials that are marked ``finite``."""
    total = broadcast(0.0)
    squares = broadcast(0.0)
    for first in range(0, values.shape[1], WIDTH):
        value = if_less(0.0, load(finite, 0, first), load(values, row, first), 0.0)
        total = total + value
        squares = squares + value * value
    return lane_sum(total), lane_sum(squares)


@kernel
def add_batch(sums: TrialSums, index: int, score: Score, error: Floats, position_row: int) -> Floats:
    """Fill one row of the sums from a batch's errors (states, trials), and return each trial's position error."""
    trials = error.shape[1]
    distance = np.empty((1, trials))
    place = np.empty((1, trials))  # in the histogram, as a real number
    for first in range(0, trials, WIDTH):
        length = norm(load_vector(error, position_row, first))
        store(distance, 0, first, length)
        store(place, 0, first, (log(length + 1e-30) * (1 / math.log(10)) - LOWEST_DECADE) * BINS_A_DECADE)

    finite = np.zeros((1, trials + WIDTH))
    count = 0.0
    nees = 0.0
    freedom = 0.0
    for trial in range(trials):
        column = BINS - 1
        if np.isfinite(distance[0, trial] + score.nees[trial]):
            finite[0, trial] = 1.0
            count += 1
            nees += score.nees[trial]
            freedom += score.freedom[trial]
            column = int(min(max(place[0, trial], 0.0), BINS - 1))
        sums.histogram[index, column] += 1
    sums.scalars[index, COUNT] = count
    sums.scalars[index, NEES] = nees
    sums.scalars[index, FREEDOM] = freedom

    for row in range(sums.states.shape[2]):
        errors, squared_errors = _moments(error, row, finite)
        variances, _ = _moments(score.variance, row, finite)
        sums.states[index, ERROR, row] = errors
        sums.states[index, SQUARED_ERROR, row] = squared_errors
        sums.states[index, VARIANCE, row] = variances
    for axis in range(6):
        rtn = sums.rtn if axis < 3 else sums.rtn_velocity
        _, squared_errors = _moments(score.rtn_error, axis, finite)
        variances, _ = _moments(score.rtn_variance, axis, finite)
        rtn[index, RTN_SQUARED_ERROR, axis % 3] = squared_errors
        rtn[index, RTN_VARIANCE, axis % 3] = variances
    return distance[0]


@bare_kernel
def nis_sums(residual: Floats, sigma: Floats, status: Integers) -> tuple[float, float]:
    """Of the residuals that the gate tested, in sigmas: how many are finite, and the sum of their squares."""
    count = 0.0
    total = 0.0
    for trial in range(len(status)):
        square = (residual[trial] / sigma[trial]) ** 2
        was_tested = status[trial] <= Status.REJECTED.value
        if was_tested and not np.isnan(square):
            total += square
            if square < np.inf:
                count += 1
    return count, total


@kernel
def position_variance_sums(factor: Floats, position_row: int) -> tuple[float, float]:
    """Of the position's variance in each trial's triangular factor: how many are finite, and their sum."""
    count = 0.0
    total = 0.0
    for trial in range(factor.shape[2]):
        variance = 0.0
        for row in range(position_row, position_row + 3):
            for column in range(row + 1):
                variance += factor[row, column, trial] ** 2
        if np.isfinite(variance):
            count += 1
            total += variance
    return count, total
