"""Charts of a single run."""

from dataclasses import replace

import numpy as np
import xarray as xr

from odkit.compiled import Flags, Floats
from odkit.report.chart import (
    ACTUAL,
    DARK,
    GOOD,
    PALE,
    PREDICTED,
    TROUBLE,
    Chart,
    Limits,
    Panel,
    Series,
    color,
)
from odkit.report.figures import ShownUnit, unit_for_axis
from odkit.report.flight_plots import curve
from odkit.report.marks import along, labels_of

_SHOWN_PANELS = 8  # of residuals, before the page folds the rest away
_SETTLING = 0.15  # the share of a flight in which a wide prior may leave the axis


def _error_limits(seconds: Floats, sizes: Floats) -> Limits | None:
    """The limits of an axis that holds all but a wide prior and brief spikes, which would flatten the rest."""
    known = np.isfinite(sizes)
    if not known.any():
        return None
    seconds = seconds[known]
    sizes = sizes[known]
    is_settled = seconds >= seconds[0] + _SETTLING * (seconds[-1] - seconds[0])
    without_spikes = min(sizes[is_settled].max(), 5 * np.percentile(sizes, 90))
    wanted = max(1.8 * np.percentile(sizes, 80), 1.1 * without_spikes)
    limit = float(min(1.1 * sizes.max(), wanted))
    return (-limit, limit) if 0 < limit < 1e30 else None


def error_panel(label: str, seconds: Floats, error: Floats, sigma: Floats, dense: bool) -> Panel:
    """An error within three sigma. ``dense`` says that both are known between measurements too."""
    series = [
        Series("band" if dense else "bars", seconds, -3 * sigma, 3 * sigma, "±3σ", PREDICTED, size=2, opacity=0.3),
        Series("line" if dense else "dots", seconds, error, label="error", size=1 if dense else 3),
    ]
    ylim = _error_limits(seconds, np.fmax(3 * sigma, np.abs(error)))
    if dense and ylim:
        beyond = np.abs(error) > ylim[1]
        if beyond.any():  # dots are marked at the edge, as a line is not
            series.append(Series("dots", seconds[beyond], error[beyond], size=0.1, scales=False))
    return Panel(label, series, ylim=ylim)


def _sigma_panel(label: str, seconds: Floats, sigma: Floats, dense: bool) -> Panel:
    """Three sigma alone, where there is no truth."""
    return Panel(label, [curve(seconds, 3 * sigma, dense, "3σ", PREDICTED)], ylog=bool((sigma > 0).any()))


def add_smoothed(panel: Panel, seconds: Floats, error: Floats | None, sigma: Floats) -> None:
    """Add the smoother's three sigma, and its error if that is known, to one axis's panel."""
    if error is None:
        panel.series.insert(1, curve(seconds, 3 * sigma, False, "smoothed 3σ", GOOD))
        return
    panel.series.insert(1, Series("bars", seconds, -3 * sigma, 3 * sigma, "smoothed ±3σ", GOOD, size=1.5, opacity=0.3))
    panel.series.append(Series("dots", seconds, error, label="smoothed error", color=GOOD, size=3))


def _in_rtn(data: xr.Dataset, quantity: str, sigma_name: str, error_name: str, stored_unit: str) -> Chart:
    """A panel for each RTN axis, from the variables of these names: at every sample if they are stored there."""
    dense = f"sample_{sigma_name}" in data
    prefix = "sample_" if dense else ""
    seconds = data[f"{prefix}seconds"].values
    unit = unit_for_axis(data[prefix + sigma_name].values, stored_unit)
    # The smoother's RTN axes are always about the flight's own centre.
    same_axes = data.attrs.get("output_center", data.attrs["center"]) == data.attrs["center"]

    def on_axis(name: str, axis: str) -> Floats:
        return data[name].sel(axis=axis).values / unit.size

    has_truth = prefix + error_name in data
    panels = []
    for axis in data.axis.values:
        label = f"{axis}, {unit.name}"
        sigma = on_axis(prefix + sigma_name, axis)
        if has_truth:
            panel = error_panel(label, seconds, on_axis(prefix + error_name, axis), sigma, dense)
        else:
            panel = _sigma_panel(label, seconds, sigma, dense)
        if same_axes and f"smoothed_{sigma_name}" in data:
            error = on_axis(f"smoothed_{error_name}", axis) if f"smoothed_{error_name}" in data else None
            add_smoothed(panel, data.seconds.values, error, on_axis(f"smoothed_{sigma_name}", axis))
        panels.append(panel)
    what = f"The {quantity}'s error within" if has_truth else f"With no truth to give the {quantity}'s error,"
    caption = f"{what} the filter's three sigma, in radial, transverse and normal axes."
    return along(data, quantity.capitalize(), caption, panels)


def position(data: xr.Dataset) -> Chart:
    return _in_rtn(data, "position", "rtn_sigma_km", "rtn_error_km", "km")


def velocity(data: xr.Dataset) -> Chart:
    return _in_rtn(data, "velocity", "rtn_velocity_sigma_km_s", "rtn_velocity_error_km_s", "km_s")


def _clock_panel(data: xr.Dataset, state: str, suffix: str, unit: ShownUnit, has_truth: bool) -> Panel:
    """One state of the clock. ``suffix`` is its unit in the names of the variables at the samples."""
    label = f"{state.removeprefix('clock_')}, {unit.name}"
    if has_truth and f"sample_{state}_error{suffix}" in data:
        error = data[f"sample_{state}_error{suffix}"].values / unit.size
        sigma = data[f"sample_{state}_sigma{suffix}"].values / unit.size
        return error_panel(label, data.sample_seconds.values, error, sigma, dense=True)
    seconds = data.seconds.values
    sigma = data.sigma.sel(state=state).values / unit.size
    if has_truth:
        return error_panel(label, seconds, data.error.sel(state=state).values / unit.size, sigma, dense=True)
    estimate = data.estimate.sel(state=state).values / unit.size
    band = Series("band", seconds, estimate - 3 * sigma, estimate + 3 * sigma, "±3σ", PREDICTED, opacity=0.3)
    return Panel(label, [band, Series("line", seconds, estimate, label="estimate")])


def clock(data: xr.Dataset) -> Chart:
    """The clock's bias and rate: their errors or, with no truth, their estimates."""
    has_truth = "error" in data and bool(data.error.sel(state="clock_bias").notnull().any())
    bias_unit = unit_for_axis(data.sigma.sel(state="clock_bias").values, "s")
    panels = [
        _clock_panel(data, "clock_bias", "_s", bias_unit, has_truth),
        _clock_panel(data, "clock_rate", "", ShownUnit(1e-12, "ps/s"), has_truth),
    ]
    what = "error" if has_truth else "estimate"
    return along(data, "Clock", f"The clock's {what}, within the filter's three sigma.", panels)


def _points(seconds: Floats, values: Floats, used: Flags, label: str, tint: str = ACTUAL) -> list[Series]:
    """Dots for the measurements that were used, and crosses for the others."""
    size = 3.5 if len(seconds) < 300 else 2.5
    dots = Series("dots", seconds[used], values[used], label=label, color=tint, size=size, scales=False)
    crosses = Series(
        "dots", seconds[~used], values[~used], label="not used", color=TROUBLE, size=5, marker="x", scales=False
    )
    return [series for series in (dots, crosses) if len(series.x)]


def _residual_limits(residual: Floats, sigma: Floats, used: Flags) -> Limits | None:
    """The limits of an axis that holds most of the residuals that were used, and their three sigma."""
    sizes = np.fmax(3 * sigma, np.abs(residual))[used] if used.any() else 3 * sigma
    sizes = sizes[np.isfinite(sizes)]
    if not len(sizes):
        return None
    limit = float(min(1.1 * sizes.max(), 1.8 * np.percentile(sizes, 80)))
    return (-limit, limit) if limit > 0 else None


def _residuals_and_sigmas(data: xr.Dataset) -> tuple[Floats, Floats]:
    """A pulsar's are in seconds, and any other's in its own unit. The first release stored only the former."""
    if "residual" not in data:
        return data.residual_s.values, data.residual_sigma_s.values
    is_pulsar = data.pulsar.values != ""
    residual = np.where(is_pulsar, data.residual_s.values, data.residual.values)
    sigma = np.where(is_pulsar, data.residual_sigma_s.values, data.residual_sigma.values)
    return residual, sigma


def _group_panel(data: xr.Dataset, name: str, members: Flags) -> Panel:
    """The residuals of one channel, or of one kind of tracking with a colour for each station."""
    seconds = data.seconds.values[members]
    used = data.accepted.values[members]
    residual, sigma = (values[members] for values in _residuals_and_sigmas(data))
    stored_unit = "s" if data.pulsar.values[members][0] else data.residual_unit.values[members][0]
    unit = ShownUnit(1.0, stored_unit)
    if stored_unit == "s":
        unit = unit_for_axis(sigma[used] if used.any() else sigma, "s")
    residual = residual / unit.size
    sigma = sigma / unit.size

    bars = Series("bars", seconds, -3 * sigma, 3 * sigma, "±3σ", PREDICTED, size=2, opacity=0.3)
    all_stations = labels_of(data, "station")
    stations = all_stations[members]
    names = [station for station in dict.fromkeys(stations.tolist()) if station]
    if names:
        label = name.replace("_", " ")
        series = [replace(bars, label="±3σ, tracking", color=PALE, opacity=0.99)]
        in_order = np.unique(all_stations).tolist()  # so that a station has one colour in every panel
        for station in names:
            own = stations == station
            series += _points(seconds[own], residual[own], used[own], station, color(in_order.index(station)))
    else:
        label = name
        series = [bars, *_points(seconds, residual, used, "used")]
    return Panel(f"{label}, {unit.name}", series, ylim=_residual_limits(residual, sigma, used), height=1.25)


def _normalised_panel(data: xr.Dataset) -> Panel:
    """Every residual over its sigma."""
    seconds = data.seconds.values
    residual, sigma = _residuals_and_sigmas(data)
    band = Series("band", seconds[[0, -1]], np.full(2, -3.0), np.full(2, 3.0), "±3σ", PREDICTED, opacity=0.3)
    label = "" if any(labels_of(data, "station")) else "used"
    points = _points(seconds, residual / sigma, data.accepted.values, label, DARK)
    return Panel("all, in sigmas", [band, *points], ylim=(-6, 6), height=1.5)


def residuals(data: xr.Dataset) -> Chart:
    """All the residuals in sigmas, and then those of each channel. Stations share a panel for each kind."""
    has_station = labels_of(data, "station") != ""
    groups = np.where(has_station, labels_of(data, "measurement_kind"), labels_of(data, "channel"))
    panels = [_normalised_panel(data)]
    panels += [_group_panel(data, name, groups == name) for name in dict.fromkeys(groups.tolist())]
    caption = "Measured less predicted, within the predicted three sigma. A triangle at the edge lies off the scale."
    chart = along(data, "Residuals", caption, panels)
    if len(panels) > _SHOWN_PANELS + 2:  # one or two are not worth a fold
        chart.shown = _SHOWN_PANELS
    return chart
