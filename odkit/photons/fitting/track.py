"""Pulse phase against the onboard clock, over one exposure."""

import numpy as np
from numpy.typing import ArrayLike

from odkit.compiled import Floats, formula, kernel


class PhaseTrack:
    """The cubic Hermite curve through ``cycles`` and their rates at increasing ``seconds``; its end pieces extend.

    ``cycles`` are unwrapped. Count them from a nearby pulse, since one float cannot hold a full pulse number too.
    """

    def __init__(self, seconds: ArrayLike, cycles: ArrayLike, frequency_hz: ArrayLike) -> None:
        self.seconds = np.array(seconds, dtype=float)
        self.cycles = np.array(cycles, dtype=float)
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
    """Find the piece between two knots that holds a time, or the end piece nearest it, by bisection with no branch."""
    piece = 0
    pieces_left = knots.size - 1
    while pieces_left > 1:
        half = pieces_left // 2
        in_later_half = time >= knots[piece + half]
        piece += half * in_later_half  # a product, since a branch here is mispredicted every other time
        pieces_left -= half
    return piece


@formula
def phase_in(knots: Floats, values: Floats, rates: Floats, piece: int, time: float) -> float:
    """Evaluate one piece's Hermite cubic, as its chord plus a correction for the rate at each end."""
    length = knots[piece + 1] - knots[piece]
    since = time - knots[piece]
    part = since / length
    chord_rate = (values[piece + 1] - values[piece]) / length
    first_excess = rates[piece] - chord_rate
    last_excess = rates[piece + 1] - chord_rate
    return values[piece] + since * (chord_rate + (1 - part) * (first_excess * (1 - part) - last_excess * part))


@kernel
def _hermite(knots: Floats, values: Floats, rates: Floats, times: Floats) -> Floats:
    """Evaluate the curve at each time. Times in order seldom need a search for their piece."""
    result = np.empty(times.size)
    piece = 0
    for index in range(times.size):
        if not knots[piece] <= times[index] < knots[piece + 1]:
            piece = piece_of(knots, times[index])
        result[index] = phase_in(knots, values, rates, piece, times[index])
    return result
