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
from odkit.dynamics.forces.calling import (
    Partials,
    Point,
    acceleration,
    add_inverse_square,
    set_column,
)
from odkit.dynamics.forces.force import Force, Scale
from odkit.states.block import Block
from odkit.tables.base import Positive, Table

_SUN_RADIUS = BODIES["sun"].radius
_SHADOW_RADII = 3000.0  # from further off, a body hides under 0.5% of the Sun at 1 au


@unrolled
def sunlit_fraction(to_sun: Vector, to_body: Vector, radius: float) -> Real:
    """How much of the Sun's disc a body leaves in view: exact in extent, and smooth across the penumbra."""
    sun_distance, body_distance = norm(to_sun), norm(to_body)
    sun_size, body_size = _SUN_RADIUS / sun_distance, smaller(radius / body_distance, 1.0)
    wide, narrow = larger(sun_size, body_size), smaller(sun_size, body_size)
    cosine = dot(to_sun, to_body) / (sun_distance * body_distance)
    sine = norm(cross(to_sun, to_body)) / (sun_distance * body_distance)
    wide_cosine = sqrt(1.0 - wide * wide)
    clearance = larger(smaller((sine * wide_cosine - cosine * wide) / narrow, 1.0), -1.0)
    clearance = if_less(cosine * wide_cosine + sine * wide, 0.0, 1.0, clearance)
    # The area of a disc behind a straight edge, as the quintic with its values and slopes at the middle and the ends.
    square = clearance * clearance
    hidden = 0.5 - clearance * (2 / math.pi + square * (1.25 - 4 / math.pi + square * (2 / math.pi - 0.75)))
    return if_less(body_distance, sun_distance, 1.0 - hidden * narrow * narrow / (sun_size * sun_size), 1.0)


@acceleration
def pressure(at: Point, numbers: Floats, states: Any, partials: Partials) -> Vector:
    to_sun, light = minus(vector_at(at.moment, numbers[1]), at.position), broadcast(1.0)
    for first in range(2, len(numbers), 2):
        to_body = minus(vector_at(at.moment, numbers[first]), at.position)
        square, near = dot(to_body, to_body), _SHADOW_RADII * numbers[first + 1]
        if any_less(square, near * near):
            light *= if_less(square, near * near, sunlit_fraction(to_sun, to_body, numbers[first + 1]), 1.0)
    square, scale = dot(to_sun, to_sun), 1.0 + states[0]
    nominal = SOLAR_PRESSURE * AU**2 * numbers[0] * light / (square * sqrt(square))
    if partials.wanted:
        set_column(partials.by_state, 0, scaled(-nominal, to_sun))
        add_inverse_square(partials.by_orbit, -scale * nominal, to_sun, 1.0 / square)
    return scaled(-scale * nominal, to_sun)


class Pressure(Table, Force):
    """Solar pressure on a sphere, with shadows."""

    area_to_mass_m2_kg: Positive = Field(description="Cross-section over mass.")
    coefficient: Positive = Field(1.3, description="The reflectivity coefficient.")
    scale: Scale | None = Field(None, description="Adds the state `pressure_scale`.")

    def compiled(self) -> Any:
        return pressure

    def blocks(self) -> list[Block]:
        return [self.scale.block("pressure_scale")] if self.scale else []

    def reads(self) -> Sequence[str]:
        return ["pressure_scale"]

    def tabulate(self, around: Surroundings) -> ArrayLike:
        shadows = [(around.position(body), field.radius) for body, field in around.fields.items() if body != "sun"]
        return np.append([self.coefficient * self.area_to_mass_m2_kg, around.position("sun")], shadows)
