"""What observations can be expected to do: the chance of a fix before any, and the one that best settles a doubt."""

import itertools
from collections.abc import Iterable

import numpy as np

from odkit.coldstart.search.candidates import Candidates, CycleProblem, linear_fit
from odkit.coldstart.search.lattice import nearest_integers
from odkit.coldstart.search.phases import PhaseModel
from odkit.coldstart.search.verdict import FixPolicy, Verdict, lone_toas, posterior, repeats
from odkit.coldstart.search.volume import SIZE
from odkit.compiled import Flags, Floats
from odkit.estimation.factor import triangular_factor

_FEWEST_PLACES, _MOST_PLACES, _DRAWS = 24, 400, 100
_STANDARD_ERROR = 0.012
_SHIFTS = 8000  # a lattice with more short vectors than this hardly ever gives a fix
_SHIFT_BOUND = 110.0  # a misfit of eight sigmas, across the whole width of the volume
_RIVALS, _RIVAL_MARGIN = 48, 30.0
_COMPARED = 200


def _fits(problem: CycleProblem, partials: Floats, noise: Floats, residuals: Floats, samples: int) -> Candidates:
    """Residuals (N, TOAs) of a linear model, weighed as the search would weigh them."""
    count, origin = len(residuals), np.zeros((len(residuals), SIZE))
    design, noise_root = np.broadcast_to(partials, (count, *partials.shape)), triangular_factor(noise)[None]
    fit = linear_fit(problem, residuals, origin, np.broadcast_to(problem.observed, residuals.shape), design, noise_root)
    with np.errstate(divide="ignore"):
        ratio = np.log(problem.model.volume.uniform_over_gaussian(fit.points, fit.roots, samples))
    return fit._replace(log_evidence=fit.log_evidence + ratio)


def _fixed_draws(
    problem: CycleProblem, policy: FixPolicy, partials: Floats, noise: Floats, rng: np.random.Generator
) -> Flags:
    """A rival differs from the truth by a short vector of the lattice, so one list of those serves every draw."""
    volume = problem.model.volume
    spread = np.hstack([noise, partials / np.sqrt(volume.precision)])
    factor = triangular_factor(spread)
    residuals = volume.draw(rng, _DRAWS) @ partials.T + rng.normal(size=(_DRAWS, noise.shape[1])) @ noise.T
    truth = _fits(problem, partials, noise, residuals, 128)
    log_random = repeats(problem.model.arrivals.pulsar, spread, residuals.T).log_evidence
    odds = policy.doubt / (1 - policy.doubt) + policy.bad_toa_odds * lone_toas(problem.model.arrivals.pulsar)
    doubt = odds / (1 + odds)
    fixed = posterior(truth.log_evidence[:, None], log_random, doubt)[:, 0] >= policy.min_probability
    fixed &= truth.fit_probability() >= policy.fit_significance
    if not fixed.any():
        return fixed
    shifts = nearest_integers(factor, np.zeros(len(factor)), _SHIFTS, _SHIFT_BOUND).integers[1:]
    whitened = np.linalg.solve(factor, shifts.T)
    worse = 2 * np.linalg.solve(factor, residuals[fixed].T).T @ whitened + (whitened**2).sum(axis=0)
    nearest = np.argsort(worse, axis=1)[:, :_RIVALS]
    draw, rank = np.nonzero(np.take_along_axis(worse, nearest, axis=1) < _RIVAL_MARGIN)
    log_evidence = np.full((len(worse), 1 + _RIVALS), -np.inf)
    log_evidence[:, 0] = truth.log_evidence[fixed]
    rivals = residuals[fixed][draw] + shifts[nearest[draw, rank]]
    log_evidence[draw, 1 + rank] = _fits(problem, partials, noise, rivals, 32).log_evidence
    fixed[fixed] = posterior(log_evidence, log_random[fixed], doubt)[:, 0] >= policy.min_probability
    return fixed


def chance_of_fix(problems: Iterable[CycleProblem], policy: FixPolicy) -> float:
    """The share of spacecraft in the volume that a complete search would fix.

    It linearises each problem at a random place, draws positions and noise, and uses no observed phase.
    ``problems`` may be endless, and may differ in their plans as the sky does from place to place. The places that a
    bad TOA would allow count at their mean weight, which is above their usual one, so a marginal share comes out low.
    """
    rng, shares = np.random.default_rng(0), []
    for problem in itertools.islice(problems, _MOST_PLACES):
        place = problem.model.volume.draw(rng, 1)
        partials, noise = problem.model.linearised(place)[1][0], problem.errors.columns(place)[0]
        if np.isfinite(partials).all() and np.isfinite(noise).all():
            shares.append(_fixed_draws(problem, policy, partials, noise, rng).mean())
        if len(shares) >= _FEWEST_PLACES and np.std(shares) < _STANDARD_ERROR * np.sqrt(len(shares)):
            break
    return float(np.mean(shares)) if shares else 0.0


def surviving_share(verdict: Verdict, options: PhaseModel, unobserved: Flags) -> Floats:
    """For each TOA of ``options`` after its first, the share of the rivals' weight that it would leave standing.

    Two candidates that predict phases Δ apart, each with sigma σ, overlap by exp(−Δ²/4σ²).
    """
    listed = verdict.candidates.take(slice(_COMPARED))
    phases = options.phases(listed.points)[:, 1:]
    spread = np.linalg.norm(options.linearised(listed.points[:1])[1][0] @ listed.roots[0], axis=1)
    sigma = np.hypot(spread, options.arrivals.sigma_s * options.frequencies)[1:]
    at_random = np.minimum(2 * np.sqrt(np.pi) * sigma, 1.0)
    if len(phases) == 1:  # the only rival is that of random phases, and only a new pulsar can surprise it
        return np.where(unobserved, at_random, 1.0)
    weight = np.exp(listed.log_evidence - listed.log_evidence[0]) + 1e-100
    pairs = np.outer(weight, weight) * (1.0 - np.eye(len(weight)))
    apart = phases[:, None] - phases
    overlap = np.nan_to_num(np.exp(-(((apart - np.rint(apart)) / (2 * sigma)) ** 2)), nan=1.0)
    share = np.einsum("ab,abo->o", pairs, overlap) / pairs.sum()
    if verdict.sweep.stopped_by is not None:  # the list is a sample of a multitude, which a new pulsar sees at random
        return np.where(unobserved, at_random, share)
    return np.maximum(share, at_random)
