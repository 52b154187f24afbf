"""Whether a flight meets the scenario's requirements, and by what margin."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from odkit.compiled import Floats, Integers
from odkit.dynamics.clock import BIAS
from odkit.mission.mission import Mission
from odkit.results import percentiles
from odkit.results.mapped import Mapped
from odkit.results.orbit_figures import Variables
from odkit.results.requirement_rows import row
from odkit.results.trajectory import Track
from odkit.results.verdicts import is_trusted
from odkit.scenario.requirement_table import Requirement

_MOST_INSTANTS = 250
_PARTS = {"position_km": slice(0, 3), "velocity_km_s": slice(3, 6), "b_plane_km": slice(6, 8)}


class Evidence(NamedTuple):
    """The figure that a requirement limits, in its unit, at the instants that were judged."""

    seconds: Floats
    values: Floats
    basis: str
    flown: float = math.nan  # the same figure of one flight's actual error, taken over time
    doubt: str = ""  # why it cannot show that the requirement is met


def _absent(doubt: str) -> Evidence:
    return Evidence(np.zeros(0), np.zeros(0), "", doubt=doubt)


def rows_of(mission: Mission, table: Requirement) -> slice:
    """Where its quantity is in the state vector."""
    return _PARTS.get(table.key) or slice(bias := mission.layout.row(BIAS), bias + 1)


def _span(mission: Mission, table: Requirement) -> tuple[float, float]:
    first, last = mission.samples.seconds[[0, -1]].tolist()
    until = last if table.until_s is None else table.until_s
    return (min(first, until) + until) / 2 if table.from_s is None else table.from_s, until


def window(mission: Mission, table: Requirement) -> Integers:
    """The samples that cover its window. Where it opens at an update, they begin after that update."""
    seconds, (start, until) = mission.samples.seconds, _span(mission, table)
    if table.event is not None or start > seconds[-1] or until < seconds[0]:
        return np.zeros(0, dtype=np.int64)
    first = max(int(np.searchsorted(seconds, start, side="right")) - 1, 0)
    return np.arange(first, min(max(int(np.searchsorted(seconds, until)), first), len(seconds) - 1) + 1)


def window_doubt(mission: Mission, table: Requirement) -> str:
    first, last = mission.samples.seconds[[0, -1]]
    start, until = _span(mission, table)
    if max(start, until) > last + 1e-3:
        return f"its window runs past the flight's end at {last:,.0f} s; go further with output.until_s"
    return f"its window opens before the first estimate, at {first:,.0f} s" if start < first - 1e-3 else ""


def peaks(mission: Mission, table: Requirement, track: Track) -> tuple[Integers, Floats]:
    """The sample at which the track's spread peaks in each part of the window, and its principal variances there."""
    samples, rows = window(mission, table), rows_of(mission, table)
    covariances = track.variance[None, rows] if table.clock_s else track.orbit_covariance[rows, rows]
    variances = percentiles.variances_of(covariances[..., samples].T / table.quantity.si_per_unit**2)
    sizes = percentiles.rough_square(variances, table.percentile)
    parts = np.array_split(np.arange(len(samples)), _MOST_INSTANTS)
    chosen = np.array([part[np.argmax(sizes[part])] for part in parts if len(part)], dtype=np.int64)
    return samples[chosen], variances[chosen]


def _over_time(seconds: Floats, lengths: Floats, percentile: float | None) -> float:
    """Each sample stands for the time about it, and one whose truth is unknown is left out."""
    weights = np.diff(seconds, prepend=seconds[0]) + np.diff(seconds, append=seconds[-1]) + 1e-9
    if not len(order := np.argsort(lengths)[: (~np.isnan(lengths)).sum()]):
        return math.nan
    if percentile is None:
        return math.sqrt(np.average(lengths[order] ** 2, weights=weights[order]))
    below = np.cumsum(weights[order])
    return float(lengths[order][np.searchsorted(below, below[-1] * percentile / 100)])


def _event(table: Requirement, events: Sequence[Mapped]) -> Mapped | str:
    found = next((one for one in events if one.mapping.name == table.event), None)
    if found is None:
        return "the event could not be mapped"
    return "the approach is no hyperbola" if table.b_plane_km and np.isnan(found.value[6:8]).any() else found


def of_track(
    mission: Mission, track: Track, events: Sequence[Mapped], basis: str, truths: Floats | None = None
) -> list[Evidence]:
    """From a covariance: a run's own, with the ``truths`` at its samples, or that of linear analysis's true error."""

    def evidence(table: Requirement) -> Evidence:
        rows = rows_of(mission, table)
        if table.event is not None:
            if isinstance(found := _event(table, events), str):
                return _absent(found)
            covariance = found.covariance if found.true_covariance is None else found.true_covariance
            values = percentiles.length(percentiles.variances_of(covariance[None, rows, rows]), table.percentile)
            flown = math.nan if found.error is None else float(np.linalg.norm(found.error[rows]))
            return Evidence(np.array([found.mapping.event_s]), values, basis, flown)
        if not len(samples := window(mission, table)):
            return _absent(window_doubt(mission, table))
        (chosen, variances), seconds, flown = peaks(mission, table, track), mission.samples.seconds, math.nan
        if truths is not None:
            errors = np.linalg.norm((track.state - truths)[rows][:, samples], axis=0) / table.quantity.si_per_unit
            flown = _over_time(seconds[samples], errors, table.percentile)
        values = percentiles.length(variances, table.percentile)
        return Evidence(seconds[chosen], values, basis, flown, window_doubt(mission, table))

    return [evidence(table) for table in mission.scenario.requirement]


def of_lincov(mission: Mission, track: Track, events: Sequence[Mapped], biased: bool) -> list[Evidence]:
    """The track holds a ``biased`` filter's mean error as if it were random, which would lower a low percentile."""
    found = of_track(mission, track, events, "the true error's covariance")
    for place, table in enumerate(mission.scenario.requirement):
        if biased and table.percentile is not None:
            # The median of a length is at least 0.67 of its RMS, and every percentile from the 69th exceeds it.
            one_axis = percentiles.length(np.array([[0.0, 0.0, 1.0]]), table.percentile)[0]
            found[place] = found[place]._replace(values=found[place].values / min(one_axis, 1.0))
        if mission.scenario.fault and not found[place].doubt:
            found[place] = found[place]._replace(doubt="this analysis leaves out the faults; use montecarlo")
    return found


def at_event_of_trials(mission: Mission, table: Requirement, events: Sequence[Mapped]) -> Evidence:
    """A trial that was lost counts as beyond every limit."""
    if isinstance(found := _event(table, events), str):
        return _absent(found)
    assert found.error is not None
    lengths = np.linalg.norm(found.error[:, rows_of(mission, table)], axis=1)
    lengths = np.where(np.isnan(lengths), np.inf, lengths)
    if table.percentile is None:
        value = np.sqrt(np.mean(lengths**2))
    else:
        value = np.percentile(lengths, table.percentile, method="inverted_cdf")
    return Evidence(np.array([found.mapping.event_s]), np.array([value]), "the trials")


def variables(evidence: Sequence[Evidence]) -> Variables:
    found: Variables = {}
    for number, one in enumerate(evidence, start=1):
        if len(one.seconds):
            dimension = f"requirement_{number}_instant"
            found[f"requirement_{number}_seconds"] = dimension, one.seconds
            found[f"requirement_{number}_achieved"] = dimension, one.values
    return found


def _judged(mission: Mission, table: Requirement, found: Evidence, verdict: str) -> dict[str, Any]:
    entry = row(table, found.doubt)
    if table.event is None:
        entry["from_s"], entry["until_s"] = _span(mission, table)
    if not len(found.values):
        return entry
    worst = int(np.argmax(found.values))
    achieved, basis, at_s = float(found.values[worst]), found.basis, float(found.seconds[worst])
    if found.flown > achieved:
        achieved, basis, at_s = found.flown, "this flight's actual error", math.nan
    doubt = found.doubt if is_trusted(verdict, len(mission.plan)) else f"the verdict is {verdict}"
    if mission.scenario.orbit and mission.scenario.orbit.known and not table.clock_s:
        doubt = "the orbit is taken as known, so its error is not estimated"
    status = "missed" if not achieved <= table.limit else "unproven" if doubt else "met"
    figures = {"achieved": achieved, "margin": 1 - achieved / table.limit, "worst_s": at_s, "basis": basis}
    return entry | figures | {"status": status, "met": status == "met", "doubt": doubt}


def summary(mission: Mission, evidence: Sequence[Evidence], so_far: dict[str, Any]) -> dict[str, Any]:
    """None is met unless the verdict in the summary ``so_far`` says that the result can be trusted."""
    tables, verdict = mission.scenario.requirement, so_far["verdict"]
    rows = [_judged(mission, table, found, verdict) for table, found in zip(tables, evidence, strict=True)]
    return {"requirements": rows, "requirements_met": all(entry["met"] for entry in rows)} if rows else {}
