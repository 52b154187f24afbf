"""Flies one chunk of Monte Carlo trials, and reduces it to sums that add across chunks."""

from dataclasses import dataclass

import numpy as np

from odkit.compiled import Floats, Integers
from odkit.compiled.lanes import WIDTH
from odkit.estimation import curved
from odkit.estimation.ekf import Status
from odkit.estimation.scoring import score
from odkit.estimation.steps import Measure, Output, Step, Stop, walk
from odkit.estimation.system import Forecast
from odkit.mission.mission import Mission
from odkit.parallel.chunks import PER_TRIAL, Chunk
from odkit.platforms.platform import ORBIT_SIZE
from odkit.recovery.decisions import ALARMS
from odkit.results import noise_levels
from odkit.results.concerns import LOST_SIGMAS
from odkit.results.orbit_figures import rtn_errors, rtn_variances
from odkit.scenario.guided import reports_delivery
from odkit.studies.flight import Flight
from odkit.studies.formation_trials import RelativeTally, has_lost_another
from odkit.studies.guided.trials import DeliveryTally
from odkit.studies.mapping import TrialMapper
from odkit.studies.requirement_trials import RequirementTally
from odkit.studies.trial_sums import COUNT, add_batch, empty_sums, nis_sums, position_variance_sums

_FORECASTS_AT_ONCE = 20_000  # times × trials; more take memory, and fewer take more calls


@dataclass(frozen=True)
class TrialJob:
    """What a worker is sent. Called with some trials, it flies them and gives their chunk."""

    mission: Mission
    seed: int
    recorded: Integers  # the mission's rows at which statistics are kept
    converged_m: float
    keep_histories: bool
    judged: tuple[Integers, ...] = ()  # for each requirement, the samples at which it is tested

    def __call__(self, trials: range) -> Chunk:
        scenario = self.mission.scenario
        flight = Flight(self.mission, self.seed, trials)
        mapper = TrialMapper(flight) if scenario.event else None
        before_updates = _BeforeUpdates(self, flight)
        after_updates = _AfterUpdates(self, flight)
        tallies: list[_AtSamples | RequirementTally | DeliveryTally] = []
        if scenario.output:
            tallies.append(_AtSamples(flight))
        if self.judged:
            tallies.append(RequirementTally(flight, self.judged))
        if reports_delivery(scenario):
            tallies.append(DeliveryTally(flight, self.recorded))

        # The visitors that come before the flight see each step before it is taken.
        first_visitors = [mapper, before_updates] if mapper else [before_updates]
        with np.errstate(all="ignore"):  # diverged trials are counted
            walk(self._steps(), *first_visitors, flight, after_updates, *tallies)
            chunk = after_updates.chunk() | {"before_update": before_updates.sums}
            for tally in tallies:
                chunk |= tally.sums
            if mapper:
                chunk |= mapper.chunk(PER_TRIAL)
        return chunk

    def _steps(self) -> list[Step]:
        """No more of the mission's steps than its statistics need."""
        mission = self.mission
        if mission.scenario.output or self.judged:
            return mission.steps_with_outputs()
        needs_tail = mission.scenario.event or reports_delivery(mission.scenario)
        return mission.steps + mission.tail if needs_tail else mission.steps

    def places(self) -> dict[int, int]:
        """For each recorded row of the mission, its place in the sums."""
        return {int(row): index for index, row in enumerate(self.recorded)}


class _BeforeUpdates:
    """The count and the sum of the position's variance, just before each recorded measurement."""

    def __init__(self, job: TrialJob, flight: Flight) -> None:
        self.sums = np.zeros((len(job.recorded), 2))
        self._filter = flight.filter
        self._places = job.places()
        self._position_row = job.mission.orbit_rows.first

    def measure(self, step: Measure) -> None:
        index = self._places.get(step.number)
        if index is not None:
            self.sums[index] = position_variance_sums(self._filter.borrow_factor(), self._position_row)


class _AtSamples:
    """Sums at each sample: the count, then squared errors and variances, of the states and along the RTN axes."""

    def __init__(self, flight: Flight) -> None:
        self._flight = flight
        self._mission = flight.mission
        samples = len(self._mission.samples.seconds)
        self.sums = {
            "sample_count": np.zeros(samples),
            "sample_states": np.zeros((samples, 2, self._mission.layout.carried)),
            "sample_rtn": np.zeros((samples, 2, ORBIT_SIZE)),
        }
        self._shift = self._mission.system.bodies.shift(self._mission.samples.view.center)
        if self._shift:  # then those sums are about the output's true centre, and this one is about the flight's
            self.sums["sample_position"] = np.zeros((samples, 2, 3))

    def output(self, step: Output) -> None:
        ekf = self._flight.filter
        truth = self._flight.truth
        assert truth is not None
        noise = truth.output_draws(step)
        width = max(_FORECASTS_AT_ONCE // len(step.seconds) // WIDTH, 1) * WIDTH
        for first in range(0, ekf.state.shape[1], width):
            trials = slice(first, first + width)
            forecast = ekf.system.forecast(step, ekf.state[:, trials], ekf.factor[..., trials])
            forecast = curved.reported_forecast(ekf.system, step, forecast)
            self._add(step, forecast, truth.forecast(step, noise, trials))

    def _add(self, step: Output, forecast: Forecast, true: Floats) -> None:
        """Add some trials, from their forecast and their true states (times, states, trials)."""
        view = self._mission.samples.view.at(step.seconds)
        orbit = self._mission.orbit_rows.orbit
        carried = self._mission.layout.carried
        error = (forecast.state - true).swapaxes(0, 1)  # (states, times, trials), as is the variance
        variance = forecast.variance.swapaxes(0, 1)
        is_finite = np.isfinite(error.sum(axis=0) + variance.sum(axis=0))

        system = self._mission.system
        rows = system.craft.rows
        covariances = [np.moveaxis(own, 0, 2) for own in (forecast.orbit_covariance, *forecast.other_covariances)]
        tallied = {}
        if self._shift:
            tallied["sample_position"] = np.array([error[rows.position] ** 2, variance[rows.position]])
            for number, craft in enumerate(system.spacecraft):
                error = self._shift.applied(error, craft.rows)
                covariances[number] = system.seen_from(view.center, forecast, number).orbit_covariance
                variance[craft.rows.orbit] = np.einsum("ii...->i...", covariances[number])

        true_orbit = view.centered(self._shift.applied(true.swapaxes(0, 1), rows)[orbit])
        in_rtn = np.array([rtn_errors(true_orbit, error[orbit]) ** 2, rtn_variances(true_orbit, covariances[0])])
        for craft, covariance in zip(system.spacecraft, covariances, strict=True):
            own = craft.rows.orbit
            error[own] = view.deviation(error[own])
            variance[own] = view.variance(variance[own], covariance)
        in_states = np.array([error[:carried] ** 2, variance[:carried]])

        self.sums["sample_count"][step.rows] += is_finite.sum(axis=1)
        for name, values in (tallied | {"sample_states": in_states, "sample_rtn": in_rtn}).items():
            by_time = np.moveaxis(values, 2, 0)
            self.sums[name][step.rows] += by_time.sum(axis=3, where=is_finite[:, None, None])


class _AfterUpdates:
    """The statistics after each recorded measurement or, in a flight with none, at each stop."""

    def __init__(self, job: TrialJob, flight: Flight) -> None:
        rows = len(job.recorded)
        trials = flight.filter.state.shape[1]
        self._job = job
        self._flight = flight
        self._layout = job.mission.layout
        self._orbit_rows = job.mission.orbit_rows
        self._places = job.places()
        self._stops = 0
        self._sums = empty_sums(rows, self._layout.carried)
        self._relative = RelativeTally(job.mission.system, rows) if job.mission.others else None
        self._nis = np.zeros((rows, 2))
        self._statuses = np.zeros(len(Status))
        self._converged_s = np.full(trials, np.inf)  # since when each trial's error has stayed small
        history_shape = trials, rows if job.keep_histories else 0, self._layout.carried
        self._error_history = np.empty(history_shape)
        self._sigma_history = np.empty(history_shape)

    def measure(self, step: Measure) -> None:
        innovation = self._flight.innovation
        self._statuses += np.bincount(innovation.status, minlength=len(Status))
        index = self._places.get(step.number)
        if index is not None:
            self._nis[index] = nis_sums(innovation.residual, innovation.sigma, innovation.status)
            self._record(index, step.seconds)

    def stop(self, step: Stop) -> None:
        index = self._places.get(self._stops)
        if index is not None:
            self._record(index, step.seconds)
        self._stops += 1

    def _record(self, index: int, seconds: float) -> None:
        """Compare the filter with the truth. The last comparison is kept, for each trial's final figures."""
        ekf = self._flight.filter
        truth = self._flight.truth
        assert truth is not None
        self._error = ekf.state - truth.state
        factor = ekf.reported_factor(seconds)
        self._score = score(factor, self._error, truth.state, self._orbit_rows, self._layout.estimated)
        self._distance = add_batch(self._sums, index, self._score, self._error, self._orbit_rows.first)
        if self._relative:
            self._relative.add(index, truth.state, self._error, ekf.borrow_factor())
        is_near = self._distance <= self._job.converged_m
        self._converged_s = np.where(is_near, np.minimum(self._converged_s, seconds), np.inf)
        if self._job.keep_histories:
            carried = self._layout.carried
            self._error_history[:, index] = self._error[:carried].T
            self._sigma_history[:, index] = np.sqrt(self._score.variance[:carried]).T

    def chunk(self) -> Chunk:
        """The sums over the trials, and each trial's own figures."""
        chunk: Chunk = self._sums._asdict() | {"nis": self._nis, "statuses": self._statuses}
        # Chunks that the first release stored have no velocity sums, so those sums have a count of their own.
        chunk["velocity_count"] = self._sums.scalars[:, COUNT]
        if self._relative:
            chunk |= self._relative.chunk()
        if self._job.mission.plan:
            chunk["noise_levels"] = noise_levels.sums(self._flight.estimator.monitor.noise_levels())
        return chunk | {PER_TRIAL + name: values for name, values in self._per_trial().items()}

    def _per_trial(self) -> Chunk:
        """Each trial's figures at the end."""
        monitor = self._flight.estimator.monitor
        x_variance, y_variance, z_variance = self._score.variance[self._orbit_rows.position]
        sigma = np.sqrt(x_variance + y_variance + z_variance)
        # A trial on the wrong cycle can fit its measurements well, and only the truth gives it away.
        is_within_sigma = self._distance <= LOST_SIGMAS * sigma + 1e-3
        is_within_sigma &= ~has_lost_another(self._flight.filter.system, self._error, self._score.variance)
        findings = np.zeros((len(sigma), len(ALARMS)), dtype=np.int16)
        for decision in monitor.decisions:
            if decision.finding in ALARMS:
                findings[decision.trial, ALARMS.index(decision.finding)] += 1
        figures = {
            "error": self._error[: self._layout.carried].T,
            "position_sigma": sigma,
            "nees": self._score.nees,
            "converged": self._converged_s,
            "diverged": monitor.diverged() | ~is_within_sigma,
            "findings": findings,
        }
        if self._job.keep_histories:
            figures |= {"error_history": self._error_history, "sigma_history": self._sigma_history}
        return figures
