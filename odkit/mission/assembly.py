"""Assembles a scenario into a mission: reads its files, plans its observations and tabulates them."""

import contextlib
import dataclasses
import functools
import math
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from odkit.dynamics.propagator import ForceModel
from odkit.errors import InputError, warn
from odkit.io.timing.toas import Toas
from odkit.measurement.model import Nominal, Observation
from odkit.measurement.pulsar.planning import Sky
from odkit.measurement.pulsar.source import sources_by_channel
from odkit.mission import faults, planning, unmeasured
from odkit.mission.extent import extent_from
from odkit.mission.flight_setup import FlightSetup, set_up_flight, timeline_of
from odkit.mission.formation import Formation
from odkit.mission.guidance import checks
from odkit.mission.guidance.laws import with_laws
from odkit.mission.guidance.targets import with_targets_reached
from odkit.mission.inputs import Inputs, frame_of, read_inputs
from odkit.mission.loader import Continuation
from odkit.mission.mission import Mission
from odkit.mission.motion.forces import force_models
from odkit.mission.orbit.departure import must_be_timed_in_tdb
from odkit.mission.orbit.start import Start, resolve_start
from odkit.mission.orbit.unstable import warn_of_unstable_orbit
from odkit.mission.outputs import require_events
from odkit.mission.path import NominalPath, nominal_path
from odkit.mission.scheduling import optimal_plan, survey_plan
from odkit.mission.shelf import NO_SHELF, Shelf
from odkit.mission.sources import warn_of_misused_models
from odkit.mission.tabulation import tabulate
from odkit.mission.timeline import Timeline, without_burns
from odkit.mission.tracking import placed, simulated_plan
from odkit.platforms.member import FIRST
from odkit.scenario.guided import each_burn
from odkit.scenario.schema import MAX_DURATION_S, Scenario, refuse
from odkit.tables.base import either

_FAR_SIGMAS = 5  # a first orbit so far from the truth's file was probably meant to be the filter's start


def begin(
    scenario: Scenario,
    start: Start | None = None,
    signals: bool = True,
    continued: Continuation | None = None,
    stored_states: Sequence[str] | None = None,
    shelf: Shelf = NO_SHELF,
) -> tuple[Inputs, Start]:
    """Read a scenario's files, and work out where its flight starts. ``start`` replaces its orbit and clock prior.

    ``stored_states`` are those of a saved filter, which decide the errors of timing models that are carried.
    """
    scenario = scenario.replace({})  # checked anew
    checks.check_nominal_flight(scenario)
    first = scenario.orbit or scenario.surface
    if start is None and first is None:
        instead = ", and cannot start from [coldstart]" if scenario.coldstart else ""
        raise refuse(scenario, "orbit", f"this job needs an [orbit] table{instead}; add one")
    center = start.center if start else either(first, None).center
    frame = shelf.part("frame", lambda: frame_of(scenario, center))
    if start is None:
        resolve = functools.partial(resolve_start, scenario, frame.epoch, frame.ephemeris)
        start = shelf.part(("start", repr(first)), resolve)  # that table holds the prior
    if must_be_timed_in_tdb(scenario, frame, start):
        frame = frame._replace(epoch=frame.reading.to("TDB"))
    extent = extent_from(scenario, frame, start)._replace(stored_states=stored_states)
    inputs = read_inputs(scenario, frame, signals, start.burns, continued, extent)
    solved = with_targets_reached(scenario, lambda tried: nominal_mission(inputs._replace(scenario=tried), start))
    return inputs._replace(scenario=solved), start


def nominal_mission(inputs: Inputs, start: Start) -> tuple[FlightSetup, Mission]:
    """The first craft's nominal flight and its events, to ``duration_s`` or to a later guided burn."""
    scenario = inputs.scenario
    last_burn_s = max(table.at_s for table, _ in each_burn(scenario) if table.is_guided)
    end = max(either(scenario.duration_s, 1.0), last_burn_s)
    setup = _set_up(inputs._replace(sources=[], channels=[], members=(FIRST,)), start, end)
    timeline = timeline_of(setup, [], None, unmeasured.instants(start.seconds, end))
    return setup, tabulate(setup, [], timeline, simulate=False)


def assemble(
    scenario: Scenario,
    simulate: bool = False,
    start: Start | None = None,
    stops: Sequence[float] = (),
    earlier: Toas | None = None,
    continued: Continuation | None = None,
    shelf: Shelf = NO_SHELF,
) -> Mission:
    """The mission of a scenario. With ``simulate``, measurements from files give only the plan, and values are drawn.

    ``stops`` are further times for the timeline. ``earlier`` are TOAs that come before those of the TOA file,
    and ``continued`` does the same for the TDM. A ``shelf`` holds what alike scenarios have worked out already.
    """
    formation = Formation(scenario, functools.partial(begin, start=start, continued=continued, shelf=shelf))
    if not formation.inputs.channels:
        return _assemble_unmeasured(formation, simulate)
    scenario = formation.inputs.scenario
    recorded = formation.each(functools.partial(_placed_records, earlier=earlier), formation.alone, formation.starts)
    ends = [seen.end for own in (*recorded, formation.link_records) for seen in own]
    simulate = simulate or not ends
    if not simulate:
        checks.refuse_guidance_of_real_data(scenario)
    if scenario.fault and not simulate:
        cause = "faults can be injected only into a simulation; remove them, or the measurement files"
        raise refuse(scenario, "fault", cause)
    if not ends and scenario.duration_s is None:
        cause = "a simulation needs its length; add this key, or name a TOA file or a TDM in [measurements]"
        raise refuse(scenario, "duration_s", cause)
    if ends:
        formation.warn_of_missing_files(recorded)
    end = max(ends, default=either(scenario.duration_s, 0.0))

    planning_alone = functools.partial(_planned_alone, end=end, has_records=bool(ends), simulate=simulate, shelf=shelf)
    setups, paths, skies, plans = zip(
        *formation.each(planning_alone, formation.alone, formation.starts, recorded), strict=True
    )
    plan = _by_end(formation.joined_plan(plans) + formation.link_plan(setups, paths, simulate))
    if not plan:
        raise refuse(scenario, "duration_s", "no measurement falls within the run; lengthen it, or say when to measure")
    setup = formation.joined_setup(setups)
    if not all(setup.start.seconds <= stop <= plan[-1].end for stop in stops):
        raise InputError(f"must lie between the start and the last measurement, at {plan[-1].end:g} s", place="stops_s")
    first_path, *other_paths = (None if ends else path() for path in paths)
    section = shelf.section(_outline(setup, plan))
    timeline = section.part("timeline", lambda: timeline_of(setup, plan, first_path, stops, other_paths))
    return dataclasses.replace(_checked_mission(setup, plan, timeline, simulate, section), sky=skies[0])


def _outline(setup: FlightSetup, plan: list[Observation]) -> Hashable:
    """All that a noise key can change of a flight's timeline and tables: its states, and when it measures what."""
    states = tuple(state for block in setup.inputs.blocks for state in block.states)
    return states, tuple((observation.channel, *observation.intervals) for observation in plan)


class _Planned(NamedTuple):
    """One spacecraft's flight and observations."""

    setup: FlightSetup
    path: Callable[[], NominalPath]  # real data need none
    sky: Sky | None
    plan: list[Observation]


def _placed_records(inputs: Inputs, start: Start, earlier: Toas | None) -> list[Observation]:
    return placed(inputs, start, _recorded_plan(inputs, start, earlier))


def _planned_alone(
    inputs: Inputs,
    start: Start,
    recorded: list[Observation],
    end: float,
    has_records: bool,
    simulate: bool,
    shelf: Shelf,
) -> _Planned:
    """Set up and plan one spacecraft. ``has_records`` says that it, or any other, has recorded observations."""
    scenario = inputs.scenario
    warn_of_misused_models(scenario, inputs.sources, inputs.frame.epoch, end, inputs.frame.ephemeris)
    setup, path = shelf.part("flight", lambda: _nominal_flight(inputs, start, end, simulate))
    setup = setup._replace(inputs=inputs, start=start)
    simulated_path = None if has_records else path()
    sky = None
    plan = recorded
    if inputs.sources and simulated_path:
        sky = shelf.part("sky", lambda: _sky(setup, simulated_path))
        sky = sky._replace(sources=list(sources_by_channel(inputs.channels).values()), detector=scenario.detector)
        plan = _pulsar_plan(setup, sky, simulated_path, shelf)
    plan = plan + shelf.part("other plans", lambda: _other_plans(setup, recorded, path, simulate))
    corners = setup.corners
    return _Planned(setup, path, sky, _by_end(without_burns(observation, corners) for observation in plan))


def _nominal_flight(
    inputs: Inputs, start: Start, end: float, simulate: bool
) -> tuple[FlightSetup, Callable[[], NominalPath]]:
    """Set up one spacecraft. Its path is sampled only when it is first asked for."""
    setup = _set_up(inputs, start, end)
    path = functools.cache(lambda: nominal_path(inputs.scenario, start, setup.burns, setup.designed, end))
    if simulate:
        warn_of_unstable_orbit(setup, path)
    return setup, path


def _assemble_unmeasured(formation: Formation, simulate: bool) -> Mission:
    """A flight with an empty plan. Unless it is simulated, its estimate starts at the scenario's orbit."""
    scenario = formation.inputs.scenario
    unmeasured.check_unmeasured(scenario)
    end = either(scenario.duration_s, 0.0)

    def checked_set_up(inputs: Inputs, start: Start) -> FlightSetup:
        setup = _set_up(inputs, start, end)
        path = functools.cache(lambda: nominal_path(inputs.scenario, start, setup.burns, setup.designed, end))
        if simulate:  # which refuses a flight that hits its centre
            path()
        with contextlib.suppress(InputError):  # a plain propagation may hit it
            warn_of_unstable_orbit(setup, path)
        return setup

    setup = formation.joined_setup(formation.each(checked_set_up, formation.alone, formation.starts))
    timeline = timeline_of(setup, [], None, unmeasured.instants(setup.start.seconds, end))
    return _checked_mission(setup, [], timeline, simulate)


def _set_up(inputs: Inputs, start: Start, end: float) -> FlightSetup:
    """Set up a flight with the scenario's own forces, as far as its outputs go."""
    forces = force_models(inputs.scenario, inputs.frame.center, start.burns)
    return set_up_flight(inputs, forces, start, end, _outputs_end_s(inputs.scenario))


def _outputs_end_s(scenario: Scenario) -> float:
    """``output.until_s``, or zero if the outputs end with the measurements."""
    until = either(scenario.output.until_s, 0.0) if scenario.output else 0.0
    if until > MAX_DURATION_S:
        raise refuse(scenario, "output.until_s", "is over 50 years; give seconds from the epoch")
    return until


def _by_end(observations: Iterable[Observation]) -> list[Observation]:
    return sorted(observations, key=lambda observation: observation.end)


def _checked_mission(
    setup: FlightSetup, plan: list[Observation], timeline: Timeline, simulate: bool, shelf: Shelf = NO_SHELF
) -> Mission:
    """Tabulate a mission, and tell the user of events that it lacks and of keys that cannot act in it."""
    if simulate:
        checks.check_simulation(setup.inputs.scenario)
    mission = tabulate(setup, plan, timeline, simulate, shelf=shelf)
    if simulate:
        require_events(setup, mission.samples)
    _warn_of_unused_keys(mission, setup.true.span[1])
    return with_laws(setup, mission) if simulate else mission


def _warn_of_unused_keys(mission: Mission, end: float) -> None:
    """Warn of burns and faults that the flight never meets, and of a first orbit that a simulation sets aside."""
    scenario = mission.scenario
    start = mission.start
    for number, burn in enumerate(scenario.maneuver, start=1):
        if burn.at_s > end:
            warn(f"maneuver[{number}] comes after the run's end, at {end:g} s, so it has no effect")
    for craft, table in enumerate(scenario.spacecraft, start=1):
        for number, burn in enumerate(table.maneuver, start=1):
            if burn.at_s > end:
                warn(f"spacecraft[{craft}].maneuver[{number}] comes after the run's end, so it has no effect")
    faults.warn_of_faults_without_effect(scenario, mission.channels, mission.plan, start.seconds, end)
    true_orbit = mission.reference.arriving[:, 0]
    apart = np.linalg.norm(true_orbit[:3] - start.orbit[:3])
    if mission.simulated and scenario.truth.oem and apart > _FAR_SIGMAS * start.position_sigma + 1.0:
        warn(f"[orbit] is {apart / 1e3:,.0f} km from truth.oem, but a simulation starts the filter about the truth")


def plan_from(inputs: Inputs, forces: tuple[ForceModel, ForceModel], start: Start) -> list[Observation]:
    """The pulsar observations of a simulation that flies from ``start``, in order of ending."""
    setup = set_up_flight(inputs, forces, start, either(inputs.scenario.duration_s, 0.0))
    path = nominal_path(inputs.scenario, start, setup.burns, setup.true, setup.end)
    return _by_end(_pulsar_plan(setup, _sky(setup, path), path))


def simulate_from(
    inputs: Inputs, forces: tuple[ForceModel, ForceModel], start: Start, instants: list[Observation]
) -> Mission:
    """The simulated mission of some given observations, on a flight from ``start``."""
    setup = set_up_flight(inputs, forces, start, instants[-1].end, _outputs_end_s(inputs.scenario))
    return tabulate(setup, instants, timeline_of(setup, instants, None), simulate=True)


def _recorded_plan(inputs: Inputs, start: Start, earlier: Toas | None) -> list[Observation]:
    """The observations that the scenario's files and tables hold, up to its ``duration_s``."""
    scenario = inputs.scenario
    reading = inputs.frame.reading
    plan = [observation for number, channel in enumerate(inputs.channels) for observation in channel.recorded(number)]
    if scenario.measurements.toas:  # at one time they come first, as simulated ones do
        plan = planning.toa_observations(scenario, inputs.channels, reading, earlier) + plan
    if scenario.measurements.events:
        from odkit.mission.event_plan import event_exposures

        plan += event_exposures(scenario, inputs.channels, reading, start.orbit)
    end = scenario.duration_s or math.inf
    kept = _by_end(observation for observation in plan if observation.end <= end)
    if plan and not kept:
        raise refuse(scenario, "duration_s", "the run ends before the first measurement; lengthen it, or remove it")
    if kept and inputs.sources and not (scenario.measurements.toas or scenario.measurements.events):
        warn("the other measurements are real, so pulsars with no file are not used; name one, or remove them")
    return kept


def _other_plans(
    setup: FlightSetup, recorded: list[Observation], path: Callable[[], NominalPath], simulate: bool
) -> list[Observation]:
    """The simulated observations of the channels that plan their own."""

    def nominal() -> Nominal:
        return Nominal(setup.start.seconds, setup.end, path().at)

    channels = setup.inputs.channels
    with_data = {observation.channel for observation in recorded}
    numbers = [number for number, channel in enumerate(channels) if channel.plans and number not in with_data]
    if numbers and not simulate:
        cause = f"{channels[numbers[0]].name} has no measured values, and cannot be simulated beside real data"
        raise refuse(setup.inputs.scenario, "measurements", f"{cause}; give its values, or remove it")
    return simulated_plan(setup, numbers, nominal)


def _sky(setup: FlightSetup, path: NominalPath) -> Sky:
    """When the detector may observe each pulsar, along the truth's nominal path."""
    return planning.sky_of(setup.inputs, path, setup.true, setup.start.seconds, setup.end)


def _pulsar_plan(setup: FlightSetup, sky: Sky, path: NominalPath, shelf: Shelf = NO_SHELF) -> list[Observation]:
    """The simulated observations of the pulsars, which share a detector and so are planned together."""
    inputs = setup.inputs

    def optimised(sky: Sky, budget_s: float) -> list[Observation]:
        """Choose among the observations of a survey, which is tabulated along the filter's own forces."""
        survey, cells = survey_plan(inputs.scenario, sky)
        section = shelf.section(("survey", _outline(setup, survey)))
        timeline = section.part("timeline", lambda: timeline_of(setup, survey, path))
        believed = setup._replace(true=setup.believed)
        mission = tabulate(believed, survey, timeline, simulate=True, survey=True, shelf=section)
        return optimal_plan(mission, sky, cells, budget_s)

    return planning.pulsar_plan(inputs.scenario, sky, optimised)
