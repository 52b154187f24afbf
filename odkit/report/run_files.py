"""The files that a run saves beside its report: its estimates, its trajectory, and what was simulated."""

import json
from pathlib import Path

import numpy as np
import xarray as xr

from odkit.astro.ephemeris import Ephemeris
from odkit.astro.time import Epoch
from odkit.compiled import Floats
from odkit.errors import warn
from odkit.io.ccsds.oem_writer import write_oem
from odkit.io.ccsds.tdm_writer import write_tdm
from odkit.io.orbits.frames import GIANTS
from odkit.io.stored.results import write_estimates, write_trajectory
from odkit.mission.motion.bodies import ephemeris_of
from odkit.report.replay_files import write_replay_files
from odkit.report.result import Result
from odkit.results.by_name import orbit_covariance_of, orbit_of
from odkit.results.formation import as_if_first
from odkit.results.instants import is_measured


def write_run_files(folder: Path, run: Result) -> None:
    """Write all of them that a run has."""
    data = run.dataset
    write_estimates(folder / "estimates.csv", data)
    if run.summary["simulated"] and "tag_s" in data:
        _write_tdms(folder, run)
    fix = run.summary.get("coldstart")
    if fix:
        (folder / "fix.json").write_text(json.dumps(fix, indent=2, ensure_ascii=False) + "\n", encoding="utf-8")
    _write_estimate_oem(folder / "estimate.oem", run)
    if "grid" in data.dims:  # the first release had none
        write_trajectory(folder / "trajectory.csv", data)
        _write_trajectory_oem(folder / "trajectory.oem", run, data, run.summary["name"])
    for name in run.summary.get("spacecraft", ()):
        _write_trajectory_oem(folder / f"trajectory-{name}.oem", run, as_if_first(data, name), name)
    write_replay_files(folder, run, _ephemeris_about(run, data.attrs["center"]))


def _write_tdms(folder: Path, run: Result) -> None:
    """Write each spacecraft's ground tracking to a file of its own."""
    data = run.dataset
    scenario = run.scenario
    for number, name in enumerate(scenario.spacecraft_names):
        own = data.isel(measurement=data.aboard.values == name) if "aboard" in data.coords else data
        path = folder / (f"simulated-{name}.tdm" if number else "simulated.tdm")
        write_tdm(path, own, scenario.baseline, scenario.tracking.round_trip)


def _ephemeris_about(run: Result, center: str) -> Ephemeris | None:
    """What tells a giant planet from its barycentre. About any other body, saving needs no file of the scenario."""
    return ephemeris_of(run.scenario) if center in GIANTS else None


def _write_estimate_oem(path: Path, run: Result) -> None:
    """Write the orbit and its covariance at each row where they are finite. With none there is no file."""
    data = run.dataset
    orbits = 1e3 * orbit_of(data.estimate)
    covariances = 1e6 * orbit_covariance_of(data, "covariance")
    finite = np.isfinite(orbits).all(axis=1) & np.isfinite(covariances).all(axis=(1, 2))
    if not finite.any():
        return
    center = data.attrs["center"]
    write_oem(
        path,
        run.summary["name"],
        center,
        Epoch.parse(data.attrs["epoch"]),
        data.seconds.values[finite],
        orbits[finite].T,
        covariances[finite].T,
        ephemeris=_ephemeris_about(run, center),
    )


def _write_trajectory_oem(path: Path, run: Result, data: xr.Dataset, name: str) -> None:
    """Write the orbit and its covariance in ``data`` at every sample up to the output's end, about its centre."""
    output = run.scenario.output
    until_s = np.inf if output is None or output.until_s is None else output.until_s
    kept = data.sample_seconds.values <= until_s
    seconds = data.sample_seconds.values[kept]
    orbits = data.get("sample_output_orbit", data.sample_orbit).values[kept]
    covariances = data.get("sample_output_covariance", data.sample_covariance).values[kept]
    segments = data.sample_segment.values[kept]

    before = _before_first_impulse(data)
    if before:
        orbit, covariance = before
        to_output_center = orbits[0] - data.sample_orbit.values[0]
        covariance = covariance + (covariances[0] - data.sample_covariance.values[0])  # of the output centre's offset
        seconds = np.append(seconds[0], seconds)
        orbits = np.vstack([orbit + to_output_center, orbits])
        covariances = np.concatenate([covariance[None], covariances])
        segments = np.append(segments[0] - 1, segments)

    center = data.attrs.get("output_center", data.attrs["center"])
    write_oem(
        path,
        name,
        center,
        Epoch.parse(data.attrs["epoch"]),
        seconds,
        1e3 * orbits.T,
        1e6 * covariances.T,
        segments,
        ephemeris=_ephemeris_about(run, center),
    )
    if not data.attrs["interpolates"]:
        warn("on so long a flight the rows of trajectory.oem are too far apart to interpolate; set output.step_s")


def _before_first_impulse(data: xr.Dataset) -> tuple[Floats, Floats] | None:
    """The orbit and its covariance before an impulse at the very start, which the first sample already holds."""
    at_start = np.flatnonzero(data.seconds.values <= data.sample_seconds.values[0])
    updates = at_start.size if is_measured(data) else 0
    if data.sample_segment.values[0] <= updates:  # each update and each impulse opens a segment
        return None
    if updates:
        return orbit_of(data.estimate)[at_start[-1]], orbit_covariance_of(data, "covariance")[at_start[-1]]
    return orbit_of(data.first_estimate), orbit_covariance_of(data, "first_covariance")
