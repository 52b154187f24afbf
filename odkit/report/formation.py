"""What a report says of a formation: a row for each other spacecraft, and a chart of its errors."""

from typing import Any

import numpy as np
import xarray as xr

from odkit.report.chart import Chart, Panel, Series, color
from odkit.report.figures import amount
from odkit.report.flight_plots import size_panel
from odkit.report.marks import along
from odkit.results import formation
from odkit.results.headline import UNITS

_MOST_IN_FULL = 4  # other spacecraft. With more, each has one row in place of four
_LOWEST_SHARE = 1 / 30  # of its least sigma. One flight's error passes near zero, which must not stretch the axis


def _pair(figures: dict[str, Any], stem: str, unit: str, is_one_flight: bool) -> str:
    """A final error beside its sigma."""
    actual = figures[f"final_{stem}_rms_{unit}"]
    sigma = amount(figures[f"final_{stem}_sigma_{unit}"], unit)
    if actual is None:
        return f"{sigma} sigma"
    return (
        f"{amount(actual, unit)} off, {sigma} sigma"
        if is_one_flight
        else f"{amount(actual, unit)} RMS, {sigma} predicted"
    )


def rows(summary: dict[str, Any]) -> list[tuple[str, str]]:
    """Each other spacecraft's figures at the end, its own and relative to the first."""
    each = summary.get("spacecraft", {})
    is_one_flight = summary["kind"] == "run"
    found = []
    for name, figures in each.items():
        own = _pair(figures, "position", "km", is_one_flight)
        relative = {
            quantity.removesuffix("_bias"): _pair(figures, stem, UNITS[quantity], is_one_flight)
            for quantity, stem in formation.RELATIVE.items()
            if figures[f"final_{stem}_sigma_{UNITS[quantity]}"] is not None
        }
        if len(each) > _MOST_IN_FULL:
            found.append((f"{name}: position", f"{own}; relative, {relative.get('position', 'none')}"))
        else:
            found.append((f"{name}: position", own))
            found += [(f"{name}: relative {quantity}", text) for quantity, text in relative.items()]
    return found


def _panel(data: xr.Dataset, quantity: str, stem: str, title: str) -> Panel | None:
    """Every other spacecraft's error of one kind as dots, about a line of its sigma. There is none if all are zero."""
    is_last_at_its_time = np.append(np.diff(data.seconds.values) > 0, True)
    seconds = data.seconds.values[is_last_at_its_time]
    series = []
    for number, name in enumerate(data.spacecraft.values.tolist()):
        sigma, actual = (
            formation.curve(data, name, stem, word, UNITS[quantity])[is_last_at_its_time] for word in ("sigma", "rms")
        )
        if not (sigma > 0).any():
            continue
        series.append(Series("line", seconds, sigma, label=name, color=color(number)))
        if np.isfinite(actual).any():
            shown = np.maximum(actual, _LOWEST_SHARE * sigma[sigma > 0].min())
            series.append(Series("dots", seconds, shown, color=color(number), size=2.5, opacity=0.5))
    if not series:
        return None
    panel = size_panel(quantity, series)
    panel.title = title
    return panel


def _panels(data: xr.Dataset) -> list[Panel]:
    panels = [_panel(data, "position", "spacecraft_position", "each one's own position")]
    for quantity, stem in formation.RELATIVE.items():
        panels.append(_panel(data, quantity, stem, f"{quantity.replace('_', ' ')} relative to the first"))
    return [panel for panel in panels if panel]


def has_chart(data: xr.Dataset) -> bool:
    return "spacecraft" in data.coords and bool(_panels(data))


def chart(data: xr.Dataset) -> Chart:
    """The other spacecraft's errors beside their sigmas."""
    caption = (
        "Lines join the filter's sigmas just after each measurement, and dots are actual errors. What two spacecraft"
        " have in common, as a pulsar's own errors, cancels between them. The other charts of errors are the first"
        " spacecraft's."
    )
    return along(data, "The other spacecraft", caption, _panels(data))
