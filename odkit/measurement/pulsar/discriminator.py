"""A phase discriminator: how late a pulse is against a prediction, from an exposure too faint to find it alone.

Each photon gets a weight that depends on its predicted phase, and the weights are summed. They are the score of the
profile's likelihood, with the profile blurred to cover the *spread*, which is the RMS error of the prediction. The sum
is scaled to have unit slope over that spread (statistical linearisation), so it is an ordinary linear measurement,
whose variance is known beforehand. As the spread falls below the pulse's width, that variance falls to the Cramér–Rao
bound, however few the photons. Phases and spreads are in cycles.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from odkit.compiled import Floats, Integers, formula, kernel
from odkit.measurement.pulsar.noise import Signal
from odkit.measurement.pulsar.source import Source
from odkit.pulsars.profile import Profile

WIDEST_SPREAD = 0.25  # beyond this, too many predictions are nearer to the wrong pulse
_NARROWEST_SPREAD = 1 / 32  # of the pulse's width; below this, the tables no longer change
_REACH = 1.5  # the blur, in spreads. Less is more efficient, but loses hold of errors in the prediction's tails
_LEVELS_AN_OCTAVE = 8  # more fit each spread more closely, and take longer to tabulate
_LEAST_BACKGROUND = 0.01  # of the pulsed rate, so that no one photon has an immense weight
_MOST_PULSED = 0.95  # so that no one photon can rule a phase out
_NODES = np.linspace(-5, 5, 81)  # errors of the prediction, in spreads, over which a response is averaged


class Discriminator(NamedTuple):
    """Tables for reading one signal. The first axis of each is the level: a place in ``spreads``.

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
        """The level nearest to each spread."""
        place = np.interp(np.nan_to_num(spread), self.spreads, np.arange(len(self.spreads)))
        return np.rint(place).astype(np.int64)

    def sigma(
        self,
        spread: Floats | float,
        exposure_s: Floats | float,
        pulsed: Floats | float,
        background_rate: Floats | float,
    ) -> Floats:
        """The sigma of a reading, in cycles.

        ``pulsed`` is a factor on the pulsed rate that the tables were made for. The reading is divided by it.
        """
        pulsed_noise = np.interp(spread, self.spreads, self.pulsed_noise)
        background_noise = np.interp(spread, self.spreads, self.background_noise)
        photon_variance = (pulsed * pulsed_noise + background_rate * background_noise) / exposure_s
        return np.sqrt(photon_variance / pulsed**2 + np.interp(spread, self.spreads, self.bend))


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
    """The sum of one table's values at some phases."""
    total = 0.0
    for phase in phases:
        total += value_at(table, phase)
    return total


def _closed(tables: Floats) -> Floats:
    """Tables over a cycle, each with its first sample repeated at the end."""
    return np.hstack([tables, tables[:, :1]])


def _cycle_mean(tables: Floats) -> Floats:
    return tables.mean(axis=1, keepdims=True)


class _PulsedRate:
    """One pulsed count a second, as a Fourier series in phase. Its methods give tables (levels, phases)."""

    def __init__(self, profile: Profile) -> None:
        self._orders = np.arange(profile.harmonics.size + 1)
        self._spectrum = np.append(1.0, profile.harmonics)
        self._samples = 2 * profile.resolution

    def blurred(self, sigmas: Floats, derivative: int = 0) -> Floats:
        """The rate or a derivative of it, blurred by a Gaussian of each sigma."""
        kept = np.exp(-2 * (np.pi * self._orders * sigmas[:, None]) ** 2) * (2j * np.pi * self._orders) ** derivative
        return np.fft.irfft(self._spectrum * kept, self._samples, norm="forward")

    def response(self, weights: Floats) -> Floats:
        """The mean sum of the weights of a second's photons, against how late the pulse is."""
        cross_spectrum = np.fft.rfft(weights, norm="forward")[:, : self._orders.size] * self._spectrum.conj()
        return _closed(np.fft.irfft(cross_spectrum, self._samples, norm="forward"))


def _spreads_for(profile: Profile) -> Floats:
    """The spread at each level, rising evenly in the logarithm."""
    narrowest = _NARROWEST_SPREAD * min(profile.width, WIDEST_SPREAD)
    steps = math.ceil(math.log2(WIDEST_SPREAD / narrowest) * _LEVELS_AN_OCTAVE)
    return WIDEST_SPREAD * 2.0 ** (np.arange(-steps, 1) / _LEVELS_AN_OCTAVE)


def _mean_square_miss(responses: Floats, errors: Floats, ideal: Floats | float) -> Floats:
    """How far each level's response is from the ideal, over the Gaussian ``errors`` (nodes, levels) of a prediction."""
    misses = looked_up(responses, np.arange(len(responses)), errors) - ideal
    return np.average(misses**2, axis=0, weights=np.exp(-(_NODES**2) / 2))


@functools.lru_cache(maxsize=64)
def _of_unit_rate(signal: Signal, smear_cycles: float) -> Discriminator:
    """Tabulate the discriminator of a signal with one pulsed count a second."""
    profile = signal.profile.smeared(smear_cycles)
    background = signal.background_rate
    rate = _PulsedRate(profile)
    spreads = _spreads_for(profile)
    expected = np.maximum(rate.blurred(spreads), 0.0)  # the pulsed rate against the predicted phase

    # The weights are designed for a rate λ that is blurred further. They are its score, −λ′/λ.
    blur = np.minimum(_REACH * spreads, WIDEST_SPREAD)
    design_rate = np.maximum(rate.blurred(blur), 0.0) + max(background, _LEAST_BACKGROUND)
    weights = -rate.blurred(blur, derivative=1) / design_rate
    weights -= _cycle_mean(weights)
    # A profile that repeats within its period blurs to nothing, and then has next to no slope and an immense sigma.
    slope = -_cycle_mean(weights * rate.blurred(spreads, derivative=1))
    weights /= np.maximum(slope, 1e-100)
    offset = (weights * expected).mean(axis=1)

    presence = np.log(design_rate) - _cycle_mean(np.log(design_rate))
    presence /= np.maximum(_cycle_mean(presence * expected), 1e-100)

    errors = _NODES[:, None] * spreads
    pulsed_share = min(1 / (1 + background), _MOST_PULSED)
    return Discriminator(
        spreads=spreads,
        weights=_closed(weights),
        offset=offset,
        pulsed_noise=(weights**2 * expected).mean(axis=1),
        background_noise=(weights**2).mean(axis=1),
        bend=_mean_square_miss(rate.response(weights) - offset[:, None], errors, ideal=errors),
        presence=_closed(presence),
        presence_noise=(presence**2 * (expected + background)).mean(axis=1),
        presence_bend=_mean_square_miss(rate.response(presence), errors, ideal=1.0),
        log_density=np.log1p(pulsed_share * (expected - 1)),
    )


@functools.lru_cache(maxsize=64)
def discriminator(signal: Signal, smear_cycles: float = 0.0) -> Discriminator:
    """Give the discriminator of a signal, which must have a pulse. ``smear_cycles`` is each photon's own error."""
    pulsed = signal.pulsed_rate
    unit = _of_unit_rate(signal.unit, smear_cycles)
    return unit._replace(
        weights=unit.weights / pulsed,
        pulsed_noise=unit.pulsed_noise / pulsed,
        background_noise=unit.background_noise / pulsed**2,
        presence=unit.presence / pulsed,
        presence_noise=unit.presence_noise / pulsed,
    )


def discriminator_of(source: Source) -> Discriminator:
    """The discriminator of a pulsar on its detector."""
    assert source.signal is not None
    return discriminator(source.signal, source.timestamp_sigma_s * source.frequency_hz)


def faint_sigma_s(
    source: Source,
    spread: Floats | float,
    exposure_s: Floats | float,
    pulsed: Floats | float,
    background: Floats | float,
) -> Floats:
    """The sigma of a faint exposure's reading in seconds, with factors on the pulsed and background rates."""
    assert source.signal is not None
    cycles = discriminator_of(source).sigma(spread, exposure_s, pulsed, source.signal.background_rate * background)
    return cycles / source.frequency_hz
