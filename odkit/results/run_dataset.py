"""The dataset and the summary of one flight."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from odkit.compiled import Floats
from odkit.estimation import curved
from odkit.estimation.ekf import Innovation, Status
from odkit.estimation.reach import Reach
from odkit.estimation.scoring import score
from odkit.mission.mission import Mission
from odkit.recovery.decisions import Decision
from odkit.recovery.noise_findings import NoiseLevels
from odkit.results import (
    between,
    concerns,
    datasets,
    flight_events,
    formation,
    formation_concerns,
    mapped,
    noise_levels,
    orbit_figures,
    relative,
    requirements,
    verdicts,
)
from odkit.results.builder import build_result
from odkit.results.delivery import Delivery
from odkit.results.groups import residual_groups
from odkit.results.observability import FilterHistory
from odkit.results.orbit_figures import Variables
from odkit.results.reach import beyond_reach
from odkit.results.tracking import held_range_advice
from odkit.results.trajectory import Track, orbit_covariances, row_elements

_PICOSECONDS = 12  # digits of the clock's first reading, which is no whole nanosecond if the epoch is in another scale
_USED = (Status.ACCEPTED, Status.SEARCHED)
_ROUNDING_KM = 1e-6  # so that a known orbit, whose sigma is zero, counts as within it


class Estimates(NamedTuple):
    """The states and the covariance factors of one trial at a series of times, which is the last axis."""

    states: Floats
    factors: Floats


class Flown(NamedTuple):
    """What a flight leaves behind. What is not known of the truth is NaN."""

    first: Estimates  # at the start
    estimates: Estimates  # at each of the mission's rows
    smoothed: Estimates | None
    truths: Floats
    innovations: Innovation  # each part has an entry for each measurement
    track: Track
    true_track: Floats  # (states, samples)
    decisions: list[Decision]
    diverged: bool
    noise: NoiseLevels | None
    widest: Reach


def run_dataset(
    mission: Mission, flown: Flown, events: Sequence[mapped.Mapped] = (), delivery: Delivery | None = None, **more: Any
) -> xr.Dataset:
    """Build the result of one flight. ``more`` goes into its summary, and must hold the seed."""
    reading = mission.frame.reading
    return build_result(
        "run",
        mission,
        _variables(mission, flown),
        lambda dataset: _summary(dataset, mission, flown, more),
        events=events,
        delivery=delivery,
        evidence=requirements.of_track(mission, flown.track, events, "the filter's covariance", flown.true_track),
        seed=more["seed"],
        step_s=mission.samples.step_s,
        interpolates=int(mission.samples.interpolates),
        reading=f"{reading.iso(_PICOSECONDS)} {reading.scale}",
    )


def _variables(mission: Mission, flown: Flown) -> Variables:
    variables = {
        **_measurement_variables(mission, flown.innovations),
        **_estimate_variables(mission, flown.estimates, flown.truths),
        **_track_variables(flown.track, flown.true_track),
        "first_estimate": ("state", datasets.shown_states(mission, flown.first.states)[0]),
        "first_covariance": (("row", "column"), datasets.shown_covariances(mission, flown.first.factors)[0]),
    }
    if flown.smoothed:
        variables |= orbit_figures.prefixed("smoothed_", _estimate_variables(mission, flown.smoothed, flown.truths))
    if not np.isnan(flown.truths).all():
        variables["truth"] = ("measurement", "state"), datasets.shown_states(mission, flown.truths)
    return variables


def _measurement_variables(mission: Mission, innovations: Innovation) -> Variables:
    """Each measurement's residual, sigmas and fate. The columns in seconds are NaN for all but pulsars."""
    if not mission.plan:
        return {}
    models = datasets.models_of(mission, mission.plan)
    si_per_unit = np.array([model.si_per_unit for model in models])
    is_pulsar = np.array([model.source is not None for model in models])
    columns = {
        "residual_s": np.where(is_pulsar, innovations.residual, np.nan),
        "residual_sigma_s": np.where(is_pulsar, innovations.sigma, np.nan),
        "toa_sigma_s": np.where(is_pulsar, innovations.noise, np.nan),
        "residual": innovations.residual / si_per_unit,
        "residual_sigma": innovations.sigma / si_per_unit,
        "measurement_sigma": innovations.noise / si_per_unit,
        "status": np.array([status.label for status in Status])[innovations.status],
        "accepted": np.isin(innovations.status, _USED),
        "start_s": [observation.start for observation in mission.plan],
        "exposure_s": [observation.exposure_s for observation in mission.plan],
    }
    return {name: ("measurement", values) for name, values in columns.items()}


def _estimate_variables(mission: Mission, estimates: Estimates, truths: Floats) -> Variables:
    """The estimate and its covariance at each row, and its error where the truth is known."""
    errors = estimates.states - truths
    factors = curved.reported_factor(mission.system, mission.row_seconds, estimates.states, estimates.factors)
    scored = score(factors, errors, estimates.states, mission.orbit_rows, mission.layout.estimated)
    covariance = datasets.shown_covariances(mission, factors)
    curve = orbit_covariances(mission, factors) - orbit_covariances(mission, estimates.factors)
    variables = {
        "estimate": (("measurement", "state"), datasets.shown_states(mission, estimates.states)),
        "sigma": (("measurement", "state"), datasets.shown_states(mission, np.sqrt(scored.variance))),
        "covariance": (("measurement", "row", "column"), covariance),
        "curve_covariance": (("measurement", "orbit_row", "orbit_column"), curve.T / 1e6),
        **orbit_figures.in_rtn("measurement", "sigma", np.sqrt(scored.rtn_variance)),
        **row_elements(mission, estimates.states, estimates.factors),
        **formation.curves(mission, factors, estimates.factors),
        **relative.of_estimates(mission.system, estimates.states, estimates.factors, truths),
    }
    if not np.isnan(truths).all():
        variables["error"] = ("measurement", "state"), datasets.shown_states(mission, errors)
        variables |= orbit_figures.in_rtn("measurement", "error", scored.rtn_error)
    if mission.simulated:
        variables["nees"] = "measurement", scored.nees
    return variables


def _track_variables(track: Track, truths: Floats) -> Variables:
    """The estimate between measurements: on the grid, and at every sample."""
    variables: Variables = {
        **track.estimate(),
        **between.spread(track, "sigma"),
        "sample_covariance": (("sample", "orbit_row", "orbit_column"), track.orbit_covariance.T / 1e6),
        **formation.trajectories(track),
        **formation.track_variables(track, "sigma"),
    }
    if not np.isnan(truths).all():
        variables |= track.error(truths) | between.error(track, truths)
    return variables | track.spread("sigma") | track.orbit() | flight_events.variables(track)


def _summary(dataset: xr.Dataset, mission: Mission, flown: Flown, more: dict[str, Any]) -> dict[str, Any]:
    """The run's own figures, and the verdict on them."""
    statuses = flown.innovations.status
    counts = {status.name.lower(): int((statuses == status).sum()) for status in Status}
    noise_sums = noise_levels.sums(flown.noise) if flown.noise else None
    summary = {
        "simulated": mission.simulated,
        "measurements": len(statuses),
        **counts,
        "states": mission.layout.estimated,
        "whole_arc": bool(mission.quality.whole_arc),
        "diverged": flown.diverged,
        **_nis_figures(mission, flown.innovations),
        "residuals": residual_groups(dataset),
        **_last_estimate(dataset, mission, flown.track),
        **_error_figures(dataset),
        "decisions": [_decision_row(mission, decision) for decision in flown.decisions],
        "noise": noise_levels.report(mission, noise_sums),
        **more,
    }
    return summary | _judgement(dataset, mission, flown, summary)


def _nis_figures(mission: Mission, innovations: Innovation) -> dict[str, Any]:
    """The mean normalised innovation squared of the accepted measurements, and where it should lie."""
    normalised = innovations.residual / innovations.sigma
    squares = normalised[innovations.status == Status.ACCEPTED] ** 2
    return {
        "nis_mean": squares.mean() if len(squares) else np.nan,
        "nis_bounds": datasets.chi_square_band(len(squares)) if mission.plan else None,
    }


def _last_estimate(dataset: xr.Dataset, mission: Mission, track: Track) -> dict[str, Any]:
    """The orbit and the clock at the last row, with their sigmas."""
    last = dataset.isel(measurement=-1)
    elements = dataset.element.values.tolist()
    return {
        "time": str(last.time.values),
        "position_km": last.estimate.values[mission.orbit_rows.position],
        "velocity_km_s": last.estimate.values[mission.orbit_rows.velocity],
        "clock_bias_s": datasets.of_clock(mission, last.estimate.values),
        "position_sigma_km": last.position_sigma_km.values,
        "peak_position_sigma_km": track.peak_km,
        "velocity_sigma_km_s": last.velocity_sigma_km_s.values,
        "clock_bias_sigma_s": datasets.of_clock(mission, last.sigma.values),
        "elements": dict(zip(elements, last.elements.values, strict=True)),
        "elements_sigma": dict(zip(elements, last.elements_sigma.values, strict=True)),
        "elements_frame": {"center": mission.samples.view.center, "axes": mission.samples.view.axes},
    }


def _error_figures(dataset: xr.Dataset) -> dict[str, Any]:
    """How far the estimate is from the truth, if there is one."""
    if "error" not in dataset or dataset.truth.sel(state="x").isnull().all():  # as when only another's is known
        return {}
    position_error = dataset.position_error_km.values
    velocity_error = dataset.velocity_error_km_s.values
    known = ~np.isnan(position_error)
    inside = np.abs(dataset.rtn_error_km.values) <= 3 * dataset.rtn_sigma_km.values + _ROUNDING_KM
    return {
        "position_error_km": position_error[-1],
        "position_rms_km": datasets.late_rms(position_error),
        "velocity_error_km_s": velocity_error[-1],
        "late_velocity_rms_km_s": datasets.late_rms(velocity_error),
        "share_within_3_sigma": inside[known].mean() if known.any() else 0.0,
    }


def _decision_row(mission: Mission, decision: Decision) -> dict[str, Any]:
    row: dict[str, Any] = {
        "finding": decision.finding,
        "pulsar": mission.channels[decision.channel].name if decision.channel >= 0 else None,
        "at_s": mission.plan[decision.number].end,
        "since_s": mission.plan[decision.onset].end,
        "probability": decision.probability,
    }
    if mission.others and decision.craft is not None:
        row["spacecraft"] = mission.system.members[decision.craft].name
    return row


def _judgement(dataset: xr.Dataset, mission: Mission, flown: Flown, summary: dict[str, Any]) -> dict[str, Any]:
    """The verdict and its explanation. A run that ends far from its truth has diverged, even if it cannot tell."""
    innovations = flown.innovations
    used = np.isin(innovations.status, _USED)
    history = FilterHistory(flown.estimates.states, flown.estimates.factors, used, innovations.noise)
    found = concerns.of_run(mission, dataset, history) + formation_concerns.of_others(mission, dataset, history)
    found += beyond_reach(mission, flown.widest, history)
    if mission.plan:
        advice = held_range_advice(mission, innovations.status == Status.HELD)
        on_covariance = verdicts.of_run(summary, dataset.status.values, advice, bool(mission.sources))
    else:
        on_covariance = verdicts.of_propagation(summary)
    verdict, explanation = verdicts.overall(found, *on_covariance)
    diverged = flown.diverged or any(concern.verdict == "diverged" for concern in found)
    return {"verdict": verdict, "explanation": explanation, "diverged": diverged}
