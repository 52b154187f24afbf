"""The likelihood of a run's residuals under other noise levels, and its maximum and profiles.

One forward run is recorded. The filter is then replayed on that linearisation for many noise levels at once, each
in its own lane. A *point* holds the logarithms of factors on the white process noise's density, on the clock
noise's, and on each channel's sigmas. With innovations ν of variance V, the log likelihood is −½ Σ (ν²/V + ln V).
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from odkit.compiled import Flags, Floats, Integers
from odkit.dynamics.clock import CLOCK_NOISE
from odkit.estimation.linear import LinearFilter
from odkit.estimation.linearisation import Linearisation, LinearStep, LinearSum, LinearUpdate, Shift
from odkit.estimation.steps import Propagate
from odkit.estimation.system import System

_DIFFERENCE = 1e-3  # the step of a derivative. A longer one errs by curvature, and a shorter one by rounding
_LONGEST_STEP = 2.0  # of the search. A longer one overshoots where the likelihood is flat; a shorter one is slower
_MOST_ITERATIONS = 25
_LEAST_RISE = 2e-3  # twice the gain in log likelihood for which one more step is worth its time

# Where a profile is evaluated. More points would give a finer interval, and each costs a search.
_PROFILE_SIGMAS = np.array([0.5, 1.0, 1.5, 2.0, 2.6, 3.3, 4.5, 7.0, 12.0, 25.0, 1e9])  # to each side of the peak
_WIDEST_SIGMA = 0.8  # a sigma counts as no more than this, so that a flat peak is still sampled closely
_EVEN_SPACING = 1.5  # of further points, which follow a flat likelihood to where it falls away, perhaps far off


class FactorPlaces(NamedTuple):
    """Where the factors stand in a point. Several spacecraft or channels may share one."""

    process: Integers  # of each spacecraft
    clock: Integers
    channels: Integers


class _Replay:
    """The recorded filter under other noise levels, one in each lane."""

    def __init__(self, system: System, first_factor: Floats, places: FactorPlaces, points: Floats) -> None:
        self._lanes = points.shape[1]
        self._filter = LinearFilter(np.repeat(first_factor, self._lanes, axis=2), system.layout.updated, in_place=True)
        self._process_scales = np.exp(points[places.process] / 2)
        self._sigma_scales = np.exp(points[places.channels])
        sources = np.array(system.noise_sources, dtype=str)
        self._shared_scale = np.ones((len(sources), self._lanes))
        for member, place in zip(system.members, places.clock, strict=True):
            self._shared_scale[sources == member.source(CLOCK_NOISE)] = np.exp(points[place] / 2)
        self.innovations: list[Floats] = []
        self.variances: list[Floats] = []

    def predict(self, step: LinearStep) -> None:
        if not isinstance(step.step, Propagate):
            self._filter.predict(step.transition)
            return
        platforms = []
        for own, scale in zip(step.transition.platforms, self._process_scales, strict=True):
            noise = np.repeat(own.noise, self._lanes, axis=2)
            white_columns = len(noise)  # the white noise's factor is square, and comes first
            noise[:, :white_columns] *= scale
            platforms.append(own._replace(noise=noise))
        self._filter.predict(step.transition._replace(platforms=tuple(platforms)), self._shared_scale)

    def accumulate(self, step: LinearSum) -> None:
        self._filter.accumulate(step.row, step.partials)

    def update(self, step: LinearUpdate) -> None:
        sigma = step.sigma * self._sigma_scales[step.channel]
        innovation = self._filter.update(step.partials, step.innovation, sigma)
        self.innovations.append(innovation.residual)
        self.variances.append(innovation.variance)

    def shift(self, step: Shift) -> None:
        self._filter.move_path(step.change)


class LikelihoodExpansion(NamedTuple):
    """The log likelihood to second order about each of several points, which are the first axis."""

    height: Floats
    gradient: Floats
    information: Floats  # Fisher's


class Likelihood:
    """The likelihood of one recorded run. At the point zero, the noise levels are those of that run."""

    def __init__(self, system: System, record: Linearisation, places: FactorPlaces) -> None:
        self.system = system
        self.places = places
        self.record = record
        if any(system.markov_sources):
            record.steps = [self._with_white_noise_first(step) for step in record.steps]

    def _with_white_noise_first(self, linear: object) -> object:
        """Part a leg's white noise, which is tuned, from the Gauss-Markov noise that its factor mixes in."""
        if not (isinstance(linear, LinearStep) and isinstance(linear.step, Propagate) and linear.state is not None):
            return linear
        leg = linear.step
        platforms = []
        for craft, own in zip(self.system.spacecraft, linear.transition.platforms, strict=True):
            orbit = linear.state[craft.rows.orbit]
            is_white = np.zeros(1 + craft.propagator.wandering)
            is_white[0] = 1.0
            white = craft.part_of_noise(leg.start, leg.end, orbit, is_white)
            markov = craft.part_of_noise(leg.start, leg.end, orbit, 1 - is_white)
            platforms.append(own._replace(noise=np.hstack([white, markov])))
        return linear._replace(transition=linear.transition._replace(platforms=tuple(platforms)))

    def innovations(self, points: Floats) -> tuple[Floats, Floats]:
        """Each used measurement's innovation and variance (measurements, points), for points (parameters, points)."""
        replay = _Replay(self.system, self.record.first_factor, self.places, points)
        self.record.replay(replay)
        return np.array(replay.innovations), np.array(replay.variances)

    def expand(self, points: Floats) -> LikelihoodExpansion:
        """Expand the log likelihood about each row of ``points``, by forward differences of the innovations.

        With a = ∂ν/√V and b = ∂ ln V, and z = ν/√V, the gradient is Σ (½ (z² − 1) b − z a), and Fisher's information
        is Σ (a aᵀ + ½ b bᵀ).
        """
        count, size = points.shape
        offsets = _DIFFERENCE * np.eye(size + 1, size, -1)  # none, and then one along each parameter
        probes = (points[:, None] + offsets).reshape(-1, size)
        innovation, variance = self.innovations(probes.T)
        innovation = innovation.reshape(-1, count, size + 1)
        variance = variance.reshape(-1, count, size + 1)

        log_variance = np.log(variance)
        sigma = np.sqrt(variance[..., :1])
        normalised = innovation[..., :1] / sigma
        by_mean = (innovation[..., 1:] - innovation[..., :1]) / sigma / _DIFFERENCE
        by_variance = (log_variance[..., 1:] - log_variance[..., :1]) / _DIFFERENCE

        height = -0.5 * (normalised[..., 0] ** 2 + log_variance[..., 0]).sum(axis=0)
        gradient = (0.5 * (normalised**2 - 1) * by_variance - normalised * by_mean).sum(axis=0)
        of_mean = np.einsum("mpi,mpj->pij", by_mean, by_mean)
        of_variance = np.einsum("mpi,mpj->pij", by_variance, by_variance)
        return LikelihoodExpansion(height, gradient, of_mean + 0.5 * of_variance)


def _scoring_step(gradient: Floats, information: Floats, movable: Flags) -> tuple[Floats, Floats]:
    """Return Fisher's step in the ``movable`` parameters, and its product with the gradient."""
    slope = gradient * movable
    curvature = information * movable[:, :, None] * movable[:, None]
    # The damping holds each parameter's step near the limit, however flat the likelihood is along it.
    damping = (np.abs(slope) / _LONGEST_STEP + 1e-9)[:, :, None] * np.eye(slope.shape[1])
    step = np.linalg.solve(curvature + damping, slope[..., None])[..., 0]
    return np.clip(step, -_LONGEST_STEP, _LONGEST_STEP), (step * slope).sum(axis=1)


def climb(likelihood: Likelihood, starts: Floats, free: Flags, bounds: Floats) -> tuple[Floats, Floats]:
    """Maximise over the ``free`` parameters by Fisher scoring, from each row of ``starts``.

    ``bounds`` has a row of lower limits and a row of upper ones. Returns the peaks and their heights.
    """
    lowest, highest = bounds
    points = starts.copy()
    here = likelihood.expand(points)
    step_scale = np.ones(len(points))  # it shrinks after a step that went down
    climbing = np.arange(len(points))
    for _ in range(_MOST_ITERATIONS):
        movable = free & np.where(here.gradient > 0, points < highest, points > lowest)
        step, rise = _scoring_step(here.gradient[climbing], here.information[climbing], movable[climbing])
        is_worthwhile = step_scale[climbing] * rise > _LEAST_RISE
        climbing = climbing[is_worthwhile]
        if not len(climbing):
            break

        scale = step_scale[climbing]
        tried = np.clip(points[climbing] + scale[:, None] * step[is_worthwhile], lowest, highest)
        there = likelihood.expand(tried)
        is_better = there.height > here.height[climbing]
        moved = climbing[is_better]
        points[moved] = tried[is_better]
        for kept, new in zip(here, there, strict=True):
            kept[moved] = new[is_better]
        step_scale[climbing] = np.where(is_better, np.minimum(2 * scale, 1.0), scale / 4)
    return points, here.height


class ProfileLikelihood(NamedTuple):
    """Twice the fall in log likelihood from its peak as one parameter is held and the others are refitted."""

    values: Floats
    deviance: Floats

    def interval(self, confidence: float) -> tuple[float, float]:
        """The span of the values that the data allow. An end that reaches the search's bound is infinite.

        By Wilks's theorem, the root of the deviance at the true value is the size of a standard normal variable.
        """
        excess = np.sqrt(self.deviance) - ndtri((1 + confidence) / 2)
        inside = np.flatnonzero(excess <= max(excess.min(), 0.0))

        def end(last_inside: int, outward: int) -> float:
            if not 0 <= last_inside + outward < len(excess):
                return outward * np.inf
            pair = [last_inside, last_inside + outward]
            return float(np.interp(0.0, excess[pair], self.values[pair]))

        return end(inside[0], -1), end(inside[-1], 1)


def _profile_values(peak: float, information: float, lowest: float, highest: float) -> Floats:
    """Return the values at which to hold one parameter."""
    sigma = min(max(information, 1e-12) ** -0.5, _WIDEST_SIGMA)
    offsets = _PROFILE_SIGMAS * sigma
    values = np.concatenate([peak - offsets, [peak], peak + offsets, np.arange(lowest, highest, _EVEN_SPACING)])
    return np.unique(np.clip(values, lowest, highest))


def profiles(
    likelihood: Likelihood, peak: Floats, free: Flags, bounds: Floats
) -> tuple[Floats, dict[int, ProfileLikelihood]]:
    """Return the highest point met on the way, and the profile of each free parameter by its place."""
    information = likelihood.expand(peak[None]).information[0]
    grids = {
        index: _profile_values(peak[index], information[index, index], *bounds[:, index].tolist())
        for index in np.flatnonzero(free).tolist()
    }

    # One search for every value of every parameter, all at once.
    held = np.concatenate([np.full(len(values), index) for index, values in grids.items()])
    held_values = np.concatenate(list(grids.values()))
    is_held = held[:, None] == np.arange(len(peak))
    points, height = climb(likelihood, np.where(is_held, held_values[:, None], peak), free & ~is_held, bounds)

    deviance = 2 * (np.nanmax(height) - np.nan_to_num(height, nan=-1e30))
    found = {index: ProfileLikelihood(values, deviance[held == index]) for index, values in grids.items()}
    return points[np.nanargmax(height)], found
