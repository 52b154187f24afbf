"""Gathers the photons and the other measurements of a whole flight, before any filter sees them."""

from collections import defaultdict
from collections.abc import Sequence

from odkit.estimation.ekf import Observed
from odkit.estimation.steps import Accumulate, Measure, walk
from odkit.mission.mission import Mission
from odkit.photons.loop.exposures import Exposure, source_of
from odkit.photons.loop.folding import Knot, Tracks, true_knot
from odkit.simulation.sensor import Sensor
from odkit.simulation.truth import Truth


class ArcData:
    """By measurement number: the ``exposures`` of pulsars, and what was ``observed`` on every other channel."""

    def __init__(self, mission: Mission, seed: int, trials: Sequence[int]) -> None:
        self._mission = mission
        self._seed = seed
        self._trials = trials
        self._truth = Truth(mission, seed, trials) if mission.simulated else None
        self._sensor = Sensor(mission, self._truth, len(trials))
        self._true_knots: dict[int, list[Knot]] = defaultdict(list)  # of each open exposure, by its slot
        self.exposures: dict[int, Exposure] = {}
        self.observed: dict[int, Observed] = {}
        walk(mission.steps, self._truth, self)

    def accumulate(self, step: Accumulate) -> None:
        if self._truth and source_of(self._mission, step.channel):
            self._true_knots[step.slot].append(true_knot(self._mission, step, self._truth))

    def measure(self, step: Measure) -> None:
        if source_of(self._mission, step.channel) is None:
            self.observed[step.number] = self._sensor.read(step)
            return
        true_tracks = None
        if self._truth:
            self._truth.value(step)  # clears its running sum
            true_tracks = Tracks(self._mission, step.number, self._true_knots.pop(step.slot))
        self.exposures[step.number] = Exposure(self._mission, step.number, self._seed, self._trials, true_tracks)
