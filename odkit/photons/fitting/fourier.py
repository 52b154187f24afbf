"""Taylor's fit of Eq. 1 in the Fourier domain: a profile is a bias, plus a scaled and shifted template."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from odkit.compiled import Floats
from odkit.measurement.pulsar.noise import RIVAL_LOG_ODDS
from odkit.photons.fitting.fit import FEWEST_PHOTONS, PulseFit, doubt, highest_peaks, wrapped
from odkit.photons.fitting.fold import harmonic_sums
from odkit.pulsars.profile import Profile


def fit_fourier(counts: ArrayLike, template: Profile) -> PulseFit:
    """Fit photon counts in even bins of phase, the first starting at zero. Any bins that resolve the pulse will do.

    The sigma is propagated from the counts' Poisson noise, which is not the same in every bin.
    """
    counts = np.asarray(counts, dtype=float)
    if counts.sum() < FEWEST_PHOTONS or counts.size < 3:
        return PulseFit.failed("empty: too few photons")
    sums = harmonic_sums(counts)[: template.harmonics.size]
    orders = template.orders[: sums.size]
    binned = Profile(template.harmonics[: sums.size] * np.sinc(orders / counts.size))
    cross, power = sums * binned.harmonics.conj(), np.abs(binned.harmonics) ** 2
    correlation = np.fft.irfft(np.append(0, cross), binned.resolution)
    starts = highest_peaks(correlation, 0.3 * correlation.max()) / correlation.size
    shifts = [_best_shift(cross, orders, start, 1 / correlation.size) for start in starts]
    heights = [float((cross * np.exp(2j * np.pi * orders * shift)).real.sum()) for shift in shifts]
    if not max(heights, default=0.0) > 0:
        return PulseFit.failed("weak: the pulse is not detected")
    phase, share = shifts[int(np.argmax(heights))], max(heights) / (power.sum() * counts.sum())
    slope = binned.shifted(phase - 0.5 / counts.size).sampled(counts.size, 1)
    stiffness = 2 * share * counts.sum() * float((2 * np.pi * orders) ** 2 @ power)
    sigma = math.sqrt(counts @ slope**2) / stiffness
    best = _log_ratio(counts, binned, phase, share)
    rivals = [_log_ratio(counts, binned, shift, share) for shift in shifts if abs(wrapped(shift - phase)) > 5 * sigma]
    flag = doubt(best, max(rivals, default=best - 2 * RIVAL_LOG_ODDS), 1 / binned.width)
    return PulseFit(wrapped(phase), sigma, 0.0, 0.0, math.sqrt(2 * max(best, 0.0)), share, flag)


def _best_shift(cross: NDArray[np.complex128], orders: Floats, shift: float, longest_step: float) -> float:
    """Newton's method on the cross-correlation. Its maximum is the least-squares shift."""
    for _ in range(6):
        terms = cross * np.exp(2j * np.pi * orders * shift)
        bend = 2 * np.pi * float(orders**2 @ terms.real)
        if bend > 0:
            shift -= min(max(float(orders @ terms.imag) / bend, -longest_step), longest_step)
    return float(shift)


def _log_ratio(counts: Floats, template: Profile, phase: float, share: float) -> float:
    """The Poisson log likelihood of the fitted profile, against a flat one."""
    filled = np.flatnonzero(counts)
    density = 1 + min(share, 0.99) * (template((filled + 0.5) / counts.size - phase) - 1)
    return float(counts[filled] @ np.log(density))
