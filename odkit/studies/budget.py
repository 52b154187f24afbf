"""The true error of the nominal filter, carried through its gains with the truth's models, and its parts by source."""

import copy

import numpy as np

from odkit.compiled import Floats, Integers, kernel
from odkit.dynamics.clock import CLOCK_NOISE
from odkit.estimation import factor as algebra
from odkit.estimation.steps import Accumulate, Measure, Motion, Output, Propagate, Renew, Stop
from odkit.estimation.system import Forecast
from odkit.results.groups import CLOCK_PRIOR, PRIOR
from odkit.results.trajectory import Track
from odkit.states.transition import Transition
from odkit.studies.nominal import NominalFilter

TOTAL = 0
PROCESS = "process noise"
MANEUVERS = "manoeuvres"
MISMODELLING = "unmodelled forces"
_SPARE_COLUMNS = 200


@kernel
def _update_and_sum(columns: Floats, gain: Floats, seen: Floats, owners: Integers, sources: int) -> Floats:
    variances = np.zeros((len(columns), sources))
    for row in range(len(columns)):
        for column in range(columns.shape[1]):
            columns[row, column] -= gain[row] * seen[column]
            variances[row, owners[column]] += columns[row, column] ** 2
    return variances


class _Parts:
    """The error as independent unit errors, a column each. A constant keeps one column, however long the flight."""

    def __init__(self, size: int, sources: list[str]) -> None:
        self.columns, self.owners, self._limit = np.zeros((size, 0)), np.zeros(0, dtype=np.int64), _SPARE_COLUMNS
        self._numbers = {source: number for number, source in enumerate(sources)}

    def add(self, columns: Floats, sources: list[str]) -> None:
        kept = columns.any(axis=0)
        self.columns = np.ascontiguousarray(np.concatenate([self.columns, columns[:, kept]], axis=1))
        self.owners = np.append(
            self.owners, np.array([self._numbers[source] for source in sources], dtype=np.int64)[kept]
        )
        if len(self.owners) > self._limit:
            self._shorten()

    def _shorten(self) -> None:
        """No source needs more columns than there are states."""
        owners = np.unique(self.owners)
        parts = [self.columns[:, self.owners == owner] for owner in owners]
        parts = [algebra.triangular_factor(part) if part.shape[1] > len(part) else part for part in parts]
        self.columns, self.owners = (
            np.ascontiguousarray(np.hstack(parts)),
            np.repeat(owners, [part.shape[1] for part in parts]),
        )
        self._limit = 2 * len(self.owners) + _SPARE_COLUMNS

    def update(self, partials: Floats, gain: Floats, sigma: float, source: str) -> Floats:
        """Also gives the variances (states, sources) after it."""
        seen, noise = partials[:, 0] @ self.columns, gain * sigma
        variances = _update_and_sum(self.columns, gain[:, 0].copy(), seen, self.owners, len(self._numbers))
        variances[:, self._numbers[source]] += noise[:, 0] ** 2
        self.add(noise, [source])
        return variances

    def variances(self) -> Floats:
        """The variance (states, sources) that each source gives each state."""
        is_owner = self.owners[:, None] == np.arange(len(self._numbers))
        return self.columns**2 @ is_owner


class Budget:
    """A visitor that follows a ``NominalFilter``. ``mean`` is the error that the filter's wrong forces cause."""

    def __init__(self, nominal: NominalFilter) -> None:
        mission, self.nominal, self.truth = nominal.mission, nominal, nominal.mission.truth
        layout, self._noises = mission.layout, [f"{channel.name} noise" for channel in mission.channels]
        of_rows = [block.source for block in layout.blocks for _ in block.states]
        of_rows += [PRIOR] * (layout.size - len(layout.states))
        started = len(mission.start.state)  # the orbit's six states, and then the clock's
        of_rows[:started] = [PRIOR] * 6 + [CLOCK_PRIOR] * (started - 6)
        general = ["total", PRIOR, CLOCK_PRIOR, PROCESS, CLOCK_NOISE, MANEUVERS]
        self.sources = list(dict.fromkeys([*general, *self._noises, *of_rows]))
        self.factor, self.mean = mission.first_factor(true=True)[:, :, None], np.zeros((layout.size, 1))
        self._parts = _Parts(layout.size, self.sources)
        self._parts.add(self.factor[:, :, 0], of_rows)
        self.track, self.rows = Track(mission), list[tuple[Floats, Floats, Floats]]()

    def branch(self) -> "Budget":
        """A budget, with a filter of its own, that takes the coming steps of motion apart from this one."""
        twin = copy.copy(self)
        twin.nominal, twin._parts = self.nominal.branch(), copy.deepcopy(self._parts)
        return twin

    def _orbit_noise(self, step: Motion, transition: Transition) -> tuple[Floats, list[str]]:
        """The noise that the integrator or a burn gives, and the source of each of its columns."""
        noise, names = transition.own.noise, [PROCESS, *self.truth.wandering_sources]
        if self.truth.craft.follows_file:
            return noise[:, :0], []
        if not isinstance(step, Propagate) or len(names) == 1:
            return noise, [PROCESS if isinstance(step, Propagate) else MANEUVERS] * noise.shape[1]
        # One leg's factor mixes white and Gauss-Markov noise, so integrate each source apart.
        shares = {source: np.array([1.0 * (name == source) for name in names]) for source in names}
        craft = self.truth.craft
        orbit = self.nominal.before[craft.rows.orbit]
        parts = [craft.part_of_noise(step.start, step.end, orbit, share) for share in shares.values()]
        return np.hstack(parts), [source for source in shares for _ in range(noise.shape[1])]

    def predict(self, step: Motion) -> None:
        transition, shared = self.nominal.true_transition, self.truth.noise_sources
        if isinstance(step, Renew):
            shared = [self.truth.layout.blocks[step.block].source] * transition.shared_noise.shape[1]
        noise, sources = self._orbit_noise(step, transition)
        transition = transition.with_own_noise(noise)
        self.factor, self._parts.columns = (
            algebra.predict(self.factor, transition),
            transition.apply(self._parts.columns),
        )
        self._parts.add(transition.noise(), sources + shared)
        if not self.nominal.same_forces:
            self.mean = self.nominal.transition.apply(self.mean)
            self.mean[:6, 0] += self.nominal.drift

    def accumulate(self, step: Accumulate) -> None:
        partials, row = step.weight * self.nominal.partials, self.truth.layout.sum_row(step.slot)
        self.factor = algebra.add_to_row(self.factor, row, partials)
        for columns in (self._parts.columns, self.mean):
            columns[row] += partials[:, 0] @ columns

    def measure(self, step: Measure) -> None:
        partials, gain, sigma = (
            self.nominal.partials,
            self.nominal.gain,
            self.nominal.mission.quality.true_sigma[step.number, None],
        )
        self.factor = algebra.update(self.factor, algebra.project(self.factor, partials).spread, gain, sigma)
        self.mean = self.mean - gain * (partials[:, 0] @ self.mean)
        variances = self._parts.update(partials, gain, sigma[0], self._noises[step.channel])
        if step.slot >= 0:
            row = self.truth.layout.sum_row(step.slot)
            self.factor[row] = self.mean[row] = self._parts.columns[row] = variances[row] = 0.0
        self._record(variances)

    def stop(self, step: Stop) -> None:
        self._record(self._parts.variances())

    def _record(self, variances: Floats) -> None:
        variances[:, TOTAL] = (self.factor[:, :, 0] ** 2).sum(axis=1)
        self.rows.append((self.factor[:, :, 0], variances, self.mean[:, 0].copy()))

    def output(self, step: Output) -> None:
        nominal = self.nominal
        if nominal.same_forces:
            self.track.add(step, self.truth.forecast(step, nominal.state, self.factor))
            return
        # A truth that follows a file has no covariance of its own, so the filter's dynamics carry the error.
        carrier = self.truth if not self.truth.craft.follows_file else nominal.system
        _, variance, covariance = carrier.forecast(step, nominal.state, self.factor)
        true = self.truth.forecast(step, nominal.state).state
        mean = nominal.system.forecast(step, nominal.state + self.mean).state - true
        self.track.add(step, Forecast(true, variance + mean**2, covariance + mean[:, :6, None] * mean[:, None, :6]))
