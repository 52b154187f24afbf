"""What a run says of its ground tracking: the values and their tags, and doubts that only the estimate can raise."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from odkit.astro.constants import C
from odkit.compiled import Flags, Floats, Integers
from odkit.errors import warn
from odkit.estimation.ekf import Observed
from odkit.estimation.steps import Measure
from odkit.io.ccsds.tdm_meaning import LOWEST_DEG
from odkit.io.ccsds.tdm_rows import lines_of
from odkit.measurement.orientation import orientation_doubt
from odkit.measurement.radio.ground import Ground, LinkTable
from odkit.mission.forces import finite_burns
from odkit.mission.mission import Mission
from odkit.results.orbit_figures import Variables

_OMITTED_PULL = 2e-3  # of the two point masses that extrapolate a state to its bounce; about 1.5 J2
_THRUST_SIGMAS = 3.0  # only a part of the thrust lies along the line of sight
_INSTANT_S = 1e-3


def tracking_variables(mission: Mission, observed: Sequence[Observed]) -> Variables:
    """Return the tracking's values, tags and counts, with NaN on the rows of other measurements."""
    channels = mission.channels
    columns = np.full((3, len(mission.plan)), np.nan)
    for number, (seen, (value, _, _)) in enumerate(zip(mission.plan, observed, strict=True)):
        if isinstance(channel := channels[seen.channel], Ground):
            columns[:, number] = value[0] / channel.si_per_unit, seen.detail.seconds, seen.detail.count_s
    names = ("measured", "tag_s", "count_s") if np.isfinite(columns).any() else ()
    return {name: ("measurement", column) for name, column in zip(names, columns, strict=False)}


def ground_measures(mission: Mission) -> Iterator[tuple[Ground, LinkTable, Integers, Integers]]:
    """Yield each channel on the ground with its table, and its measurements' rows there and numbers in the plan."""
    steps = defaultdict[int, list[Measure]](list)
    for step in mission.measures:
        steps[step.channel].append(step)
    for number, own in steps.items():
        if isinstance(channel := mission.channels[number], Ground):
            yield channel, own[0].table, np.array([step.row for step in own]), np.array([step.number for step in own])


def held_range_advice(mission: Mission, held: Flags) -> str:
    """Return what to do about ranges that were held back because their whole moduli were in doubt, or else ``""``."""
    ranges = [
        seen.detail
        for seen, is_held in zip(mission.plan, held, strict=True)
        if is_held and isinstance(mission.channels[seen.channel], Ground) and seen.detail.modulus < math.inf
    ]
    if not ranges:
        return ""
    modulus_km = min(tag.modulus for tag in ranges) / 1e3
    prior_km = np.linalg.norm(mission.first_factor()[:3], axis=1).max() / 1e3
    allowed_km = modulus_km * mission.scenario.filter.cycle_sigma
    return (
        f"{len(ranges):,} range(s) are held back, because RANGE_MODULUS repeats them every {modulus_km:.4g} km and they"
        f" are not predicted to within {allowed_km:.3g} km (the prior is {prior_km:.3g} km). Narrow the prior of the"
        " orbit and of any range bias, add Doppler or angles before them, or range with a longer modulus."
    )


def _thrust(mission: Mission, numbers: Integers) -> Floats:
    """Return roughly the mean acceleration that finite burns give during each of these measurements."""
    starts = np.array([mission.plan[number].start for number in numbers])
    ends = np.maximum([mission.plan[number].end for number in numbers], starts + _INSTANT_S)
    change = np.zeros(len(numbers))
    for burn in finite_burns(mission.system.craft.propagator.model):
        overlap = np.minimum(ends, burn.end) - np.maximum(starts, burn.seconds)
        change += burn.size * overlap.clip(0.0) / (burn.end - burn.seconds)
    return change / (ends - starts)


def _strays(mission: Mission, table: LinkTable, rows: Integers, numbers: Integers, positions: Floats) -> bool:
    """Whether the estimate is so far from the first orbit that carrying it to its own bounce spoils range rates.

    It is carried under the pull of two point masses, and so without their fields and without thrust.
    """
    crafts = table.crafts[rows]
    near = table.ends[rows, 0]
    first = mission.plan[numbers[0]]
    light_s = np.linalg.norm(positions.T - near["position"], axis=1) / C
    wait = np.abs(near["lag"] - near["sign"] * light_s)
    pulls = crafts["gm"] / np.sum((crafts["bodies"] - positions.T[:, None]) ** 2, axis=2)
    pull = pulls[:, 1] if first.detail.barycentric else pulls.sum(axis=1)  # the Sun is round
    by_field = np.mean(_OMITTED_PULL * pull * wait > first.sigma) > 0.05
    by_thrust = (_thrust(mission, numbers) * wait > _THRUST_SIGMAS * first.sigma).any()
    return bool(by_field or by_thrust)


def warn_of_doubtful_tracking(mission: Mission, states: Floats) -> None:
    """Warn of real data that the models may not serve. ``states`` are the estimates after each measurement."""
    if mission.simulated:
        return
    low = defaultdict[str, list[int]](list)
    strayed = False
    for channel, table, rows, numbers in ground_measures(mission):
        positions = states[:3, numbers]
        below = np.degrees(channel.elevation(table, rows, positions)) < LOWEST_DEG
        if below.any():
            stations = " or ".join(site.station.name for site in channel.sites)
            low[stations] += [mission.plan[index].detail.line for index in numbers[below]]
        if channel.unit == "m/s":
            strayed |= _strays(mission, table, rows, numbers, positions)
    for stations, lines in low.items():
        cause = f"{lines_of(lines)}: by the estimate, the spacecraft was below the horizon of {stations}"
        fix = "check the station's place, the participant, TIME_SYSTEM and the first orbit"
        warn(f"{mission.scenario.measurements.tdm}: {cause}; {fix}")
    if strayed:
        cause = "the estimate strays so far from the first orbit that range rates are modelled worse than their sigma"
        warn(f"{cause}; start from a better orbit, add its burns, or fit a shorter arc")
    if doubt := orientation_doubt(mission.channels, mission.plan, mission.frame.epoch):
        warn(doubt)
