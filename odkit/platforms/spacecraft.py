"""A spacecraft: a platform whose orbit is six states, which it moves by integrating its forces."""

import dataclasses
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from odkit.compiled import Floats, Integers
from odkit.dynamics.burn import Burn
from odkit.dynamics.clock import PROPER_TIME_OFFSET
from odkit.dynamics.integrator import Leg
from odkit.dynamics.propagator import Propagator
from odkit.dynamics.slide import slide
from odkit.platforms.platform import ORBIT_SIZE, OrbitRows, Platform
from odkit.platforms.tabulated import Tabulated
from odkit.platforms.tether import Tether
from odkit.platforms.true_ruler import TrueRuler
from odkit.states.block import Block, State
from odkit.states.layout import Layout
from odkit.states.transition import PlatformStep

ORBIT = Block(
    [*(State(name, "km", 1e3) for name in ("x", "y", "z")), *(State(name, "km_s", 1e3) for name in ("vx", "vy", "vz"))],
    "prior",
)
"""The states of the first spacecraft. Its forces move them, and not ``Block.step``."""


class Onboard(Platform):
    """A spacecraft as its measurements see it. They need its states, and not its forces."""

    def __init__(self, block: Block = ORBIT) -> None:
        self.block = block


def orbit_rows(layout: Layout, block: Block = ORBIT) -> OrbitRows:
    """Where a spacecraft's orbit stands in a layout."""
    return OrbitRows(layout.rows(block).start)


class Outlook(NamedTuple):
    """A spacecraft at some later times, which are the first axis."""

    orbit: Floats  # (times, 6, trials)
    clock_lag: Floats  # (times, trials): what a free-running clock has lost
    covariance: Floats | None  # (times, 6, 6, trials)
    carried: Floats | None = None  # (times, trials, 6, columns): its rows of the state's factor, without new noise


@dataclass
class Spacecraft(Platform):
    """Its methods take whole states (states, trials), once ``placed`` has found its rows among them."""

    propagator: Propagator
    tether: Tether | None = None  # holds it to a reference trajectory
    block: Block = ORBIT

    rows: OrbitRows = dataclasses.field(init=False, repr=False)
    true_ruler: TrueRuler | None = dataclasses.field(init=False, repr=False, default=None)  # if bodies have offsets
    columns: Integers = dataclasses.field(init=False, repr=False)  # the states on which its motion depends
    _orbit: slice = dataclasses.field(init=False, repr=False)
    _indices: Integers = dataclasses.field(init=False, repr=False)
    _lag_row: int = dataclasses.field(init=False, repr=False)
    _parameters: Integers = dataclasses.field(init=False, repr=False)

    follows_file = False
    """Whether a file gives its orbit, so that neither forces nor noise move it."""

    orbits = True
    """Whether gravity bends its path, so that a filter's corrections and errors follow a curve."""

    def placed(self, layout: Layout) -> Self:
        """A copy that knows where its states, and those that its forces read, stand in a layout."""
        craft = dataclasses.replace(self)
        craft.rows = orbit_rows(layout, self.block)
        craft._orbit = craft.rows.orbit
        craft._indices = craft.rows.indices
        carries_the_clock = self.block.states == ORBIT.states
        craft._lag_row = layout.row(PROPER_TIME_OFFSET) if carries_the_clock else -1
        craft._parameters = np.array([layout.row(state.name) for state in self.propagator.parameters], dtype=np.int64)
        craft.columns = np.append(craft._indices, craft._parameters)
        if craft.orbits and self.propagator.parameters:
            craft.true_ruler = TrueRuler(self.propagator, craft.rows, layout) or None
        return craft

    def identity(self) -> tuple:
        """All that its motion depends on besides the steps, as plain data."""
        return self.propagator.identity(noise=True), self.tether and self.tether.identity()

    def moves_as(self, other: "Spacecraft") -> bool:
        """Whether the two have the same forces and, if they follow one, the same file."""
        return self.propagator is other.propagator and not other.follows_file

    def _linear_form(self, leg: Leg) -> PlatformStep:
        """The partials and noise of one propagation or impulse, at their places in the state."""
        columns = self.columns[: leg.transition.shape[1]]
        noise_rows = self.columns[: len(leg.noise_factor)]
        return PlatformStep(self._indices, leg.transition, columns, leg.noise_factor, noise_rows)

    def coast(self, start: float, end: float, state: Floats, moved: Floats, linearise: bool) -> PlatformStep:
        """Write its part of the state at ``end`` into ``moved``. The step has partials and noise if asked for."""
        leg = self.propagator.advance(state, start, end, self._parameters, first_row=self.rows.first, noise=linearise)
        moved[self._orbit] = leg.state
        if self.tether:
            moved[self._orbit] += self.tether.defects(self.propagator, start, np.array([end], dtype=float))[0]
        if self._lag_row >= 0:
            moved[self._lag_row] += leg.clock_lag[0]
        return self._linear_form(leg)

    def flown_freely(self, start: float, end: float, state: Floats) -> tuple[Floats, Floats]:
        """Its orbit a short time earlier or later by its forces alone, and the transition (6, 6, trials) to there."""
        leg = self.propagator.advance(state, start, end, self._parameters, first_row=self.rows.first, partials=True)
        return leg.state, leg.transition[:, :ORBIT_SIZE]

    def fire(self, burn: Burn, state: Floats, moved: Floats) -> PlatformStep:
        """As ``coast``, through an impulse. The step's noise is the burn's execution error."""
        leg = burn.apply(state[self._orbit])
        moved[self._orbit] = leg.state
        return self._linear_form(leg)

    def correct_along_orbit(
        self, seconds: float | Floats, state: Floats, change: Floats, corrected: Floats
    ) -> PlatformStep:
        """Write into ``corrected`` its orbit after a filter's ``change``, applied along the orbit's curve."""
        if self.true_ruler:
            return self.true_ruler.correct(seconds, state, change, corrected)
        orbit = np.ascontiguousarray(state[self._orbit])
        bodies = self.propagator.ruling_bodies(seconds, orbit)
        corrected[self._orbit], matrix = slide(bodies, orbit, np.ascontiguousarray(change[self._orbit]))
        return PlatformStep.noiseless(self._indices, matrix.reshape(ORBIT_SIZE, ORBIT_SIZE, -1))

    def look_ahead(self, start: float, seconds: Floats, state: Floats, factor: Floats | None) -> Outlook:
        """Its orbit at each of some later times, and its covariance if the state's has a ``factor``."""
        leg = self.leg_ahead(start, seconds, state, noise=factor is not None)
        return self.outlook(leg, None if factor is None else factor[self.columns].transpose(2, 0, 1))

    def leg_ahead(self, start: float, seconds: Floats, state: Floats, noise: bool) -> Leg:
        """Its flight to each of some later times, with the partials and the ``noise`` if asked for."""
        leg = self.propagator.through(state, start, seconds, self._parameters, first_row=self.rows.first, noise=noise)
        if self.tether:
            return leg._replace(state=leg.state + self.tether.defects(self.propagator, start, seconds))
        return leg

    def outlook(self, leg: Leg, spread: Floats | None) -> Outlook:
        """Carry through a ``leg_ahead`` the factor's rows (..., trials, rows, any) for its ``columns``, if given."""
        if spread is None:
            return Outlook(leg.state, leg.clock_lag[:, 0], None)
        carried = leg.transition.transpose(0, 3, 1, 2) @ spread
        added = leg.noise_factor[:, :ORBIT_SIZE].transpose(0, 3, 1, 2)
        whole = np.concatenate([carried, added], axis=3)
        return Outlook(leg.state, leg.clock_lag[:, 0], (whole @ whole.mT).transpose(0, 2, 3, 1), carried)

    def noise_ahead(self, start: float, seconds: Floats, orbit: Floats, states: int) -> Floats:
        """The factors (times, states, sources) of its process noise up to each time, along one orbit (6, 1)."""
        own = self.propagator.through(orbit, start, seconds, noise=True).noise_factor[..., 0]
        noise = np.zeros((len(own), states, own.shape[1]))
        noise[:, self.columns[: own.shape[1]]] = own
        return noise

    def part_of_noise(self, start: float, end: float, orbit: Floats, shares: Floats) -> Floats:
        """The factor of a part of one leg's process noise. ``shares`` are as for ``Propagator.advance``."""
        return self.propagator.advance(orbit, start, end, noise=True, shares=shares).noise_factor

    def freed(self) -> "Spacecraft":
        """The same spacecraft, moved by its forces even if it follows a file."""
        return Spacecraft(self.propagator, self.tether, self.block)


@dataclass(kw_only=True)
class FollowingSpacecraft(Spacecraft):
    """One whose orbit is read from a file. Its forces still say how a deviation would grow, and how its clock lags."""

    path: Tabulated

    follows_file = True

    def identity(self) -> tuple:
        return super().identity(), self.path

    def moves_as(self, other: Spacecraft) -> bool:
        same_file = isinstance(other, FollowingSpacecraft) and self.path is other.path
        return same_file and self.propagator is other.propagator

    def coast(self, start: float, end: float, state: Floats, moved: Floats, linearise: bool) -> PlatformStep:
        step = super().coast(start, end, state, moved, linearise)
        moved[self._orbit] = self.path.arriving(np.array([end]))
        return step

    def fire(self, burn: Burn, state: Floats, moved: Floats) -> PlatformStep:
        step = super().fire(burn, state, moved)
        file_has_it = burn.seconds in self.path.before_impulses
        moved[self._orbit] = self.path.known_orbit(np.array([burn.seconds])) if file_has_it else state[self._orbit]
        return step

    def leg_ahead(self, start: float, seconds: Floats, state: Floats, noise: bool) -> Leg:
        leg = super().leg_ahead(start, seconds, state, noise)
        followed = self.path.arriving(seconds, before=seconds > start).T[:, :, None]
        return leg._replace(state=np.broadcast_to(followed, leg.state.shape))

    def outlook(self, leg: Leg, spread: Floats | None) -> Outlook:
        orbit, clock_lag, covariance, _ = super().outlook(leg, spread)
        return Outlook(orbit, clock_lag, None if covariance is None else 0.0 * covariance)
