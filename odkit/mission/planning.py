"""Observation plans: from a TOA file, from a timetable, or by taking the pulsars in turn."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from odkit.astro.constants import DAY
from odkit.astro.time import Epoch, split_seconds
from odkit.compiled import Floats
from odkit.errors import InputError, warn
from odkit.io.timing.tim import is_tim, refusal_to_navigate
from odkit.io.timing.toas import Toas, continued, read_toas
from odkit.measurement.model import MAX_MEASUREMENTS, Intervals, Observation
from odkit.measurement.pulsar.source import Source
from odkit.measurement.pulsar.visibility import visible_part
from odkit.mission.sources import pulsar_number
from odkit.scenario.schema import MAX_DURATION_S, Scenario, refuse

_ODD_GAP_S = 25 * DAY
_USUAL_FIX = "choose other pulsars or dates, or a longer exposure or run"
PIECE_RADIANS = 0.45
"""Over so much of an orbit, the error of a predicted phase changes little."""
ARC_PIECE = "arc piece"
"""The ``detail`` of a piece of an event file whose pulse is looked for in the whole arc."""


class Sky(NamedTuple):
    """What a planner needs to know."""

    sources: list[Source]
    windows: list[Floats]
    slew_s: Floats  # from each pulsar to each other
    start: float
    end: float
    instantaneous: bool
    streams: int = 1  # so many series of observations, this one included, have been planned on the detector's heads

    def observation(self, pulsar: int, intervals: Intervals) -> Observation:
        exposure = total(intervals)
        if self.instantaneous:
            intervals = [(intervals[-1][1], intervals[-1][1])]
        return Observation(pulsar, intervals, exposure, self.sources[pulsar].sigma(exposure))


def total(intervals: Intervals) -> float:
    return sum(end - start for start, end in intervals)


def slew_times(scenario: Scenario, sources: list[Source], epoch: Epoch) -> Floats:
    directions = np.array([source.timing.direction(epoch.to("TDB")) for source in sources])
    angles = np.degrees(np.arccos(np.clip(directions @ directions.T, -1.0, 1.0))) * (1 - np.eye(len(sources)))
    return angles / scenario.detector.slew_deg_s * (not scenario.observing.instantaneous)


def _check_toas(path: Path, toas: Toas, seconds: Floats, periods: Floats) -> None:
    """Slips of unit or of date that leave each row readable."""
    if (useless := toas.sigma_s > periods).mean() > 0.5:
        row = int(useless.argmax())
        cause = f"a sigma of {toas.sigma_s[row]:g} s is longer than the pulse period, as are most in this file"
        raise InputError(
            f"{cause}; if they are microseconds, name the column sigma_us", path, f"line {toas.lines[row]}"
        )
    gaps = np.diff(seconds)
    if len(gaps) > 2 and gaps.max() > max(_ODD_GAP_S, 2 * (gaps.sum() - gaps.max())):
        line = toas.lines[int(gaps.argmax()) + 1]
        warn(f"{path}: line {line}: this TOA comes {gaps.max() / DAY:.0f} days after the one before it; check its date")


def from_toa_file(
    scenario: Scenario, sources: list[Source], reading_at_epoch: Epoch, earlier: Toas | None = None
) -> list[Observation]:
    """``earlier`` are the TOAs of a run that this one carries on."""
    path, names = scenario.measurements.toas, [table.name for table in scenario.pulsar]
    assert path is not None
    if is_tim(path):
        raise refusal_to_navigate(path)
    toas = read_toas(path, reading_at_epoch.scale, names)
    toas = toas if earlier is None else continued(earlier, toas, path)
    seconds, fraction = split_seconds([time - reading_at_epoch for time in toas.times])
    if seconds[0] < 0:
        raise InputError(
            f"this TOA is before the epoch, {reading_at_epoch}; start earlier, or remove it",
            path,
            f"line {toas.lines[0]}",
        )
    if seconds[-1] > MAX_DURATION_S and scenario.duration_s is None:
        raise InputError(
            "this TOA is over 50 years after the epoch; check its year, and the epoch's", path, f"line {toas.lines[-1]}"
        )
    numbers = [names.index(name) for name in toas.pulsars]
    _check_toas(path, toas, seconds, np.array([1 / source.frequency_hz for source in sources])[numbers])
    rows = zip(numbers, seconds.tolist(), toas.sigma_s.tolist(), fraction.tolist(), strict=True)
    return [Observation(number, [(time, time)], 0.0, sigma, rest) for number, time, sigma, rest in rows]


def from_timetable(scenario: Scenario, sky: Sky) -> list[Observation]:
    plan = []
    for number, row in enumerate(scenario.observing.timetable, start=1):
        place = f"observing.timetable[{number}]"
        pulsar = pulsar_number(scenario, row.pulsar, f"{place}.pulsar")
        if row.start_s + row.duration_s > sky.end:
            raise refuse(scenario, place, f"ends after the run does, at {sky.end:g} s; lengthen duration_s")
        if intervals := visible_part(sky.windows[pulsar], row.start_s, row.start_s + row.duration_s):
            plan.append(sky.observation(pulsar, intervals))
        elif row.start_s >= sky.start:
            warn(f"{place}: {row.pulsar} is hidden throughout, so this row gives no measurement")
    return plan


def _counts_photons(sky: Sky) -> bool:
    """Whether any pulsar's sigma follows from its exposure."""
    return any(source.fixed_sigma_s is None for source in sky.sources)


def _heads_needed(scenario: Scenario, sky: Sky, interval_s: float) -> float:
    """How many heads one series of observations keeps busy. Instants may come faster than their exposures end."""
    overlap = scenario.observing.exposure_s / interval_s if _counts_photons(sky) else 1.0
    return max(overlap * (1 - 1e-9), 1.0)


def _check_interval(scenario: Scenario, sky: Sky, interval_s: float, place: str) -> None:
    """Refuse exposures that would overlap, and so count a photon more than once."""
    exposure_s = scenario.observing.exposure_s
    cause = f"is shorter than the exposure, {exposure_s:g} s"
    if interval_s < exposure_s and not sky.instantaneous:
        raise refuse(scenario, place, f"{cause}; lengthen it")
    heads = _heads_needed(scenario, sky, interval_s)
    if heads > scenario.detector.heads:
        fix = f"lengthen it, set detector.heads = {math.ceil(heads)}, or give every pulsar its sigma_s"
        raise refuse(scenario, place, f"{cause}, so each photon would count {heads:.3g} times; {fix}")


def slot_starts(scenario: Scenario, sky: Sky) -> tuple[Floats, Floats]:
    """When each measurement's slot opens, and how long it is."""
    observing = scenario.observing
    rows = [(-math.inf, observing.interval_s or observing.exposure_s, "observing")]
    rows += [(row.from_s, row.interval_s, f"observing.cadence[{n}]") for n, row in enumerate(observing.cadence, 1)]
    edges = np.clip([*(since for since, _, _ in rows), math.inf], sky.start, sky.end)
    for index, (since, interval, place) in enumerate(rows):
        if index and since <= rows[index - 1][0]:
            raise refuse(scenario, f"{place}.from_s", "is not after that of the row before; put the rows in order")
        _check_interval(scenario, sky, interval, f"{place}.interval_s")
    intervals = np.array([interval for _, interval, _ in rows])
    counts = np.ceil(np.diff(edges) / intervals - 1e-9)
    if counts.sum() > MAX_MEASUREMENTS:
        cause = f"this makes {counts.sum():.3g} measurements and the limit is {MAX_MEASUREMENTS:,}; lengthen interval_s"
        raise refuse(scenario, "observing", cause)
    starts = [edge + step * np.arange(count) for edge, step, count in zip(edges[:-1], intervals, counts, strict=True)]
    return np.concatenate(starts), np.repeat(intervals, counts.astype(int))


def round_robin(scenario: Scenario, sky: Sky) -> list[Observation]:
    """Each slot goes to the next pulsar in the list that can have half the exposure.

    A pulsar also waits for a slot in which it clears its threshold, unless that would leave one of them out.
    """
    bright = _in_turn(scenario, sky, [source.threshold_s for source in sky.sources])
    if scenario.coldstart or len({seen.channel for seen in bright}) == len(sky.sources):
        return bright
    every = _in_turn(scenario, sky, [0.0 if math.isfinite(source.sigma(1.0)) else math.inf for source in sky.sources])
    return bright if {seen.channel for seen in bright} >= {seen.channel for seen in every} else every


def _in_turn(scenario: Scenario, sky: Sky, least_s: list[float]) -> list[Observation]:
    """Give each slot to the next pulsar that can have half the exposure in it, and its own ``least_s`` too."""
    starts, lengths = slot_starts(scenario, sky)
    wanted = scenario.observing.exposure_s
    count = len(sky.sources)
    shortest = [max(wanted / 2, least) for least in least_s]
    plan: list[Observation] = []
    for start, interval in zip(starts.tolist(), lengths.tolist(), strict=True):
        if sky.streams * _heads_needed(scenario, sky, interval) > scenario.detector.heads:
            continue
        stretch = max(wanted / interval, 1.0)  # instants may come faster than the exposure that their sigma stands for
        last = plan[-1].channel if plan else -1
        for pulsar in ((last + step) % count for step in range(1, count + 1)):
            ready = max(start, plan[-1].end + float(sky.slew_s[last, pulsar])) if plan else start
            intervals = visible_part(sky.windows[pulsar], ready, min(start + interval, sky.end), wanted)
            exposure = total(intervals) * stretch
            if exposure >= shortest[pulsar]:
                found = sky.observation(pulsar, intervals)
                if stretch > 1:
                    found = found._replace(exposure_s=exposure, sigma=sky.sources[pulsar].sigma(exposure))
                plan.append(found)
                break
    return plan


def _most_time_in_a_slot(scenario: Scenario, sky: Sky, pulsar: int) -> float:
    """The longest exposure that any slot could give a pulsar, if no other wanted that slot."""
    starts, lengths = slot_starts(scenario, sky)
    ends = np.minimum(starts + lengths, sky.end)
    stretch = np.maximum(scenario.observing.exposure_s / lengths, 1.0)
    slots = zip(starts.tolist(), ends.tolist(), strict=True)
    visible = [total(visible_part(sky.windows[pulsar], start, end)) for start, end in slots]
    return float(np.max(stretch * visible, initial=0.0))


def _why_no_slot(scenario: Scenario, sky: Sky, pulsar: int) -> tuple[str, str]:
    """Why the round robin never takes a pulsar that is sometimes in view, and what would help."""
    name = sky.sources[pulsar].name
    detector = scenario.detector
    exposure_s = scenario.observing.exposure_s
    most_s = _most_time_in_a_slot(scenario, sky, pulsar)
    if most_s >= exposure_s / 2:
        return f"{name} gets no slot in which it is visible for long enough", _USUAL_FIX
    exposure = f"the exposure, {exposure_s:g} s, is over twice"
    time_on_s = detector.duty_cycle * (detector.duty_period_s or math.inf)
    if time_on_s < exposure_s / 2:
        cause = f"{exposure} as long as the detector is on in each duty period, {time_on_s:g} s"
        return cause, "shorten observing.exposure_s, or raise detector.duty_cycle"
    if sky.end - sky.start < exposure_s / 2:
        return f"{exposure} as long as the run", "shorten observing.exposure_s, or lengthen duration_s"
    cause = f"{name} gets no slot: {exposure} the {most_s:.0f} s for which it is in view in the best one"
    return cause, "shorten observing.exposure_s, or lengthen observing.interval_s"


def _unused_pulsars(scenario: Scenario, sky: Sky, plan: list[Observation]) -> Iterator[tuple[str, str]]:
    """For each pulsar that cannot be used as asked, the cause and a fix."""
    for pulsar, source in enumerate(sky.sources):
        exposures = [observation.exposure_s for observation in plan if observation.channel == pulsar]
        if not len(sky.windows[pulsar]):
            cause = f"{source.name} is never visible (occulted, or inside a keep-out angle)"
            yield cause, "choose other pulsars or dates"
        elif not math.isfinite(source.sigma(1.0)):
            yield f"{source.name} gives no pulsed photons on this detector", "choose other pulsars or another band"
        elif scenario.coldstart and min(exposures, default=scenario.observing.exposure_s) < source.threshold_s:
            need = f"{source.name} needs {source.threshold_s:.0f} s on this detector"
            yield f"{need}, and a flight with a cold start uses no shorter exposure", _USUAL_FIX
        elif not exposures and scenario.observing.schedule == "round-robin":
            yield _why_no_slot(scenario, sky, pulsar)


def check_coverage(scenario: Scenario, sky: Sky, plan: list[Observation]) -> None:
    """Say which pulsars cannot be used and why, and refuse a plan with nothing in it."""
    fixes = dict(_unused_pulsars(scenario, sky, plan))
    if not plan:
        causes = "; ".join(fixes) or "the plan is empty"
        advice = "; or ".join(dict.fromkeys(fixes.values())) or _USUAL_FIX
        raise refuse(scenario, "observing", f"no observation is possible: {causes}; {advice}")
    for cause in fixes:
        warn(cause)
