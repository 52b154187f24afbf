"""Attitude from the measured directions of two or more X-ray sources."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from odkit.astro.constants import C
from odkit.astro.ephemeris import Ephemeris
from odkit.astro.time import Epoch
from odkit.compiled import Floats
from odkit.errors import InputError, warn
from odkit.pulsars.catalogue import lookup
from odkit.pulsars.timing import TimingModel
from odkit.timekeeping.stability import series

_WIDEST_SIGMA_RAD = 0.3  # beyond it, the error is no small angle and a covariance does not describe it

# A χ² beyond margin + factor × its freedom draws a warning. Lower figures would warn of sigmas that are a little small.
_MISFIT_MARGIN = 30
_MISFIT_FACTOR = 3


class Attitude(NamedTuple):
    """A fitted attitude.

    ``rotation`` takes ICRF components to the body's, and the covariance is of small turns about the body's axes.
    ``chi_square`` has 2N − 3 degrees of freedom for N sources.
    """

    rotation: Rotation
    covariance_rad2: Floats
    chi_square: float


def apparent_directions(
    sources: Sequence[str | TimingModel], epoch: Epoch | str, velocity_km_s: ArrayLike, center: str = "earth"
) -> Floats:
    """Where sources appear from a moving spacecraft.

    Proper motion and special-relativistic aberration are applied. Parallax and the Sun's bending of light are not.

    Args:
        sources: catalogue names or timing models.
        epoch: the time, with its scale.
        velocity_km_s: the spacecraft's, about ``center`` in ICRF axes.
        center: the Sun, a planet, the Moon or ``"barycenter"``.

    Returns:
        A unit vector in ICRF axes for each source, as an array ``(N, 3)``.

    >>> import odkit
    >>> odkit.apparent_directions(["Crab"], "2024-03-01T00:00:00 TT", [0.0, 7.5, 0.0]).round(2).tolist()
    [[0.1, 0.92, 0.37]]
    """
    epoch = Epoch.parse(epoch) if isinstance(epoch, str) else epoch
    velocity = series(3, velocity_km_s=velocity_km_s)[0] * 1e3
    if velocity.size != 3 or np.abs(velocity).max() > 1e6:
        raise InputError("give three components in km/s, each below 1,000", place="velocity_km_s")
    try:
        beta = (velocity + Ephemeris().state(center.lower(), epoch)[3:]) / C
    except KeyError:
        raise InputError(f"unknown centre {center!r}; name the Sun, a planet, the Moon or barycenter") from None
    models = [lookup(source).timing if isinstance(source, str) else source for source in sources]
    at_rest = np.array([model.direction(epoch) for model in models]).reshape(-1, 3)

    # The aberrated direction lies along n/γ + (1 + n·β / (1 + 1/γ)) β.
    inverse_gamma = np.sqrt(1 - beta @ beta)
    along_velocity = 1 + at_rest @ beta / (1 + inverse_gamma)
    return _unit(inverse_gamma * at_rest + np.outer(along_velocity, beta))


def solve_attitude(
    sources: Sequence[str | TimingModel],
    measured: ArrayLike,
    sigma_rad: ArrayLike,
    epoch: Epoch | str,
    velocity_km_s: ArrayLike,
    center: str = "earth",
) -> Attitude:
    """Find the spacecraft's attitude from the directions of two or more sources (Wahba's problem).

    The covariance is that of small turns about the body's axes. It leaves out errors in the sources' positions, which
    reach an arcsecond for some slow and accreting pulsars. Sources that are nearly in line are refused, and directions
    that disagree far beyond their sigmas draw a warning.

    Args:
        sources: catalogue names or timing models.
        measured: their directions in the body's axes, one row for each.
        sigma_rad: a direction's error along each of the two axes across it.
        epoch, velocity_km_s, center: as for ``apparent_directions``.

    Returns:
        The scipy ``rotation`` from ICRF to body components, its ``covariance_rad2`` and the fit's ``chi_square``.

    >>> import odkit
    >>> sources, epoch, velocity = ["Crab", "B1509-58"], "2024-03-01T00:00:00 TT", [0.0, 7.5, 0.0]
    >>> seen = odkit.apparent_directions(sources, epoch, velocity)  # by a body whose axes are the ICRF's
    >>> bool(odkit.solve_attitude(sources, seen, 2e-5, epoch, velocity).rotation.magnitude() < 1e-9)
    True
    """
    in_body = np.asarray(measured, dtype=float)
    has_shape = len(sources) >= 2 and in_body.shape == (len(sources), 3)
    if not (has_shape and np.isfinite(in_body).all() and in_body.any(axis=1).all()):
        raise InputError("give two or more sources, and a direction of three finite components for each")
    sigma, _ = series(2, sigma_rad=sigma_rad, sources=in_body[:, 0])
    if sigma.min() <= 0:
        raise InputError("give positive sigmas", place="sigma_rad")
    in_body = _unit(in_body)
    weights = sigma**-2
    in_icrf = apparent_directions(sources, epoch, velocity_km_s, center)

    # A direction n tells of every turn but that about itself, so the information is Σ (I − n nᵀ) / σ².
    information = weights.sum() * np.eye(3) - (weights * in_icrf.T) @ in_icrf
    rounding = 1e-14 * weights.sum()
    if np.linalg.eigvalsh(information)[0] < max(_WIDEST_SIGMA_RAD**-2, rounding):
        raise InputError("the sources lie too nearly in line to fix the turn about it; add one from elsewhere")

    rotation = Rotation.align_vectors(in_body, in_icrf, weights / weights.max())[0]
    chi_square = float(weights @ np.sum((in_body - rotation.apply(in_icrf)) ** 2, axis=1))
    freedom = 2 * len(sources) - 3
    if chi_square > _MISFIT_MARGIN + _MISFIT_FACTOR * freedom:
        warn(f"the directions disagree far beyond their sigmas (χ² = {chi_square:.3g}); check the sources' order")
    to_body = rotation.as_matrix()
    return Attitude(rotation, to_body @ np.linalg.inv(information) @ to_body.T, chi_square)


def _unit(vectors: Floats) -> Floats:
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
