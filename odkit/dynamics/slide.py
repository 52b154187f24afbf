"""Applies a correction to an orbit along its curve, rather than along the tangent.

Most of an orbit's error is a shift in time. Added as a straight vector, 45 km of it raises a low orbit by 600 m,
which a filter that knows its period far better than that cannot take back. So a change d is applied in three steps,
about the body that rules:

1. With the *flow* f = (v, a), d is cut into a shift in time τ = w·d and a *rest*, d − τ f, which is added straight.
2. The orbit is flown for τ, under the body's point mass and J2.
3. Its speed is scaled, so that the energy has changed by exactly the linear part of d.

To first order nothing changes. A filter's covariance is that of d, and ``curve.py`` says what the steps add to it.
The matrix that carries that covariance to the new orbit takes a shift to a shift, and a tilt of the orbit's plane to
the same tilt, and keeps the energy's error. So what the measurements could not see before, they still cannot.
"""

from typing import Any, NamedTuple

from odkit.compiled import Floats, bare_kernel, routine
from odkit.compiled.lanes import WIDTH, Real, any_less, broadcast, empty, larger, load, smaller, sqrt, store
from odkit.compiled.unrolling import unrolled
from odkit.compiled.vectors import Vector, cross, dot, inverse_length, load_vector, minus, plus, plus_scaled, scaled
from odkit.dynamics.forces.central import Center, oblate_gravity

# The rows that describe the ruling body: its GM, J2 R², its pole, and its position and velocity about the centre.
GM = 0
BULGE = 1
POLE = 2
ORIGIN = 5
BODY_ROWS = 11

_STEP_RADIANS = 0.01  # of the leapfrog, whose error is then 4e-5 of the shift. Most shifts need only one such step
_MOST_STEPS = 2000  # three turns. No estimate that is moved further means anything
_ENERGY_ITERATIONS = 2  # of Newton's method, each of which squares the relative error
_LEAST_SPEED = 0.15  # over the circular one. With less, a small error at a high apoapsis would count as a long shift
_LEAST_MOMENTUM = 0.5  # over r v, for a tilt to count in full. A nearly radial orbit has no plane to speak of
_MOST_STRETCH = 0.2  # in each of them. Only a wild correction asks for more

Pair = tuple[Vector, Vector]
"""An orbit or a change of one: the position's part, and the velocity's."""


class Tangent(NamedTuple):
    """The directions at an orbit along which the three steps act."""

    flow: Pair  # f
    to_shift: Pair  # w, for which w·f = 1
    energy_gradient: Pair  # g = (−a, v), for which g·f = 0
    to_energy: Pair  # c, the stretch that adds a unit of energy: g·c = 1


@unrolled
def inner(a: Pair, b: Pair) -> Real:
    return dot(a[0], b[0]) + dot(a[1], b[1])


@unrolled
def added(a: Pair, factor: Real, b: Pair) -> Pair:
    """Give a + factor × b."""
    return plus_scaled(a[0], factor, b[0]), plus_scaled(a[1], factor, b[1])


@unrolled
def tangent_at(gm: Real, orbit: Pair, acceleration: Vector) -> Any:
    """Give the parts of a ``Tangent``, with w = (v, 0)/v² and c = (0, v)/v².

    So the shift is the distance along the track over the speed, and an error of velocity is no shift, which matters
    where the orbit turns slowly. A craft that nearly stands still has no track, and there w and c fade away.
    """
    position, velocity = orbit
    least_speed_squared = _LEAST_SPEED**2 * gm / sqrt(dot(position, position))
    along_track = scaled(1.0 / larger(dot(velocity, velocity), least_speed_squared), velocity)
    nothing = scaled(0.0, velocity)
    flow = velocity, acceleration
    energy_gradient = scaled(-1.0, acceleration), velocity
    return flow, (along_track, nothing), energy_gradient, (nothing, along_track)


@unrolled
def timescale(gm: Real, orbit: Pair) -> Real:
    """Give the time in which the orbit turns through about a radian: r over the speed or, if more, the circular one."""
    position, velocity = orbit
    distance = sqrt(dot(position, position))
    return distance / sqrt(larger(dot(velocity, velocity), gm / distance))


@unrolled
def _acceleration(body: Any, position: Vector) -> Vector:
    gm, bulge, pole = body
    return oblate_gravity(Center(gm, 1.0, bulge), pole, position, inverse_length(position), None, None)


@unrolled
def oblate_energy(body: Any, orbit: Pair) -> Real:
    """Give v²/2 − (GM/r) (1 − J2 (R/r)² (3 sin²φ − 1)/2), where φ is the latitude."""
    gm, bulge, pole = body
    position, velocity = orbit
    inverse, inverse_square = inverse_length(position)
    height = dot(pole, position)
    legendre = 1.5 * height * height * inverse_square - 0.5
    return 0.5 * dot(velocity, velocity) - gm * inverse * (1.0 - bulge * inverse_square * legendre)


@unrolled
def oblate_tangent(body: Any, orbit: Pair) -> Any:
    """Give the parts of a ``Tangent`` under a ``body``, which is its GM, its J2 R² and its pole."""
    return tangent_at(body[0], orbit, _acceleration(body, orbit[0]))


@unrolled
def _with_energy(body: Any, orbit: Pair, wanted: Real) -> Pair:
    """Stretch an orbit until it has the ``wanted`` energy."""
    for _ in range(_ENERGY_ITERATIONS):
        to_energy = Tangent(*oblate_tangent(body, orbit)).to_energy
        most = _MOST_STRETCH * sqrt(dot(orbit[1], orbit[1]) / (dot(to_energy[1], to_energy[1]) + 1e-300))
        lacking = wanted - oblate_energy(body, orbit)
        orbit = added(orbit, larger(smaller(lacking, most), -most), to_energy)
    return orbit


@unrolled
def _leapfrog(body: Any, step: Real, orbit: Pair, deviations: Any) -> Any:
    """Fly an orbit for one step, with some small deviations from it, which feel only the point mass's tide."""
    position, velocity = orbit
    midway = plus_scaled(position, 0.5 * step, velocity)
    velocity = plus_scaled(velocity, step, _acceleration(body, midway))
    inverse, inverse_square = inverse_length(midway)
    kick = -body[0] * step * inverse * inverse_square
    carried = []
    for offset, offset_rate in deviations:
        offset = plus_scaled(offset, 0.5 * step, offset_rate)
        tide = plus_scaled(offset, -3.0 * dot(midway, offset) * inverse_square, midway)
        offset_rate = plus_scaled(offset_rate, kick, tide)
        carried.append((plus_scaled(offset, 0.5 * step, offset_rate), offset_rate))
    return (plus_scaled(midway, 0.5 * step, velocity), velocity), tuple(carried)


@unrolled
def _turned(angle: Vector, orbit: Pair) -> Pair:
    """Give the change of an orbit that is turned through a small angle, about that angle's axis."""
    return cross(angle, orbit[0]), cross(angle, orbit[1])


@unrolled
def _unit_deviations(gm: Real, orbit: Pair, tangent: Any) -> Any:
    """Cut the rest of each of the six unit deviations into a tilt, h × δh / h², and what remains in the plane."""
    flow, to_shift, _, _ = tangent
    position, velocity = orbit
    momentum = cross(position, velocity)
    least_momentum = _LEAST_MOMENTUM * dot(position, position) / timescale(gm, orbit)
    pole = scaled(1.0 / larger(dot(momentum, momentum), least_momentum * least_momentum), momentum)
    shifts = *to_shift[0], *to_shift[1]
    tilts = []
    remains = []
    for column in range(6):
        unit = [float(row == column) for row in range(6)]
        rest = added((unit[:3], unit[3:]), -shifts[column], flow)
        tilt = cross(pole, plus(cross(rest[0], velocity), cross(position, rest[1])))
        tilts.append(tilt)
        remains.append(added(rest, -1.0, _turned(tilt, orbit)))
    return tuple(tilts), tuple(remains)


@unrolled
def _matrix_columns(old: Any, new: Any, orbit: Pair, tilts: Any, remains: Any) -> Any:
    """Give where each unit deviation has gone. It shifts and tilts the new ``orbit``, and keeps its energy."""
    old = Tangent(*old)
    new = Tangent(*new)
    shifts = *old.to_shift[0], *old.to_shift[1]
    energies = *old.energy_gradient[0], *old.energy_gradient[1]
    columns = []
    for remainder, tilt, shift, energy in zip(remains, tilts, shifts, energies, strict=True):
        column = added(added(remainder, 1.0, _turned(tilt, orbit)), shift, new.flow)
        column = added(column, energy - inner(new.energy_gradient, column), new.to_energy)
        columns.append((*column[0], *column[1]))
    return tuple(columns)


@routine
def load_pair(array: Floats, row: int, first: int) -> Pair:
    return load_vector(array, row, first), load_vector(array, row + 3, first)


@routine
def load_local_orbit(bodies: Floats, orbits: Floats, first: int) -> Pair:
    """Read eight trials' orbits, each about its ruling body."""
    position, velocity = load_pair(orbits, 0, first)
    origin, origin_velocity = load_pair(bodies, ORIGIN, first)
    return minus(position, origin), minus(velocity, origin_velocity)


@bare_kernel
def _slide(bodies: Floats, orbits: Floats, changes: Floats, moved: Floats, matrix: Floats) -> None:
    """Fill the results of ``slide``. A trial whose shift is flown takes steps of no length while others go on."""
    for first in range(0, orbits.shape[1], WIDTH):
        body = load(bodies, GM, first), load(bodies, BULGE, first), load_vector(bodies, POLE, first)
        start = load_local_orbit(bodies, orbits, first)
        change = load_pair(changes, 0, first)
        tangent = oblate_tangent(body, start)
        flow, to_shift, energy_gradient, _ = tangent

        remaining = inner(to_shift, change)
        orbit = added(start, broadcast(1.0), added(change, -remaining, flow))
        tilts, remains = _unit_deviations(body[0], start, tangent)
        for _ in range(_MOST_STEPS):
            if not any_less(0.0, abs(remaining)):
                break
            longest = _STEP_RADIANS * timescale(body[0], orbit)
            step = larger(smaller(remaining, longest), -longest)
            orbit, remains = _leapfrog(body, step, orbit, remains)
            remaining = remaining - step
        orbit = _with_energy(body, orbit, oblate_energy(body, start) + inner(energy_gradient, change))

        about_center = load_pair(orbits, 0, first)
        position = plus(about_center[0], minus(orbit[0], start[0]))
        velocity = plus(about_center[1], minus(orbit[1], start[1]))
        columns = _matrix_columns(tangent, oblate_tangent(body, orbit), orbit, tilts, remains)
        for axis in range(3):
            store(moved, axis, first, position[axis])
            store(moved, 3 + axis, first, velocity[axis])
        for column in range(6):
            for row in range(6):
                store(matrix, 6 * row + column, first, columns[column][row])


def slide(bodies: Floats, orbit: Floats, change: Floats) -> tuple[Floats, Floats]:
    """Give the corrected orbit (6, trials), and the matrix (36, trials) that carries deviations to it.

    ``bodies`` (``BODY_ROWS``, trials) describe the body that rules each orbit. One column serves for all.
    """
    moved = empty(6, orbit.shape[1])
    matrix = empty(36, orbit.shape[1])
    _slide(bodies, orbit, change, moved, matrix)
    return moved, matrix
