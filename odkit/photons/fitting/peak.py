"""The compiled search for the likelihood's highest peak, over phase, drift and pulsed share, and for its width.

A coarse grid gives the places to start from. Newton's method climbs from each. The likelihood round the highest is
integrated for its sigmas. ``surface.py`` defines the parameters, and ``max_drift`` bounds the drift to either side.
"""

from typing import NamedTuple

import numpy as np

from odkit.compiled import Floats, Integers, formula, kernel, routine
from odkit.photons.fitting.surface import (
    DRIFT,
    PHASE,
    SHARE,
    Expansion,
    Sample,
    along_phase,
    expand,
    log_likelihoods,
    search_grid,
)

_MOST_PEAKS = 8  # that are climbed. Each costs as much as the first, and only the two highest matter
_GRID_HEIGHT = 0.9  # of a peak's height, the grid surely sees this share; it can miss the top by a twentieth
_RIVAL_SIGMAS = 5.0  # a nearer maximum is the same peak, climbed from another start

_MOST_NEWTON_STEPS = 60
_MOST_BACKTRACKS = 12  # each cuts a step that went downhill to a third
_CONVERGED = 1e-4  # the squared length of a step, in sigmas, under which the climb ends
_LEAST_SHARE = 1e-9

# The grid on which the likelihood is integrated round its peak. A finer one costs time in every exposure.
_PHASE_STEPS = 5  # to either side
_PHASE_STEP_SIGMAS = 1.25
_DRIFT_NODES = 7
_DRIFT_SIGMAS = 4.5  # to either side
_CELLS_A_WIDTH = 8  # at least; counting photons in these moves a peak by a twentieth of its sigma
# Past either of these, it is quicker to take each photon at its own phase than to count them in cells.
_MOST_CELLS_A_STEP = 4
_MOST_CELLS_A_PHOTON = 4

# The sandwich counts by half at this log likelihood ratio. Less makes faint pulses' sigmas noisy; more trusts a
# template that is wrong.
_SANDWICH_LOG_RATIO = 200


class Shape(NamedTuple):
    """A pulse profile, tabulated for the search."""

    table: Floats  # the profile less one, and its two derivatives
    coarse: Floats  # the profile less one, for the grid
    width: float
    greatest_share: float  # above which a photon's density could be negative


class Peak(NamedTuple):
    """The fields of what ``best_peak`` returns."""

    phase: float
    drift: float
    share: float
    log_ratio: float  # of the likelihood, against no pulse
    rival_log_ratio: float  # of the next highest peak
    phase_sigma: float
    drift_sigma: float
    drift_score: float  # the score test's chi-square for more drift, which is large if its bound held the fit back


@routine
def _best_rows(grid: Floats, rows: Integers, scores: Floats) -> float:
    """Fill in the highest row of each column, and its value. Return the mean of the grid."""
    mean = 0.0
    for column in range(grid.shape[1]):
        best = 0
        for row in range(grid.shape[0]):
            mean += grid[row, column] / grid.size
            best = row if grid[row, column] > grid[best, column] else best
        rows[column] = best
        scores[column] = grid[best, column]
    return mean


@formula
def _argmax(values: Floats) -> int:
    """As numpy's, which takes numba far longer to compile."""
    best = 0
    for index in range(values.size):
        best = index if values[index] > values[best] else best
    return best


@kernel
def _starts(sample: Sample, shape: Shape, share: float, max_drift: float, rival_odds: float) -> Floats:
    """Find every peak of a coarse grid that might prove the highest, or rival it, as rows of (phase, drift, share)."""
    steps = int(np.rint(2 * max_drift / shape.width))
    drifts = np.empty(2 * steps + 1)
    for row in range(drifts.size):
        drifts[row] = (row - steps) * (max_drift / (steps + 0.5))
    grid = search_grid(sample, shape.coarse, share, drifts)

    columns = grid.shape[1]
    scores = np.empty(columns)
    best_rows = np.empty(columns, np.int64)
    mean = _best_rows(grid, best_rows, scores)
    top = scores[_argmax(scores)]
    least = mean + _GRID_HEIGHT * (top - mean) - rival_odds - 1
    peaks = np.empty(columns)
    for column in range(columns):
        is_peak = scores[column] >= max(scores[column - 1], scores[(column + 1) % columns], least)
        peaks[column] = scores[column] if is_peak else -np.inf

    starts = np.empty((_MOST_PEAKS, 3))
    for count in range(_MOST_PEAKS):
        column = _argmax(peaks)
        if count and peaks[column] == -np.inf:
            return starts[:count]
        starts[count, PHASE] = column / columns
        starts[count, DRIFT] = drifts[best_rows[column]]
        starts[count, SHARE] = share
        peaks[column] = -np.inf
    return starts


@routine
def _solve(matrix: Floats, gradient: Floats, free: Floats, work: Floats, step: Floats) -> bool:
    """Solve matrix × step = gradient in the ``free`` parameters, by Gauss-Jordan elimination in ``work`` (3, 4).

    The others get no step. False if the matrix is not positive definite.
    """
    for row in range(3):
        for column in range(3):
            identity = 1.0 if row == column else 0.0
            work[row, column] = matrix[row, column] if free[row] and free[column] else identity
        work[row, 3] = gradient[row] if free[row] else 0.0
    for pivot in range(3):
        if not work[pivot, pivot] > 0:
            return False
        for row in range(3):
            multiple = 0.0 if row == pivot else work[row, pivot] / work[pivot, pivot]
            for column in range(4):
                work[row, column] -= multiple * work[pivot, column]
    for row in range(3):
        step[row] = work[row, 3] / work[row, row]
    return True


@kernel
def _climb(sample: Sample, shape: Shape, point: Floats, max_drift: float) -> Expansion:
    """Move ``point`` to the nearest maximum within the bounds, and give the likelihood's expansion there.

    The steps are Newton's. Where the surface is not concave, the scores' scatter stands in for its curvature.
    """
    low = (-np.inf, -max_drift, _LEAST_SHARE)
    high = (np.inf, max_drift, shape.greatest_share)
    free = np.empty(3)
    work = np.empty((3, 4))
    step = np.empty(3)
    moved = np.empty(3)
    here = expand(sample, shape.table, point)
    for _ in range(_MOST_NEWTON_STEPS):
        height, gradient, curvature, scatter = here
        for axis in range(3):
            free[axis] = point[axis] < high[axis] if gradient[axis] > 0 else point[axis] > low[axis]
        if not (_solve(curvature, gradient, free, work, step) or _solve(scatter, gradient, free, work, step)):
            break
        if gradient[PHASE] * step[PHASE] + gradient[DRIFT] * step[DRIFT] + gradient[SHARE] * step[SHARE] < _CONVERGED:
            break

        # No step moves the pulse by more than its width.
        length = min(1.0, shape.width / (abs(step[PHASE]) + abs(step[DRIFT]) + 1e-300))
        for _ in range(_MOST_BACKTRACKS):
            for axis in range(3):
                moved[axis] = min(max(point[axis] + length * step[axis], low[axis]), high[axis])
            there = expand(sample, shape.table, moved)
            if there.height > height:
                here = there
                for axis in range(3):
                    point[axis] = moved[axis]
                break
            length /= 3
        if not here.height > height:
            break
    return here


@routine
def _second_moments(logs: Floats, phases: Floats, drifts: Floats, step: float, point: Floats) -> tuple[float, float]:
    """The mean squared distances of phase and drift from ``point``, over a grid of log likelihoods.

    Each row of the grid has one of ``drifts``, and runs by ``step`` to either side of one of ``phases``.
    """
    nodes, columns = logs.shape
    top = -np.inf
    for node in range(nodes):
        for column in range(columns):
            top = max(top, logs[node, column])
    mass, phase_square, drift_square = 0.0, 0.0, 0.0
    for node in range(nodes):
        for column in range(columns):
            weight = np.exp(logs[node, column] - top)
            phase_offset = phases[node] - point[PHASE] + (column - columns // 2) * step
            mass += weight
            phase_square += weight * phase_offset**2
            drift_square += weight * (drifts[node] - point[DRIFT]) ** 2
    return phase_square / mass, drift_square / mass


@kernel
def _variances(sample: Sample, shape: Shape, point: Floats, curvature: Floats, max_drift: float) -> tuple[float, float]:
    """The mean squared distances of phase and drift from the peak, weighted by the likelihood around it.

    With few photons the peak is not Gaussian, and its curvature alone would promise too much.
    """
    if not curvature[PHASE, PHASE] > 0:
        return np.inf, np.inf

    # The grid follows the ridge along which the best phase changes with the drift.
    ridge_slope = -curvature[PHASE, DRIFT] / curvature[PHASE, PHASE]
    ridge_curvature = curvature[DRIFT, DRIFT] + ridge_slope * curvature[PHASE, DRIFT]
    span = _DRIFT_SIGMAS / np.sqrt(max(ridge_curvature, 1e-12))
    low = max(-max_drift - point[DRIFT], -span)
    high = min(max_drift - point[DRIFT], span)
    nodes = _DRIFT_NODES if max_drift > 0 else 1
    phases = np.empty(nodes)
    drifts = np.empty(nodes)
    for node in range(nodes):
        drifts[node] = point[DRIFT] + low + (high - low) * (node + 0.5) / nodes
        phases[node] = point[PHASE] + ridge_slope * (drifts[node] - point[DRIFT])

    step = _PHASE_STEP_SIGMAS / np.sqrt(curvature[PHASE, PHASE])
    cells_a_step = np.ceil(step * _CELLS_A_WIDTH / shape.width)
    cells_a_cycle = cells_a_step / step
    if cells_a_step <= _MOST_CELLS_A_STEP and cells_a_cycle < _MOST_CELLS_A_PHOTON * sample.phases.size:
        cells = 2 * int(np.ceil(cells_a_cycle / 2))
        step = 1 / cells
        logs = along_phase(sample, shape.table, phases, drifts, point[SHARE], cells, int(cells_a_step) * _PHASE_STEPS)
    else:
        logs = log_likelihoods(sample, shape.table, phases, drifts, point[SHARE], step, _PHASE_STEPS)
    return _second_moments(logs, phases, drifts, step, point)


@formula
def _sandwich_factor(height: float, curvature: float, scatter: float) -> float:
    """The factor on a variance for a pulse that differs from its template (Huber's sandwich).

    The scores then scatter more than the curvature implies. Their ratio is itself noisy, so it counts only as far as
    the pulse is strong.
    """
    if not curvature > 0:
        return 1.0
    weight = max(height, 0.0) / (abs(height) + _SANDWICH_LOG_RATIO)
    return 1 + weight * (scatter / curvature - 1)


@kernel
def best_peak(photons: tuple, tables: tuple, share: float, max_drift: float, rival_odds: float) -> tuple[float, ...]:
    """Find the highest peak of the likelihood, starting from this pulsed ``share``. Give the fields of a ``Peak``.

    It takes a ``Sample`` and a ``Shape`` as plain tuples, whose types numba finds ten times sooner.
    """
    sample = Sample(*photons)
    shape = Shape(*tables)
    points = _starts(sample, shape, share, max_drift, rival_odds)
    heights = np.empty(len(points))
    best = 0
    top = _climb(sample, shape, points[best], max_drift)
    heights[best] = top.height
    for index in range(1, len(points)):
        other = _climb(sample, shape, points[index], max_drift)
        heights[index] = other.height
        if other.height > top.height:
            best, top = index, other
    point = points[best]

    phase_variance, drift_variance = _variances(sample, shape, point, top.curvature, max_drift)
    sandwich = _sandwich_factor(top.height, top.curvature[PHASE, PHASE], top.scatter[PHASE, PHASE])
    phase_sigma = np.sqrt(sandwich * phase_variance)
    drift_sigma = np.sqrt(sandwich * drift_variance)

    rival_height = -np.inf
    for index in range(len(points)):
        cycles_apart = abs((points[index, PHASE] - point[PHASE] + 0.5) % 1 - 0.5)
        if cycles_apart > _RIVAL_SIGMAS * phase_sigma:
            rival_height = max(rival_height, heights[index])
    drift_score = top.gradient[DRIFT] ** 2 / top.scatter[DRIFT, DRIFT]
    return point[PHASE], point[DRIFT], point[SHARE], top.height, rival_height, phase_sigma, drift_sigma, drift_score
