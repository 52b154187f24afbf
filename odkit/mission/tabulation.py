"""Builds the truth's and the filter's models along a timeline, and tabulates what each sees."""

import functools

import numpy as np

from odkit.compiled import Floats
from odkit.estimation.steps import Motion, Propagate, motions, walk
from odkit.estimation.system import System
from odkit.measurement.model import Observation
from odkit.mission import faults
from odkit.mission.course import Course
from odkit.mission.departure import NEAR_EARTH
from odkit.mission.faint import with_faint_sigmas
from odkit.mission.memo import remember
from odkit.mission.mission import Mission, Reference
from odkit.mission.orbit_source import FileOrbit, OrbitFile, known_oem, oem_states, orbit_file, true_oem
from odkit.mission.outputs import lay_out_samples
from odkit.mission.timeline import Timeline, with_tables
from odkit.mission.true_impulses import states_before_impulses
from odkit.platforms.spacecraft import FollowingSpacecraft
from odkit.platforms.tabulated import OrbitTable, Tabulated
from odkit.platforms.tether import Tether
from odkit.scenario.schema import refuse
from odkit.states.transition import Transition


class _ReferenceFlight:
    """Flies the truth with no noise, and keeps its orbit at each node."""

    def __init__(self, truth: System, orbit: Floats, linearise: bool) -> None:
        self._truth = truth
        self._linearise = linearise
        self._orbit = truth.craft.rows.orbit
        self._state = np.zeros((truth.layout.size, 1))
        self._state[self._orbit, 0] = orbit
        self.arriving = [orbit]
        self.leaving = [orbit]
        self.transitions = list[Transition]()

    def predict(self, step: Motion) -> None:
        craft = self._truth.craft
        self._state, transition = self._truth.propagate(step, self._state, self._linearise)
        if self._linearise:
            self.transitions.append(transition)
        if isinstance(step, Propagate):
            if craft.tether and not craft.follows_file:  # or an unstable orbit would magnify rounding
                self._state[self._orbit] = craft.tether.nominal(np.array([step.end]))
            self.arriving.append(self._state[self._orbit, 0])
            self.leaving.append(self._state[self._orbit, 0])
        self.leaving[-1] = self._state[self._orbit, 0]


def _fly_reference(truth: System, steps: list[Motion], orbit: Floats, simulate: bool) -> Reference:
    flight = _ReferenceFlight(truth, orbit, simulate)
    walk(steps, flight)
    # Tables need only a nearby point to expand about, so a prior that falls into the planet can do without.
    arriving = np.nan_to_num(np.transpose(flight.arriving), nan=1.0)
    leaving = np.nan_to_num(np.transpose(flight.leaving), nan=1.0)
    return Reference(arriving, leaving, flight.transitions)


class _Files:
    """The orbit files that the filter and the truth follow, and the reference trajectory that holds both."""

    def __init__(self, course: Course, simulate: bool) -> None:
        scenario = course.inputs.scenario
        self._course = course
        self._simulate = simulate
        self._known = known_oem(scenario)
        self._true = true_oem(scenario) if simulate else self._known
        self._orbits = {file: self._open(file) for file in {self._known, self._true} if file}

    def _open(self, file: OrbitFile, gaps: bool = False) -> FileOrbit:
        frame = self._course.inputs.frame
        return oem_states(file, frame.center, frame.epoch, frame.ephemeris, gaps)

    def _platform(self, orbit: FileOrbit) -> Tabulated:
        """A filter that flies its own orbit takes a measurement before an impulse, so the truth must stand there."""
        if self._known:
            return Tabulated(orbit)
        return Tabulated(orbit, states_before_impulses(orbit, self._course.true, self._course.burns))

    @functools.cached_property
    def _platforms(self) -> dict[OrbitFile, Tabulated]:
        return {file: self._platform(orbit) for file, orbit in self._orbits.items()}

    def systems(self, sums: int, seconds: Floats) -> tuple[System, System]:
        """The filter's system and the truth's, with every file read at these times."""
        course = self._course
        paths = {file: platform.at(seconds) for file, platform in self._platforms.items()}
        tether = None
        if course.nominal:
            forces = course.true if self._simulate else course.believed
            tether = Tether(OrbitTable(seconds, course.nominal(seconds)), course.burns, forces)
        known = paths[self._known] if self._known else None
        true = paths[self._true] if self._true else None
        return course.system(sums, False, known, tether), course.system(sums, True, true, tether)

    def review(self, truth: System, nodes: Floats) -> None:
        """Warn of files that serve badly at the timeline's nodes."""
        for orbit in self._orbits.values():
            orbit.review(nodes)
        if self._course.nominal and truth.craft.tether:
            self._course.nominal.review(self._course.inputs.scenario, truth.craft.tether, nodes)

    def orbit_to_score_by(self, seconds: Floats) -> Tabulated | None:
        """The true orbit, if the measurements are real and the scenario names one."""
        scenario = self._course.inputs.scenario
        file = orbit_file(scenario, scenario.truth.oem)
        if self._simulate or not file:
            return None
        return self._platform(self._open(file, gaps=True)).at(seconds)


def _reference(course: Course, timeline: Timeline, truth: System, simulate: bool) -> Reference:
    orbit = course.start.orbit
    if isinstance(truth.craft, FollowingSpacecraft):
        orbit = truth.craft.path.arriving(timeline.seconds[:1])[:, 0]
    steps = motions(timeline.steps)
    return remember(lambda: _fly_reference(truth, steps, orbit, simulate), truth.identity(), steps, orbit, simulate)


def check_time_scale(course: Course, seconds: Floats, orbit: Floats) -> None:
    center, epoch, _, ephemeris = course.inputs.frame
    if epoch.scale == "TT" and course.inputs.sources:
        from_earth = np.linalg.norm(orbit[:3] + ephemeris.relative_state(center, "earth", epoch, seconds)[:3], axis=0)
        if from_earth.max() > NEAR_EARTH:
            cause = 'TT is defined only near the Earth, and this flight goes beyond 0.02 au; use keeps = "TDB"'
            raise refuse(course.inputs.scenario, "clock.keeps", f'{cause}, or "proper" with a duration_s')


def tabulate(
    course: Course, plan: list[Observation], timeline: Timeline, simulate: bool, survey: bool = False
) -> Mission:
    """Build the mission of a plan. A ``survey`` is never flown, so its faint exposures need no sigmas."""
    inputs = course.inputs
    scenario = inputs.scenario
    files = _Files(course, simulate)
    _, truth_at_nodes = files.systems(timeline.sums, timeline.seconds)
    files.review(truth_at_nodes, timeline.seconds)
    reference = _reference(course, timeline, truth_at_nodes, simulate)
    measured = np.searchsorted(timeline.seconds, [seen.end for seen in (plan if simulate else plan[:1])])
    check_time_scale(course, timeline.seconds[measured], reference.arriving[:, measured])
    quality = faults.measurement_quality(scenario, inputs.sources, plan)
    steps = faults.without_cycles(with_tables(timeline, inputs.channels, reference.arriving), quality)
    final_s = plan[-1].end if plan else course.end
    last = next(
        (place for place, step in enumerate(steps) if isinstance(step, Propagate) and step.start >= final_s),
        len(steps),
    )
    samples = lay_out_samples(course, timeline, reference.arriving, reference.leaving, course.end)
    seconds = np.union1d(timeline.seconds, samples.asked)
    system, truth = files.systems(timeline.sums, seconds)
    mission = Mission(
        scenario=scenario,
        frame=inputs.frame,
        start=course.start,
        sources=inputs.sources,
        plan=plan,
        steps=steps[:last],
        tail=steps[last:],
        samples=samples,
        system=system,
        policy=course.inputs.policy,
        simulated=simulate,
        truth=truth,
        reference=reference,
        true_orbit=files.orbit_to_score_by(seconds),
        quality=quality,
        glitches=faults.glitches(scenario),
    )
    return mission if survey else with_faint_sigmas(mission)
