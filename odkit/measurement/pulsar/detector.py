"""What a detector counts of a pulsar: rates that NICER measured, carried to its own area, band and background."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from odkit.compiled import Floats
from odkit.errors import InputError
from odkit.pulsars.catalogue import REFERENCE_AREA_CM2
from odkit.pulsars.spectrum import Spectrum

Band = tuple[float, float]  # the lowest and highest energies, in keV
PhotonFlux = Callable[[Floats], Floats]  # from keV to photons a keV, second and cm²

_LOWEST_KEV = 0.03  # keeps an integral clear of a power law's pole at zero
_ENERGY_SAMPLES = 1000


class AreaCurve(NamedTuple):
    """Effective area against energy. It is linear between rows, and zero outside them."""

    kev: Floats
    cm2: Floats

    @classmethod
    def from_rows(cls, rows: Any) -> "AreaCurve":
        """A curve from pairs of keV and cm²."""
        kev, cm2 = np.array(rows, dtype=float).T
        return cls(kev, cm2)

    @property
    def band(self) -> Band:
        """The energies that its rows span."""
        return float(self.kev[0]), float(self.kev[-1])

    def counts(self, photons: PhotonFlux, band: Band) -> float:
        """The counts a second that a flux gives within a band: ∫ flux(E) area(E) dE."""
        low, high = _overlap(band, self.band)
        low = max(low, _LOWEST_KEV)
        if not low < high:
            return 0.0
        corners = self.kev[(self.kev > low) & (self.kev < high)]
        kev = np.union1d(np.geomspace(low, high, _ENERGY_SAMPLES), corners)
        return float(np.trapezoid(photons(kev) * np.interp(kev, self.kev, self.cm2), kev))

    def sees(self, band: Band) -> bool:
        """Whether it has any area within a band."""
        return self.counts(np.ones_like, band) > 0


def _overlap(first: Band, second: Band) -> Band:
    return max(first[0], second[0]), min(first[1], second[1])


def _width(band: Band) -> float:
    low, high = band
    return high - low


# A rounded outline of NICER's area (response 1.02), through the mission guide's 1,900 cm² at 1.5 keV.
NICER_AREA = AreaCurve.from_rows(
    [
        *[(0.2, 400), (0.35, 550), (0.5, 1050), (1.0, 1700), (1.5, 1900), (2.1, 1600)],
        *[(2.3, 950), (3.5, 950), (6.0, 420), (8.0, 190), (12.0, 10)],
    ]
)
NICER_FIELD_ARCMIN2 = 30.0  # the mission guide
_EMPTY_SKY_PER_S = 0.87  # NICER's median, in this band (Remillard et al. 2022)
_EMPTY_SKY_BAND = (0.4, 12.0)
_STERADIANS_PER_ARCMIN2 = math.radians(1 / 60) ** 2

# The values that a flown instrument gives to the keys of its table.
PRESETS: dict[str, dict[str, Any]] = {
    # The dead time is recalled: 22 µs an event in each of 52 modules.
    "nicer": {"dead_time_s": 22e-6 / 52, "avoid_anomaly": True},
    # Tamagawa et al., arXiv:2412.03016: 32 cm² at 6 keV, 2 to 50 keV, and stamps in steps of 61 µs. The rest of the
    # curve is a model-labelled sketch of a gas counter's, and the field (2.1° across) and particles are recalled.
    "ninjasat": {
        "area_table": [(2, 1), (3, 12), (4, 24), (6, 32), (8, 26), (10, 19), (15, 8), (20, 4), (50, 0.5)],
        "band_kev": [2.0, 50.0],
        "time_resolution_s": 61e-6,
        "field_of_view_arcmin2": 12_500.0,
        "particle_per_s": 0.6,
        "avoid_anomaly": True,
    },
}


def _diffuse_flux(kev: Floats) -> Floats:
    """Diffuse X-rays a keV, second, cm² and square arcminute. It is recalled, and steeper where the Galaxy shines."""
    return 10 * _STERADIANS_PER_ARCMIN2 * kev ** np.where(kev < 1, -2.0, -1.4)


def _diffuse_on_nicer(band: Band) -> float:
    """The counts a second that NICER gets of the diffuse X-rays."""
    return NICER_FIELD_ARCMIN2 * NICER_AREA.counts(_diffuse_flux, band)


class Rates(NamedTuple):
    """Counts a second on NICER. ``steady`` is the star's own part of the unpulsed counts, if that is known."""

    pulsed: float
    unpulsed: float
    steady: float | None = None


def _unpulsed_parts(rates: Rates, band: Band) -> tuple[float, float, float]:
    """Split NICER's unpulsed counts into the star's, the sky's and the particles'.

    Unless the star's part is known, the particles' is NICER's median, spread evenly in energy.
    """
    sky = min(_diffuse_on_nicer(band), rates.unpulsed)
    star_and_particles = rates.unpulsed - sky
    if rates.steady is None:
        median_particles = _EMPTY_SKY_PER_S - _diffuse_on_nicer(_EMPTY_SKY_BAND)
        particles_in_band = median_particles * _width(band) / _width(_EMPTY_SKY_BAND)
        star = max(star_and_particles - particles_in_band, 0.0)
    else:
        star = min(rates.steady, star_and_particles)
    return star, sky, star_and_particles - star


class Head(NamedTuple):
    """One head of a detector. What is None is as on NICER."""

    scale: float  # on the curve
    curve: AreaCurve | None
    band: Band | None
    field_of_view_arcmin2: float | None
    particle_per_s: float | None
    background_scale: float
    dead_time_s: float
    duty: float
    timestamp_sigma_s: float

    @property
    def area(self) -> AreaCurve:
        return self.curve or NICER_AREA

    @property
    def peak_cm2(self) -> float:
        return self.scale * float(self.area.cm2.max())

    @property
    def needs_spectrum(self) -> bool:
        """Whether it differs from NICER by more than a factor, so that rates are carried to it by a spectrum."""
        return any(key is not None for key in (self.curve, self.band, self.field_of_view_arcmin2, self.particle_per_s))

    def counts(self, rates: Rates, spectrum: Spectrum | None) -> tuple[float, float]:
        """The pulsed and unpulsed counts a second, less those lost while it is off or blind."""
        if not self.needs_spectrum:
            pulsed = self.scale * rates.pulsed
            unpulsed = self.scale * self.background_scale * rates.unpulsed
        elif spectrum is None:
            cause = "this detector needs the pulsar's spectrum, and the catalogue has none; give one"
            raise InputError(cause, place="spectrum")
        else:
            pulsed, unpulsed = self._carried_by(spectrum, rates)
        # A counter that cannot be paralysed keeps the information of its live time, so both rates lose the same share.
        live = self.duty / (1 + (pulsed + unpulsed) * self.dead_time_s)
        return live * pulsed, live * unpulsed

    def _kept_band(self, measured: Band) -> Band:
        """The energies that it keeps. By default they are NICER's ``measured`` ones, if its curve spans those."""
        if self.band:
            return self.band
        spans_measured = _overlap(measured, self.area.band) == measured
        return measured if spans_measured else self.area.band

    def _gain(self, photons: PhotonFlux, measured: Band) -> float:
        """Its counts of a flux, for each that NICER gets in the band ``measured``."""
        on_nicer = NICER_AREA.counts(photons, measured)
        if not on_nicer > 1e-100:
            raise InputError("NICER sees nothing of it in band_kev; check the band and the column", place="spectrum")
        return self.scale * self.area.counts(photons, self._kept_band(measured)) / on_nicer

    def _carried_by(self, spectrum: Spectrum, rates: Rates) -> tuple[float, float]:
        """The pulsed and unpulsed counts a second, with each part of NICER's scaled as its own spectrum says."""
        measured = (spectrum.band_kev[0], spectrum.band_kev[1])
        star, sky, particles = _unpulsed_parts(rates, measured)
        star *= self._gain(lambda kev: spectrum.photons(kev, steady=True), measured)
        field_arcmin2 = self.field_of_view_arcmin2 or NICER_FIELD_ARCMIN2
        sky *= self._gain(_diffuse_flux, measured) * field_arcmin2 / NICER_FIELD_ARCMIN2
        if self.particle_per_s is None:
            width_ratio = _width(_overlap(self._kept_band(measured), self.area.band)) / _width(measured)
            particles *= width_ratio * self.peak_cm2 / REFERENCE_AREA_CM2
        else:
            particles = self.particle_per_s
        pulsed = rates.pulsed * self._gain(spectrum.photons, measured)
        return pulsed, self.background_scale * (star + sky + particles)
