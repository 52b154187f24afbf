"""Monte Carlo: many nonlinear flights, and whether the filter's covariance told the truth about them."""

import contextlib
import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from odkit.compiled import Floats
from odkit.compiled.lanes import WIDTH
from odkit.estimation.ekf import Status
from odkit.estimation.steps import walk
from odkit.mission.mission import Mission
from odkit.parallel.chunks import PER_TRIAL, Checkpoint, Chunk, check_request, run_chunks
from odkit.parallel.resources import require
from odkit.parallel.workers import Where
from odkit.recovery.findings import ALARMS
from odkit.results import (
    concerns,
    curvature,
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
from odkit.scenario.schema import Scenario, refuse
from odkit.studies import mapping, requirement_trials
from odkit.studies.nominal import NominalFilter
from odkit.studies.trials import BINS, BINS_A_DECADE, LOWEST_DECADE, TrialJob

MOST_EPOCHS = 1000
PERCENTILES = (5, 50, 95, 99)


def chunk_size(mission: Mission, trials: int) -> int:
    """Large enough to hide Python's share, and small enough to spread over workers, whatever their number."""
    largest = max(min(16 * WIDTH if mission.photon_level else 2048, 2**20 // mission.layout.size**2), WIDTH)
    even = trials / max(math.ceil(trials / largest), 4)
    blocks = math.ceil(max(even, min(largest, 8 * WIDTH)) / WIDTH)
    return WIDTH * (blocks | (blocks > 16))  # rows an even number of cache lines apart would crowd each other out


def _check_size(
    mission: Mission, trials: int, epochs: int, keep_histories: bool, where: Where, out: Path | None
) -> None:
    states, size = mission.layout.size, chunk_size(mission, trials)
    a_trial, a_chunk = 8 * (states + 6) + 16 * epochs * states * keep_histories, 8 * epochs * (BINS + 3 * states + 20)
    a_chunk += 8 * len(mission.samples.seconds) * (2 * states + 13) * bool(mission.scenario.output)
    working = where.processes * (size * (100 * states**2 + 10_000) + 4 * (size * a_trial + a_chunk))
    fix = "leave out the histories, or run fewer trials" if keep_histories else "run fewer trials"
    disk = 2 * trials * a_trial + a_chunk * math.ceil(trials / size)
    require(f"a run of {trials:,} trials", 3 * trials * a_trial + working, fix, out, disk)


def _merge(chunks: Iterable[Chunk], trials: int) -> Chunk:
    merged: Chunk = {}
    first = 0
    for chunk in chunks:
        count = len(chunk[PER_TRIAL + "nees"])
        findings = chunk[PER_TRIAL + "findings"]  # the first release knew fewer
        chunk[PER_TRIAL + "findings"] = np.pad(findings, ((0, 0), (0, len(ALARMS) - findings.shape[1])))
        for name, values in chunk.items():
            if not name.startswith(PER_TRIAL):
                merged[name] = merged.get(name, 0.0) + values
                continue
            if name not in merged:
                merged[name] = np.empty((trials, *values.shape[1:]), values.dtype)
            merged[name][first : first + count] = values
        first += count
    return merged


def require_ekf(scenario: Scenario) -> None:
    if scenario.filter.kind != "ekf":
        raise refuse(scenario, "filter.kind", 'Monte Carlo flies the compiled EKF; set it to "ekf"')


def montecarlo(
    mission: Mission,
    trials: int,
    seed: int,
    where: Where,
    keep_histories: bool = False,
    converged_km: float | None = None,
    checkpoint: Checkpoint | None = None,
) -> xr.Dataset:
    check_request(trials, seed)
    require_ekf(mission.scenario)
    mission.warn_of_limits("montecarlo")
    recorded = np.unique(np.linspace(0, len(mission.row_seconds) - 1, MOST_EPOCHS).round().astype(int))
    _check_size(mission, trials, len(recorded), keep_histories, where, checkpoint.folder.parent if checkpoint else None)
    lists_events = bool(mission.scenario.output or mission.scenario.event or mission.scenario.requirement)
    walk(
        mission.steps_with_outputs(since=-np.inf if lists_events else mission.samples.halfway),
        nominal := NominalFilter(mission),
    )
    if converged_km is None:
        converged_km = 3 * datasets.late_rms(np.array([np.linalg.norm(factor[:3]) for factor in nominal.factors])) / 1e3
    judged = requirement_trials.instants(mission, nominal.track)
    job = TrialJob(mission, seed, recorded, converged_km * 1e3, keep_histories, judged)
    with contextlib.closing(run_chunks(job, trials, chunk_size(mission, trials), where, checkpoint)) as chunks:
        merged = _merge(chunks, trials)
    more = {"percentile": list(PERCENTILES), "finding": list(ALARMS), "bound": ["low", "high"]}
    more |= trajectory.coordinates(mission) if mission.scenario.output else {}
    with np.errstate(all="ignore"):
        events = mapping.of_trials(mission, merged, PER_TRIAL)
        variables = _variables(mission, merged) | mapped.variables(events)
        variables |= flight_events.variables(nominal.track) if lists_events else {}
        dataset = xr.Dataset(variables, instants.coordinates(mission, recorded) | more)
        summary = _summary(dataset, mission, merged, converged_km, nominal, events) | {"seed": seed}
        evidence = requirement_trials.evidence(mission, judged, merged, events, trials)
        summary |= headline.figures(dataset) | requirements.summary(mission, evidence, summary)
    dataset = instants.with_rows_named(mission, dataset.assign(requirements.variables(evidence)))
    return dataset.assign_attrs(
        datasets.attributes("montecarlo", mission.scenario, summary, seed=seed, **datasets.frame_attributes(mission))
    )


def _percentiles_km(histogram: Floats) -> Floats:
    below = np.cumsum(histogram, axis=1)
    wanted = below[:, -1:] * np.array(PERCENTILES) / 100
    bins = (below[:, :, None] < wanted[:, None]).sum(axis=1)
    inside = 1 - (np.take_along_axis(below, bins, axis=1) - wanted) / np.take_along_axis(histogram, bins, axis=1)
    return np.where(bins < BINS - 1, 10 ** (LOWEST_DECADE + (bins + inside) / BINS_A_DECADE) / 1e3, np.inf)


def _variables(mission: Mission, merged: Chunk) -> dict[str, Any]:
    (count, nees, freedom), (tested, nis), sizes = merged["scalars"].T, merged["nis"].T, datasets.unit_sizes(mission)
    velocity = merged.get("rtn_velocity", np.nan * merged["rtn"]) / merged.get("velocity_count", count)[:, None, None]
    states, rtn = (
        merged["states"] / count[:, None, None],
        np.concatenate([merged["rtn"] / count[:, None, None], velocity], axis=2),
    )
    variables = {
        "mean_error": (("measurement", "state"), states[:, 0] / sizes),
        "rms": (("measurement", "state"), np.sqrt(states[:, 1]) / sizes),
        "sigma": (("measurement", "state"), np.sqrt(states[:, 2]) / sizes),
        **orbit_figures.in_rtn("measurement", "rms", np.sqrt(rtn[:, 0].T)),
        **orbit_figures.in_rtn("measurement", "sigma", np.sqrt(rtn[:, 1].T)),
        "position_percentile_km": (("measurement", "percentile"), _percentiles_km(merged["histogram"])),
        "nees": ("measurement", nees / count),
        "nees_bounds": (
            ("measurement", "bound"),
            np.transpose(datasets.chi_square_band(freedom)) * (freedom / count)[:, None],
        ),
        "nis": ("measurement", nis / tested),
        "nis_bounds": (("measurement", "bound"), np.where(tested > 0, datasets.chi_square_band(tested), np.nan).T),
        "final_error": (("trial", "state"), merged["trial_error"] / sizes),
        "final_position_error_km": ("trial", np.linalg.norm(merged["trial_error"][:, :3], axis=1) / 1e3),
        "final_velocity_error_km_s": ("trial", np.linalg.norm(merged["trial_error"][:, 3:6], axis=1) / 1e3),
        "final_position_sigma_km": ("trial", merged["trial_position_sigma"] / 1e3),
        "final_nees": ("trial", merged["trial_nees"]),
        "converged_s": ("trial", merged["trial_converged"]),
        "diverged": ("trial", merged["trial_diverged"]),
        "findings": (("trial", "finding"), merged["trial_findings"]),
    }
    if not mission.plan:
        del variables["nis"], variables["nis_bounds"]
    for name in ("error_history", "sigma_history"):
        if PER_TRIAL + name in merged:
            merged[PER_TRIAL + name] /= sizes
            variables[name] = ("trial", "measurement", "state"), merged[PER_TRIAL + name]
    return variables | (_between(mission, merged) if mission.scenario.output else {})


def _between(mission: Mission, merged: Chunk) -> dict[str, Any]:
    grid, variables = mission.samples.on_grid, dict[str, Any]()
    states, rtn = (
        np.sqrt(merged[name] / merged["sample_count"][:, None, None]) for name in ("sample_states", "sample_rtn")
    )
    for index, word in enumerate(("rms", "sigma")):
        own = {word: (("grid", "state"), states[grid, index] / datasets.unit_sizes(mission))}
        variables |= orbit_figures.prefixed("trajectory_", own | orbit_figures.in_rtn("grid", word, rtn[grid, index].T))
        variables[f"sample_position_{word}_km"] = "sample", np.linalg.norm(states[:, index, :3], axis=1) / 1e3
    return variables


def _peak_km(dataset: xr.Dataset, mission: Mission, merged: Chunk, nominal: NominalFilter) -> float:
    """Without an ``[output]`` table the trials stop only at measurements, and the nominal filter serves in between."""
    if mission.scenario.output:
        return float(dataset.sample_position_sigma_km[dataset.sample_seconds >= mission.samples.halfway].max())
    count, total = merged.get("before_update", np.zeros((dataset.sizes["measurement"], 2))).T
    late = np.sqrt(total / count)[dataset.seconds.values >= mission.samples.halfway] / 1e3
    return float(np.nanmax(late, initial=nominal.track.peak_km))


def _summary(
    dataset: xr.Dataset,
    mission: Mission,
    merged: Chunk,
    converged_km: float,
    nominal: NominalFilter,
    events: list[mapped.Mapped],
) -> dict[str, Any]:
    last, diverged, (tested, nis) = (
        dataset.isel(measurement=-1),
        np.flatnonzero(dataset.diverged.values),
        merged["nis"].sum(axis=0),
    )
    count, _, freedom = merged["scalars"][-1]
    states = round(freedom / count) if count else mission.layout.estimated
    sigma = np.interp(mission.row_seconds, dataset.seconds, 1e3 * dataset.position_sigma_km)
    history = nominal.history()
    found = concerns.of_plan(mission, history, sigma) + mapped.concerns(events)
    verdict, explanation = verdicts.of_trials(dataset, tested, nis, states)
    explanation += curvature.nees_peak(mission, dataset, history, states)
    verdict, explanation = verdicts.overall(found, verdict, explanation)
    times = np.percentile(dataset.converged_s.values, [50, 95], method="higher")
    return {
        "trials": dataset.sizes["trial"],
        "diverged": len(diverged),
        "first_diverged_trials": diverged[:20],
        "states": states,
        "state_names": dataset.state.values[: mission.layout.estimated],
        "measurements": len(mission.plan),
        "measurement_shares": {
            status.name.lower(): merged["statuses"][status] / max(merged["statuses"].sum(), 1) for status in Status
        },
        "nees_mean": last.nees.values,
        "nees_bounds": last.nees_bounds.values,
        "nis_mean": nis / tested,
        "nis_bounds": datasets.chi_square_band(tested) if mission.plan else None,
        **datasets.accuracy(mission, dataset),
        "peak_position_sigma_km": _peak_km(dataset, mission, merged, nominal),
        "position_percentiles_km": dict(zip(map(str, PERCENTILES), last.position_percentile_km.values, strict=True)),
        "converged_km": converged_km,
        "time_to_converge_s": {"50": times[0], "95": times[1]},
        "trials_with_finding": dict(zip(ALARMS, (dataset.findings.values > 0).sum(axis=0), strict=True)),
        **mapped.summary(mission, events),
        "noise": noise_levels.report(mission, merged.get("noise_levels"), dataset.sizes["trial"]),
        "verdict": verdict,
        "explanation": explanation,
    }
