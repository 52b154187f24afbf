"""The acceleration of a spherical-harmonic field and its gradient, in compiled code.

The potential is a sum of solid harmonics (Cunningham 1970), and the derivative of such a sum is another, one
degree higher. So the coefficients are differentiated once, here, and compiled code runs one recursion.

With R the field's radius, let (u, v, w) = R (x, y, z) / r² and ρ = R² / r². Up to a constant, which goes into its
coefficients, the harmonic of degree n and order m is a complex *phase* √ρ (u + iv)ᵐ times a real polynomial Pₙ:

    Pₘ = 1        Pₙ₊₁ = w Pₙ − ρ Pₙ₋₁ (n² − m²) / (4n² − 1)

So each order is summed over its degrees in real numbers, and then multiplied by its phase.

A lone trial would leave seven lanes idle, so it gives each lane an order. Both ways do the same arithmetic in the
same sequence, and a trial's result is the same to the bit.
"""

from typing import Any, NamedTuple

import numpy as np

from odkit.compiled import Floats, formula, routine
from odkit.compiled.lanes import (
    WIDTH,
    Real,
    any_nonzero,
    as_lanes,
    as_rows,
    between,
    broadcast,
    if_less,
    lane,
    lane_sum,
    sqrt,
)
from odkit.compiled.unrolling import unrolled
from odkit.compiled.vectors import Vector, dot, minus
from odkit.dynamics.gravity import GravityField

Complex = tuple[Real, Real]

# A term holds its recursion's factor, then a cosine and a sine coefficient for each of the acceleration's x, y and z,
# and for each of the gradient's xx, xy, xz, yy and yz. The gradient is symmetric and has no trace.
_FACTOR = 0
_PULL = 1
_GRADIENT = _PULL + 2 * 3
_TERM = _GRADIENT + 2 * 5

# A table starts with these four numbers, and has 0 to 7 from WIDTH on. The terms follow, order by order; and then
# again from _SIDE_BY_SIDE, with eight orders side by side.
_RADIUS, _DEGREES, _ORDERS, _SIDE_BY_SIDE = range(4)
_HEAD = 2 * WIDTH


def _differentiate(series: Any) -> tuple[Any, Any, Any]:
    """Give the coefficients C − iS of the x, y and z derivatives of a series, with lengths in reference radii.

    Each normalised harmonic (n, m) gives to (n + 1, m + 1) and (n + 1, m − 1) by x and y, and to (n + 1, m) by z.
    """
    size = len(series)
    n, m = np.tril_indices(size)
    coefficient = np.where(m == 0, series[n, m].real, series[n, m])
    value = coefficient * np.sqrt((2 * n + 1) / (2 * n + 3))
    raised, lowered, axial = np.zeros((3, size + 1, size + 1), dtype=complex)
    raised[n + 1, m + 1] = -value * np.sqrt((n + m + 1) * (n + m + 2) * np.where(m == 0, 2, 1)) / 2
    lowering = value * np.sqrt((n - m + 1) * (n - m + 2) * np.where(m == 1, 2, 1)) / 2
    tesseral = m > 0
    lowered[n[tesseral] + 1, m[tesseral] - 1] = lowering[tesseral]
    axial[n + 1, m] = -value * np.sqrt((n - m + 1) * (n + m + 1))
    return raised + lowered, -1j * (raised - lowered), axial


def _derivatives(series: Any, field: GravityField) -> list[Any]:
    """Give the series of the acceleration's three components and the gradient's five, all two degrees longer."""
    x, y, z = _differentiate(series * field.gm / field.radius**2)
    xx, xy, xz = _differentiate(x / field.radius)
    _, yy, yz = _differentiate(y / field.radius)
    return [*(np.pad(component, (0, 1)) for component in (x, y, z)), xx, xy, xz, yy, yz]


def _normalisation(size: int) -> Floats:
    """Give the normalised harmonic over the phase times Pₙ, by order and then by the degree's excess over it."""
    n, m = np.tril_indices(size, -1)
    ratios: Floats = np.ones((size, size))  # of each to the degree before, after the sectoral one itself
    ratios[m, n - m] = np.sqrt((4 * n**2 - 1) / (n**2 - m**2))
    sectoral_ratios = [3.0, *((2 * order + 1) / (2 * order) for order in range(2, size))]
    ratios[1:, 0] = np.cumprod(np.sqrt(sectoral_ratios))
    return np.cumprod(ratios, axis=1, dtype=np.float64)


def _terms(field: GravityField, with_j2: bool) -> tuple[Floats, int]:
    """Give the terms, by order and then by the degree's excess over it; and how many orders have any."""
    series = field.cosine - 1j * field.sine
    series[0, 0] = 0.0
    if not with_j2 and field.degree >= 2:
        series[2, 0] = 0.0
    highest_order = np.flatnonzero(series.any(axis=0)).max(initial=0)
    orders = highest_order + 3  # each derivative adds an order, and a degree
    size = len(series) + 2
    n, m = np.tril_indices(size)
    normalisation = _normalisation(size)[m, n - m]
    terms = np.zeros((size + WIDTH, size, _TERM))
    terms[m, n - m, _FACTOR] = (n**2 - m**2) / np.abs(4 * n**2 - 1)
    for index, derivative in enumerate(_derivatives(series, field)):
        coefficient = derivative[n, m] * normalisation
        terms[m, n - m, _PULL + 2 * index] = coefficient.real
        terms[m, n - m, _PULL + 2 * index + 1] = -coefficient.imag
    terms[orders:] = 0.0
    return terms, orders


def harmonic_table(field: GravityField, with_j2: bool = False) -> Floats:
    """Tabulate for ``harmonic_field`` the terms other than the point mass and, by default, J2."""
    terms, orders = _terms(field, with_j2)
    degrees = terms.shape[1]
    one_by_one = np.concatenate([terms[order, : degrees - order].ravel() for order in range(orders)])
    groups = [terms[order : order + WIDTH, : degrees - order] for order in range(0, orders, WIDTH)]
    side_by_side = [np.moveaxis(group, 0, 2).ravel() for group in groups]
    head = np.zeros(_HEAD)
    head[_RADIUS] = field.radius
    head[_DEGREES] = degrees
    head[_ORDERS] = orders
    head[_SIDE_BY_SIDE] = _HEAD + len(one_by_one)
    head[WIDTH:] = np.arange(WIDTH)
    return np.concatenate([head, one_by_one, *side_by_side])


class _Inverted(NamedTuple):
    """A position, inverted in the field's sphere."""

    equatorial: Complex  # u + iv, which takes one order's phase to the next one's
    equatorial_to_width: Complex  # its eighth power
    w: Real
    rho: Real


class _Sums(NamedTuple):
    pull: Vector
    gradient: tuple[Real, Real, Real, Real, Real]


@unrolled
def _product(a: Complex, b: Complex) -> Complex:
    return a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]


@unrolled
def _add_term(sums: tuple[Complex, ...], terms: Any, first: int, polynomial: Real) -> tuple[Complex, ...]:
    """Add to each pair of sums the polynomial times its cosine and sine coefficients, which start at ``first``."""
    return tuple(
        (cosine + terms[first + 2 * index] * polynomial, sine + terms[first + 2 * index + 1] * polynomial)
        for index, (cosine, sine) in enumerate(sums)
    )


@unrolled
def _add_phased(totals: tuple[Real, ...], sums: tuple[Complex, ...], phase: Complex) -> tuple[Real, ...]:
    real, imaginary = phase
    return tuple(total + cosine * real + sine * imaginary for total, (cosine, sine) in zip(totals, sums, strict=True))


@unrolled
def _add_each(a: tuple[Real, ...], b: tuple[Real, ...]) -> tuple[Real, ...]:
    return tuple(left + right for left, right in zip(a, b, strict=True))


@formula
def _add_order(total: _Sums, terms: Any, at: _Inverted, phase: Complex, with_gradient: bool) -> _Sums:
    """Add all the degrees of one order, whose ``terms`` are plain numbers, or of eight, whose ``terms`` are lanes."""
    polynomial = broadcast(1.0)
    previous = broadcast(0.0)
    zeros = previous, previous
    pull: tuple[Complex, ...] = zeros, zeros, zeros
    gradient: tuple[Complex, ...] = zeros, zeros, zeros, zeros, zeros
    degrees = len(terms) // _TERM
    for degree in range(degrees if with_gradient else degrees - 1):  # the last degree is the gradient's alone
        term = degree * _TERM
        pull = _add_term(pull, terms, term + _PULL, polynomial)
        if with_gradient:
            gradient = _add_term(gradient, terms, term + _GRADIENT, polynomial)
        following = at.w * polynomial - terms[term + _FACTOR] * at.rho * previous
        previous = polynomial
        polynomial = following
    if with_gradient:
        return _Sums(_add_phased(total.pull, pull, phase), _add_phased(total.gradient, gradient, phase))
    return _Sums(_add_phased(total.pull, pull, phase), total.gradient)


@formula
def _across(value: Real) -> Real:
    return broadcast(lane_sum(value))


@formula
def _sum_for_one_trial(table: Floats, at: _Inverted, nothing: _Sums, with_gradient: bool) -> _Sums:
    """Give lane k the orders k, k + 8 and so on, and then add up the lanes."""
    lane_number = as_lanes(as_rows(between(table, WIDTH, _HEAD), WIDTH))[0]
    phase = sqrt(at.rho), broadcast(0.0)
    real, imaginary = phase
    for order in range(1, WIDTH):
        phase = _product(phase, at.equatorial)
        real = if_less(lane_number, order, real, phase[0])
        imaginary = if_less(lane_number, order, imaginary, phase[1])
    phases = real, imaginary
    total = nothing
    start = int(table[_SIDE_BY_SIDE])
    for order in range(0, int(table[_ORDERS]), WIDTH):
        end = start + (int(table[_DEGREES]) - order) * _TERM * WIDTH
        terms = as_lanes(as_rows(between(table, start, end), WIDTH))
        total = _add_order(total, terms, at, phases, with_gradient)
        phases = _product(phases, at.equatorial_to_width)
        start = end
    x, y, z = total.pull
    pull = _across(x), _across(y), _across(z)
    if not with_gradient:
        return _Sums(pull, total.gradient)
    xx, xy, xz, yy, yz = total.gradient
    return _Sums(pull, (_across(xx), _across(xy), _across(xz), _across(yy), _across(yz)))


@formula
def _sum_for_many_trials(table: Floats, at: _Inverted, nothing: _Sums, with_gradient: bool) -> _Sums:
    """Sum the orders in the groups that a lone trial gives to its lanes, so that the result rounds alike."""
    degrees = int(table[_DEGREES])
    orders = int(table[_ORDERS])
    first_phase = sqrt(at.rho), broadcast(0.0)
    total = nothing
    for first_order in range(min(orders, WIDTH)):
        phase = first_phase
        group = nothing
        for order in range(first_order, orders, WIDTH):
            terms_before = order * degrees - order * (order - 1) // 2
            start = _HEAD + terms_before * _TERM
            terms = between(table, start, start + (degrees - order) * _TERM)
            group = _add_order(group, terms, at, phase, with_gradient)
            phase = _product(phase, at.equatorial_to_width)
        total = _Sums(_add_each(total.pull, group.pull), _add_each(total.gradient, group.gradient))
        first_phase = _product(first_phase, at.equatorial)
    return total


@routine
def harmonic_field(table: Floats, position: Vector, with_gradient: bool) -> tuple[Vector, Vector]:
    """Give the acceleration, and the rows of its gradient, in the body-fixed frame."""
    x, y, z = position
    inversion = table[_RADIUS] / dot(position, position)
    equatorial = x * inversion, y * inversion
    squared = _product(equatorial, equatorial)
    to_fourth = _product(squared, squared)
    at = _Inverted(equatorial, _product(to_fourth, to_fourth), z * inversion, table[_RADIUS] * inversion)
    zero = broadcast(0.0)
    nothing = _Sums((zero, zero, zero), (zero, zero, zero, zero, zero))
    from_first_trial = minus(position, (lane(x, 0), lane(y, 0), lane(z, 0)))
    if any_nonzero(dot(from_first_trial, from_first_trial)):
        total = _sum_for_many_trials(table, at, nothing, with_gradient)
    else:
        total = _sum_for_one_trial(table, at, nothing, with_gradient)
    xx, xy, xz, yy, yz = total.gradient
    return total.pull, ((xx, xy, xz), (xy, yy, yz), (xz, yz, -xx - yy))


def figure_pull(field: GravityField, points: Floats) -> Floats:
    """Give the acceleration beyond the point mass at body-fixed points (3, N), by the same sum in numpy."""
    terms, orders = _terms(field, with_j2=True)
    degrees = terms.shape[1] - 1  # the last is the gradient's alone
    inversion = field.radius / dot(points, points)
    equatorial = (points[0] + 1j * points[1]) * inversion
    w = points[2] * inversion
    rho = field.radius * inversion
    phase = np.sqrt(rho) + 0j
    total = np.zeros(points.shape)
    for order in range(min(orders, degrees)):
        harmonic = phase
        previous = 0.0
        for term in terms[order, : degrees - order]:
            cosine, sine = term[_PULL:_GRADIENT].reshape(3, 2, 1).swapaxes(0, 1)
            total += cosine * harmonic.real + sine * harmonic.imag
            following = w * harmonic - term[_FACTOR] * rho * previous
            previous = harmonic
            harmonic = following
        phase = phase * equatorial
    return total
