"""Simulates a lost spacecraft. Its flight and TOAs come from the same truth models as those of any other run."""

import contextlib
import itertools
import warnings
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from odkit.coldstart.search.candidates import CycleProblem, FixCandidates
from odkit.coldstart.search.fix import FIX_BIAS, FIX_ORBIT, FIX_STATES, at_reading, at_true_time, fix_rows
from odkit.coldstart.study.setup import SearchInputs, ToaSeries
from odkit.compiled import Floats, Integers
from odkit.dynamics.propagator import ForceModel, Propagator
from odkit.dynamics.through_burns import fly_to
from odkit.errors import InputError, OdkitWarning, collecting
from odkit.estimation.steps import Measure, walk
from odkit.measurement.model import Observation
from odkit.mission.assembly import plan_from, simulate_from
from odkit.mission.faults import quality_of, upsets
from odkit.mission.mission import Mission
from odkit.mission.motion.forces import planned_burns
from odkit.mission.orbit.start import Start
from odkit.scenario.schema import refuse
from odkit.simulation.sensor import Sensor
from odkit.simulation.streams import trial_generator
from odkit.simulation.truth import Truth

_PLACEMENT_STREAM = 5_000
_MOST_DRAWS = 100  # of a spacecraft that does not crash, before the volume is refused


class Simulation(NamedTuple):
    """A lost spacecraft's flight and TOAs, with the truth behind them."""

    mission: Mission
    series: ToaSeries
    numbers: Integers  # the measurement behind each of the series's TOAs
    state: Floats  # orbit and clock, in the order of a fix, at the true time of the first TOA
    whole: Floats  # with `fraction`, the pulse number at each TOA without noise
    fraction: Floats

    def is_right(self, problem: CycleProblem, best: FixCandidates) -> bool:
        """Whether a candidate puts every TOA on its true cycle."""
        phases = problem.observed + best.integers[0]
        true = (self.whole[: len(phases)] - problem.model.first_pulses) + self.fraction[: len(phases)]
        return bool((np.abs(phases - true) < 0.5).all())

    def without(self, row: int, rest: ToaSeries) -> "Simulation":
        """The same simulation less one TOA. ``rest`` is its series without that one."""
        return self._replace(
            series=rest,
            numbers=np.delete(self.numbers, row),
            whole=np.delete(self.whole, row),
            fraction=np.delete(self.fraction, row),
        )


def _start(setup: SearchInputs, seconds: float, state: Floats) -> Start:
    """Start a flight from exactly this orbit and clock."""
    no_error = np.zeros((len(FIX_STATES), len(FIX_STATES)))
    return Start(setup.table.center, seconds, state, no_error, no_error.copy())


def _plan(setup: SearchInputs, point: Floats) -> list[Observation]:
    """Plan the TOAs of a spacecraft at one point, from the first that can be used.

    That one's time is not yet known, so visibility is judged as though the point held at the epoch.
    """
    if setup.recorded is not None:
        return setup.recorded
    state = np.zeros(len(FIX_STATES))
    state[FIX_ORBIT] = setup.volume(0.0).states(point)[:, 0]
    plan = plan_from(setup.inputs, _forces(setup), _start(setup, 0.0, state))
    usable = quality_of(setup.scenario, setup.pulsars, plan).usable
    if not usable.any():
        raise refuse(setup.scenario, "observing", "no exposure is long enough to detect its pulse; lengthen them")
    return plan[int(np.argmax(usable)) :]


def _forces(setup: SearchInputs) -> tuple[ForceModel, ForceModel]:
    return setup.force_model("a simulation"), setup.force_model("a simulation", truth=True)


class _PhaseLog:
    """Follows a true flight, and keeps the measured and the true phase of each usable TOA."""

    def __init__(self, truth: Truth, sensor: Sensor) -> None:
        self._truth = truth
        self._sensor = sensor
        self.numbers: list[int] = []
        self.measured: list[float] = []  # within ±0.5
        self.true_whole: list[float] = []
        self.true_fraction: list[float] = []

    def measure(self, step: Measure) -> None:
        observed = self._sensor.read(step)
        if not observed.usable[0]:
            return
        line = step.table.lines[step.row]
        measured = line["fraction"] - observed.value[0] / step.modulus
        self.numbers.append(step.number)
        self.measured.append(measured - np.rint(measured))
        self.true_whole.append(line["whole"])
        self.true_fraction.append(line["fraction"] - self._truth.value(step)[0] / step.modulus)


def _observe(setup: SearchInputs, mission: Mission, seed: int, trial: int) -> Simulation | None:
    """Fly the truth up to the last TOA that the search may use. Give None if it crashes."""
    truth = Truth(mission, seed, [trial])
    first_state = truth.state[fix_rows(mission.layout), 0]
    last = mission.measures[len(setup.window(mission.plan)) - 1]
    earlier = itertools.takewhile(lambda step: step is not last, mission.steps)
    log = _PhaseLog(truth, Sensor(mission, truth, 1))
    walk([*earlier, last], truth, log)
    if not np.isfinite(log.measured).all():
        return None
    plan = [mission.plan[number]._replace(sigma=float(mission.quality.sigma[number])) for number in log.numbers]
    return Simulation(
        mission,
        ToaSeries(setup, plan, np.array(log.measured)),
        numbers=np.array(log.numbers),
        state=at_true_time(first_state, setup.table.center),
        whole=np.array(log.true_whole, dtype=float),
        fraction=np.array(log.true_fraction),
    )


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
    state[FIX_BIAS] += sum(upset.clock_jump_s for upset in early)
    unplanned = [upset.burn for upset in early if upset.burn.size]
    if not unplanned or setup.table.velocity_km_s is None:
        return state
    since = min(burn.seconds for burn in unplanned)
    _, true_forces = _forces(setup)
    propagator = Propagator(true_forces, setup.epoch, (since, first), setup.ephemeris)
    planned = planned_burns(setup.scenario)
    flown = sorted([*planned, *unplanned], key=lambda burn: burn.seconds)
    before_upsets = fly_to(propagator, state[FIX_ORBIT, None], first, since, planned)
    state[FIX_ORBIT] = fly_to(propagator, before_upsets, since, first, flown)[:, 0]
    return state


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
            state, _ = at_reading(state, setup.table.center)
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
            _, plan = next(_placements(setup, rng))
        plan = setup.window(plan)
        quality = quality_of(setup.scenario, setup.pulsars, plan)
        yield ToaSeries(setup, [plan[row]._replace(sigma=quality.sigma[row]) for row in np.flatnonzero(quality.usable)])
