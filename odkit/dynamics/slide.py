"""Applies a correction to an orbit along its curve, rather than along the tangent.

Most of an orbit's error is a shift in time. Added as a straight vector, 45 km of it raises a low orbit by 600 m,
which a filter that knows its period far better than that cannot take back. So the part of a correction that looks
like a time shift is flown, under the central body's gravity. To first order nothing changes.
"""

from odkit.compiled import Floats, bare_kernel
from odkit.compiled.lanes import WIDTH, Real, broadcast, empty, larger, smaller, sqrt, store
from odkit.compiled.unrolling import unrolled
from odkit.compiled.vectors import Vector, dot, load_vector, plus, plus_scaled, scaled

_STEPS = 4  # of the leapfrog. Its error falls as the square of their number, and every update pays for each
_MOST_RADIANS = 0.5  # the rest of a longer shift, which so few steps could not fly, is added straight


@unrolled
def _time_shift(gm: float, orbit: tuple[Vector, Vector], change: tuple[Vector, Vector]) -> Real:
    """Give the shift in time nearest to a change (δr, δv), with velocities scaled by the orbit's own rate.

    It is (δr · v − δv · r) / (v² + GM / r).
    """
    position, velocity = orbit
    position_change, velocity_change = change
    distance = sqrt(dot(position, position))
    circular_speed_squared = gm / distance
    along_orbit = dot(position_change, velocity) - dot(velocity_change, position)
    shift = along_orbit / (dot(velocity, velocity) + circular_speed_squared)
    limit = _MOST_RADIANS * distance / sqrt(larger(dot(velocity, velocity), circular_speed_squared))
    return larger(smaller(shift, limit), -limit)


@unrolled
def _add_the_rest(gm: float, orbit: tuple[Vector, Vector], change: tuple[Vector, Vector], shift: Real) -> tuple:
    """Add a change to an orbit, less the straight part of a shift in time, which is shift × (v, −GM r / |r|³)."""
    position, velocity = orbit
    position_change, velocity_change = change
    distance = sqrt(dot(position, position))
    rate_squared = gm / (distance * distance * distance)
    new_position = plus_scaled(plus(position, position_change), -shift, velocity)
    new_velocity = plus_scaled(plus(velocity, velocity_change), shift * rate_squared, position)
    return new_position, new_velocity


@unrolled
def _leapfrog(gm: float, step: Real, orbit: tuple[Vector, Vector], deviation: tuple[Vector, Vector]) -> tuple:
    """Fly an orbit, and a small deviation from it, about a point mass. Gives the six components of each."""
    position, velocity = orbit
    offset, offset_rate = deviation
    half_step = 0.5 * step
    for _ in range(_STEPS):
        position = plus_scaled(position, half_step, velocity)
        offset = plus_scaled(offset, half_step, offset_rate)
        inverse_square = 1.0 / dot(position, position)
        kick = -gm * step * inverse_square * sqrt(inverse_square)
        tide = plus_scaled(offset, -3.0 * dot(position, offset) * inverse_square, position)
        velocity = plus_scaled(velocity, kick, position)
        offset_rate = plus_scaled(offset_rate, kick, tide)
        position = plus_scaled(position, half_step, velocity)
        offset = plus_scaled(offset, half_step, offset_rate)
    return (*position, *velocity), (*offset, *offset_rate)


def slide(gm: float, orbit: Floats, change: Floats) -> tuple[Floats, Floats]:
    """Give the corrected orbit (6, trials), and the matrix (36, trials) that carries deviations to it."""
    moved = empty(6, orbit.shape[1])
    matrix = empty(36, orbit.shape[1])
    _slide(gm, orbit, change, moved, matrix)
    return moved, matrix


@bare_kernel
def _slide(gm: float, orbits: Floats, changes: Floats, moved: Floats, matrix: Floats) -> None:
    """Fill the results of ``slide``. Each column of the matrix is where a unit deviation is carried."""
    for first in range(0, orbits.shape[1], WIDTH):
        orbit = load_vector(orbits, 0, first), load_vector(orbits, 3, first)
        change = load_vector(changes, 0, first), load_vector(changes, 3, first)
        shift = _time_shift(gm, orbit, change)
        start = _add_the_rest(gm, orbit, change, shift)
        for column in range(6):
            axis = broadcast(column % 3 == 0), broadcast(column % 3 == 1), broadcast(column % 3 == 2)
            in_position = 1.0 if column < 3 else 0.0
            deviation = scaled(in_position, axis), scaled(1.0 - in_position, axis)
            after, carried = _leapfrog(gm, shift / _STEPS, start, deviation)
            for row in range(6):
                store(moved, row, first, after[row])
                store(matrix, 6 * row + column, first, carried[row])
