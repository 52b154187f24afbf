"""Builds the truth's and the filter's models along a timeline, and tabulates what each sees."""

import dataclasses

import numpy as np

from odkit.compiled import Floats
from odkit.estimation.factor import Transition
from odkit.estimation.guide import Guide
from odkit.estimation.steps import Motion, Propagate, walk
from odkit.estimation.system import System
from odkit.measurement.model import Observation
from odkit.mission import faults
from odkit.mission.course import Course
from odkit.mission.departure import NEAR_EARTH
from odkit.mission.faint import with_faint_sigmas
from odkit.mission.memo import remember
from odkit.mission.mission import Mission, Reference, Tabulated
from odkit.mission.orbit_source import known_oem, oem_states, orbit_file, true_oem
from odkit.mission.outputs import lay_out_samples
from odkit.mission.timeline import Timeline, with_tables
from odkit.mission.true_impulses import states_before_impulses
from odkit.scenario.schema import refuse


class _Nominal:
    """Flies the reference."""

    def __init__(self, truth: System, orbit: Floats, linearise: bool) -> None:
        self.truth, self.linearise, self.state = truth, linearise, np.pad(orbit, (0, truth.layout.size - 6))[:, None]
        self.arriving, self.leaving, self.transitions = [orbit], [orbit], list[Transition]()

    def predict(self, step: Motion) -> None:
        self.state, transition = self.truth.propagate(step, self.state, self.linearise)
        self.transitions += [transition] * self.linearise
        if isinstance(step, Propagate):
            if self.truth.guide and self.truth.fixed_orbit is None:  # or an unstable orbit would magnify rounding
                self.state[:6] = self.truth.guide.nominal(np.array([step.end]))
            self.arriving.append(self.state[:6, 0])
            self.leaving.append(self.state[:6, 0])
        self.leaving[-1] = self.state[:6, 0]


def _reference(truth: System, motions: list[Motion], orbit: Floats, simulate: bool) -> Reference:
    walk(motions, nominal := _Nominal(truth, orbit, simulate))
    # Tables need only a nearby point to expand about, so a prior that falls into the planet can do without.
    arriving, leaving = (np.nan_to_num(np.transpose(orbits), nan=1.0) for orbits in (nominal.arriving, nominal.leaving))
    return Reference(arriving, leaving, nominal.transitions)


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
    """A ``survey`` is never flown, so its faint exposures need no sigmas."""
    (scenario, frame, sources, channels, _), start = course.inputs, course.start
    files = known_oem(scenario), true_oem(scenario) if simulate else known_oem(scenario)
    followed = {file: oem_states(file, frame.center, frame.epoch, frame.ephemeris) for file in set(files) if file}

    def at(seconds: Floats) -> list[Tabulated | None]:
        tables = {file: Tabulated(seconds, states_at(seconds)) for file, states_at in followed.items()}
        return [tables[file] if file else None for file in files]

    def guide_at(seconds: Floats) -> Guide | None:
        if course.nominal is None:
            return None
        forces = course.true if simulate else course.believed
        return Guide(Tabulated(seconds, course.nominal(seconds)), course.burns, forces)

    truth = course.system(timeline.sums, True, at(timeline.seconds)[1])
    truth.guide = guide_at(timeline.seconds)
    for states_at in followed.values():
        states_at.review(timeline.seconds)
    if course.nominal and truth.guide:
        course.nominal.review(scenario, truth.guide, timeline.seconds)
    known_file, true_file = files
    if true_file and not known_file:
        truth.before_impulses = states_before_impulses(followed[true_file], course.true, course.burns)
    orbit = start.state[:6]
    if truth.fixed_orbit is not None:
        orbit = truth.arriving(timeline.seconds[:1], truth.fixed_orbit(timeline.seconds[:1]))[:, 0]
    motions = [step for step in timeline.steps if isinstance(step, Motion)]
    reference = remember(
        lambda: _reference(truth, motions, orbit, simulate), truth.identity(), motions, orbit, simulate
    )
    measured = np.searchsorted(timeline.seconds, [seen.end for seen in (plan if simulate else plan[:1])])
    check_time_scale(course, timeline.seconds[measured], reference.arriving[:, measured])
    quality = faults.measurement_quality(scenario, sources, plan)
    steps = faults.without_cycles(with_tables(timeline, channels, reference.arriving), quality)
    final_s = plan[-1].end if plan else course.end
    last = next(
        (place for place, step in enumerate(steps) if isinstance(step, Propagate) and step.start >= final_s),
        len(steps),
    )
    samples = lay_out_samples(course, timeline, reference.arriving, reference.leaving, course.end)
    seconds, true_orbit = np.union1d(timeline.seconds, samples.asked), None
    if (scoring := orbit_file(scenario, scenario.truth.oem)) and not simulate:
        states_at = oem_states(scoring, frame.center, frame.epoch, frame.ephemeris, gaps=True)
        true_orbit = Tabulated(seconds, states_at(seconds))
        if not known_file:
            truth.before_impulses = states_before_impulses(states_at, course.true, course.burns)
    (known, true), guide = at(seconds), guide_at(seconds)
    mission = Mission(
        scenario=scenario,
        frame=frame,
        start=start,
        sources=sources,
        plan=plan,
        steps=steps[:last],
        tail=steps[last:],
        samples=samples,
        system=dataclasses.replace(course.system(timeline.sums, False, known), guide=guide),
        policy=course.inputs.policy,
        simulated=simulate,
        truth=dataclasses.replace(truth, fixed_orbit=true, guide=guide),
        reference=reference,
        true_orbit=true_orbit,
        quality=quality,
        glitches=faults.glitches(scenario),
    )
    return mission if survey else with_faint_sigmas(mission)
