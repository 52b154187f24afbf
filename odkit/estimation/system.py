"""The nonlinear models of a whole state vector, and their partials. Truth and filter each have their own."""

import copy
import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from odkit.compiled import Floats
from odkit.dynamics.burn import Burn
from odkit.dynamics.clock import PROPER_TIME_OFFSET
from odkit.estimation.block_motion import BlockMotion
from odkit.estimation.exposure import read_sum
from odkit.estimation.steps import Accumulate, Measure, Motion, Output, Propagate, Renew
from odkit.measurement.model import MeasurementModel
from odkit.platforms.body_errors import AboutBody, BodyErrors
from odkit.platforms.member import FIRST, Member
from odkit.platforms.platform import ORBIT_SIZE
from odkit.platforms.spacecraft import Outlook, Spacecraft
from odkit.states.layout import Layout
from odkit.states.transition import PlatformStep, Transition, multiply

# The shared steps are remembered by their interval, up to so many of them and so many numbers in all. Higher limits
# cost memory, and lower ones cost time where the intervals repeat.
_KEPT_STEPS = 4096
_KEPT_NUMBERS = 4_000_000


class Forecast(NamedTuple):
    """The state at each time of an output step. The time is the first axis, and the trial is the last."""

    state: Floats  # (times, states, trials)
    variance: Floats
    orbit_covariance: Floats  # (times, 6, 6, trials), of the first spacecraft
    other_covariances: tuple[Floats, ...] = ()  # the same of each other one
    joint_covariances: tuple[Floats, ...] = ()  # if a body is uncertain: of each spacecraft's orbit, with the errors

    def joint(self, number: int = 0) -> Floats:
        """One spacecraft's joint covariance, which is just its orbit's if no body is uncertain."""
        return (self.joint_covariances or (self.orbit_covariance, *self.other_covariances))[number]


@dataclass
class System:
    """Carries states (states, trials) through steps, and says what they would measure."""

    layout: Layout
    spacecraft: Sequence[Spacecraft]
    channels: Sequence[MeasurementModel]
    true: bool = False  # whether the blocks move as the truth's do
    along_orbit: bool = False  # whether corrections follow the orbit's curve
    underweights: bool = True  # whether the filter allows for its models' curvature; an iterated fit need not
    noise_scales: Mapping[str, float] = field(default_factory=dict)  # factors on the noise of blocks, by source
    members: Sequence[Member] = (FIRST,)  # one for each spacecraft

    def __post_init__(self) -> None:
        layout = self.layout
        self.layouts = [member.view(layout) for member in self.members]  # as each spacecraft sees it
        self.spacecraft = [craft.placed(own) for craft, own in zip(self.spacecraft, self.layouts, strict=True)]
        self.craft = self.spacecraft[0]  # the one that results are about
        self.orbit_indices = np.concatenate([craft.rows.indices for craft in self.spacecraft])
        self.curving = [craft for craft in self.spacecraft if craft.orbits] if self.along_orbit else []
        propagator = self.craft.propagator
        self.bodies = BodyErrors(layout, propagator.model.center, propagator.ephemeris.names)
        self._lag_rows = [own.row(PROPER_TIME_OFFSET) for own in self.layouts]
        self._channel_rows = [channel.locate_among(self.layouts, self.spacecraft) for channel in self.channels]
        self._shared_steps = dict[float, tuple[Floats, Floats]]()

        # The integrator supplies the noise of the states that forces read, since it also reaches the orbit.
        parameters = [
            [member.alias(state.name) for state in craft.propagator.parameters]
            for member, craft in zip(self.members, self.spacecraft, strict=True)
        ]
        self.blocks = BlockMotion(layout, self.true, self.orbit_indices, set().union(*parameters), self.noise_scales)
        self._all_but_orbits = self.blocks.at_rest()
        self._no_noise = np.zeros((layout.size, 0))
        self.noise_sources = self.blocks.sources

        sources = {state.name: block.source for block in layout.blocks for state in block.states}
        self.markov_sources = [  # of each spacecraft
            [sources[name] for name in names[: craft.propagator.wandering]]
            for craft, names in zip(self.spacecraft, parameters, strict=True)
        ]

    def about(self, number: int) -> "System":
        """The same system, with another of its spacecraft as the ``craft`` that results are about."""
        other = copy.copy(self)
        other.craft = self.spacecraft[number]
        return other

    def layout_of(self, channel: int) -> Layout:
        """The layout as a channel's spacecraft sees it, in which that one's orbit and clock have their usual names."""
        return self.layouts[self.channels[channel].member.number]

    def craft_of(self, channel: int) -> Spacecraft:
        """The spacecraft that a channel measures."""
        return self.spacecraft[self.channels[channel].member.number]

    def with_first(self, craft: Spacecraft) -> "System":
        """The same system with another first spacecraft."""
        return dataclasses.replace(self, spacecraft=[craft, *self.spacecraft[1:]])

    def linearised(self) -> "System":
        """The same system with plain linear updates, which allow neither for the orbit's curve nor for a model's."""
        return dataclasses.replace(self, along_orbit=False, underweights=False)

    def identity(self) -> tuple:
        """All that ``propagate`` depends on, as plain data."""
        spacecraft = [craft.identity() for craft in self.spacecraft]
        return spacecraft, self.layout.blocks, self.layout.size, self.true, dict(self.noise_scales)

    def shared_step(self, step: Motion) -> tuple[Floats, Floats]:
        """F and the factor of the noise for all that is the same in every trial. F is zero where a spacecraft moves."""
        if isinstance(step, Renew):
            return self._renewal(step)
        interval_s = step.end - step.start if isinstance(step, Propagate) else 0.0
        kept = self._shared_steps
        if interval_s not in kept:
            if len(kept) > _KEPT_STEPS or len(kept) * self.layout.size**2 > _KEPT_NUMBERS:
                kept.clear()
            kept[interval_s] = self.blocks.over(interval_s)
        return kept[interval_s]

    def _renewal(self, step: Renew) -> tuple[Floats, Floats]:
        """F and the factor of the noise for the renewal of one block, which leaves the others as they are."""
        block = self.layout.blocks[step.block]
        rows = self.layout.rows(block)
        own_matrix, own_noise = block.renewal(step.seconds, self.true)
        matrix = np.eye(self.layout.size)
        matrix[rows, rows] = own_matrix
        noise = np.zeros((self.layout.size, own_noise.shape[1]))
        noise[rows] = own_noise
        return matrix, noise

    def propagate(self, step: Motion, state: Floats, linearise: bool = True) -> tuple[Floats, Transition]:
        """The state after a step, without noise, and the step's partials and noise if asked for."""
        return self.propagate_with(*self.shared_step(step), step, state, linearise)

    def propagate_with(
        self, matrix: Floats, noise: Floats, step: Motion, state: Floats, linearise: bool
    ) -> tuple[Floats, Transition]:
        """Carry a state through a step, as ``propagate`` does, given the step's shared ``matrix`` and ``noise``."""
        moved = multiply(matrix, state)
        own: list[PlatformStep] = []
        if isinstance(step, Propagate):
            own = [craft.coast(step.start, step.end, state, moved, linearise) for craft in self.spacecraft]
        elif isinstance(step, Burn):
            firing = self.spacecraft[step.craft]
            own = [
                craft.fire(step, state, moved) if craft is firing else _standing(craft, state, moved)
                for craft in self.spacecraft
            ]
        return moved, Transition(matrix, noise, tuple(own))

    def as_flown(self, transition: Transition) -> Transition:
        """A step as a truth takes it, in which no noise moves a spacecraft that follows a file."""
        if not any(craft.follows_file for craft in self.spacecraft) or not transition.platforms:
            return transition
        flown = (
            own._replace(noise=own.noise[:, :0]) if craft.follows_file else own
            for craft, own in zip(self.spacecraft, transition.platforms, strict=True)
        )
        return transition._replace(platforms=tuple(flown))

    def output_noise(self, step: Output, orbits: Sequence[Floats]) -> tuple[Floats, Floats]:
        """Factors (times, states, sources) of a truth's noise up to each time: the forces', and the rest.

        ``orbits`` has one (6, 1) for each spacecraft.
        """
        size = self.layout.size
        forced = [np.zeros((len(step.seconds), size, 0))]
        for craft, orbit in zip(self.spacecraft, orbits, strict=True):
            if not craft.follows_file:
                forced.append(craft.noise_ahead(step.start, step.seconds, orbit, size))
        return np.concatenate(forced, axis=2), self.blocks.noise(step.seconds - step.start)

    def forecast(self, step: Output, state: Floats, factor: Floats | None = None) -> Forecast:
        """The state at each time of an output step. Without a ``factor``, variances and covariances are empty."""
        states, variance = self.blocks.forecast(step.seconds - step.start, state, factor)
        outlooks = [craft.look_ahead(step.start, step.seconds, state, factor) for craft in self.spacecraft]
        of_bodies = None if factor is None else factor[self.bodies.rows].transpose(2, 0, 1)
        return self.joined_forecast(states, variance, outlooks, of_bodies)

    def joined_forecast(
        self, states: Floats, variance: Floats, outlooks: Sequence[Outlook], of_bodies: Floats | None
    ) -> Forecast:
        """Write each spacecraft's outlook into the blocks' ``states`` and ``variance``, and give the whole forecast.

        ``of_bodies`` (..., trials, rows, columns) are the factor's rows for the bodies' errors.
        """
        for craft, outlook, lag_row in zip(self.spacecraft, outlooks, self._lag_rows, strict=True):
            states[:, craft.rows.orbit] = outlook.orbit
            if outlook.covariance is not None:
                variance[:, craft.rows.orbit] = np.einsum("tiik->tik", outlook.covariance)
            if lag_row >= 0:
                states[:, lag_row] += outlook.clock_lag
        first, *others = (variance if outlook.covariance is None else outlook.covariance for outlook in outlooks)
        joints = self.bodies.joint_covariances(outlooks, of_bodies)
        return Forecast(states, variance, first, tuple(others), joints)

    def seen_from(self, body: str, forecast: Forecast, number: int = 0) -> AboutBody:
        """One spacecraft's forecast orbits (6, times, trials) and their covariances, as a true body sees them."""
        joint = np.moveaxis(forecast.joint(number), 0, 2)
        return self.bodies.about(body, self.spacecraft[number].rows, forecast.state.swapaxes(0, 1), joint)

    def bend_correction(
        self, seconds: float | Floats, state: Floats, change: Floats, corrected: Floats
    ) -> Transition | None:
        """Apply the orbits' part of a ``change`` along their curves, and write it into ``corrected``.

        Returns the step that turns the covariance to match, or None if this system's corrections are straight.
        """
        if not self.curving:
            return None
        slides = tuple(
            craft.correct_along_orbit(seconds, state, change, corrected)
            if craft.orbits
            else _standing(craft, corrected, corrected)
            for craft in self.spacecraft
        )
        return Transition(self._all_but_orbits, self._no_noise, slides)

    def observe(self, step: Accumulate | Measure, state: Floats) -> tuple[Floats, Floats]:
        """The value that each trial would measure, and its partials."""
        if step.slot >= 0 and isinstance(step, Measure):
            return read_sum(state, self.layout.sum_row(step.slot))
        channel = self.channels[step.channel]
        rows = self._channel_rows[step.channel]
        shift = self.bodies.shift(channel.fixed_to) if self.bodies else None
        if not shift:
            return channel.predict(step.table, step.row, rows, state)
        craft = self.craft_of(step.channel).rows
        value, partials = channel.predict(step.table, step.row, rows, shift.applied(state, craft))
        shift.add_partials(partials[craft.position], partials)
        return value, partials

    def nonlinear_variance(self, step: Measure, state: Floats, factor: Floats) -> Floats | float:
        """What a measurement's model adds to its variance, for its own curvature within the state's spread."""
        if not self.underweights:
            return 0.0
        rows = self._channel_rows[step.channel]
        added = self.channels[step.channel].nonlinear_variance(step.table, step.row, rows, state, factor)
        return 0.0 if added is None else added


def _standing(craft: Spacecraft, state: Floats, moved: Floats) -> PlatformStep:
    """The step of a spacecraft that stays as it is."""
    moved[craft.rows.orbit] = state[craft.rows.orbit]
    identity = np.repeat(np.eye(ORBIT_SIZE)[:, :, None], state.shape[1], axis=2)
    return PlatformStep.noiseless(craft.rows.indices, identity)
