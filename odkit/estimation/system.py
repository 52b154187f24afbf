"""The nonlinear models of a whole state vector, and their partials. Truth and filter each have their own."""

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from odkit.compiled import Floats
from odkit.dynamics.burn import Burn
from odkit.dynamics.clock import PROPER_TIME_OFFSET
from odkit.dynamics.propagator import Propagator
from odkit.estimation.block_motion import BlockMotion
from odkit.estimation.factor import Transition, multiply
from odkit.estimation.guide import Guide
from odkit.estimation.steps import Accumulate, Measure, Motion, Output, Propagate, Renew
from odkit.measurement.model import MeasurementModel
from odkit.states.layout import Layout

_ORBIT = np.arange(6)
_NO_NOISE = np.zeros((6, 0, 1))
_KEPT_NUMBERS = 4_000_000  # in the matrices that are remembered by their interval


@functools.lru_cache(maxsize=8)
def _all_but_orbit(size: int) -> Floats:
    return np.diag((np.arange(size) >= 6).astype(float))


class Forecast(NamedTuple):
    """At each time of an output step, which is the first axis. The trial is the last."""

    state: Floats  # (times, states, trials)
    variance: Floats
    orbit_covariance: Floats  # (times, 6, 6, trials)


@dataclass
class System:
    layout: Layout
    propagator: Propagator
    channels: Sequence[MeasurementModel]
    true: bool = False  # whether the blocks move as the truth's do
    fixed_orbit: Callable[[Floats], Floats] | None = None  # from seconds to (6, times), in place of the dynamics
    along_orbit: bool = False  # whether corrections follow the orbit's curve
    loosens: bool = True  # whether an update adds the noise that its model asks for; an iterated fit needs none
    noise_scales: Mapping[str, float] = field(default_factory=dict)  # factors on the noise of blocks, by source
    guide: Guide | None = None  # holds the dynamics to a reference trajectory
    # By time, the states of a true orbit's file before the impulses that it has flown by then.
    before_impulses: Mapping[float, Floats] = field(default_factory=dict)

    def __post_init__(self) -> None:
        layout, parameters = self.layout, self.propagator.parameters
        self._lag_row, self._shared = layout.row(PROPER_TIME_OFFSET), dict[float, tuple[Floats, Floats]]()
        self._parameter_rows = np.array([layout.row(state.name) for state in parameters], dtype=np.int64)
        self._columns = np.append(_ORBIT, self._parameter_rows)
        self._channel_rows = [channel.locate(layout) for channel in self.channels]
        # The integrator supplies the noise of the states that forces read, since it also reaches the orbit.
        self._rest = BlockMotion(layout, self.true, {state.name for state in parameters}, self.noise_scales)
        self.noise_sources = self._rest.sources
        sources = {state.name: block.source for block in layout.blocks for state in block.states}
        self.wandering_sources = [sources[state.name] for state in parameters[: self.propagator.wandering]]

    def identity(self) -> tuple:
        """All that ``propagate`` depends on, as plain data."""
        files = self.fixed_orbit, self.before_impulses, self.guide and self.guide.nominal
        return self.propagator.identity(noise=True), self.layout.blocks, self.layout.size, self.true, files

    def arriving(self, seconds: Floats, orbits: Floats) -> Floats:
        """Take a file's ``orbits`` (6, times) back to before any impulse at those times. A time of NaN has none."""
        for time, state in self.before_impulses.items():
            orbits = np.where(seconds == time, state[:, None], orbits)
        return orbits

    def shared_step(self, step: Motion) -> tuple[Floats, Floats]:
        """F and the noise factor of all but the orbit, which are the same in every trial."""
        if isinstance(step, Renew):
            block, matrix = self.layout.blocks[step.block], _all_but_orbit(self.layout.size).copy()
            rows = self.layout.rows(block)
            matrix[rows, rows], own = block.renewal(step.seconds, self.true)
            return matrix, np.pad(own, ((rows.start, self.layout.size - rows.stop), (0, 0)))
        interval_s = step.end - step.start if isinstance(step, Propagate) else 0.0
        if interval_s not in self._shared:
            if len(self._shared) * self.layout.size**2 > _KEPT_NUMBERS or len(self._shared) > 4096:
                self._shared.clear()
            self._shared[interval_s] = self._rest.matrix(interval_s), self._rest.noise(np.array([interval_s]))[0]
        return self._shared[interval_s]

    def propagate(self, step: Motion, state: Floats, linearise: bool = True) -> tuple[Floats, Transition]:
        """The state after a step, without noise, and the step's partials and noise if asked for."""
        matrix, noise = self.shared_step(step)
        moved = multiply(matrix, state)
        if isinstance(step, Renew):
            moved[:6] = state[:6]
            return moved, Transition(matrix, np.eye(6)[:, :, None], _ORBIT, noise, _NO_NOISE, _ORBIT)
        if isinstance(step, Burn):
            leg = step.apply(state[:6])
        else:
            leg = self.propagator.advance(state, step.start, step.end, self._parameter_rows, noise=linearise)
        moved[:6] = leg.state
        if self.guide and isinstance(step, Propagate):
            moved[:6] += self.guide.defects(self.propagator, step.start, np.array([step.end], dtype=float))[0]
        if self.fixed_orbit is not None:
            if not isinstance(step, Burn):
                end = np.array([step.end])
                moved[:6] = self.arriving(end, self.fixed_orbit(end))
            elif step.seconds in self.before_impulses:
                moved[:6] = self.fixed_orbit(np.array([step.seconds]))
            else:
                moved[:6] = state[:6]
        if self._lag_row >= 0:
            moved[self._lag_row] += leg.clock_lag[0]
        columns, rows = self._columns[: leg.transition.shape[1]], self._columns[: len(leg.noise_factor)]
        return moved, Transition(matrix, leg.transition, columns, noise, leg.noise_factor, rows)

    def process_noise(self, step: Propagate, orbit: Floats, shares: Floats) -> Floats:
        """The factor of a part of the noise that reaches the orbit. ``shares`` are as for ``Propagator.advance``."""
        return self.propagator.advance(orbit, step.start, step.end, noise=True, shares=shares).noise_factor

    def output_noise(self, step: Output, orbit: Floats) -> tuple[Floats, Floats]:
        """Factors (times, states, sources) of the noise up to each time along one orbit: the forces', and the rest."""
        own = self.propagator.through(orbit, step.start, step.seconds, noise=True).noise_factor[..., 0]
        forced = np.zeros((len(own), self.layout.size, own.shape[1]))
        forced[:, self._columns[: own.shape[1]]] = own
        return forced, self._rest.noise(step.seconds - step.start)

    def forecast(self, step: Output, state: Floats, factor: Floats | None = None) -> Forecast:
        """The state at each time of an output step. Without a ``factor`` the variances have no rows."""
        leg = self.propagator.through(state, step.start, step.seconds, self._parameter_rows, noise=factor is not None)
        states, variance = self._rest.forecast(step.seconds - step.start, state, factor)
        if self.fixed_orbit is None:
            states[:, :6] = leg.state
        else:
            ahead = np.where(step.seconds > step.start, step.seconds, np.nan)
            states[:, :6] = self.arriving(ahead, self.fixed_orbit(step.seconds)).T[:, :, None]
        if self.guide and self.fixed_orbit is None:
            states[:, :6] += self.guide.defects(self.propagator, step.start, step.seconds)
        if self._lag_row >= 0:
            states[:, self._lag_row] += leg.clock_lag[:, 0]
        if factor is None:
            return Forecast(states, variance, variance)
        spread = leg.transition.transpose(0, 3, 1, 2) @ factor[self._columns].transpose(2, 0, 1)
        spread = np.concatenate([spread, leg.noise_factor[:, :6].transpose(0, 3, 1, 2)], axis=3)
        covariance = (spread @ spread.mT).transpose(0, 2, 3, 1) * (self.fixed_orbit is None)
        variance[:, :6] = np.einsum("tiik->tik", covariance)
        return Forecast(states, variance, covariance)

    def corrected(self, seconds: float, state: Floats, change: Floats) -> tuple[Floats, Transition | None]:
        """The state after a measurement's correction, and the step that its covariance must then take, if any."""
        corrected = state + change
        if not self.along_orbit:
            return corrected, None
        corrected[:6], matrix = self.propagator.slide(seconds, state[:6], change[:6])
        rest, none = _all_but_orbit(len(state)), np.zeros((len(state), 0))
        return corrected, Transition(rest, matrix.reshape(6, 6, -1), _ORBIT, none, _NO_NOISE, _ORBIT)

    def loosened(
        self, step: Measure, state: Floats, before: Floats, after: Floats, transition: Transition | None = None
    ) -> Transition | None:
        """The step that follows an update from the factor ``before`` to ``after``, with any noise for curvature."""
        model = self.channels[step.channel]
        if not self.loosens or (sigmas := model.nonlinear_noise(step.table, step.row, state, before, after)) is None:
            return transition
        same, none = np.eye(6)[:, :, None], np.zeros((len(state), 0))
        orbit = np.repeat(same, state.shape[1], axis=2) if transition is None else transition.orbit
        return Transition(_all_but_orbit(len(state)), orbit, _ORBIT, none, same * sigmas, _ORBIT)

    def observe(self, step: Accumulate | Measure, state: Floats) -> tuple[Floats, Floats]:
        """The value that each trial would measure, and its partials."""
        if step.slot >= 0 and isinstance(step, Measure):
            row, partials = self.layout.sum_row(step.slot), np.zeros(state.shape)
            partials[row] = 1.0
            return state[row].copy(), partials
        return self.channels[step.channel].predict(step.table, step.row, self._channel_rows[step.channel], state)

    def widened(self, step: Measure, state: Floats, factor: Floats, sigma: Floats) -> Floats:
        """A measurement's sigma, with what its model adds for its own curvature."""
        rows = self._channel_rows[step.channel]
        more = self.channels[step.channel].nonlinear_variance(step.table, step.row, rows, state, factor)
        return sigma if more is None else np.sqrt(sigma**2 + more)
