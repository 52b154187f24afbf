"""A bank of filters for the trials that have stopped fitting their measurements.

Each filter is one hypothesis of what happened. It learns the measurements' noise as it goes, and may take or leave any
one measurement. A filter whose prediction spans several cycles splits into one for every plausible cycle count, so the
bank is also the in-flight ambiguity search. Weights follow Bayes's rule.
"""

import dataclasses
import math

import numpy as np

from odkit.compiled import Flags, Floats, Integers
from odkit.dynamics.burn import Burn
from odkit.dynamics.clock import BIAS
from odkit.estimation import factor as algebra
from odkit.estimation.ekf import Observed
from odkit.estimation.policy import Upsets
from odkit.estimation.steps import Accumulate, Measure, Motion, Propagate
from odkit.estimation.system import System
from odkit.measurement.model import wrap
from odkit.recovery import noise_models, reduction
from odkit.recovery.branching import Seen, Ways, branch, teach
from odkit.recovery.hypotheses import Faults, Filters, Hypothesis, starts_of
from odkit.recovery.noise_models import Limits, Rows
from odkit.states.block import Block, State
from odkit.states.layout import Layout

_SEARCH_LASTS = 16  # measurements, after a filter was one of several cycle counts


def stray_span(system: System, step: Measure) -> float:
    """The range of a stray value. A faint exposure does not wrap, but its strays are still within a period."""
    return step.modulus if math.isfinite(step.modulus) else system.channels[step.channel].period


class _Step(Block):
    """The step in the suspected channel's value, and in its rate. As an ignored block it moves no other state's row."""

    moves = True

    def __init__(self) -> None:
        super().__init__([State("suspect's step", "", mode="ignore"), State("suspect's rate", "", mode="ignore")])

    def step(self, intervals_s: Floats, true: bool) -> tuple[Floats, Floats]:
        return np.eye(2) + intervals_s[:, None, None] * np.eye(2, k=1), np.zeros((len(intervals_s), 2, 0))


class Bank:
    """Between measurements each trial's filters stand together, with the likeliest first.

    They estimate considered states too, since only then are their residuals independent, as Bayes's rule needs.
    """

    def __init__(self, system: System, upsets: Upsets, gate_sigmas: float, rows: list[Rows]) -> None:
        known = len(system.layout.states)
        layout = Layout([*system.layout.blocks, _Step()], system.layout.size - known)
        self.system, self.rows = dataclasses.replace(system, layout=layout), rows
        self._gate, self._step, self._bias, size = gate_sigmas, known, layout.row(BIAS), layout.size
        self.faults = Faults(self.system, [*system.craft.rows.indices, max(self._bias, 0), known, known + 1], upsets)
        self.filter_rows = np.delete(np.arange(size), [known, known + 1])  # where the main filter's states stand
        self.filters = self._new(np.zeros(0, int), np.zeros((size - 2, 0)), np.zeros((size - 2, size - 2, 0)))
        self.filters = self.filters._replace(beliefs=noise_models.prior(rows)[None][:0])

    def __len__(self) -> int:
        return len(self.filters.trial)

    def _new(self, trials: Integers, state: Floats, factor: Floats) -> Filters:
        size, count, rows = self.system.layout.size, len(trials), self.filter_rows
        wide, spread = np.zeros((size, count)), np.zeros((size, size, count))
        wide[rows], spread[rows[:, None], rows] = state, factor
        labels = (np.full(count, value) for value in (Hypothesis.NOTHING.value, 0, -1, 0, -1, -_SEARCH_LASTS))
        return Filters(trials, np.zeros(count), wide, spread, np.zeros(0), np.zeros((2, count)), *labels)

    def seeds(self, trials: Integers, state: Floats, factor: Floats, beliefs: Floats, extra: Floats) -> Filters:
        """One filter for each trial, from the main filter's estimates."""
        return self._new(trials, state, factor)._replace(beliefs=beliefs, extra=extra)

    def forget_faults(self, index: Flags) -> None:
        """These filters keep their estimates, and become hypotheses that nothing more has happened."""
        filters, step = self.filters, slice(self._step, self._step + 2)
        filters.kind[index], filters.suspect[index] = Hypothesis.NOTHING, -1
        filters.state[step, index], filters.factor[step, :, index] = 0.0, 0.0

    def predict(self, step: Motion) -> None:
        filters = self.filters
        if isinstance(step, Burn):
            step = step.of_trials(filters.trial)
        state, transition = self.system.propagate(step, filters.state)
        scale = np.ones((transition.shared_noise.shape[1] + 1, len(self)))
        if isinstance(step, Propagate):
            # The added noise is a kick to the velocity, and one to the clock, at the start of each leg.
            kick, scale[-1] = np.sqrt(filters.extra * (step.end - step.start))
            craft, *others = transition.platforms
            noise = np.zeros((len(craft.noise), craft.noise.shape[1] + 3, len(self)))
            noise[:, :-3] = craft.noise
            by_velocity = craft.matrix[:, 3:6]
            np.multiply(by_velocity, kick, out=noise[: len(by_velocity), -3:])
            clock = (np.arange(len(state)) == self._bias)[:, None] * 1.0
            transition = transition._replace(
                platforms=(craft._replace(noise=noise), *others),
                shared_noise=np.hstack([transition.shared_noise, clock]),
            )
        factor = algebra.predict(filters.factor, transition, scale, overwrite=True)
        self.filters = filters._replace(state=state, factor=factor)

    def _observe(self, step: Accumulate | Measure) -> tuple[Floats, Floats]:
        filters = self.filters
        value, partials = self.system.observe(step, filters.state)
        if isinstance(step, Measure) and step.slot >= 0:
            return value, partials
        partials[self._step] = filters.suspect == step.channel
        return value + partials[self._step] * filters.state[self._step], partials

    def accumulate(self, step: Accumulate) -> None:
        (value, partials), row = self._observe(step), self.system.layout.sum_row(step.slot)
        self.filters.state[row] += step.weight * value
        self.filters = self.filters._replace(
            factor=algebra.add_to_row(self.filters.factor, row, step.weight * partials, overwrite=True)
        )

    def update(self, step: Measure, observed: Observed, search: Integers) -> None:
        """``observed`` has the sigmas as stated, and ``search`` says how many filters to keep. Both are by trial."""
        filters, rows = self.filters, self.rows[step.channel]
        value, sigma, usable = Observed._make(values[filters.trial] for values in observed)
        sigma = np.where(usable, sigma, 1.0)
        predicted, partials = self._observe(step)
        projected, noise = algebra.project(filters.factor, partials), sigma**2
        bend = self.system.widened(step, filters.state, filters.factor, sigma) ** 2 - noise
        residual, blind = wrap(value - predicted, step.modulus), filters.kind == Hypothesis.UNEXPLAINED.value
        seen = Seen(residual, projected.variance + bend, noise, usable, blind | ~np.isfinite(residual))
        limits = Limits(stray_span(self.system, step), self._gate)
        ways, unexplained = self._likely_ways(step, seen, limits, search)
        parent, used = ways.parent, np.isfinite(ways.by_gain)
        filters = filters.take(parent)
        filters.kind[unexplained] = Hypothesis.UNEXPLAINED
        teach(filters.beliefs, rows, seen, ways, limits)
        variance, everything = seen.spread[parent] + ways.by_gain, np.ones(len(filters.state))
        gain = algebra.kalman_gain(projected.cross.take(parent, 1), variance, everything, used)
        sigma = np.sqrt(np.where(used, ways.by_covariance + bend[parent], noise[parent]))
        overwrite = not self.system.channels[step.channel].loosens
        factor = algebra.update(filters.factor, projected.spread.take(parent, 1), gain, sigma, overwrite=overwrite)
        state, bent = self.system.corrected(step.seconds, filters.state, gain * np.where(used, ways.residual, 0.0))
        bent = self.system.loosened(step, state, filters.factor, factor, bent)
        if step.slot >= 0:
            row = self.system.layout.sum_row(step.slot)
            state[row], factor[row] = 0.0, 0.0
        filters.last_used[used] = step.number
        factor = factor if bent is None else algebra.predict(factor, bent, overwrite=True)
        self._merge(filters._replace(state=state, factor=factor), ways.weight)

    def _likely_ways(self, step: Measure, seen: Seen, limits: Limits, search: Integers) -> tuple[Ways, Integers]:
        """The ways to keep, in order, and those among them that now stand for the dropped."""
        filters, rows = self.filters, self.rows[step.channel]
        order = np.argsort(filters.trial, kind="stable")
        ways, order, starts, split = branch(
            order,
            starts_of(filters.trial[order]),
            filters.log_weight,
            filters.beliefs,
            rows,
            seen,
            step.modulus,
            limits,
        )
        filters.last_split[split] = step.number
        calm, parent, weight = filters.calm, ways.parent[order], ways.weight[order]
        searching = ~calm | (filters.last_split > step.number - _SEARCH_LASTS)
        classes = np.where(searching, reduction.SEARCHING, filters.noisier * reduction.NOISIER)
        classes[(filters.kind == Hypothesis.BURN.value) | (filters.kind == Hypothesis.UPSET.value)] = reduction.BURNT
        classes[filters.kind == Hypothesis.POSITION.value] = reduction.JUMPED
        kept, overflow = reduction.select(
            starts, weight, classes[parent], calm[parent], search[filters.trial[parent[starts[:-1]]]]
        )
        crowded = np.flatnonzero(overflow)
        stand_ins = np.array([starts[trial] + np.argmin(kept[starts[trial] :]) for trial in crowded], dtype=int)
        kept[stand_ins], ways.weight[order[stand_ins]] = True, overflow[crowded]
        places = np.flatnonzero(kept)
        chosen = order[places]
        return Ways._make(values[chosen] for values in ways), np.searchsorted(places, stand_ins)

    def _merge(self, filters: Filters, weight: Floats) -> None:
        labels, starts = (filters.kind, filters.suspect, filters.extra), starts_of(filters.trial)
        reduction.merge(starts, *labels, filters.state, filters.factor, filters.beliefs, weight)
        order = reduction.likeliest_first(starts, weight)
        order = order[weight[order] > 0]
        share = weight / np.repeat(np.maximum.reduceat(weight, starts[:-1]), np.diff(starts))
        self.filters = filters.take(order)._replace(log_weight=np.log(share[order]))
