"""Burns and their execution error. An impulse is a step of the timeline, and a finite burn is flown as a force."""

import math
from typing import Any, NamedTuple

import numpy as np

from odkit.compiled import Floats, Integers
from odkit.compiled.vectors import norm, rtn_axes
from odkit.dynamics.integrator import Leg

INERTIAL, RTN, TNW = range(3)
AXES = {"inertial": INERTIAL, "rtn": RTN, "tnw": TNW}


def _mean_lightening(used: float) -> float:
    """The mean acceleration over the first, under a steady thrust that uses this share of the mass."""
    return -math.log1p(-used) / used if used else 1.0


class Arc(NamedTuple):
    """A stretch of steady thrust."""

    start: float
    end: float
    acceleration: tuple[float, float, float]  # at its start
    mass_flow: float = 0.0  # the share of the mass at its start that it uses each second

    @property
    def size(self) -> float:
        duration = self.end - self.start
        return math.hypot(*self.acceleration) * duration * _mean_lightening(self.mass_flow * duration)


class Propellant(NamedTuple):
    """What an OPM says of the mass at one of its burns."""

    used_kg: float
    mass_kg: float | None  # at ignition, counting the OPM's own burns alone
    stated_s: float  # the time of the OPM's MASS


class Burn(NamedTuple):
    seconds: float  # of ignition
    delta_v: tuple[float, float, float]
    axes: int = INERTIAL
    magnitude_sigma: float = 0.0  # a fraction of the burn
    pointing_sigma: float = 0.0  # radians, about each of two axes
    fixed_sigma: float = 0.0  # m/s, on each axis
    duration: float = 0.0
    mass_flow: float = 0.0  # as in an Arc
    table: tuple[Arc, ...] = ()  # in place of `delta_v`
    psd: float = 0.0  # white acceleration noise on each axis, while it thrusts
    about: str = ""  # the body that turning axes refer to, if it is not the centre
    origin: tuple[float, ...] = (0.0,) * 6  # that body's state at an impulse
    detector_off: bool = False
    propellant: Propellant | None = None
    correction: Floats | None = None  # (3, trials): what a law adds to an impulse in each trial, in ICRF axes

    @property
    def end(self) -> float:
        return self.seconds + self.duration

    @property
    def arcs(self) -> tuple[Arc, ...]:
        if self.table:
            return self.table
        x, y, z = (part / self.duration / _mean_lightening(self.mass_flow * self.duration) for part in self.delta_v)
        return (Arc(self.seconds, self.end, (x, y, z), self.mass_flow),)

    @property
    def size(self) -> float:
        return sum(arc.size for arc in self.table) if self.table else float(norm(self.delta_v))

    @property
    def sigmas(self) -> tuple[float, float]:
        """Gates's model: the error along the burn and on each axis across it, in m/s."""
        along, across = self._sigmas_for(self.size)
        return float(along), float(across)

    def _sigmas_for(self, size: Any) -> tuple[Any, Any]:
        along = np.hypot(size * self.magnitude_sigma, self.fixed_sigma)
        across = np.hypot(size * self.pointing_sigma, self.fixed_sigma)
        return along, across

    def of_trials(self, trials: Integers) -> "Burn":
        """The burn as some of its trials fly it, each as often as it is listed."""
        return self if self.correction is None else self._replace(correction=self.correction[:, trials])

    def _inertial(self, state: Floats) -> Floats:
        if self.axes == INERTIAL:
            return np.multiply.outer(self.delta_v, np.ones(state.shape[1:]))
        state = (state.T - self.origin).T
        axes = np.array(rtn_axes(state[3:], -state[:3]) if self.axes == TNW else rtn_axes(state[:3], state[3:]))
        return self.delta_v[0] * axes[0] + self.delta_v[1] * axes[1] + self.delta_v[2] * axes[2]

    def undone(self, state: Floats) -> Floats:
        """Give the state that this impulse turns into ``state``. Its axes are those of the state before it."""
        from scipy.optimize import root

        def miss(velocity: Floats) -> Floats:
            before = np.append(state[:3, 0], velocity)[:, None]
            return velocity + self._inertial(before)[:, 0] - state[3:, 0]

        solution = root(miss, state[3:, 0] - self._inertial(state)[:, 0], tol=1e-14)
        is_found = np.linalg.norm(solution.fun) < 1e-6
        return np.append(state[:3, 0], solution.x if is_found else [np.nan] * 3)[:, None]

    def apply(self, state: Floats) -> Leg:
        """An impulse as a leg of no duration, with its execution error as the noise."""
        trials = state.shape[1]
        change = self._inertial(state)
        size: Any = self.size
        if self.correction is not None:
            change = change + self.correction
            size = norm(change)
        transition = np.repeat(np.eye(6)[:, :, None], trials, axis=2)
        if self.axes != INERTIAL:  # the axes turn with the state; a complex step differentiates them exactly
            transition[3:] += self._inertial(state[:, None] + 1e-20j * transition).imag * 1e20
        along, across = self._sigmas_for(size)
        direction = change / np.where(size > 0, size, 1.0)
        noise = np.zeros((6, 6, trials))
        noise[3:, 3:] = across * np.eye(3)[:, :, None] + (along - across) * direction[:, None] * direction
        return Leg(np.vstack([state[:3], state[3:] + change]), transition, noise, np.zeros((1, trials)))
