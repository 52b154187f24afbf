"""Builds the volume that a ``[coldstart]`` table describes."""

import math
from collections.abc import Callable

import erfa
import numpy as np

from odkit.astro.constants import BODIES
from odkit.astro.ephemeris import Ephemeris
from odkit.astro.time import Epoch
from odkit.coldstart.search.volume import Obstacle, Volume
from odkit.coldstart.table import Coldstart
from odkit.compiled import Floats
from odkit.dynamics.propagator import ForceModel, Propagator
from odkit.dynamics.through_burns import fly_to
from odkit.mission.motion.forces import planned_burns
from odkit.scenario.schema import Scenario, refuse

_ECLIPTIC_AXES = erfa.ecm06(erfa.DJ00, 0.0).T
_TRACK_POINTS = 100  # on each side of the middle
_LONGEST_TRACK_S = 1e9
_LEAST_OPEN_SHARE = 0.01


def half_sizes(table: Coldstart) -> Floats:
    """The volume's three half-sizes in metres, whatever its shape."""
    return np.full(3, 1e3) * np.array(table.semi_axes_km or table.half_widths_km or table.radius_km)


def _check_clear(scenario: Scenario, table: Coldstart, orbits: Floats) -> None:
    """Refuse orbits (6, N) through the middle that are inside the central body, or that crashed on the way."""
    if not (np.linalg.norm(orbits[:3], axis=0) > BODIES[table.center].radius).all():
        cause = f"the orbit through the middle of the volume is inside the {table.center}"
        raise refuse(scenario, "coldstart.position_km", f"{cause}; check it and velocity_km_s")


def _track_reach_s(scenario: Scenario, orbit: Floats, along_track: float) -> float:
    """The time in which the middle covers the volume's along-track half-size."""
    reach_s = along_track / max(float(np.linalg.norm(orbit[3:])), 1e-300)
    if along_track > math.pi * np.linalg.norm(orbit[:3]) or reach_s > _LONGEST_TRACK_S:
        cause = "the along-track size is over half an orbit, or 30 years of flight; shorten it"
        raise refuse(scenario, "coldstart", cause)
    return reach_s


def _track_orbits(propagator: Propagator, middle: Floats, seconds: float, reach_s: float) -> Floats:
    """The orbits (6, N) at even times, from ``reach_s`` behind the middle to as far ahead."""
    steps = np.linspace(0.0, reach_s, _TRACK_POINTS + 1)
    behind = propagator.trajectory(middle, seconds - steps, seconds)
    ahead = propagator.trajectory(middle, seconds + steps, seconds)
    return np.hstack([behind[:, :0:-1], ahead])


def _spline(orbits: Floats, along_track: float) -> Callable[[Floats], Floats]:
    """Interpolate those orbits by their distance along the track."""
    from scipy.interpolate import CubicSpline

    return CubicSpline(np.linspace(-along_track, along_track, orbits.shape[1]), orbits, axis=1)


def _obstacles(
    scenario: Scenario, table: Coldstart, epoch: Epoch, seconds: float, planets: Ephemeris
) -> list[Obstacle]:
    """The central body and the third bodies, each with the least altitude above it."""
    obstacles = []
    for body in (table.center, *scenario.dynamics.third_bodies):
        if body in BODIES:
            position = planets.relative_state(body, table.center, epoch, seconds)[:3]
            obstacles.append(Obstacle(position, BODIES[body].radius + 1e3 * table.min_altitude_km))
    return obstacles


def build_volume(
    scenario: Scenario, forces: ForceModel | None, epoch: Epoch, seconds: float, ephemeris: Ephemeris
) -> Volume:
    """Build the volume at ``seconds`` from the epoch. A middle that has a velocity is flown there."""
    table = scenario.coldstart
    assert table is not None
    sizes = half_sizes(table)
    middle = 1e3 * np.array([*table.position_km, *(table.velocity_km_s or [0.0, 0.0, 0.0])])
    track = None
    if table.velocity_km_s is not None:
        assert forces is not None
        propagator = Propagator(forces, epoch, (min(seconds, 0), max(seconds, 0)), ephemeris)
        middle = fly_to(propagator, middle[:, None], 0.0, seconds, planned_burns(scenario))[:, 0]
        _check_clear(scenario, table, middle[:, None])
        if table.axes == "rtn":
            _, along_track, _ = sizes
            reach_s = _track_reach_s(scenario, middle, along_track)
            propagator = Propagator(forces, epoch, (seconds - reach_s, seconds + reach_s), ephemeris)
            orbits = _track_orbits(propagator, middle, seconds, reach_s)
            _check_clear(scenario, table, orbits)
            track = _spline(orbits, along_track)
    volume = Volume(
        half_sizes=sizes,
        max_speed=1e3 * table.max_speed_km_s,
        box=table.half_widths_km is not None,
        middle=middle,
        axes=_ECLIPTIC_AXES if table.axes == "ecliptic" else np.eye(3),
        track=track,
        obstacles=_obstacles(scenario, table, epoch, seconds, ephemeris),
    )
    if volume.open_share < _LEAST_OPEN_SHARE:
        cause = "99% or more of the volume is inside a body, or below min_altitude_km"
        raise refuse(scenario, "coldstart", f"{cause}; sizes are km from the middle, which position_km can move")
    return volume
