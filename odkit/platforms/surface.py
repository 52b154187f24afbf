"""A vehicle on the surface of a body: a platform that turns with the ground, and may wander over it.

Its states are those of any spacecraft, a position and a velocity about the body's centre in ICRF axes, so every
measurement and study serves it as it is. Only its motion differs. Its velocity is the ground's, ω × r, so it has three
unknowns and not six.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from odkit.astro.ephemeris import Ephemeris
from odkit.astro.frames import SPIN_RATE
from odkit.astro.geodetic import Place
from odkit.astro.time import Epoch
from odkit.compiled import Floats, Integers
from odkit.dynamics.integrator import Leg
from odkit.dynamics.propagator import ForceModel, Propagator
from odkit.dynamics.surface_clock import SurfaceClock
from odkit.platforms.ground import Crust
from odkit.platforms.platform import ORBIT_SIZE, OrbitRows
from odkit.platforms.spacecraft import Spacecraft
from odkit.states.transition import multiply

TREMOR_M_S = 1e-6
"""White noise in the velocity, without which the covariance would be singular. Less would near the rounding of the
ground's speed, and more would show in a range rate."""

_LONGEST_TIMESCALE_S = 20_000.0  # the Moon turns more slowly, but its own orbit must be followed too
_KEPT_LEGS = 20_000  # whose matrices are remembered, so that further trials and fits need not work them out again
_OWN = OrbitRows(0)


@dataclass(frozen=True, eq=False, kw_only=True)
class GroundModel(ForceModel):
    """The motion of a vehicle near ``place``. No force acts, and ``psd`` is of its walk east, north and up, in m²/s."""

    place: Place


class _Turn(NamedTuple):
    """What the ground does from a start to some later times."""

    to_fixed: Floats  # (3, 3): from the position at the start to that in the body's axes
    to_orbit: Floats  # (times, 6, 3): from that to the orbit at each time


class GroundPropagator(Propagator):
    """Turns a vehicle with its body. It integrates nothing, so it is exact over a leg of any length."""

    model: GroundModel

    def __init__(
        self, model: GroundModel, epoch: Epoch, span: tuple[float, float], ephemeris: Ephemeris | None = None
    ) -> None:
        super().__init__(model, epoch, span, ephemeris)
        self.ground = Crust(model.center, epoch)
        self.turning_s = min(1 / SPIN_RATE[model.center], _LONGEST_TIMESCALE_S)
        self._walk = model.place.local_axes.T * np.sqrt(model.psd)  # a factor of one second's, in the body's axes
        self._turns = dict[tuple[float, bytes], _Turn]()
        self._clock = None
        if model.proper_time:
            self._clock = SurfaceClock(model.center, model.gravity, epoch, self.span, self.ephemeris)

    def identity(self, noise: bool) -> tuple:
        return super().identity(noise), self.model.place

    def timescale(self, orbit: Floats, seconds: float) -> float:
        return self.turning_s

    def _turn(self, start: float, ends: Floats) -> _Turn:
        key = start, ends.tobytes()
        if key not in self._turns:
            if len(self._turns) > _KEPT_LEGS:
                self._turns.clear()
            to_orbit = self.ground.to_orbit(np.append(start, ends))
            self._turns[key] = _Turn(to_orbit[0, _OWN.position].T, to_orbit[1:])
        return self._turns[key]

    def _linear_form(self, turn: _Turn, elapsed_s: Floats) -> tuple[Floats, Floats]:
        """The transition matrices and the factors of the noise, each (times, 6, 6). The old velocity is forgotten."""
        transition, noise = np.zeros((2, len(elapsed_s), ORBIT_SIZE, ORBIT_SIZE))
        transition[:, :, _OWN.position] = turn.to_orbit @ turn.to_fixed
        noise[:, :, _OWN.position] = turn.to_orbit @ self._walk * np.sqrt(np.abs(elapsed_s))[:, None, None]
        noise[:, _OWN.velocity, _OWN.velocity] = TREMOR_M_S * np.eye(3)
        return transition, noise

    def _fly(
        self,
        state: Floats,
        start: float,
        ends: Floats,
        axes: tuple[int, ...],
        first_row: int,
        rows: Integers | None,
        partials: bool,
        noise: bool,
        shares: Floats | None,
    ) -> Leg:
        """Turn each trial's position into the body's axes at the start, and back out of them at each end."""
        trials = state.shape[1]
        first = state[OrbitRows(first_row).orbit]
        turn = self._turn(start, ends)
        fixed = multiply(turn.to_fixed, first[_OWN.position])
        orbits = multiply(turn.to_orbit.reshape(-1, 3), fixed).reshape(len(ends), ORBIT_SIZE, trials)

        lag = np.zeros((len(ends), trials))
        if self._clock:
            from_start = np.concatenate([first[None], orbits]).swapaxes(0, 1)
            lag = self._clock.lag(np.append(start, ends), from_start, fixed)

        transition = factor = np.zeros((len(ends), 0, 0))
        if partials or noise:
            transition, factor = self._linear_form(turn, ends - start)
        if shares is not None:
            factor *= np.sqrt(shares[0])
        transitions = np.repeat(transition[..., None], trials, axis=3)
        factors = np.repeat(factor[..., None], trials, axis=3)
        leg = Leg(orbits, transitions, factors, lag[:, None])
        return leg if axes else Leg._make(part[0] for part in leg)


@dataclass
class SurfaceVehicle(Spacecraft):
    """A lander, a rover or a telescope. Its propagator is a ``GroundPropagator``."""

    orbits = False
