"""A block whose first error has several causes."""

import numpy as np

from odkit.compiled import Floats
from odkit.states.block import Block


class SplitBlock(Block):
    """States whose prior is a sum of independent parts, each with its own line in the error budget.

    Causes that move the same states need no states of their own.
    """

    def parts(self, true: bool) -> dict[str, Floats]:
        """For each source, a factor (states, any width) of its share of the prior."""
        raise NotImplementedError

    def prior(self, true: bool) -> Floats:
        return joined_factor(*self.parts(true).values())


def joined_factor(*factors: Floats) -> Floats:
    """The square lower-triangular factor, with no negative pivot, of a sum of independent errors."""
    size = len(factors[0])
    columns = np.hstack([*factors, np.zeros((size, size))])
    factor = np.transpose(np.linalg.qr(columns.T, mode="r"))
    return factor * np.where(np.diag(factor) < 0, -1.0, 1.0)
