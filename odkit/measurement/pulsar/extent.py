"""How long and how far a flight may go, which decides the errors of a timing model that are worth a state."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from odkit.measurement.model import MAX_DURATION_S
from odkit.measurement.pulsar.source import Source

# An error matters if one sigma of it could reach this share of the sigma of a TOA from a standard exposure. Smaller
# shares carry more states, which slow every step. At this one it takes 2,500 such TOAs to average down to the error.
_SHARE_OF_TOA = 0.02
_STANDARD_EXPOSURE_S = 1800.0
_FINEST_S = 1e-8  # what matters where the TOAs could be of any precision; the time transfer itself is no better


class Extent(NamedTuple):
    """Bounds on a flight. By default it has none, as a Navigator's has not, and its TOAs may be of any precision.

    ``stored_states`` are carried in place of those that matter: a saved filter's, or those of a whole formation.
    """

    seconds: float = MAX_DURATION_S
    reach_m: float = math.inf  # from the barycentre
    simulated: bool = False
    stored_states: Sequence[str] | None = None

    def carries(self, state: str, largest_s: float, source: Source) -> bool:
        """Whether to carry a state, one sigma of which moves the pulsar's phase by up to ``largest_s``."""
        if self.stored_states is not None:
            return state in self.stored_states
        if self.simulated and (source.signal or source.fixed_sigma_s):
            return largest_s > _SHARE_OF_TOA * source.sigma(_STANDARD_EXPOSURE_S)
        return largest_s > _FINEST_S


OPEN_ENDED = Extent()
