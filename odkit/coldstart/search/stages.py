"""Takes more and more of the TOAs until there is a fix that a filter can follow, and states that fix."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from odkit.coldstart.search.candidates import Candidates, CycleProblem
from odkit.coldstart.search.strays import against_a_bad_toa
from odkit.coldstart.search.tiles import WHOLE_VOLUME, Tiles
from odkit.coldstart.search.verdict import FixPolicy, Verdict, judge
from odkit.coldstart.search.volume import CLOCK, CLOCK_REACH, SIZE
from odkit.compiled import Floats, Integers
from odkit.dynamics.clock import CLOCK_STATES
from odkit.estimation.factor import triangular_factor
from odkit.platforms.spacecraft import ORBIT

FIX_STATES = (*ORBIT.states, *CLOCK_STATES)
"""What every fix holds, before the named states."""

_GROWTH = 1.5
_FOR_A_SNAPSHOT = 4
_BANK_SIGMAS = 6.0
_BANK_SHARE = 1e-8  # of the best candidate's evidence; a weaker one is not followed into the next stage
_FOLLOWABLE_CYCLES = 0.05
_STRAY_EFFORT, _STRAY_TILES = 4, 200  # times the tiles that the fix took, and so many more


class Stage(NamedTuple):
    problem: CycleProblem
    verdict: Verdict
    tiles: int  # searched in all stages


class Fix(NamedTuple):
    """Orbit, clock and named states at the true time of the first TOA, in SI. The clock's are corrections."""

    state: Floats
    factor: Floats


def stage_sizes(pulsar: Integers, seconds: Floats, together_s: float) -> list[int]:
    """How many TOAs each stage takes. TOAs within ``together_s`` of each other are not parted."""

    def with_companions(size: int) -> int:
        return int(np.searchsorted(seconds, seconds[min(size, len(seconds)) - 1] + together_s, side="right"))

    at_once = with_companions(1)
    sizes = [at_once if at_once >= _FOR_A_SNAPSHOT else with_companions(len(set(pulsar.tolist())))]
    while sizes[-1] < len(pulsar):
        sizes.append(with_companions(math.ceil(_GROWTH * sizes[-1])))
    return sizes


def _narrowed(region: Tiles, found: Candidates) -> Tiles:
    """A tile around each candidate, as in a bank of filters, unless those would cover more than the region does."""
    found = found.take(found.log_evidence > found.log_evidence[0] + math.log(_BANK_SHARE))
    reach = _BANK_SIGMAS * np.linalg.norm(found.roots, axis=2)
    low, high = (np.clip(found.points + side * reach, -1.0, 1.0) for side in (-1, 1))
    bank = Tiles((low + high) / 2, np.maximum((high - low) / 2, reach / _BANK_SIGMAS))
    return min(region, bank, key=lambda tiles: tiles.halves.prod(axis=1).sum())


def _can_be_followed(best: Candidates, later: CycleProblem) -> bool:
    """Whether the fix predicts the next round of TOAs to a small part of a cycle, which needs the velocity."""
    used, pulsars = best.integers.shape[1], len(set(later.model.arrivals.pulsar.tolist()))
    spread = later.model.linearised(best.points)[1][0] @ best.roots[0]
    sigma = np.linalg.norm(np.hstack([spread, later.errors.columns(best.points)[0]]), axis=1)
    return bool((sigma[used : used + pulsars] < _FOLLOWABLE_CYCLES).all())


def _upholds(later: Verdict, fixed: Verdict, least: float) -> bool:
    """Whether a later stage, though unsure of its new TOAs, still agrees on the cycles of an earlier fix."""
    if later.sweep.stopped_by is not None:
        return True
    found, integers = later.sweep.candidates, fixed.candidates.integers[0]
    weight = np.exp(found.log_evidence - found.log_evidence[0])
    return bool(weight[(found.integers[:, : len(integers)] == integers).all(axis=1)].sum() >= least * weight.sum())


def _weighed(fix: Stage, policy: FixPolicy) -> Stage:
    tiles = min(policy.max_tiles - fix.tiles, _STRAY_EFFORT * fix.tiles + _STRAY_TILES)
    return fix._replace(verdict=against_a_bad_toa(fix.problem, fix.verdict, policy._replace(max_tiles=tiles)))


def search(problem_of: Callable[[int], CycleProblem], sizes: Sequence[int], policy: FixPolicy) -> Stage:
    """``problem_of(n)`` poses the first n TOAs. While TOAs remain, a fix is confirmed until its risk is squared.

    Where a TOA may be bad, it also goes on until one could hardly have made the fix. A later stage that contradicts
    a fix withdraws it.
    """
    region, tiles, fixed = WHOLE_VOLUME, 0, None
    for size, next_size in zip(sizes, [*sizes[1:], None], strict=True):
        problem = problem_of(size)
        verdict = judge(problem, policy._replace(max_tiles=policy.max_tiles - tiles), region)
        tiles += verdict.sweep.tiles
        stage = Stage(problem, verdict, tiles)
        if verdict.status == "none":
            return stage
        if verdict.status == "fixed":
            fixed, sure = stage, 1 - verdict.probabilities[0] <= (1 - policy.min_probability) ** 2
            if next_size is not None and sure and _can_be_followed(verdict.candidates.take([0]), problem_of(next_size)):
                weighed = _weighed(stage, policy)
                if weighed.verdict.confirmed or not policy.bad_toa_chance:
                    return weighed
        elif fixed is not None and not _upholds(verdict, fixed.verdict, policy.min_probability):
            fixed = None
        if verdict.sweep.stopped_by == "max_tiles":
            break
        if verdict.sweep.stopped_by is None:
            region = _narrowed(region, verdict.sweep.candidates)
    return stage if fixed is None else _weighed(fixed._replace(tiles=tiles), policy)


def estimate(problem: CycleProblem, best: Candidates) -> Fix:
    """The posterior of one candidate, jointly with the errors that were already there at the first TOA."""
    model, spread, point = problem.model, problem.errors, best.points[0]
    phases, partials = (values[0] for values in model.linearised(best.points))
    noise, size = spread.columns(best.points)[0], SIZE + spread.initial
    rows = np.column_stack([partials, noise[:, : spread.initial], problem.observed + best.integers[0] - phases])
    weight = np.append(np.sqrt(model.volume.precision), np.ones(spread.initial))
    start = np.append(point, np.zeros(spread.initial))
    whitened = np.linalg.solve(triangular_factor(noise[:, spread.initial :]), rows)
    upper = triangular_factor(np.vstack([whitened, np.column_stack([np.diag(weight), -weight * start])]).T).T
    root = np.linalg.inv(upper[:size, :size])
    mean = start + root @ upper[:size, size]

    to_state = np.pad(spread.noise.prior, (len(FIX_STATES), 0))
    to_state[CLOCK : len(FIX_STATES), CLOCK : len(FIX_STATES)] = model.clock_factor * [CLOCK_REACH, 1.0, 1.0]
    state, steps = to_state @ mean, 1e-4 * np.eye(SIZE)
    state[:6] = model.volume.states(mean[None, :SIZE])[:, 0]
    to_state[:6, :SIZE] = (model.volume.states(point + steps) - model.volume.states(point - steps)) / 2e-4
    return Fix(state, triangular_factor(to_state @ root))


def residuals(problem: CycleProblem, best: Candidates) -> Floats:
    """Measured less predicted time of arrival, in seconds, after one candidate's fit of state and shared errors."""
    misfit = problem.model.phases(best.points)[0] - problem.observed - best.integers[0]
    root = triangular_factor(problem.errors.columns(best.points)[0])
    return problem.errors.white**2 * np.linalg.solve(root.T, np.linalg.solve(root, misfit)) / problem.model.frequencies
