"""The body that rules an orbit, where it is not at its place in the ephemeris.

A craft and its target may both be 50 km off about the Sun, and yet known to metres about each other. Only the
error about the ruling body bends round it, so that is the one which a filter's curve must follow.
"""

from typing import NamedTuple

import numpy as np

from odkit.compiled import Floats
from odkit.dynamics.propagator import Propagator
from odkit.dynamics.slide import slide
from odkit.platforms.platform import ORBIT_SIZE, OrbitRows
from odkit.platforms.shift import shift_to
from odkit.states.layout import Layout
from odkit.states.transition import PlatformStep, multiply


class Ruled(NamedTuple):
    """The true body that rules each of n orbits."""

    bodies: Floats  # (``BODY_ROWS``, n), as ``slide`` takes them
    by_offsets: Floats  # (3, offsets, n): the derivatives of the shift to it by the offsets
    is_shifted: bool  # whether any of those is not zero


class TrueRuler:
    """Finds the ruling body of one spacecraft from the offsets in a state. It is false if none of them moves a body."""

    def __init__(self, propagator: Propagator, craft: OrbitRows, layout: Layout) -> None:
        self._ruling_bodies = propagator.ruling_bodies
        self._craft = craft
        center = propagator.model.center
        parent = propagator.ephemeris.parent
        bodies = list(propagator.sphere_radii)
        partials = np.zeros((len(bodies), layout.size, 3))
        for body, by_state in zip(bodies, partials, strict=True):
            shift = shift_to(body, center, layout)
            # No offset bends an orbit of the Sun, and a flight about a centre meets only its moons and its planet.
            is_related = center == parent(body) or body == parent(center)
            if body != "sun" and (shift.body >= 0 or is_related):
                shift.add_partials(np.eye(3), by_state)
        self.offsets = np.flatnonzero(partials.any(axis=(0, 2)))  # their rows
        self._by_offsets = partials[:, self.offsets].transpose(2, 1, 0)  # (3, offsets, bodies)
        self._to_shifts = partials.transpose(2, 0, 1).reshape(-1, layout.size)  # (3 × bodies, states)
        self._columns = np.append(craft.indices, self.offsets)  # on which a corrected orbit depends

    def __bool__(self) -> bool:
        return len(self.offsets) > 0

    def __call__(self, seconds: float | Floats, state: Floats) -> Ruled:
        """Find it for some states (states, n), which are at one time or each at its own."""
        shifts = multiply(self._to_shifts, state).reshape(3, -1, state.shape[1])
        bodies, rows = self._ruling_bodies.displaced(seconds, state[self._craft.orbit], shifts)
        by_offsets = self._by_offsets.take(rows, axis=2)
        return Ruled(bodies, by_offsets, bool(by_offsets.any()))

    def relative(self, ruled: Ruled, orbit_part: Floats, offsets_part: Floats) -> Floats:
        """Give deviations (6, ..., n) of the orbit about the ruling body, from those of the orbit and the offsets."""
        relative = orbit_part.copy()
        if ruled.is_shifted:
            for axis, offset in zip(*np.nonzero(ruled.by_offsets.any(axis=2)), strict=True):
                relative[axis] += ruled.by_offsets[axis, offset] * offsets_part[offset]
        return relative

    def body_change(self, seconds: float, state: Floats, change: Floats) -> Floats:
        """Give how far (6, n) a filter's ``change`` moves the ruling body about the centre."""
        orbit_part = np.zeros((ORBIT_SIZE, change.shape[1]))
        return -self.relative(self(seconds, state), orbit_part, change[self.offsets])

    def correct(self, seconds: float | Floats, state: Floats, change: Floats, corrected: Floats) -> PlatformStep:
        """Slide the orbit about its true ruling body, and move it straight by that body's own correction."""
        craft = self._craft
        ruled = self(seconds, state)
        relative_change = self.relative(ruled, change[craft.orbit], change[self.offsets])
        slid, matrix = slide(ruled.bodies, np.ascontiguousarray(state[craft.orbit]), relative_change)
        corrected[craft.orbit] = slid - (relative_change - change[craft.orbit])

        # A deviation d of the orbit and s of the shift become M (d + s) − s.
        matrix = matrix.reshape(ORBIT_SIZE, ORBIT_SIZE, -1)
        by_shift = matrix[:, :3] - np.eye(ORBIT_SIZE, 3)[:, :, None]
        by_offsets = sum(by_shift[:, axis, None] * ruled.by_offsets[axis] for axis in range(3))
        step = PlatformStep.noiseless(craft.indices, np.concatenate([matrix, by_offsets], axis=1))
        return step._replace(columns=self._columns)
