"""Splits a linear filter's error into the parts that come from each source, for the error budget."""

import numpy as np

from odkit.compiled import Floats, Integers, bare_kernel
from odkit.compiled.lanes import WIDTH, as_lanes, broadcast, lane_sum, load, store
from odkit.estimation.triangles import triangular_factor
from odkit.estimation.workspace import integer_memory, lane_memory
from odkit.states.transition import multiply

# Columns are merged when so many more groups have gathered. Fewer would merge more often, and more slow every step.
_GATHERED_GROUPS = 25
_SPARE_GROUPS = 8  # of zeros, kept for those to come. With fewer all are copied more often, and more slow every step

_ROW, _COLUMN = range(2)  # of a listed entry of a matrix


@bare_kernel
def _append(columns: Floats, owners: Integers, groups: int, next_free: Integers, new: Floats, sources: Integers) -> int:
    """Put each ``new`` column that is not zero in its source's last group, or in a new one. Returns ``groups``."""
    for index in range(len(sources)):
        is_zero = True
        for row in range(len(new)):
            is_zero &= new[row, index] == 0.0
        if is_zero:
            continue
        source = sources[index]
        if next_free[source] % WIDTH == 0:
            owners[groups] = source
            next_free[source] = groups * WIDTH
            groups += 1
        for row in range(len(new)):
            columns[row, next_free[source]] = new[row, index]
        next_free[source] += 1
    return groups


@bare_kernel
def _transform(columns: Floats, groups: int, matrix: Floats, entries: Integers, memory: Floats) -> None:
    """Multiply the columns by a matrix. ``entries`` is room to list the row and column of each entry that acts."""
    size = len(matrix)
    count = 0
    for row in range(size):
        first_entry = count
        for inner in range(size):
            if matrix[row, inner] != 0.0 or inner == row:
                entries[count, _ROW] = row
                entries[count, _COLUMN] = inner
                count += 1
        if count == first_entry + 1 and matrix[row, row] == 1.0:  # the row stays as it is
            count = first_entry
    entries[count, _ROW] = size  # ends the last row

    moved = as_lanes(memory)[0]
    for first in range(0, groups * WIDTH, WIDTH):
        total = broadcast(0.0)
        for entry in range(count):
            row = entries[entry, _ROW]
            inner = entries[entry, _COLUMN]
            total += matrix[row, inner] * load(columns, inner, first)
            if entries[entry + 1, _ROW] != row:
                moved[row] = total
                total = broadcast(0.0)
        for entry in range(count):
            row = entries[entry, _ROW]
            if entries[entry + 1, _ROW] != row:
                store(columns, row, first, moved[row])


@bare_kernel
def _update_and_sum(
    columns: Floats, owners: Integers, gain: Floats, measured: Floats, variances: Floats, memory: Floats
) -> None:
    """Take gain × measured from each column, and sum the squares that are left in ``variances`` (states, sources)."""
    size, sources = variances.shape
    squares = as_lanes(memory)
    for source in range(sources):
        for row in range(size):
            squares[source, row] = broadcast(0.0)
    for group in range(len(owners)):  # the rows are the inner loop, so that no sum waits for the one before
        first = group * WIDTH
        of_source = squares[owners[group]]
        of_group = load(measured, 0, first)
        for row in range(size):
            left = load(columns, row, first) - gain[row, 0] * of_group
            store(columns, row, first, left)
            of_source[row] += left * left
    for source in range(sources):
        for row in range(size):
            variances[row, source] = lane_sum(squares[source, row])


class ErrorParts:
    """The error as a sum of independent unit errors, a column each. Every column belongs to one source.

    Together the columns are a wide factor of the covariance. A constant keeps one column, however long the flight.
    They stand in *groups* of eight that share a source, and those not in use are zero. A caller may apply any linear
    map to them all.
    """

    def __init__(self, size: int, sources: list[str]) -> None:
        self._numbers = {source: number for number, source in enumerate(sources)}
        self._most_groups = _GATHERED_GROUPS
        self._clear(size)

    def _clear(self, size: int) -> None:
        self.columns = np.zeros((size, 0))
        self._owners = np.zeros(0, dtype=np.int64)  # the number of each group's source
        self._groups = 0  # that are in use
        self._next_free = np.zeros(len(self._numbers), dtype=np.int64)  # each source's, in its last group

    @property
    def _column_owners(self) -> Integers:
        return np.repeat(self._owners, WIDTH)

    @property
    def sources(self) -> list[str]:
        """The source of each column."""
        names = list(self._numbers)
        return [names[owner] for owner in self._column_owners.tolist()]

    def add(self, columns: Floats, sources: list[str]) -> None:
        """Add independent errors, given the source of each."""
        self._add(columns, [self._numbers[source] for source in sources])
        if self._groups > self._most_groups:
            self._merge()

    def _add(self, columns: Floats, sources: list[int]) -> None:
        most_needed = self._groups + len(set(sources)) + len(sources) // WIDTH
        if most_needed > len(self._owners):
            more = most_needed - len(self._owners) + _SPARE_GROUPS
            self.columns = np.concatenate([self.columns, np.zeros((len(columns), more * WIDTH))], axis=1)
            self._owners = np.concatenate([self._owners, np.zeros(more, dtype=np.int64)])
        new = np.ascontiguousarray(columns)
        numbers = np.array(sources, dtype=np.int64)
        self._groups = _append(self.columns, self._owners, self._groups, self._next_free, new, numbers)

    def _merge(self) -> None:
        """Leave each source with no more columns than there are states."""
        in_use = self.columns.any(axis=0)
        owners = self._column_owners
        merged = []
        sources: list[int] = []
        for owner in np.unique(owners).tolist():
            part = self.columns[:, in_use & (owners == owner)]
            if part.shape[1] > len(part):
                part = triangular_factor(part)
            merged.append(part)
            sources += [owner] * part.shape[1]
        self._clear(len(self.columns))
        self._add(np.hstack(merged), sources)
        self._most_groups = 2 * self._groups + _GATHERED_GROUPS

    def transform(self, matrix: Floats) -> None:
        """Take each error e to F e, for a ``matrix`` F that is mostly zeros."""
        size = len(matrix)
        _transform(self.columns, self._groups, matrix, integer_memory(size * size + 1, 2), lane_memory(1, size))

    def update(self, partials: Floats, gain: Floats, sigma: float, source: str) -> Floats:
        """Take each error e to (I − K H) e, and add the measurement's own, K σ. Returns ``variances`` after that."""
        variances = np.empty((len(gain), len(self._numbers)))
        measured = multiply(partials.T, self.columns)
        memory = lane_memory(len(self._numbers), len(gain))
        _update_and_sum(self.columns, self._owners[: self._groups], gain, measured, variances, memory)
        noise = gain * sigma
        variances[:, self._numbers[source]] += noise[:, 0] ** 2
        self.add(noise, [source])
        return variances

    def variances(self) -> Floats:
        """Return the variance (states, sources) that each source gives each state."""
        is_owner = self._column_owners[:, None] == np.arange(len(self._numbers))
        return self.columns**2 @ is_owner
