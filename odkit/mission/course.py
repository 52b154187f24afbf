"""What is settled about a flight before its observations are, and the timeline that follows once they are."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from odkit.compiled import Floats
from odkit.dynamics.burn import Burn
from odkit.dynamics.gravity import GravityField
from odkit.dynamics.propagator import ForceModel, Propagator
from odkit.estimation.steps import Command, Renew, Stop
from odkit.estimation.system import System
from odkit.measurement.model import Observation
from odkit.mission import faults
from odkit.mission.forces import finite_burns, planned_burns
from odkit.mission.inputs import Inputs
from odkit.mission.nominal_flight import NominalFlight, nominal_flight
from odkit.mission.path import Path
from odkit.mission.start import Start
from odkit.mission.timeline import Cut, Timeline, lay_out
from odkit.platforms.spacecraft import FollowingSpacecraft, Spacecraft
from odkit.platforms.tabulated import Tabulated
from odkit.platforms.tether import Tether
from odkit.scenario.schema import refuse
from odkit.states.layout import Layout

MAX_ORBITS = 160_000  # 28 years of a low orbit
MAX_LEGS = 2_000_000
MAX_STATES = 300
_LEG_RADIANS = 12.0
_MOST_RADIANS = 1000.0  # over which the process noise of one leg still holds to a part in a thousand
RENEWAL_LEAD_S = 1e-3  # at one time, measurements come before any other step
PIECE_RADIANS = {"toa": 2.2, "photon": 0.45}  # photons need the path between samples, which this holds to 30 m


class Course(NamedTuple):
    inputs: Inputs
    start: Start
    end: float  # of the measurements; outputs may go on to the end of the propagators' span
    burns: list[Burn]  # the impulses
    believed: Propagator
    true: Propagator
    longest_leg: float
    timescale: float  # the least time to turn through a radian, where no path is known
    nominal: NominalFlight | None = None  # from a reference trajectory

    @property
    def jumps(self) -> list[Command | Renew | Cut]:
        """The steps of no duration that the filter knows of."""
        blocks = enumerate(Layout(self.inputs.blocks).blocks)
        renewals = (Renew(time, index) for index, block in blocks for time in block.renewals)
        cuts = [*self.believed.model.cuts, *(self.nominal.cuts if self.nominal else ())]
        return [*map(Command, self.burns), *renewals, *map(Cut, cuts)]

    @property
    def corners(self) -> list[float]:
        """The times at which a burn starts or ends."""
        burns = [*self.burns, *finite_burns(self.believed.model)]
        return sorted({time for burn in burns for time in (burn.seconds, burn.end)})

    def system(
        self, sums: int, true: bool = False, path: Tabulated | None = None, tether: Tether | None = None
    ) -> System:
        """The filter's models, or the truth's. With a ``path`` the spacecraft follows that file."""
        scenario = self.inputs.scenario
        layout = Layout(self.inputs.blocks, sums)
        if layout.size > MAX_STATES:
            cause = f"this makes {layout.size} states and the limit is {MAX_STATES}; model fewer errors"
            raise refuse(scenario, "pulsar", cause)
        propagator = self.true if true else self.believed
        craft = FollowingSpacecraft(propagator, tether, path=path) if path else Spacecraft(propagator, tether)
        along_orbit = scenario.filter.update == "along-orbit" and not true
        return System(layout, [craft], self.inputs.channels, true, along_orbit)


def periapsis_timescale(field: GravityField, state: Floats) -> float:
    gm, momentum = field.gm, np.cross(state[:3], state[3:6])
    eccentricity = np.linalg.norm(np.cross(state[3:6], momentum) / gm - state[:3] / np.linalg.norm(state[:3]))
    periapsis = max(float(momentum @ momentum / gm / (1 + eccentricity)), field.radius, 1.0)
    return math.sqrt(periapsis**3 / gm / (1 + eccentricity))


def _timescales(propagator: Propagator, start: Start) -> tuple[float, float]:
    """The one that sizes the legs, and the shortest that the flight is likely to meet."""
    body, local = propagator.local_center(start.seconds, start.state[:6])
    model, field = propagator.model, propagator.fields[body]
    usual = shortest = periapsis_timescale(field, local)
    # One passage needs no short legs. Flights that format 1 first allowed keep theirs, and so their random numbers.
    departs = model.center == "earth" and model.proper_time and propagator.epoch.scale == "TDB"
    if (departs or body != model.center) and local[3:] @ local[3:] * np.linalg.norm(local[:3]) > 2 * field.gm:
        usual = math.inf
    for _, own in model.bodies:  # a body with a field of its own is there to be flown near
        shortest = min(shortest, math.sqrt(own.radius**3 / own.gm / 2) or math.inf)
    return min(usual, _MOST_RADIANS / _LEG_RADIANS * shortest), shortest


def chart(
    inputs: Inputs, forces: tuple[ForceModel, ForceModel], start: Start, end: float, until: float = 0.0
) -> Course:
    """``forces`` are the believed and the true. The propagators reach ``until``, if that is later than ``end``."""
    scenario, (believed, true), last = inputs.scenario, forces, max(end, until)
    timescale = periapsis_timescale(believed.gravity, start.state)
    if (orbits := last / timescale / (2 * math.pi)) > MAX_ORBITS:
        cause = f"the run spans about {orbits:.3g} orbits, and the limit is {MAX_ORBITS:,}"
        raise refuse(scenario, "output.until_s" if until > end else "duration_s", f"{cause}; shorten it")
    span, frame = (min(start.seconds, 0.0), last), inputs.frame
    propagators = {model: Propagator(model, frame.epoch, span, frame.ephemeris) for model in {believed, true}}
    timescale, shortest = _timescales(propagators[believed], start)
    # Process noise is integrated back to the start of a leg, which is accurate only while little has decayed.
    quickest = min(true.states, key=lambda state: state.time_s, default=None)
    longest_leg = min(_LEG_RADIANS * timescale, quickest.time_s if quickest else math.inf)
    if quickest and last / longest_leg > MAX_LEGS:
        place = "dynamics.markov.time_s" if scenario.dynamics.markov else f"time_s of {quickest.name}"
        raise refuse(scenario, place, f"the run may span {MAX_LEGS:,} correlation times; use white noise instead")
    for force in believed.forces:
        force.verify(np.array([start.seconds]), start.state[:6, None])
    burns = [burn for burn in planned_burns(scenario, start.center, start.burns) if burn.seconds >= start.seconds]
    return Course(
        inputs,
        start,
        end,
        burns,
        propagators[believed],
        propagators[true],
        longest_leg,
        min(shortest, longest_leg / _LEG_RADIANS),
        nominal_flight(scenario, propagators[believed], burns, last),
    )


def timeline_of(course: Course, plan: list[Observation], path: Path | None, stops: Sequence[float] = ()) -> Timeline:
    scenario, sources = course.inputs.scenario, course.inputs.sources
    radians = PIECE_RADIANS["photon" if scenario.measurements.events else scenario.measurements.level]

    def longest_piece(seen: Observation) -> float:
        orbit = path.shortest_timescale(seen.start, seen.end) if path else course.timescale
        own = sources[seen.channel].timing.shortest_timescale_s if seen.channel < len(sources) else math.inf
        return radians * min(orbit, own / (2 * math.pi))

    pieces = sum((seen.end - seen.start) / longest_piece(seen) for seen in plan if seen.end > seen.start)
    if pieces > MAX_LEGS:
        cause = f"the exposures would be cut into {pieces:.3g} pieces, and the limit is {MAX_LEGS:,}"
        raise refuse(scenario, "observing", f"{cause}; shorten the run, or check the speed and any binary's period")
    blocks = {block.states[0].name: index for index, block in enumerate(Layout(course.inputs.blocks).blocks)}
    renewals = [Renew(seen.start - RENEWAL_LEAD_S, blocks[name]) for seen in plan for name in seen.renews]
    instants = [*course.jumps, *renewals, *faults.upsets(scenario), *map(Stop, stops)]
    return lay_out(plan, instants, (course.start.seconds, course.true.span[1]), course.longest_leg, longest_piece)
