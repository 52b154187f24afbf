"""What forces and measurements need to know of anything that has a position and a velocity."""

from typing import NamedTuple

import numpy as np

from odkit.astro.ephemeris import Ephemeris
from odkit.astro.time import Epoch
from odkit.compiled import Floats
from odkit.states.block import Block
from odkit.states.layout import Layout

ORBIT_SIZE = 6
"""An *orbit* is a position and a velocity, in that order, about the flight's centre in ICRF axes."""


class Frame(NamedTuple):
    """Orbits are about ``center``, and seconds count from ``epoch``, when the clock nominally reads ``reading``."""

    center: str
    epoch: Epoch
    reading: Epoch
    ephemeris: Ephemeris

    def state_of(self, body: str, seconds: Floats) -> Floats:
        """A body's position and velocity (6, times) about the centre."""
        return self.ephemeris.relative_state(body, self.center, self.epoch, seconds)

    def barycentric_state_of(self, body: str, seconds: Floats) -> Floats:
        return self.ephemeris.state(body, self.epoch, seconds)


class OrbitRows(NamedTuple):
    """Where one platform's orbit stands in the state vector."""

    first: int

    @property
    def orbit(self) -> slice:
        return slice(self.first, self.first + ORBIT_SIZE)

    @property
    def position(self) -> slice:
        return slice(self.first, self.first + 3)

    @property
    def velocity(self) -> slice:
        return slice(self.first + 3, self.first + ORBIT_SIZE)

    @property
    def indices(self) -> np.ndarray:
        return np.arange(self.first, self.first + ORBIT_SIZE)


class Platform:
    """Its orbit is the sum of a part that is known beforehand and of the states in its own block.

    A spacecraft is all states. A site, a body or a craft that follows a file is all known. A subclass may have both, as
    a body with an uncertain offset from its ephemeris would.
    """

    name = ""
    block: Block | None = None  # of three states or six

    def known_orbit(self, seconds: Floats) -> Floats:
        """The part of its orbit (6, times) that is the same in every trial. A model tabulates this once."""
        return np.zeros((ORBIT_SIZE, len(seconds)))

    def rows_in(self, layout: Layout) -> slice:
        """Where its states stand. The slice is empty if it has none."""
        return layout.rows(self.block) if self.block else slice(0, 0)

    def orbit(self, known: Floats, rows: slice, state: Floats) -> Floats:
        """Each trial's orbit (6, trials), from the known part (6,) at one time and the state (states, trials)."""
        orbit = np.empty((ORBIT_SIZE, state.shape[1]))
        orbit[:] = known[:, None]
        orbit[: rows.stop - rows.start] += state[rows]
        return orbit

    def add_partials(self, by_orbit: Floats, rows: slice, partials: Floats) -> None:
        """Add a value's derivatives by this orbit (6, trials) to its ``partials`` by the state (states, trials)."""
        partials[rows] += by_orbit[: rows.stop - rows.start]
