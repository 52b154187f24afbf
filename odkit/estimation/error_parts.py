"""Splits a linear filter's error into the parts that come from each source, for the error budget."""

import numpy as np

from odkit.compiled import Floats, Integers, bare_kernel
from odkit.estimation.triangles import triangular_factor
from odkit.states.transition import multiply

# Columns are merged when so many more have gathered. Fewer would merge more often, and more would slow every step.
_GATHERED_COLUMNS = 200
_SPARE_COLUMNS = 96  # of zeros, kept for those to come. With fewer all are copied more often, and more slow every step


@bare_kernel
def _update_and_sum(columns: Floats, gain: Floats, measured: Floats, owners: Integers, variances: Floats) -> None:
    """Take gain × measured from each column, and add the squares that are left to ``variances`` (sources, states)."""
    for row in range(len(columns)):
        line = columns[row]
        row_gain = gain[row]
        for column in range(len(line)):
            line[column] -= row_gain * measured[column]
    for column in range(len(owners)):  # the rows are the inner loop, so that no sum waits for the one before
        of_source = variances[owners[column]]
        for row in range(len(columns)):
            of_source[row] += columns[row, column] * columns[row, column]


class ErrorParts:
    """The error as a sum of independent unit errors, a column each. Every column belongs to one source.

    Together the columns are a wide factor of the covariance. A constant keeps one column, however long the flight.
    The last few are spare, and zero. A caller may apply any linear map to them all.
    """

    def __init__(self, size: int, sources: list[str]) -> None:
        self.columns = np.zeros((size, 0))
        self._owners = np.zeros(0, dtype=np.int64)  # the number of each column's source
        self._used = 0  # the columns that are not spare
        self._numbers = {source: number for number, source in enumerate(sources)}
        self._most_columns = _GATHERED_COLUMNS

    @property
    def sources(self) -> list[str]:
        """The source of each column."""
        names = list(self._numbers)
        return [names[owner] for owner in self._owners.tolist()]

    def add(self, columns: Floats, sources: list[str]) -> None:
        """Add independent errors, given the source of each."""
        nonzero = np.flatnonzero(columns.any(axis=0))
        new = slice(self._used, self._used + len(nonzero))
        if new.stop > len(self._owners):
            more = new.stop - len(self._owners) + _SPARE_COLUMNS
            self.columns = np.concatenate([self.columns, np.zeros((len(columns), more))], axis=1)
            self._owners = np.concatenate([self._owners, np.zeros(more, dtype=np.int64)])
        self.columns[:, new] = columns[:, nonzero]
        self._owners[new] = [self._numbers[sources[index]] for index in nonzero.tolist()]
        self._used = new.stop
        if self._used > self._most_columns:
            self._merge()

    def _merge(self) -> None:
        """Leave each source with no more columns than there are states."""
        used_owners = self._owners[: self._used]
        owners = np.unique(used_owners)
        parts = [self.columns[:, np.flatnonzero(used_owners == owner)] for owner in owners]
        parts = [triangular_factor(part) if part.shape[1] > len(part) else part for part in parts]
        self.columns = np.ascontiguousarray(np.hstack(parts))
        self._owners = np.repeat(owners, [part.shape[1] for part in parts])
        self._used = len(self._owners)
        self._most_columns = 2 * self._used + _GATHERED_COLUMNS

    def update(self, partials: Floats, gain: Floats, sigma: float, source: str) -> Floats:
        """Take each error e to (I − K H) e, and add the measurement's own, K σ. Returns ``variances`` after that."""
        self.columns = np.ascontiguousarray(self.columns)
        measured = multiply(partials.T, self.columns)[0]
        variances = np.zeros((len(self._numbers), len(gain)))
        _update_and_sum(self.columns, gain[:, 0].copy(), measured, self._owners[: self._used], variances)
        noise = gain * sigma
        variances[self._numbers[source]] += noise[:, 0] ** 2
        self.add(noise, [source])
        return variances.T

    def variances(self) -> Floats:
        """Return the variance (states, sources) that each source gives each state."""
        is_owner = self._owners[:, None] == np.arange(len(self._numbers))
        return self.columns**2 @ is_owner
