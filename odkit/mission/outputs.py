"""The times at which the orbit is given, as output steps that look ahead from the timeline and leave it alone."""

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from odkit.astro.axes import View, view
from odkit.astro.constants import DAY, Body
from odkit.astro.flight_events import Neighbours, neighbours
from odkit.compiled import Flags, Floats, Integers
from odkit.compiled.vectors import cross, dot, norm
from odkit.dynamics.burn import Burn
from odkit.estimation.steps import Accumulate, Command, Measure, Output, Propagate, Step, Stop
from odkit.mission.flight_setup import FlightSetup
from odkit.mission.mapping import EventMapping, check_event_tables, map_events, sampled
from odkit.mission.motion.bodies import check_axes
from odkit.mission.motion.forces import finite_burns
from odkit.mission.timeline import Timeline
from odkit.platforms.surface import GroundPropagator
from odkit.platforms.tether import Tether
from odkit.scenario.schema import Scenario, refuse

MAX_POINTS = 1_000_000
_RADIANS = 0.12  # between samples, over which a cubic holds a low orbit to 4 m
_COARSEST_RADIANS = 0.5  # between samples, beyond which they are not interpolated
_FEWEST_POINTS = 100  # of a grid whose step odkit chooses, so that its plots are smooth
_MOST_POINTS = 10_000  # of such a grid, so that its files are small
_MOST_FILL = 50_000  # samples that are added to the grid for interpolation, each of which costs a look ahead
_ROUND_STEPS = np.array(
    [1, 2, 5, 10, 20, 30, 60, 120, 300, 600, 1200, 1800, 3600, 7200, 10_800, 21_600, 43_200, DAY, 2 * DAY, 5 * DAY],
    dtype=float,
)


class Samples(NamedTuple):
    """The grid, both sides of every jump of the estimate, and enough times between them to interpolate."""

    seconds: Floats
    on_grid: Flags
    segment: Integers  # counts the jumps so far
    outputs: list[tuple[int, Output]]  # each with the place of the step that it comes before
    step_s: float
    interpolates: bool  # false if the limit on their number left them too far apart
    view: View  # the frame that the scenario asks for, at these times and the timeline's
    around: Callable[[], Neighbours]  # the bodies and burns at which events can happen
    events: list[EventMapping | str]  # along the nominal flight, each of the scenario's, or why there is none

    @property
    def mappings(self) -> list[EventMapping]:
        """The events that the nominal flight has."""
        return [mapping for mapping in self.events if isinstance(mapping, EventMapping)]

    @property
    def asked(self) -> Floats:
        """Every time at which an output step may ask for the orbit."""
        return np.append(self.seconds, [mapping.seconds for mapping in self.mappings])

    def among(self, steps: list[Step], since: float = -math.inf) -> list[Step]:
        """``steps`` with the output steps that reach ``since`` or later."""
        merged: list[Step] = []
        done = 0
        for place, output in self.outputs:
            if output.seconds[-1] >= since:
                merged += [*steps[done:place], output]
                done = place
        return merged + steps[done:]

    @property
    def halfway(self) -> float:
        return float(self.seconds[0] + self.seconds[-1]) / 2


def _timescales_about(body: Body, first: Floats, last: Floats, lengths: Floats) -> Floats:
    """For each leg, about the least time in which the orbit turns through a radian about one body.

    ``first`` and ``last`` (6, legs) are the orbits about it at the ends of the legs. A leg that may pass periapsis is
    taken to come as close as its conic does, or as its length allows.
    """
    gm = body.gm
    position = first[:3]
    velocity = first[3:]
    nearer_end = np.minimum(norm(position), norm(last[:3]))
    speed = np.maximum(norm(velocity), norm(last[3:]))
    momentum = cross(position, velocity)
    eccentricity = norm(np.array(cross(velocity, momentum)) / gm - position / norm(position))
    periapsis = np.maximum(dot(momentum, momentum) / gm / (1 + eccentricity), body.radius)
    turns_outwards = (dot(position, velocity) < 0) & (dot(last[:3], last[3:]) > 0)
    may_pass_periapsis = turns_outwards | (lengths > np.sqrt(nearer_end**3 / gm))
    closest = np.where(may_pass_periapsis, np.maximum(periapsis, nearer_end - speed * lengths), nearer_end)
    fastest = np.sqrt(speed**2 + 2 * gm * np.maximum(1 / closest - 1 / nearer_end, 0.0))  # by vis-viva
    return closest / np.maximum(fastest, np.sqrt(gm / closest))


def _timescales(setup: FlightSetup, nodes: Floats, arriving: Floats, leaving: Floats) -> Floats:
    """For each leg, about the least time in which the orbit turns through a radian about any body."""
    frame = setup.inputs.frame
    lengths = np.diff(nodes)
    if isinstance(setup.true, GroundPropagator):
        return np.full(len(lengths), setup.true.turning_s)
    least = np.full(len(lengths), np.inf)
    for body in _attracting_bodies(setup):
        origin = frame.ephemeris.relative_state(body, frame.center, frame.epoch, nodes)
        first = (leaving - origin)[:, :-1]
        last = (arriving - origin)[:, 1:]
        least = np.fmin(least, _timescales_about(frame.ephemeris.body(body), first, last, lengths))
    return np.maximum(np.where(np.isfinite(least), least, lengths), 1.0)


def _attracting_bodies(setup: FlightSetup) -> tuple[str, ...]:
    return tuple(setup.true.fields)


def _round_step(nodes: Floats, timescales: Floats, until: float) -> float:
    """Choose a round step for the grid, which suits the orbit for at least half of the time."""
    median_timescale = 1.0
    if len(timescales):
        lengths = np.diff(nodes)
        order = np.argsort(timescales)
        middle = np.searchsorted(np.cumsum(lengths[order]), lengths.sum() / 2)
        median_timescale = timescales[order[middle]]
    longest_wanted = max(min(_RADIANS * median_timescale, until / _FEWEST_POINTS), 1.0)
    shortest_allowed = min(until / _MOST_POINTS, _ROUND_STEPS[-1])
    wanted = _ROUND_STEPS[longest_wanted >= _ROUND_STEPS].max()
    allowed = _ROUND_STEPS[shortest_allowed <= _ROUND_STEPS].min()
    return float(max(wanted, allowed))


def _grid(scenario: Scenario, step_s: float, until: float) -> Floats:
    """The evenly spaced times that the user sees."""
    if until / step_s > MAX_POINTS:
        cause = f"makes {until / step_s:.3g} points, and the limit is {MAX_POINTS:,}; lengthen it"
        raise refuse(scenario, "output.step_s", cause)
    count = math.floor(until / step_s + 1e-9) + 1
    return np.minimum(step_s * np.arange(count), until)


class _Stretch(NamedTuple):
    """The legs that one output step looks through."""

    place: int  # of its first leg among the steps
    segment: int  # the jumps of the estimate before it
    legs: list[Propagate]


def _stretches(steps: list[Step], longest_s: float) -> list[_Stretch]:
    """Group the legs: those within one exposure share a stretch. The last has no legs, and is the flight's end."""
    stretches: list[_Stretch] = []
    segment = 0
    last_leg_was_exposed = False  # it began at a quadrature point, and nothing has jumped since
    is_exposed = False  # a quadrature point has come since the last leg
    for place, step in enumerate(steps):
        if isinstance(step, Propagate):
            if last_leg_was_exposed and is_exposed and step.end - stretches[-1].legs[0].start <= longest_s:
                stretches[-1].legs.append(step)
            else:
                stretches.append(_Stretch(place, segment, [step]))
            last_leg_was_exposed = is_exposed
            is_exposed = False
        elif isinstance(step, Accumulate):
            is_exposed = True
        elif not isinstance(step, Stop):
            last_leg_was_exposed = False
            if isinstance(step, Measure | Command | Burn):
                segment += 1
    return [*stretches, _Stretch(len(steps), segment, [])]


def _filled(times: Floats, spacing: float) -> Floats:
    """The same times, with each gap that is wider than ``spacing`` cut evenly."""
    counts = np.ceil(np.diff(times) / spacing).astype(int)
    if (counts <= 1).all():
        return times
    return np.interp(np.arange(counts.sum() + 1), np.append(0, np.cumsum(counts)), times)


def _output_steps(stretches: list[_Stretch], nodes: Floats, grid: Floats, spacings: Floats) -> list[tuple[int, Output]]:
    """An output step for each stretch, with its place. ``spacings`` are the widest gaps that each leg allows."""
    outputs = []
    count = 0
    for stretch, following in itertools.pairwise(stretches):
        legs = stretch.legs
        start = legs[0].start
        end = legs[-1].end
        node = legs[0].node - 1
        inside = grid[np.searchsorted(grid, start, side="right") : np.searchsorted(grid, end)]
        times = _filled(np.concatenate([[start], inside, [end]]), spacings[node : legs[-1].node].min())
        if following.segment == stretch.segment:  # with no jump there, the next stretch's first sample serves
            times = times[:-1]
        rows = slice(count, count + len(times))
        outputs.append((stretch.place, Output(float(start), times, node, rows, end if len(legs) == 1 else math.nan)))
        count += len(times)
    at_end = Output(float(nodes[-1]), nodes[-1:], len(nodes) - 1, slice(count, count + 1), math.nan)
    return [*outputs, (stretches[-1].place, at_end)]


def _nominal_orbit(setup: FlightSetup, outputs: list[Output], leaving: Floats) -> Floats:
    """The truth without errors, as orbits (6, times) at the times of the output steps."""
    tether = Tether(setup.nominal, setup.burns) if setup.nominal else None
    parts = []
    for output in outputs:
        orbits = setup.designed.through(leaving[:, [output.node]], output.start, output.seconds).state
        if tether:
            orbits = orbits + tether.defects(setup.designed, output.start, output.seconds)
        parts.append(orbits)
    return np.concatenate(parts)[:, :, 0].T


def _neighbours(setup: FlightSetup, seconds: Floats) -> Callable[[], Neighbours]:
    """Put off tabulating the bodies until a study lists events. A user's ephemeris is read now: a worker lacks it."""
    frame = setup.inputs.frame
    burns = sorted((burn.seconds, burn.end) for burn in (*setup.burns, *finite_burns(setup.true.model)))
    tabulate = functools.partial(neighbours, _attracting_bodies(setup), burns, frame.epoch, seconds, frame.ephemeris)
    reads_a_file = setup.inputs.scenario.ephemeris or frame.ephemeris.minor
    return functools.partial(Neighbours, *tabulate()) if reads_a_file else tabulate


def _view(setup: FlightSetup, seconds: Floats) -> View:
    """The centre and the axes in which the scenario wants its orbits shown."""
    frame = setup.inputs.frame
    table = setup.inputs.scenario.output
    center = table.center if table and table.center else frame.center
    axes = table.axes if table else "icrf"
    check_axes(setup.inputs.scenario, "output.axes", axes, center)
    return view(center, axes, frame.center, frame.epoch, seconds, frame.ephemeris)


def lay_out_samples(
    setup: FlightSetup, timeline: Timeline, orbits: Sequence[tuple[Floats, Floats]], end: float
) -> Samples:
    """Choose the times at which the orbit is given, and find the scenario's events along the nominal flight.

    Each spacecraft has two ``orbits`` (6, nodes): before and after any burn. The grid ends at ``end`` unless the
    scenario says.
    """
    _, leaving = orbits[0]
    scenario = setup.inputs.scenario
    table = scenario.output
    nodes = timeline.seconds
    until = end if table is None or table.until_s is None else table.until_s
    with np.errstate(all="ignore"):
        each = zip(setup.alone or [setup], orbits, strict=True)
        timescales = np.min([_timescales(own, nodes, *pair) for own, pair in each], axis=0)
    step_s = table.step_s if table and table.step_s else _round_step(nodes, timescales, until)
    grid = _grid(scenario, step_s, until)

    total_radians = float((np.diff(nodes) / timescales).sum())
    radians = max(_RADIANS, total_radians / _MOST_FILL)
    interpolates = bool(radians <= _COARSEST_RADIANS or step_s <= _COARSEST_RADIANS * timescales.min())
    stretches = _stretches(timeline.steps, setup.longest_leg)
    placed_outputs = _output_steps(stretches, nodes, grid, radians * timescales)
    outputs = [output for _, output in placed_outputs]
    times = np.concatenate([output.seconds for output in outputs])
    # Where the estimate jumps at a grid point, the grid has the estimate after the jump.
    is_last_at_its_time = np.append(np.diff(times) > 0, True)

    around = _neighbours(setup, times)
    events = []
    if scenario.event:
        check_event_tables(scenario, _attracting_bodies(setup), interpolates)
        flight = sampled(scenario, around(), times, _nominal_orbit(setup, outputs, leaving), interpolates)
        events = map_events(scenario, setup.inputs.frame, timeline.steps, flight)
    return Samples(
        seconds=times,
        on_grid=np.isin(times, grid) & is_last_at_its_time,
        segment=np.repeat([stretch.segment for stretch in stretches], [len(output.seconds) for output in outputs]),
        outputs=placed_outputs,
        step_s=step_s,
        interpolates=interpolates,
        view=_view(setup, np.union1d(times, nodes)),
        around=around,
        events=events,
    )


def require_events(setup: FlightSetup, samples: Samples) -> None:
    """Refuse a simulation whose nominal flight lacks an event that the scenario names."""
    for number, found in enumerate(samples.events, start=1):
        if isinstance(found, str):
            raise refuse(setup.inputs.scenario, f"event[{number}]", found)
