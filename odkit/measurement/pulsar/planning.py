"""Plans the exposures of a simulation: by taking the pulsars in turn, or from a timetable.

Here a *pulsar* is a place in the lists of a ``Sky``, and an observation carries that pulsar's channel. A *slot* is the
time from the start of one measurement to the start of the next. Bad input raises an ``InputError`` with its place in
the scenario, to which the caller adds the file.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from odkit.astro.time import Epoch
from odkit.compiled import Floats
from odkit.errors import InputError, warn
from odkit.measurement.model import MAX_MEASUREMENTS, Intervals, Observation
from odkit.measurement.pulsar.detector_table import Detector
from odkit.measurement.pulsar.limits import Limit, why_shut_out
from odkit.measurement.pulsar.observing_table import Observing
from odkit.measurement.pulsar.source import Source, place_among
from odkit.measurement.pulsar.visibility import common_windows, visible_part, windows_between

PIECE_RADIANS = 0.45
"""Over so much of an orbit, the error of a predicted phase changes little. A shorter piece holds fewer photons."""
ARC_PIECE = "arc piece"
"""The ``detail`` of a piece of an event file whose pulse is looked for in the whole arc."""
_ROUNDING = 1e-9  # keeps a ratio that should be whole from counting as one more


class Sky(NamedTuple):
    """What a planner needs to know. The lists have one entry for each pulsar."""

    sources: list[Source]
    channels: list[int]
    windows: list[Floats]  # rows of (start, end) in which the detector may observe it
    limits: list[Limit]  # what closes those windows
    slew_s: Floats  # from each pulsar to each other
    start: float
    end: float
    observing: Observing
    detector: Detector
    bright_only: bool = False  # whether an exposure under the threshold is useless, as it is with no prediction
    streams: int = 1  # so many series of observations, this one included, have been planned on the detector's heads

    def pulsar_of(self, channel: int) -> int:
        """The pulsar that has this channel."""
        return self.channels.index(channel)

    def observation(self, pulsar: int, intervals: Intervals, stretch: float = 1.0) -> Observation:
        """An exposure on a pulsar, whose sigma is that of ``stretch`` times its length."""
        exposure_s = total(intervals) * stretch
        if self.observing.instantaneous:
            end = intervals[-1][1]
            intervals = [(end, end)]
        return Observation(self.channels[pulsar], intervals, exposure_s, self.sources[pulsar].sigma(exposure_s))


def total(intervals: Intervals) -> float:
    """The time that some intervals cover."""
    return sum(end - start for start, end in intervals)


def slew_times(sources: Sequence[Source], epoch: Epoch, observing: Observing, detector: Detector) -> Floats:
    """The seconds that the detector takes to turn from each pulsar to each other. Instants need none."""
    if observing.instantaneous:
        return np.zeros((len(sources), len(sources)))
    directions = np.array([source.timing.direction(epoch.to("TDB")) for source in sources])
    angles_deg = np.degrees(np.arccos(np.clip(directions @ directions.T, -1.0, 1.0)))
    np.fill_diagonal(angles_deg, 0.0)
    return angles_deg / detector.slew_deg_s


def from_timetable(sky: Sky) -> list[Observation]:
    """One exposure for each row of the timetable, less the time when a limit shuts its pulsar out."""
    names = [source.name for source in sky.sources]
    plan = []
    for number, row in enumerate(sky.observing.timetable, start=1):
        place = f"observing.timetable[{number}]"
        pulsar = place_among(names, row.pulsar, f"{place}.pulsar")
        end = row.start_s + row.duration_s
        if end > sky.end:
            raise InputError(f"ends after the run does, at {sky.end:g} s; lengthen duration_s", place=place)
        intervals = visible_part(sky.windows[pulsar], row.start_s, end)
        if intervals:
            plan.append(sky.observation(pulsar, intervals))
        elif row.start_s >= sky.start:
            why = why_shut_out(sky.limits, pulsar, row.start_s, end)
            warn(f"{place}: {row.pulsar} is hidden throughout ({why.state}), so this row gives no measurement")
    return plan


def _heads_needed(sky: Sky, interval_s: float) -> float:
    """How many heads one series of observations keeps busy. Instants may come faster than their exposures end."""
    counts_photons = any(source.fixed_sigma_s is None for source in sky.sources)
    if not counts_photons:
        return 1.0
    overlap = sky.observing.exposure_s / interval_s
    return max(overlap * (1 - _ROUNDING), 1.0)


def _check_interval(sky: Sky, interval_s: float, place: str) -> None:
    """Refuse exposures that would overlap, and so count a photon more than once."""
    exposure_s = sky.observing.exposure_s
    cause = f"is shorter than the exposure, {exposure_s:g} s"
    if interval_s < exposure_s and not sky.observing.instantaneous:
        raise InputError(f"{cause}; lengthen it", place=place)
    heads = _heads_needed(sky, interval_s)
    if heads > sky.detector.heads:
        fix = f"lengthen it, set detector.heads = {math.ceil(heads)}, or give every pulsar its sigma_s"
        raise InputError(f"{cause}, so each photon would count {heads:.3g} times; {fix}", place=place)


def _cadence(sky: Sky) -> tuple[Floats, Floats]:
    """The edges of the parts of the run that each have one length of slot, and those lengths."""
    changes = [-math.inf]
    intervals = [sky.observing.slot_s]
    _check_interval(sky, sky.observing.slot_s, "observing.interval_s")
    for number, row in enumerate(sky.observing.cadence, start=1):
        place = f"observing.cadence[{number}]"
        if row.from_s <= changes[-1]:
            raise InputError("is not after that of the row before; put the rows in order", place=f"{place}.from_s")
        _check_interval(sky, row.interval_s, f"{place}.interval_s")
        changes.append(row.from_s)
        intervals.append(row.interval_s)
    return np.clip([*changes, math.inf], sky.start, sky.end), np.array(intervals)


def slot_starts(sky: Sky) -> tuple[Floats, Floats]:
    """When each measurement's slot opens, and how long it is."""
    edges, intervals = _cadence(sky)
    counts = np.ceil(np.diff(edges) / intervals - _ROUNDING)
    if counts.sum() > MAX_MEASUREMENTS:
        cause = f"this makes {counts.sum():.3g} measurements and the limit is {MAX_MEASUREMENTS:,}"
        raise InputError(f"{cause}; lengthen interval_s", place="observing")
    parts = zip(edges[:-1], intervals, counts, strict=True)
    starts = [edge + interval * np.arange(count) for edge, interval, count in parts]
    return np.concatenate(starts), np.repeat(intervals, counts.astype(int))


def round_robin(sky: Sky) -> list[Observation]:
    """Give each slot to the next pulsar in the list that can have half the exposure.

    A pulsar also waits for a slot in which it clears its threshold, unless that would leave one of them out.
    """
    turns = _in_turn(sky, [source.threshold_s for source in sky.sources])
    observed = {turn.pulsar for turn in turns}
    if not sky.bright_only and len(observed) < len(sky.sources):
        with_faint = _in_turn(sky, [0.0 if source.is_pulsed else math.inf for source in sky.sources])
        if any(turn.pulsar not in observed for turn in with_faint):
            turns = with_faint
    return [sky.observation(*turn) for turn in turns]


class _Turn(NamedTuple):
    """One pulsar's part of a slot, as ``Sky.observation`` takes it."""

    pulsar: int
    intervals: Intervals
    stretch: float


def _in_turn(sky: Sky, least_s: list[float]) -> list[_Turn]:
    """Give each slot to the next pulsar that can have half the exposure in it, and its own ``least_s`` too."""
    starts, lengths = slot_starts(sky)
    wanted_s = sky.observing.exposure_s
    shortest_s = [max(wanted_s / 2, least) for least in least_s]
    count = len(sky.sources)
    turns: list[_Turn] = []
    last_end = -math.inf
    previous = -1  # the pulsar of the last observation
    for start, length in zip(starts.tolist(), lengths.tolist(), strict=True):
        if sky.streams * _heads_needed(sky, length) > sky.detector.heads:
            continue
        end = min(start + length, sky.end)
        stretch = max(wanted_s / length, 1.0)  # instants may come faster than the exposure that their sigma stands for
        for turn in range(1, count + 1):
            pulsar = (previous + turn) % count
            ready = max(start, last_end + float(sky.slew_s[previous, pulsar]))
            intervals = visible_part(sky.windows[pulsar], ready, end, wanted_s)
            if total(intervals) * stretch >= shortest_s[pulsar]:
                turns.append(_Turn(pulsar, intervals, stretch))
                _, last_end = intervals[-1]
                previous = pulsar
                break
    return turns


def with_heads(sky: Sky, planner: Callable[[Sky], list[Observation]]) -> list[Observation]:
    """Plan one head after another. A head leaves a pulsar alone while an earlier one is on it."""
    plan = planner(sky)
    for streams in range(2, sky.detector.heads + 1):
        free = [_free_windows(sky, pulsar, plan) for pulsar in range(len(sky.sources))]
        plan = plan + planner(sky._replace(windows=free, streams=streams))
    return plan


def _free_windows(sky: Sky, pulsar: int, plan: list[Observation]) -> Floats:
    """A pulsar's windows, less the times when ``plan`` observes it."""
    busy: Intervals = []
    for seen in plan:
        if seen.channel != sky.channels[pulsar]:
            continue
        if sky.observing.instantaneous:  # an instant stands for the exposure that ends with it
            busy.append((seen.end - min(seen.exposure_s, sky.observing.slot_s), seen.end))
        else:
            busy += seen.intervals
    idle = windows_between(np.reshape(sorted(busy), (-1, 2)))
    return common_windows(sky.windows[pulsar], idle)
