"""One kind of measurement by one ground station, or delta-DOR by two."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import erfa
import numpy as np

from odkit.astro.constants import BODIES, L_B, L_G, C
from odkit.compiled import Floats, Integers
from odkit.compiled.vectors import dot, norm
from odkit.dynamics import clock
from odkit.errors import InputError
from odkit.measurement.model import Frame, Instants, MeasurementModel, Nominal, Observation
from odkit.measurement.tracking.biases import Offset, add_biases
from odkit.measurement.tracking.curvature import bending_body, loosening, underweighting
from odkit.measurement.tracking.link import (
    COUNTED_RATE,
    CRAFT,
    DISTANCE,
    LATITUDE,
    LONGITUDE,
    RECEIVES,
    observe_link,
)
from odkit.measurement.tracking.site import Site, Space
from odkit.measurement.tracking.tables import DELTA_DOR, KINDS, Baseline, Kind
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


class LinkTable(NamedTuple):
    crafts: Any  # of CRAFT
    ends: Any  # of END, (times, 2)
    points: Floats  # (times, 2, 6, 1): the station and the body that bends the orbit, about the centre
    moduli: Floats


class _Rows(NamedTuple):
    clock: tuple[int, int, int]
    bias: Integers
    zenith: Integers


class Ground(MeasurementModel):
    records: Sequence[tuple[Tag, float]] = ()  # the values that a file holds
    simulated = False

    def __init__(self, site: Site, kind: str, frame: Frame, shapiro: bool, free_clock: bool, key: str) -> None:
        station, self.form, self.free_clock = site.station, KINDS[kind], free_clock
        self.sites, self.frame, self.shapiro, self.sigma = [site], frame, shapiro, station.sigma(kind) or math.nan
        self.name, self.kind, self.station = f"{station.name}_{kind}", kind, station.name
        self.unit, self.si_per_unit = self.form.unit, self.form.si_per_unit
        self.sigma_scale, self.scale_key = station.sigma_scale.get(kind, 1.0), f"{key}.sigma_scale.{kind}"
        self.bias = self.zenith = Offset()
        if self.form.quantity >= LONGITUDE:
            if station.angle_bias:
                self.bias = station.angle_bias.offset(self.name, self.form.quantity == LATITUDE)
            return
        if self.form.quantity == DISTANCE and station.range_bias:
            self.bias = station.range_bias.offset(f"{station.name}_range")
        if self.form.quantity != DISTANCE and station.range_rate_bias:
            self.bias = station.range_rate_bias.offset(f"{station.name}_range_rate")
        if station.zenith_bias:
            self.zenith = station.zenith_bias.offset(f"{station.name}_zenith")

    @property
    def one_way(self) -> bool:
        return self.kind.startswith("one_way")

    @property
    def pass_states(self) -> tuple[str, ...]:
        return tuple(offset.by_pass.states[0].name for offset in (self.bias, self.zenith) if offset.by_pass)

    def blocks(self) -> list[Block]:
        return self.bias.blocks + self.zenith.blocks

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
        space, tags = Space.of(self.frame, nominal), [seen.detail for seen in observations]
        seconds, counts, signs, aboard = np.array([tag[:4] for tag in tags], dtype=float).T
        starts = self.sites[0].bounce(space, seconds, signs * (1 - aboard), nominal)
        starts = np.where(aboard, seconds, starts)
        if self.form.quantity == COUNTED_RATE:
            ends = self.sites[0].bounce(space, seconds + counts, signs * (1 - aboard), nominal)
            craft = space.state(self.frame.center, starts) + nominal.orbit(starts) - space.state("earth", starts)
            turning = norm(craft[3:]) / np.maximum(norm(craft) - BODIES["earth"].radius, 1e5)
            pieces = np.ceil(counts * np.maximum(turning / _PIECE, 1 / _LONGEST_PIECE_S))
        else:
            starts = ends = np.where(starts > nominal.start - _LONGEST_REACH_S, starts.clip(nominal.start), starts)
            pieces = np.ones(len(tags))
        return [
            seen._replace(
                intervals=list(
                    pairwise(np.linspace(start, end, int(count) + 1).tolist() if count > 1 else (start, end))
                ),
                detail=tag._replace(barycentric=space.barycentric),
            )
            for seen, tag, start, end, count in zip(
                observations, tags, starts.tolist(), ends.tolist(), pieces, strict=True
            )
        ]

    def tabulate(self, instants: Instants) -> LinkTable:
        nodes, observations = instants.seconds, instants.observations
        tag, count, sign, aboard, moduli, equinox, _, barycentric = np.array([seen.detail for seen in observations]).T
        space, (start, end) = (
            Space(self.frame, bool(barycentric[0])),
            np.array([(o.start, o.end) for o in observations]).T,
        )
        tag = tag + count * (nodes - start) / np.where(end > start, end - start, 1.0)
        origin = space.state(self.frame.center, nodes)
        crafts, position = np.zeros(len(nodes), CRAFT), origin[:3] + instants.orbit[:3]
        crafts["origin"], crafts["origin_velocity"] = origin[:3].T, origin[3:].T
        ends = self._ends(space, nodes, tag, sign, aboard.astype(bool), position)
        self._add_gravity(crafts, space, nodes, position)
        if self.one_way:
            self._add_clocks(crafts, ends, space, sign)
        if self.form.quantity >= LONGITUDE:
            self._add_axes(crafts, space, tag, equinox.astype(bool))
        station = np.hstack([ends["position"][:, 0], ends["velocity"][:, 0]]) - origin.T
        points = np.stack([station, bending_body(self.frame, nodes, instants.orbit)], axis=1)[..., None]
        return LinkTable(crafts, ends, points, moduli)

    def _ends(self, space: Space, nodes: Floats, tag: Floats, sign: Floats, aboard: Any, position: Floats) -> Any:
        """The end that the tag belongs to, and the other."""
        near = self.sites[0].ends(space, tag)
        near["lag"], near["sign"], near["share"] = tag - nodes, sign * ~aboard, 1.0
        two_way = self.kind in ("range", "range_rate", "doppler")
        if not (two_way or self.kind == DELTA_DOR or aboard.any()):
            far = near.copy()
            far["share"] = 0.0
            return np.stack([near, far], axis=1)
        far_sign, seconds = -sign if two_way else sign, nodes
        for _ in range(3):
            seconds = nodes + far_sign * norm(position - self.sites[-1].sky(space, seconds)[0]) / C
        far = self.sites[-1].ends(space, seconds)
        far["lag"], far["sign"] = seconds - nodes, far_sign
        if self.kind == DELTA_DOR:  # the quasar has calibrated the troposphere away
            near["share"], far["share"], near["zenith"], far["zenith"] = -1 / C, 1 / C, 0.0, 0.0
        else:
            near["share"], far["share"] = (0.5, 0.5) if two_way else (~aboard, aboard)
        return np.stack([near, far], axis=1)

    def _add_gravity(self, crafts: Any, space: Space, nodes: Floats, position: Floats) -> None:
        names = list(BODIES) if space.barycentric else ["earth", "moon", "sun"]
        bodies, gm = np.array([space.state(name, nodes)[:3] for name in names]), np.array([BODIES[n].gm for n in names])
        distance, times = np.linalg.norm(bodies - position, axis=1), np.arange(len(nodes))
        other = 1 + np.argmax(gm[1:, None] / distance[1:] ** 2, axis=0) if space.barycentric else np.ones_like(times)
        crafts["bodies"] = np.stack([bodies[0].T, bodies[other, :, times]], axis=1)
        crafts["gm"], crafts["lens"] = np.transpose([0 * other + gm[0], gm[other]]), self.shapiro * 2 * gm[0] / C**2
        rest = (gm[1:, None] / distance[1:]).sum(axis=0) - gm[other] / distance[other, times]
        if not space.barycentric:  # the Earth falls freely, so only the tides are left
            for mass, body in zip(gm[1:], bodies[1:], strict=True):
                rest -= mass / norm(body) * (1.0 + dot(body, position) / dot(body, body))
        crafts["other_potential"] = rest - C**2 * (L_B if space.barycentric else L_G)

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
        station, horizontal = self.sites[0].station, self.kind in ("azimuth", "elevation")
        if horizontal:
            crafts["axes"] = np.moveaxis(self.sites[0].sky(space, tag)[1], -1, 0)
        else:
            crafts["axes"] = np.where(equinox[:, None, None], erfa.bp00(erfa.DJ00, 0.0)[0], np.eye(3))
        crafts["refraction_km"] = self.sites[0].height / 1e3 if horizontal and station.troposphere else np.nan
        # A geocentric direction has the annual aberration in it already, and a barycentric one lacks it.
        if times := space.barycentric - (station.astrometric and not horizontal):
            crafts["aberration"] = times * self.frame.ephemeris.state("earth", self.frame.epoch, tag)[3:].T / C

    def locate(self, layout: Layout) -> _Rows:
        def rows(offset: Offset) -> Integers:
            return np.array([layout.row(block.states[0].name) for block in offset.blocks], dtype=np.int64)

        bias, rate, proper = (
            layout.row(name) if self.one_way else -1 for name in (clock.BIAS, clock.RATE, clock.PROPER_TIME_OFFSET)
        )
        return _Rows((bias, rate, proper), rows(self.bias), rows(self.zenith))

    def predict(self, table: LinkTable, row: int, rows: _Rows, state: Floats) -> tuple[Floats, Floats]:
        value, partials, by_zenith = observe_link(table.crafts, table.ends, row, self.form.quantity, *rows.clock, state)
        add_biases(value, partials, state, rows.bias)
        add_biases(value, partials, state, rows.zenith, by_zenith)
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

    def nonlinear_noise(self, table: LinkTable, row: int, state: Floats, before: Floats, after: Floats) -> Floats:
        return loosening(before, after, state[:6] - table.points[row, 1])

    def elevation(self, table: LinkTable, rows: Integers, positions: Floats) -> Floats:
        """The lowest at any of its stations, in radians, of ``positions`` (3, rows)."""
        ends = table.ends[rows]
        sight = (table.crafts["origin"][rows] + positions.T)[:, None] - ends["position"]
        sine = (sight * ends["up"]).sum(axis=2) / np.linalg.norm(sight, axis=2)
        return np.arcsin(np.where(ends["share"] != 0, sine, 1.0).min(axis=1).clip(-1.0, 1.0))

    def modulus(self, table: LinkTable, row: int) -> float:
        return math.tau if self.form.quantity == LONGITUDE else float(table.moduli[row])


class DeltaDor(Ground):
    def __init__(self, sites: list[Site], table: Baseline, frame: Frame, shapiro: bool, key: str) -> None:
        self.sites, self.frame, self.shapiro, self.sigma = sites, frame, shapiro, table.sigma_s
        self.station, self.form = "_".join(site.station.name for site in sites), Kind(DISTANCE, "s", 1.0, "sigma_s")
        self.name, self.kind, self.unit = f"{self.station}_{DELTA_DOR}", DELTA_DOR, "s"
        self.sigma_scale, self.scale_key = table.sigma_scale, f"{key}.sigma_scale"
        self.bias, self.zenith = table.bias.offset(self.name) if table.bias else Offset(), Offset()
