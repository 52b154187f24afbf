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
from odkit.photons.events.observation import Observation
from odkit.photons.fitting.fit import PulseFit
from odkit.photons.fitting.fold import FoldedPhotons
from odkit.photons.fitting.fourier import fit_fourier
from odkit.photons.fitting.intervals import clipped, duration, mean_and_spread, occupied
from odkit.photons.fitting.likelihood import fit_folded
from odkit.photons.fitting.template import Template

MAX_EXPOSURES = 100_000
PASS_GAP_S = 1000.0
METHODS = ("likelihood", "fourier")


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
    pulsar: str
    events: EventFile
    exposures: list[Toa]
    in_tcb: bool = False

    @classmethod
    def of(
        cls, observation: Observation, template: Template, exposure_s: float | None, method: str, drift_cycles: float
    ) -> Self:
        if method not in METHODS:
            raise InputError(f"unknown method {method!r}; use {' or '.join(METHODS)}")
        if not 0 <= drift_cycles <= 10:
            raise InputError(f"the drift to search is {drift_cycles:g} cycles; give 0 to 10")
        template.warn_if_not_of(observation.model.name)
        if template.model_phase is None:
            observation.model.warn_of_unknown_phase_zero()
        profile, pulsed = template.profile, template.pulsed_rate or 0.0
        share = pulsed / (pulsed + abs(template.background_rate or 0.0)) if pulsed > 0 else 0.1
        rows = []
        for good, photons in _folded_exposures(observation, _exposures(observation, exposure_s), profile.resolution):
            if method == "fourier":
                fit = fit_fourier(photons.profile(), profile)
            else:
                rate = photons.count / duration(good)
                signal = Signal(profile, share * rate, (1 - share) * rate)
                fit = fit_folded(photons, good, signal, drift_cycles / (good[-1, 1] - good[0, 0]))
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
        times, sigma_s = [toa.barycentric_time for toa in good], [toa.sigma_s for toa in good]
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
        for toa in self.exposures[:40]:
            offset = f"{toa.offset_s * 1e6:.2f} +/- {toa.sigma_s * 1e6:.2f}"
            delta = f"{toa.delta_position_km:.2f} +/- {toa.delta_position_sigma_km:.2f}"
            result = f"  {toa.flag}" if toa.flag else f" {offset:>23} {delta:>23}"
            lines.append(f"{toa.time.iso(0):<20}{toa.photons:>11,}{toa.significance:>9.1f}{result}")
        if len(self.exposures) > 40:
            lines.append(f"... and {len(self.exposures) - 40:,} more")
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


def _exposures(observation: Observation, exposure_s: float | None) -> list[Floats]:
    """The good time of each exposure: a whole pass, or else a span of ``exposure_s``. None crosses an orbit gap."""
    good = observation.good_time
    breaks = ~observation.observer.covers(observation.events.epoch, (good[:-1, 1] + good[1:, 0]) / 2)
    if exposure_s is None:
        return np.split(good, np.flatnonzero(breaks | (good[1:, 0] - good[:-1, 1] > PASS_GAP_S)) + 1)
    if not max(duration(good) / MAX_EXPOSURES, 1e-3) <= exposure_s:
        raise InputError(f"an exposure of {exposure_s:g} s is too short; the limit is {MAX_EXPOSURES:,} exposures")
    exposures = []
    for left in np.split(good, np.flatnonzero(breaks) + 1):
        while left.size:
            stop = left[0, 0] + exposure_s
            stop = np.inf if left[-1, 1] - stop < 1e-3 * exposure_s else stop  # no sliver is left over
            exposures.append(clipped(left, -np.inf, stop))
            left = clipped(left, stop, np.inf)
    return exposures


def _folded_exposures(
    observation: Observation, exposures: list[Floats], bins: int
) -> Iterator[tuple[Floats, FoldedPhotons]]:
    """Each exposure that holds photons, as soon as the stream has passed it."""
    starts = np.array([good[0, 0] for good in exposures])
    current, photons, first, last = -1, FoldedPhotons(0.0, 1.0, bins), 0.0, 0.0
    for phases, seconds in observation.good_photons():
        cuts = np.append(np.searchsorted(seconds, starts), seconds.size)
        for index in np.flatnonzero(np.diff(cuts)).tolist():
            part = slice(cuts[index], cuts[index + 1])
            if index != current:
                if photons.count:
                    yield occupied(exposures[current], first, last, photons.count), photons
                current, first = index, seconds[part][0]
                photons = FoldedPhotons(starts[index], exposures[index][-1, 1], bins)
            photons.add(phases[part], seconds[part])
            last = seconds[part][-1]
    if not photons.count:
        raise InputError("the orbit covers none of the photons; give the orbit of that date", observation.events.path)
    yield occupied(exposures[current], first, last, photons.count), photons


def _toa(observation: Observation, good: Floats, fit: PulseFit, count: int, template: Template) -> Toa:
    model, observer, epoch = observation.model, observation.observer, observation.events.epoch
    middle, flag = mean_and_spread(good)[0], fit.flag
    frequency = float(model.frequency(epoch, middle))
    pulses = duration(good) * frequency
    # Each interval ends part of the way through a pulse, which biases the phase by this share of its variance.
    sigma = fit.phase_sigma * math.sqrt(1 + 2 * len(good) * count * (template.shape.width / pulses) ** 2)
    if pulses < 10:
        flag = flag or "short: the exposure holds under ten pulses"
    if not observer.covers(epoch, middle + np.array([-0.6, 0.0, 0.6]) / frequency).all():
        middle, flag = float(good[0].mean()), flag or "uncovered: the orbit has a gap at the mean time"
    epoch, seconds = epoch + middle, np.zeros(1)
    for _ in range(0 if flag else 4):  # each pass gains three digits, since the Doppler shift is under 10⁻³
        late = fit.phase - detector_phase(model, observer, epoch, seconds).fraction
        seconds += (late - np.rint(late)) / frequency
    time = epoch + float(seconds[0])
    arrival = Epoch(time.seconds, "TDB") + float(barycentric_delay(model, observer, epoch, seconds)[0])
    kilometres = C / frequency / 1e3
    return Toa(
        time=time,
        barycentric_time=arrival,
        offset_s=fit.phase / frequency,
        sigma_s=sigma / frequency,
        delta_position_km=fit.phase * kilometres,
        delta_position_sigma_km=math.hypot(sigma, template.phase_sigma) * kilometres,
        period_s=1 / frequency,
        frequency_offset_hz=fit.frequency_hz,
        significance=fit.significance,
        photons=count,
        exposure_s=duration(good),
        flag=flag,
    )
