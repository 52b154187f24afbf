"""The true error of the nominal filter, carried through its gains with the truth's models, and its parts by source."""

import copy
from typing import NamedTuple

import numpy as np

from odkit.compiled import Floats
from odkit.dynamics.clock import CLOCK_NOISE
from odkit.estimation.error_parts import ErrorParts
from odkit.estimation.linear import LinearFilter
from odkit.estimation.steps import Accumulate, Measure, Motion, Output, Propagate, Renew, Stop
from odkit.estimation.system import Forecast
from odkit.mission.mission import Mission
from odkit.platforms.platform import ORBIT_SIZE
from odkit.results.groups import CLOCK_PRIOR, PRIOR
from odkit.results.trajectory import Track
from odkit.states.split_block import SplitBlock
from odkit.states.transition import Transition
from odkit.studies.nominal import NominalFilter

TOTAL = 0  # the place of the sum among the sources
PROCESS = "process noise"
MANEUVERS = "manoeuvres"
MISMODELLING = "unmodelled forces"


class BudgetRow(NamedTuple):
    """The true error at one row of the results."""

    factor: Floats  # (states, states), of its covariance
    variances: Floats  # (states, sources)
    mean: Floats  # (states,): the error that the filter's wrong forces cause


def _prior_sources(mission: Mission) -> list[str]:
    """Return the source of each column of the first error's factor."""
    layout = mission.layout
    sources = [block.source for block in layout.blocks for _ in block.states]
    sources += [PRIOR] * (layout.size - len(layout.states))  # the sums, whose columns are zero
    for member, start in mission.start.of_each():
        for row in start.rows_in(member.view(layout)):
            sources[row] = member.source(PRIOR if row in mission.system.orbit_indices else CLOCK_PRIOR)
    return sources


def _prior_parts(mission: Mission) -> tuple[Floats, list[str]]:
    """Return a wide factor of the first error in which each column has one cause, and those sources."""
    layout = mission.layout
    factor = mission.first_factor(true=True).copy()
    columns = [factor]
    sources = _prior_sources(mission)
    for block in layout.blocks:
        if isinstance(block, SplitBlock):
            rows = layout.rows(block)
            factor[rows] = 0.0
            for source, part in block.parts(true=True).items():
                columns.append(np.pad(part, ((rows.start, layout.size - rows.stop), (0, 0))))
                sources += [source] * part.shape[1]
    return np.hstack(columns), sources


class Budget:
    """A visitor that follows a ``NominalFilter``, and keeps the mean, the covariance and the parts of its error."""

    def __init__(self, nominal: NominalFilter) -> None:
        mission = nominal.mission
        self.nominal = nominal
        self.truth = mission.truth
        self._noise_sources = [f"{channel.name} noise" for channel in mission.channels]
        prior_columns, prior_sources = _prior_parts(mission)
        of_each = PRIOR, CLOCK_PRIOR, PROCESS, CLOCK_NOISE, MANEUVERS
        general = [member.source(source) for member in mission.system.members for source in of_each]
        self.sources = list(dict.fromkeys(["total", *general, *self._noise_sources, *prior_sources]))

        first_factor = mission.first_factor(true=True)
        self._error = LinearFilter(first_factor[:, :, None])  # its deviation is the error's mean
        self._parts = ErrorParts(mission.layout.size, self.sources)
        self._parts.add(prior_columns, prior_sources)
        self.track = Track(mission)
        self.rows: list[BudgetRow] = []

    def branch(self) -> "Budget":
        """Return a budget, with a filter of its own, that takes the coming steps of motion apart from this one."""
        twin = copy.copy(self)
        twin.nominal = self.nominal.branch()
        twin._error = copy.copy(self._error)
        twin._parts = copy.deepcopy(self._parts)
        return twin

    def _orbit_noise(self, step: Motion, number: int, noise: Floats) -> tuple[Floats, list[str]]:
        """Split the ``noise`` that the integrator or a burn gives one spacecraft, and name each column's source."""
        craft = self.truth.spacecraft[number]
        member = self.truth.members[number]
        markov_sources = self.truth.markov_sources[number]
        columns = noise.shape[1]
        if craft.follows_file:
            return noise[:, :0], []
        if not isinstance(step, Propagate):
            return noise, [member.source(MANEUVERS)] * columns
        if not markov_sources:
            return noise, [member.source(PROCESS)] * columns

        # One leg's factor mixes white and Gauss-Markov noise, so integrate each source apart.
        source_of_share = np.array([member.source(PROCESS), *markov_sources])
        orbit = self.nominal.before[craft.rows.orbit]
        parts = []
        sources = []
        for source in dict.fromkeys(source_of_share.tolist()):
            shares = np.where(source_of_share == source, 1.0, 0.0)
            parts.append(craft.part_of_noise(step.start, step.end, orbit, shares))
            sources += [source] * columns
        return np.hstack(parts), sources

    def _shared_sources(self, step: Motion, transition: Transition) -> list[str]:
        """Return the source of each column of a step's shared noise."""
        if isinstance(step, Renew):
            return [self.truth.layout.blocks[step.block].source] * transition.shared_noise.shape[1]
        return self.truth.noise_sources

    def predict(self, step: Motion) -> None:
        """The spread moves and gathers noise as the truth does. The mean moves as the filter does, and drifts."""
        nominal = self.nominal
        platforms = []
        orbit_sources = []
        for number, own in enumerate(nominal.true_transition.platforms):
            noise, sources = self._orbit_noise(step, number, own.noise)
            platforms.append(own._replace(noise=noise))
            orbit_sources += sources
        transition = nominal.true_transition._replace(platforms=tuple(platforms))
        self._error.predict_covariance(transition)
        self._parts.columns = transition.apply(self._parts.columns)
        self._parts.add(transition.noise(), orbit_sources + self._shared_sources(step, transition))
        if not nominal.same_forces:
            self._error.deviation = nominal.transition.apply(self._error.deviation)
            self._error.deviation[self.truth.orbit_indices, 0] += nominal.drift

    def accumulate(self, step: Accumulate) -> None:
        row = self.truth.layout.sum_row(step.slot)
        partials = step.weight * self.nominal.partials
        self._error.accumulate(row, partials)
        self._parts.columns[row] += partials[:, 0] @ self._parts.columns

    def measure(self, step: Measure) -> None:
        """Apply the filter's gain to the error, with the measurement's true noise and what the curve adds to it."""
        nominal = self.nominal
        sigma = np.sqrt(nominal.mission.quality.true_sigma[step.number] ** 2 + nominal.curve_variance)
        self._error.apply_gain(nominal.partials, nominal.gain, sigma)
        variances = self._parts.update(nominal.partials, nominal.gain, sigma[0], self._noise_sources[step.channel])
        if step.slot >= 0:
            row = self.truth.layout.sum_row(step.slot)
            self._error.clear_sum(row)
            self._parts.columns[row] = 0.0
            variances[row] = 0.0
        self._record(variances)

    def stop(self, step: Stop) -> None:
        self._record(self._parts.variances())

    def _record(self, variances: Floats) -> None:
        factor = self._error.factor[:, :, 0]
        variances[:, TOTAL] = (factor**2).sum(axis=1)
        self.rows.append(BudgetRow(factor, variances, self._error.deviation[:, 0]))

    def forecast(self, step: Output) -> Forecast:
        """Return the true path ahead, with the error's mean square in place of a covariance."""
        nominal = self.nominal
        if nominal.same_forces:
            return self.truth.forecast(step, nominal.state, self._error.factor)

        # A truth that follows a file has no covariance of its own, so the filter's dynamics carry the error.
        carrier = nominal.system if any(craft.follows_file for craft in self.truth.spacecraft) else self.truth
        spread = carrier.forecast(step, nominal.state, self._error.factor)
        true = self.truth.forecast(step, nominal.state).state
        mean = nominal.system.forecast(step, nominal.state + self._error.deviation).state - true
        bodies = self.truth.bodies
        means = [mean[:, bodies.joint_rows(craft.rows)] for craft in self.truth.spacecraft]
        joints = tuple(spread.joint(number) + own[:, :, None] * own[:, None] for number, own in enumerate(means))
        first, *others = (joint[:, :ORBIT_SIZE, :ORBIT_SIZE] for joint in joints)
        return Forecast(true, spread.variance + mean**2, first, tuple(others), joints if bodies else ())

    def output(self, step: Output) -> None:
        self.track.add(step, self.forecast(step))
