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
from odkit.measurement.pulsar.noise import Signal, threshold_exposure, toa_sigma
from odkit.mission.detector import catalogue_signal, head_of
from odkit.pulsars.catalogue import CataloguePulsar, is_catalogued, is_estimate, lookup
from odkit.pulsars.profile import Profile
from odkit.scenario.sensing_tables import Detector


class Instrument(NamedTuple):
    """A detector, as in a scenario's ``[detector]`` table, and how long it looks at each pulsar."""

    area_cm2: float
    background_scale: float
    timestamp_sigma_s: float
    exposure_s: float

    def check(self) -> None:
        for key, value in self._asdict().items():
            _check_range(key, value, 0.0 if key in ("background_scale", "timestamp_sigma_s") else 1e-6)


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
    """The instrument's values replace the detector's, where they are not the defaults."""
    table = detector.model_copy() if isinstance(detector, Detector) else Detector()
    if not isinstance(detector, Detector):
        table.preset = detector  # type: ignore[assignment]  # assignment checks it
    for key in ("area_cm2", "background_scale", "timestamp_sigma_s"):
        if (value := float(getattr(instrument, key))) != Detector.model_fields[key].default:
            setattr(table, key, value)
    return head_of(table)


def rank(
    pulsars: list[CataloguePulsar], instrument: Instrument, detector: str | Detector | None = None
) -> list[RankedPulsar]:
    """Smallest bound first, whether or not the exposure is long enough to reach it."""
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
    given = {"pulsed_per_s": pulsed_per_s, "background_per_s": background_per_s, "pulse_sigma_cycles": profile}
    if not is_catalogued(timing.name) and (missing := [key for key, value in given.items() if value is None]):
        raise InputError(f"{timing.name} is not in the catalogue of X-ray properties; give {', '.join(missing)}", path)
    known = lookup(timing.name) if is_catalogued(timing.name) else None
    pulsed = lookup(timing.name).pulsed_rate if pulsed_per_s is None else pulsed_per_s
    background = lookup(timing.name).background_rate if background_per_s is None else background_per_s
    _check_range("pulsed_per_s", pulsed, 1e-9)
    _check_range("background_per_s", background, 0.0)
    return CataloguePulsar(
        name=known.name if known else timing.name,
        kind=known.kind if known else "user's own",
        timing=timing,
        profile=profile or lookup(timing.name).profile,
        pulsed_rate=pulsed,
        background_rate=background,
        timing_source=Path(path).name,
        rate_source=known.rate_source if known and None in (pulsed_per_s, background_per_s) else "given",
        profile_source=known.profile_source if known and profile is None else "given",
        spectrum=known.spectrum if known else None,
        steady_rate=known.steady_rate if known else None,
    )


def _own_profile(sigma_cycles: float | None, template: PathLike | None) -> Profile | None:
    if sigma_cycles is None:
        return None if template is None else read_template(Path(template))
    if template is not None:
        raise InputError("give pulse_sigma_cycles or a template, not both")
    return Profile.from_gaussians([(0.0, sigma_cycles, 1.0)])


def _check_range(key: str, value: float, least: float) -> None:
    if not (math.isfinite(value) and least <= value <= 1e12):
        raise InputError(f"{value:g} is out of range; give a value from {least:g} to 1e12", place=key)
