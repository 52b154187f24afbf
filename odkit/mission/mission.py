"""A mission: all that is the same in every trial of a scenario, tabulated once."""

import dataclasses
import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from odkit.compiled import Floats
from odkit.compiled.vectors import norm
from odkit.dynamics.slide import ORIGIN
from odkit.errors import warn
from odkit.estimation import curved
from odkit.estimation.policy import Policy
from odkit.estimation.steps import Measure, Propagate, Step, Stop
from odkit.estimation.system import System
from odkit.measurement.model import MeasurementModel, Observation
from odkit.measurement.pulsar.planning import Sky
from odkit.measurement.pulsar.source import Source
from odkit.mission import faults
from odkit.mission.orbit.start import Start
from odkit.mission.outputs import Samples
from odkit.platforms.platform import Frame, OrbitRows
from odkit.platforms.tabulated import Tabulated
from odkit.scenario.guided import is_guided
from odkit.scenario.idle.rule import Study
from odkit.scenario.idle.warning import warn_of_idle_keys
from odkit.scenario.schema import Scenario
from odkit.states.layout import Layout
from odkit.states.transition import Transition

_ALONG_TRACK_GROWTH = 3  # a change of height drifts along the track by so many times itself in a radian
_MOST_SKEW = 0.1  # the share of the spread's narrowest sigma that its widest may add, once the reference's is turned

Ball = tuple[tuple[float, float, float], float]
"""A position, and a radius about it."""


class Handover(NamedTuple):
    """The filter's first estimate of every state, from a cold start."""

    state: Floats
    factor: Floats


class Reference(NamedTuple):
    """The truth without noise or faults. Orbits are (6, nodes)."""

    arriving: Floats
    leaving: Floats  # after any burn at that node
    transitions: list[Transition]  # in a simulation, one for each step of motion
    others: tuple["Reference", ...] = ()  # the orbits of a formation's other spacecraft


class OtherCraft(NamedTuple):
    """What a mission keeps of another spacecraft, beside its models and its reference."""

    scenario: Scenario  # in which it flies alone
    true_orbit: Tabulated | None


@dataclass(frozen=True)
class Mission:
    """All that a study needs of a scenario. It holds no open file and needs none, so it can be sent to a worker."""

    scenario: Scenario
    frame: Frame
    start: Start
    sources: list[Source]
    plan: list[Observation]  # empty if the scenario has no sensor
    steps: list[Step]  # up to the last measurement, or with none up to duration_s
    tail: list[Step]  # from there to the last output
    samples: Samples
    system: System
    policy: Policy
    simulated: bool
    truth: System  # meaningful only in a simulation
    reference: Reference
    true_orbit: Tabulated | None  # from the truth's OEM, when the measurements are real
    quality: faults.Quality
    glitches: faults.Glitches
    final_s: float  # duration_s, or the end of the last recorded measurement
    handover: Handover | None = None
    other_craft: tuple[OtherCraft, ...] = ()  # in a formation
    sky: Sky | None = None  # what the exposures were planned under, if they were
    first_read_by_bank: int | None = None  # from this measurement on, a causal bank predicts the faint pulses
    locking_spread: float = 0.0  # the RMS error of that prediction until it has locked on, in widths of the pulse

    @property
    def layout(self) -> Layout:
        return self.system.layout

    @property
    def orbit_rows(self) -> OrbitRows:
        """Where the first spacecraft's orbit stands in the state."""
        return self.system.craft.rows

    @property
    def references(self) -> list[Reference]:
        """The reference of each spacecraft."""
        return [self.reference, *self.reference.others]

    @functools.cached_property
    def others(self) -> list["Mission"]:
        """The same flight once for each other spacecraft, which is then the one that ``orbit_rows`` and so on tell of.

        They serve to judge and to report, and are never flown.
        """
        return [
            dataclasses.replace(
                self,
                scenario=craft.scenario,
                system=self.system.about(number),
                truth=self.truth.about(number),
                reference=reference,
                true_orbit=craft.true_orbit,
                other_craft=(),
            )
            for number, (craft, reference) in enumerate(
                zip(self.other_craft, self.reference.others, strict=True), start=1
            )
        ]

    @property
    def channels(self) -> list[MeasurementModel]:
        return list(self.system.channels)

    @property
    def measures(self) -> list[Measure]:
        return [step for step in self.steps if isinstance(step, Measure)]

    @property
    def row_seconds(self) -> Floats:
        """When results hold the whole state: after each measurement or, in a flight with none, at each stop."""
        if self.plan:
            return np.array([seen.end for seen in self.plan])
        return np.array([step.seconds for step in self.steps if isinstance(step, Stop)])

    @functools.cached_property
    def is_guided(self) -> bool:
        """Whether a law sets any burn. The reference then follows the filter's forces, and the truth drifts from it."""
        return is_guided(self.scenario)

    @property
    def photon_level(self) -> bool:
        return self.scenario.has_event_files or self.scenario.measurements.level == "photon"

    @functools.cached_property
    def noise_reach(self) -> dict[int, Ball]:
        """For each leg, by the node that ends it: where a trial may start and still share the reference's noise.

        That noise is drawn out along the track. A trial whose track is turned from the reference's would get some of
        the long axis in its height.
        """
        legs = [step for step in self.steps + self.tail if isinstance(step, Propagate)]
        if not legs:
            return {}
        starts = np.array([leg.start for leg in legs])
        lengths_s = np.array([leg.end - leg.start for leg in legs])
        orbits = self.reference.leaving[:, [leg.node - 1 for leg in legs]]
        local = orbits - self.truth.craft.propagator.ruling_bodies(starts, orbits)[ORIGIN:]
        distances = norm(local[:3])
        drifts = _ALONG_TRACK_GROWTH * norm(local[3:]) * lengths_s
        radii = _MOST_SKEW * distances**2 / (distances + drifts)
        balls = {}
        for leg, (x, y, z), radius in zip(legs, orbits[:3].T.tolist(), radii.tolist(), strict=True):
            balls[leg.node] = (x, y, z), radius
        return balls

    def warn_of_limits(self, study: Study) -> None:
        """Name the scenario's keys that cannot act in a study of this mission, and say if it reads ahead in time."""
        if self.simulated and self.photon_level and self.quality.whole_arc:
            warn(
                "the photons are fitted as a whole arc, so early estimates take their cycles from later photons, and"
                " converge sooner than they could aboard; filter.causal = true avoids that"
            )
        if self.scenario.filter.causal and self.scenario.filter.kind == "batch":
            warn("filter.causal holds only for how faint exposures are read: a batch fit rests on all the measurements")
        elif self.scenario.filter.causal and self.handover:
            warn("filter.causal holds only after the cold start's fix: the searched rows rest on all of its TOAs")
        channels = [self.system.channels[number] for number in {seen.channel for seen in self.plan}]
        measured = {(channel.station, channel.kind) for channel in channels}
        warn_of_idle_keys(self.scenario, study, self.simulated, measured)

    def steps_with_outputs(self, since: float = -np.inf) -> list[Step]:
        """Every step of the flight, with the output steps that reach ``since`` or later."""
        return self.samples.among(self.steps + self.tail, since)

    def first_state(self) -> Floats:
        """The nominal state at the start."""
        return self.start.state_in(self.layout) + self.layout.means

    def put_on_reference(self, state: Floats, node: int) -> None:
        """Write into a state (states, trials) each spacecraft's reference orbit, as it arrives at a node."""
        for craft, reference in zip(self.system.spacecraft, self.references, strict=True):
            state[craft.rows.orbit] = reference.arriving[:, node, None]

    def nominal_state(self) -> Floats:
        """The state (states, 1) at the start, with every spacecraft on its reference."""
        state = self.first_state()[:, None]
        self.put_on_reference(state, 0)
        return state

    def first_factors_about(self, states: Floats, true: bool = False) -> Floats:
        """The factors (states, states, trials) of the priors that filters carry from these first estimates."""
        if self.handover and not true:
            return np.repeat(self.handover.factor[..., None], states.shape[1], axis=-1)
        return curved.carried_prior(self.system, self.start.seconds, states, self.start.factor_in(self.layout, true))

    def first_factor(self, true: bool = False) -> Floats:
        """The factor of the nominal filter's prior or, with ``true``, of its true first error."""
        return self.first_factors_about(self.first_state()[:, None], true)[..., 0]
