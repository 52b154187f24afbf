"""What a sweep says of the scenario's requirements at each of its points, and the search for the least size."""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr

from odkit.results.requirement_rows import row
from odkit.results.verdicts import trusted_points
from odkit.scenario.requirement_table import Requirement
from odkit.scenario.schema import Scenario

MET = "requirements_met"
_FINE = 1.2  # sizes further apart than this factor may have several jumps of the error between them
_PRECISION = 1.01  # the factor to which the least size is found; halving its excess costs one more point
_FIGURES = ("achieved", "margin", "met")


def swept_figures(scenario: Scenario) -> tuple[str, ...]:
    """The names of the figures that a sweep keeps of the scenario's requirements."""
    numbers = range(1, len(scenario.requirement) + 1)
    names = [f"requirement_{number}_{name}" for number in numbers for name in _FIGURES]
    return (*names, MET) if names else ()


def flattened(summary: dict[str, Any]) -> dict[str, Any]:
    """A summary's requirements under those names."""
    rows = enumerate(summary.get("requirements", ()), start=1)
    return {f"requirement_{number}_{name}": entry[name] for number, entry in rows for name in _FIGURES}


def _at_best_point(points: xr.Dataset, number: int, table: Requirement) -> dict[str, Any]:
    """A requirement's entry in the summary, with the figures of the trusted point that has the widest margin."""
    achieved, margin, met = (points[f"requirement_{number}_{name}"].values.ravel() for name in _FIGURES)
    is_met = met == 1
    candidates = np.flatnonzero(trusted_points(points).ravel() & ~np.isnan(margin))
    unshown = "no point that can be trusted shows it; see the verdicts and notes"
    if not len(candidates):
        return row(table, unshown) | {"points_met": 0}
    best = max(candidates, key=lambda point: (is_met[point], margin[point]))
    if is_met[best]:
        status = "met"
    elif margin[best] >= 0:
        status = "unproven"
    else:
        status = "missed"
    entry = row(table, unshown if status == "unproven" else "")
    entry |= {"achieved": achieved[best], "margin": margin[best], "basis": "the best point"}
    return entry | {"status": status, "met": is_met[best], "points_met": is_met.sum()}


def summary(scenario: Scenario, points: xr.Dataset, keys: list[str]) -> dict[str, Any]:
    """Each requirement at its best point, and the points that meet them all."""
    if not scenario.requirement:
        return {}
    rows = [_at_best_point(points, number, table) for number, table in enumerate(scenario.requirement, start=1)]
    places = np.argwhere(points[MET].values == 1)
    meeting = {key: points[key].values[np.unique(places[:, axis])] for axis, key in enumerate(keys)}
    return {"requirements": rows, MET: bool(len(places)), "points_met": len(places), "meeting": meeting}


def excess(scenario: Scenario, figures: dict[str, float]) -> float:
    """The largest of a point's errors over its limit. It is over 1 unless every requirement is met."""
    margins = [figures[f"requirement_{number}_margin"] for number in range(1, len(scenario.requirement) + 1)]
    worst = 1 - float(np.min(margins))
    return worst if figures[MET] == 1 or worst > 1 else math.inf


def _middle(low: float, high: float) -> float:
    """The geometric mean, to four figures."""
    return float(f"{math.sqrt(low * high):.4g}")


def smallest(scan: list[float], excess: Callable[[float], float]) -> float | None:
    """The least size whose ``excess`` is within 1, to 1%.

    The error jumps up where a fainter pulsar clears its threshold and takes time from the others, so a passing size
    may hide just before a rise in the ``scan``. The error falls no faster than the root of the size.
    """
    if excess(scan[0]) <= 1:
        return scan[0]
    for low, high in pairwise(scan):
        if high > _FINE * low and excess(low) < min(excess(high), high / low):  # several may join in one step
            finer = [float(f"{size:.4g}") for size in np.geomspace(low, high, 9)[1:-1]]
            found = smallest([low, *finer, high], excess)
            if found:
                return found
            continue
        low, high = _before_the_jump(low, high, excess)
        if excess(high) <= 1:
            return _bisect(low, high, excess)
    return None


def _before_the_jump(low: float, high: float, excess: Callable[[float], float]) -> tuple[float, float]:
    """Narrow a span over which the error rises, for as long as it could still hide a passing size."""
    while excess(low) < excess(high) and high / low > max(excess(low) ** 2, _PRECISION):
        middle = _middle(low, high)
        if 1 < excess(middle) <= excess(low):
            low = middle
        else:
            high = middle
    return low, high


def _bisect(failing: float, passing: float, excess: Callable[[float], float]) -> float:
    while passing > _PRECISION * failing:
        middle = _middle(failing, passing)
        if excess(middle) <= 1:
            passing = middle
        else:
            failing = middle
    return passing
