"""Turns a search's candidates into an honest answer.

A candidate's evidence is the density of the observed phases jointly with its integers. Phases that are uniformly
random have density one, which is what a spacecraft outside the volume, a wild clock or a bad pulsar amounts to. So
that possibility enters the posterior as one more rival, and a lone candidate is not a fix merely for being alone.
"""

import math
from decimal import Decimal
from typing import Literal, NamedTuple

import numpy as np

from odkit.coldstart.search.candidates import CycleProblem, FixCandidates
from odkit.coldstart.search.lattice import log_peak
from odkit.coldstart.search.tiles import WHOLE_VOLUME, SearchLimits, Sweep, Tiles, sweep
from odkit.compiled import Floats, Integers
from odkit.estimation.triangles import triangular_factor

Status = Literal["fixed", "ambiguous", "none"]

CONFIRMED_ODDS = 1e5  # higher odds need more TOAs; lower ones let more fixes that a bad TOA made pass as confirmed


class FixPolicy(NamedTuple):
    """The keys of the ``[coldstart]`` table that bear on the answer."""

    min_probability: float = 0.999
    doubt: float = 0.001  # the prior probability that the premises are false
    fit_significance: float = 1e-4
    max_candidates: int = 2000
    max_tiles: int = 10_000
    bad_toa_chance: float = 0.0

    @property
    def bad_toa_odds(self) -> float:
        return self.bad_toa_chance / (1 - self.bad_toa_chance)

    def limits(self, toas: int) -> SearchLimits:
        """Say how far to search.

        A rival that is left out has under a tenth of the weight that could deny even the worst-fitting fix.
        """
        from scipy.special import chdtri

        margin = 2 * math.log(10 / (1 - self.min_probability))
        return SearchLimits(float(chdtri(toas, self.fit_significance)) + margin, self.max_candidates, self.max_tiles)


class Verdict(NamedTuple):
    """The answer from one set of TOAs."""

    status: Status
    candidates: FixCandidates  # those with an acceptable fit, the likeliest first
    probabilities: Floats
    total: int  # how many such candidates the volume holds; an estimate if the search was cut short
    sweep: Sweep
    log_odds: float = -math.inf  # of the best candidate against random phases, whatever the doubt
    bad_toa: float = 0.0  # the probability that one TOA is bad and the place is another, where that was weighed
    outweighs_strays: bool = False  # and the fix is `CONFIRMED_ODDS` times likelier than that, for the average TOA

    @property
    def confirmed(self) -> bool:
        """Whether one bad TOA could hardly have made this fix. Random phases reach odds of x under once in x times."""
        return self.status == "fixed" and (self.outweighs_strays or self.log_odds >= math.log(CONFIRMED_ODDS))


def lone_toas(pulsar: Integers) -> int:
    """How many TOAs have no other of their pulsar to check them.

    Without one of those, the wrong places that fit the rest have on average the evidence of random phases.
    """
    return int((np.bincount(pulsar) == 1).sum())


class Repeats(NamedTuple):
    """What each pulsar's later TOAs say relative to its first. They agree whether or not its cycle is right."""

    log_evidence: Floats
    chi_square: Floats
    freedom: int


def repeats(pulsar: Integers, effects: Floats, residuals: Floats) -> Repeats:
    """Weigh the repeats in residuals (TOAs, N). ``effects`` (TOAs, errors) is all that moves them, coordinates too."""
    first_of_pulsar = np.argmax(pulsar[:, None] == pulsar, axis=1)
    later = np.flatnonzero(first_of_pulsar != np.arange(len(pulsar)))
    if not len(later):
        return Repeats(np.zeros(residuals.shape[1]), np.zeros(residuals.shape[1]), 0)
    first = first_of_pulsar[later]
    factor = triangular_factor(effects[later] - effects[first])
    chi_square = (np.linalg.solve(factor, residuals[later] - residuals[first]) ** 2).sum(axis=0)
    # Where the repeats are ambiguous too, their many solutions sum to one.
    log_evidence = np.maximum(log_peak(factor) - chi_square / 2, 0.0)
    return Repeats(log_evidence, chi_square, freedom=len(later))


def posterior(log_evidence: Floats, log_random: float | Floats, doubt: float) -> Floats:
    """The probability of each candidate along the last axis, against the others and against random phases."""
    with np.errstate(divide="ignore"):
        log_doubt = np.log(doubt / (1 - doubt)) + log_random
    log_total = np.logaddexp(np.logaddexp.reduce(log_evidence, axis=-1), log_doubt)
    return np.exp(log_evidence - log_total[..., None])


def repeats_at(problem: CycleProblem, best: FixCandidates) -> Repeats:
    """Weigh the repeats among the TOAs that one candidate fits."""
    model = problem.model
    pulsar = model.arrivals.pulsar
    if lone_toas(pulsar) == len(pulsar):
        return Repeats(np.zeros(1), np.zeros(1), 0)
    point = best.points[0]
    phases, partials = model.linearised_at(point)
    effects = np.hstack([problem.errors.columns(best.points)[0], partials / np.sqrt(model.volume.precision)])
    residuals = problem.observed + best.integers[0] - phases + partials @ point  # from the middle of the volume
    kept = ~best.strays[0]
    return repeats(pulsar[kept], effects[kept], residuals[kept, None])


def _estimate_count(best: FixCandidates, repeated: Repeats, significance: float) -> int:
    """Estimate to two digits how many candidates the volume holds, after a search that was cut short.

    The evidences sum to that of random phases, which gives the density of candidates in the space of misfits. Those
    that fit lie in a ball of that space.
    """
    from scipy.special import chdtri

    freedom = float(best.freedom[0])
    chi_square = float(best.chi_square[0])
    radius_squared = float(chdtri(max(freedom, 1.0), significance))
    if repeated.log_evidence[0] > 0:  # rivals share the misfit of the repeats, and differ only in the rest
        shared = min(chi_square, repeated.freedom)
        freedom = max(freedom - repeated.freedom, 0.0)
        chi_square -= shared
        radius_squared -= shared
    log_density = repeated.log_evidence[0] - best.log_evidence[0] - chi_square / 2
    log_ball = freedom / 2 * math.log(max(radius_squared, 1.0) / 2) - math.lgamma(freedom / 2 + 1)
    count = math.exp(min(log_density + log_ball, 700.0))
    return int(Decimal(f"{count:.2g}"))


def judge(problem: CycleProblem, policy: FixPolicy, tiles: Tiles = WHOLE_VOLUME) -> Verdict:
    """Search, and decide. ``tiles`` may leave out parts of the volume that earlier TOAs have excluded."""
    swept = sweep(problem, policy.limits(len(problem.observed)), tiles)
    found = swept.candidates
    complete = swept.stopped_by is None
    fits = found.fit_probability() >= policy.fit_significance
    if not fits.any():
        return Verdict("none" if complete else "ambiguous", found.take(fits), np.zeros(0), 0, swept)

    best = found.take([np.argmax(fits)])
    repeated = repeats_at(problem, best)
    log_random = float(repeated.log_evidence[0])
    log_evidence = found.log_evidence
    total = int(fits.sum())
    if not complete:  # the candidates that were not reached have, on average, the evidence of random phases
        log_evidence = np.append(log_evidence, log_random)
        total = max(total, _estimate_count(best, repeated, policy.fit_significance))
    probabilities = posterior(log_evidence, log_random, policy.doubt)[: len(fits)][fits]
    fixed = complete and probabilities[0] >= policy.min_probability
    log_odds = float(best.log_evidence[0] - log_random)
    return Verdict("fixed" if fixed else "ambiguous", found.take(fits), probabilities, total, swept, log_odds)
