"""The paper's phase-locked loop: a clock is steered until its phase difference from the pulsars is zero."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from odkit.compiled import Floats
from odkit.dynamics.clock import clock_transition
from odkit.errors import InputError
from odkit.timekeeping.stability import series

# A little information on rate and jitter is always kept, so that the first few points, or the first after a long
# gap, cannot throw the clock off by whole periods. It lowers the gains then, and biases nothing.
_RESTING_INFORMATION = np.diag([0.0, 1e-2, 1e-2])


class Steering(NamedTuple):
    """The loop after each comparison. The steered time is the reading plus ``bias_s``; the rest is as in Eq. 9."""

    seconds: Floats
    phase_error_s: Floats
    bias_s: Floats
    rate: Floats
    jitter_per_s: Floats


class PhaseLockedLoop:
    """A critically damped loop of third order, so a steady bias, rate and jitter (drift) leave no error.

    Its gains are those of a quadratic fit whose memory fades over ``time_constant_s``. On even steps they settle to
    the constants of the classical loop with three equal poles; unlike constants, they also suit uneven steps.
    """

    def __init__(self, time_constant_s: float) -> None:
        if not 1e-9 < time_constant_s < 1e12:
            raise InputError("give a positive time in seconds, of ten comparisons or so", place="time_constant_s")
        self.time_constant_s = time_constant_s
        self._time_s: float | None = None
        self._state = np.zeros(3)  # bias, rate and jitter, with the time constant as the unit of time
        self._information = _RESTING_INFORMATION.copy()

    def correction(self, time_s: float) -> Floats:
        """The bias, rate and jitter that the loop applies at this reading of the clock."""
        state = clock_transition(self._elapsed(time_s)) @ self._state
        return state / self.time_constant_s ** np.arange(3)

    def update(self, time_s: float, offset_s: float, period_s: float = math.inf, weight: float = 1.0) -> float:
        """Compare the steered clock with a pulse, steer it, and return the phase error that was found.

        ``offset_s`` is true time minus the free clock's reading, known modulo ``period_s``. A TOA's ``weight`` goes
        as its inverse variance, and is 1 for a typical one.
        """
        elapsed = self._elapsed(time_s)
        if not (0 <= elapsed < math.inf and math.isfinite(offset_s) and period_s > 0 and 0 < weight < math.inf):
            raise InputError("the loop needs finite offsets in order of time, with positive periods and weights")
        self._time_s = time_s
        self._state = clock_transition(elapsed) @ self._state

        # An information filter: what was known is carried to this time, and fades towards the resting information.
        back = clock_transition(-elapsed)
        memory = math.exp(-elapsed)
        self._information = memory * back.T @ self._information @ back + (1 - memory) * _RESTING_INFORMATION
        self._information[0, 0] += weight
        error = math.remainder(offset_s - self._state[0], period_s)
        self._state += np.linalg.solve(self._information, [weight * error, 0.0, 0.0])
        return error

    def _elapsed(self, time_s: float) -> float:
        """The time since the last comparison, in time constants."""
        return 0.0 if self._time_s is None else (time_s - self._time_s) / self.time_constant_s


def steer_clock(
    seconds: ArrayLike,
    offsets_s: ArrayLike,
    time_constant_s: float,
    *,
    period_s: ArrayLike | None = None,
    sigma_s: ArrayLike = 1.0,
) -> Steering:
    """Steer a free clock to the pulsars with a phase-locked loop.

    On a known orbit, a TOA's residual measures the clock's offset, modulo the pulsar's period. The loop is of third
    order and critically damped, so a steady bias, rate and drift leave no error. With even steps Δ and a time constant
    T, the steered clock keeps about √(2Δ/T) of a TOA's noise.

    The phase error must stay within half a period from the first pulse on. Otherwise the loop locks a whole number of
    periods off, and cannot tell. It needs no model of the clock's noise, and gives no covariance. For those, fly the
    Kalman filter with ``orbit.known = true``.

    Args:
        seconds: the times of the comparisons.
        offsets_s: true time less the clock's reading, as the pulsars measure it.
        time_constant_s: a longer one averages more TOA noise away, and follows the oscillator's wander less closely.
        period_s: the period modulo which the offsets are known, or one for each. Lock needs the phase error to stay
            within half of it.
        sigma_s: the offsets' sigmas. Only the ratios matter.

    Returns:
        The ``phase_error_s`` before each comparison, and the correction after it: ``bias_s``, ``rate`` and
        ``jitter_per_s``.

    >>> import numpy as np, odkit
    >>> seconds = 1800.0 * np.arange(200)
    >>> steering = odkit.steer_clock(seconds, 3e-4 + 2e-9 * seconds, time_constant_s=20_000)
    >>> print(f"{steering.rate[-1]:.1e}")
    2.0e-09
    """
    times, offsets, sigma = series(2, seconds=seconds, offsets_s=offsets_s, sigma_s=sigma_s)
    periods = np.full(times.size, np.inf) if period_s is None else series(2, seconds=times, period_s=period_s)[1]
    loop = PhaseLockedLoop(time_constant_s)
    if sigma.min() <= 0:
        raise InputError("give positive sigmas", place="sigma_s")
    step_s = np.median(np.diff(times))
    if time_constant_s < step_s:
        cause = "a loop cannot be faster than its comparisons"
        raise InputError(f"{cause}; give {step_s:g} s or more", place="time_constant_s")

    weights = (np.median(sigma) / sigma) ** 2
    errors = []
    corrections = []
    for time, offset, period, weight in zip(times, offsets, periods, weights, strict=True):
        errors.append(loop.update(time, offset, period, weight))
        corrections.append(loop.correction(time))
    bias, rate, jitter = np.transpose(corrections)
    return Steering(times, np.array(errors), bias, rate, jitter)
