"""The error budget of linear covariance analysis, grouped by kind."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from odkit.compiled import Floats
from odkit.report import page
from odkit.report.chart import Chart, Panel, Series, color
from odkit.report.figures import amount, unit_for
from odkit.report.marks import labels_of, span
from odkit.results.groups import CLOCK_PRIOR, PRIOR

_ENDINGS = {
    " red noise": "pulsar timing noise",
    " timing noise": "pulsar timing noise",
    " phase offset": "pulsar phase zeros",
    " direction": "pulsar directions",
    " bias": "measurement biases",
    "drag scale": "force models",
    "pressure scale": "force models",
    "density error": "force models",
    "Gauss-Markov acceleration": "force models",
}
_MOST_STEPS = 1500


class Budget(NamedTuple):
    quantity: str  # the position, or the clock if the orbit is known
    unit: str
    variances: Floats  # (measurements, sources)
    sources: list[str]
    kinds: dict[str, list[int]]  # each kind's sources. Both are in order of their share of the second half

    @property
    def late(self) -> Floats:
        return self.variances[len(self.variances) // 2 :].mean(axis=0)

    def share(self, sources: list[int]) -> float:
        return float(self.late[sources].sum() / self.late.sum()) if self.late.any() else 0.0


def budget_of(data: xr.Dataset) -> Budget:
    quantity, unit, variances = "position", "km", data.position_budget_km2.values
    if not variances.any() and "clock_bias" in data.state.values:
        quantity, unit, variances = "clock", "s", data.budget.sel(state="clock_bias").values
    measured = dict(zip(labels_of(data, "channel").tolist(), labels_of(data, "measurement_kind").tolist(), strict=True))
    kind_of = {
        f"{name} noise": f"{'TOA' if kind == 'toa' else kind.replace('_', ' ')} noise"
        for name, kind in measured.items()
    }
    if CLOCK_PRIOR in data.source.values:  # an older result holds both priors in one line
        kind_of[PRIOR] = "orbit prior"
    budget = Budget(quantity, unit, np.nan_to_num(variances), data.source.values.tolist(), {})
    kinds = dict[str, list[int]]()
    for place in np.argsort(-budget.late).tolist():
        if budget.variances[:, place].any():
            name = budget.sources[place]
            kind = kind_of.get(name) or next((kind for end, kind in _ENDINGS.items() if name.endswith(end)), name)
            kinds.setdefault(kind, []).append(place)
    return budget._replace(kinds=dict(sorted(kinds.items(), key=lambda pair: -budget.share(pair[1]))))


def chart(data: xr.Dataset) -> Chart:
    budget, bands, bars = budget_of(data), [], []
    # Of measurements at one time the last stands for all, and of many times an even selection.
    rows = np.flatnonzero(np.append(np.diff(data.seconds.values) > 0, True))
    rows = rows[np.unique(np.linspace(0, len(rows) - 1, _MOST_STEPS).round().astype(int))]
    shares = 100 * budget.variances[rows] / np.maximum(budget.variances[rows].sum(axis=1, keepdims=True), 1e-300)
    (size, unit), below = unit_for(budget.late.sum() ** 0.5, budget.unit), np.zeros(len(rows))
    for row, (kind, sources) in enumerate(budget.kinds.items()):
        above = below + shares[:, sources].sum(axis=1)
        bands.append(Series("band", data.seconds.values[rows], below, above, kind, color(row)))
        bars.append(Series("spans", [0], [row], [budget.late[sources].sum() ** 0.5 / size], "", color(row), 11))
        below = above
    label, reach = f"{budget.quantity} error over the second half, {unit}", max([1e-9, *(bar.other[0] for bar in bars)])
    panels = [
        Panel("", bars, label, ynames=list(budget.kinds), xlim=(0, 1.05 * reach), height=0.5 + 0.22 * len(bars)),
        Panel("% of the variance", bands, ylim=(0, 100), height=2.4),
    ]
    caption = "Each kind of error's part of the true error, which add in quadrature, and its share through the flight."
    return Chart("Error budget", caption, panels, span(data))


def tables(data: xr.Dataset) -> str:
    """The kinds, and folded under them every line."""
    budget = budget_of(data)

    def figures(sources: list[int]) -> list[str]:
        sizes = (amount(float(part[sources].sum()) ** 0.5, budget.unit) for part in (budget.late, budget.variances[-1]))
        return [f"{budget.share(sources):.1%}", *sizes]

    header = ["share", "second half", "at the end"]
    kinds = [[kind, *figures(sources)] for kind, sources in budget.kinds.items()]
    lines = [[budget.sources[one], *figures([one]), kind] for kind, sources in budget.kinds.items() for one in sources]
    total = ["all", *figures(list(range(len(budget.sources))))]
    every = page.folded(f"All {len(lines)} lines of the budget", page.grid(["source", *header, "kind"], lines))
    return page.grid(["kind", *header], [*kinds, total]) + every
