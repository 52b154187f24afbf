"""The filter's own covariance along the reference path, where every innovation is zero."""

import copy

import numpy as np

from odkit.compiled import Floats
from odkit.dynamics.burn import Burn
from odkit.estimation import factor as algebra
from odkit.estimation.steps import Accumulate, Measure, Motion, Output, Propagate, Stop
from odkit.mission.mission import Mission
from odkit.results.observability import FilterHistory
from odkit.results.trajectory import Track
from odkit.states.transition import Transition


class NominalFilter:
    """A visitor of the walk. Those after it find the last step's linear form in its attributes."""

    before: Floats  # the state before the last step of motion
    transition: Transition  # the filter's
    true_transition: Transition
    drift: Floats  # (6,): how far the filter's forces missed the reference over that step
    partials: Floats
    gain: Floats

    def __init__(self, mission: Mission) -> None:
        self.mission, self.system, self._transitions = mission, mission.system, iter(mission.reference.transitions)
        self.state, self.factor = mission.first_state()[:, None], mission.first_factor()[:, :, None]
        self.state[:6, 0] = mission.reference.arriving[:, 0]
        self.same_forces = mission.system.craft.moves_as(mission.truth.craft)
        self.track, self.factors, self.states, self.used = Track(mission), list[Floats](), list[Floats](), list[bool]()

    def branch(self) -> "NominalFilter":
        """A filter that takes the coming steps of motion apart from this one."""
        twin = copy.copy(self)
        twin._transitions = copy.copy(self._transitions)
        return twin

    def history(self) -> FilterHistory:
        """Its course so far."""
        mission = self.mission
        scales = mission.policy.sigma_scales[[seen.channel for seen in mission.plan]]
        return FilterHistory(
            states=np.stack(self.states, axis=-1),
            factors=np.stack(self.factors, axis=-1),
            used=np.array(self.used, dtype=bool),
            noise=mission.quality.sigma * scales,
        )

    def predict(self, step: Motion) -> None:
        self.true_transition, self.before, self.state = next(self._transitions), self.state, self.state.copy()
        if isinstance(step, Propagate):
            self.state[:6, 0] = self.mission.reference.arriving[:, step.node]
        elif isinstance(step, Burn):
            self.state[:6] = self.mission.truth.propagate(step, self.before)[0][:6]
        if self.same_forces:
            shared, noise = self.system.shared_step(step)
            self.transition, self.drift = self.true_transition._replace(shared=shared, shared_noise=noise), np.zeros(6)
        else:
            predicted, self.transition = self.system.propagate(step, self.before)
            self.drift = (predicted - self.state)[:6, 0]
        self.factor = algebra.predict(self.factor, self.transition)

    def accumulate(self, step: Accumulate) -> None:
        self.partials = self.system.observe(step, self.state)[1]
        self.factor = algebra.add_to_row(
            self.factor, self.system.layout.sum_row(step.slot), step.weight * self.partials
        )

    def measure(self, step: Measure) -> None:
        quality, policy, layout = self.mission.quality, self.mission.policy, self.system.layout
        self.partials, sigma = (
            self.system.observe(step, self.state)[1],
            quality.sigma[step.number, None] * policy.sigma_scales[step.channel],
        )
        seen, sigma = (
            algebra.project(self.factor, self.partials),
            self.system.widened(step, self.state, self.factor, sigma),
        )
        variance = seen.variance + sigma**2
        used = bool(quality.usable[step.number] and variance[0] <= (policy.gate.cycle_sigma * step.modulus) ** 2)
        self.gain = algebra.kalman_gain(seen.cross, variance, layout.updated, used)
        before, self.factor = self.factor, algebra.update(self.factor, seen.spread, self.gain, sigma)
        if loosening := self.system.loosened(step, self.state, before, self.factor):
            self.factor = algebra.predict(self.factor, loosening)
        if step.slot >= 0:
            self.factor[layout.sum_row(step.slot)] = 0.0
        self._record()
        self.used.append(used)

    def stop(self, step: Stop) -> None:
        self._record()

    def _record(self) -> None:
        self.factors.append(self.factor[:, :, 0].copy())
        self.states.append(self.state[:, 0])

    def output(self, step: Output) -> None:
        self.track.add(step, self.system.forecast(step, self.state, self.factor))
