"""A saved navigator: one JSON file.

Format 2 added Doppler counts, the stations' passes, and a checksum. Format 3 added guided burns, and is written only
if there are any to record. All are read.
"""

import hashlib
import json
import math
from typing import Any, NamedTuple

import numpy as np

from odkit._version import __version__
from odkit.compiled import Floats
from odkit.errors import InputError
from odkit.io.atomic import write_text
from odkit.io.text import PathLike, read_text

FORMAT = 3
_FORMAT_WITHOUT_BURNS = 2
KIND = "navigator"
# What the checksum covers: not the scenario, in which a user may plan a burn or move a file.
_SUMMED = ("states", "now", "earlier", "rows", "forgotten", "burns")
_LONGEST_S = 2e9  # over the 50 years that a flight may last
_LONGEST_LIGHT_TIME_S = 1e6
_MOST_MEASUREMENTS = 2**53
_MOST_SLOTS = 300


class Pass(NamedTuple):
    """A station's latest pass."""

    end: float  # of its measurements so far, aboard
    renewed: tuple[str, ...]  # the biases that have been drawn anew for it


class FilterSnapshot(NamedTuple):
    """The filter after ``measured`` measurements, in SI. Rows after the named states are the sums of open counts."""

    measured: int
    seconds: float
    state: Floats
    factor: Floats
    memory: dict[str, np.ndarray]  # the monitor's
    passes: dict[str, Pass]  # by station
    links: list[str]  # the stations' channels that have given a measurement


class Row(NamedTuple):
    """One measurement, at the clock reading that it was given with. ``value`` is None for a TOA."""

    channel: str
    seconds: float
    fraction: float
    sigma: float
    value: float | None
    count_s: float = 0.0
    band: str = ""
    aboard: tuple[tuple[float, float], ...] = ()  # the intervals in which it met the spacecraft; none in format 1
    slot: int = -1  # which running sum a count has

    def repeats(self, other: "Row") -> bool:
        if abs(self.seconds - other.seconds) >= 1e-9:
            return False
        return (self.channel, self.count_s, self.band) == (other.channel, other.count_s, other.band)


class HeldEstimate(NamedTuple):
    """The named states (states, 1) after the measurement that ended at ``seconds``."""

    seconds: float
    state: Floats


class BurnRecord(NamedTuple):
    """What a navigator knows of its guided burns, which are numbered in order of time from 0."""

    flown: list[list[float]]  # the Δv of each that has been reported, in ICRF axes
    held: dict[int, HeldEstimate]  # for each later one whose data cut-off has passed, the estimate then


class Saved(NamedTuple):
    """Fault recovery and counts look back, so the file also holds an earlier snapshot and the measurements since it."""

    scenario: str
    states: list[str]
    now: FilterSnapshot
    earlier: FilterSnapshot
    rows: list[Row]
    forgotten: list[Row]  # recent ones from before the earlier snapshot, kept only to know a repeat
    burns: BurnRecord


def damaged(path: PathLike, cause: str) -> InputError:
    return InputError(f"is damaged, or is not a saved navigator ({cause}); name a file that Navigator.save wrote", path)


def _checksum(text: str) -> str:
    """Hash a file's numbers and names, however its text is laid out."""
    values = json.loads(text, parse_int=float)
    return hashlib.sha256(
        json.dumps([values[key] for key in _SUMMED if key != "burns" or key in values], sort_keys=True).encode()
    ).hexdigest()


def write_navigator(path: PathLike, saved: Saved) -> None:
    values: dict[str, Any] = {"format": FORMAT, "kind": KIND, "odkit_version": __version__} | saved._asdict()
    values |= {"now": saved.now._asdict(), "earlier": saved.earlier._asdict()}
    if not any(saved.burns):
        del values["burns"]
        values["format"] = _FORMAT_WITHOUT_BURNS
    values["checksum"] = _checksum(json.dumps(values, default=np.ndarray.tolist))
    write_text(path, json.dumps(values, default=np.ndarray.tolist) + "\n")


def _number(value: Any, name: str, least: float = -math.inf, most: float = math.inf) -> float:
    if type(value) not in (int, float) or not (math.isfinite(value) and least <= value <= most):
        raise ValueError(f"{name} cannot be {value!r:.30}")
    return float(value)


def _whole(value: Any, name: str, least: int, most: int) -> int:
    if not _number(value, name, least, most).is_integer():
        raise ValueError(f"{name} cannot be {value!r:.30}")
    return int(value)


def _array(values: Any, name: str) -> Floats:
    """NaN is allowed, since a filter that has diverged may hold it. A null or a word is not."""
    array = np.array(values)
    if array.dtype.kind not in "biuf":
        raise ValueError(f"{name} holds something that is no number")
    return array.astype(float)


def _snapshot(values: dict[str, Any], named_states: int) -> FilterSnapshot:
    """A snapshot from its JSON. Raises ValueError for any number or size that a navigator cannot have."""
    state = _array(values["state"], "a state")
    factor = _array(values["factor"], "a covariance")
    size = len(state)
    if size < named_states or state.shape != (size, 1) or factor.shape != (size, size, 1):
        raise ValueError("a state or its covariance has the wrong size")
    passes = {
        station: Pass(_number(end, "the end of a pass"), tuple(map(str, renewed)))
        for station, (end, renewed) in values.get("passes", {}).items()
    }
    return FilterSnapshot(
        measured=_whole(values["measured"], "the number of measurements", 0, _MOST_MEASUREMENTS),
        seconds=_number(values["seconds"], "a time", -_LONGEST_S, _LONGEST_S),
        state=state,
        factor=factor,
        memory={name: _array(entries, "the monitor's memory") for name, entries in values["memory"].items()},
        passes=passes,
        links=[str(name) for name in values.get("links", ())],
    )


def _row(values: list[Any], now: float) -> Row:
    """A measurement from its JSON, checked against ``now``, the time of the last snapshot."""
    row = Row(*values)
    aboard = tuple((_number(start, "a time"), _number(end, "a time", start, now)) for start, end in row.aboard)
    return Row(
        channel=str(row.channel),
        seconds=_number(row.seconds, "a measurement's time", -_LONGEST_S, now + _LONGEST_LIGHT_TIME_S),
        fraction=_number(row.fraction, "a measurement's time", -1.0, 1.0),
        sigma=_number(row.sigma, "a sigma", math.ulp(0.0)),
        value=None if row.value is None else _number(row.value, "a measured value"),
        count_s=_number(row.count_s, "the length of a count", 0.0, _LONGEST_S),
        band=str(row.band),
        aboard=aboard,
        slot=_whole(row.slot, "a count's slot", -1, _MOST_SLOTS),
    )


def _burns(values: list[Any], named_states: int) -> BurnRecord:
    flown, held = values
    record = BurnRecord([[_number(part, "a burn") for part in delta_v] for delta_v in flown], {})
    for number, (seconds, state) in held.items():
        record.held[int(number)] = HeldEstimate(_number(seconds, "a time", 0.0, _LONGEST_S), _array(state, "a state"))
    shapes = {estimate.state.shape for estimate in record.held.values()}
    if any(len(delta_v) != 3 for delta_v in record.flown) or shapes - {(named_states, 1)}:
        raise ValueError("a burn or its estimate has the wrong size")
    return record


def _saved(values: dict[str, Any]) -> Saved:
    states = [str(name) for name in values["states"]]
    now = _snapshot(values["now"], len(states))
    earlier = _snapshot(values["earlier"], len(states))
    rows = [_row(row, now.seconds) for row in values["rows"]]
    if earlier.measured + len(rows) != now.measured or earlier.seconds > now.seconds:
        raise ValueError("its measurements do not lead from its earlier state to its last")
    if not isinstance(values["scenario"], str):
        raise ValueError("its scenario is not text")
    forgotten = [_row(row, now.seconds) for row in values.get("forgotten", ())]
    burns = _burns(values.get("burns", ([], {})), len(states))
    return Saved(values["scenario"], states, now, earlier, rows, forgotten, burns)


def read_navigator(path: PathLike) -> Saved:
    """Read a file of any format so far, and refuse one that is damaged."""
    text = read_text(path)
    try:
        values = json.loads(text)
        if values["kind"] != KIND:
            raise ValueError(f"its kind is {values['kind']!r:.30}")
        version = _whole(values["format"], "its format", 1, 1000)
        if version > FORMAT:
            raise InputError(f"has navigator format {version}, and this odkit reads {FORMAT}; upgrade odkit", path)
        if (version > 1 or "checksum" in values) and values["checksum"] != _checksum(text):
            raise ValueError("its numbers do not match its checksum")
        return _saved(values)
    except InputError:
        raise
    except json.JSONDecodeError as error:
        raise damaged(path, f"its JSON breaks off at character {error.pos:,}") from None
    except KeyError as error:
        raise damaged(path, f"it lacks {error}") from None
    except ValueError as error:
        raise damaged(path, f"{error!s:.80}") from None
    except (TypeError, AttributeError, OverflowError, RecursionError):
        raise damaged(path, "a part of it has the wrong form") from None
