"""Spheres of influence, and the body about which each trial is integrated and corrected.

The equations about one body take its acceleration from the listed bodies alone, while the ephemeris moves it under
all of them. The difference is that body's *residual*. A craft near a body shares its residual, so that the motion
does not depend on which body the scenario calls the centre. The residual fades in at the edge of the sphere, and
so the result does not depend on the step at which the integrator changes its origin either.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from odkit.astro.constants import AU, GM_SUN
from odkit.compiled import Floats, Integers, formula, routine
from odkit.compiled.lanes import Real, any_less, broadcast, if_less, larger, smaller, sqrt
from odkit.compiled.vectors import Vector, chosen, dot, minus, plus_scaled, scaled
from odkit.dynamics.environment import Environment, Moment, Surroundings, vector_at
from odkit.dynamics.forces.calling import Partials, Point, add_outer

GM, RADIUS, POSITION, VELOCITY, ACCELERATION, RESIDUAL = range(6)
FADE = 1.25  # the residual is gone at this many radii of the sphere

# Rounded mean distances from the Sun, or from the Earth, which only size the spheres.
_DISTANCE = {
    "mercury": 0.387 * AU, "venus": 0.723 * AU, "earth": AU, "moon": 384_400e3, "mars": 1.524 * AU,
    "jupiter": 5.20 * AU, "saturn": 9.54 * AU, "uranus": 19.2 * AU, "neptune": 30.1 * AU,
}  # fmt: skip
# Without the Moon, the Earth's residual is the Moon's pull, which a craft shares only well inside the Moon's orbit.
_EARTH_WITHOUT_MOON = 200_000e3


class Spheres(NamedTuple):
    rows: Floats  # one for each body, widest first: GM, the sphere's radius, and the indices of four vectors
    home: float  # within this distance of the centre, no other body's sphere is met


def lineage(around: Surroundings) -> list[str]:
    """The centre, then the listed bodies that it circles."""
    line = [around.center]
    while line[-1] != "sun":
        line.append(around.ephemeris.parent(line[-1]))
    return [body for body in line if body in around.fields]


def sphere_radii(around: Surroundings) -> dict[str, float]:
    """Kislik's spheres, widest first. Unlike Laplace's they hold the orbits about a body's libration points."""
    radii, ephemeris = {}, around.ephemeris
    for body, field in around.fields.items():
        if body in ("sun", lineage(around)[-1]):
            radii[body] = math.inf
            continue
        parent = ephemeris.parent(body)
        distance = _DISTANCE.get(body) or np.linalg.norm(ephemeris.relative_state(body, parent, around.epoch)[:3])
        radii[body] = 1.15 * distance * (field.gm / (GM_SUN if parent == "sun" else ephemeris.gm(parent))) ** (1 / 3)
        if body == "earth" and "moon" not in around.fields:
            radii[body] = _EARTH_WITHOUT_MOON
    return dict(sorted(radii.items(), key=lambda item: -item[1]))


def tabulate_spheres(around: Surroundings) -> Spheres:
    if len(around.fields) == 1:
        return Spheres(np.zeros((0, 6)), math.inf)
    radii, center, rows = sphere_radii(around), around.center, []
    home = radii[center]
    for body, radius in radii.items():

        def residual(_: Floats, body: str = body) -> Floats:
            return (around.acceleration_of(body) - around.pull_on(body) + around.pull_on(center))[None]

        acceleration = around.vectors(("acceleration", body), lambda _, body=body: around.acceleration_of(body)[None])  # type: ignore[misc]
        vectors = (
            around.position(body),
            around.velocity(body),
            acceleration,
            around.vectors(("residual", body), residual),
        )
        rows.append((around.fields[body].gm, radius, *vectors))
        if radius < radii[center]:
            home = min(home, 0.9 * np.linalg.norm(around.state_of(body)[:3], axis=0).min() - radius)
    return Spheres(np.array(rows), max(float(home), 0.0))


@formula
def sphere_weight(away: Vector, radius: float) -> tuple[Real, Vector]:
    """The weight of a sphere, which fades from 1 at its radius to 0 at ``FADE`` radii, and its gradient."""
    distance = sqrt(dot(away, away))
    width = (FADE - 1.0) * radius
    depth = larger(smaller((FADE * radius - distance) / width, 1.0), 0.0)
    weight = depth * depth * depth * (10.0 + depth * (6.0 * depth - 15.0))
    slope = -30.0 * depth * depth * (1.0 - depth) * (1.0 - depth) / (width * distance)
    return weight, scaled(slope, away)


@routine
def shared_residual(rows: Floats, at: Point, partials: Partials) -> Vector:
    """The residual of the innermost sphere that holds each trial. It is exactly zero within the centre's own."""
    zero = broadcast(0.0)
    total = vector_at(at.moment, rows[0, RESIDUAL])
    change = outward = zero, zero, zero
    for body in range(1, len(rows)):
        away = minus(at.position, vector_at(at.moment, rows[body, POSITION]))
        weight, gradient = sphere_weight(away, rows[body, RADIUS])
        if any_less(0.0, weight):
            step = minus(vector_at(at.moment, rows[body, RESIDUAL]), total)
            total = plus_scaled(total, weight, step)
            change = chosen(weight, step, change)
            outward = chosen(weight, gradient, outward)
    if partials.wanted:
        add_outer(partials.by_orbit, change, outward)
    return total


@routine
def origin_vector(rows: Floats, kind: int, origin: Any, moment: Moment) -> Vector:
    """A vector of each trial's own origin. ``origin`` has a one for that body, and zeros for the others."""
    zero = broadcast(0.0)
    total = zero, zero, zero
    for body in range(len(rows)):
        if any_less(0.0, abs(origin[body])):
            total = plus_scaled(total, origin[body], vector_at(moment, rows[body, kind]))
    return total


@routine
def innermost(rows: Floats, position: Vector, moment: Moment) -> Real:
    """The row of the smallest sphere that holds each trial."""
    found = broadcast(0.0)
    for body in range(1, len(rows)):
        away = minus(position, vector_at(moment, rows[body, POSITION]))
        found = if_less(dot(away, away), rows[body, RADIUS] ** 2, 1.0 * body, found)
    return found


def locate(rows: Floats, environment: Environment, seconds: float, orbit: Floats) -> tuple[Integers, Floats]:
    """The row of each trial's sphere, and the states (bodies, 6) of all the bodies."""
    place = (seconds - environment.start) / environment.segment_s
    index = max(min(int(place), len(environment.coefficients) - 1), 0)
    terms = environment.coefficients[index].reshape(environment.coefficients.shape[1], -1)
    vectors = ((2.0 * (place - index) - 1.0) ** np.arange(len(terms) - 1, -1, -1) @ terms).reshape(-1, 3)
    states = vectors[rows[:, POSITION : VELOCITY + 1].astype(int)].reshape(-1, 6)
    away = orbit[:3] - states[:, :3, None]
    away *= away
    inside = away[:, 0] + away[:, 1] + away[:, 2] < rows[:, RADIUS, None] ** 2
    return (inside * np.arange(len(rows))[:, None]).max(axis=0), states
