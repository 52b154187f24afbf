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
from odkit.coldstart.search.volume import CLOCK, CLOCK_REACH, POSITION, SIZE, VELOCITY, Volume
from odkit.compiled import Floats, Integers
from odkit.dynamics.integrator import Leg
from odkit.dynamics.propagator import Propagator
from odkit.measurement.transfer import Geometry, transfer_delay
from odkit.pulsars.timing import TimingModel

_STEP_CYCLES = 0.05  # of a central difference: far above the phase's rounding, and short of any curvature
_LONGEST_STEP = 1e-3  # of a coordinate: an orbit turns 20 km of height into thousands along its track
_EXPANSION_S = 100.0  # the step of the differences that give the bodies' accelerations, and the rate of TDB


class _BodyMotion(NamedTuple):
    """A body's barycentric motion at each reading, as (3, TOAs, 1), since the true time is uncertain."""

    position: Floats
    velocity: Floats
    acceleration: Floats

    def position_after(self, seconds: Floats) -> Floats:
        return self.position + seconds * (self.velocity + seconds / 2 * self.acceleration)

    def velocity_after(self, seconds: Floats) -> Floats:
        return self.velocity + seconds * self.acceleration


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
    """Predicts the TOAs' phases from a point, which stands for the spacecraft's state at the first of them.

    Without a ``propagator`` the spacecraft flies straight.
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
        """Give the phases, and their partials (N, TOAs, 7) by the coordinates, from central differences."""
        steps = _STEP_CYCLES / np.maximum(self.reach_cycles, _STEP_CYCLES / _LONGEST_STEP)
        offsets = np.vstack([np.zeros(SIZE), np.diag(steps), -np.diag(steps)])
        probes = (points[:, None] + offsets).reshape(-1, SIZE)
        phases = self.phases(probes).reshape(len(points), len(offsets), len(self.elapsed))
        ahead = phases[:, 1 : 1 + SIZE]
        behind = phases[:, 1 + SIZE :]
        return phases[:, 0], (ahead - behind).mT / (2 * steps)

    def linearised_at(self, point: Floats) -> tuple[Floats, Floats]:
        """Give the phases (TOAs,) and partials (TOAs, 7) of one point."""
        phases, partials = self.linearised(point[None])
        return phases[0], partials[0]

    def legs(self, states: Floats, noise: bool = False) -> Iterator[Leg]:
        """The flight of states (6, N) to each TOA from the one before."""
        assert self.propagator is not None
        now = self.arrivals.seconds[0]
        for end in self.arrivals.seconds:
            leg = self.propagator.advance(states, now, end, noise=noise)
            states = leg.state
            now = end
            yield leg

    @functools.cached_property
    def elapsed(self) -> Floats:
        return self.arrivals.seconds - self.arrivals.seconds[0]

    @functools.cached_property
    def clock_spread(self) -> Floats:
        """The bias (TOAs, 3) that each of the clock prior's three independent unit errors causes."""
        bias_by_clock_states = np.column_stack([np.ones(len(self.elapsed)), self.elapsed, self.elapsed**2 / 2])
        return bias_by_clock_states @ self.clock_factor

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
        reach_s = np.empty(SIZE)
        reach_s[POSITION] = self.volume.half_sizes / C
        reach_s[VELOCITY] = self.volume.max_speed * self.elapsed[-1] / C
        reach_s[CLOCK] = CLOCK_REACH * self.clock_spread[:, 0].max()
        return reach_s * self.frequencies.max()

    @functools.cached_property
    def origin(self) -> Floats:
        """The centre's barycentric position (3, TOAs)."""
        return self._motions[self.center].position[..., 0]

    def _each_toa(self) -> Iterator[tuple[TimingModel, float]]:
        return zip((self.timing[index] for index in self.arrivals.pulsar), self.arrivals.seconds, strict=True)

    @functools.cached_property
    def _motions(self) -> dict[str, _BodyMotion]:
        times = self.arrivals.seconds + np.array([[0.0], [_EXPANSION_S]])
        motions = {}
        for body in {self.center, "sun", "earth"}:
            now, later = self.ephemeris.state(body, self.epoch, times).swapaxes(0, 1)[..., None]
            motions[body] = _BodyMotion(now[:3], now[3:], acceleration=(later[3:] - now[3:]) / _EXPANSION_S)
        return motions

    @functools.cached_property
    def _to_tdb(self) -> Floats:
        """TDB less the epoch's scale at the geocentre, and its rate, with shape (2, TOAs, 1)."""
        if self.epoch.scale == "TDB":
            return np.zeros((2, len(self.elapsed), 1))
        now = tdb_minus_tt(self.epoch, self.arrivals.seconds)
        later = tdb_minus_tt(self.epoch, self.arrivals.seconds + _EXPANSION_S)
        return np.array([now, (later - now) / _EXPANSION_S])[..., None]

    @functools.cached_property
    def first_pulses(self) -> Floats:
        """The whole number that ``phases`` leaves out at each TOA: the pulse at the barycentre at that reading."""
        return np.array([float(model.phase(self._stamp, seconds).whole) for model, seconds in self._each_toa()])

    @property
    def _stamp(self) -> Epoch:
        """The epoch's own digits in TDB. The change of scale is added to each time."""
        return Epoch(self.epoch.seconds, "TDB")

    def _flight(self, points: Floats) -> tuple[Floats, Floats]:
        """Give positions (3, TOAs, N), and how long after its reading each pulse truly came (TOAs, N)."""
        orbits = self.volume.states(points)
        late_s = np.outer(self.clock_spread[:, 0], CLOCK_REACH * points[:, CLOCK])
        if self.propagator is None:
            return orbits[:3, None] + orbits[3:, None] * self.elapsed[:, None], late_s
        legs = list(self.legs(orbits))
        flown = np.stack([leg.state for leg in legs], axis=1)
        late_s = late_s + np.cumsum([leg.clock_lag[0] for leg in legs], axis=0)
        return flown[:3] + flown[3:] * (late_s - late_s[0]), late_s

    def _delays(self, barycentric: Floats, late_s: Floats) -> Floats:
        """The time (TOAs, N) from each of ``arrivals.seconds`` to its pulse's arrival at the barycentre (Eq. 8)."""
        earth = self._motions["earth"]
        from_sun = barycentric - self._motions["sun"].position_after(late_s)
        from_earth = barycentric - earth.position_after(late_s)
        earth_velocity = earth.velocity_after(late_s) if self.epoch.scale == "TT" else np.zeros(barycentric.shape)
        geometry = Geometry(barycentric, from_sun, from_earth, earth_velocity)
        distances = np.array([[model.distance_m] for model, _ in self._each_toa()])
        with np.errstate(divide="ignore", invalid="ignore"):  # the Shapiro delay is infinite straight behind the Sun
            transfer_s = transfer_delay(self.directions[:, :, None], distances, geometry)
        to_tdb_s, to_tdb_rate = self._to_tdb
        to_true_tdb_s = self.arrivals.fraction[:, None] + to_tdb_s + late_s * (1.0 + to_tdb_rate)
        return transfer_s + to_true_tdb_s

    def _phases(self, points: Floats) -> tuple[Floats, Floats]:
        """Give whole and fractional phases (TOAs, N). One that fails is evaluated at zero, and then set to NaN."""
        position, late_s = self._flight(points)
        failed = ~np.isfinite(position[0] + late_s)
        position[:, failed] = 0.0
        late_s[failed] = 0.0
        barycentric = position + self._motions[self.center].position_after(late_s)
        delays_s = self._delays(barycentric, late_s)
        failed |= ~np.isfinite(delays_s)
        delays_s[failed] = 0.0

        whole, fraction = np.empty((2, *delays_s.shape))
        for index in set(self.arrivals.pulsar.tolist()):
            timing = self.timing[index]
            rows = self.arrivals.pulsar == index
            seconds = self.arrivals.seconds[rows, None]
            parallax_s = timing.orbital_parallax(self._stamp, seconds + delays_s[rows], barycentric[:, rows])
            whole[rows], fraction[rows] = timing.phase(self._stamp, seconds, delays_s[rows] + parallax_s)
        fraction[failed] = np.nan
        return whole, fraction
