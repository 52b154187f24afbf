"""One exposure's photons in each trial, from its file or drawn along the true phase, and their phase."""

import functools
import math
from collections.abc import Sequence

import numpy as np

from odkit.compiled import Floats
from odkit.measurement.pulsar.noise import Signal
from odkit.mission.mission import Mission
from odkit.photons.fitting.intervals import merged
from odkit.photons.fitting.likelihood import PulseFitter, fit_pulse
from odkit.photons.fitting.simulate import PhotonSource, simulate_cells
from odkit.photons.fitting.track import PhaseTrack
from odkit.photons.loop.folding import Tracks
from odkit.simulation.streams import Words, generator, seed_words

_SEARCH_SIGMAS = 4.0
_MOST_DRAWN = 100_000  # photons; a brighter exposure is drawn as counts in cells of time and phase


class Exposure:
    """``true`` is None for photons from a file."""

    def __init__(self, mission: Mission, number: int, seed: int, trials: Sequence[int], true: Tracks | None) -> None:
        self._mission, self._number, self._seed, self._trials, self._true = mission, number, seed, trials, true
        quality, self.observation = mission.quality, mission.plan[number]
        self.source = mission.sources[self.observation.channel]
        shining = self.source.scaled(quality.pulsed_factor[number], quality.background_factor[number]).signal
        assert self.source.signal is not None and shining is not None
        self.signal: Signal = self.source.signal
        self._shining, self._photons = shining, dict[int, Floats]()
        self._lost = ~np.isfinite((true.cycles + true.rates).sum(axis=1)) if true else np.zeros(len(trials), dtype=bool)

    @functools.cached_property
    def _intervals(self) -> Floats:
        return merged(np.array(self.observation.intervals) - self.observation.start)

    @functools.cached_property
    def _emitter(self) -> PhotonSource:
        return PhotonSource(self._intervals, self._shining, self.source.frequency_hz, self.source.timestamp_sigma_s)

    @functools.cached_property
    def _fitter(self) -> PulseFitter:
        return PulseFitter(self._intervals, self.signal)

    @functools.cached_property
    def _words(self) -> Words:
        return seed_words(self._seed, self._trials, self._number)

    def _truth(self, index: int) -> tuple[Floats, Floats, Floats, np.random.Generator]:
        """The true track's three arrays, and the trial's random numbers."""
        assert self._true is not None
        cycles, rng = self._true.cycles[index], generator(self._words[index])
        if rng.random() < self._mission.quality.outlier_chance[self._number]:
            cycles = cycles + rng.random()
        return self._true.seconds, cycles, self._true.rates[index], rng

    def _draw(self, index: int) -> Floats:
        if self._true is None:
            assert self.observation.photons is not None
            return self.observation.photons
        return np.zeros(0) if self._lost[index] else self._emitter(*self._truth(index))

    def photons(self, index: int) -> Floats:
        """The clock's readings, from the exposure's start and in order."""
        if index not in self._photons:
            self._photons[index] = self._draw(index)
        return self._photons[index]

    def search(self, index: int, tracks: Tracks, column: int) -> tuple[float, float, bool]:
        """The value and sigma from a search of every phase about one of ``tracks``, and whether they can be used."""
        mean, period = tracks.mean_s.item(column), tracks.period_s
        reach = _SEARCH_SIGMAS * tracks.frequency_sigma_hz.item(column)
        if self._lost[index] or not math.isfinite(mean + reach):
            return mean, period, False
        expected = (self._shining.pulsed_rate + self._shining.background_rate) * self.observation.exposure_s
        if self._true and expected > _MOST_DRAWN:
            seconds, cycles, rates, rng = self._truth(index)
            true, blur = PhaseTrack(seconds, cycles, rates), self.source.timestamp_sigma_s
            fit = self._fitter(*simulate_cells(tracks[column], true, self._intervals, self._shining, rng, blur), reach)
        elif (photons := self._draw(index)).size > _MOST_DRAWN:
            fit = fit_pulse(tracks.phases(column, photons), photons, self._intervals, self.signal, reach)
        else:
            fit = self._fitter(tracks.phases(column, photons), photons, np.ones(photons.size), reach)
        if not math.isfinite(fit.phase + fit.phase_sigma):
            return mean, period, False
        return mean + fit.phase * period, fit.phase_sigma * period, not fit.flag
