"""Applies a correction to an orbit along its curve, rather than along the tangent.

Most of an orbit's error is a shift in time. Added as a straight vector, 45 km of it raises a low orbit by 600 m,
which a filter that knows its period far better than that cannot take back. So the part of a correction that looks
like a time shift is flown, under the central body's gravity. To first order nothing changes.
"""

from odkit.compiled import Floats, bare_kernel
from odkit.compiled.lanes import WIDTH, Real, broadcast, empty, larger, smaller, sqrt, store
from odkit.compiled.unrolling import unrolled
from odkit.compiled.vectors import Vector, dot, load_vector, plus, plus_scaled, scaled

_STEPS = 4
_MOST_RADIANS = 0.5


@unrolled
def _leapfrog(gm: float, step: Real, orbit: tuple[Vector, Vector], deviation: tuple[Vector, Vector]) -> tuple:
    (position, velocity), (offset, offset_rate) = orbit, deviation
    for _ in range(_STEPS):
        position, offset = plus_scaled(position, 0.5 * step, velocity), plus_scaled(offset, 0.5 * step, offset_rate)
        inverse_square = 1.0 / dot(position, position)
        kick = -gm * step * inverse_square * sqrt(inverse_square)
        tide = plus_scaled(offset, -3.0 * dot(position, offset) * inverse_square, position)
        velocity, offset_rate = plus_scaled(velocity, kick, position), plus_scaled(offset_rate, kick, tide)
        position, offset = plus_scaled(position, 0.5 * step, velocity), plus_scaled(offset, 0.5 * step, offset_rate)
    return position + velocity, offset + offset_rate


def slide(gm: float, state: Floats, change: Floats) -> tuple[Floats, Floats]:
    """The corrected orbit (6, trials), and the matrix (36, trials) that carries deviations to it."""
    moved, matrix = empty(6, state.shape[1]), empty(36, state.shape[1])
    _slide(gm, state, change, moved, matrix)
    return moved, matrix


@bare_kernel
def _slide(gm: float, state: Floats, change: Floats, moved: Floats, matrix: Floats) -> None:
    for first in range(0, state.shape[1], WIDTH):
        position, velocity = load_vector(state, 0, first), load_vector(state, 3, first)
        push, kick = load_vector(change, 0, first), load_vector(change, 3, first)
        distance = sqrt(dot(position, position))
        rate_square = gm / (distance * distance * distance)
        # The time shift nearest to the correction, with velocities scaled by the orbit's own rate.
        shift = (dot(push, velocity) - dot(kick, position)) / (dot(velocity, velocity) + gm / distance)
        limit = _MOST_RADIANS * distance / sqrt(larger(dot(velocity, velocity), gm / distance))
        shift = larger(smaller(shift, limit), -limit)
        orbit = (
            plus_scaled(plus(position, push), -shift, velocity),
            plus_scaled(plus(velocity, kick), shift * rate_square, position),
        )
        for column in range(6):
            axis = broadcast(column % 3 == 0), broadcast(column % 3 == 1), broadcast(column % 3 == 2)
            deviation = scaled(1.0 * (column < 3), axis), scaled(1.0 * (column >= 3), axis)
            after, carried = _leapfrog(gm, shift / _STEPS, orbit, deviation)
            for row in range(6):
                store(moved, row, first, after[row])
                store(matrix, 6 * row + column, first, carried[row])
