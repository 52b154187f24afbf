"""Charts of where a flight goes."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from odkit.compiled import Floats, Integers
from odkit.platforms.member import FIRST
from odkit.report.chart import ACTUAL, GOOD, GREY, MARK_COLORS, PALE, PREDICTED, Chart, Panel, Series, color
from odkit.report.figures import ShownUnit
from odkit.report.flight_plots import curve
from odkit.report.marks import along, events
from odkit.results.by_name import orbit_of
from odkit.results.concerns import body_name
from odkit.results.datasets import stated_body
from odkit.results.instants import is_measured
from odkit.results.orbit_figures import POSITION

_MOST_POINTS = 6000
_MOST_TURN = 0.35  # radians between the points of a line. With more, an orbit looks like a polygon
_MANY_TURNS = 60  # radians, from which a line is drawn thin
_MILLION_KM = ShownUnit(1e6, "million km")


class _FlightPath(NamedTuple):
    """A flight's positions, about a centre and in some axes."""

    seconds: Floats
    positions_km: Floats  # (times, 3)
    center: str
    axes: str
    dense: bool  # whether it is known between measurements too

    @property
    def distances_km(self) -> Floats:
        return np.linalg.norm(self.positions_km, axis=1)


def _path_of(data: xr.Dataset) -> _FlightPath:
    """The path in the output's frame, at every sample. Older results have less."""
    center = data.attrs["center"]
    if "sample_shown_orbit" in data:
        positions = data.sample_shown_orbit.values[:, POSITION]
        shown_center = data.attrs.get("output_center", center)
        axes = data.attrs.get("output_axes", "icrf")
        return _FlightPath(data.sample_seconds.values, positions, shown_center, axes, dense=True)
    if "sample_orbit" in data:
        positions = data.sample_orbit.values[:, POSITION]
        return _FlightPath(data.sample_seconds.values, positions, center, "icrf", dense=True)
    return _FlightPath(data.seconds.values, orbit_of(data.estimate)[:, POSITION], center, "icrf", dense=False)


def _other_paths(data: xr.Dataset, first: _FlightPath) -> dict[str, _FlightPath]:
    """The other spacecraft's paths, by name, where the result holds them in the frame of the first's."""
    if "sample_spacecraft_orbit" not in data or "sample_shown_orbit" in data:
        return {}
    orbits = data.sample_spacecraft_orbit
    return {
        name: first._replace(positions_km=orbits.sel(spacecraft=name).values[:, POSITION])
        for name in data.spacecraft.values.tolist()
    }


def has_trajectory(data: xr.Dataset) -> bool:
    return "sample_orbit" in data or "estimate" in data


def _turns(path: _FlightPath) -> Floats:
    """Roughly the angle about the centre from each point to the next."""
    chords = np.linalg.norm(np.diff(path.positions_km, axis=0), axis=1)
    distances = path.distances_km
    return np.nan_to_num(chords / np.maximum(distances[1:], distances[:-1]))


def _can_be_joined(path: _FlightPath, turns: Floats) -> bool:
    """Whether a line through the points is smooth, both as they are stored and once they are thinned."""
    as_stored = np.percentile(np.append(turns, 0), 90)
    once_thinned = turns.sum() / 4000
    return path.dense and max(as_stored, once_thinned) < _MOST_TURN


def _evenly_in_angle(turns: Floats) -> Integers:
    """The points to keep for a line: mostly by the angle travelled, and partly by count for a straight stretch."""
    count = len(turns) + 1
    by_angle = np.append(0, np.cumsum(turns)) / max(turns.sum(), 1e-12)
    progress = by_angle + np.linspace(0, 0.3, count)
    wanted = np.linspace(0, progress[-1], _MOST_POINTS)
    return np.unique(np.searchsorted(progress, wanted)).clip(0, count - 1)


def _at_random(count: int) -> Integers:
    """The points to keep as dots. An even choice would alias with the orbit."""
    return np.sort(np.random.default_rng(0).permutation(count)[:_MOST_POINTS])


def _projected(path: _FlightPath, upward: str, unit: ShownUnit) -> tuple[Floats, Floats]:
    """A path's coordinates, with x across and the axis ``upward`` up."""
    return path.positions_km[:, 0] / unit.size, path.positions_km[:, "xyz".index(upward)] / unit.size


def _track(path: _FlightPath, upward: str, unit: ShownUnit, label: str = "", tint: str = ACTUAL) -> Series:
    """A path as a line, or as dots where its points are too far apart for one."""
    x, y = _projected(path, upward, unit)
    turns = _turns(path)
    if _can_be_joined(path, turns):
        kept = _evenly_in_angle(turns)
        return Series("line", x[kept], y[kept], label=label, color=tint, size=0.5 if turns.sum() > _MANY_TURNS else 1.4)
    kept = _at_random(len(x))
    return Series("dots", x[kept], y[kept], label=label, color=tint, size=1.4)


def _projection(
    path: _FlightPath, others: dict[str, _FlightPath], radius_m: float, upward: str, unit: ShownUnit, burns: Integers
) -> Panel:
    """The path, any other spacecraft's and their body. ``burns`` are numbers of the first path's points."""
    x, y = _projected(path, upward, unit)
    tracks = [_track(own, upward, unit, name, color(number)) for number, (name, own) in enumerate(others.items(), 1)]
    radius = radius_m / 1e3 / unit.size
    angles = np.linspace(0, 2 * np.pi, 73)
    series = [
        Series("shape", radius * np.cos(angles), radius * np.sin(angles), color=PALE),
        Series("dots", [0], [0], label=path.center.capitalize(), color=GREY, size=5),
        *tracks,
        _track(path, upward, unit, FIRST.name if others else ""),
        Series("dots", x[:1], y[:1], label="start", color=GOOD, size=7),
        Series("dots", x[-1:], y[-1:], label="end", color=PREDICTED, size=7),
    ]
    if len(burns):
        tint = MARK_COLORS["burn"]
        series.append(Series("dots", x[burns], y[burns], label="burn point", color=tint, size=7, marker="x"))
    return Panel(f"{upward}, {unit.name}", series, xlabel=f"x, {unit.name}", height=3.6, equal=True)


def _whose(data: xr.Dataset) -> str:
    if "estimate" not in data:
        return "nominal"
    return "estimated" if is_measured(data) else "propagated"


def trajectory(data: xr.Dataset) -> Chart:
    """The path, seen in the x-y and the x-z planes."""
    path = _path_of(data)
    others = _other_paths(data, path)
    farthest_km = max(np.nanmax(own.distances_km, initial=0) for own in (path, *others.values()))
    unit = _MILLION_KM if farthest_km > 5e6 else ShownUnit(1e3, "thousand km")
    if farthest_km < 1500:  # at a small body
        unit = ShownUnit(1.0, "km")
    burns = np.searchsorted(path.seconds, events(data, "burn")).clip(0, len(path.seconds) - 1)
    radius_m = stated_body(data, path.center).radius
    panels = [_projection(path, others, radius_m, upward, unit, burns) for upward in ("y", "z")]
    axes = "ICRF" if path.axes == "icrf" else path.axes
    caption = f"The {_whose(data)} path about {body_name(path.center)}, in {axes} axes."
    return Chart("Trajectory", caption, panels, columns=2)


def distance(data: xr.Dataset) -> Chart:
    """The distance from the centre through the flight."""
    path = _path_of(data)
    unit = _MILLION_KM if np.nanmax(path.distances_km, initial=0) > 5e5 else ShownUnit(1.0, "km")
    series = curve(path.seconds, path.distances_km / unit.size, path.dense, "", ACTUAL)
    panel = Panel(f"distance, {unit.name}", [series], height=1.4)
    return along(data, "Distance", f"From the centre of {body_name(path.center)}.", [panel])
