"""What a free-running clock loses while it stands on a body: Eq. 4 of Sheikh et al. (AAS 04-109), integrated.

Coordinate time gains on the clock at the rate (U + v²/2)/c² − L. With the clock at r from the centre, and the centre
moving at V in the potential W of the other bodies, the gain over a leg is

    ∫ (W + V²/2)/c² dt  +  Δ(V·r)/c²  +  ((U_body + ṙ²/2)/c² − L_B) Δt

against TDB. The second term joins V·ṙ with the slope of W across the body. Against TT only the third is left, with
L_G. Tides are left out; the largest, the Earth's on the Moon, changes the rate by 2e-16.
"""

import math

import numpy as np

from odkit.astro.constants import BODIES, L_B, L_G, C
from odkit.astro.ephemeris import Ephemeris
from odkit.astro.time import Epoch
from odkit.compiled import Floats
from odkit.compiled.vectors import dot, norm
from odkit.dynamics.gravity import GravityField

_NODE_S = 21_600.0  # a spline over longer steps is quicker to make, and over these it holds the Moon's gain to 1 ps


class SurfaceClock:
    """A perfect clock on ``body``, compared with the time scale of ``epoch`` through a ``span`` of seconds."""

    def __init__(
        self, body: str, field: GravityField, epoch: Epoch, span: tuple[float, float], ephemeris: Ephemeris
    ) -> None:
        from scipy.interpolate import CubicSpline  # slow to import, and few flights need it

        self._field = field
        self._against_tt = epoch.scale == "TT"
        first, last = span
        nodes = _NODE_S * np.arange(math.floor(first / _NODE_S) - 2, math.ceil(last / _NODE_S) + 3)
        center = ephemeris.state(body, epoch, nodes)
        others = [other for other in BODIES if other != body]
        distances = [norm(ephemeris.state(other, epoch, nodes)[:3] - center[:3]) for other in others]
        potential = sum(ephemeris.gm(other) / distance for other, distance in zip(others, distances, strict=True))
        center_rate = (potential + dot(center[3:], center[3:]) / 2) / C**2 - L_B
        self._center_gain = CubicSpline(nodes, center_rate).antiderivative()
        self._center_velocity = CubicSpline(nodes, center[3:], axis=1)

    def lag(self, seconds: Floats, orbits: Floats, fixed: Floats) -> Floats:
        """What it loses from the first of ``seconds`` to each of the others, as (times − 1, trials).

        ``orbits`` (6, times, trials) are its states then, and ``fixed`` (3, trials) its position in the body's axes.
        """
        gm, radius, j2 = self._field.gm, self._field.radius, self._field.j2
        distance = norm(fixed)
        sine = fixed[2] / distance
        potential = gm / distance * (1 - j2 * (radius / distance) ** 2 * (1.5 * sine**2 - 0.5))
        velocity = orbits[3:, 0]
        own_rate = (potential + dot(velocity, velocity) / 2) / C**2
        elapsed_s = (seconds[1:] - seconds[0])[:, None]
        if self._against_tt:
            return (own_rate - L_G) * elapsed_s
        simultaneity = dot(self._center_velocity(seconds)[:, :, None], orbits[:3]) / C**2
        gain = self._center_gain(seconds)[:, None] + simultaneity
        return gain[1:] - gain[0] + own_rate * elapsed_s
