"""Photon noise: the Cramér–Rao bound on a TOA, and the exposure below which no estimator reaches it."""

import functools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from odkit.compiled import Floats
from odkit.pulsars.profile import Profile

RIVAL_LOG_ODDS = math.log(1000)
"""An estimator flags its result unless the best peak of the likelihood beats every other by this much."""

# Set from the simulations of benchmarks/photon_estimators.py.
_DETECTION_SIGMAS = 6.5
_CURVATURE_PHOTONS = 20.0
_RIVAL_MARGIN_SIGMAS = 1.5


class Signal(NamedTuple):
    """Photons arrive at ``background_rate + pulsed_rate × profile(phase)`` counts a second."""

    profile: Profile
    pulsed_rate: float
    background_rate: float

    def rates(self, count: int) -> Floats:
        """The rate at ``count`` even phases. It is kept above zero, since no photon is ever impossible."""
        return np.maximum(
            self.background_rate + self.pulsed_rate * self.profile.sampled(count), 1e-9 * self.pulsed_rate
        )


@functools.lru_cache(maxsize=1024)
def phase_information(signal: Signal, smear_cycles: float = 0.0) -> float:
    """Fisher information on the phase from one second of photons, in 1/cycles²: the mean of (dλ/dφ)²/λ."""
    if signal.pulsed_rate <= 0:
        return 0.0
    seen = signal._replace(profile=signal.profile.smeared(smear_cycles))
    count = seen.profile.resolution
    return float(np.mean((seen.pulsed_rate * seen.profile.sampled(count, 1)) ** 2 / seen.rates(count)))


def toa_sigma(signal: Signal, frequency_hz: float, exposure_s: ArrayLike, timestamp_sigma_s: float = 0.0) -> Floats:
    """The Cramér–Rao bound in seconds. Each photon's own time-stamp error blurs the pulse."""
    information = phase_information(signal, float(timestamp_sigma_s * frequency_hz))
    with np.errstate(divide="ignore"):
        return 1 / (frequency_hz * np.sqrt(information * np.asarray(exposure_s, dtype=float)))


@functools.lru_cache(maxsize=1024)
def threshold_exposure(signal: Signal) -> float:
    """The shortest exposure, in seconds, at which maximum likelihood reaches the bound.

    From there on, nine results in ten or more pass the estimator's flags, and those scatter within 15% of the
    bound; within 5% at twice that. It is infinite for a pulse that repeats exactly within its period.
    """
    if signal.pulsed_rate <= 0:
        return math.inf
    rates = signal.rates(signal.profile.resolution)
    return max(_time_to_detect(signal), _time_to_linearity(signal, rates), _time_to_tell_peaks_apart(rates))


@functools.lru_cache(maxsize=1024)
def log_odds_rate(signal: Signal) -> float:
    """The log odds for the pulse, at its true phase, that a second adds: the divergence from a steady rate."""
    if signal.pulsed_rate <= 0:
        return 0.0
    rates = signal.rates(signal.profile.resolution)
    excess = rates / rates.mean() - 1
    return float(rates.mean() * np.mean((1 + excess) * np.log1p(excess) - excess))


def _time_to_detect(signal: Signal) -> float:
    """The pulse must stand out from noise. Its squared significance is twice the log odds."""
    divergence = log_odds_rate(signal)
    return _DETECTION_SIGMAS**2 / (2 * divergence) if divergence > 0 else math.inf


def _time_to_linearity(signal: Signal, rates: Floats) -> float:
    """The variance exceeds the bound by a share that goes as Efron's statistical curvature, squared, over time."""
    score, bend = (signal.pulsed_rate * signal.profile.sampled(rates.size, order) / rates for order in (1, 2))
    bend -= score**2
    information = np.mean(rates * score**2)
    curvature = np.mean(rates * bend**2) / information**2 - np.mean(rates * score * bend) ** 2 / information**3
    return _CURVATURE_PHOTONS * float(curvature)


def _time_to_tell_peaks_apart(rates: Floats) -> float:
    """The true peak must beat each side lobe by the odds that the flag asks for, in nine exposures of ten.

    The log odds are nearly Gaussian, with a mean of four times the Bhattacharyya distance and twice that variance.
    """
    power = np.abs(np.fft.rfft(np.sqrt(rates), norm="forward")) ** 2
    power[0] = 0.0
    likeness = np.fft.irfft(power, 16 * rates.size, norm="forward")
    distance = likeness[0] - likeness
    around = np.array([distance[:-2], distance[1:-1], distance[2:]])
    before, at, after = around[:, (around[1] <= around[0]) & (around[1] < around[2])]
    if not at.size:
        return 0.0
    lobes = at - (after - before) ** 2 / (8 * (before - 2 * at + after))  # the bottom of each parabola
    if lobes.min() <= 1e-9 * likeness[0]:
        return math.inf
    mean_needed = (_RIVAL_MARGIN_SIGMAS + math.sqrt(_RIVAL_MARGIN_SIGMAS**2 + 2 * RIVAL_LOG_ODDS)) ** 2 / 2
    return mean_needed / (4 * float(lobes.min()))
