"""Splits a Gaussian prior of a pulse's phase at the peaks of its posterior, given a few photons.

The posterior is found on a grid and cut at its valleys. Each piece becomes a Gaussian with that piece's mass, mean and
variance. Phases are in cycles, and a *delay* is how much later the pulse is than its prior mean says.
"""

from typing import NamedTuple

import numpy as np

from odkit.compiled import Floats, Integers, kernel, routine

_REACH_SIGMAS = 5.0  # of the grid, to each side. Less is quicker, and cuts off the prior's tails
_MOST_POINTS = 1200  # to each side. More learns from a wider prior, at a cost in proportion
_STEP_SIGMAS = 0.7  # the coarsest step that still integrates the prior itself
_NO_PULSE = 0.01  # the chance that one piece of an exposure has lost its pulse, as in a flare
_LEAST_MASS = 1e-7  # of a peak, over the highest point of the grid. Less keeps more peaks that come to nothing
_MOST_WIDENING = 2.0  # of a variance by one peak, which bounds the harm of a peak at the grid's edge
_WHOLE_CYCLES = 4096.0  # added to a phase so that it is positive, and int() rounds it down
_USUAL_PEAKS = 64  # for each hypothesis. The room for them doubles when it runs out

PARENT, LOG_EVIDENCE, MOVE, VARIANCE_RATIO = range(4)
"""The columns of a table of peaks: its hypothesis, its evidence against no pulse, and its mean and variance."""


class PhasePriors(NamedTuple):
    """For each hypothesis, the prior of how late the pulse is against its fold."""

    mean: Floats
    sigma: Floats
    step: Floats  # fine enough to resolve the likelihood
    level: Integers  # its row among the profiles


@routine
def _log_likelihood(phases: Floats, log_density: Floats, mean: float, delay: float) -> float:
    """Of some photons, over that with no pulse. The table's size is a power of two."""
    bins = len(log_density)
    total = 0.0
    for phase in phases:
        nearest_bin = int((phase - mean - delay + _WHOLE_CYCLES) * bins + 0.5)
        total += log_density[nearest_bin & (bins - 1)]
    return total


@routine
def _weigh_grid(
    phases: Floats, log_density: Floats, priors: PhasePriors, parent: int, step: float, half: int, log_mass: Floats
) -> float:
    """Write the log of prior times likelihood at each of 2 ``half`` + 1 delays, and return the largest."""
    mean = priors.mean[parent]
    sigma = priors.sigma[parent]
    can_fold = sigma < step * _MOST_POINTS / _REACH_SIGMAS and np.isfinite(mean)
    highest = -np.inf
    for point in range(2 * half + 1):
        delay = (point - half) * step
        if_pulsed = _log_likelihood(phases, log_density, mean, delay) if can_fold else 0.0
        log_mass[point] = np.logaddexp(if_pulsed + np.log(1 - _NO_PULSE), np.log(_NO_PULSE))
        if half:
            log_mass[point] += np.log(step / sigma / np.sqrt(2 * np.pi)) - 0.5 * (delay / sigma) ** 2
        highest = max(highest, log_mass[point])
    return highest


@routine
def _next_valley(log_mass: Floats, first: int, last: int) -> int:
    """The first local minimum from ``first`` on, or else ``last``."""
    for point in range(max(first, 1), last):
        if log_mass[point - 1] > log_mass[point] <= log_mass[point + 1]:
            return point
    return last


@routine
def _moments(
    log_mass: Floats, highest: float, first: int, last: int, half: int, step: float
) -> tuple[float, float, float]:
    """The mass over that of the highest point, the mean and the variance, of the grid from ``first`` to ``last``."""
    mass = 0.0
    first_moment = 0.0
    second_moment = 0.0
    for point in range(first, last + 1):
        weight = np.exp(log_mass[point] - highest)
        delay = (point - half) * step
        mass += weight
        first_moment += weight * delay
        second_moment += weight * delay * delay
    mean = first_moment / mass
    return mass, mean, max(second_moment / mass - mean**2, step * step / 4)


@kernel
def split(phases: Floats, log_densities: Floats, priors: PhasePriors) -> Floats:
    """A table with a row for each peak of each hypothesis's posterior. ``phases`` are (hypotheses, photons)."""
    peaks = np.empty((len(phases) * _USUAL_PEAKS, 4))
    log_mass = np.empty(2 * _MOST_POINTS + 1)
    count = 0
    for parent in range(len(phases)):
        sigma = priors.sigma[parent]
        step = min(priors.step[parent], _STEP_SIGMAS * sigma)
        if sigma > 0 and _REACH_SIGMAS * sigma < _MOST_POINTS * step and np.isfinite(phases[parent].sum()):
            half = int(_REACH_SIGMAS * sigma / step)
        else:  # it is certain, or too wide to learn from, and has one peak that leaves it as it is
            step = 1.0
            half = 0
        highest = _weigh_grid(phases[parent], log_densities[priors.level[parent]], priors, parent, step, half, log_mass)
        first = 0
        while first <= 2 * half:
            last = _next_valley(log_mass, first, 2 * half)
            mass, mean, variance = _moments(log_mass, highest, first, last, half, step)
            first = last + 1
            if mass > _LEAST_MASS:
                if count == len(peaks):
                    peaks = np.concatenate((peaks, peaks))
                peaks[count, PARENT] = parent
                peaks[count, LOG_EVIDENCE] = highest + np.log(mass)
                peaks[count, MOVE] = mean
                peaks[count, VARIANCE_RATIO] = min(variance / sigma**2, _MOST_WIDENING) if half else 1.0
                count += 1
    return peaks[:count]
