"""Builds the truth's and the filter's models along a timeline, and tabulates what each sees."""

import copy
import functools
from typing import NamedTuple

import numpy as np

from odkit.compiled import Floats
from odkit.estimation.steps import Motion, Propagate, Step, motions, walk
from odkit.estimation.system import System
from odkit.measurement.model import MeasurementModel, Observation
from odkit.mission import faults, folded_toas
from odkit.mission.faint import with_faint_sigmas
from odkit.mission.flight_setup import FlightSetup
from odkit.mission.memo import remember
from odkit.mission.mission import Mission, OtherCraft, Reference
from odkit.mission.orbit.departure import NEAR_EARTH
from odkit.mission.orbit.orbit_source import FileOrbit, OrbitFile, known_oem, oem_states, orbit_file, true_oem
from odkit.mission.orbit.true_impulses import states_before_impulses
from odkit.mission.outputs import Samples, lay_out_samples
from odkit.mission.shelf import NO_SHELF, Shelf
from odkit.mission.timeline import Timeline, with_tables
from odkit.platforms.spacecraft import FollowingSpacecraft
from odkit.platforms.tabulated import OrbitTable, Tabulated
from odkit.platforms.tether import Tether
from odkit.scenario.members import speaking_of
from odkit.scenario.schema import refuse
from odkit.states.transition import Transition


class _ReferenceFlight:
    """Flies the truth with no noise, and keeps its orbits at each node."""

    def __init__(self, truth: System, orbits: Floats, linearise: bool, designed: System | None) -> None:
        """``orbits`` are those of all the spacecraft, one after another. Any ``designed`` system moves the first."""
        self._designed = designed
        self._truth = truth
        self._linearise = linearise
        self._state = np.zeros((truth.layout.size, 1))
        self._state[truth.orbit_indices, 0] = orbits
        self.arriving = [orbits]
        self.leaving = [orbits]
        self.transitions = list[Transition]()

    def predict(self, step: Motion) -> None:
        """Carry the state over a step, and keep the step's transition if the table is linearised."""
        before = self._state
        self._state, transition = self._truth.propagate(step, before, self._linearise)
        if self._designed:
            first = self._designed.craft.rows.orbit
            self._state[first] = self._designed.propagate(step, before, linearise=False)[0][first]
        if self._linearise:
            self.transitions.append(transition)
        for craft in self._truth.spacecraft:
            if isinstance(step, Propagate) and craft.tether and not craft.follows_file:
                # An unstable orbit would magnify rounding.
                self._state[craft.rows.orbit] = craft.tether.nominal(np.array([step.end]))
        orbits = self._state[self._truth.orbit_indices, 0]
        if isinstance(step, Propagate):
            self.arriving.append(orbits)
            self.leaving.append(orbits)
        self.leaving[-1] = orbits


def _fly_reference(
    truth: System, steps: list[Motion], orbits: Floats, simulate: bool, designed: System | None
) -> Reference:
    flight = _ReferenceFlight(truth, orbits, simulate, designed)
    walk(steps, flight)
    # Tables need only a nearby point to expand about, so a prior that falls into the planet can do without.
    arriving = np.split(np.nan_to_num(np.transpose(flight.arriving), nan=1.0), len(truth.spacecraft))
    leaving = np.split(np.nan_to_num(np.transpose(flight.leaving), nan=1.0), len(truth.spacecraft))
    others = tuple(Reference(*own, []) for own in zip(arriving[1:], leaving[1:], strict=True))
    return Reference(arriving[0], leaving[0], flight.transitions, others)


class _Files:
    """The orbit files that the filter and the truth follow, and the reference trajectory that holds both."""

    def __init__(self, setup: FlightSetup, simulate: bool) -> None:
        scenario = setup.inputs.scenario
        self._setup = setup
        self._simulate = simulate
        self._known = known_oem(scenario)
        self._true = true_oem(scenario) if simulate else self._known
        self._orbits = {file: self._open(file) for file in {self._known, self._true} if file}
        self.others = list[_Files]()  # of a formation's other spacecraft
        for number, other in enumerate(setup.alone[1:], start=1):
            with speaking_of(scenario, number):
                self.others.append(_Files(other, simulate))

    def _open(self, file: OrbitFile, gaps: bool = False) -> FileOrbit:
        frame = self._setup.inputs.frame
        return oem_states(file, frame.center, frame.epoch, frame.ephemeris, gaps)

    def _platform(self, orbit: FileOrbit) -> Tabulated:
        """A filter that flies its own orbit takes a measurement before an impulse, so the truth must stand there."""
        if self._known:
            return Tabulated(orbit)
        return Tabulated(orbit, states_before_impulses(orbit, self._setup.true, self._setup.burns))

    @functools.cached_property
    def _platforms(self) -> dict[OrbitFile, Tabulated]:
        return {file: self._platform(orbit) for file, orbit in self._orbits.items()}

    def systems(self, sums: int, seconds: Floats) -> tuple[System, System]:
        """The filter's system and the truth's, with every file read at these times."""
        setup = self._setup
        paths = {file: platform.at(seconds) for file, platform in self._platforms.items()}
        tether = None
        if setup.nominal:
            forces = setup.designed if self._simulate else setup.believed
            tether = Tether(OrbitTable(seconds, setup.nominal(seconds)), setup.burns, forces)
        known = paths[self._known] if self._known else None
        true = paths[self._true] if self._true else None
        believed_others = []
        true_others = []
        for number, files in enumerate(self.others, start=1):
            with speaking_of(setup.inputs.scenario, number):
                system, truth = files.systems(0, seconds)
            believed_others.append(system.craft)
            true_others.append(truth.craft)
        return (
            setup.system(sums, path=known, tether=tether, others=believed_others),
            setup.system(sums, true=True, path=true, tether=tether, others=true_others),
        )

    def review(self, truth: System, nodes: Floats) -> None:
        """Warn of files that serve badly at the timeline's nodes."""
        for orbit in self._orbits.values():
            orbit.review(nodes)
        if self._setup.nominal and truth.craft.tether:
            self._setup.nominal.review(self._setup.inputs.scenario, truth.craft.tether, nodes)
        for number, files in enumerate(self.others, start=1):
            with speaking_of(self._setup.inputs.scenario, number):
                files.review(truth.about(number), nodes)

    def orbit_to_score_by(self, seconds: Floats) -> Tabulated | None:
        """The true orbit, if the measurements are real and the scenario names one."""
        scenario = self._setup.inputs.scenario
        file = orbit_file(scenario, scenario.truth.oem)
        if self._simulate or not file:
            return None
        return self._platform(self._open(file, gaps=True)).at(seconds)


def _reference(setup: FlightSetup, timeline: Timeline, system: System, truth: System, simulate: bool) -> Reference:
    """Fly the truth with no noise, or recall that flight if nothing that it depends on has changed."""
    each = []
    for craft, (_, start) in zip(truth.spacecraft, setup.start.of_each(), strict=True):
        each.append(
            craft.path.arriving(timeline.seconds[:1])[:, 0] if isinstance(craft, FollowingSpacecraft) else start.orbit
        )
    orbits = np.concatenate(each)
    steps = motions(timeline.steps)
    designed = None if setup.designed is setup.true else system
    inputs = truth.identity(), steps, orbits, simulate, designed and designed.identity()
    return remember(lambda: _fly_reference(truth, steps, orbits, simulate, designed), *inputs)


def check_time_scale(setup: FlightSetup, seconds: Floats, orbit: Floats) -> None:
    """Refuse to time pulses in TT from orbits (6, times) that are far from the Earth."""
    frame = setup.inputs.frame
    if frame.epoch.scale == "TT" and setup.inputs.sources:
        center = frame.ephemeris.relative_state(frame.center, "earth", frame.epoch, seconds)
        from_earth = np.linalg.norm(orbit[:3] + center[:3], axis=0)
        if from_earth.max() > NEAR_EARTH:
            cause = 'TT is defined only near the Earth, and this flight goes beyond 0.02 au; use keeps = "TDB"'
            raise refuse(setup.inputs.scenario, "clock.keeps", f'{cause}, or "proper" with a duration_s')


class _Tables(NamedTuple):
    """The fields of a mission that no noise key can change, given its timeline and its states."""

    steps: list[Step]  # with the tail
    samples: Samples
    system: System
    truth: System
    reference: Reference
    true_orbit: Tabulated | None
    other_craft: tuple[OtherCraft, ...]


def _tables(setup: FlightSetup, plan: list[Observation], timeline: Timeline, simulate: bool) -> _Tables:
    """Fly the reference, and tabulate the measurements and the outputs along it."""
    files = _Files(setup, simulate)
    system_at_nodes, truth_at_nodes = files.systems(timeline.sums, timeline.seconds)
    files.review(truth_at_nodes, timeline.seconds)
    reference = _reference(setup, timeline, system_at_nodes, truth_at_nodes, simulate)
    # With real data the reference is only a first guess, so it is trusted no further than the first measurement.
    trusted = plan if simulate else plan[:1]
    measured = np.searchsorted(timeline.seconds, [observation.end for observation in trusted])
    references = [reference, *reference.others]
    for own_setup, own in zip(setup.alone or [setup], references, strict=True):
        check_time_scale(own_setup, timeline.seconds[measured], own.arriving[:, measured])
    steps = with_tables(timeline, setup.inputs.channels, *(own.arriving for own in references))
    folded_toas.warn_of_long_spans(plan, timeline.seconds, reference.arriving)
    samples = lay_out_samples(setup, timeline, [(own.arriving, own.leaving) for own in references], setup.end)
    seconds = np.union1d(timeline.seconds, samples.asked)
    system, truth = files.systems(timeline.sums, seconds)
    true_orbit = files.orbit_to_score_by(seconds)
    other_craft = tuple(
        OtherCraft(own.inputs.scenario, own_files.orbit_to_score_by(seconds))
        for own, own_files in zip(setup.alone[1:], files.others, strict=True)
    )
    return _Tables(steps, samples, system, truth, reference, true_orbit, other_craft)


def _with_own_pulsars(system: System, channels: list[MeasurementModel]) -> System:
    """An alike mission's system with the pulsars among these channels, which have their own count rates."""
    own = copy.copy(system)
    own.channels = [new if new.source else old for old, new in zip(system.channels, channels, strict=True)]
    return own


def tabulate(
    setup: FlightSetup,
    plan: list[Observation],
    timeline: Timeline,
    simulate: bool,
    survey: bool = False,
    shelf: Shelf = NO_SHELF,
) -> Mission:
    """Build the mission of a plan. A ``survey`` is never flown, so its faint exposures need no sigmas.

    ``shelf`` is the section for this timeline and these states.
    """
    inputs = setup.inputs
    scenario = inputs.scenario
    tables = shelf.part("tables", lambda: _tables(setup, plan, timeline, simulate))
    quality = faults.quality_of(scenario, inputs.channels, plan)
    plan, steps = folded_toas.with_values(plan, faults.without_cycles(tables.steps, quality))
    final_s = plan[-1].end if plan else setup.end
    legs_after = (place for place, step in enumerate(steps) if isinstance(step, Propagate) and step.start >= final_s)
    last = next(legs_after, len(steps))
    mission = Mission(
        scenario=scenario,
        frame=inputs.frame,
        start=setup.start,
        sources=inputs.sources,
        plan=plan,
        steps=steps[:last],
        tail=steps[last:],
        samples=tables.samples,
        system=_with_own_pulsars(tables.system, inputs.channels),
        policy=setup.inputs.policy,
        simulated=simulate,
        truth=_with_own_pulsars(tables.truth, inputs.channels),
        reference=tables.reference,
        true_orbit=tables.true_orbit,
        final_s=setup.end,
        quality=quality,
        glitches=faults.glitches_of(scenario, inputs.channels),
        other_craft=tables.other_craft,
    )
    return mission if survey else with_faint_sigmas(mission, shelf)
