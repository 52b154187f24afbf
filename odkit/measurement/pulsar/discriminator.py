"""A phase discriminator: how late a pulse is against a prediction, from an exposure too faint to find it alone.

Each photon gets a weight that depends on its predicted phase, and the weights are summed. They are the score of the
profile's likelihood, with the profile blurred to cover the doubt in the prediction. The sum is scaled to have unit
slope over that doubt (statistical linearisation), so it is an ordinary linear measurement, whose variance is known
beforehand. As the doubt falls below the pulse's width, that variance falls to the Cramér–Rao bound, however few the
photons. Phases and spreads are in cycles.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from odkit.compiled import Floats, Integers, formula, kernel
from odkit.measurement.pulsar.noise import Signal

WIDEST_SPREAD = 0.25
_REACH = 1.5  # the blur, in spreads. Less is more efficient, but loses hold of errors in the prediction's tails
_LEVELS_AN_OCTAVE = 8
_MOST_PULSED = 0.95  # so that no one photon can rule a phase out
_NODES = np.linspace(-5, 5, 81)


class Discriminator(NamedTuple):
    """The first axis of each table is the level: the place of the prediction's spread in ``spreads``.

    ``weights`` and ``presence`` run over a cycle and one sample more. Summed over the photons and divided
    by the exposure, weights less ``offset`` give the lateness, and ``presence`` gives 1 with the pulse and 0 without.
    """

    spreads: Floats
    weights: Floats
    offset: Floats
    pulsed_noise: Floats  # variance × exposure
    background_noise: Floats  # the same, for each count a second of background
    bend: Floats  # the variance of the response about a straight line
    presence: Floats
    presence_noise: Floats
    presence_bend: Floats
    log_density: Floats  # of a photon's phase, against no pulse, when the fold is blurred by the spread

    def level(self, spread: Floats) -> Integers:
        return np.rint(np.interp(np.nan_to_num(spread), self.spreads, np.arange(len(self.spreads)))).astype(np.int64)

    def sigma(
        self,
        spread: Floats | float,
        exposure_s: Floats | float,
        pulsed: Floats | float,
        background_rate: Floats | float,
    ) -> Floats:
        """``pulsed`` is a factor on the pulsed rate that the tables were made for. The reading is divided by it."""
        own, other = (np.interp(spread, self.spreads, noise) for noise in (self.pulsed_noise, self.background_noise))
        photons = (pulsed * own + background_rate * other) / exposure_s
        return np.sqrt(photons / pulsed**2 + np.interp(spread, self.spreads, self.bend))


@formula
def value_at(table: Floats, phase: float) -> float:
    """Linear interpolation in a table that runs over a cycle and one sample more."""
    place = (phase - np.floor(phase)) * (table.size - 1)
    cell = min(max(int(place), 0), table.size - 2)
    return table[cell] + (place - cell) * (table[cell + 1] - table[cell])


@kernel
def looked_up(tables: Floats, levels: Integers, phases: Floats) -> Floats:
    """Each column of ``phases`` in the table of its own level."""
    values = np.empty(phases.shape)
    for row in range(phases.shape[0]):
        for column in range(phases.shape[1]):
            values[row, column] = value_at(tables[levels[column]], phases[row, column])
    return values


@kernel
def summed(table: Floats, phases: Floats) -> float:
    total = 0.0
    for phase in phases:
        total += value_at(table, phase)
    return total


def _closed(tables: Floats) -> Floats:
    return np.hstack([tables, tables[:, :1]])


@functools.lru_cache(maxsize=64)
def discriminator(signal: Signal, smear_cycles: float = 0.0) -> Discriminator:
    """``smear_cycles`` is each photon's own timing error. The signal must have a pulse."""
    profile, pulsed, background = signal.profile.smeared(smear_cycles), signal.pulsed_rate, signal.background_rate
    octaves, count = math.log2(32 * WIDEST_SPREAD / min(profile.width, WIDEST_SPREAD)), 2 * profile.resolution
    spreads = WIDEST_SPREAD * 2.0 ** (np.arange(-math.ceil(octaves * _LEVELS_AN_OCTAVE), 1) / _LEVELS_AN_OCTAVE)
    orders, spectrum = np.arange(profile.harmonics.size + 1), pulsed * np.append(1.0, profile.harmonics)

    def rate(blur: Floats, derivative: int = 0) -> Floats:
        kept = np.exp(-2 * (np.pi * orders * blur[:, None]) ** 2) * (2j * np.pi * orders) ** derivative
        return np.fft.irfft(spectrum * kept, count, norm="forward")

    def response(weights: Floats) -> Floats:
        cross = np.fft.rfft(weights, norm="forward")[:, : orders.size] * spectrum.conj()
        return _closed(np.fft.irfft(cross, count, norm="forward"))

    def bend(responses: Floats, ideal: Floats | float) -> Floats:
        misses = looked_up(responses, np.arange(len(spreads)), _NODES[:, None] * spreads) - ideal
        return np.average(misses**2, axis=0, weights=np.exp(-(_NODES**2) / 2))

    blur, seen = np.minimum(_REACH * spreads, WIDEST_SPREAD), np.maximum(rate(spreads), 0.0)
    design = np.maximum(rate(blur), 0.0) + max(background, 0.01 * pulsed)
    weights, presence = -rate(blur, 1) / design, np.log(design) - np.log(design).mean(axis=1, keepdims=True)
    weights -= weights.mean(axis=1, keepdims=True)
    # A profile that repeats within its period blurs to nothing, and then has next to no slope and an immense sigma.
    weights /= np.maximum(-(weights * rate(spreads, 1)).mean(axis=1, keepdims=True), 1e-100)
    presence /= np.maximum((presence * seen).mean(axis=1, keepdims=True), 1e-100)
    offset = (weights * seen).mean(axis=1)
    responses = response(weights) - offset[:, None]
    return Discriminator(
        spreads=spreads,
        weights=_closed(weights),
        offset=offset,
        pulsed_noise=(weights**2 * seen).mean(axis=1),
        background_noise=(weights**2).mean(axis=1),
        bend=bend(responses, _NODES[:, None] * spreads),
        presence=_closed(presence),
        presence_noise=(presence**2 * (seen + background)).mean(axis=1),
        presence_bend=bend(response(presence), 1.0),
        log_density=np.log1p(min(pulsed / (pulsed + background), _MOST_PULSED) * (seen / pulsed - 1)),
    )
