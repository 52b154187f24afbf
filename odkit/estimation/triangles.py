"""Triangular factors of single matrices, in plain numpy. ``estimation/factor`` has the algebra for many trials."""

import numpy as np

from odkit.compiled import Floats


def triangular_factor(columns: Floats) -> Floats:
    """Return the lower-triangular L with L Lᵀ = F Fᵀ, for a matrix F or a stack of them."""
    return np.asarray(np.linalg.qr(columns.mT, mode="r")).mT


def triangular(columns: Floats) -> Floats:
    """Return the square lower-triangular L with L Lᵀ = F Fᵀ and no negative pivot, for one matrix F of any width."""
    rows, width = columns.shape
    factor = triangular_factor(np.pad(columns, ((0, 0), (0, max(0, rows - width)))))
    return factor * np.where(np.diag(factor) < 0, -1.0, 1.0)


def square_root(covariance: Floats) -> Floats:
    """Return a square factor of a covariance, or of each in a stack. It may be singular, and span any scales."""
    sigma = np.sqrt(np.maximum(np.einsum("...ii->...i", covariance), 0.0))[..., None]
    scale = np.where(sigma > 0, sigma, 1.0)
    values, vectors = np.linalg.eigh(covariance / (scale * scale.mT))
    return np.asarray(sigma * vectors * np.sqrt(np.maximum(values, 0.0))[..., None, :])


def factor_of(covariance: Floats) -> Floats:
    """Return a triangular factor of one such covariance."""
    return triangular(square_root(covariance))
