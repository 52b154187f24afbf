"""Unbinned maximum likelihood for a pulse's phase and frequency together.

The pulsed share of the photons is fitted too, so the rates that the caller expects only guide the search.
"""

import functools
import math

import numpy as np
from numpy.typing import ArrayLike

from odkit.compiled import Floats
from odkit.measurement.pulsar.noise import RIVAL_LOG_ODDS, Signal
from odkit.photons.fitting.fit import FEWEST_PHOTONS, PulseFit, doubt, wrapped
from odkit.photons.fitting.fold import FoldedPhotons
from odkit.photons.fitting.intervals import duration, mean_and_spread, merged
from odkit.photons.fitting.peak import Shape, best_peak
from odkit.photons.fitting.surface import OVERSAMPLING
from odkit.pulsars.profile import Profile

MAX_TRIAL_FREQUENCIES = 20_001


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
    if photons.count < FEWEST_PHOTONS:
        return PulseFit.failed("empty: too few photons")
    return PulseFitter(intervals, signal)(*photons.weighted(), frequency_range_hz)


class PulseFitter:
    """For any number of exposures that have the same good time and signal."""

    def __init__(self, intervals: Floats, signal: Signal) -> None:
        self._shape, (self._middle, self._spread) = _shape(signal.profile), mean_and_spread(intervals)
        self._pulsed, self._background = (float(rate * duration(intervals)) for rate in signal[1:])

    def __call__(self, phases: Floats, seconds: Floats, counts: Floats, frequency_range_hz: float) -> PulseFit:
        """Each phase and time stands for ``counts`` photons."""
        shape, spread, total = self._shape, self._spread, float(counts.sum())
        if total < FEWEST_PHOTONS:
            return PulseFit.failed("empty: too few photons")
        reach = abs(float(frequency_range_hz)) * spread
        if not 4 * reach / shape.width < MAX_TRIAL_FREQUENCIES:
            return PulseFit.failed("unsearched: the range of frequencies is too wide")
        share = min(max(self._pulsed / max(total, self._pulsed + self._background), 1e-6), 0.9 * shape.greatest_share)
        sample = phases, (seconds - self._middle) / spread, counts
        phase, drift, share, log_ratio, rival, phase_sigma, drift_sigma, pull = best_peak(
            sample, tuple(shape), share, reach, RIVAL_LOG_ODDS
        )
        flag = doubt(log_ratio, rival, (1 + 2 * reach / shape.width) / shape.width)
        if not flag and reach > 0 and pull > 25:
            flag = "drifting: the frequency is outside the range searched"
        significance = math.sqrt(2 * max(log_ratio, 0.0))
        return PulseFit(wrapped(phase), phase_sigma, -drift / spread, drift_sigma / spread, significance, share, flag)


@functools.lru_cache(maxsize=64)
def _shape(profile: Profile) -> Shape:
    table = np.column_stack([profile.sampled(8 * profile.resolution, derivative) for derivative in range(3)])
    table[:, 0] -= 1
    coarse = profile.sampled(OVERSAMPLING * 2 ** math.ceil(math.log2(3 / profile.width))) - 1
    return Shape(table, coarse, profile.width, float((1 - 1e-6) / -table[:, 0].min()))
