"""A platform that follows a file."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from odkit.compiled import Floats
from odkit.platforms.platform import Platform

_SAME_TIME_S = 1e-9

OrbitAt = Callable[[Floats], Floats]
"""From seconds to orbits (6, times)."""


@dataclass(frozen=True)
class OrbitTable:
    """An orbit at every time that a flight will ask for. It stands in for a file, which a worker may lack."""

    seconds: Floats
    orbits: Floats

    def __call__(self, seconds: Floats) -> Floats:
        rows = np.searchsorted(self.seconds, seconds).clip(max=len(self.seconds) - 1)
        if (np.abs(self.seconds[rows] - seconds) > _SAME_TIME_S).any():
            raise LookupError("an orbit is wanted at a time for which it was not tabulated")
        return self.orbits[:, rows]


@dataclass(frozen=True)
class Tabulated(Platform):
    """It has no states. At the time of an impulse, ``source`` gives the orbit after it."""

    source: OrbitAt
    before_impulses: Mapping[float, Floats] = field(default_factory=dict)  # the orbits just before them, by time

    def known_orbit(self, seconds: Floats) -> Floats:
        return self.source(seconds)

    def arriving(self, seconds: Floats, before: np.ndarray | bool = True) -> Floats:
        """The orbits (6, times), taken before any impulse at those of the times that ``before`` marks."""
        orbits = self.source(seconds)
        for time, orbit in self.before_impulses.items():
            orbits = np.where((seconds == time) & before, orbit[:, None], orbits)
        return orbits

    def at(self, seconds: Floats) -> "Tabulated":
        """The same platform with its file read at these times, and at no others."""
        return Tabulated(OrbitTable(seconds, self.source(seconds)), self.before_impulses)
