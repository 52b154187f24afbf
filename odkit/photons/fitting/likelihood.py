"""Unbinned maximum likelihood for a pulse's phase and frequency together.

The pulsed share of the photons is fitted too, so the rates that the caller expects only guide the search.
"""

import functools
import math

import numpy as np
from numpy.typing import ArrayLike

from odkit.compiled import Floats
from odkit.measurement.pulsar.noise import RIVAL_LOG_ODDS, Signal
from odkit.photons.fitting.fit import FEWEST_PHOTONS, PulseFit, flag_of, significance_of, wrapped
from odkit.photons.fitting.fold import FoldedPhotons
from odkit.photons.fitting.intervals import duration, mean_and_spread, merged
from odkit.photons.fitting.peak import Peak, Shape, best_peak
from odkit.photons.fitting.surface import OVERSAMPLING
from odkit.pulsars.profile import Profile

MAX_TRIAL_FREQUENCIES = 20_001
_MOST_DRIFT_SCORE = 25  # five sigmas. Less flags good fits near the edge of the range; more passes biased ones


def fit_pulse(
    phases: ArrayLike, seconds: ArrayLike, intervals: ArrayLike, signal: Signal, frequency_range_hz: float = 0.0
) -> PulseFit:
    """Find the pulse among photons of folded ``phases`` (cycles) that came at ``seconds``, within ``intervals``.

    Every phase is searched, and every frequency offset within ±``frequency_range_hz``. The phase reported is the
    one at the exposure-weighted mean time.
    """
    good = merged(intervals)
    if not good.size:
        return PulseFit.failed("empty: no good time")
    photons = FoldedPhotons(good[0, 0], good[-1, 1], signal.profile.resolution)
    photons.add(np.ascontiguousarray(phases, dtype=float), np.ascontiguousarray(seconds, dtype=float))
    return fit_folded(photons, good, signal, frequency_range_hz)


def fit_folded(photons: FoldedPhotons, intervals: Floats, signal: Signal, frequency_range_hz: float) -> PulseFit:
    """Find the pulse among photons that are already gathered, as ``fit_pulse`` does."""
    if photons.count < FEWEST_PHOTONS:
        return PulseFit.failed("empty: too few photons")
    return PulseFitter(intervals, signal)(*photons.weighted(), frequency_range_hz)


class PulseFitter:
    """Fits any number of exposures that have the same good time and signal."""

    def __init__(self, intervals: Floats, signal: Signal) -> None:
        self._shape = _shape(signal.profile)
        self._mean_s, self._rms_s = mean_and_spread(intervals)
        self._pulsed_photons = float(signal.pulsed_rate * duration(intervals))
        self._background_photons = float(signal.background_rate * duration(intervals))

    def _first_share(self, photons: float) -> float:
        """The pulsed share that the search starts from. Photons beyond those expected are taken for background."""
        share = self._pulsed_photons / max(photons, self._pulsed_photons + self._background_photons)
        return min(max(share, 1e-6), 0.9 * self._shape.greatest_share)

    def __call__(self, phases: Floats, seconds: Floats, counts: Floats, frequency_range_hz: float) -> PulseFit:
        """Fit one exposure, in which each phase and time stands for ``counts`` photons."""
        photons = float(counts.sum())
        if photons < FEWEST_PHOTONS:
            return PulseFit.failed("empty: too few photons")
        width = self._shape.width
        max_drift = abs(float(frequency_range_hz)) * self._rms_s
        if not 4 * max_drift / width < MAX_TRIAL_FREQUENCIES:
            return PulseFit.failed("unsearched: the range of frequencies is too wide")

        levers = (seconds - self._mean_s) / self._rms_s
        sample = phases, levers, counts
        peak = Peak(*best_peak(sample, tuple(self._shape), self._first_share(photons), max_drift, RIVAL_LOG_ODDS))
        independent_places = (1 + 2 * max_drift / width) / width
        flag = flag_of(peak.log_ratio, peak.rival_log_ratio, independent_places)
        if not flag and max_drift > 0 and peak.drift_score > _MOST_DRIFT_SCORE:
            flag = "drifting: the frequency is outside the range searched"
        return PulseFit(
            phase=wrapped(peak.phase),
            phase_sigma=peak.phase_sigma,
            frequency_hz=-peak.drift / self._rms_s,
            frequency_sigma_hz=peak.drift_sigma / self._rms_s,
            significance=significance_of(peak.log_ratio),
            pulsed_fraction=peak.share,
            flag=flag,
        )


@functools.lru_cache(maxsize=64)
def _shape(profile: Profile) -> Shape:
    """Tabulate a profile for the search, whose grid has at least three trial phases to the pulse's width."""
    table = np.column_stack([profile.sampled(8 * profile.resolution, derivative) for derivative in range(3)])
    table[:, 0] -= 1
    trial_phases = 2 ** math.ceil(math.log2(3 / profile.width))
    coarse = profile.sampled(OVERSAMPLING * trial_phases) - 1
    deepest_dip = -table[:, 0].min()
    return Shape(table, coarse, profile.width, greatest_share=float((1 - 1e-6) / deepest_dip))
