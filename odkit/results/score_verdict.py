"""Whether the covariance in an orbit file describes its errors."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from odkit.compiled import Floats
from odkit.results.concerns import LOST_SIGMAS, format_km, when
from odkit.results.datasets import chi_square_band
from odkit.results.verdicts import SHARE_INSIDE

_LEAST_EIGENVALUE = 1e-13  # of the correlations. A direction with less is lost in their rounding, and is not counted
_ROUNDING_M = 1e-3
# The errors of one flight persist, so its rows count as fewer independent ones. Each of these trades a wrong covariance
# that is missed against a sound one that is accused.
_FORGOTTEN = 0.1  # the squared correlation under which two rows are taken as independent
_MOST_INDEPENDENT = 6.0
_EXCUSED_SHARE = 0.02  # of the rows, as at a burn that the file missed. More would hide a longer lapse
_MOST_ROWS = 400  # from which that correlation is found


class Whitened(NamedTuple):
    """Errors (rows, 6) in units of their covariance, whose squares sum to the NEES, and how many count in each row."""

    errors: Floats
    freedom: Floats


def whitened(errors: Floats, covariances: Floats) -> Whitened:
    """Give C^(−1/2) D⁻¹ e, where D holds the sigmas and C the correlations. A state with no variance is left out."""
    sigmas = np.sqrt(np.einsum("tii->ti", covariances))
    per_sigma = np.divide(1.0, sigmas, out=np.zeros(sigmas.shape), where=sigmas > 0)
    values, vectors = np.linalg.eigh(covariances * per_sigma[:, :, None] * per_sigma[:, None, :])
    counts = values > _LEAST_EIGENVALUE
    along_vectors = np.einsum("tij,ti->tj", vectors, errors * per_sigma)
    scaled = np.where(counts, along_vectors / np.sqrt(np.where(counts, values, 1.0)), 0.0)
    return Whitened(np.einsum("tij,tj->ti", vectors, scaled), counts.sum(axis=1))


def _independent_rows(errors: Floats) -> float:
    """How many independent rows would pin the mean NEES as well as these whitened errors do.

    For Gaussian errors that is n / (1 + 2 Σ ρ(k)²), with ρ² the squared norm of their covariance at a lag over that at
    none. Their scale cancels.
    """
    rows = errors[:: len(errors) // _MOST_ROWS + 1]
    count = len(rows)
    at_no_lag = np.sum((rows.T @ rows) ** 2)
    persistence = 1.0
    for lag in range(1, count if at_no_lag else 0):
        squared = np.sum((rows[lag:].T @ rows[:-lag]) ** 2) / at_no_lag * count / (count - lag)
        if squared < _FORGOTTEN:
            break
        persistence += 2 * squared
    return float(np.clip(count / persistence, 1.0, _MOST_INDEPENDENT))


def nees_bounds(rows: Whitened) -> tuple[float, float]:
    """Where the mean NEES of some rows of one flight should lie."""
    freedom = rows.freedom.mean()
    low, high = chi_square_band(freedom * _independent_rows(rows.errors))
    return float(freedom * low), float(freedom * high)


def mean_without_worst(nees: Floats) -> float:
    """The mean NEES but for its worst few rows, any one of which could rule it."""
    return float(np.sort(nees)[: len(nees) - int(_EXCUSED_SHARE * len(nees))].mean())


def of_score(dataset: xr.Dataset, summary: dict) -> tuple[str, str]:
    """The verdict of a run with a truth, with the NEES in place of the residuals that a file lacks."""
    if summary["nees_mean"] is None:
        return (
            "untested",
            "The file states no covariance, or only zeros, so its errors are measured, and no promise of them tested.",
        )
    stated = dataset.isel(instant=np.isfinite(dataset.position_sigma_km.values))
    error_m = 1e3 * stated.position_error_km.values
    sigma_m = 1e3 * stated.position_sigma_km.values
    if sigma_m[-1] and error_m[-1] > LOST_SIGMAS * sigma_m[-1] + _ROUNDING_M:
        distances = f"{format_km(error_m[-1])} from the truth, with a sigma of {format_km(sigma_m[-1])}"
        suspects = "check both files' time scales and axes, and that the covariance is in km"
        return (
            "diverged",
            f"The estimate is {distances}, {when(float(stated.seconds[-1]))}. Do not trust it; {suspects}.",
        )

    nees = summary["nees_mean"]
    low, high = summary["nees_bounds"]
    inside = summary["share_within_3_sigma"]
    figures = f"Mean NEES is {nees:.3g}, where {low:.3g} to {high:.3g} is expected of one flight"
    if inside < SHARE_INSIDE:
        return "overconfident", f"{figures}, and only {inside:.0%} of position errors are within three sigma."
    if mean_without_worst(stated.nees.values) > high:
        return "overconfident", f"{figures}: the errors are larger than the covariance says, in some direction."
    if nees < low:
        return "underconfident", f"{figures}: the errors are smaller than the covariance says."
    if nees > high:
        worst = when(float(stated.seconds.values[stated.nees.values.argmax()]))
        return "consistent", f"{figures}, but all the excess is in a few rows, the worst of them {worst}."
    return "consistent", f"{figures}."
