"""Holds a spacecraft's dynamics to a reference trajectory that they would not fly by themselves.

Over each leg, the *defect* is what the reference does and the forces do not. Added to every trial, in truth and filter
alike, it makes the reference a solution, and leaves deviations from it to move as the forces say.
"""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from odkit.compiled import Floats
from odkit.dynamics.burn import Burn
from odkit.dynamics.propagator import Propagator
from odkit.platforms.tabulated import OrbitAt

_KEPT_LEGS = 200_000


class Tether:
    """``nominal`` gives the reference's orbits before any impulse at those times.

    The defect is that of ``propagator``, or without one that of the propagator that is being held. Defects are kept, so
    all that one tether holds must have the same forces, as a navigator's have while it extends their span.
    """

    def __init__(self, nominal: OrbitAt, impulses: Sequence[Burn], propagator: Propagator | None = None) -> None:
        self.nominal = nominal
        self.propagator = propagator
        self._impulses = defaultdict[float, list[Burn]](list)
        self._defects = dict[tuple[float, bytes], Floats]()
        for burn in impulses:
            self._impulses[burn.seconds].append(burn)

    def identity(self) -> tuple:
        """All that its defects depend on besides the propagator that is held, as plain data."""
        return self.nominal, dict(self._impulses), self.propagator and self.propagator.identity(noise=False)

    def defects(self, held: Propagator, start: float, ends: Floats) -> Floats:
        """What to add to orbits that were propagated from ``start`` to each of ``ends``, as (ends, 6, 1)."""
        key = start, ends.tobytes()
        if key not in self._defects:
            if len(self._defects) > _KEPT_LEGS:
                self._defects.clear()
            self._defects[key] = self._missed_by(self.propagator or held, start, ends)
        return self._defects[key]

    def _missed_by(self, propagator: Propagator, start: float, ends: Floats) -> Floats:
        orbits = self.nominal(np.append(start, ends))
        leaving = orbits[:, :1]
        for burn in self._impulses.get(start, ()):
            leaving = burn.apply(leaving).state
        defects = orbits.T[1:, :, None] - propagator.through(leaving, start, ends).state
        defects[ends == start] = 0.0
        return defects
