"""The channels of ground stations: what a link gains from a troposphere and a TDM, and the routes that it may take."""

import copy
import math
from collections.abc import Iterator, Sequence
from typing import Any

import erfa
import numpy as np

from odkit.astro.constants import C
from odkit.compiled import Flags, Floats, Integers
from odkit.compiled.vectors import norm
from odkit.dynamics import clock
from odkit.errors import InputError
from odkit.measurement.biases import Offset, add_biases
from odkit.measurement.curvature import SecondOrder
from odkit.measurement.left_out import LeftOut, LeftOutLines
from odkit.measurement.model import Nominal, Observation
from odkit.measurement.radio.antenna import Antenna
from odkit.measurement.radio.cycles import RadioCarrier, convert
from odkit.measurement.radio.link import Link, LinkRows, LinkTable, Tag, near_signs, tags_of
from odkit.measurement.radio.observables import (
    COUNTED_RATE,
    DISTANCE,
    FAR,
    LATITUDE,
    LONGITUDE,
    NEAR,
    RATE,
    ClockRows,
)
from odkit.measurement.radio.tables import DELTA_DOR, KINDS, LOWEST_DEG, Baseline, Kind, Tracking
from odkit.measurement.radio.terminal import Space
from odkit.measurement.radio.troposphere import refraction
from odkit.platforms.platform import Frame
from odkit.states.block import Block
from odkit.states.layout import Layout


class Ground(Link):
    """One kind of measurement by ground stations. The first of its ``antennas`` is the one that tags the data."""

    turns_with_earth = True
    on_demand = True
    cycle_advice = "range with a longer RANGE_MODULUS"
    records: Sequence[tuple[Tag, float]] = ()  # the values that a TDM holds
    carriers: Sequence[RadioCarrier] = ()  # that their tags point to

    def __init__(
        self, antennas: Sequence[Antenna], kind: str, form: Kind, sigma: float, frame: Frame, delaying: Sequence[str]
    ) -> None:
        super().__init__(antennas, frame, sigma, form.quantity, delaying)
        self.antennas = antennas
        self.kind = kind
        self.unit = form.unit
        self.si_per_unit = form.si_per_unit
        self.name = f"{self.station}_{kind}"

    @property
    def plans(self) -> bool:
        return self.planner is not None

    def recorded(self, channel: int) -> list[Observation]:
        return [self.observation(channel, tag, value) for tag, value in self.records]

    def common_blocks(self) -> list[Block]:
        """A station's constant biases. Those by pass belong to each spacecraft's own passes."""
        by_pass = (*self.pass_states, *(name for antenna in self.antennas for name in antenna.zenith_bias.pass_states))
        return [block for block in self.blocks() if block.states[0].name not in by_pass]

    def tdm_row(self, observation: Observation) -> tuple[float, ...]:
        return observation.value, *observation.detail

    def below_horizon(self, table: LinkTable, rows: Integers, positions: Floats) -> Flags:
        ends = table.ends[rows]
        sight = positions.T[:, None] - ends["position"]
        sine = (sight * ends["up"]).sum(axis=2) / np.linalg.norm(sight, axis=2)  # of the elevation, at each end
        is_used = ends["share"] != 0
        return np.asarray((is_used & (sine < math.sin(math.radians(LOWEST_DEG)))).any(axis=1))


class _StationChannel(Ground):
    """A kind whose sigma and tuning factor are in the table of its first station."""

    def __init__(self, antennas: Sequence[Antenna], kind: str, frame: Frame, delaying: Sequence[str]) -> None:
        station = antennas[0].station
        super().__init__(antennas, kind, KINDS[kind], station.sigma(kind) or math.nan, frame, delaying)
        self.sigma_scale = station.sigma_scale.get(kind, 1.0)
        self.scale_key = f"{antennas[0].key}.sigma_scale.{kind}"


class Ranging(_StationChannel):
    """A range, a range rate or a Doppler count, on a round trip from one station."""

    sender_zenith_bias: Offset | None = None  # if another station transmits

    def __init__(self, antennas: Sequence[Antenna], kind: str, frame: Frame, tracking: Tracking) -> None:
        super().__init__(antennas, kind, frame, tracking.delaying)
        station = antennas[0].station
        if self.quantity == RATE and tracking.range_rate == "derivative":
            self.computed = COUNTED_RATE
        if self.quantity == DISTANCE and station.range_bias:
            self.bias = station.range_bias.offset(f"{station.name}_range")
        if self.quantity != DISTANCE and station.range_rate_bias:
            self.bias = station.range_rate_bias.offset(f"{station.name}_range_rate")
        self.zenith_bias = antennas[0].zenith_bias

    def blocks(self) -> list[Block]:
        senders = self.sender_zenith_bias.blocks if self.sender_zenith_bias else []
        return self.bias.blocks + self.zenith_bias.blocks + senders

    @property
    def pass_states(self) -> tuple[str, ...]:
        return self.bias.pass_states + self.zenith_bias.pass_states

    def place_recorded(
        self, observations: list[Observation], nominal: Nominal, left_out: LeftOutLines
    ) -> list[Observation]:
        """Also convert frequencies and range units to SI, which needs a rough range."""
        placed = super().place_recorded(observations, nominal, left_out)
        in_si = [seen for seen in placed if seen.detail.carrier < 0]
        in_cycles = [seen for seen in placed if seen.detail.carrier >= 0]
        return [*in_si, *self._converted(in_cycles, nominal, left_out)]

    def _converted(
        self, in_cycles: list[Observation], nominal: Nominal, left_out: LeftOutLines
    ) -> Iterator[Observation]:
        """Yield observations in SI for those in hertz or range units, but for any that must be left out."""
        if not in_cycles:
            return
        space = Space.of(self.frame, nominal)
        tags = tags_of(in_cycles)
        first_ranges = self._rough_ranges(space, nominal, tags.seconds, tags).tolist()
        last_ranges = self._rough_ranges(space, nominal, tags.seconds + tags.count_s, tags).tolist()
        for seen, first_range, last_range in zip(in_cycles, first_ranges, last_ranges, strict=True):
            tag = seen.detail
            carrier = self.carriers[tag.carrier]
            try:
                si = convert(carrier, seen.value, tag.count_s, tag.modulus, (first_range, last_range))
            except LeftOut as reason:
                left_out.add(self.name, reason, tag.line)
                continue
            tag = tag._replace(carrier=-1, modulus=si.modulus, ramp_per_s=si.ramp_per_s, ramp_range=si.ramp_range)
            yield seen._replace(value=si.value, detail=tag)

    def _rough_ranges(self, space: Space, nominal: Nominal, seconds: Floats, tags: Any) -> Floats:
        """Return the nominal orbit's range, without delays, if these tags stood at ``seconds``."""
        near_leg, far_leg = self._rough_legs(space, nominal, seconds, near_signs(tags), -tags.sign)
        return (near_leg + far_leg) / 2

    def _rough_legs(
        self, space: Space, nominal: Nominal, seconds: Floats, signs: Floats, far_signs: Floats
    ) -> tuple[Floats, Floats]:
        bounces = self.antennas[0].bounce(space, seconds, signs, nominal)
        craft_position = space.craft(nominal, bounces)[:3]
        near_leg = norm(craft_position - self.antennas[0].position(space, seconds))
        far_times = self.antennas[-1].meeting(space, bounces, far_signs, craft_position)
        return near_leg, C * np.abs(far_times - bounces)

    def locate(self, layout: Layout) -> LinkRows:
        sender_zenith = self.sender_zenith_bias.rows_in(layout) if self.sender_zenith_bias else None
        return super().locate(layout)._replace(zenith=self.zenith_bias.rows_in(layout), sender_zenith=sender_zenith)

    def predict(self, table: LinkTable, row: int, rows: LinkRows, state: Floats) -> tuple[Floats, Floats]:
        value, partials, by_zenith = self._unbiased(table, row, rows, state)
        add_biases(value, partials, state, rows.bias)
        if rows.sender_zenith is not None:
            add_biases(value, partials, state, rows.zenith, by_zenith[NEAR])
            add_biases(value, partials, state, rows.sender_zenith, by_zenith[FAR])
        elif len(rows.zenith):
            add_biases(value, partials, state, rows.zenith, by_zenith[NEAR] + by_zenith[FAR])
        return value, partials

    def with_other_rate(self) -> "Ranging | None":
        if self.quantity != RATE:
            return None
        other = copy.copy(self)
        other.computed = COUNTED_RATE if self.computed == RATE else RATE
        return other


class ThreeWay(Ranging):
    """One station transmits and another receives. The receiver gives the sigma, the biases and the passes."""

    def __init__(self, antennas: Sequence[Antenna], kind: str, frame: Frame, tracking: Tracking) -> None:
        super().__init__(antennas, kind, frame, tracking)
        _, sender = antennas
        self.name = f"{sender.name}_{self.name}"
        self.sender_zenith_bias = sender.zenith_bias


class OneWay(Ranging):
    """One leg, down or up, which compares the onboard clock with the station's."""

    def __init__(self, antenna: Antenna, kind: str, frame: Frame, tracking: Tracking, free_clock: bool) -> None:
        super().__init__([antenna], kind, frame, tracking)
        self.free_clock = free_clock

    def _rough_ranges(self, space: Space, nominal: Nominal, seconds: Floats, tags: Any) -> Floats:
        near_leg, far_leg = self._rough_legs(space, nominal, seconds, near_signs(tags), tags.sign)
        return np.where(tags.aboard, far_leg, near_leg)

    def _far_end(self, space: Space, nodes: Floats, craft_position: Floats, tags: Any, near: Any) -> Any:
        """The one leg is the near one if the station tags it, and the far one if the spacecraft does."""
        far = self._last_terminal_at(space, nodes, craft_position, tags.sign) if tags.aboard.any() else near.copy()
        near["share"] = np.where(tags.aboard, 0.0, 1.0)
        far["share"] = np.where(tags.aboard, 1.0, 0.0)
        return far

    def _complete(self, crafts: Any, ends: Any, space: Space, tag_times: Floats, tags: Any) -> None:
        """A free-running clock is compared with the station's TT, and any other with the scale that it keeps."""
        epoch = self.frame.epoch
        if space.barycentric and epoch.scale == "TT":
            cause = "one-way data see the onboard clock, and TT is defined only within 0.02 au of the Earth"
            raise InputError(f'{cause}; use keeps = "TDB"', place="clock.keeps")
        crafts["by_clock"] = C * tags.sign
        if self.free_clock:
            ends["clock"] += C * float(self.frame.reading.seconds - epoch.seconds)
        else:
            ends["clock"] = 0.0
            ends["clock_rate"] = 0.0

    def locate(self, layout: Layout) -> LinkRows:
        rows = ClockRows(layout.row(clock.BIAS), layout.row(clock.RATE), layout.row(clock.PROPER_TIME_OFFSET))
        return super().locate(layout)._replace(clock=rows)


class Angle(_StationChannel):
    """An azimuth, an elevation, a right ascension or a declination, of the signal that a station receives."""

    def __init__(self, antenna: Antenna, kind: str, frame: Frame) -> None:
        super().__init__([antenna], kind, frame, delaying=())
        station = antenna.station
        self.is_horizontal = kind in ("azimuth", "elevation")
        self.is_refracted = kind == "elevation" and station.troposphere
        self.is_astrometric = station.astrometric and not self.is_horizontal
        if station.angle_bias:
            self.bias = station.angle_bias.offset(self.name, is_second=self.quantity == LATITUDE)

    def _far_end(self, space: Space, nodes: Floats, craft_position: Floats, tags: Any, near: Any) -> Any:
        unused = near.copy()
        near["share"] = 1.0
        return unused

    def _complete(self, crafts: Any, ends: Any, space: Space, tag_times: Floats, tags: Any) -> None:
        """Fill in the axes, and add or remove the annual aberration, which a geocentric direction has already."""
        if self.is_horizontal:
            horizon = self.antennas[0].site.horizon(tag_times)
            crafts["axes"] = np.moveaxis(horizon, -1, 0)
        else:
            frame_bias = erfa.bp00(erfa.DJ00, 0.0)[0]  # from the ICRF to EME2000
            crafts["axes"] = np.where(tags.equinox[:, None, None], frame_bias, np.eye(3))
        has_aberration = not space.barycentric
        needs_aberration = not self.is_astrometric
        if needs_aberration != has_aberration:
            aberration = self.frame.barycentric_state_of("earth", tag_times)[3:].T / C
            crafts["aberration"] = aberration if needs_aberration else -aberration

    def predict(self, table: LinkTable, row: int, rows: LinkRows, state: Floats) -> tuple[Floats, Floats]:
        value, partials, _ = self._unbiased(table, row, rows, state)
        if self.is_refracted:
            bending, slope = refraction(value, self.antennas[0].site.survey.height_m)
            value += bending
            partials *= 1.0 + slope
        add_biases(value, partials, state, rows.bias)
        return value, partials

    def modulus(self, table: LinkTable, row: int) -> float:
        return math.tau if self.quantity == LONGITUDE else math.inf

    def _nonlinear_sigma(self, errors: SecondOrder, from_terminal: Floats) -> Floats:
        return errors.distance / norm(from_terminal[:3])


class DeltaDor(Ground):
    """The arrival of one signal at a second station, less that at the first."""

    def __init__(
        self, antennas: Sequence[Antenna], table: Baseline, frame: Frame, tracking: Tracking, key: str
    ) -> None:
        form = Kind(DISTANCE, "s", 1.0, "sigma_s")
        super().__init__(antennas, DELTA_DOR, form, table.sigma_s, frame, tracking.delaying)
        first, second = antennas
        self.station = f"{first.name}_{second.name}"
        self.name = f"{self.station}_{DELTA_DOR}"
        self.sigma_scale = table.sigma_scale
        self.scale_key = f"{key}.sigma_scale"
        self.per_week = table.per_week
        self.baseline_m = np.linalg.norm(second.site.fixed - first.site.fixed)
        if table.bias:
            self.bias = table.bias.offset(self.name)

    def _far_end(self, space: Space, nodes: Floats, craft_position: Floats, tags: Any, near: Any) -> Any:
        """Both ends receive. The quasar has calibrated the troposphere away."""
        far = self._last_terminal_at(space, nodes, craft_position, tags.sign)
        near["share"] = -1 / C
        far["share"] = 1 / C
        near["zenith_delay"] = 0.0
        far["zenith_delay"] = 0.0
        return far

    def _nonlinear_sigma(self, errors: SecondOrder, from_terminal: Floats) -> Floats:
        return errors.distance * self.baseline_m / norm(from_terminal[:3]) / C
