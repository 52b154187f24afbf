"""What happens along a flight, for its charts to mark: burns, findings, gaps, exposures, passes and eclipses."""

import json

import numpy as np
import xarray as xr

from odkit.compiled import Floats
from odkit.report.chart import Chart, Limits, Marks, Panel, joined
from odkit.results.instants import is_measured

_MOST = 2000  # of one kind
_PASS_BREAK_S = 1800.0


def span(data: xr.Dataset) -> Limits:
    names = [name for name in map(str, data.variables) if name.endswith("seconds") or name == "start_s"]
    times = [values for name in names if (values := data.variables[name].values).size]
    return float(min(map(np.min, times))), float(max(map(np.max, times)))


def labels_of(data: xr.Dataset, name: str) -> np.ndarray:
    """Each measurement's ``channel``, ``measurement_kind`` or ``station``. The first release stored only TOAs."""
    if name in data.variables:
        return data[name].values
    if not is_measured(data):
        return np.zeros(0, dtype=str)
    return (
        data.pulsar.values
        if name == "channel"
        else np.full(data.sizes["measurement"], "" if name == "station" else "toa")
    )


def gaps(data: xr.Dataset) -> tuple[Floats, Floats]:
    """Times with no measurement in use, if they are long beside both the usual wait and the flight."""
    if "accepted" not in data:
        return np.zeros(0), np.zeros(0)
    used, (first, last) = data.accepted.values, span(data)
    start, end = joined(data.start_s.values[used], data.seconds.values[used], 10**9)
    since, until = np.append(first, end), np.append(start, last)
    usual = np.median(np.diff(end)) if len(end) > 2 else 0.0
    long = until - since > max(3 * usual, 0.015 * (last - first))
    return since[long], until[long]


def _passes(data: xr.Dataset) -> tuple[Floats, Floats]:
    stations, found = labels_of(data, "station"), [np.zeros((2, 0))]
    for name in set(stations.tolist()) - {""}:
        times = np.unique(data.seconds.values[stations == name])
        steps = np.diff(times)
        apart = steps > max(_PASS_BREAK_S, min(3 * np.median(steps), 4 * _PASS_BREAK_S) if len(steps) else 0.0)
        found.append(np.array([times[np.append(True, apart)], times[np.append(apart, True)]]))
    start, end = np.hstack(found)
    return joined(start, end, _MOST)


def events(data: xr.Dataset, kind: str) -> Floats:
    return data.event_seconds.values[data.event_kind.values == kind] if "event_kind" in data else np.zeros(0)


def _eclipses(data: xr.Dataset) -> tuple[Floats, Floats]:
    """A flight may start or end in shadow, and shadows of two bodies may overlap."""
    (first, last), entries, exits = span(data), events(data, "eclipse-entry"), events(data, "eclipse-exit")
    order = np.argsort(times := np.concatenate([entries, exits]))
    depth = np.cumsum(np.append(0, np.repeat([1, -1], [len(entries), len(exits)])[order]))
    edges, dark = np.concatenate([[first], times[order], [last]]), depth > depth.min()
    return joined(edges[:-1][dark], edges[1:][dark], _MOST)


def _burns(data: xr.Dataset) -> tuple[Floats, Floats]:
    starts, ends = events(data, "burn"), np.append(events(data, "burn-end"), np.inf)
    if "event_kind" not in data:
        import tomllib

        rows = [row for row in tomllib.loads(data.attrs["scenario"]).get("maneuver", ()) if "at_s" in row]
        starts, lengths = (np.array([row.get(key, 0.0) for row in rows]) for key in ("at_s", "duration_s"))
        return joined(starts, starts + lengths, _MOST)
    following = ends[np.searchsorted(ends, starts, side="right")]
    finite = np.isfinite(following) & (following <= np.append(starts[1:], np.inf))
    return joined(starts, np.where(finite, following, starts), _MOST)


def marks_of(data: xr.Dataset) -> list[Marks]:
    summary = json.loads(data.attrs["summary"])
    findings = summary.get("decisions", [])[:100]
    named = {name: figures["seconds"] for name, figures in summary.get("events", {}).items() if figures}
    texts = [" ".join(filter(None, (one["pulsar"], one["finding"].removeprefix("pulsar ")))) for one in findings]
    found = [
        Marks("gap", *gaps(data)),
        Marks("burn", *_burns(data)),
        Marks("finding", [one["since_s"] for one in findings], [one["at_s"] for one in findings], texts),
        Marks("event", list(named.values()), list(named.values()), list(named)),
        Marks("pass", *_passes(data)),
        Marks("eclipse", *_eclipses(data)),
    ]
    if "start_s" in data:
        toas = data.pulsar.values != ""
        kind = Marks("exposure", *joined(data.start_s.values[toas], data.seconds.values[toas], _MOST))
        found.insert(4, kind)
    return found


def along(data: xr.Dataset, title: str, caption: str, panels: list[Panel], shown: int = 1000) -> Chart:
    """A chart along the flight, with its marks."""
    return Chart(title, caption, panels, span(data), marks_of(data), shown=shown)
