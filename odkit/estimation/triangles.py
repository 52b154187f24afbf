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


def factor_of(covariance: Floats) -> Floats:
    """Return a triangular factor of a covariance that may be singular, and may span any range of scales."""
    sigma = np.sqrt(np.maximum(np.diag(covariance), 0.0))
    scale = np.where(sigma > 0, sigma, 1.0)
    correlation = covariance / np.outer(scale, scale)
    values, vectors = np.linalg.eigh(correlation)
    return triangular(sigma[:, None] * vectors * np.sqrt(np.maximum(values, 0.0)))
