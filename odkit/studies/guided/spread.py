"""A random vector under linear steps, kept both as a covariance by source and as samples."""

from collections.abc import Callable

import numpy as np

from odkit.compiled import Floats
from odkit.estimation.error_parts import ErrorParts
from odkit.estimation.triangles import triangular
from odkit.studies.guided.sources import RANDOM_SOURCES


class Spread:
    """The vector is z = A z₀ + b + w: an affine map of its value z₀ when it was last settled, and the noise since.

    Between burns only A, b and w change, which costs the same for any number of samples. ``settle`` folds them into z₀.
    Then a caller may change ``parts``, ``mean`` and ``samples`` in ways that are not linear or not Gaussian.
    """

    def __init__(self, size: int, samples: int) -> None:
        self.random = np.random.default_rng(0)  # always the same, so that a sweep's figures are smooth
        self.parts = ErrorParts(size, RANDOM_SOURCES)
        self.mean = np.zeros((size, 1))
        self.samples = np.zeros((size, samples))  # the mean is in them
        self._restart()

    def _restart(self) -> None:
        size = len(self.mean)
        self._affine = np.eye(size, size + 1)  # A, and then b
        self._noise = ErrorParts(size, RANDOM_SOURCES)

    def transform(self, change: Callable[[Floats], None]) -> None:
        """Take a linear step. ``change`` applies it in place to any columns."""
        change(self._affine)
        change(self._noise.columns)

    def add(self, columns: Floats, sources: list[str]) -> None:
        """Add independent Gaussian errors, given the source of each."""
        self._noise.add(columns, sources)

    def shift(self, vector: Floats) -> None:
        """Add a constant."""
        self._affine[:, -1] += vector

    def settle(self) -> None:
        matrix = self._affine[:, :-1]
        offset = self._affine[:, -1:]
        self.parts.columns = matrix @ self.parts.columns
        self.parts.add(self._noise.columns, self._noise.sources)
        self.mean = matrix @ self.mean + offset
        self.samples = matrix @ self.samples + offset + self.drawn(self._noise.columns)
        self._restart()

    def drawn(self, columns: Floats) -> Floats:
        """Draw a Gaussian error with this factor for each sample."""
        rows = np.flatnonzero(columns.any(axis=1))
        draws = np.zeros((len(columns), self.samples.shape[1]))
        if len(rows):
            draws[rows] = triangular(columns[rows]) @ self.random.standard_normal((len(rows), draws.shape[1]))
        return draws

    def mean_square(self, rows: slice) -> float:
        """Give the mean of the squared length of some rows."""
        matrix = self._affine[rows, :-1]
        mean = matrix @ self.mean + self._affine[rows, -1:]
        return float(sum((part**2).sum() for part in (matrix @ self.parts.columns, self._noise.columns[rows], mean)))

    def moments(self, matrix: Floats, offset: Floats | float = 0.0) -> Floats:
        """Give the mean squares (sources, rows, rows) of ``matrix`` z + ``offset``, once settled; the mean's last."""
        columns = matrix @ self.parts.columns
        sources = np.array(self.parts.sources, dtype=str)
        parts = [columns[:, sources == source] for source in RANDOM_SOURCES]
        return np.array([part @ part.T for part in (*parts, matrix @ self.mean + offset)])
