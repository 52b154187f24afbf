"""A gravity field of degree four or less, written out as polynomials. That takes a third of the general sum's time.

The potential of degree n is Hₙ(w)/r, where w = x/r² and Hₙ is a harmonic polynomial with only terms of degree n.
Euler's theorem gives Hₙ and its gradient from its second derivatives, so only those are tabulated.
"""

import functools
import math
from typing import Any

import numpy as np
from numpy.polynomial import legendre, polynomial

from odkit.compiled import Floats
from odkit.compiled.lanes import Real
from odkit.compiled.unrolling import unrolled
from odkit.compiled.vectors import Vector, dot, plus_scaled, scaled
from odkit.dynamics.gravity import GravityField

_DEGREES, _SIZE = (2, 3, 4), 5
_PAIRS = (0, 0), (0, 1), (0, 2), (1, 1), (1, 2)  # a second derivative has no trace, so these give zz too
_POWERS = (0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1), (2, 0, 0), (0, 2, 0), (1, 1, 0), (1, 0, 1), (0, 1, 1)


def is_low(field: GravityField) -> bool:
    return field.degree <= _DEGREES[-1] and not (field.cosine[1].any() or field.sine[1].any())


@functools.cache
def _second_derivatives(n: int, m: int) -> Any:
    """Of a normalised solid harmonic, as complex coefficients (pairs, powers)."""
    solid = np.zeros((_SIZE,) * 3, dtype=complex)  # by the powers of x, y and z
    for power, factor in enumerate(legendre.leg2poly(legendre.legder([0] * n + [1], m))):
        term = np.zeros(solid.shape, dtype=complex)
        term[0, 0, power] = factor
        for _ in range((n - m - power) // 2):
            term = np.roll(term, 2, 0) + np.roll(term, 2, 1) + np.roll(term, 2, 2)
        solid += term
    for _ in range(m):
        solid = np.roll(solid, 1, 0) + 1j * np.roll(solid, 1, 1)
    solid *= math.sqrt((2 if m else 1) * (2 * n + 1) * math.factorial(n - m) / math.factorial(n + m))
    derivatives = (polynomial.polyder(polynomial.polyder(solid, axis=a), axis=b) for a, b in _PAIRS)
    return np.array([[derivative[powers] for powers in _POWERS] for derivative in derivatives])


def low_table(field: GravityField) -> Floats:
    """For ``low_pull`` and ``low_field``, which leave out the point mass and J2."""
    table, series = np.zeros((len(_PAIRS), len(_POWERS))), field.cosine - 1j * field.sine
    for n in range(2, field.degree + 1):
        for m in range(n == 2, n + 1):
            table += field.gm * field.radius**n * (series[n, m] * _second_derivatives(n, m)).real
    return table.ravel()


def _combined(weights: Any, values: Any) -> Any:
    return sum((weight * value for weight, value in zip(weights[1:], values[1:], strict=True)), weights[0] * values[0])


def _rows(xx: Any, xy: Any, xz: Any, yy: Any, yz: Any) -> tuple[Vector, ...]:
    return (xx, xy, xz), (xy, yy, yz), (xz, yz, -xx - yy)


@unrolled
def low_field(table: Floats, position: Vector, inverse: Real) -> tuple[Vector, tuple[Vector, ...]]:
    """The acceleration, and the rows of its gradient, in the body-fixed frame. ``inverse`` is of the distance."""
    inverse_square = inverse * inverse
    inverse_cube, inverse_fifth = inverse_square * inverse, inverse_square * inverse_square * inverse
    x, y, z = w = scaled(inverse_square, position)
    quadratics = x * x - z * z, y * y - z * z, x * y, x * z, y * z
    terms = [[table[pair * len(_POWERS) + index] for index in range(len(_POWERS))] for pair in range(len(_PAIRS))]
    bends = [(own[0], _combined(own[1:4], w), _combined(own[4:], quadratics)) for own in terms]
    # For each degree: n − 1 times the gradient of Hₙ, and n (n − 1) times Hₙ.
    slopes = [[dot(row, w) for row in _rows(*own)] for own in zip(*bends, strict=True)]
    values, by_axis = [dot(own, w) for own in slopes], list(zip(*slopes, strict=True))
    inward = _combined([(2 * n + 1) / (n * (n - 1)) for n in _DEGREES], values)
    slope = [_combined([1 / (n - 1) for n in _DEGREES], own) for own in by_axis]
    pull = scaled(inverse_cube, plus_scaled(slope, -inward, position))
    outward = _combined([(2 * n + 1) * (n + 1.5) / (n * (n - 1)) for n in _DEGREES], values)
    turn = [_combined([-(2 * n + 1) / (n - 1) for n in _DEGREES], own) for own in by_axis]
    turn, gradient = plus_scaled(turn, outward, position), []
    for (a, b), own in zip(_PAIRS, bends, strict=True):
        entry = own[0] + own[1] + own[2] + position[a] * turn[b] + position[b] * turn[a]
        gradient.append(inverse_fifth * entry - inverse_cube * inward if a == b else inverse_fifth * entry)
    return pull, _rows(*gradient)


@unrolled
def low_pull(table: Floats, position: Vector, inverse: Real) -> Vector:
    """The compiler drops the work on the gradient."""
    return low_field(table, position, inverse)[0]
