"""The likelihood of a run's residuals under other noise levels, and its maximum and profiles.

One forward run is recorded. The filter is then replayed on that linearisation for many noise levels at once, each
in its own lane. A *point* holds the logarithms of factors on the white process noise's density, on the clock
noise's, and on each channel's sigmas.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from odkit.compiled import Flags, Floats
from odkit.dynamics.clock import CLOCK_NOISE
from odkit.estimation import factor as algebra
from odkit.estimation.linearisation import Linearisation, LinearStep, LinearSum, LinearUpdate, Shift
from odkit.estimation.steps import Propagate
from odkit.estimation.system import System

PROCESS, CLOCK, FIRST_CHANNEL = range(3)
_DIFFERENCE, _LONGEST_STEP, _ITERATIONS = 1e-3, 2.0, 25
_OFFSETS = np.array([0.5, 1.0, 1.5, 2.0, 2.6, 3.3, 4.5, 7.0, 12.0, 25.0, 1e9])  # of a profile, in sigmas


class _Replay:
    """The recorded filter under other noise levels, one in each lane."""

    def __init__(self, system: System, first_factor: Floats, points: Floats) -> None:
        self.system, self.points, self.lanes = system, points, points.shape[1]
        self.factor, self.deviation = (
            np.repeat(first_factor, self.lanes, axis=2),
            np.zeros((len(first_factor), self.lanes)),
        )
        self.process, clock = np.exp(points[:FIRST_CHANNEL] / 2)
        self.shared_scale = np.where(np.array(system.noise_sources, dtype=str)[:, None] == CLOCK_NOISE, clock, 1.0)
        self.rows: list[tuple[Floats, Floats]] = []

    def predict(self, step: LinearStep) -> None:
        transition = step.transition
        if isinstance(step.step, Propagate):
            noise = np.repeat(transition.own.noise, self.lanes, axis=2)
            noise[:, : len(noise)] *= self.process
            self.factor = algebra.predict(self.factor, transition.with_own_noise(noise), self.shared_scale)
        else:
            self.factor = algebra.predict(self.factor, transition)
        self.deviation = transition.apply(self.deviation)

    def accumulate(self, step: LinearSum) -> None:
        self.factor[step.row] += algebra.project(self.factor, step.partials).spread
        self.deviation[step.row] += step.partials[:, 0] @ self.deviation

    def update(self, step: LinearUpdate) -> None:
        seen, sigma = (
            algebra.project(self.factor, step.partials),
            step.sigma * np.exp(self.points[FIRST_CHANNEL + step.channel]),
        )
        innovation, variance = step.innovation - step.partials[:, 0] @ self.deviation, seen.variance + sigma**2
        gain = algebra.kalman_gain(seen.cross, variance, self.system.layout.updated)
        self.factor, self.deviation = (
            algebra.update(self.factor, seen.spread, gain, sigma),
            self.deviation + gain * innovation,
        )
        self.rows.append((innovation, variance))

    def shift(self, step: Shift) -> None:
        self.deviation = self.deviation - step.change


class Likelihood:
    def __init__(self, system: System, record: Linearisation) -> None:
        self.system, self.record = system, record
        if system.wandering_sources:
            record.steps = [self._with_white_noise_first(step) for step in record.steps]

    def _with_white_noise_first(self, linear: object) -> object:
        """One leg's factor mixes white and Gauss-Markov noise, and only the white is tuned."""
        if not (isinstance(linear, LinearStep) and isinstance(linear.step, Propagate) and linear.orbit is not None):
            return linear
        white = np.eye(1 + len(self.system.wandering_sources))[0]
        parts = [
            self.system.craft.part_of_noise(linear.step.start, linear.step.end, linear.orbit, shares)
            for shares in (white, 1 - white)
        ]
        return linear._replace(transition=linear.transition.with_own_noise(np.hstack(parts)))

    def innovations(self, points: Floats) -> tuple[Floats, Floats]:
        """Each used measurement's innovation and variance (measurements, points), for points (parameters, points)."""
        replay = _Replay(self.system, self.record.first_factor, points)
        self.record.replay(replay)
        innovation, variance = np.swapaxes(replay.rows, 0, 1)
        return innovation, variance


def _expand(likelihood: Likelihood, points: Floats) -> tuple[Floats, Floats, Floats]:
    """Log likelihood, its gradient and Fisher's information, at each row of ``points``."""
    count, size = points.shape
    probes = points[:, None] + _DIFFERENCE * np.eye(size + 1, size, -1)
    innovation, variance = (
        values.reshape(-1, count, size + 1) for values in likelihood.innovations(probes.reshape(-1, size).T)
    )
    log_variance, standard = np.log(variance), innovation[..., :1] / np.sqrt(variance[..., :1])
    by_mean = (innovation[..., 1:] - innovation[..., :1]) / np.sqrt(variance[..., :1]) / _DIFFERENCE
    by_variance = (log_variance[..., 1:] - log_variance[..., :1]) / _DIFFERENCE
    gradient = (0.5 * (standard**2 - 1) * by_variance - standard * by_mean).sum(axis=0)
    information = np.einsum("mpi,mpj->pij", by_mean, by_mean) + 0.5 * np.einsum(
        "mpi,mpj->pij", by_variance, by_variance
    )
    return -0.5 * (standard[..., 0] ** 2 + log_variance[..., 0]).sum(axis=0), gradient, information


def climb(likelihood: Likelihood, points: Floats, free: Flags, bounds: Floats) -> tuple[Floats, Floats, Floats]:
    """Fisher scoring of the ``free`` parameters from each row of ``points``: peaks, heights and information."""
    points, free = points.copy(), np.broadcast_to(free, points.shape)
    height, gradient, information = _expand(likelihood, points)
    reach, moving = np.ones(len(points)), np.arange(len(points))
    for _ in range(_ITERATIONS):
        loose = (free & np.where(gradient > 0, points < bounds[1], points > bounds[0]))[moving]
        slope = gradient[moving] * loose
        # The damping holds each parameter's step near the limit, however flat the likelihood is along it.
        damping = (np.abs(slope) / _LONGEST_STEP + 1e-9)[:, :, None] * np.eye(points.shape[1])
        step = np.linalg.solve(information[moving] * loose[:, :, None] * loose[:, None] + damping, slope[..., None])[
            ..., 0
        ]
        worthwhile = reach[moving] * (step * slope).sum(axis=1) > 2e-3
        moving, step = moving[worthwhile], np.clip(step[worthwhile], -_LONGEST_STEP, _LONGEST_STEP)
        if not len(moving):
            break
        trial = np.clip(points[moving] + reach[moving, None] * step, *bounds)
        found = _expand(likelihood, trial)
        better = found[0] > height[moving]
        for kept, new in zip((points, height, gradient, information), (trial, *found), strict=True):
            kept[moving[better]] = new[better]
        reach[moving] = np.where(better, np.minimum(2 * reach[moving], 1.0), reach[moving] / 4)
    return points, height, information


class Profile(NamedTuple):
    """Twice the fall in log likelihood from its peak as one parameter is held and the others are refitted."""

    values: Floats
    deviance: Floats

    def interval(self, confidence: float) -> tuple[float, float]:
        """The span of the values that the data allow. An end that reaches the search's bound is infinite."""
        excess = np.sqrt(self.deviance) - ndtri((1 + confidence) / 2)
        inside = np.flatnonzero(excess <= max(excess.min(), 0.0))

        def end(last: int, outward: int) -> float:
            if not 0 <= last + outward < len(excess):
                return outward * np.inf
            return float(np.interp(0.0, excess[[last, last + outward]], self.values[[last, last + outward]]))

        return end(inside[0], -1), end(inside[-1], 1)


def profiles(likelihood: Likelihood, peak: Floats, free: Flags, bounds: Floats) -> tuple[Floats, dict[int, Profile]]:
    """The profile of each free parameter, and the highest point met on the way."""
    information, grids = _expand(likelihood, peak[None])[2][0], {}
    for index in np.flatnonzero(free).tolist():
        low, high = bounds[:, index].tolist()
        offsets = _OFFSETS * min(max(information[index, index], 1e-12) ** -0.5, 0.8)
        # The even part follows a flat likelihood to the place, perhaps far from the peak, where it falls away.
        values = np.concatenate([peak[index] + np.r_[-offsets, 0.0, offsets], np.arange(low, high, 1.5)])
        grids[index] = np.unique(np.clip(values, low, high))
    held = np.concatenate([np.full(len(values), index) for index, values in grids.items()])
    is_held = held[:, None] == np.arange(len(peak))
    starts = np.where(is_held, np.concatenate(list(grids.values()))[:, None], peak)
    points, height, _ = climb(likelihood, starts, free & ~is_held, bounds)
    deviance = 2 * (np.nanmax(height) - np.nan_to_num(height, nan=-1e30))
    return points[np.nanargmax(height)], {
        index: Profile(values, deviance[held == index]) for index, values in grids.items()
    }
