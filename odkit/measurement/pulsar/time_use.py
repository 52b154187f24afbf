"""Accounts for a detector's time: when it observed, and why it did not."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from odkit.compiled import Floats
from odkit.measurement.model import Observation
from odkit.measurement.pulsar.limits import narrowing
from odkit.measurement.pulsar.planning import Sky
from odkit.measurement.pulsar.visibility import common_windows, joined_windows, time_within, windows_between

OBSERVING = "observing"
SLEWING = "slewing"
UNUSED = "unused"
"""A pulsar could be seen, but the plan pauses, is on another, or finds the view too short for an exposure."""


class TimeUse(NamedTuple):
    """A flight's time, by use. The uses are the three above and the causes of the limits, and they do not overlap."""

    detector: dict[str, Floats]  # the windows of each use. A limit counts while it leaves no pulsar at all in view
    pulsars: dict[str, dict[str, float]]  # by pulsar, the seconds of each use


def seconds_in(windows: Floats) -> float:
    """The time that some windows cover."""
    return float(np.diff(windows).sum())


def time_use(sky: Sky, plan: Sequence[Observation]) -> TimeUse:
    """Share out the flight's time. With several heads, the detector observes while any of them does."""
    own_plan = [seen for seen in plan if seen.channel in sky.channels]
    pulsars = range(len(sky.sources))
    observed = [_observed(sky, pulsar, own_plan) for pulsar in pulsars]
    left_by = [dict(narrowing(sky.limits, pulsar, sky.start, sky.end)) for pulsar in pulsars]

    observing = joined_windows(np.vstack(observed))
    detector = {OBSERVING: observing}
    in_view = np.array([[sky.start, sky.end]])
    for limit in sky.limits:
        still_in_view = joined_windows(np.vstack([left[limit.cause] for left in left_by]))
        detector[limit.cause] = _without(in_view, still_in_view)
        in_view = still_in_view
    spare = _without(in_view, observing)
    slews = _slews(sky, own_plan)
    detector[SLEWING] = common_windows(spare, slews)
    detector[UNUSED] = _without(spare, slews)

    by_pulsar = zip(sky.sources, observed, left_by, strict=True)
    return TimeUse(detector, {source.name: _of_pulsar(sky, own, left) for source, own, left in by_pulsar})


def _without(windows: Floats, others: Floats) -> Floats:
    return common_windows(windows, windows_between(others))


def _of_pulsar(sky: Sky, observed: Floats, left_by: dict[str, Floats]) -> dict[str, float]:
    """One pulsar's seconds by use, from its windows that are observed and those that each limit leaves."""
    seconds = {OBSERVING: seconds_in(observed)}
    in_view_s = sky.end - sky.start
    for cause, windows in left_by.items():
        seconds[cause] = max(in_view_s - seconds_in(windows), 0.0)
        in_view_s = seconds_in(windows)
    seconds[UNUSED] = max(in_view_s - seconds[OBSERVING], 0.0)
    return seconds


def _observed(sky: Sky, pulsar: int, plan: list[Observation]) -> Floats:
    """The windows in which a pulsar is observed. An instant stands for the last of the time in view before it."""
    exposures = [seen for seen in plan if seen.channel == sky.channels[pulsar]]
    if not (exposures and sky.observing.instantaneous):
        return joined_windows(np.reshape([interval for seen in exposures for interval in seen.intervals], (-1, 2)))
    windows = sky.windows[pulsar]
    ends = np.array([seen.end for seen in exposures])
    in_view_before_s = time_within(windows, ends) - [seen.exposure_s for seen in exposures]
    starts = np.interp(in_view_before_s, time_within(windows, windows.ravel()), windows.ravel())
    return common_windows(windows, joined_windows(np.column_stack([starts, ends])))


def _slews(sky: Sky, plan: list[Observation]) -> Floats:
    """The turns from each exposure to the next. Those of a timetable, or of several heads, are not told apart."""
    if sky.observing.timetable or sky.detector.heads > 1:
        return np.zeros((0, 2))
    turns = []
    for before, after in pairwise(plan):
        slew_s = sky.slew_s[sky.pulsar_of(before.channel), sky.pulsar_of(after.channel)]
        turns.append((before.end, before.end + slew_s))
    return joined_windows(np.reshape(turns, (-1, 2)))
