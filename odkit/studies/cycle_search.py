"""Foresees, along a nominal flight, which measurements recovery will place on their cycles by a search.

A measurement whose prediction has the sigma s, in periods, splits each hypothesis into about s √(2πe) of them. That is
the width of a uniform spread with the Gaussian's entropy. Where it is under one, it rules wrong hypotheses out. So
the product of these widths, with the cycles before each taken as known, says how many hypotheses a search holds.
"""

import math

from odkit.estimation.steps import Measure
from odkit.mission.mission import Mission
from odkit.recovery import constants

_WIDTH = math.sqrt(2 * math.pi * math.e)
# A search succeeds if it stays within these. Wider limits promise flights that lose trials, and narrower ones give up
# flights that lose none.
_MOST_HYPOTHESES = 300.0
_MOST_MEASUREMENTS = 24


class CycleSearch:
    """Is told of each usable measurement in turn, and says whether the filter will come to use it."""

    def __init__(self, mission: Mission) -> None:
        self._mission = mission
        self._may_search = mission.policy.upsets is not None
        self._log_hypotheses = 0.0
        self._length = 0  # of the search that is open, in measurements
        self._watched_until = 0  # the first measurement that follows no burn closely
        self._in_use: set[int] = set()  # channels
        self.searched = 0  # the measurements so far that only a search could place

    def burn(self, measured: int) -> None:
        """Note a burn after so many measurements."""
        self._watched_until = measured + constants.ROUNDS_AFTER_A_BURN * len(self._mission.channels)

    def _raises_alarm(self, step: Measure, sigma: float) -> bool:
        """Whether this held measurement follows a burn, or the next ones will be held too, with a like sigma."""
        if step.number < self._watched_until and step.channel in self._in_use:
            return True
        mission = self._mission
        coming = mission.plan[step.number + 1 : step.number + constants.DETECTION.held_in_a_row]
        periods = [mission.channels[observation.channel].period for observation in coming]
        return bool(periods) and sigma > mission.policy.gate.cycle_sigma * max(periods)

    def uses(self, step: Measure, sigma: float, is_split: bool) -> bool:
        """Whether a measurement with this predicted ``sigma`` is used. ``is_split`` if the estimate is a mixture."""
        periods = sigma / step.modulus
        is_safe = periods <= self._mission.policy.gate.cycle_sigma
        if self._length:
            is_used = self._goes_on(periods, is_safe)
        elif is_safe:
            is_used = True
        else:
            is_opened = self._may_search and (is_split or self._raises_alarm(step, sigma))
            is_used = is_opened and self._goes_on(periods, is_safe)
        if is_used:
            self._in_use.add(step.channel)
        return is_used

    def _goes_on(self, periods: float, is_safe: bool) -> bool:
        """Take a search through a measurement. One that outgrows its limits fails, and no other is opened."""
        log_hypotheses = self._log_hypotheses + math.log(_WIDTH * periods) if periods else -math.inf
        has_failed = not log_hypotheses < math.log(_MOST_HYPOTHESES) or self._length >= _MOST_MEASUREMENTS
        if has_failed and not is_safe:
            self._may_search = False
            self._length = 0
            return False
        self._log_hypotheses = max(log_hypotheses, 0.0)
        self._length = 0 if is_safe and not self._log_hypotheses else self._length + 1
        self.searched += not is_safe
        return True
