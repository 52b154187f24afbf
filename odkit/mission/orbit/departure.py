"""Whether a flight leaves the Earth's neighbourhood, outside which it cannot be timed in TT."""

import warnings

import numpy as np

from odkit.astro.constants import AU, BODIES, DAY
from odkit.compiled import Floats
from odkit.dynamics.propagator import Propagator
from odkit.dynamics.through_burns import fly_through
from odkit.errors import OdkitWarning
from odkit.mission.motion.burns import all_burns
from odkit.mission.motion.forces import force_model, planned_burns
from odkit.mission.orbit.start import Start
from odkit.platforms.platform import Frame
from odkit.scenario.schema import Scenario

NEAR_EARTH = 0.02 * AU
_MARGIN = 0.95  # of that distance, since a trial strays from the nominal flight
_INSIDE_THE_MOON_M = 1e8  # an orbit of this semi-major axis never meets the Moon
_LOOK_AHEAD_S = 90 * DAY  # past the last burn, when the flight has no stated end
_SAMPLES = 50  # at which the distance is tested


def must_be_timed_in_tdb(scenario: Scenario, frame: Frame, start: Start) -> bool:
    """Tell whether a free-running clock, which has no time scale of its own, flies too far for TT."""
    if scenario.surface or not (scenario.clock and scenario.clock.keeps == "proper" and frame.epoch.scale == "TT"):
        return False
    burns = all_burns(scenario, start.burns)
    if _stays_inside_the_moon(start.orbit, sum(burn.size for burn in burns)):
        return False
    now = start.seconds
    last_burn_s = max([now, *(burn.end for burn in burns)])
    end = max(scenario.duration_s or last_burn_s + _LOOK_AHEAD_S, now)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", OdkitWarning)  # they are given when the flight's own forces are built
        model = force_model(scenario, frame.center, burns=start.burns)
    propagator = Propagator(model, frame.epoch, (now, end), frame.ephemeris)
    impulses = planned_burns(scenario, frame.center, start.burns)
    impulse_times = [burn.seconds for burn in impulses if now <= burn.seconds <= end]
    times = np.union1d(np.linspace(now, end, _SAMPLES), impulse_times).tolist()
    orbits = fly_through(propagator, start.orbit[:, None], now, times, impulses)
    return any(np.linalg.norm(orbit[:3]) > _MARGIN * NEAR_EARTH for orbit in orbits)


def _stays_inside_the_moon(orbit: Floats, delta_v: float) -> bool:
    """Tell by the vis-viva equation whether an orbit stays small, even with all its Δv spent at the Earth's surface."""
    earth = BODIES["earth"]
    distance = np.linalg.norm(orbit[:3])
    speed = np.linalg.norm(orbit[3:])
    speed_at_surface = np.sqrt(speed**2 + 2 * earth.gm * max(1 / earth.radius - 1 / distance, 0.0))
    greatest_energy = (speed_at_surface + delta_v) ** 2 / 2 - earth.gm / earth.radius
    return bool(greatest_energy < -earth.gm / (2 * _INSIDE_THE_MOON_M))
