"""A pulsar's errors: the tables that the scenario gives, and what ``errors = "published"`` adds to them."""

import math

import erfa
import numpy as np
from numpy.typing import ArrayLike

from odkit.astro.constants import DAY, JULIAN_YEAR
from odkit.astro.time import Epoch
from odkit.compiled import Floats
from odkit.errors import warn
from odkit.measurement.pulsar.noise import Signal, toa_sigma
from odkit.measurement.pulsar.phase_errors import DirectionEllipse, PhaseError, PhaseOffset
from odkit.measurement.pulsar.red_noise import AMPLITUDE_RANGE, MAX_GAMMA, RedTimingNoise
from odkit.measurement.pulsar.source import Source
from odkit.pulsars.catalogue import CataloguePulsar, is_catalogued, is_estimate, lookup
from odkit.pulsars.stated_errors import RedNoise
from odkit.pulsars.timing import TimingModel
from odkit.scenario.schema import Scenario, refuse
from odkit.scenario.sensing_tables import Pulsar
from odkit.tables.base import tables_of

# No error of an X-ray phase zero is published. It is taken as that of a template of this exposure on NICER, with
# this share of a period for the offset between the radio and X-ray pulses.
_TEMPLATE_EXPOSURE_S = 500e3
_RADIO_OFFSET_CYCLES = 1e-3
_LARGEST_POSITION_ERROR_MAS = 1e4  # some par files hold a failed fit's
_OBLIQUITY = math.radians(23.4393)
_POLES = {"equatorial": (0.0, 0.0, 1.0), "ecliptic": (0.0, -math.sin(_OBLIQUITY), math.cos(_OBLIQUITY))}
_VARIANCE_AFTER_FIT = 0.3247  # of a spectrum f⁻⁵ over a unit span, once a quadratic is removed


def _known(table: Pulsar) -> CataloguePulsar | None:
    return lookup(table.name) if is_catalogued(table.name) else None


def scaled_red_noise(timing: TimingModel) -> RedNoise | None:
    """From the spin, by the scaling law of Shannon and Cordes 2010, as recalled. It scatters by a factor of five.

    After a fit over T years the law leaves e^1.6 · ν^−1.4 · |ν̇/10⁻¹⁵|^1.1 · T² µs, which is γ = 5.
    """
    try:
        now, later = timing.rotation.frequency(np.array([0.0, 1e6]))
    except ValueError:
        return None
    if not later < now:
        return None
    rms_years = math.exp(1.6) * now**-1.4 * (1e9 * (now - later)) ** 1.1 * 1e-6 / JULIAN_YEAR
    return RedNoise(math.log10(rms_years * math.sqrt(12 * math.pi**2 / _VARIANCE_AFTER_FIT)), 5.0)


def _spectrum(table: Pulsar, timing: TimingModel) -> tuple[RedNoise | None, bool]:
    """The red noise that stands in where the scenario gives none, and whether it is an estimate."""
    known = _known(table)
    if timing.red_noise:
        return timing.red_noise, False
    if known and known.red_noise:
        return known.red_noise, is_estimate(known.red_noise_source)
    # The law is for pulsars that rotation powers.
    return None if known and known.kind in ("accreting", "anomalous") else scaled_red_noise(timing), True


def _aged(sigma_mas: ArrayLike, motion_sigma_mas_yr: ArrayLike, measured_mjd: float, epoch: Epoch) -> Floats:
    """Give a position's sigmas at an epoch, σ² = σ₀² + (σ_μ Δt)², as a diagonal matrix."""
    years = (float(epoch.mjd) - measured_mjd) * DAY / JULIAN_YEAR
    return np.diag(np.hypot(sigma_mas, np.multiply(motion_sigma_mas_yr, years)))


def _position(table: Pulsar, timing: TimingModel, epoch: Epoch) -> tuple[Floats | None, bool]:
    """Give two one-sigma displacements at ``epoch`` in mas, as ICRF vectors, and whether they are an estimate.

    A par file's own errors serve if they are the larger, since its position is then the poorer. If it states those of
    its proper motion too, the catalogue's count only at their own epoch, as the least that is believed.
    """
    options = []
    stated = timing.sky_errors
    has_own_motion = False
    if stated and stated.position_mas and max(stated.position_mas) < _LARGEST_POSITION_ERROR_MAS:
        has_own_motion = stated.proper_motion_mas_yr is not None
        sigmas = _aged(stated.position_mas, stated.proper_motion_mas_yr or 0.0, stated.epoch_mjd, epoch)
        options.append((sigmas @ stated.axes, False))
    known = _known(table)
    if known and (error := known.position_error) and known.timing.sky_errors:
        east = erfa.pn(np.cross(_POLES[error.axes], timing.position))[1]
        axes = np.array([east, np.cross(timing.position, east)])
        motion_sigmas = 0.0 if has_own_motion else error.motion_sigma_mas_yr
        sigmas = _aged(error.sigma_mas, motion_sigmas, known.timing.sky_errors.epoch_mjd, epoch)
        sources = [known.position_error_source, "" if has_own_motion else known.motion_error_source]
        options.insert(0, (sigmas @ axes, any(map(is_estimate, sources))))
    return max(options, key=lambda option: float(np.linalg.norm(option[0]))) if options else (None, False)


def _phase_zero_s(table: Pulsar, frequency_hz: float) -> float:
    known, template = _known(table), 0.0
    if known:
        signal = Signal(known.profile, known.pulsed_rate, known.background_rate)
        template = float(toa_sigma(signal, frequency_hz, _TEMPLATE_EXPOSURE_S))
    return math.hypot(template, _RADIO_OFFSET_CYCLES / frequency_hz)


def _red_noise(scenario: Scenario, place: str, table: Pulsar, timing: TimingModel) -> RedTimingNoise:
    given = table.red_noise or RedTimingNoise()
    filled: dict[str, object] = {"mode": given.mode or table.errors_mode}
    if given.gamma is None:
        noise, fix = _spectrum(table, timing)[0], "give red_noise = { log10_amplitude = …, gamma = … }"
        if noise is None:
            raise refuse(scenario, place, f"no red noise is known for {table.name}; {fix}")
        if not (noise.log10_amplitude <= AMPLITUDE_RANGE[1] and 0 <= noise.gamma <= MAX_GAMMA):
            found = f"log₁₀A = {noise.log10_amplitude:.4g} and γ = {noise.gamma:.4g}"
            raise refuse(scenario, place, f"its timing model gives {found}, which cannot be modelled; {fix}")
        filled |= {"log10_amplitude": max(noise.log10_amplitude, AMPLITUDE_RANGE[0]), "gamma": noise.gamma}
    return given.model_copy(update=filled)


def _direction(scenario: Scenario, place: str, table: Pulsar, timing: TimingModel) -> DirectionEllipse:
    axes = _position(table, timing, Epoch.parse(scenario.epoch))[0]
    stated = timing.sky_errors and timing.sky_errors.position_mas
    if axes is None:
        cause = f"no position error is known for {table.name}; give direction = {{ sigma_mas = … }}"
        raise refuse(scenario, place, cause)
    if stated and max(stated) >= _LARGEST_POSITION_ERROR_MAS:
        warn(f"{table.name}: its par file's position error, {max(stated) / 1e3:.3g}″, gives way to the catalogue's")
    return DirectionEllipse(mode=table.errors_mode, sigma_mas=1.0, axes=axes.tolist())


def phase_errors(scenario: Scenario, number: int, source: Source) -> list[PhaseError]:
    """Those of the pulsar with this number, from 1."""
    table = scenario.pulsar[number - 1]
    published, errors = (
        table.errors == "published",
        [e for e in tables_of(table, PhaseError) if e is not table.red_noise],
    )
    place = f"pulsar[{number}].{'errors' if published else 'red_noise'}"
    if published and table.phase_offset is None:
        errors.append(PhaseOffset(mode=table.errors_mode, sigma_s=_phase_zero_s(table, source.frequency_hz)))
    if published and table.direction is None:
        errors.append(_direction(scenario, place, table, source.timing))
    if published or table.red_noise:
        errors.append(_red_noise(scenario, place, table, source.timing))
    return errors


def is_perfect(table: Pulsar, simulated: bool) -> bool:
    """Whether no error of its own reaches the result. A simulated truth has even those that the filter ignores."""
    modes = [error.mode or table.errors_mode for error in tables_of(table, PhaseError)]
    modes += [table.errors_mode] * (table.errors == "published")
    return not any(simulated or mode != "ignore" for mode in modes)


def estimated_errors(table: Pulsar, timing: TimingModel, epoch: Epoch) -> list[str]:
    """The names of its errors whose sizes are odkit's estimates."""
    published, noise = table.errors == "published", table.red_noise
    estimated = {
        "phase zero": published and table.phase_offset is None,
        "position error": published and table.direction is None and _position(table, timing, epoch)[1],
        "red noise": (noise.gamma is None if noise else published) and _spectrum(table, timing)[1],
    }
    return [name for name, marked in estimated.items() if marked]
