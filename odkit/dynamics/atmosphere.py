"""Static atmospheres, as the logarithm of density against height."""

import numpy as np

from odkit.compiled import Floats, formula
from odkit.compiled.lanes import Real, any_less, broadcast, exp, if_less, larger

# Height in km and density in kg/m³ of the exponential model in Vallado's Fundamentals of Astrodynamics
# (after CIRA-72, moderate solar activity). Real densities differ from it severalfold over a solar cycle.
_EARTH = {
    0: 1.225, 25: 3.899e-2, 50: 1.057e-3, 80: 1.905e-5, 100: 5.297e-7, 110: 9.661e-8, 120: 2.438e-8,
    130: 8.484e-9, 140: 3.845e-9, 150: 2.070e-9, 180: 5.464e-10, 200: 2.789e-10, 250: 7.248e-11,
    300: 2.418e-11, 350: 9.518e-12, 400: 3.725e-12, 450: 1.585e-12, 500: 6.967e-13, 600: 1.454e-13,
    700: 3.614e-14, 800: 1.170e-14, 900: 5.245e-15, 1000: 3.019e-15,
}  # fmt: skip
_TOP_SCALE_HEIGHT = 268e3

LAYER_SIZE = 3
_BASE, _LOG_DENSITY, _SLOPE = range(LAYER_SIZE)  # a layer's base height, its log density there, and that one's slope


def earth_atmosphere() -> Floats:
    """Give the Earth's static table, as layers."""
    heights = np.array(list(_EARTH)) * 1e3
    logs = np.log(list(_EARTH.values()))
    slopes = np.append(np.diff(logs) / np.diff(heights), -1 / _TOP_SCALE_HEIGHT)
    return np.column_stack([heights, logs, slopes])


def exponential_atmosphere(density: float, height: float, scale_height: float) -> Floats:
    return np.array([[height, np.log(density), -1 / scale_height]])


@formula
def density_at(layers: Floats, height: Real) -> tuple[Real, Real]:
    """Give the density, and the slope of its logarithm.

    Bisection finds the lowest trial's layer. The other trials then climb from it to their own.
    """
    height = larger(height, 0.0)
    lowest = 0
    above = len(layers)
    while above - lowest > 1:
        middle = (lowest + above) // 2
        if any_less(height, layers[middle, _BASE]):
            above = middle
        else:
            lowest = middle
    slope = broadcast(layers[lowest, _SLOPE])
    intercept = broadcast(layers[lowest, _LOG_DENSITY] - layers[lowest, _BASE] * layers[lowest, _SLOPE])
    for layer in range(lowest + 1, len(layers)):
        base = layers[layer, _BASE]
        if not any_less(base - 1.0, height):
            break
        slope = if_less(height, base, slope, layers[layer, _SLOPE])
        intercept = if_less(height, base, intercept, layers[layer, _LOG_DENSITY] - base * layers[layer, _SLOPE])
    return exp(intercept + slope * height), slope
