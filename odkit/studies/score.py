"""Scores any orbit file against a true one, with a run's figures."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from odkit._version import __version__
from odkit.astro.ephemeris import Ephemeris
from odkit.astro.rows import SAME_INSTANT_S
from odkit.astro.time import Epoch
from odkit.astro.trajectory import Trajectory, distance_text, rebased
from odkit.compiled import Floats
from odkit.errors import InputError, collected, warn
from odkit.io.orbits.estimates import EstimatedOrbit, read_estimates, row_seconds
from odkit.io.orbits.files import read_orbit
from odkit.io.orbits.frames import moved
from odkit.io.orbits.shared_center import with_shared_center
from odkit.io.stored.results import FORMAT
from odkit.platforms.spacecraft import ORBIT
from odkit.results import datasets, headline, orbit_figures, score_verdict
from odkit.results.by_name import ORBIT_NAMES
from odkit.results.orbit_figures import POSITION, VELOCITY, Variables

_EVEN_TIMES = 1000  # at which two files without rows are compared
_ROUNDING_KM = 1e-6
_DOUBTFUL_SHARE = 0.1  # of the RMS error, that the truth's interpolation may reach without a warning
_HARMLESS_DOUBT_M = 1.0


def _times(estimates: EstimatedOrbit, truth: Trajectory) -> Floats:
    """The times to score, from the estimate's epoch: its own rows, or else the truth's, or else even ones."""
    orbit = estimates.orbit
    seconds = np.append(row_seconds(orbit), estimates.covariances.seconds)
    has_rows = len(seconds) > 0
    if not has_rows:
        seconds = rebased(row_seconds(truth), truth.epoch, orbit.epoch)
    if not len(seconds):
        spans = np.array([[float(end - orbit.epoch) for end in one.span] for one in (orbit, truth)])
        seconds = np.linspace(spans[:, 0].max(), spans[:, 1].min(), _EVEN_TIMES)
    seconds = np.sort(seconds)
    seconds = seconds[np.append(np.diff(seconds) > SAME_INSTANT_S, True)]

    is_covered = truth.covers(orbit.epoch, seconds) & orbit.covers(orbit.epoch, seconds)
    if not is_covered.any():
        spans_text = "it runs from {} to {}, and the truth from {} to {}".format(*orbit.span, *truth.span)
        cause = f"has no state at a time that {truth.source} covers: {spans_text}"
        raise InputError(f"{cause}; check their dates, and that the truth's rows are close enough", orbit.source)
    if has_rows and not is_covered.all():
        cause = truth.lack(orbit.epoch, seconds[~is_covered][0])
        warn(f"{truth.source}: {(~is_covered).sum():,} of {len(seconds):,} estimates are not scored, since {cause}")
    return seconds[is_covered]


def _true_orbits(truth: Trajectory, epoch: Epoch, seconds: Floats, estimated: Floats) -> Floats:
    """The truth (6, times). At an impulse a file does not say which side it means, so the nearer is taken."""
    orbits, doubts_m = truth.state_and_error(epoch, seconds)
    ends = rebased(np.array([piece.stop for piece in truth.pieces]), truth.epoch, epoch)
    places = np.searchsorted(seconds, ends - SAME_INSTANT_S).clip(max=len(seconds) - 1)
    for place in places[np.abs(seconds[places] - ends) <= SAME_INSTANT_S].tolist():
        sides = np.array([orbits[:, place], truth.arriving(epoch, seconds[place])])
        misses = np.linalg.norm((sides - estimated[:, place])[:, VELOCITY], axis=1)
        orbits[:, place] = sides[misses.argmin()]

    rms_m = np.sqrt(np.mean(np.sum((estimated - orbits)[POSITION] ** 2, axis=0)))
    if doubts_m.max() > max(_DOUBTFUL_SHARE * rms_m, _HARMLESS_DOUBT_M):
        cause = f"between its rows the truth may be out by roughly {distance_text(doubts_m.max(), 1)}"
        warn(f"{truth.source}: {cause}, against an RMS error of {distance_text(rms_m)}; supply closer rows")
    return orbits


def _error_variables(estimated: Floats, true: Floats) -> Variables:
    errors = estimated - true
    states = {"estimate": estimated, "truth": true, "error": errors}
    variables: Variables = {name: (("instant", "state"), values.T / 1e3) for name, values in states.items()}
    return variables | orbit_figures.in_rtn("instant", "error", orbit_figures.rtn_errors(estimated, errors))


def _covariance_variables(estimated: Floats, covariances: Floats) -> Variables:
    """The sigmas, which are NaN at a row with no covariance."""
    rtn_variances = orbit_figures.rtn_variances(estimated, covariances.T)
    return {
        "sigma": (("instant", "state"), np.sqrt(np.einsum("tii->ti", covariances)) / 1e3),
        "covariance": (("instant", "row", "column"), covariances / 1e6),
        "row": ("row", ORBIT_NAMES),
        "column": ("column", ORBIT_NAMES),
        **orbit_figures.in_rtn("instant", "sigma", np.sqrt(rtn_variances)),
    }


def _tested(dataset: xr.Dataset) -> tuple[xr.Dataset, dict[str, Any]]:
    """Add the NEES of each row that has a covariance, and give the figures that test the covariance."""
    is_stated = np.isfinite(dataset.position_sigma_km.values)
    stated = dataset.isel(instant=is_stated)
    rows = score_verdict.whitened(stated.error.values, stated.covariance.values)
    nees = np.full(len(is_stated), np.nan)
    nees[is_stated] = np.sum(rows.errors**2, axis=1)
    inside = np.abs(stated.rtn_error_km.values) <= 3 * stated.rtn_sigma_km.values + _ROUNDING_KM
    figures = {
        "states": int(rows.freedom.max()),
        "nees_mean": np.nanmean(nees),
        "nees_bounds": score_verdict.nees_bounds(rows),
        "final_nees": nees[-1],
        "share_within_3_sigma": inside.mean(),
        "position_sigma_km": dataset.position_sigma_km.values[-1],
        "velocity_sigma_km_s": dataset.velocity_sigma_km_s.values[-1],
    }
    return dataset.assign(nees=("instant", nees)), figures


def _error_figures(dataset: xr.Dataset) -> dict[str, Any]:
    """The figures under the names that a run gives them."""
    last = dataset.isel(instant=-1)
    return {
        "instants": dataset.sizes["instant"],
        "time": str(last.time.values),
        "position_km": last.estimate.values[POSITION],
        "velocity_km_s": last.estimate.values[VELOCITY],
        "position_error_km": last.position_error_km.values,
        "position_rms_km": datasets.late_rms(dataset.position_error_km.values),
        "velocity_error_km_s": last.velocity_error_km_s.values,
        **headline.figures(dataset),
    }


def score(estimate: Path, truth: Path, name: str | None, ephemeris: Ephemeris) -> xr.Dataset:
    """Compare two orbit files about the estimate's centre. Time counts from the truth's start, in its scale."""
    ephemeris = with_shared_center(ephemeris, estimate, truth)
    estimates = read_estimates(estimate, name, ephemeris)
    orbit = estimates.orbit
    true_orbit = read_orbit(truth, name, (), ephemeris, orbit.center)
    seconds = _times(estimates, true_orbit)
    estimated, _ = orbit.state_and_error(orbit.epoch, seconds)
    about_truths_center = moved(estimated, orbit.center, true_orbit.center, orbit.epoch, seconds, ephemeris)
    true = _true_orbits(true_orbit, orbit.epoch, seconds, about_truths_center) + (estimated - about_truths_center)

    variables = _error_variables(estimated, true)
    covariances = estimates.covariances_at(seconds)
    has_covariance = bool((covariances > 0).any())
    if has_covariance:
        variables |= _covariance_variables(estimated, covariances)
    has_rows = len(row_seconds(true_orbit)) > 0
    epoch = true_orbit.span[0] if has_rows else orbit.epoch + float(seconds[0])  # elements or a kernel may span years
    seconds = rebased(seconds, orbit.epoch, epoch)
    coordinates = {
        "seconds": ("instant", seconds),
        "time": ("instant", epoch.isos(seconds)),
        "state": ORBIT_NAMES,
        "unit": ("state", [state.unit for state in ORBIT.states]),
        "axis": datasets.RTN,
    }
    dataset = xr.Dataset(variables, coordinates)

    summary: dict[str, Any] = {"estimate": str(estimate), "truth": str(truth), "nees_mean": None, "nees_bounds": None}
    if has_covariance:
        dataset, figures = _tested(dataset)
        summary |= figures
    summary |= _error_figures(dataset)
    verdict, explanation = score_verdict.of_score(dataset, summary)
    summary |= {"verdict": verdict, "explanation": explanation, "diverged": verdict == "diverged"}

    header = {"format": FORMAT, "kind": "score", "odkit_version": __version__, "name": estimate.name}
    text = json.dumps(datasets.for_json(header | summary | {"warnings": collected()}), indent=2, ensure_ascii=False)
    frame = {"center": orbit.center, "epoch": str(epoch)}
    return dataset.assign_attrs(header | frame | {"scenario": "", "summary": text, "warnings": "\n".join(collected())})
