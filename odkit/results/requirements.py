"""Whether a flight meets the scenario's requirements, and by what margin."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from odkit.compiled import Floats, Integers
from odkit.dynamics.clock import BIAS
from odkit.mission.mission import Mission
from odkit.results import percentiles
from odkit.results.mapped import B_R_AND_B_T, Mapped
from odkit.results.orbit_figures import POSITION, VELOCITY, Variables
from odkit.results.requirement_rows import row
from odkit.results.trajectory import Track
from odkit.results.verdicts import is_trusted
from odkit.scenario.requirement_table import Requirement

_MOST_INSTANTS = 250  # judged in one window. More draw a finer curve, and each costs a percentile
_FEWEST_TRIALS = 10  # that can show anything
_ROUNDING_S = 1e-3  # by which a window may pass the ends of the flight

# Where each quantity stands within an orbit, or within a mapped vector, which starts with an orbit.
_PARTS = {"position_km": POSITION, "velocity_km_s": VELOCITY, "b_plane_km": B_R_AND_B_T}


class Achieved(NamedTuple):
    """The figure that a requirement limits, in its unit, at the instants that were judged."""

    seconds: Floats
    values: Floats
    basis: str
    flown: float = math.nan  # the same figure of one flight's actual error, taken over time
    doubt: str = ""  # why it cannot show that the requirement is met


def _absent(reason: str) -> Achieved:
    return Achieved(np.zeros(0), np.zeros(0), "", doubt=reason)


def on_errors(mission: Mission) -> list[Requirement]:
    """The requirements on the navigation's errors. ``delivery_requirements`` judges the others."""
    return [table for table in mission.scenario.requirement if not table.is_on_delivery]


def fewest_trials(table: Requirement) -> int:
    """How many trials a requirement needs: for a percentile, enough that one is expected beyond it."""
    if table.percentile is None:
        return _FEWEST_TRIALS
    return max(math.ceil(100 / (100 - table.percentile) - 1e-6), _FEWEST_TRIALS)


def rows_of(mission: Mission, table: Requirement) -> slice:
    """Where the quantity of a requirement over a window stands in the state vector."""
    if table.clock_s:
        bias = mission.layout.row(BIAS)
        return slice(bias, bias + 1)
    return mission.orbit_rows.position if table.position_km else mission.orbit_rows.velocity


def _span(mission: Mission, table: Requirement) -> tuple[float, float]:
    """When its window opens and closes. By default it closes with the flight, and opens halfway there."""
    first, last = mission.samples.seconds[[0, -1]].tolist()
    until = last if table.until_s is None else table.until_s
    halfway = (min(first, until) + until) / 2
    start = halfway if table.from_s is None else table.from_s
    return start, until


def window(mission: Mission, table: Requirement) -> Integers:
    """The samples that cover its window. Where it opens at an update, they begin after that update."""
    seconds = mission.samples.seconds
    start, until = _span(mission, table)
    if table.event is not None or start > seconds[-1] or until < seconds[0]:
        return np.zeros(0, dtype=np.int64)
    first = max(int(np.searchsorted(seconds, start, side="right")) - 1, 0)
    last = int(np.clip(np.searchsorted(seconds, until), first, len(seconds) - 1))
    return np.arange(first, last + 1)


def window_doubt(mission: Mission, table: Requirement) -> str:
    """Say why the flight does not cover its whole window, or nothing if it does."""
    first, last = mission.samples.seconds[[0, -1]]
    start, until = _span(mission, table)
    if max(start, until) > last + _ROUNDING_S:
        return f"its window runs past the flight's end at {last:,.0f} s; go further with output.until_s"
    if start < first - _ROUNDING_S:
        return f"its window opens before the first estimate, at {first:,.0f} s"
    return ""


def peaks(mission: Mission, table: Requirement, track: Track) -> tuple[Integers, Floats]:
    """The sample at which the track's spread peaks in each part of the window, and its principal variances there."""
    samples = window(mission, table)
    if table.clock_s:
        covariances = track.variance[None, rows_of(mission, table)]
    else:
        covariances = track.orbit_covariance[_PARTS[table.key], _PARTS[table.key]]
    variances = percentiles.variances_of(covariances[..., samples].T / table.quantity.si_per_unit**2)
    sizes = percentiles.rough_square(variances, table.percentile)
    parts = np.array_split(np.arange(len(samples)), _MOST_INSTANTS)
    chosen = np.array([part[np.argmax(sizes[part])] for part in parts if len(part)], dtype=np.int64)
    return samples[chosen], variances[chosen]


def _over_time(seconds: Floats, lengths: Floats, percentile: float | None) -> float:
    """The percentile of one flight's errors over time or, for None, their RMS.

    Each sample stands for the time about it, and one whose truth is unknown is left out.
    """
    known = np.count_nonzero(~np.isnan(lengths))
    if not known:
        return math.nan
    since_last = np.diff(seconds, prepend=seconds[0])
    until_next = np.diff(seconds, append=seconds[-1])
    weights = since_last + until_next + 1e-9  # a window may be one instant
    rising = np.argsort(lengths)[:known]  # NaN sorts last
    if percentile is None:
        return math.sqrt(np.average(lengths[rising] ** 2, weights=weights[rising]))
    time_below = np.cumsum(weights[rising])
    return float(lengths[rising][np.searchsorted(time_below, time_below[-1] * percentile / 100)])


def _event(table: Requirement, events: Sequence[Mapped]) -> Mapped | str:
    """The event that a requirement names, or the reason why it cannot be judged there."""
    event = next((one for one in events if one.mapping.name == table.event), None)
    if event is None:
        return "the event could not be mapped"
    if table.b_plane_km and np.isnan(event.value[B_R_AND_B_T]).any():
        return "the approach is no hyperbola"
    return event


def _at_event(table: Requirement, events: Sequence[Mapped], basis: str) -> Achieved:
    """What a covariance achieves at an event. That of the true error serves if there is one."""
    event = _event(table, events)
    if isinstance(event, str):
        return _absent(event)
    part = _PARTS[table.key]
    covariance = event.covariance if event.true_covariance is None else event.true_covariance
    values = percentiles.length(percentiles.variances_of(covariance[None, part, part]), table.percentile)
    flown = math.nan if event.error is None else float(np.linalg.norm(event.error[part]))
    return Achieved(np.array([event.mapping.event_s]), values, basis, flown)


def _over_window(mission: Mission, table: Requirement, track: Track, basis: str, truths: Floats | None) -> Achieved:
    """What a track's covariance achieves through a window, and its actual error if there are ``truths``."""
    samples = window(mission, table)
    if not len(samples):
        return _absent(window_doubt(mission, table))
    seconds = mission.samples.seconds
    flown = math.nan
    if truths is not None:
        errors = (track.state - truths)[rows_of(mission, table)][:, samples]
        lengths = np.linalg.norm(errors, axis=0) / table.quantity.si_per_unit
        flown = _over_time(seconds[samples], lengths, table.percentile)
    judged, variances = peaks(mission, table, track)
    values = percentiles.length(variances, table.percentile)
    return Achieved(seconds[judged], values, basis, flown, window_doubt(mission, table))


def of_track(
    mission: Mission, track: Track, events: Sequence[Mapped], basis: str, truths: Floats | None = None
) -> list[Achieved]:
    """What a covariance achieves for each requirement.

    It is a run's own, with the ``truths`` at its samples, or that of the true error in linear analysis.
    """
    return [
        _over_window(mission, table, track, basis, truths) if table.event is None else _at_event(table, events, basis)
        for table in on_errors(mission)
    ]


def of_lincov(mission: Mission, track: Track, events: Sequence[Mapped], biased: bool) -> list[Achieved]:
    """What linear analysis achieves for each requirement.

    The track holds a ``biased`` filter's mean error as if it were random, which would lower a low percentile.
    """
    evidence = []
    of_covariance = of_track(mission, track, events, "the true error's covariance")
    for table, achieved in zip(on_errors(mission), of_covariance, strict=True):
        if biased and table.percentile is not None:
            # The median of a length is at least 0.67 of its RMS, and every percentile from the 69th exceeds it.
            one_axis = percentiles.length(np.array([[0.0, 0.0, 1.0]]), table.percentile)[0]
            achieved = achieved._replace(values=achieved.values / min(one_axis, 1.0))
        if mission.scenario.fault and not achieved.doubt:
            achieved = achieved._replace(doubt="this analysis leaves out the faults; use montecarlo")
        evidence.append(achieved)
    return evidence


def at_event_of_trials(mission: Mission, table: Requirement, events: Sequence[Mapped]) -> Achieved:
    """What the trials achieve at an event. One that was lost counts as beyond every limit."""
    event = _event(table, events)
    if isinstance(event, str):
        return _absent(event)
    assert event.error is not None
    lengths = np.linalg.norm(event.error[:, _PARTS[table.key]], axis=1)
    lengths = np.where(np.isnan(lengths), np.inf, lengths)
    if table.percentile is None:
        value = np.sqrt(np.mean(lengths**2))
    else:
        value = np.percentile(lengths, table.percentile, method="inverted_cdf")
    return Achieved(np.array([event.mapping.event_s]), np.array([value]), "the trials")


def variables(evidence: Sequence[Achieved]) -> Variables:
    """Each requirement's figure through its window, for a dataset."""
    found: Variables = {}
    for number, achieved in enumerate(evidence, start=1):
        if len(achieved.seconds):
            dimension = f"requirement_{number}_instant"
            found[f"requirement_{number}_seconds"] = dimension, achieved.seconds
            found[f"requirement_{number}_achieved"] = dimension, achieved.values
    return found


def _worst(achieved: Achieved) -> dict[str, Any]:
    """The largest figure, with its time and its basis. One flight's actual error counts if that is larger."""
    worst = int(np.argmax(achieved.values))
    value = float(achieved.values[worst])
    if achieved.flown > value:
        return {"achieved": achieved.flown, "worst_s": math.nan, "basis": "this flight's actual error"}
    return {"achieved": value, "worst_s": float(achieved.seconds[worst]), "basis": achieved.basis}


def _why_unproven(mission: Mission, table: Requirement, achieved: Achieved, verdict: str) -> str:
    """Why a figure within the limit would not show that the requirement is met, or nothing if it would."""
    if mission.scenario.orbit and mission.scenario.orbit.known and not table.clock_s:
        return "the orbit is taken as known, so its error is not estimated"
    if not is_trusted(verdict, len(mission.plan)):
        return f"the verdict is {verdict}"
    return achieved.doubt


def _judged(mission: Mission, table: Requirement, achieved: Achieved, verdict: str) -> dict[str, Any]:
    """A requirement's entry in the summary."""
    entry = row(table, achieved.doubt)
    if table.event is None and not table.is_on_delivery:
        entry["from_s"], entry["until_s"] = _span(mission, table)
    if not len(achieved.values):
        return entry
    entry |= _worst(achieved)
    entry["margin"] = 1 - entry["achieved"] / table.limit
    entry["doubt"] = _why_unproven(mission, table, achieved, verdict)
    if entry["achieved"] <= table.limit:
        entry["status"] = "unproven" if entry["doubt"] else "met"
    else:  # NaN too
        entry["status"] = "missed"
    entry["met"] = entry["status"] == "met"
    return entry


def summary(mission: Mission, evidence: Sequence[Achieved], so_far: dict[str, Any]) -> dict[str, Any]:
    """Judge every requirement. None is met unless the verdict in the summary ``so_far`` can be trusted."""
    pairs = zip(mission.scenario.requirement, evidence, strict=True)
    entries = [_judged(mission, table, achieved, so_far["verdict"]) for table, achieved in pairs]
    if not entries:
        return {}
    return {"requirements": entries, "requirements_met": all(entry["met"] for entry in entries)}
