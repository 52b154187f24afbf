"""When the detector may point at each pulsar, along the nominal path."""

import numpy as np

from odkit.astro.ephemeris import Ephemeris
from odkit.astro.hermite import cubic
from odkit.compiled import Floats
from odkit.dynamics.propagator import Propagator
from odkit.measurement.pulsar.source import Source
from odkit.measurement.pulsar.visibility import KeepOut, clearance, obstacles, open_windows
from odkit.mission.horizon import windows_without_glare
from odkit.mission.memo import remember
from odkit.mission.path import REFINEMENT, NominalPath
from odkit.platforms.surface import GroundPropagator
from odkit.scenario.schema import Scenario


def visibility_windows(
    scenario: Scenario, sources: list[Source], path: NominalPath, propagator: Propagator, ephemeris: Ephemeris
) -> list[Floats]:
    """For each pulsar, the rows of (start, end) in which no body or keep-out angle hides it."""
    detector = scenario.detector
    keep_out = KeepOut(*np.radians([detector.sun_keep_out_deg, detector.moon_keep_out_deg, detector.limb_keep_out_deg]))
    directions = [source.timing.direction(propagator.epoch.to("TDB"), path.seconds[0]) for source in sources]
    if isinstance(propagator, GroundPropagator):
        return windows_without_glare(directions, path, keep_out, propagator)
    geometry = directions, path, keep_out, ephemeris
    frame = propagator.model.center, propagator.epoch, list(propagator.fields)
    return remember(lambda: _unobstructed(*geometry, propagator), *geometry, *frame)


def _unobstructed(
    directions: list[Floats], path: NominalPath, keep_out: KeepOut, ephemeris: Ephemeris, propagator: Propagator
) -> list[Floats]:
    """The windows of each direction. The obstacles are those of the body whose sphere of influence the craft is in."""
    seconds, position = path.refined()
    bodies = [propagator.local_center(*sample)[0] for sample in zip(path.seconds, path.states.T, strict=True)]
    sized = [body if ephemeris.body(body).radius else ephemeris.parent(body) for body in bodies]
    local_body = np.repeat(sized, REFINEMENT)[: len(seconds)]
    is_near = {str(body): local_body == body for body in np.unique(local_body)}
    hiding = {local: obstacles(local, ephemeris.parent(local)) for local in is_near}
    to_obstacle = {}
    for body in {body for local in is_near for body in hiding[local]}:
        orbit = ephemeris.relative_state(body, propagator.model.center, propagator.epoch, path.seconds)
        to_obstacle[body] = cubic(path.seconds, orbit, seconds)[:3] - position
    windows = []
    for direction in directions:
        margin = np.empty(len(seconds))
        for local, during in is_near.items():
            margins = [
                clearance(direction, body, to_obstacle[body], local, keep_out, ephemeris.body(body).radius)
                for body in hiding[local]
            ]
            margin[during] = np.min(margins, axis=0)[during]
        windows.append(open_windows(seconds, margin))
    return windows
