"""Chooses which measurements a batch fit uses in its next pass."""

import numpy as np

from odkit.compiled import Flags
from odkit.estimation.ekf import Innovation, Status

# A wild value drags its neighbours out of the gate too. So a pass drops only those within this share of the worst.
# A larger share takes more passes, and a smaller one drops good values that must then be taken back.
_SHARE_OF_WORST = 0.7


class Editor:
    """Drops the measurements beyond the gate, and takes back those within it, until the choice settles.

    Two measurements that disagree can each be beyond the gate while both are used, and within it while neither is.
    So when a choice comes round again, only its worst measurement changes sides. In a linear fit, such a change lowers
    the sum of the squared residuals with each capped at the gate, and so cannot go round in a circle.
    """

    def __init__(self, gate_sigmas: float) -> None:
        self._gate_sigmas = gate_sigmas
        self._tried: set[bytes] = set()

    def edited(self, residuals: Innovation) -> Flags:
        """Which measurements to use next, given each one's residual and what became of it in this pass."""
        size = np.abs(residuals.residual / residuals.sigma)
        used = residuals.status == Status.ACCEPTED
        self._tried.add(used.tobytes())
        limit = max(self._gate_sigmas, _SHARE_OF_WORST * size[used].max(initial=0.0))
        dropped = used & ~(size <= limit)
        taken_back = (residuals.status == Status.REJECTED) & (size <= self._gate_sigmas)
        changed = dropped | taken_back
        if not changed.any() or self._is_new(used ^ changed):
            return used ^ changed
        gain = np.where(changed, np.abs(size**2 - self._gate_sigmas**2), -1.0)
        worst = np.arange(len(used)) == gain.argmax()
        if self._is_new(used ^ worst):
            return used ^ worst
        return used & ~dropped  # a value at the very edge of the gate stays out

    def _is_new(self, used: Flags) -> bool:
        return used.tobytes() not in self._tried
