"""Charts of a cold start, and of many."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from odkit.report.chart import ACTUAL, GREY, PREDICTED, TROUBLE, Chart, Panel, Series, extremes

_PROBABILITY_EDGES = (0.0, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99, 0.999, 1.0)
_MOST_RIVALS = 5000
Arrays = Mapping[str, np.ndarray]


def candidates(arrays: Arrays, summary: dict[str, Any], reach: float) -> Chart:
    middle = arrays["volume_middle_km"]
    position = arrays["candidate_position_km"][:_MOST_RIVALS] - middle
    reach, panels = 1.08 * max(reach, np.abs(position).max(initial=0.0)) or 1.0, []
    size, unit = (1e6, "million km") if reach > 1e6 else (1e3, "thousand km") if reach > 1e4 else (1.0, "km")
    position, frame = position / size, (-reach / size, reach / size)
    for up in (1, 2):
        x, y = position[:, 0], position[:, up]
        series = [Series("dots", x[1:], y[1:], None, "rivals", ACTUAL, 2.5, 0.6)] * (len(x) > 1)
        if len(x):
            series.append(
                Series("dots", x[:1], y[:1], None, f"best, probability {summary['probability']:.4g}", PREDICTED, 9)
            )
        if "true_position_km" in summary:
            true = (summary["true_position_km"] - middle) / size
            series.append(Series("dots", true[:1], true[[up]], None, "truth", TROUBLE, 11, marker="+"))
        panels.append(
            Panel(f"{'xyz'[up]}, {unit}", series, f"x, {unit}", height=3.6, xlim=frame, ylim=frame, equal=True)
        )
    whole = summary["complete"] and len(position) == summary["candidates"]
    count = f"{len(position):,}" + f" of about {summary['candidates']:,}" * (not whole)
    panels[0].title = f"{summary['status'].capitalize()}: {count} candidate(s)"
    caption = "The places that fit, in ICRF axes from the middle of the volume, which the frame just holds."
    caption += " These lie where the search began; the rest may be anywhere." * (not summary["complete"])
    return Chart("Candidates", caption, panels, columns=2)


def residuals(arrays: Arrays) -> Chart:
    order, sigmas = np.arange(len(arrays["pulsar"])), arrays["residual_s"] / arrays["sigma_s"]
    band = Series("band", [-1, len(order)], [-3, -3], [3, 3], "±3σ", PREDICTED, opacity=0.3, scales=False)
    panel = Panel(
        "sigmas", [band, Series("dots", order, sigmas, None, "residual", size=6)], "TOA", ylim=(-5, 5), height=2.4
    )
    panel.xnames = arrays["pulsar"].tolist() if len(order) <= 24 else []
    caption = "Each TOA's residual after the best candidate's fit. A triangle at the edge lies off the scale."
    return Chart("Residuals", caption, [panel])


def outcomes(data: xr.Dataset) -> Chart:
    summary, tints = (
        json.loads(data.attrs["summary"]),
        {"fixed": ACTUAL, "ambiguous": GREY, "none": "#39414e", "wrong": TROUBLE},
    )
    tally = [
        Series("spans", [0], [row], [100 * summary[f"{name}_rate"]], color=tint, size=18)
        for row, (name, tint) in enumerate(tints.items())
        if summary[name]
    ]
    tally.append(Series("bars", [100 * summary["predicted_fixed_rate"]], [-0.45], [0.45], "predicted", PREDICTED, 2.5))
    probability, right = data.probability.values, data.right.values
    groups = np.digitize(probability, _PROBABILITY_EDGES[1:-1])
    members = [groups == group for group in np.unique(groups)]
    stated, found, count = np.array([(probability[one].mean(), right[one].mean(), one.sum()) for one in members]).T
    spread, unit = 2 * np.sqrt(stated * (1 - stated) / count), (-0.05, 1.05)
    honesty = [
        Series("line", [0, 1], [0, 1], color=PREDICTED),
        Series("bars", stated, found - spread, found + spread),
        Series("dots", stated, found, size=5),
    ]
    panels = [
        Panel("", tally, "share of trials, %", xlim=(0, 104), ynames=[f"{name} ({summary[name]:,})" for name in tints]),
        Panel("share that were right (±2σ)", honesty, "stated probability", xlim=unit, ylim=unit),
    ]
    panels[0].height, panels[1].height = 2.6, 2.8
    caption = "How the trials ended, and how often the best candidate was right at each probability that it was given."
    return Chart("Outcomes", caption, panels, columns=2)


def accuracy(data: xr.Dataset) -> Chart:
    fixed, series = data.status.values == "fixed", []
    for name, color, label in (("error", ACTUAL, "error"), ("sigma", PREDICTED, "stated sigma")) * bool(fixed.any()):
        values = np.sort(data[f"position_{name}_km"].values[fixed])
        kept = extremes([values], 2000)
        shares = np.append(0, np.repeat((kept + 1) / len(values), 2)[:-1])
        series.append(Series("line", np.repeat(values[kept], 2), shares, None, label, color))
    panel = Panel("share of fixes below", series, "km", xlog=True, ylim=(-0.02, 1.02), height=2.6)
    return Chart("Accuracy", "The position error of each fix, and the RSS sigma that it stated.", [panel])
