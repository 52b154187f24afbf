"""The shape of a pulse."""

import functools
import math
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from odkit.compiled import Floats
from odkit.errors import InputError

NARROWEST_SIGMA = 5e-4


class Profile:
    """A pulse shape of unit mean: 1 + 2 Re Σ ``harmonics[k − 1]`` exp(2πikφ). Equal shapes compare equal."""

    def __init__(self, harmonics: ArrayLike) -> None:
        self.harmonics: NDArray[np.complex128] = np.array(harmonics, dtype=complex)
        if not (np.isfinite(self.harmonics).all() and np.abs(self.harmonics).max(initial=0) > 1e-9):
            raise InputError("the profile holds no pulse; give one that varies with phase")

    @classmethod
    def from_gaussians(cls, components: Iterable[tuple[float, float, float]]) -> "Profile":
        """Wrapped Gaussians, each given as (phase, sigma, share), in cycles. The shares are scaled to sum to one."""
        table = np.array(list(components), dtype=float).reshape(-1, 3)
        phase, sigma, share = table.T[:, :, None]
        has_shares = np.isfinite(table).all() and share.sum() > 0 and share.min() >= 0
        if not (has_shares and sigma.min() >= NARROWEST_SIGMA):
            raise InputError(f"a profile's Gaussians need positive shares, and sigmas of {NARROWEST_SIGMA} or more")
        orders = np.arange(1, int(1.1 / sigma.min()) + 2)  # the harmonics left out are below 1e-10
        damping = -2 * (np.pi * orders * np.minimum(sigma, 10)) ** 2
        turning = -2j * np.pi * orders * (phase % 1)
        return cls((share * np.exp(damping + turning)).sum(axis=0) / share.sum())

    def __call__(self, phases: ArrayLike) -> Floats:
        """The shape at any phases, in cycles."""
        return np.interp(np.mod(phases, 1.0), np.linspace(0, 1, self._closed_table.size), self._closed_table)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Profile) and np.array_equal(self.harmonics, other.harmonics)

    def __hash__(self) -> int:
        return hash(self.harmonics.tobytes())

    def __repr__(self) -> str:
        return f"Profile({self.harmonics.size} harmonics, peak at phase {self.peak_phase:.4f})"

    @property
    def orders(self) -> Floats:
        return np.arange(1.0, self.harmonics.size + 1)

    @property
    def resolution(self) -> int:
        """A number of even samples that shows every feature, and integrates smooth functions of the shape."""
        return max(256, 1 << (8 * self.harmonics.size - 1).bit_length())

    @functools.cached_property
    def width(self) -> float:
        """The shift, in cycles, over which the shape loses its likeness to itself: √2 σ for a narrow Gaussian."""
        power = np.abs(self.harmonics) ** 2
        return float(np.sqrt(power.sum() / (self.orders**2 @ power)) / (2 * np.pi))

    def sampled(self, count: int, derivative: int = 0) -> Floats:
        """The shape or a derivative at phases 0, 1/count, 2/count, ..."""
        stride = math.ceil(self.resolution / count)  # a finer grid keeps the high harmonics from aliasing
        mean = 0.0 if derivative else 1.0
        spectrum = np.concatenate([[mean], self.harmonics * (2j * np.pi * self.orders) ** derivative])
        values = np.fft.irfft(spectrum, count * stride, norm="forward")[::stride]
        return values if derivative else np.maximum(values, 0.0)

    def shifted(self, cycles: float) -> "Profile":
        """The same pulse, later by ``cycles``."""
        return Profile(self.harmonics * np.exp(-2j * np.pi * self.orders * cycles))

    def smeared(self, sigma_cycles: float) -> "Profile":
        """The pulse as seen through Gaussian timing error."""
        if sigma_cycles == 0:
            return self
        return Profile(self.harmonics * np.exp(-2 * (np.pi * self.orders * min(sigma_cycles, 0.7)) ** 2))

    @property
    def fundamental_phase(self) -> float:
        """Where the first harmonic peaks, in [−0.5, 0.5]."""
        return float(-np.angle(self.harmonics[0]) / (2 * np.pi))

    @property
    def peak_phase(self) -> float:
        """Where the shape is highest, in [−0.5, 0.5)."""
        table = self._closed_table[:-1]
        top = int(table.argmax())
        before, peak, after = table.take([top - 1, top, top + 1], mode="wrap")
        vertex = top + (after - before) / (2 * (2 * peak - before - after))  # of the parabola through the three
        return float((vertex / table.size + 0.5) % 1 - 0.5)

    @functools.cached_property
    def _closed_table(self) -> Floats:
        """Fine samples over a cycle, with the first repeated at the end."""
        table = self.sampled(8 * self.resolution)
        return np.append(table, table[0])
