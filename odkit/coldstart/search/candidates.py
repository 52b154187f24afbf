"""Checks a choice of whole cycles with the full model, and weighs it."""

from typing import Any, NamedTuple

import numpy as np

from odkit.coldstart.search.lattice import log_peak
from odkit.coldstart.search.noise import ErrorEffects
from odkit.coldstart.search.phases import PhaseModel
from odkit.coldstart.search.volume import MOTION, SIZE
from odkit.compiled import Flags, Floats
from odkit.estimation.triangles import triangular_factor
from odkit.platforms.platform import ORBIT_SIZE

_MOST_STEPS = 12  # of Gauss-Newton. More let slow rivals settle, and cost a flight of every one
_FARTHEST = 3.0  # a fit that takes a coordinate so far outside the volume is given up
_CONVERGED_SIGMAS = 0.3  # the step is still taken, so what remains is of second order
_BATCH = 512  # candidates that are refined at once, which bounds the memory
_UNIT_DENSITY = (2 * np.pi) ** -0.5  # the sigma of a Gaussian that peaks at the density of a random phase

STRAY = np.inf
"""In place of a TOA's integer: the candidate takes that TOA to be a random phase."""


class CycleProblem(NamedTuple):
    """TOAs whose whole cycles are to be found.

    ``observed`` is the phase measured at each reading, modulo one cycle. For a TOA from a file it is zero.
    """

    model: PhaseModel
    errors: ErrorEffects
    observed: Floats


class FixCandidates(NamedTuple):
    """Solutions of ``observed + integers = phases(point) + noise``, with the candidate as the first axis."""

    integers: Floats
    points: Floats
    roots: Floats  # square roots (7, 7) of the points' covariances
    chi_square: Floats  # of the TOAs and the clock's prior
    freedom: Floats  # the TOAs, less the coordinates of position and velocity that they determine
    log_evidence: Floats  # ln of the density of the observed phases, jointly with these integers

    def take(self, rows: Any) -> "FixCandidates":
        return FixCandidates(*(values[rows] for values in self))

    @property
    def strays(self) -> Flags:
        return np.asarray(self.integers == STRAY)

    def fit_probability(self) -> Floats:
        """The chance of a larger chi-square if the candidate is right."""
        from scipy.special import chdtrc

        return chdtrc(np.maximum(self.freedom, 1.0), self.chi_square)


def no_candidates(toas: int) -> FixCandidates:
    return FixCandidates(
        integers=np.zeros((0, toas)),
        points=np.zeros((0, SIZE)),
        roots=np.zeros((0, SIZE, SIZE)),
        chi_square=np.zeros(0),
        freedom=np.zeros(0),
        log_evidence=np.zeros(0),
    )


def merged(parts: list[FixCandidates]) -> FixCandidates:
    """All the candidates, the likeliest first. One that two tiles both found is kept once."""
    found = FixCandidates(*map(np.concatenate, zip(*parts, strict=True)))
    found = found.take(np.argsort(-found.log_evidence))
    _, first_of_each = np.unique(found.integers + 0.0, axis=0, return_index=True)  # adding zero turns −0 into 0
    return found.take(np.sort(first_of_each))


def linear_fit(
    problem: CycleProblem, integers: Floats, points: Floats, phases: Floats, partials: Floats, noise_root: Floats
) -> FixCandidates:
    """Take one Gauss-Newton step from each point, with the Gaussian stand-in for the prior.

    The whitened TOAs are stacked on the prior and made triangular, which leaves the least cost in the corner. The
    evidence is the noise's peak density × exp(−cost/2) × the posterior's volume over the prior's.
    """
    prior_weight = np.sqrt(problem.model.volume.precision)
    misfit = problem.observed + integers - phases
    data_rows = np.concatenate([partials, misfit[:, :, None]], axis=2)
    data_rows[integers == STRAY] = 0.0
    data_rows = np.linalg.inv(noise_root) @ data_rows
    prior_matrix = np.tile(np.diag(prior_weight), (len(points), 1, 1))
    prior_rows = np.concatenate([prior_matrix, -(prior_weight * points)[:, :, None]], axis=2)
    upper = triangular_factor(np.concatenate([data_rows, prior_rows], axis=1).mT).mT

    roots: Floats = np.asarray(np.linalg.inv(upper[:, :SIZE, :SIZE]), dtype=float)
    fitted = points + (roots @ upper[:, :SIZE, SIZE:])[:, :, 0]
    cost = upper[:, SIZE, SIZE] ** 2

    # The true prior on position and velocity is flat, so the stand-in's cost for those is no misfit.
    stand_in_cost = ((prior_weight * fitted)[:, MOTION] ** 2).sum(axis=1)
    undetermined = ((prior_weight[:, None] * roots)[:, MOTION] ** 2).sum(axis=(1, 2))
    determined = ORBIT_SIZE - undetermined
    narrowing = prior_weight * np.diagonal(roots, axis1=1, axis2=2)
    log_volume_ratio = np.log(np.abs(narrowing)).sum(axis=1)
    return FixCandidates(
        integers,
        fitted,
        roots,
        chi_square=np.maximum(cost - stand_in_cost, 0.0),
        freedom=(integers != STRAY).sum(axis=1) - determined,
        log_evidence=log_peak(noise_root) + log_volume_ratio - cost / 2,
    )


def _noise_roots(noise: Floats, strays: Flags) -> Floats:
    """Factor each candidate's noise. A stray shares no error with the rest, and has density one wherever it falls."""
    if strays.any():
        noise = np.concatenate([noise * ~strays[:, :, None], _UNIT_DENSITY * strays[:, :, None]], axis=2)
    return triangular_factor(noise)


def _converge(problem: CycleProblem, integers: Floats, points: Floats, limit: float) -> list[FixCandidates]:
    """Iterate each fit until it settles or is hopeless. Give, step by step, those with a chi-square under ``limit``."""
    settled = []
    last_chi_square = np.full(len(points), np.inf)
    for step in range(_MOST_STEPS):
        phases, partials = problem.model.linearised(points)
        noise = problem.errors.columns(points)
        finite = np.isfinite(partials).all(axis=(1, 2)) & np.isfinite(noise).all(axis=(1, 2))
        if not finite.any():
            break
        noise_root = _noise_roots(noise[finite] if len(noise) > 1 else noise, integers[finite] == STRAY)
        fit = linear_fit(problem, integers[finite], points[finite], phases[finite], partials[finite], noise_root)
        change = fit.points - points[finite]
        change_sigmas = np.linalg.norm(np.linalg.solve(fit.roots, change[:, :, None]), axis=(1, 2))
        # A rival that is slow to converge still counts against the best, so the last step keeps it.
        done = (change_sigmas < _CONVERGED_SIGMAS) | (step == _MOST_STEPS - 1)
        settled.append(fit.take(done & (fit.chi_square < limit)))

        stalled = (fit.chi_square > 2 * limit) & (fit.chi_square > last_chi_square[finite] / 2)
        near_volume = np.abs(fit.points).max(axis=1) < _FARTHEST
        going = ~done & ~stalled & near_volume
        if not going.any():
            break
        integers = fit.integers[going]
        points = fit.points[going]
        last_chi_square = fit.chi_square[going]
    return settled


def refine(problem: CycleProblem, integers: Floats, points: Floats, limit: float) -> FixCandidates:
    """Those choices of integers that fit the full model with a chi-square under ``limit``, inside the volume."""
    parts = [no_candidates(len(problem.observed))]
    for first in range(0, len(points), _BATCH):
        parts += _converge(problem, integers[first : first + _BATCH], points[first : first + _BATCH], limit)
    found = merged(parts)
    ratio = problem.model.volume.uniform_over_gaussian(found.points, found.roots)
    found = found.take(ratio > 0)
    return found._replace(log_evidence=found.log_evidence + np.log(ratio[ratio > 0]))
