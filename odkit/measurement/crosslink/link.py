"""A crosslink's range or range rate, as a measurement model. ``signal.py`` solves its light times."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from odkit.astro.constants import BODIES, C
from odkit.compiled import Floats, Integers
from odkit.compiled.vectors import dot, norm
from odkit.dynamics.clock import BIAS, PROPER_TIME_OFFSET, RATE
from odkit.measurement.biases import add_biases
from odkit.measurement.crosslink.nonlinearity import Relative, added_variance
from odkit.measurement.crosslink.signal import CenterMotion, CrosslinkLeg, End, RoundTrip, flown_back, solve_round_trip
from odkit.measurement.crosslink.table import SIGMA_KEYS, CrosslinkTable, Quantity
from odkit.measurement.model import Instants, MeasurementModel, Observation
from odkit.measurement.radio.light_time import shapiro_delay
from odkit.measurement.radio.tables import Tracking
from odkit.measurement.radio.terminal import Space
from odkit.platforms.member import Member
from odkit.platforms.platform import Frame
from odkit.platforms.spacecraft import Spacecraft
from odkit.states.layout import Layout

_UNITS = {"range": "m", "range_rate": "m/s"}
_DELAYING_NEAR_EARTH = ("earth", "moon")  # the geocentric frame falls with the field of the others
_LEGS_BACK = np.arange(3)  # from the step to the reception, the bounce and the transmission


class _CrosslinkInstants(NamedTuple):
    seconds: Floats
    light_s: Floats  # of one leg, on the nominal flight
    center_velocity: Floats  # (times, 3, 3): at the reception, the bounce and the transmission
    delay: Floats  # gravity's, of one leg, in metres
    delay_rate: Floats

    def center(self, row: int, legs_back: int) -> CenterMotion:
        """The centre, so many light times before one instant."""
        seconds = -legs_back * float(self.light_s[row])
        velocity = self.center_velocity[row, :, :, None]
        return CenterMotion(seconds, seconds * (velocity[0] + velocity[legs_back]) / 2, velocity[legs_back])


class _CrosslinkRows(NamedTuple):
    sender: Spacecraft
    target: Spacecraft
    clock_errors: list[int]  # of the sender: the states whose sum is true time less its reading
    clock_rate: int  # or −1
    bias: Integers


class Crosslink(MeasurementModel):
    """One quantity of a round trip from ``member`` to ``far_member``, halved, and timed by the former's clock."""

    far_member: Member
    records: Sequence[tuple[float, float]] = ()  # the times and values that were measured

    def __init__(
        self,
        table: CrosslinkTable,
        quantity: Quantity,
        ends: Sequence[Member],
        frame: Frame,
        tracking: Tracking,
        key: str,
    ) -> None:
        self.table = table
        self.key = key
        self.member, self.far_member = ends
        self.space = Space(frame, barycentric=frame.epoch.scale == "TDB")
        self.station = table.label
        self.name = f"{table.label}_{quantity}"
        self.kind = f"crosslink_{quantity}"
        self.unit = _UNITS[quantity]
        self.sigma: float = getattr(table, SIGMA_KEYS[quantity])
        self.sigma_scale = table.sigma_scale.get(quantity, 1.0)
        self.scale_key = f"{key}.sigma_scale.{quantity}"
        self.file = table.tdm
        self.is_range = quantity == "range"
        self._is_derivative = tracking.range_rate == "derivative"
        self._delaying = [body for body in tracking.delaying if self.space.barycentric or body in _DELAYING_NEAR_EARTH]
        bias = table.range_bias if self.is_range else table.range_rate_bias
        if bias:
            self.bias = bias.offset(self.name)

    @property
    def instrument(self) -> str:
        return self.station

    def recorded(self, channel: int) -> list[Observation]:
        return [Observation.instant(channel, seconds, self.sigma, value) for seconds, value in self.records]

    def tabulate(self, instants: Instants) -> _CrosslinkInstants:
        seconds = instants.seconds
        assert instants.far_orbit is not None
        light_s = norm(instants.far_orbit[:3] - instants.orbit[:3]) / C
        centers = np.array([self.space.center(seconds - legs * light_s) for legs in _LEGS_BACK])
        delays = np.zeros((2, len(seconds)))
        for body in self._delaying:
            from_body = centers[0] - self.space.state(body, seconds)
            near = from_body + instants.orbit
            far = from_body + instants.far_orbit
            with np.errstate(all="ignore"):  # two first guesses may be one place
                own = shapiro_delay(2 * BODIES[body].gm / C**2, far[:3], far[3:], near[:3], near[3:])
            delays += np.nan_to_num(own)
        return _CrosslinkInstants(seconds, light_s, np.moveaxis(centers[:, 3:], -1, 0), *delays)

    def locate_among(self, layouts: Sequence[Layout], spacecraft: Sequence[Spacecraft]) -> _CrosslinkRows:
        own = layouts[self.member.number]
        return _CrosslinkRows(
            sender=spacecraft[self.member.number],
            target=spacecraft[self.far_member.number],
            clock_errors=[row for row in (own.row(BIAS), own.row(PROPER_TIME_OFFSET)) if row >= 0],
            clock_rate=own.row(RATE),
            bias=self.bias.rows_in(layouts[0]),
        )

    def predict(
        self, table: _CrosslinkInstants, row: int, rows: _CrosslinkRows, state: Floats
    ) -> tuple[Floats, Floats]:
        """Solve each trial's round trip. The partials are by both orbits, the sender's clock and the biases."""
        now = float(table.seconds[row])
        returning = flown_back(rows.target, now, state, table.center(row, 1))
        sending = flown_back(rows.sender, now, state, table.center(row, 2))
        own = rows.sender.rows
        receiving = End(0.0, state[own.position], state[own.velocity], sending.acceleration, None, table.center(row, 0))
        received_s = state[rows.clock_errors].sum(axis=0)
        trip = solve_round_trip(receiving, returning, sending, received_s, table.delay[row])

        partials = np.zeros(state.shape)
        for leg, sender in ((trip.down, receiving), (trip.up, sending)):
            by_line, by_velocity = self._slopes(leg)
            partials[rows.target.rows.orbit] += returning.by_orbit(trip.bounce_s, by_line, by_velocity)
            partials[own.orbit] -= sender.by_orbit(leg.seconds, by_line, by_velocity)
            acceleration = returning.acceleration - sender.acceleration
            partials[rows.clock_errors] += dot(by_line, leg.relative_velocity) + dot(by_velocity, acceleration)

        value = self._value(table, row, trip)
        if self.is_range and rows.clock_rate >= 0:  # a clock that runs slow reads a short round trip
            partials[rows.clock_rate] = -value
            value = value / (1 + state[rows.clock_rate])
        add_biases(value, partials, state, rows.bias)
        return value, partials

    def _value(self, table: _CrosslinkInstants, row: int, trip: RoundTrip) -> Floats:
        if self.is_range:
            return trip.range + table.delay[row]
        return trip.derivative + table.delay_rate[row] if self._is_derivative else trip.projected_rate

    def _slopes(self, leg: CrosslinkLeg) -> tuple[Floats, Floats]:
        """The value's partials by one leg's vector and by its relative velocity, to a part in c over that velocity."""
        if self.is_range:
            return leg.direction / 2, np.zeros(leg.direction.shape)
        across = leg.relative_velocity - leg.rate * leg.direction
        return across / leg.length / 2, leg.direction / 2

    def nonlinear_variance(
        self, table: _CrosslinkInstants, row: int, rows: _CrosslinkRows, state: Floats, factor: Floats
    ) -> Floats:
        near = rows.sender.rows.orbit
        far = rows.target.rows.orbit
        relative = Relative(state[far] - state[near], factor[far] - factor[near], factor[rows.bias].sum(axis=0))
        return added_variance(relative, self.is_range)
