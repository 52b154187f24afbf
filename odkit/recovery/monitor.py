"""Drives fault recovery: it screens each measurement, and opens, follows and ends the tests of hypotheses."""

import copy
import math

import numpy as np

from odkit.compiled import Flags, Floats, Integers
from odkit.dynamics.burn import Burn
from odkit.dynamics.clock import PROPER_TIME_OFFSET
from odkit.estimation import splitting
from odkit.estimation.ekf import Filter, Gate, Innovation, Observed, Prediction, Status
from odkit.estimation.policy import Upsets
from odkit.estimation.reach import Reach
from odkit.estimation.steps import Accumulate, Measure, Motion, Propagate
from odkit.measurement.model import wrap
from odkit.recovery import added_noise, constants, noise_findings, noise_models, replay
from odkit.recovery.bank import Bank, stray_span
from odkit.recovery.decisions import LOST, NO_TEST, SET_ASIDE, Decision, Evidence, restoring_credit
from odkit.recovery.detection import DetectorState, Residuals, screen
from odkit.recovery.extremes import Extremes
from odkit.recovery.filters import NO_CHANNEL, Filters
from odkit.recovery.hypotheses import Gaps, noise_range
from odkit.recovery.memory import Memory, by_stored_name, has_bank, restore
from odkit.recovery.noise_findings import NoiseLevels
from odkit.recovery.posterior import Posterior, with_considered_restored
from odkit.recovery.replay import History, PastMeasurement, RestartPoint, Scope


class Monitor:
    """Gives the *main filter* its measurements, in any number of trials. Start reading at ``update``.

    An alarm opens a test, which replays the recent past through a bank of filters, and then follows the bank until one
    hypothesis is certain. Meanwhile the bank gives the trial's estimate, and it goes on doing so for as long as the
    trial needs more process noise. With no ``upsets`` the monitor only detects divergence.
    """

    def __init__(self, ekf: Filter, gate: Gate, upsets: Upsets | None, measured: int = 0, idle: int = 0) -> None:
        """``measured`` is the number of its first measurement, and ``idle`` channels are not expected to give any."""
        channels = ekf.system.channels
        states = ekf.system.layout.states
        trials = ekf.state.shape[1]
        self.filter = ekf
        self.gate = gate
        self.upsets = upsets
        self.decisions: list[Decision] = []
        self.widest = Reach(trials)
        self._round = len(channels) - idle  # the measurements in a round of the channels
        lags = [member.alias(PROPER_TIME_OFFSET) for member in ekf.system.members]
        self._considers = any(state.mode == "consider" and state.name not in lags for state in states)
        self._rows = noise_models.rows_of([channel.kind for channel in channels])
        self._prior = noise_models.prior(self._rows)
        self._detector = DetectorState.first(self._prior, trials, len(channels), not self._considers, measured)
        self._memory = Memory.empty(len(channels), added_noise.row_count(ekf.system), trials)
        self._extremes = Extremes(len(channels), trials)
        self._steps: list[Motion | Accumulate] = []  # since the last measurement
        self._gap_s = 0.0  # and the time that they took
        self._history = History(max(constants.LEAST_STRIDE, self._round), self._restart_point(measured))
        self._opened = np.full(trials, NO_TEST)  # the measurement at which each trial's test opened
        self._for_cycles = np.zeros(trials, dtype=bool)  # whether held measurements opened it
        self._in_mixture = np.zeros(trials, dtype=bool)  # whether the bank holds it because one Gaussian cannot
        self._watched = 0  # the measurements to come that follow a burn closely
        self._bank: Bank | None = None

    @property
    def reach(self) -> int:
        """A test replays no more than so many measurements."""
        return self._history.reach

    @property
    def quiet(self) -> bool:
        """Whether no test is open, no trial is a mixture, and no burn is recent."""
        is_watching = self._watched and self.upsets is not None
        return not (is_watching or (self._opened != NO_TEST).any() or self._in_mixture.any())

    @property
    def bank(self) -> Bank:
        """It is built when it is first needed. It is false while it holds no filter."""
        if self._bank is None:
            assert self.upsets is not None
            self._bank = Bank(self.filter.system, self.upsets, self.gate.sigmas, self._rows)
        return self._bank

    def _restart_point(self, number: int) -> RestartPoint:
        beliefs = self._detector.beliefs.copy()
        return RestartPoint(number, self.filter.state, self.filter.factor, beliefs, self._memory.added_noise.copy())

    # Every step

    def predict(self, step: Motion) -> None:
        """Keep a step that the main filter has taken, for any replay."""
        self._steps.append(step)
        if isinstance(step, Propagate):
            self._gap_s += step.end - step.start
        elif isinstance(step, Burn):
            self._watched = constants.ROUNDS_AFTER_A_BURN * self._round

    def accumulate(self, step: Accumulate) -> None:
        self._steps.append(step)

    def _close_gap(self, number: int) -> tuple[list[Motion | Accumulate], Gaps]:
        """Hand over the steps and the time up to measurement ``number``, and begin those up to the next."""
        steps = self._steps
        self._memory.elapsed_s[0] += self._gap_s
        gaps = Gaps(self._gap_s, self._round * float(self._memory.elapsed_s[0]) / (number + 1))
        self._steps = []
        self._gap_s = 0.0
        return steps, gaps

    def pass_over(self, step: Measure) -> None:
        """Begin anew after a measurement that the filter's first estimate holds already, so that no test replays it."""
        self._close_gap(step.number)
        self._history = History(self._history.stride, self._restart_point(step.number + 1))
        self._detector.calm_at[:] = step.number + 1

    def update(self, step: Measure, observed: Observed) -> Innovation:
        """Give the main filter a measurement, with its sigmas as stated, and then run any tests.

        The estimates of the trials that are in the bank are replaced by the bank's.
        """
        steps, gaps = self._close_gap(step.number)
        prediction = self.filter.expect(step)
        nonlinearity = prediction.nonlinearity
        if self.upsets is None:
            innovation = self.filter.gate_and_update(step, observed, self.gate, prediction=prediction)
            self._count_left_out(innovation.status)
            self.widest.note(step.seconds, nonlinearity, innovation.status == Status.ACCEPTED.value)
            return innovation

        self._watch_for_lost_cycles(step)
        residuals, innovation, alarms = self._screen_and_update(step, observed, prediction)
        self._count_left_out(residuals.status)
        usable = (residuals.status <= Status.HELD.value) & np.isfinite(observed.value)
        past = PastMeasurement(steps, gaps, step, observed._replace(usable=usable), residuals)
        self._history.measurements.append(past)
        if self._memory.set_aside[step.channel].any():
            self._restore_channel(step, residuals)

        may_test = self._memory.losses < constants.MOST_LOSSES
        too_long = splitting.is_worth_splitting(nonlinearity.radians, nonlinearity.radians_across)
        too_long = too_long & may_test & (not self.gate.trusts_cycles)
        is_one_gaussian = (self._opened == NO_TEST) & ~self._in_mixture
        is_offered = innovation.status <= Status.HELD.value  # a search may yet use one that is held
        self.widest.note(step.seconds, nonlinearity, is_one_gaussian & is_offered)
        alarms &= (self._opened == NO_TEST) & may_test
        if self._bank or alarms.any() or too_long.any():
            self._run_tests(alarms, too_long, past)
        if (step.number + 1) % self._history.stride == 0:
            self._history.restart_points.append(self._restart_point(step.number + 1))
            noise_findings.note_tails(self._memory, self._detector, self._rows, self._opened == NO_TEST)
        return innovation

    # Detection

    def _watch_for_lost_cycles(self, step: Measure) -> None:
        """Soon after a burn, let a single held measurement of a channel that was in use raise the alarm."""
        if self._watched:
            self._watched -= 1
            was_in_use = self._detector.last_score[:, step.channel] != 0
            self._detector.held[was_in_use] = constants.DETECTION.held_in_a_row - 1

    def _screen_and_update(
        self, step: Measure, observed: Observed, prediction: Prediction
    ) -> tuple[Residuals, Innovation, Flags]:
        """Gate and screen a measurement, and update the main filter. The last result says which trials have alarms."""
        ekf = self.filter
        channel = step.channel
        sigma = prediction.nonlinearity.widened(observed.sigma)
        residual = wrap(observed.value - prediction.value, step.modulus)
        stated_sigma = np.sqrt(prediction.projection.variance + sigma**2)
        status = self.gate.status(step, residual, stated_sigma, observed.usable, self._memory.set_aside[channel])
        residuals = Residuals(residual, prediction.projection.variance, sigma, status)
        limits = noise_models.Limits(stray_span(ekf.system, step), self.gate.sigmas)
        screened = screen(
            self._detector,
            self._prior,
            self._rows[channel],
            residuals,
            channel,
            step.number,
            limits,
            constants.DETECTION,
        )
        revised = residuals.status  # ``screen`` has overruled the gate in place, where the stated noise is ruled out
        accepted = revised == Status.ACCEPTED.value
        ekf.update(step, prediction, residual, screened.gain_sigma, accepted, screened.covariance_sigma)
        self._extremes.add(channel, residual / stated_sigma * (revised <= Status.REJECTED.value))
        return residuals, Innovation(residual, screened.residual_sigma, revised, observed.sigma), screened.alarm

    def _count_left_out(self, status: Integers) -> None:
        """Keep a fading mean of the share of measurements that are rejected or held."""
        memory = self._memory
        counts = status <= Status.HELD.value
        left_out = status != Status.ACCEPTED.value
        memory.counted[:] += counts
        span = np.minimum(np.maximum(memory.counted, 1), constants.RECENT_MEASUREMENTS)
        memory.left_out_share[:] += counts * (left_out - memory.left_out_share) / span

    # Hypotheses

    def _run_tests(self, alarms: Flags, too_long: Flags, past: PastMeasurement) -> None:
        """Open a test in each trial that has an alarm, take the bank through a measurement, and end what can end.

        A trial whose estimate is ``too_long`` for its orbit joins the bank too, with no test, to be split there.
        """
        number = past.step.number
        self._opened[alarms] = number
        self._for_cycles[alarms] = self._detector.held[alarms] >= constants.DETECTION.held_in_a_row
        outgrown = too_long.copy()
        outgrown[self.bank.filters.trial] = False
        self._advance_bank(alarms | outgrown, past)
        posterior = Posterior(self.bank)
        self._in_mixture[posterior.trials] &= ~posterior.is_gathered(number)
        self._in_mixture |= too_long
        self._replace_estimates(posterior.favouring_jumps(), past)
        # Added process noise can hide a fault from the alarm, but not from the bank.
        may_have_fault = posterior.probability(posterior.filters.fault_free) < constants.FALSE_ALARM
        unnoticed = may_have_fault & (self._opened[posterior.trials] == NO_TEST)
        self._opened[posterior.trials[unnoticed]] = number
        self._decide(posterior, past)

    def _scope(self, number: int) -> Scope:
        """How widely the bank is to search at measurement ``number``."""
        assert self.upsets is not None
        usual_gap_s = max(float(self._memory.elapsed_s[0]) / (number + 1), 1.0)
        span_s = usual_gap_s * max(number + 1, self.reach)
        return Scope(
            in_test=self._opened != NO_TEST,
            misfit=self._memory.left_out_share > constants.MISFIT_SHARE,
            noise=noise_range(self.filter, self.upsets.burn, usual_gap_s, span_s),
        )

    def _advance_bank(self, alarms: Flags, past: PastMeasurement) -> None:
        """Bring the bank up to this measurement. A trial with an alarm starts afresh, from a replay."""
        bank = self.bank
        for own, main in zip(bank.system.spacecraft, self.filter.system.spacecraft, strict=True):
            own.propagator = main.propagator  # a Navigator extends it as it goes
        scope = self._scope(past.step.number)
        outdated = alarms[bank.filters.trial]
        if outdated.any():
            bank.filters = bank.filters.where(~outdated)
        if bank:
            replay.advance(bank, past, scope)
        trials = np.flatnonzero(alarms)
        if len(trials):
            before_onset = self._detector.calm_at[trials] - self._round
            both = Filters.joined([bank.filters, self._history.replay(bank, trials, before_onset, scope)])
            bank.filters = both.take(np.argsort(both.trial, kind="stable"))

    def _replace_estimates(self, posterior: Posterior, past: PastMeasurement) -> None:
        """Give the main filter the bank's estimates, and the detector the bank's beliefs about the noise."""
        ekf = self.filter
        filters = posterior.filters
        trials = posterior.trials
        state, factor, beliefs = posterior.estimate(self._in_mixture[trials])
        self._memory.added_noise[:, trials] = filters.added_noise[:, posterior.likeliest]
        self._memory.added_noise_probability[:, trials] = posterior.probability(filters.added_noise > 0)
        self._detector.beliefs[trials] = beliefs
        self._detector.awake[trials] = True
        if self._considers:
            leads = self._take_over_from_schmidt(posterior, beliefs, past.residuals.status)
            if not leads.any():
                return
            layout = ekf.system.layout
            considered = slice(layout.estimated, layout.carried)
            trials = trials[leads]
            state = state[:, leads]
            state[considered] = ekf.state[considered, trials]
            factor = with_considered_restored(layout, factor[..., leads], ekf.factor[..., trials])
        added_sigmas = added_noise.added_sigmas(ekf.system, self._memory.added_noise[:, 0], past.gaps.last_s)
        ekf.replace(trials, state, factor, added_sigmas)  # the smoother needs those

    def _take_over_from_schmidt(self, posterior: Posterior, beliefs: Floats, status: Integers) -> Flags:
        """Which of its trials the bank leads. With considered states it waits until something is amiss."""
        filters = posterior.filters
        trials = posterior.trials
        noise_is_wrong = noise_models.trouble(beliefs, self._rows).max(axis=1) > 0.5
        self._detector.awake[trials] = noise_is_wrong
        self._detector.independent[trials] = noise_is_wrong
        model_is_wrong = posterior.probability(filters.fault_free & ~filters.noisier) < 0.5
        was_left_out = self._for_cycles[trials] | (status[trials] == Status.REJECTED)
        self._memory.bank_leads[trials] |= noise_is_wrong | model_is_wrong | was_left_out | self._in_mixture[trials]
        return self._memory.bank_leads[trials]

    # Decisions

    def _decide(self, posterior: Posterior, past: PastMeasurement) -> None:
        """End the tests whose evidence is enough. A trial with no test leaves the bank, unless it needs added noise."""
        trials = posterior.trials
        opened = self._opened[trials]
        evidence = Evidence(posterior, past, opened, self._history.stride)
        ending = evidence.ending(self._round)
        needs_no_noise = self._memory.added_noise_probability[:, trials].sum(axis=0) < constants.NOISIER_PROBABILITY
        leaving = (ending | (opened == NO_TEST)) & needs_no_noise & ~self._in_mixture[trials]
        for place in np.flatnonzero(ending).tolist():
            trial = int(trials[place])
            decisions = evidence.decisions(place, bool(self._for_cycles[trial]))
            self._act_on(decisions, trial, past.step)
            leaving[place] |= any(decision.finding == LOST for decision in decisions)
        if ending.any() or leaving.any():
            self._drop_filters(posterior, ending, leaving)

    def _act_on(self, decisions: list[Decision], trial: int, step: Measure) -> None:
        """Note the findings of one trial's test, act on them, and close it."""
        memory = self._memory
        detector = self._detector
        findings = [decision.finding for decision in decisions]
        self.decisions += decisions
        if LOST in findings:
            memory.losses[trial] += 1
            detector.beliefs[trial] = self._prior
        else:
            memory.left_out_share[trial] = 0.0
        if SET_ASIDE in findings:
            row = self._rows[step.channel].own
            filters = self.bank.filters
            memory.set_aside[step.channel, trial] = True
            detector.beliefs[trial, row] = self._prior[row]
            filters.beliefs[filters.trial == trial, row] = self._prior[row]
        self._close_test(trial)
        if findings:  # a later test may go back over a false alarm, but not over a finding
            detector.calm_at[trial] = step.number
            now = RestartPoint(
                step.number + 1, self.filter.state, self.filter.factor, detector.beliefs, memory.added_noise
            )
            self._history.after_finding[trial] = now.of_trial(trial)

    def _close_test(self, trial: int) -> None:
        """Start a trial's detection again, with what its test found of the noise as the usual."""
        detector = self._detector
        models = noise_models.by_channel(detector.beliefs[[trial]], self._rows)[0]
        detector.usual_variance[trial] = (models * noise_models.VARIANCE).sum(axis=1)
        detector.has_tails[trial] = (models * noise_models.HAS_TAILS).sum(axis=1).max() > 0.5
        detector.sums[trial] = 0.0
        detector.last_score[trial] = 0.0
        detector.held[trial] = 0
        self._opened[trial] = NO_TEST
        self._for_cycles[trial] = False
        self._memory.tested[trial] = True

    def _drop_filters(self, posterior: Posterior, ending: Flags, leaving: Flags) -> None:
        """Drop all the filters of the trials that are leaving, and those that an ending test has ruled out."""
        filters = posterior.filters
        place = posterior.groups.place
        likeliest = posterior.likeliest[place]
        agrees = (filters.upset == filters.upset[likeliest]) & (filters.suspect == filters.suspect[likeliest])
        ruled_out = ending[place] & ~agrees
        self.bank.forget_faults(ending[place])
        self.bank.filters = filters.where(~ruled_out & ~leaving[place])
        gone = posterior.trials[leaving]
        self._in_mixture[gone] = False
        self._memory.bank_leads[gone] = False
        self._memory.added_noise[:, gone] = 0.0
        self._memory.added_noise_probability[:, gone] = 0.0

    def _restore_channel(self, step: Measure, residuals: Residuals) -> None:
        """Use a channel that was set aside again, in the trials where enough of its residuals in a row were good."""
        channel = step.channel
        variance = residuals.state_variance + self._detector.usual_variance[:, channel] * residuals.sigma**2
        is_small = residuals.value**2 / variance < constants.GOOD_SIGMAS**2
        is_good = is_small & (residuals.status == Status.SET_ASIDE)
        credit = restoring_credit(residuals.value, variance, stray_span(self.filter.system, step))
        good_in_a_row = self._memory.good_in_a_row[channel]
        good_in_a_row[:] = np.where(is_good, good_in_a_row + credit, 0.0)
        for trial in np.flatnonzero(good_in_a_row >= constants.GOOD_IN_A_ROW).tolist():
            self._memory.set_aside[channel, trial] = False
            self.decisions.append(Decision(trial, step.number, step.number, "pulsar restored", channel, math.nan))

    # What a study asks at its end

    def undecided(self) -> list[Decision]:
        """The tests that are still open while a fault is a real possibility. The covariance allows for it."""
        if not self._bank:
            return []
        measurements = self._history.measurements
        last = measurements[-1].step.number if measurements else 0
        posterior = Posterior(self._bank)
        amiss = posterior.probability(~posterior.filters.fault_free) + posterior.unexplained()
        is_open = self._opened[posterior.trials] != NO_TEST
        trials = posterior.trials[is_open & (amiss > 1 - constants.FALSE_ALARM)].tolist()
        return [Decision(trial, last, int(self._opened[trial]), "undecided", NO_CHANNEL, math.nan) for trial in trials]

    def noise_levels(self) -> NoiseLevels:
        return noise_findings.noise_levels(self._memory, self._detector, self._rows, self._extremes)

    def diverged(self) -> Flags:
        """Which trials have stopped using their measurements, or can explain them only by chance."""
        lost = self._memory.left_out_share > constants.DIVERGED_SHARE
        lost |= ~np.isfinite(self.filter.state).all(axis=0)
        lost |= self._memory.set_aside.sum(axis=0) > self._round / 2
        if self._bank:
            posterior = Posterior(self._bank)
            lost[posterior.trials] |= posterior.unexplained() > 0.5
        return lost

    # What a Navigator needs

    def memory(self) -> dict[str, np.ndarray]:
        """All that a monitor which has been quiet for ``reach`` measurements knows of the time before them."""
        arrays = by_stored_name(self._memory, self._detector, self._bank.filters if self._bank else None)
        return {name: values.copy() for name, values in arrays.items()}

    def recall(self, stored: dict[str, np.ndarray]) -> None:
        """Take up what ``memory`` gave. Raises ValueError if that cannot have come from a monitor like this one."""
        if stored:
            bank = self.bank if has_bank(stored) and self.upsets is not None else None
            restore(stored, self._memory, self._detector, bank)
        points = self._history.restart_points
        points[0] = self._restart_point(points[0].number)

    def copy_for(self, ekf: Filter) -> "Monitor":
        """A monitor in the same state that watches ``ekf``, and goes on without changing this one."""
        other = copy.copy(self)
        other.filter = ekf
        other.decisions = self.decisions.copy()
        other._detector = DetectorState._make(values.copy() for values in self._detector)
        other._memory = Memory._make(values.copy() for values in self._memory)
        other._extremes = self._extremes.copy()
        other._steps = self._steps.copy()
        other._history = self._history.copy()
        other._opened = self._opened.copy()
        other._for_cycles = self._for_cycles.copy()
        other.widest = self.widest.copy()
        other._in_mixture = self._in_mixture.copy()
        if self._bank is not None:
            other._bank = copy.copy(self._bank)
            other._bank.filters = Filters._make(values.copy() for values in self._bank.filters)
        return other
