"""Charts of sweeps and of tuning."""

import json

import numpy as np
import xarray as xr
from scipy.special import chdtri

from odkit.compiled import Floats
from odkit.report import requirement_text
from odkit.report.chart import GOOD, GREY, PREDICTED, TROUBLE, Chart, Panel, Rule, Series, color, evenly
from odkit.report.figures import setting, unit_for
from odkit.results.verdicts import trusted_points

_MOST_LINES = 10


class _SweepAxes:
    """How a sweep lies on a panel.

    The longest numeric key runs along the x axis, and every combination of the other keys is a line.
    """

    def __init__(self, data: xr.Dataset) -> None:
        self.summary = json.loads(data.attrs["summary"])
        keys = self.summary["keys"]
        self.along = max(keys, key=lambda key: (_is_numeric(data[key]), data.sizes[key]))
        self.others = [key for key in keys if key != self.along]
        self.numeric = _is_numeric(data[self.along])
        self.data = data.sortby(self.along) if self.numeric else data
        self.x = self.data[self.along].values if self.numeric else np.arange(data.sizes[self.along])
        self.combinations = list(np.ndindex(*(data.sizes[key] for key in self.others)))

    def caption(self) -> str:
        """A sentence on what the lines are, to follow a chart's own caption."""
        if not self.others:
            return ""
        text = f" Each line is a value of {', '.join(self.others)}"
        if len(self.combinations) > _MOST_LINES:
            text += f", {_MOST_LINES} of {len(self.combinations):,}"
        return text + "."

    def panel(self, name: str, stored_unit: str, label: str, limit: float | None) -> Panel:
        """The variable with this name at each point, against the ``limit`` if there is one."""
        values = self.data[name].values
        known = values[np.isfinite(values)]
        typical = float(np.median(known)) if len(known) else 1.0
        unit = unit_for(limit or typical, stored_unit)

        series = []
        sigma_name = name.replace("rms", "sigma")
        if not self.others and "rms" in name and sigma_name in self.data:
            series.append(self._sigma(self.data[sigma_name].values / unit.size))
        for number, place in enumerate(evenly(len(self.combinations), _MOST_LINES)):
            line = self.data.isel(dict(zip(self.others, self.combinations[place], strict=True)))
            series += self._line(line, line[name].values / unit.size, color(number))

        spans_a_decade = self.numeric and self.x.min() > 0 and self.x.max() > 12 * self.x.min()
        return Panel(
            f"{label}, {unit.name}",
            series,
            xlabel=self.along,
            rules=self._rules(limit / unit.size) if limit else [],
            height=3.0,
            xlog=bool(spans_a_decade),
            ylog=bool((known > 0).any()),
            xnames=[] if self.numeric else self.data[self.along].values.tolist(),
        )

    def _sigma(self, y: Floats) -> Series:
        if self.numeric:
            return Series("line", self.x, y, label="filter's sigma", color=PREDICTED, size=2.4)
        return Series("dots", self.x, y, label="filter's sigma", color=PREDICTED, size=10)

    def _line(self, points: xr.Dataset, y: Floats, tint: str) -> list[Series]:
        """One combination's points, joined if x is a number, with a cross on each that cannot be trusted."""
        label = ", ".join(setting(points[key].item()) for key in self.others) or "actual"
        series = [Series("line", self.x, y, color=tint)] if self.numeric else []
        series.append(Series("dots", self.x, y, label=label, color=tint, size=4 if self.numeric else 7))
        untrusted = ~trusted_points(points) & np.isfinite(y)
        if untrusted.any():
            x = self.x[untrusted]
            series.append(Series("dots", x, y[untrusted], label="see its verdict", color=TROUBLE, size=8, marker="x"))
        return series

    def _rules(self, limit: float) -> list[Rule]:
        """The limit, and the smallest detector that meets it if that was sought."""
        rules = [Rule("y", limit, "required")]
        area = self.summary.get("smallest_area_cm2")
        if area:
            rules.append(Rule("x", area, f"{area:,.0f} cm²", GOOD, ":"))
        return rules


def _is_numeric(key: xr.DataArray) -> bool:
    return key.dtype.kind in "if"


def _error_chart(data: xr.Dataset, quantity: str, name: str, unit: str, limit: float | None = None) -> Chart:
    axes = _SweepAxes(data)
    caption = f"The true RMS {quantity} error over the second half, at each point.{axes.caption()}"
    return Chart(quantity.capitalize(), caption, [axes.panel(name, unit, f"{quantity} error", limit)])


def position(data: xr.Dataset) -> Chart:
    required_km = json.loads(data.attrs["summary"]).get("required_km")
    return _error_chart(data, "position", "late_position_rms_km", "km", required_km)


def velocity(data: xr.Dataset) -> Chart:
    return _error_chart(data, "velocity", "late_velocity_rms_km_s", "km_s")


def clock(data: xr.Dataset) -> Chart:
    return _error_chart(data, "clock", "late_clock_bias_rms_s", "s")


def delta_v(data: xr.Dataset) -> Chart:
    axes = _SweepAxes(data)
    words = {"delta_v_mean_m_s": "mean", "delta_v_p99_m_s": "at 99%"}
    panels = [axes.panel(name, "m_s", word, None) for name, word in words.items()]
    return Chart("Delta-v", f"The sum of the sizes of all commanded burns.{axes.caption()}", panels)


def delivery(data: xr.Dataset) -> Chart:
    """The truth's distance from the nominal flight, on each B-plane and at the end."""
    axes = _SweepAxes(data)
    suffix = "_b_plane_delivery_km"
    planes = [str(name) for name in data.data_vars if str(name).endswith(suffix) and data[name].notnull().any()]
    panels = [axes.panel(name, "km", f"on the B-plane at {name.removesuffix(suffix)}", None) for name in planes]
    panels.append(axes.panel("final_dispersion_km", "km", "at the end", None))
    return Chart("Delivery", f"The truth's RMS distance from the nominal flight.{axes.caption()}", panels)


def requirements(data: xr.Dataset) -> Chart:
    """Each requirement's worst figure at each point of a sweep."""
    axes = _SweepAxes(data)
    limits_vary = any(key.startswith("requirement") for key in axes.summary["keys"])
    panels = []
    for number, entry in enumerate(axes.summary["requirements"], start=1):
        panel = axes.panel(f"requirement_{number}_achieved", entry["unit"], "at its worst", entry["limit"])
        panel.title = requirement_text.demand(entry)
        panel.height = 2.4
        if limits_vary:
            panel.rules.clear()
        panels.append(panel)
    caption = f"Each requirement's figure at each point, against its limit.{axes.caption()}"
    return Chart("Requirements", caption, panels)


def _profile_panel(parameter: xr.Dataset, edge: float) -> Panel:
    """One parameter's profile of the deviance, which is ``edge`` at the ends of its confidence interval."""
    values = parameter.profile_value.values
    deviance = parameter.profile_deviance.values
    start = float(parameter.start)
    top = 3 * edge
    shown = values[deviance < top]
    if start > 0:
        shown = np.append(shown, start)
    rules = [
        Rule("y", edge, "interval's edge", GREY),
        Rule("x", float(parameter.tuned), "tuned"),
        Rule("x", start, "start", PREDICTED, "--"),
    ]
    return Panel(
        "−2 Δ log likelihood",
        [Series("line", values, deviance)],
        xlabel=parameter.parameter.item(),
        title=parameter.finding.item(),
        rules=rules,
        height=2.1,
        xlog=True,
        xlim=(shown.min() / 1.5, shown.max() * 1.5) if len(shown) else None,
        ylim=(0, top),
    )


def likelihood(data: xr.Dataset) -> Chart:
    """The profile likelihood of each tuned parameter. By Wilks' theorem its deviance is chi-square, of one degree."""
    confidence = json.loads(data.attrs["summary"])["confidence"]
    edge = float(chdtri(1, 1 - confidence))
    panels = [_profile_panel(data.isel(parameter=index), edge) for index in range(data.sizes["parameter"])]
    caption = (
        "How much worse each value fits than the best, with the others refitted. The interval lies under the line."
    )
    return Chart("Likelihood", caption, panels, columns=3)
