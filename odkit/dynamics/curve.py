"""What the curve of an orbit adds to a Gaussian error, to second order.

A filter's covariance P is that of a change d, which ``slide.py`` applies to the estimate to give the truth. With the
shift τ = w·d and the rest ρ = d − τ f, the truth is then off by d + q(d), where

    q(d) = τ A (d − τ f/2) − (ρᵀ G ρ / 2) c.

The first term is the bend of the flight through τ, and A is the derivative of the flow f. The second is the stretch
that keeps the energy linear, and G is the energy's second derivative. Both take the body as a point mass.

Write d as z e + Σ zⱼ lⱼ for independent unit normals, where e = P w/σ is the one-sigma change that goes with a shift σ,
and the lⱼ hold no shift. Then q is a sum of uncorrelated terms, in 1, z² − 1, each z zⱼ, and the products of the zⱼ.
Their coefficients are nine columns of a factor of E[q qᵀ].

The rest is only nearly straight. A tilt z of the orbit's plane, for one, lowers it by z²/2r. So two more columns hold
a *sag* of ρ²/2r, for the mean square of the position's rest, in the two phases of the eccentricity.
"""

import functools
import threading
from typing import Any, NamedTuple

import numpy as np

from odkit.compiled import Flags, Floats, bare_kernel, routine
from odkit.compiled.lanes import WIDTH, Real, any_less, as_lanes, broadcast, empty, if_less, load, scratch, sqrt, store
from odkit.compiled.unrolling import unrolled
from odkit.compiled.vectors import Vector, dot, inverse_length, plus_scaled, scaled
from odkit.dynamics.slide import GM, Pair, Tangent, added, inner, load_local_orbit, tangent_at, timescale

COLUMNS = 11
SAG_COLUMNS = slice(9, None)
_STRAIGHT_RADIANS = 1e-5  # a spread of a smaller angle has no curve at all. A smaller limit would only cost time
_NEGLIGIBLE_NEES = 0.01  # a curve that adds less is not reported. A smaller figure would only cost time
MOST_REPORTED_RADIANS = 0.5  # beyond this the series overstates the sag of a circle, and soon without bound
_MOST_VELOCITY_REST = 0.7  # over the speed. A velocity that is less well known defines no curve, and none is given
_CERTAIN_SHARE = 1e-14  # of a state's variance. A covariance cannot resolve less than this
_TINY = 1e-300

# The rows of the kernel's result, after the factor's.
_RADIANS = 6 * COLUMNS
_RADIANS_ACROSS = _RADIANS + 1
_SAG = _RADIANS_ACROSS + 1
_ADDED_NEES = _SAG + 1
_TO_SHIFT = _ADDED_NEES + 1
_ROWS = _TO_SHIFT + 6


class Curve(NamedTuple):
    """The curve of some orbits within their covariances. The trial is the last axis."""

    factor: Floats  # (6, COLUMNS, trials), of E[q qᵀ]
    radians: Floats  # through which the orbit turns in the time σ
    radians_across: Floats  # |ρ|/r, for the RMS of the position's rest
    sag: Floats  # ρ²/2r
    added_nees: Floats  # the mean of qᵀ P⁻¹ q
    to_shift: Floats  # (6, trials): w
    bodies: Floats  # that rule them, as ``slide`` takes those

    def __bool__(self) -> bool:
        """Whether any trial has a curve at all."""
        return bool(self.radians.any() or self.radians_across.any())

    @property
    def matters(self) -> Flags:
        """In which trials the curve is a noticeable part of the error, in any direction."""
        return self.added_nees > _NEGLIGIBLE_NEES

    def within(self, radians: float) -> Floats:
        """Return the factor by which to scale the curve, so that it is at most about this share of the spread."""
        return radians / np.maximum(np.hypot(self.radians, self.radians_across), radians)

    def reported(self) -> Floats:
        """Return the ``factor`` that a user sees: zero where it does not matter, and bounded where its series fails."""
        return np.where(self.matters, self.factor * self.within(MOST_REPORTED_RADIANS), 0.0)

    def covariance(self) -> Floats:
        """Return E[q qᵀ] (6, 6, trials), as it is ``reported``."""
        factor = self.reported()
        return np.asarray(sum(factor[:, None, column] * factor[:, column] for column in range(COLUMNS)))


@unrolled
def _cholesky(covariance: Any) -> Any:
    """Give the columns of a lower factor, and one over each pivot. Both are zero for a state that is certain."""
    columns: list[list[Real]] = []
    inverse_pivots = []
    for index in range(6):
        unexplained = [covariance[row][index] for row in range(6)]
        for column in columns:
            for row in range(index, 6):
                unexplained[row] = unexplained[row] - column[row] * column[index]
        least = _CERTAIN_SHARE * covariance[index][index] + _TINY
        inverse = if_less(least, unexplained[index], 1.0 / sqrt(unexplained[index]), 0.0)
        columns.append([unexplained[row] * inverse if row >= index else 0.0 for row in range(6)])
        inverse_pivots.append(inverse)
    return columns, inverse_pivots


@unrolled
def _whitened_square(columns: Any, inverse_pivots: Any, error: Pair) -> Real:
    """Give errorᵀ P⁻¹ error, by forward substitution."""
    unexplained = [*error[0], *error[1]]
    total = 0.0
    for index in range(6):
        whitened = unexplained[index] * inverse_pivots[index]
        total = total + whitened * whitened
        for row in range(index + 1, 6):
            unexplained[row] = unexplained[row] - columns[index][row] * whitened
    return total


@unrolled
def _times(factor: Real, a: Pair) -> Pair:
    return scaled(factor, a[0]), scaled(factor, a[1])


@unrolled
def _second_order(gm: Real, orbit: Pair, covariance: Any) -> Any:
    """Give the rows of the kernel's result."""
    position = orbit[0]
    inverse_distance, inverse_square = inverse_length(position)
    pull = gm * inverse_distance * inverse_square
    tangent = Tangent(*tangent_at(gm, orbit, scaled(-pull, position)))

    def tide(offset: Vector) -> Vector:
        return scaled(-pull, plus_scaled(offset, -3.0 * dot(position, offset) * inverse_square, position))

    def flow_change(change: Pair) -> Pair:  # A d
        return change[1], tide(change[0])

    def gradient_change(change: Pair) -> Pair:  # G d
        return scaled(-1.0, tide(change[0])), change[1]

    columns, inverse_pivots = _cholesky(covariance)
    changes = [(column[:3], column[3:]) for column in columns]
    shifts = [inner(tangent.to_shift, change) for change in changes]
    sigma = sqrt(sum(shift * shift for shift in shifts))
    inverse_sigma = 1.0 / (sigma + _TINY)
    shares = [shift * inverse_sigma for shift in shifts]
    with_shift = _times(shares[0], changes[0])  # e
    for share, change in zip(shares[1:], changes[1:], strict=True):
        with_shift = added(with_shift, share, change)
    without_shift = [added(change, -share, with_shift) for share, change in zip(shares, changes, strict=True)]

    rest = added(with_shift, -sigma, tangent.flow)
    bend = _times(sigma, flow_change(added(with_shift, -0.5 * sigma, tangent.flow)))
    of_one_sigma = added(bend, -0.5 * inner(rest, gradient_change(rest)), tangent.to_energy)  # q(e)
    gradients = [gradient_change(change) for change in without_shift]
    trace = 0.0  # of the matrix of lᵢᵀ G lⱼ
    sum_of_squares = 0.0
    for row in range(6):
        for column in range(row + 1):
            entry = inner(without_shift[row], gradients[column])
            trace = trace + entry if column == row else trace
            sum_of_squares = sum_of_squares + (1.0 if column == row else 2.0) * entry * entry

    terms = [added(of_one_sigma, -0.5 * trace, tangent.to_energy), _times(2.0**0.5, of_one_sigma)]
    for change, gradient in zip(without_shift, gradients, strict=True):
        terms.append(added(_times(sigma, flow_change(change)), -inner(rest, gradient), tangent.to_energy))
    terms.append(_times(sqrt(0.5 * sum_of_squares), tangent.to_energy))

    across_squared = sum(dot(change[0], change[0]) for change in [rest, *without_shift]) * inverse_square
    upwards = scaled(0.5 * across_squared, position)
    for sagging in ((upwards, scaled(0.0, upwards)), (scaled(0.0, upwards), scaled(sqrt(pull), upwards))):
        terms.append(added(sagging, -inner(tangent.energy_gradient, sagging), tangent.to_energy))

    velocity_rest_squared = sum(dot(change[1], change[1]) for change in [rest, *without_shift])
    has_track = if_less(velocity_rest_squared, _MOST_VELOCITY_REST**2 * dot(orbit[1], orbit[1]), 1.0, 0.0)
    terms = [_times(has_track, term) for term in terms]
    sag = has_track * 0.5 * across_squared / inverse_distance

    factor = [term[row // 3][row % 3] for row in range(6) for term in terms]
    added_nees = sum(_whitened_square(columns, inverse_pivots, term) for term in terms)
    angles = sigma / timescale(gm, orbit), sqrt(across_squared)
    return *factor, *angles, sag, added_nees, *tangent.to_shift[0], *tangent.to_shift[1]


@unrolled
def _write_second_order(gm: Real, orbit: Pair, covariance: Any, result: Any) -> None:
    entries = [[covariance[6 * max(row, column) + min(row, column)] for column in range(6)] for row in range(6)]
    for row, value in enumerate(_second_order(gm, orbit, entries)):
        result[row] = value


@unrolled
def _squared_angle(gm: Real, orbit: Pair, covariance: Any) -> Real:
    """Give the variances of the position and the velocity, each over its own scale."""
    position_variance = covariance[0] + covariance[7] + covariance[14]
    velocity_variance = covariance[21] + covariance[28] + covariance[35]
    seconds = timescale(gm, orbit)
    return (position_variance + velocity_variance * seconds * seconds) / dot(orbit[0], orbit[0])


@routine
def _set_covariance(spread: Floats, columns: int, first: int, covariance: Any) -> None:
    """Set the lower half of an orbit's covariance, from the first ``columns`` of its six rows of a factor."""
    width = len(spread) // 6
    for row in range(6):
        for other in range(row + 1):
            total = broadcast(0.0)
            for column in range(columns):
                total += load(spread, row * width + column, first) * load(spread, other * width + column, first)
            covariance[6 * row + other] = total


@bare_kernel
def _curve(bodies: Floats, orbits: Floats, spread: Floats, columns: int, out: Floats, memory: Floats) -> None:
    """``spread`` is a flattened factor, of which so many ``columns`` count. With none, it is the covariance itself."""
    covariance = as_lanes(memory)[0]
    result = as_lanes(memory)[1]
    for first in range(0, orbits.shape[1], WIDTH):
        if columns:
            _set_covariance(spread, columns, first, covariance)
        else:
            for entry in range(36):
                covariance[entry] = load(spread, entry, first)
        gm = load(bodies, GM, first)
        orbit = load_local_orbit(bodies, orbits, first)
        squared_angle = _squared_angle(gm, orbit, covariance)
        if any_less(_STRAIGHT_RADIANS**2, squared_angle):
            _write_second_order(gm, orbit, covariance, result)
        for row in range(_ROWS):
            store(out, row, first, if_less(_STRAIGHT_RADIANS**2, squared_angle, result[row], 0.0))


@functools.lru_cache(maxsize=64)
def _memory(thread: int) -> Floats:
    return scratch(2, _ROWS)


def _computed(bodies: Floats, orbits: Floats, spread: Floats, columns: int) -> Curve:
    trials = orbits.shape[1]
    out = empty(_ROWS, trials)
    flat = np.ascontiguousarray(spread).reshape(-1, trials)
    _curve(bodies, np.ascontiguousarray(orbits), flat, columns, out, _memory(threading.get_ident()))
    return Curve(
        factor=out[:_RADIANS].reshape(6, COLUMNS, trials),
        radians=out[_RADIANS],
        radians_across=out[_RADIANS_ACROSS],
        sag=out[_SAG],
        added_nees=out[_ADDED_NEES],
        to_shift=out[_TO_SHIFT:],
        bodies=bodies,
    )


def curve_of_covariance(bodies: Floats, orbits: Floats, covariance: Floats) -> Curve:
    """Return the curve of orbits (6, trials) with these covariances (6, 6, trials). ``bodies`` are as for ``slide``."""
    return _computed(bodies, orbits, covariance, 0)


def curve_of_factor(bodies: Floats, orbits: Floats, factor: Floats, orbit_row: int) -> Curve:
    """The same from the lower-triangular factor of a whole state, in which the orbit starts at ``orbit_row``."""
    return _computed(bodies, orbits, factor[orbit_row : orbit_row + 6], orbit_row + 6)


def curve_of_rows(bodies: Floats, orbits: Floats, rows: Floats) -> Curve:
    """The same from any factor (6, columns, trials) of the orbits' covariances."""
    return _computed(bodies, orbits, rows, rows.shape[1])
