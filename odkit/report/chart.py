"""One description of a chart, from which both the report's page and the matplotlib figure are drawn."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple

import numpy as np

from odkit.compiled import Floats, Integers
from odkit.report.figures import ShownUnit, short

ACTUAL = "#1f4e8c"
PREDICTED = "#e08a1e"
TROUBLE = "#c0262d"
GOOD = "#1b7a3d"
GREY = "#7b8594"
PALE = "#d5dae2"
DARK = "#39414e"
_PALETTE = (
    *(ACTUAL, PREDICTED, "#2a9d6f", "#a349a4", "#3aa6d0", "#8c564b", "#9aa11f"),
    *("#e377c2", "#5d6675", "#6a5acd", "#f2c14e", "#0b6e6e", "#b0b8c4", "#7a1f3d"),
)
MARK_COLORS = {"finding": TROUBLE, "burn": "#a349a4", "event": "#0b6e6e", "gap": GREY}
LANE_COLORS = {"exposure": "#3aa6d0", "pass": "#2a9d6f", "eclipse": DARK}
Limits = tuple[float, float]

_MOST_DECADES = 12  # on a logarithmic axis
_FULL_SERIES = 12  # a chart with more shares their points among all
_FEWEST_POINTS = 300  # to which a series is thinned


def color(number: int) -> str:
    """The colour of one among several like series."""
    return _PALETTE[number % len(_PALETTE)]


@dataclass
class Series:
    """Points that are drawn in one way.

    ``other`` is the second y of a band or of upright bars, and the second x of level spans. A shape is filled.
    """

    kind: Literal["line", "dots", "band", "bars", "spans", "shape"]
    x: Any
    y: Any
    other: Any = None
    label: str = ""
    color: str = ACTUAL
    size: float = 1.2  # the width of a line, a dot or a span, in points
    opacity: float = 1.0
    dash: Literal["", "--", ":"] = ""
    marker: Literal["o", "x", "+"] = "o"
    scales: bool = True  # whether the axes stretch to hold it. Dots that lie beyond them are drawn at the edge


class Rule(NamedTuple):
    """A straight line across a panel."""

    axis: Literal["x", "y"]
    value: float
    label: str = ""
    color: str = TROUBLE
    dash: str = ""


class Marks(NamedTuple):
    """Times of one kind, which is a key of ``MARK_COLORS`` or ``LANE_COLORS``. An instant ends where it starts."""

    kind: str
    start: Any
    end: Any
    labels: Sequence[str] = ()


@dataclass
class Panel:
    """One pair of axes. With no ``xlabel`` it runs along the flight, in seconds, and carries the chart's marks."""

    ylabel: str
    series: list[Series]
    xlabel: str = ""
    title: str = ""
    rules: list[Rule] = field(default_factory=list)
    height: float = 1.7  # inches
    xlog: bool = False
    ylog: bool = False
    xlim: Limits | None = None
    ylim: Limits | None = None  # y runs down if the first is the larger
    equal: bool = False  # one scale on both axes
    down: bool = False
    xnames: Sequence[str] = ()  # in place of the numbers 0, 1, ...
    ynames: Sequence[str] = ()
    timed: bool = False  # whether it runs along the flight; ``finished`` sets this


@dataclass
class Chart:
    """Panels under one title, which share the flight's span and its marks."""

    title: str
    caption: str
    panels: list[Panel]
    span: Limits | None = None  # of the flight, in seconds
    marks: list[Marks] = field(default_factory=list)
    columns: int = 1
    shown: int = 1000  # a page folds away the panels after these


def time_unit(seconds: float) -> ShownUnit:
    """The unit of a readable axis that reaches so many seconds, named as that axis's label."""
    if seconds > 5 * 86_400:
        return ShownUnit(86_400.0, "days from the epoch")
    if seconds > 7200:
        return ShownUnit(3600.0, "hours from the epoch")
    return ShownUnit(1.0, "seconds from the epoch")


def evenly(count: int, most: int) -> Integers:
    """At most ``most`` of so many places, evenly spread from the first to the last."""
    return np.unique(np.linspace(0, count - 1, most).round().astype(int))


def extremes(columns: Sequence[Floats], most: int) -> Integers:
    """About ``most`` places at most, in order, with the least and the greatest of each column in every stretch."""
    count = len(columns[0])
    if count <= most:
        return np.arange(count)
    width = math.ceil(2 * len(columns) * count / most)
    starts = np.arange(0, count, width)
    kept = [np.array([0, count - 1])]
    for column in columns:
        stretches = np.pad(column, (0, -count % width), mode="edge").reshape(-1, width)
        unknown = np.isnan(stretches)
        kept.append(starts + np.where(unknown, np.inf, stretches).argmin(axis=1))
        kept.append(starts + np.where(unknown, -np.inf, stretches).argmax(axis=1))
    return np.unique(np.minimum(np.concatenate(kept), count - 1))


def joined(start: Floats, end: Floats, most: int) -> tuple[Floats, Floats]:
    """Intervals in order of starting, with those that overlap, and then the nearest, joined to leave ``most``."""
    if not len(start):
        return start, end
    order = np.argsort(start, kind="stable")
    start = start[order]
    end = np.maximum.accumulate(end[order])
    gaps = start[1:] - end[:-1]
    # Past the limit, only gaps that could be seen are kept. Choosing among equal gaps would invent a pattern.
    widest_closed = 0.0 if len(gaps) < most else max(np.sort(gaps)[-most] * 1.001, 0.0)
    apart = gaps > widest_closed
    return start[np.append(True, apart)], end[np.append(apart, True)]


def limits(values: Iterable[Floats], log: bool, pad: float = 0.05) -> Limits:
    """The ends of an axis that holds all the values that it can show, with a share ``pad`` of room at each."""
    shown = np.concatenate([np.zeros(0), *values])
    shown = shown[np.abs(shown) < 1e30]
    if log:
        shown = np.log10(shown[shown > 0])
    low = float(shown.min()) if len(shown) else 0.0
    high = float(shown.max()) if len(shown) else 1.0
    if log:
        low = max(low, high - _MOST_DECADES)

    if high - low > 1e-9 * max(abs(high), abs(low)):
        room = pad * (high - low)
    elif log:  # all the values are one
        room = 0.1
    else:
        room = 0.1 * abs(high) or 1.0
    return (10 ** (low - room), 10 ** (high + room)) if log else (low - room, high + room)


def _finished_series(series: Series, x_unit: float, most: int, timed: bool) -> Series:
    """The series as flat arrays of one length, with x in its unit. A long one along the flight is thinned."""
    x, y = np.broadcast_arrays(np.asarray(series.x, float).ravel() / x_unit, np.asarray(series.y, float).ravel())
    other = None if series.other is None else np.broadcast_to(np.asarray(series.other, float), x.shape)
    if other is not None and series.kind == "spans":
        other = other / x_unit
    elif timed and len(x) > 2 * most:  # a thinned series needs its own times, so it saves nothing short of that
        kept = extremes([y] if other is None else [y, other], most)
        x = x[kept]
        y = y[kept]
        other = None if other is None else other[kept]
    return replace(series, x=x, y=y, other=other, label=short(series.label))


def _values_to_hold(panel: Panel, axis: Literal["x", "y"]) -> list[Floats]:
    """The values of a panel's series and rules that one axis must stretch to hold."""
    with_second_value = ("spans",) if axis == "x" else ("band", "bars")
    values = [np.array([rule.value]) for rule in panel.rules if rule.axis == axis]
    for series in panel.series:
        if series.scales:
            values.append(series.x if axis == "x" else series.y)
            if series.kind in with_second_value:
                values.append(series.other)
    return values


def _x_limits(panel: Panel) -> Limits:
    if panel.xnames:
        return -0.6, len(panel.xnames) - 0.4
    return panel.xlim or limits(_values_to_hold(panel, "x"), panel.xlog)


def _y_limits(panel: Panel) -> Limits:
    if panel.ynames:
        return len(panel.ynames) - 0.4, -0.6
    low, high = panel.ylim or limits(_values_to_hold(panel, "y"), panel.ylog)
    return (high, low) if panel.down else (low, high)


def _finished_panel(panel: Panel, span: Limits | None, most: int) -> Panel:
    """The panel with its series finished, its limits set and its texts cut short."""
    x_unit = 1.0
    timed = False
    if span is not None and not panel.xlabel:
        timed = True
        x_unit, xlabel = time_unit(span[1])
        panel = replace(panel, xlabel=xlabel, xlim=limits([np.array(span) / x_unit], log=False, pad=0.01))
    panel = replace(panel, series=[_finished_series(one, x_unit, most, timed) for one in panel.series])
    return replace(
        panel,
        timed=timed,
        xlabel=short(panel.xlabel),
        ylabel=short(panel.ylabel),
        title=short(panel.title, 90),
        xnames=[short(name, 30) for name in panel.xnames],
        ynames=[short(name, 36) for name in panel.ynames],
        xlim=_x_limits(panel),
        ylim=_y_limits(panel),
    )


def _finished_marks(marks: Marks, x_unit: float) -> Marks:
    start = np.asarray(marks.start, float) / x_unit
    end = np.asarray(marks.end, float) / x_unit
    return Marks(marks.kind, start, end, [short(text) for text in marks.labels])


def _count_points(panels: list[Panel]) -> int:
    return sum(np.size(series.x) for panel in panels for series in panel.series)


def finished(chart: Chart, most: int = 8000) -> Chart:
    """Make a chart ready to draw: limits set, time in its unit, and long series thinned to about ``most`` points."""
    count = sum(len(panel.series) for panel in chart.panels)
    fair_share = _FULL_SERIES * most // max(count, 1)
    most_each = max(min(most, fair_share), _FEWEST_POINTS)
    panels = [_finished_panel(panel, chart.span, most_each) for panel in chart.panels]

    x_unit = time_unit(chart.span[1]).size if chart.span else 1.0
    marks = [_finished_marks(one, x_unit) for one in chart.marks if len(one.start)]
    caption = chart.caption
    if _count_points(panels) < _count_points(chart.panels):
        caption += " So long a series keeps only the extremes of each stretch; result.nc has every point."
    return replace(chart, caption=caption, panels=panels, marks=marks)
