"""A filter with its gate and its monitor: all that runs aboard."""

import copy

from odkit.estimation.ekf import Filter, Innovation, Observed, Status
from odkit.estimation.policy import Policy
from odkit.estimation.steps import Accumulate, Measure, Motion
from odkit.recovery.monitor import Monitor


class Estimator:
    """Takes each step with the filter, and shows it to the monitor."""

    def __init__(self, ekf: Filter, policy: Policy, measured: int = 0) -> None:
        """``measured`` is the number of its first measurement."""
        self.filter = ekf
        self.policy = policy
        upsets = policy.upsets if ekf.can_recover else None
        self.monitor = Monitor(ekf, policy.gate, upsets, measured, policy.idle)

    def copy(self) -> "Estimator":
        """An estimator in the same state, which goes on without changing this one."""
        other = copy.copy(self)
        other.filter = Filter(self.filter.system, self.filter.state.copy(), self.filter.borrow_factor().copy())
        other.monitor = self.monitor.copy_for(other.filter)
        return other

    def predict(self, step: Motion) -> None:
        self.filter.predict(step)
        self.monitor.predict(step)

    def accumulate(self, step: Accumulate) -> None:
        self.filter.accumulate(step)
        self.monitor.accumulate(step)

    def update(self, step: Measure, observed: Observed) -> Innovation:
        """Take a measurement. One that a cold start has used gives a residual, and changes nothing."""
        policy = self.policy
        observed = observed._replace(sigma=observed.sigma * policy.sigma_scales[step.channel])
        if step.number >= policy.searched:
            return self.monitor.update(step, observed)
        innovation = self.filter.gate_and_update(step, observed, policy.gate, set_aside=True)
        innovation.status[innovation.status == Status.SET_ASIDE] = Status.SEARCHED
        self.monitor.pass_over(step)
        return innovation
