"""Takes more and more of the TOAs until there is a fix that a filter can follow."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from odkit.coldstart.search.candidates import CycleProblem, FixCandidates
from odkit.coldstart.search.strays import against_a_bad_toa
from odkit.coldstart.search.tiles import WHOLE_VOLUME, Tiles
from odkit.coldstart.search.verdict import FixPolicy, Verdict, judge
from odkit.compiled import Floats, Integers

_GROWTH = 1.5  # of the TOAs from one stage to the next. More makes fewer stages, but each starts on a looser region
_FOR_A_SNAPSHOT = 4  # simultaneous TOAs, which determine a position and a clock
_BANK_SIGMAS = 6.0  # how far round a candidate the next stage looks. Less may lose it; more costs tiles
_BANK_SHARE = 1e-8  # of the best candidate's evidence; a weaker one is not followed into the next stage
_FOLLOWABLE_CYCLES = 0.05  # the sigma of the next TOAs' phases. More hands over sooner, to a filter that may slip
# The search for a stray may take so many times the tiles that the fix took, and so many more.
_STRAY_EFFORT = 4
_STRAY_TILES = 200


class Stage(NamedTuple):
    """Some of the first TOAs, and the answer from them."""

    problem: CycleProblem
    verdict: Verdict
    tiles: int  # searched in all stages


def stage_sizes(pulsar: Integers, seconds: Floats, together_s: float) -> list[int]:
    """How many TOAs each stage takes. TOAs within ``together_s`` of each other are not parted."""

    def with_companions(size: int) -> int:
        return int(np.searchsorted(seconds, seconds[min(size, len(seconds)) - 1] + together_s, side="right"))

    at_once = with_companions(1)
    one_round = with_companions(len(set(pulsar.tolist())))
    sizes = [at_once if at_once >= _FOR_A_SNAPSHOT else one_round]
    while sizes[-1] < len(pulsar):
        sizes.append(with_companions(math.ceil(_GROWTH * sizes[-1])))
    return sizes


def _narrowed(region: Tiles, found: FixCandidates) -> Tiles:
    """A tile around each candidate, as in a bank of filters, unless those would cover more than the region does."""
    found = found.take(found.log_evidence > found.log_evidence[0] + math.log(_BANK_SHARE))
    reach = _BANK_SIGMAS * np.linalg.norm(found.roots, axis=2)
    low = np.clip(found.points - reach, -1.0, 1.0)
    high = np.clip(found.points + reach, -1.0, 1.0)
    bank = Tiles((low + high) / 2, np.maximum((high - low) / 2, reach / _BANK_SIGMAS))
    return min(region, bank, key=lambda tiles: tiles.halves.prod(axis=1).sum())


def _can_be_followed(best: FixCandidates, later: CycleProblem) -> bool:
    """Whether the fix predicts the next round of TOAs to a small part of a cycle, which needs the velocity."""
    used = best.integers.shape[1]
    pulsars = len(set(later.model.arrivals.pulsar.tolist()))
    _, partials = later.model.linearised_at(best.points[0])
    effects = np.hstack([partials @ best.roots[0], later.errors.columns(best.points)[0]])
    sigma = np.linalg.norm(effects, axis=1)
    return bool((sigma[used : used + pulsars] < _FOLLOWABLE_CYCLES).all())


def _upholds(later: Verdict, fixed: Verdict, least: float) -> bool:
    """Whether a later stage, though unsure of its new TOAs, still agrees on the cycles of an earlier fix."""
    if later.sweep.stopped_by is not None:
        return True
    found = later.sweep.candidates
    integers = fixed.candidates.integers[0]
    weight = np.exp(found.log_evidence - found.log_evidence[0])
    agrees = (found.integers[:, : len(integers)] == integers).all(axis=1)
    return bool(weight[agrees].sum() >= least * weight.sum())


def _weighed(fix: Stage, policy: FixPolicy) -> Stage:
    """Weigh a fix against the chance that one of its TOAs is bad."""
    tiles = min(policy.max_tiles - fix.tiles, _STRAY_EFFORT * fix.tiles + _STRAY_TILES)
    return fix._replace(verdict=against_a_bad_toa(fix.problem, fix.verdict, policy._replace(max_tiles=tiles)))


def search(problem_of: Callable[[int], CycleProblem], sizes: Sequence[int], policy: FixPolicy) -> Stage:
    """Judge the first n TOAs, which ``problem_of(n)`` poses, for each of ``sizes`` in turn.

    While TOAs remain, the search goes on until a fix's risk is the square of that allowed, and until one bad TOA
    could hardly have made it. A later stage that contradicts a fix withdraws it.
    """
    region = WHOLE_VOLUME
    tiles = 0
    fixed = None
    for size, next_size in zip(sizes, [*sizes[1:], None], strict=True):
        problem = problem_of(size)
        verdict = judge(problem, policy._replace(max_tiles=policy.max_tiles - tiles), region)
        tiles += verdict.sweep.tiles
        stage = Stage(problem, verdict, tiles)
        if verdict.status == "none":
            return stage
        if verdict.status == "fixed":
            fixed = stage
            sure = 1 - verdict.probabilities[0] <= (1 - policy.min_probability) ** 2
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
