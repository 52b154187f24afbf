"""Charts of Monte Carlo and linear covariance studies."""

import json

import numpy as np
import xarray as xr

from odkit.report.chart import ACTUAL, PREDICTED, TROUBLE, Chart, Panel, Series, limits
from odkit.report.figures import unit_for
from odkit.report.flight_plots import curve
from odkit.report.marks import along, span
from odkit.results.instants import is_measured

_TIMES = {"sample_": "sample_seconds", "trajectory_": "grid_seconds", "": "seconds"}  # by prefix, densest first
_BINS = 40


def rtn(data: xr.Dataset) -> Chart:
    """The position's RMS error and its sigma along each RTN axis, as densely as they are stored."""
    prefix = next(prefix for prefix in _TIMES if f"{prefix}rtn_rms_km" in data)
    dense = bool(prefix)
    seconds = data[_TIMES[prefix]].values
    actual = data[f"{prefix}rtn_rms_km"].values
    sigma = data[f"{prefix}rtn_sigma_km"].values
    unit = unit_for(5 * float(np.nan_to_num(np.median(sigma))), "km")
    panels = []
    for index, axis in enumerate(data.axis.values):
        series = [
            curve(seconds, sigma[:, index] / unit.size, dense, "filter's sigma", PREDICTED, size=3.5),
            curve(seconds, actual[:, index] / unit.size, dense, "actual RMS", ACTUAL, size=1.0),
        ]
        values = [one.y for one in series]
        low, high = limits(values, log=True)
        log = bool(high > 30 * low and (sigma > 0).any())
        _, top = limits(values, log=False)
        panels.append(Panel(f"{axis}, {unit.name}", series, height=1.5, ylog=log, ylim=None if log else (0.0, top)))
    caption = "The actual and predicted position error in radial, transverse and normal axes."
    if not dense and is_measured(data):
        caption += " Dots are values just after a measurement."
    return along(data, "Position by axis", caption, panels)


def _statistic_panel(data: xr.Dataset, name: str) -> Panel:
    """The trials' mean ``nees`` or ``nis``, within its bounds."""
    seconds = data.seconds.values
    mean = data[name].values
    low, high = data[f"{name}_bounds"].values.T
    band = Series("band", seconds, low, high, "expected", PREDICTED, opacity=0.3)
    dots = Series("dots", seconds, mean, label="mean", size=3)
    return Panel(name.upper(), [band, dots], ylog=bool((mean > 10 * high).any()))


def consistency(data: xr.Dataset) -> Chart:
    """NEES and, if anything is measured, NIS."""
    panels = [_statistic_panel(data, "nees")]
    what = "(NEES), in units of its"
    if is_measured(data):
        panels.append(_statistic_panel(data, "nis"))
        what = "(NEES) and residual (NIS), in units of their"
    return along(data, "Consistency", f"The squared error {what} covariance, within 99.9% bounds.", panels)


def _histogram_panel(data: xr.Dataset) -> Panel:
    """The final errors, with the trials that diverged stacked on the others. A lost one is in the last bin."""
    errors = data.final_position_error_km.values
    diverged = data.diverged.values
    edges = np.geomspace(*limits([errors], log=True), _BINS + 1)
    errors = np.clip(np.nan_to_num(errors, nan=np.inf), edges[0], edges[-1])
    corners = np.repeat(edges, 2)[1:-1]  # both edges of each bin
    below = np.zeros(len(corners))
    bands = []
    for chosen, word, tint in ((~diverged, "sound", ACTUAL), (diverged, "diverged", TROUBLE)):
        counts, _ = np.histogram(errors[chosen], edges)
        above = below + np.repeat(counts, 2)
        bands.append(Series("band", corners, below, above, f"{chosen.sum():,} {word}", tint))
        below = above
    tallest = below.max()
    log = bool(tallest > 50)
    ylim = (0.6, 1.5 * tallest) if log else (0.0, 1.1 * tallest)
    return Panel("trials", bands, xlabel="final position error, km", xlog=True, ylog=log, ylim=ylim, height=2.6)


def _convergence_panel(data: xr.Dataset) -> Panel:
    """The share of the trials that has converged by each time."""
    seconds = data.seconds.values
    converged = np.searchsorted(np.sort(data.converged_s.values), seconds, side="right")
    percent = 100 * converged / data.sizes["trial"]
    steps = Series("line", np.repeat(seconds, 2)[1:], np.repeat(percent, 2)[:-1])
    limit_km = json.loads(data.attrs["summary"])["converged_km"] or 0.0
    return Panel(f"% staying within {limit_km:.3g} km", [steps], ylim=(-2, 102), height=2.6)


def trials(data: xr.Dataset) -> Chart:
    """How the trials end and, if anything is measured, how soon they converge."""
    if not is_measured(data):
        return Chart("Trials", "The final position error of every trial.", [_histogram_panel(data)], span(data))
    caption = "The final position error of every trial, and the share that has converged by each time."
    return Chart("Trials", caption, [_histogram_panel(data), _convergence_panel(data)], span(data), columns=2)
