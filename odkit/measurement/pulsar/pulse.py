"""The pulse measurement (Eq. 10–13): the phase of a pulsar at a reading of the onboard clock.

Phase is evaluated exactly once, along a line of sight from a reference position. A trial's value is then only how
much later, in seconds, the pulse reaches it than that reference.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from odkit.astro.constants import BODIES, C
from odkit.astro.time import Epoch, tdb_minus_tt
from odkit.compiled import Floats, Integers, bare_kernel
from odkit.compiled.lanes import WIDTH, load, store
from odkit.compiled.unrolling import unrolled
from odkit.compiled.vectors import Vector, dot, load_vector, minus, norm, plus, plus_scaled
from odkit.dynamics.clock import BIAS, PROPER_TIME_OFFSET
from odkit.measurement.model import Frame, Instants, MeasurementModel, Observation
from odkit.measurement.pulsar.phase_errors import PhaseError
from odkit.measurement.pulsar.source import Source
from odkit.measurement.transfer import Geometry, transfer_delay, transfer_gradient
from odkit.states.block import Block
from odkit.states.layout import Layout

TOA = "toa"
_VECTORS = ("direction", "center", "center_velocity", "sun", "earth", "earth_velocity")
_NUMBERS = ("gm", "distance", "near_earth", "delay", "whole", "fraction", "frequency", "chirp")
LINE_OF_SIGHT = np.dtype([*((name, float, 3) for name in _VECTORS), *((name, float) for name in _NUMBERS)], align=True)
"""Positions are from the barycentre. ``whole + fraction`` is the phase at the reference position, whose time
transfer is ``delay``. ``chirp`` is the frequency's fractional rate of change, binary motion included."""


class PulseTable(NamedTuple):
    lines: Any  # of LINE_OF_SIGHT
    loading: Floats  # (times, states, 4), as PhaseError.loading gives it


class _Rows(NamedTuple):
    bias: int
    proper_time_offset: int  # or −1
    errors: Integers


class Pulse(MeasurementModel):
    kind = TOA
    unit = "s"
    source: Source

    def __init__(
        self, source: Source, errors: Sequence[PhaseError], frame: Frame, sigma_scale: float = 1.0, key: str = ""
    ) -> None:
        self.source, self.name, self.frame, self.period = source, source.name, frame, 1 / source.frequency_hz
        self.sigma_scale, self.scale_key = sigma_scale, f"{key}.sigma_scale"
        self._errors = [(error, error.block(source, frame.epoch)) for error in errors]

    def blocks(self) -> list[Block]:
        return [block for _, block in self._errors]

    def loading(self, direction: Floats) -> Floats:
        """That of all its errors, in the order of its blocks."""
        parts = [error.loading(len(block.states), direction) for error, block in self._errors]
        return np.concatenate([np.zeros((direction.shape[1], 0, 4)), *parts], axis=1)

    def tabulate(self, instants: Instants) -> PulseTable:
        (center, epoch, _, ephemeris), timing, seconds = self.frame, self.source.timing, instants.seconds
        lines, near_earth = np.zeros(len(seconds), LINE_OF_SIGHT), epoch.scale == "TT"
        to_tdb = tdb_minus_tt(epoch, seconds) if near_earth else np.zeros(len(seconds))
        stamp = Epoch(epoch.seconds, "TDB")  # the same digits: to_tdb carries the change of scale
        bodies = {body: ephemeris.state(body, stamp, seconds + to_tdb) for body in {center, "earth", "sun"}}
        origin, earth, sun = bodies[center], bodies["earth"], bodies["sun"][:3]
        where, direction = origin[:3] + instants.orbit[:3], timing.direction(stamp, seconds)
        geometry = Geometry(where, where - sun, where - earth[:3], earth[3:] * near_earth)
        delay, fraction = (
            transfer_delay(direction, timing.distance_m, geometry),
            [seen.fraction for seen in instants.observations],
        )
        parallax = timing.orbital_parallax(stamp, seconds + delay, where)
        phase = timing.phase(stamp, seconds, fraction + to_tdb + delay + parallax)
        before, now, after = timing.frequency(stamp, (seconds + delay + [[-5.0], [0.0], [5.0]]).ravel()).reshape(3, -1)
        vectors = direction, origin[:3], origin[3:], sun, earth[:3], earth[3:]
        numbers = BODIES[center].gm, timing.distance_m, near_earth, delay, *phase, now, (after - before) / (10.0 * now)
        for name, values in zip((*_VECTORS, *_NUMBERS), (*vectors, *numbers), strict=True):
            lines[name] = np.asarray(values).T
        return PulseTable(lines, self.loading(direction))

    def locate(self, layout: Layout) -> _Rows:
        return _Rows(layout.row(BIAS), layout.row(PROPER_TIME_OFFSET), super().locate(layout))

    def predict(self, table: PulseTable, row: int, rows: _Rows, state: Floats) -> tuple[Floats, Floats]:
        out = np.zeros((len(state) + 1, state.shape[1]))
        _lateness(table.lines, table.loading, row, *rows, np.ascontiguousarray(state), out)
        return out[-1], out[:-1]

    def modulus(self, table: PulseTable, row: int) -> float:
        return float(1 / table.lines["frequency"][row])

    def weight(self, table: PulseTable, row: int, last_row: int) -> float:
        """A binary's period changes, so the instants of an exposure are weighted as phases."""
        frequency = table.lines["frequency"]
        return float(frequency[row] / frequency[last_row])

    def measured(self, table: PulseTable, row: int, observation: Observation) -> float:
        """The phase was zero at this reading."""
        return float(table.lines["fraction"][row]) * self.modulus(table, row)


@unrolled
def _triple(values: Any) -> Vector:
    return values[0], values[1], values[2]


@bare_kernel
def _lateness(
    lines: Any,
    loading: Floats,
    row: int,
    bias: int,
    proper_time_offset: int,
    errors: Integers,
    state: Floats,
    out: Floats,
) -> None:
    """Fills the rows of ``out`` with the partials, and its last row with the value."""
    line = lines[row]
    direction, center, center_velocity = _triple(line.direction), _triple(line.center), _triple(line.center_velocity)
    sun, earth, earth_velocity = _triple(line.sun), _triple(line.earth), _triple(line.earth_velocity)
    simultaneity = plus_scaled((0.0, 0.0, 0.0), line.near_earth, earth_velocity)
    for first in range(0, state.shape[1], WIDTH):
        position, velocity = load_vector(state, 0, first), load_vector(state, 3, first)
        # The state belongs to the time that the clock shows. The pulse came `late` seconds after it.
        late = load(state, bias, first)
        if proper_time_offset >= 0:
            late += load(state, proper_time_offset, first)
        distance = norm(position)
        fall = -line.gm * late / (distance * distance * distance)
        velocity = plus(velocity, center_velocity)
        where = plus_scaled(plus(center, position), late, plus_scaled(velocity, 0.5 * fall, position))
        geometry = Geometry(
            where, minus(where, sun), minus(where, plus_scaled(earth, late, earth_velocity)), simultaneity
        )
        advance = late + (transfer_delay(direction, line.distance, geometry) - line.delay)
        for index in range(len(errors)):
            partial = loading[row, index, 0] + dot(
                (loading[row, index, 1], loading[row, index, 2], loading[row, index, 3]), where
            )
            advance += partial * load(state, errors[index], first)
            store(out, errors[index], first, -partial)
        store(out, len(state), first, -advance * (1.0 + 0.5 * line.chirp * advance))
        gradient, stretch = transfer_gradient(direction, line.distance, geometry), 1.0 + line.chirp * advance
        for axis in range(3):
            store(out, axis, first, -stretch * gradient[axis])
            store(out, 3 + axis, first, -stretch * gradient[axis] * late)
        rate = dot(gradient, plus_scaled(velocity, fall, position)) - dot(simultaneity, earth_velocity) / C**2
        store(out, bias, first, -stretch * (1.0 + rate))
