"""Watches the residuals of every trial, and tests hypotheses on those that stop fitting."""

import copy
from typing import NamedTuple

import numpy as np

from odkit.astro.constants import C
from odkit.compiled import Flags, Floats, Integers
from odkit.dynamics.clock import BIAS, PROPER_TIME_OFFSET
from odkit.estimation.ekf import Filter, Gate, Innovation, Observed, Status
from odkit.estimation.policy import Upsets
from odkit.estimation.steps import Accumulate, Measure, Motion, Propagate
from odkit.measurement.model import wrap
from odkit.recovery import noise_models
from odkit.recovery.bank import Bank, stray_span
from odkit.recovery.extremes import Extremes
from odkit.recovery.findings import Decision, Evidence
from odkit.recovery.hypotheses import Densities, Filters, Gaps, Hypothesis
from odkit.recovery.posterior import Posterior, with_considered_restored
from odkit.recovery.replay import Checkpoint, History, Record, Scope, feed
from odkit.recovery.screening import HELD_IN_A_ROW, Residuals, Watch, screen

_SURE, _CLEAR, _REAL_DOUBT = 0.99, 0.9, 0.1
_MISFIT = 0.22  # two in a row. While such a share is left out, a test keeps more filters, and no calm ends it
_NOISIER = 0.05  # while more process or clock noise is as likely as this, a trial stays in the bank
_MOST_FAILURES = 2
_GOOD_IN_A_ROW, _GOOD_LOG_RATIO = 6, 1.5
_DIVERGED_SHARE, _MEMORY = 0.65, 8
_LARGEST_WHOLE = 2.0**53
_MEMORY_NAMES = (
    "set_aside",
    "extra",
    "noisier",
    "tested",
    "tails",
    "_trouble",
    "_counted",
    "_failures",
    "_good",
    "_elapsed",
    "_led",
)


class NoiseLevels(NamedTuple):
    """What tests have found of the noise, on clear evidence. The trial is the first axis."""

    sigma_factor: Floats  # on each channel's sigmas, or 1
    has_tails: Flags
    added: Floats  # the densities of process noise and of white clock frequency noise, or 0


class Monitor:
    """A test replays the recent past through a bank of filters, then follows it until one hypothesis is certain.

    Meanwhile the bank gives the trial's estimate, and goes on doing so for as long as it needs more process noise.
    With no ``upsets`` the monitor only detects divergence.
    """

    def __init__(self, ekf: Filter, gate: Gate, upsets: Upsets | None, measured: int = 0, idle: int = 0) -> None:
        """``measured`` is the number of its first measurement, and ``idle`` channels are not expected to give any."""
        channels = ekf.system.channels
        layout = ekf.system.layout
        trials = ekf.state.shape[1]
        self.filter = ekf
        self.gate = gate
        self.upsets = upsets
        self._gap_s = 0.0
        self.rows = noise_models.rows_of([channel.kind for channel in channels])
        self._round = len(channels) - idle  # the measurements in a round of the channels
        self.set_aside = np.zeros((len(channels), trials), dtype=bool)
        self.extra, self.noisier = np.zeros((2, 2, trials))  # as in Filters, and the chances that some is needed
        self.tested = np.zeros(trials, dtype=bool)
        self.tails = np.zeros((trials, len(channels)), dtype=bool)  # whether heavy tails have ever been clear
        self._extremes = Extremes(len(channels), trials)
        self.decisions: list[Decision] = []
        self._trouble, self._counted, self._failures = np.zeros((3, trials))
        self._good = np.zeros(self.set_aside.shape)
        self._elapsed = np.zeros(1)
        self._prior = noise_models.prior(self.rows)
        # Considered states correlate the residuals, which only the bank can allow for.
        self._considers = any(state.mode == "consider" and state.name != PROPER_TIME_OFFSET for state in layout.states)
        self.watch = Watch(
            beliefs=np.repeat(self._prior[None], trials, axis=0),
            awake=np.zeros(trials, dtype=bool),
            may_wake=np.full(trials, not self._considers),
            usual=np.ones((trials, len(channels))),
            has_tails=np.zeros(trials, dtype=bool),
            sums=np.zeros((trials, 3)),
            last=np.zeros((trials, len(channels))),
            held=np.zeros(trials, dtype=np.int64),
            calm_at=np.full(trials, measured),
        )
        self._steps: list[Motion | Accumulate] = []
        self._history = History(max(8, self._round), self._checkpoint(measured))
        self._opened = np.full(trials, -1)
        self._for_cycles = np.zeros(trials, dtype=bool)
        self._bank: Bank | None = None
        self._led = np.zeros(trials, dtype=bool)  # whether the bank has taken over from Schmidt's filter
        self.quiet = True  # no test was open at the last measurement

    @property
    def reach(self) -> int:
        """A test replays no more than so many measurements."""
        return self._history.reach

    @property
    def bank(self) -> Bank:
        if self._bank is None:
            assert self.upsets is not None
            self._bank = Bank(self.filter.system, self.upsets, self.gate.sigmas, self.rows)
        return self._bank

    def _arrays(self) -> dict[str, np.ndarray]:
        return {name.lstrip("_"): getattr(self, name) for name in _MEMORY_NAMES} | self.watch._asdict()

    def memory(self) -> dict[str, np.ndarray]:
        """All that a monitor which has been quiet for ``reach`` measurements knows of the time before them."""
        followed = self._bank.filters._asdict() if self._bank else {}
        arrays = self._arrays() | {f"bank {name}": values for name, values in followed.items()}
        return {name: values.copy() for name, values in arrays.items()}

    def recall(self, memory: dict[str, np.ndarray]) -> None:
        """Take up what ``memory`` gave. Raises ValueError if that cannot have come from a monitor like this one."""
        own = self._arrays()
        has_bank = any(name.startswith("bank ") for name in memory)
        if has_bank and self.upsets is not None:
            own |= {f"bank {name}": values for name, values in self.bank.filters._asdict().items()}
        if memory and memory.keys() != own.keys():
            raise ValueError("the monitor's memory lacks a part, or has one too many")
        for name in memory:
            is_whole = own[name].dtype.kind != "f"
            if is_whole and not (np.abs(memory[name]) < _LARGEST_WHOLE).all():
                raise ValueError(f"the monitor's {name} is no whole number")
        for name, values in self._arrays().items() if memory else ():
            values[...] = memory[name].reshape(values.shape)
        if has_bank:
            self._recall_bank({name: memory[f"bank {name}"] for name in Filters._fields})
        self._history.checkpoints[0] = self._checkpoint(self._history.checkpoints[0].number)

    def _recall_bank(self, arrays: dict[str, np.ndarray]) -> None:
        """The stored factors may have fewer running sums than this bank's. Those are last, and the new ones zero."""
        count = len(arrays["trial"])
        if not count:
            return
        if not np.isin(arrays["trial"], range(len(self.tested))).all():
            raise ValueError("a filter of the bank belongs to no trial")
        if not np.isin(arrays["suspect"], range(-1, len(self.rows))).all():
            raise ValueError("a filter of the bank suspects no channel")
        if not np.isin(arrays["kind"], list(Hypothesis)).all():
            raise ValueError("a filter of the bank holds no known hypothesis")
        more = self.bank.system.layout.size - len(arrays["state"])
        arrays["state"] = np.pad(arrays["state"], ((0, more), (0, 0)))
        arrays["factor"] = np.pad(arrays["factor"], ((0, more), (0, more), (0, 0)))
        parts = []
        for name, empty in self.bank.filters._asdict().items():
            shape = (count, *empty.shape[1:]) if name == "beliefs" else (*empty.shape[:-1], count)
            parts.append(arrays[name].reshape(shape).astype(empty.dtype))
        self.bank.filters = Filters(*parts)

    def copy_for(self, ekf: Filter) -> "Monitor":
        """A monitor in the same state that watches ``ekf``, and goes on without changing this one."""
        other = copy.copy(self)
        for name, value in vars(self).items():
            if isinstance(value, np.ndarray | list):
                setattr(other, name, value.copy())
        other.filter = ekf
        other.watch = Watch._make(values.copy() for values in self.watch)
        other._history = self._history.copy()
        if self._bank is not None:
            other._bank = copy.copy(self._bank)
            other._bank.filters = Filters._make(values.copy() for values in self._bank.filters)
        return other

    def pass_over(self, step: Measure) -> None:
        """Begin anew after a measurement that the filter's first estimate holds already, so that no test replays it."""
        self._elapsed += self._gap_s
        self._gap_s = 0.0
        self._steps = []
        self._history = History(self._history.stride, self._checkpoint(step.number + 1))
        self.watch.calm_at[:] = step.number + 1

    def _checkpoint(self, number: int) -> Checkpoint:
        return Checkpoint(number, self.filter.state, self.filter.factor, self.watch.beliefs.copy(), self.extra.copy())

    def predict(self, step: Motion) -> None:
        self._steps.append(step)
        self._gap_s += step.end - step.start if isinstance(step, Propagate) else 0.0

    def accumulate(self, step: Accumulate) -> None:
        self._steps.append(step)

    def undecided(self) -> list[Decision]:
        """The tests that end with a real doubt, which is in the covariance."""
        if not self._bank:
            return []
        records = self._history.records
        found, last = Posterior(self._bank), records[-1].step.number if records else 0
        doubtful = found.trials[found.chance(~found.filters.calm) + found.wild() > _REAL_DOUBT].tolist()
        opened = self._opened.tolist()
        return [
            Decision(trial, last, opened[trial], "undecided", -1, np.nan) for trial in doubtful if opened[trial] >= 0
        ]

    def _chances(self, trials: Integers) -> Floats:
        """Of each noise model, as (trials, channels, models)."""
        beliefs = self.watch.beliefs[trials]
        return np.stack([noise_models.chances(beliefs, rows) for rows in self.rows], axis=1)

    def noise_levels(self) -> NoiseLevels:
        """It can be clear that the noise is not as stated, and not whether it is wider or has tails."""
        trials, factor, tails = np.flatnonzero(self.watch.awake), np.ones(self.tails.shape), self.tails.copy()
        chances, least = self._chances(trials), np.where(self.tested[trials], _CLEAR, _SURE)[:, None]
        clear = (chances * (noise_models.VARIANCE > 1)).sum(axis=2) > least
        wider = clear & ((chances * (noise_models.SCALE > 1)).sum(axis=2) > 0.5)
        factor[trials] = np.exp(wider * (chances * np.log(noise_models.SCALE)).sum(axis=2) / 2)
        tails[trials] |= clear & ~wider
        factor[self.set_aside.T], tails[self.set_aside.T] = 1.0, False
        tails = self._extremes.showing_tails(tails, factor)
        return NoiseLevels(factor, tails, (self.extra * (self.noisier > _CLEAR)).T)

    def diverged(self) -> Flags:
        """Which trials have stopped using their measurements, or can explain them only by chance."""
        lost = (self._trouble > _DIVERGED_SHARE) | ~np.isfinite(self.filter.state).all(axis=0)
        if self._bank:
            found = Posterior(self._bank)
            lost[found.trials] |= found.wild() > 0.5
        return lost | (2 * self.set_aside.sum(axis=0) > self._round)

    def update(self, step: Measure, observed: Observed) -> Innovation:
        """Give the filter a measurement, with its sigmas as stated. The estimates of trials under test are replaced."""
        ekf = self.filter
        aside = self.set_aside[step.channel]
        steps = self._steps
        gap_s = self._gap_s
        self._steps = []
        self._gap_s = 0.0
        widened = observed._replace(sigma=ekf.widened(step, observed.sigma))
        if self.upsets is None:
            self._count((innovation := ekf.gate_and_update(step, widened, self.gate)).status)
            return innovation
        prediction = ekf.expect(step)
        residual = wrap(observed.value - prediction.value, step.modulus)
        spread = prediction.projection.variance
        stated_sigma = np.sqrt(spread + widened.sigma**2)
        status = self.gate.status(step, residual, stated_sigma, observed.usable, aside)
        found = Residuals(residual, spread, widened.sigma, status)
        place = step.channel, step.number, stray_span(ekf.system, step)
        sigmas, alarms = screen(self.watch, self._prior, self.rows[step.channel], found, *place, self.gate.sigmas)
        ekf.update_in_doubt(step, prediction, residual, sigmas[1], sigmas[2], status == Status.ACCEPTED.value)
        self._count(status)
        self._elapsed += gap_s
        gaps = Gaps(gap_s, self._round * float(self._elapsed[0]) / (step.number + 1))
        usable = (status <= Status.HELD.value) & np.isfinite(observed.value)
        self._extremes.add(step.channel, residual / stated_sigma * (status <= Status.REJECTED.value))
        self._history.records.append(record := Record(steps, gaps, step, observed._replace(usable=usable), found))
        if aside.any():
            usual = spread + self.watch.usual[:, step.channel] * widened.sigma**2
            self._restore(step, status == Status.SET_ASIDE, residual, usual)
        self.quiet = True
        if alarms.any():
            alarms &= (self._opened < 0) & (self._failures < _MOST_FAILURES)
        if self._bank or alarms.any():
            self._test(alarms, record)
        if (step.number + 1) % self._history.stride == 0:
            self._history.checkpoints.append(self._checkpoint(step.number + 1))
            troubled = (self.watch.beliefs[:, 0, noise_models.AS_STATED] < 1 - _SURE) | self.tested & self.watch.awake
            if len(trials := np.flatnonzero(troubled & (self._opened < 0))):
                self.tails[trials] |= (self._chances(trials) * noise_models.HAS_TAILS).sum(axis=2) > _SURE
        return Innovation(residual, sigmas[0], status, widened.sigma)

    def _count(self, status: Integers) -> None:
        counted = status <= Status.HELD.value
        self._counted += counted
        missed = status != Status.ACCEPTED.value
        self._trouble += counted * (missed - self._trouble) / np.minimum(np.maximum(self._counted, 1), _MEMORY)

    def _restore(self, step: Measure, aside: Flags, residual: Floats, variance: Floats) -> None:
        """A residual counts for less where the prediction is so wide that a wrong value might well fit."""
        square, span = residual**2 / variance, stray_span(self.filter.system, step)
        worth = np.clip((np.log(span / np.sqrt(2 * np.pi * variance)) - square / 2) / _GOOD_LOG_RATIO, 0.0, 1.0)
        self._good[step.channel] = np.where(aside & (square < 4), self._good[step.channel] + worth, 0.0)
        for trial in np.flatnonzero(self._good[step.channel] >= _GOOD_IN_A_ROW).tolist():
            self.set_aside[step.channel, trial] = False
            self.decisions.append(Decision(trial, step.number, step.number, "pulsar restored", step.channel, np.nan))

    def _test(self, alarms: Flags, record: Record) -> None:
        """Open a test in each trial that has an alarm, take the bank through a measurement, and end what can end."""
        bank = self.bank
        number = record.step.number
        bank.system.craft.propagator = self.filter.system.craft.propagator  # a Navigator extends it as it goes
        self._opened[alarms] = number
        self._for_cycles[alarms] = self.watch.held[alarms] >= HELD_IN_A_ROW
        scope = Scope(self._opened >= 0, self._trouble > _MISFIT, self._densities(number))
        if bank and alarms[bank.filters.trial].any():
            bank.filters = bank.filters.take(np.flatnonzero(~alarms[bank.filters.trial]))
        if bank:
            feed(bank, record, scope)
        if len(trials := np.flatnonzero(alarms)):
            # From a round of the channels before the residuals began to grow.
            wanted = self.watch.calm_at[trials] - self._round
            both = bank.filters.joined(self._history.replayed(bank, trials, wanted, scope))
            bank.filters = both.take(np.argsort(both.trial, kind="stable"))
        found = Posterior(bank)
        self._publish(found.lenient(), record.residuals.status, record.gaps.last_s)
        # More process noise can hide a fault from the alarm, but not from the bank.
        doubted = found.trials[found.chance(found.filters.calm) < 1 - _REAL_DOUBT]
        self._opened[doubted[self._opened[doubted] < 0]] = number
        self.quiet = bool((self._opened < 0).all())
        self._decide(found, record, scope.misfit)

    def _densities(self, number: int) -> Densities:
        """From the scenario's noise, or what would just show, up to what would lose the cycles or amount to a burn."""
        system, gap_s = self.filter.system, max(float(self._elapsed[0]) / (number + 1), 1.0)
        span_s, bias, moves = (
            gap_s * max(number + 1, self.reach),
            system.layout.row(BIAS),
            not system.craft.follows_file,
        )
        variance = (self.filter.glance()[[0, 1, 2, bias]] ** 2).cumsum(axis=1)[:, -1]
        process = np.maximum(
            (variance[0] + variance[1] + variance[2]) / span_s**3, np.mean(system.craft.propagator.model.psd)
        )
        smallest = np.nan_to_num(np.array([process * moves, variance[3] / span_s * (bias >= 0)]))
        slip_s, kick = 0.1 * min(channel.period for channel in system.channels), 0.1 * self.bank.faults.upsets.burn
        most = min((C * slip_s) ** 2 / (3 * gap_s) ** 3, kick**2 / gap_s), slip_s**2 / (3 * gap_s)
        return Densities(smallest, np.array(most), 0.2 * kick**2 / gap_s)

    def _publish(self, found: Posterior, status: Integers, gap_s: float) -> None:
        (state, factor, beliefs), trials, ekf, filters = found.estimate(), found.trials, self.filter, found.filters
        self.extra[:, trials], self.noisier[:, trials] = filters.extra[:, found.first], found.chance(filters.extra > 0)
        self.watch.beliefs[trials], self.watch.awake[trials] = beliefs, True
        if self._considers:
            # Schmidt's filter stands, unless the bank has found something.
            noisy = noise_models.trouble(beliefs, self.rows).max(axis=1) > 0.5
            self.watch.awake[trials] = self.watch.may_wake[trials] = noisy
            changed = noisy | (found.chance(filters.calm & ~filters.noisier) < 0.5) | self._for_cycles[trials]
            self._led[trials] = changed = changed | (status[trials] == Status.REJECTED) | self._led[trials]
            layout, trials, state, factor = ekf.system.layout, trials[changed], state[:, changed], factor[..., changed]
            if not len(trials):
                return
            state[layout.estimated : layout.carried] = ekf.state[layout.estimated : layout.carried, trials]
            factor = with_considered_restored(layout, factor, ekf.factor[..., trials])
        added, bias = np.zeros(len(state)), ekf.system.layout.row(BIAS)
        added[bias] = self.extra[1, 0] * gap_s
        added[:6] = self.extra[0, 0] * np.repeat([gap_s**3 / 3, gap_s], 3)
        ekf.replace(trials, state, factor, np.sqrt(added))

    def _decide(self, found: Posterior, record: Record, misfit: Flags) -> None:
        """End the tests whose evidence is enough, note their findings, and drop the filters that they rule out."""
        filters = found.filters
        trials = found.trials
        opened = self._opened[trials]
        evidence = Evidence(found, record, opened, self._history.stride)
        closing = evidence.ends(misfit[trials], self._round)
        leaving = (closing | (opened < 0)) & (self.noisier[:, trials].sum(axis=0) < _NOISIER)
        for place in np.flatnonzero(closing).tolist():
            trial = int(trials[place])
            decisions = evidence.decisions(place, opened[place] - HELD_IN_A_ROW if self._for_cycles[trial] else None)
            findings = [decision.finding for decision in decisions]
            if "lost" in findings:
                self._failures[trial] += 1
                self.watch.beliefs[trial] = self._prior
                leaving[place] = True
            else:
                self._trouble[trial] = 0.0
            if "pulsar set aside" in findings:
                self._set_aside(trial, record.step.channel)
            self.decisions += decisions
            self._settle(trial, record.step.number, for_good=bool(decisions))
        if closing.any() or leaving.any():
            leader = found.first[found.owner]
            agrees = (filters.kind == filters.kind[leader]) & (filters.suspect == filters.suspect[leader])
            self.bank.forget_faults(closing[found.owner])
            self.bank.filters = filters.take(np.flatnonzero(~leaving[found.owner] & (agrees | ~closing[found.owner])))
            self._led[trials[leaving]] = False
            self.extra[:, trials[leaving]] = self.noisier[:, trials[leaving]] = 0.0

    def _set_aside(self, trial: int, channel: int) -> None:
        row, filters = self.rows[channel].own, self.bank.filters
        self.set_aside[channel, trial] = True
        self.watch.beliefs[trial, row] = filters.beliefs[filters.trial == trial, row] = self._prior[row]

    def _settle(self, trial: int, number: int, for_good: bool) -> None:
        """What a test found of the noise is from now on the usual. Unless ``for_good``, a later test may reopen it."""
        watch = self.watch
        chances = self._chances(np.array([trial]))[0]
        variance, tails = (chances * noise_models.VARIANCE).sum(axis=1), (chances * noise_models.HAS_TAILS).sum(axis=1)
        watch.usual[trial], watch.has_tails[trial] = variance, tails.max() > 0.5
        watch.sums[trial] = watch.last[trial] = watch.held[trial] = 0
        self._opened[trial], self._for_cycles[trial], self.tested[trial] = -1, False, True
        if for_good:
            watch.calm_at[trial] = number
            now = Checkpoint(number + 1, self.filter.state, self.filter.factor, watch.beliefs, self.extra)
            self._history.settled[trial] = now.take(np.array([trial]))
