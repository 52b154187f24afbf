"""Flies one orbit through impulses, forwards or backwards, with no filter and no errors.

An orbit (6, 1) at a time is always the one *before* any impulse at that time. Impulses are listed in the order in
which they are flown. Finite burns are among the propagator's forces, and need nothing here.
"""

import bisect
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from odkit.compiled import Floats
from odkit.dynamics.burn import Burn
from odkit.dynamics.integrator import Leg
from odkit.dynamics.propagator import Propagator


class FlownLeg(NamedTuple):
    """A coast, or an impulse as a leg of no duration."""

    leg: Leg
    impulse: Burn | None = None


def _time_of(impulse: Burn) -> float:
    return impulse.seconds


def _undo(impulse: Burn, orbit: Floats) -> Leg:
    """Undo an impulse. This adds no execution error, since a flight will add it going forwards."""
    before = impulse.undone(orbit) if impulse.size else orbit
    forwards = impulse.apply(before)
    inverse = np.linalg.inv(forwards.transition[:, :, 0]).astype(float)
    return forwards._replace(state=before, transition=inverse[:, :, None], noise_factor=np.zeros((len(orbit), 0, 1)))


def fly_legs(
    propagator: Propagator, orbit: Floats, start: float, end: float, impulses: Sequence[Burn], noise: bool = False
) -> Iterator[FlownLeg]:
    """Give each coast and each impulse from ``start`` to ``end``. With ``noise``, coasts have partials and noise.

    Going backwards, impulses are undone. The orbit is NaN from one that cannot be.
    """
    backwards = end < start
    first = bisect.bisect_left(impulses, min(start, end), key=_time_of)
    last = bisect.bisect_left(impulses, max(start, end), key=_time_of)
    on_the_way = impulses[first:last]
    now = start
    for impulse in reversed(on_the_way) if backwards else on_the_way:
        coast = propagator.advance(orbit, now, impulse.seconds, noise=noise)
        yield FlownLeg(coast)
        kick = _undo(impulse, coast.state) if backwards else impulse.apply(coast.state)
        yield FlownLeg(kick, impulse)
        orbit = kick.state
        now = impulse.seconds
    yield FlownLeg(propagator.advance(orbit, now, end, noise=noise))


def fly_to(propagator: Propagator, orbit: Floats, start: float, end: float, impulses: Sequence[Burn]) -> Floats:
    """Give the orbit at ``end``, from the one at ``start``."""
    *_, last = fly_legs(propagator, orbit, start, end, impulses)
    return last.leg.state


def fly_through(
    propagator: Propagator, orbit: Floats, start: float, times: Iterable[float], impulses: Sequence[Burn]
) -> Iterator[Floats]:
    """Give the orbit at each of ``times`` in turn. Each is flown to only when it is asked for."""
    now = start
    for time in times:
        orbit = fly_to(propagator, orbit, now, time, impulses)
        now = time
        yield orbit


def after_impulses(orbit: Floats, seconds: float, impulses: Sequence[Burn]) -> Floats:
    """Give the orbit just after any impulses at the very time ``seconds``."""
    first = bisect.bisect_left(impulses, seconds, key=_time_of)
    last = bisect.bisect_right(impulses, seconds, key=_time_of)
    for impulse in impulses[first:last]:
        orbit = impulse.apply(orbit).state
    return orbit
