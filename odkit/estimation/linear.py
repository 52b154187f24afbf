"""The linear Kalman filter about a given path, which lincov, the likelihood, the smoother and the scheduler share."""

from typing import NamedTuple

import numpy as np

from odkit.compiled import Floats
from odkit.estimation import exposure
from odkit.estimation import factor as algebra
from odkit.estimation.factor import Projection
from odkit.estimation.update import Weighting, correct, kalman_gain
from odkit.states.transition import Transition, multiply


class LinearInnovation(NamedTuple):
    """What a linear filter made of one measurement."""

    residual: Floats  # measured less predicted
    variance: Floats  # of that residual
    gain: Floats


class LinearFilter:
    """Estimates the ``deviation`` (states, filters) of the state from a path, with its covariance's ``factor``.

    The filters share their transitions and partials, and may differ in their noise.

    Args:
        factor: (states, states, filters), lower triangular. The deviation starts at zero.
        updated: one for each state that measurements correct, and zero for a considered one. By default all are.
        in_place: change the factor where it lies, which is quicker. Otherwise a caller may keep earlier factors.
    """

    def __init__(self, factor: Floats, updated: Floats | None = None, *, in_place: bool = False) -> None:
        size, _, filters = factor.shape
        self.deviation = np.zeros((size, filters))
        self.factor = factor.copy()
        self._updated = updated
        self._in_place = in_place

    def predict(self, transition: Transition, shared_scale: Floats | None = None) -> None:
        """Take the time update: δx ← F δx, and P ← F P Fᵀ + Q. ``shared_scale`` is as for ``factor.predict``."""
        self.deviation = transition.apply(self.deviation)
        self.predict_covariance(transition, shared_scale)

    def predict_covariance(self, transition: Transition, shared_scale: Floats | None = None) -> None:
        """Take the time update of the covariance alone, for a caller whose deviation is zero or moves otherwise."""
        self.factor = algebra.predict(self.factor, transition, shared_scale, overwrite=self._in_place)

    def accumulate(self, row: int, partials: Floats) -> None:
        """Add H δx to an exposure's sum. The ``partials`` H (states, 1) include the quadrature's weight."""
        term = self._value(partials)
        self.deviation, self.factor = exposure.add_to_sum(
            self.deviation, self.factor, row, term, partials, overwrite=self._in_place
        )

    def clear_sum(self, row: int) -> None:
        """Empty an exposure's sum, just after the update that read it."""
        exposure.clear_sum(self.deviation, self.factor, row)

    def update(self, partials: Floats, measured: float, sigma: Floats) -> LinearInnovation:
        """Take the measurement update with Kalman's gain. ``measured`` is the value less that on the path."""
        projection = algebra.project(self.factor, partials)
        weighting = Weighting.of_sigma(sigma)
        gain = kalman_gain(projection, weighting, self._updated)
        residual = measured - self._value(partials)
        self._correct(projection, gain, residual, sigma)
        return LinearInnovation(residual, projection.variance + weighting.gain_variance, gain)

    def apply_gain(self, partials: Floats, gain: Floats, sigma: Floats) -> None:
        """Update with another filter's gain and a measured value of zero, as that filter's true error is updated."""
        self._correct(algebra.project(self.factor, partials), gain, -self._value(partials), sigma)

    def move_path(self, change: Floats) -> None:
        """Count the deviation from a path that lies further on by ``change``."""
        self.deviation = self.deviation - change

    def _value(self, partials: Floats) -> Floats:
        return multiply(partials[:, :1].T, self.deviation)[0]

    def _correct(self, projection: Projection, gain: Floats, residual: Floats, sigma: Floats) -> None:
        update = correct(self.deviation, self.factor, projection, gain, residual, sigma, overwrite=self._in_place)
        self.deviation = update.state
        self.factor = update.factor
