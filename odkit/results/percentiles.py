"""Percentiles of the length of a Gaussian error."""

import math

import numpy as np
from scipy.special import chdtri, erfc

from odkit.compiled import Floats

_NODES = 20  # of the quadrature in each angle. More would serve a flatter ellipsoid, at a cost of their square
_MOST_NEWTON_STEPS = 12
_CONVERGED = 1e-7  # a step in the squared length, as a share of the total variance


def variances_of(covariances: Floats) -> Floats:
    """The principal variances (times, 3), rising, of covariances (times, n, n) with n up to 3.

    They are infinite where a covariance is not finite.
    """
    finite = np.asarray(np.isfinite(covariances).all(axis=(1, 2)))
    eigenvalues = np.linalg.eigvalsh(np.where(finite[:, None, None], covariances, 0.0))
    missing_axes = 3 - eigenvalues.shape[1]
    variances = np.pad(np.maximum(eigenvalues, 0.0), ((0, 0), (missing_axes, 0)))
    return np.where(finite[:, None], variances, np.inf)


def rough_square(variances: Floats, percentile: float | None) -> Floats:
    """Estimate the squared percentile, well enough to find where it peaks.

    The longest axis is taken at its own percentile, and the other two at their means.
    """
    stretch = 1.0 if percentile is None else max(chdtri(1, 1 - percentile / 100), 1.0)
    return variances[:, :2].sum(axis=1) + stretch * variances[:, 2]


def length(variances: Floats, percentile: float | None) -> Floats:
    """That percentile of the length at each time, from the principal variances (times, 3). For None, the RMS."""
    squares = variances.sum(axis=1)
    if percentile is not None:
        usable = np.isfinite(squares) & (squares > 0)
        squares[usable] *= _squared_percentile(variances[usable] / squares[usable, None], percentile)
    return np.sqrt(squares)


def _octant() -> tuple[Floats, Floats]:
    """Unit vectors (3, nodes) over an octant, and the Gauss-Legendre weights that average over them."""
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    angles = (nodes + 1) * math.pi / 4
    polar, azimuth = np.meshgrid(angles, angles)
    directions = np.array([np.sin(polar) * np.cos(azimuth), np.sin(polar) * np.sin(azimuth), np.cos(polar)])
    areas = (np.outer(weights, weights) * np.sin(polar)).ravel()
    return directions.reshape(3, -1), areas / areas.sum()


def _squared_percentile(variances: Floats, percentile: float) -> Floats:
    """Solve P(length² > s) = 1 − percentile/100 for s, by Newton's method on the logarithm of that tail.

    The squared length is a chi-square variable of three degrees of freedom, times the variance v along a uniformly
    random direction. With h = s/2v, that variable's tail is erfc(√h) + 2√(h/π) exp(−h), which is averaged over the
    directions.
    """
    directions, weights = _octant()
    along = variances @ directions**2
    wanted_tail = 1 - percentile / 100
    square = rough_square(variances, percentile)
    for _ in range(_MOST_NEWTON_STEPS):
        half = square[:, None] / along / 2
        second_term = 2 * np.sqrt(half / math.pi) * np.exp(-half)
        tail = (erfc(np.sqrt(half)) + second_term) @ weights
        density = (second_term / along / 2) @ weights
        step = np.log(tail / wanted_tail) * tail / density
        square = np.maximum(square + step, square / 4)  # a long step must not cross zero
        if (np.abs(step) < _CONVERGED).all():
            break
    return square
