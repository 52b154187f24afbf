"""Spheres of influence, and the body about which each trial is integrated and corrected.

The equations about one body take its acceleration from the listed bodies alone, while the ephemeris moves it under
all of them. The difference is that body's *residual*. A craft near a body shares its residual, so that the motion
does not depend on which body the scenario calls the centre. The residual fades in at the edge of the sphere, and
so the result does not depend on the step at which the integrator changes its origin either.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from odkit.astro.constants import AU, BODIES, GM_SUN
from odkit.compiled import Floats, Integers, formula, routine
from odkit.compiled.lanes import Real, any_less, broadcast, if_less, larger, smaller, sqrt
from odkit.compiled.vectors import Vector, chosen, dot, minus, plus_scaled, scaled, zero_vector
from odkit.dynamics.environment import Environment, Moment, Surroundings, vector_at
from odkit.dynamics.forces.calling import Partials, Point, add_outer, add_to_column

COLUMNS = 7
GM, RADIUS, POSITION, VELOCITY, ACCELERATION, RESIDUAL, RULING_RADIUS = range(COLUMNS)
FADE = 1.25  # the residual is gone at this many radii of the sphere. A sharper edge would force shorter steps
_NEARER_THAN_SAMPLED = 0.9  # a margin for a body that comes nearer between samples. It costs only more checks

# Rounded mean distances from the Sun, or from the Earth, which only size the spheres.
_DISTANCE = {
    "mercury": 0.387 * AU, "venus": 0.723 * AU, "earth": AU, "moon": 384_400e3, "mars": 1.524 * AU,
    "jupiter": 5.20 * AU, "saturn": 9.54 * AU, "uranus": 19.2 * AU, "neptune": 30.1 * AU,
}  # fmt: skip
# Without the Moon, the Earth's residual is the Moon's pull, which a craft shares only well inside the Moon's orbit.
_EARTH_WITHOUT_MOON = 200_000e3
# An asteroid rules only within tens of km, but a craft much further off still feels the unlisted forces as it does.
# A wider sphere would hold more of an approach, and could take in a craft at a planet that the asteroid passes.
_LEAST_SMALL_BODY_SPHERE = 2_000e3


class Spheres(NamedTuple):
    """The spheres of influence, as compiled code takes them."""

    rows: Floats  # by body, widest first: GM, its sphere's radius, the indices of four vectors, and ``ruling_radii``
    clear_radius: float  # within this distance of the centre, no other body's sphere is met


def lineage(around: Surroundings) -> list[str]:
    """List the centre, then the listed bodies that it circles."""
    line = [around.center]
    while line[-1] != "sun":
        line.append(around.ephemeris.parent(line[-1]))
    return [body for body in line if body in around.fields]


def ruling_radii(around: Surroundings) -> dict[str, float]:
    """Give the radii of Kislik's spheres, 1.15 d (GM / GM of the parent)^⅓ at a distance d, widest first.

    Within one, that body bends an orbit. Unlike Laplace's spheres, they hold the orbits about its libration points.
    """
    ephemeris = around.ephemeris
    outermost = lineage(around)[-1]
    radii = {}
    for body, field in around.fields.items():
        if body in ("sun", outermost):
            radii[body] = math.inf
        elif body == "earth" and "moon" not in around.fields:
            radii[body] = _EARTH_WITHOUT_MOON
        else:
            parent = ephemeris.parent(body)
            parent_gm = GM_SUN if parent == "sun" else ephemeris.gm(parent)
            distance = _DISTANCE.get(body) or np.linalg.norm(ephemeris.relative_state(body, parent, around.epoch)[:3])
            radii[body] = 1.15 * distance * (field.gm / parent_gm) ** (1 / 3)
    return dict(sorted(radii.items(), key=lambda item: -item[1]))


def _is_lone_small_body(around: Surroundings, body: str) -> bool:
    """Tell whether a body is an asteroid or a comet, and not the satellite of a heavier one."""
    ephemeris = around.ephemeris
    if body in BODIES or ephemeris.parent(body) != "sun":
        return False
    heavier = [other for other, field in around.fields.items() if field.gm > around.fields[body].gm]
    neighbours = (ephemeris.relative_state(other, body, around.epoch) for other in heavier if other not in BODIES)
    return all(np.linalg.norm(orbit[:3]) > _LEAST_SMALL_BODY_SPHERE for orbit in neighbours)


def sphere_radii(around: Surroundings) -> dict[str, float]:
    """Give the radii within which a craft is integrated about each body and shares its residual.

    They are the ``ruling_radii``, in the same order, but with a floor for a small body.
    """
    return {
        body: max(radius, _LEAST_SMALL_BODY_SPHERE) if _is_lone_small_body(around, body) else radius
        for body, radius in ruling_radii(around).items()
    }


def _sphere_row(around: Surroundings, body: str, radius: float) -> tuple[float, ...]:
    def acceleration(_: Floats) -> Floats:
        return around.acceleration_of(body)[None]

    def residual(_: Floats) -> Floats:
        return (around.acceleration_of(body) - around.pull_on(body) + around.pull_on(around.center))[None]

    acceleration_index = around.vectors(("acceleration", body), acceleration)
    position_index = around.position(body)
    velocity_index = around.velocity(body)
    residual_index = around.vectors(("residual", body), residual)
    return around.fields[body].gm, radius, position_index, velocity_index, acceleration_index, residual_index


def tabulate_spheres(around: Surroundings) -> Spheres:
    """Tabulate the spheres of all the bodies that attract. A lone centre needs none."""
    if len(around.fields) == 1:
        return Spheres(np.zeros((0, COLUMNS)), math.inf)
    radii = sphere_radii(around)
    ruling = ruling_radii(around)
    rows = [(*_sphere_row(around, body, radius), ruling[body]) for body, radius in radii.items()]
    clear_radius = ruling[around.center]
    for body, radius in radii.items():
        if ruling[body] < ruling[around.center]:
            nearest = np.linalg.norm(around.state_of(body)[:3], axis=0).min()
            clear_radius = min(clear_radius, _NEARER_THAN_SAMPLED * nearest - radius)
    return Spheres(np.array(rows), max(float(clear_radius), 0.0))


@formula
def sphere_weight(away: Vector, radius: float) -> tuple[Real, Vector]:
    """Give a sphere's weight, a quintic that fades from 1 at its radius to 0 at ``FADE`` radii, and its gradient."""
    distance = sqrt(dot(away, away))
    width = (FADE - 1.0) * radius
    depth = larger(smaller((FADE * radius - distance) / width, 1.0), 0.0)
    weight = depth * depth * depth * (10.0 + depth * (6.0 * depth - 15.0))
    slope = -30.0 * depth * depth * (1.0 - depth) * (1.0 - depth) / (width * distance)
    return weight, scaled(slope, away)


@routine
def shared_residual(rows: Floats, at: Point, partials: Partials) -> Vector:
    """Give the residual of the innermost sphere that holds each trial. It is exactly zero within the centre's own."""
    total = vector_at(at.moment, rows[0, RESIDUAL])
    edge_step = zero_vector()
    edge_gradient = zero_vector()
    for body in range(1, len(rows)):
        away = minus(at.position, vector_at(at.moment, rows[body, POSITION]))
        weight, gradient = sphere_weight(away, rows[body, RADIUS])
        if any_less(0.0, weight):
            step = minus(vector_at(at.moment, rows[body, RESIDUAL]), total)
            total = plus_scaled(total, weight, step)
            edge_step = chosen(weight, step, edge_step)
            edge_gradient = chosen(weight, gradient, edge_gradient)
    if partials.wanted:
        add_outer(partials.by_orbit, edge_step, edge_gradient)
    return total


@routine
def origin_vector(rows: Floats, kind: int, origin: Any, moment: Moment) -> Vector:
    """Give one ``kind`` of vector of each trial's origin. ``origin`` has a one for that body, and else zeros."""
    total = zero_vector()
    for body in range(len(rows)):
        if any_less(0.0, abs(origin[body])):
            total = plus_scaled(total, origin[body], vector_at(moment, rows[body, kind]))
    return total


@routine
def shift_origin(rows: Floats, weights: Any, moment: Moment, state: Any) -> None:
    """Add the bodies' states, each times its weight, to the orbit in column 0 of a state."""
    add_to_column(state, 0, origin_vector(rows, POSITION, weights, moment))
    add_to_column(state, 0, origin_vector(rows, VELOCITY, weights, moment), 3)


@routine
def innermost(rows: Floats, position: Vector, moment: Moment) -> Real:
    """Give the row of the smallest sphere that holds each trial."""
    found = broadcast(0.0)
    for body in range(1, len(rows)):
        away = minus(position, vector_at(moment, rows[body, POSITION]))
        found = if_less(dot(away, away), rows[body, RADIUS] ** 2, float(body), found)
    return found


def locate(rows: Floats, environment: Environment, seconds: float, orbit: Floats) -> tuple[Integers, Floats]:
    """Give the row of the body that rules each trial, and the states (bodies, 6) of all the bodies."""
    indices = rows[:, POSITION : VELOCITY + 1].astype(int)
    states = environment.vectors_at(seconds)[indices].reshape(-1, 6)
    squares = np.square(orbit[:3] - states[:, :3, None])
    inside = squares[:, 0] + squares[:, 1] + squares[:, 2] < rows[:, RULING_RADIUS, None] ** 2
    rows_inside = np.where(inside, np.arange(len(rows))[:, None], 0)
    return rows_inside.max(axis=0), states
