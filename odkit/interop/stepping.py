"""A scenario as a filterpy filter that the user steps through."""

from typing import Any

import numpy as np
from filterpy import kalman

from odkit.compiled import Floats
from odkit.errors import InputError
from odkit.estimation.ekf import Observed, Status
from odkit.estimation.steps import Measure, Stop, walk
from odkit.interop.filterpy_filters import ExtendedFilter, Unscented, UnscentedFilter
from odkit.mission.mission import Mission
from odkit.scenario.schema import refuse, refuse_batch
from odkit.studies.flight import Flight


class Stepping:
    """What odkit adds to filterpy's class. ``x`` and ``P`` are in SI, in the order of ``state_names``."""

    def _start(self, mission: Mission, seed: int, kind: Any) -> None:
        """Set up a flight whose filter, of this ``kind``, has this object for its engine."""
        refuse_batch(mission.scenario, "to_filterpy")
        if not mission.plan:
            cause = "to_filterpy steps through TOAs, and nothing is measured; add a [[pulsar]], or propagate with run"
            raise refuse(mission.scenario, "pulsar", cause)
        others = [channel.name for channel in mission.channels if channel.source is None]
        if others:
            cause = f"to_filterpy steps through TOAs alone; remove {others[0]}, and give it to filterpy's own update"
            raise refuse(mission.scenario, "measurements", cause)
        self._flight = Flight(mission, seed, [0], lambda system, state, factor: kind(system, state, factor, self))
        self._pauses = iter([place for place, step in enumerate(mission.steps) if isinstance(step, Measure | Stop)])
        self._done = 0
        self._waiting: tuple[Measure, Observed] | None = None
        layout = mission.layout
        self.state_names = [state.name for state in layout.states]
        self.state_names += [f"exposure_sum_{slot + 1}" for slot in range(layout.size - len(layout.states))]
        self.seconds = mission.start.seconds

    @property
    def pulsar(self) -> str | None:
        """The pulsar whose TOA is waiting for ``update_toa``, if any."""
        if self._waiting is None:
            return None
        step, _ = self._waiting
        return self._flight.mission.channels[step.channel].name

    @property
    def truth(self) -> Floats | None:
        """The true state now, in a simulation."""
        return None if self._flight.truth is None else self._flight.truth.state[:, 0].copy()

    def predict(self) -> bool:
        """Go on to the next TOA or stop; False at the end. A TOA that was left waiting is dropped."""
        if self._waiting:
            step, observed = self._waiting
            self._flight.estimator.update(step, observed._replace(usable=np.zeros_like(observed.usable)))
            self._waiting = None
        place = next(self._pauses, None)
        if place is None:
            return False
        *before, pause = self._flight.mission.steps[self._done : place + 1]
        assert isinstance(pause, Measure | Stop)
        walk(before, self._flight)
        self._done = place + 1
        self.seconds = pause.seconds
        self._waiting = (pause, self._flight.sensor.read(pause)) if isinstance(pause, Measure) else None
        return True

    def update_toa(self) -> tuple[float, float, bool]:
        """Gate and use the waiting TOA. Returns its residual and sigma in seconds, and whether it was used."""
        if self._waiting is None:
            raise InputError("no TOA is waiting; call predict() first, and update_toa() only while `pulsar` is set")
        innovation = self._flight.estimator.update(*self._waiting)
        self._waiting = None
        return float(innovation.residual[0]), float(innovation.sigma[0]), bool(innovation.status[0] == Status.ACCEPTED)


class SteppingEKF(Stepping, kalman.ExtendedKalmanFilter):
    """filterpy's extended Kalman filter, flying a scenario."""

    def __init__(self, mission: Mission, seed: int) -> None:
        kalman.ExtendedKalmanFilter.__init__(self, mission.layout.size, 1)
        self._start(mission, seed, ExtendedFilter)


class SteppingUKF(Stepping, Unscented):
    """filterpy's unscented Kalman filter, flying a scenario."""

    def __init__(self, mission: Mission, seed: int) -> None:
        Unscented.__init__(self, mission.layout.size)
        self._start(mission, seed, UnscentedFilter)
