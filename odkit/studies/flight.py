"""One pass of truth, sensor and filter through a mission, for a batch of trials. A single run is a batch of one."""

from collections.abc import Callable, Sequence

import numpy as np

from odkit.compiled import Floats
from odkit.estimation.ekf import Filter, Innovation, Observed
from odkit.estimation.steps import Accumulate, Command, Measure, Motion, Upset
from odkit.estimation.system import System
from odkit.mission.mission import Mission
from odkit.recovery.estimator import Estimator
from odkit.simulation.sensor import Sensor
from odkit.simulation.truth import Truth

FilterMaker = Callable[[System, Floats, Floats], Filter]


class Flight:
    """A visitor of the walk. Those after it find the last measurement in ``observed`` and ``innovation``."""

    observed: Observed
    innovation: Innovation

    def __init__(self, mission: Mission, seed: int, trials: Sequence[int], make_filter: FilterMaker = Filter) -> None:
        count, self.mission = len(trials), mission
        self.truth = Truth(mission, seed, trials) if mission.simulated else None
        state = self.truth.first_estimate if self.truth else np.repeat(mission.first_state()[:, None], count, axis=1)
        if mission.handover:
            state = np.repeat(mission.handover.state[:, None], count, axis=1)
        self.filter = make_filter(mission.system, state, np.repeat(mission.first_factor()[:, :, None], count, axis=2))
        self.estimator = Estimator(self.filter, mission.policy)
        self.sensor = Sensor(mission, self.truth, count)
        if mission.photon_level:
            from odkit.photons.loop.sensor import PhotonSensor

            self.sensor = PhotonSensor(mission, self.truth, self.filter, seed, trials)

    def predict(self, step: Motion) -> None:
        self.estimator.predict(step)
        if self.truth:
            self.truth.predict(step)

    def command(self, step: Command) -> None:
        burn = self.estimator.command(step)
        if self.truth:
            self.truth.predict(burn)

    def accumulate(self, step: Accumulate) -> None:
        self.sensor.accumulate(step)
        self.estimator.accumulate(step)
        if self.truth:
            self.truth.accumulate(step)

    def upset(self, step: Upset) -> None:
        if self.truth:
            self.truth.upset(step)

    def measure(self, step: Measure) -> None:
        self.observed = self.sensor.read(step)
        self.innovation = self.estimator.update(step, self.observed)
