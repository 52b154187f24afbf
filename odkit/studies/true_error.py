"""The true error of the nominal filter, carried through its gains with the truth's models."""

import copy

import numpy as np

from odkit.compiled import Floats
from odkit.estimation.linear import LinearFilter
from odkit.estimation.steps import Accumulate, Measure, Motion, Stop
from odkit.states.transition import multiply
from odkit.studies.factor_log import FactorLog
from odkit.studies.nominal import NominalFilter


class TrueError:
    """A visitor that follows a ``NominalFilter``, and keeps the mean and the covariance of each mission's error.

    The mean is the error that the filter's wrong forces cause.
    """

    sigma: Floats  # of the last measurement's true noise, with what the orbit's curve adds to it

    def __init__(self, nominal: NominalFilter) -> None:
        mission = nominal.mission
        self.nominal = nominal
        self._truth = mission.truth
        self._error = LinearFilter(nominal.alike.first_factors(true=True), in_place=True)  # its deviation is the mean
        self._factors = FactorLog(len(mission.row_seconds), nominal.kept, len(nominal.alike))
        self._means: list[Floats] = []

    @property
    def factor(self) -> Floats:
        """The factors (states, states, missions), which the next step may overwrite."""
        return self._error.factor

    @property
    def mean(self) -> Floats:
        """The means (states, missions)."""
        return self._error.deviation

    def at_rows(self, number: int) -> tuple[Floats, Floats]:
        """Return one mission's factors (rows, states, states) and means (states, rows), at the rows of the results."""
        return self._factors.of(number), np.array([mean[:, number] for mean in self._means]).T

    def branch(self) -> "TrueError":
        """Return an error, with a filter of its own, that takes the coming steps of motion apart from this one."""
        twin = copy.copy(self)
        twin.nominal = self.nominal.branch()
        twin._error = copy.deepcopy(self._error)
        return twin

    def predict(self, step: Motion) -> None:
        """The spread moves and gathers noise as the truth does. The mean moves as the filter does, and drifts."""
        nominal = self.nominal
        self._error.predict_covariance(self._truth.as_flown(nominal.true_transition))
        if not nominal.same_forces:
            matrix, _ = nominal.transition.dense()
            self._error.deviation = multiply(matrix, self._error.deviation)
            self._error.deviation[self._truth.orbit_indices] += nominal.drift[:, None]

    def accumulate(self, step: Accumulate) -> None:
        self._error.accumulate(self._truth.layout.sum_row(step.slot), step.weight * self.nominal.partials)

    def measure(self, step: Measure) -> None:
        """Apply the filter's gain to the error, with the measurement's true noise."""
        nominal = self.nominal
        self.sigma = np.sqrt(nominal.alike.true_sigma[step.number] ** 2 + nominal.curve_variance)
        self._error.apply_gain(nominal.partials, nominal.gain, self.sigma)
        if step.slot >= 0:
            self._error.clear_sum(self._truth.layout.sum_row(step.slot))
        self._record()

    def stop(self, step: Stop) -> None:
        self._record()

    def _record(self) -> None:
        self._factors.append(self._error.factor)
        self._means.append(self._error.deviation)
