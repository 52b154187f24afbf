"""The charts that a run, Monte Carlo and linear covariance share."""

import json
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from odkit.compiled import Flags, Floats
from odkit.report import requirement_text
from odkit.report.chart import ACTUAL, GREY, PREDICTED, TROUBLE, Chart, Panel, Rule, Series, joined, limits
from odkit.report.figures import unit_for, unit_for_axis
from odkit.report.marks import along, labels_of
from odkit.results import between
from odkit.results.between import ErrorCurve
from odkit.results.headline import UNITS
from odkit.results.instants import is_measured

_MOST_SPANS = 20_000  # in a timeline, shared among its rows
_FEWEST_SPANS_A_ROW = 200


def size_panel(quantity: str, curves: list[Series]) -> Panel:
    """The size of an error on a logarithmic axis, in the unit that suits it."""
    values = np.concatenate([one.y for one in curves if one.scales])
    positive = values[np.isfinite(values) & (values > 0)]
    unit = unit_for_axis(positive, UNITS[quantity])
    scaled = [
        replace(one, y=one.y / unit.size, other=None if one.other is None else one.other / unit.size) for one in curves
    ]
    return Panel(f"{quantity.replace('_', ' ')}, {unit.name}", scaled, ylog=bool(len(positive)), height=2.0)


def curve(seconds: Floats, values: Floats, dense: bool, label: str, color: str, size: float = 1.2) -> Series:
    """A line through values that are ``dense``, which is to say known between measurements too.

    Values known only at the measurements are dots, since a line through them would alias with the orbit.
    """
    opacity = 0.6 if size > 2 else 1.0  # so that a thin curve shows through a broad one
    if dense:
        return Series("line", seconds, values, label=label, color=color, size=size, opacity=opacity)
    return Series("dots", seconds, values, label=label, color=color, size=size + 1.8, opacity=opacity)


def _curves_of_run(sigma: ErrorCurve, error: ErrorCurve) -> list[Series]:
    """One flight's error, under its sigma."""
    predicted = curve(*sigma, "filter's sigma", PREDICTED, size=1.0)
    if not np.isfinite(error.values).any():
        return [predicted]
    # One flight's error passes near zero, which must not stretch the axis.
    floor = np.nanmin(sigma.values, initial=np.inf, where=sigma.values > 0) / 30
    if np.isfinite(floor):
        error = error._replace(values=np.maximum(error.values, floor))
    return [curve(*error, "error", ACTUAL, size=0.7), predicted]


def _curves_of_study(sigma: ErrorCurve, rms: ErrorCurve) -> list[Series]:
    """A broad line for the sigma, within which the RMS should lie."""
    curves = [curve(*sigma, "filter's sigma", PREDICTED, size=3.5)]
    if np.isfinite(rms.values).any():
        curves.append(curve(*rms, "actual RMS", ACTUAL, size=1.0))
    return curves


def _accuracy_panel(data: xr.Dataset, quantity: str, sigma: ErrorCurve) -> Panel:
    actual = between.curve(data, quantity, "rms")
    curves = _curves_of_study(sigma, actual) if "rms" in data else _curves_of_run(sigma, actual)
    if quantity == "position" and "percentile" in data.coords:
        low, high = data.position_percentile_km.sel(percentile=[5, 95]).values.T
        curves.insert(0, Series("bars", data.seconds.values, low, high, "5 to 95% of trials", size=2, opacity=0.2))
    return size_panel(quantity, curves)


def accuracy(data: xr.Dataset) -> Chart:
    """The size of the error beside its sigma, for each of the position, velocity and clock that is uncertain."""
    sigmas = {quantity: between.curve(data, quantity, "sigma") for quantity in UNITS}
    uncertain = [quantity for quantity, sigma in sigmas.items() if (sigma.values > 0).any()]
    if "local_axis" in data.dims:  # on a surface, the velocity is only the ground's
        uncertain = [quantity for quantity in uncertain if quantity != "velocity"]
    shown = uncertain or ["clock_bias"]  # a chart needs a panel
    panels = [_accuracy_panel(data, quantity, sigmas[quantity]) for quantity in shown]
    if not is_measured(data):
        what = "The size of the error beside the" if "error" in data or "rms" in data else "The"
        return along(data, "Accuracy", f"{what} sigma that is propagated from the prior, with no measurement.", panels)
    caption = "The size of the error beside the filter's own sigma, which grows between measurements and falls at each."
    if not all(sigmas[quantity].dense for quantity in shown):
        caption += " Dots are values just after a measurement."
    return along(data, "Accuracy", caption, panels)


def _requirement_panel(entry: dict[str, Any], seconds: Floats, achieved: Floats) -> Panel:
    """One requirement's figure against its limit. ``entry`` is the summary's."""
    unit = unit_for(entry["limit"], entry["unit"])
    limit = entry["limit"] / unit.size
    values = achieved / unit.size
    if len(values) == 1:  # a figure of one instant, or of the whole flight
        series = [Series("dots", seconds, values, label="achieved", color=ACTUAL, size=8)]
    else:
        series = [curve(seconds, values, True, "predicted", ACTUAL)]
    judged_by_actual_error = entry["worst_s"] is None and entry["achieved"] is not None
    if judged_by_actual_error:
        flown = np.full(2, entry["achieved"] / unit.size)
        series.append(Series("line", seconds[[0, -1]], flown, label="this flight, over time", color=GREY, dash="--"))
    is_far_over = bool(np.max(values, initial=0, where=np.isfinite(values)) > 20 * limit)
    _, top = limits([np.array([limit]), *(one.y for one in series)], log=False)
    return Panel(
        f"{unit.name} {requirement_text.level(entry)}",
        series,
        title=f"{entry['status'].capitalize()}: {requirement_text.demand(entry)}",
        rules=[Rule("y", limit, "limit")],
        height=1.4,
        ylog=is_far_over,
        ylim=None if is_far_over else (0.0, 1.05 * top),
    )


def requirements(data: xr.Dataset) -> Chart:
    """A panel for each requirement that could be judged."""
    panels = []
    for number, entry in enumerate(json.loads(data.attrs["summary"])["requirements"], start=1):
        name = f"requirement_{number}"
        if f"{name}_achieved" in data:
            panels.append(_requirement_panel(entry, data[f"{name}_seconds"].values, data[f"{name}_achieved"].values))
    return along(data, "Requirements", "Each requirement's figure through its window, against its limit.", panels)


def has_requirements(data: xr.Dataset) -> bool:
    return any(str(name).startswith("requirement_") for name in data.data_vars)


def _spans(data: xr.Dataset, rows: list[Flags], chosen: Flags, **style: Any) -> Series:
    """The times of the ``chosen`` measurements, at the level of the row that each belongs to."""
    most = max(_MOST_SPANS // len(rows), _FEWEST_SPANS_A_ROW)
    starts = []
    levels = []
    ends = []
    for level, in_row in enumerate(rows):
        start, end = joined(data.start_s.values[chosen & in_row], data.seconds.values[chosen & in_row], most)
        starts.append(start)
        levels.append(np.full(len(start), level))
        ends.append(end)
    return Series("spans", np.concatenate(starts), np.concatenate(levels), np.concatenate(ends), **style)


def timeline(data: xr.Dataset) -> Chart:
    """When each station, and each channel that has none, measured."""
    stations = labels_of(data, "station")
    row_names = np.where(stations == "", labels_of(data, "channel"), stations)
    names = list(dict.fromkeys(row_names.tolist()))
    rows = [row_names == name for name in names]
    used = data.accepted.values
    series = []
    if used.any():
        series.append(_spans(data, rows, used, label="used", size=9))
    if not used.all():
        series.append(_spans(data, rows, ~used, label="not used", color=TROUBLE, size=5))
    panel = Panel("", series, ynames=names, height=0.3 + 0.2 * len(names))
    return along(data, "Timeline", "When each pulsar, station or sensor measured.", [panel])
