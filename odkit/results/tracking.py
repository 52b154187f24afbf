"""What a run says of its measured values and their tags, and doubts of real data that only the estimate can raise."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from odkit.compiled import Flags, Floats, Integers
from odkit.errors import warn
from odkit.estimation.ekf import Observed
from odkit.estimation.steps import Measure
from odkit.measurement.left_out import lines_of
from odkit.measurement.model import MeasurementModel
from odkit.measurement.orientation import orientation_doubt
from odkit.measurement.radio.records import TDM_FIELDS
from odkit.mission.mission import Mission
from odkit.mission.motion.forces import finite_burns
from odkit.platforms.spacecraft import Spacecraft
from odkit.results.orbit_figures import Variables

_INSTANT_S = 1e-3  # over which the thrust at an instant is averaged


class ChannelMeasures(NamedTuple):
    """One channel's measurements: their ``rows`` in its ``table``, and their ``numbers`` in the plan."""

    channel: MeasurementModel
    table: Any
    rows: Integers
    numbers: Integers


def tracking_variables(mission: Mission, observed: Sequence[Observed]) -> Variables:
    """Return each measurement's value, its tag, and what a TDM says of it. Each is NaN on the rows that have none.

    A TOA has no value but its time.
    """
    count = len(mission.plan)
    measured = np.full(count, np.nan)
    tag_s = np.full(count, np.nan)
    count_s = np.full(count, np.nan)
    tdm_rows = dict[int, tuple[float, ...]]()
    for number, (seen, reading) in enumerate(zip(mission.plan, observed, strict=True)):
        channel = mission.channels[seen.channel]
        if channel.source is None:
            measured[number] = reading.value[0] / channel.si_per_unit
        if tag := channel.time_tag(seen):
            tag_s[number] = tag.seconds
            count_s[number] = tag.count_s
        if tdm_row := channel.tdm_row(seen):
            tdm_rows[number] = tdm_row

    variables: Variables = {}
    has_tags = np.isfinite(tag_s).any()
    if has_tags or np.isfinite(measured).any():
        variables["measured"] = "measurement", measured
    if has_tags:
        table = np.full((count, len(TDM_FIELDS)), np.nan)
        for number, tdm_row in tdm_rows.items():
            table[number] = tdm_row
        variables["tag_s"] = "measurement", tag_s
        variables["count_s"] = "measurement", count_s
        variables["tdm_row"] = ("measurement", "tdm_field"), table
        variables["tdm_field"] = "tdm_field", list(TDM_FIELDS)
    return variables


def measures_by_channel(mission: Mission) -> Iterator[ChannelMeasures]:
    """Yield the measurements of each channel that has any."""
    steps = defaultdict[int, list[Measure]](list)
    for step in mission.measures:
        steps[step.channel].append(step)
    for channel, own in steps.items():
        rows = np.array([step.row for step in own])
        numbers = np.array([step.number for step in own])
        yield ChannelMeasures(mission.channels[channel], own[0].table, rows, numbers)


def held_range_advice(mission: Mission, held: Flags) -> str:
    """Return what to do about ranges that were held back because their whole moduli were in doubt, or else ``""``."""
    held_back = [seen for seen, is_held in zip(mission.plan, held, strict=True) if is_held]
    tags = (mission.channels[seen.channel].time_tag(seen) for seen in held_back)
    moduli = [tag.modulus for tag in tags if tag and tag.modulus < math.inf]
    if not moduli:
        return ""
    modulus_km = min(moduli) / 1e3
    prior_km = np.linalg.norm(mission.first_factor()[mission.orbit_rows.position], axis=1).max() / 1e3
    allowed_km = modulus_km * mission.scenario.filter.cycle_sigma
    return (
        f"{len(moduli):,} range(s) are held back, because RANGE_MODULUS repeats them every {modulus_km:.4g} km and they"
        f" are not predicted to within {allowed_km:.3g} km (the prior is {prior_km:.3g} km). Narrow the prior of the"
        " orbit and of any range bias, add Doppler or angles before them, or range with a longer modulus."
    )


def _thrust(mission: Mission, craft: Spacecraft, numbers: Integers) -> Floats:
    """Return roughly the mean acceleration that finite burns give during each of these measurements."""
    starts = np.array([mission.plan[number].start for number in numbers])
    ends = np.maximum([mission.plan[number].end for number in numbers], starts + _INSTANT_S)
    change = np.zeros(len(numbers))
    for burn in finite_burns(craft.propagator.model):
        overlap = np.minimum(ends, burn.end) - np.maximum(starts, burn.seconds)
        change += burn.size * overlap.clip(0.0) / (burn.end - burn.seconds)
    return change / (ends - starts)


def warn_of_doubtful_tracking(mission: Mission, states: Floats) -> None:
    """Warn of real data that the models may not serve. ``states`` are the estimates after each measurement."""
    if mission.simulated:
        return
    low_lines = defaultdict[tuple[Any, str], list[int]](list)  # by file and stations
    strayed = False
    for channel, table, rows, numbers in measures_by_channel(mission):
        craft = mission.system.spacecraft[channel.member.number]
        positions = states[craft.rows.position, numbers]
        stations = " or ".join(platform.name for platform in channel.platforms if platform is not channel.craft)
        for number in numbers[channel.below_horizon(table, rows, positions)]:
            tag = channel.time_tag(mission.plan[number])
            low_lines[channel.file, stations].append(tag.line if tag else 0)
        if channel.antenna:
            strayed |= channel.too_far_from_table(
                table, rows, positions, _thrust(mission, craft, numbers), mission.plan[numbers[0]]
            )

    for (file, stations), lines in low_lines.items():
        cause = f"{lines_of(lines)}: by the estimate, the spacecraft was below the horizon of {stations}"
        warn(f"{file}: {cause}; check the station's place, the participant, TIME_SYSTEM and the first orbit")
    if strayed:
        cause = "the estimate strays so far from the first orbit that range rates are modelled worse than their sigma"
        warn(f"{cause}; start from a better orbit, add its burns, or fit a shorter arc")
    doubt = orientation_doubt(mission.channels, mission.plan, mission.frame.epoch)
    if doubt and not mission.scenario.measurements.simulated:
        warn(doubt)
