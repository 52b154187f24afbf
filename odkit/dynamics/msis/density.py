"""The model's mass density for drag: seven gases and anomalous oxygen, as NRL's GTS7 and GTD7D have it.

Each gas is in diffusive equilibrium high up, and mixed with the rest of the air below its turbopause. Corrections for
chemistry and flow fade out with height. Heights are in km, and number densities are per cm³.
"""

from typing import Any

import numpy as np

from odkit.compiled import Floats
from odkit.dynamics.msis.coefficients import coefficients
from odkit.dynamics.msis.temperature import (
    GAS_CONSTANT,
    Gravity,
    Level,
    TemperatureProfile,
    geopotential,
    with_mean_exosphere,
    with_mean_lower_thermosphere,
)
from odkit.dynamics.msis.variations import REFERENCE_FLUX, Places, boundary_values, season
from odkit.dynamics.msis.weather import Indices

_KG_M3 = 1.66e-21  # of one atomic mass unit in each cm³, as the model rounds it
_UPPER_KM = 300.0  # from here up, the model leaves out the variations of the lower thermosphere


def mass_density(heights_km: Floats, places: Places, indices: Indices) -> Floats:
    """The density in kg/m³, as (heights, places). The heights are geodetic, and from 72.5 km up."""
    values = boundary_values(places, indices)
    gravity = Gravity(places.latitude)
    lower = heights_km <= coefficients()["profile"]["nodes_km"][0]
    upper = heights_km >= _UPPER_KM
    bands = [
        (lower, with_mean_exosphere(values)),
        (~lower & ~upper, values),
        (upper, with_mean_lower_thermosphere(values)),
    ]
    total = _anomalous_oxygen(heights_km[:, None], values["anomalous_O"], gravity)
    for inside, band_values in bands:
        if inside.any():
            air = _Air(heights_km[inside, None], TemperatureProfile(band_values, gravity), places, indices)
            for name, gas in coefficients()["species"].items():
                total[inside] += gas["mass"] * np.exp(air.log_number_density(name))
    return _KG_M3 * total


class _Air:
    """The gases at some heights (a column) above each place, under one temperature profile."""

    def __init__(self, heights: Floats, profile: TemperatureProfile, places: Places, indices: Indices) -> None:
        self.heights = heights
        self.profile = profile
        self.level = profile.level(heights)
        self.mean_mass = coefficients()["mixing"]["mean_mass"]
        self.flux_excess = indices.mean_flux - REFERENCE_FLUX
        self._winter = np.sin(places.latitude) * season(places.day_of_year)
        self._mixed_bases: dict[str, Floats] = {}

    def log_number_density(self, name: str) -> Floats:
        """The logarithm of one gas's number density."""
        gas = coefficients()["species"][name]
        log_density = _log_thinned(np.log(self.profile.values[name]), self.level, gas["mass"], gas["thermal_diffusion"])
        mixed = self.heights[:, 0] <= gas["mixed_below_km"]
        if mixed.any():
            log_density[mixed] = self._blend_with_mixed(name, log_density[mixed], mixed)
        for correction in gas.get("corrections", ()):
            below = self.heights[:, 0] <= correction["below_km"]
            if below.any():
                log_density[below] += self._log_factor(name, correction) * _fading(self.heights[below], correction)
        return log_density

    def _blend_with_mixed(self, name: str, log_diffusive: Floats, rows: Any) -> Floats:
        """Join the diffusive and the mixed profile at the turbopause: n^a = n_diffusive^a + n_mixed^a (NRL's DNET)."""
        level = Level(self.level.cooling[rows], self.level.barometric[rows])
        log_mixed = _log_thinned(self._log_mixed_base(name), level, self.mean_mass, 0.0)
        power = coefficients()["mixing"]["sharpness"] / (self.mean_mass - coefficients()["species"][name]["mass"])
        return np.logaddexp(power * log_diffusive, power * log_mixed) / power

    def _log_mixed_base(self, name: str) -> Floats:
        """The logarithm, at 120 km, of the mixed profile that meets the diffusive one at the gas's turbopause."""
        if name not in self._mixed_bases:
            gas = coefficients()["species"][name]
            height = gas["turbopause_km"]
            if "turbopause_by_season" in gas:
                height = height * (1 + gas["turbopause_by_season"] * self._winter)
            turbopause = self.profile.level(height)
            log_base = np.log(self.profile.values[name])
            log_diffusive = _log_thinned(log_base, turbopause, gas["mass"], gas["thermal_diffusion"])
            self._mixed_bases[name] = log_diffusive - _log_thinned(0.0, turbopause, self.mean_mass, 0.0)
        return self._mixed_bases[name]

    def _log_factor(self, name: str, correction: dict[str, Any]) -> Floats | float:
        """The logarithm of a correction low down. It is given, or is what brings the gas to its share of the air."""
        if "ratio_to_nitrogen" in correction:
            return np.log(correction["ratio_to_nitrogen"]) + self._log_mixed_base("N2") - self._log_mixed_base(name)
        return correction["log_factor"] * (1 + correction.get("by_mean_flux", 0.0) * self.flux_excess)


def _log_thinned(log_base: Floats | float, level: Level, mass: float, thermal_diffusion: float) -> Floats:
    """The logarithm of a number density in hydrostatic balance, from its logarithm at 120 km."""
    return log_base + (1 + thermal_diffusion) * level.cooling - mass * level.barometric


def _fading(heights: Floats, correction: dict[str, Any]) -> Floats:
    """A logistic step, which is a half at the correction's height (NRL's CCOR, and CCOR2 with two scales)."""
    exponents = (heights - correction["height_km"]) / np.array(correction["scales_km"])
    growth = np.exp(np.minimum(exponents, 700.0))  # short of overflow
    return 1 / (1 + growth.mean(axis=1, keepdims=True))


def _anomalous_oxygen(heights: Floats, base_density: Floats, gravity: Gravity) -> Floats:
    """The mass units per cm³ of hot oxygen atoms and ions: an isothermal gas, cut off below a peak near 550 km."""
    gas = coefficients()["anomalous_O"]
    base_km = coefficients()["profile"]["base_km"]
    per_km_and_gravity = gas["mass"] / (GAS_CONSTANT * gas["temperature_k"])
    isothermal = -per_km_and_gravity * gravity.at(base_km) * geopotential(heights, base_km, gravity.radius_km)
    scale_heights = gas["scale_km"] * per_km_and_gravity * gravity.at(gas["peak_km"])
    cut_off = -scale_heights * np.expm1((gas["peak_km"] - heights) / gas["scale_km"])
    return gas["mass"] * base_density * np.exp(isothermal + cut_off)
