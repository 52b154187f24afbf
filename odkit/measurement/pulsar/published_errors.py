"""A pulsar's errors: the tables that the scenario gives, and what ``errors = "published"`` adds to them."""

import math
from typing import NamedTuple

import numpy as np

from odkit.astro.constants import JULIAN_YEAR
from odkit.astro.time import Epoch
from odkit.errors import InputError
from odkit.measurement.pulsar.ephemeris_errors import binary_errors_of, binary_fit, spin_fit, with_spin_errors
from odkit.measurement.pulsar.extent import Extent
from odkit.measurement.pulsar.noise import Signal, toa_sigma
from odkit.measurement.pulsar.phase_errors import PhaseError, PhaseOffset
from odkit.measurement.pulsar.pulsar_table import Pulsar
from odkit.measurement.pulsar.red_noise import AMPLITUDE_RANGE, MAX_GAMMA, RedTimingNoise
from odkit.measurement.pulsar.sky_errors import astrometry_of, parallax_sigma, sky_errors_of
from odkit.measurement.pulsar.source import Source
from odkit.pulsars.catalogue import catalogued, is_estimate
from odkit.pulsars.stated_errors import RedNoise
from odkit.pulsars.timing import TimingModel
from odkit.tables.base import tables_of

# No error of an X-ray phase zero is published. It is taken as that of a template of this exposure on NICER, with
# this share of a period for the offset between the radio and X-ray pulses.
_TEMPLATE_EXPOSURE_S = 500e3
_RADIO_OFFSET_CYCLES = 1e-3
_VARIANCE_AFTER_FIT = 0.3247  # of a spectrum f⁻⁵ over a unit span, once a quadratic is removed
_NOT_POWERED_BY_ROTATION = ("accreting", "anomalous")  # the kinds that the scaling law does not cover


class _KnownRedNoise(NamedTuple):
    spectrum: RedNoise | None
    is_estimate: bool


def errors_of(table: Pulsar, source: Source, epoch: Epoch, place: str, extent: Extent) -> list[PhaseError]:
    """The errors of one pulsar that a flight carries, with their sizes filled in. ``place`` is that of its table."""
    errors = [error for error in tables_of(table, PhaseError) if error is not table.red_noise]
    if table.errors != "published":
        return [*errors, _red_noise(table, source.timing, f"{place}.red_noise")] if table.red_noise else errors
    _check_carried(table, source, f"{place}.carry")
    extent = extent.carrying(source.name, table.carry)
    if table.phase_offset is None:
        errors.append(PhaseOffset(mode=table.errors_mode, sigma_s=_phase_zero_sigma_s(source)))
    errors += sky_errors_of(table, source, epoch, extent, f"{place}.errors")
    red_noise = _red_noise(table, source.timing, f"{place}.errors")
    errors.append(with_spin_errors(red_noise, table, source, epoch))
    return errors + binary_errors_of(red_noise, table, source, epoch, extent)


def _check_carried(table: Pulsar, source: Source, place: str) -> None:
    """Refuse a name in ``carry`` that is no error of this pulsar, or is there twice."""
    if not table.carry:
        return
    fit = binary_fit(table.name, source.timing)
    known = ["proper_motion", "parallax", *(f"binary_{stated.key}" for stated in (fit.sigmas if fit else ()))]
    for name in table.carry:
        if name not in known or table.carry.count(name) > 1:
            raise InputError(f"cannot carry {name!r}; list any of {', '.join(known)}, each once", place=place)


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
    if published:
        names += _estimated_sky_errors(table, timing, epoch)
    needs_spectrum = table.red_noise.gamma is None if table.red_noise else published
    if needs_spectrum and _known_red_noise(table.name, timing).is_estimate:
        names.append("red noise")
    if published and not catalogued(table.name):
        if not spin_fit(table.name, timing):
            names.append("spin error (taken as zero)")
        if timing.binary and not binary_fit(table.name, timing):
            names.append("binary orbit's error (taken as zero)")
    return names


def _estimated_sky_errors(table: Pulsar, timing: TimingModel, epoch: Epoch) -> list[str]:
    """The same of the published errors of its position, proper motion and parallax."""
    known = astrometry_of(table.name, timing, epoch)
    names = []
    if table.direction is None and any(ellipse and ellipse.is_estimate for ellipse in (known.position, known.motion)):
        names.append("position error")
    elif table.proper_motion is None and known.motion and known.motion.is_estimate:
        names.append("proper motion's error")
    if table.proper_motion is None and known.motion is None:
        names.append("proper motion's error (taken as zero)")
    if table.parallax is None and parallax_sigma(table.name, timing).is_estimate:
        names.append("parallax's error")
    return names


def _phase_zero_sigma_s(source: Source) -> float:
    """An estimate of the error of the X-ray phase zero: a template's own, and that of its offset from the radio."""
    template_s = 0.0
    if known := catalogued(source.name):
        signal = Signal(known.profile, known.pulsed_rate, known.background_rate)
        template_s = float(toa_sigma(signal, source.frequency_hz, _TEMPLATE_EXPOSURE_S))
    return math.hypot(template_s, _RADIO_OFFSET_CYCLES / source.frequency_hz)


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
