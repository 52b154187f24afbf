"""Charts of the closed loop: the delivery after each burn, the trials at an event, the Δv and the dispersion."""

import json
from typing import Any

import numpy as np
import xarray as xr

from odkit.astro.b_plane import ellipse
from odkit.report.b_plane_plots import approaches, plane_dots, plane_panel, three_sigma
from odkit.report.chart import ACTUAL, GREY, PREDICTED, TROUBLE, Chart, Panel, Rule, Series, evenly
from odkit.report.figures import amount, duration
from odkit.report.marks import along, span
from odkit.report.result import Charts

_MOST_ELLIPSES = 6
_BINS = 40


def _summary(data: xr.Dataset) -> dict[str, Any]:
    return json.loads(data.attrs["summary"])


def _aimed(summary: dict[str, Any]) -> list[tuple[int, dict[str, Any]]]:
    """Each burn that has a delivery, with its place along the dimension ``burn``."""
    guided = (burn for burn in summary["delta_v"]["burns"] if burn["guided"])
    return [(place, burn) for place, burn in enumerate(guided) if burn.get("delivery_km") is not None]


def _burn_panel(data: xr.Dataset, place: int, burn: dict[str, Any]) -> Panel:
    series = [
        three_sigma(ellipse(data.burn_knowledge_km2.values[place]), color=PREDICTED, size=2.4, label="knowledge"),
        three_sigma(ellipse(data.burn_delivery_km2.values[place]), label="delivery"),
    ]
    title = f"burn at {duration(burn['at_s'])}, aimed at {burn['event'] or duration(burn['aim_s'])}"
    letters = ("B·R", "B·T") if burn["event"] else ("R", "T")
    ylabel, xlabel = (f"{letter} less the nominal, km" for letter in letters)
    return Panel(ylabel, series, xlabel=xlabel, title=title, height=3.0, equal=True, down=True)


def delivery(data: xr.Dataset) -> Chart:
    """The delivery ellipse after each aimed burn, beside the knowledge that the burn was worked out from."""
    aimed = _aimed(_summary(data))
    panels = [_burn_panel(data, *aimed[index]) for index in evenly(len(aimed), _MOST_ELLIPSES)]
    caption = (
        "Three sigma at each aim. Knowledge is the error of the prediction from the data cut-off, and delivery is"
        " where the truth is headed just after the burn."
    )
    if not all(burn["event"] for _, burn in aimed):
        caption += " R and T lie across the velocity at the aim."
    if len(aimed) > len(panels):
        caption += f" These are {len(panels)} of {len(aimed):,} burns."
    return Chart("Delivery after each burn", caption, panels, columns=min(len(panels), 2))


def _arrival_panel(event: xr.Dataset, name: str) -> Panel:
    series = []
    misses = event.get("b_plane_miss")
    is_one_flight = misses is not None and "trial" not in misses.dims
    if misses is not None:
        style = {"label": "this flight", "size": 7} if is_one_flight else {"label": "trials", "size": 2}
        series.append(plane_dots(misses.values, **style))
    series.append(Series("dots", [0.0], [0.0], label="nominal", color=TROUBLE, size=9, marker="+"))
    series.append(three_sigma(ellipse(event.b_plane_covariance.values), color=PREDICTED, size=2.4, label="knowledge"))
    if not is_one_flight:
        series.append(three_sigma(ellipse(event.b_plane_delivery.values), label="delivery"))
    return plane_panel(series, name, " less the nominal")


def arrival(data: xr.Dataset) -> Chart:
    """Where the truth arrives on each B-plane."""
    panels = [_arrival_panel(data.sel(mapped=name), name) for name in approaches(_summary(data))]
    caption = "The true B-plane, at three sigma, beside the filter's knowledge of it at the event's data cut-off."
    return Chart("Delivery on the B-plane", caption, panels, columns=min(len(panels), 2))


def _distribution_panel(data: xr.Dataset, figures: dict[str, Any]) -> Panel:
    """The share of flights in each bin of the total, from its percentiles."""
    sizes = data.delta_v_percentile_m_s.values
    edges = np.linspace(sizes[0], max(sizes[-1], 1.001 * sizes[0] + 1e-9), _BINS + 1)
    percent = np.diff(np.interp(edges, sizes, data.delta_v_percentile.values))
    if "delta_v_m_s" in data:
        percent = 100 * np.histogram(data.delta_v_m_s.values, edges)[0] / data.sizes["trial"]
    bars = Series("band", np.repeat(edges, 2)[1:-1], np.zeros(2 * _BINS), np.repeat(percent, 2), color=ACTUAL)
    rules = [
        Rule("x", figures["mean_m_s"], f"mean, {amount(figures['mean_m_s'], 'm_s')}", PREDICTED),
        Rule("x", figures["p99_m_s"], f"99%, {amount(figures['p99_m_s'], 'm_s')}"),
    ]
    return Panel(
        "% of flights", [bars], xlabel="total delta-v, m/s", rules=rules, ylim=(0, 1.1 * percent.max() or 1), height=2.6
    )


def _each_burn_panel(burns: list[dict[str, Any]]) -> Panel:
    seconds = [burn["at_s"] for burn in burns]
    styles = (("size_m_s", "", ACTUAL), ("mean_m_s", "mean", ACTUAL), ("p99_m_s", "99%", TROUBLE))
    series = [
        Series("dots", seconds, [burn[name] for burn in burns], label=label, color=color, size=5)
        for name, label, color in styles
        if name in burns[0]
    ]
    sizes = np.array(series[0].y)
    is_log = bool(sizes.min() > 0 and sizes.max() > 30 * sizes.min())
    ylim = None if is_log else (0.0, 1.1 * max(series[-1].y) or 1.0)
    return Panel("each guided burn, m/s", series, ylog=is_log, ylim=ylim, height=2.6)


def delta_v(data: xr.Dataset) -> Chart:
    """The distribution of the total Δv, and the size of each guided burn."""
    figures = _summary(data)["delta_v"]
    each = _each_burn_panel([burn for burn in figures["burns"] if burn["guided"]])
    if "mean_m_s" not in figures:
        return Chart("Delta-v", "The size of each burn as it was commanded.", [each], span(data))
    caption = "The sum of the sizes of all commanded burns, and each burn's own."
    return Chart("Delta-v", caption, [_distribution_panel(data, figures), each], span(data), columns=2)


def dispersion(data: xr.Dataset) -> Chart:
    """The truth's distance from the nominal flight, beside the navigation's error."""
    seconds = data.seconds.values
    is_one_flight = "position_error_km" in data
    error = data.position_error_km if is_one_flight else data.position_rms_km
    series = [
        Series("line", seconds, data.dispersion_km.values, label="dispersion"),
        Series("line", seconds, error.values, label="navigation error", color=GREY),
    ]
    caption = "How far the truth is from the nominal flight, and the estimate from the truth"
    caption += "." if is_one_flight else ", as RMS."
    return along(data, "Dispersion", caption, [Panel("position, km", series, ylog=True, height=2.4)])


def charts(summary: dict[str, Any]) -> Charts:
    """Those of these charts that a result has."""
    if "delta_v" not in summary:
        return {}
    found = Charts(dispersion=dispersion)
    if any(burn["guided"] for burn in summary["delta_v"]["burns"]):
        found["delta-v"] = delta_v
    if _aimed(summary) and "mean_m_s" in summary["delta_v"]:  # one flight has no ellipse
        found["delivery"] = delivery
    if approaches(summary):
        found["arrival"] = arrival
    return found
