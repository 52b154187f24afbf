"""The full model of a cold start: the phase of each TOA's pulsar, for any point of the volume (Eq. 2, 8 and 9).

The filter's model expands the phase about one orbit. Here the light time may be hours, so every phase is evaluated
from the timing model itself, with its spin-down and binary motion.
"""

import functools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from odkit.astro.constants import C
from odkit.astro.ephemeris import Ephemeris
from odkit.astro.time import Epoch, tdb_minus_tt
from odkit.coldstart.search.volume import CLOCK, CLOCK_REACH, SIZE, Volume
from odkit.compiled import Floats, Integers
from odkit.dynamics.integrator import Leg
from odkit.dynamics.propagator import Propagator
from odkit.measurement.transfer import Geometry, transfer_delay
from odkit.pulsars.timing import TimingModel

_STEP_CYCLES = 0.05  # of a central difference: far above the phase's rounding, and short of any curvature
_LONGEST_STEP = 1e-3  # of a coordinate: an orbit turns 20 km of height into thousands along its track
_EXPANSION_S = 100.0


class Arrivals(NamedTuple):
    """TOAs in order of time. ``seconds + fraction`` is the clock's reading corrected by its estimated bias."""

    pulsar: Integers
    seconds: Floats
    fraction: Floats
    sigma_s: Floats

    def rows(self, rows: slice | Integers) -> "Arrivals":
        return Arrivals._make(values[rows] for values in self)


@dataclass(frozen=True, eq=False)
class PhaseModel:
    """A point stands for the spacecraft's state at the first TOA. Without a ``propagator`` it flies straight.

    ``clock_factor`` is the lower triangular factor of the prior on bias, rate and jitter at the first TOA.
    """

    timing: tuple[TimingModel, ...]
    arrivals: Arrivals
    center: str
    epoch: Epoch
    ephemeris: Ephemeris
    volume: Volume
    clock_factor: Floats
    propagator: Propagator | None = None

    def phases(self, points: Floats) -> Floats:
        """Phases (N, TOAs) of points (N, 7), less a whole number for each TOA. An orbit that crashes gives NaN."""
        whole, fraction = self._phases(points)
        return (whole - self.first_pulses[:, None] + fraction).T

    def linearised(self, points: Floats) -> tuple[Floats, Floats]:
        """The phases, and their partials (N, TOAs, 7) by the coordinates."""
        steps = _STEP_CYCLES / np.maximum(self.reach_cycles, _STEP_CYCLES / _LONGEST_STEP)
        probes = points[:, None] + np.vstack([np.zeros(SIZE), np.diag(steps), -np.diag(steps)])
        phases = self.phases(probes.reshape(-1, SIZE)).reshape(len(points), 1 + 2 * SIZE, len(self.elapsed))
        return phases[:, 0], (phases[:, 1 : 1 + SIZE] - phases[:, 1 + SIZE :]).mT / (2 * steps)

    def legs(self, states: Floats, noise: bool = False) -> Iterator[Leg]:
        """The flight of states (6, N) to each TOA from the one before."""
        assert self.propagator is not None
        now = self.arrivals.seconds[0]
        for end in self.arrivals.seconds:
            leg = self.propagator.advance(states, now, end, noise=noise)
            states, now = leg.state, end
            yield leg

    @functools.cached_property
    def elapsed(self) -> Floats:
        return self.arrivals.seconds - self.arrivals.seconds[0]

    @functools.cached_property
    def clock_spread(self) -> Floats:
        """The bias (TOAs, 3) that each of the clock prior's three independent unit errors causes."""
        return np.column_stack([np.ones(len(self.elapsed)), self.elapsed, self.elapsed**2 / 2]) @ self.clock_factor

    @functools.cached_property
    def directions(self) -> Floats:
        """Unit vectors (3, TOAs) to the pulsars."""
        return np.transpose([model.direction(self.epoch, seconds) for model, seconds in self._each_toa()])

    @functools.cached_property
    def frequencies(self) -> Floats:
        return np.array([float(model.frequency(self.epoch, seconds)) for model, seconds in self._each_toa()])

    @functools.cached_property
    def reach_cycles(self) -> Floats:
        """About how many cycles of the fastest pulsar each coordinate spans."""
        travel = self.volume.max_speed * self.elapsed[-1]
        light_times = [*self.volume.half_sizes / C, *[travel / C] * 3, CLOCK_REACH * self.clock_spread[:, 0].max()]
        return np.array(light_times) * self.frequencies.max()

    @functools.cached_property
    def origin(self) -> Floats:
        """The centre's barycentric position (3, TOAs)."""
        return self._motions[self.center][0, :, :, 0]

    def _each_toa(self) -> Iterator[tuple[TimingModel, float]]:
        return zip((self.timing[index] for index in self.arrivals.pulsar), self.arrivals.seconds, strict=True)

    @functools.cached_property
    def _motions(self) -> dict[str, Floats]:
        """Each body's position, velocity and acceleration (3, 3, TOAs, 1), since the true time is uncertain."""
        motions, times = {}, self.arrivals.seconds + np.array([[0.0], [_EXPANSION_S]])
        for body in {self.center, "sun", "earth"}:
            now, later = self.ephemeris.state(body, self.epoch, times).swapaxes(0, 1)
            motions[body] = np.array([now[:3], now[3:], (later[3:] - now[3:]) / _EXPANSION_S])[..., None]
        return motions

    @functools.cached_property
    def _to_tdb(self) -> Floats:
        """TDB less the epoch's scale at the geocentre, and its rate, with shape (2, TOAs, 1)."""
        if self.epoch.scale == "TDB":
            return np.zeros((2, len(self.elapsed), 1))
        now, later = (tdb_minus_tt(self.epoch, self.arrivals.seconds + step) for step in (0.0, _EXPANSION_S))
        return np.array([now, (later - now) / _EXPANSION_S])[..., None]

    @functools.cached_property
    def first_pulses(self) -> Floats:
        return np.array([float(model.phase(self._stamp, seconds).whole) for model, seconds in self._each_toa()])

    @property
    def _stamp(self) -> Epoch:
        """The epoch's own digits in TDB. The change of scale is added to each time."""
        return Epoch(self.epoch.seconds, "TDB")

    def _flight(self, points: Floats) -> tuple[Floats, Floats]:
        """Positions (3, TOAs, N), and how long after its reading each pulse truly came (TOAs, N)."""
        states, late = self.volume.states(points), np.outer(self.clock_spread[:, 0], CLOCK_REACH * points[:, CLOCK])
        if self.propagator is None:
            return states[:3, None] + states[3:, None] * self.elapsed[:, None], late
        legs = list(self.legs(states))
        flown = np.stack([leg.state for leg in legs], axis=1)
        late = late + np.cumsum([leg.clock_lag[0] for leg in legs], axis=0)
        return flown[:3] + flown[3:] * (late - late[0]), late

    def _phases(self, points: Floats) -> tuple[Floats, Floats]:
        position, late = self._flight(points)
        lost = ~np.isfinite(position[0] + late)
        position[:, lost], late[lost] = 0.0, 0.0
        place = {body: at + late * (speed + late / 2 * pull) for body, (at, speed, pull) in self._motions.items()}
        where, earth = position + place[self.center], self._motions["earth"]
        earth_velocity = (earth[1] + late * earth[2]) * (self.epoch.scale == "TT")
        geometry = Geometry(where, where - place["sun"], where - place["earth"], earth_velocity)
        distances = np.array([[model.distance_m] for model, _ in self._each_toa()])
        with np.errstate(divide="ignore", invalid="ignore"):  # the Shapiro delay is infinite straight behind the Sun
            delay = transfer_delay(self.directions[:, :, None], distances, geometry)
        delay += self.arrivals.fraction[:, None] + self._to_tdb[0] + late * (1.0 + self._to_tdb[1])
        lost |= ~np.isfinite(delay)
        delay[lost] = 0.0
        whole, fraction = np.empty((2, *delay.shape))
        for index in set(self.arrivals.pulsar.tolist()):
            rows = self.arrivals.pulsar == index
            arrival = self.arrivals.seconds[rows, None] + delay[rows]
            delay[rows] += self.timing[index].orbital_parallax(self._stamp, arrival, where[:, rows])
            whole[rows], fraction[rows] = self.timing[index].phase(
                self._stamp, self.arrivals.seconds[rows, None], delay[rows]
            )
        fraction[lost] = np.nan
        return whole, fraction
