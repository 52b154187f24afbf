"""The order in which blocks stand in the state vector."""

from collections.abc import Iterable

import numpy as np

from odkit.errors import InputError
from odkit.states.block import Block

_RANK = {"estimate": 0, "consider": 1, "ignore": 2}


class Layout:
    """Estimated, considered and ignored blocks, each in the order given, then one running sum for each open exposure.

    With this order the leading block of a triangular factor is the factor of the estimated states alone. Truth and
    filter share the layout.
    """

    def __init__(self, blocks: Iterable[Block], sums: int = 0) -> None:
        self.blocks = tuple(sorted(blocks, key=lambda block: _RANK[block.mode]))
        self.states = tuple(state for block in self.blocks for state in block.states)
        self.size = len(self.states) + sums
        self.estimated = sum(state.mode == "estimate" for state in self.states)
        self.carried = sum(state.mode != "ignore" for state in self.states)  # the estimated and the considered

        self.updated = np.zeros(self.size)  # one in the rows that measurements correct
        self.updated[: self.estimated] = 1.0
        self.updated[len(self.states) :] = 1.0
        self.means = np.zeros(self.size)
        self.means[: len(self.states)] = [state.mean for state in self.states]

        self._rows = {state.name: row for row, state in enumerate(self.states)}
        for row, state in enumerate(self.states):
            if self._rows[state.name] != row:
                raise InputError(f"two states are named {state.name}; rename one of the models that bring them")

    def row(self, name: str) -> int:
        """Where a state stands, or −1 if there is no such state."""
        return self._rows.get(name, -1)

    def rows(self, block: Block) -> slice:
        """Where a block's states stand."""
        first = self._rows[block.states[0].name]
        return slice(first, first + len(block.states))

    def sum_row(self, slot: int) -> int:
        """Where the running sum of the exposure in this slot stands."""
        return len(self.states) + slot

    def prior(self, true: bool) -> np.ndarray:
        """The block-diagonal factor of all the blocks' priors. The orbit's and the clock's are zero here."""
        factor = np.zeros((self.size, self.size))
        for block in self.blocks:
            factor[self.rows(block), self.rows(block)] = block.prior(true)
        return factor
