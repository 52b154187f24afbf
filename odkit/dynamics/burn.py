"""Burns and their execution error. An impulse is a step of the timeline, and a finite burn is flown as a force."""

import math
from typing import Any, NamedTuple

import numpy as np

from odkit.compiled import Flags, Floats, Integers
from odkit.compiled.vectors import norm, rtn_axes
from odkit.dynamics.integrator import Leg

INERTIAL, RTN, TNW = range(3)
AXES = {"inertial": INERTIAL, "rtn": RTN, "tnw": TNW}

_COMPLEX_STEP = 1e-20
_LARGEST_MISS_M_S = 1e-6  # of an impulse that is undone. A root is found to rounding, or not at all


def _mean_gain(used: float) -> float:
    """Give the mean acceleration over the first one, under a steady thrust that uses this share of the mass.

    By the rocket equation it is −ln(1 − used) / used.
    """
    return -math.log1p(-used) / used if used else 1.0


class Arc(NamedTuple):
    """A stretch of steady thrust."""

    start: float
    end: float
    acceleration: tuple[float, float, float]  # at its start
    mass_flow: float = 0.0  # the share of the mass at its start that it uses each second

    @property
    def size(self) -> float:
        """Its Δv, in m/s."""
        duration = self.end - self.start
        return math.hypot(*self.acceleration) * duration * _mean_gain(self.mass_flow * duration)


class Propellant(NamedTuple):
    """What an OPM says of the mass at one of its burns."""

    used_kg: float
    mass_kg: float | None  # at ignition, counting the OPM's own burns alone
    stated_s: float  # the time of the OPM's MASS


class Burn(NamedTuple):
    """An impulse, or a finite burn if it has a ``duration``."""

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
    craft: int = 0  # the number of the spacecraft that flies an impulse
    key: str = ""  # the table of an impulse that a law sets, such as "maneuver[2]"
    fired: Flags | None = None  # false in the trials that waive it, which then have no error either
    error_factor: Floats | None = None  # (3, 3): in linear analysis, of the execution error over all its corrections

    @property
    def identity(self) -> tuple[str, float]:
        """What tells a guided burn from every other, whatever its correction."""
        return self.key, self.seconds

    @property
    def end(self) -> float:
        return self.seconds + self.duration

    @property
    def arcs(self) -> tuple[Arc, ...]:
        """The stretches of steady thrust that make up a finite burn."""
        if self.table:
            return self.table
        gain = _mean_gain(self.mass_flow * self.duration)
        x, y, z = (part / self.duration / gain for part in self.delta_v)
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
        """Give the burn as some of its trials fly it, each as often as it is listed."""
        if self.correction is None:
            return self
        return self._replace(
            correction=self.correction[:, trials], fired=None if self.fired is None else self.fired[trials]
        )

    def error_factors(self, change: Floats) -> Floats:
        """Give the factor (3, 3, trials) of the execution error of each of some Δv (3, trials), by Gates's model."""
        size = self.size if self.correction is None and not self.key else norm(change)
        along, across = self._sigmas_for(size)
        direction = change / np.where(size > 0, size, 1.0)
        return across * np.eye(3)[:, :, None] + (along - across) * direction[:, None] * direction

    def with_mean_errors(self, mean_square: Floats, fired_share: float) -> "Burn":
        """Give the burn with the mean covariance of its execution errors, where its Δv has this ``mean_square`` S.

        That is m² S + p² (tr S − S) + f², for the sigmas of magnitude and pointing and the fixed one.
        """
        across = np.trace(mean_square) * np.eye(3) - mean_square
        covariance = self.magnitude_sigma**2 * mean_square + self.pointing_sigma**2 * across
        values, vectors = np.linalg.eigh(np.nan_to_num(covariance) + fired_share * self.fixed_sigma**2 * np.eye(3))
        return self._replace(error_factor=(vectors * np.sqrt(np.maximum(values, 0.0))) @ vectors.T)

    def change(self, orbit: Floats) -> Floats:
        """Give the Δv (3, trials) that an impulse commands from orbits (6, trials), in ICRF axes."""
        change = self._inertial(orbit)
        if self.correction is not None:
            change = change + self.correction
        return change if self.fired is None else change * self.fired

    def _inertial(self, orbit: Floats) -> Floats:
        """Give the Δv in ICRF axes, for each of some orbits (6, ...)."""
        if self.axes == INERTIAL:
            return np.multiply.outer(self.delta_v, np.ones(orbit.shape[1:]))
        local = (orbit.T - self.origin).T
        position = local[:3]
        velocity = local[3:]
        axes = np.array(rtn_axes(velocity, -position) if self.axes == TNW else rtn_axes(position, velocity))
        return self.delta_v[0] * axes[0] + self.delta_v[1] * axes[1] + self.delta_v[2] * axes[2]

    def undone(self, orbit: Floats) -> Floats:
        """Give the orbit (6, 1) that this impulse turns into ``orbit``, or NaN for its velocity if there is none.

        The impulse's axes are those of the orbit before it.
        """
        from scipy.optimize import root

        position = orbit[:3, 0]
        after = orbit[3:, 0]

        def miss(velocity: Floats) -> Floats:
            before = np.append(position, velocity)[:, None]
            return velocity + self._inertial(before)[:, 0] - after

        solution = root(miss, after - self._inertial(orbit)[:, 0], tol=1e-14)
        is_found = np.linalg.norm(solution.fun) < _LARGEST_MISS_M_S
        return np.append(position, solution.x if is_found else np.full(3, np.nan))[:, None]

    def apply(self, orbit: Floats) -> Leg:
        """Fly an impulse from orbits (6, trials), as a leg of no duration whose noise is the execution error."""
        trials = orbit.shape[1]
        change = self.change(orbit)
        fired = 1.0 if self.fired is None else self.fired
        transition = np.repeat(np.eye(6)[:, :, None], trials, axis=2)
        if self.axes != INERTIAL:  # the axes turn with the orbit; a complex step differentiates them exactly
            stepped = orbit[:, None] + 1j * _COMPLEX_STEP * transition
            transition[3:] += self._inertial(stepped).imag * (fired / _COMPLEX_STEP)
        noise = np.zeros((6, 6, trials))
        noise[3:, 3:] = (
            fired * self.error_factors(change) if self.error_factor is None else self.error_factor[..., None]
        )
        after = np.vstack([orbit[:3], orbit[3:] + change])
        return Leg(after, transition, noise, clock_lag=np.zeros((1, trials)))
