"""Folding: profiles, their harmonics, the H-test, and a store of folded photons whose size is bounded."""

import numpy as np
from numpy.typing import NDArray

from odkit.compiled import Floats, kernel

FINE_BINS = 2**14
"""Bins this narrow blur a pulse by 2e-5 cycles, so statistics taken from them equal the unbinned ones."""

_SLICES = 128
_MOST_KEPT = 2**20


def fold(phases: Floats, bins: int = FINE_BINS) -> Floats:
    """Counts in even bins of phase; the first bin starts at phase zero. Whole cycles are ignored."""
    counts = np.zeros((1, bins))
    add_to_phaseogram(counts, np.zeros(1), phases, phases, 0.0, np.inf)
    return counts[0]


@kernel
def add_to_phaseogram(
    counts: Floats, time_sums: Floats, phases: Floats, seconds: Floats, start: float, span: float
) -> None:
    """Add photons to ``counts`` (slices of time, bins of phase), and their times to each slice's sum."""
    slices, bins = counts.shape
    per_second = slices / span
    for index in range(phases.size):
        row = min(max(int((seconds[index] - start) * per_second), 0), slices - 1)
        counts[row, min(max(int((phases[index] - np.floor(phases[index])) * bins), 0), bins - 1)] += 1
        time_sums[row] += seconds[index]


def harmonic_sums(counts: Floats) -> NDArray[np.complex128]:
    """Σ exp(−2πikφ) over the photons, for k from 1 to below the Nyquist limit, with each at its bin's centre."""
    orders = np.arange(1, (counts.size + 1) // 2)
    return np.fft.rfft(counts)[orders] * np.exp(-1j * np.pi * orders / counts.size)


def h_test(counts: Floats, most_harmonics: int = 20) -> tuple[float, int]:
    """De Jager's H statistic of finely folded photons, and the number of harmonics at which it peaks."""
    power = 2 * np.abs(harmonic_sums(counts)[:most_harmonics]) ** 2 / max(counts.sum(), 1)
    scores = np.cumsum(power) - 4 * np.arange(power.size)
    return float(scores.max()), int(scores.argmax()) + 1


class FoldedPhotons:
    """The phases and times of an exposure's photons. Past a million, they are kept as counts in fine cells."""

    def __init__(self, start: float, stop: float, bins: int) -> None:
        self._start, self._span, self._bins = start, stop - start, max(bins, 2048)
        self._waiting: list[tuple[Floats, Floats]] = []
        self._cells: tuple[Floats, Floats] | None = None
        self.count = 0

    def add(self, phases: Floats, seconds: Floats) -> None:
        self._waiting.append((phases, seconds))
        self.count += phases.size
        if self.count > _MOST_KEPT:
            self._cells = self._cells or (np.zeros((_SLICES, self._bins)), np.zeros(_SLICES))
            while self._waiting:
                add_to_phaseogram(*self._cells, *self._waiting.pop(), self._start, self._span)

    def weighted(self) -> tuple[Floats, Floats, Floats]:
        """Phases, times, and the number of photons that each pair stands for."""
        if self._cells is None:
            phases, seconds = (np.concatenate([part[i] for part in self._waiting] or [np.zeros(0)]) for i in (0, 1))
            return phases, seconds, np.ones(self.count)
        counts, time_sums = self._cells
        rows, columns = np.nonzero(counts)
        return (columns + 0.5) / self._bins, time_sums[rows] / counts.sum(axis=1)[rows], counts[rows, columns]

    def profile(self) -> Floats:
        """Counts in fine bins of phase."""
        return fold(self.weighted()[0]) if self._cells is None else self._cells[0].sum(axis=0)
