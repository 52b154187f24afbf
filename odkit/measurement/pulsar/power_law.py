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
SHORTEST_PERIOD_S = 3 * DAY  # a shorter one takes more states, for noise far under that of the photons
TOLERANCE = 0.14  # in the logarithm of the spectrum; a tighter one takes more states
_MOST_TERMS = 8
_SPECTRUM_SAMPLES = 80
_TAYLOR_TERMS = 22  # enough for rounding error within the series' unit of time
_KEPT_STEPS = 16_384  # of about a kilobyte each; with fewer, a fit of some years would work its steps out again
_MOST_KEPT_INTERVALS = 128  # in one call whose steps are kept. Longer calls seldom come again, and take much memory
_FIT_SAMPLES = 100  # the TOAs, evenly spaced, that stand for an ephemeris's data


class _RationalSpectrum(NamedTuple):
    """white + walk/ω² + Σ weights/(ω² + poles²), with ω in units of the band's lowest."""

    white: float
    walk: float
    weights: Floats
    poles: Floats

    def __call__(self, omega: Floats) -> Floats:
        return self.white + self.walk / omega**2 + self.weights @ (1 / (omega**2 + self.poles[:, None] ** 2))


def _fitted_spectrum(beta: float, span: float, has_white: bool, has_walk: bool) -> _RationalSpectrum:
    """The fewest terms that follow ω^−β within the tolerance, for ω from 1 to ``span``."""
    if has_white and beta == 0:
        return _RationalSpectrum(1.0, 0.0, np.zeros(0), np.zeros(0))
    from scipy.optimize import least_squares

    omega = np.geomspace(1.0, span, _SPECTRUM_SAMPLES)

    def spectrum_of(logs: Floats) -> _RationalSpectrum:
        values = np.exp(logs)
        weights, poles = values[2:].reshape(2, -1)
        return _RationalSpectrum(values[0] if has_white else 0.0, values[1] if has_walk else 0.0, weights, poles)

    def misfit(logs: Floats) -> Floats:
        return np.log(spectrum_of(logs)(omega) * omega**beta)

    def cubed_misfit(logs: Floats) -> Floats:
        """Cubing brings least squares near to the smallest largest error."""
        return 100 * misfit(logs) ** 3

    fewest = 0 if has_white or has_walk else 1
    for count in range(fewest, _MOST_TERMS + 1):
        poles = np.geomspace(1.0, span, 2 * count + 1)[1::2]
        guess = np.log([span**-beta, 1.0, *poles ** (2 - beta), *poles])
        pole_reach = math.log(span) / max(2 * count, 1) + 1.5  # a little past the middle between two poles
        reach = np.r_[np.full(2 + count, 12.0), np.full(count, pole_reach)]
        fit = least_squares(cubed_misfit, guess, bounds=(guess - reach, guess + reach), max_nfev=60)
        if np.abs(misfit(fit.x)).max() <= TOLERANCE:
            break
    return spectrum_of(fit.x)


class PowerLaw:
    """The system dx = ``dynamics`` x dt + noise of density ``density``, whose ``output`` x is the phase in seconds.

    Its one-sided spectrum is (f·yr)^−γ yr³/(12π²), which is an amplitude A of one, for periods from
    ``SHORTEST_PERIOD_S`` to ``longest_period_s``.
    """

    def __init__(self, gamma: float, longest_period_s: float) -> None:
        integrals = int(gamma // 2)
        beta = gamma % 2
        span = longest_period_s / SHORTEST_PERIOD_S
        spectrum = _fitted_spectrum(beta, span, has_white=integrals > 0, has_walk=integrals < POLYNOMIAL)
        lowest = 2 * math.pi / longest_period_s
        # A density is two-sided: half of the one-sided spectrum.
        level = JULIAN_YEAR**3 / (24 * math.pi**2) * (2 * math.pi / JULIAN_YEAR) ** gamma * lowest**-beta

        self.integrals = integrals
        self.poles = lowest * spectrum.poles
        self.size = POLYNOMIAL + len(self.poles)
        self.dynamics = np.diag(np.r_[np.zeros(POLYNOMIAL), -self.poles])
        self.dynamics[0, 1] = 1.0  # the rate moves the phase
        self.dynamics[1, 2] = 1.0  # and the drift moves the rate
        self.density = np.r_[np.zeros(POLYNOMIAL), level * lowest**2 * spectrum.weights]
        self.output = np.zeros(self.size)
        self.output[0] = 1.0
        if integrals == 0:  # the Gauss-Markov terms add to the phase itself
            self.output[POLYNOMIAL:] = 1.0
        else:  # they and the white noise drive the last state that integrates
            self.dynamics[integrals - 1, POLYNOMIAL:] = 1.0
            self.density[integrals - 1] = level * spectrum.white
        noisy_polynomial = integrals
        if spectrum.walk:  # the next state is that random walk
            self.density[integrals] = level * lowest**2 * spectrum.walk
            noisy_polynomial += 1
        self._noisy = np.r_[:noisy_polynomial, POLYNOMIAL : self.size]  # the states that noise reaches
        self._unit_s = 0.5 / self.poles.max(initial=1e-7)  # the series converge quickly within this time
        self._series = self._taylor_series()

    def _taylor_series(self) -> Floats:
        """The transition and the noise's covariance as series in time over ``_unit_s``, one flat row for each power.

        With A the dynamics and Q the density, they solve Φ′ = AΦ and P′ = AP + PAᵀ + Q.
        """
        transitions = [np.eye(self.size)]
        covariances = [np.zeros((self.size, self.size))]
        for order in range(1, _TAYLOR_TERMS):
            carried = self.dynamics @ covariances[-1]
            rate = np.diag(self.density) if order == 1 else carried + carried.T
            covariances.append(rate * self._unit_s / order)
            transitions.append(self.dynamics @ transitions[-1] * self._unit_s / order)
        return np.stack([transitions, covariances], axis=1).reshape(_TAYLOR_TERMS, -1)

    def step(self, intervals_s: Floats) -> tuple[Floats, Floats]:
        """For each interval, the transition matrix and a factor of the noise. Callers must not change them."""
        if len(intervals_s) == 1:
            return _one_step(self, float(intervals_s[0]))
        if len(intervals_s) > _MOST_KEPT_INTERVALS:
            return self.steps_anew(intervals_s)
        return _recent_steps(self, tuple(intervals_s.tolist()))

    def steps_anew(self, intervals_s: Floats) -> tuple[Floats, Floats]:
        """The same, worked out by scaling and squaring."""
        doublings = math.ceil(math.log2(intervals_s.max(initial=self._unit_s) / self._unit_s))
        powers = (intervals_s[:, None] / (self._unit_s * 2**doublings)) ** np.arange(_TAYLOR_TERMS)
        matrix, covariance = (powers @ self._series).reshape(-1, 2, self.size, self.size).swapaxes(0, 1)
        for _ in range(doublings):
            covariance = matrix @ covariance @ matrix.mT + covariance
            matrix = matrix @ matrix
        lasting = np.flatnonzero(intervals_s > 1e-12)
        factor = np.zeros((len(intervals_s), self.size, len(self._noisy)))
        factor[np.ix_(lasting, self._noisy)] = np.linalg.cholesky(covariance[np.ix_(lasting, self._noisy, self._noisy)])
        return matrix, factor

    def after_fit(self, span_s: float, age_s: float) -> Floats:
        """``after_fit_anew``, which is worked out only once. Callers must not change it."""
        return _after_fit(self, span_s, age_s)

    def after_fit_anew(self, span_s: float, age_s: float) -> Floats:
        """A lower-triangular factor of the states, less a quadratic fitted over a span that ended ``age_s`` ago.

        Each state and each sampled phase is held as a row of its dependence on independent draws of unit variance.
        """
        spacing_s = span_s / _FIT_SAMPLES
        matrices, noises = self.step(np.array([spacing_s / 2, spacing_s, age_s]))
        half_step, whole_step, ageing = matrices
        half_noise, whole_noise, ageing_noise = noises

        # Walk through the span, with a sample in the middle of each of its parts.
        steady_sigmas = np.sqrt(self.density[POLYNOMIAL:] / (2 * self.poles))
        states = np.hstack([half_step[:, POLYNOMIAL:] * steady_sigmas, half_noise])
        phases = [self.output @ states]
        for _ in range(_FIT_SAMPLES - 1):
            states = np.hstack([whole_step @ states, whole_noise])
            phases.append(self.output @ states)
        states = np.hstack([half_step @ states, half_noise])

        # Fit the quadratic, in spans from the end, and take it from the phase, its rate and its drift.
        times = (np.arange(_FIT_SAMPLES) + 0.5) / _FIT_SAMPLES - 1.0
        history = np.array([np.pad(phase, (0, states.shape[1] - len(phase))) for phase in phases])
        coefficients = np.linalg.pinv(np.vander(times, POLYNOMIAL, increasing=True)) @ history
        states[:POLYNOMIAL] -= coefficients * np.array([[1.0], [1 / span_s], [2 / span_s**2]])

        aged = np.hstack([ageing @ states, ageing_noise])
        factor = np.transpose(np.linalg.qr(aged.T, mode="r"))
        return factor * np.sign(np.diag(factor))


@functools.lru_cache(maxsize=_KEPT_STEPS)
def _one_step(law: PowerLaw, interval_s: float) -> tuple[Floats, Floats]:
    """A flight asks for each step's matrix and noise apart, and an iterated fit asks for them again."""
    return law.steps_anew(np.array([interval_s]))


@functools.lru_cache(maxsize=64)
def _recent_steps(law: PowerLaw, intervals_s: tuple[float, ...]) -> tuple[Floats, Floats]:
    """The filter, the truth and its noise each ask for the steps to an output's times, which often come again."""
    return law.steps_anew(np.array(intervals_s))


@functools.lru_cache(maxsize=256)
def _after_fit(law: PowerLaw, span_s: float, age_s: float) -> Floats:
    """Every assembly of a scenario asks for the same, and each takes milliseconds."""
    return law.after_fit_anew(span_s, age_s)


@functools.lru_cache(maxsize=256)
def power_law(gamma: float, longest_period_s: float) -> PowerLaw:
    """A ``PowerLaw`` that is fitted only once."""
    return PowerLaw(gamma, longest_period_s)
