"""The closed loop: photons are folded along the filter's own prediction, and their phase becomes its measurement."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from odkit.estimation.ekf import Filter, Observed
from odkit.estimation.factor import project
from odkit.estimation.steps import Accumulate, Measure
from odkit.mission.mission import Mission
from odkit.photons.loop.arc_fit import fit_arcs
from odkit.photons.loop.causal_bank import CausalBank
from odkit.photons.loop.exposures import Exposure, source_of
from odkit.photons.loop.folding import Knot, Tracks, time_rate, time_rate_variance, true_knot
from odkit.photons.loop.readings import is_in_reach, read_faint
from odkit.simulation.sensor import Sensor
from odkit.simulation.truth import Truth

# Limits on Page's cumulative sum (CUSUM) of the log odds that a faint pulse is not where the filter expects it.
_LOST_LOG_ODDS = 7.0  # about 1,000 to 1. Less gives more false alarms; more feeds the filter noise for longer
_MOST_LOG_ODDS = 10.0  # a higher cap is slower to take the pulse back once it returns


class PhotonSensor(Sensor):
    """Measures pulsars from their photons, and other channels as any sensor does.

    In a fit of the whole arc, every exposure is read beforehand. A causal bank is flown beforehand too, but what it
    predicts for an instant rests only on the photons before that.
    """

    def __init__(self, mission: Mission, truth: Truth | None, ekf: Filter, seed: int, trials: Sequence[int]) -> None:
        super().__init__(mission, truth, len(trials))
        self._filter = ekf
        self._seed = seed
        self._trials = trials
        self._knots: dict[int, list[Knot]] = defaultdict(list)  # of each open exposure, by its slot
        self._true_knots: dict[int, list[Knot]] = defaultdict(list)
        self._missing_log_odds = np.zeros((len(mission.channels), len(trials)))
        self._arc = fit_arcs(mission, seed, trials, ekf.state, ekf.factor) if mission.quality.whole_arc else None
        self._bank = None
        if mission.first_read_by_bank is not None:
            self._bank = CausalBank(mission, seed, trials, ekf.state, ekf.factor)

    def accumulate(self, step: Accumulate) -> None:
        """Note the predicted and the true timing of the pulse at a quadrature point."""
        if self._arc or source_of(self._mission, step.channel) is None:
            return
        self._knots[step.slot].append(self._predicted_knot(step))
        if self._truth:
            self._true_knots[step.slot].append(true_knot(self._mission, step, self._truth))

    def _predicted_knot(self, step: Accumulate) -> Knot:
        layout = self._mission.system.layout_of(step.channel)
        state = self._filter.state
        factor = self._filter.borrow_factor()
        value, partials = self._mission.system.observe(step, state)
        return Knot(
            step,
            value,
            time_rate=time_rate(layout, state, partials),
            variance=project(factor, partials).variance,
            time_rate_variance=time_rate_variance(layout, factor, partials),
        )

    def read(self, step: Measure) -> Observed:
        """Fold the exposure that ends here. A bright one is searched, and a faint one read by the discriminator."""
        mission = self._mission
        if source_of(mission, step.channel) is None:
            return super().read(step)
        if self._truth:
            self._truth.value(step)  # clears its running sum
        if self._arc:
            return self._arc[step.number]
        knots = self._knots.pop(step.slot)
        tracks = Tracks(mission, step.number, self._bank.knots(step, knots) if self._bank else knots)
        true_tracks = Tracks(mission, step.number, self._true_knots.pop(step.slot)) if self._truth else None
        exposure = Exposure(mission, step.number, self._seed, self._trials, true_tracks)
        if mission.quality.faint[step.number]:
            return self._read_faint(step, exposure, tracks)
        return exposure.search_each(tracks, range(len(self._trials)))

    def _read_faint(self, step: Measure, exposure: Exposure, tracks: Tracks) -> Observed:
        """Read by the discriminator. Where the pulse has left its predicted phase, search every phase instead."""
        reading = read_faint(exposure, tracks)
        in_reach = is_in_reach(self._mission, tracks)
        # The log likelihood ratio of a Gaussian presence whose mean is 0, against one whose mean is 1.
        log_ratio = (0.5 - reading.presence) / reading.presence_variance
        cusum = self._missing_log_odds[step.channel] + np.where(in_reach, log_ratio, 0.0)
        cusum = np.clip(cusum, 0.0, _MOST_LOG_ODDS)
        self._missing_log_odds[step.channel] = cusum

        value, sigma = reading.value, reading.sigma
        usable = in_reach & (cusum < _LOST_LOG_ODDS)
        for index in np.flatnonzero(in_reach & ~usable).tolist():
            value[index], sigma[index], usable[index] = exposure.search(index, tracks, index)
        return Observed(value, sigma, usable)
