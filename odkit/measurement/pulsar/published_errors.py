"""A pulsar's errors: the tables that the scenario gives, and what ``errors = "published"`` adds to them."""

import math
from typing import NamedTuple

import erfa
import numpy as np
from numpy.typing import ArrayLike

from odkit.astro.constants import DAY, JULIAN_YEAR
from odkit.astro.time import Epoch
from odkit.compiled import Floats
from odkit.errors import InputError, warn
from odkit.measurement.pulsar.noise import Signal, toa_sigma
from odkit.measurement.pulsar.phase_errors import DirectionEllipse, PhaseError, PhaseOffset
from odkit.measurement.pulsar.pulsar_table import Pulsar
from odkit.measurement.pulsar.red_noise import AMPLITUDE_RANGE, MAX_GAMMA, RedTimingNoise
from odkit.measurement.pulsar.source import Source
from odkit.pulsars.catalogue import catalogued, is_estimate
from odkit.pulsars.stated_errors import RedNoise
from odkit.pulsars.timing import TimingModel
from odkit.tables.base import tables_of

# No error of an X-ray phase zero is published. It is taken as that of a template of this exposure on NICER, with
# this share of a period for the offset between the radio and X-ray pulses.
_TEMPLATE_EXPOSURE_S = 500e3
_RADIO_OFFSET_CYCLES = 1e-3
_LARGEST_POSITION_ERROR_MAS = 1e4  # some par files hold a failed fit's
_OBLIQUITY = math.radians(23.4393)
_POLES = {"equatorial": (0.0, 0.0, 1.0), "ecliptic": (0.0, -math.sin(_OBLIQUITY), math.cos(_OBLIQUITY))}
_VARIANCE_AFTER_FIT = 0.3247  # of a spectrum f⁻⁵ over a unit span, once a quadratic is removed
_NOT_POWERED_BY_ROTATION = ("accreting", "anomalous")  # the kinds that the scaling law does not cover


class _KnownRedNoise(NamedTuple):
    spectrum: RedNoise | None
    is_estimate: bool


class _SkyEllipse(NamedTuple):
    displacements_mas: Floats  # (2, 3): two independent errors of one sigma, as ICRF vectors
    is_estimate: bool


def errors_of(table: Pulsar, source: Source, epoch: Epoch, place: str) -> list[PhaseError]:
    """All the errors of one pulsar, with their sizes filled in. ``place`` is that of its table."""
    published = table.errors == "published"
    place += ".errors" if published else ".red_noise"
    errors = [error for error in tables_of(table, PhaseError) if error is not table.red_noise]
    if published and table.phase_offset is None:
        errors.append(PhaseOffset(mode=table.errors_mode, sigma_s=_phase_zero_sigma_s(source)))
    if published and table.direction is None:
        errors.append(_direction_error(table, source.timing, epoch, place))
    if published or table.red_noise:
        errors.append(_red_noise(table, source.timing, place))
    return errors


def is_perfect(table: Pulsar, simulated: bool) -> bool:
    """Whether no error of its own reaches the result. A simulated truth has even those that the filter ignores."""
    modes = [error.mode or table.errors_mode for error in tables_of(table, PhaseError)]
    if table.errors == "published":
        modes.append(table.errors_mode)
    return not any(simulated or mode != "ignore" for mode in modes)


def estimated_errors(table: Pulsar, timing: TimingModel, epoch: Epoch) -> list[str]:
    """The names of its errors whose sizes are odkit's estimates."""
    published = table.errors == "published"
    names = []
    if published and table.phase_offset is None:
        names.append("phase zero")
    if published and table.direction is None:
        ellipse = _sky_ellipse(table.name, timing, epoch)
        if ellipse and ellipse.is_estimate:
            names.append("position error")
    needs_spectrum = table.red_noise.gamma is None if table.red_noise else published
    if needs_spectrum and _known_red_noise(table.name, timing).is_estimate:
        names.append("red noise")
    return names


def _phase_zero_sigma_s(source: Source) -> float:
    """An estimate of the error of the X-ray phase zero: a template's own, and that of its offset from the radio."""
    template_s = 0.0
    if known := catalogued(source.name):
        signal = Signal(known.profile, known.pulsed_rate, known.background_rate)
        template_s = float(toa_sigma(signal, source.frequency_hz, _TEMPLATE_EXPOSURE_S))
    return math.hypot(template_s, _RADIO_OFFSET_CYCLES / source.frequency_hz)


def _direction_error(table: Pulsar, timing: TimingModel, epoch: Epoch, place: str) -> DirectionEllipse:
    """The published error of a pulsar's direction at an epoch."""
    ellipse = _sky_ellipse(table.name, timing, epoch)
    if ellipse is None:
        cause = f"no position error is known for {table.name}; give direction = {{ sigma_mas = … }}"
        raise InputError(cause, place=place)
    stated = timing.sky_errors and timing.sky_errors.position_mas
    if stated and max(stated) >= _LARGEST_POSITION_ERROR_MAS:
        warn(f"{table.name}: its par file's position error, {max(stated) / 1e3:.3g}″, gives way to the catalogue's")
    return DirectionEllipse(mode=table.errors_mode, sigma_mas=1.0, axes=ellipse.displacements_mas.tolist())


def _sky_ellipse(name: str, timing: TimingModel, epoch: Epoch) -> _SkyEllipse | None:
    """The error of a pulsar's position at ``epoch``, if the catalogue or its par file gives one.

    A par file's own errors serve if they are the larger, since its position is then the poorer. If it states those of
    its proper motion too, the catalogue's count only at their own epoch, as the least that is believed.
    """
    from_par = None
    has_own_motion = False
    stated = timing.sky_errors
    if stated and stated.position_mas and max(stated.position_mas) < _LARGEST_POSITION_ERROR_MAS:
        has_own_motion = stated.proper_motion_mas_yr is not None
        sigmas = _aged(stated.position_mas, stated.proper_motion_mas_yr or 0.0, stated.epoch_mjd, epoch)
        from_par = _SkyEllipse(sigmas @ stated.axes, is_estimate=False)
    from_catalogue = _catalogue_ellipse(name, timing, epoch, with_motion=not has_own_motion)
    ellipses = [ellipse for ellipse in (from_catalogue, from_par) if ellipse]
    return max(ellipses, key=lambda ellipse: float(np.linalg.norm(ellipse.displacements_mas)), default=None)


def _catalogue_ellipse(name: str, timing: TimingModel, epoch: Epoch, with_motion: bool) -> _SkyEllipse | None:
    """The catalogue's error of a position. ``with_motion``, that of the proper motion widens it up to ``epoch``."""
    known = catalogued(name)
    if not (known and known.position_error and known.timing.sky_errors):
        return None
    error = known.position_error
    _, east = erfa.pn(np.cross(_POLES[error.axes], timing.position))
    north = np.cross(timing.position, east)
    motion_sigmas = error.motion_sigma_mas_yr if with_motion else 0.0
    sigmas = _aged(error.sigma_mas, motion_sigmas, known.timing.sky_errors.epoch_mjd, epoch)
    estimated = is_estimate(known.position_error_source) or (with_motion and is_estimate(known.motion_error_source))
    return _SkyEllipse(sigmas @ np.array([east, north]), estimated)


def _aged(sigma_mas: ArrayLike, motion_sigma_mas_yr: ArrayLike, measured_mjd: float, epoch: Epoch) -> Floats:
    """Give a position's sigmas at an epoch, σ² = σ₀² + (σ_μ Δt)², as a diagonal matrix."""
    years = (float(epoch.mjd) - measured_mjd) * DAY / JULIAN_YEAR
    return np.diag(np.hypot(sigma_mas, np.multiply(motion_sigma_mas_yr, years)))


def _red_noise(table: Pulsar, timing: TimingModel, place: str) -> RedTimingNoise:
    """The pulsar's ``red_noise`` table, with its mode and spectrum filled in."""
    given = table.red_noise or RedTimingNoise()
    filled: dict[str, object] = {"mode": given.mode or table.errors_mode}
    if given.gamma is None:
        noise = _known_red_noise(table.name, timing).spectrum
        fix = "give red_noise = { log10_amplitude = …, gamma = … }"
        if noise is None:
            raise InputError(f"no red noise is known for {table.name}; {fix}", place=place)
        least, most = AMPLITUDE_RANGE
        if not (noise.log10_amplitude <= most and 0 <= noise.gamma <= MAX_GAMMA):
            found = f"log₁₀A = {noise.log10_amplitude:.4g} and γ = {noise.gamma:.4g}"
            raise InputError(f"its timing model gives {found}, which cannot be modelled; {fix}", place=place)
        filled |= {"log10_amplitude": max(noise.log10_amplitude, least), "gamma": noise.gamma}
    return given.model_copy(update=filled)


def _known_red_noise(name: str, timing: TimingModel) -> _KnownRedNoise:
    """The red noise of the par file, else of the catalogue, else of the scaling law."""
    if timing.red_noise:
        return _KnownRedNoise(timing.red_noise, is_estimate=False)
    known = catalogued(name)
    if known and known.red_noise:
        return _KnownRedNoise(known.red_noise, is_estimate(known.red_noise_source))
    if known and known.kind in _NOT_POWERED_BY_ROTATION:
        return _KnownRedNoise(None, is_estimate=True)
    return _KnownRedNoise(scaled_red_noise(timing), is_estimate=True)


def scaled_red_noise(timing: TimingModel) -> RedNoise | None:
    """Estimate red noise from the spin, by the scaling law of Shannon and Cordes 2010, as recalled.

    After a fit over T years the law leaves e^1.6 · ν^−1.4 · |ν̇/10⁻¹⁵|^1.1 · T² µs, which is γ = 5. It scatters by a
    factor of five. A pulsar that is not slowing down has no estimate.
    """
    try:
        frequency, frequency_later = timing.rotation.frequency(np.array([0.0, 1e6]))
    except ValueError:
        return None
    if not frequency_later < frequency:
        return None
    spin_down = 1e9 * (frequency - frequency_later)  # in 10⁻¹⁵ Hz a second, from the change over 10⁶ s
    rms_us = math.exp(1.6) * frequency**-1.4 * spin_down**1.1  # after a fit over one year
    rms_years = rms_us * 1e-6 / JULIAN_YEAR
    amplitude = rms_years * math.sqrt(12 * math.pi**2 / _VARIANCE_AFTER_FIT)
    return RedNoise(math.log10(amplitude), gamma=5.0)
