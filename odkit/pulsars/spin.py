"""Rotation of a pulsar in its own frame: Eq. 2, glitches, and sinusoids that follow its timing noise.

Times are seconds from the timing model's reference epoch.
"""

import functools
import math
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple, Protocol

import numpy as np

from odkit.compiled import Floats
from odkit.pulsars.phase import Pair, exact_pair, pair_product, pair_sum


class Rotation(Protocol):
    """A pulsar's phase and frequency against the time of emission."""

    def cycles(self, time: Pair) -> Pair: ...

    def frequency(self, time: Floats) -> Floats: ...


class Glitch(NamedTuple):
    """Steps in phase, frequency and its two derivatives, and a further frequency step that decays."""

    time: float
    steps: tuple[float, float, float, float]
    decaying_hz: float = 0.0
    decay_s: float = 1.0

    def cycles(self, time: Floats) -> Floats:
        since = np.maximum(time - self.time, 0.0)
        phase, f0, f1, f2 = self.steps
        decayed = -self.decaying_hz * self.decay_s * np.expm1(-since / self.decay_s)
        lasting = since * (f0 + since * (f1 / 2 + since * f2 / 6))
        return np.where(since > 0, phase, 0.0) + lasting + decayed

    def frequency(self, time: Floats) -> Floats:
        since = np.maximum(time - self.time, 0.0)
        _, f0, f1, f2 = self.steps
        lasting = f0 + since * (f1 + since * f2 / 2)
        decaying = self.decaying_hz * np.exp(-since / self.decay_s)
        return np.where(since > 0, lasting + decaying, 0.0)


class Wave(NamedTuple):
    """One sinusoid. Its amplitudes are in cycles, or where it stands for a delay, in seconds."""

    time: float
    rate: float
    sine: float
    cosine: float

    def cycles(self, time: Floats) -> Floats:
        angle = self.rate * (time - self.time)
        return self.sine * np.sin(angle) + self.cosine * np.cos(angle)

    def frequency(self, time: Floats) -> Floats:
        angle = self.rate * (time - self.time)
        return self.rate * (self.sine * np.cos(angle) - self.cosine * np.sin(angle))


class Offsets(NamedTuple):
    """IFUNC: offsets in cycles at given times, joined by straight lines or else held. The end ones hold beyond."""

    times: tuple[float, ...]
    offsets: tuple[float, ...]
    linear: bool

    def cycles(self, time: Floats) -> Floats:
        if self.linear:
            return np.interp(time, self.times, self.offsets)
        return np.array((self.offsets[0], *self.offsets))[np.searchsorted(self.times, time, side="right")]

    def frequency(self, time: Floats) -> Floats:
        if not self.linear:
            return np.zeros(np.shape(time))
        slopes = np.concatenate([[0.0], np.diff(self.offsets) / np.diff(self.times), [0.0]])
        return slopes[np.searchsorted(self.times, time, side="right")]


class Window(NamedTuple):
    """A phase and its derivatives at ``time``, which are added for pulses stamped from ``start`` until ``stop``."""

    start: float
    stop: float
    time: float
    steps: tuple[float, ...]

    def added(self, stamp: Floats, time: Floats, derivative: int = 0) -> Floats:
        """The cycles that it adds, or a derivative of them, to pulses with these stamps and times of emission."""
        taylor = [step / math.factorial(order) for order, step in enumerate(self.steps[derivative:])]
        applies = (self.start <= stamp) & (stamp < self.stop)
        return np.where(applies, np.polyval(taylor[::-1] or [0.0], time - self.time), 0.0)


@dataclass(frozen=True)
class Spin:
    """Rotation as a Taylor series (Eq. 2) plus ``terms``. ``derivatives`` are the frequency and its own, in order."""

    derivatives: tuple[Fraction, ...]
    terms: tuple[Glitch | Wave | Offsets, ...] = ()

    @functools.cached_property
    def _taylor(self) -> list[Pair]:
        return [exact_pair(value / math.factorial(order + 1)) for order, value in enumerate(self.derivatives)]

    def cycles(self, time: Pair) -> Pair:
        """The phase, by Horner's rule in two floats."""
        total = pair_product(self._taylor[-1], time)
        for coefficient in reversed(self._taylor[:-1]):
            total = pair_product(pair_sum(total, coefficient), time)
        if self.terms:
            total = pair_sum(total, (sum(term.cycles(time[0]) for term in self.terms), 0.0))
        return total

    def frequency(self, time: Floats) -> Floats:
        slopes = [(order + 1) * nearest for order, (nearest, _) in enumerate(self._taylor)]
        return np.polyval(slopes[::-1], time) + sum(term.frequency(time) for term in self.terms)
