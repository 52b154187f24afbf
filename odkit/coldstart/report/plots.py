"""Charts of a cold start, and of many."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from odkit.report.chart import ACTUAL, GREY, PREDICTED, TROUBLE, Chart, Panel, Series, extremes

_PROBABILITY_EDGES = (0.0, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99, 0.999, 1.0)
_MOST_RIVALS = 5000
_MOST_NAMED_TOAS = 24
_OUTCOME_COLORS = {"fixed": ACTUAL, "ambiguous": GREY, "none": "#39414e", "wrong": TROUBLE}
Arrays = Mapping[str, np.ndarray]


def _length_unit(reach_km: float) -> tuple[float, str]:
    """The size in km, and the name, of a unit that suits an axis so long."""
    if reach_km > 1e6:
        return 1e6, "million km"
    if reach_km > 1e4:
        return 1e3, "thousand km"
    return 1.0, "km"


def _places(x: np.ndarray, y: np.ndarray, probability: float) -> list[Series]:
    """The candidates, of which the first is the best."""
    series = []
    if len(x) > 1:
        series.append(Series("dots", x[1:], y[1:], None, "rivals", ACTUAL, 2.5, 0.6))
    if len(x):
        series.append(Series("dots", x[:1], y[:1], None, f"best, probability {probability:.4g}", PREDICTED, 9))
    return series


def candidates(arrays: Arrays, summary: dict[str, Any], reach_km: float) -> Chart:
    """Chart the places that fit, in two views of the volume."""
    middle_km = arrays["volume_middle_km"]
    positions_km = arrays["candidate_position_km"][:_MOST_RIVALS] - middle_km
    frame_km = 1.08 * max(reach_km, np.abs(positions_km).max(initial=0.0)) or 1.0
    km_per_unit, unit = _length_unit(frame_km)
    positions = positions_km / km_per_unit
    frame = (-frame_km / km_per_unit, frame_km / km_per_unit)
    panels = []
    for up, axis in enumerate("yz", start=1):
        series = _places(positions[:, 0], positions[:, up], summary["probability"])
        if "true_position_km" in summary:
            true = (summary["true_position_km"] - middle_km) / km_per_unit
            series.append(Series("dots", true[:1], true[[up]], None, "truth", TROUBLE, 11, marker="+"))
        panels.append(Panel(f"{axis}, {unit}", series, f"x, {unit}", height=3.6, xlim=frame, ylim=frame, equal=True))

    count = f"{len(positions):,}"
    if not summary["complete"] or len(positions) != summary["candidates"]:
        count += f" of about {summary['candidates']:,}"
    panels[0].title = f"{summary['status'].capitalize()}: {count} candidate(s)"
    caption = "The places that fit, in ICRF axes from the middle of the volume, which the frame just holds."
    if not summary["complete"]:
        caption += " These lie where the search began; the rest may be anywhere."
    return Chart("Candidates", caption, panels, columns=2)


def residuals(arrays: Arrays) -> Chart:
    """Chart each TOA's residual, in sigmas."""
    count = len(arrays["pulsar"])
    band = Series("band", [-1, count], [-3, -3], [3, 3], "±3σ", PREDICTED, opacity=0.3, scales=False)
    dots = Series("dots", np.arange(count), arrays["residual_s"] / arrays["sigma_s"], None, "residual", size=6)
    panel = Panel("sigmas", [band, dots], "TOA", ylim=(-5, 5), height=2.4)
    panel.xnames = arrays["pulsar"].tolist() if count <= _MOST_NAMED_TOAS else []
    caption = "Each TOA's residual after the best candidate's fit. A triangle at the edge lies off the scale."
    return Chart("Residuals", caption, [panel])


def _tally_panel(summary: dict[str, Any]) -> Panel:
    """The share of trials with each outcome, and the share of fixes that was predicted."""
    series = [
        Series("spans", [0], [row], [100 * summary[f"{name}_rate"]], color=color, size=18)
        for row, (name, color) in enumerate(_OUTCOME_COLORS.items())
        if summary[name]
    ]
    series.append(Series("bars", [100 * summary["predicted_fixed_rate"]], [-0.45], [0.45], "predicted", PREDICTED, 2.5))
    names = [f"{name} ({summary[name]:,})" for name in _OUTCOME_COLORS]
    return Panel("", series, "share of trials, %", xlim=(0, 104), ynames=names, height=2.6)


def _calibration_panel(probability: np.ndarray, right: np.ndarray) -> Panel:
    """How often the best candidate was right, in bins of the probability that it was given."""
    bins = np.digitize(probability, _PROBABILITY_EDGES[1:-1])
    members = [bins == number for number in np.unique(bins)]
    stated = np.array([probability[member].mean() for member in members])
    found = np.array([right[member].mean() for member in members])
    counts = np.array([member.sum() for member in members])
    two_sigmas = 2 * np.sqrt(stated * (1 - stated) / counts)
    series = [
        Series("line", [0, 1], [0, 1], color=PREDICTED),
        Series("bars", stated, found - two_sigmas, found + two_sigmas),
        Series("dots", stated, found, size=5),
    ]
    limits = (-0.05, 1.05)
    return Panel("share that were right (±2σ)", series, "stated probability", xlim=limits, ylim=limits, height=2.8)


def outcomes(data: xr.Dataset) -> Chart:
    """Chart how many cold starts ended each way, and whether their probabilities were honest."""
    tally = _tally_panel(json.loads(data.attrs["summary"]))
    calibration = _calibration_panel(data.probability.values, data.right.values)
    caption = "How the trials ended, and how often the best candidate was right at each probability that it was given."
    return Chart("Outcomes", caption, [tally, calibration], columns=2)


def _distribution(values: np.ndarray, label: str, color: str) -> Series:
    """A staircase of the share of the values that lie below each."""
    ordered = np.sort(values)
    kept = extremes([ordered], 2000)
    shares = np.append(0, np.repeat((kept + 1) / len(ordered), 2)[:-1])
    return Series("line", np.repeat(ordered[kept], 2), shares, None, label, color)


def accuracy(data: xr.Dataset) -> Chart:
    """Chart the fixes' position errors beside their sigmas."""
    fixed = data.status.values == "fixed"
    series = []
    if fixed.any():
        series.append(_distribution(data.position_error_km.values[fixed], "error", ACTUAL))
        series.append(_distribution(data.position_sigma_km.values[fixed], "stated sigma", PREDICTED))
    panel = Panel("share of fixes below", series, "km", xlog=True, ylim=(-0.02, 1.02), height=2.6)
    return Chart("Accuracy", "The position error of each fix, and the RSS sigma that it stated.", [panel])
