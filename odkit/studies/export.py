"""Keeps, in a run's dataset, all that its saved files need to replay it."""

from collections.abc import Sequence

from odkit.estimation.ekf import Observed
from odkit.results.orbit_figures import Variables
from odkit.results.replay import Replay, path_variables
from odkit.results.run_dataset import Flown
from odkit.results.toa_rows import recorded_toas, toa_variables
from odkit.simulation.true_path import TruePath
from odkit.simulation.true_pulses import TruePulses
from odkit.studies.flight import Flight


class Export:
    """The visitors that watch a simulated flight of one trial: ``pulses`` before each step, and ``path`` after it.

    On real data both are None, which visits nothing.
    """

    def __init__(self, flight: Flight) -> None:
        self._mission = flight.mission
        self._pilot = flight.pilot
        truth = flight.truth
        self.pulses = TruePulses(flight.mission, truth) if truth else None
        self.path = TruePath(flight.mission, truth) if truth else None

    def kept(self, flown: Flown, observed: Sequence[Observed]) -> tuple[Variables, dict[str, str]]:
        """The variables and the attributes to add. A run on a file keeps its exposures, so that it can be resumed."""
        mission = self._mission
        if self.pulses is None or self.path is None:
            return toa_variables(mission, recorded_toas(mission), observed), {}
        variables = toa_variables(mission, self.pulses.toas(observed), observed)
        numbers = range(len(mission.system.spacecraft))
        variables |= path_variables([self.path.rows(flown.true_track, number) for number in numbers])
        replay = Replay(mission, flown.first.states[:, 0], observed, self._pilot.delta_v)
        return variables, {"replay": replay.to_json()}
