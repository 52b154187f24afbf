"""How a filter treats its measurements."""

from typing import NamedTuple

from odkit.compiled import Floats
from odkit.estimation.ekf import Gate


class Upsets(NamedTuple):
    """The sigmas of the largest upsets to look for, in SI."""

    burn: float
    clock_jump: float
    position: float


class Policy(NamedTuple):
    """How measurements are treated."""

    gate: Gate
    sigma_scales: Floats  # the factor on each channel's sigmas
    upsets: Upsets | None  # what recovery looks for, if it is on
    searched: int = 0  # so many first measurements are in the first estimate already, from a cold start
    idle: int = 0  # so many channels give no data, as do the links that a navigator has never been given

    @property
    def splits(self) -> bool:
        """Whether a long estimate becomes a mixture. Recovery's bank holds that, and takes no cycle on trust."""
        return self.upsets is not None and not self.gate.trusts_cycles
