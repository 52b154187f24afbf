"""Measured values: from a file, or drawn about the truth."""

import math

import numpy as np
from scipy.special import ndtr

from odkit.compiled import Floats
from odkit.estimation.ekf import Observed
from odkit.estimation.steps import Accumulate, Measure
from odkit.mission.folded_toas import is_folded
from odkit.mission.mission import Mission
from odkit.simulation.truth import Truth

_OUTLIER_SIGMAS = (20.0, 200.0)  # how far off an outlier is in a channel that has no period: well past any gate


class Sensor:
    """Gives the filter each measurement of a batch of trials. With no ``truth``, the values are those of the files."""

    def __init__(self, mission: Mission, truth: Truth | None, trials: int) -> None:
        self._mission = mission
        self._truth = truth
        self._ones = np.ones(trials)
        self._has_outliers = mission.quality.outlier_chance.any() or mission.quality.below_threshold.any()

    def accumulate(self, step: Accumulate) -> None:
        """The truth keeps its own running sum, so there is nothing to do."""

    def read(self, step: Measure) -> Observed:
        """One measurement in each trial, with the sigma that the filter is told."""
        quality = self._mission.quality
        value = self._recorded(step) if self._truth is None else self._simulated(step, self._truth)
        sigma = quality.sigma[step.number] * self._ones
        return Observed(value, sigma, np.full(len(value), quality.usable[step.number]))

    def _recorded(self, step: Measure) -> Floats:
        observation = self._mission.plan[step.number]
        if is_folded(observation):
            return observation.value * self._ones
        model = self._mission.system.channels[step.channel]
        return model.measured(step.table, step.row, observation) * self._ones

    def _simulated(self, step: Measure, truth: Truth) -> Floats:
        """The true value with Gaussian noise, or in some trials an outlier."""
        quality = self._mission.quality
        value = truth.value(step) - quality.true_sigma[step.number] * truth.draws.take(1)[0]
        if not self._has_outliers:
            return value
        chance, phase = ndtr(truth.draws.take(2))  # both are uniform from 0 to 1
        is_outlier = (chance < quality.outlier_chance[step.number]) | quality.below_threshold[step.number]
        return np.where(is_outlier, self._outlier(step, value, phase), value)

    def _outlier(self, step: Measure, value: Floats, phase: Floats) -> Floats:
        """A value at a random phase, or else many sigmas off.

        One that has a period but does not wrap, such as a faint exposure's, stays within half a period.
        """
        if math.isfinite(step.modulus):
            return -phase * step.modulus
        period = self._mission.system.channels[step.channel].period
        if math.isfinite(period):
            return value + (0.5 - phase) * period
        side = 2 * phase - 1  # uniform from −1 to 1
        least, most = _OUTLIER_SIGMAS
        sigmas = np.copysign(least + (most - least) * np.abs(side), side)
        return value + sigmas * self._mission.quality.true_sigma[step.number]
