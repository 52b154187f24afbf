"""The acceleration of a spherical-harmonic field and its gradient, in compiled code.

The potential is a sum of solid harmonics (Cunningham 1970), and the derivative of such a sum is another, one
degree higher. So the coefficients are differentiated once, here, and compiled code runs one recursion. A harmonic
of order m is (x + iy)^m times a real polynomial, so that recursion is real, and each order is summed apart.

A lone trial would leave seven lanes idle, so it gives each lane an order. Both ways do the same arithmetic in the
same sequence, and a trial's result is the same to the bit.
"""

from typing import Any

import numpy as np

from odkit.compiled import Floats, formula, routine
from odkit.compiled.lanes import (
    WIDTH,
    Real,
    any_less,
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

# A term is a recursion factor, then the cosine and sine coefficients of ax, ay, az, xx, xy, xz, yy and yz.
_TERM = 17
_HEAD = 2 * WIDTH  # the radius, the counts of degrees and orders, and where the lanes' copy starts; then 0 to 7


def _differentiate(series: Any) -> tuple[Any, Any, Any]:
    """Coefficients C − iS of the x, y and z derivatives of a series, with lengths in reference radii."""
    size = len(series)
    n, m = np.tril_indices(size)
    value = np.where(m == 0, series[n, m].real, series[n, m]) * np.sqrt((2 * n + 1) / (2 * n + 3))
    raised, lowered, axial = np.zeros((3, size + 1, size + 1), dtype=complex)
    raised[n + 1, m + 1] = -value * np.sqrt((n + m + 1) * (n + m + 2) * np.where(m == 0, 2, 1)) / 2
    tesseral = m > 0
    lowering = value * np.sqrt((n - m + 1) * (n - m + 2) * np.where(m == 1, 2, 1)) / 2
    lowered[n[tesseral] + 1, m[tesseral] - 1] = lowering[tesseral]
    axial[n + 1, m] = -value * np.sqrt((n - m + 1) * (n + m + 1))
    return raised + lowered, -1j * (raised - lowered), axial


def _terms(field: GravityField, with_j2: bool) -> tuple[Floats, int]:
    """By order, then by the degree's excess over it; and how many orders have any."""
    series = field.cosine - 1j * field.sine
    series[0 : 1 if with_j2 else 3 : 2, 0] = 0.0
    first = _differentiate(series * field.gm / field.radius**2)
    second = (*_differentiate(first[0] / field.radius), *_differentiate(first[1] / field.radius)[1:])
    size, orders = len(series) + 2, np.flatnonzero(series.any(axis=0)).max(initial=0) + 3
    n, m = np.tril_indices(size)
    # Each polynomial is scaled so that its recursion has one factor, and the coefficients make up for it.
    rise, above = np.ones((size, size)), n > m
    rise[m[above], (n - m)[above]] = np.sqrt((4 * n**2 - 1)[above] / (n**2 - m**2)[above])
    rise[1:, 0] = np.cumprod(np.sqrt([3.0, *((2 * order + 1) / (2 * order) for order in range(2, size))]))
    scale = np.cumprod(rise, axis=1)[m, n - m]
    terms = np.zeros((size + WIDTH, size, _TERM))
    terms[m, n - m, 0] = (n**2 - m**2) / np.abs(4 * n**2 - 1)
    for index, derivative in enumerate((*(np.pad(values, (0, 1)) for values in first), *second)):
        value = derivative[n, m] * scale
        terms[m, n - m, 1 + 2 * index], terms[m, n - m, 2 + 2 * index] = value.real, -value.imag
    terms[orders:] = 0.0
    return terms, orders


def harmonic_table(field: GravityField, with_j2: bool = False) -> Floats:
    """What ``harmonic_field`` needs for the terms other than the point mass and, by default, J2."""
    terms, orders = _terms(field, with_j2)
    size = terms.shape[1]
    apart = np.concatenate([terms[order, : size - order].ravel() for order in range(orders)])
    abreast = [
        np.moveaxis(terms[order : order + WIDTH, : size - order], 0, 2).ravel() for order in range(0, orders, WIDTH)
    ]
    head = np.zeros(_HEAD)
    head[:4], head[WIDTH:] = (field.radius, size, orders, _HEAD + len(apart)), np.arange(WIDTH)
    return np.concatenate([head, apart, *abreast])


@unrolled
def _product(a: tuple[Real, Real], b: tuple[Real, Real]) -> tuple[Real, Real]:
    return a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]


@unrolled
def _add_pair(sums: tuple[Real, Real], terms: Any, at: int, value: Real) -> tuple[Real, Real]:
    return sums[0] + terms[at] * value, sums[1] + terms[at + 1] * value


@unrolled
def _phased(total: Real, sums: tuple[Real, Real], phase: tuple[Real, Real]) -> Real:
    return total + sums[0] * phase[0] + sums[1] * phase[1]


@formula
def _add_order(total: tuple, terms: Any, z: Real, shrink: Real, phase: tuple[Real, Real], with_gradient: bool) -> tuple:
    """``terms`` are plain numbers of one order, or lanes of eight orders."""
    value, before = broadcast(1.0), broadcast(0.0)
    ax = ay = az = xx = xy = xz = yy = yz = before, before
    for degree in range(len(terms) // _TERM - (not with_gradient)):  # the last degree is the gradient's alone
        at = degree * _TERM
        ax, ay = _add_pair(ax, terms, at + 1, value), _add_pair(ay, terms, at + 3, value)
        az = _add_pair(az, terms, at + 5, value)
        if with_gradient:
            xx, xy = _add_pair(xx, terms, at + 7, value), _add_pair(xy, terms, at + 9, value)
            xz, yy = _add_pair(xz, terms, at + 11, value), _add_pair(yy, terms, at + 13, value)
            yz = _add_pair(yz, terms, at + 15, value)
        value, before = z * value - terms[at] * shrink * before, value
    pull = _phased(total[0], ax, phase), _phased(total[1], ay, phase), _phased(total[2], az, phase)
    if not with_gradient:
        return pull + total[3:]
    upper = _phased(total[3], xx, phase), _phased(total[4], xy, phase), _phased(total[5], xz, phase)
    return pull + upper + (_phased(total[6], yy, phase), _phased(total[7], yz, phase))


@formula
def _across(value: Real) -> Real:
    return broadcast(lane_sum(value))


@unrolled
def _plus(a: tuple, b: tuple) -> tuple:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2], a[3] + b[3], a[4] + b[4], a[5] + b[5], a[6] + b[6], a[7] + b[7]


@routine
def harmonic_field(table: Floats, position: Vector, with_gradient: bool) -> tuple[Vector, Vector]:
    """The acceleration, and the rows of its gradient, in the body-fixed frame."""
    radius, size, orders, zero = table[0], int(table[1]), int(table[2]), broadcast(0.0)
    scale = radius / dot(position, position)
    turn, z, shrink = (position[0] * scale, position[1] * scale), position[2] * scale, radius * scale
    leap = _product(turn, turn)
    leap = _product(leap, leap)
    leap = _product(leap, leap)  # to the power WIDTH
    phase, nothing = (sqrt(shrink), zero), (zero, zero, zero, zero, zero, zero, zero, zero)
    spread, sums = minus(position, (lane(position[0], 0), lane(position[1], 0), lane(position[2], 0))), nothing
    if not any_less(0.0, if_less(dot(spread, spread), 5e-324, 0.0, 1.0)):
        own, number, start = phase, as_lanes(as_rows(between(table, WIDTH, _HEAD), WIDTH))[0], int(table[3])
        for order in range(1, WIDTH):
            phase = _product(phase, turn)
            own = if_less(number, order, own[0], phase[0]), if_less(number, order, own[1], phase[1])
        for order in range(0, orders, WIDTH):
            end = start + (size - order) * _TERM * WIDTH
            sums = _add_order(sums, as_lanes(as_rows(between(table, start, end), WIDTH)), z, shrink, own, with_gradient)
            own, start = _product(own, leap), end
        ax, ay, az, xx, xy, xz, yy, yz = sums
        ax, ay, az = _across(ax), _across(ay), _across(az)
        if with_gradient:
            xx, xy, xz, yy, yz = _across(xx), _across(xy), _across(xz), _across(yy), _across(yz)
    else:
        for first in range(orders if orders < WIDTH else WIDTH):
            own, part = phase, nothing
            for order in range(first, orders, WIDTH):
                start = _HEAD + (order * size - order * (order - 1) // 2) * _TERM
                part = _add_order(
                    part, between(table, start, start + (size - order) * _TERM), z, shrink, own, with_gradient
                )
                own = _product(own, leap)
            sums, phase = _plus(sums, part), _product(phase, turn)
        ax, ay, az, xx, xy, xz, yy, yz = sums
    return (ax, ay, az), ((xx, xy, xz), (xy, yy, yz), (xz, yz, -xx - yy))


def figure_pull(field: GravityField, points: Floats) -> Floats:
    """The acceleration beyond the point mass at body-fixed points (3, N), by the same sum."""
    terms, orders = _terms(field, with_j2=True)
    size, scale = terms.shape[1] - 1, field.radius / dot(points, points)
    turn, z, shrink = (points[0] + 1j * points[1]) * scale, points[2] * scale, field.radius * scale
    phase, total = np.sqrt(shrink) + 0j, np.zeros(points.shape)
    for order in range(min(orders, size)):
        value, before = phase, 0.0
        for term in terms[order, : size - order]:
            total += term[1:7:2, None] * value.real + term[2:7:2, None] * value.imag
            value, before = z * value - term[0] * shrink * before, value
        phase = phase * turn
    return total
