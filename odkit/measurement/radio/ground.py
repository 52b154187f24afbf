"""One kind of measurement by one ground station, or by two: three-way data and delta-DOR."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import erfa
import numpy as np

from odkit.astro.constants import BODIES, C
from odkit.compiled import Flags, Floats, Integers
from odkit.compiled.vectors import norm
from odkit.dynamics import clock
from odkit.errors import InputError
from odkit.measurement.biases import Offset, add_biases
from odkit.measurement.curvature import bending_body, loosening, underweighting
from odkit.measurement.model import Frame, Instants, MeasurementModel, Nominal, Observation, TimeTag
from odkit.measurement.radio.cycles import Carrier
from odkit.measurement.radio.gravity import add_gravity
from odkit.measurement.radio.link import (
    COUNTED_RATE,
    CRAFT,
    DISTANCE,
    LATITUDE,
    LONGITUDE,
    RATE,
    RECEIVES,
    observe_link,
)
from odkit.measurement.radio.site import Site, Space
from odkit.measurement.radio.tables import DELTA_DOR, KINDS, Baseline, Kind, Tracking
from odkit.measurement.radio.troposphere import refraction
from odkit.states.block import Block
from odkit.states.layout import Layout

_LONGEST_REACH_S = 2.0  # a signal that left so long before the start is still measured, from the first state
_PIECE = 0.15  # of a count, in times that the line of sight could take to turn through a radian
_LONGEST_PIECE_S = 1800.0


class Tag(NamedTuple):
    """An observation's detail. ``seconds`` is its time tag, or that of the start of its count."""

    seconds: float
    count_s: float = 0.0
    sign: float = RECEIVES  # what the station does at the tag, or at the other end if the tag is aboard
    aboard: bool = False  # the tag is a reading of the onboard clock
    modulus: float = math.inf
    equinox: bool = False  # the axes are EME2000's, and not the ICRF's
    line: int = 0  # in its file
    barycentric: bool = False
    band: int = 0  # tells apart measurements that one channel takes at one time
    carrier: int = -1  # its place in the channel's `carriers`, while its value is still in hertz or range units
    written: float = 0.0  # that value
    ramp_per_s: float = 0.0  # under a ramped uplink a count gains this, times its mean range less `ramp_range`
    ramp_range: float = 0.0


def _column(observations: Sequence[Observation], field: str) -> Any:
    """Return one field of each observation's tag."""
    return np.array([getattr(seen.detail, field) for seen in observations])


class _RangeTerms(NamedTuple):
    """Where a count also depends on the range, an instant gives rate × ``by_rate`` + ``by_range`` × (range − ``near``)
    + ``offset``."""

    by_rate: Floats
    by_range: Floats
    near: Floats  # a distance near the range, which keeps the sum's digits
    offset: Floats


class LinkTable(NamedTuple):
    crafts: Any  # of CRAFT
    ends: Any  # of END, (times, 2)
    points: Floats  # (times, 2, 6, 1): the station and the body that bends the orbit, about the centre
    moduli: Floats
    range_terms: _RangeTerms


class _Rows(NamedTuple):
    clock: tuple[int, int, int]
    bias: Integers
    zenith: Integers
    sender_zenith: Integers


class Ground(MeasurementModel):
    """One kind of measurement by one station. The first of its ``sites`` is the one whose clock tags the data."""

    key: tuple[tuple[int, ...], str]  # its stations' numbers and its kind, by which a TDM's records are filed
    records: Sequence[tuple[Tag, float]] = ()  # the values that a file holds
    carriers: Sequence[Carrier] = ()
    simulated = False
    turns_with_earth = True
    on_demand = True
    cycle_advice = "range with a longer RANGE_MODULUS"
    bias = zenith = sender_zenith = Offset()

    def __init__(self, site: Site, kind: str, frame: Frame, tracking: Tracking, free_clock: bool, key: str) -> None:
        station = site.station
        self.sites = [site]
        self.frame = frame
        self.delaying = tracking.delaying
        self.free_clock = free_clock
        self.form = KINDS[kind]
        self.counts = self.form.quantity == COUNTED_RATE
        self.antenna = station.name
        self.pass_gap_s = tracking.pass_gap_s
        is_derivative = self.form.quantity == RATE and tracking.range_rate == "derivative"
        self.computed = COUNTED_RATE if is_derivative else self.form.quantity  # what the link works out at an instant
        self.name = f"{station.name}_{kind}"
        self.kind = kind
        self.station = station.name
        self.unit = self.form.unit
        self.si_per_unit = self.form.si_per_unit
        self.sigma = station.sigma(kind) or math.nan
        self.sigma_scale = station.sigma_scale.get(kind, 1.0)
        self.scale_key = f"{key}.sigma_scale.{kind}"
        if self.form.quantity >= LONGITUDE:
            if station.angle_bias:
                self.bias = station.angle_bias.offset(self.name, self.form.quantity == LATITUDE)
            return
        if self.form.quantity == DISTANCE and station.range_bias:
            self.bias = station.range_bias.offset(f"{station.name}_range")
        if self.form.quantity != DISTANCE and station.range_rate_bias:
            self.bias = station.range_rate_bias.offset(f"{station.name}_range_rate")
        self.zenith = _zenith_bias(site)

    @property
    def one_way(self) -> bool:
        return self.kind.startswith("one_way")

    @property
    def round_trip(self) -> bool:
        """Whether the signal goes up and comes down again."""
        return self.form.quantity < LONGITUDE and not self.one_way and self.kind != DELTA_DOR

    @property
    def pass_states(self) -> tuple[str, ...]:
        return tuple(offset.by_pass.states[0].name for offset in (self.bias, self.zenith) if offset.by_pass)

    def time_tag(self, observation: Observation) -> TimeTag:
        tag = observation.detail
        return TimeTag(tag.seconds, tag.count_s, tag.line)

    def tdm_row(self, observation: Observation) -> tuple[float, ...]:
        return observation.value, *observation.detail

    def blocks(self) -> list[Block]:
        return self.bias.blocks + self.zenith.blocks + self.sender_zenith.blocks

    def observation(self, channel: int, tag: Tag, value: float = math.nan) -> Observation:
        """One that stands at its tag, until ``place`` moves it."""
        return Observation(
            channel, [(tag.seconds, tag.seconds + tag.count_s)], 0.0, self.sigma, value=value, detail=tag
        )

    def recorded(self, channel: int) -> list[Observation]:
        return [self.observation(channel, *record) for record in self.records]

    @property
    def plans(self) -> bool:
        """Stations share their passes, so they are planned together and not here."""
        return self.simulated

    def arriving(self, observation: Observation, nominal: Nominal) -> Observation:
        """Place a navigator's measurement, whose one interval is its time of reception or the span of its count."""
        seconds = float(self.frame.reading + observation.start - self.frame.epoch)
        tag = Tag(seconds, observation.end - observation.start)
        return self.place([observation._replace(detail=tag)], nominal)[0]

    def place(self, observations: Sequence[Observation], nominal: Nominal) -> list[Observation]:
        """Move observations from their time tags to the times at which their signals meet the nominal orbit."""
        space = Space.of(self.frame, nominal)
        seconds = _column(observations, "seconds")
        counts = _column(observations, "count_s")
        signs = _column(observations, "sign") * ~_column(observations, "aboard")
        starts = np.where(signs == 0, seconds, self.sites[0].bounce(space, seconds, signs, nominal))
        is_count = self.form.quantity == COUNTED_RATE
        if is_count:
            ends = np.where(counts > 0, self.sites[0].bounce(space, seconds + counts, signs, nominal), starts)
            craft = space.state(self.frame.center, starts) + nominal.orbit(starts) - space.state("earth", starts)
            turning = norm(craft[3:]) / np.maximum(norm(craft) - BODIES["earth"].radius, 1e5)
            pieces = np.ceil(counts * np.maximum(turning / _PIECE, 1 / _LONGEST_PIECE_S)).clip(1)
        else:
            starts = ends = np.where(starts > nominal.start - _LONGEST_REACH_S, starts.clip(nominal.start), starts)
            pieces = np.ones(len(observations))
        placed = []
        for seen, start, end, count in zip(observations, starts.tolist(), ends.tolist(), pieces, strict=True):
            edges = np.linspace(start, end, int(count) + 1).tolist() if count > 1 else (start, end)
            tag = seen.detail._replace(barycentric=space.barycentric)
            placed.append(seen._replace(intervals=list(pairwise(edges)), detail=tag, unbroken=is_count))
        return placed

    def rough_ranges(self, observations: Sequence[Observation], nominal: Nominal) -> Floats:
        """Return the nominal orbit's range at the start and the end of each observation, (2, times), without delays."""
        space = Space.of(self.frame, nominal)
        signs = _column(observations, "sign")
        aboard = _column(observations, "aboard")
        starts = _column(observations, "seconds")
        ranges = []
        for tags in (starts, starts + _column(observations, "count_s")):
            nodes = self.sites[0].bounce(space, tags, signs * ~aboard, nominal)
            position = (space.state(self.frame.center, nodes) + nominal.orbit(nodes))[:3]
            near_leg = norm(position - self.sites[0].sky(space, tags)[0])
            far_leg = C * np.abs(self._far_times(space, nodes, position, -signs if self.round_trip else signs) - nodes)
            ranges.append((near_leg + far_leg) / 2 if self.round_trip else np.where(aboard, far_leg, near_leg))
        return np.array(ranges)

    def tabulate(self, instants: Instants) -> LinkTable:
        """Return the stations, the bodies and the clocks at each instant."""
        nodes = instants.seconds
        observations = instants.observations
        space = Space(self.frame, observations[0].detail.barycentric)
        signs = _column(observations, "sign")
        sides = np.zeros(len(nodes)) if instants.sides is None else instants.sides
        tags = _tags_at(nodes, observations, sides)
        origin = space.state(self.frame.center, nodes)
        craft = origin + instants.orbit
        crafts = np.zeros(len(nodes), CRAFT)
        crafts["origin_velocity"] = origin[3:].T
        ends = self._ends(space, nodes, tags, signs, _column(observations, "aboard"), craft[:3])
        add_gravity(crafts, ends, space, nodes, craft, self.delaying if self.form.quantity < LONGITUDE else ())
        if self.one_way:
            self._add_clocks(crafts, ends, space, signs)
        if self.form.quantity >= LONGITUDE:
            self._add_axes(crafts, space, tags, _column(observations, "equinox"))
        center = origin[:3].T[:, None]  # counting from it keeps the last digits of a trial's own state
        crafts["bodies"] -= center
        ends["position"] -= center
        ends["bodies"] -= center[:, None]
        station = np.hstack([ends["position"][:, 0], ends["velocity"][:, 0] - origin[3:].T])
        points = np.stack([station, bending_body(self.frame, nodes, instants.orbit)], axis=1)[..., None]
        distances = norm(instants.orbit[:3] - station.T[:3])
        range_terms = _range_terms(observations, tags, sides, distances)
        return LinkTable(crafts, ends, points, _column(observations, "modulus"), range_terms)

    def _far_times(self, space: Space, nodes: Floats, position: Floats, signs: Floats) -> Floats:
        """Return when the last site receives or transmits the signals that meet ``position`` at ``nodes``."""
        seconds = nodes
        for _ in range(3):
            seconds = nodes + signs * norm(position - self.sites[-1].sky(space, seconds)[0]) / C
        return seconds

    def _ends(self, space: Space, nodes: Floats, tags: Floats, signs: Floats, aboard: Flags, position: Floats) -> Any:
        """Return the end that each tag belongs to, and the other."""
        near = self.sites[0].ends(space, tags)
        near["lag"] = tags - nodes
        near["sign"] = signs * ~aboard
        if not (self.round_trip or self.kind == DELTA_DOR or aboard.any()):
            far = near.copy()
            near["share"] = 1.0
            return np.stack([near, far], axis=1)
        far_signs = -signs if self.round_trip else signs
        seconds = self._far_times(space, nodes, position, far_signs)
        far = self.sites[-1].ends(space, seconds)
        far["lag"] = seconds - nodes
        far["sign"] = far_signs
        if self.kind == DELTA_DOR:
            near["share"] = -1 / C
            far["share"] = 1 / C
            near["zenith"] = far["zenith"] = 0.0  # the quasar has calibrated the troposphere away
        elif self.round_trip:
            near["share"] = far["share"] = 0.5
        else:
            near["share"] = ~aboard
            far["share"] = aboard
        return np.stack([near, far], axis=1)

    def _add_clocks(self, crafts: Any, ends: Any, space: Space, sign: Floats) -> None:
        """A free-running clock is compared with the station's TT, and any other with the scale that it keeps."""
        epoch, reading = self.frame.epoch, self.frame.reading
        if space.barycentric and epoch.scale == "TT":
            cause = "one-way data see the onboard clock, and TT is defined only within 0.02 au of the Earth"
            raise InputError(f'{cause}; use keeps = "TDB"', place="clock.keeps")
        crafts["clock"] = C * sign
        if self.free_clock:
            ends["clock"] += C * float(reading.seconds - epoch.seconds)
        else:
            ends["clock"] = ends["clock_rate"] = 0.0

    def _add_axes(self, crafts: Any, space: Space, tag: Floats, equinox: Any) -> None:
        station = self.sites[0].station
        horizontal = self.kind in ("azimuth", "elevation")
        if horizontal:
            crafts["axes"] = np.moveaxis(self.sites[0].sky(space, tag)[1], -1, 0)
        else:
            crafts["axes"] = np.where(equinox[:, None, None], erfa.bp00(erfa.DJ00, 0.0)[0], np.eye(3))
        # A geocentric direction has the annual aberration in it already, and a barycentric one lacks it.
        if times := space.barycentric - (station.astrometric and not horizontal):
            crafts["aberration"] = times * self.frame.ephemeris.state("earth", self.frame.epoch, tag)[3:].T / C

    def locate(self, layout: Layout) -> _Rows:
        def rows(offset: Offset) -> Integers:
            return np.array([layout.row(block.states[0].name) for block in offset.blocks], dtype=np.int64)

        bias, rate, proper = (
            layout.row(name) if self.one_way else -1 for name in (clock.BIAS, clock.RATE, clock.PROPER_TIME_OFFSET)
        )
        return _Rows((bias, rate, proper), rows(self.bias), rows(self.zenith), rows(self.sender_zenith))

    def predict(self, table: LinkTable, row: int, rows: _Rows, state: Floats) -> tuple[Floats, Floats]:
        """Return each trial's value and its partials: the link's, then a ramp's, refraction's and the biases'."""
        value, partials, by_zenith = observe_link(table.crafts, table.ends, row, self.computed, *rows.clock, state)
        terms = table.range_terms
        if by_range := terms.by_range[row]:
            length, by_state, length_by_zenith = observe_link(
                table.crafts, table.ends, row, DISTANCE, *rows.clock, state
            )
            by_rate = terms.by_rate[row]
            value = by_rate * value + by_range * (length - terms.near[row]) + terms.offset[row]
            partials = by_rate * partials + by_range * by_state
            by_zenith = by_rate * by_zenith + by_range * length_by_zenith
        if self.kind == "elevation" and self.sites[0].station.troposphere:
            bending, slope = refraction(value, self.sites[0].height)
            value += bending
            partials *= 1.0 + slope
        add_biases(value, partials, state, rows.bias)
        if len(self.sites) == 2:
            add_biases(value, partials, state, rows.zenith, by_zenith[0])
            add_biases(value, partials, state, rows.sender_zenith, by_zenith[1])
        elif len(rows.zenith):
            add_biases(value, partials, state, rows.zenith, by_zenith[0] + by_zenith[1])
        return value, partials

    def nonlinear_variance(self, table: LinkTable, row: int, rows: _Rows, state: Floats, factor: Floats) -> Floats:
        separations = state[:6] - table.points[row]
        length, speed = underweighting(factor, separations)
        if self.kind == DELTA_DOR:
            baseline = np.linalg.norm(self.sites[1].fixed - self.sites[0].fixed)
            return (length * baseline / norm(separations[0]) / C) ** 2
        if self.form.quantity >= LONGITUDE:
            return (length / norm(separations[0])) ** 2
        return length**2 if self.form.quantity == DISTANCE else speed**2

    def nonlinear_noise(self, table: LinkTable, row: int, *given: Floats) -> Floats:
        state, before, after = given[-3:]
        return loosening(before, after, state[:6] - table.points[row, 1])

    def elevation(self, table: LinkTable, rows: Integers, positions: Floats) -> Floats:
        """The lowest at any of its stations, in radians, of ``positions`` (3, rows)."""
        ends = table.ends[rows]
        sight = positions.T[:, None] - ends["position"]
        sine = (sight * ends["up"]).sum(axis=2) / np.linalg.norm(sight, axis=2)
        return np.arcsin(np.where(ends["share"] != 0, sine, 1.0).min(axis=1).clip(-1.0, 1.0))

    def modulus(self, table: LinkTable, row: int) -> float:
        return math.tau if self.form.quantity == LONGITUDE else float(table.moduli[row])


class ThreeWay(Ground):
    """One station transmits and another receives. The receiver gives the sigma, the biases and the passes."""

    def __init__(self, sites: list[Site], kind: str, frame: Frame, tracking: Tracking, key: str) -> None:
        receiver, sender = sites
        super().__init__(receiver, kind, frame, tracking, False, key)
        self.sites = sites
        self.name = f"{sender.station.name}_{self.name}"
        self.sender_zenith = _zenith_bias(sender)


class DeltaDor(Ground):
    """The arrival of one signal at a second station, less that at the first."""

    def __init__(self, sites: list[Site], table: Baseline, frame: Frame, tracking: Tracking, key: str) -> None:
        self.sites = sites
        self.frame = frame
        self.delaying = tracking.delaying
        self.form = Kind(DISTANCE, "s", 1.0, "sigma_s")
        self.computed = DISTANCE
        self.antenna = sites[0].station.name
        self.pass_gap_s = tracking.pass_gap_s
        self.station = "_".join(site.station.name for site in sites)
        self.name = f"{self.station}_{DELTA_DOR}"
        self.kind = DELTA_DOR
        self.unit = "s"
        self.sigma = table.sigma_s
        self.sigma_scale = table.sigma_scale
        self.scale_key = f"{key}.sigma_scale"
        if table.bias:
            self.bias = table.bias.offset(self.name)


def _zenith_bias(site: Site) -> Offset:
    station = site.station
    return station.zenith_bias.offset(f"{station.name}_zenith") if station.zenith_bias else Offset()


def _tags_at(nodes: Floats, observations: Sequence[Observation], sides: Floats) -> Floats:
    """Return the time tag that each instant stands for. Those on the two sides of an impulse share one."""
    starts = np.array([seen.start for seen in observations])
    lengths = np.array([seen.end - seen.start or 1.0 for seen in observations])
    tags = _column(observations, "seconds") + _column(observations, "count_s") * (nodes - starts) / lengths
    return np.where(sides > 0, np.roll(tags, 1), tags)


def _range_terms(observations: Sequence[Observation], tags: Floats, sides: Floats, distances: Floats) -> _RangeTerms:
    """Return what makes the mean over a count's instants exact, under a ramp and across an impulse.

    A ramp adds k (ρ̄ − ρ₀), where ρ̄ is the mean of the ranges at the count's two ends. By parts, that is the mean of
    ρ + (t − t_middle) ρ' over the count.

    A count is cut where the nominal orbit's signal meets an impulse, and a trial's own signal meets it a little sooner
    or later. What its rates miss by that is the step between the ranges on the two sides, over the count's length.
    """
    counts = _column(observations, "count_s")
    ramps = _column(observations, "ramp_per_s")
    middles = _column(observations, "seconds") + counts / 2
    near = np.where(sides > 0, np.roll(distances, 1), distances)
    return _RangeTerms(
        by_rate=1.0 + ramps * (tags - middles),
        by_range=ramps + sides / np.where(counts > 0, counts, 1.0),
        near=near,
        offset=ramps * (near - _column(observations, "ramp_range")),
    )
