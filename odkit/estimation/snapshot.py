"""The snapshot solution of Eq. 14: a position offset from simultaneous residuals."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from odkit.astro.constants import C
from odkit.compiled import Floats
from odkit.errors import InputError


class Snapshot(NamedTuple):
    """What to add to the assumed position and clock bias."""

    position_km: Floats
    clock_bias_s: float
    covariance: Floats  # of position in km and, if solved for, clock bias in s
    pdop: float  # position error over range error, were all sigmas equal
    gdop: float  # the same with the clock's error as a distance
    chi_square: float


def snapshot(directions: ArrayLike, residual_s: ArrayLike, sigma_s: ArrayLike, clock: bool = True) -> Snapshot:
    """Solve for position and clock from TOAs taken at one time, by weighted least squares (Eq. 14).

    Args:
        directions: a row for each pulsar: its unit vector, or c times Eq. 13's N.
        residual_s: each measured less predicted time of arrival, with its cycle already known.
        sigma_s: one sigma, or one for each.
        clock: also solve for the clock's bias, which takes a fourth pulsar.

    Returns:
        The ``position_km`` and ``clock_bias_s`` to add to those assumed, their ``covariance``, ``pdop`` and ``gdop``.

    >>> import numpy as np, odkit
    >>> fix = odkit.snapshot(np.eye(3), residual_s=[-1e-5, 0, 0], sigma_s=5e-6, clock=False)
    >>> print(f"{fix.position_km[0]:.1f} km")  # an early pulse means nearer the pulsar
    3.0 km
    """
    design = np.asarray(directions, dtype=float)
    residual = np.asarray(residual_s, dtype=float)
    sigma = np.asarray(sigma_s, dtype=float)
    _check(design, residual, sigma)
    if clock:
        design = np.column_stack([design, np.ones(len(design))])
    unknowns = design.shape[1]
    if np.linalg.matrix_rank(design) < unknowns:
        raise InputError(f"these directions do not determine the fix; it takes {unknowns} pulsars spread over the sky")

    # The unknowns are all in metres: the position, and then c times the clock's bias.
    weighted_design = design / (C * sigma)[..., None]
    normalised = -residual / sigma
    inverse = np.linalg.pinv(weighted_design)
    solution = inverse @ normalised
    dilution = np.diag(np.linalg.inv(design.T @ design))
    metres_per_unit = np.array([1e3, 1e3, 1e3, C])[:unknowns]
    return Snapshot(
        position_km=solution[:3] / 1e3,
        clock_bias_s=float(solution[3] / C) if clock else 0.0,
        covariance=inverse @ inverse.T / np.outer(metres_per_unit, metres_per_unit),
        pdop=float(np.sqrt(dilution[:3].sum())),
        gdop=float(np.sqrt(dilution.sum())),
        chi_square=float(np.sum((weighted_design @ solution - normalised) ** 2)),
    )


def _check(directions: Floats, residual: Floats, sigma: Floats) -> None:
    shapes_agree = residual.ndim == 1 and directions.shape == (len(residual), 3)
    if not (shapes_agree and sigma.shape in ((), residual.shape)):
        raise InputError("give one direction of three components, one residual and one sigma for each pulsar")
    if not (np.isfinite(directions).all() and np.isfinite(residual).all() and (sigma > 0).all()):
        raise InputError("directions and residuals must be finite, and sigmas positive")
