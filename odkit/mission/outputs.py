"""The times at which the orbit is given, as output steps that look ahead from the timeline and leave it alone."""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from odkit.astro.axes import View, view
from odkit.astro.constants import BODIES, DAY
from odkit.astro.flight_events import Neighbours, neighbours
from odkit.compiled import Flags, Floats, Integers
from odkit.compiled.vectors import cross, dot, norm
from odkit.estimation.steps import Accumulate, Command, Measure, Output, Propagate, Step, Stop
from odkit.mission.course import Course
from odkit.mission.forces import finite_burns
from odkit.mission.mapping import Mapping, check_event_tables, map_events, sampled
from odkit.mission.timeline import Timeline
from odkit.platforms.tether import Tether
from odkit.scenario.schema import refuse

MAX_POINTS = 1_000_000
_RADIANS = 0.12  # between samples, over which a cubic holds a low orbit to 4 m
_COARSEST_RADIANS = 0.5
_FEWEST_POINTS, _MOST_POINTS, _MOST_FILL = 100, 10_000, 50_000  # when odkit chooses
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
    around: Callable[[], Neighbours]
    events: list[Mapping | str]  # along the nominal flight, each of the scenario's, or why there is none

    @property
    def mappings(self) -> list[Mapping]:
        return [mapping for mapping in self.events if isinstance(mapping, Mapping)]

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


def _timescales(course: Course, seconds: Floats, arriving: Floats, leaving: Floats) -> Floats:
    """For each leg, about the least time in which the orbit turns through a radian about any body."""
    frame, lengths, least = course.inputs.frame, np.diff(seconds), np.full(len(seconds) - 1, np.inf)
    for body in (frame.center, *course.true.model.third_bodies):
        origin, gm = frame.ephemeris.relative_state(body, frame.center, frame.epoch, seconds), BODIES[body].gm
        first, last = (leaving - origin)[:, :-1], (arriving - origin)[:, 1:]
        nearer, speed = np.minimum(norm(first), norm(last)), np.maximum(norm(first[3:]), norm(last[3:]))
        momentum = cross(first, first[3:])
        eccentricity = norm(np.array(cross(first[3:], momentum)) / gm - first[:3] / norm(first))
        periapsis = np.maximum(dot(momentum, momentum) / gm / (1 + eccentricity), BODIES[body].radius)
        turning = (dot(first, first[3:]) < 0) & (dot(last, last[3:]) > 0)
        passes = turning | (lengths > np.sqrt(nearer**3 / gm))
        closest = np.where(passes, np.maximum(periapsis, nearer - speed * lengths), nearer)
        fastest = np.sqrt(speed**2 + 2 * gm * np.maximum(1 / closest - 1 / nearer, 0.0))
        least = np.fmin(least, closest / np.maximum(fastest, np.sqrt(gm / closest)))
    return np.maximum(np.where(np.isfinite(least), least, lengths), 1.0)


def _round_step(seconds: Floats, timescales: Floats, until: float) -> float:
    lengths, order = np.diff(seconds), np.argsort(timescales)
    usual = timescales[order][np.searchsorted(np.cumsum(lengths[order]), lengths.sum() / 2)] if len(order) else 1.0
    fitting = _ROUND_STEPS[max(min(_RADIANS * usual, until / _FEWEST_POINTS), 1.0) >= _ROUND_STEPS].max()
    return float(max(fitting, _ROUND_STEPS[min(until / _MOST_POINTS, _ROUND_STEPS[-1]) <= _ROUND_STEPS].min()))


def _stretches(steps: list[Step], longest: float) -> list[list]:
    """Rows of the step's place, the segment, and the legs. The legs of one exposure share an output step."""
    stretches: list[list] = []
    segment, joins, exposing = 0, False, False
    for place, step in enumerate(steps):
        if isinstance(step, Propagate):
            if joins and exposing and step.end - stretches[-1][2][0].start <= longest:
                stretches[-1][2].append(step)
            else:
                stretches.append([place, segment, [step]])
            joins, exposing = exposing, False
        elif isinstance(step, Accumulate):
            exposing = True
        elif not isinstance(step, Stop):
            segment, joins = segment + isinstance(step, Measure | Command), False
    return [*stretches, [len(steps), segment, []]]


def _filled(times: Floats, spacing: float) -> Floats:
    counts = np.ceil(np.diff(times) / spacing).astype(int)
    if (counts <= 1).all():
        return times
    return np.interp(np.arange(counts.sum() + 1), np.append(0, np.cumsum(counts)), times)


def _nominal_orbit(course: Course, outputs: list[tuple[int, Output]], leaving: Floats) -> Floats:
    tether, parts = course.nominal and Tether(course.nominal, course.burns), []
    for _, (start, seconds, node, _, _) in outputs:
        orbits = course.true.through(leaving[:, [node]], start, seconds).state
        parts.append(orbits + tether.defects(course.true, start, seconds) if tether else orbits)
    return np.concatenate(parts)[:, :, 0].T


def _around(course: Course, seconds: Floats) -> Callable[[], Neighbours]:
    """Tabulated only for a study that lists events. A user's ephemeris is read now, since a worker may lack it."""
    (center, epoch, _, ephemeris), model = course.inputs.frame, course.true.model
    burns = sorted((burn.seconds, burn.end) for burn in (*course.burns, *finite_burns(model)))
    later = functools.partial(neighbours, (center, *model.third_bodies), burns, epoch, seconds, ephemeris)
    return functools.partial(Neighbours, *later()) if course.inputs.scenario.ephemeris else later


def lay_out_samples(course: Course, timeline: Timeline, arriving: Floats, leaving: Floats, end: float) -> Samples:
    """The orbits (6, nodes) are those before and after any burn. The grid ends at ``end`` unless the scenario says."""
    scenario, seconds = course.inputs.scenario, timeline.seconds
    table = scenario.output
    until = end if table is None or table.until_s is None else table.until_s
    with np.errstate(all="ignore"):
        timescales = _timescales(course, seconds, arriving, leaving)
    step_s = (table and table.step_s) or _round_step(seconds, timescales, until)
    if until / step_s > MAX_POINTS:
        cause = f"makes {until / step_s:.3g} points, and the limit is {MAX_POINTS:,}; lengthen it"
        raise refuse(scenario, "output.step_s", cause)
    grid = np.minimum(step_s * np.arange(math.floor(until / step_s + 1e-9) + 1), until)
    radians = max(_RADIANS, float((np.diff(seconds) / timescales).sum()) / _MOST_FILL)
    stretches, outputs, segments, count = _stretches(timeline.steps, course.longest_leg), [], [], 0
    for index, (place, segment, legs) in enumerate(stretches):
        if legs:
            start, stop, node = legs[0].start, legs[-1].end, legs[0].node - 1
            inside = grid[np.searchsorted(grid, start, side="right") : np.searchsorted(grid, stop)]
            times = _filled(np.concatenate([[start], inside, [stop]]), radians * timescales[node : legs[-1].node].min())
            times = times if stretches[index + 1][1] != segment else times[:-1]
        else:
            start, stop, node, times = seconds[-1], seconds[-1], len(seconds) - 1, seconds[-1:]
        held_by = stop if len(legs) == 1 else math.nan
        outputs.append((place, Output(float(start), times, node, slice(count, count + len(times)), held_by)))
        segments.append(np.full(len(times), segment))
        count += len(times)
    times = np.concatenate([output.seconds for _, output in outputs])
    # Where the estimate jumps at a grid point, the grid has the estimate after the jump.
    on_grid = np.isin(times, grid) & np.append(np.diff(times) > 0, True)
    interpolates = bool(radians <= _COARSEST_RADIANS or step_s <= _COARSEST_RADIANS * timescales.min())
    center, epoch, _, ephemeris = frame = course.inputs.frame
    shown = (table and table.center) or center, table.axes if table else "icrf"
    around, events = _around(course, times), []
    if scenario.event:
        check_event_tables(scenario, (center, *course.true.model.third_bodies), interpolates)
        flight = sampled(scenario, around(), times, _nominal_orbit(course, outputs, leaving), interpolates)
        events = map_events(scenario, frame, timeline.steps, flight)
    seen = view(*shown, center, epoch, np.union1d(times, seconds), ephemeris)
    return Samples(times, on_grid, np.concatenate(segments), outputs, step_s, interpolates, seen, around, events)


def require_events(course: Course, samples: Samples) -> None:
    """A simulation's nominal flight must have each event that the scenario names."""
    for number, found in enumerate(samples.events, start=1):
        if isinstance(found, str):
            raise refuse(course.inputs.scenario, f"event[{number}]", found)
