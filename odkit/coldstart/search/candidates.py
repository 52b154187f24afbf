"""Checks a choice of whole cycles with the full model, and weighs it."""

from typing import Any, NamedTuple

import numpy as np

from odkit.coldstart.search.lattice import log_peak
from odkit.coldstart.search.noise import ErrorEffects
from odkit.coldstart.search.phases import PhaseModel
from odkit.coldstart.search.volume import CLOCK, SIZE
from odkit.compiled import Flags, Floats
from odkit.estimation.factor import triangular_factor

_MOST_STEPS = 12
_CONVERGED_SIGMAS = 0.3  # the step is still taken, so what remains is of second order
_BATCH = 512
_UNIT_DENSITY = (2 * np.pi) ** -0.5  # the sigma of a Gaussian that peaks at the density of a random phase

STRAY = np.inf
"""In place of a TOA's integer: the candidate takes that TOA to be a random phase."""


class CycleProblem(NamedTuple):
    """``observed`` is the phase measured at each reading, modulo one cycle. For a TOA it is zero."""

    model: PhaseModel
    spread: ErrorEffects
    observed: Floats


class Candidates(NamedTuple):
    """Solutions of ``observed + integers = phases(point) + noise``, with the candidate as the first axis."""

    integers: Floats
    points: Floats
    roots: Floats  # square roots (7, 7) of the points' covariances
    chi_square: Floats  # of the TOAs and the clock's prior
    freedom: Floats  # the TOAs, less the coordinates of position and velocity that they determine
    log_evidence: Floats  # ln of the density of the observed phases, jointly with these integers

    def take(self, rows: Any) -> "Candidates":
        return Candidates(*(values[rows] for values in self))

    @property
    def strays(self) -> Flags:
        return np.asarray(self.integers == STRAY)

    def fit_probability(self) -> Floats:
        """The chance of a larger chi-square if the candidate is right."""
        from scipy.special import chdtrc

        return chdtrc(np.maximum(self.freedom, 1.0), self.chi_square)


def no_candidates(toas: int) -> Candidates:
    return Candidates(np.zeros((0, toas)), np.zeros((0, SIZE)), np.zeros((0, SIZE, SIZE)), *np.zeros((3, 0)))


def merged(parts: list[Candidates]) -> Candidates:
    """All the candidates, the likeliest first. One that two tiles both found is kept once."""
    found = Candidates(*map(np.concatenate, zip(*parts, strict=True)))
    found = found.take(np.argsort(-found.log_evidence))
    return found.take(np.sort(np.unique(found.integers + 0.0, axis=0, return_index=True)[1]))


def linear_fit(
    problem: CycleProblem, integers: Floats, points: Floats, phases: Floats, partials: Floats, noise_root: Floats
) -> Candidates:
    """One Gauss-Newton step, with the evidence that the Gaussian stand-in for the prior gives."""
    weight = np.sqrt(problem.model.volume.precision)
    whitener = np.linalg.inv(noise_root)
    rows = np.concatenate([partials, (problem.observed + integers - phases)[:, :, None]], axis=2)
    rows[integers == STRAY] = 0.0
    data = whitener @ rows
    prior = np.concatenate([np.tile(np.diag(weight), (len(points), 1, 1)), -(weight * points)[:, :, None]], axis=2)
    upper = triangular_factor(np.concatenate([data, prior], axis=1).mT).mT
    roots: Floats = np.asarray(np.linalg.inv(upper[:, :SIZE, :SIZE]), dtype=float)
    points, cost = points + (roots @ upper[:, :SIZE, SIZE:])[:, :, 0], upper[:, SIZE, SIZE] ** 2
    chi_square = np.maximum(cost - ((weight * points)[:, :CLOCK] ** 2).sum(axis=1), 0.0)
    determined = CLOCK - ((weight[:, None] * roots)[:, :CLOCK] ** 2).sum(axis=(1, 2))
    narrowing = np.log(np.abs(weight * np.diagonal(roots, axis1=1, axis2=2))).sum(axis=1)
    log_evidence = log_peak(noise_root) + narrowing - cost / 2
    return Candidates(integers, points, roots, chi_square, (integers != STRAY).sum(axis=1) - determined, log_evidence)


def _noise_roots(noise: Floats, strays: Flags) -> Floats:
    """A stray shares no error with the other TOAs, and has density one wherever it falls."""
    if strays.any():
        noise = np.concatenate([noise * ~strays[:, :, None], _UNIT_DENSITY * strays[:, :, None]], axis=2)
    return triangular_factor(noise)


def _converge(problem: CycleProblem, integers: Floats, points: Floats, limit: float) -> list[Candidates]:
    settled, last = [], np.full(len(points), np.inf)
    for step in range(_MOST_STEPS):
        phases, partials = problem.model.linearised(points)
        noise = problem.errors.columns(points)
        sound = np.isfinite(partials).all(axis=(1, 2)) & np.isfinite(noise).all(axis=(1, 2))
        if not sound.any():
            break
        noise_root = _noise_roots(noise[sound] if len(noise) > 1 else noise, integers[sound] == STRAY)
        fit = linear_fit(problem, integers[sound], points[sound], phases[sound], partials[sound], noise_root)
        moved = np.linalg.norm(np.linalg.solve(fit.roots, (fit.points - points[sound])[:, :, None]), axis=(1, 2))
        # A rival that is slow to converge still counts against the best, so the last step keeps it.
        done = (moved < _CONVERGED_SIGMAS) | (step == _MOST_STEPS - 1)
        settled.append(fit.take(done & (fit.chi_square < limit)))
        stalled = (fit.chi_square > 2 * limit) & (fit.chi_square > last[sound] / 2)
        going = ~done & ~stalled & (np.abs(fit.points).max(axis=1) < 3.0)
        if not going.any():
            break
        integers, points, last = fit.integers[going], fit.points[going], fit.chi_square[going]
    return settled


def refine(problem: CycleProblem, integers: Floats, points: Floats, limit: float) -> Candidates:
    """Those choices of integers that fit the full model with a chi-square under ``limit``, inside the volume."""
    parts = [no_candidates(len(problem.observed))]
    for first in range(0, len(points), _BATCH):
        parts += _converge(problem, integers[first : first + _BATCH], points[first : first + _BATCH], limit)
    found = merged(parts)
    ratio = problem.model.volume.uniform_over_gaussian(found.points, found.roots)
    found = found.take(ratio > 0)
    return found._replace(log_evidence=found.log_evidence + np.log(ratio[ratio > 0]))
