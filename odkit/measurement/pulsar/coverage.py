"""Explains why a plan leaves a pulsar out, and what would help."""

import math
from typing import NamedTuple

import numpy as np

from odkit.errors import InputError, warn
from odkit.measurement.model import Observation
from odkit.measurement.pulsar.limits import why_shut_out
from odkit.measurement.pulsar.planning import Sky, slot_starts, total
from odkit.measurement.pulsar.visibility import visible_part

_USUAL_FIX = "choose other pulsars or dates, or a longer exposure or run"


class _Obstacle(NamedTuple):
    cause: str
    fix: str


def check_coverage(sky: Sky, plan: list[Observation]) -> None:
    """Say which pulsars cannot be used and why, and refuse a plan with nothing in it."""
    obstacles = [_obstacle(sky, pulsar, plan) for pulsar in range(len(sky.sources))]
    fixes = {obstacle.cause: obstacle.fix for obstacle in obstacles if obstacle}
    if not plan:
        causes = "; ".join(fixes) or "the plan is empty"
        advice = "; or ".join(dict.fromkeys(fixes.values())) or _USUAL_FIX
        raise InputError(f"no observation is possible: {causes}; {advice}", place="observing")
    for cause in fixes:
        warn(cause)


def _obstacle(sky: Sky, pulsar: int, plan: list[Observation]) -> _Obstacle | None:
    """What keeps a pulsar from being used as asked, if anything does."""
    source = sky.sources[pulsar]
    exposures = [seen.exposure_s for seen in plan if seen.channel == sky.channels[pulsar]]
    if not len(sky.windows[pulsar]):
        why = why_shut_out(sky.limits, pulsar, sky.start, sky.end)
        return _Obstacle(f"{source.name} is never visible ({why.state})", why.fix)
    if not source.is_pulsed:
        cause = f"{source.name} gives no pulsed photons on this detector"
        return _Obstacle(cause, "choose other pulsars or another band")
    if sky.bright_only and min(exposures, default=sky.observing.exposure_s) < source.threshold_s:
        need = f"{source.name} needs {source.threshold_s:.0f} s on this detector"
        return _Obstacle(f"{need}, and a flight with a cold start uses no shorter exposure", _USUAL_FIX)
    if not exposures and sky.observing.schedule == "round-robin":
        return _why_no_slot(sky, pulsar, plan)
    return None


def _why_no_slot(sky: Sky, pulsar: int, plan: list[Observation]) -> _Obstacle:
    """Why the round robin never takes a pulsar that is sometimes in view."""
    name = sky.sources[pulsar].name
    exposure_s = sky.observing.exposure_s
    most_s = _most_time_in_a_slot(sky, pulsar)
    if most_s >= exposure_s / 2 and (slow_slew := _slow_slew(sky, pulsar, plan)):
        return slow_slew
    if most_s >= exposure_s / 2:
        return _Obstacle(f"{name} gets no slot in which it is visible for long enough", _USUAL_FIX)
    exposure = f"the exposure, {exposure_s:g} s, is over twice"
    time_on_s = sky.detector.duty_cycle * (sky.detector.duty_period_s or math.inf)
    if time_on_s < exposure_s / 2:
        cause = f"{exposure} as long as the detector is on in each duty period, {time_on_s:g} s"
        return _Obstacle(cause, "shorten observing.exposure_s, or raise detector.duty_cycle")
    if sky.end - sky.start < exposure_s / 2:
        return _Obstacle(f"{exposure} as long as the run", "shorten observing.exposure_s, or lengthen duration_s")
    cause = f"{name} gets no slot: {exposure} the {most_s:.0f} s for which it is in view in the best one"
    return _Obstacle(cause, "shorten observing.exposure_s, or lengthen observing.interval_s")


def _slow_slew(sky: Sky, pulsar: int, plan: list[Observation]) -> _Obstacle | None:
    """The slew, if that from each observed pulsar is too long for back-to-back slots to leave half an exposure."""
    observed = [sky.pulsar_of(channel) for channel in {seen.channel for seen in plan}]
    slew_s = float(sky.slew_s[observed, pulsar].min()) if observed else 0.0
    observing = sky.observing
    pause_s = observing.slot_s - observing.exposure_s
    if slew_s <= max(pause_s + observing.slot_s - observing.exposure_s / 2, 0.0):
        return None
    fix = "lengthen observing.interval_s"
    cause = f"{sky.sources[pulsar].name} gets no slot, since the slew to it takes {slew_s:.0f} s or more; {fix}"
    return _Obstacle(cause, fix)


def _most_time_in_a_slot(sky: Sky, pulsar: int) -> float:
    """The longest exposure that any slot could give a pulsar, if no other wanted that slot."""
    starts, lengths = slot_starts(sky)
    ends = np.minimum(starts + lengths, sky.end)
    stretch = np.maximum(sky.observing.exposure_s / lengths, 1.0)
    slots = zip(starts.tolist(), ends.tolist(), strict=True)
    visible = [total(visible_part(sky.windows[pulsar], start, end)) for start, end in slots]
    return float(np.max(stretch * visible, initial=0.0))
