"""Assembles a scenario with a ``[coldstart]`` table into the problems that the search solves."""

import math
from dataclasses import dataclass
from typing import cast

import numpy as np

from odkit.astro.constants import BODIES, L_B, L_G, C
from odkit.astro.ephemeris import Ephemeris
from odkit.astro.time import Epoch
from odkit.coldstart.search.candidates import CycleProblem
from odkit.coldstart.search.fix import FIX_STATES
from odkit.coldstart.search.noise import ErrorEffects, Noise
from odkit.coldstart.search.phases import Arrivals, PhaseModel
from odkit.coldstart.search.stages import stage_sizes
from odkit.coldstart.search.verdict import FixPolicy
from odkit.coldstart.search.volume import Volume
from odkit.coldstart.study.volume import build_volume, half_sizes
from odkit.coldstart.table import Coldstart
from odkit.compiled import Floats
from odkit.dynamics.clock import clock_noise_factor, clock_transition
from odkit.dynamics.gravity import BUILT_IN_DEGREE
from odkit.dynamics.propagator import ForceModel, Propagator
from odkit.errors import warn
from odkit.estimation.triangles import triangular
from odkit.measurement.model import Observation
from odkit.measurement.pulsar.pulse import Pulse
from odkit.measurement.pulsar.source import Source
from odkit.mission.extent import extent_within
from odkit.mission.faults import warn_of_faults_without_effect
from odkit.mission.guidance.checks import check_nominal_flight
from odkit.mission.inputs import Inputs, clock_noise, frame_of, read_inputs
from odkit.mission.motion.body_blocks import refuse_uncertain_bodies
from odkit.mission.motion.burns import all_burns
from odkit.mission.motion.forces import force_models
from odkit.mission.planning import toa_observations
from odkit.mission.sources import warn_of_misused_models
from odkit.scenario.guided import each_burn
from odkit.scenario.members import refuse_formation
from odkit.scenario.motion_tables import ClockTable
from odkit.scenario.schema import Scenario, refuse
from odkit.tables.base import either

MAX_BIAS_SIGMA_S = 1000.0  # the centre's motion is expanded to second order in the bias
_STRAIGHT_SIGMAS = 0.05  # a flight is taken as straight while gravity can bend it by no more
_THIRD_BODY_GRAVITY = 25.0  # m/s², at Jupiter's cloud tops
_STRAIGHT_PROPER_S = 2.0  # a straight flight leaves out what a free-running clock loses, so it must be short


@dataclass(frozen=True)
class SearchInputs:
    """All that a cold start needs from the scenario's files, so it can be sent to a worker."""

    inputs: Inputs
    table: Coldstart
    clock: ClockTable
    recorded: list[Observation] | None  # the rows of the TOA file
    forces: tuple[ForceModel, ForceModel] | None  # believed and true; None about a centre that has no dynamics

    @property
    def scenario(self) -> Scenario:
        return self.inputs.scenario

    @property
    def pulsars(self) -> list[Pulse]:
        """The channels, since ``set_up`` refuses any that is not a pulsar's."""
        return cast(list[Pulse], self.inputs.channels)

    @property
    def sources(self) -> list[Source]:
        return [pulsar.source for pulsar in self.pulsars]

    @property
    def epoch(self) -> Epoch:
        return self.inputs.frame.epoch

    @property
    def ephemeris(self) -> Ephemeris:
        return self.inputs.frame.ephemeris

    @property
    def policy(self) -> FixPolicy:
        return FixPolicy(*(getattr(self.table, key) for key in FixPolicy._fields))

    def force_model(self, need: str, truth: bool = False) -> ForceModel:
        """The believed forces, or the true. ``need`` names the job that is refused if there are none."""
        if self.forces is None:
            cause = f"{need} needs dynamics, which exist about the {', '.join(BUILT_IN_DEGREE)}"
            raise refuse(self.scenario, "coldstart.center", f"{cause}; use one, and move the volume with position_km")
        believed, true = self.forces
        return true if truth else believed

    def refuse_faults(self) -> None:
        if self.scenario.fault:
            cause = "faults can be injected only into a simulation; remove them, or the TOA file"
            raise refuse(self.scenario, "fault", cause)

    def warn_of_idle_keys(self, plan: list[Observation], until: float = 0.0) -> None:
        """Name the faults and planned burns that cannot act on a job that takes ``plan``, and flies on to ``until``."""
        end = max(plan[-1].end, until)
        warn_of_faults_without_effect(self.scenario, self.pulsars, plan, 0.0, end)
        burns = {f"maneuver[{number}]": row for number, row in enumerate(self.scenario.maneuver, start=1)}
        for place, burn in burns.items():
            if burn.at_s > end:
                warn(f"{place} comes after the run's end, at {end:g} s, so it has no effect")
        if self.table.velocity_km_s is not None:  # the volume is flown from the epoch, through any early burn
            return
        cut_offs = {burn.seconds: burn.end for burn in all_burns(self.scenario)}
        ends = {place: cut_offs.get(burn.at_s, math.inf) for place, burn in burns.items()}
        for number, fault in enumerate(self.scenario.fault, start=1):
            if fault.kind == "burn":
                ends[f"fault[{number}]"] = fault.at_s
        for place, seconds in ends.items():
            if seconds < plan[0].end:
                cause = f"comes before the first TOA, at {plan[0].end:g} s, which is when the volume holds"
                warn(f"{place} {cause}, so it has no effect; move it later, or give coldstart.velocity_km_s")

    def volume(self, seconds: float) -> Volume:
        forces = None if self.table.velocity_km_s is None else self.force_model("velocity_km_s")
        return build_volume(self.scenario, forces, self.epoch, seconds, self.ephemeris)

    def clock_estimate(self, seconds: float) -> Floats:
        """The scenario's bias, rate and jitter, carried from the epoch."""
        clock = self.clock
        return clock_transition(seconds) @ [clock.bias_s, clock.rate, clock.jitter_per_s]

    def clock_factor(self, seconds: float, truth: bool = False) -> Floats:
        """The factor of the clock's prior, or of its true error, carried from the epoch."""
        keys = ("bias_sigma_s", "rate_sigma", "jitter_sigma_per_s")
        sigmas = [getattr(self.clock, key) for key in keys]
        if truth:
            sigmas = [either(getattr(self.scenario.truth.clock, key), getattr(self.clock, key)) for key in keys]
        wander = clock_noise_factor(clock_noise(self.scenario, truth), seconds)
        # The orbit before the first TOA is unknown, and so is what a free-running clock lost along it.
        lag_s = 0.0
        if self.clock.keeps == "proper":
            lag_s = (L_G if self.epoch.scale == "TT" else L_B) * seconds
        return triangular(np.hstack([clock_transition(seconds) * sigmas, wander, [[lag_s], [0.0], [0.0]]]))

    def window(self, plan: list[Observation]) -> list[Observation]:
        """The TOAs that the search may use: the first ``max_toas``, up to the next planned burn."""
        burns = [burn.at_s for burn, _ in each_burn(self.scenario) if burn.at_s >= plan[0].end]
        return [seen for seen in plan[: self.table.max_toas] if seen.end <= min(burns, default=math.inf)]


class ToaSeries:
    """A series of TOAs, posed for any number of its first ones. ``observed`` is as in ``CycleProblem``."""

    def __init__(self, setup: SearchInputs, plan: list[Observation], observed: Floats | None = None) -> None:
        self.setup = setup
        self.plan = plan
        self.observed = np.zeros(len(plan)) if observed is None else observed
        self.arrivals = _arrivals(setup, plan)
        self.volume = setup.volume(float(self.arrivals.seconds[0]))
        self._straight_s = self._straight_span_s()
        self.sizes = stage_sizes(self.arrivals.pulsar, self.arrivals.seconds, self._straight_s)
        self._problems: dict[int, CycleProblem] = {}

    def problem(self, count: int) -> CycleProblem:
        """Pose the first ``count`` TOAs."""
        if count not in self._problems:
            model = self._model(self.arrivals.rows(slice(count)))
            setup = self.setup
            blocks = tuple(block for block in setup.inputs.blocks if block.states[0] not in FIX_STATES)
            noise = Noise(clock_noise(setup.scenario), blocks, tuple(setup.pulsars))
            self._problems[count] = CycleProblem(model, ErrorEffects(model, noise), self.observed[:count])
        return self._problems[count]

    def _model(self, arrivals: Arrivals) -> PhaseModel:
        """The model of some TOAs' phases. It integrates the orbit only if a straight line will not do."""
        setup = self.setup
        first_s = arrivals.seconds[0]
        last_s = arrivals.seconds[-1]
        propagator = None
        if last_s > first_s + self._straight_s:
            forces = setup.force_model("a series of TOAs this long")
            propagator = Propagator(forces, setup.epoch, (first_s, last_s), setup.ephemeris)
        return PhaseModel(
            timing=tuple(pulsar.source.timing for pulsar in setup.pulsars),
            arrivals=arrivals,
            center=setup.table.center,
            epoch=setup.epoch,
            ephemeris=setup.ephemeris,
            volume=self.volume,
            clock_factor=setup.clock_factor(self.plan[0].end),
            propagator=propagator,
        )

    def _straight_span_s(self) -> float:
        """The time in which the strongest gravity in the volume bends a path by a small part of the best sigma."""
        setup = self.setup
        body = BODIES.get(setup.table.center, BODIES["sun"])
        nearest = float(np.linalg.norm(self.volume.middle[:3]) - np.linalg.norm(self.volume.half_sizes))
        lowest = body.radius + 1e3 * setup.table.min_altitude_km
        gravity = body.gm / max(nearest, lowest) ** 2
        if setup.scenario.dynamics.third_bodies:
            gravity += _THIRD_BODY_GRAVITY
        allowed_m = _STRAIGHT_SIGMAS * C * self.arrivals.sigma_s.min()
        span_s = math.sqrt(2 * allowed_m / gravity)
        return min(span_s, _STRAIGHT_PROPER_S) if setup.clock.keeps == "proper" else span_s


def _arrivals(setup: SearchInputs, plan: list[Observation]) -> Arrivals:
    """Correct the TOAs by the clock's estimated bias, and scale their sigmas as the filter would."""
    readings = np.array([toa.end for toa in plan])
    bias = np.array([setup.clock_estimate(reading)[0] for reading in readings])
    seconds = readings + bias
    lost_in_rounding = (readings - seconds) + bias
    return Arrivals(
        pulsar=np.array([toa.channel for toa in plan]),
        seconds=seconds,
        fraction=np.array([toa.fraction for toa in plan]) + lost_in_rounding,
        sigma_s=np.array([setup.pulsars[toa.channel].sigma_scale * toa.sigma for toa in plan]),
    )


def _check(scenario: Scenario) -> None:
    """Refuse the keys that a cold start cannot work with."""
    measurements = scenario.measurements
    if measurements.events or measurements.level == "photon":
        cause = "a cold start works from TOAs, since photons cannot be folded without an orbit"
        raise refuse(scenario, "measurements", f'{cause}; name a TOA file, or simulate with level = "toa"')
    if scenario.clock and scenario.clock.bias_sigma_s > MAX_BIAS_SIGMA_S:
        raise refuse(scenario, "clock.bias_sigma_s", f"a cold start needs the time to {MAX_BIAS_SIGMA_S:g} s; lower it")
    if not measurements.toas and scenario.duration_s is None:
        cause = "a simulation needs its length; add this key, or name a TOA file in [measurements]"
        raise refuse(scenario, "duration_s", cause)
    if scenario.observing.schedule == "optimal" and not measurements.toas:
        cause = "the optimal schedule needs an orbit to plan on"
        raise refuse(scenario, "observing.schedule", f'{cause}; use "round-robin" or "timetable"')


def set_up(scenario: Scenario) -> SearchInputs:
    """Check a scenario, and read all that its cold start needs."""
    refuse_formation(scenario, "a cold start", "find each one's orbit alone, and then give it as its orbit")
    if scenario.coldstart is None:
        cause = "this job needs a [coldstart] table with center, radius_km and max_speed_km_s; add one"
        raise refuse(scenario, "coldstart", cause)
    _check(scenario)
    check_nominal_flight(scenario)
    scenario = scenario.replace({"orbit": None})  # the truth is drawn from the volume instead
    # Simulated TOAs are instants: with no orbit there is no path along which to fold an exposure.
    scenario = scenario.replace({} if scenario.measurements.toas else {"observing.instantaneous": True})
    table = scenario.coldstart
    assert table is not None
    refuse_uncertain_bodies(scenario, "a cold start")
    frame = frame_of(scenario, table.center)
    farthest_m = 1e3 * math.hypot(*table.position_km) + math.hypot(*half_sizes(table))
    inputs = read_inputs(scenario, frame, extent=extent_within(scenario, frame, farthest_m))
    if any(channel.source is None for channel in inputs.channels) or scenario.clock is None:
        raise refuse(scenario, "coldstart", "a cold start works from pulsars alone; remove the other measurements")

    recorded = None
    end = scenario.duration_s or math.inf
    if scenario.measurements.toas:
        recorded = [toa for toa in toa_observations(scenario, inputs.channels, frame.reading) if toa.end <= end]
        if not recorded:
            raise refuse(scenario, "duration_s", "the run ends before the first measurement; lengthen it, or remove it")
        end = recorded[-1].end
    warn_of_misused_models(scenario, inputs.sources, frame.epoch, end, frame.ephemeris)
    forces = force_models(scenario, table.center) if table.center in BUILT_IN_DEGREE else None
    return SearchInputs(inputs, table, scenario.clock, recorded, forces)
