"""TOAs from an observation, and the delta position that each implies (the paper's Table 1)."""

import csv
import io
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from odkit.astro.constants import C
from odkit.astro.time import Epoch
from odkit.compiled import Floats
from odkit.errors import InputError, warn
from odkit.io.atomic import write_text
from odkit.io.fits.events import EventFile
from odkit.io.tables.csv_cells import safe_cell
from odkit.io.text import PathLike
from odkit.io.timing.tim import write_tim
from odkit.io.timing.toas import Toas, write_toas
from odkit.measurement.pulsar.barycenter import barycentric_delay, detector_phase
from odkit.measurement.pulsar.noise import Signal
from odkit.photons.events.observation import PulsarEvents
from odkit.photons.fitting.fit import PulseFit
from odkit.photons.fitting.fold import FoldedPhotons
from odkit.photons.fitting.fourier import fit_fourier
from odkit.photons.fitting.intervals import clipped, duration, mean_and_spread, occupied
from odkit.photons.fitting.likelihood import fit_folded
from odkit.photons.fitting.template import Template

MAX_EXPOSURES = 100_000
PASS_GAP_S = 1000.0  # a longer gap in good time ends a pass
METHODS = ("likelihood", "fourier")

_ASSUMED_SHARE = 0.1  # of photons that are pulsed, where the template has no rates. It only starts the search
_FEWEST_PULSES = 10
_SHOWN = 40  # exposures that a printed table lists


class Toa(NamedTuple):
    """One exposure. ``time`` is the clock's reading when the pulse nearest its mean time reached the detector.

    ``offset_s`` is the measured less the predicted TOA, known only modulo ``period_s``. ``sigma_s`` is photon noise;
    ``delta_position_sigma_km`` also holds the template's. ``flag`` is empty if the result can be used.
    """

    time: Epoch
    barycentric_time: Epoch
    offset_s: float
    sigma_s: float
    delta_position_km: float
    delta_position_sigma_km: float
    period_s: float
    frequency_offset_hz: float
    significance: float
    photons: int
    exposure_s: float
    flag: str


@dataclass(frozen=True, repr=False)
class Timing:
    """The TOAs of one event file, with the exposures that gave none."""

    pulsar: str
    events: EventFile
    exposures: list[Toa]
    in_tcb: bool = False

    @classmethod
    def of(
        cls, observation: PulsarEvents, template: Template, exposure_s: float | None, method: str, drift_cycles: float
    ) -> Self:
        """Cut the good time into exposures, and fit the template to each. ``Photons.toas`` describes the arguments."""
        if method not in METHODS:
            raise InputError(f"unknown method {method!r}; use {' or '.join(METHODS)}")
        if not 0 <= drift_cycles <= 10:
            raise InputError(f"the drift to search is {drift_cycles:g} cycles; give 0 to 10")
        template.warn_if_not_of(observation.model.name)
        if template.model_phase is None:
            observation.model.warn_of_unknown_phase_zero()
        profile = template.profile
        share = _pulsed_share(template)
        rows = []
        for good, photons in _folded_exposures(observation, _exposures(observation, exposure_s), profile.resolution):
            if method == "fourier":
                fit = fit_fourier(photons.profile(), profile)
            else:
                rate = photons.count / duration(good)
                signal = Signal(profile, share * rate, (1 - share) * rate)
                span_s = good[-1, 1] - good[0, 0]
                fit = fit_folded(photons, good, signal, frequency_range_hz=drift_cycles / span_s)
            rows.append(_toa(observation, good, fit, photons.count, template))
        return cls(observation.model.name, observation.events, rows, observation.model.toas_in_tcb)

    @property
    def good(self) -> list[Toa]:
        return [toa for toa in self.exposures if not toa.flag]

    def write_toas(self, path: PathLike) -> None:
        """The unflagged TOAs, as the file that ``odkit run`` reads."""
        self.events.require_local()
        good = self._some_good()
        sigma_s = np.array([toa.sigma_s for toa in good])
        write_toas(path, Toas([self.pulsar] * len(good), [toa.time for toa in good], sigma_s, []))

    def write_tim(self, path: PathLike) -> None:
        """The unflagged TOAs at the barycentre, for tempo2 and PINT, in the units of the par file."""
        good = self._some_good()
        times = [toa.barycentric_time for toa in good]
        sigma_s = [toa.sigma_s for toa in good]
        write_tim(path, self.pulsar, times, sigma_s, self.in_tcb)
        if self.in_tcb:
            warn(
                f"{path}: the TOAs are in TCB like the par file, as tempo2 needs them. PINT reads them as TDB; for"
                " PINT, time the photons with --written-by PINT or with a par file in TDB"
            )

    def write_details(self, path: PathLike) -> None:
        """Every field of every exposure, flagged ones too, as CSV."""
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(["pulsar", *Toa._fields])
        writer.writerows([safe_cell(self.pulsar), *toa] for toa in self.exposures)
        write_text(path, text.getvalue())

    def __repr__(self) -> str:
        lines = [f"{'time':<20}{'photons':>11}{'signif.':>9}{'offset, us':>24}{'delta position, km':>24}"]
        for toa in self.exposures[:_SHOWN]:
            offset = f"{toa.offset_s * 1e6:.2f} +/- {toa.sigma_s * 1e6:.2f}"
            delta = f"{toa.delta_position_km:.2f} +/- {toa.delta_position_sigma_km:.2f}"
            result = f"  {toa.flag}" if toa.flag else f" {offset:>23} {delta:>23}"
            lines.append(f"{toa.time.iso(0):<20}{toa.photons:>11,}{toa.significance:>9.1f}{result}")
        if len(self.exposures) > _SHOWN:
            lines.append(f"... and {len(self.exposures) - _SHOWN:,} more")
        period_s = self.exposures[0].period_s
        lines.append(
            f"{self.pulsar}: {len(self.good)} of {len(self.exposures)} exposures gave a TOA. Each is known only"
            f" modulo one period: {period_s * 1e6:,.1f} us, or {C * period_s / 1e3:,.0f} km."
        )
        return "\n".join(lines)

    def _some_good(self) -> list[Toa]:
        if not self.good:
            flags = "; ".join(sorted({toa.flag for toa in self.exposures}))
            fix = "lengthen the exposures, cut on energy, or check the timing model, the orbit and the template"
            raise InputError(f"no exposure gave a TOA ({flags}); {fix}", self.events.path)
        return self.good


def _pulsed_share(template: Template) -> float:
    pulsed_rate = template.pulsed_rate or 0.0
    background_rate = abs(template.background_rate or 0.0)
    return pulsed_rate / (pulsed_rate + background_rate) if pulsed_rate > 0 else _ASSUMED_SHARE


def _exposures(observation: PulsarEvents, exposure_s: float | None) -> list[Floats]:
    """The good time of each exposure: a whole pass, or else a span of ``exposure_s``. None crosses an orbit gap."""
    good = observation.good_time
    gap_starts = good[:-1, 1]
    gap_ends = good[1:, 0]
    lacks_orbit = ~observation.observer.covers(observation.events.epoch, (gap_starts + gap_ends) / 2)
    if exposure_s is None:
        ends_a_pass = lacks_orbit | (gap_ends - gap_starts > PASS_GAP_S)
        return np.split(good, np.flatnonzero(ends_a_pass) + 1)
    if not max(duration(good) / MAX_EXPOSURES, 1e-3) <= exposure_s:
        raise InputError(f"an exposure of {exposure_s:g} s is too short; the limit is {MAX_EXPOSURES:,} exposures")
    exposures = []
    for left in np.split(good, np.flatnonzero(lacks_orbit) + 1):
        while left.size:
            stop = left[0, 0] + exposure_s
            if left[-1, 1] - stop < 1e-3 * exposure_s:  # no sliver is left over
                stop = np.inf
            exposures.append(clipped(left, -np.inf, stop))
            left = clipped(left, stop, np.inf)
    return exposures


def _folded_exposures(
    observation: PulsarEvents, exposures: list[Floats], bins: int
) -> Iterator[tuple[Floats, FoldedPhotons]]:
    """Give the good time and photons of each exposure that holds any, as soon as the stream has passed it."""
    starts = np.array([good[0, 0] for good in exposures])
    current = -1  # the exposure that is being filled
    photons = FoldedPhotons(0.0, 1.0, bins)
    first_s, last_s = 0.0, 0.0  # of its photons
    for phases, seconds in observation.good_photons():
        cuts = np.append(np.searchsorted(seconds, starts), seconds.size)
        for index in np.flatnonzero(np.diff(cuts)).tolist():
            part = slice(cuts[index], cuts[index + 1])
            if index != current:
                if photons.count:
                    yield occupied(exposures[current], first_s, last_s, photons.count), photons
                current = index
                first_s = seconds[part][0]
                photons = FoldedPhotons(starts[index], exposures[index][-1, 1], bins)
            photons.add(phases[part], seconds[part])
            last_s = seconds[part][-1]
    if not photons.count:
        raise InputError("the orbit covers none of the photons; give the orbit of that date", observation.events.path)
    yield occupied(exposures[current], first_s, last_s, photons.count), photons


def _seconds_to_phase(observation: PulsarEvents, epoch: Epoch, phase: float, frequency_hz: float) -> Floats:
    """The time (1,) from ``epoch`` to the nearest at which the predicted pulse has this phase."""
    seconds = np.zeros(1)
    for _ in range(4):  # each pass gains three digits, since the Doppler shift is under 10⁻³
        cycles = phase - detector_phase(observation.model, observation.observer, epoch, seconds).fraction
        seconds += (cycles - np.rint(cycles)) / frequency_hz
    return seconds


def _toa(observation: PulsarEvents, good: Floats, fit: PulseFit, photons: int, template: Template) -> Toa:
    """Turn a fitted phase into the arrival time of the pulse that is nearest the exposure's mean time."""
    model = observation.model
    observer = observation.observer
    epoch = observation.events.epoch
    mean_s, _ = mean_and_spread(good)
    frequency = float(model.frequency(epoch, mean_s))
    pulses = duration(good) * frequency
    # Each interval ends part of the way through a pulse, which biases the phase by this share of its variance.
    edge_share = 2 * len(good) * photons * (template.shape.width / pulses) ** 2
    sigma = fit.phase_sigma * math.sqrt(1 + edge_share)

    flag = fit.flag
    if pulses < _FEWEST_PULSES:
        flag = flag or "short: the exposure holds under ten pulses"
    around_the_pulse = mean_s + np.array([-0.6, 0.0, 0.6]) / frequency
    if not observer.covers(epoch, around_the_pulse).all():
        flag = flag or "uncovered: the orbit has a gap at the mean time"
        mean_s = float(good[0].mean())

    middle = epoch + mean_s
    seconds = np.zeros(1) if flag else _seconds_to_phase(observation, middle, fit.phase, frequency)
    time = middle + float(seconds[0])
    delay_s = float(barycentric_delay(model, observer, middle, seconds)[0])
    wavelength_km = C / frequency / 1e3
    return Toa(
        time=time,
        barycentric_time=Epoch(time.seconds, "TDB") + delay_s,
        offset_s=fit.phase / frequency,
        sigma_s=sigma / frequency,
        delta_position_km=fit.phase * wavelength_km,
        delta_position_sigma_km=math.hypot(sigma, template.phase_sigma) * wavelength_km,
        period_s=1 / frequency,
        frequency_offset_hz=fit.frequency_hz,
        significance=fit.significance,
        photons=photons,
        exposure_s=duration(good),
        flag=flag,
    )
