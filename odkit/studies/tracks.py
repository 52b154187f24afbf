"""A filter's covariance, and any true error, between measurements, forecast for many output steps at once."""

import functools

import numpy as np

from odkit.compiled import Floats
from odkit.estimation.ekf import Filter
from odkit.estimation.look_ahead import LookAhead
from odkit.estimation.steps import Output
from odkit.estimation.system import Forecast
from odkit.mission.mission import Mission
from odkit.platforms.platform import ORBIT_SIZE
from odkit.results.trajectory import Track
from odkit.studies.factor_log import FactorLog
from odkit.studies.nominal import NominalFilter
from odkit.studies.true_error import TrueError

# Output steps are held until their factors have so many entries, or they have so many times. Higher limits cost
# memory, and lower ones cost Python's time.
_HELD_ENTRIES = 2_000_000
_HELD_TIMES = 2000


class HeldOutputs:
    """Holds the filters and any true errors at up to ``room`` output steps, and then forecasts all of those."""

    def __init__(self, nominal: NominalFilter, error: TrueError | None, room: int) -> None:
        self.steps: list[Output] = []
        self.times = 0
        self._nominal = nominal
        self._error = error
        self._states: list[Floats] = []
        self._means: list[Floats] = []
        self._factors = FactorLog(room, nominal.kept, len(nominal.alike))
        self._true_factors = FactorLog(room if error else 0, nominal.kept, len(nominal.alike))

    @property
    def is_full(self) -> bool:
        return self._factors.is_full

    def hold(self, step: Output) -> None:
        """Keep the filters as they are now, at the start of a step."""
        self.steps.append(step)
        self.times += len(step.seconds)
        self._states.append(self._nominal.state)
        self._factors.append(self._nominal.factor)
        if self._error:
            self._true_factors.append(self._error.factor)
            self._means.append(self._error.mean)

    @functools.cached_property
    def _believed(self) -> LookAhead:
        return LookAhead(self._nominal.system, self.steps, self._states)

    @functools.cached_property
    def _true(self) -> LookAhead:
        same_orbits = self._believed if self._nominal.same_forces else None
        return LookAhead(self._nominal.mission.truth, self.steps, self._states, same_orbits)

    def believed(self, number: int) -> Forecast:
        """Return the path ahead, with the covariance that one mission's filter would claim."""
        return self._believed.forecast(self._factors.of(number))

    def true(self, number: int) -> Forecast:
        """Return the true path ahead, with the mean square of one mission's error in place of a covariance."""
        factors = self._true_factors.of(number)
        if self._nominal.same_forces:
            return self._true.forecast(factors)

        # A truth that follows a file has no covariance of its own, so the filter's dynamics carry the error.
        truth = self._nominal.mission.truth
        carrier = self._believed if any(craft.follows_file for craft in truth.spacecraft) else self._true
        spread = carrier.forecast(factors)
        estimates = [state + mean[:, [number]] for state, mean in zip(self._states, self._means, strict=True)]
        true = self._true.state
        mean = LookAhead(self._nominal.system, self.steps, estimates).state - true
        means = [mean[:, truth.bodies.joint_rows(craft.rows)] for craft in truth.spacecraft]
        joints = tuple(spread.joint(craft) + own[:, :, None] * own[:, None] for craft, own in enumerate(means))
        first, *others = (joint[:, :ORBIT_SIZE, :ORBIT_SIZE] for joint in joints)
        return Forecast(true, spread.variance + mean**2, first, tuple(others), joints if truth.bodies else ())


class NominalTracks:
    """A visitor that follows a nominal filter, and any true error. It gives each mission a ``Track`` of each."""

    def __init__(self, nominal: NominalFilter, error: TrueError | None = None) -> None:
        missions = nominal.alike.missions
        self._believed = [Track(mission) for mission in missions]
        self._true = [Track(mission) for mission in missions] if error else []
        room = int(np.clip(_HELD_ENTRIES // (nominal.kept**2 * len(missions)), 1, len(nominal.mission.samples.outputs)))
        self._none_held = functools.partial(HeldOutputs, nominal, error, room)
        self._held = self._none_held()

    def output(self, step: Output) -> None:
        self._held.hold(step)
        if self._held.is_full or self._held.times >= _HELD_TIMES:
            self._forecast()

    def _forecast(self) -> None:
        held = self._held
        if not held.steps:
            return
        rows = slice(held.steps[0].rows.start, held.steps[-1].rows.stop)
        as_one_step = held.steps[0]._replace(rows=rows)
        for number, track in enumerate(self._believed):
            track.add(as_one_step, held.believed(number))
        for number, track in enumerate(self._true):
            track.add(as_one_step, held.true(number))
        self._held = self._none_held()

    def believed(self, number: int = 0) -> Track:
        """One mission's track of the filter's own covariance, once the walk is over."""
        self._forecast()
        return self._believed[number]

    def true(self, number: int = 0) -> Track | None:
        """The same of its true error, if that was followed."""
        self._forecast()
        return self._true[number] if self._true else None


class FlownTrack:
    """Follows the filter of one flight, and gives its ``Track``."""

    def __init__(self, mission: Mission, ekf: Filter) -> None:
        size = mission.layout.size
        room = int(np.clip(_HELD_ENTRIES // size**2, 1, len(mission.samples.outputs)))
        self._filter = ekf
        self._track = Track(mission)
        self._steps: list[Output] = []
        self._states: list[Floats] = []
        self._factors = FactorLog(room, size, 1)

    def output(self, step: Output) -> None:
        self._steps.append(step)
        self._states.append(self._filter.state.copy())
        self._factors.append(self._filter.borrow_factor())
        if self._factors.is_full or step.rows.stop - self._steps[0].rows.start >= _HELD_TIMES:
            self._forecast()

    def _forecast(self) -> None:
        steps = self._steps
        if not steps:
            return
        as_one_step = steps[0]._replace(rows=slice(steps[0].rows.start, steps[-1].rows.stop))
        ahead = LookAhead(self._filter.system, steps, self._states)
        self._track.add(as_one_step, ahead.forecast(self._factors.of(0)))
        self._steps = []
        self._states = []
        self._factors.clear()

    def whole(self) -> Track:
        """The track, once the walk is over."""
        self._forecast()
        return self._track
