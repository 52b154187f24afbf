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

_DEGREES = 2, 3, 4
_PAIRS = (0, 0), (0, 1), (0, 2), (1, 1), (1, 2)  # a second derivative has no trace, so these give zz too
# The powers of x, y and z in a second derivative: one term for degree 2, three for degree 3, and five for degree 4.
# It is harmonic, so its term in z² is minus the sum of those in x² and y².
_POWERS = (0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1), (2, 0, 0), (0, 2, 0), (1, 1, 0), (1, 0, 1), (0, 1, 1)


def is_low(field: GravityField) -> bool:
    """Tell whether a field has no term above degree four, and none of degree one."""
    return field.degree <= _DEGREES[-1] and not (field.cosine[1].any() or field.sine[1].any())


def _solid_harmonic(n: int, m: int) -> Any:
    """Give the normalised rⁿ Pₙₘ(z / r) exp(imλ), as complex coefficients by the powers of x, y and z."""
    solid = np.zeros((_DEGREES[-1] + 1,) * 3, dtype=complex)
    legendre_derivative = legendre.leg2poly(legendre.legder([0] * n + [1], m))
    for power, factor in enumerate(legendre_derivative):
        term = np.zeros(solid.shape, dtype=complex)
        term[0, 0, power] = factor
        for _ in range((n - m - power) // 2):  # times x² + y² + z²
            term = np.roll(term, 2, axis=0) + np.roll(term, 2, axis=1) + np.roll(term, 2, axis=2)
        solid += term
    for _ in range(m):  # times x + iy
        solid = np.roll(solid, 1, axis=0) + 1j * np.roll(solid, 1, axis=1)
    return solid * math.sqrt((2 if m else 1) * (2 * n + 1) * math.factorial(n - m) / math.factorial(n + m))


@functools.cache
def _second_derivatives(n: int, m: int) -> Any:
    """Give those of a solid harmonic, as complex coefficients (pairs, powers)."""
    solid = _solid_harmonic(n, m)
    derivatives = (polynomial.polyder(polynomial.polyder(solid, axis=a), axis=b) for a, b in _PAIRS)
    return np.array([[derivative[powers] for powers in _POWERS] for derivative in derivatives])


def low_table(field: GravityField) -> Floats:
    """Tabulate for ``low_pull`` and ``low_field`` the terms other than the point mass and J2."""
    series = field.cosine - 1j * field.sine
    table = np.zeros((len(_PAIRS), len(_POWERS)))
    for n in range(2, field.degree + 1):
        for m in range(n + 1):
            if (n, m) != (2, 0):
                table += field.gm * field.radius**n * (series[n, m] * _second_derivatives(n, m)).real
    return table.ravel()


def _combined(weights: Any, values: Any) -> Any:
    total = weights[0] * values[0]
    for weight, value in zip(weights[1:], values[1:], strict=True):
        total = total + weight * value
    return total


def _rows(xx: Any, xy: Any, xz: Any, yy: Any, yz: Any) -> tuple[Vector, ...]:
    return (xx, xy, xz), (xy, yy, yz), (xz, yz, -xx - yy)


def _hessians(table: Any, w: Vector) -> list[tuple[Real, Real, Real]]:
    """Give for each pair of axes the second derivative of H₂, H₃ and H₄ at w."""
    x, y, z = w
    quadratics = x * x - z * z, y * y - z * z, x * y, x * z, y * z
    hessians = []
    for pair in range(len(_PAIRS)):
        terms = [table[pair * len(_POWERS) + index] for index in range(len(_POWERS))]
        hessians.append((terms[0], _combined(terms[1:4], w), _combined(terms[4:], quadratics)))
    return hessians


@unrolled
def low_field(table: Floats, position: Vector, inverse: Real) -> tuple[Vector, tuple[Vector, ...]]:
    """Give the acceleration, and the rows of its gradient, in the body-fixed frame. ``inverse`` is 1 / r.

    With sums over the degrees n, and H and its derivatives taken at w,

        r³ a = Σ ∇H − s x                             s = Σ (2n + 1) H
        r⁵ ∇a = Σ ∇∇H + x tᵀ + t xᵀ − r² s I          t = Σ (2n + 1) ((n + 3/2) H x − ∇H)
    """
    inverse_square = inverse * inverse
    inverse_cube = inverse_square * inverse
    inverse_fifth = inverse_square * inverse_square * inverse
    w = scaled(inverse_square, position)
    hessians = _hessians(table, w)
    # By Euler's theorem these are, for each degree, n − 1 times ∇Hₙ, and n (n − 1) times Hₙ.
    slopes = [[dot(row, w) for row in _rows(*hessian)] for hessian in zip(*hessians, strict=True)]
    values = [dot(slope, w) for slope in slopes]
    slopes_by_axis = list(zip(*slopes, strict=True))

    s = _combined([(2 * n + 1) / (n * (n - 1)) for n in _DEGREES], values)
    whole_slope = [_combined([1 / (n - 1) for n in _DEGREES], degrees) for degrees in slopes_by_axis]
    pull = scaled(inverse_cube, plus_scaled(whole_slope, -s, position))

    radial_part = _combined([(2 * n + 1) * (n + 1.5) / (n * (n - 1)) for n in _DEGREES], values)
    slope_part = [_combined([-(2 * n + 1) / (n - 1) for n in _DEGREES], degrees) for degrees in slopes_by_axis]
    t = plus_scaled(slope_part, radial_part, position)
    gradient = []
    for (a, b), (second, third, fourth) in zip(_PAIRS, hessians, strict=True):
        entry = inverse_fifth * (second + third + fourth + position[a] * t[b] + position[b] * t[a])
        gradient.append(entry - inverse_cube * s if a == b else entry)
    return pull, _rows(*gradient)


@unrolled
def low_pull(table: Floats, position: Vector, inverse: Real) -> Vector:
    """Give the acceleration alone. The compiler drops the work on the gradient."""
    pull, _ = low_field(table, position, inverse)
    return pull
