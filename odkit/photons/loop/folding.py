"""The pulse's phase through an exposure, as a batch of states predicts it."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from odkit.compiled import Floats, Integers
from odkit.dynamics.clock import BIAS, RATE
from odkit.estimation.factor import project
from odkit.estimation.steps import Accumulate
from odkit.mission.mission import Mission
from odkit.photons.fitting.track import PhaseTrack, phases_along
from odkit.simulation.truth import Truth
from odkit.states.layout import Layout


class Knot(NamedTuple):
    """One instant of an exposure, in each trial."""

    step: Accumulate
    value: Floats  # how late the pulse is, in seconds
    pace: Floats  # seconds of the pulsar's time that pass in a second of the clock
    variance: Floats
    pace_variance: Floats

    def take(self, columns: Integers) -> "Knot":
        return Knot(
            self.step, self.value[columns], self.pace[columns], self.variance[columns], self.pace_variance[columns]
        )


def pace_of(layout: Layout, state: Floats, partials: Floats) -> Floats:
    return -partials[layout.row(BIAS)] * (1 + state[layout.row(RATE)])


def pace_variance(layout: Layout, factor: Floats, partials: Floats) -> Floats:
    by_state = np.zeros(partials.shape)
    by_state[3:6], by_state[layout.row(RATE)] = -partials[:3], 1.0
    return project(factor, by_state).variance


def true_knot(mission: Mission, step: Accumulate, truth: Truth) -> Knot:
    value, partials = mission.truth.observe(step, truth.state)
    (glitch, glitch_rate), none = mission.glitches.advance(step.channel, step.seconds), np.zeros(len(value))
    return Knot(step, value - glitch, glitch_rate + pace_of(mission.layout, truth.state, partials), none, none)


class Tracks:
    """``cycles`` and ``rates`` are (trials, knots), at ``seconds`` from the start of observation ``number``."""

    def __init__(self, mission: Mission, number: int, knots: Sequence[Knot]) -> None:
        steps, values, paces, self._variances, self._pace_variances = zip(*knots, strict=True)
        lines, start = steps[0].table.lines[[step.row for step in steps]], mission.plan[number].start
        self._weights, self.period_s = np.array([step.weight for step in steps]), float(1 / lines["frequency"][-1])
        self.seconds = np.array([step.seconds for step in steps]) - start
        reference = lines["whole"] - lines["whole"][0] + lines["fraction"]
        self.cycles = reference - lines["frequency"] * np.stack(values, axis=-1)
        self.rates = lines["frequency"] * np.stack(paces, axis=-1)
        self.mean_s = self._mean(values)

    def __getitem__(self, trial: int) -> PhaseTrack:
        return PhaseTrack(self.seconds, self.cycles[trial], self.rates[trial])

    def phases(self, trial: int, seconds: Floats) -> Floats:
        """From 0 to 1."""
        return phases_along(self.seconds, self.cycles[trial : trial + 1], self.rates[trial : trial + 1], seconds)[0]

    def _mean(self, rows: Sequence[Floats]) -> Floats:
        """Summed in an order that does not depend on the number of trials, as BLAS's and numpy's own sums do."""
        return np.cumsum(self._weights[:, None] * rows, axis=0)[-1]

    @functools.cached_property
    def variance_s2(self) -> Floats:
        """Of the arrival time at an instant, averaged over the exposure."""
        return self._mean(self._variances)

    @functools.cached_property
    def frequency_sigma_hz(self) -> Floats:
        """At the worst instant."""
        return np.sqrt(np.max(self._pace_variances, axis=0)) / self.period_s
