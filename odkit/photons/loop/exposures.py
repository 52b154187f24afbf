"""One exposure's photons in each trial, from its file or drawn along the true phase, and their phase."""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from odkit.compiled import Floats
from odkit.estimation.ekf import Observed
from odkit.measurement.pulsar.noise import Signal
from odkit.measurement.pulsar.source import Source
from odkit.mission.mission import Mission
from odkit.photons.fitting.fit import PulseFit
from odkit.photons.fitting.intervals import merged
from odkit.photons.fitting.likelihood import PulseFitter, fit_pulse
from odkit.photons.fitting.simulate import PhotonSource, simulate_cells
from odkit.photons.fitting.track import PhaseTrack
from odkit.photons.loop.folding import Tracks
from odkit.simulation.streams import Words, generator, seed_words

_SEARCH_SIGMAS = 4.0  # of the predicted frequency. A wider search is slower, and gives noise more places to peak
_MOST_DRAWN = 100_000  # photons; a brighter exposure is drawn as counts in cells of time and phase


def source_of(mission: Mission, channel: int) -> Source | None:
    """The pulsar whose photons give a channel's values, if there is one."""
    return mission.system.channels[channel].source


class FoundPulse(NamedTuple):
    """How late a search found the pulse, in seconds."""

    value: float
    sigma: float
    usable: bool


class Exposure:
    """The photons of observation ``number`` in each trial: drawn along the ``true`` tracks, or without those read.

    An ``index`` is a trial's place among ``trials``. ``signal`` is what the scenario states, which a fault may belie.
    """

    def __init__(self, mission: Mission, number: int, seed: int, trials: Sequence[int], true: Tracks | None) -> None:
        self._number = number
        self._seed = seed
        self._trials = trials
        self._true = true
        self._photons: dict[int, Floats] = {}
        self.observation = mission.plan[number]

        source = source_of(mission, self.observation.channel)
        assert source is not None and source.signal is not None
        self.source: Source = source
        self.signal: Signal = source.signal
        quality = mission.quality
        true_signal = source.scaled(quality.pulsed_factor[number], quality.background_factor[number]).signal
        assert true_signal is not None
        self._true_signal = true_signal
        self._outlier_chance = quality.outlier_chance[number]

        self._crashed = np.zeros(len(trials), dtype=bool)
        if true:
            self._crashed = ~np.isfinite((true.cycles + true.rates).sum(axis=1))

    @functools.cached_property
    def _intervals(self) -> Floats:
        return merged(np.array(self.observation.intervals) - self.observation.start)

    @functools.cached_property
    def _emitter(self) -> PhotonSource:
        return PhotonSource(self._intervals, self._true_signal, self.source.frequency_hz, self.source.timestamp_sigma_s)

    @functools.cached_property
    def _fitter(self) -> PulseFitter:
        return PulseFitter(self._intervals, self.signal)

    @functools.cached_property
    def _words(self) -> Words:
        return seed_words(self._seed, self._trials, self._number)

    def _true_cycles(self, true: Tracks, index: int, rng: np.random.Generator) -> Floats:
        """The phase that a trial's pulse has at each knot. An injected outlier moves it by a random part of a cycle."""
        if rng.random() < self._outlier_chance:
            return true.cycles[index] + rng.random()
        return true.cycles[index]

    def _draw(self, index: int) -> Floats:
        """A trial's photons, which are the same at every call."""
        if self._true is None:
            assert self.observation.photons is not None
            return self.observation.photons
        if self._crashed[index]:
            return np.zeros(0)
        rng = generator(self._words[index])
        cycles = self._true_cycles(self._true, index, rng)
        return self._emitter(self._true.seconds, cycles, self._true.rates[index], rng)

    def _draw_cells(self, true: Tracks, index: int, folded: PhaseTrack) -> tuple[Floats, Floats, Floats]:
        """A trial's photons as phases along ``folded``, times and counts of fine cells."""
        rng = generator(self._words[index])
        track = PhaseTrack(true.seconds, self._true_cycles(true, index, rng), true.rates[index])
        return simulate_cells(folded, track, self._intervals, self._true_signal, rng, self.source.timestamp_sigma_s)

    def photons(self, index: int) -> Floats:
        """The clock's readings for a trial's photons, from the exposure's start and in order."""
        if index not in self._photons:
            self._photons[index] = self._draw(index)
        return self._photons[index]

    def _fit(self, index: int, tracks: Tracks, column: int, frequency_range_hz: float) -> PulseFit:
        """Fold a trial's photons along one track and fit them, in cells if they are many."""
        true_rate = self._true_signal.pulsed_rate + self._true_signal.background_rate
        if self._true and true_rate * self.observation.exposure_s > _MOST_DRAWN:
            phases, seconds, counts = self._draw_cells(self._true, index, tracks[column])
            return self._fitter(phases, seconds, counts, frequency_range_hz)
        seconds = self._draw(index)
        phases = tracks.phases(column, seconds)
        if seconds.size > _MOST_DRAWN:
            return fit_pulse(phases, seconds, self._intervals, self.signal, frequency_range_hz)
        return self._fitter(phases, seconds, np.ones(seconds.size), frequency_range_hz)

    def search(self, index: int, tracks: Tracks, column: int) -> FoundPulse:
        """Search a trial's photons for the pulse, at every phase about the track in ``column``."""
        predicted_s = tracks.mean_s.item(column)
        period_s = tracks.period_s
        frequency_range_hz = _SEARCH_SIGMAS * tracks.frequency_sigma_hz.item(column)
        if self._crashed[index] or not math.isfinite(predicted_s + frequency_range_hz):
            return FoundPulse(predicted_s, period_s, usable=False)
        fit = self._fit(index, tracks, column, frequency_range_hz)
        if not math.isfinite(fit.phase + fit.phase_sigma):
            return FoundPulse(predicted_s, period_s, usable=False)
        return FoundPulse(predicted_s + fit.phase * period_s, fit.phase_sigma * period_s, usable=not fit.flag)

    def search_each(self, tracks: Tracks, columns: Sequence[int]) -> Observed:
        """Search the photons of every trial, each about its own column of ``tracks``."""
        found = [self.search(index, tracks, column) for index, column in enumerate(columns)]
        values, sigmas, usable = zip(*found, strict=True)
        return Observed(np.array(values), np.array(sigmas), np.array(usable))
