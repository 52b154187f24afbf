"""How far a true body lies from where the ephemeris has it, as seen from the true centre.

An orbit in the state is about the *true* centre. Everything that is tabulated has each body at its place in the
ephemeris. So a model that is fixed to another body is given the orbit plus a *shift*, the centre's offset less that
body's. The barycentre, where pulsars are timed, is such a body, with no offset.
"""

from typing import NamedTuple

import numpy as np

from odkit.compiled import Floats
from odkit.platforms.platform import OrbitRows
from odkit.states.body_states import offset_names
from odkit.states.layout import Layout


class BodyShift(NamedTuple):
    """The centre's offset less another body's. Each field is the first row of one, or −1 if there is none."""

    center: int
    body: int

    def __bool__(self) -> bool:
        return self.center != self.body

    def of(self, state: Floats) -> Floats:
        """Its value (3, ...) in anything whose first axis is the state's, such as states or a factor."""
        shift = np.zeros((3, *state.shape[1:]))
        for first, sign in self._terms():
            shift += sign * state[first : first + 3]
        return shift

    def applied(self, state: Floats, craft: OrbitRows) -> Floats:
        """Give a state, or a factor, with the shift added to one spacecraft's position."""
        if not self:
            return state
        shifted = state.copy()
        shifted[craft.position] += self.of(state)
        return shifted

    def add_partials(self, by_position: Floats, partials: Floats) -> None:
        """Add to ``partials`` (states, ...) the derivatives by both offsets, from those by a shifted position."""
        for first, sign in self._terms():
            partials[first : first + 3] += sign * by_position

    def _terms(self) -> list[tuple[int, float]]:
        return [(first, sign) for first, sign in ((self.center, 1.0), (self.body, -1.0)) if self and first >= 0]


def shift_to(body: str, center: str, layout: Layout) -> BodyShift:
    """Find in a layout the shift from the true centre to a true body."""
    return BodyShift(layout.row(offset_names(center)[0]), layout.row(offset_names(body)[0]))
