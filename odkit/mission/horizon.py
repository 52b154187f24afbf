"""What a vehicle on a surface can see: the sky above its elevation mask, and away from bright bodies that are up."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from odkit.astro.constants import BODIES
from odkit.compiled import Floats
from odkit.compiled.vectors import norm
from odkit.measurement.model import MeasurementModel, Nominal, Observation
from odkit.measurement.pulsar.visibility import KeepOut, clearance, obstacles, open_windows
from odkit.mission.inputs import Inputs
from odkit.mission.path import NominalPath
from odkit.platforms.ground import Crust, elevation
from odkit.platforms.surface import GroundPropagator

_STEP_RADIANS = 0.02  # of the body's turn, between samples. A rising is then placed to 0.003°; finer is slower


def _samples(path: NominalPath, propagator: GroundPropagator) -> tuple[Floats, Floats, Floats]:
    """Close times along the path, and the positions and the zeniths (3, times) at them."""
    first, last = path.seconds[[0, -1]]
    steps = math.ceil((last - first) / (_STEP_RADIANS * propagator.turning_s))
    seconds = np.linspace(first, last, steps + 1)
    position = path.at(seconds)[:3]
    return seconds, position, propagator.ground.zenith(seconds, position)


def windows_above(
    mask_deg: float, directions: list[Floats], path: NominalPath, propagator: GroundPropagator
) -> list[Floats]:
    """The windows in which each direction is above the mask."""
    seconds, _, zenith = _samples(path, propagator)
    least_sine = math.sin(math.radians(mask_deg))
    return [open_windows(seconds, np.ravel(direction) @ zenith - least_sine) for direction in directions]


def windows_without_glare(
    directions: list[Floats], path: NominalPath, keep_out: KeepOut, propagator: GroundPropagator
) -> list[Floats]:
    """The windows in which each direction clears the other bodies. One that has wholly set has no keep-out zone."""
    seconds, position, zenith = _samples(path, propagator)
    home = propagator.ground.body
    margins = np.full((len(directions), len(seconds)), np.inf)
    for body in [body for body in obstacles(home) if body != home]:
        to_body = propagator.ephemeris.relative_state(body, home, propagator.epoch, seconds)[:3] - position
        top_of_disc = elevation(zenith, to_body) + BODIES[body].radius / norm(to_body)
        clearances = [clearance(direction, body, to_body, home, keep_out) for direction in directions]
        margins = np.minimum(margins, np.maximum(clearances, -top_of_disc))
    return [open_windows(seconds, margin) for margin in margins]


def above_mask(inputs: Inputs, plan: list[Observation], nominal: Callable[[], Nominal]) -> list[Observation]:
    """Leave out each observation of another platform that is below the mask at its start or its end."""
    surface = inputs.scenario.surface
    if surface is None or not plan:
        return plan
    ground = Crust(surface.body, inputs.frame.epoch)
    numbers = np.array([seen.channel for seen in plan])
    lowest = np.full(len(plan), np.inf)
    for seconds in np.array([(seen.start, seen.end) for seen in plan]).T:
        position = nominal().orbit(seconds)[:3]
        zenith = ground.zenith(seconds, position)
        for number in np.unique(numbers):
            own = numbers == number
            for target in _targets(inputs.channels[number], seconds[own]):
                lowest[own] = np.minimum(lowest[own], elevation(zenith[:, own], target - position[:, own]))
    is_up = np.degrees(lowest) >= surface.elevation_mask_deg
    return [seen for seen, kept in zip(plan, is_up, strict=True) if kept]


def _targets(channel: MeasurementModel, seconds: Floats) -> Sequence[Floats]:
    """The positions (3, times) of the platforms at which the vehicle looks for a channel."""
    _, *others = channel.platforms
    return [platform.known_orbit(seconds)[:3] for platform in others]
