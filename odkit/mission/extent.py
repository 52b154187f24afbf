"""Bounds a flight's length and its distance from the barycentre, before it is flown."""

import numpy as np

from odkit.astro.constants import BODIES, DAY
from odkit.measurement.pulsar.extent import OPEN_ENDED, Extent
from odkit.mission.orbit.start import Start
from odkit.platforms.platform import Frame
from odkit.scenario.schema import MAX_DURATION_S, Scenario

# A flight's length is rounded up to one of these. Other states would mean other random draws, so with more of them
# fewer flights could be cut short without a change; with fewer, short flights would carry states for nothing.
_LENGTHS_S = (10 * DAY, 1000 * DAY, MAX_DURATION_S)
_FASTEST_RECESSION = 50e3  # m/s; three times Voyager 1's
_APHELION_OVER_PERIHELION = 1.7  # at most, for a planet


def extent_from(scenario: Scenario, frame: Frame, start: Start) -> Extent:
    """The extent of a flight with a known first orbit."""
    distance_m = float(np.linalg.norm(start.orbit[:3]))
    speed = float(np.linalg.norm(start.orbit[3:]))
    is_about_planet = frame.center in BODIES and frame.center != "sun"
    is_well_bound = is_about_planet and speed**2 * distance_m < 1.9 * BODIES[frame.center].gm  # escape takes 2
    coasts = not (scenario.maneuver or start.burns)
    return extent_within(scenario, frame, distance_m, stays=is_well_bound and coasts)


def extent_within(scenario: Scenario, frame: Frame, distance_m: float, stays: bool = False) -> Extent:
    """The extent of a flight that starts within some distance of its centre, and perhaps ``stays`` with that body.

    One on real pulses is open-ended, so that a run, a resumed run and a Navigator all have the same states.
    """
    has_published_errors = any(table.errors == "published" for table in scenario.pulsar)
    is_real = scenario.measurements.toas or scenario.measurements.events
    if is_real or scenario.duration_s is None or not has_published_errors:
        return OPEN_ENDED
    seconds = next(length for length in _LENGTHS_S if length >= min(scenario.duration_s, MAX_DURATION_S))
    center = frame.barycentric_state_of(frame.center, np.zeros(1))
    first_m = float(np.linalg.norm(center[:3])) + distance_m
    reach_m = first_m + _FASTEST_RECESSION * seconds
    if stays:
        reach_m = min(reach_m, _APHELION_OVER_PERIHELION * first_m)
    return Extent(seconds, reach_m, simulated=True)
