"""Commands the guided burns of a batch of trials, each from that trial's estimate at the burn's data cut-off."""

from collections import deque

from odkit.compiled import Floats
from odkit.dynamics.burn import Burn
from odkit.estimation.ekf import Filter
from odkit.estimation.steps import Command, Motion, Propagate
from odkit.guidance.law import Commanded
from odkit.mission.guidance.flown import guided_burns
from odkit.mission.mission import Mission

_ROUNDING_S = 1e-6  # a measurement that ends so soon after a cut-off was meant to end at it


class Cutoffs:
    """Tells, leg by leg, which guided burns have reached their data cut-offs.

    Measurements stand between legs. So the estimate before the first leg that passes a cut-off holds just the data up
    to it. A burn whose cut-off no leg passes takes the estimate as it stands.
    """

    def __init__(self, mission: Mission) -> None:
        burns = guided_burns(mission.steps + mission.tail)
        times = [(law.cutoff_s, burn.identity) for burn, law in burns if law.cutoff_s + _ROUNDING_S < burn.seconds]
        self._coming = deque(sorted(times))

    def passed_by(self, step: Motion) -> list[tuple[str, float]]:
        """Give the ``identity`` of each burn whose cut-off this step is the first to pass."""
        passed = []
        while self._coming and isinstance(step, Propagate) and self._coming[0][0] + _ROUNDING_S < step.end:
            _, identity = self._coming.popleft()
            passed.append(identity)
        return passed


class Pilot:
    """Follows a filter. It must be shown each step of motion before the filter takes it, guided burns included."""

    last: Commanded

    def __init__(self, mission: Mission, ekf: Filter) -> None:
        self.flown: dict[tuple[str, float], Burn] = {}  # the guided burns so far, by their identity
        self.delta_v: dict[tuple[str, float], Floats] = {}  # likewise, (3, trials) in ICRF axes
        self._filter = ekf
        self._cutoffs = Cutoffs(mission)
        self._held: dict[tuple[str, float], Floats] = {}  # estimates that take no more measurements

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
