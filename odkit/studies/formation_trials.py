"""What Monte Carlo keeps of a formation: the relative errors and sigmas, and which trials lose a spacecraft."""

import numpy as np

from odkit.compiled import Flags, Floats
from odkit.estimation.system import System
from odkit.parallel.chunks import Chunk
from odkit.results import relative
from odkit.results.concerns import LOST_SIGMAS
from odkit.results.orbit_figures import POSITION, Variables

_ROUNDING_M = 1e-3


class RelativeTally:
    """Sums over trials, at each recorded row, of the squared relative errors and of the filter's variances of them."""

    def __init__(self, system: System, rows: int) -> None:
        self._system = system
        self._sums = np.zeros((rows, 2, len(system.spacecraft) - 1, relative.PARTS))
        self._counts = np.zeros(rows)

    def add(self, index: int, true_state: Floats, error: Floats, factor: Floats) -> None:
        """Add the trials whose figures are finite."""
        squares = np.square(relative.errors(self._system, true_state, error))
        variances = relative.variances(self._system, true_state, factor)
        is_finite = np.isfinite((squares + variances)[:, POSITION].sum(axis=(0, 1)))
        self._sums[index] = np.sum([squares, variances], axis=-1, where=is_finite)
        self._counts[index] = is_finite.sum()

    def chunk(self) -> Chunk:
        return {"relative_sums": self._sums, "relative_count": self._counts}


def has_lost_another(system: System, error: Floats, variance: Floats) -> Flags:
    """In which trials a spacecraft other than the first is many sigmas from its truth."""
    lost = np.zeros(error.shape[1], dtype=bool)
    for craft in system.spacecraft[1:]:
        distance = np.linalg.norm(error[craft.rows.position], axis=0)
        sigma = np.sqrt(variance[craft.rows.position].sum(axis=0))
        lost |= ~(distance <= LOST_SIGMAS * sigma + _ROUNDING_M)
    return lost


def relative_variables(merged: Chunk) -> Variables:
    """The relative RMS errors and sigmas over all the trials. One spacecraft has none."""
    if "relative_sums" not in merged:
        return {}
    means = np.moveaxis(merged["relative_sums"], 0, -1) / merged["relative_count"]
    rms, sigma = np.sqrt(means)
    return relative.named("rms", rms) | relative.named("sigma", sigma)
