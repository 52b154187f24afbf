"""A scenario's crosslinks: their channels, their recorded values, and when they are simulated."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence

import numpy as np

from odkit.astro.constants import BODIES, C
from odkit.compiled import Flags, Floats
from odkit.compiled.vectors import norm
from odkit.errors import InputError, warn
from odkit.io.ccsds.tdm_rows import read_tdm
from odkit.measurement.crosslink.link import Crosslink
from odkit.measurement.crosslink.table import SIGMA_KEYS, VALUE_KEYS, CrosslinkTable
from odkit.measurement.left_out import LeftOut, LeftOutLines
from odkit.measurement.model import MAX_DURATION_S, Nominal, Observation
from odkit.measurement.radio.light_time import RECEIVES
from odkit.measurement.radio.records import Meaning
from odkit.measurement.series import planned_times
from odkit.mission.flight_setup import FlightSetup
from odkit.mission.path import NominalPath
from odkit.mission.sources import blaming
from odkit.platforms.body import hides
from odkit.platforms.ground import Crust, elevation
from odkit.platforms.member import Member
from odkit.platforms.platform import Frame
from odkit.scenario.schema import Scenario, refuse

_LONGEST_REACH_S = 3.0  # a signal that was sent so long before the start is still measured, from the first state
_TOUCHING_M = 1e-3

_Records = dict[str, list[tuple[float, float]]]
"""Times and values, by quantity."""


def _objection(table: CrosslinkTable, meaning: Meaning) -> str:
    """Why a crosslink cannot use a TDM's measurement, or else nothing."""
    if meaning.kind not in SIGMA_KEYS:
        return "a crosslink takes only two-way RANGE and DOPPLER_INSTANTANEOUS"
    if meaning.kind not in table.quantities:
        return f"the crosslink has no {SIGMA_KEYS[meaning.kind]}"
    if meaning.is_in_cycles or math.isfinite(meaning.modulus):
        return "a crosslink takes no range units, frequencies or modulus"
    return "" if meaning.sign == RECEIVES else "tagged at transmission"


def _from_tdm(scenario: Scenario, table: CrosslinkTable, frame: Frame) -> _Records:
    """The measurements of a link's TDM, in which the sender stands where a station would."""
    assert table.tdm is not None
    sender = table.participant or table.ends[0]
    try:
        rows = read_tdm(table.tdm, [sender], scenario.tracking.round_trip)
    except InputError as error:
        hint = f". This crosslink's round trips must start and end at {sender}; set its participant, or from"
        raise InputError(error.cause + hint, error.file, error.place) from None
    records: _Records = defaultdict(list)
    left_out = LeftOutLines()
    for row in rows:
        seconds = float(row.time - frame.reading) + row.meaning.shift_s
        objection = _objection(table, row.meaning)
        if objection:
            left_out.add(row.meaning.kind.replace("_", " "), LeftOut(objection), row.line)
        elif not 0 <= seconds <= MAX_DURATION_S:
            cause = f"this measurement is before the epoch, {frame.reading}, or over 50 years after it; check both"
            raise InputError(cause, table.tdm, f"line {row.line}")
        else:
            records[row.meaning.kind].append((seconds, row.value))
    if not records:
        raise InputError(f"holds nothing that this crosslink can use: {left_out}", table.tdm)
    if left_out:
        warn(f"{table.tdm}: left out: {left_out}")
    return records


def _records(scenario: Scenario, table: CrosslinkTable, frame: Frame) -> _Records:
    if table.tdm:
        return _from_tdm(scenario, table, frame)
    return {name: list(zip(table.times_s, getattr(table, key), strict=False)) for name, key in VALUE_KEYS.items()}


def crosslink_channels(scenario: Scenario, members: Sequence[Member], frames: Sequence[Frame]) -> list[Crosslink]:
    """The channels of all the ``[[crosslink]]`` tables. ``frames`` are those of the ``members``."""
    by_name = {member.name: member for member in members}
    channels = []
    for number, table in enumerate(scenario.crosslink, start=1):
        ends = [by_name[name] for name in table.ends]
        frame = frames[ends[0].number]
        records = _records(scenario, table, frame)
        for quantity in table.quantities:
            channel = Crosslink(table, quantity, ends, frame, scenario.tracking, f"crosslink.{number}")
            channel.records = records.get(quantity, ())
            channels.append(channel)
    return channels


def _is_hidden(setup: FlightSetup, seconds: Floats, position: Floats, sight: Floats) -> Flags:
    """At which times one end, at ``position``, has a body across its line of ``sight``, or that line under its mask."""
    frame = setup.inputs.frame
    hidden = np.zeros(len(seconds), dtype=bool)
    for body in dict.fromkeys([*BODIES, *setup.true.fields]):
        hidden |= hides(frame.ephemeris.body(body), frame.state_of(body, seconds)[:3] - position, sight)
    surface = setup.inputs.scenario.surface
    if surface:
        zenith = Crust(surface.body, frame.epoch).zenith(seconds, position)
        hidden |= np.degrees(elevation(zenith, sight)) < surface.elevation_mask_deg
    return hidden


def _spans_a_jump(setups: Sequence[FlightSetup], seconds: Floats, round_trip_s: Floats) -> Flags:
    """Which signals are under way at an impulse of either end, or were sent well before the start."""
    sent_s = seconds - round_trip_s
    impulses = np.sort([burn.seconds for setup in setups for burn in setup.burns])
    meets_impulse = np.searchsorted(impulses, sent_s) < np.searchsorted(impulses, seconds)
    return np.asarray(meets_impulse | (sent_s < setups[0].start.seconds - _LONGEST_REACH_S))


def usable_records(channel: Crosslink, number: int, setups: Sequence[FlightSetup]) -> list[Observation]:
    """A channel's recorded observations up to the flight's end. ``setups`` are those of all the spacecraft."""
    ends = [setups[member.number] for member in channel.members]
    recorded = [seen for seen in channel.recorded(number) if seen.end <= ends[0].end]
    if channel.is_range:
        distance = np.array([seen.value for seen in recorded])
    else:
        distance = norm(ends[1].start.orbit[:3] - ends[0].start.orbit[:3])
    unusable = _spans_a_jump(ends, np.array([seen.end for seen in recorded]), 2 * distance / C)
    if unusable.any():
        warn(f"{channel.name}: left out: {unusable.sum()} signal(s) under way at an impulse, or sent before the epoch")
    return [seen for seen, is_unusable in zip(recorded, unusable, strict=True) if not is_unusable]


def simulated_crosslink(
    scenario: Scenario,
    channel: Crosslink,
    number: int,
    setups: Sequence[FlightSetup],
    paths: Sequence[Callable[[], NominalPath]],
) -> list[Observation]:
    """A channel's observations, at those of its times when the nominal flights see each other."""
    table = channel.table
    place = channel.key.replace(".", "[") + "]"
    ends = [setups[member.number] for member in channel.members]
    sender, target = (paths[member.number]() for member in channel.members)
    with blaming(scenario):
        nominal = Nominal(ends[0].start.seconds, ends[0].end, sender.at)
        seconds = planned_times(table.interval_s, table.times_s, nominal, place)
    if not len(seconds):
        warn(f"{place} has no effect, since none of its times falls within the run; give interval_s or times_s")
        return []
    position = sender.at(seconds)[:3]
    sight = target.at(seconds)[:3] - position
    if norm(sight).min() < _TOUCHING_M:
        raise refuse(scenario, place, f"{' and '.join(table.ends)} are at one place; move one of their orbits")
    is_clear = ~_is_hidden(ends[0], seconds, position, sight)
    is_clear &= ~_is_hidden(ends[1], seconds, position + sight, -sight)
    is_clear &= ~_spans_a_jump(ends, seconds, 2 * norm(sight) / C)
    if not is_clear.any():
        warn(f"{place} has no effect, since {' and '.join(table.ends)} never see each other at its times")
    return [Observation.instant(number, time, channel.sigma) for time in seconds[is_clear].tolist()]
