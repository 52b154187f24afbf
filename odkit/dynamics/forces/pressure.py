"""Solar pressure on a sphere. Its partials hold the shadow fixed, since a penumbra is crossed in seconds."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from odkit.astro.constants import AU, BODIES, SOLAR_PRESSURE
from odkit.compiled import Floats
from odkit.compiled.lanes import Real, any_less, broadcast, if_less, larger, smaller, sqrt
from odkit.compiled.unrolling import unrolled
from odkit.compiled.vectors import Vector, cross, dot, minus, norm, scaled
from odkit.dynamics.environment import Surroundings, vector_at
from odkit.dynamics.forces.calling import Partials, Point, acceleration, add_inverse_square, set_column
from odkit.dynamics.forces.force import Force, Scale
from odkit.states.block import Block
from odkit.tables.base import Positive, Table
from odkit.tables.effects import NO_SIDE_EFFECTS, side_effects

_SUN_RADIUS = BODIES["sun"].radius
_SHADOW_RADII = 3000.0  # from further off, a body hides under 0.5% of the Sun at 1 au


# The numbers: the coefficient times area over mass, and the index of the Sun's position. Then comes a row for each body
# that may cast a shadow: the index of its position, and its radius.
_AREA_TO_MASS, _SUN, _HEAD = range(3)
_POSITION, _RADIUS, _ROW = range(3)


@unrolled
def sunlit_fraction(to_sun: Vector, to_body: Vector, radius: float) -> Real:
    """Give the share of the Sun's disc that a body leaves in view: exact in extent, and smooth across the penumbra.

    The wider disc's edge is taken as straight where it crosses the narrower one.
    """
    sun_distance = norm(to_sun)
    body_distance = norm(to_body)
    # These are the sines of the discs' angular radii.
    sun_size = _SUN_RADIUS / sun_distance
    body_size = smaller(radius / body_distance, 1.0)
    wide = larger(sun_size, body_size)
    narrow = smaller(sun_size, body_size)
    wide_cosine = sqrt(1.0 - wide * wide)
    apart_cosine = dot(to_sun, to_body) / (sun_distance * body_distance)
    apart_sine = norm(cross(to_sun, to_body)) / (sun_distance * body_distance)
    # The angle from the wide disc's edge to the narrow one's centre, and that in radii of the narrow disc.
    edge_sine = apart_sine * wide_cosine - apart_cosine * wide
    edge_cosine = apart_cosine * wide_cosine + apart_sine * wide
    clearance = larger(smaller(edge_sine / narrow, 1.0), -1.0)
    clearance = if_less(edge_cosine, 0.0, 1.0, clearance)
    # The area of a disc behind a straight edge, as the quintic with its values and slopes at the middle and the ends.
    square = clearance * clearance
    overlap = 0.5 - clearance * (2 / math.pi + square * (1.25 - 4 / math.pi + square * (2 / math.pi - 0.75)))
    hidden = overlap * narrow * narrow / (sun_size * sun_size)
    return if_less(body_distance, sun_distance, 1.0 - hidden, 1.0)


@acceleration
def pressure(at: Point, numbers: Floats, states: Any, partials: Partials) -> Vector:
    """Give a push away from the Sun of (1 + scale) × sunlit fraction × P C (A/m) (1 au / distance)²."""
    to_sun = minus(vector_at(at.moment, numbers[_SUN]), at.position)
    sunlit = broadcast(1.0)
    for row in range(_HEAD, len(numbers), _ROW):
        radius = numbers[row + _RADIUS]
        to_body = minus(vector_at(at.moment, numbers[row + _POSITION]), at.position)
        body_distance_squared = dot(to_body, to_body)
        reach = _SHADOW_RADII * radius
        if any_less(body_distance_squared, reach * reach):
            sunlit *= if_less(body_distance_squared, reach * reach, sunlit_fraction(to_sun, to_body, radius), 1.0)
    distance_squared = dot(to_sun, to_sun)
    distance_cubed = distance_squared * sqrt(distance_squared)
    nominal = SOLAR_PRESSURE * AU**2 * numbers[_AREA_TO_MASS] * sunlit / distance_cubed
    actual = (1.0 + states[0]) * nominal
    if partials.wanted:
        set_column(partials.by_state, 0, scaled(-nominal, to_sun))
        add_inverse_square(partials.by_orbit, -actual, to_sun, 1.0 / distance_squared)
    return scaled(-actual, to_sun)


class Pressure(Table, Force):
    """Solar radiation pressure.

    The spacecraft is a sphere. Each attracting body casts a shadow, with a smooth penumbra.
    """

    area_to_mass_m2_kg: Positive = Field(
        description="The cross-section over the mass. It stays the same when a burn uses propellant.",
        json_schema_extra=NO_SIDE_EFFECTS,
    )
    coefficient: Positive = Field(1.3, description="The reflectivity coefficient.", json_schema_extra=NO_SIDE_EFFECTS)
    scale: Scale | None = Field(
        None,
        description="A constant fractional error in the force.",
        json_schema_extra=side_effects("It adds the state `pressure_scale`, and its line in the budget."),
    )

    def compiled(self) -> Any:
        return pressure

    def blocks(self) -> list[Block]:
        return [self.scale.block("pressure_scale")] if self.scale else []

    def reads(self) -> Sequence[str]:
        return ["pressure_scale"]

    def tabulate(self, around: Surroundings) -> ArrayLike:
        shadows = [(around.position(body), field.radius) for body, field in around.fields.items() if body != "sun"]
        return np.append([self.coefficient * self.area_to_mass_m2_kg, around.position("sun")], shadows)
