"""The simulated truth of a batch of trials."""

import functools
from collections.abc import Sequence

import numpy as np

from odkit.compiled import Floats
from odkit.dynamics.clock import BIAS
from odkit.estimation.steps import Accumulate, Measure, Motion, Output, Upset
from odkit.mission.mission import Mission
from odkit.simulation.process_noise import add_noise
from odkit.simulation.streams import Draws
from odkit.states.transition import multiply

_OUTPUT_STREAM = (0, 0)  # no other stream has two numbers


class Truth:
    """The orbit starts where the scenario says, and the filter starts off it. Other states start off the filter's."""

    def __init__(self, mission: Mission, seed: int, trials: Sequence[int]) -> None:
        self.system, self.draws, self._glitches = mission.truth, Draws(seed, trials), mission.glitches
        self._mission = mission
        self._reference, self._moves, self._seed, self._trials = mission.reference, 0, seed, trials
        nominal = mission.first_state()[:, None]
        nominal[:6, 0] = mission.reference.arriving[:, 0]
        error = multiply(mission.first_factor(true=True), self.draws.take(len(nominal)))
        is_orbit = np.arange(len(nominal))[:, None] < 6
        self.state, self.first_estimate = nominal - error * ~is_orbit, nominal + error * is_orbit

    def predict(self, step: Motion) -> None:
        before, self.state = self.state, self.system.propagate(step, self.state, linearise=False)[0]
        transition, self._moves = self._reference.transitions[self._moves], self._moves + 1
        add_noise(self._mission, step, transition, before, self.state, self.draws)

    def upset(self, step: Upset) -> None:
        self.state[:6] = step.burn.apply(self.state[:6]).state
        if step.clock_jump_s:
            self.state[self.system.layout.row(BIAS)] += step.clock_jump_s

    def accumulate(self, step: Accumulate) -> None:
        self.state[self.system.layout.sum_row(step.slot)] += step.weight * self.value(step)

    def value(self, step: Accumulate | Measure) -> Floats:
        """What a perfect sensor would measure. Reading an exposure clears its sum."""
        value = self.system.observe(step, self.state)[0]
        if isinstance(step, Measure) and step.slot >= 0:
            self.state[self.system.layout.sum_row(step.slot)] = 0.0
            return value
        return value - self._glitches.advance(step.channel, step.seconds)[0] if self._glitches.rows else value

    @functools.cached_property
    def _output_draws(self) -> Draws:
        return Draws(self._seed, self._trials, *_OUTPUT_STREAM)

    def output_draws(self, step: Output) -> tuple[Floats, Floats, Floats]:
        """The noise's factor at each time, the numbers that the coming propagation will take, and as many others."""
        forced, shared = self.system.output_noise(step, self._reference.leaving[:, step.node, None])
        has_forced = not self.system.craft.follows_file and forced.any()
        noise = np.concatenate([forced, shared], axis=2) if has_forced else shared
        return noise, self.draws.peek(noise.shape[2]), self._output_draws.take(noise.shape[2])

    def forecast(self, step: Output, draws: tuple[Floats, Floats, Floats], trials: slice = slice(None)) -> Floats:
        """The true states (times, states, trials) of an output step, which takes none of the flight's own numbers.

        The noise at each time has its exact spread, and blends into what the coming propagation will draw.
        """
        noise, coming, others = draws
        share = np.nan_to_num((step.seconds - step.start) / (step.end - step.start))[:, None, None]
        blend = np.sqrt(share) * coming[:, trials] + np.sqrt(1 - share) * others[:, trials]
        return self.system.forecast(step, self.state[:, trials]).state + np.einsum("tis,tsk->tik", noise, blend)
