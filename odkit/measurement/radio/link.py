"""A range or its rate between the spacecraft and any other platform, as a measurement model.

This file puts observations on the timeline and tabulates their ends. ``light_time.py`` says how each trial then solves
its light times, and ``observables.py`` what it measures along them.
"""

import math
from collections.abc import Collection, Iterable, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from odkit.astro.constants import BODIES, C
from odkit.compiled import Floats, Integers
from odkit.compiled.vectors import norm
from odkit.measurement.biases import add_biases
from odkit.measurement.curvature import GeometricModel, SecondOrder, bending_body, underweighting
from odkit.measurement.left_out import LeftOutLines
from odkit.measurement.model import Instants, Nominal, Observation, TimeTag
from odkit.measurement.radio.gravity import add_gravity
from odkit.measurement.radio.light_time import CRAFT, RECEIVES
from odkit.measurement.radio.observables import COUNTED_RATE, DISTANCE, NEAR, RATE, ClockRows, observe_link
from odkit.measurement.radio.terminal import Space, Terminal
from odkit.platforms.platform import Frame, Platform
from odkit.states.layout import Layout

_LONGEST_REACH_S = 2.0  # a signal that left so long before the start is still measured, from the first state
# A count is summed in pieces. Shorter ones cost steps, and longer ones accuracy.
_PIECE_RADIANS = 0.15  # through which the line of sight could turn
_LONGEST_PIECE_S = 1800.0
# When carrying a state to its own bounce spoils a range rate.
_OMITTED_PULL = 2e-3  # the share of the near bodies' pull that point masses leave out; about 1.5 J2
_SPOILED_SHARE = 0.05  # of the measurements; fewer do not move the estimate
_THRUST_SIGMAS = 3.0  # only a part of the thrust lies along the line of sight


class Tag(NamedTuple):
    """The detail of a link's observation. Results store these fields by name."""

    seconds: float  # its time tag, or that of the start of its count
    count_s: float = 0.0
    sign: float = RECEIVES  # what the terminal does at the tag, or at its end of the signal if the tag is aboard
    aboard: bool = False  # the tag is a reading of the onboard clock
    modulus: float = math.inf
    equinox: bool = False  # the axes are EME2000's, and not the ICRF's
    line: int = 0  # in its file
    barycentric: bool = False  # its light times are solved about the barycentre
    band: int = 0  # tells apart measurements that one channel takes at one time
    carrier: int = -1  # its place in the channel's `carriers`, while its value is still in hertz or range units
    written: float = 0.0  # that value
    ramp_per_s: float = 0.0  # under a ramped uplink a count gains this, times its mean range less `ramp_range`
    ramp_range: float = 0.0


def tags_of(observations: Sequence[Observation]) -> Any:
    """Return one ``Tag`` whose fields are arrays, with an entry for each observation."""
    columns = zip(*(seen.detail for seen in observations), strict=True)
    return Tag._make(map(np.array, columns))


class _RangeTerms(NamedTuple):
    """Where a count also depends on the range, an instant gives this in place of the rate:

    ``by_rate`` × rate + ``by_range`` × (range − ``rough_range``) + ``offset``
    """

    by_rate: Floats
    by_range: Floats
    rough_range: Floats  # subtracting it keeps the sum's digits
    offset: Floats


class LinkTable(NamedTuple):
    crafts: Any  # of CRAFT, (times,)
    ends: Any  # of END, (times, 2): the near one and the far one
    known: Floats  # (6, times): the part of the spacecraft's orbit that is no state
    terminal: Floats  # (times, 6, 1): the near end, about the centre
    bending_body: Floats
    moduli: Floats
    range_terms: _RangeTerms


class LinkRows(NamedTuple):
    craft: slice
    bias: Integers
    clock: ClockRows = ClockRows()
    zenith: Integers = np.zeros(0, dtype=np.int64)  # the biases of the troposphere's delay at a ground station
    sender_zenith: Integers | None = None  # and at another that transmits


class Link(GeometricModel):
    """A round trip from a terminal to the spacecraft and back, halved. It is tagged by that terminal's clock.

    With two ``terminals``, the first tags the data and the second is at the signal's other end. ``quantity`` is
    ``DISTANCE``, ``RATE`` or ``COUNTED_RATE``, and ``sigma`` is in SI. A subclass with another route overrides
    ``_far_end``.
    """

    def __init__(
        self,
        terminals: Sequence[Terminal],
        frame: Frame,
        sigma: float,
        quantity: int = DISTANCE,
        delaying: Collection[str] = tuple(BODIES),
    ) -> None:
        self.terminals = terminals
        self.frame = frame
        self.sigma = sigma
        self.quantity = quantity
        self.computed = quantity  # at an instant; a RATE may be defined as the COUNTED_RATE
        self.delaying = delaying
        self.counts = quantity == COUNTED_RATE
        self.slopes = (0.0, 1.0) if self.counts else (0.0, 0.0)
        self.antenna = terminals[0].name
        self.station = terminals[0].name

    @property
    def platforms(self) -> list[Platform]:
        return [self.craft, *(terminal.platform for terminal in self.terminals)]

    # From time tags to the timeline.

    def observation(self, channel: int, tag: Tag, value: float = math.nan) -> Observation:
        """One that stands at its tag, until ``place`` moves it."""
        interval = tag.seconds, tag.seconds + tag.count_s
        return Observation(channel, [interval], 0.0, self.sigma, value=value, detail=tag)

    def received(
        self, channel: int, seconds: Iterable[float], nominal: Nominal, count_s: float = 0.0
    ) -> list[Observation]:
        """The observations to simulate, for signals that the first terminal receives at some times."""
        at_tags = [self.observation(channel, Tag(float(time), count_s)) for time in seconds]
        return [seen for seen in self.place(at_tags, nominal) if seen.start >= nominal.start]

    def time_tag(self, observation: Observation) -> TimeTag:
        tag = observation.detail
        return TimeTag(tag.seconds, tag.count_s, tag.line, tag.modulus)

    def place_recorded(
        self, observations: list[Observation], nominal: Nominal, left_out: LeftOutLines
    ) -> list[Observation]:
        placed = self.place(observations, nominal)
        too_early = [seen.detail.line for seen in placed if seen.start < nominal.start]
        if too_early:
            left_out.add("the signal left the spacecraft before the epoch; start earlier to use it", None, *too_early)
        return [seen for seen in placed if seen.start >= nominal.start]

    def arriving(self, observation: Observation, nominal: Nominal) -> Observation:
        """Place a navigator's measurement, whose one interval is its time of reception or the span of its count."""
        seconds = float(self.frame.reading + observation.start - self.frame.epoch)
        tag = Tag(seconds, observation.end - observation.start)
        return self.place([observation._replace(detail=tag)], nominal)[0]

    def place(self, observations: Sequence[Observation], nominal: Nominal) -> list[Observation]:
        """Move observations from their time tags to the times at which their signals meet the nominal orbit."""
        if not observations:
            return []
        space = Space.of(self.frame, nominal)
        tags = tags_of(observations)
        near = self.terminals[0]
        signs = near_signs(tags)
        starts = np.where(tags.aboard, tags.seconds, near.bounce(space, tags.seconds, signs, nominal))
        if self.counts:
            ends = np.where(tags.count_s > 0, near.bounce(space, tags.seconds + tags.count_s, signs, nominal), starts)
            turning_rate = near.turning_rate(space, starts, space.craft(nominal, starts))
            pieces_per_s = np.maximum(turning_rate / _PIECE_RADIANS, 1 / _LONGEST_PIECE_S)
            pieces = np.ceil(tags.count_s * pieces_per_s).clip(1)
        else:
            is_in_reach = starts > nominal.start - _LONGEST_REACH_S
            starts = np.where(is_in_reach, starts.clip(nominal.start), starts)
            ends = starts
            pieces = np.ones(len(observations))

        placed = []
        for seen, start, end, count in zip(observations, starts.tolist(), ends.tolist(), pieces, strict=True):
            edges = np.linspace(start, end, int(count) + 1).tolist() if count > 1 else (start, end)
            tag = seen.detail._replace(barycentric=space.barycentric)
            placed.append(seen._replace(intervals=list(pairwise(edges)), detail=tag, unbroken=self.counts))
        return placed

    # What is the same in every trial.

    def tabulate(self, instants: Instants) -> LinkTable:
        """Return the ends, the bodies and the clocks at each instant."""
        nodes = instants.seconds
        tags = tags_of(instants.observations)
        space = Space(self.frame, bool(tags.barycentric[0]))
        sides = np.zeros(len(nodes)) if instants.sides is None else instants.sides
        tag_times = _tag_times(instants, tags, sides)
        center = space.center(nodes)
        craft = center + instants.orbit

        near = self.terminals[0].ends(space, tag_times)
        near["seconds"] = tag_times - nodes
        near["sign"] = near_signs(tags)
        far = self._far_end(space, nodes, craft[:3], tags, near)
        ends = np.stack([near, far], axis=1)
        crafts = np.zeros(len(nodes), CRAFT)
        crafts["center_velocity"] = center[3:].T
        add_gravity(crafts, ends, space, nodes, craft, self.delaying)
        self._complete(crafts, ends, space, tag_times, tags)

        origin = center[:3].T[:, None]  # counting from the centre keeps the last digits of a trial's own state
        crafts["bodies"] -= origin
        ends["position"] -= origin
        ends["bodies"] -= origin[:, None]

        terminal = np.hstack([ends["position"][:, NEAR], ends["velocity"][:, NEAR] - center[3:].T])
        distances = norm(instants.orbit[:3] - terminal.T[:3])
        return LinkTable(
            crafts=crafts,
            ends=ends,
            known=self.craft.known_orbit(nodes),
            terminal=terminal[..., None],
            bending_body=bending_body(self.frame, nodes, instants.orbit),
            moduli=tags.modulus,
            range_terms=_range_terms(tags, tag_times, sides, distances),
        )

    def _far_end(self, space: Space, nodes: Floats, craft_position: Floats, tags: Any, near: Any) -> Any:
        """Return the far end's rows of ``END``, and give both ends their shares."""
        far = self._last_terminal_at(space, nodes, craft_position, -tags.sign)
        near["share"] = 0.5
        far["share"] = 0.5
        return far

    def _last_terminal_at(self, space: Space, nodes: Floats, craft_position: Floats, signs: Floats) -> Any:
        """Return rows of ``END`` for the last terminal, as it receives or transmits the nominal signals."""
        terminal = self.terminals[-1]
        seconds = terminal.meeting(space, nodes, signs, craft_position)
        far = terminal.ends(space, seconds)
        far["seconds"] = seconds - nodes
        far["sign"] = signs
        return far

    def _complete(self, crafts: Any, ends: Any, space: Space, tag_times: Floats, tags: Any) -> None:
        """Fill in whatever else a subclass measures by."""

    # What each trial measures.

    def locate(self, layout: Layout) -> LinkRows:
        return LinkRows(self.craft.rows_in(layout), self.bias.rows_in(layout))

    def predict(self, table: LinkTable, row: int, rows: LinkRows, state: Floats) -> tuple[Floats, Floats]:
        value, partials, _ = self._unbiased(table, row, rows, state)
        add_biases(value, partials, state, rows.bias)
        return value, partials

    def _unbiased(self, table: LinkTable, row: int, rows: LinkRows, state: Floats) -> tuple[Floats, Floats, Floats]:
        """Return each trial's value, and its partials by the state and by each end's zenith delay (2, trials)."""
        orbit = self._orbit(table, row, rows, state)

        def observe(quantity: int) -> tuple[Floats, Floats, Floats]:
            found = observe_link(table.crafts, table.ends, row, quantity, orbit, state, *rows.clock)
            value, by_orbit, partials, by_zenith = found
            self.craft.add_partials(by_orbit, rows.craft, partials)
            return value, partials, by_zenith

        terms = table.range_terms
        by_range = terms.by_range[row]
        if not by_range:
            return observe(self.computed)
        by_rate = terms.by_rate[row]
        rate, rate_partials, rate_by_zenith = observe(self.computed)
        length, length_partials, length_by_zenith = observe(DISTANCE)
        return (
            by_rate * rate + by_range * (length - terms.rough_range[row]) + terms.offset[row],
            by_rate * rate_partials + by_range * length_partials,
            by_rate * rate_by_zenith + by_range * length_by_zenith,
        )

    def modulus(self, table: LinkTable, row: int) -> float:
        return float(table.moduli[row])

    def nonlinear_variance(self, table: LinkTable, row: int, rows: LinkRows, state: Floats, factor: Floats) -> Floats:
        orbit = self._orbit(table, row, rows, state)
        from_terminal = orbit - table.terminal[row]
        errors = underweighting(factor, rows.craft, [from_terminal, orbit - table.bending_body[row]])
        return self._nonlinear_sigma(errors, from_terminal) ** 2

    def _nonlinear_sigma(self, errors: SecondOrder, from_terminal: Floats) -> Floats:
        """Return what the second-order errors of a distance and a speed do to this channel's value."""
        return errors.distance if self.quantity == DISTANCE else errors.speed

    # What a run on real data should doubt.

    def too_far_from_table(
        self, table: LinkTable, rows: Integers, positions: Floats, thrust: Floats, first: Observation
    ) -> bool:
        """A state is carried to its own bounce under two point masses, without their fields and without thrust."""
        if self.quantity not in (RATE, COUNTED_RATE):
            return False
        crafts = table.crafts[rows]
        near = table.ends[rows, NEAR]
        light_s = np.linalg.norm(positions.T - near["position"], axis=1) / C
        carried_s = np.abs(near["seconds"] - near["sign"] * light_s)
        pulls = crafts["gm"] / np.sum((crafts["bodies"] - positions.T[:, None]) ** 2, axis=2)
        pull = pulls[:, 1] if first.detail.barycentric else pulls.sum(axis=1)  # the Sun is round
        by_field = np.mean(_OMITTED_PULL * pull * carried_s > first.sigma) > _SPOILED_SHARE
        by_thrust = (thrust * carried_s > _THRUST_SIGMAS * first.sigma).any()
        return bool(by_field or by_thrust)


def near_signs(tags: Any) -> Floats:
    """Return the near end's ``sign`` of ``END``, for tags as ``tags_of`` gives them."""
    return np.where(tags.aboard, 0.0, tags.sign)


def _shared_across_impulses(values: Floats, sides: Floats) -> Floats:
    """Return ``values``, with each instant just after an impulse given that of the instant just before."""
    return np.where(sides > 0, np.roll(values, 1), values)


def _tag_times(instants: Instants, tags: Any, sides: Floats) -> Floats:
    """Return the time tag that each instant stands for: as far through the count as it is through its observation."""
    starts = np.array([seen.start for seen in instants.observations])
    lengths = np.array([seen.end - seen.start or 1.0 for seen in instants.observations])
    return _shared_across_impulses(tags.seconds + tags.count_s * (instants.seconds - starts) / lengths, sides)


def _range_terms(tags: Any, tag_times: Floats, sides: Floats, distances: Floats) -> _RangeTerms:
    """Return what makes the mean over a count's instants exact, under a ramp and across an impulse.

    A ramp adds k (ρ̄ − ρ₀), where ρ̄ is the mean of the ranges at the count's two ends. By parts, that is the mean of
    ρ + (t − t_middle) ρ' over the count.

    A count is cut where the nominal orbit's signal meets an impulse, and a trial's own signal meets it a little sooner
    or later. What its rates miss by that is the step between the ranges on the two sides, over the count's length.
    """
    middles = tags.seconds + tags.count_s / 2
    rough_range = _shared_across_impulses(distances, sides)
    return _RangeTerms(
        by_rate=1.0 + tags.ramp_per_s * (tag_times - middles),
        by_range=tags.ramp_per_s + sides / np.where(tags.count_s > 0, tags.count_s, 1.0),
        rough_range=rough_range,
        offset=tags.ramp_per_s * (rough_range - tags.ramp_range),
    )
