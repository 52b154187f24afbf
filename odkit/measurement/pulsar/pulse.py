"""The pulse measurement (Eq. 10–13): the phase of a pulsar at a reading of the onboard clock.

Phase is evaluated exactly once, along a line of sight from a reference position. A trial's value is then only how
much later, in seconds, the pulse reaches it than that reference.

Over the clock's offset b from true time, the craft moves under the pull of the flight's centre alone. Near another body
whose pull is g, that errs by ½ g b²: under a metre for one second in low lunar orbit.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from odkit.astro.constants import C
from odkit.astro.time import Epoch, tdb_minus_tt
from odkit.compiled import Floats, Integers, bare_kernel
from odkit.compiled.lanes import WIDTH, load, store
from odkit.compiled.unrolling import unrolled
from odkit.compiled.vectors import Vector, dot, load_vector, minus, norm, plus, plus_scaled
from odkit.dynamics.clock import BIAS, PROPER_TIME_OFFSET
from odkit.measurement.model import Instants, MeasurementModel, Observation
from odkit.measurement.pulsar.phase_errors import BY_SQUARE_ACROSS, CONSTANT, PhaseError, no_loading
from odkit.measurement.pulsar.source import Source
from odkit.measurement.transfer import Geometry, transfer_delay, transfer_gradient
from odkit.platforms.platform import Frame
from odkit.platforms.spacecraft import Onboard
from odkit.states.block import Block
from odkit.states.layout import Layout

TOA = "toa"
_CHIRP_STEP_S = 5.0  # of the central difference that gives the frequency's rate; short beside any binary's period

LINE_OF_SIGHT = np.dtype(
    [
        ("direction", float, 3),  # to the pulsar
        ("center", float, 3),  # the flight's centre. This and the other bodies are from the barycentre
        ("center_velocity", float, 3),
        ("sun", float, 3),
        ("earth", float, 3),
        ("earth_velocity", float, 3),
        ("gm", float),  # of the centre, or zero if the craft does not fall
        ("distance", float),  # of the pulsar
        ("near_earth", float),  # 1 if the clock's readings are in TT, and 0 if they are in TDB
        ("delay", float),  # the time transfer from the reference position
        ("whole", float),  # the phase there is whole + fraction
        ("fraction", float),
        ("frequency", float),
        ("chirp", float),  # the frequency's fractional rate of change, binary motion included
    ],
    align=True,
)
"""What is the same in every trial at one instant."""


class PulseTable(NamedTuple):
    lines: Any  # of LINE_OF_SIGHT
    loading: Floats  # (times, states, terms), as PhaseError.loading gives it


class _PulseRows(NamedTuple):
    """Where the states that a pulse reads stand."""

    orbit: int  # the first of the spacecraft's six
    bias: int
    proper_time_offset: int  # or −1
    errors: Integers


class Pulse(MeasurementModel):
    """The TOAs of one pulsar. ``key`` is that of its table, and ``craft`` carries the detector.

    ``falls`` is false for a craft that the ground holds up.
    """

    kind = TOA
    unit = "s"
    slopes = (1 / C, 0.0)
    cycle_advice = "add a pulsar with a longer period"
    source: Source

    def __init__(
        self,
        source: Source,
        errors: Sequence[PhaseError],
        frame: Frame,
        sigma_scale: float = 1.0,
        key: str = "",
        craft: Onboard | None = None,
        falls: bool = True,
    ) -> None:
        self.source = source
        self.name = source.name
        self.period = 1 / source.frequency_hz
        self.frame = frame
        self.sigma_scale = sigma_scale
        self.scale_key = f"{key}.sigma_scale"
        self.craft = craft or Onboard()
        self._falls = falls
        self._errors = [(error, error.block(source, frame.epoch)) for error in errors]

    def blocks(self) -> list[Block]:
        return [block for _, block in self._errors]

    def loading(self, direction: Floats, seconds: Floats) -> Floats:
        """How the states of all its errors advance the phase, in the order of its blocks."""
        parts = [error.loading(len(block.states), direction, seconds) for error, block in self._errors]
        return np.concatenate([no_loading(0, seconds), *parts], axis=1)

    def tabulate(self, instants: Instants) -> PulseTable:
        """Evaluate the phase in full (Eq. 2 and 8) at each instant, from the reference position."""
        timing = self.source.timing
        seconds = instants.seconds
        near_earth = self.frame.epoch.scale == "TT"
        to_tdb = tdb_minus_tt(self.frame.epoch, seconds) if near_earth else np.zeros(len(seconds))
        stamp = Epoch(self.frame.epoch.seconds, "TDB")  # the same digits: to_tdb carries the change of scale
        names = {self.frame.center, "earth", "sun"}
        bodies = {name: self.frame.ephemeris.state(name, stamp, seconds + to_tdb) for name in names}
        center = bodies[self.frame.center]
        earth = bodies["earth"]
        sun = bodies["sun"]

        position = center[:3] + instants.orbit[:3]
        direction = timing.direction(stamp, seconds)
        simultaneity = earth[3:] if near_earth else np.zeros(position.shape)
        geometry = Geometry(position, position - sun[:3], position - earth[:3], simultaneity)
        delay = transfer_delay(direction, timing.distance_m, geometry)
        parallax = timing.orbital_parallax(stamp, seconds + delay, position)
        left_over = np.array([seen.fraction for seen in instants.observations])
        phase = timing.phase(stamp, seconds, left_over + to_tdb + delay + parallax)
        frequency, chirp = self._frequency_and_chirp(stamp, seconds + delay)

        lines = np.zeros(len(seconds), LINE_OF_SIGHT)
        lines["direction"] = direction.T
        lines["center"] = center[:3].T
        lines["center_velocity"] = center[3:].T
        lines["sun"] = sun[:3].T
        lines["earth"] = earth[:3].T
        lines["earth_velocity"] = earth[3:].T
        lines["gm"] = self.frame.ephemeris.body(self.frame.center).gm if self._falls else 0.0
        lines["distance"] = timing.distance_m
        lines["near_earth"] = near_earth
        lines["delay"] = delay
        lines["whole"] = phase.whole
        lines["fraction"] = phase.fraction
        lines["frequency"] = frequency
        lines["chirp"] = chirp
        return PulseTable(lines, self.loading(direction, seconds + delay))

    def _frequency_and_chirp(self, epoch: Epoch, seconds: Floats) -> tuple[Floats, Floats]:
        """The frequency at some barycentric times, and its fractional rate of change."""
        around = np.concatenate([seconds - _CHIRP_STEP_S, seconds, seconds + _CHIRP_STEP_S])
        before, now, after = self.source.timing.frequency(epoch, around).reshape(3, -1)
        return now, (after - before) / (2 * _CHIRP_STEP_S * now)

    def locate(self, layout: Layout) -> _PulseRows:
        orbit = self.craft.rows_in(layout).start
        return _PulseRows(orbit, layout.row(BIAS), layout.row(PROPER_TIME_OFFSET), self.own_rows(layout))

    def predict(self, table: PulseTable, row: int, rows: _PulseRows, state: Floats) -> tuple[Floats, Floats]:
        out = np.zeros((len(state) + 1, state.shape[1]))
        _lateness(table.lines, table.loading, row, *rows, np.ascontiguousarray(state), out)
        return out[-1], out[:-1]

    def modulus(self, table: PulseTable, row: int) -> float:
        return float(1 / table.lines["frequency"][row])

    def weight(self, table: PulseTable, row: int, last_row: int) -> float:
        """Weigh the instants of an exposure as phases, since a binary's period changes."""
        frequency = table.lines["frequency"]
        return float(frequency[row] / frequency[last_row])

    def measured(self, table: PulseTable, row: int, observation: Observation) -> float:
        """The lateness that makes the phase whole at a TOA's reading, as a TOA says that it was."""
        return float(table.lines["fraction"][row]) * self.modulus(table, row)


@unrolled
def _triple(values: Any) -> Vector:
    return values[0], values[1], values[2]


@bare_kernel
def _lateness(
    lines: Any,
    loading: Floats,
    row: int,
    orbit: int,
    bias: int,
    proper_time_offset: int,
    errors: Integers,
    state: Floats,
    out: Floats,
) -> None:
    """Write each trial's lateness into the last row of ``out``, and its partials (Eq. 12 and 13) into the others.

    A trial's phase is ahead of the reference's by the time a = b + Δ(r) − Δ(reference) + the pulsar's own errors,
    where b is the clock's error and Δ the time transfer of Eq. 8. Its lateness is −a (1 + a · chirp / 2).
    """
    line = lines[row]
    direction = _triple(line.direction)
    center = _triple(line.center)
    center_velocity = _triple(line.center_velocity)
    sun = _triple(line.sun)
    earth = _triple(line.earth)
    earth_velocity = _triple(line.earth_velocity)
    simultaneity = plus_scaled((0.0, 0.0, 0.0), line.near_earth, earth_velocity)
    for first in range(0, state.shape[1], WIDTH):
        position = load_vector(state, orbit, first)
        velocity = plus(load_vector(state, orbit + 3, first), center_velocity)

        # The state belongs to the time that the clock shows. The pulse came `clock_error` later: fly on to then.
        clock_error = load(state, bias, first)
        if proper_time_offset >= 0:
            clock_error += load(state, proper_time_offset, first)
        radius = norm(position)
        fall = -line.gm * clock_error / (radius * radius * radius)  # the velocity gains fall × position meanwhile
        mean_velocity = plus_scaled(velocity, 0.5 * fall, position)
        from_barycenter = plus_scaled(plus(center, position), clock_error, mean_velocity)
        from_earth = minus(from_barycenter, plus_scaled(earth, clock_error, earth_velocity))
        geometry = Geometry(from_barycenter, minus(from_barycenter, sun), from_earth, simultaneity)

        advance = clock_error + (transfer_delay(direction, line.distance, geometry) - line.delay)
        along = dot(direction, from_barycenter)
        square_across = dot(from_barycenter, from_barycenter) - along * along
        for index in range(len(errors)):
            by_position = (loading[row, index, 1], loading[row, index, 2], loading[row, index, 3])
            by_error = loading[row, index, CONSTANT] + dot(by_position, from_barycenter)
            by_error += loading[row, index, BY_SQUARE_ACROSS] * square_across
            advance += by_error * load(state, errors[index], first)
            store(out, errors[index], first, -by_error)
        store(out, len(state), first, -advance * (1.0 + 0.5 * line.chirp * advance))

        gradient = transfer_gradient(direction, line.distance, geometry)
        stretch = 1.0 + line.chirp * advance
        for axis in range(3):
            store(out, orbit + axis, first, -stretch * gradient[axis])
            store(out, orbit + 3 + axis, first, -stretch * gradient[axis] * clock_error)
        final_velocity = plus_scaled(velocity, fall, position)
        transfer_rate = dot(gradient, final_velocity) - dot(simultaneity, earth_velocity) / C**2
        store(out, bias, first, -stretch * (1.0 + transfer_rate))
