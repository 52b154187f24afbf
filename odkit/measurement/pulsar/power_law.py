"""Noise with a power-law spectrum, as a small linear system that is exact over any interval.

The states are a phase, its rate and its drift, and then a few Gauss-Markov terms. With γ = 2m + β, white noise, a
random walk and those terms add up to a spectrum of slope −β, which m of the first three states integrate.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from odkit.astro.constants import DAY, JULIAN_YEAR
from odkit.compiled import Floats

POLYNOMIAL = 3  # the states that hold a phase, its rate and its drift
SHORTEST_PERIOD_S = 3 * DAY
TOLERANCE = 0.14  # in the logarithm of the spectrum
_MOST_TERMS = 8
_TAYLOR_TERMS = 22
_FIT_SAMPLES = 100


class _Slope(NamedTuple):
    """white + walk/ω² + Σ weights/(ω² + poles²), with ω in units of the band's lowest."""

    white: float
    walk: float
    weights: Floats
    poles: Floats

    def __call__(self, omega: Floats) -> Floats:
        return self.white + self.walk / omega**2 + self.weights @ (1 / (omega**2 + self.poles[:, None] ** 2))


def _slope(beta: float, span: float, white: bool, walk: bool) -> _Slope:
    """The fewest terms that follow ω^−β within the tolerance, for ω from 1 to ``span``."""
    if white and beta == 0:
        return _Slope(1.0, 0.0, np.zeros(0), np.zeros(0))
    from scipy.optimize import least_squares

    omega = np.geomspace(1.0, span, 80)

    def unpacked(logs: Floats) -> _Slope:
        values = np.exp(logs)
        return _Slope(white * values[0], walk * values[1], *values[2:].reshape(2, -1))

    def misfit(logs: Floats) -> Floats:
        return np.log(unpacked(logs)(omega) * omega**beta)

    for count in range(not (white or walk), _MOST_TERMS + 1):
        poles = np.geomspace(1.0, span, 2 * count + 1)[1::2]
        guess = np.log([span**-beta, 1.0, *poles ** (2 - beta), *poles])
        reach = np.r_[np.full(2 + count, 12.0), np.full(count, math.log(span) / max(2 * count, 1) + 1.5)]
        # Cubing the misfit brings least squares near to the smallest largest error.
        fit = least_squares(
            lambda logs: 100 * misfit(logs) ** 3, guess, bounds=(guess - reach, guess + reach), max_nfev=60
        )
        if np.abs(misfit(fit.x)).max() <= TOLERANCE:
            break
    return unpacked(fit.x)


class PowerLaw:
    """dx = ``dynamics`` x dt + noise of density ``density``; ``output`` x is the phase, in seconds.

    Its one-sided spectrum is (f·yr)^−γ yr³/(12π²), which is an amplitude A of one, for periods from
    ``SHORTEST_PERIOD_S`` to ``longest_period_s``.
    """

    def __init__(self, gamma: float, longest_period_s: float) -> None:
        self.integrals, lowest = int(gamma // 2), 2 * math.pi / longest_period_s
        m, beta = self.integrals, gamma % 2
        slope = _slope(beta, longest_period_s / SHORTEST_PERIOD_S, m > 0, m < POLYNOMIAL)
        # A density is two-sided: half of the one-sided spectrum.
        level = JULIAN_YEAR**3 / (24 * math.pi**2) * (2 * math.pi / JULIAN_YEAR) ** gamma * lowest**-beta
        self.poles, self.size = lowest * slope.poles, POLYNOMIAL + len(slope.poles)
        self.dynamics = np.diag(np.r_[np.zeros(POLYNOMIAL), -self.poles])
        self.dynamics[0, 1] = self.dynamics[1, 2] = 1.0
        self.density = np.r_[np.zeros(POLYNOMIAL), level * lowest**2 * slope.weights]
        self.output = np.r_[1.0, 0.0, 0.0, np.full(len(self.poles), float(m == 0))]
        if m > 0:
            self.dynamics[m - 1, POLYNOMIAL:], self.density[m - 1] = 1.0, level * slope.white
        if slope.walk:
            self.density[m] = level * lowest**2 * slope.walk
        self._noisy = np.r_[: m + bool(slope.walk), POLYNOMIAL : self.size]
        self._unit_s = 0.5 / self.poles.max(initial=1e-7)  # the series below converge quickly within this time
        transitions, covariances = [np.eye(self.size)], [np.zeros((self.size, self.size))]
        for order in range(1, _TAYLOR_TERMS):
            spread = self.dynamics @ covariances[-1]
            covariances.append((spread + spread.T + np.diag(self.density) * (order == 1)) * self._unit_s / order)
            transitions.append(self.dynamics @ transitions[-1] * self._unit_s / order)
        self._series = np.stack([transitions, covariances], axis=1).reshape(_TAYLOR_TERMS, -1)

    def step(self, intervals_s: Floats) -> tuple[Floats, Floats]:
        """For each interval, the transition matrix and a factor of the noise."""
        doublings = math.ceil(math.log2(intervals_s.max(initial=self._unit_s) / self._unit_s))
        powers = (intervals_s[:, None] / (self._unit_s * 2**doublings)) ** np.arange(_TAYLOR_TERMS)
        matrix, covariance = (powers @ self._series).reshape(-1, 2, self.size, self.size).swapaxes(0, 1)
        for _ in range(doublings):
            matrix, covariance = matrix @ matrix, matrix @ covariance @ matrix.mT + covariance
        moving, noisy = np.flatnonzero(intervals_s > 1e-12)[:, None], self._noisy
        factor = np.zeros((len(intervals_s), self.size, len(noisy)))
        factor[moving, noisy] = np.linalg.cholesky(covariance[moving[:, :, None], noisy[:, None], noisy])
        return matrix, factor

    def after_fit(self, span_s: float, age_s: float) -> Floats:
        """A lower-triangular factor of the states, less a quadratic fitted over a span that ended ``age_s`` ago."""
        (half, whole, aged), (half_noise, noise, aged_noise) = self.step(
            np.array([span_s / _FIT_SAMPLES / 2, span_s / _FIT_SAMPLES, age_s])
        )
        steady = np.sqrt(self.density[POLYNOMIAL:] / (2 * self.poles))
        spread, phases = np.hstack([half[:, POLYNOMIAL:] * steady, half_noise]), []
        for sample in range(1, _FIT_SAMPLES + 1):
            phases.append(self.output @ spread)
            matrix, fresh = (whole, noise) if sample < _FIT_SAMPLES else (half, half_noise)
            spread = np.hstack([matrix @ spread, fresh])
        times = (np.arange(_FIT_SAMPLES) + 0.5) / _FIT_SAMPLES - 1.0
        history = np.array([np.pad(phase, (0, spread.shape[1] - len(phase))) for phase in phases])
        fitted = np.linalg.pinv(np.vander(times, POLYNOMIAL, increasing=True)) @ history
        spread[:POLYNOMIAL] -= fitted * np.array([[1.0], [1 / span_s], [2 / span_s**2]])
        factor = np.transpose(np.linalg.qr(np.hstack([aged @ spread, aged_noise]).T, mode="r"))
        return factor * np.sign(np.diag(factor))


@functools.lru_cache(maxsize=256)
def power_law(gamma: float, longest_period_s: float) -> PowerLaw:
    return PowerLaw(gamma, longest_period_s)
