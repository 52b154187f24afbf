"""Draws a chart as a matplotlib figure."""

import math

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import StrMethodFormatter

from odkit.report.canvas import Picture, literal, plain_ticks
from odkit.report.chart import LANE_COLORS, MARK_COLORS, Chart, Marks, Panel, Series, finished

_MOST_PANELS = 36
_MOST_POINTS = 20_000  # of a series
_MOST_LABELS = 6  # of one kind of mark
_LANE_INCHES = 0.06


def _dots(axes: Axes, series: Series, panel: Panel, style: dict) -> None:
    """Draw the dots that lie within the panel, and a triangle at the edge for each of the others."""
    assert panel.ylim is not None
    low, high = sorted(panel.ylim)
    above = series.y > high
    below = series.y < low
    inside = ~(above | below)
    edge = 0.0 if series.marker == "o" else 1.0  # a cross is nothing but its edge
    axes.plot(series.x[inside], series.y[inside], series.marker, markersize=series.size, markeredgewidth=edge, **style)
    for beyond, level, marker in ((above, high, "^"), (below, low, "v")):
        if beyond.any():
            levels = np.full(beyond.sum(), level)
            axes.plot(series.x[beyond], levels, marker, color=series.color, markersize=5, clip_on=False, zorder=5)


def _series(axes: Axes, series: Series, panel: Panel) -> None:
    """Draw one series as its kind says."""
    style: dict = {"color": series.color, "alpha": series.opacity, "label": literal(series.label) or None}
    if series.kind == "line":
        axes.plot(series.x, series.y, linestyle=series.dash or "-", linewidth=series.size, **style)
    elif series.kind == "dots":
        _dots(axes, series, panel, style)
    elif series.kind == "band":
        axes.fill_between(series.x, series.y, series.other, linewidth=0, **style)
    elif series.kind == "bars":
        axes.vlines(series.x, series.y, series.other, linewidth=series.size, **style)
    elif series.kind == "spans":
        visible_end = np.maximum(series.other, series.x + _width(panel) / 700)
        axes.hlines(series.y, series.x, visible_end, linewidth=series.size, **style)
    else:
        axes.fill(series.x, series.y, linewidth=0, **style)


def _width(panel: Panel) -> float:
    assert panel.xlim is not None
    left, right = panel.xlim
    return right - left


def _visible_spans(marks: Marks, panel: Panel) -> list[tuple[float, float]]:
    """The start and the width of each mark, which is wide enough to be seen."""
    widths = np.maximum(marks.end - marks.start, _width(panel) / 1000)
    return list(zip(marks.start, widths, strict=True))


def _shade(axes: Axes, marks: Marks, panel: Panel) -> None:
    """Shade the panel's whole height through each mark, with a dashed line at the end of any but a gap."""
    across = axes.get_xaxis_transform()
    tint = MARK_COLORS[marks.kind]
    spans = _visible_spans(marks, panel)
    axes.broken_barh(spans, (0, 1), transform=across, color=tint, alpha=0.1, linewidth=0, zorder=0)
    if marks.kind != "gap":
        axes.vlines(marks.end, 0, 1, transform=across, color=tint, linewidth=0.9, linestyle="--")


def _label(axes: Axes, marks: Marks, panel: Panel) -> None:
    """Name the first few marks, on three levels in turn and towards the panel's middle."""
    assert panel.xlim is not None
    style: dict = {"transform": axes.get_xaxis_transform(), "color": MARK_COLORS[marks.kind], "fontsize": 8}
    for number, (at, text) in enumerate(zip(marks.end[:_MOST_LABELS], marks.labels, strict=False)):
        side = "right" if at > np.mean(panel.xlim) else "left"
        level = 0.95 - 0.11 * (number % 3)
        axes.text(at, level, f" {literal(text)} ", va="top", ha=side, **style)


def _lane(axes: Axes, marks: Marks, panel: Panel, number: int) -> None:
    """Draw the marks as a thin strip above the panel, over ``number`` earlier strips."""
    height = _LANE_INCHES / panel.height
    bottom = 1 + height * (0.3 + 1.3 * number)
    style: dict = {"transform": axes.get_xaxis_transform(), "color": LANE_COLORS[marks.kind], "linewidth": 0}
    axes.broken_barh(_visible_spans(marks, panel), (bottom, height), clip_on=False, snap=False, **style)
    axes.set_title(axes.get_title("left") or " ", fontsize=9, loc="left", pad=9 + 5 * number)  # makes room


def _marks(axes: Axes, all_marks: list[Marks], panel: Panel, first: bool) -> None:
    """Draw a chart's marks on one panel. Only the ``first`` has their labels and the lanes."""
    lanes = 0
    for marks in all_marks:
        if marks.kind in MARK_COLORS:
            _shade(axes, marks, panel)
            if first:
                _label(axes, marks, panel)
        elif first:
            _lane(axes, marks, panel, lanes)
            lanes += 1


def _ticks(axes: Axes, panel: Panel) -> None:
    """Label both axes with the panel's names, or with plain numbers."""
    for ticks, log, names in ((axes.xaxis, panel.xlog, panel.xnames), (axes.yaxis, panel.ylog, panel.ynames)):
        if names:
            slant: dict = {"rotation": 60, "ha": "right"} if ticks is axes.xaxis and len(names) > 6 else {}
            ticks.set_ticks(range(len(names)), map(literal, names), fontsize=9, **slant)
        elif log:
            plain_ticks(ticks)
        elif panel.equal:
            ticks.set_major_formatter(StrMethodFormatter("{x:g}"))
            axes.locator_params(nbins=5)


def _panel(axes: Axes, panel: Panel) -> None:
    """Draw a panel's series and rules, and set up its axes."""
    axes.grid(alpha=0.25)
    axes.set_axisbelow(True)
    for series in panel.series:
        _series(axes, series, panel)
    for rule in panel.rules:
        draw = axes.axvline if rule.axis == "x" else axes.axhline
        draw(rule.value, color=rule.color, linewidth=1, linestyle=rule.dash or "-", label=literal(rule.label) or None)
    axes.set(xscale="log" if panel.xlog else "linear", yscale="log" if panel.ylog else "linear")
    axes.set(xlim=panel.xlim, ylim=panel.ylim, ylabel=literal(panel.ylabel))
    axes.set_title(panel.title.replace("$", r"\$"), fontsize=9, loc="left")
    _ticks(axes, panel)
    if panel.equal:
        axes.update_datalim(np.transpose([panel.xlim, panel.ylim]))
        axes.ignore_existing_data_limits = False
        axes.set_aspect("equal", adjustable="datalim")
        axes.autoscale(True)


def _legend_key(kind: str) -> Artist:
    """What stands for a kind of mark in the legend."""
    if kind in LANE_COLORS:
        return Patch(color=LANE_COLORS[kind], linewidth=0)
    if kind == "gap":
        return Patch(color=MARK_COLORS[kind], alpha=0.2, linewidth=0)
    return Line2D([], [], color=MARK_COLORS[kind], linewidth=0.9, linestyle="--")


def _legend(figure: Picture, all_marks: list[Marks]) -> None:
    """Give the figure one legend, with each label once."""
    keys = dict[str, Artist]()
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        keys |= dict(zip(labels, handles, strict=True))
    keys |= {marks.kind: _legend_key(marks.kind) for marks in all_marks}
    if keys:
        figure.legend(keys.values(), keys, loc="outside right upper", frameon=False, fontsize=8)


def figure_of(chart: Chart) -> Picture:
    """Draw a chart. The panels that run along the flight share their x axis, and only the lowest labels it."""
    chart = finished(chart, _MOST_POINTS)
    panels = chart.panels[:_MOST_PANELS]
    columns = min(3 if len(panels) > 10 else chart.columns, len(panels))
    heights = [panel.height for panel in panels[::columns]]
    figure = Picture(figsize=(9.5 if columns < 3 else 12, 0.7 + sum(heights)), layout="constrained")
    grid = figure.add_gridspec(math.ceil(len(panels) / columns), columns, height_ratios=heights)

    first_timed = None
    for place, panel in enumerate(panels):
        axes = figure.add_subplot(grid[place], sharex=first_timed if panel.timed else None)
        _panel(axes, panel)
        if panel.timed:
            _marks(axes, chart.marks, panel, first=first_timed is None)
            first_timed = first_timed or axes
        below = place + columns
        if panel.timed and below < len(panels) and panels[below].timed:
            axes.tick_params(labelbottom=False)
        else:
            axes.set_xlabel(literal(panel.xlabel))

    _legend(figure, chart.marks)
    if len(panels) < len(chart.panels):
        figure.suptitle(f"The first {len(panels)} of {len(chart.panels)} panels; the report has all", fontsize=9)
    return figure
