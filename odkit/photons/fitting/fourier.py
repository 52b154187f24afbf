"""Taylor's fit of Eq. 1 in the Fourier domain: a profile is a bias, plus a scaled and shifted template."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from odkit.compiled import Floats
from odkit.photons.fitting.fit import FEWEST_PHOTONS, PulseFit, flag_of, highest_peaks, significance_of, wrapped
from odkit.photons.fitting.fold import harmonic_sums
from odkit.pulsars.profile import Profile

_LEAST_PEAK = 0.3  # of the highest correlation. Lower peaks are not refined, and cannot be rivals
_RIVAL_SIGMAS = 5  # a nearer maximum is the same peak
_NEWTON_STEPS = 6


def fit_fourier(counts: ArrayLike, template: Profile) -> PulseFit:
    """Fit photon counts in even bins of phase, the first starting at zero. Any bins that resolve the pulse will do.

    The sigma is propagated from the counts' Poisson noise, which is not the same in every bin.
    """
    counts = np.asarray(counts, dtype=float)
    photons = counts.sum()
    if photons < FEWEST_PHOTONS or counts.size < 3:
        return PulseFit.failed("empty: too few photons")
    sums = harmonic_sums(counts)[: template.harmonics.size]
    orders = template.orders[: sums.size]
    binned = Profile(template.harmonics[: sums.size] * np.sinc(orders / counts.size))
    cross_spectrum = sums * binned.harmonics.conj()
    power = np.abs(binned.harmonics) ** 2

    correlation = np.fft.irfft(np.append(0, cross_spectrum), binned.resolution)
    starts = highest_peaks(correlation, _LEAST_PEAK * correlation.max()) / correlation.size
    shifts = [_best_shift(cross_spectrum, orders, start, 1 / correlation.size) for start in starts]
    heights = [float(_turned(cross_spectrum, orders, shift).real.sum()) for shift in shifts]
    if not max(heights, default=0.0) > 0:
        return PulseFit.failed("weak: the pulse is not detected")
    phase = shifts[int(np.argmax(heights))]
    share = max(heights) / (power.sum() * photons)

    # The shift's sigma is that of the correlation's slope, over its curvature.
    template_slope = binned.shifted(phase - 0.5 / counts.size).sampled(counts.size, 1)
    curvature = 2 * share * photons * float((2 * np.pi * orders) ** 2 @ power)
    sigma = math.sqrt(counts @ template_slope**2) / curvature

    log_ratio = _log_ratio(counts, binned, phase, share)
    rival_shifts = [shift for shift in shifts if abs(wrapped(shift - phase)) > _RIVAL_SIGMAS * sigma]
    rival_log_ratio = max((_log_ratio(counts, binned, shift, share) for shift in rival_shifts), default=-math.inf)
    return PulseFit(
        phase=wrapped(phase),
        phase_sigma=sigma,
        frequency_hz=0.0,
        frequency_sigma_hz=0.0,
        significance=significance_of(log_ratio),
        pulsed_fraction=share,
        flag=flag_of(log_ratio, rival_log_ratio, 1 / binned.width),
    )


def _turned(cross_spectrum: NDArray[np.complex128], orders: Floats, shift: float) -> NDArray[np.complex128]:
    """The terms whose real parts sum to the cross-correlation at a shift."""
    return cross_spectrum * np.exp(2j * np.pi * orders * shift)


def _best_shift(cross_spectrum: NDArray[np.complex128], orders: Floats, shift: float, longest_step: float) -> float:
    """Climb the cross-correlation by Newton's method. Its maximum is the least-squares shift."""
    for _ in range(_NEWTON_STEPS):
        terms = _turned(cross_spectrum, orders, shift)
        slope = -float(orders @ terms.imag)  # both over 2π
        curvature = 2 * np.pi * float(orders**2 @ terms.real)
        if curvature > 0:
            shift += min(max(slope / curvature, -longest_step), longest_step)
    return float(shift)


def _log_ratio(counts: Floats, template: Profile, phase: float, share: float) -> float:
    """The Poisson log likelihood of the fitted profile, against a flat one."""
    filled = np.flatnonzero(counts)
    density = 1 + min(share, 0.99) * (template((filled + 0.5) / counts.size - phase) - 1)
    return float(counts[filled] @ np.log(density))
