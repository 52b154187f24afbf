"""The three quantities that a burn can aim at, as functions of the state at the aim's time.

All are in metres, and in the same order: two across the direction of travel, R and T, and one along it. So a miss of
either kind has a length, and an ellipse in the plane of the first two.
"""

from typing import NamedTuple

import numpy as np

from odkit.astro.b_plane import COMPONENTS, b_plane, b_plane_by_gm, b_plane_partials, steady_pole
from odkit.compiled import Floats
from odkit.states.transition import multiply

AXES = ("r", "t", "along")


class PositionAim(NamedTuple):
    """The position, in axes that are fixed to the nominal velocity as a B-plane's are to its asymptote."""

    projection: Floats  # (3, states)

    @classmethod
    def about(cls, nominal: Floats, orbit: slice) -> "PositionAim":
        """Take the axes from a nominal state (states, 1)."""
        velocity = nominal[orbit, 0][3:]
        s_axis = velocity / np.linalg.norm(velocity) if velocity.any() else np.eye(3)[0]
        t_axis = np.cross(s_axis, steady_pole(s_axis, np.eye(3)))
        projection = np.zeros((3, len(nominal)))
        projection[:, orbit][:, :3] = np.cross(s_axis, t_axis), t_axis, s_axis
        return cls(projection)

    def value(self, state: Floats) -> Floats:
        return multiply(self.projection, state)

    def partials(self, state: Floats) -> Floats:
        return self.projection


class Approach(NamedTuple):
    """The conic about a true body at one time."""

    seen: Floats  # (7, states): from the state to the orbit as that body sees it, and to its GM's fractional error
    origin: Floats  # (6, 1): the body's state in its ephemeris
    gm: float
    pole: Floats  # of the B-plane

    def _conic(self, state: Floats) -> tuple[Floats, Floats, Floats]:
        seen = multiply(self.seen, state)
        return self.gm * (1 + seen[-1]), seen[:-1] - self.origin, self.pole

    def components(self, state: Floats) -> Floats:
        """Give the B-plane's ``COMPONENTS`` (5, trials). The time of flight is that left to periapsis."""
        return b_plane(*self._conic(state))

    def partials(self, state: Floats) -> Floats:
        """Differentiate ``components`` by one state (states, 1), as (5, states)."""
        conic = self._conic(state)
        return np.hstack([b_plane_partials(*conic)[..., 0], b_plane_by_gm(*conic)]) @ self.seen


class PlaneAim(NamedTuple):
    """B·R, B·T and the time of flight, which the nominal speed at infinity makes a length."""

    approach: Approach
    v_infinity: float

    @classmethod
    def about(cls, nominal: Floats, approach: Approach) -> "PlaneAim":
        """Take that speed from a nominal state (states, 1)."""
        speed = approach.components(nominal)[COMPONENTS.index("v_infinity"), 0]
        return cls(approach, float(speed))

    @property
    def scales(self) -> Floats:
        """The factors (3, 1) that make each of the three a length."""
        return np.array([[1.0], [1.0], [self.v_infinity]])

    def value(self, state: Floats) -> Floats:
        return self.scales * self.approach.components(state)[: len(AXES)]

    def partials(self, state: Floats) -> Floats:
        return self.scales * self.approach.partials(state)[: len(AXES)]
