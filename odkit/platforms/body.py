"""A platform that follows the planetary ephemeris."""

import numpy as np

from odkit.astro.constants import BODIES, Body
from odkit.compiled import Flags, Floats
from odkit.compiled.vectors import dot, norm
from odkit.platforms.platform import Frame, Platform


class CelestialBody(Platform):
    """The Sun, a planet, a moon or a small body, as a sphere at its place in the ephemeris."""

    def __init__(self, name: str, frame: Frame) -> None:
        self.name = name
        self.frame = frame
        self.radius = frame.ephemeris.body(name).radius

    def known_orbit(self, seconds: Floats) -> Floats:
        return self.frame.state_of(self.name, seconds)

    def barycentric_orbit(self, seconds: Floats) -> Floats:
        """Its known orbit (6, times) about the barycentre, where light travels straight."""
        return self.frame.barycentric_state_of(self.name, seconds)


def hides(body: str | Body, to_body: Floats, sight: Floats) -> Flags:
    """Whether a body lies across a line of sight. Both vectors (3, times) start at the observer."""
    nearest_share = dot(to_body, sight) / dot(sight, sight)
    lies_between = (nearest_share > 0) & (nearest_share < 1)  # an end may stand on the body, or below its sphere
    miss_distance = norm(to_body - nearest_share * sight)
    sphere = BODIES[body] if isinstance(body, str) else body
    return lies_between & np.asarray(miss_distance < sphere.radius)
