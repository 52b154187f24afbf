"""The frequency that one transmitter sends, as it is held, stepped or ramped."""

from typing import NamedTuple

import numpy as np

from odkit.compiled import Flags, Floats

HIGHEST_DEGREE = 15  # of a piece's phase, for which Gauss's rule below is exact
_GAUSS = np.polynomial.legendre.leggauss((HIGHEST_DEGREE + 1) // 2)
_MIDPOINT = np.polynomial.legendre.leggauss(1)
_HIGHEST_HZ = 1e16


class Transmitter(NamedTuple):
    """A frequency in hertz that is a polynomial in each piece of time. It is NaN where unknown or impossible."""

    starts: Floats  # of the pieces, in order; the last has no end
    coefficients: Floats  # (pieces, powers), of the seconds since the piece's start
    ramped: Flags  # of each piece, which can be known where the frequency is not
    unlisted: tuple[tuple[float, float], ...] = ()  # silences before ramp tables, for whose receptions none can vouch

    def _piece(self, seconds: Floats | float) -> np.ndarray:
        return np.asarray(np.searchsorted(self.starts, seconds, "right") - 1)

    def frequency(self, seconds: Floats | float) -> Floats:
        piece = self._piece(seconds)
        by_power = np.moveaxis(self.coefficients[piece], -1, 0)
        values = np.polynomial.polynomial.polyval(seconds - self.starts[piece], by_power, tensor=False)
        return np.where((piece >= 0) & (values > 0) & (values < _HIGHEST_HZ), values, np.nan)

    def mean_frequency(self, start: float, end: float) -> float:
        """Return the mean over a span. Unlike a difference of phases, it keeps all its digits."""
        if not end > start:
            return float(self.frequency(start))
        inner = self.starts[int(self._piece(start)) + 1 : np.searchsorted(self.starts, end)]
        edges = np.concatenate([[start], inner, [end]])
        lengths = np.diff(edges)
        points, weights = _GAUSS if self.coefficients.shape[1] > 2 else _MIDPOINT
        seconds = edges[:-1, None] + lengths[:, None] * (points + 1) / 2
        return float(np.average(self.frequency(seconds) @ weights / 2, weights=lengths))

    def is_ramped(self, start: float, end: float) -> bool:
        """Whether the frequency is ramped at any time from ``start`` to ``end``."""
        return bool(self.ramped[max(int(self._piece(start)), 0) : int(self._piece(end)) + 1].any())
