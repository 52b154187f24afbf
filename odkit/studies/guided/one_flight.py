"""The burns and the dispersion of a single run."""

import numpy as np

from odkit.parallel.chunks import PER_TRIAL
from odkit.results.delivery import Delivery
from odkit.scenario.guided import reports_delivery
from odkit.studies.flight import Flight
from odkit.studies.guided.trials import DeliveryTally, delivery_of_trials
from odkit.studies.mapping import TrialMapper


class DeliveryLog:
    """Monte Carlo's visitors, for a flight of one trial: ``mapper`` comes before each step, and ``tally`` after it.

    Both are None, which visits nothing, if there is no truth or the scenario does not ask for these figures.
    """

    def __init__(self, flight: Flight) -> None:
        mission = flight.mission
        is_wanted = mission.simulated and reports_delivery(mission.scenario)
        self._mission = mission
        self._rows = np.arange(len(mission.row_seconds))
        self.mapper = TrialMapper(flight) if is_wanted else None
        self.tally = DeliveryTally(flight, self._rows) if is_wanted else None

    def found(self) -> Delivery | None:
        if self.mapper is None or self.tally is None:
            return None
        return delivery_of_trials(self._mission, self.tally.sums | self.mapper.chunk(PER_TRIAL), self._rows)
