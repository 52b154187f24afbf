"""Whether a nominal flight falls off an unstable orbit, such as a halo, which no flight holds without burns.

Such orbits lie near the edge of a body's Hill sphere. Lengths here are in that sphere's radius, and times in radians of
the body's own orbit, in which the halos of the Moon and of a planet look alike.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from odkit.astro.constants import BODIES, DAY
from odkit.compiled import Floats
from odkit.dynamics.through_burns import fly_legs
from odkit.errors import warn
from odkit.mission.flight_setup import FlightSetup
from odkit.mission.motion.forces import finite_burns
from odkit.mission.orbit.orbit_source import followed_oem
from odkit.mission.path import NominalPath

# Each limit trades a departure that is missed against a transfer or a flyby that is accused.
_START_WITHIN = 1.5  # the flight starts so near the body
_REACHES = 0.5  # and goes this far out, where the body's parent pulls hard enough to unsettle it
_HELD_RADIANS = 1.0  # and stays for longer than a flyby would
_TURN_RADIANS = 3.3  # the longest period of a halo, within which it has shown all its distances
_ESCAPED = 2.0
_WIDER = 1.25  # than its greatest distance so far, once it has made that turn
_LOWER = 0.5  # than its least
_FALLEN = 0.25  # of its least distance in the first radian
_LEAST_GROWTH = 30.0  # of a small deviation by the time that it leaves. A stable orbit's grows less
_TRANSFER_M_S = 1.0  # after a larger burn, the flight may be meant to leave


class _Hill(NamedTuple):
    body: str
    radius: float
    radian_s: float


def _hill_sphere(setup: FlightSetup) -> _Hill | None:
    """Give the smallest Hill sphere near whose edge the flight may start, if its forces hold that body's parent."""
    frame = setup.inputs.frame
    attracting = setup.designed.fields
    start = np.array([setup.start.seconds])
    found = []
    for body in attracting.keys() & BODIES.keys() - {"sun"}:
        parent = "earth" if body == "moon" else "sun"
        if parent not in attracting:
            continue
        state = frame.state_of(body, start)[:, 0]
        distance = float(np.linalg.norm((state - frame.state_of(parent, start)[:, 0])[:3]))
        gm = BODIES[body].gm
        radius = distance * (gm / BODIES[parent].gm / 3) ** (1 / 3)
        position, velocity = np.split(setup.start.orbit - state, 2)
        if np.linalg.norm(position) < _START_WITHIN * radius:
            energy = velocity @ velocity / 2 - gm / np.linalg.norm(position)
            hill = _Hill(body, radius, math.sqrt(distance**3 / BODIES[parent].gm))
            found.append((radius, hill if energy > -gm / (_REACHES * radius) else None))
    return min(found)[1] if found else None


def _first_departure(radians: Floats, distances: Floats) -> int | None:
    """Find the first sample whose distance is out of the range that the flight has held."""
    early = distances[radians <= _HELD_RADIANS]
    turn = distances[radians <= _TURN_RADIANS]
    is_out = (distances > _ESCAPED) | (distances < _FALLEN * early.min())
    is_out |= (distances > _WIDER * turn.max()) | (distances < _LOWER * turn.min())
    if not is_out.any() or radians[is_out.argmax()] <= _HELD_RADIANS or turn.max() < _REACHES:
        return None
    return int(is_out.argmax())


def _growth(setup: FlightSetup, hill: _Hill, end: float) -> float:
    """Give the most that a small deviation grows by some time: the norm of the scaled transition matrix."""
    matrix = np.eye(6)
    start = setup.start
    for flown in fly_legs(setup.designed, start.orbit[:, None], start.seconds, end, setup.burns, noise=True):
        matrix = flown.leg.transition[:, :6, 0] @ matrix
    scales = np.repeat([1.0, hill.radian_s], 3)
    return float(np.linalg.norm(np.nan_to_num(scales[:, None] * matrix / scales, nan=_LEAST_GROWTH), ord=2))


def warn_of_unstable_orbit(setup: FlightSetup, path: Callable[[], NominalPath]) -> None:
    """Say when a flight that no file holds leaves the unstable orbit on which it starts."""
    scenario = setup.inputs.scenario
    if setup.nominal or scenario.surface or followed_oem(scenario):
        return
    hill = _hill_sphere(setup)
    burns = [*setup.burns, *finite_burns(setup.designed.model)]
    end = min([setup.end, *(burn.seconds for burn in burns if burn.size > _TRANSFER_M_S)])
    if hill is None or end - setup.start.seconds <= _HELD_RADIANS * hill.radian_s:
        return
    seconds = path().seconds[path().seconds <= end]
    from_body = path().states[:3, : len(seconds)] - setup.inputs.frame.state_of(hill.body, seconds)[:3]
    distances = np.linalg.norm(from_body, axis=0)
    sample = _first_departure((seconds - seconds[0]) / hill.radian_s, distances / hill.radius)
    if sample is not None and _growth(setup, hill, seconds[sample]) >= _LEAST_GROWTH:
        warn(
            f"the orbit is unstable, and the nominal flight leaves it: by {seconds[sample] / DAY:,.0f} days it is"
            f" {distances[sample] / 1e3:,.0f} km from the {hill.body}, and later figures are of another orbit. Shorten"
            " duration_s, or give the whole flight as orbit.reference and hold it with aimed burns"
        )
