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
from odkit.platforms.spacecraft import orbit_rows
from odkit.simulation.truth import Truth
from odkit.states.layout import Layout


class Knot(NamedTuple):
    """The pulse's timing at one quadrature point of an exposure, in each trial."""

    step: Accumulate
    value: Floats  # how late the pulse is, in seconds
    time_rate: Floats  # seconds of the pulsar's time that pass in a second of the clock
    variance: Floats
    time_rate_variance: Floats

    def take(self, columns: Integers) -> "Knot":
        """The same knot in the chosen trials."""
        return Knot(
            self.step,
            self.value[columns],
            self.time_rate[columns],
            self.variance[columns],
            self.time_rate_variance[columns],
        )


def time_rate(layout: Layout, state: Floats, partials: Floats) -> Floats:
    """The rate of the pulsar's time against the clock: (1 + n·v/c)(1 + clock rate).

    The Doppler factor 1 + n·v/c is minus the TOA's partial by the clock's bias. The ``layout`` is as the
    detector's own spacecraft sees it.
    """
    doppler_factor = -partials[layout.row(BIAS)]
    return doppler_factor * (1 + state[layout.row(RATE)])


def time_rate_variance(layout: Layout, factor: Floats, partials: Floats) -> Floats:
    """The variance of ``time_rate``, whose error is n·δv/c plus that of the clock's rate."""
    rows = orbit_rows(layout)
    by_state = np.zeros(partials.shape)
    by_state[rows.velocity] = -partials[rows.position]
    by_state[layout.row(RATE)] = 1.0
    return project(factor, by_state).variance


def true_knot(mission: Mission, step: Accumulate, truth: Truth) -> Knot:
    """The true timing at a quadrature point, with any glitch of the pulsar."""
    value, partials = mission.truth.observe(step, truth.state)
    glitch_s, glitch_rate = mission.glitches.advance(step.channel, step.seconds)
    rate = glitch_rate + time_rate(mission.truth.layout_of(step.channel), truth.state, partials)
    no_variance = np.zeros(len(value))
    return Knot(step, value - glitch_s, rate, no_variance, no_variance)


class Tracks:
    """Each trial's pulse phase against the clock, through the knots of observation ``number``.

    ``cycles`` and their ``rates`` are (trials, knots), at ``seconds`` from the observation's start. ``mean_s`` is how
    late the pulse is on average, which is the value that the exposure would measure on that track.
    """

    def __init__(self, mission: Mission, number: int, knots: Sequence[Knot]) -> None:
        self._knots = tuple(knots)
        steps = [knot.step for knot in knots]
        self._weights = np.array([step.weight for step in steps])
        self.seconds = np.array([step.seconds for step in steps]) - mission.plan[number].start

        lines = steps[0].table.lines[[step.row for step in steps]]
        frequency_hz = lines["frequency"]
        reference_cycles = lines["whole"] - lines["whole"][0] + lines["fraction"]
        lateness_s = [knot.value for knot in knots]
        self.period_s = float(1 / frequency_hz[-1])
        self.cycles = reference_cycles - frequency_hz * np.stack(lateness_s, axis=-1)
        self.rates = frequency_hz * np.stack([knot.time_rate for knot in knots], axis=-1)
        self.mean_s = self._mean(lateness_s)

    def __getitem__(self, trial: int) -> PhaseTrack:
        return PhaseTrack(self.seconds, self.cycles[trial], self.rates[trial])

    def phases(self, trial: int, seconds: Floats) -> Floats:
        """Fold times along one trial's track, into phases from 0 to 1."""
        only = slice(trial, trial + 1)
        return phases_along(self.seconds, self.cycles[only], self.rates[only], seconds)[0]

    def _mean(self, at_knots: Sequence[Floats]) -> Floats:
        """The mean over the exposure. Unlike BLAS's and numpy's sums, its order does not depend on the batch's size."""
        return np.cumsum(self._weights[:, None] * at_knots, axis=0)[-1]

    @functools.cached_property
    def variance_s2(self) -> Floats:
        """The variance of the arrival time at an instant, averaged over the exposure."""
        return self._mean([knot.variance for knot in self._knots])

    @functools.cached_property
    def frequency_sigma_hz(self) -> Floats:
        """The sigma of the pulse's apparent frequency, at the knot where it is largest."""
        largest_variance = np.max([knot.time_rate_variance for knot in self._knots], axis=0)
        return np.sqrt(largest_variance) / self.period_s
