"""The simulated truth of a batch of trials."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from odkit.compiled import Floats
from odkit.dynamics.clock import BIAS
from odkit.estimation.steps import Accumulate, Measure, Motion, Output, Upset
from odkit.mission.mission import Mission
from odkit.simulation.injection import injected
from odkit.simulation.process_noise import add_noise
from odkit.simulation.streams import Draws
from odkit.states.transition import multiply

_OUTPUT_STREAM = (0, 0)  # only the dispersion has another stream of two numbers


class OutputNoise(NamedTuple):
    """The truth's process noise from the start of an output step to each of its times."""

    factors: Floats  # (times, states, sources)
    coming: Floats  # (sources, trials): the normal numbers that the next propagation will take
    independent: Floats  # as many others


class Truth:
    """A visitor of the walk that holds each trial's true state.

    The orbit starts at the scenario's, or off it by a draw of its dispersion, and the filter starts off that. Other
    states start off the filter's.
    """

    def __init__(self, mission: Mission, seed: int, trials: Sequence[int]) -> None:
        self.system = mission.truth
        self.draws = Draws(seed, trials)
        self._mission = mission
        self._glitches = mission.glitches
        self._reference = mission.reference
        self._seed = seed
        self._trials = trials
        self._motions_done = 0

        nominal = injected(mission, mission.nominal_state(), seed, trials)
        error = multiply(mission.start.factor_in(mission.layout, true=True), self.draws.take(len(nominal)))
        is_orbit = np.zeros(nominal.shape, dtype=bool)
        is_orbit[self.system.orbit_indices] = True
        self.state = np.where(is_orbit, nominal, nominal - error)
        self.first_estimate = np.where(is_orbit, nominal + error, nominal)

    def predict(self, step: Motion) -> None:
        """Move each trial through a step, with its own draw of the noise."""
        before = self.state
        reference_step = self._reference.transitions[self._motions_done]
        self._motions_done += 1
        shared = reference_step.shared, reference_step.shared_noise
        self.state, _ = self.system.propagate_with(*shared, step, before, linearise=False)
        add_noise(self._mission, step, reference_step, before, self.state, self.draws)

    def upset(self, step: Upset) -> None:
        """Fly a burn, or make the clock jump, unknown to the filter."""
        number = step.burn.craft
        orbit = self.system.spacecraft[number].rows.orbit
        self.state[orbit] = step.burn.apply(self.state[orbit]).state
        if step.clock_jump_s:
            self.state[self.system.layouts[number].row(BIAS)] += step.clock_jump_s

    def accumulate(self, step: Accumulate) -> None:
        """Add one quadrature point to an exposure's running sum, as ``estimation/exposure.py`` explains."""
        self.state[self.system.layout.sum_row(step.slot)] += step.weight * self.value(step)

    def value(self, step: Accumulate | Measure) -> Floats:
        """What a perfect sensor would measure. Reading an exposure clears its sum."""
        value, _ = self.system.observe(step, self.state)
        if isinstance(step, Measure) and step.slot >= 0:
            self.state[self.system.layout.sum_row(step.slot)] = 0.0
            return value
        return value - self._glitches.advance(step.channel, step.seconds)[0] if self._glitches.rows else value

    @functools.cached_property
    def _output_draws(self) -> Draws:
        return Draws(self._seed, self._trials, *_OUTPUT_STREAM)

    def output_draws(self, step: Output) -> OutputNoise:
        """Draw the noise of an output step. It takes none of the flight's own numbers, and only peeks at them."""
        orbits = [reference.leaving[:, step.node, None] for reference in self._mission.references]
        forced, shared = self.system.output_noise(step, orbits)
        factors = np.concatenate([forced, shared], axis=2) if forced.any() else shared
        sources = factors.shape[2]
        return OutputNoise(factors, self.draws.peek(sources), self._output_draws.take(sources))

    def forecast(self, step: Output, noise: OutputNoise, trials: slice = slice(None)) -> Floats:
        """The true states (times, states, trials) of an output step.

        The noise at each time has its exact spread, and blends into what the coming propagation will draw.
        """
        elapsed = np.nan_to_num((step.seconds - step.start) / (step.end - step.start))[:, None, None]
        numbers = np.sqrt(elapsed) * noise.coming[:, trials] + np.sqrt(1 - elapsed) * noise.independent[:, trials]
        noiseless = self.system.forecast(step, self.state[:, trials]).state
        return noiseless + np.einsum("tis,tsk->tik", noise.factors, numbers)
