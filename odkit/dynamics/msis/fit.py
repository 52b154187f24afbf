"""NRLMSISE-00 as a table that compiled code can evaluate for many trials.

The table has one *slice* for each three-hour interval of UTC, over which the indices are steady. In a slice the
logarithm of density is a cubic B-spline in height, times harmonics of the direction in ICRF axes, in which the daily
bulge stands almost still. Each coefficient is linear in time.
"""

import datetime
import functools
import math
from typing import NamedTuple

import numpy as np

from odkit.astro.constants import BODIES, DAY
from odkit.astro.frames import FLATTENING, body_rotation
from odkit.astro.time import Epoch, tai_minus_utc
from odkit.compiled import Floats, formula, routine
from odkit.compiled.lanes import Real, broadcast, larger, largest, smaller, sqrt
from odkit.compiled.vectors import Vector
from odkit.dynamics.msis.density import mass_density
from odkit.dynamics.msis.variations import Places
from odkit.dynamics.msis.weather import INTERVALS_A_DAY, Indices, WeatherRecord
from odkit.errors import InputError

SLICE_S = DAY / INTERVALS_A_DAY
LOWEST = 100e3
HIGHEST = 2500e3

_PIECES = 21  # of the spline. They are even in height^(−1/4), so short where the scale height is
_NODES = _PIECES + 3
_BOTTOM = LOWEST**-0.25
_SPACING = (_BOTTOM - HIGHEST**-0.25) / _PIECES
_DEGREE = 8
_ORDER = 4
_TERMS = sum((_DEGREE + 1 - order) * (2 if order else 1) for order in range(_ORDER + 1))
_NODE_SIZE = 2 * _TERMS  # a value and a rate for each
_SLICE_SIZE = _NODES * _NODE_SIZE
_GAUSS_POINTS = 0.5 + np.array([-0.5, 0.5]) / math.sqrt(3)  # in a slice. A line through them has the right mean
_TYPICAL_HEIGHT = 400e3  # sets the geodetic latitude of a direction, to 0.04° at any height
_MJD_ZERO = datetime.date(1858, 11, 17).toordinal()
_MJD_OF_1972 = 41_317


class _Design(NamedTuple):
    """Where the model is sampled, and the matrices that take samples to coefficients."""

    heights: Floats
    to_spline: Floats
    directions: Floats
    to_harmonics: Floats


def slice_edges(epoch: Epoch, span: tuple[float, float]) -> Floats:
    """Where the slices that cover a span meet, in seconds from the epoch. The density jumps there."""
    intervals = _intervals(epoch, span)
    return np.arange(intervals.start + 1, intervals.stop) * SLICE_S - _utc_seconds(epoch)


def tabulate_msis(weather: Indices | WeatherRecord, epoch: Epoch, span: tuple[float, float]) -> Floats:
    """The start of the first slice in seconds from the epoch, then the slices. A longer span changes none of them."""
    intervals = _intervals(epoch, span)
    pairs = zip(weather.during(intervals), intervals, strict=True)
    slices = [_slice(indices, interval, epoch) for indices, interval in pairs]
    return np.concatenate([[intervals.start * SLICE_S - _utc_seconds(epoch)], *slices])


def _utc_seconds(epoch: Epoch) -> int:
    """The epoch in whole seconds of UTC from the start of day zero. Later leap seconds are left out."""
    tt_minus_utc = 32.184 + tai_minus_utc(max(int(epoch.mjd), _MJD_OF_1972))
    return round((epoch.mjd + _MJD_ZERO) * DAY - tt_minus_utc)


def _intervals(epoch: Epoch, span: tuple[float, float]) -> range:
    first = math.floor((_utc_seconds(epoch) + span[0]) / SLICE_S)
    stop = math.ceil((_utc_seconds(epoch) + span[1]) / SLICE_S)
    return range(first, max(stop, first + 1))


@functools.cache
def _design() -> _Design:
    """The spline interpolates at its knots and in the middle of its end pieces. The harmonics fit a Gauss grid."""
    places = np.sort(np.append(np.arange(_PIECES + 1), [0.5, _PIECES - 0.5]))
    away = np.abs(places[:, None] + 1 - np.arange(_NODES))
    b_splines = (np.maximum(2 - away, 0) ** 3 - 4 * np.maximum(1 - away, 0) ** 3) / 6

    in_ring = 2 * _ORDER + 1
    ring_z, ring_weights = np.polynomial.legendre.leggauss(_DEGREE + 1)
    ring, step = np.divmod(np.arange(len(ring_z) * in_ring), in_ring)
    z = ring_z[ring]
    across = np.sqrt(1 - z * z) * np.exp(2j * np.pi * (step + ring / 2) / in_ring)  # the rings are staggered
    harmonics = []
    for order in range(_ORDER + 1):  # in the order that _harmonic_sum reads them
        for power in range(_DEGREE - order, -1, -1):
            term = across**order * z**power
            harmonics += [term.real, term.imag] if order else [term.real]
    root_weights = np.sqrt(ring_weights[ring])
    return _Design(
        heights=(_BOTTOM - places * _SPACING) ** -4,
        to_spline=np.linalg.inv(b_splines),
        directions=np.array([across.real, across.imag, z]),
        to_harmonics=np.linalg.pinv((np.array(harmonics) * root_weights).T) * root_weights,
    )


@functools.lru_cache(maxsize=3000)
def _slice(indices: Indices, interval: int, epoch: Epoch) -> Floats:
    """The coefficients at the middle of an interval, and their rates, as (nodes, terms, 2) flattened."""
    design = _design()
    with np.errstate(all="ignore"):
        logs = np.log(mass_density(design.heights / 1e3, _sampled_places(interval, epoch), indices))
    if not np.isfinite(logs).all():
        cause = f"the model gives no density for an F10.7 of {indices.flux:g} with a mean of {indices.mean_flux:g}"
        raise InputError(f"{cause}; bring the two closer", place="dynamics.drag.nrlmsise00")
    early, late = (design.to_spline @ part @ design.to_harmonics.T for part in np.split(logs, 2, axis=1))
    rate = (late - early) / (np.ptp(_GAUSS_POINTS) * SLICE_S)
    return np.stack([(early + late) / 2, rate], axis=2).ravel()


def _sampled_places(interval: int, epoch: Epoch) -> Places:
    """Where the design's directions lie on the Earth, at the first of Gauss's points and then at the second."""
    directions = _design().directions
    day, part = divmod(interval, INTERVALS_A_DAY)
    ut_s = (part + _GAUSS_POINTS) * SLICE_S
    rotations = body_rotation("earth", epoch, (day * DAY - _utc_seconds(epoch)) + ut_s)
    x, y, z = np.einsum("ijt,jd->itd", rotations, directions).reshape(3, -1)
    geocentric = np.arctan2(z, np.hypot(x, y))
    tilt = FLATTENING["earth"] * np.sin(2 * geocentric) / (1 + _TYPICAL_HEIGHT / BODIES["earth"].radius)
    day_of_year = datetime.date.fromordinal(day).timetuple().tm_yday
    return Places(geocentric + tilt, np.arctan2(y, x), np.repeat(ut_s, directions.shape[1]), day_of_year)


@formula
def _harmonic_sum(table: Floats, at: int, time: Real, up: Vector) -> Real:
    """One node's terms, which start at ``at``: for each order m, polynomials in z times the parts of (x + iy)^m."""
    zero = broadcast(0.0)
    total = zero
    real = broadcast(1.0)
    imaginary = zero
    for order in range(_ORDER + 1):
        by_real = zero
        by_imaginary = zero
        for _ in range(_DEGREE + 1 - order):
            by_real = by_real * up[2] + (table[at] + table[at + 1] * time)
            if order:
                by_imaginary = by_imaginary * up[2] + (table[at + 2] + table[at + 3] * time)
            at += 4 if order else 2
        total = total + by_real * real + by_imaginary * imaginary
        next_real = real * up[0] - imaginary * up[1]
        imaginary = real * up[1] + imaginary * up[0]
        real = next_real
    return total


@routine
def log_density(table: Floats, middle: float, seconds: Real, up: Vector, height: Real) -> tuple[Real, Real]:
    """The logarithm of density and its slope by height, which must lie between LOWEST and HIGHEST.

    ``middle`` is a time inside the slice, and ``up`` is the unit vector from the Earth's centre.
    """
    index = int(min(max(np.floor((middle - table[0]) / SLICE_S), 0), len(table) // _SLICE_SIZE - 1))
    time = seconds - (table[0] + (index + 0.5) * SLICE_S)
    root = 1.0 / sqrt(sqrt(height))
    place = smaller(larger((_BOTTOM - root) / _SPACING, 0.0), 1.0 * _PIECES)
    total = broadcast(0.0)
    slope = broadcast(0.0)
    for node in range(int(-largest(-place)), min(int(largest(place)) + 4, _NODES)):  # those that any lane needs
        value = _harmonic_sum(table, 1 + index * _SLICE_SIZE + node * _NODE_SIZE, time, up)
        offset = place + (1.0 - node)
        outer = larger(2.0 - abs(offset), 0.0)
        inner = larger(1.0 - abs(offset), 0.0)
        sign = offset / (abs(offset) + 1e-300)
        total = total + value * (outer * outer * outer - 4.0 * inner * inner * inner)
        slope = slope + value * ((4.0 * inner * inner - outer * outer) * sign)
    return total / 6.0, slope * root / (8.0 * _SPACING * height)
