"""The error budget of linear covariance analysis, grouped by kind."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from odkit.compiled import Floats
from odkit.report import page
from odkit.report.chart import Chart, Panel, Series, color, evenly
from odkit.report.figures import amount, unit_for
from odkit.report.marks import labels_of, span
from odkit.results.groups import CLOCK_PRIOR, PRIOR
from odkit.results.instants import is_measured

_ENDINGS = {  # of a source's name, with its kind
    " red noise": "pulsar timing noise",
    " timing noise": "pulsar timing noise",
    " phase offset": "pulsar phase zeros",
    " direction": "pulsar directions",
    " proper motion": "pulsar directions",
    " parallax": "pulsar distances",
    " spin": "pulsar spins and orbits",
    " binary orbit": "pulsar spins and orbits",
    " bias": "measurement biases",
    "drag scale": "force models",
    "pressure scale": "force models",
    "density error": "force models",
    "Gauss-Markov acceleration": "force models",
}
_MOST_TIMES = 1500


class GroupedBudget(NamedTuple):
    """The variance that each source adds to one quantity, and which sources are of one kind."""

    quantity: str  # the position, or the clock if the orbit is known
    unit: str
    variances: Floats  # (measurements, sources)
    sources: list[str]
    kinds: dict[str, list[int]]  # each kind's sources. Both are in order of their share of the second half

    @property
    def late(self) -> Floats:
        """Each source's mean variance over the second half."""
        return self.variances[len(self.variances) // 2 :].mean(axis=0)

    def share(self, sources: list[int]) -> float:
        """The share of the variance over the second half that some sources have."""
        return float(self.late[sources].sum() / self.late.sum()) if self.late.any() else 0.0

    def late_rms(self, sources: list[int]) -> float:
        """The error that they give over the second half."""
        return float(self.late[sources].sum()) ** 0.5

    def final_rms(self, sources: list[int]) -> float:
        return float(self.variances[-1, sources].sum()) ** 0.5


def _known_kinds(data: xr.Dataset) -> dict[str, str]:
    """The kinds of those sources whose names do not tell: each channel's noise, and the orbit's prior."""
    kinds = {}
    if is_measured(data):
        channels = labels_of(data, "channel").tolist()
        measured = np.where(data.pulsar.values != "", "TOA", labels_of(data, "measurement_kind")).tolist()
        for channel, kind in zip(channels, measured, strict=True):
            kinds[f"{channel} noise"] = f"{kind.replace('_', ' ')} noise"
    if CLOCK_PRIOR in data.source.values:  # an older result holds both priors in one line
        kinds[PRIOR] = "orbit prior"
    return kinds


def _kind_by_ending(source: str) -> str:
    """A source that has none of the endings is a kind by itself."""
    return next((kind for ending, kind in _ENDINGS.items() if source.endswith(ending)), source)


def budget_of(data: xr.Dataset) -> GroupedBudget:
    """The position's budget or, if the orbit is known, the clock's. A source that adds nothing is in no kind."""
    sources = data.source.values.tolist()
    of_position = data.position_budget_km2.values
    if not of_position.any() and "clock_bias" in data.state.values:
        budget = GroupedBudget("clock", "s", np.nan_to_num(data.budget.sel(state="clock_bias").values), sources, {})
    else:
        budget = GroupedBudget("position", "km", np.nan_to_num(of_position), sources, {})

    known = _known_kinds(data)
    members = dict[str, list[int]]()
    for place in np.argsort(-budget.late).tolist():
        if budget.variances[:, place].any():
            kind = known.get(sources[place]) or _kind_by_ending(sources[place])
            members.setdefault(kind, []).append(place)
    largest_first = sorted(members, key=lambda kind: -budget.share(members[kind]))
    return budget._replace(kinds={kind: members[kind] for kind in largest_first})


def _sizes_panel(budget: GroupedBudget) -> Panel:
    """A bar for the error that each kind gives."""
    unit = unit_for(budget.late.sum() ** 0.5, budget.unit)
    sizes = [budget.late_rms(sources) / unit.size for sources in budget.kinds.values()]
    bars = [Series("spans", [0], [row], [size], color=color(row), size=11) for row, size in enumerate(sizes)]
    return Panel(
        "",
        bars,
        xlabel=f"{budget.quantity} error over the second half, {unit.name}",
        ynames=list(budget.kinds),
        xlim=(0, 1.05 * max([1e-9, *sizes])),
        height=0.5 + 0.22 * len(bars),
    )


def _shares_panel(budget: GroupedBudget, seconds: Floats) -> Panel:
    """The kinds' shares through the flight, stacked. Of measurements at one time the last stands for all."""
    last_at_each_time = np.flatnonzero(np.append(np.diff(seconds) > 0, True))
    rows = last_at_each_time[evenly(len(last_at_each_time), _MOST_TIMES)]
    variances = budget.variances[rows]
    percent = 100 * variances / np.maximum(variances.sum(axis=1, keepdims=True), 1e-300)
    below = np.zeros(len(rows))
    bands = []
    for number, (kind, sources) in enumerate(budget.kinds.items()):
        above = below + percent[:, sources].sum(axis=1)
        bands.append(Series("band", seconds[rows], below, above, kind, color(number)))
        below = above
    return Panel("% of the variance", bands, ylim=(0, 100), height=2.4)


def chart(data: xr.Dataset) -> Chart:
    budget = budget_of(data)
    panels = [_sizes_panel(budget), _shares_panel(budget, data.seconds.values)]
    caption = "Each kind of error's part of the true error, which add in quadrature, and its share through the flight."
    return Chart("Error budget", caption, panels, span(data))


def tables(data: xr.Dataset) -> str:
    """The HTML of a table of the kinds and, folded under it, of every source."""
    budget = budget_of(data)

    def figures(sources: list[int]) -> list[str]:
        late = amount(budget.late_rms(sources), budget.unit)
        final = amount(budget.final_rms(sources), budget.unit)
        return [f"{budget.share(sources):.1%}", late, final]

    kinds = []
    lines = []
    for kind, sources in budget.kinds.items():
        kinds.append([kind, *figures(sources)])
        lines += [[budget.sources[source], *figures([source]), kind] for source in sources]
    total = ["all", *figures(list(range(len(budget.sources))))]
    header = ["share", "second half", "at the end"]
    every = page.folded(f"All {len(lines)} lines of the budget", page.grid(["source", *header, "kind"], lines))
    return page.grid(["kind", *header], [*kinds, total]) + every
