"""How a run or a tuning shows the whiteness of its normalised residuals: two charts and a row of figures."""

import json
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy.special import betaincinv, ndtri

from odkit.compiled import Floats, Integers
from odkit.estimation.whiteness import FEWEST
from odkit.report.chart import ACTUAL, GREY, PREDICTED, Chart, Panel, Rule, Series, evenly
from odkit.results.whiteness import ALL, chance_text, worst_channels

_LEVEL = 0.95  # of the bands
_COLUMNS = 3
_SHOWN_PANELS = 9  # before the page folds the rest away
_MOST_QUANTILES = 300  # of a series, besides its tails
_TAIL = 30  # residuals at each end, all of which are drawn
_BEFORE_TUNING = "before tuning"


class _Tested(NamedTuple):
    """One series of residuals, with its place along ``series``."""

    place: int
    name: str
    p_value: float
    residuals: Floats
    before: Floats | None  # those of the filter that a tuning started from


def _residuals(data: xr.Dataset, variable: str, channel: str | None) -> Floats:
    values = data[variable].values
    own = values if channel is None else values[data.channel.values == channel]
    return own[~np.isnan(own)]


def _tested(data: xr.Dataset) -> Iterator[_Tested]:
    """Yield all the residuals together, and then each channel's if it has enough and is not the only one."""
    whiteness = json.loads(data.attrs["summary"])["whiteness"]
    channels = whiteness["by_channel"] if len(whiteness["by_channel"]) > 1 else {}
    for place, (channel, figures) in enumerate([(None, whiteness), *channels.items()]):
        if figures["p_value"] is None:
            continue
        was_tuned = "normalised_residual_before" in data
        before = _residuals(data, "normalised_residual_before", channel) if was_tuned else None
        residuals = _residuals(data, "normalised_residual", channel)
        yield _Tested(place, channel or ALL, figures["p_value"], residuals, before)


def _autocorrelation_panel(data: xr.Dataset, tested: _Tested) -> Panel:
    """One series' correlation at each lag, within the band that white noise would keep to."""
    lags = data.lag.values
    correlation = data.autocorrelation.values[tested.place]
    known = ~np.isnan(correlation)
    count = len(tested.residuals)
    # For white Gaussian noise, r(k) has the variance (n − k) / (n (n + 2)).
    bound = ndtri((1 + _LEVEL) / 2) * np.sqrt((count - lags[known]) / (count * (count + 2)))
    series = [
        Series("band", lags[known], -bound, bound, f"{_LEVEL:.0%} if white", PREDICTED, opacity=0.3),
        Series("bars", lags[known], 0.0, correlation[known], color=ACTUAL, size=1.2),
        Series("dots", lags[known], correlation[known], label="residuals", size=3.5),
    ]
    if tested.before is not None:
        before = data.autocorrelation_before.values[tested.place]
        series.insert(1, Series("dots", lags, before, label=_BEFORE_TUNING, color=GREY, size=4, marker="x"))
    rules = [Rule("y", 0.0, color=GREY)]
    title = f"{tested.name}, {chance_text(tested.p_value)}"
    return Panel("autocorrelation", series, "lag, in residuals", title, rules, xlim=(0.0, lags[-1] + 1.0))


def autocorrelation(data: xr.Dataset) -> Chart:
    """The autocorrelation of the normalised residuals, overall and by channel."""
    panels = [_autocorrelation_panel(data, tested) for tested in _tested(data)]
    caption = (
        "Each residual in sigmas, against those before it. An offset lifts every lag alike, too little"
        " process noise lifts the first few, and too much lowers them. p is the chance of this if they are white."
    )
    return Chart("Autocorrelation", caption, panels, columns=min(_COLUMNS, len(panels)), shown=_SHOWN_PANELS)


def _ranks(count: int) -> Integers:
    """The ranks, from 1, of the residuals that are drawn."""
    places = np.concatenate([evenly(count, _MOST_QUANTILES), np.arange(_TAIL), count - 1 - np.arange(_TAIL)])
    return np.unique(places.clip(0, count - 1)) + 1


def _normal_quantiles(count: int, level: float) -> Floats:
    """Where each drawn rank of so many normal numbers falls, at one level. The k-th of n uniform ones is beta."""
    ranks = _ranks(count)
    return ndtri(betaincinv(ranks, count + 1 - ranks, level))


def _quantile_dots(residuals: Floats, **style: Any) -> Series:
    count = len(residuals)
    return Series("dots", _normal_quantiles(count, 0.5), np.sort(residuals)[_ranks(count) - 1], **style)


def _quantile_panel(tested: _Tested) -> Panel:
    count = len(tested.residuals)
    median = _normal_quantiles(count, 0.5)
    low = _normal_quantiles(count, (1 - _LEVEL) / 2)
    high = _normal_quantiles(count, (1 + _LEVEL) / 2)
    series = [
        Series("band", median, low, high, f"{_LEVEL:.0%} if normal", PREDICTED, opacity=0.3),
        Series("line", median, median, color=PREDICTED, size=0.8),
        _quantile_dots(tested.residuals, label="residuals", size=3.0),
    ]
    if tested.before is not None and len(tested.before) >= FEWEST:
        series.insert(2, _quantile_dots(tested.before, label=_BEFORE_TUNING, color=GREY, size=3.0, marker="x"))
    return Panel("residual, in sigmas", series, "normal quantile", tested.name, height=2.0)


def quantiles(data: xr.Dataset) -> Chart:
    """The normalised residuals in order of size, against the quantiles of a standard normal."""
    panels = [_quantile_panel(tested) for tested in _tested(data)]
    caption = (
        "The residuals in order of size, against a standard normal's. A steeper line means sigmas that are"
        " too small, a shifted one a bias, and ends that bend away heavy tails."
    )
    return Chart("Quantiles", caption, panels, columns=min(_COLUMNS, len(panels)), shown=_SHOWN_PANELS)


def _is_tested(summary: dict[str, Any]) -> bool:
    """False with too few residuals, and for a result that was stored without the test."""
    return summary.get("whiteness", {}).get("p_value") is not None


_CHARTS = {"autocorrelation": autocorrelation, "quantiles": quantiles}


def charts(summary: dict[str, Any]) -> Mapping[str, Callable[[xr.Dataset], Chart]]:
    """Both charts by name, if the residuals were tested."""
    return _CHARTS if _is_tested(summary) else {}


def absent_charts(summary: dict[str, Any]) -> dict[str, str]:
    """Why there are no such charts, by their names, if the residuals were not tested."""
    if _is_tested(summary):
        return {}
    if "whiteness" not in summary:
        return dict.fromkeys(_CHARTS, "it was made without the test of whiteness")
    return dict.fromkeys(_CHARTS, f"the test of whiteness needs {FEWEST} residuals of one pulsar or other channel")


def _outcome(whiteness: dict[str, Any]) -> str:
    if whiteness["p_value"] is None:
        return whiteness["finding"]
    return f"{whiteness['finding']} ({chance_text(whiteness['p_value'])})"


def rows(summary: dict[str, Any]) -> list[tuple[str, str]]:
    """The outcome of the test, and for a tuning that before it too."""
    if not _is_tested(summary):
        return []
    text = _outcome(summary["whiteness"])
    if "whiteness_before" in summary:
        text = f"{_outcome(summary['whiteness_before'])} -> {text}"
    worst = worst_channels(summary["whiteness"])
    return [("residuals", f"{text}; worst are {worst}" if worst else text)]
