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
_FIRST_STATES = {"proper_motion": "proper_motion_east", "parallax": "parallax"}  # and a binary's error is its state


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

    def carrying(self, pulsar: str, errors: Sequence[str] | None) -> "Extent":
        """The same with the states of one pulsar's ``carry``, if it has that key and no stored states overrule it."""
        if errors is None or self.stored_states is not None:
            return self
        return self._replace(stored_states=[f"{pulsar}_{_FIRST_STATES.get(error, error)}" for error in errors])


def optional_errors(pulsar: str, states: Sequence[str]) -> list[str]:
    """Which of a pulsar's errors that a flight may do without are among some states, as ``carry`` names them."""
    by_state = {state: error for error, state in _FIRST_STATES.items()}
    own = [state.removeprefix(f"{pulsar}_") for state in states if state.startswith(f"{pulsar}_")]
    return [by_state.get(state, state) for state in own if state in by_state or state.startswith("binary_")]


OPEN_ENDED = Extent()
