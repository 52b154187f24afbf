"""For each ``[[event]]`` of a scenario: when it happens, and the steps that lead there from its data cut-off."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from odkit.astro.axes import rotation
from odkit.astro.b_plane import incoming_asymptote, steady_pole
from odkit.astro.flight_events import Events, Neighbours, find_events
from odkit.astro.hermite import cubic
from odkit.compiled import Floats
from odkit.errors import InputError, warn
from odkit.estimation.steps import Measure, Motion, Output, Propagate, Step, motions
from odkit.platforms.platform import Frame
from odkit.scenario.output_table import Event
from odkit.scenario.schema import Scenario, refuse

_NEAR_POLE_DEG = 15.0  # here T turns 3.7 times as fast as the asymptote does


class EventMapping(NamedTuple):
    """How a covariance is carried from an event's data cut-off to the event."""

    name: str
    kind: str
    body: str
    event_s: float
    cutoff_s: float
    measured: int  # the measurements up to the cut-off
    moved: int  # the steps of motion before the last of them
    motions: list[Motion]  # from there on
    output: Output  # and the look ahead from the last of those
    origin: Floats  # the body's state at that output's time
    pole: Floats  # of the B-plane
    gm: float  # the body's, as stated
    radius: float

    @property
    def seconds(self) -> float:
        return float(self.output.seconds[0])


class SampledFlight(NamedTuple):
    """A flight and its events."""

    around: Neighbours
    seconds: Floats
    orbit: Floats
    events: Events

    def arriving(self, seconds: Floats) -> Floats:
        """Interpolate the orbit (6, 1) at one time, before any impulse then."""
        end = int(np.clip(np.searchsorted(self.seconds, seconds[0]), 1, len(self.seconds) - 1))
        return cubic(self.seconds[end - 1 : end + 1], self.orbit[:, end - 1 : end + 1], seconds)

    def is_bound(self, body: str, sample: int) -> bool:
        """Tell whether the spacecraft is on an ellipse about a body at one sample: v² < 2μ/r."""
        rows = np.clip([sample], 0, len(self.seconds) - 1)
        orbit = self.orbit[:, rows] - self.around.state(body, self.seconds[rows])
        return bool((orbit[3:] ** 2).sum() * np.linalg.norm(orbit[:3]) < 2 * self.around.sizes[body].gm)


def sampled(
    scenario: Scenario, around: Neighbours, seconds: Floats, orbit: Floats, interpolates: bool
) -> SampledFlight:
    """Find the events of a flight, from its orbits (6, times)."""
    named = [table.body for table in scenario.event if table.body]
    has_orbit_events = interpolates and not scenario.surface
    events = find_events(around, seconds, orbit, named, burns_only=not has_orbit_events)
    return SampledFlight(around, seconds, orbit, events)


def check_event_tables(scenario: Scenario, bodies: Sequence[str], interpolates: bool) -> None:
    """Refuse events that cannot be found or mapped. ``bodies`` are those that attract."""
    if not interpolates:
        raise refuse(scenario, "event", "so long a flight is sampled too coarsely to find events; set output.step_s")
    for number, table in enumerate(scenario.event, start=1):
        if scenario.orbit and scenario.orbit.known:
            raise refuse(scenario, f"event[{number}]", "a known orbit has no covariance to map; remove one of the two")
        if table.name in [earlier.name for earlier in scenario.event[: number - 1]]:
            raise refuse(scenario, f"event[{number}].name", f"the name {table.name} is taken; choose another")
        if table.body and table.body not in bodies:
            cause = f"the {table.body} does not attract this flight; add it to dynamics.third_bodies"
            raise refuse(scenario, f"event[{number}].body", cause)


def _before_capture(flight: SampledFlight, body: str, periapsis_s: float) -> float:
    """Give the last time on the approach hyperbola: periapsis, or the start of a capture burn that is lit before it."""
    seconds, kinds, bodies, _ = flight.events
    opens_approach = np.isin(kinds, ("periapsis", "apoapsis", "sphere-entry")) & (bodies == body)
    approach_s = seconds[opens_approach & (seconds < periapsis_s)].max(initial=flight.seconds[0])
    for start, end in flight.around.burns:
        if approach_s < start <= periapsis_s:
            before = int(np.searchsorted(flight.seconds, start)) - 1
            after = int(np.searchsorted(flight.seconds, end, "right"))
            if flight.is_bound(body, after) and not flight.is_bound(body, before):
                return start
    return periapsis_s


def _find(scenario: Scenario, place: str, table: Event, flight: SampledFlight) -> tuple[str, float]:
    """Give the body and the time of the event that a table names. A burn may be near any body, unless one is named."""
    seconds, kinds, bodies, _ = flight.events
    body = table.body or (None if table.kind.startswith("burn") else flight.around.center)
    is_of_kind = kinds == table.kind
    rows = np.flatnonzero(is_of_kind & (bodies == body) if body else is_of_kind)
    if len(rows) < table.number:
        cause = f"up to {flight.seconds[-1]:,.0f} s the flight has {len(rows) or 'no'} {table.kind} event(s)"
        if body:
            cause += f" at the {body}"
            others = dict.fromkeys(bodies[is_of_kind & (bodies != body)].tolist())
            if others:
                cause += f" (it has some at: {', '.join(others)})"
        raise refuse(scenario, place, f"{cause}; check kind, body and number, or go further with output.until_s")
    row = rows[table.number - 1]
    if seconds[row] <= flight.seconds[0]:
        raise refuse(scenario, place, "it happens at the very start, where the prior is the answer; choose a later one")
    return str(bodies[row]), float(seconds[row])


def _pole(table: Event, gm: float, axes: Floats, orbit: Floats) -> Floats:
    """Give the pole that fixes T: that of ``axes``, unless the asymptote of ``orbit`` lies too near it."""
    asymptote = incoming_asymptote(gm, orbit)
    if not abs(asymptote @ axes[2]) > np.cos(np.radians(_NEAR_POLE_DEG)):
        return axes[2]
    warn(
        f"at the event {table.name} the asymptote is within {_NEAR_POLE_DEG:g}° of the pole of its axes, {table.axes},"
        " where T is ill defined. T is held at the flight's own for all errors; to compare figures, choose other axes"
    )
    return steady_pole(asymptote, axes)


def _mapping(
    scenario: Scenario, number: int, frame: Frame, steps: Sequence[Step], flight: SampledFlight
) -> EventMapping:
    """Find one table's event, and the steps that lead to it from the last measurement before its cut-off."""
    table = scenario.event[number]
    body, event_s = _find(scenario, f"event[{number + 1}]", table, flight)
    mapped_s = _before_capture(flight, body, event_s) if table.kind == "periapsis" else event_s
    asked_cutoff_s = event_s - (table.cutoff_before_s or 0.0) if table.cutoff_s is None else table.cutoff_s
    cutoff_s = min(asked_cutoff_s, mapped_s)
    legs = ((place, step) for place, step in enumerate(steps) if isinstance(step, Propagate))
    last, leg = next((place, leg) for place, leg in legs if leg.end >= mapped_s)
    used = [place for place, step in enumerate(steps[:last]) if isinstance(step, Measure) and step.seconds <= cutoff_s]
    first = used[-1] if used else 0
    seconds = np.array([mapped_s])
    origin = frame.ephemeris.relative_state(body, frame.center, frame.epoch, seconds)
    axes = rotation(table.axes, body, frame.epoch, seconds, frame.ephemeris)[0]
    size = frame.ephemeris.body(body)
    return EventMapping(
        name=table.name,
        kind=table.kind,
        body=body,
        event_s=event_s,
        cutoff_s=float(cutoff_s),
        measured=len(used),
        moved=len(motions(steps[:first])),
        motions=motions(steps[first:last]),
        output=Output(leg.start, seconds, leg.node - 1, slice(0, 1), float(mapped_s)),
        origin=origin,
        pole=_pole(table, size.gm, axes, (flight.arriving(seconds) - origin)[:, 0]),
        gm=size.gm,
        radius=size.radius,
    )


def map_events(
    scenario: Scenario, frame: Frame, steps: Sequence[Step], flight: SampledFlight
) -> list[EventMapping | str]:
    """For each table its mapping, or why this flight has none."""
    found: list[EventMapping | str] = []
    for number in range(len(scenario.event)):
        try:
            found.append(_mapping(scenario, number, frame, steps, flight))
        except InputError as error:
            found.append(error.cause)
    return found
