"""The model's temperature against height, and the barometric integral through it. Heights are in km.

Above 123.4 km the temperature follows Bates's profile, T = T∞ − (T∞ − T₁₂₀) exp(−s ζ), with ζ the geopotential height
above 120 km. Below, its inverse is a cubic spline in geopotential height, which meets Bates's profile with its slope.
"""

import functools
from typing import Any, NamedTuple

import numpy as np

from odkit.compiled import Floats
from odkit.dynamics.msis.coefficients import coefficients, expansions

GAS_CONSTANT = 8.314  # J/(mol K), as the model rounds it
_NODE_NAMES = ("temperature_110_km", "temperature_100_km", "temperature_90_km", "temperature_72_km")
_MEAN_RADIUS_KM = 6356.77  # places the spline's nodes, which the latitude would move by under a metre


class Gravity:
    """The model's gravity, which falls as the square of the distance from an effective centre (NRL's GLATF)."""

    def __init__(self, latitude: Floats) -> None:
        cosine = np.cos(2 * latitude)
        self.surface = 9.80616 * (1 - 0.0026373 * cosine)  # m/s²
        loss_per_km = 3.085462e-3 + 2.27e-6 * cosine
        self.radius_km = 2 * self.surface / loss_per_km

    def at(self, height: float) -> Floats:
        return self.surface / (1 + height / self.radius_km) ** 2


class Level(NamedTuple):
    """The air at a height, compared with that at 120 km.

    A gas of molar mass m and thermal diffusion factor α, in diffusive equilibrium, has there the number density
    n = n₁₂₀ exp((1 + α) × cooling − m × barometric).
    """

    cooling: Floats  # ln(T₁₂₀ / T)
    barometric: Floats  # ∫ g / (R T) dz, in mol/g


def geopotential(height: Any, base: float, radius: Any) -> Floats:
    """The rise from ``base`` that would take the same work if gravity kept its value there."""
    return (height - base) * (radius + base) / (radius + height)


class TemperatureProfile:
    """The temperature above each of many places. ``values`` are the model's boundary values there."""

    def __init__(self, values: dict[str, Floats], gravity: Gravity) -> None:
        self.values = values
        self.gravity = gravity
        self.base_km = coefficients()["profile"]["base_km"]
        self.join_km, *_, self.bottom_km = coefficients()["profile"]["nodes_km"]
        self.exospheric = values["exospheric_temperature"]
        self.base_temperature = values["base_temperature"]
        self.shape_per_km = values["base_gradient"] / (self.exospheric - self.base_temperature)

    def level(self, height: Any) -> Level:
        """At heights that broadcast against the places, and that all lie on one side of 123.4 km."""
        temperature, barometric = self._spline(height) if np.max(height) <= self.join_km else self._bates(height)
        return Level(np.log(self.base_temperature / temperature), barometric)

    def _bates(self, height: Any) -> tuple[Floats, Floats]:
        """The temperature and the barometric integral, which has a closed form."""
        rise = geopotential(height, self.base_km, self.gravity.radius_km)
        temperature = self.exospheric - (self.exospheric - self.base_temperature) * np.exp(-self.shape_per_km * rise)
        effective_rise = rise + np.log(temperature / self.base_temperature) / self.shape_per_km
        return temperature, self.gravity.at(self.base_km) * effective_rise / (GAS_CONSTANT * self.exospheric)

    def _spline(self, height: Any) -> tuple[Floats, Floats]:
        """The temperature and the barometric integral, from the spline of the inverse temperature."""
        weights, barometric_at_join, barometric_scale = self._spline_data
        terms, integrals = _truncated_powers(_fraction_down(height))
        inverse_temperature = (terms * weights).sum(axis=-1)
        integral = (integrals * weights).sum(axis=-1)
        return 1 / inverse_temperature, barometric_at_join + barometric_scale * integral

    @functools.cached_property
    def _spline_data(self) -> tuple[Floats, Floats, Floats]:
        """The spline's weights (places, 7); the barometric integral at the top; and its factor below."""
        radius = self.gravity.radius_km
        depth = geopotential(self.bottom_km, self.join_km, radius)
        top, barometric_at_join = self._bates(self.join_km)
        top_stretch = ((radius + self.base_km) / (radius + self.join_km)) ** 2
        top_gradient = (self.exospheric - top) * self.shape_per_km * top_stretch
        top_slope = -top_gradient / top**2 * depth
        # The model scales the lowest gradient so that the inverse's slope does not vary with the temperature there.
        bottom_stretch = ((radius + self.bottom_km) / (radius + self.join_km)) ** 2
        bottom_slope = -self.values["gradient_72_km"] / _mean("lower", _NODE_NAMES[-1]) ** 2 * depth * bottom_stretch
        inverses = [1 / top, *(1 / self.values[name] for name in _NODE_NAMES)]
        data = np.stack(np.broadcast_arrays(*inverses, top_slope, bottom_slope), axis=-1)
        weights = data @ _spline_solver().T
        return weights, barometric_at_join, self.gravity.at(self.join_km) * depth / GAS_CONSTANT


def with_mean_exosphere(values: dict[str, Floats]) -> dict[str, Floats]:
    """Boundary values in which the exospheric temperature does not vary, as the model has it below 123.4 km."""
    return values | {"exospheric_temperature": _mean("upper", "exospheric_temperature")}


def with_mean_lower_thermosphere(values: dict[str, Floats]) -> dict[str, Floats]:
    """Boundary values in which nothing below 120 km varies, as the model has it from 300 km up."""
    return values | {name: _mean("lower", name) for name in expansions("lower").names}


def _mean(region: str, name: str) -> Floats:
    return np.array(coefficients()[region][name]["mean"])


def _fraction_down(height: Any) -> Floats:
    """The spline's abscissa: geopotential height, from 0 at its top node to 1 at its bottom one."""
    top, *_, bottom = coefficients()["profile"]["nodes_km"]
    return geopotential(height, top, _MEAN_RADIUS_KM) / geopotential(bottom, top, _MEAN_RADIUS_KM)


@functools.cache
def _nodes() -> Floats:
    return _fraction_down(np.array(coefficients()["profile"]["nodes_km"]))


def _truncated_powers(fraction: Any) -> tuple[Floats, Floats]:
    """1, x, x², x³ and (x − node)³ beyond each inner node, of which a cubic spline is a sum; and their integrals."""
    starts = np.concatenate([np.zeros(4), _nodes()[1:-1]])
    powers = np.minimum(np.arange(len(starts)), 3)
    beyond = np.maximum(np.expand_dims(fraction, -1) - starts, 0.0)
    terms = beyond**powers
    return terms, terms * beyond / (powers + 1)


@functools.cache
def _spline_solver() -> Floats:
    """The matrix from the values at the nodes, and the slopes at the two ends, to weights of the truncated powers."""
    at_nodes = _truncated_powers(_nodes())[0]
    top_slopes = np.eye(at_nodes.shape[1])[1]
    bottom_slopes = np.concatenate([[0, 1, 2, 3], 3 * (1 - _nodes()[1:-1]) ** 2])
    return np.linalg.inv(np.vstack([at_nodes, top_slopes, bottom_slopes]))
