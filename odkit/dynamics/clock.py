"""The clock: true time = reading + bias, where the bias has a rate, and the rate a jitter (drift).

This is Eq. 9 of Sheikh et al. (AAS 04-109).
"""

import functools
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from odkit.compiled import Floats
from odkit.states.block import Block, State

BIAS, RATE, JITTER = "clock_bias", "clock_rate", "clock_jitter"
CLOCK_NOISE = "clock noise"
CLOCK_STATES = (State(BIAS, "s"), State(RATE, ""), State(JITTER, "per_s"))
PROPER_TIME_OFFSET = "proper_time_offset"
PROPER_TIME = Block([State(PROPER_TIME_OFFSET, "s", mode="consider")], "prior")
"""Coordinate time less proper time. The integrator adds to it."""


class ClockNoise(NamedTuple):
    """Spectral densities of the white noises that drive bias (s), rate (1/s) and jitter (1/s³)."""

    q1: float
    q2: float
    q3: float

    def allan_deviation(self, tau_s: ArrayLike) -> Floats:
        tau = np.asarray(tau_s, dtype=float)
        return np.sqrt(self.q1 / tau + self.q2 * tau / 3 + self.q3 * tau**3 / 20)


OSCILLATORS = {
    "none": ClockNoise(0.0, 0.0, 0.0),
    "tcxo": ClockNoise(1e-19, 3.9e-19, 0.0),  # Brown and Hwang
    "ocxo": ClockNoise(1e-25, 1.2e-23, 0.0),  # Brown and Hwang
    "rubidium": ClockNoise(1e-22, 2e-29, 0.0),  # Brown and Hwang
    "uso": ClockNoise(2.53e-23, 4.22e-24, 1e-38),  # LuPNT
    "csac": ClockNoise(9e-20, 9e-24, 0.0),  # LuPNT
    "dsac": ClockNoise(2.25e-26, 0.0, 0.0),  # Burt et al. 2021, on the ground
    "dsac-flight": ClockNoise(1.8e-23, 0.0, 0.0),  # white noise that gives its 3e-15 at 23 days in flight (same paper)
}

# The covariance of a unit noise integrated once, twice and three times over a unit interval.
_UNIT_FACTORS = [
    np.linalg.cholesky(covariance)
    for covariance in (
        [[1.0]],
        [[1 / 3, 1 / 2], [1 / 2, 1.0]],
        [[1 / 20, 1 / 8, 1 / 6], [1 / 8, 1 / 3, 1 / 2], [1 / 6, 1 / 2, 1.0]],
    )
]


_UNIT_TRANSITION = np.array([[1.0, 1.0, 0.5], [0.0, 1.0, 1.0], [0.0, 0.0, 1.0]])
_TRANSITION_POWERS = np.array([[0, 1, 2], [0, 0, 1], [0, 0, 0]])


def clock_transition(interval_s: float) -> Floats:
    """Give the matrix that carries bias, rate and jitter over an interval Δ: bias + rate Δ + ½ jitter Δ²."""
    return _UNIT_TRANSITION * float(interval_s) ** _TRANSITION_POWERS


@functools.lru_cache(maxsize=64)
def _unit_factor(noise: ClockNoise) -> tuple[Floats, Floats]:
    """Give the noise's factor over one second, and the power of the interval with which each entry grows."""
    factors = [np.zeros((3, 0))]
    powers = [np.zeros((3, 0))]
    for integrations, (density, unit) in enumerate(zip(noise, _UNIT_FACTORS, strict=True), start=1):
        if density:
            factor, power = np.zeros((2, 3, integrations))
            factor[:integrations] = density**0.5 * unit
            power[:integrations] = integrations - 0.5 - np.arange(integrations)[:, None]
            factors.append(factor)
            powers.append(power)
    return np.hstack(factors), np.hstack(powers)


def clock_noise_factor(noise: ClockNoise, interval_s: float) -> Floats:
    """Give a matrix L of three rows such that L Lᵀ is the exact process noise over the interval.

    A density that is zero takes no columns.
    """
    factor, powers = _unit_factor(noise)
    return factor * interval_s**powers


class ClockBlock(Block):
    """The clock's three states, with the noise that the filter assumes and that which the truth has."""

    def __init__(self, noise: ClockNoise, true_noise: ClockNoise) -> None:
        super().__init__(CLOCK_STATES, CLOCK_NOISE)
        self.noise = noise
        self.true_noise = true_noise

    @property
    def moves(self) -> bool:
        return True

    def step(self, intervals_s: Floats, true: bool) -> tuple[Floats, Floats]:
        intervals = intervals_s[:, None, None]
        factor, powers = _unit_factor(self.true_noise if true else self.noise)
        return _UNIT_TRANSITION * intervals**_TRANSITION_POWERS, factor * intervals**powers
