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
from odkit.dynamics.burn import Burn
from odkit.estimation.steps import Accumulate, Command, Measure, Propagate, Renew, Step, Stop, Upset
from odkit.measurement.model import Instants, Intervals, MeasurementModel, Observation
from odkit.measurement.pulsar.planning import total
from odkit.mission.folded_toas import is_folded

# Four-point Lobatto quadrature on (0, 1). Over two radians of an orbit it averages a sinusoid to 4e-5.
_POINTS = (0.0, (1 - 5**-0.5) / 2, (1 + 5**-0.5) / 2, 1.0)
_WEIGHTS = (1 / 12, 5 / 12, 5 / 12, 1 / 12)
STEPS_IN_A_PIECE = len(_POINTS) - 1
_BURN_MARGIN_S = 0.5  # an exposure pauses for so long to each side of a corner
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


_Timed = Accumulate | Measure | Command | Burn | Renew | Upset | Stop | Cut


class _Node(NamedTuple):
    """An instant of an observation, and its weight in the mean. ``side`` is as in ``Instants.sides``."""

    seconds: float
    weight: float
    side: float = 0.0


def _between(times: Sequence[float], start: float, end: float) -> Sequence[float]:
    """Return those of the sorted ``times`` that lie strictly between two others."""
    return times[bisect.bisect_right(times, start) : bisect.bisect_left(times, end)]


def _divided(intervals: Intervals, corners: Sequence[float]) -> Intervals:
    """Return the intervals, cut at each corner inside them."""
    return [piece for start, end in intervals for piece in pairwise([start, *_between(corners, start, end), end])]


def _paused(intervals: Intervals, corner: float) -> Intervals:
    """Return the intervals without the time around a corner, unless that is all that they have."""
    parts = []
    for start, end in intervals:
        parts.append((start, min(end, corner - _BURN_MARGIN_S)))
        parts.append((max(start, corner + _BURN_MARGIN_S), end))
    return [(start, end) for start, end in parts if end > start] or intervals


def without_burns(observation: Observation, corners: Sequence[float]) -> Observation:
    """Return the observation with no corner of the path inside any of its intervals.

    The path has a corner at an impulse and at each end of a finite burn; ``corners`` lists them in order. An exposure
    pauses there. A Doppler count cannot, nor can an exposure from a TOA file, and those are only divided.
    """
    intervals = observation.intervals
    if observation.unbroken or is_folded(observation):
        return observation._replace(intervals=_divided(intervals, corners))
    if observation.start < observation.end:
        for corner in _between(corners, observation.start - _BURN_MARGIN_S, observation.end):
            intervals = _paused(intervals, corner)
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
            side = 0.0
            if time in inside:  # the stretch starts just after an impulse, or ends just before one
                side = 1.0 if time == start else -1.0
            nodes.append(_Node(min(max(time, earliest), latest), share * weight, side / (share * weight)))
    return nodes


def _nodes(observation: Observation, impulses: Sequence[float], longest_piece: float) -> list[_Node]:
    """Return the instants whose weighted mean an observation that lasts measures."""
    if observation.unbroken:
        return _nodes_around(observation, impulses, longest_piece)
    return [_Node(*node) for node in _quadrature(observation.intervals, longest_piece).items()]


def _slots(plan: list[Observation]) -> tuple[dict[int, int], int]:
    """Return the running sum of each observation that lasts, by its number, and how many sums there are.

    An observation takes over the sum that has been free longest, and opens a new one if none is free.
    """
    slots = dict[int, int]()
    ends_and_slots = list[tuple[float, int]]()  # a heap, with the last observation's end for each sum
    for number in sorted(range(len(plan)), key=lambda number: plan[number].start):
        observation = plan[number]
        if observation.end <= observation.start:
            continue
        first_end, _ = ends_and_slots[0] if ends_and_slots else (math.inf, 0)
        if first_end <= observation.start:
            _, slots[number] = heapq.heappop(ends_and_slots)
        else:
            slots[number] = len(ends_and_slots)
        heapq.heappush(ends_and_slots, (observation.end, slots[number]))
    return slots, len(ends_and_slots)


def _with_propagations(ordered: Sequence[_Timed], start: float, longest_leg: float) -> tuple[list[Step], Floats]:
    """Return steps that are in order of time with equal legs between them, and the times at which legs meet."""
    steps = list[Step]()
    seconds = [start]
    for step in ordered:
        now = seconds[-1]
        legs = math.ceil((step.seconds - now) / longest_leg)
        for leg in range(1, legs + 1):
            end = step.seconds if leg == legs else now + (step.seconds - now) * leg / legs
            steps.append(Propagate(seconds[-1], end, node=len(seconds)))
            seconds.append(end)
        if not isinstance(step, Cut):
            steps.append(step)
    return steps, np.array(seconds)


def lay_out(
    plan: list[Observation],
    others: Sequence[Command | Burn | Renew | Upset | Stop | Cut],
    span: tuple[float, float],
    longest_leg: float,
    longest_piece: Callable[[Observation], float] = lambda observation: math.inf,
) -> Timeline:
    """Lay out the steps over ``span``. ``plan`` is in order of ending. At one time, it comes before the ``others``.

    An instant is one ``Measure``. An observation that lasts is an ``Accumulate`` at each node of its quadrature, and
    then a ``Measure`` of their sum. Each instant or node is one row of its channel's table.
    """
    start, end = span
    slots, sums = _slots(plan)
    impulses = sorted({step.seconds for step in others if isinstance(step, Command | Burn | Upset)})
    timed = list[_Timed]()
    instants = defaultdict[int, list[tuple[float, Observation]]](list)
    sides = dict[tuple[int, int], float]()
    for number, observation in enumerate(plan):
        channel = observation.channel
        rows = instants[channel]
        slot = slots.get(number, -1)
        if slot < 0:
            rows.append((observation.end, observation))
        else:
            for node in _nodes(observation, impulses, longest_piece(observation)):
                timed.append(Accumulate(node.seconds, channel, None, len(rows), slot, node.weight))
                if node.side:
                    sides[channel, len(rows)] = node.side
                rows.append((node.seconds, observation))
        timed.append(Measure(observation.end, channel, None, len(rows) - 1, slot, number, modulus=math.nan))
    timed += [step for step in others if start <= step.seconds <= end]
    timed.sort(key=lambda step: step.seconds)  # steps at one time keep the order in which they were listed
    steps, seconds = _with_propagations([*timed, Cut(end)], start, longest_leg)
    return Timeline(steps, seconds, sums, dict(instants), sides)


def with_tables(timeline: Timeline, channels: Sequence[MeasurementModel], *orbits: Floats) -> list[Step]:
    """The steps, once each channel has tabulated its instants about ``orbits``, one (6, nodes) for each spacecraft."""
    tables = {}
    last_rows = {}
    for channel, rows in timeline.instants.items():
        seconds = np.array([time for time, _ in rows])
        observations = [observation for _, observation in rows]
        sides = np.array([timeline.sides.get((channel, row), 0.0) for row in range(len(rows))])
        nodes = np.searchsorted(timeline.seconds, seconds)
        nearby, *far = (orbits[number][:, nodes] for number in channels[channel].member_numbers)
        tables[channel] = channels[channel].tabulate(Instants(seconds, observations, nearby, sides, *far))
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
