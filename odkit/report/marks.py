"""What happens along a flight, for its charts to mark: burns, findings, gaps, exposures, passes and eclipses.

Each kind is found as the starts and the ends of its intervals, in seconds from the epoch.
"""

import json
import tomllib
from typing import Any

import numpy as np
import xarray as xr

from odkit.compiled import Floats
from odkit.report.chart import Chart, Limits, Marks, Panel, joined
from odkit.results.instants import is_measured
from odkit.scenario.burn_tables import ManeuverTable, repeats

_MOST = 2000  # of one kind
_MOST_FINDINGS = 100
# A pause ends a pass if it is three times the station's usual one, kept between these.
_SHORTEST_PASS_BREAK_S = 1800.0
_LONGEST_PASS_BREAK_S = 7200.0
_LEAST_GAP = 0.015  # as a share of the flight. A shorter one could hardly be seen


def span(data: xr.Dataset) -> Limits:
    """The first and the last time that a dataset holds."""
    names = [name for name in map(str, data.variables) if name.endswith("seconds") or name == "start_s"]
    times = [data.variables[name].values for name in names if data.variables[name].size]
    return float(min(map(np.min, times))), float(max(map(np.max, times)))


def labels_of(data: xr.Dataset, name: str) -> np.ndarray:
    """Each measurement's ``channel``, ``measurement_kind`` or ``station``. The first release stored only TOAs."""
    if name in data.variables:
        return data[name].values
    if not is_measured(data):
        return np.zeros(0, dtype=str)
    if name == "channel":
        return data.pulsar.values
    return np.full(data.sizes["measurement"], "" if name == "station" else "toa")


def gaps(data: xr.Dataset) -> tuple[Floats, Floats]:
    """Times with no measurement in use, if they are long beside both the usual wait and the flight."""
    if "accepted" not in data:
        return np.zeros(0), np.zeros(0)
    used = data.accepted.values
    first, last = span(data)
    start, end = joined(data.start_s.values[used], data.seconds.values[used], most=len(used))
    since = np.append(first, end)
    until = np.append(start, last)
    usual_wait = np.median(np.diff(end)) if len(end) > 2 else 0.0
    is_long = until - since > max(3 * usual_wait, _LEAST_GAP * (last - first))
    return since[is_long], until[is_long]


def _passes(data: xr.Dataset) -> tuple[Floats, Floats]:
    """When any station was tracking."""
    stations = labels_of(data, "station")
    starts = [np.zeros(0)]
    ends = [np.zeros(0)]
    for name in set(stations.tolist()) - {""}:
        times = np.unique(data.seconds.values[stations == name])
        pauses = np.diff(times)
        usual = np.median(pauses) if len(pauses) else 0.0
        is_break = pauses > np.clip(3 * usual, _SHORTEST_PASS_BREAK_S, _LONGEST_PASS_BREAK_S)
        starts.append(times[np.append(True, is_break)])
        ends.append(times[np.append(is_break, True)])
    return joined(np.concatenate(starts), np.concatenate(ends), _MOST)


def _exposures(data: xr.Dataset) -> tuple[Floats, Floats]:
    """When any pulsar was observed."""
    if "start_s" not in data:
        return np.zeros(0), np.zeros(0)
    is_pulsar = data.pulsar.values != ""
    return joined(data.start_s.values[is_pulsar], data.seconds.values[is_pulsar], _MOST)


def events(data: xr.Dataset, kind: str) -> Floats:
    """The times of the flight's events of one kind."""
    return data.event_seconds.values[data.event_kind.values == kind] if "event_kind" in data else np.zeros(0)


def _eclipses(data: xr.Dataset) -> tuple[Floats, Floats]:
    """When the spacecraft was in any shadow. It may start or end in one, and those of two bodies may overlap."""
    first, last = span(data)
    entries = events(data, "eclipse-entry")
    exits = events(data, "eclipse-exit")
    times = np.concatenate([entries, exits])
    changes = np.repeat([1, -1], [len(entries), len(exits)])
    order = np.argsort(times)
    edges = np.concatenate([[first], times[order], [last]])
    shadows = np.cumsum(np.append(0, changes[order]))  # between each two edges, less those at the start
    is_dark = shadows > shadows.min()
    return joined(edges[:-1][is_dark], edges[1:][is_dark], _MOST)


def _planned_burns(data: xr.Dataset) -> tuple[Floats, Floats]:
    """The burns that the scenario gives a time for, with their repeats."""
    scenario = tomllib.loads(data.attrs["scenario"])
    tables = [ManeuverTable.model_construct(**burn) for burn in scenario.get("maneuver", ()) if "at_s" in burn]
    burns = [(time, table) for table in tables for time in (table.at_s, *repeats(table, scenario.get("duration_s")))]
    starts = np.array([time for time, _ in burns])
    durations = np.array([table.duration_s or 0.0 for _, table in burns])
    return joined(starts, starts + durations, _MOST)


def _burns(data: xr.Dataset) -> tuple[Floats, Floats]:
    """The burns among the events, if those are stored. One with no end before the next burn is an impulse."""
    if "event_kind" not in data:
        return _planned_burns(data)
    starts = events(data, "burn")
    ends = np.append(events(data, "burn-end"), np.inf)
    next_end = ends[np.searchsorted(ends, starts, side="right")]
    next_start = np.append(starts[1:], np.inf)
    lasts = np.isfinite(next_end) & (next_end <= next_start)
    return joined(starts, np.where(lasts, next_end, starts), _MOST)


def _findings(summary: dict[str, Any]) -> Marks:
    """What recovery found, each from its onset to the decision."""
    decisions = summary.get("decisions", [])[:_MOST_FINDINGS]
    labels = []
    for decision in decisions:
        finding = decision["finding"].removeprefix("pulsar ")
        labels.append(f"{decision['pulsar']} {finding}" if decision["pulsar"] else finding)
    return Marks("finding", [one["since_s"] for one in decisions], [one["at_s"] for one in decisions], labels)


def _mapped_events(summary: dict[str, Any]) -> Marks:
    """The events that the scenario names."""
    times = {name: figures["seconds"] for name, figures in summary.get("events", {}).items() if figures}
    return Marks("event", list(times.values()), list(times.values()), list(times))


def marks_of(data: xr.Dataset) -> list[Marks]:
    """The marks of every kind, in the order in which they are drawn."""
    summary = json.loads(data.attrs["summary"])
    return [
        Marks("gap", *gaps(data)),
        Marks("burn", *_burns(data)),
        _findings(summary),
        _mapped_events(summary),
        Marks("exposure", *_exposures(data)),
        Marks("pass", *_passes(data)),
        Marks("eclipse", *_eclipses(data)),
    ]


def along(data: xr.Dataset, title: str, caption: str, panels: list[Panel]) -> Chart:
    """A chart along the flight, with its marks."""
    return Chart(title, caption, panels, span(data), marks_of(data))
