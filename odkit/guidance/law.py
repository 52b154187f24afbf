"""What the core needs to know of a guidance law."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from odkit.compiled import Flags, Floats
from odkit.compiled.vectors import norm
from odkit.dynamics.burn import Burn

_ROUNDING_S = 1e-6  # a measurement that ends so soon after a cut-off was meant to end at it


class Correction(NamedTuple):
    """What a law adds to a planned burn in each trial."""

    delta_v: Floats  # (3, trials), in ICRF axes
    met: Flags  # false where the law could not do what it is for
    miss: Floats | None = None  # (3, trials): what the estimate then predicts of an aim's quantities, less their target


class Commanded(NamedTuple):
    """One burn as each trial commands it."""

    burn: Burn
    delta_v: Floats  # (3, trials), in ICRF axes: the planned part and the correction, or zero if it is waived
    estimate: Floats  # (states, trials) just before it, from the data up to the cut-off
    correction: Correction


@dataclass(frozen=True, kw_only=True)
class BurnLaw:
    """Turns each trial's estimate into that trial's burn. States are those of the layout, without its running sums."""

    cutoff_s: float  # it uses the measurements that end by then
    waive_below: float  # m/s
    nominal: Floats  # (states, 1): the nominal flight just before the burn
    orbit: slice  # the spacecraft's rows
    gain: Floats  # (3, states): the part of the correction that is linear in the estimate less the nominal

    def is_past_cutoff(self, seconds: float) -> bool:
        """Tell whether a measurement that ends then is too late for this burn."""
        return seconds > self.cutoff_s + _ROUNDING_S

    def correction(self, planned: Burn, estimate: Floats) -> Correction:
        """Work out what to add to a planned burn, from the estimates (states, trials) just before it."""
        raise NotImplementedError

    def beyond_gain(self, planned: Burn, deviation: Floats) -> Floats | None:
        """Give what linear analysis must add to ``gain`` times some estimates less the nominal, if anything."""
        return None

    def fires(self, delta_v: Floats) -> Flags:
        """Tell which of some burns (3, trials) are large enough to be flown."""
        return np.asarray(norm(delta_v) >= self.waive_below)

    def command(self, planned: Burn, state: Floats) -> Commanded:
        """Set the burn of each trial, and waive those that are too small."""
        estimate = np.ascontiguousarray(state[: len(self.nominal)])
        correction = self.correction(planned, estimate)
        burn = planned._replace(correction=correction.delta_v, error_factor=None)
        if self.waive_below:
            burn = burn._replace(fired=self.fires(burn.change(estimate[self.orbit])))
        return Commanded(burn, burn.change(estimate[self.orbit]), estimate, correction)
