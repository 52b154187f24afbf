"""Assembles a scenario with a ``[coldstart]`` table into the problems that the search solves."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from odkit.astro.constants import BODIES, L_B, L_G, C
from odkit.astro.ephemeris import Ephemeris
from odkit.astro.time import Epoch
from odkit.coldstart.search.candidates import CycleProblem
from odkit.coldstart.search.noise import ErrorEffects, Noise
from odkit.coldstart.search.phases import Arrivals, PhaseModel
from odkit.coldstart.search.stages import FIX_STATES, stage_sizes
from odkit.coldstart.search.verdict import FixPolicy
from odkit.coldstart.search.volume import Volume
from odkit.coldstart.study.volume import build_volume
from odkit.coldstart.table import Coldstart
from odkit.compiled import Floats
from odkit.dynamics.clock import clock_noise_factor, clock_transition
from odkit.dynamics.gravity import BUILT_IN_DEGREE
from odkit.dynamics.propagator import ForceModel, Propagator
from odkit.errors import warn
from odkit.estimation.factor import triangular
from odkit.measurement.model import Observation
from odkit.measurement.pulsar.pulse import Pulse
from odkit.measurement.pulsar.source import Source
from odkit.mission.burns import all_burns
from odkit.mission.faults import warn_of_idle_faults
from odkit.mission.forces import force_models
from odkit.mission.inputs import Inputs, clock_noise, frame_of, read_inputs
from odkit.mission.planning import from_toa_file
from odkit.mission.sources import warn_of_misused_models
from odkit.scenario.motion_tables import Clock
from odkit.scenario.schema import Scenario, refuse
from odkit.tables.base import either

MAX_BIAS_SIGMA_S = 1000.0  # the centre's motion is expanded to second order in the bias
_STRAIGHT_SIGMAS = 0.05  # a flight is taken as straight while gravity can bend it by no more
_THIRD_BODY_PULL = 25.0  # m/s², at Jupiter's cloud tops
_STRAIGHT_PROPER_S = 2.0


@dataclass(frozen=True)
class SearchInputs:
    """All that a cold start needs from the scenario's files, so it can be sent to a worker."""

    inputs: Inputs
    table: Coldstart
    clock: Clock
    recorded: list[Observation] | None  # the rows of the TOA file
    forces: tuple[ForceModel, ForceModel] | None  # believed and true; None about a centre that has no dynamics

    @property
    def scenario(self) -> Scenario:
        return self.inputs.scenario

    @property
    def sources(self) -> list[Source]:
        return self.inputs.sources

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
        if self.forces is None:
            cause = f"{need} needs dynamics, which exist about the {', '.join(BUILT_IN_DEGREE)}"
            raise refuse(self.scenario, "coldstart.center", f"{cause}; use one, and move the volume with position_km")
        return self.forces[truth]

    def refuse_faults(self) -> None:
        if self.scenario.fault:
            cause = "faults can be injected only into a simulation; remove them, or the TOA file"
            raise refuse(self.scenario, "fault", cause)

    def warn_of_idle_keys(self, plan: list[Observation], until: float = 0.0) -> None:
        """Name the faults and planned burns that cannot act on a job that takes ``plan``, and flies on to ``until``."""
        end = max(plan[-1].end, until)
        warn_of_idle_faults(self.scenario, plan, 0.0, end)
        burns = {f"maneuver[{number}]": row for number, row in enumerate(self.scenario.maneuver, start=1)}
        for place, burn in burns.items():
            if burn.at_s > end:
                warn(f"{place} comes after the run's end, at {end:g} s, so it has no effect")
        if self.table.velocity_km_s is not None:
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
        clock = self.clock
        return clock_transition(seconds) @ [clock.bias_s, clock.rate, clock.jitter_per_s]

    def clock_factor(self, seconds: float, truth: bool = False) -> Floats:
        """The clock's prior, carried from the epoch."""
        clock, true = self.clock, self.scenario.truth.clock
        keys = ("bias_sigma_s", "rate_sigma", "jitter_sigma_per_s")
        sigmas = [either(getattr(true, key) if truth else None, getattr(clock, key)) for key in keys]
        # The orbit before the first TOA is unknown, and so is what a free-running clock lost along it.
        lag = (clock.keeps == "proper") * (L_G if self.epoch.scale == "TT" else L_B) * seconds
        wander = clock_noise_factor(clock_noise(self.scenario, truth), seconds)
        return triangular(np.hstack([clock_transition(seconds) * sigmas, wander, [[lag], [0.0], [0.0]]]))

    def window(self, plan: list[Observation]) -> list[Observation]:
        """The TOAs that the search may use: the first ``max_toas``, up to the next planned burn."""
        burns = [burn.at_s for burn in self.scenario.maneuver if burn.at_s >= plan[0].end]
        return [seen for seen in plan[: self.table.max_toas] if seen.end <= min(burns, default=math.inf)]


class ToaSeries:
    """A series of TOAs, posed for any number of its first ones. ``observed`` is as in ``CycleProblem``."""

    def __init__(self, setup: SearchInputs, plan: list[Observation], observed: Floats | None = None) -> None:
        self.setup, self.plan = setup, plan
        self.observed = np.zeros(len(plan)) if observed is None else observed
        readings, pulsar = np.array([seen.end for seen in plan]), np.array([seen.channel for seen in plan])
        bias = np.array([setup.clock_estimate(reading)[0] for reading in readings])
        seconds, scale = readings + bias, np.array([table.sigma_scale for table in setup.scenario.pulsar])
        fraction = np.array([seen.fraction for seen in plan]) + ((readings - seconds) + bias)
        self.arrivals = Arrivals(pulsar, seconds, fraction, scale[pulsar] * [seen.sigma for seen in plan])
        self.volume = setup.volume(float(seconds[0]))
        self._straight_s = self._straight_span_s()
        self.sizes = stage_sizes(pulsar, seconds, self._straight_s)
        self.problem = functools.cache(
            lambda count: self.posed(self.arrivals.rows(slice(count)), self.observed[:count])
        )

    def posed(self, arrivals: Arrivals, observed: Floats) -> CycleProblem:
        setup, propagator = self.setup, None
        if arrivals.seconds[-1] > arrivals.seconds[0] + self._straight_s:
            forces, span = setup.force_model("a series of TOAs this long"), arrivals.seconds[[0, -1]]
            propagator = Propagator(forces, setup.epoch, (span[0], span[1]), setup.ephemeris)
        timing, clock = tuple(source.timing for source in setup.sources), setup.clock_factor(self.plan[0].end)
        model = PhaseModel(
            timing, arrivals, setup.table.center, setup.epoch, setup.ephemeris, self.volume, clock, propagator
        )
        pulses = tuple(channel for channel in setup.inputs.channels if isinstance(channel, Pulse))
        others = (block for block in setup.inputs.blocks if block.states[0] not in FIX_STATES)
        noise = Noise(clock_noise(setup.scenario), tuple(others), pulses)
        return CycleProblem(model, ErrorEffects(model, noise), observed)

    def _straight_span_s(self) -> float:
        setup, volume = self.setup, self.volume
        body = BODIES.get(setup.table.center, BODIES["sun"])
        nearest = float(np.linalg.norm(volume.middle[:3]) - np.linalg.norm(volume.half_sizes))
        pull = body.gm / max(nearest, body.radius + 1e3 * setup.table.min_altitude_km) ** 2
        pull += _THIRD_BODY_PULL * bool(setup.scenario.dynamics.third_bodies)
        span = math.sqrt(2 * _STRAIGHT_SIGMAS * C * self.arrivals.sigma_s.min() / pull)
        return min(span, _STRAIGHT_PROPER_S) if setup.clock.keeps == "proper" else span


def _check(scenario: Scenario) -> None:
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
    if scenario.coldstart is None:
        raise refuse(
            scenario,
            "coldstart",
            "this job needs a [coldstart] table with center, radius_km and max_speed_km_s; add one",
        )
    _check(scenario)
    # Simulated TOAs are instants: with no orbit there is no path along which to fold an exposure.
    scenario = scenario.replace({} if scenario.measurements.toas else {"observing.instantaneous": True})
    table = scenario.coldstart
    assert table is not None
    inputs, recorded, end = (
        read_inputs(scenario, frame_of(scenario, table.center)),
        None,
        scenario.duration_s or math.inf,
    )
    sources, (_, epoch, reading, ephemeris) = inputs.sources, inputs.frame
    if len(inputs.channels) > len(sources) or scenario.clock is None:
        raise refuse(scenario, "coldstart", "a cold start works from pulsars alone; remove the other measurements")
    if scenario.measurements.toas:
        recorded = [seen for seen in from_toa_file(scenario, sources, reading) if seen.end <= end]
        if not recorded:
            raise refuse(scenario, "duration_s", "the run ends before the first measurement; lengthen it, or remove it")
        end = recorded[-1].end
    warn_of_misused_models(scenario, sources, epoch, end, ephemeris)
    forces = None
    if table.center in BUILT_IN_DEGREE:
        forces = force_models(scenario, table.center)
    return SearchInputs(inputs, table, scenario.clock, recorded, forces)


def at_reading(state: Floats, center: str) -> tuple[Floats, Floats]:
    """Move a state from a pulse's true time to the time that the clock showed, as the filter holds it.

    Also gives the partials of that step. The clock bias is the state's seventh entry.
    """
    bias, pull = state[6], -BODIES[center].gm * state[:3] / np.linalg.norm(state[:3]) ** 3
    moved, partials = state.copy(), np.eye(len(state))
    moved[:3] -= bias * (state[3:6] - bias / 2 * pull)
    moved[3:6] -= bias * pull
    partials[:3, 3:6], partials[:3, 6], partials[3:6, 6] = -bias * np.eye(3), -moved[3:6], -pull
    return moved, partials
