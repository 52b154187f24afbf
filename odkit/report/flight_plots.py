"""The charts that a run, Monte Carlo and linear covariance share."""

import json
from typing import Literal

import numpy as np
import xarray as xr

from odkit.astro.constants import BODIES
from odkit.compiled import Floats
from odkit.report import requirement_text
from odkit.report.chart import (
    ACTUAL,
    GOOD,
    GREY,
    MARK_COLORS,
    PREDICTED,
    TROUBLE,
    Chart,
    Panel,
    Rule,
    Series,
    joined,
    limits,
)
from odkit.report.figures import unit_for
from odkit.report.marks import along, events, labels_of
from odkit.results import between
from odkit.results.concerns import body_name
from odkit.results.headline import UNITS
from odkit.results.instants import is_measured

_MOST_PATH_POINTS, _MOST_TURN = 6000, 0.35  # radians between the points of a line


def size_panel(quantity: str, curves: list[Series]) -> Panel:
    """The size of an error on a logarithmic axis, in the unit that suits it."""
    values = np.concatenate([one.y for one in curves if one.scales])
    values = values[np.isfinite(values) & (values > 0)]
    size, unit = unit_for(5 * float(np.median(values)) if len(values) else 1.0, UNITS[quantity])
    for one in curves:
        one.y, one.other = one.y / size, None if one.other is None else one.other / size
    return Panel(f"{quantity.replace('_', ' ')}, {unit}", curves, ylog=bool(len(values)), height=2.0)


def curve(seconds: Floats, values: Floats, dense: bool, label: str, color: str, size: float = 1.2) -> Series:
    """Values known only at the measurements are dots, since a line through them would alias with the orbit."""
    kind: Literal["line", "dots"] = "line" if dense else "dots"
    return Series(kind, seconds, values, None, label, color, size + 1.8 * (not dense), 0.6 if size > 2 else 1.0)


def accuracy(data: xr.Dataset) -> Chart:
    panels, is_run, sparse = list[Panel](), "rms" not in data, False
    for quantity in UNITS:
        sigma, actual = (between.curve(data, quantity, word) for word in ("sigma", "rms"))
        if not (sigma[1] > 0).any() and (panels or quantity != "clock_bias"):
            continue
        curves, sparse = [curve(*sigma, "filter's sigma", PREDICTED, 1.0 if is_run else 3.5)], sparse or not sigma[2]
        if np.isfinite(actual[1]).any():
            curves.append(curve(*actual, "error" if is_run else "actual RMS", ACTUAL, 0.7 if is_run else 1.0))
        if is_run and len(curves) > 1:  # one flight's error passes near zero, which must not stretch the axis
            floor = np.nanmin(sigma[1], initial=np.inf, where=sigma[1] > 0) / 30
            curves = [curves[1], curves[0]]
            curves[0].y = np.maximum(actual[1], floor) if np.isfinite(floor) else actual[1]
        if quantity == "position" and "percentile" in data.coords:
            low, high = data.position_percentile_km.sel(percentile=[5, 95]).values.T
            curves.insert(0, Series("bars", data.seconds.values, low, high, "5 to 95% of trials", ACTUAL, 2, 0.2))
        panels.append(size_panel(quantity, curves))
    if not is_measured(data):
        what = "The size of the error beside the" if "error" in data or "rms" in data else "The"
        return along(data, "Accuracy", f"{what} sigma that is propagated from the prior, with no measurement.", panels)
    caption = "The size of the error beside the filter's own sigma, which grows between measurements and falls at each."
    return along(data, "Accuracy", caption + " Dots are values just after a measurement." * sparse, panels)


def requirements(data: xr.Dataset) -> Chart:
    panels = []
    for number, entry in enumerate(json.loads(data.attrs["summary"])["requirements"], start=1):
        if (name := f"requirement_{number}_achieved") in data:
            size, unit = unit_for(entry["limit"], entry["unit"])
            seconds, values = data[f"requirement_{number}_seconds"].values, data[name].values / size
            level = "RMS" if entry["percentile"] is None else f"at {entry['percentile']:g}%"
            series = [curve(seconds, values, len(values) > 1, "predicted", ACTUAL)]
            if entry["worst_s"] is None and entry["achieved"] is not None:
                flown = np.full(2, entry["achieved"] / size)
                series.append(Series("line", seconds[[0, -1]], flown, None, "this flight, over time", GREY, dash="--"))
            rules = [Rule("y", entry["limit"] / size, "limit")]
            title = f"{entry['status'].capitalize()}: {requirement_text.demand(entry)}"
            wide = bool(np.max(values, initial=0, where=np.isfinite(values)) > 20 * entry["limit"] / size)
            top = limits([np.array([rules[0].value]), *(one.y for one in series)], False)[1]
            panel = Panel(f"{unit} {level}", series, title=title, rules=rules, height=1.4, ylog=wide)
            panel.ylim = None if wide else (0.0, 1.05 * top)
            panels.append(panel)
    return along(data, "Requirements", "Each requirement's figure through its window, against its limit.", panels)


def has_requirements(data: xr.Dataset) -> bool:
    return any(str(name).startswith("requirement_") for name in data.data_vars)


def _path(data: xr.Dataset) -> tuple[Floats, Floats, str, str, bool]:
    """Seconds, positions, their centre and axes, and whether they are near enough to be joined."""
    center, axes = data.attrs.get("output_center", data.attrs["center"]), data.attrs.get("output_axes", "icrf")
    if "sample_shown_orbit" in data:
        return data.sample_seconds.values, data.sample_shown_orbit.values[:, :3], center, axes, True
    if "sample_orbit" in data:
        return data.sample_seconds.values, data.sample_orbit.values[:, :3], data.attrs["center"], "icrf", True
    return data.seconds.values, data.estimate.values[:, :3], data.attrs["center"], "icrf", False


def has_trajectory(data: xr.Dataset) -> bool:
    return "sample_orbit" in data or "estimate" in data


def trajectory(data: xr.Dataset) -> Chart:
    seconds, path, center, axes, dense = _path(data)
    distance = np.linalg.norm(path, axis=1)
    size, unit = (1e6, "million km") if np.nanmax(distance, initial=0) > 5e6 else (1e3, "thousand km")
    turns = np.nan_to_num(np.linalg.norm(np.diff(path, axis=0), axis=1) / np.maximum(distance[1:], distance[:-1]))
    # Points are kept by the angle travelled, and where even that is too coarse they are left unjoined.
    travelled = np.append(0, np.cumsum(turns)) / max(turns.sum(), 1e-12) + np.linspace(0, 0.3, len(path))
    kept = np.unique(np.searchsorted(travelled, np.linspace(0, travelled[-1], _MOST_PATH_POINTS))).clip(
        0, len(path) - 1
    )
    if not (smooth := dense and max(np.percentile(np.append(turns, 0), 90), turns.sum() / 4000) < _MOST_TURN):
        kept = np.sort(np.random.default_rng(0).permutation(len(path))[:_MOST_PATH_POINTS])
    shown, burns = path / size, np.searchsorted(seconds, events(data, "burn")).clip(0, len(path) - 1)
    circle, panels = BODIES[center].radius / 1e3 / size * np.exp(1j * np.linspace(0, 2 * np.pi, 73)), []
    for up in (1, 2):
        x, y, many = shown[:, 0], shown[:, up], turns.sum() > 60
        series = [
            Series("shape", circle.real, circle.imag, color="#d5dae2"),
            Series("dots", [0], [0], None, center.capitalize(), GREY, 5),
            Series("line" if smooth else "dots", x[kept], y[kept], size=0.5 if many and smooth else 1.4),
            Series("dots", x[:1], y[:1], None, "start", GOOD, 7),
            Series("dots", x[-1:], y[-1:], None, "end", PREDICTED, 7),
        ]
        series += [Series("dots", x[burns], y[burns], None, "burn point", MARK_COLORS["burn"], 7, marker="x")] * any(
            burns + 1
        )
        panels.append(Panel(f"{'xyz'[up]}, {unit}", series, f"x, {unit}", height=3.6, equal=True))
    whose = "nominal" if "estimate" not in data else "estimated" if is_measured(data) else "propagated"
    frame = f"{'ICRF' if axes == 'icrf' else axes} axes"
    return Chart("Trajectory", f"The {whose} path about {body_name(center)}, in {frame}.", panels, columns=2)


def distance(data: xr.Dataset) -> Chart:
    seconds, path, center, _, dense = _path(data)
    length = np.linalg.norm(path, axis=1)
    size, unit = (1e6, "million km") if np.nanmax(length, initial=0) > 5e5 else (1.0, "km")
    panel = Panel(f"distance, {unit}", [curve(seconds, length / size, dense, "", ACTUAL)], height=1.4)
    return along(data, "Distance", f"From the centre of {body_name(center)}.", [panel])


def timeline(data: xr.Dataset) -> Chart:
    stations, channels = labels_of(data, "station"), labels_of(data, "channel")
    sources = np.where(stations == "", channels, stations)
    names, series = list(dict.fromkeys(sources.tolist())), []
    for chosen, label, color in ((data.accepted.values, "used", ACTUAL), (~data.accepted.values, "not used", TROUBLE)):
        rows = [np.zeros((3, 0))]
        for row, name in enumerate(names):
            mine = chosen & (sources == name)
            start, end = joined(data.start_s.values[mine], data.seconds.values[mine], max(20_000 // len(names), 200))
            rows.append(np.array([start, np.full(len(start), row), end]))
        start, levels, end = np.hstack(rows)
        series += [Series("spans", start, levels, end, label, color, 9 if label == "used" else 5)] * bool(len(start))
    panel = Panel("", series, ynames=names, height=0.3 + 0.2 * len(names))
    return along(data, "Timeline", "When each pulsar, station or sensor measured.", [panel])
