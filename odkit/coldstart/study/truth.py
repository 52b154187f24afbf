"""Simulates a lost spacecraft. Its flight and TOAs come from the same truth models as those of any other run."""

import contextlib
import itertools
import warnings
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from odkit.coldstart.search.candidates import Candidates, CycleProblem
from odkit.coldstart.search.stages import FIX_STATES
from odkit.coldstart.search.volume import CLOCK
from odkit.coldstart.study.setup import SearchInputs, ToaSeries, at_reading
from odkit.compiled import Floats, Integers
from odkit.dynamics.burn import Burn
from odkit.dynamics.propagator import ForceModel, Propagator
from odkit.errors import InputError, OdkitWarning, collecting
from odkit.estimation.steps import Measure, walk
from odkit.measurement.model import Observation
from odkit.mission.assembly import plan_from, simulate_from
from odkit.mission.faults import measurement_quality, upsets
from odkit.mission.forces import planned_burns
from odkit.mission.mission import Mission
from odkit.mission.start import Start
from odkit.scenario.schema import refuse
from odkit.simulation.sensor import Sensor
from odkit.simulation.streams import trial_generator
from odkit.simulation.truth import Truth

_PLACEMENT_STREAM = 5_000
_MOST_DRAWS = 100
_UNDOING_ROUNDS = 20  # each cuts the error by the ratio of the burn to the speed


class Simulation(NamedTuple):
    mission: Mission
    series: ToaSeries
    numbers: Integers  # the measurement behind each of the series's TOAs
    state: Floats  # orbit and clock at the true time of the first TOA
    whole: Floats  # with `fraction`, the pulse number at each TOA without noise
    fraction: Floats

    def is_right(self, problem: CycleProblem, best: Candidates) -> bool:
        """Whether a candidate puts every TOA on its true cycle."""
        phases = problem.observed + best.integers[0]
        true = (self.whole[: len(phases)] - problem.model.first_pulses) + self.fraction[: len(phases)]
        return bool((np.abs(phases - true) < 0.5).all())


def _start(setup: SearchInputs, seconds: float, state: Floats) -> Start:
    return Start(setup.table.center, seconds, state, np.zeros((9, 9)), np.zeros((9, 9)))


def _plan(setup: SearchInputs, point: Floats) -> list[Observation]:
    """The first TOA's time is not yet known, so visibility is judged as though the drawn state held at the epoch."""
    if setup.recorded is not None:
        return setup.recorded
    state = np.pad(setup.volume(0.0).states(point)[:, 0], (0, 3))
    plan = plan_from(setup.inputs, _forces(setup), _start(setup, 0.0, state))
    usable = measurement_quality(setup.scenario, setup.sources, plan).usable
    if not usable.any():
        raise refuse(setup.scenario, "observing", "no exposure is long enough to detect its pulse; lengthen them")
    return plan[int(np.argmax(usable)) :]


def _forces(setup: SearchInputs) -> tuple[ForceModel, ForceModel]:
    return setup.force_model("a simulation"), setup.force_model("a simulation", truth=True)


class _Phases:
    """The measured and the true phase of each usable TOA."""

    def __init__(self, truth: Truth, sensor: Sensor) -> None:
        self.truth, self.sensor, self.rows = truth, sensor, list[tuple[float, ...]]()

    def measure(self, step: Measure) -> None:
        observed, line = self.sensor.read(step), step.table.lines[step.row]
        if observed.usable[0]:
            measured, true = line["fraction"] - np.array([observed.value[0], self.truth.value(step)[0]]) / step.modulus
            self.rows.append((step.number, measured - np.rint(measured), line["whole"], true))


def _observe(setup: SearchInputs, mission: Mission, seed: int, trial: int) -> Simulation | None:
    truth, last = Truth(mission, seed, [trial]), mission.measures[len(setup.window(mission.plan)) - 1]
    state, phases = truth.state[: len(FIX_STATES), 0].copy(), _Phases(truth, Sensor(mission, truth, 1))
    walk([*itertools.takewhile(lambda step: step is not last, mission.steps), last], truth, phases)
    rows = phases.rows
    numbers, observed, whole, fraction = np.transpose(rows)
    if not np.isfinite(observed).all():
        return None
    numbers = numbers.astype(int)
    plan = [mission.plan[number]._replace(sigma=float(mission.quality.sigma[number])) for number in numbers]
    state[:6] = at_reading(state * np.r_[np.ones(6), -np.ones(3)], setup.table.center)[0][:6]
    return Simulation(mission, ToaSeries(setup, plan, observed), numbers, state, whole, fraction)


def _placements(setup: SearchInputs, rng: np.random.Generator) -> Iterator[tuple[Floats, list[Observation]]]:
    """Points of the volume with their plans, leaving out orbits that hit the central body."""
    failure = ""
    for _ in range(_MOST_DRAWS):
        point = setup.volume(0.0).draw(rng, 1)
        try:
            plan = _plan(setup, point)
        except InputError as error:
            if error.place != "orbit":
                raise
            failure = f" ({error.cause.partition(';')[0]})"
        else:
            yield point, plan
    cause = f"none of {_MOST_DRAWS} spacecraft drawn from this volume can be flown{failure}"
    raise refuse(setup.scenario, "coldstart", f"{cause}; give velocity_km_s, or shorten duration_s")


def _after_early_upsets(setup: SearchInputs, state: Floats, first: float) -> Floats:
    """The orbit and clock at the first TOA, once the unannounced burns and clock jumps before it have acted.

    The drawn ``state`` is where the spacecraft would have been without them. So it is flown back to the first burn,
    and forward again through them all. It may then lie outside the volume, as a real one could. A volume with
    no ``velocity_km_s`` holds at the first TOA itself, and so has any earlier burn in it already.
    """
    early = [upset for upset in upsets(setup.scenario) if upset.seconds < first]
    state = state.copy()
    state[CLOCK] += sum(upset.clock_jump_s for upset in early)
    unplanned = [upset.burn for upset in early if upset.burn.size]
    if not unplanned or setup.table.velocity_km_s is None:
        return state
    since = min(burn.seconds for burn in unplanned)
    propagator = Propagator(_forces(setup)[1], setup.epoch, (since, first), setup.ephemeris)
    planned = [burn for burn in planned_burns(setup.scenario) if since <= burn.seconds < first]
    orbit = state[:6, None]
    now = first
    for burn in reversed(planned):
        orbit = _undone(burn, propagator.advance(orbit, now, burn.seconds).state)
        now = burn.seconds
    for burn in sorted([*planned, *unplanned], key=lambda burn: burn.seconds):
        orbit = burn.apply(propagator.advance(orbit, now, burn.seconds).state).state
        now = burn.seconds
    state[:6] = propagator.advance(orbit, now, first).state[:, 0]
    return state


def _undone(burn: Burn, after: Floats) -> Floats:
    """The orbit just before an impulse. Its axes may turn with that orbit, so it is found by iteration."""
    before = after
    for _ in range(_UNDOING_ROUNDS):
        before = before + after - burn.apply(before).state
    return before


def simulate(setup: SearchInputs, seed: int, trial: int, whole_flight: bool = False) -> Simulation:
    """A spacecraft drawn evenly from the volume, among those that do not crash. ``truth.oem`` takes its place."""
    rng = trial_generator(seed, trial, _PLACEMENT_STREAM)
    placements = _placements(setup, rng)
    simulation = None
    while simulation is None:
        point, plan = next(placements)
        first = plan[0].end
        plan = plan if whole_flight else setup.window(plan)
        clock = setup.clock_estimate(first) + setup.clock_factor(first, truth=True) @ rng.normal(size=3)
        with np.errstate(all="ignore"):
            state = _after_early_upsets(setup, np.append(setup.volume(first).states(point), clock), first)
            if not np.isfinite(state).all():  # it would have come through the central body
                continue
            state = at_reading(state, setup.table.center)[0]
            mission = simulate_from(setup.inputs, _forces(setup), _start(setup, first, state), plan)
            simulation = _observe(setup, mission, seed, trial)
    return simulation


@contextlib.contextmanager
def quietly() -> Iterator[None]:
    """For the many trials of a study, each of which would warn of its own hidden pulsars."""
    with warnings.catch_warnings(), collecting():
        warnings.simplefilter("ignore", OdkitWarning)
        yield


def planned_series(setup: SearchInputs) -> Iterator[ToaSeries]:
    """Without end, the TOAs that would be taken from random places. Only the first warns of hidden pulsars."""
    rng = np.random.default_rng(0)
    for number in itertools.count():
        with quietly() if number else contextlib.nullcontext():
            plan = setup.window(next(_placements(setup, rng))[1])
        quality = measurement_quality(setup.scenario, setup.sources, plan)
        yield ToaSeries(setup, [plan[row]._replace(sigma=quality.sigma[row]) for row in np.flatnonzero(quality.usable)])
