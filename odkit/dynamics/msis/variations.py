"""How the model's temperatures and densities vary with place, time, solar flux and magnetic activity.

Each quantity has an expansion G in spherical harmonics, which NRL's code calls GLOBE7 above 120 km and GLOB7S below.
Every array here is (quantities, places), or broadcasts to that.
"""

import functools
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Legendre, Polynomial

from odkit.astro.constants import DAY
from odkit.compiled import Floats
from odkit.dynamics.msis.coefficients import DEGREES, ORDERS, Expansions, expansions
from odkit.dynamics.msis.weather import Indices

REFERENCE_FLUX = 150.0
_QUIET_AP = 4.0
_YEAR_DAYS = 365.0
_HIGHEST_DECAY = 0.99999  # keeps the sums of its powers finite
# In the greatest storms NRL's temperature at 110 km runs to infinity near the poles, and then turns negative. It is
# held to this many times its mean. A lower cap would depart from NRL's values in lesser storms, and a higher one would
# spoil the fit.
_HOTTEST = 4.0
_TIDES = ("diurnal", "semidiurnal", "terdiurnal")


class Places(NamedTuple):
    """Geodetic latitudes and longitudes in radians, each with its time, on one day."""

    latitude: Floats
    longitude: Floats
    ut_s: Floats  # since midnight
    day_of_year: int  # 1 on the first of January


class _Terms:
    """One region's coefficients, and the functions of place and time that they multiply."""

    def __init__(self, table: Expansions, places: Places, legendre: Floats) -> None:
        self.table = table
        self.number = table.numbers
        self.places = places
        self.legendre = legendre
        self.ut_angle = 2 * np.pi * places.ut_s / DAY
        self.local_time_angle = self.ut_angle + places.longitude
        self.season = self.yearly("seasonal_day")

    def series(self, name: str) -> Floats:
        """A sum of Legendre functions of the latitude."""
        return self.table.series[name] @ self.legendre

    def seasonal_series(self, name: str) -> Floats:
        """A series, with the part of it that changes sign between summer and winter, if it has one."""
        if f"{name}_seasonal" not in self.table.series:
            return self.series(name)
        return self.series(name) + self.series(f"{name}_seasonal") * self.season

    def wave(self, name: str, angle: Floats) -> Floats:
        """The cosine and sine terms in an angle."""
        cosine_part = self.seasonal_series(f"{name}_cos") * np.cos(angle)
        sine_part = self.seasonal_series(f"{name}_sin") * np.sin(angle)
        return cosine_part + sine_part

    def yearly(self, phase: str, cycles: int = 1) -> Floats:
        """A cosine with so many cycles a year, which peaks on the day that ``phase`` names."""
        return np.cos(2 * np.pi * cycles * (self.places.day_of_year - self.number[phase]) / _YEAR_DAYS)

    def ut_since(self, phase: str) -> Floats:
        """The angle of universal time from the second that ``phase`` names."""
        return self.ut_angle - 2 * np.pi * self.number[phase] / DAY

    def east_of(self, phase: str) -> Floats:
        """The longitude from the meridian that ``phase`` names."""
        return self.places.longitude - np.radians(self.number[phase])


def boundary_values(places: Places, indices: Indices) -> dict[str, Floats]:
    """The quantities that fix the profiles at each place, by their names in the file of coefficients.

    With G its expansion, a density at 120 km is mean × exp(G), a temperature below that height is mean / (1 − G), and
    any other quantity is mean × (1 + G).
    """
    legendre = _legendre_functions(places.latitude)
    upper = _Terms(expansions("upper"), places, legendre)
    lower = _Terms(expansions("lower"), places, legendre)
    mode, activity = _magnetic_activity(upper, indices)
    upper_variations = _upper_quiet(upper, indices) + activity * _upper_magnetic(upper, mode)
    # The lower thermosphere has no measure of activity of its own, and takes that of the temperature at 120 km.
    base_activity = activity[upper.table.names.index("base_temperature")]
    lower_variations = _lower_quiet(lower, indices) + base_activity * lower.series(f"{mode}_zonal")
    values = {}
    for name, mean, variation in zip(upper.table.names, upper.number["mean"], upper_variations, strict=True):
        is_density = not name.endswith(("temperature", "gradient"))
        values[name] = mean * (np.exp(variation) if is_density else 1 + variation)
    for name, mean, variation in zip(lower.table.names, lower.number["mean"], lower_variations, strict=True):
        if name.startswith("temperature"):
            values[name] = mean / np.maximum(1 - variation, 1 / _HOTTEST)
        else:
            values[name] = mean * (1 + variation)
    return values


def season(day_of_year: int) -> float:
    """Near 1 in the northern winter and −1 in its summer, with the phase that the exospheric temperature has."""
    upper = expansions("upper")
    peak_day = upper.numbers["seasonal_day"][upper.names.index("exospheric_temperature"), 0]
    return float(np.cos(2 * np.pi * (day_of_year - peak_day) / _YEAR_DAYS))


def _legendre_functions(latitude: Floats) -> Floats:
    """As (degrees × orders, places), unnormalised and without the Condon-Shortley sign."""
    derivatives = _legendre_derivatives() @ np.vander(np.sin(latitude), DEGREES, increasing=True).T
    cosine_powers = np.vander(np.cos(latitude), ORDERS, increasing=True).T
    return (derivatives * cosine_powers).reshape(DEGREES * ORDERS, -1)


@functools.cache
def _legendre_derivatives() -> Floats:
    """The coefficients (degrees, orders, powers) of the m-th derivative of the Legendre polynomial of degree n."""
    table = np.zeros((DEGREES, ORDERS, DEGREES))
    for degree, order in np.ndindex(DEGREES, ORDERS):
        powers = Legendre.basis(degree).deriv(order).convert(kind=Polynomial).coef
        table[degree, order, : len(powers)] = powers
    return table


def _climate(terms: _Terms) -> Floats:
    """The mean over the year, and the yearly terms that have one form in both regions."""
    annual = terms.series("annual") * terms.yearly("annual_day")
    semiannual = terms.series("semiannual") * terms.yearly("semiannual_day", cycles=2)
    semiseasonal = terms.series("semiseasonal") * terms.yearly("semiseasonal_day", cycles=2)
    return terms.series("zonal") + annual + semiannual + semiseasonal


def _tides(terms: _Terms) -> Floats:
    """The terms with one, two and three cycles in a day of local solar time."""
    waves = [terms.wave(name, cycles * terms.local_time_angle) for cycles, name in enumerate(_TIDES, start=1)]
    return np.sum(waves, axis=0)


def _upper_quiet(terms: _Terms, indices: Indices) -> Floats:
    """The expansion above 120 km, without magnetic activity."""
    number = terms.number
    mean_excess = indices.mean_flux - REFERENCE_FLUX
    daily_excess = indices.flux - indices.mean_flux
    daily_flux = number["flux"] * daily_excess + number["flux_squared"] * daily_excess**2
    mixed_flux = number["flux"] * number["flux_by_mean"] * daily_excess * mean_excess
    mean_flux = (number["mean_flux"] + terms.series("zonal_by_mean_flux")) * mean_excess
    solar = daily_flux + mixed_flux + mean_flux + number["mean_flux_squared"] * mean_excess**2

    seasonal_gain = 1 + number["seasonal_by_mean_flux"] * mean_excess + daily_flux
    seasonal = seasonal_gain * terms.series("seasonal") * terms.season
    tidal_gain = 1 + number["tides_by_mean_flux"] * mean_excess + daily_flux
    tides = tidal_gain * _tides(terms)
    longitude_gain = 1 + number["longitude_by_mean_flux"] * mean_excess
    longitudinal = longitude_gain * terms.wave("longitude", terms.places.longitude)

    ut_gain = (1 + terms.series("ut_by_latitude")) * (1 + terms.series("ut_by_season") * terms.season)
    universal = ut_gain * terms.series("ut") * np.cos(terms.ut_since("ut_s"))
    mixed = terms.series("ut_longitude") * np.cos(terms.ut_since("ut_longitude_s") + 2 * terms.places.longitude)
    return solar + _climate(terms) + seasonal + tides + longitudinal + universal + mixed


def _upper_magnetic(terms: _Terms, mode: str) -> Floats:
    """The expansion above 120 km, for each unit of magnetic activity."""
    peak_time_angle = 2 * np.pi * terms.number[f"{mode}_diurnal_hour"] / 24
    zonal = terms.series(f"{mode}_zonal") + terms.series(f"{mode}_seasonal") * terms.season
    diurnal = terms.series(f"{mode}_diurnal") * np.cos(terms.local_time_angle - peak_time_angle)
    universal = terms.series(f"{mode}_ut") * np.cos(terms.ut_since(f"{mode}_ut_s"))

    steady_size = terms.series(f"{mode}_longitude") * (1 + terms.series(f"{mode}_longitude_by_latitude"))
    steady_longitudinal = steady_size * np.cos(terms.east_of(f"{mode}_longitude_deg"))
    seasonal_size = terms.series(f"{mode}_longitude_seasonal") * terms.season
    seasonal_longitudinal = seasonal_size * np.cos(terms.east_of(f"{mode}_longitude_seasonal_deg"))
    return zonal + diurnal + universal + steady_longitudinal + seasonal_longitudinal


def _lower_quiet(terms: _Terms, indices: Indices) -> Floats:
    """The expansion below 120 km, without magnetic activity."""
    solar = terms.number["mean_flux"] * (indices.mean_flux - REFERENCE_FLUX)
    seasonal = terms.series("seasonal") * terms.season
    longitude_gain = np.ones(1)
    for name, cycles in (("season", 1), ("semiseason", 2), ("year", 1), ("half_year", 2)):
        term = f"longitude_by_{name}"
        longitude_gain = longitude_gain + terms.series(term) * terms.yearly(f"{term}_day", cycles)
    longitudinal = longitude_gain * terms.wave("longitude", terms.places.longitude)
    return solar + _climate(terms) + seasonal + _tides(terms) + longitudinal


def _magnetic_activity(terms: _Terms, indices: Indices) -> tuple[str, Floats]:
    """Which set of magnetic coefficients applies, and the activity that it multiplies.

    A history is averaged with weights that fall by one factor every three hours (Eq. A24, as NRL's code cites it).
    """
    if indices.ap_history is None:
        return "daily_ap", _saturated(terms, "daily_ap", indices.daily_ap)
    latitude_deg = np.abs(np.degrees(terms.places.latitude))
    stretch = 1 + terms.number["ap_history_decay_by_latitude_deg"] * (45 - latitude_deg)
    decay = np.minimum(np.exp(-DAY / 8 * terms.number["ap_history_decay_per_s"] / stretch), _HIGHEST_DECAY)
    whole_day = (1 - decay**8) / (1 - decay)
    weights = (1.0, decay, decay**2, decay**3, decay**4 * whole_day, decay**12 * whole_day)
    total = np.zeros(decay.shape)
    for weight, ap in zip(weights, indices.ap_history, strict=True):
        total += weight * _saturated(terms, "ap_history", ap)
    norm = 1 + np.sqrt(decay) * (1 - decay**19) / (1 - decay)
    return "ap_history", total / norm


def _saturated(terms: _Terms, mode: str, ap: float) -> Floats:
    """The excess of Ap over a quiet level, bent so that its slope falls from 1 to ``saturated_slope`` in a storm."""
    excess = ap - _QUIET_AP
    rate = terms.number[f"{mode}_saturation_rate"]
    slope = terms.number[f"{mode}_saturated_slope"]
    return excess + (slope - 1) * (excess + np.expm1(-rate * excess) / rate)
