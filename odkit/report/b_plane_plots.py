"""The B-plane at each event to which the covariance was mapped. R points down, as is the custom."""

import json
import math
from typing import Any

import numpy as np
import xarray as xr

from odkit.astro.b_plane import COMPONENTS, ellipse
from odkit.compiled import Floats
from odkit.report.chart import PREDICTED, TROUBLE, Chart, Panel, Series, color, evenly
from odkit.report.figures import duration, number, setting
from odkit.results.datasets import stated_body

_MOST_TRIALS = 2000
_MOST_ELLIPSES = 8
_TURN = np.linspace(0, 2 * math.pi, 121)


def three_sigma(shape: tuple[float, float, float], center: complex = 0j, **style: Any) -> Series:
    """The three-sigma ellipse of two sigmas and an angle in degrees. A point is B·T + i B·R."""
    major, minor, angle = shape
    along_its_axes = major * np.cos(_TURN) + 1j * minor * np.sin(_TURN)
    points = center + 3 * along_its_axes * np.exp(1j * math.radians(angle))
    return Series("line", points.real, points.imag, **style)


def _disc(radius_m: float, label: str, tint: str) -> Series:
    return Series("shape", radius_m / 1e3 * np.cos(_TURN), radius_m / 1e3 * np.sin(_TURN), label=label, color=tint)


def plane_dots(components: Floats, **style: Any) -> Series:
    """The B·T and B·R of one point or of many, whose ``COMPONENTS`` are the last axis."""
    points = np.atleast_2d(components)[:_MOST_TRIALS]
    return Series("dots", points[:, COMPONENTS.index("b_t")], points[:, COMPONENTS.index("b_r")], **style)


def plane_panel(series: list[Series], title: str, word: str = "") -> Panel:
    return Panel(f"B·R{word}, km", series, xlabel=f"B·T{word}, km", title=title, height=3.6, equal=True, down=True)


def _aim_panel(event: xr.Dataset, name: str, body: str) -> Panel:
    """The aim point beside the body, and the disc within which a path hits it: b = R √(1 + 2μ/(R v∞²))."""
    b_r, b_t, _, _, speed_km_s = event.b_plane.values
    size = stated_body(event, body)
    radius = size.radius
    impact_radius = math.sqrt(radius**2 + 2 * size.gm * radius / (1e3 * speed_km_s) ** 2)
    series = [_disc(impact_radius, "hits the surface", "#e4e8ee"), _disc(radius, body.capitalize(), "#b0b8c4")]
    if "b_plane_truth" in event:
        series.append(plane_dots(event.b_plane_truth.values, label="trials", size=2))
    series.append(plane_dots(event.b_plane.values, label="aim point", color=TROUBLE, size=9, marker="+"))
    series.append(three_sigma(ellipse(event.b_plane_covariance.values), complex(b_t, b_r), color=PREDICTED))
    return plane_panel(series, f"{name}: at {speed_km_s:.3g} km/s")


def _error_panel(event: xr.Dataset, figures: dict[str, Any]) -> Panel:
    """The errors of the predicted aim point, with the filter's ellipse and the actual one."""
    series = []
    if "b_plane_error" in event:
        many = "trial" in event.b_plane_error.dims
        series.append(
            plane_dots(event.b_plane_error.values, label="trials" if many else "error", size=2 if many else 7)
        )
    series.append(three_sigma(ellipse(event.b_plane_covariance.values), color=PREDICTED, size=2.4, label="filter's 3σ"))
    if "b_plane_true_covariance" in event:
        series.append(three_sigma(ellipse(event.b_plane_true_covariance.values), dash="--", label="actual 3σ"))
    lead = duration(figures["seconds"] - figures["cutoff_s"])
    three_sigma_s = 3 * (figures["time_of_flight_sigma_s"] or 0.0)
    return plane_panel(series, f"known {lead} before; time of flight ± {number(three_sigma_s, 's')}", " error")


def approaches(summary: dict[str, Any]) -> list[str]:
    """The events that have a B-plane."""
    return [name for name, figures in summary.get("events", {}).items() if figures and figures["b_r_km"] is not None]


def b_plane(data: xr.Dataset) -> Chart:
    """The aim and its error at each approach."""
    summary = json.loads(data.attrs["summary"])
    panels = []
    for name in approaches(summary):
        event = data.sel(mapped=name)
        figures = summary["events"][name]
        panels += [_aim_panel(event, name, figures["body"]), _error_panel(event, figures)]
    caption = "Where the approach aims, and the error of that point as predicted from the data cut-off, at three sigma."
    return Chart("B-plane", caption, panels, columns=2)


def swept_events(data: xr.Dataset) -> list[str]:
    """The events of a sweep that have a B-plane at some point."""
    names = [str(name) for name in data.data_vars if str(name).endswith("_ellipse_major_km")]
    return [name.removesuffix("_ellipse_major_km") for name in names if data[name].notnull().any()]


def _swept_panel(data: xr.Dataset, event: str, keys: list[str]) -> Panel:
    """One event's ellipses, at an even choice of the points that have one."""
    major, minor, angle = (data[f"{event}_ellipse_{part}"].values for part in ("major_km", "minor_km", "angle_deg"))
    points = np.argwhere(np.isfinite(major))
    series = []
    for order, place in enumerate(evenly(len(points), _MOST_ELLIPSES)):
        point = tuple(points[place])
        label = ", ".join(setting(data[key].values[index]) for key, index in zip(keys, point, strict=True))
        series.append(three_sigma((major[point], minor[point], angle[point]), color=color(order), label=label))
    return plane_panel(series, f"{event}, by {', '.join(keys)}", " error")


def swept_b_plane(data: xr.Dataset) -> Chart:
    keys = json.loads(data.attrs["summary"])["keys"]
    panels = [_swept_panel(data, event, keys) for event in swept_events(data)]
    return Chart("B-plane", "The filter's three-sigma ellipse, at up to eight points of the sweep.", panels)
