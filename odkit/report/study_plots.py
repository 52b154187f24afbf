"""Charts of Monte Carlo and linear covariance studies."""

import json

import numpy as np
import xarray as xr

from odkit.report.chart import ACTUAL, PREDICTED, TROUBLE, Chart, Panel, Series, limits
from odkit.report.figures import unit_for
from odkit.report.flight_plots import curve
from odkit.report.marks import along, span
from odkit.results.instants import is_measured


def rtn(data: xr.Dataset) -> Chart:
    sources = {"sample_": "sample_seconds", "trajectory_": "grid_seconds", "": "seconds"}
    prefix = next(prefix for prefix in sources if f"{prefix}rtn_rms_km" in data)
    seconds, actual, sigma = (
        data[name].values for name in (sources[prefix], f"{prefix}rtn_rms_km", f"{prefix}rtn_sigma_km")
    )
    (size, unit), panels = unit_for(5 * float(np.nan_to_num(np.median(sigma))), "km"), []
    for index, axis in enumerate(data.axis.values):
        series = [
            curve(seconds, sigma[:, index] / size, bool(prefix), "filter's sigma", PREDICTED, 3.5),
            curve(seconds, actual[:, index] / size, bool(prefix), "actual RMS", ACTUAL, 1.0),
        ]
        low, high = limits([one.y for one in series], True)
        log = bool(high > 30 * low and (sigma > 0).any())
        ylim = None if log else (0.0, limits([one.y for one in series], False)[1])
        panels.append(Panel(f"{axis}, {unit}", series, height=1.5, ylog=log, ylim=ylim))
    caption = "The actual and predicted position error in radial, transverse and normal axes."
    if not prefix and is_measured(data):
        caption += " Dots are values just after a measurement."
    return along(data, "Position by axis", caption, panels)


def consistency(data: xr.Dataset) -> Chart:
    panels, seconds = [], data.seconds.values
    for name in ("nees", "nis") if is_measured(data) else ("nees",):
        (low, high), mean = data[f"{name}_bounds"].values.T, data[name].values
        band = Series("band", seconds, low, high, "expected", PREDICTED, opacity=0.3)
        dots = Series("dots", seconds, mean, None, "mean", size=3)
        panels.append(Panel(name.upper(), [band, dots], ylog=bool((mean > 10 * high).any())))
    what = "(NEES) and residual (NIS), in units of their" if is_measured(data) else "(NEES), in units of its"
    caption = f"The squared error {what} covariance, within 99.9% bounds."
    return along(data, "Consistency", caption, panels)


def trials(data: xr.Dataset) -> Chart:
    error, diverged, seconds = data.final_position_error_km.values, data.diverged.values, data.seconds.values
    edges = np.geomspace(*limits([error], True), 41)
    error, below, bands = np.clip(np.nan_to_num(error, nan=np.inf), edges[0], edges[-1]), np.zeros(80), []
    for chosen, word, tint in ((~diverged, "sound", ACTUAL), (diverged, "diverged", TROUBLE)):
        above = below + np.repeat(np.histogram(error[chosen], edges)[0], 2)
        bands.append(Series("band", np.repeat(edges, 2)[1:-1], below, above, f"{chosen.sum():,} {word}", tint))
        below = above
    share = 100 * np.searchsorted(np.sort(data.converged_s.values), seconds, side="right") / len(error)
    steps = Series("line", np.repeat(seconds, 2)[1:], np.repeat(share, 2)[:-1])
    limit, log = json.loads(data.attrs["summary"])["converged_km"] or 0.0, bool(below.max() > 50)
    counts = (0.6 if log else 0.0, below.max() * (1.5 if log else 1.1))
    panels = [
        Panel("trials", bands, "final position error, km", xlog=True, ylog=log, ylim=counts, height=2.6),
        Panel(f"% staying within {limit:.3g} km", [steps], ylim=(-2, 102), height=2.6),
    ]
    if not is_measured(data):  # nothing converges
        return Chart("Trials", "The final position error of every trial.", panels[:1], span(data))
    caption = "The final position error of every trial, and the share that has converged by each time."
    return Chart("Trials", caption, panels, span(data), columns=2)
