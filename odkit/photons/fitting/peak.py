"""The compiled search for the likelihood's highest peak, over phase, drift and pulsed share, and for its width."""

from typing import NamedTuple

import numpy as np

from odkit.compiled import Floats, kernel, routine
from odkit.photons.fitting.surface import Sample, along_phase, expand, log_likelihoods, search_grid

_MOST_PEAKS = 8
_PHASE_STEPS, _PHASE_STEP_SIGMAS, _DRIFT_NODES = 5, 1.25, 7
_CELLS_A_WIDTH = 8  # at least; counting photons in these moves a peak by a twentieth of its sigma


class Shape(NamedTuple):
    table: Floats  # the profile less one, and its two derivatives
    coarse: Floats
    width: float
    greatest_share: float


@kernel
def _starts(sample: Sample, shape: Shape, share: float, reach: float, rival_odds: float) -> Floats:
    """Every peak of a coarse grid that might prove the highest, or rival it, as rows of (phase, drift, share)."""
    steps = int(np.rint(2 * reach / shape.width))
    drifts = np.empty(2 * steps + 1)
    for row in range(drifts.size):
        drifts[row] = (row - steps) * (reach / (steps + 0.5))
    grid = search_grid(sample, shape.coarse, share, drifts)
    columns, mean, top = grid.shape[1], 0.0, -np.inf
    scores, rows, starts = np.empty(columns), np.empty(columns, np.int64), np.empty((_MOST_PEAKS, 3))
    for column in range(columns):
        rows[column] = 0
        for row in range(drifts.size):
            mean += grid[row, column] / grid.size
            rows[column] = row if grid[row, column] > grid[rows[column], column] else rows[column]
        scores[column] = grid[rows[column], column]
        top = max(top, scores[column])
    # The grid can miss the top of a peak by a twentieth of its height.
    least, peaks = mean + 0.9 * (top - mean) - rival_odds - 1, np.empty(columns)
    for column in range(columns):
        is_peak = scores[column] >= max(scores[column - 1], scores[(column + 1) % columns], least)
        peaks[column] = scores[column] if is_peak else -np.inf
    for count in range(_MOST_PEAKS):
        best = 0
        for column in range(columns):
            best = column if peaks[column] > peaks[best] else best
        if count and peaks[best] == -np.inf:
            return starts[:count]
        starts[count, 0], starts[count, 1], starts[count, 2] = best / columns, drifts[rows[best]], share
        peaks[best] = -np.inf
    return starts


@routine
def _solve(matrix: Floats, gradient: Floats, free: Floats, rows: Floats) -> bool:
    """Leaves the step in the free parameters in the last column of ``rows``, if their matrix is positive definite."""
    for row in range(3):
        for column in range(3):
            rows[row, column] = matrix[row, column] if free[row] and free[column] else 1.0 * (row == column)
        rows[row, 3] = gradient[row] * free[row]
    for pivot in range(3):
        if not rows[pivot, pivot] > 0:
            return False
        for row in range(3):
            factor = rows[row, pivot] / rows[pivot, pivot] * (row != pivot)
            for column in range(4):
                rows[row, column] -= factor * rows[pivot, column]
    for row in range(3):
        rows[row, 3] /= rows[row, row]
    return True


@kernel
def _climb(sample: Sample, shape: Shape, point: Floats, reach: float) -> tuple[float, Floats, Floats, Floats]:
    """Moves ``point`` by Newton's method within bounds, or by the scores' scatter where the surface is not concave."""
    low, high = (-np.inf, -reach, 1e-9), (np.inf, reach, shape.greatest_share)
    peak, free, rows, moved = expand(sample, shape.table, point), np.empty(3), np.empty((3, 4)), np.empty(3)
    for _ in range(60):
        height, gradient, curvature, scatter = peak
        for axis in range(3):
            free[axis] = point[axis] < high[axis] if gradient[axis] > 0 else point[axis] > low[axis]
        if not (_solve(curvature, gradient, free, rows) or _solve(scatter, gradient, free, rows)):
            break
        if gradient[0] * rows[0, 3] + gradient[1] * rows[1, 3] + gradient[2] * rows[2, 3] < 1e-4:
            break
        length = min(1.0, shape.width / (abs(rows[0, 3]) + abs(rows[1, 3]) + 1e-300))
        for _ in range(12):
            for axis in range(3):
                moved[axis] = min(max(point[axis] + length * rows[axis, 3], low[axis]), high[axis])
            trial = expand(sample, shape.table, moved)
            if trial[0] > height:
                peak, point[0], point[1], point[2] = trial, moved[0], moved[1], moved[2]
                break
            length /= 3
        if not peak[0] > height:
            break
    return peak


@kernel
def _spread(sample: Sample, shape: Shape, point: Floats, curvature: Floats, reach: float) -> tuple[float, float]:
    """The mean squared distance of phase and drift from the peak, weighted by the likelihood around it.

    With few photons the peak is not Gaussian, and its curvature alone would promise too much.
    """
    if not curvature[0, 0] > 0:
        return np.inf, np.inf
    tilt, step = curvature[0, 1] / curvature[0, 0], _PHASE_STEP_SIGMAS / np.sqrt(curvature[0, 0])
    span = 4.5 / np.sqrt(max(curvature[1, 1] - tilt * curvature[0, 1], 1e-12))
    low, high, nodes = max(-reach - point[1], -span), min(reach - point[1], span), _DRIFT_NODES if reach > 0 else 1
    phases, drifts = np.empty(nodes), np.empty(nodes)
    for node in range(nodes):
        drifts[node] = point[1] + low + (high - low) * (node + 0.5) / nodes
        phases[node] = point[0] - tilt * (drifts[node] - point[1])
    stride = np.ceil(step * _CELLS_A_WIDTH / shape.width)
    if stride <= 4 and stride / step < 4 * sample.phases.size:
        cells = 2 * int(np.ceil(stride / step / 2))
        logs, step = (
            along_phase(sample, shape.table, phases, drifts, point[2], cells, int(stride) * _PHASE_STEPS),
            1 / cells,
        )
    else:
        logs = log_likelihoods(sample, shape.table, phases, drifts, point[2], step, _PHASE_STEPS)
    top, mass, phase_square, drift_square = -np.inf, 0.0, 0.0, 0.0
    for value in logs.flat:
        top = max(top, value)
    for node in range(nodes):
        for column in range(logs.shape[1]):
            weight = np.exp(logs[node, column] - top)
            mass += weight
            phase_square += weight * (phases[node] - point[0] + (column - logs.shape[1] // 2) * step) ** 2
            drift_square += weight * (drifts[node] - point[1]) ** 2
    return phase_square / mass, drift_square / mass


@kernel
def best_peak(photons: tuple, tables: tuple, share: float, reach: float, rival_odds: float) -> tuple[float, ...]:
    """Phase, drift and share; the log ratio, and its rival's; two sigmas; and the squared pull left on the drift.

    It takes a ``Sample`` and a ``Shape`` as plain tuples, whose types numba finds ten times sooner.
    """
    sample, shape = Sample(*photons), Shape(*tables)
    points = _starts(sample, shape, share, reach, rival_odds)
    heights, best, peak = np.empty(len(points)), 0, _climb(sample, shape, points[0], reach)
    heights[0] = peak[0]
    for index in range(1, len(points)):
        other = _climb(sample, shape, points[index], reach)
        heights[index] = other[0]
        if other[0] > peak[0]:
            best, peak = index, other
    (height, gradient, curvature, scatter), point = peak, points[best]
    phase_square, drift_square = _spread(sample, shape, point, curvature, reach)
    # If the pulse differs from the template, the scores scatter more than the curvature implies (Huber's
    # sandwich). That ratio is itself noisy, so it counts only as far as the pulse is strong.
    trust = max(height, 0.0) / (abs(height) + 200)
    scale = 1 + trust * (scatter[0, 0] / curvature[0, 0] - 1) if curvature[0, 0] > 0 else 1.0
    phase_sigma, rival = np.sqrt(scale * phase_square), -np.inf
    for index in range(len(points)):
        if abs((points[index, 0] - point[0] + 0.5) % 1 - 0.5) > 5 * phase_sigma:
            rival = max(rival, heights[index])
    pull = gradient[1] ** 2 / scatter[1, 1]
    return point[0], point[1], point[2], height, rival, phase_sigma, np.sqrt(scale * drift_square), pull
