"""Splits a linear filter's error into the parts that come from each source, for the error budget."""

import numpy as np

from odkit.compiled import Floats, Integers, kernel
from odkit.estimation.triangles import triangular_factor

# Columns are merged when so many more have gathered. Fewer would merge more often, and more would slow every step.
_SPARE_COLUMNS = 200


@kernel
def _update_and_sum(columns: Floats, gain: Floats, measured: Floats, owners: Integers, sources: int) -> Floats:
    """Take gain × measured from each column, and return the variances (states, sources) that are left."""
    variances = np.zeros((len(columns), sources))
    for row in range(len(columns)):
        for column in range(columns.shape[1]):
            columns[row, column] -= gain[row] * measured[column]
            variances[row, owners[column]] += columns[row, column] ** 2
    return variances


class ErrorParts:
    """The error as a sum of independent unit errors, a column each. Every column belongs to one source.

    Together the columns are a wide factor of the covariance. A constant keeps one column, however long the flight.
    """

    def __init__(self, size: int, sources: list[str]) -> None:
        self.columns = np.zeros((size, 0))
        self._owners = np.zeros(0, dtype=np.int64)  # the number of each column's source
        self._numbers = {source: number for number, source in enumerate(sources)}
        self._most_columns = _SPARE_COLUMNS

    @property
    def sources(self) -> list[str]:
        """The source of each column."""
        names = list(self._numbers)
        return [names[owner] for owner in self._owners.tolist()]

    def add(self, columns: Floats, sources: list[str]) -> None:
        """Add independent errors, given the source of each."""
        owners = np.array([self._numbers[source] for source in sources], dtype=np.int64)
        is_nonzero = columns.any(axis=0)
        self.columns = np.ascontiguousarray(np.concatenate([self.columns, columns[:, is_nonzero]], axis=1))
        self._owners = np.append(self._owners, owners[is_nonzero])
        if len(self._owners) > self._most_columns:
            self._merge()

    def _merge(self) -> None:
        """Leave each source with no more columns than there are states."""
        owners = np.unique(self._owners)
        parts = [self.columns[:, self._owners == owner] for owner in owners]
        parts = [triangular_factor(part) if part.shape[1] > len(part) else part for part in parts]
        self.columns = np.ascontiguousarray(np.hstack(parts))
        self._owners = np.repeat(owners, [part.shape[1] for part in parts])
        self._most_columns = 2 * len(self._owners) + _SPARE_COLUMNS

    def update(self, partials: Floats, gain: Floats, sigma: float, source: str) -> Floats:
        """Take each error e to (I − K H) e, and add the measurement's own, K σ. Returns ``variances`` after that."""
        measured = partials[:, 0] @ self.columns
        variances = _update_and_sum(self.columns, gain[:, 0].copy(), measured, self._owners, len(self._numbers))
        noise = gain * sigma
        variances[:, self._numbers[source]] += noise[:, 0] ** 2
        self.add(noise, [source])
        return variances

    def variances(self) -> Floats:
        """Return the variance (states, sources) that each source gives each state."""
        is_owner = self._owners[:, None] == np.arange(len(self._numbers))
        return self.columns**2 @ is_owner
