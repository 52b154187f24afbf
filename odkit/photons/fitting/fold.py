"""Folding: profiles, their harmonics, the H-test, and a store of folded photons whose size is bounded."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from odkit.compiled import Floats, kernel

FINE_BINS = 2**14
"""Bins this narrow blur a pulse by 2e-5 cycles, so statistics taken from them equal the unbinned ones."""

_MOST_KEPT = 2**20  # photons that are kept one by one; more are counted in cells
_SLICES = 128  # of time, for those cells. Fewer smear a pulse that drifts; more slow the fit
_FEWEST_BINS = 2048  # of phase, likewise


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
        fraction = phases[index] - np.floor(phases[index])
        column = min(max(int(fraction * bins), 0), bins - 1)
        counts[row, column] += 1
        time_sums[row] += seconds[index]


def harmonic_sums(counts: Floats) -> NDArray[np.complex128]:
    """Σ exp(−2πikφ) over the photons, for k from 1 to below the Nyquist limit, with each at its bin's centre."""
    orders = np.arange(1, (counts.size + 1) // 2)
    return np.fft.rfft(counts)[orders] * np.exp(-1j * np.pi * orders / counts.size)


def h_test(counts: Floats, most_harmonics: int = 20) -> tuple[float, int]:
    """De Jager's statistic H = max(Z²ₘ − 4m + 4) of finely folded photons, and the m harmonics at which it peaks."""
    rayleigh_power = 2 * np.abs(harmonic_sums(counts)[:most_harmonics]) ** 2 / max(counts.sum(), 1)
    scores = np.cumsum(rayleigh_power) - 4 * np.arange(rayleigh_power.size)
    return float(scores.max()), int(scores.argmax()) + 1


class _Cells(NamedTuple):
    counts: Floats  # (slices of time, bins of phase)
    time_sums: Floats  # of each slice's photons


class FoldedPhotons:
    """The phases and times of an exposure's photons. Past a million, they are kept as counts in fine cells."""

    def __init__(self, start: float, stop: float, bins: int) -> None:
        self._start = start
        self._span = stop - start
        self._bins = max(bins, _FEWEST_BINS)
        self._blocks: list[tuple[Floats, Floats]] = []  # of phases and times that are in no cell
        self._cells: _Cells | None = None
        self.count = 0

    def add(self, phases: Floats, seconds: Floats) -> None:
        """Take another block of photons."""
        self._blocks.append((phases, seconds))
        self.count += phases.size
        if self.count <= _MOST_KEPT:
            return
        if self._cells is None:
            self._cells = _Cells(np.zeros((_SLICES, self._bins)), np.zeros(_SLICES))
        while self._blocks:
            phases, seconds = self._blocks.pop()
            add_to_phaseogram(self._cells.counts, self._cells.time_sums, phases, seconds, self._start, self._span)

    def weighted(self) -> tuple[Floats, Floats, Floats]:
        """Give phases, times, and the number of photons that each pair stands for."""
        if self._cells is None:
            phases = np.concatenate([np.zeros(0), *(phases for phases, _ in self._blocks)])
            seconds = np.concatenate([np.zeros(0), *(seconds for _, seconds in self._blocks)])
            return phases, seconds, np.ones(self.count)
        counts, time_sums = self._cells
        rows, columns = np.nonzero(counts)
        mean_seconds = time_sums[rows] / counts.sum(axis=1)[rows]
        return (columns + 0.5) / self._bins, mean_seconds, counts[rows, columns]

    def profile(self) -> Floats:
        """Give the counts in fine bins of phase."""
        if self._cells is not None:
            return self._cells.counts.sum(axis=0)
        phases, _, _ = self.weighted()
        return fold(phases)
