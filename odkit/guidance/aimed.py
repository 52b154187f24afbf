"""The law of an aimed burn: Δv = −(∂y/∂v)⁺ (∂y/∂x) δx̂.

Here y are the aimed quantities, δx̂ is the estimate less the nominal flight, and ⁺ is the pseudo-inverse. That is all
that linear analysis needs. A trial goes on from it: it flies its estimate to the aim, and takes −(∂y/∂v)⁺ times the
miss that is left, until that is negligible. This is Newton's method with the nominal flight's partials.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from odkit.compiled import Floats
from odkit.compiled.vectors import norm
from odkit.dynamics.burn import Burn
from odkit.guidance.aims import PlaneAim, PositionAim
from odkit.guidance.law import BurnLaw, Commanded, Correction
from odkit.states.transition import multiply

# The search ends with a step under this share of the correction, which leaves an error of about the share's square.
# A smaller one costs each trial another flight to the aim.
_SETTLED_SHARE = 1e-3
_SETTLED_M_S = 1e-5  # or under this, which no thruster could fly and the integrator's error can reach
_MOST_STEPS = 12  # a trial that needs more is too far from the nominal flight for its partials


class FlightToAim(Protocol):
    """The flight from just after a burn to its aim, with every later burn as planned."""

    def fly(self, state: Floats) -> Floats:
        """Carry states (states, trials) to the aim."""


@dataclass(frozen=True, kw_only=True)
class AimedLaw(BurnLaw):
    """Brings the predicted quantities of an aim back to the nominal flight's."""

    aim: PositionAim | PlaneAim
    aim_s: float
    event: str | None  # the name of the event that it aims at
    coast: FlightToAim
    target: Floats  # (3, 1)
    by_state: Floats  # (3, states): ∂y/∂x just before the burn
    by_state_after: Floats  # and just after it
    inverse: Floats  # (3, 3): (∂y/∂v)⁺, with a column of zeros for a quantity that is left free

    @property
    def by_delta_v(self) -> Floats:
        return self.by_state_after[:, self.orbit][:, 3:]

    def _after(self, burn: Burn, state: Floats) -> Floats:
        after = state.copy()
        after[self.orbit][3:] += burn.change(state[self.orbit])
        return after

    def _miss(self, planned: Burn, estimate: Floats, delta_v: Floats) -> Floats:
        after = self._after(planned._replace(correction=delta_v), estimate)
        return self.aim.value(self.coast.fly(after)) - self.target

    def correction(self, planned: Burn, estimate: Floats) -> Correction:
        """Search each trial's Δv. One that does not settle keeps the best that it found, and a lost one adds none."""
        trials = estimate.shape[1]
        linear = multiply(self.gain, estimate - self.nominal)
        is_known = np.isfinite(linear).all(axis=0)
        best = Correction(np.where(is_known, linear, 0.0), np.zeros(trials, dtype=bool), np.full((3, trials), np.nan))
        assert best.miss is not None
        least_step = np.full(trials, np.inf)
        searching = np.flatnonzero(is_known)
        guess = linear[:, searching]
        for _ in range(_MOST_STEPS):
            if not len(searching):
                break
            miss = self._miss(planned, estimate[:, searching], guess)
            step = -multiply(self.inverse, miss)
            size = norm(step)
            is_settled = size <= _SETTLED_SHARE * norm(guess) + _SETTLED_M_S
            is_better = size < least_step[searching]  # false if the flight was lost, or came on no hyperbola
            taken = np.where(is_settled, step, 0.0)
            kept = searching[is_better]
            best.delta_v[:, kept] = (guess + taken)[:, is_better]
            best.miss[:, kept] = (miss + multiply(self.by_delta_v, taken))[:, is_better]
            best.met[kept] = is_settled[is_better]
            least_step[kept] = size[is_better]
            goes_on = is_better & ~is_settled
            searching = searching[goes_on]
            guess = (guess + step)[:, goes_on]
        return best

    def prediction_error(self, commanded: Commanded, true_before: Floats) -> Floats:
        """Give the error (3, trials) of the aimed quantities as the estimate at the cut-off predicts them."""
        return multiply(self.by_state, commanded.estimate - true_before[: len(self.nominal)])

    def true_miss(self, commanded: Commanded, true_after: Floats) -> Floats:
        """Give the miss (3, trials) for which each truth is headed just after the burn.

        The search has flown the estimate to the aim, so only the truth's small distance from that is mapped linearly.
        """
        assert commanded.correction.miss is not None
        aimed = self._after(commanded.burn._replace(fired=None), commanded.estimate)
        return commanded.correction.miss + multiply(self.by_state_after, true_after[: len(self.nominal)] - aimed)
