"""What an estimator reports, and the rules by which both estimators flag a result."""

import math
from typing import NamedTuple

import numpy as np

from odkit.compiled import Floats, Integers
from odkit.measurement.pulsar.noise import RIVAL_LOG_ODDS

FEWEST_PHOTONS = 5
_FALSE_ALARM = 1e-3  # the chance that noise passes for a pulse. Less turns away more faint exposures


class PulseFit(NamedTuple):
    """``phase`` is in cycles, within ±0.5, and is positive when the pulse comes late.

    ``frequency_hz`` is the pulse's frequency less the one that it was folded at. ``significance`` is √(2 ΔlnL)
    against no pulse. ``flag`` is empty for a result that can be used, and otherwise gives the reason.
    """

    phase: float
    phase_sigma: float
    frequency_hz: float
    frequency_sigma_hz: float
    significance: float
    pulsed_fraction: float
    flag: str

    @classmethod
    def failed(cls, flag: str) -> "PulseFit":
        return cls(0.0, math.inf, 0.0, math.inf, 0.0, 0.0, flag)


def wrapped(cycles: float) -> float:
    """The same phase, within ±0.5."""
    return (cycles + 0.5) % 1 - 0.5


def highest_peaks(scores: Floats, least: float, most: int = 8) -> Integers:
    """The local maxima of a periodic curve that reach ``least``, best first."""
    ring = np.concatenate([scores[-1:], scores, scores[:1]])
    peaks = np.flatnonzero((scores >= ring[:-2]) & (scores >= ring[2:]) & (scores >= least))
    return peaks[np.argsort(-scores[peaks])[:most]]


def significance_of(log_ratio: float) -> float:
    """A log likelihood ratio in sigmas: √(2 ΔlnL)."""
    return math.sqrt(2 * max(log_ratio, 0.0))


def flag_of(log_ratio: float, rival_log_ratio: float, places: float) -> str:
    """Judge a peak of the likelihood against noise in so many independent places, and against the next peak."""
    # Noise alone passes a log ratio x in one place with probability Q(√2x), which is well under exp(−x)/4.
    threshold = math.log(max(places, 10) / (4 * _FALSE_ALARM))
    if not log_ratio > threshold:
        return "weak: the pulse is not detected"
    if log_ratio - rival_log_ratio < RIVAL_LOG_ODDS:
        return "ambiguous: another peak fits nearly as well"
    return ""
