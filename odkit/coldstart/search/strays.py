"""Weighs the places that fit all the TOAs but one, the stray, which is then taken to be a random phase."""

import math

import numpy as np

from odkit.coldstart.search.candidates import CycleProblem, FixCandidates
from odkit.coldstart.search.tiles import SearchLimits, Sweep, sweep
from odkit.coldstart.search.verdict import CONFIRMED_ODDS, FixPolicy, Verdict, lone_toas, repeats_at

_CANDIDATES = 600  # for each TOA that may be the stray. More take longer; with fewer, more searches are cut short
_MOST_GROWTH = 3.0  # a fix whose sigma grows by more without one TOA rests on that TOA, which nothing checks
_MOST_LOG = 600.0  # keeps an exponential finite


def _with_one_stray(problem: CycleProblem, chi_square: float, tiles: int) -> Sweep:
    return sweep(problem, SearchLimits(chi_square, _CANDIDATES * len(problem.observed), tiles, one_stray=True))


def _sigma_growth(best: FixCandidates, strayed: FixCandidates) -> float:
    """The most times that the fix's sigma grows, in any direction, when one TOA is taken as a stray."""
    relative_roots = np.linalg.solve(best.roots, strayed.roots)
    return float(np.linalg.norm(relative_roots, ord=2, axis=(1, 2)).max(initial=1.0))


def _elsewhere(problem: CycleProblem, fix: Verdict, policy: FixPolicy) -> tuple[float, bool]:
    """The evidence of every other place with a stray, over the fix's, and whether each TOA was checked by the rest.

    A place that is not listed fits too badly to deny the fix. Those, and any that the search does not reach, count at
    their mean weight, which is that of random phases. Repeated TOAs add nothing to a fix's odds against random phases,
    yet they do check each other, so with those the list goes deep enough to confirm the fix.
    """
    from scipy.special import chdtrc

    best = fix.candidates.take([0])
    pulsar = problem.model.arrivals.pulsar
    at_random = lone_toas(pulsar) * math.exp(-fix.log_odds)
    if len(pulsar) < 2:
        return at_random, False
    repeated = lone_toas(pulsar) < len(pulsar)
    odds = max(10 * policy.bad_toa_odds / (1 - policy.min_probability), CONFIRMED_ODDS if repeated else 10.0)
    limit = float(best.chi_square[0]) + 2 * math.log(odds)
    found, _, stopped_by = _with_one_stray(problem, limit, policy.max_tiles)
    others = ((found.integers != best.integers) & ~found.strays).any(axis=1)
    log_ratios = found.log_evidence[others] - best.log_evidence[0]
    listed = np.exp(np.minimum(log_ratios, _MOST_LOG)).sum()
    unlisted = 1.0 if stopped_by else chdtrc(max(best.freedom[0] - 1, 1.0), limit)
    checked = repeated and stopped_by is None and _sigma_growth(best, found.take(~others)) < _MOST_GROWTH
    return float(listed + unlisted * at_random), checked


def against_a_bad_toa(problem: CycleProblem, verdict: Verdict, policy: FixPolicy) -> Verdict:
    """An unconfirmed fix, weighed again: any one TOA may be a random phase, and the rest may then fit other places.

    The true place is among those if a bad TOA made the fix, so they tell more than the fix's own odds do.
    """
    if verdict.status != "fixed" or verdict.confirmed or not policy.bad_toa_chance:
        return verdict
    elsewhere, checked = _elsewhere(problem, verdict, policy)
    odds = float(policy.bad_toa_odds * elsewhere * verdict.probabilities[0])
    probabilities = verdict.probabilities / (1 + odds)
    return verdict._replace(
        status="fixed" if probabilities[0] >= policy.min_probability else "ambiguous",
        probabilities=probabilities,
        bad_toa=odds / (1 + odds),
        outweighs_strays=checked and elsewhere * CONFIRMED_ODDS <= len(problem.observed),
    )


def odds_without_each(problem: CycleProblem, policy: FixPolicy) -> list[float] | None:
    """For each TOA, the odds that the others fit some place rather than none; or None if the search is cut short."""
    from scipy.special import chdtri

    count = len(problem.observed)
    limit = float(chdtri(count - 1, policy.fit_significance))
    found, _, stopped_by = _with_one_stray(problem, limit, policy.max_tiles)
    if stopped_by:
        return None
    found = found.take(found.fit_probability() >= policy.fit_significance)
    odds = [0.0] * count
    for row in np.flatnonzero(found.strays.any(axis=0)):
        places = found.take(found.strays[:, row])
        log_random = repeats_at(problem, places.take([0])).log_evidence[0]
        odds[row] = math.exp(min(np.logaddexp.reduce(places.log_evidence) - log_random, _MOST_LOG))
    return odds
