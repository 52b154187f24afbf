"""The dataset and the summary of one flight."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from odkit.compiled import Floats
from odkit.estimation.ekf import Innovation, Status
from odkit.estimation.factor import score
from odkit.measurement.pulsar.pulse import TOA
from odkit.mission.mission import Mission
from odkit.recovery.findings import Decision
from odkit.recovery.monitor import NoiseLevels
from odkit.results import (
    between,
    concerns,
    datasets,
    flight_events,
    headline,
    instants,
    mapped,
    noise_levels,
    orbit_figures,
    requirements,
    trajectory,
    verdicts,
)
from odkit.results.groups import residual_groups
from odkit.results.observability import FilterHistory
from odkit.results.orbit_figures import Variables
from odkit.results.tracking import held_range_advice
from odkit.results.trajectory import Track


class Estimates(NamedTuple):
    """Of one trial, at a series of times, which is the last axis."""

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


def _measurements(mission: Mission, found: Innovation) -> Variables:
    if not mission.plan:
        return {}
    known = mission.channels
    channels = [known[seen.channel] for seen in mission.plan]
    sizes, of_toas = np.array([(channel.si_per_unit, 1.0 if channel.kind == TOA else np.nan) for channel in channels]).T
    columns = {
        "residual_s": found.residual * of_toas,
        "residual_sigma_s": found.sigma * of_toas,
        "toa_sigma_s": found.noise * of_toas,
        "residual": found.residual / sizes,
        "residual_sigma": found.sigma / sizes,
        "measurement_sigma": found.noise / sizes,
        "status": np.array([status.label for status in Status])[found.status],
        "accepted": np.isin(found.status, (Status.ACCEPTED, Status.SEARCHED)),
        "start_s": [seen.start for seen in mission.plan],
        "exposure_s": [seen.exposure_s for seen in mission.plan],
    }
    return {name: ("measurement", values) for name, values in columns.items()}


def _shown(mission: Mission, estimates: Estimates) -> tuple[Floats, Floats]:
    """States (times, states) and covariances (times, states, states) in the units of results."""
    carried, sizes = mission.layout.carried, datasets.unit_sizes(mission)
    factors = np.moveaxis(estimates.factors[:carried] / sizes[:, None, None], -1, 0)
    return estimates.states[:carried].T / sizes, factors @ factors.mT


def _estimates(mission: Mission, estimates: Estimates, truths: Floats) -> Variables:
    (states, factors), carried, sizes = estimates, mission.layout.carried, datasets.unit_sizes(mission)
    errors, (shown, covariance) = states - truths, _shown(mission, estimates)
    found = score(factors, errors, states, mission.orbit_rows, mission.layout.estimated)
    view = mission.samples.view.at(mission.row_seconds)
    variables = {
        "estimate": (("measurement", "state"), shown),
        "sigma": (("measurement", "state"), np.sqrt(found.variance[:carried].T) / sizes),
        "covariance": (("measurement", "row", "column"), covariance),
        **orbit_figures.in_rtn("measurement", "sigma", np.sqrt(found.rtn_variance)),
        **orbit_figures.elements("measurement", view, states, 1e6 * covariance[:, :6, :6].T),
    }
    if not np.isnan(truths).all():
        variables["error"] = ("measurement", "state"), errors[:carried].T / sizes
        variables |= orbit_figures.in_rtn("measurement", "error", found.rtn_error)
    if mission.simulated:
        variables["nees"] = "measurement", found.nees
    return variables


def _between(track: Track, truths: Floats) -> Variables:
    variables: Variables = {
        **track.estimate(),
        **between.spread(track, "sigma"),
        "sample_covariance": (("sample", "orbit_row", "orbit_column"), track.orbit_covariance.T / 1e6),
    }
    if not np.isnan(truths).all():
        variables |= track.error(truths) | between.error(track, truths)
    return variables | track.spread("sigma") | track.orbit() | flight_events.variables(track)


def run_dataset(mission: Mission, flown: Flown, events: Sequence[mapped.Mapped] = (), **more: Any) -> xr.Dataset:
    """``more`` goes into the summary."""
    first_state, first_covariance = _shown(mission, flown.first)
    variables = {
        **_measurements(mission, flown.innovations),
        **_estimates(mission, flown.estimates, flown.truths),
        **_between(flown.track, flown.true_track),
        **mapped.variables(events),
        "first_estimate": ("state", first_state[0]),
        "first_covariance": (("row", "column"), first_covariance[0]),
    }
    if flown.smoothed:
        variables |= orbit_figures.prefixed("smoothed_", _estimates(mission, flown.smoothed, flown.truths))
    if not np.isnan(flown.truths).all():
        variables["truth"] = (
            ("measurement", "state"),
            flown.truths[: mission.layout.carried].T / datasets.unit_sizes(mission),
        )
    coordinates = instants.coordinates(mission) | trajectory.coordinates(mission)
    dataset = xr.Dataset(variables, coordinates | dict.fromkeys(("row", "column"), coordinates["state"]))
    summary = _summary(dataset, mission, flown, more | mapped.summary(mission, events))
    evidence = requirements.of_track(mission, flown.track, events, "the filter's covariance", flown.true_track)
    summary |= headline.figures(dataset) | requirements.summary(mission, evidence, summary)
    dataset = instants.with_rows_named(mission, dataset.assign(requirements.variables(evidence)))
    frame = datasets.frame_attributes(mission)
    grid = {
        "step_s": mission.samples.step_s,
        "interpolates": int(mission.samples.interpolates),
        "reading": str(mission.frame.reading),
    }
    return dataset.assign_attrs(
        datasets.attributes("run", mission.scenario, summary, seed=more["seed"], **frame, **grid)
    )


def _summary(dataset: xr.Dataset, mission: Mission, flown: Flown, more: dict[str, Any]) -> dict[str, Any]:
    residual, sigma, statuses, _ = flown.innovations
    squares, last = (residual / sigma)[statuses == Status.ACCEPTED] ** 2, dataset.isel(measurement=-1)
    summary = {
        "simulated": mission.simulated,
        "measurements": len(statuses),
        **{status.name.lower(): int((statuses == status).sum()) for status in Status},
        "states": mission.layout.estimated,
        "whole_arc": bool(mission.quality.whole_arc),
        "diverged": flown.diverged,
        "nis_mean": squares.mean() if len(squares) else np.nan,
        "nis_bounds": datasets.chi_square_band(len(squares)) if mission.plan else None,
        "residuals": residual_groups(dataset),
        "time": str(last.time.values),
        "position_km": last.estimate.values[:3],
        "velocity_km_s": last.estimate.values[3:6],
        "clock_bias_s": datasets.of_clock(mission, last.estimate.values),
        "position_sigma_km": last.position_sigma_km.values,
        "peak_position_sigma_km": flown.track.peak_km,
        "velocity_sigma_km_s": last.velocity_sigma_km_s.values,
        "clock_bias_sigma_s": datasets.of_clock(mission, last.sigma.values),
        "elements": dict(zip(dataset.element.values.tolist(), last.elements.values, strict=True)),
        "elements_sigma": dict(zip(dataset.element.values.tolist(), last.elements_sigma.values, strict=True)),
        "elements_frame": {"center": mission.samples.view.center, "axes": mission.samples.view.axes},
    }
    if "error" in dataset:
        known = ~np.isnan(dataset.position_error_km.values)
        inside = np.abs(dataset.rtn_error_km.values) <= 3 * dataset.rtn_sigma_km.values + 1e-6
        summary["position_error_km"] = last.position_error_km.values
        summary["position_rms_km"] = datasets.late_rms(dataset.position_error_km.values)
        summary["velocity_error_km_s"] = last.velocity_error_km_s.values
        summary["late_velocity_rms_km_s"] = datasets.late_rms(dataset.velocity_error_km_s.values)
        summary["share_within_3_sigma"] = inside[known].mean() if known.any() else 0.0
    summary["decisions"] = [
        {
            "finding": decision.finding,
            "pulsar": mission.channels[decision.pulsar].name if decision.pulsar >= 0 else None,
            "at_s": mission.plan[decision.number].end,
            "since_s": mission.plan[decision.onset].end,
            "probability": decision.probability,
        }
        for decision in flown.decisions
    ]
    summary["noise"] = noise_levels.report(mission, noise_levels.sums(flown.noise) if flown.noise else None)
    summary |= more
    used = np.isin(statuses, (Status.ACCEPTED, Status.SEARCHED))
    found = concerns.of_run(mission, dataset, FilterHistory(*flown.estimates, used, flown.innovations.noise))
    if mission.plan:
        advice = held_range_advice(mission, statuses == Status.HELD)
        judged = verdicts.of_run(summary, dataset.status.values, advice, bool(mission.sources))
    else:
        judged = verdicts.of_propagation(summary)
    summary["verdict"], summary["explanation"] = verdicts.overall(found, *judged)
    summary["diverged"] |= any(concern.verdict == "diverged" for concern in found)
    return summary
