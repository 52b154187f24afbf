"""What a detector counts of a pulsar: rates that NICER measured, carried to its own area, band and background."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from odkit.compiled import Floats
from odkit.errors import InputError
from odkit.pulsars.catalogue import REFERENCE_AREA_CM2
from odkit.pulsars.spectrum import Spectrum

Band = tuple[float, float]  # keV


class AreaCurve(NamedTuple):
    """Effective area against energy. It is linear between rows, and zero outside them."""

    kev: Floats
    cm2: Floats

    @classmethod
    def from_rows(cls, rows: Any) -> "AreaCurve":
        return cls(*np.array(rows, dtype=float).T)

    def counts(self, photons: Callable[[Floats], Floats], band: Band) -> float:
        low, high = max(band[0], self.kev[0], 0.03), min(band[1], self.kev[-1])
        if not low < high:
            return 0.0
        kev = np.union1d(np.geomspace(low, high, 1000), self.kev[(self.kev > low) & (self.kev < high)])
        return float(np.trapezoid(photons(kev) * np.interp(kev, self.kev, self.cm2), kev))


# A rounded outline of NICER's area (response 1.02), through the mission guide's 1,900 cm² at 1.5 keV.
NICER_AREA = AreaCurve.from_rows(
    [
        *[(0.2, 400), (0.35, 550), (0.5, 1050), (1.0, 1700), (1.5, 1900), (2.1, 1600)],
        *[(2.3, 950), (3.5, 950), (6.0, 420), (8.0, 190), (12.0, 10)],
    ]
)
NICER_FIELD_ARCMIN2 = 30.0  # the mission guide
_NICER_EMPTY_SKY = 0.87, (0.4, 12.0)  # the median counts a second, and their band (Remillard et al. 2022)
_STERADIANS_PER_ARCMIN2 = math.radians(1 / 60) ** 2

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


def _sky(kev: Floats) -> Floats:
    """Diffuse X-rays a keV, second, cm² and square arcminute. It is recalled, and steeper where the Galaxy shines."""
    return 10 * _STERADIANS_PER_ARCMIN2 * kev ** np.where(kev < 1, -2.0, -1.4)


class Rates(NamedTuple):
    """Counts a second on NICER. ``steady`` is the star's own part of the unpulsed counts, if that is known."""

    pulsed: float
    unpulsed: float
    steady: float | None = None


def _unpulsed_parts(rates: Rates, band: Band) -> tuple[float, float, float]:
    """The star's, the sky's and the particles' parts. Unless the star's is known, the particles' is NICER's median."""
    sky = min(NICER_FIELD_ARCMIN2 * NICER_AREA.counts(_sky, band), rates.unpulsed)
    median, wide = _NICER_EMPTY_SKY
    particles = (
        (median - NICER_FIELD_ARCMIN2 * NICER_AREA.counts(_sky, wide)) * (band[1] - band[0]) / (wide[1] - wide[0])
    )
    left = rates.unpulsed - sky
    star = max(left - particles, 0.0) if rates.steady is None else min(rates.steady, left)
    return star, sky, left - star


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
        return any(key is not None for key in (self.curve, self.band, self.field_of_view_arcmin2, self.particle_per_s))

    def counts(self, rates: Rates, spectrum: Spectrum | None) -> tuple[float, float]:
        """The pulsed and unpulsed counts a second."""
        if not self.needs_spectrum:
            pulsed, unpulsed = self.scale * rates.pulsed, self.scale * self.background_scale * rates.unpulsed
        elif spectrum is None:
            raise InputError(
                "this detector needs the pulsar's spectrum, and the catalogue has none; give one", place="spectrum"
            )
        else:
            pulsed, unpulsed = self._through(rates, spectrum)
        # A counter that cannot be paralysed keeps the information of its live time, so both rates lose the same share.
        live = self.duty / (1 + (pulsed + unpulsed) * self.dead_time_s)
        return live * pulsed, live * unpulsed

    def _through(self, rates: Rates, spectrum: Spectrum) -> tuple[float, float]:
        curve, measured = self.area, (spectrum.band_kev[0], spectrum.band_kev[1])
        whole = float(curve.kev[0]), float(curve.kev[-1])
        band = self.band or (measured if whole[0] <= measured[0] and measured[1] <= whole[1] else whole)

        def gain(photons: Callable[[Floats], Floats]) -> float:
            if not (reference := NICER_AREA.counts(photons, measured)) > 1e-100:
                raise InputError(
                    "NICER sees nothing of it in band_kev; check the band and the column", place="spectrum"
                )
            return self.scale * curve.counts(photons, band) / reference

        star, sky, particles = _unpulsed_parts(rates, measured)
        star *= gain(lambda kev: spectrum.photons(kev, steady=True))
        sky *= gain(_sky) * (self.field_of_view_arcmin2 or NICER_FIELD_ARCMIN2) / NICER_FIELD_ARCMIN2
        width = (min(band[1], whole[1]) - max(band[0], whole[0])) / (measured[1] - measured[0])
        particles *= width * self.peak_cm2 / REFERENCE_AREA_CM2
        unpulsed = star + sky + (particles if self.particle_per_s is None else self.particle_per_s)
        return rates.pulsed * gain(spectrum.photons), self.background_scale * unpulsed
