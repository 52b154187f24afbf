"""How well a detector can measure range to each pulsar."""

import math
from pathlib import Path
from typing import NamedTuple

import erfa
import numpy as np
from numpy.typing import ArrayLike

from odkit.astro.constants import C
from odkit.compiled import Floats
from odkit.errors import InputError
from odkit.io.text import PathLike
from odkit.io.timing.par import read_timing_model
from odkit.io.timing.psrcat import read_psrcat
from odkit.io.timing.templates import read_template
from odkit.measurement.pulsar.detector import Head
from odkit.measurement.pulsar.detector_table import Detector
from odkit.measurement.pulsar.noise import Signal, threshold_exposure, toa_sigma
from odkit.mission.detector import catalogue_signal, head_of
from odkit.pulsars.catalogue import CataloguePulsar, catalogued, is_estimate
from odkit.pulsars.profile import Profile


class Instrument(NamedTuple):
    """A detector, as in a scenario's ``[detector]`` table, and how long it looks at each pulsar."""

    area_cm2: float
    background_scale: float
    timestamp_sigma_s: float
    exposure_s: float

    def check(self) -> None:
        """Refuse a value that is out of range."""
        _check_range("area_cm2", self.area_cm2, least=1e-6)
        _check_range("background_scale", self.background_scale, least=0.0)
        _check_range("timestamp_sigma_s", self.timestamp_sigma_s, least=0.0)
        _check_range("exposure_s", self.exposure_s, least=1e-6)


class RankedPulsar(NamedTuple):
    """A pulsar as one instrument sees it. The period is that at the timing model's epoch."""

    pulsar: CataloguePulsar
    instrument: Instrument
    signal: Signal
    estimated: bool  # whether its rates or profile are only estimates, as rates carried by a spectrum are

    @property
    def period_s(self) -> float:
        return 1 / float(self.pulsar.timing.rotation.frequency(np.zeros(())))

    @property
    def threshold_s(self) -> float:
        return threshold_exposure(self.signal)

    @property
    def reaches_bound(self) -> bool:
        return self.instrument.exposure_s >= self.threshold_s

    @property
    def range_sigma_m(self) -> float:
        return float(self.range_sigma_m_after(self.instrument.exposure_s))

    @property
    def galactic_rad(self) -> tuple[float, float]:
        """Longitude in [0, 2π) and latitude."""
        longitude, latitude = erfa.icrs2g(*erfa.c2s(np.array(self.pulsar.timing.position)))
        return float(longitude), float(latitude)

    def range_sigma_m_after(self, exposure_s: ArrayLike) -> Floats:
        """The Cramér–Rao bound on a TOA, as a distance along the line of sight."""
        return C * toa_sigma(self.signal, 1 / self.period_s, exposure_s, self.instrument.timestamp_sigma_s)


def _head(instrument: Instrument, detector: str | Detector | None) -> Head:
    """The head of a detector or preset, with the instrument's values where they are not the defaults."""
    if isinstance(detector, Detector):
        table = detector.model_copy()
    else:
        table = Detector()
        table.preset = detector  # type: ignore[assignment]  # assignment checks it
    for key in ("area_cm2", "background_scale", "timestamp_sigma_s"):
        value = float(getattr(instrument, key))
        if value != Detector.model_fields[key].default:
            setattr(table, key, value)
    return head_of(table)


def rank(
    pulsars: list[CataloguePulsar], instrument: Instrument, detector: str | Detector | None = None
) -> list[RankedPulsar]:
    """Order pulsars by their bound, smallest first, whether or not the exposure is long enough to reach it."""
    instrument.check()
    head = _head(instrument, detector)
    shown = Instrument(round(head.peak_cm2, 9), head.background_scale, head.timestamp_sigma_s, instrument.exposure_s)
    rows = []
    for pulsar in pulsars:
        estimated = head.needs_spectrum or is_estimate(pulsar.rate_source) or is_estimate(pulsar.profile_source)
        rows.append(RankedPulsar(pulsar, shown, catalogue_signal(head, pulsar), estimated))
    return sorted(rows, key=lambda row: row.range_sigma_m)


def load_pulsar(
    path: PathLike,
    name: str | None = None,
    *,
    pulsed_per_s: float | None = None,
    background_per_s: float | None = None,
    pulse_sigma_cycles: float | None = None,
    template: PathLike | None = None,
) -> CataloguePulsar:
    r"""A pulsar of your own. What is left out comes from the catalogue, if the pulsar is there.

    An entry of the ATNF database has no phase zero and no glitches. It merges several papers, so values that its own
    model has no place for are left out with a warning. An entry is refused if it lacks a period or an epoch, or needs a
    binary model that odkit lacks.

    Args:
        path: a par file or, with ``name``, an ATNF ``psrcat.db``.
        name: the pulsar to take from that database.
        pulsed_per_s, background_per_s: counts a second on 1,900 cm².
        pulse_sigma_cycles: makes the profile one Gaussian of this sigma.
        template: or a file that holds the profile.

    Returns:
        An entry for ``rank_pulsars``.

    >>> import odkit, pathlib
    >>> par = pathlib.Path("mine.par")
    >>> _ = par.write_text("PSR J1234+5678\nRAJ 12:34:00\nDECJ 56:42:00\nF0 400\nPEPOCH 60000\n")
    >>> mine = odkit.load_pulsar(par, pulsed_per_s=0.05, background_per_s=0.2, pulse_sigma_cycles=0.03)
    >>> odkit.rank_pulsars([mine]).names
    ['J1234+5678']
    """
    timing = read_timing_model(path) if name is None else read_psrcat(path, name)
    profile = _own_profile(pulse_sigma_cycles, template)
    entry = catalogued(timing.name)
    if entry is None:
        given = {"pulsed_per_s": pulsed_per_s, "background_per_s": background_per_s, "pulse_sigma_cycles": profile}
        if pulsed_per_s is None or background_per_s is None or profile is None:
            missing = ", ".join(key for key, value in given.items() if value is None)
            raise InputError(f"{timing.name} is not in the catalogue of X-ray properties; give {missing}", path)
        entry = CataloguePulsar(timing.name, "user's own", timing, profile, pulsed_per_s, background_per_s, "", "", "")
    pulsed = entry.pulsed_rate if pulsed_per_s is None else pulsed_per_s
    background = entry.background_rate if background_per_s is None else background_per_s
    _check_range("pulsed_per_s", pulsed, least=1e-9)
    _check_range("background_per_s", background, least=0.0)
    has_own_rates = pulsed_per_s is not None and background_per_s is not None
    return CataloguePulsar(
        name=entry.name,
        kind=entry.kind,
        timing=timing,
        profile=profile or entry.profile,
        pulsed_rate=pulsed,
        background_rate=background,
        timing_source=Path(path).name,
        rate_source="given" if has_own_rates else entry.rate_source,
        profile_source="given" if profile else entry.profile_source,
        spectrum=entry.spectrum,
        steady_rate=entry.steady_rate,
    )


def _own_profile(sigma_cycles: float | None, template: PathLike | None) -> Profile | None:
    """The profile that the caller gave, if any."""
    if sigma_cycles is None:
        return None if template is None else read_template(Path(template))
    if template is not None:
        raise InputError("give pulse_sigma_cycles or a template, not both")
    return Profile.from_gaussians([(0.0, sigma_cycles, 1.0)])


def _check_range(key: str, value: float, least: float) -> None:
    if not (math.isfinite(value) and least <= value <= 1e12):
        raise InputError(f"{value:g} is out of range; give a value from {least:g} to 1e12", place=key)
