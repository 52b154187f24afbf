"""Charts of sweeps and of tuning."""

import json

import numpy as np
import xarray as xr
from scipy.special import chdtri

from odkit.report import requirement_text
from odkit.report.chart import GOOD, GREY, PREDICTED, TROUBLE, Chart, Panel, Rule, Series, color
from odkit.report.figures import setting, unit_for
from odkit.results.verdicts import trusted_points

_MOST_LINES = 10


def _sweep(data: xr.Dataset, name: str, unit: str, label: str, limit: float | None = None) -> tuple[Panel, str]:
    """The longest numeric key runs along the axis, and every combination of the others is a line. Also says so."""
    summary = json.loads(data.attrs["summary"])
    along = max(summary["keys"], key=lambda key: (data[key].dtype.kind in "if", data.sizes[key]))
    others, numeric = [key for key in summary["keys"] if key != along], data[along].dtype.kind in "if"
    data, values = data.sortby(along) if numeric else data, data[name].values[np.isfinite(data[name].values)]
    x = data[along].values if numeric else np.arange(data.sizes[along])
    size, unit = unit_for(limit or (float(np.median(values)) if len(values) else 1.0), unit)
    combinations, series = list(np.ndindex(*(data.sizes[key] for key in others))), []
    if not others and "rms" in name and (sigma := name.replace("rms", "sigma")) in data:
        kind = Series("line" if numeric else "dots", x, data[sigma].values / size, None, "filter's sigma", PREDICTED)
        kind.size, series = 2.4 if numeric else 10, [kind]
    for number, place in enumerate(np.unique(np.linspace(0, len(combinations) - 1, _MOST_LINES).round().astype(int))):
        line = data.isel(dict(zip(others, combinations[place], strict=True)))
        text, y = ", ".join(setting(line[key].item()) for key in others) or "actual", line[name].values / size
        series += [Series("line", x, y, color=color(number))] * numeric
        series.append(Series("dots", x, y, None, text, color(number), 4 if numeric else 7))
        if (doubted := ~trusted_points(line) & np.isfinite(y)).any():
            series.append(Series("dots", x[doubted], y[doubted], None, "see its verdict", TROUBLE, 8, marker="x"))
    panel = Panel(f"{label}, {unit}", series, along, height=3.0, ylog=bool((values > 0).any()))
    panel.xlog = bool(numeric and x.min() > 0 and x.max() > 12 * x.min())
    panel.xnames = [] if numeric else data[along].values.tolist()
    if limit:
        panel.rules.append(Rule("y", limit / size, "required"))
        if area := summary.get("smallest_area_cm2"):
            panel.rules.append(Rule("x", area, f"{area:,.0f} cm²", GOOD, ":"))
    some = f", {_MOST_LINES} of {len(combinations):,}" * (len(combinations) > _MOST_LINES)
    return panel, f" Each line is a value of {', '.join(others)}{some}." * bool(others)


def _figure(data: xr.Dataset, quantity: str, name: str, unit: str, limit: float | None = None) -> Chart:
    panel, lines = _sweep(data, name, unit, f"{quantity} error", limit)
    caption = f"The true RMS {quantity} error over the second half, at each point.{lines}"
    return Chart(quantity.capitalize(), caption, [panel])


def position(data: xr.Dataset) -> Chart:
    return _figure(data, "position", "late_position_rms_km", "km", json.loads(data.attrs["summary"]).get("required_km"))


def velocity(data: xr.Dataset) -> Chart:
    return _figure(data, "velocity", "late_velocity_rms_km_s", "km_s")


def clock(data: xr.Dataset) -> Chart:
    return _figure(data, "clock", "late_clock_bias_rms_s", "s")


def requirements(data: xr.Dataset) -> Chart:
    summary, panels, lines = json.loads(data.attrs["summary"]), [], ""
    for number, entry in enumerate(summary["requirements"], start=1):
        name = f"requirement_{number}_achieved"
        panel, lines = _sweep(data, name, entry["unit"], "at its worst", entry["limit"])
        if any(key.startswith("requirement") for key in summary["keys"]):
            panel.rules.clear()  # the limit may differ from point to point
        panel.title, panel.height = requirement_text.demand(entry), 2.4
        panels.append(panel)
    return Chart("Requirements", f"Each requirement's figure at each point, against its limit.{lines}", panels)


def likelihood(data: xr.Dataset) -> Chart:
    limit, panels = float(chdtri(1, 1 - json.loads(data.attrs["summary"])["confidence"])), []
    for index in range(data.sizes["parameter"]):
        row = data.isel(parameter=index)
        values, deviance, start = row.profile_value.values, row.profile_deviance.values, float(row.start)
        shown = np.r_[values[deviance < 3 * limit], [start] * (start > 0)]
        rules = [
            Rule("y", limit, "interval's edge", GREY),
            Rule("x", float(row.tuned), "tuned"),
            Rule("x", start, "start", PREDICTED, "--"),
        ]
        panel = Panel(
            "−2 Δ log likelihood", [Series("line", values, deviance)], row.parameter.item(), row.finding.item()
        )
        panel.rules, panel.xlog, panel.height = rules, True, 2.1
        panel.xlim, panel.ylim = (shown.min() / 1.5, shown.max() * 1.5) if len(shown) else None, (0, 3 * limit)
        panels.append(panel)
    caption = (
        "How much worse each value fits than the best, with the others refitted. The interval lies under the line."
    )
    return Chart("Likelihood", caption, panels, columns=3)
