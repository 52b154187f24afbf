"""The filter's own covariance along the reference path, where every innovation is zero."""

import copy
import dataclasses
import math

import numpy as np

from odkit.compiled import Floats
from odkit.dynamics.burn import Burn
from odkit.estimation import curved, splitting
from odkit.estimation.factor import project
from odkit.estimation.linear import LinearFilter
from odkit.estimation.reach import Reach
from odkit.estimation.steps import Accumulate, Measure, Motion, Output, Propagate, Stop
from odkit.estimation.system import Forecast
from odkit.estimation.update import Weighting, measurement_update
from odkit.mission.mission import Mission
from odkit.results.observability import FilterHistory
from odkit.results.trajectory import Track
from odkit.states.transition import Transition
from odkit.studies.cycle_search import CycleSearch


class NominalFilter:
    """A visitor of the walk. Those after it find the last step's linear form in its attributes."""

    before: Floats  # the state before the last step of motion
    transition: Transition  # the filter's
    true_transition: Transition
    drift: Floats  # how far the filter's forces missed the truth's over that step, at `System.orbit_indices`
    partials: Floats  # of the last measurement or quadrature point
    gain: Floats
    curve_variance: Floats  # that the orbit's curve added to the last measurement

    def __init__(self, mission: Mission) -> None:
        self.mission = mission
        self.system = mission.system
        pairs = zip(mission.system.spacecraft, mission.truth.spacecraft, strict=True)
        self.same_forces = all(believed.moves_as(true) for believed, true in pairs)
        self.state = mission.nominal_state()
        self._linear = LinearFilter(mission.first_factor()[:, :, None])
        self._true_transitions = iter(mission.reference.transitions)
        self._updating = dataclasses.replace(mission.system, along_orbit=False)  # a correction of zero needs no curve

        self.track = Track(mission)
        self.states: list[Floats] = []  # at each row of the results
        self.factors: list[Floats] = []
        self.used: list[bool] = []  # for each measurement
        self.cycles = CycleSearch(mission)
        self.widest = Reach(1)
        self.was_split = False  # whether the flight's filter would ever become a mixture

    def branch(self) -> "NominalFilter":
        """Return a filter that takes the coming steps of motion apart from this one."""
        twin = copy.copy(self)
        twin.cycles = copy.copy(self.cycles)
        twin._linear = copy.copy(self._linear)
        twin._true_transitions = copy.copy(self._true_transitions)
        return twin

    def history(self) -> FilterHistory:
        """Return its states and factors so far, and how it took each measurement."""
        mission = self.mission
        scales = mission.policy.sigma_scales[[observation.channel for observation in mission.plan]]
        return FilterHistory(
            states=np.stack(self.states, axis=-1),
            factors=np.stack(self.factors, axis=-1),
            used=np.array(self.used, dtype=bool),
            noise=mission.quality.sigma * scales,
        )

    def predict(self, step: Motion) -> None:
        """Move along the reference, and take the covariance through the filter's own model of the step."""
        orbit = self.system.orbit_indices
        self.true_transition = next(self._true_transitions)
        self.before = self.state
        self.state = self.before.copy()
        if isinstance(step, Propagate):
            self.mission.put_on_reference(self.state, step.node)
        elif isinstance(step, Burn):
            after_burn, self.true_transition = self.mission.truth.propagate(step, self.before)
            self.state[orbit] = after_burn[orbit]
            self.cycles.burn(len(self.used))

        if self.same_forces:  # then the orbit's part is tabulated already
            shared, noise = self.system.shared_step(step)
            self.transition = Transition(shared, noise, self.true_transition.platforms)
            self.drift = np.zeros(len(orbit))
        else:
            predicted, self.transition = self.system.propagate(step, self.before)
            true = self.state
            if self.mission.is_guided:  # then the reference is not the truth's own path
                true, _ = self.mission.truth.propagate(step, self.before, linearise=False)
            self.drift = (predicted - true)[orbit, 0]
        self._linear.predict_covariance(self.transition)

    def accumulate(self, step: Accumulate) -> None:
        _, self.partials = self.system.observe(step, self.state)
        self._linear.accumulate(self.system.layout.sum_row(step.slot), step.weight * self.partials)

    def measure(self, step: Measure) -> None:
        """Take the flight filter's own update with a residual of zero, unless the cycle would be in doubt."""
        quality = self.mission.quality
        policy = self.mission.policy
        factor = self._linear.factor
        _, self.partials = self.system.observe(step, self.state)
        projection = project(factor, self.partials)
        stated_sigma = quality.sigma[step.number, None] * policy.sigma_scales[step.channel]
        nonlinearity = curved.nonlinearity(self.system, step, self.state, factor, self.partials)
        sigma = nonlinearity.widened(stated_sigma)
        self.curve_variance = nonlinearity.of_curve_beside(stated_sigma)

        predicted_sigma = math.sqrt(projection.variance[0] + sigma[0] ** 2)
        is_long = splitting.is_worth_splitting(nonlinearity.radians, nonlinearity.radians_across)
        is_split = policy.splits and bool(is_long)
        used = bool(quality.usable[step.number]) and self.cycles.uses(step, predicted_sigma, is_split)
        self.was_split |= is_split
        self.widest.note(step.seconds, nonlinearity, used)
        weighting = Weighting.of_sigma(sigma, used)
        update = measurement_update(self._updating, step, self.state, factor, projection, np.zeros(1), weighting)
        self._linear.factor = update.factor
        self.gain = update.gain
        self.used.append(used)
        self._record()

    def stop(self, step: Stop) -> None:
        self._record()

    def _record(self) -> None:
        self.factors.append(self._linear.factor[:, :, 0])
        self.states.append(self.state[:, 0])

    def forecast(self, step: Output) -> Forecast:
        """Return the path ahead, with the covariance that the filter would claim."""
        return self.system.forecast(step, self.state, self._linear.factor)

    def output(self, step: Output) -> None:
        self.track.add(step, self.forecast(step))
