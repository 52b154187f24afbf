"""Ground tracking in a resumed run: the result keeps its TDM's rows, and the next TDM's are joined to them."""

import bisect
import itertools
import math
from collections import defaultdict
from pathlib import Path

import numpy as np
import xarray as xr

from odkit.compiled import Flags, Floats
from odkit.errors import InputError, warn
from odkit.io.ccsds.tdm import read_segments
from odkit.measurement.radio.link import Tag
from odkit.measurement.radio.records import Records
from odkit.measurement.radio.tables import DELTA_DOR, THREE_WAY_KINDS
from odkit.scenario.schema import Scenario

SAME_TIME_S = 1e-6
LATE_FIX = "remove the row, or run the whole file again without resuming"
_ROWS = "tdm_row"
_FIELD = "tdm_field"
_VALUE = "value"
_ANY_BAND = -1  # of a row from a result that did not keep its band
_SEAM_COUNTS = (0.1, 5.0)  # a pause of so many counts' lengths is one that a single file would have bridged
_SAME_VALUE = 1e-14  # a file that is written again may round its last digits


def is_from_tdm(saved: xr.Dataset) -> Flags:
    """Which of a run's measurements a TDM gave. Another link, such as one to a relay, may have time tags too."""
    if "tag_s" not in saved:
        return np.zeros(saved.sizes["measurement"], dtype=bool)
    return np.isfinite(_columns(saved)["seconds"])


def keeps_tdm_rows(saved: xr.Dataset) -> bool:
    """Whether a result has its TDM's rows. The first had each value, tag and count, but no path, modulus or axes."""
    return _ROWS in saved


def _columns(saved: xr.Dataset) -> dict[str, Floats]:
    """The value and each field of the tag, for every measurement."""
    if keeps_tdm_rows(saved):
        return dict(zip(saved[_FIELD].values.tolist(), saved[_ROWS].values.T, strict=True))
    values = saved.measured.values
    return {
        _VALUE: np.where(saved.residual_unit.values == "deg", np.radians(values), values),
        "seconds": saved.tag_s.values,
        "count_s": saved.count_s.values,
        "band": np.full(len(values), _ANY_BAND),
    }


def _stations_of(channel: str, kind: str, scenario: Scenario) -> tuple[int, ...]:
    """The numbers of a channel's stations, as records are filed: the one whose clock tags the data is first."""
    names = [station.name for station in scenario.station]
    count = 2 if kind == DELTA_DOR or kind in THREE_WAY_KINDS else 1
    for numbers in itertools.permutations(range(len(names)), count):
        if "_".join([*(names[number] for number in numbers), kind]) == channel:
            return numbers[::-1] if kind in THREE_WAY_KINDS else numbers
    raise ValueError(f"its scenario has no station for {channel}")


def saved_records(saved: xr.Dataset, scenario: Scenario) -> Records:
    """The tracking that a run used. Its rows are on line 0, since their file may be gone."""
    channels = saved.channel.values.tolist()
    kinds = saved.measurement_kind.values.tolist()
    by_channel = defaultdict[tuple[str, str], list[tuple[Tag, float]]](list)
    columns = _columns(saved)
    values = columns.pop(_VALUE)
    for row in np.flatnonzero(is_from_tdm(saved)).tolist():
        fields = {name: Tag.__annotations__[name](column[row]) for name, column in columns.items()}
        tag = Tag(**fields)._replace(line=0)
        by_channel[channels[row], kinds[row]].append((tag, float(values[row])))
    return {(_stations_of(channel, kind, scenario), kind): rows for (channel, kind), rows in by_channel.items()}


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
                continue
            new_tag, new_value = repeat
            if not math.isclose(new_tag.written or new_value, tag.written or value, rel_tol=_SAME_VALUE):
                cause = "repeats a measurement that the run to be resumed took with another value"
                raise InputError(f"{cause}; {LATE_FIX}", path, f"line {new_tag.line}")
        if path is not None:
            _warn_of_lost_phase(old_rows, rows, path)
        both[key] = sorted([*kept, *rows], key=_file_order)
    return both


def _file_order(row: tuple[Tag, float]) -> tuple[float, float, int]:
    tag, _ = row
    return tag.seconds, tag.count_s, tag.band


def _tag_seconds(row: tuple[Tag, float]) -> float:
    tag, _ = row
    return tag.seconds


def _warn_of_lost_phase(old_rows: list[tuple[Tag, float]], rows: list[tuple[Tag, float]], path: Path) -> None:
    """Warn if a file's phase counts carry on the saved ones without repeating the last, which a result lacks."""
    old_ends = {tag.band: tag.seconds + tag.count_s for tag, _ in old_rows if tag.count_s and tag.written}
    shortest, longest = _SEAM_COUNTS
    for band, old_end in old_ends.items():
        later = (tag for tag, _ in rows if tag.band == band and tag.seconds + tag.count_s > old_end + SAME_TIME_S)
        first = next(later, None)
        if first is None:
            continue
        pause_s = first.seconds - old_end
        if shortest * first.count_s < pause_s <= longest * first.count_s and _is_phase_count(path, first.line):
            warn(
                f"{path}: the {pause_s:.6g} s between the resumed run's last count and the first phase count for line"
                f" {first.line} are not measured; to keep them, begin this file with the last phase count of that run"
            )


def _is_phase_count(path: Path, line: int) -> bool:
    data = (datum for segment in read_segments(path) for datum in segment.data)
    return any(datum.line == line and datum.keyword.startswith("RECEIVE_PHASE_CT") for datum in data)


def _row_at(rows: list[tuple[Tag, float]], tag: Tag) -> tuple[Tag, float] | None:
    """The one of ``rows``, which are in order, that has the time, the count and the band of ``tag``."""
    first = bisect.bisect_left(rows, tag.seconds - SAME_TIME_S, key=_tag_seconds)
    last = bisect.bisect_right(rows, tag.seconds + SAME_TIME_S, key=_tag_seconds)
    alike = [
        (other, value)
        for other, value in rows[first:last]
        if abs(other.count_s - tag.count_s) < SAME_TIME_S and tag.band in (other.band, _ANY_BAND)
    ]
    # A one-way link may be measured both up and down at one time.
    same_way = [(other, value) for other, value in alike if other.sign == tag.sign and other.aboard == tag.aboard]
    return next(iter(same_way or alike), None)
