"""The filter's own covariance along the reference path, where every innovation is zero."""

import copy
import dataclasses
from typing import NamedTuple

import numpy as np

from odkit.compiled import Flags, Floats
from odkit.dynamics.burn import Burn
from odkit.estimation import curved, splitting
from odkit.estimation.factor import project
from odkit.estimation.linear import LinearFilter
from odkit.estimation.reach import Reach
from odkit.estimation.steps import Accumulate, Measure, Motion, Propagate, Stop
from odkit.estimation.update import Weighting, measurement_update
from odkit.mission.alike import Alike
from odkit.mission.mission import Mission
from odkit.results.observability import FilterHistory
from odkit.states.transition import Transition
from odkit.studies.cycle_search import CycleSearch
from odkit.studies.factor_log import FactorLog


class NominalOutcome(NamedTuple):
    """What one mission's filter held and did along the reference."""

    mission: Mission
    history: FilterHistory
    widest: Reach
    searched: int  # the measurements whose cycles only recovery's search could find
    was_split: bool  # whether the flight's filter would ever become a mixture


class NominalFilter:
    """A visitor of the walk, with a filter for each of some alike missions. They share one state, on the reference.

    Visitors after it find the last step's linear form in its attributes. The mission is the last axis. It and they
    record the factors of the first ``kept`` states, which by default are all.
    """

    before: Floats  # the state before the last step of motion
    transition: Transition  # the filter's
    true_transition: Transition
    drift: Floats  # how far the filter's forces missed the truth's over that step, at `System.orbit_indices`
    partials: Floats  # of the last measurement or quadrature point
    gain: Floats
    curve_variance: Floats  # that the orbit's curve added to the last measurement

    def __init__(self, *missions: Mission, kept: int | None = None) -> None:
        self.alike = Alike(missions)
        self.mission = mission = self.alike.first
        self.system = mission.system
        self.kept = kept or mission.layout.size
        pairs = zip(mission.system.spacecraft, mission.truth.spacecraft, strict=True)
        self.same_forces = all(believed.moves_as(true) for believed, true in pairs)
        self.state = mission.nominal_state()
        self._linear = LinearFilter(self.alike.first_factors(), in_place=True)
        self._true_transitions = iter(mission.reference.transitions)
        self._updating = dataclasses.replace(mission.system, along_orbit=False)  # a correction of zero needs no curve
        self._no_residual = np.zeros(len(missions))
        self.drift = np.zeros(len(self.system.orbit_indices))

        self._states: list[Floats] = []  # at each row of the results
        self._factors = FactorLog(len(mission.row_seconds), self.kept, len(missions))
        self._used: list[Flags] = []  # for each measurement
        self._cycles = [CycleSearch(own) for own in missions]
        self._widest = Reach(len(missions))
        self._was_split = np.zeros(len(missions), dtype=bool)

    @property
    def factor(self) -> Floats:
        """The factors (states, states, missions), which the next step may overwrite."""
        return self._linear.factor

    def branch(self) -> "NominalFilter":
        """Return a filter that takes the coming steps of motion apart from this one."""
        twin = copy.copy(self)
        twin._cycles = []
        twin._linear = copy.deepcopy(self._linear)
        twin._true_transitions = copy.copy(self._true_transitions)
        return twin

    def outcomes(self) -> list[NominalOutcome]:
        """Return each mission's, once the walk is over."""
        states = np.hstack(self._states)
        used = np.array(self._used, dtype=bool).reshape(-1, len(self.alike))
        outcomes = []
        for number, mission in enumerate(self.alike.missions):
            factors = np.moveaxis(self._factors.of(number), 0, -1)
            history = FilterHistory(states, factors, used[:, number].copy(), self.alike.stated_sigma[:, number])
            widest = self._widest.copy()
            widest.radians = widest.radians[:, [number]]
            widest.seconds = widest.seconds[:, [number]]
            was_split = bool(self._was_split[number])
            outcomes.append(NominalOutcome(mission, history, widest, self._cycles[number].searched, was_split))
        return outcomes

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
            for cycles in self._cycles:
                cycles.burn(len(self._used))

        if self.same_forces:  # then the orbit's part is tabulated already
            shared, noise = self.system.shared_step(step)
            self.transition = Transition(shared, noise, self.true_transition.platforms)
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
        factor = self._linear.factor
        state = self.state.repeat(len(self.alike), axis=1)
        _, self.partials = self.system.observe(step, state)
        projection = project(factor, self.partials)
        stated_sigma = self.alike.stated_sigma[step.number]
        nonlinearity = curved.nonlinearity(self.system, step, state, factor, self.partials)
        sigma = nonlinearity.widened(stated_sigma)
        self.curve_variance = nonlinearity.of_curve_beside(stated_sigma)

        is_split = np.zeros(len(sigma), dtype=bool)
        if self.mission.policy.splits:
            is_split |= splitting.is_worth_splitting(nonlinearity.radians, nonlinearity.radians_across)
        used = self._uses(step.number, np.sqrt(projection.variance + sigma**2), is_split)
        self._was_split |= is_split
        self._widest.note(step.seconds, nonlinearity, used)
        weighting = Weighting.of_sigma(sigma, used)
        update = measurement_update(
            self._updating, step, state, factor, projection, self._no_residual, weighting, overwrite=True
        )
        self._linear.factor = update.factor
        self.gain = update.gain
        self._used.append(used)
        self._record()

    def _uses(self, number: int, predicted_sigma: Floats, is_split: Flags) -> Flags:
        """Which filters use one measurement."""
        used = self.alike.usable[number].copy()
        for point in used.nonzero()[0].tolist():
            step = self.alike.measures[point][number]
            used[point] = self._cycles[point].uses(step, float(predicted_sigma[point]), bool(is_split[point]))
        return used

    def stop(self, step: Stop) -> None:
        self._record()

    def _record(self) -> None:
        self._factors.append(self._linear.factor)
        self._states.append(self.state)
