"""What a report shows of a vehicle on a surface, in place of an orbit's charts and figures."""

from typing import Any

import numpy as np
import xarray as xr

from odkit.astro.geodetic import LOCAL_AXES, Place
from odkit.compiled import Floats
from odkit.report import run_plots, study_plots
from odkit.report.chart import ACTUAL, GOOD, GREY, PREDICTED, Chart, Panel, Series
from odkit.report.figures import amount, unit_for, unit_for_axis
from odkit.report.marks import along
from odkit.report.result import Charts
from odkit.results.concerns import body_name

LabelledRows = list[tuple[str, str]]
_OF_AN_ORBIT = ("position", "velocity", "trajectory", "distance")


def _offsets_km(data: xr.Dataset, body: str, prefix: str = "") -> Floats:
    """The estimates (rows, 3) to the east, to the north and above the filter's last one."""
    last = data.surface_position_km.values[-1]
    local_axes = Place.at(body, 1e3 * last).local_axes
    return (data[f"{prefix}surface_position_km"].values - last) @ local_axes.T


def position(data: xr.Dataset) -> Chart:
    """The error on each local axis or, with no truth, how far each estimate is from the last."""
    body = data.attrs["center"]
    seconds = data.seconds.values
    unit = unit_for_axis(data.local_sigma_km.values, "km")
    has_truth = "local_error_km" in data

    def errors_and_sigmas(prefix: str) -> tuple[Floats, Floats]:
        errors = data[f"{prefix}local_error_km"].values if has_truth else _offsets_km(data, body, prefix)
        return errors.T / unit.size, data[f"{prefix}local_sigma_km"].values.T / unit.size

    panels = [
        run_plots.error_panel(f"{axis}, {unit.name}", seconds, error, sigma, dense=True)
        for axis, error, sigma in zip(LOCAL_AXES, *errors_and_sigmas(""), strict=True)
    ]
    if "smoothed_local_sigma_km" in data:
        for panel, error, sigma in zip(panels, *errors_and_sigmas("smoothed_"), strict=True):
            run_plots.add_smoothed(panel, seconds, error, sigma)
    if not has_truth:
        for series in (series for panel in panels for series in panel.series):
            series.label = series.label.replace("error", "estimate")
    what = "The position's error" if has_truth else "With no truth, each estimate less the last,"
    return along(data, "Position", f"{what} within the filter's three sigma, to the east, to the north and up.", panels)


def ground_track(data: xr.Dataset) -> Chart:
    """A map of the second half of the estimates about the last, with any truth."""
    late = slice(len(data.seconds) // 2, None)
    offsets_km = _offsets_km(data, data.attrs["center"])[late]
    sigma_km = data.local_sigma_km.values[-1]
    unit = unit_for(3 * float(np.nan_to_num(sigma_km).max()), "km")
    east, north, _ = offsets_km.T / unit.size
    reach_east, reach_north, _ = 3 * sigma_km / unit.size
    across = np.array([-1.0, 1.0])
    series = [
        Series("line", east, north, label="estimate", color=ACTUAL, size=0.8),
        Series("line", reach_east * across, np.zeros(2), label="last, ±3σ", color=PREDICTED, size=2),
        Series("line", np.zeros(2), reach_north * across, color=PREDICTED, size=2),
        Series("dots", east[:1], north[:1], label="halfway", color=GREY, size=6),
    ]
    if "local_error_km" in data:
        true_east, true_north, _ = (offsets_km - data.local_error_km.values[late]).T / unit.size
        series.append(Series("line", true_east, true_north, color=GOOD, size=0.8))
        series.append(Series("dots", true_east[-1:], true_north[-1:], label="truth", color=GOOD, size=7))
    panel = Panel(f"north, {unit.name}", series, xlabel=f"east, {unit.name}", height=3.6, equal=True)
    return Chart("Map", "The estimate through the second half of the run, about where it ends.", [panel])


def by_axis(data: xr.Dataset) -> Chart:
    """A study's errors along the RTN axes, with what those are on the ground."""
    chart = study_plots.rtn(data)
    if data.attrs["output_center"] == data.attrs["center"]:
        chart.caption += " On a surface those axes are nearly up, east and north."
    return chart


def charts(of_an_orbit: Charts, summary: dict[str, Any]) -> Charts:
    """A result's charts. A spacecraft's are left as they are."""
    if "surface" not in summary:
        return of_an_orbit
    own = {"position": position, "map": ground_track} if "position" in of_an_orbit else {}
    kept = {name: chart for name, chart in of_an_orbit.items() if name not in _OF_AN_ORBIT}
    if "rtn" in kept:
        kept["rtn"] = by_axis
    return own | kept


def _place_rows(figures: dict[str, Any]) -> LabelledRows:
    if None in figures["position_km"]:
        return []
    latitude = f"{abs(figures['latitude_deg']):.5f}° {'N' if figures['latitude_deg'] >= 0 else 'S'}"
    longitude = f"{abs(figures['longitude_deg']):.5f}° {'E' if figures['longitude_deg'] >= 0 else 'W'}"
    position = ", ".join(f"{part:.3f}" for part in figures["position_km"])
    return [
        (f"place on {body_name(figures['body'])}", f"{latitude}, {longitude}, height {figures['height_m']:,.0f} m"),
        ("in the body's axes", f"{position} km, {figures['axes']}"),
    ]


def rows(of_an_orbit: LabelledRows, summary: dict[str, Any]) -> LabelledRows:
    """A result's rows of figures: its place comes first, and it has no velocity of its own."""
    figures = summary.get("surface")
    if not figures:
        return of_an_orbit
    own = _place_rows(figures) if "position_km" in figures else []
    for word, label in (("sigma", "last sigma"), ("error", "last error"), ("rms", "last RMS error")):
        if by_local_axis := figures.get(f"local_{word}_km"):
            own.append((label, ", ".join(f"{axis} {amount(size, 'km')}" for axis, size in by_local_axis.items())))
    return own + [row for row in of_an_orbit if not row[0].startswith(("velocity", "position then"))]
