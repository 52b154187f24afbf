"""The factors that some filters held at several steps, kept so that each filter's lie together."""

import numpy as np

from odkit.compiled import Floats


class FactorLog:
    """Has room for so many ``steps``. What is worked out from one filter's factors cannot depend on the others'.

    It keeps the first ``size`` states. The factors are lower triangular, so that block is those states' own factor.
    """

    def __init__(self, steps: int, size: int, filters: int) -> None:
        self._factors = np.empty((filters, steps, size, size))
        self._count = 0

    @property
    def is_full(self) -> bool:
        return self._count == self._factors.shape[1]

    def append(self, factor: Floats) -> None:
        """Keep a copy of the filters' factors (states, states, filters)."""
        size = self._factors.shape[-1]
        self._factors[:, self._count] = factor[:size, :size].transpose(2, 0, 1)
        self._count += 1

    def clear(self) -> None:
        self._count = 0

    def of(self, number: int) -> Floats:
        """One filter's factors (steps, states, states) so far."""
        return self._factors[number, : self._count]
