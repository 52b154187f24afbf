"""Whether an orbit, known at a series of times, runs into a body or its atmosphere."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from odkit.astro.constants import BODIES
from odkit.compiled import Floats
from odkit.dynamics.propagator import ForceModel
from odkit.platforms.platform import Frame

# Approximate, and recalled: altitudes under which an orbit does not last a revolution.
ATMOSPHERE_M = {"earth": 100e3, "mars": 80e3, "venus": 120e3}


class Ball(NamedTuple):
    """A body, as far as an impact is concerned."""

    gm: float
    radius: float


class Impact(NamedTuple):
    """Where and when a path runs into a body or its atmosphere."""

    body: str
    seconds: float  # when it comes down to the surface, or to the top of the atmosphere
    closest_m: float  # from the body's centre
    lowest_m: float  # above the surface

    @property
    def is_entry(self) -> bool:
        """Whether the path stays above the surface."""
        return self.lowest_m > 0


def balls_of(models: Iterable[ForceModel]) -> dict[str, Ball]:
    """The bodies that attract in any of the models and have a size. A later model's size replaces an earlier one's."""
    balls: dict[str, Ball] = {}
    for model in models:
        balls |= {name: Ball(field.gm, field.radius) for name, field in model.bodies if field.radius > 0}
        if model.center not in BODIES and model.gravity.radius > 0:
            balls[model.center] = Ball(model.gravity.gm, model.gravity.radius)
        built_in = {model.center, *model.third_bodies} & set(BODIES)
        balls |= {name: Ball(BODIES[name].gm, BODIES[name].radius) for name in built_in}
    return balls


def _descent(gm: float, orbit: Floats, radius: Floats) -> tuple[Floats, Floats]:
    """Each conic's periapsis, and the time until it next comes down to ``radius``, which is NaN if it never does."""
    position = orbit[:3]
    velocity = orbit[3:]
    distance = np.linalg.norm(position, axis=0)
    is_falling = (position * velocity).sum(axis=0) <= 0
    inverse_axis = 2 / distance - (velocity**2).sum(axis=0) / gm
    semi_latus_rectum = (np.cross(position, velocity, axis=0) ** 2).sum(axis=0) / gm
    eccentricity = np.sqrt(np.maximum(1 - semi_latus_rectum * inverse_axis, 0.0))
    is_bound = inverse_axis > 0

    def mean_anomaly(at: Floats) -> Floats:
        """Kepler's equation, where the conic is at this distance on its way out."""
        cosine = (1 - at * inverse_axis) / eccentricity
        eccentric = np.arccos(np.clip(cosine, -1, 1))
        hyperbolic = np.arccosh(np.maximum(cosine, 1))
        on_an_ellipse = eccentric - eccentricity * np.sin(eccentric)
        on_a_hyperbola = eccentricity * np.sinh(hyperbolic) - hyperbolic
        return np.where(is_bound, on_an_ellipse, on_a_hyperbola)

    periapsis = semi_latus_rectum / (1 + eccentricity)
    now = mean_anomaly(distance)
    to_periapsis = np.where(is_falling, now, np.where(is_bound, 2 * np.pi - now, np.nan))
    mean_motion = np.sqrt(gm * np.abs(inverse_axis) ** 3)
    wait = (to_periapsis - mean_anomaly(radius)) / mean_motion
    wait = np.where(periapsis < radius, wait, np.nan)
    return periapsis, np.where(distance < radius, 0.0, wait)


def _sphere_of_influence(frame: Frame, body: str, gm: float, seconds: Floats) -> float:
    """Its radius by Laplace's formula, at the first of some times."""
    if body == "sun":
        return np.inf
    parent = frame.ephemeris.parent(body)
    from_parent = frame.ephemeris.relative_state(body, parent, frame.epoch, seconds[:1])
    return float(np.linalg.norm(from_parent[:3])) * (gm / BODIES[parent].gm) ** 0.4


def first_impact(
    frame: Frame, balls: dict[str, Ball], seconds: Floats, orbit: Floats, margin_m: Floats | float = 0.0
) -> Impact | None:
    """Find where an orbit (6, times) first runs into a body. It must go ``margin_m`` deeper to count.

    From each time to the next, the orbit is taken as a conic about the body in whose sphere of influence it is.
    """
    found = []
    unclaimed = np.ones(len(seconds), dtype=bool)
    gaps = np.diff(seconds, append=seconds[-1])
    for body, ball in sorted(balls.items(), key=lambda item: item[1].gm):
        about = orbit
        if body != frame.center:
            about = orbit - frame.ephemeris.relative_state(body, frame.center, frame.epoch, seconds)
        sphere = _sphere_of_influence(frame, body, ball.gm, seconds)
        distance = np.linalg.norm(about[:3], axis=0)
        reach = np.linalg.norm(about[3:], axis=0) * gaps  # it may cross the whole sphere between two times
        inside = unclaimed & (distance < max(sphere, ball.radius) + reach)
        if body in BODIES:  # a small body's sphere is no guide to what rules the orbit over a long gap
            unclaimed = unclaimed & ~(distance < sphere)
        top = ball.radius + ATMOSPHERE_M.get(body, 0.0) - margin_m * np.ones(len(seconds))
        with np.errstate(all="ignore"):
            periapsis, wait = _descent(ball.gm, about, top)
        hits = np.flatnonzero(inside & (wait <= gaps))
        if len(hits):
            closest = float(periapsis[hits[0]])
            found.append(Impact(body, float(seconds[hits[0]] + wait[hits[0]]), closest, closest - ball.radius))
    return min(found, key=lambda impact: impact.seconds, default=None)
