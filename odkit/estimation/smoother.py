"""The Rauch-Tung-Striebel smoother, in square-root form, about one forward run's own linearisation."""

from typing import NamedTuple

import numpy as np

from odkit.compiled import Floats
from odkit.estimation.linear import LinearFilter
from odkit.estimation.linearisation import Linearisation, LinearStep, LinearSum, LinearUpdate, Mark, Restart, Shift
from odkit.estimation.triangles import triangular
from odkit.progress import tracked

# Of the predicted factor with its rows scaled to one. A direction below this is certain, and rounding is all it holds.
_LEAST_SINGULAR_VALUE = 1e-13


class _Estimate(NamedTuple):
    """A deviation (states,) from the recorded run, and the factor of its covariance."""

    deviation: Floats
    factor: Floats


class _TimeUpdate(NamedTuple):
    """A step x → F x + G w, and the filtered estimate before it."""

    filtered: _Estimate
    matrix: Floats
    noise: Floats


class _Forward:
    """Replays a record with the optimal filter, and lists what the backward pass will meet.

    The smoother's equations need that filter, so considered states are estimated here too. Without any, the deviation
    from the recorded run is zero. An ``_Estimate`` in the list is the last before a restart.
    """

    def __init__(self, factor: Floats) -> None:
        self._filter = LinearFilter(factor)
        self.entries: list[_TimeUpdate | Shift | Mark | _Estimate] = []

    def estimate(self) -> _Estimate:
        return _Estimate(self._filter.deviation[:, 0], self._filter.factor[:, :, 0])

    def predict(self, step: LinearStep) -> None:
        self.entries.append(_TimeUpdate(self.estimate(), *step.transition.dense()))
        self._filter.predict(step.transition)

    def accumulate(self, step: LinearSum) -> None:
        size = len(step.partials)
        matrix = np.eye(size)
        matrix[step.row] += step.partials[:, 0]
        self.entries.append(_TimeUpdate(self.estimate(), matrix, noise=np.zeros((size, 0))))
        self._filter.accumulate(step.row, step.partials)

    def update(self, step: LinearUpdate) -> None:
        self._filter.update(step.partials, step.innovation, np.array([step.sigma]))

    def shift(self, step: Shift) -> None:
        self.entries.append(step)
        self._filter.move_path(step.change)

    def mark(self, step: Mark) -> None:
        self.entries.append(step)

    def restart(self, step: Restart) -> None:
        self.entries.append(self.estimate())
        self._filter = LinearFilter(step.factor[:, :, None])


def _step_back(step: _TimeUpdate, later: _Estimate) -> _Estimate:
    """Return the smoothed estimate before a step, from that after it.

    With the gain C = P Fᵀ (F P Fᵀ + Q)⁻¹, the mean is x + C (x_later − F x). The covariance is written as a sum,
    (I − C F) P (I − C F)ᵀ + C Q Cᵀ + C P_later Cᵀ, so that its factor is made of those of the three terms.
    """
    filtered = step.filtered
    predicted = np.hstack([step.matrix @ filtered.factor, step.noise])
    if not np.isfinite(predicted).all():
        return _Estimate(np.full_like(later.deviation, np.nan), np.full_like(later.factor, np.nan))
    before = np.pad(filtered.factor, ((0, 0), (0, step.noise.shape[1])))  # in the same columns as `predicted`

    sigma = np.linalg.norm(predicted, axis=1)
    scale = np.divide(1.0, sigma, out=np.zeros_like(sigma), where=sigma > 0)
    gain = before @ np.linalg.pinv(predicted * scale[:, None], rcond=_LEAST_SINGULAR_VALUE) * scale

    deviation = filtered.deviation + gain @ (later.deviation - step.matrix @ filtered.deviation)
    factor = triangular(np.hstack([before - gain @ predicted, gain @ later.factor]))
    return _Estimate(deviation, factor)


def smooth(record: Linearisation) -> tuple[Floats, Floats]:
    """Return the smoothed states (states, marks) and factors (states, states, marks) at a record's marks."""
    forward = _Forward(record.first_factor)
    record.replay(forward)

    smoothed = forward.estimate()
    states = []
    factors = []
    for entry in tracked(forward.entries[::-1], "smoothing"):
        if isinstance(entry, _TimeUpdate):
            smoothed = _step_back(entry, smoothed)
        elif isinstance(entry, Shift):
            smoothed = smoothed._replace(deviation=smoothed.deviation + entry.change[:, 0])
        elif isinstance(entry, _Estimate):
            smoothed = entry
        else:
            states.append(entry.state + smoothed.deviation)
            factors.append(smoothed.factor)
    return np.stack(states[::-1], axis=-1), np.stack(factors[::-1], axis=-1)
