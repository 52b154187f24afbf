"""Flies one chunk of Monte Carlo trials, and reduces it to sums that add across chunks."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from odkit.compiled import Floats, Integers, bare_kernel, kernel, routine
from odkit.compiled.lanes import WIDTH, broadcast, if_less, lane_sum, load, log, store
from odkit.compiled.vectors import load_vector, norm
from odkit.estimation.ekf import Status
from odkit.estimation.factor import Score, score
from odkit.estimation.steps import Measure, Output, Stop, walk
from odkit.mission.mission import Mission
from odkit.parallel.chunks import PER_TRIAL, Chunk
from odkit.recovery.findings import ALARMS
from odkit.results import noise_levels
from odkit.results.concerns import LOST_SIGMAS
from odkit.results.orbit_figures import rtn_errors, rtn_variances
from odkit.studies.flight import Flight
from odkit.studies.mapping import TrialMapper
from odkit.studies.requirement_trials import RequirementTally

# Position errors are binned by their logarithm, from 1 cm to 1e11 m; the last bin takes all beyond, and NaN.
LOWEST_DECADE, BINS_A_DECADE, BINS = -2, 25, 326
_FORECASTS_AT_ONCE = 20_000  # times × trials


class Sums(NamedTuple):
    """Over the trials whose state is finite, at each recorded measurement (the first axis)."""

    scalars: Floats  # the count, NEES, and its degrees of freedom
    states: Floats  # (3, states): error, its square, and predicted variance
    rtn: Floats  # (2, 3): squared error of position, and predicted variance
    rtn_velocity: Floats
    histogram: Floats


@routine
def _moments(values: Floats, row: int, finite: Floats) -> tuple[float, float]:
    """The sum of a row and of its squares, over the trials that are marked ``finite``."""
    total = squares = broadcast(0.0)
    for first in range(0, values.shape[1], WIDTH):
        value = if_less(0.0, load(finite, 0, first), load(values, row, first), 0.0)
        total, squares = total + value, squares + value * value
    return lane_sum(total), lane_sum(squares)


@kernel
def _add(sums: Sums, index: int, found: Score, error: Floats) -> Floats:
    """Add a batch to the sums, and return each trial's position error."""
    trials = error.shape[1]
    distance, place, finite = np.empty((1, trials)), np.empty((1, trials)), np.zeros((1, trials + WIDTH))
    for first in range(0, trials, WIDTH):
        length = norm(load_vector(error, 0, first))
        store(distance, 0, first, length)
        store(place, 0, first, (log(length + 1e-30) * (1 / math.log(10)) - LOWEST_DECADE) * BINS_A_DECADE)
    count = nees = freedom = 0.0
    for trial in range(trials):
        if np.isfinite(distance[0, trial] + found.nees[trial]):
            finite[0, trial] = 1.0
            count, nees, freedom = count + 1, nees + found.nees[trial], freedom + found.freedom[trial]
        sums.histogram[index, int(min(max(place[0, trial], 0.0), BINS - 1)) if finite[0, trial] else BINS - 1] += 1
    sums.scalars[index, 0], sums.scalars[index, 1], sums.scalars[index, 2] = count, nees, freedom
    for row in range(sums.states.shape[2]):
        sums.states[index, 0, row], sums.states[index, 1, row] = _moments(error, row, finite)
        sums.states[index, 2, row] = _moments(found.variance, row, finite)[0]
    for axis in range(6):
        rtn = sums.rtn if axis < 3 else sums.rtn_velocity
        rtn[index, 0, axis % 3] = _moments(found.rtn_error, axis, finite)[1]
        rtn[index, 1, axis % 3] = _moments(found.rtn_variance, axis, finite)[0]
    return distance[0]


@bare_kernel
def _squares(residual: Floats, sigma: Floats, status: Integers) -> tuple[float, float]:
    """Of the residuals that were tested, in sigmas: how many are finite, and the sum of their squares."""
    count = total = 0.0
    for trial in range(len(status)):
        square = (residual[trial] / sigma[trial]) ** 2
        if status[trial] <= Status.REJECTED.value and not np.isnan(square):
            count, total = count + (square < np.inf), total + square
    return count, total


@dataclass(frozen=True)
class TrialJob:
    mission: Mission
    seed: int
    recorded: Integers  # the mission's rows at which statistics are kept
    converged_m: float
    keep_histories: bool
    judged: tuple[Integers, ...] = ()  # for each requirement, the samples at which it is tested

    def __call__(self, trials: range) -> Chunk:
        flight, mission = Flight(self.mission, self.seed, trials), self.mission
        tally, before, grid = _Tally(self, flight), _BeforeUpdates(self, flight), _GridTally(flight)
        mappers = [TrialMapper(flight)] if mission.scenario.event else []
        required = RequirementTally(flight, self.judged)
        lookers = [grid] * bool(mission.scenario.output) + [required] * bool(self.judged)
        steps = mission.steps_with_outputs() if lookers else mission.steps + mission.tail * len(mappers)
        with np.errstate(all="ignore"):  # diverged trials are counted
            walk(steps, *mappers, before, flight, tally, *lookers)
            chunk = tally.chunk() | {"before_update": before.sums} | (grid.sums if mission.scenario.output else {})
            return chunk | required.sums | (mappers[0].chunk(PER_TRIAL) if mappers else {})


class _BeforeUpdates:
    """The count and the sum of the position's variance, just before each recorded measurement."""

    def __init__(self, job: TrialJob, flight: Flight) -> None:
        self.filter, self.sums = flight.filter, np.zeros((len(job.recorded), 2))
        self.places = {int(number): index for index, number in enumerate(job.recorded)}

    def measure(self, step: Measure) -> None:
        if (index := self.places.get(step.number)) is not None:
            self.sums[index] = _position_variance(self.filter.glance())


@kernel
def _position_variance(factor: Floats) -> tuple[float, float]:
    count = total = 0.0
    for trial in range(factor.shape[2]):
        variance = 0.0
        for row in range(3):
            for column in range(row + 1):
                variance += factor[row, column, trial] ** 2
        if np.isfinite(variance):
            count, total = count + 1, total + variance
    return count, total


class _GridTally:
    """Sums at each sample: the count, then squared errors and variances, of the states and along the RTN axes."""

    def __init__(self, flight: Flight) -> None:
        mission, self.flight = flight.mission, flight
        count, carried = len(mission.samples.seconds) * bool(mission.scenario.output), mission.layout.carried
        shapes = {"sample_count": (), "sample_states": (2, carried), "sample_rtn": (2, 6)}
        self.sums = {name: np.zeros((count, *shape)) for name, shape in shapes.items()}

    def output(self, step: Output) -> None:
        ekf, truth, carried = self.flight.filter, self.flight.truth, self.flight.mission.layout.carried
        assert truth is not None
        trials, draws = ekf.state.shape[1], truth.output_draws(step)
        view = self.flight.mission.samples.view.at(step.seconds)
        width = max(_FORECASTS_AT_ONCE // len(step.seconds) // WIDTH, 1) * WIDTH
        for part in (slice(first, first + width) for first in range(0, trials, width)):
            found, true = (
                ekf.system.forecast(step, ekf.state[:, part], ekf.factor[..., part]),
                truth.forecast(step, draws, part),
            )
            error, orbit = (found.state - true).swapaxes(0, 1), view.centered(true.swapaxes(0, 1))
            variance, covariance = found.variance.swapaxes(0, 1), np.moveaxis(found.orbit_covariance, 0, 2)
            rtn = rtn_errors(orbit, error) ** 2, rtn_variances(orbit, covariance)
            finite = np.isfinite(error.sum(axis=0) + variance.sum(axis=0))
            shown = view.deviation(error) ** 2, view.variance(variance, covariance)
            states = np.stack([values[:carried].swapaxes(0, 1) for values in shown], axis=1)
            self.sums["sample_count"][step.rows] += finite.sum(axis=1)
            self.sums["sample_states"][step.rows] += states.sum(axis=3, where=finite[:, None, None])
            self.sums["sample_rtn"][step.rows] += np.moveaxis(np.array(rtn), 2, 0).sum(
                axis=3, where=finite[:, None, None]
            )


class _Tally:
    def __init__(self, job: TrialJob, flight: Flight) -> None:
        self.job, self.flight, epochs, count = job, flight, len(job.recorded), flight.filter.state.shape[1]
        self.places, carried = (
            {int(number): index for index, number in enumerate(job.recorded)},
            job.mission.layout.carried,
        )
        self.sums = Sums(*(np.zeros((epochs, *shape)) for shape in ((3,), (3, carried), (2, 3), (2, 3), (BINS,))))
        self.nis, self.statuses, self.converged = np.zeros((epochs, 2)), np.zeros(len(Status)), np.full(count, np.inf)
        self.histories = np.empty((2, count, epochs * job.keep_histories, carried))
        self._stops = 0

    def measure(self, step: Measure) -> None:
        residual, sigma, status, _ = self.flight.innovation
        self.statuses += np.bincount(status, minlength=len(Status))
        if (index := self.places.get(step.number)) is not None:
            self.nis[index] = _squares(residual, sigma, status)
            self._record(index, step.seconds)

    def stop(self, step: Stop) -> None:
        if (index := self.places.get(self._stops)) is not None:
            self._record(index, step.seconds)
        self._stops += 1

    def _record(self, index: int, seconds: float) -> None:
        layout = self.job.mission.layout
        truth = self.flight.truth
        assert truth is not None
        self.error = self.flight.filter.state - truth.state
        self.found = score(
            self.flight.filter.glance(), self.error, truth.state, truth.system.craft.rows, layout.estimated
        )
        self.distance = _add(self.sums, index, self.found, self.error)
        self.converged = np.where(self.distance <= self.job.converged_m, np.minimum(self.converged, seconds), np.inf)
        if self.job.keep_histories:
            self.histories[:, :, index] = (
                self.error[: layout.carried].T,
                np.sqrt(self.found.variance[: layout.carried]).T,
            )

    def chunk(self) -> Chunk:
        monitor, found = self.flight.estimator.monitor, self.found
        sigma = np.sqrt(found.variance[0] + found.variance[1] + found.variance[2])
        findings = np.zeros((len(sigma), len(ALARMS)), dtype=np.int16)
        for decision in monitor.decisions:
            if decision.finding in ALARMS:
                findings[decision.trial, ALARMS.index(decision.finding)] += 1
        per_trial = {
            "error": self.error[: self.job.mission.layout.carried].T,
            "position_sigma": sigma,
            "nees": found.nees,
            "converged": self.converged,
            # A trial on the wrong cycle can fit its measurements well, and only the truth gives it away.
            "diverged": monitor.diverged() | ~(self.distance <= LOST_SIGMAS * sigma + 1e-3),
            "findings": findings,
        }
        if self.job.keep_histories:
            per_trial |= {"error_history": self.histories[0], "sigma_history": self.histories[1]}
        # Chunks that the first release stored have no velocity sums, so those sums have a count of their own.
        counts = {"nis": self.nis, "statuses": self.statuses, "velocity_count": self.sums.scalars[:, 0]}
        if self.job.mission.plan:
            counts["noise_levels"] = noise_levels.sums(monitor.noise_levels())
        return self.sums._asdict() | counts | {PER_TRIAL + name: values for name, values in per_trial.items()}
