"""What a par file says of its own errors. None of it moves a phase, so a value that cannot be read is left out."""

import math
from typing import NamedTuple

from odkit.astro.constants import JULIAN_YEAR
from odkit.pulsars.par_values import ParValues

# RNAMP is in µs·yr^½, and its spectrum lacks the factor 1/(12π²). PINT converts it in the same way.
_RNAMP_PER_AMPLITUDE = 1e6 * JULIAN_YEAR / math.sqrt(12 * math.pi**2)


class RedNoise(NamedTuple):
    """Timing noise with the one-sided spectrum S(f) = A²/(12π²) · (f·yr)^−γ yr³."""

    log10_amplitude: float
    gamma: float


class SkyErrors(NamedTuple):
    """One sigma, as angles on the sky along ``axes``: east and north in the par's own coordinates, as ICRF vectors.

    The position's is that at ``epoch_mjd``. A pair is None unless the file gives both of its sigmas.
    """

    axes: tuple[tuple[float, ...], tuple[float, ...]]
    epoch_mjd: float
    position_mas: tuple[float, float] | None
    proper_motion_mas_yr: tuple[float, float] | None


def red_noise(par: ParValues) -> RedNoise | None:
    """The file's red noise: from TNRedAmp and TNRedGam, or else from RNAMP and RNIDX."""
    log10_amplitude = par.remark("TNREDAMP")
    gamma = par.remark("TNREDGAM")
    if log10_amplitude and gamma is not None:
        return RedNoise(log10_amplitude, gamma)
    amplitude = par.remark("RNAMP")
    index = par.remark("RNIDX")
    if amplitude is None or index is None or amplitude < 1e-300:
        return None
    return RedNoise(math.log10(amplitude / _RNAMP_PER_AMPLITUDE), -index)


def sky_errors(par: ParValues, east: list[float], north: list[float], latitude: float, ecliptic: bool) -> SkyErrors:
    """The sigmas of the position and the proper motion, as angles on the sky."""
    if ecliptic:  # both in degrees
        position = _sigmas(par, {"ELONG": 3.6e6 * math.cos(latitude), "ELAT": 3.6e6})
        motion = _sigmas(par, {"PMELONG": 1.0, "PMELAT": 1.0})
    else:  # in seconds of time, and of arc
        position = _sigmas(par, {"RAJ": 15e3 * math.cos(latitude), "DECJ": 1e3})
        motion = _sigmas(par, {"PMRA": 1.0, "PMDEC": 1.0})
    epoch = par.mjd("POSEPOCH" if "POSEPOCH" in par else "PEPOCH")
    return SkyErrors((tuple(east), tuple(north)), float(epoch), position, motion)


def _sigmas(par: ParValues, mas_per_unit: dict[str, float]) -> tuple[float, float] | None:
    """The sigmas of two keys, if the file gives both."""
    first, second = (par.uncertainty(key) * scale for key, scale in mas_per_unit.items())
    return (first, second) if first > 0 and second > 0 else None
