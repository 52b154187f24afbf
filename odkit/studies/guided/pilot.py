"""Commands the guided burns of a batch of trials, each from that trial's estimate at the burn's data cut-off."""

from collections import deque

from odkit.compiled import Floats
from odkit.dynamics.burn import Burn
from odkit.estimation.ekf import Filter
from odkit.estimation.steps import Command, Motion, Propagate
from odkit.guidance.law import Commanded
from odkit.mission.guidance.flown import guided_burns
from odkit.mission.mission import Mission

Identity = tuple[str, float]
"""What tells one guided burn from every other: its table's name and its time."""


class Cutoffs:
    """Tells, leg by leg, which guided burns have reached their data cut-offs.

    Measurements stand between legs. So the estimate before the first leg that passes a cut-off holds just the data up
    to it. A burn whose cut-off no leg passes takes the estimate as it stands, and one whose cut-off comes
    ``before_start`` takes the first estimate, without any measurement at the start itself.
    """

    def __init__(self, mission: Mission) -> None:
        burns = guided_burns(mission.steps + mission.tail)
        with_cutoffs = [(burn, law) for burn, law in burns if law.is_past_cutoff(burn.seconds)]
        self._coming = deque(sorted(with_cutoffs, key=lambda guided: guided[1].cutoff_s))
        self.before_start = self._passed_at(mission.start.seconds)

    def _passed_at(self, seconds: float) -> list[Identity]:
        passed = []
        while self._coming:
            burn, law = self._coming[0]
            if not law.is_past_cutoff(seconds):
                break
            passed.append(burn.identity)
            self._coming.popleft()
        return passed

    def passed_by(self, step: Motion) -> list[Identity]:
        """Give each burn whose cut-off this step is the first to pass."""
        return self._passed_at(step.end) if isinstance(step, Propagate) else []


class Pilot:
    """Follows a filter. It must be shown each step of motion before the filter takes it, guided burns included."""

    last: Commanded

    def __init__(self, mission: Mission, ekf: Filter) -> None:
        self.flown: dict[Identity, Burn] = {}  # the guided burns so far, by their identity
        self.delta_v: dict[Identity, Floats] = {}  # likewise, (3, trials) in ICRF axes
        self._filter = ekf
        self._cutoffs = Cutoffs(mission)
        # The estimates that take no more measurements.
        self._held = {identity: ekf.state.copy() for identity in self._cutoffs.before_start}

    def predict(self, step: Motion) -> None:
        for identity in self._cutoffs.passed_by(step):
            self._held[identity] = self._filter.state
        for identity, state in self._held.items():
            self._held[identity], _ = self._filter.system.propagate(step, state, linearise=False)

    def burn(self, step: Command) -> Burn:
        """Give the burn that the trials fly at a command."""
        if step.law is None:
            return step.burn
        self.last = step.law.command(step.burn, self._held.pop(step.burn.identity, self._filter.state))
        self.flown[step.burn.identity] = self.last.burn
        self.delta_v[step.burn.identity] = self.last.delta_v
        return self.last.burn
