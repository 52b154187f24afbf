"""Puts measurements on the timeline where their signals met the spacecraft, and groups them into passes."""

from collections import defaultdict
from collections.abc import Callable
from pathlib import Path

import numpy as np

from odkit.errors import InputError, warn
from odkit.measurement.left_out import LeftOutLines, nothing_to_model
from odkit.measurement.model import MeasurementModel, Nominal, Observation, Planner
from odkit.measurement.passes import with_passes, with_renewal
from odkit.mission.flight_setup import FlightSetup, set_up_flight
from odkit.mission.horizon import above_mask
from odkit.mission.inputs import Inputs
from odkit.mission.motion.forces import finite_burns, force_models
from odkit.mission.orbit.start import Start
from odkit.mission.path import nominal_path
from odkit.mission.timeline import without_burns


def placed(inputs: Inputs, start: Start, recorded: list[Observation]) -> list[Observation]:
    """Return ``recorded`` in order of ending, with tagged data moved to the spacecraft and biases renewed by pass."""
    channels = inputs.channels
    aboard = [seen for seen in recorded if not channels[seen.channel].antenna]
    tagged = [seen for seen in recorded if channels[seen.channel].antenna]
    if not tagged:
        _warn_of_unused_stations(inputs)
        return with_passes(recorded, channels, inputs.scenario.tracking.pass_gap_s)

    setup, nominal = _first_orbit_flown(inputs, start, recorded[-1].end)
    left_out = defaultdict[Path | None, LeftOutLines](LeftOutLines)  # by file
    moved = list[Observation]()
    for number, channel in enumerate(channels):
        own = [seen for seen in tagged if seen.channel == number]
        if own:
            moved += channel.place_recorded(own, nominal, left_out[channel.file])
    for file, lines in left_out.items():
        if not (aboard or moved):
            raise nothing_to_model(file, str(lines))
        if lines:
            warn(f"{file or 'the scenario'}: left out: {lines}")

    moved.sort(key=lambda seen: (seen.end, seen.channel, seen.start))
    plan = sorted(aboard + divided_by_thrust(moved, setup), key=lambda seen: seen.end)
    return with_passes(plan, channels, inputs.scenario.tracking.pass_gap_s)


def _warn_of_unused_stations(inputs: Inputs) -> None:
    scenario = inputs.scenario
    is_asked = scenario.measurements.tdm or scenario.tracking.passes_per_week is not None
    if scenario.station and not is_asked and not any(channel.planner for channel in inputs.channels):
        warn("the stations are not used; name a TDM in measurements.tdm, or set tracking.passes_per_week")


def _first_orbit_flown(inputs: Inputs, start: Start, end: float) -> tuple[FlightSetup, Nominal]:
    """Return the filter's own first orbit, flown on. It knows nothing of any truth."""
    scenario = inputs.scenario.replace({"truth": None})
    end = max(end, start.seconds + 1.0)
    setup = set_up_flight(inputs, force_models(scenario, inputs.frame.center, start.burns), start, end)
    try:
        path = nominal_path(scenario, start, setup.burns, setup.believed, end)
    except InputError:  # a rough first orbit may hit its planet, and light times need only a place nearby
        resting = start.orbit[:, None]
        return setup, Nominal(start.seconds, end, lambda seconds: np.repeat(resting, len(seconds), axis=1))
    return setup, Nominal(start.seconds, end, path.at)


def divided_by_thrust(plan: list[Observation], setup: FlightSetup) -> list[Observation]:
    """Return the plan with its counts divided wherever thrust changes, as it does at each row of a table."""
    burns = *finite_burns(setup.believed.model), *finite_burns(setup.true.model)
    changes = sorted({time for burn in burns for arc in burn.arcs for time in (arc.start, arc.end)})
    return [without_burns(seen, changes) if seen.unbroken else seen for seen in plan]


def simulated_plan(setup: FlightSetup, numbers: list[int], nominal: Callable[[], Nominal]) -> list[Observation]:
    """Return the observations to simulate on some channels, each planned by itself or by its planner."""
    channels = setup.inputs.channels
    alone = list[Observation]()
    for number in numbers:
        if not channels[number].planner:
            alone += channels[number].plan(number, nominal)
    alone = above_mask(setup.inputs, alone, nominal)
    alone = with_passes(alone, channels, setup.inputs.scenario.tracking.pass_gap_s)
    return divided_by_thrust(alone, setup) + _planned_together(setup, nominal)


def _planned_together(setup: FlightSetup, nominal: Callable[[], Nominal]) -> list[Observation]:
    """Return the observations of the channels that are planned together, in order of ending."""
    channels = setup.inputs.channels
    by_planner = defaultdict[Planner, dict[int, MeasurementModel]](dict)
    for number, channel in enumerate(channels):
        if channel.planner:
            by_planner[channel.planner][number] = channel
    plan = list[Observation]()
    for planner, own in by_planner.items():
        for one_pass in planner.passes(own, nominal()):
            if in_view := above_mask(setup.inputs, one_pass, nominal):
                plan += with_renewal(in_view, channels)
    return sorted(divided_by_thrust(plan, setup), key=lambda seen: (seen.end, seen.channel))
