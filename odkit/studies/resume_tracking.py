"""Ground tracking in a resumed run: the result keeps its TDM's rows, and the next TDM's are joined to them."""

import bisect
import math
from collections import defaultdict
from typing import Any

import numpy as np
import xarray as xr

from odkit.errors import InputError
from odkit.measurement.tracking.ground import Ground, Tag
from odkit.measurement.tracking.tables import DELTA_DOR
from odkit.mission.mission import Mission
from odkit.mission.stations import Records, station_number
from odkit.scenario.schema import Scenario

SAME_TIME_S = 1e-6
LATE_FIX = "remove the row, or run the whole file again without resuming"
_ROWS, _FIELD, _VALUE = "tdm_row", "tdm_field", "value"
_SAME_VALUE = 1e-12  # a file that is written again may round its last digits


def with_tdm_rows(dataset: xr.Dataset, mission: Mission) -> xr.Dataset:
    """A run's dataset, with what its TDM said of each measurement in SI. The rows of other measurements are NaN."""
    if mission.simulated or mission.scenario.measurements.tdm is None:
        return dataset
    fields = [_VALUE, *Tag._fields]
    rows = np.full((len(mission.plan), len(fields)), np.nan)
    channels = mission.channels
    for number, seen in enumerate(mission.plan):
        if isinstance(channels[seen.channel], Ground):
            rows[number] = seen.value, *seen.detail
    return dataset.assign({_ROWS: (("measurement", _FIELD), rows)}).assign_coords({_FIELD: fields})


def has_tracking(saved: xr.Dataset) -> bool:
    return "tag_s" in saved


def keeps_tdm_rows(saved: xr.Dataset) -> bool:
    """The first results did not: they have each value, tag and count, but not the path, modulus or axes."""
    return _ROWS in saved


def _fields(saved: xr.Dataset, row: int) -> dict[str, Any]:
    if keeps_tdm_rows(saved):
        return dict(zip(saved[_FIELD].values.tolist(), saved[_ROWS].values[row].tolist(), strict=True))
    value = float(saved.measured.values[row])
    return {
        _VALUE: math.radians(value) if saved.residual_unit.values[row] == "deg" else value,
        "seconds": float(saved.tag_s.values[row]),
        "count_s": float(saved.count_s.values[row]),
    }


def saved_records(saved: xr.Dataset, scenario: Scenario) -> Records:
    """The tracking that a run used. Its rows are on line 0, since their file may be gone."""
    sites: dict[tuple[str, bool], tuple[int, ...]] = {
        (station.name, False): (number,) for number, station in enumerate(scenario.station)
    }
    for baseline in scenario.baseline:
        pair = tuple(station_number(scenario, name, "baseline") for name in baseline.stations)
        sites["_".join(scenario.station[number].name for number in pair), True] = pair
    stations = saved.station.values.tolist()
    kinds = saved.measurement_kind.values.tolist()
    records: Records = defaultdict(list)
    for row in np.flatnonzero(np.isfinite(saved.tag_s.values)).tolist():
        fields = _fields(saved, row) | {"line": 0}
        value = fields.pop(_VALUE)
        tag = Tag(**{name: Tag.__annotations__[name](number) for name, number in fields.items()})
        records[sites[stations[row], kinds[row] == DELTA_DOR], kinds[row]].append((tag, value))
    return dict(records)


def joined(earlier: Records, scenario: Scenario, records: Records) -> Records:
    """The rows of the scenario's TDM, and those ``earlier`` ones that it does not repeat."""
    path = scenario.measurements.tdm
    both = dict(records)
    for key, old_rows in earlier.items():
        rows = records.get(key, [])
        kept = []
        for tag, value in old_rows:
            repeat = _row_at(rows, tag)
            if repeat is None:
                kept.append((tag, value))
            elif not math.isclose(repeat[1], value, rel_tol=_SAME_VALUE):
                cause = "repeats a measurement that the run to be resumed took with another value"
                raise InputError(f"{cause}; {LATE_FIX}", path, f"line {repeat[0].line}")
        both[key] = sorted([*kept, *rows])
    return both


def _row_at(rows: list[tuple[Tag, float]], tag: Tag) -> tuple[Tag, float] | None:
    """The one of ``rows``, which are in order, that has the time and the count of ``tag``."""
    first = bisect.bisect_left(rows, tag.seconds - SAME_TIME_S, key=lambda row: row[0].seconds)
    last = bisect.bisect_right(rows, tag.seconds + SAME_TIME_S, key=lambda row: row[0].seconds)
    alike = [row for row in rows[first:last] if abs(row[0].count_s - tag.count_s) < SAME_TIME_S]
    # A one-way link may be measured both up and down at one time.
    return min(alike, key=lambda row: (row[0].sign, row[0].aboard) != (tag.sign, tag.aboard), default=None)
