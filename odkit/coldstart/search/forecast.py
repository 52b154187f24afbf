"""What observations can be expected to do: the chance of a fix before any, and the one that best parts rivals."""

import itertools
from collections.abc import Iterable

import numpy as np

from odkit.coldstart.search.candidates import CycleProblem, FixCandidates, linear_fit
from odkit.coldstart.search.lattice import nearest_integers
from odkit.coldstart.search.phases import PhaseModel
from odkit.coldstart.search.verdict import FixPolicy, Verdict, lone_toas, posterior, repeats
from odkit.coldstart.search.volume import SIZE
from odkit.compiled import Flags, Floats
from odkit.estimation.triangles import triangular_factor

# Places are linearised until the chance of a fix has this standard error. Halving it takes four times as long.
_STANDARD_ERROR = 0.012
_FEWEST_PLACES = 24
_MOST_PLACES = 400
_DRAWS = 100  # of position and noise, at each place

_SHIFTS = 8000  # a lattice with more short vectors than this hardly ever gives a fix
_SHIFT_BOUND = 110.0  # a misfit of eight sigmas, across the whole width of the volume
# A draw's rivals are its nearest few, within a margin of chi-square. Fewer are quicker, and overstate the chance.
_RIVALS = 48
_RIVAL_MARGIN = 30.0
# The points at which the prior is sampled over a posterior. The rivals are many, so each gets fewer.
_TRUTH_SAMPLES = 128
_RIVAL_SAMPLES = 32

_COMPARED = 200  # the likeliest candidates, each pair of which a further TOA is tried on


def _fits(problem: CycleProblem, partials: Floats, noise: Floats, residuals: Floats, samples: int) -> FixCandidates:
    """Residuals (N, TOAs) of a linear model, weighed as the search would weigh them."""
    origin = np.zeros((len(residuals), SIZE))
    design = np.broadcast_to(partials, (len(residuals), *partials.shape))
    # With the observed phases as the predicted ones, the misfit is whatever stands in place of the integers.
    phases = np.broadcast_to(problem.observed, residuals.shape)
    fit = linear_fit(problem, residuals, origin, phases, design, triangular_factor(noise)[None])
    with np.errstate(divide="ignore"):
        ratio = np.log(problem.model.volume.uniform_over_gaussian(fit.points, fit.roots, samples))
    return fit._replace(log_evidence=fit.log_evidence + ratio)


def _rival_log_evidence(problem: CycleProblem, partials: Floats, noise: Floats, residuals: Floats) -> Floats:
    """The log evidence (draws, _RIVALS) of each draw's nearest rivals, and minus infinity where it has fewer.

    A rival differs from the truth by a short vector of the lattice, so one list of those serves every draw.
    """
    factor = triangular_factor(_all_effects(problem, partials, noise))
    shifts = nearest_integers(factor, np.zeros(len(factor)), _SHIFTS, _SHIFT_BOUND).integers[1:]  # the first is zero
    whitened_shifts = np.linalg.solve(factor, shifts.T)
    whitened_residuals = np.linalg.solve(factor, residuals.T).T
    added_chi_square = 2 * whitened_residuals @ whitened_shifts + (whitened_shifts**2).sum(axis=0)
    nearest = np.argsort(added_chi_square, axis=1)[:, :_RIVALS]
    draw, rank = np.nonzero(np.take_along_axis(added_chi_square, nearest, axis=1) < _RIVAL_MARGIN)
    rivals = residuals[draw] + shifts[nearest[draw, rank]]
    log_evidence = np.full((len(residuals), _RIVALS), -np.inf)
    log_evidence[draw, rank] = _fits(problem, partials, noise, rivals, _RIVAL_SAMPLES).log_evidence
    return log_evidence


def _all_effects(problem: CycleProblem, partials: Floats, noise: Floats) -> Floats:
    """The effects on the phases of the unit errors, and of one sigma of each coordinate's prior."""
    return np.hstack([noise, partials / np.sqrt(problem.model.volume.precision)])


def _fixed_draws(
    problem: CycleProblem, policy: FixPolicy, partials: Floats, noise: Floats, rng: np.random.Generator
) -> Flags:
    """Draw positions and noise for a linear model, and flag the draws that a search would fix."""
    pulsar = problem.model.arrivals.pulsar
    points = problem.model.volume.draw(rng, _DRAWS)
    errors = rng.normal(size=(_DRAWS, noise.shape[1]))
    residuals = points @ partials.T + errors @ noise.T
    truth = _fits(problem, partials, noise, residuals, _TRUTH_SAMPLES)
    log_random = repeats(pulsar, _all_effects(problem, partials, noise), residuals.T).log_evidence
    odds_of_random = policy.doubt / (1 - policy.doubt) + policy.bad_toa_odds * lone_toas(pulsar)
    doubt = odds_of_random / (1 + odds_of_random)

    # Rivals cost far more to weigh than random phases do, so only the draws that beat those meet them.
    fixed = posterior(truth.log_evidence[:, None], log_random, doubt)[:, 0] >= policy.min_probability
    fixed &= truth.fit_probability() >= policy.fit_significance
    if fixed.any():
        rivals = _rival_log_evidence(problem, partials, noise, residuals[fixed])
        log_evidence = np.column_stack([truth.log_evidence[fixed], rivals])
        fixed[fixed] = posterior(log_evidence, log_random[fixed], doubt)[:, 0] >= policy.min_probability
    return fixed


def chance_of_fix(problems: Iterable[CycleProblem], policy: FixPolicy) -> float:
    """The share of spacecraft in the volume that a complete search would fix.

    It linearises each problem at a random place, draws positions and noise, and uses no observed phase.
    ``problems`` may be endless, and may differ in their plans as the sky does from place to place. The places that a
    bad TOA would allow count at their mean weight, which is above their usual one, so a marginal share comes out low.
    """
    rng = np.random.default_rng(0)
    shares = []
    for problem in itertools.islice(problems, _MOST_PLACES):
        place = problem.model.volume.draw(rng, 1)
        _, partials = problem.model.linearised_at(place[0])
        noise = problem.errors.columns(place)[0]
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
    _, partials = options.linearised_at(listed.points[0])
    predicted_sigma = np.linalg.norm(partials @ listed.roots[0], axis=1)
    sigma = np.hypot(predicted_sigma, options.arrivals.sigma_s * options.frequencies)[1:]
    at_random = np.minimum(2 * np.sqrt(np.pi) * sigma, 1.0)
    if len(phases) == 1:  # the only rival is that of random phases, and only a new pulsar can surprise it
        return np.where(unobserved, at_random, 1.0)
    weight = np.exp(listed.log_evidence - listed.log_evidence[0]) + 1e-100
    pairs = np.outer(weight, weight) * (1.0 - np.eye(len(weight)))
    apart = phases[:, None] - phases
    apart -= np.rint(apart)
    overlap = np.nan_to_num(np.exp(-((apart / (2 * sigma)) ** 2)), nan=1.0)
    share = np.einsum("ab,abo->o", pairs, overlap) / pairs.sum()
    if verdict.sweep.stopped_by is not None:  # the list is a sample of a multitude, which a new pulsar sees at random
        return np.where(unobserved, at_random, share)
    return np.maximum(share, at_random)
