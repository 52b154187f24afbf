"""The Sun's relativistic force, to first post-Newtonian order (IERS Conventions 2010, Eq. 10.12, with β = γ = 1).

Between the planets it is Schwarzschild's term, with r and v from the Sun:

    a = GM / (c² r³) × ((4 GM / r − v²) r + 4 (r · v) v)

A planet or moon falls under that term too, and its ephemeris has it. A craft in its sphere of influence already
shares that fall (``dynamics/spheres.py``). What is left there is de Sitter's term, with R and V the body's state from
the Sun:

    a = 3 GM / (c² R³) × (R × V) × (v − V)

One gives way to the other as the shared fall fades in, so the flight is the same about any centre.
"""

from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from odkit.astro.constants import C
from odkit.compiled import Floats, formula
from odkit.compiled.lanes import Real, any_less, as_rows, broadcast
from odkit.compiled.unrolling import unrolled
from odkit.compiled.vectors import Vector, chosen, cross, dot, inverse_length, minus, plus_scaled, scaled, zero_vector
from odkit.dynamics.environment import Surroundings, vector_at
from odkit.dynamics.forces.calling import Partials, Point, acceleration, add_outer, add_to_column
from odkit.dynamics.forces.force import Force
from odkit.dynamics.spheres import sphere_radii, sphere_weight

# The numbers are rows of these: first the Sun's, then one for each other body, the widest sphere first.
_GM = 0  # in the Sun's row
_RADIUS = 0  # of the sphere, in the others
_POSITION = 1
_VELOCITY = 2


@unrolled
def _schwarzschild(gm: float, position: Vector, velocity: Vector) -> tuple[Vector, Real, Real]:
    """Give the acceleration; its factor GM / (c² r³); and the potential GM / r."""
    inverse, inverse_square = inverse_length(position)
    potential = gm * inverse
    strength = potential * inverse_square * C**-2
    radial = scaled(4.0 * potential - dot(velocity, velocity), position)
    return scaled(strength, plus_scaled(radial, 4.0 * dot(position, velocity), velocity)), strength, potential


@unrolled
def _add_partials(jacobian: Any, gm: float, position: Vector, velocity: Vector, share: Real, turning: Vector) -> None:
    """Add the derivatives of ``share`` times Schwarzschild's term, plus ``turning`` × velocity."""
    jacobian = jacobian.reshape(6, 3)
    whole, strength, potential = _schwarzschild(gm, position, velocity)
    strength = share * strength
    inverse_square = 1.0 / dot(position, position)
    falling_off = plus_scaled(scaled(3.0 * share, whole), 4.0 * strength * potential, position)
    for axis in range(3):
        by_position = list(scaled(4.0 * strength * velocity[axis], velocity))
        by_position[axis] += strength * (4.0 * potential - dot(velocity, velocity))
        by_position = plus_scaled(by_position, -position[axis] * inverse_square, falling_off)
        add_to_column(jacobian, axis, by_position)

        along_velocity = scaled(4.0 * strength * position[axis], velocity)
        by_velocity = list(plus_scaled(along_velocity, -2.0 * strength * velocity[axis], position))
        by_velocity[axis] += 4.0 * strength * dot(position, velocity)
        by_velocity[(axis + 1) % 3] += turning[(axis + 2) % 3]
        by_velocity[(axis + 2) % 3] -= turning[(axis + 1) % 3]
        add_to_column(jacobian, 3 + axis, by_velocity)


@formula
def _de_sitter_turning(gm: float, position: Vector, velocity: Vector) -> Vector:
    """Give twice the rate at which a body's local inertial axes turn, from its state about the Sun."""
    inverse, inverse_square = inverse_length(position)
    return scaled(3.0 * gm / C**2 * inverse * inverse_square, cross(position, velocity))


@acceleration
def relativity(at: Point, numbers: Floats, states: Any, partials: Partials) -> Vector:
    """Give Schwarzschild's term, which each sphere that holds the craft replaces, by its weight, with de Sitter's."""
    rows = as_rows(numbers, 3)
    gm = rows[0, _GM]
    sun_position = vector_at(at.moment, rows[0, _POSITION])
    sun_velocity = vector_at(at.moment, rows[0, _VELOCITY])
    position = minus(at.position, sun_position)
    velocity = minus(at.velocity, sun_velocity)
    total = _schwarzschild(gm, position, velocity)[0]
    share = broadcast(1.0)  # of Schwarzschild's term in the total
    turning = zero_vector()
    edge_step = zero_vector()
    edge_gradient = zero_vector()
    for body in range(1, len(rows)):
        body_position = vector_at(at.moment, rows[body, _POSITION])
        weight, gradient = sphere_weight(minus(at.position, body_position), rows[body, _RADIUS])
        if any_less(0.0, weight):
            body_velocity = vector_at(at.moment, rows[body, _VELOCITY])
            local = _de_sitter_turning(gm, minus(body_position, sun_position), minus(body_velocity, sun_velocity))
            step = minus(cross(local, minus(at.velocity, body_velocity)), total)
            total = plus_scaled(total, weight, step)
            share = share * (1.0 - weight)
            turning = plus_scaled(turning, weight, minus(local, turning))
            edge_step = chosen(weight, step, edge_step)
            edge_gradient = chosen(weight, gradient, edge_gradient)
    if partials.wanted:
        _add_partials(partials.by_orbit, gm, position, velocity, share, turning)
        add_outer(partials.by_orbit, edge_step, edge_gradient)
    return total


class Relativity(Force):
    """What ``dynamics.relativity`` adds. The Sun must be the centre, or attract."""

    depends_on_velocity: ClassVar[bool] = True

    def compiled(self) -> Any:
        return relativity

    def tabulate(self, around: Surroundings) -> ArrayLike:
        rows = [(around.fields["sun"].gm, around.position("sun"), around.velocity("sun"))]
        for body, radius in sphere_radii(around).items():
            if body != "sun":
                rows.append((radius, around.position(body), around.velocity(body)))
        return np.array(rows)
