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
from odkit.studies.guided.pilot import Pilot

FilterMaker = Callable[[System, Floats, Floats], Filter]


def _for_each_trial(values: Floats, count: int) -> Floats:
    return np.repeat(values[..., None], count, axis=-1)


class Flight:
    """Takes truth, sensor and filter through each step of the walk.

    Visitors that come after it find the last measurement in ``observed`` and ``innovation``.
    """

    observed: Observed
    innovation: Innovation

    def __init__(self, mission: Mission, seed: int, trials: Sequence[int], make_filter: FilterMaker = Filter) -> None:
        count = len(trials)
        self.mission = mission
        self.truth = Truth(mission, seed, trials) if mission.simulated else None
        if mission.handover:
            state = _for_each_trial(mission.handover.state, count)
        elif self.truth:
            state = self.truth.first_estimate
        else:
            state = _for_each_trial(mission.first_state(), count)
        self.filter = make_filter(mission.system, state, mission.first_factors_about(state))
        self.estimator = Estimator(self.filter, mission.policy)
        self.pilot = Pilot(mission, self.filter)
        self.sensor = Sensor(mission, self.truth, count)
        if mission.photon_level:
            from odkit.photons.loop.sensor import PhotonSensor

            self.sensor = PhotonSensor(mission, self.truth, self.filter, seed, trials)

    def predict(self, step: Motion) -> None:
        self.pilot.predict(step)
        self.estimator.predict(step)
        if self.truth:
            self.truth.predict(step)

    def command(self, step: Command) -> None:
        """Set each trial's burn from its estimate. The filter is told of it, and the truth flies it with errors."""
        self.predict(self.pilot.burn(step))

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
