"""The closed loop: photons are folded along the filter's own prediction, and their phase becomes its measurement."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from odkit.estimation.ekf import Filter, Observed
from odkit.estimation.factor import project
from odkit.estimation.steps import Accumulate, Measure
from odkit.mission.faint import widest_spread
from odkit.mission.mission import Mission
from odkit.photons.loop.arc_fit import fit_arcs
from odkit.photons.loop.exposures import Exposure
from odkit.photons.loop.folding import Knot, Tracks, pace_of, pace_variance, true_knot
from odkit.photons.loop.readings import read_faint
from odkit.simulation.sensor import Sensor
from odkit.simulation.truth import Truth

# Page's cumulative sum of the log odds that a faint pulse is not where the filter expects it.
_LOST, _MOST_DOUBT = 7.0, 10.0


class PhotonSensor(Sensor):
    """Channels that are not pulsars are read as usual. In a fit of the whole arc, every exposure is read beforehand."""

    def __init__(self, mission: Mission, truth: Truth | None, ekf: Filter, seed: int, trials: Sequence[int]) -> None:
        super().__init__(mission, truth, len(trials))
        self._filter, self._seed, self._trials = ekf, seed, trials
        self._knots: dict[int, list[Knot]] = defaultdict(list)
        self._true_knots: dict[int, list[Knot]] = defaultdict(list)
        self._doubt = np.zeros((len(mission.sources), len(trials)))
        self._arc = fit_arcs(mission, seed, trials, ekf.state, ekf.factor) if mission.quality.whole_arc else None

    def accumulate(self, step: Accumulate) -> None:
        mission, state, factor = self._mission, self._filter.state, self._filter.glance()
        if step.channel >= len(mission.sources) or self._arc:
            return
        (value, partials), layout = mission.system.observe(step, state), mission.layout
        variances = project(factor, partials).variance, pace_variance(layout, factor, partials)
        self._knots[step.slot].append(Knot(step, value, pace_of(layout, state, partials), *variances))
        if self._truth:
            self._true_knots[step.slot].append(true_knot(mission, step, self._truth))

    def read(self, step: Measure) -> Observed:
        mission, number = self._mission, step.number
        if step.channel >= len(mission.sources):
            return super().read(step)
        if self._truth:
            self._truth.value(step)  # clears its running sum
        if self._arc:
            return self._arc[number]
        tracks = Tracks(mission, number, self._knots.pop(step.slot))
        true = Tracks(mission, number, self._true_knots.pop(step.slot)) if self._truth else None
        exposure = Exposure(mission, number, self._seed, self._trials, true)
        if mission.quality.faint[number]:
            return self._read_faint(step, exposure, tracks)
        found = [exposure.search(index, tracks, index) for index in range(len(self._trials))]
        return Observed(*map(np.array, zip(*found, strict=True)))

    def _read_faint(self, step: Measure, exposure: Exposure, tracks: Tracks) -> Observed:
        """Where the pulse has gone missing from its predicted phase, only a search of every phase is trusted."""
        value, sigma, presence, variance, _ = read_faint(exposure, tracks)
        in_reach = np.sqrt(tracks.variance_s2) <= widest_spread(self._mission) * tracks.period_s
        doubt = self._doubt[step.channel]
        doubt[:] = np.clip(doubt + np.where(in_reach, (0.5 - presence) / variance, 0.0), 0.0, _MOST_DOUBT)
        usable = in_reach & (doubt < _LOST)
        for index in np.flatnonzero(in_reach & ~usable).tolist():
            value[index], sigma[index], usable[index] = exposure.search(index, tracks, index)
        return Observed(value, sigma, usable)
