"""Puts ground tracking on the timeline: a TDM's measurements where they met the spacecraft, or simulated passes."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

import numpy as np

from odkit.compiled import Floats
from odkit.errors import InputError, warn
from odkit.measurement.model import MAX_MEASUREMENTS, Nominal, Observation
from odkit.measurement.radio.cycles import LeftOut, convert
from odkit.measurement.radio.ground import DeltaDor, Ground, Tag
from odkit.measurement.radio.link import COUNTED_RATE
from odkit.measurement.radio.passes import View, Visit, slots, starts_new_pass, weekly
from odkit.measurement.radio.site import Space
from odkit.mission.course import Course, chart
from odkit.mission.forces import finite_burns, force_models
from odkit.mission.inputs import Inputs
from odkit.mission.path import nominal_path
from odkit.mission.start import Start
from odkit.mission.stations import station_number
from odkit.mission.timeline import without_burns
from odkit.scenario.schema import refuse

if TYPE_CHECKING:
    from odkit.io.ccsds.tdm_rows import LeftOutLines


def _grounds(inputs: Inputs) -> dict[int, Ground]:
    return {number: channel for number, channel in enumerate(inputs.channels) if isinstance(channel, Ground)}


def _prior_flight(inputs: Inputs, start: Start, end: float) -> tuple[Course, Nominal]:
    """Return the filter's own first orbit, flown on. It knows nothing of any truth."""
    scenario = inputs.scenario.replace({"truth": None})
    end = max(end, start.seconds + 1.0)
    course = chart(inputs, force_models(scenario, inputs.frame.center, start.burns), start, end)
    try:
        return course, Nominal(start.seconds, end, nominal_path(scenario, start, course.burns, course.believed, end).at)
    except InputError:  # a rough first orbit may hit its planet, and light times need only a place nearby
        resting = start.state[:6, None]
        return course, Nominal(start.seconds, end, lambda seconds: np.repeat(resting, len(seconds), axis=1))


def divided_by_thrust(plan: list[Observation], course: Course) -> list[Observation]:
    """Return the plan with its counts divided wherever thrust changes, as it does at each row of a table."""
    burns = *finite_burns(course.believed.model), *finite_burns(course.true.model)
    changes = sorted({time for burn in burns for arc in burn.arcs for time in (arc.start, arc.end)})
    return [without_burns(seen, changes) if seen.unbroken else seen for seen in plan]


def _renewing(one_pass: list[Observation], channels: dict[int, Ground]) -> list[Observation]:
    """The pass, whose first observation draws its biases anew."""
    first, *others = sorted(one_pass, key=lambda seen: seen.start)
    names = {name for number in {seen.channel for seen in one_pass} for name in channels[number].pass_states}
    return [first._replace(renews=tuple(sorted(names))), *others]


def _in_order(plan: list[Observation]) -> list[Observation]:
    return sorted(plan, key=lambda seen: (seen.end, seen.channel))


def _in_si(
    channel: Ground, own: list[Observation], nominal: Nominal, left_out: "LeftOutLines"
) -> Iterator[Observation]:
    """Yield a channel's observations with their frequencies and range units converted, which needs a rough range."""
    yield from (seen for seen in own if seen.detail.carrier < 0)
    waiting = [seen for seen in own if seen.detail.carrier >= 0]
    if not waiting:
        return
    for seen, (first, last) in zip(waiting, channel.rough_ranges(waiting, nominal).T.tolist(), strict=True):
        tag = seen.detail
        try:
            found = convert(channel.carriers[tag.carrier], seen.value, tag.count_s, tag.modulus, (first, last))
        except LeftOut as reason:
            left_out.add(channel.name, reason, tag.line)
            continue
        tag = tag._replace(carrier=-1, modulus=found.modulus, ramp_per_s=found.ramp_per_s, ramp_range=found.ramp_range)
        yield seen._replace(value=found.value, detail=tag)


def _split_into_passes(own: list[Observation], gap_s: float) -> list[list[Observation]]:
    """Return one station's observations by pass. A pass ends when nothing has been measured for over ``gap_s``."""
    passes = list[list[Observation]]()
    latest = -math.inf
    for seen in sorted(own, key=lambda seen: seen.start):
        if starts_new_pass(seen.start - latest, gap_s):
            passes.append([])
        passes[-1].append(seen)
        latest = max(latest, seen.end)
    return passes


def placed(inputs: Inputs, start: Start, recorded: list[Observation]) -> list[Observation]:
    """Return ``recorded`` in order of ending, with its tracking in SI and moved from the tags to the spacecraft."""
    scenario = inputs.scenario
    channels = _grounds(inputs)
    if scenario.station and not any(channel.records or channel.simulated for channel in channels.values()):
        if scenario.tracking.passes_per_week is None:
            warn("the stations are not used; name a TDM in measurements.tdm, or set tracking.passes_per_week")
        return recorded
    if not any(seen.channel in channels for seen in recorded):
        return recorded
    from odkit.io.ccsds.tdm_rows import LeftOutLines, nothing_to_model

    course, nominal = _prior_flight(inputs, start, recorded[-1].end)
    left_out = LeftOutLines()
    by_station = defaultdict[str, list[Observation]](list)
    for number, channel in channels.items():
        own = [seen for seen in recorded if seen.channel == number]
        moved = channel.place(own, nominal) if own else []
        if early := [seen.detail.line for seen in moved if seen.start < start.seconds]:
            left_out.add("the signal left the spacecraft before the epoch; start earlier to use it", None, *early)
        in_time = [seen for seen in moved if seen.start >= start.seconds]
        by_station[channel.station] += _in_si(channel, in_time, nominal, left_out)
    tracked = list[Observation]()
    for own in by_station.values():
        for one_pass in _split_into_passes(own, scenario.tracking.pass_gap_s):
            tracked += _renewing(one_pass, channels)
    plan = [seen for seen in recorded if seen.channel not in channels] + _in_order(divided_by_thrust(tracked, course))
    if not plan:
        raise nothing_to_model(scenario.measurements.tdm, str(left_out))
    if str(left_out):
        warn(f"{scenario.measurements.tdm}: left out: {left_out}")
    return sorted(plan, key=lambda seen: seen.end)


def _visits(course: Course, view: View, stations: list[Ground]) -> list[Visit]:
    """``stations`` has one channel of each station that tracks."""
    scenario, tracking = course.inputs.scenario, course.inputs.scenario.tracking
    if tracking.passes_per_week:
        periods = slots(tracking.passes_per_week, course.start.seconds, course.end)
        return weekly([view.windows(channel.sites) for channel in stations], periods, tracking.pass_s)
    names, visits = [channel.station for channel in stations], list[Visit]()
    for number, row in enumerate(tracking.timetable, start=1):
        site, end = (
            names.index(scenario.station[station_number(scenario, row.station, "")].name),
            row.start_s + row.duration_s,
        )
        if end > course.end:
            cause = f"ends after the run does, at {course.end:g} s; lengthen duration_s"
            raise refuse(scenario, f"tracking.timetable[{number}]", cause)
        if any(other.site == site and other.start < end and row.start_s < other.end for other in visits):
            raise refuse(scenario, f"tracking.timetable[{number}]", "overlaps another pass of its station; join them")
        visits.append(Visit(site, row.start_s, end))
    return visits


def _passes(course: Course, view: View, channels: dict[int, Ground]) -> Iterator[list[Observation]]:
    scenario, tracking = course.inputs.scenario, course.inputs.scenario.tracking
    stations = list({channel.station: channel for channel in channels.values()}.values())
    visits, step, flown = _visits(course, view, stations), tracking.interval_s, 0
    if sum(visit.end - visit.start for visit in visits) / step * len(channels) / len(stations) > MAX_MEASUREMENTS:
        raise refuse(scenario, "tracking.interval_s", f"makes over {MAX_MEASUREMENTS:,} measurements; lengthen it")
    for site, station in enumerate(stations):
        own = {number: channel for number, channel in channels.items() if channel.station == station.station}
        counts = {number: tracking.count_s * (channel.form.quantity == COUNTED_RATE) for number, channel in own.items()}
        longest, series = max(counts.values()), list[Floats]()
        for visit in (visit for visit in visits if visit.site == site):
            times = np.arange(math.ceil(visit.start), visit.end, step, dtype=float)
            series.append(times[times + longest <= visit.end])
        if not len(tags := np.concatenate([np.zeros(0), *series])):
            continue
        clear = view.clear(station.sites[0], tags) & (not longest or view.clear(station.sites[0], tags + longest))
        numbers, passes = np.repeat(np.arange(len(series)), list(map(len, series))), defaultdict[int, list](list)
        for number, channel in own.items() if clear.any() else ():
            wanted = [channel.observation(number, Tag(tag, counts[number])) for tag in tags[clear].tolist()]
            for index, seen in zip(numbers[clear].tolist(), channel.place(wanted, view.nominal), strict=True):
                passes[index].append(seen)
        flown += len(passes)
        yield from passes.values()
    whole = math.floor((course.end - course.start.seconds) / 604_800 * (tracking.passes_per_week or 0.0))
    if flown < (asked := whole or len(visits) or 1):
        cause = "the spacecraft is too low, hidden or near the Sun, or its passes are shorter than tracking.interval_s"
        warn(f"only {flown} of {asked} passes have a measurement; {cause}")


def _delta_dor(course: Course, view: View, number: int, channel: Ground) -> Iterator[list[Observation]]:
    """Each is taken in the middle of the first overlap in its period."""
    table = course.inputs.scenario.baseline[int(channel.scale_key.split(".")[1]) - 1]
    middles, periods = np.round(view.windows(channel.sites).mean(axis=1)), slots(table.per_week, *view.nominal[:2])
    if len(middles):
        middles = middles[view.clear(channel.sites[0], middles) & view.clear(channel.sites[1], middles)]
    tags = [float(inside[0]) for start, end in periods if len(inside := middles[(middles >= start) & (middles < end)])]
    if len(tags) < max(len(periods) - 1, 1):
        warn(f"only {len(tags)} of {len(periods)} {channel.name} can be taken; its stations share too little sky")
    if tags:
        yield from (
            [seen] for seen in channel.place([channel.observation(number, Tag(tag)) for tag in tags], view.nominal)
        )


def simulated_passes(course: Course, nominal: Callable[[], Nominal]) -> list[Observation]:
    channels = {number: channel for number, channel in _grounds(course.inputs).items() if channel.simulated}
    if not channels:
        return []
    keep_out = math.radians(course.inputs.scenario.tracking.sun_keep_out_deg)
    view = View(Space.of(course.inputs.frame, nominal()), nominal(), keep_out)
    single = {number: channel for number, channel in channels.items() if not isinstance(channel, DeltaDor)}
    passes = list(_passes(course, view, single)) if single else []
    for number in sorted(channels.keys() - single.keys()):
        passes += _delta_dor(course, view, number, channels[number])
    plan = [seen for one_pass in passes for seen in _renewing(one_pass, channels)]
    return _in_order(divided_by_thrust(plan, course))
