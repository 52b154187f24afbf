"""The row and the chart that show when a simulated detector observed, and why it did not."""

import json
from typing import Any

import numpy as np
import xarray as xr

from odkit.measurement.pulsar import limits
from odkit.measurement.pulsar.time_use import OBSERVING, SLEWING, UNUSED
from odkit.report.chart import ACTUAL, DARK, PALE, PREDICTED, TROUBLE, Chart, Panel, Series, joined

_COLORS = {
    OBSERVING: ACTUAL,
    limits.OUTAGE: TROUBLE,
    limits.BURN: "#a349a4",
    limits.DUTY_CYCLE: "#8c564b",
    limits.BELT: PREDICTED,
    limits.ANOMALY: "#9aa11f",
    limits.HORIZON: "#6a5acd",
    limits.FIELD_OF_REGARD: "#2a9d6f",
    limits.HIDDEN: DARK,
    SLEWING: "#3aa6d0",
    UNUSED: PALE,
}
_LEAST_SHARE = 0.005  # of the flight. Less would be shown as 0%
_MOST_SPANS = 2000  # of one use


def _shares(seconds: dict[str, float]) -> dict[str, float]:
    whole_s = sum(seconds.values())
    return {use: part_s / whole_s for use, part_s in seconds.items()}


def time_rows(summary: dict[str, Any]) -> list[tuple[str, str]]:
    """Share out the detector's time, if a limit took any of it."""
    shares = {use: share for use, share in _shares(summary.get("detector_time_s", {})).items() if share >= _LEAST_SHARE}
    if not shares.keys() - {OBSERVING, SLEWING, UNUSED}:
        return []
    return [("detector's time", ", ".join(f"{use} {share:.0%}" for use, share in shares.items()))]


def _along_the_flight(data: xr.Dataset, detector_s: dict[str, float]) -> Panel:
    """A row of spans for each use of the detector's time."""
    shares = {use: share for use, share in _shares(detector_s).items() if share > 0}
    series = []
    for level, use in enumerate(shares):
        chosen = data.use_kind.values == use
        start, end = joined(data.use_start_s.values[chosen], data.use_end_s.values[chosen], _MOST_SPANS)
        series.append(Series("spans", start, np.full(len(start), level), end, color=_COLORS[use], size=9))
    names = [f"{use}, {share:.0%}" for use, share in shares.items()]
    return Panel("", series, ynames=names, height=0.3 + 0.2 * len(names))


def _by_pulsar(pulsar_s: dict[str, dict[str, float]]) -> Panel:
    """A bar for each pulsar, with a part for each use."""
    shares = [_shares(seconds) for seconds in pulsar_s.values()]
    levels = np.arange(len(shares))
    start = np.zeros(len(shares))
    series = []
    for use, color in _COLORS.items():
        end = start + [100 * own.get(use, 0.0) for own in shares]
        if (end > start).any():
            series.append(Series("spans", start, levels, end, label=use, color=color, size=9))
        start = end
    height = 0.5 + 0.2 * len(shares)
    return Panel("", series, xlabel="% of the flight", xlim=(0.0, 100.0), ynames=list(pulsar_s), height=height)


def chart(data: xr.Dataset) -> Chart:
    """What the detector did along the flight, and what kept it from each pulsar."""
    summary = json.loads(data.attrs["summary"])
    caption = (
        "Above, what the detector did, or the first limit that left it no pulsar. Below, the same for each pulsar."
        " Hidden is occulted or inside a keep-out angle; unused is in view, but not in the plan."
    )
    panels = [_along_the_flight(data, summary["detector_time_s"]), _by_pulsar(summary["pulsar_time_s"])]
    span = float(data.use_start_s[0]), float(data.use_end_s[-1])
    return Chart("The detector's time", caption, panels, span)
