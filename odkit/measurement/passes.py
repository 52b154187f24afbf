"""Passes: runs of one instrument's measurements, over each of which a bias by pass keeps its value."""

import math
from collections import defaultdict
from collections.abc import Sequence

from pydantic import BaseModel

from odkit.measurement.biases import Bias
from odkit.measurement.model import MeasurementModel, MeasurementTable, Observation
from odkit.tables.base import tables_of

_MARGIN_S = 1.0  # so that light time does not part measurements that are just the gap apart on the ground


def starts_new_pass(silence_s: float, gap_s: float) -> bool:
    """Whether an instrument's pass has ended, after it has measured nothing for ``silence_s``."""
    return silence_s > gap_s + _MARGIN_S


def has_pass_biases(scenario: BaseModel) -> bool:
    """Whether any measurement but the stations' has a bias by pass."""
    tables = tables_of(scenario, MeasurementTable)
    return any(bias.pass_sigma for table in tables for bias in tables_of(table, Bias))


def with_renewal(one_pass: Sequence[Observation], channels: Sequence[MeasurementModel]) -> list[Observation]:
    """Return one pass in order of starting, with its first observation drawing the pass's biases anew."""
    first, *others = sorted(one_pass, key=lambda seen: seen.start)
    numbers = {seen.channel for seen in one_pass}
    names = {name for number in numbers for name in channels[number].pass_states}
    return [first._replace(renews=tuple(sorted(names))), *others]


def with_passes(plan: Sequence[Observation], channels: Sequence[MeasurementModel], gap_s: float) -> list[Observation]:
    """Return a plan in its own order, with biases drawn anew after each silence of over ``gap_s``."""
    biased = {channel.instrument for channel in channels if channel.pass_states}
    places = defaultdict[str, list[int]](list)
    for place, seen in enumerate(plan):
        instrument = channels[seen.channel].instrument
        if instrument in biased:
            places[instrument].append(place)

    renewing = list(plan)
    for own_places in places.values():
        for one_pass in _split_into_passes(plan, own_places, gap_s):
            renewing[one_pass[0]] = with_renewal([plan[place] for place in one_pass], channels)[0]
    return renewing


def _split_into_passes(plan: Sequence[Observation], places: list[int], gap_s: float) -> list[list[int]]:
    """Return one instrument's places in the plan by pass, each pass in order of starting."""
    passes = list[list[int]]()
    latest_end = -math.inf
    for place in sorted(places, key=lambda place: plan[place].start):
        if starts_new_pass(plan[place].start - latest_end, gap_s):
            passes.append([])
        passes[-1].append(place)
        latest_end = max(latest_end, plan[place].end)
    return passes
