"""The results of a vehicle on a surface: its place in the body's axes, and its errors to the east, north and up."""

from typing import Any

import numpy as np
import xarray as xr

from odkit.astro.geodetic import ELLIPSOIDS, LOCAL_AXES, Place
from odkit.compiled import Floats
from odkit.errors import warn
from odkit.mission.mission import Mission
from odkit.platforms.ground import Crust, elevation
from odkit.results.by_name import orbit_covariance_of, orbit_of
from odkit.results.orbit_figures import POSITION, Variables, prefixed

COORDINATES = {"body_axis": ["x", "y", "z"], "local_axis": list(LOCAL_AXES)}
_ELEMENT_FIGURES = ("elements", "elements_sigma", "elements_frame")
_LOWEST_DEG = -3.0  # of a pulsar that was really seen. Refraction and the dip from a mountain stay within this


def _place_variables(ground: Crust, dimension: str, seconds: Floats, position_km: Floats) -> Variables:
    """Name positions (times, 3) in ICRF axes, as they are in the body's axes and on the map."""
    fixed = ground.fixed(seconds, 1e3 * position_km.T)
    place = Place.at(ground.body, fixed)
    return {
        "surface_position_km": ((dimension, "body_axis"), fixed.T / 1e3),
        "latitude_deg": (dimension, np.degrees(place.latitude)),
        "longitude_deg": (dimension, np.degrees(place.longitude)),
        "height_m": (dimension, place.height_m),
    }


def _local_spread(local_axes: Floats, covariance: Floats) -> Floats:
    """The sigmas (times, 3) along axes (3, 3, times), from an orbit's covariances (times, 6, 6)."""
    variances = np.einsum("ait,tij,ajt->ta", local_axes, covariance[:, POSITION, POSITION], local_axes)
    return np.sqrt(np.maximum(variances, 0.0))


def _estimate_variables(ground: Crust, dataset: xr.Dataset, prefix: str) -> Variables:
    """The place at each row, with its sigmas and any errors. ``prefix`` is that of the smoother's, or empty."""
    seconds = dataset.seconds.values
    position_km = orbit_of(dataset[f"{prefix}estimate"])[:, POSITION]
    local_axes = ground.local_axes(seconds, 1e3 * position_km.T)
    covariance = orbit_covariance_of(dataset, f"{prefix}covariance")
    variables = _place_variables(ground, "measurement", seconds, position_km)
    variables["local_sigma_km"] = ("measurement", "local_axis"), _local_spread(local_axes, covariance)
    if f"{prefix}error" in dataset:
        error_km = orbit_of(dataset[f"{prefix}error"])[:, POSITION]
        variables["local_error_km"] = ("measurement", "local_axis"), np.einsum("ait,ti->ta", local_axes, error_km)
    return prefixed(prefix, variables)


def _of_run(ground: Crust, dataset: xr.Dataset, mission: Mission) -> Variables:
    variables = _estimate_variables(ground, dataset, "")
    if "smoothed_estimate" in dataset:
        variables |= _estimate_variables(ground, dataset, "smoothed_")
    on_grid = mission.samples.on_grid
    position_km = dataset.sample_orbit.values[on_grid, POSITION]
    variables |= prefixed("trajectory_", _place_variables(ground, "grid", dataset.grid_seconds.values, position_km))

    seconds = dataset.sample_seconds.values
    local_axes = ground.local_axes(seconds, 1e3 * dataset.sample_orbit.values[:, POSITION].T)
    sigma_km = _local_spread(local_axes, dataset.sample_covariance.values)
    variables["trajectory_local_sigma_km"] = ("grid", "local_axis"), sigma_km[on_grid]
    return variables


def _nominal_axes(ground: Crust, place: Place, seconds: Floats) -> Floats:
    """The matrices (3, 3, times) from ICRF axes to east, north and up at the scenario's own place."""
    return np.einsum("ai,ijt->ajt", place.local_axes, ground.rotation(seconds))


def _of_lincov(ground: Crust, dataset: xr.Dataset, place: Place) -> Variables:
    local_axes = _nominal_axes(ground, place, dataset.seconds.values)
    names = {"local_sigma_km": "covariance", "local_rms_km": "true_covariance"}
    spreads = {name: _local_spread(local_axes, orbit_covariance_of(dataset, stored)) for name, stored in names.items()}
    return {name: (("measurement", "local_axis"), values) for name, values in spreads.items()}


def _of_trials(ground: Crust, dataset: xr.Dataset, place: Place) -> Variables:
    local_axes = _nominal_axes(ground, place, dataset.seconds.values[-1:])[..., 0]
    errors_km = orbit_of(dataset.final_error)[:, POSITION]
    return {"final_local_error_km": (("trial", "local_axis"), errors_km @ local_axes.T)}


def _by_axis(values: Floats) -> dict[str, float]:
    return dict(zip(LOCAL_AXES, values.tolist(), strict=True))


def figures_at(ground: Crust, seconds: float, position_km: Floats, covariance_km2: Floats) -> dict[str, Any]:
    """One estimate's place and its sigmas, from its position (3,) and its orbit's covariance (6, 6) in ICRF axes."""
    times = np.array([seconds])
    variables = _place_variables(ground, "", times, position_km[None])
    place = {name.removeprefix("surface_"): values[0].tolist() for name, (_, values) in variables.items()}
    (sigma_km,) = _local_spread(ground.local_axes(times, 1e3 * position_km[:, None]), covariance_km2[None])
    sigmas = {"position_sigma_km": float(np.linalg.norm(sigma_km)), "local_sigma_km": _by_axis(sigma_km)}
    return {"body": ground.body, "axes": ELLIPSOIDS[ground.body].axes} | place | sigmas


def _figures(ground: Crust, dataset: xr.Dataset) -> dict[str, Any]:
    """The summary's ``surface``, which is of the last row."""
    last = dataset.isel(measurement=-1)
    figures: dict[str, Any] = {"body": ground.body, "axes": ELLIPSOIDS[ground.body].axes}
    if "estimate" in dataset:
        position_km = orbit_of(dataset.estimate)[-1, POSITION]
        figures = figures_at(ground, float(last.seconds), position_km, orbit_covariance_of(dataset, "covariance")[-1])
    figures["position_sigma_km"] = float(last.position_sigma_km)
    for name in ("local_sigma_km", "local_error_km", "local_rms_km"):
        if name in last:
            figures[name] = _by_axis(last[name].values)
    if "final_local_error_km" in dataset:
        figures["local_rms_km"] = _by_axis(np.sqrt((dataset.final_local_error_km**2).mean("trial")).values)
    return figures


def _warn_of_pulsars_below(ground: Crust, dataset: xr.Dataset, mission: Mission) -> None:
    """Warn of real TOAs from below the horizon, which a wrong sign of latitude or longitude gives."""
    seconds = dataset.seconds.values
    zenith = ground.zenith(seconds, 1e3 * orbit_of(dataset.estimate)[:, POSITION].T)
    below = 0
    for source in mission.sources:
        own = dataset.pulsar.values == source.name
        direction = source.timing.direction(mission.frame.epoch.to("TDB"), seconds[own])
        below += int((np.degrees(elevation(zenith[:, own], direction)) < _LOWEST_DEG).sum())
    if below:
        warn(
            f"by the estimate, {below:,} of the TOAs are of pulsars that were below the horizon; check"
            " surface.latitude_deg, surface.longitude_deg (which is positive to the east) and the TOAs' times"
        )


def with_place(kind: str, mission: Mission, dataset: xr.Dataset, summary: dict[str, Any]) -> xr.Dataset:
    """Give a study's dataset the figures of a vehicle on a surface in place of an orbit's elements.

    The same is done to ``summary``, where it lies. A spacecraft's are left as they are.
    """
    surface = mission.scenario.surface
    if surface is None:
        return dataset
    ground = Crust(surface.body, mission.frame.epoch)
    if kind == "run":
        variables = _of_run(ground, dataset, mission)
    elif kind == "lincov":
        variables = _of_lincov(ground, dataset, surface.place)
    else:
        variables = _of_trials(ground, dataset, surface.place)
    dataset = dataset.drop_dims("element", errors="ignore").assign(variables)
    dataset = dataset.assign_coords({name: labels for name, labels in COORDINATES.items() if name in dataset.dims})
    for name in _ELEMENT_FIGURES:
        summary.pop(name, None)
    summary["surface"] = _figures(ground, dataset)
    if kind == "run" and mission.plan and not mission.simulated:
        _warn_of_pulsars_below(ground, dataset, mission)
    return dataset


def keys_at(ground: Crust, position: Floats) -> dict[str, float]:
    """The scenario's keys that put a vehicle at a position (3,) in ICRF axes, at the epoch."""
    variables = _place_variables(ground, "", np.zeros(1), position[None] / 1e3)
    del variables["surface_position_km"]
    return {f"surface.{name}": float(values[0]) for name, (_, values) in variables.items()}
