"""The nominal path of a simulation, coarsely sampled, from which observations are planned."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from odkit.astro.constants import BODIES
from odkit.astro.ephemeris import Ephemeris
from odkit.astro.hermite import cubic
from odkit.astro.time import Epoch
from odkit.compiled import Floats
from odkit.dynamics.burn import Burn
from odkit.dynamics.propagator import Propagator
from odkit.measurement.pulsar.source import Source
from odkit.measurement.pulsar.visibility import KeepOut, clearance, obstacles, open_windows
from odkit.mission.forces import finite_burns
from odkit.mission.memo import remember
from odkit.mission.orbit_source import followed_oem, oem_states
from odkit.mission.start import Start
from odkit.scenario.schema import Scenario, refuse

_STEP_RADIANS = 0.4
_LONGEST_STEP_S = 172_800.0
_REFINEMENT = 6
_BURN_SAMPLES = 8


class Path(NamedTuple):
    seconds: Floats
    states: Floats
    timescale: Floats  # the time to turn through a radian, at each sample

    def shortest_timescale(self, start: float, end: float) -> float:
        first, last = np.searchsorted(self.seconds, (start, end))
        return float(self.timescale[max(first - 1, 0) : last + 1].min())

    def at(self, seconds: Floats) -> Floats:
        """States (6, times), good enough to plan on."""
        return cubic(self.seconds, self.states, seconds)

    def refined(self) -> tuple[Floats, Floats]:
        """Closer times, and the positions at them."""
        count = len(self.seconds)
        seconds = np.interp(np.linspace(0, count - 1, (count - 1) * _REFINEMENT + 1), np.arange(count), self.seconds)
        return seconds, self.at(seconds)[:3]


def nominal_path(scenario: Scenario, start: Start, burns: list[Burn], propagator: Propagator, end: float) -> Path:
    if oem := followed_oem(scenario):
        return _fly(
            scenario,
            start,
            burns,
            propagator,
            end,
            oem_states(oem, start.center, propagator.epoch, propagator.ephemeris),
        )
    inputs = propagator.identity(noise=False), end, start.seconds, start.state[:6], burns
    return remember(lambda: _fly(scenario, start, burns, propagator, end, None), *inputs)


def _fly(
    scenario: Scenario,
    start: Start,
    burns: list[Burn],
    propagator: Propagator,
    end: float,
    known: Callable[[Floats], Floats] | None,
) -> Path:
    now, waiting, body = start.seconds, list(burns), start.center
    state = known(np.array([now])) if known else start.state[:6, None]
    spans = (np.linspace(burn.seconds, burn.end, _BURN_SAMPLES) for burn in finite_burns(propagator.model))
    rows, corners = [], np.sort(np.concatenate([[np.inf], *spans]))
    while True:
        while waiting and waiting[0].seconds <= now:
            burn = waiting.pop(0)
            state = state if known else burn.apply(state).state
        if np.isfinite(state).all():  # a path through a body's centre is lost, and belongs to the last body
            body, local = propagator.local_center(now, state[:, 0])
        radius = BODIES[body].radius if body in BODIES else propagator.fields[body].radius
        # A path through another body than the centre flies on, and its study gets the verdict "impact".
        if not np.isfinite(state).all() or (body == start.center and np.linalg.norm(local[:3]) <= radius):
            cause = f"the spacecraft hits the {body} about {now:.0f} s after the epoch"
            raise refuse(scenario, "orbit", f"{cause}; check the velocity (km/s), or shorten duration_s")
        timescale = propagator.timescale(state[:, 0], now)
        rows.append((now, timescale, *state[:, 0]))
        if now >= end:
            columns = np.transpose(rows)
            return Path(columns[0], columns[2:], columns[1])
        later = min(
            now + min(max(_STEP_RADIANS * timescale, 1.0), _LONGEST_STEP_S),
            end,
            corners[np.searchsorted(corners, now, "right")],
            *(burn.seconds for burn in waiting[:1]),
        )
        state, now = known(np.array([later])) if known else propagator.advance(state, now, later).state, later


def visibility_windows(
    scenario: Scenario, sources: list[Source], path: Path, propagator: Propagator, ephemeris: Ephemeris
) -> list[Floats]:
    """For each pulsar, the rows of (start, end) in which the detector may point at it."""
    off = [(arc.start, arc.end) for burn in finite_burns(propagator.model) if burn.detector_off for arc in burn.arcs]
    if not scenario.observing.visibility:
        return [_without(path.seconds[None, [0, -1]], off)] * len(sources)
    detector, center, epoch = scenario.detector, propagator.model.center, propagator.epoch
    keep_out = KeepOut(*np.radians([detector.sun_keep_out_deg, detector.moon_keep_out_deg, detector.limb_keep_out_deg]))
    directions = [source.timing.direction(epoch.to("TDB"), path.seconds[0]) for source in sources]
    inputs = directions, path, center, epoch, keep_out, ephemeris
    windows = remember(lambda: _windows(*inputs, propagator), *inputs, list(propagator.fields))
    return [_without(own, off) for own in windows]


def _without(windows: Floats, spans: list[tuple[float, float]]) -> Floats:
    if not spans:
        return windows
    gaps = np.concatenate([[-np.inf], np.ravel(spans), [np.inf]]).reshape(-1, 2)
    parts = [np.clip(windows, opens, closes) for opens, closes in gaps if closes > opens]
    return np.vstack([part[part[:, 1] > part[:, 0]] for part in parts])


def _windows(
    directions: list[Floats],
    path: Path,
    center: str,
    epoch: Epoch,
    keep_out: KeepOut,
    ephemeris: Ephemeris,
    propagator: Propagator,
) -> list[Floats]:
    """The obstacles are those of the body whose sphere of influence the craft is in."""
    bodies = [propagator.local_center(*row)[0] for row in zip(path.seconds, path.states.T, strict=True)]
    nearest = np.repeat([body if body in BODIES else ephemeris.parent(body) for body in bodies], _REFINEMENT)
    seconds, position = path.refined()
    stays, to_bodies = {str(body): nearest[: len(seconds)] == body for body in np.unique(nearest)}, {}
    for body in {body for local in stays for body in obstacles(local)}:
        state = ephemeris.relative_state(body, center, epoch, path.seconds)
        to_bodies[body] = cubic(path.seconds, state, seconds)[:3] - position
    windows = []
    for direction in directions:
        margin = np.empty(len(seconds))
        for local, stay in stays.items():
            margins = [clearance(direction, body, to_bodies[body], local, keep_out) for body in obstacles(local)]
            margin[stay] = np.min(margins, axis=0)[stay]
        windows.append(open_windows(seconds, margin))
    return windows
