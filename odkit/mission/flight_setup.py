"""What is settled about a flight before its observations are, and the timeline that follows once they are."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from odkit.compiled import Floats
from odkit.dynamics.burn import Burn
from odkit.dynamics.gravity import GravityField
from odkit.dynamics.propagator import ForceModel, Propagator
from odkit.estimation.steps import Command, Renew, Stop, Upset
from odkit.estimation.system import System
from odkit.measurement.model import Observation
from odkit.mission import faults
from odkit.mission.folded_toas import is_folded
from odkit.mission.inputs import Inputs
from odkit.mission.motion.forces import finite_burns, planned_burns
from odkit.mission.motion.ground import craft_of, propagator_of
from odkit.mission.orbit.nominal_flight import NominalFlight, nominal_flight
from odkit.mission.orbit.start import Start
from odkit.mission.path import NominalPath
from odkit.mission.timeline import Cut, Timeline, lay_out
from odkit.platforms.spacecraft import FollowingSpacecraft, Spacecraft
from odkit.platforms.surface import GroundPropagator
from odkit.platforms.tabulated import Tabulated
from odkit.platforms.tether import Tether
from odkit.scenario.guided import is_guided, reports_delivery
from odkit.scenario.schema import Scenario, refuse
from odkit.states.layout import Layout

MAX_ORBITS = 160_000  # 28 years of a low orbit
MAX_LEGS = 2_000_000
MAX_STATES = 600
_LEG_RADIANS = 12.0  # of the orbit in one leg; longer legs are fewer, and their process noise is less exact
_MOST_RADIANS = 1000.0  # over which the process noise of one leg still holds to a part in a thousand
RENEWAL_LEAD_S = 1e-3  # at one time, measurements come before any other step
PIECE_RADIANS = {"toa": 2.2, "photon": 0.45}
"""Of the orbit in one quadrature piece of an exposure. Photons need the path between samples, here held to 30 m."""


class FlightSetup(NamedTuple):
    """A flight's start, burns and forces, and how finely its timeline must be cut."""

    inputs: Inputs
    start: Start
    end: float  # of the measurements; outputs may go on to the end of the propagators' span
    burns: list[Burn]  # the impulses
    believed: Propagator  # of the filter's forces
    true: Propagator  # of the truth's
    longest_leg: float  # in seconds
    timescale: float  # the least time to turn through a radian, where no path is known
    nominal: NominalFlight | None = None  # from a reference trajectory
    alone: tuple["FlightSetup", ...] = ()  # in a formation, that of each spacecraft. The fields above are the first's

    @property
    def designed(self) -> Propagator:
        """The forces of a simulation's nominal flight: the truth's, or those that a guided mission was planned by."""
        return self.believed if is_guided(self.inputs.scenario) else self.true

    @property
    def jumps(self) -> list[Command | Burn | Renew | Cut]:
        """The steps of no duration that the filter knows of."""
        blocks = enumerate(Layout(self.inputs.blocks).blocks)
        renewals = (Renew(time, index) for index, block in blocks for time in block.renewals)
        cuts = self.believed.model.cuts
        if self.nominal:
            cuts = cuts + self.nominal.cuts
        if reports_delivery(self.inputs.scenario):  # where the final dispersion is taken
            cuts = [*cuts, self.end]
        return [*map(Command, self.burns), *renewals, *map(Cut, cuts), *self._jumps_of_others()]

    def _jumps_of_others(self) -> Iterator[Burn | Cut]:
        """The other spacecraft's cuts, and their impulses, which no law corrects."""
        for number, other in enumerate(self.alone[1:], start=1):
            yield from (burn._replace(craft=number) for burn in other.burns)
            yield from (jump for jump in other.jumps if isinstance(jump, Cut))

    @property
    def corners(self) -> list[float]:
        """The times at which a burn starts or ends."""
        burns = [*self.burns, *finite_burns(self.believed.model)]
        return sorted({time for burn in burns for time in (burn.seconds, burn.end)})

    def system(
        self,
        sums: int,
        true: bool = False,
        path: Tabulated | None = None,
        tether: Tether | None = None,
        others: Sequence[Spacecraft] = (),
    ) -> System:
        """The filter's models, or the truth's. With a ``path`` the first spacecraft follows that file."""
        scenario = self.inputs.scenario
        layout = Layout(self.inputs.blocks, sums)
        if layout.size > MAX_STATES:
            cause = f"this makes {layout.size} states and the limit is {MAX_STATES}; model fewer errors"
            raise refuse(scenario, "spacecraft" if others else "pulsar", cause)
        propagator = self.true if true else self.believed
        craft = FollowingSpacecraft(propagator, tether, path=path) if path else craft_of(propagator, tether)
        along_orbit = scenario.filter.update == "along-orbit" and not true
        return System(layout, [craft, *others], self.inputs.channels, true, along_orbit, members=self.inputs.members)


def periapsis_timescale(field: GravityField, orbit: Floats) -> float:
    """The time in which a two-body orbit turns through a radian at periapsis, √(r³ / (μ (1 + e)))."""
    gm = field.gm
    position = orbit[:3]
    velocity = orbit[3:]
    momentum = np.cross(position, velocity)
    eccentricity = np.linalg.norm(np.cross(velocity, momentum) / gm - position / np.linalg.norm(position))
    periapsis = max(float(momentum @ momentum / gm / (1 + eccentricity)), field.radius, 1.0)
    return math.sqrt(periapsis**3 / gm / (1 + eccentricity))


def _timescales(propagator: Propagator, start: Start) -> tuple[float, float]:
    """Give the timescale that sizes the legs, and the shortest that the flight is likely to meet."""
    if isinstance(propagator, GroundPropagator):
        return propagator.turning_s, propagator.turning_s
    model = propagator.model
    body, local = propagator.local_center(start.seconds, start.orbit)
    field = propagator.fields[body]
    at_periapsis = periapsis_timescale(field, local)
    # A body with a field of its own is there to be flown near, perhaps at its speed of escape.
    grazing = [math.sqrt(own.radius**3 / own.gm / 2) for _, own in model.bodies if own.radius]
    shortest = min([at_periapsis, *grazing])
    # A craft that passes a body once, on its way elsewhere, needs no short legs for the rest of its flight.
    leaves_earth = model.center == "earth" and model.proper_time and propagator.epoch.scale == "TDB"
    is_unbound = local[3:] @ local[3:] * np.linalg.norm(local[:3]) > 2 * field.gm
    passes_once = is_unbound and (leaves_earth or body != model.center)
    usual = math.inf if passes_once else at_periapsis
    return min(usual, _MOST_RADIANS / _LEG_RADIANS * shortest), shortest


def _shortest_correlation_s(scenario: Scenario, forces: ForceModel, flight_s: float) -> float:
    """The least correlation time of the forces' states, which no leg may exceed.

    Process noise is integrated back to the start of a leg, which is accurate only while little has decayed.
    """
    quickest = min(forces.states, key=lambda state: state.time_s, default=None)
    if quickest is None:
        return math.inf
    if flight_s / quickest.time_s > MAX_LEGS:
        place = "dynamics.markov.time_s" if scenario.dynamics.markov else f"time_s of {quickest.name}"
        raise refuse(scenario, place, f"the run may span {MAX_LEGS:,} correlation times; use white noise instead")
    return quickest.time_s


def set_up_flight(
    inputs: Inputs, forces: tuple[ForceModel, ForceModel], start: Start, end: float, until: float = 0.0
) -> FlightSetup:
    """Build a flight's propagators and burns, and refuse one that is too long.

    ``forces`` are the believed and the true. The propagators reach ``until``, if that is later than ``end``.
    """
    scenario = inputs.scenario
    frame = inputs.frame
    believed, true = forces
    last = max(end, until)
    orbits = last / periapsis_timescale(believed.gravity, start.orbit) / math.tau
    if orbits > MAX_ORBITS and not scenario.surface:
        cause = f"the run spans about {orbits:.3g} orbits, and the limit is {MAX_ORBITS:,}"
        raise refuse(scenario, "output.until_s" if until > end else "duration_s", f"{cause}; shorten it")
    span = min(start.seconds, 0.0), last
    propagators = {model: propagator_of(model, frame.epoch, span, frame.ephemeris) for model in {believed, true}}
    usual_timescale, shortest_timescale = _timescales(propagators[believed], start)
    longest_leg = min(_LEG_RADIANS * usual_timescale, _shortest_correlation_s(scenario, true, last))
    for force in believed.forces:
        force.verify(np.array([start.seconds]), start.orbit[:, None])
    burns = [burn for burn in planned_burns(scenario, start.center, start.burns) if burn.seconds >= start.seconds]
    return FlightSetup(
        inputs=inputs,
        start=start,
        end=end,
        burns=burns,
        believed=propagators[believed],
        true=propagators[true],
        longest_leg=longest_leg,
        timescale=min(shortest_timescale, longest_leg / _LEG_RADIANS),
        nominal=nominal_flight(scenario, propagators[believed], burns, last),
    )


def first_step_s(observation: Observation) -> float:
    """When an observation first acts on the filter: at the renewal of its pass's biases, or else at its start."""
    return observation.start - RENEWAL_LEAD_S if observation.renews else observation.start


def renewals_for(plan: list[Observation], layout: Layout) -> list[Renew]:
    """The steps that draw anew the blocks which some observations renew."""
    numbers = {block.states[0].name: number for number, block in enumerate(layout.blocks)}
    return [Renew(first_step_s(observation), numbers[name]) for observation in plan for name in observation.renews]


def timeline_of(
    setup: FlightSetup,
    plan: list[Observation],
    path: NominalPath | None,
    stops: Sequence[float] = (),
    other_paths: Sequence[NominalPath | None] = (),
) -> Timeline:
    """Lay out the steps of a whole flight. With a ``path``, each exposure is cut only as finely as its orbit needs."""
    scenario = setup.inputs.scenario
    radians = PIECE_RADIANS["photon" if scenario.has_event_files else scenario.measurements.level]
    paths = path, *other_paths

    def longest_piece(observation: Observation) -> float:
        if is_folded(observation):
            return math.inf
        channel = setup.inputs.channels[observation.channel]
        own = paths[channel.member.number]
        timescale = own.shortest_timescale(observation.start, observation.end) if own else setup.timescale
        pulsar = channel.source
        if pulsar is not None:  # a binary has an orbit of its own
            timescale = min(timescale, pulsar.timing.shortest_timescale_s / math.tau)
        return radians * timescale

    exposures = [observation for observation in plan if observation.end > observation.start]
    pieces = sum((exposure.end - exposure.start) / longest_piece(exposure) for exposure in exposures)
    if pieces > MAX_LEGS:
        cause = f"the exposures would be cut into {pieces:.3g} pieces, and the limit is {MAX_LEGS:,}"
        raise refuse(scenario, "observing", f"{cause}; shorten the run, or check the speed and any binary's period")
    renewals = renewals_for(plan, Layout(setup.inputs.blocks))
    instants = [*setup.jumps, *renewals, *faults.upsets(scenario), *map(Stop, stops)]
    # An upset of no size divides a Doppler count as the fault did, which a cut would not.
    instants += [Upset(time, Burn(time, (0.0, 0.0, 0.0)), 0.0) for time in scenario.recovery.steps_at_s]
    span = setup.start.seconds, setup.true.span[1]
    return lay_out(plan, instants, span, setup.longest_leg, longest_piece)
