"""Where a true orbit from a file stands just before the scenario's impulses.

A measurement at the time of an impulse comes before it, and the file's state at that time comes after it.
"""

from collections.abc import Sequence

from odkit.compiled import Floats
from odkit.dynamics.burn import Burn
from odkit.dynamics.propagator import Propagator
from odkit.mission.orbit.burn_at_start import SAME_TIME_S, has_begun, jumps_near
from odkit.mission.orbit.nominal_flight import first_state
from odkit.mission.orbit.orbit_source import FileOrbit, origin_of


def states_before_impulses(orbit: FileOrbit, propagator: Propagator, impulses: Sequence[Burn]) -> dict[float, Floats]:
    """Give the state (6,) at each impulse that the file has flown by its time, and at the epoch if it holds a burn."""
    states = {}
    first = first_state(orbit, propagator, list(impulses))
    if first is not None:
        states[0.0] = first[:, 0]
    for seconds in sorted({burn.seconds for burn in impulses if burn.size and 0 < burn.seconds <= propagator.span[1]}):
        for jump in jumps_near(orbit.trajectory, orbit.epoch + seconds):
            last_row_s = seconds + min(jump.first, 0.0)
            if has_begun(jump) and jump.last >= -SAME_TIME_S and last_row_s >= propagator.span[0]:
                state = orbit.trajectory.arriving(orbit.epoch + seconds, jump.first)
                origin = origin_of(orbit.trajectory.center, orbit.center, orbit.epoch, orbit.ephemeris, last_row_s)
                states[seconds] = propagator.advance((state + origin)[:, None], last_row_s, seconds).state[:, 0]
    return states
