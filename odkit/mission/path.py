"""The nominal path of a simulation, coarsely sampled, from which observations are planned."""

from typing import NamedTuple

import numpy as np

from odkit.astro.constants import DAY
from odkit.astro.hermite import cubic
from odkit.compiled import Floats
from odkit.dynamics.burn import Burn
from odkit.dynamics.propagator import Propagator
from odkit.dynamics.through_burns import after_impulses, fly_to
from odkit.mission.memo import remember
from odkit.mission.motion.forces import finite_burns
from odkit.mission.orbit.orbit_source import followed_oem, oem_states
from odkit.mission.orbit.start import Start
from odkit.platforms.surface import GroundPropagator
from odkit.platforms.tabulated import OrbitAt
from odkit.scenario.schema import Scenario, refuse

# Closer samples place the edges of windows and passes better, and each costs a propagation.
_STEP_RADIANS = 0.4
_FINE_STEP_RADIANS = 0.1  # for a field of regard or a belt, whose edges it places to 0.01° and a kilometre
_BEFORE_IMPULSE_S = 1e-3  # a fine path has a sample so long before each impulse, with the velocity that arrives
_SHORTEST_STEP_S = 1.0
_LONGEST_STEP_S = 2 * DAY
_SAMPLES_OF_A_FINITE_BURN = 8
REFINEMENT = 6  # interpolated points to a sample; with fewer, a brief occultation could fall between two


class NominalPath(NamedTuple):
    """Samples of the flight without errors. At an impulse, the sample is the orbit after it."""

    seconds: Floats
    states: Floats  # the orbits (6, samples)
    timescale: Floats  # the time to turn through a radian, at each sample

    def shortest_timescale(self, start: float, end: float) -> float:
        """The least timescale between two times, counting the sample on either side."""
        first, last = np.searchsorted(self.seconds, (start, end))
        return float(self.timescale[max(first - 1, 0) : last + 1].min())

    def at(self, seconds: Floats) -> Floats:
        """Interpolate orbits (6, times) that are good enough to plan on."""
        return cubic(self.seconds, self.states, seconds)

    def refined(self) -> tuple[Floats, Floats]:
        """Closer times, and the positions at them."""
        count = len(self.seconds)
        places = np.linspace(0, count - 1, (count - 1) * REFINEMENT + 1)
        seconds = np.interp(places, np.arange(count), self.seconds)
        return seconds, self.at(seconds)[:3]


def nominal_path(
    scenario: Scenario, start: Start, burns: list[Burn], propagator: Propagator, end: float
) -> NominalPath:
    """Sample the file that the truth follows, or else the flight from ``start`` through the impulses ``burns``."""
    file = followed_oem(scenario)
    if file:
        followed = oem_states(file, start.center, propagator.epoch, propagator.ephemeris)
        return _sample(scenario, start, burns, propagator, end, followed)
    inputs = propagator.identity(noise=False), end, start.seconds, start.orbit, burns, _is_fine(scenario)
    return remember(lambda: _sample(scenario, start, burns, propagator, end, None), *inputs)


def _is_fine(scenario: Scenario) -> bool:
    """Whether the detector has a limit that follows the orbit itself, and so needs closer samples."""
    return bool(scenario.detector.field_of_regard or scenario.detector.belt)


def _sample(
    scenario: Scenario, start: Start, impulses: list[Burn], propagator: Propagator, end: float, followed: OrbitAt | None
) -> NominalPath:
    """Step along the flight by a fixed angle of its orbit, with a sample at every burn."""
    required = _required_times(impulses, propagator, end)
    step_radians = _STEP_RADIANS
    if _is_fine(scenario):
        required = np.union1d(required, [burn.seconds - _BEFORE_IMPULSE_S for burn in impulses])
        step_radians = _FINE_STEP_RADIANS
    now = start.seconds
    arriving = start.orbit[:, None]
    body = start.center
    seconds = []
    orbits = []
    timescales = []
    while True:
        leaving = followed(np.array([now])) if followed else after_impulses(arriving, now, impulses)
        body = _local_body(scenario, propagator, start.center, body, now, leaving[:, 0])
        timescale = propagator.timescale(leaving[:, 0], now)
        seconds.append(now)
        orbits.append(leaving[:, 0])
        timescales.append(timescale)
        if now >= end:
            return NominalPath(np.array(seconds, dtype=float), np.transpose(orbits), np.array(timescales))
        step_s = min(max(step_radians * timescale, _SHORTEST_STEP_S), _LONGEST_STEP_S)
        later = min(now + step_s, required[np.searchsorted(required, now, "right")])
        if not followed:
            arriving = fly_to(propagator, arriving, now, later, impulses)
        now = later


def _required_times(impulses: list[Burn], propagator: Propagator, end: float) -> Floats:
    """The times that must have a sample, in order: each impulse, a few through each finite burn, and the end."""
    finite = finite_burns(propagator.model)
    through_finite = [np.linspace(burn.seconds, burn.end, _SAMPLES_OF_A_FINITE_BURN) for burn in finite]
    return np.sort(np.concatenate([[end], [burn.seconds for burn in impulses], *through_finite]))


def _local_body(
    scenario: Scenario, propagator: Propagator, center: str, last_body: str, seconds: float, orbit: Floats
) -> str:
    """Give the body whose sphere of influence holds an orbit, and refuse a flight that hits the centre.

    A path through another body flies on, and its study gets the verdict "impact". But one through that body's very
    middle cannot be integrated, and is blamed on the ``last_body``.
    """
    if isinstance(propagator, GroundPropagator):
        return center
    body = last_body
    if np.isfinite(orbit).all():
        body, local = propagator.local_center(seconds, orbit)
        if body != center or np.linalg.norm(local[:3]) > propagator.ephemeris.body(body).radius:
            return body
    cause = f"the spacecraft hits the {body} about {seconds:.0f} s after the epoch"
    raise refuse(scenario, "orbit", f"{cause}; check the velocity (km/s), or shorten duration_s")
