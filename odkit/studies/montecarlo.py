"""Monte Carlo: many nonlinear flights, and whether the filter's covariance told the truth about them."""

import contextlib
import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from odkit.compiled import Floats
from odkit.compiled.lanes import WIDTH
from odkit.estimation.ekf import Status
from odkit.estimation.steps import walk
from odkit.mission.guidance.flown import guided_burns
from odkit.mission.mission import Mission
from odkit.parallel.chunks import PER_TRIAL, Checkpoint, Chunk, check_request, run_chunks
from odkit.parallel.resources import require
from odkit.parallel.workers import Where
from odkit.recovery.decisions import ALARMS
from odkit.results import (
    concerns,
    datasets,
    flight_events,
    formation_concerns,
    mapped,
    nees_peak,
    noise_levels,
    orbit_figures,
    reach,
    verdicts,
)
from odkit.results.builder import build_result
from odkit.results.observability import FilterHistory
from odkit.results.orbit_figures import Variables
from odkit.results.trajectory import Track
from odkit.scenario.guided import reports_delivery
from odkit.scenario.schema import Scenario, refuse
from odkit.studies import formation_trials, mapping, requirement_trials, trial_sums
from odkit.studies.guided.trials import delivery_of_trials
from odkit.studies.nominal import NominalFilter
from odkit.studies.tracks import NominalTracks
from odkit.studies.trials import TrialJob

MOST_EPOCHS = 1000  # rows at which statistics are kept; each costs a comparison of every trial with its truth
PERCENTILES = (5, 50, 95, 99)
_CONVERGED_SIGMAS = 3  # by default, a trial has converged once its error stays within so many steady sigmas
_NAMED_TRIALS = 20  # of those that diverged, in the summary

# A larger chunk hides more of Python's share of the time, and a smaller one spreads better over workers.
_LARGEST_CHUNK = 2048
_LARGEST_PHOTON_CHUNK = 16 * WIDTH
_SMALLEST_CHUNK = 8 * WIDTH
_FEWEST_CHUNKS = 4
_THRIFTY_CHUNK = 16 * WIDTH  # below this Python takes a third of the time, so two chunks are enough
_MOST_FACTOR_ENTRIES = 2**20  # in all the trials of a chunk
_CROWDING_BLOCKS = 16  # from so many on, rows an even number of cache lines apart would crowd each other out


class _Nominal(NamedTuple):
    """What the filter along the nominal flight held, at the rows and at the samples."""

    history: FilterHistory
    track: Track


def chunk_size(mission: Mission, trials: int) -> int:
    """Choose how many trials fly together, in whole blocks of lanes. It does not depend on the number of workers."""
    largest = _LARGEST_PHOTON_CHUNK if mission.photon_level else _LARGEST_CHUNK
    largest = max(min(largest, _MOST_FACTOR_ENTRIES // mission.layout.size**2), WIDTH)
    chunks = max(math.ceil(trials / largest), _FEWEST_CHUNKS)
    smallest = _SMALLEST_CHUNK if mission.photon_level else max(min(trials / 2, _THRIFTY_CHUNK), _SMALLEST_CHUNK)
    wanted = max(trials / chunks, min(largest, smallest))
    blocks = math.ceil(wanted / WIDTH)
    if blocks >= _CROWDING_BLOCKS and blocks % 2 == 0:
        blocks += 1
    return WIDTH * blocks


def _check_size(
    mission: Mission, trials: int, epochs: int, keep_histories: bool, where: Where, out: Path | None
) -> None:
    """Refuse a study that would not fit in memory, or in the folder ``out``. The sizes are rough."""
    states = mission.layout.size
    size = chunk_size(mission, trials)
    trial_bytes = 8 * (states + 6)
    trial_bytes += 64 * len(guided_burns(mission.steps + mission.tail))
    if keep_histories:
        trial_bytes += 16 * epochs * states
    sums_bytes = 8 * epochs * (trial_sums.BINS + 3 * states + 20)
    if mission.scenario.output:
        sums_bytes += 8 * len(mission.samples.seconds) * (2 * states + 13)
    flight_bytes = size * (100 * states**2 + 10_000)
    worker_bytes = flight_bytes + 4 * (size * trial_bytes + sums_bytes)
    memory = 3 * trials * trial_bytes + where.processes * worker_bytes
    disk = 2 * trials * trial_bytes + sums_bytes * math.ceil(trials / size)
    fix = "leave out the histories, or run fewer trials" if keep_histories else "run fewer trials"
    require(f"a run of {trials:,} trials", memory, fix, out, disk)


def _merge(chunks: Iterable[Chunk], trials: int) -> Chunk:
    """Add up the chunks' sums, and join their arrays of each trial's figures."""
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
    """Refuse a scenario whose filter Monte Carlo cannot fly."""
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
    """Fly the trials chunk by chunk, and give the dataset of their errors beside the filter's sigmas."""
    scenario = mission.scenario
    check_request(trials, seed)
    require_ekf(scenario)
    mission.warn_of_limits("montecarlo")
    recorded = np.unique(np.linspace(0, len(mission.row_seconds) - 1, MOST_EPOCHS).round().astype(int))
    _check_size(mission, trials, len(recorded), keep_histories, where, checkpoint.folder.parent if checkpoint else None)

    # One filter along the nominal flight tells where the trials need to be looked at, and what to expect of them.
    lists_events = bool(scenario.output or scenario.event or scenario.requirement)
    nominal = _nominal(mission, since=-np.inf if lists_events else mission.samples.halfway)
    limit_km = _default_converged_km(mission, nominal) if converged_km is None else converged_km
    judged = requirement_trials.instants(mission, nominal.track)

    job = TrialJob(mission, seed, recorded, limit_km * 1e3, keep_histories, judged)
    with contextlib.closing(run_chunks(job, trials, chunk_size(mission, trials), where, checkpoint)) as chunks:
        merged = _merge(chunks, trials)

    with np.errstate(all="ignore"):
        events = mapping.of_trials(mission, merged, PER_TRIAL)
        variables = _at_rows(mission, merged) | _consistency(mission, merged) | _of_each_trial(mission, merged)
        variables |= formation_trials.relative_variables(merged)
        if scenario.output:
            variables |= _at_samples(mission, merged)
        if lists_events:
            variables |= flight_events.variables(nominal.track)
        return build_result(
            "montecarlo",
            mission,
            variables,
            lambda dataset: _summary(dataset, mission, merged, limit_km, nominal, events) | {"seed": seed},
            events=events,
            delivery=delivery_of_trials(mission, merged, recorded) if reports_delivery(scenario) else None,
            evidence=requirement_trials.evidence(mission, judged, merged, events, trials),
            rows=recorded,
            coordinates={"percentile": list(PERCENTILES), "finding": list(ALARMS), "bound": ["low", "high"]},
            seed=seed,
        )


def _nominal(mission: Mission, since: float) -> _Nominal:
    """Walk the nominal filter, and look ahead from the time ``since`` on."""
    nominal = NominalFilter(mission)
    tracks = NominalTracks(nominal)
    walk(mission.steps_with_outputs(since), nominal, tracks)
    (outcome,) = nominal.outcomes()
    return _Nominal(outcome.history, tracks.believed())


def _default_converged_km(mission: Mission, nominal: _Nominal) -> float:
    position = mission.orbit_rows.position
    sigmas = np.linalg.norm(nominal.history.factors[position], axis=(0, 1))
    return _CONVERGED_SIGMAS * datasets.late_rms(sigmas) / 1e3


def _percentiles_km(histogram: Floats) -> Floats:
    """The ``PERCENTILES`` of position error at each row, interpolated within the bins of its logarithm."""
    below = np.cumsum(histogram, axis=1)
    wanted = below[:, -1:] * np.array(PERCENTILES) / 100
    bins = (below[:, :, None] < wanted[:, None]).sum(axis=1)
    surplus = np.take_along_axis(below, bins, axis=1) - wanted
    share_of_bin = 1 - surplus / np.take_along_axis(histogram, bins, axis=1)
    decades = trial_sums.LOWEST_DECADE + (bins + share_of_bin) / trial_sums.BINS_A_DECADE
    return np.where(bins < trial_sums.BINS - 1, 10**decades / 1e3, np.inf)


def _at_rows(mission: Mission, merged: Chunk) -> Variables:
    """The true errors and the filter's sigmas, over the trials, at each recorded row."""
    sizes = datasets.unit_sizes(mission)
    count = merged["scalars"][:, trial_sums.COUNT]
    means = merged["states"] / count[:, None, None]
    position = merged["rtn"] / count[:, None, None]
    # Chunks of the first release have no sums of velocity.
    velocity = merged.get("rtn_velocity", np.nan * merged["rtn"]) / merged.get("velocity_count", count)[:, None, None]
    rtn_means = np.concatenate([position, velocity], axis=2)
    by_state = "measurement", "state"
    return {
        "mean_error": (by_state, means[:, trial_sums.ERROR] / sizes),
        "rms": (by_state, np.sqrt(means[:, trial_sums.SQUARED_ERROR]) / sizes),
        "sigma": (by_state, np.sqrt(means[:, trial_sums.VARIANCE]) / sizes),
        **orbit_figures.in_rtn("measurement", "rms", np.sqrt(rtn_means[:, trial_sums.RTN_SQUARED_ERROR].T)),
        **orbit_figures.in_rtn("measurement", "sigma", np.sqrt(rtn_means[:, trial_sums.RTN_VARIANCE].T)),
        "position_percentile_km": (("measurement", "percentile"), _percentiles_km(merged["histogram"])),
    }


def _consistency(mission: Mission, merged: Chunk) -> Variables:
    """The mean NEES and NIS at each recorded row, with the χ² bounds that an honest filter keeps to."""
    count, nees, freedom = merged["scalars"].T
    nees_bounds = np.transpose(datasets.chi_square_band(freedom)) * (freedom / count)[:, None]
    variables: Variables = {
        "nees": ("measurement", nees / count),
        "nees_bounds": (("measurement", "bound"), nees_bounds),
    }
    if mission.plan:
        tested, nis = merged["nis"].T
        nis_bounds = np.where(tested > 0, datasets.chi_square_band(tested), np.nan).T
        variables["nis"] = "measurement", nis / tested
        variables["nis_bounds"] = ("measurement", "bound"), nis_bounds
    return variables


def _of_each_trial(mission: Mission, merged: Chunk) -> Variables:
    """Each trial's final figures, and its histories if they were kept."""
    sizes = datasets.unit_sizes(mission)
    rows = mission.orbit_rows
    own = {name.removeprefix(PER_TRIAL): values for name, values in merged.items() if name.startswith(PER_TRIAL)}
    variables: Variables = {
        "final_error": (("trial", "state"), own["error"] / sizes),
        "final_position_error_km": ("trial", np.linalg.norm(own["error"][:, rows.position], axis=1) / 1e3),
        "final_velocity_error_km_s": ("trial", np.linalg.norm(own["error"][:, rows.velocity], axis=1) / 1e3),
        "final_position_sigma_km": ("trial", own["position_sigma"] / 1e3),
        "final_nees": ("trial", own["nees"]),
        "converged_s": ("trial", own["converged"]),
        "diverged": ("trial", own["diverged"]),
        "findings": (("trial", "finding"), own["findings"]),
    }
    for name in ("error_history", "sigma_history"):
        if name in own:
            own[name] /= sizes  # in place, since a history may fill much of the memory
            variables[name] = ("trial", "measurement", "state"), own[name]
    return variables


def _at_samples(mission: Mission, merged: Chunk) -> Variables:
    """The true errors and the filter's sigmas on the output grid, and those of position at every sample."""
    on_grid = mission.samples.on_grid
    count = merged["sample_count"][:, None, None]
    states = np.sqrt(merged["sample_states"] / count)
    rtn = np.sqrt(merged["sample_rtn"] / count)
    variables: Variables = {}
    for index, word in enumerate(("rms", "sigma")):
        of_states: Variables = {word: (("grid", "state"), states[on_grid, index] / datasets.unit_sizes(mission))}
        along_rtn = orbit_figures.in_rtn("grid", word, rtn[on_grid, index].T)
        variables |= orbit_figures.prefixed("trajectory_", of_states | along_rtn)
        position = states[:, index, mission.orbit_rows.position]
        if "sample_position" in merged:
            position = np.sqrt(merged["sample_position"] / count)[:, index]
        variables[f"sample_position_{word}_km"] = "sample", np.linalg.norm(position, axis=1) / 1e3
    return variables


def _peak_km(dataset: xr.Dataset, mission: Mission, merged: Chunk, nominal: _Nominal) -> float:
    """The largest position sigma in the second half of the flight.

    Without an ``[output]`` table the trials stop only at measurements, and the nominal filter serves in between.
    """
    halfway = mission.samples.halfway
    if mission.scenario.output:
        return float(dataset.sample_position_sigma_km[dataset.sample_seconds >= halfway].max())
    count, total = merged.get("before_update", np.zeros((dataset.sizes["measurement"], 2))).T
    late = np.sqrt(total / count)[dataset.seconds.values >= halfway] / 1e3
    return float(np.nanmax(late, initial=nominal.track.peak_km))


def _verdict(
    dataset: xr.Dataset,
    mission: Mission,
    merged: Chunk,
    states: int,
    nominal: _Nominal,
    events: list[mapped.Mapped],
) -> tuple[str, str]:
    """Judge the covariance by NEES and NIS, unless a concern about the plan or an event comes first."""
    tested, nis = merged["nis"].sum(axis=0)
    sigma = np.interp(mission.row_seconds, dataset.seconds, 1e3 * dataset.position_sigma_km)
    history = nominal.history
    found = concerns.of_plan(mission, history, sigma) + mapped.concerns(events)
    found += formation_concerns.of_others(mission, dataset, history)
    if not found and not mission.photon_level:  # trials from photons show it for themselves
        found += filter(None, [reach.may_lose_the_pulse(mission)])
    verdict, explanation = verdicts.of_trials(dataset, tested, nis, states)
    explanation += nees_peak.sentence(mission, dataset, history, states)
    return verdicts.overall(found, verdict, explanation)


def _summary(
    dataset: xr.Dataset,
    mission: Mission,
    merged: Chunk,
    converged_km: float,
    nominal: _Nominal,
    events: list[mapped.Mapped],
) -> dict[str, Any]:
    """The figures that only Monte Carlo gives, and its verdict."""
    last = dataset.isel(measurement=-1)
    diverged = np.flatnonzero(dataset.diverged.values)
    tested, nis = merged["nis"].sum(axis=0)
    count, _, freedom = merged["scalars"][-1]
    states = round(freedom / count) if count else mission.layout.estimated
    verdict, explanation = _verdict(dataset, mission, merged, states, nominal, events)
    shares = merged["statuses"] / max(merged["statuses"].sum(), 1)
    median_s, slow_s = np.percentile(dataset.converged_s.values, [50, 95], method="higher")
    percentiles_km = dict(zip(map(str, PERCENTILES), last.position_percentile_km.values, strict=True))
    trials_with_finding = (dataset.findings.values > 0).sum(axis=0)
    return {
        "trials": dataset.sizes["trial"],
        "diverged": len(diverged),
        "first_diverged_trials": diverged[:_NAMED_TRIALS],
        "states": states,
        "state_names": dataset.state.values[: mission.layout.estimated],
        "measurements": len(mission.plan),
        "measurement_shares": {status.name.lower(): shares[status] for status in Status},
        "nees_mean": last.nees.values,
        "nees_bounds": last.nees_bounds.values,
        "nis_mean": nis / tested,
        "nis_bounds": datasets.chi_square_band(tested) if mission.plan else None,
        **datasets.accuracy(mission, dataset),
        "peak_position_sigma_km": _peak_km(dataset, mission, merged, nominal),
        "position_percentiles_km": percentiles_km,
        "converged_km": converged_km,
        "time_to_converge_s": {"50": median_s, "95": slow_s},
        "trials_with_finding": dict(zip(ALARMS, trials_with_finding, strict=True)),
        "noise": noise_levels.report(mission, merged.get("noise_levels"), dataset.sizes["trial"]),
        "verdict": verdict,
        "explanation": explanation,
    }
