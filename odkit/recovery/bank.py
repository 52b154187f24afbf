"""A bank of Kalman filters, one for each hypothesis, for the trials that have stopped fitting their measurements.

This is multiple-model estimation. At a measurement each filter splits into branches, whose weights follow Bayes's rule.
The likeliest are kept and updated, and those that end up alike are merged. A filter whose prediction spans several
cycles has a branch for each, so the bank is also the ambiguity search in flight. And a filter that is too long for its
orbit is split along it, so the bank is also the mixture that holds large errors.
"""

import dataclasses
import math

import numpy as np

from odkit.compiled import Flags, Floats, Integers
from odkit.dynamics.burn import Burn
from odkit.estimation import curved, exposure, mixture, splitting
from odkit.estimation import factor as algebra
from odkit.estimation.ekf import Observed
from odkit.estimation.policy import Upsets
from odkit.estimation.steps import Accumulate, Measure, Motion, Propagate
from odkit.estimation.system import System
from odkit.estimation.update import Weighting, measurement_update
from odkit.measurement.model import wrap
from odkit.recovery import added_noise, constants, noise_models, pruning
from odkit.recovery.added_noise import CLOCK, PROCESS
from odkit.recovery.branching import Branches, FilterResiduals, branch, update_beliefs
from odkit.recovery.filters import NO_CHANNEL, Filters, UpsetKind
from odkit.recovery.hypotheses import Faults
from odkit.recovery.noise_models import BeliefRows, Limits
from odkit.states.block import Block, State
from odkit.states.layout import Layout

_STEP = "suspect's step"
_RATE = "suspect's rate"


def stray_span(system: System, step: Measure) -> float:
    """The range of a stray value. A faint exposure does not wrap, but its strays are still within a period."""
    return step.modulus if math.isfinite(step.modulus) else system.channels[step.channel].period


def _first_channel_of_each_source(system: System) -> Integers:
    """For each channel, the first that steps with it, as a pulsar does on all spacecraft. Last is ``NO_CHANNEL``."""
    sources = [channel.source.name if channel.source else number for number, channel in enumerate(system.channels)]
    return np.array([*map(sources.index, sources), NO_CHANNEL])


class _SuspectBlock(Block):
    """The step in the suspected channel's value, and in its rate. As an ignored block it moves no other state's row."""

    moves = True

    def __init__(self) -> None:
        super().__init__([State(_STEP, "", mode="ignore"), State(_RATE, "", mode="ignore")])

    def step(self, intervals_s: Floats, true: bool) -> tuple[Floats, Floats]:
        matrices = np.eye(2) + intervals_s[:, None, None] * np.eye(2, k=1)
        return matrices, np.zeros((len(intervals_s), 2, 0))


class Bank:
    """A visitor of steps. Between measurements each trial's filters stand together, with the likeliest first.

    They have the main filter's states, and two more for a step in one channel. They estimate considered states too,
    since only then are their residuals independent, as Bayes's rule needs.
    """

    def __init__(self, system: System, upsets: Upsets, gate_sigmas: float, rows: list[BeliefRows]) -> None:
        sums = system.layout.size - len(system.layout.states)
        layout = Layout([*system.layout.blocks, _SuspectBlock()], sums)
        self.system = dataclasses.replace(system, layout=layout)
        self.belief_rows = rows
        self.shared_rows = noise_models.shared_count(rows)
        self._gate_sigmas = gate_sigmas
        self.coming = 0  # the number of the measurement to which its steps lead
        self._step_row = layout.row(_STEP)
        self._suspect_rows = [self._step_row, layout.row(_RATE)]
        self.main_rows = np.delete(np.arange(layout.size), self._suspect_rows)  # where the main filter's states stand
        self._clock_columns = added_noise.clock_columns(self.system)
        self._pulsars = _first_channel_of_each_source(system)
        self.faults = Faults(self.system, self._step_row, layout.row(_RATE), upsets)
        size = system.layout.size
        no_beliefs = np.zeros((0, *noise_models.prior(rows).shape))
        no_trials = np.zeros(0, dtype=np.int64)
        self.filters = self.seeds(
            no_trials,
            np.zeros((size, 0)),
            np.zeros((size, size, 0)),
            no_beliefs,
            np.zeros((added_noise.row_count(system), 0)),
        )

    def __len__(self) -> int:
        return len(self.filters.trial)

    def seeds(self, trials: Integers, state: Floats, factor: Floats, beliefs: Floats, densities: Floats) -> Filters:
        """One filter with no fault for each trial, from the main filter's estimates."""
        size = self.system.layout.size
        count = len(trials)
        wide_state = np.zeros((size, count))
        wide_state[self.main_rows] = state
        wide_factor = np.zeros((size, size, count))
        wide_factor[self.main_rows[:, None], self.main_rows] = factor
        return Filters(
            trial=trials,
            log_weight=np.zeros(count),
            state=wide_state,
            factor=wide_factor,
            beliefs=beliefs,
            added_noise=densities,
            upset=np.full(count, UpsetKind.NONE.value),
            upset_onset=np.full(count, 0),
            suspect=np.full(count, NO_CHANNEL),
            suspect_onset=np.full(count, 0),
            last_used=np.full(count, -1),
            last_split=np.full(count, -constants.SEARCHING_MEASUREMENTS),
        )

    def forget_faults(self, chosen: Flags) -> None:
        """These filters keep their estimates, and become hypotheses that nothing more has happened."""
        filters = self.filters
        filters.upset[chosen] = UpsetKind.NONE
        filters.suspect[chosen] = NO_CHANNEL
        for row in self._suspect_rows:
            filters.state[row, chosen] = 0.0
            filters.factor[row][:, chosen] = 0.0

    def predict(self, step: Motion) -> None:
        """Take the time update, in which each filter has its own added noise."""
        filters = self.filters
        if isinstance(step, Burn):
            step = step.of_trials(filters.trial)
        state, transition = self.system.propagate(step, filters.state)
        clocks = len(self.system.spacecraft)
        scale = np.ones((transition.shared_noise.shape[1] + clocks, len(self)))  # on each shared source, and each clock
        if isinstance(step, Propagate):
            kicks = np.sqrt(filters.added_noise * (step.end - step.start))
            transition = added_noise.with_kicks(self.system, transition, kicks[PROCESS], self._clock_columns)
            scale[-clocks:] = kicks[CLOCK]
        factor = algebra.predict(filters.factor, transition, scale, overwrite=True)
        self.filters = filters._replace(state=state, factor=factor)

    def _observe(self, step: Accumulate | Measure) -> tuple[Floats, Floats]:
        """Each filter's predicted value and partials, with the step of a channel that it suspects."""
        filters = self.filters
        value, partials = self.system.observe(step, filters.state)
        if isinstance(step, Measure) and step.slot >= 0:
            return value, partials  # an exposure's sum holds the step already
        partials[self._step_row] = self._pulsars[filters.suspect] == self._pulsars[step.channel]
        return value + partials[self._step_row] * filters.state[self._step_row], partials

    def _split_long_filters(self, seconds: float) -> None:
        """Replace each filter that reaches too far round an orbit by its components, unless it is very unlikely."""
        for craft in self.system.curving:
            filters = self.filters
            curve = curved.curve_of(craft, seconds, filters.state, filters.factor)
            is_long = splitting.is_worth_splitting(curve.radians, curve.radians_across)
            is_long &= filters.log_weight > math.log(constants.LEAST_SPLIT_WEIGHT)
            is_long &= np.bincount(filters.trial)[filters.trial] < constants.MOST_FILTERS_TO_SPLIT
            if is_long.any():
                long = filters.where(is_long)
                parts = splitting.split(self.system, craft, seconds, long.state, long.factor)
                components = long.take(parts.parent)._replace(state=parts.state, factor=parts.factor)
                components.log_weight[:] += parts.log_weight
                components.last_split[:] = self.coming
                self.filters = Filters.joined([filters.where(~is_long), components])

    def accumulate(self, step: Accumulate) -> None:
        self._split_long_filters(step.seconds)
        filters = self.filters
        value, partials = self._observe(step)
        layout = self.system.layout
        state, factor = exposure.accumulate(
            layout, step, filters.state, filters.factor, value, partials, overwrite=True
        )
        self.filters = filters._replace(state=state, factor=factor)

    def update(self, step: Measure, observed: Observed, search: Integers) -> None:
        """Branch, prune, update and merge. ``observed`` and ``search``, one of ``pruning``'s, are by trial."""
        if step.slot < 0:  # an exposure's sum cannot be split once it is taken
            self._split_long_filters(step.seconds)
        filters = self.filters
        usable = observed.usable[filters.trial]
        sigma = np.where(usable, observed.sigma[filters.trial], 1.0)
        noise = sigma**2
        predicted, partials = self._observe(step)
        projection = algebra.project(filters.factor, partials)
        # What curvature adds comes from the state's error, so no model of the noise scales it.
        nonlinearity = curved.nonlinearity(self.system, step, filters.state, filters.factor, partials)
        curvature = nonlinearity.variance(sigma)
        residual = wrap(observed.value[filters.trial] - predicted, step.modulus)
        blind = filters.has(UpsetKind.UNEXPLAINED) | ~np.isfinite(residual)
        residuals = FilterResiduals(residual, projection.variance + curvature, noise, usable, blind)
        limits = Limits(stray_span(self.system, step), self._gate_sigmas)

        branches, stand_ins = self._likely_branches(step, residuals, limits, search)
        parent = branches.parent
        children = filters.take(parent)
        children.upset[stand_ins] = UpsetKind.UNEXPLAINED
        update_beliefs(children.beliefs, self.belief_rows[step.channel], residuals, branches, limits)

        used = np.isfinite(branches.gain_variance)
        children.last_used[used] = step.number
        covariance_variance = np.where(used, branches.covariance_variance + curvature[parent], noise[parent])
        updated = measurement_update(
            self.system,
            step,
            children.state,
            children.factor,
            projection.take(parent),
            branches.residual,
            Weighting(branches.gain_variance + curvature[parent], np.sqrt(covariance_variance), used),
            bent=nonlinearity.is_bent(sigma)[parent],
            estimate_considered=True,
            overwrite=True,
        )
        self.filters = _merged(children._replace(state=updated.state, factor=updated.factor), branches.weight)

    def _likely_branches(
        self, step: Measure, residuals: FilterResiduals, limits: Limits, search: Integers
    ) -> tuple[Branches, Integers]:
        """The branches to keep, in order, and those among them that stand in for what there was no room for."""
        filters = self.filters
        by_trial = np.argsort(filters.trial, kind="stable")
        branches, starts, split = branch(
            by_trial,
            mixture.starts_of(filters.trial[by_trial]),
            filters.log_weight,
            filters.beliefs,
            self.belief_rows[step.channel],
            residuals,
            step.modulus,
            limits,
            constants.BRANCHING,
        )
        filters.last_split[split] = step.number
        order = mixture.heaviest_first(starts, branches.weight)
        parent = branches.parent[order]
        classes = pruning.classes_of(filters, step.number)
        candidates = pruning.RankedBranches(starts, branches.weight[order], classes[parent], filters.fault_free[parent])
        trials = filters.trial[parent[starts[:-1]]]
        kept, overflow = pruning.select(candidates, search[trials], len(self.system.spacecraft) > 1)
        # The first branch that a crowded trial drops stays after all, and carries the weight that found no room.
        crowded = np.flatnonzero(overflow)
        stand_ins = np.array([first + np.argmin(kept[first:]) for first in starts[crowded]], dtype=np.int64)
        kept[stand_ins] = True
        branches.weight[order[stand_ins]] = overflow[crowded]
        places = np.flatnonzero(kept)
        return branches.take(order[places]), np.searchsorted(places, stand_ins)


def _merged(filters: Filters, weight: Floats) -> Filters:
    """The filters once those that share a hypothesis, and can hardly be told apart, are one. The likeliest is first."""
    groups = mixture.Grouping(filters.trial)
    hypothesis = np.array([filters.upset, filters.suspect])
    tags = mixture.Tags(hypothesis, filters.added_noise, filters.beliefs.reshape(len(weight), -1))
    mixture.merge(groups.starts, mixture.Components(weight, filters.state, filters.factor), tags, constants.MERGING)
    order = mixture.heaviest_first(groups.starts, weight)
    order = order[weight[order] > 0]
    return filters.take(order)._replace(log_weight=np.log(groups.relative(weight)[order]))
