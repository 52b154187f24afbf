"""Pulse phase against the onboard clock, over one exposure."""

import numpy as np
from numpy.typing import ArrayLike

from odkit.compiled import Floats, formula, kernel


class PhaseTrack:
    """The cubic Hermite curve through ``cycles`` and their rates at increasing ``seconds``; its end pieces extend.

    ``cycles`` are unwrapped. Count them from a nearby pulse, since one float cannot hold a full pulse number too.
    """

    def __init__(self, seconds: ArrayLike, cycles: ArrayLike, frequency_hz: ArrayLike) -> None:
        self.seconds, self.cycles = np.array(seconds, dtype=float), np.array(cycles, dtype=float)
        self.frequency_hz = np.full(self.seconds.shape, frequency_hz, dtype=float)
        if self.seconds.size < 2 or self.cycles.shape != self.seconds.shape or not (np.diff(self.seconds) > 0).all():
            raise ValueError("a phase track needs two or more increasing times, each with its phase and frequency")

    def __call__(self, seconds: ArrayLike) -> Floats:
        times = np.asarray(seconds, dtype=float)
        return _hermite(self.seconds, self.cycles, self.frequency_hz, times.ravel()).reshape(times.shape)


@kernel
def phases_along(knots: Floats, cycles: Floats, rates: Floats, times: Floats) -> Floats:
    """The phases (tracks, times), from 0 to 1, along each of several tracks (tracks, knots)."""
    phases = np.empty((len(cycles), times.size))
    for track in range(len(cycles)):
        whole = _hermite(knots, cycles[track], rates[track], times)
        for index in range(times.size):
            phases[track, index] = whole[index] - np.floor(whole[index])
    return phases


@formula
def piece_of(knots: Floats, time: float) -> int:
    piece, length = 0, knots.size - 1
    while length > 1:
        piece, length = piece + length // 2 * (time >= knots[piece + length // 2]), length - length // 2
    return piece


@formula
def phase_in(knots: Floats, values: Floats, rates: Floats, piece: int, time: float) -> float:
    length, since = knots[piece + 1] - knots[piece], time - knots[piece]
    chord, part = (values[piece + 1] - values[piece]) / length, since / length
    early, late = rates[piece] - chord, rates[piece + 1] - chord
    return values[piece] + since * (chord + (1 - part) * (early * (1 - part) - late * part))


@kernel
def _hermite(knots: Floats, values: Floats, rates: Floats, times: Floats) -> Floats:
    result, piece = np.empty(times.size), 0
    for index in range(times.size):
        if not knots[piece] <= times[index] < knots[piece + 1]:
            piece = piece_of(knots, times[index])
        result[index] = phase_in(knots, values, rates, piece, times[index])
    return result
