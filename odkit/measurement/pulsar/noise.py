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

# These set the threshold, from the simulations of benchmarks/photon_estimators.py. Raising one makes the bound safer
# to promise, and takes more exposures for faint.
_DETECTION_SIGMAS = 6.5  # by which the pulse must stand out from noise
_CURVATURE_PHOTONS = 20.0  # the inverse of the share by which the variance may exceed the bound
_RIVAL_MARGIN_SIGMAS = 1.5  # by which the mean odds against a side lobe must clear the flag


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

    @property
    def unit(self) -> "Signal":
        """The signal of the same shape with one pulsed count a second. It must have some.

        The background's share is rounded, so that detectors of every area share what is worked out for it.
        """
        return Signal(self.profile, 1.0, float(f"{self.background_rate / self.pulsed_rate:.14g}"))


@functools.lru_cache(maxsize=1024)
def phase_information(signal: Signal, smear_cycles: float = 0.0) -> float:
    """Fisher information on the phase from one second of photons, in 1/cycles²: the mean of (dλ/dφ)²/λ."""
    if signal.pulsed_rate <= 0:
        return 0.0
    if signal.pulsed_rate != 1:
        return signal.pulsed_rate * phase_information(signal.unit, smear_cycles)
    seen = signal._replace(profile=signal.profile.smeared(smear_cycles))
    count = seen.profile.resolution
    slope = seen.profile.sampled(count, derivative=1)
    return float(np.mean(slope**2 / seen.rates(count)))


def toa_sigma(signal: Signal, frequency_hz: float, exposure_s: ArrayLike, timestamp_sigma_s: float = 0.0) -> Floats:
    """The Cramér–Rao bound in seconds, 1/(f √(information × exposure)). Time-stamp errors blur the pulse."""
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
    if signal.pulsed_rate != 1:
        return threshold_exposure(signal.unit) / signal.pulsed_rate
    rates = signal.rates(signal.profile.resolution)
    return max(_time_to_detect(signal), _time_to_linearity(signal, rates), _time_to_tell_peaks_apart(rates))


@functools.lru_cache(maxsize=1024)
def log_odds_rate(signal: Signal) -> float:
    """The log odds for the pulse, at its true phase, that a second adds: the divergence from a steady rate."""
    if signal.pulsed_rate <= 0:
        return 0.0
    if signal.pulsed_rate != 1:
        return signal.pulsed_rate * log_odds_rate(signal.unit)
    rates = signal.rates(signal.profile.resolution)
    excess = rates / rates.mean() - 1
    return float(rates.mean() * np.mean((1 + excess) * np.log1p(excess) - excess))


def _time_to_detect(signal: Signal) -> float:
    """The exposure at which the pulse stands out from noise. Its squared significance is twice the log odds."""
    divergence = log_odds_rate(signal)
    return _DETECTION_SIGMAS**2 / (2 * divergence) if divergence > 0 else math.inf


def _time_to_linearity(signal: Signal, rates: Floats) -> float:
    """The exposure at which the variance is near the bound.

    It exceeds the bound by a share that goes as Efron's statistical curvature, squared, over the time.
    """
    score = signal.pulsed_rate * signal.profile.sampled(rates.size, derivative=1) / rates  # d(ln λ)/dφ
    score_slope = signal.pulsed_rate * signal.profile.sampled(rates.size, derivative=2) / rates - score**2
    information = np.mean(rates * score**2)
    slope_variance = np.mean(rates * score_slope**2)
    covariance = np.mean(rates * score * score_slope)
    curvature_squared = slope_variance / information**2 - covariance**2 / information**3
    return _CURVATURE_PHOTONS * float(curvature_squared)


def _time_to_tell_peaks_apart(rates: Floats) -> float:
    """The exposure at which the true peak beats each side lobe by the odds that the flag asks for, nine times in ten.

    The log odds are nearly Gaussian, with a mean of four times the Bhattacharyya distance and twice that variance.
    """
    power = np.abs(np.fft.rfft(np.sqrt(rates), norm="forward")) ** 2
    power[0] = 0.0
    autocorrelation = np.fft.irfft(power, 16 * rates.size, norm="forward")
    distance = autocorrelation[0] - autocorrelation  # of the pulse from itself, at each shift
    lobes = _local_minima(distance)
    if not lobes.size:
        return 0.0
    if lobes.min() <= 1e-9 * autocorrelation[0]:
        return math.inf
    # This mean m solves m − margin · √(2m) = RIVAL_LOG_ODDS.
    mean_needed = (_RIVAL_MARGIN_SIGMAS + math.sqrt(_RIVAL_MARGIN_SIGMAS**2 + 2 * RIVAL_LOG_ODDS)) ** 2 / 2
    return mean_needed / (4 * float(lobes.min()))


def _local_minima(samples: Floats) -> Floats:
    """The value at each interior minimum: the bottom of the parabola through three samples."""
    is_minimum = (samples[1:-1] <= samples[:-2]) & (samples[1:-1] < samples[2:])
    before = samples[:-2][is_minimum]
    lowest = samples[1:-1][is_minimum]
    after = samples[2:][is_minimum]
    return lowest - (after - before) ** 2 / (8 * (before - 2 * lowest + after))
