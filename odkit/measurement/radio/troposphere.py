"""The delay and the refraction of radio waves in a standard atmosphere at 50% humidity."""

import functools
import math

import numpy as np

from odkit.compiled import Floats

_HUMIDITY = 0.5
_TROPOPAUSE_M = 11_000.0
_STRATOSPHERE_SCALE_M = 6341.6  # the scale height at the tropopause's temperature
_TOP_M = 90_000.0
_EARTH_RADIUS_M = 6_371_000.0
_LAYERS = 600  # with 400 rays, the table is good to a hundredth of a percent
_RAYS = 400
_LOWEST = math.radians(-2.0)
_ITU_BELOW = math.radians(10.0)  # the ITU's fit is for low elevations, and is a third short at 25°


def _weather(height: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the pressure in hPa, the temperature in kelvins and the pressure of water vapour in hPa."""
    in_troposphere = np.minimum(height, _TROPOPAUSE_M)
    thinning = np.exp(-(height - in_troposphere) / _STRATOSPHERE_SCALE_M)
    pressure = 1013.25 * (1 - 2.2557e-5 * in_troposphere) ** 5.2568
    kelvin = 288.15 - 6.5e-3 * in_troposphere
    saturated = 6.108 * np.exp((17.15 * kelvin - 4684.0) / (kelvin - 38.45))
    return pressure * thinning, kelvin, _HUMIDITY * saturated * thinning


def zenith_delay(latitude: float, height: float) -> float:
    """Return Saastamoinen's delay at the zenith, in metres."""
    pressure, kelvin, vapour = _weather(np.array(height))
    dry = 0.0022768 * pressure / (1 - 0.00266 * math.cos(2 * latitude) - 2.8e-7 * height)
    wet = 0.002277 * (1255.0 / kelvin + 0.05) * vapour
    return float(dry + wet)


def _refractive_index(height: Floats) -> Floats:
    """Return the index for radio waves, n = 1 + 77.6e-6 (P + 4810 e / T) / T (ITU-R P.453)."""
    pressure, kelvin, vapour = _weather(height)
    return 1 + 77.6e-6 * (pressure + 4810 * vapour / kelvin) / kelvin


def _traced_rays(height: float) -> tuple[Floats, Floats]:
    """Return true elevations, and how far each is raised, for a station at this height.

    In spherical layers a ray keeps n r cos(elevation), and bends by the integral of cot(elevation) dn / n.
    The layers thicken as the square of their number, which keeps that integrand finite for a level ray.
    """
    heights = height + (_TOP_M - height) * np.linspace(0.0, 1.0, 2 * _LAYERS + 1) ** 2
    index = _refractive_index(heights)
    optical_radius = index * (_EARTH_RADIUS_M + heights)
    apparent = math.pi / 2 * np.linspace(0.0, 1.0, _RAYS) ** 2
    cosine_in_layer = np.outer(np.cos(apparent), optical_radius[0] / optical_radius[1::2])
    cotangent = cosine_in_layer / np.sqrt(1 - cosine_in_layer**2)
    fall_of_index = -np.diff(np.log(index[::2]))
    bending = cotangent @ fall_of_index
    return apparent - bending, bending


def _itu_bending(elevation: Floats, height: float) -> Floats:
    """Return the ITU's fit to the bending of low rays in its reference atmosphere (P.834-7, Eq. 14)."""
    degrees = np.degrees(elevation)
    height_km = height / 1e3
    constant = 1.728 + (0.1815 + 0.01727 * height_km) * height_km
    linear = 0.5411 + (0.06272 + 0.008288 * height_km) * height_km
    square = 0.03723 + 0.01138 * height_km
    return np.radians(1.0 / (constant + (linear + square * degrees) * degrees))


@functools.lru_cache(maxsize=256)
def _refraction_table(height: float) -> tuple[Floats, Floats]:
    """Return true elevations from −2° up, and their bending.

    Near the horizon the moist air of the lowest kilometre decides, and the ITU's fit is used. It bends about 5% more
    than the traced rays, until the two cross between 5° and 8°.
    """
    traced_elevations, traced = _traced_rays(height)
    below_level_ray = np.linspace(_LOWEST, traced_elevations[0], _RAYS // 4, endpoint=False)
    elevations = np.concatenate([below_level_ray, traced_elevations])
    bending = np.interp(elevations, traced_elevations, traced)
    low = elevations < _ITU_BELOW
    bending[low] = np.maximum(bending[low], _itu_bending(elevations[low], height))
    return elevations, bending


def refraction(elevation: Floats, height: float) -> tuple[Floats, Floats]:
    """Return how far a true elevation is raised, in radians, and the slope of that, for a source far beyond the air."""
    elevations, bending = _refraction_table(height)
    held = np.maximum(elevation, _LOWEST)
    row = (np.searchsorted(elevations, held) - 1).clip(0, len(elevations) - 2)
    slope = (bending[row + 1] - bending[row]) / (elevations[row + 1] - elevations[row])
    return bending[row] + slope * (held - elevations[row]), slope * (elevation > _LOWEST)
