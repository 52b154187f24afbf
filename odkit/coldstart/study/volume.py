"""Builds the volume that a ``[coldstart]`` table describes."""

import math

import erfa
import numpy as np

from odkit.astro.constants import BODIES
from odkit.astro.ephemeris import Ephemeris
from odkit.astro.time import Epoch
from odkit.coldstart.search.volume import Volume
from odkit.coldstart.table import Coldstart
from odkit.compiled import Floats
from odkit.dynamics.propagator import ForceModel, Propagator
from odkit.mission.forces import planned_burns
from odkit.scenario.schema import Scenario, refuse

_ECLIPTIC_AXES = erfa.ecm06(erfa.DJ00, 0.0).T
_TRACK_POINTS = 100  # on each side of the middle
_LONGEST_TRACK_S = 1e9


def half_sizes(table: Coldstart) -> Floats:
    return np.full(3, 1e3) * np.array(table.semi_axes_km or table.half_widths_km or table.radius_km)


def _carried(scenario: Scenario, state: Floats, propagator: Propagator, seconds: float) -> Floats:
    now, state = 0.0, state[:, None]
    for burn in sorted(burn for burn in planned_burns(scenario) if burn.seconds < seconds):
        state, now = burn.apply(propagator.advance(state, now, burn.seconds).state).state, burn.seconds
    return propagator.advance(state, now, seconds).state[:, 0]


def _track_reach_s(scenario: Scenario, state: Floats, along_track: float) -> float:
    reach = along_track / max(float(np.linalg.norm(state[3:])), 1e-300)
    if along_track > math.pi * np.linalg.norm(state[:3]) or reach > _LONGEST_TRACK_S:
        raise refuse(
            scenario, "coldstart", "the along-track size is over half an orbit, or 30 years of flight; shorten it"
        )
    return reach


def _track_states(propagator: Propagator, middle: Floats, seconds: float, reach_s: float) -> Floats:
    steps = np.linspace(0.0, reach_s, _TRACK_POINTS + 1)
    behind, ahead = (propagator.trajectory(middle, seconds + side * steps, seconds) for side in (-1, 1))
    return np.hstack([behind[:, :0:-1], ahead])


def build_volume(
    scenario: Scenario, forces: ForceModel | None, epoch: Epoch, seconds: float, ephemeris: Ephemeris
) -> Volume:
    """The volume at ``seconds`` from the epoch."""
    table = scenario.coldstart
    assert table is not None
    sizes, track = half_sizes(table), None
    middle = 1e3 * np.array([*table.position_km, *(table.velocity_km_s or [0.0] * 3)])
    if table.velocity_km_s is not None:
        assert forces is not None
        middle = _carried(
            scenario, middle, Propagator(forces, epoch, (min(seconds, 0), max(seconds, 0)), ephemeris), seconds
        )
        states = middle[:, None]
        if table.axes == "rtn" and np.isfinite(middle).all():
            reach = _track_reach_s(scenario, middle, sizes[1])
            propagator = Propagator(forces, epoch, (seconds - reach, seconds + reach), ephemeris)
            states = _track_states(propagator, middle, seconds, reach)
        if not (np.linalg.norm(states[:3], axis=0) > BODIES[table.center].radius).all():
            cause = f"the orbit through the middle of the volume is inside the {table.center}"
            raise refuse(scenario, "coldstart.position_km", f"{cause}; check it and velocity_km_s")
        if table.axes == "rtn":
            from scipy.interpolate import CubicSpline

            track = CubicSpline(np.linspace(-sizes[1], sizes[1], states.shape[1]), states, axis=1)
    obstacles = [
        [
            *ephemeris.relative_state(body, table.center, epoch, seconds)[:3],
            BODIES[body].radius + 1e3 * table.min_altitude_km,
        ]
        for body in (table.center, *scenario.dynamics.third_bodies)
        if body in BODIES
    ]
    volume = Volume(
        half_sizes=sizes,
        max_speed=1e3 * table.max_speed_km_s,
        box=table.half_widths_km is not None,
        middle=middle,
        axes=_ECLIPTIC_AXES if table.axes == "ecliptic" else np.eye(3),
        track=track,
        obstacles=np.reshape(obstacles, (-1, 4)),
    )
    if volume.open_share < 0.01:
        cause = "99% or more of the volume is inside a body, or below min_altitude_km"
        raise refuse(scenario, "coldstart", f"{cause}; sizes are km from the middle, which position_km can move")
    return volume
