"""Lays observations, burns and upsets out as the list of steps that a flight walks."""

import bisect
import heapq
import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from odkit.compiled import Floats
from odkit.estimation.steps import Accumulate, Command, Measure, Propagate, Renew, Step, Stop, Upset
from odkit.measurement.model import Instants, Intervals, MeasurementModel, Observation
from odkit.mission.planning import total

# Four-point Lobatto quadrature on (0, 1). Over two radians of an orbit it averages a sinusoid to 4e-5.
_POINTS = (0.0, (1 - 5**-0.5) / 2, (1 + 5**-0.5) / 2, 1.0)
_WEIGHTS = (1 / 12, 5 / 12, 5 / 12, 1 / 12)
_BURN_MARGIN_S = 0.5
_BESIDE_IMPULSE_S = 1e-6  # an unbroken observation is sampled this far to each side of an impulse


class Timeline(NamedTuple):
    """Its steps lack their tables until ``with_tables`` has been through them."""

    steps: list[Step]
    seconds: Floats  # the nodes: the start, and the end of each propagation
    sums: int  # the most exposures that are open at once
    instants: dict[int, list[tuple[float, Observation]]]  # by channel, in the order of its table's rows
    sides: dict[tuple[int, int], float] = {}  # noqa: RUF012  # by channel and row, where `Instants.sides` is not zero


class Cut(NamedTuple):
    """A time at which a leg ends, though nothing happens."""

    seconds: float


class _Node(NamedTuple):
    """An instant of an observation, and its weight in the mean. ``side`` is as in ``Instants.sides``."""

    seconds: float
    weight: float
    side: float = 0.0


def _between(times: Sequence[float], start: float, end: float) -> Sequence[float]:
    """Return those of the sorted ``times`` that lie strictly between two others."""
    return times[bisect.bisect_right(times, start) : bisect.bisect_left(times, end)]


def _divided(intervals: Intervals, corners: Sequence[float]) -> Intervals:
    return [piece for start, end in intervals for piece in pairwise([start, *_between(corners, start, end), end])]


def without_burns(observation: Observation, corners: Sequence[float]) -> Observation:
    """Return the observation with no corner of the path inside any of its intervals.

    The path has a corner at an impulse and at each end of a finite burn; ``corners`` lists them in order. An exposure
    pauses there. A Doppler count cannot, and is only divided.
    """
    intervals = observation.intervals
    if observation.unbroken:
        return observation._replace(intervals=_divided(intervals, corners))
    for corner in corners:
        if observation.start - _BURN_MARGIN_S < corner < observation.end and observation.start < observation.end:
            before = corner - _BURN_MARGIN_S
            after = corner + _BURN_MARGIN_S
            parts = [part for start, end in intervals for part in ((start, min(end, before)), (max(start, after), end))]
            intervals = [(start, end) for start, end in parts if end > start] or intervals
    return observation._replace(intervals=intervals)


def _quadrature(intervals: Intervals, longest_piece: float) -> dict[float, float]:
    """Return the weight of each time in the mean over ``intervals``."""
    weights: dict[float, float] = {}
    exposure = total(intervals)
    for start, end in intervals:
        pieces = math.ceil((end - start) / longest_piece)
        edges = [start + (end - start) * piece / pieces for piece in range(pieces)]
        for first, last in pairwise([*(edges or [start]), end]):
            for point, weight in zip(_POINTS, _WEIGHTS, strict=True):
                time = last if point == 1.0 else first + point * (last - first)
                weights[time] = weights.get(time, 0.0) + weight * (last - first) / exposure
    return weights


def _nodes_around(observation: Observation, impulses: Sequence[float], longest_piece: float) -> list[_Node]:
    """Return the nodes of an unbroken observation, such that each stretch between impulses sees its own velocity."""
    margin = 2 * _BESIDE_IMPULSE_S
    nearby = _between(impulses, observation.start - margin, observation.end + margin)
    inside = _between(nearby, observation.start + margin, observation.end - margin)
    edges = [observation.start, *inside, observation.end]
    nodes = list[_Node]()
    for start, end in pairwise(edges):
        earliest = max([start, *(time + _BESIDE_IMPULSE_S for time in nearby if time <= start + margin)])
        latest = min([end, *(time - _BESIDE_IMPULSE_S for time in nearby if time >= end - margin)])
        parts = [(max(first, start), min(last, end)) for first, last in observation.intervals]
        share = (end - start) / (observation.end - observation.start)
        for time, weight in _quadrature([part for part in parts if part[0] < part[1]], longest_piece).items():
            side = (time == start and start in inside) - (time == end and end in inside)
            nodes.append(_Node(min(max(time, earliest), latest), share * weight, side / (share * weight)))
    return nodes


def _nodes(observation: Observation, impulses: Sequence[float], longest_piece: float) -> list[_Node]:
    if observation.unbroken:
        return _nodes_around(observation, impulses, longest_piece)
    return [_Node(*node) for node in _quadrature(observation.intervals, longest_piece).items()]


def _slots(plan: list[Observation]) -> tuple[dict[int, int], int]:
    slots: dict[int, int] = {}
    busy: list[tuple[float, int]] = []
    for number in sorted(range(len(plan)), key=lambda number: plan[number].start):
        if plan[number].end > plan[number].start:
            slots[number] = heapq.heappop(busy)[1] if busy and busy[0][0] <= plan[number].start else len(busy)
            heapq.heappush(busy, (plan[number].end, slots[number]))
    return slots, len(busy)


def lay_out(
    plan: list[Observation],
    others: Sequence[Command | Renew | Upset | Stop | Cut],
    span: tuple[float, float],
    longest_leg: float,
    longest_piece: Callable[[Observation], float] = lambda observation: math.inf,
) -> Timeline:
    """Lay out the steps over ``span``. ``plan`` is in order of ending. At one time, it comes before the ``others``."""
    slots, sums = _slots(plan)
    impulses = sorted({step.seconds for step in others if isinstance(step, Command | Upset)})
    stops = list[tuple[float, float, Step | Cut | None]]()
    instants = defaultdict[int, list[tuple[float, Observation]]](list)
    sides = dict[tuple[int, int], float]()
    for index, observation in enumerate(plan):
        channel = observation.channel
        slot = slots.get(index, -1)
        rows = instants[channel]
        if slot < 0:
            rows.append((observation.end, observation))
        for time, weight, side in _nodes(observation, impulses, longest_piece(observation)) if slot >= 0 else ():
            stops.append((time, index, Accumulate(time, channel, None, len(rows), slot, weight)))
            if side:
                sides[channel, len(rows)] = side
            rows.append((time, observation))
        measure = Measure(observation.end, channel, None, len(rows) - 1, slot, index, math.nan)
        stops.append((observation.end, index, measure))
    stops += [(step.seconds, math.inf, step) for step in others if span[0] <= step.seconds <= span[1]]
    steps: list[Step] = []
    seconds = [span[0]]
    for time, _, step in [*sorted(stops, key=lambda stop: stop[:2]), (span[1], math.inf, None)]:
        now = seconds[-1]
        legs = math.ceil((time - now) / longest_leg)
        for leg in range(1, legs + 1):
            seconds.append(time if leg == legs else now + (time - now) * leg / legs)
            steps.append(Propagate(seconds[-2], seconds[-1], len(seconds) - 1))
        if step is not None and not isinstance(step, Cut):
            steps.append(step)
    return Timeline(steps, np.array(seconds), sums, dict(instants), sides)


def with_tables(timeline: Timeline, channels: Sequence[MeasurementModel], orbit: Floats) -> list[Step]:
    """The steps, once each channel has tabulated its instants about ``orbit`` (6, nodes)."""
    tables = {}
    last_rows = {}
    for channel, rows in timeline.instants.items():
        seconds = np.array([time for time, _ in rows])
        observations = [observation for _, observation in rows]
        sides = np.array([timeline.sides.get((channel, row), 0.0) for row in range(len(rows))])
        nearby = orbit[:, np.searchsorted(timeline.seconds, seconds)]
        tables[channel] = channels[channel].tabulate(Instants(seconds, observations, nearby, sides))
        last = {id(observation): row for row, observation in enumerate(observations)}
        last_rows[channel] = [last[id(observation)] for observation in observations]

    def completed(step: Step) -> Step:
        if not isinstance(step, Accumulate | Measure):
            return step
        model = channels[step.channel]
        table = tables[step.channel]
        if isinstance(step, Measure):
            return step._replace(table=table, modulus=model.modulus(table, step.row))
        share = model.weight(table, step.row, last_rows[step.channel][step.row])
        return step._replace(table=table, weight=step.weight * share)

    return [completed(step) for step in timeline.steps]
