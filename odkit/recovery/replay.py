"""The recent past of every trial, and the taking of a bank of filters through it."""

import copy
from collections import deque
from typing import NamedTuple

import numpy as np

from odkit.compiled import Flags, Floats, Integers
from odkit.estimation.ekf import Observed, Status
from odkit.estimation.steps import Accumulate, Measure, Motion, walk
from odkit.recovery import reduction
from odkit.recovery.bank import Bank
from odkit.recovery.hypotheses import (
    Densities,
    Filters,
    Gaps,
    starts_of,
    with_other_first_levels,
    with_other_levels,
    with_other_noise,
)
from odkit.recovery.screening import Residuals

_KEPT_CHECKPOINTS = 5
_EARLY = 16  # measurements
_SPARSE = 4  # away from an alarm, a gradual fault is tried at one measurement in so many
_SURPRISE_SIGMAS = 2.0  # a fault that would show at once is tried only where a residual is so large


class Record(NamedTuple):
    """One measurement, with the steps since the last."""

    steps: list[Motion | Accumulate]
    gaps: Gaps
    step: Measure
    observed: Observed
    residuals: Residuals  # of the main filter

    def surprised(self, trials: Integers) -> Flags:
        value, spread, sigma, status = Residuals._make(values[trials] for values in self.residuals)
        return (value**2 > _SURPRISE_SIGMAS**2 * (spread + sigma**2)) | (status == Status.HELD.value)


class Checkpoint(NamedTuple):
    """Some trials before measurement ``number``."""

    number: int
    state: Floats
    factor: Floats
    beliefs: Floats
    extra: Floats

    def take(self, trials: Integers) -> "Checkpoint":
        arrays = self.state[:, trials], self.factor[:, :, trials], self.beliefs[trials], self.extra[:, trials]
        return Checkpoint(self.number, *arrays)


class Scope(NamedTuple):
    """How widely to search in each trial."""

    tested: Flags  # whether a test is open
    misfit: Flags  # whether many measurements are being left out
    densities: Densities


def feed(bank: Bank, record: Record, scope: Scope, dense: bool = False, seeds: Filters | None = None) -> None:
    """Take the bank, and any ``seeds`` that join it, through one measurement before which a fault may befall them."""
    (steps, gaps, step, observed, _), children, filters = record, list[Filters](), bank.filters
    place, due, kinds = (step, gaps, observed.sigma), step.number % _SPARSE == 0, bank.rows[0].own
    if bank:
        leaders = starts_of(filters.trial)[:-1]
        if due:
            children.append(with_other_levels(filters, leaders, scope.densities))
        sudden = 1.0 * record.surprised(trials := filters.trial[leaders])
        gradual = np.maximum(sudden, scope.tested[trials] * (1 if dense else _SPARSE * due))
        if gradual.any():
            children.append(bank.faults.befallen(filters, leaders, *place, np.array([sudden, gradual]), first=False))
    if seeds:
        each = np.arange(len(seeds.trial))
        children += [seeds, with_other_noise(seeds, kinds)]
        children.append(with_other_first_levels(seeds, scope.densities, kinds, step.number))
        children.append(bank.faults.befallen(seeds, each, *place, np.ones((2, len(each))), first=True))
    if children:
        bank.filters = filters.joined(*children)
    walk(steps, bank)
    usual = reduction.EARLY if step.number < _EARLY else reduction.CLOSE if dense else reduction.USUAL
    bank.update(step, observed, np.where(scope.misfit, reduction.WIDE, usual))


class History:
    """The last measurements, and a checkpoint after every ``stride`` of them."""

    def __init__(self, stride: int, first: Checkpoint) -> None:
        self.stride, self.reach = stride, _KEPT_CHECKPOINTS * stride
        self.records: deque[Record] = deque(maxlen=self.reach)
        self.checkpoints = deque([first], maxlen=_KEPT_CHECKPOINTS)
        self.settled: dict[int, Checkpoint] = {}  # by trial, at its last finding

    def copy(self) -> "History":
        """Records and checkpoints never change once made, so the copy shares them."""
        other = copy.copy(self)
        other.records = self.records.copy()
        other.checkpoints = self.checkpoints.copy()
        other.settled = self.settled.copy()
        return other

    def _start_of(self, trial: int, wanted: int) -> Checkpoint:
        early = [saved for saved in self.checkpoints if saved.number <= wanted and saved.number != self.stride]
        start, settled = early[-1] if early else self.checkpoints[0], self.settled.get(trial)
        return settled if settled and settled.number >= start.number else start.take(np.array([trial]))

    def replayed(self, like: Bank, trials: Integers, wanted: Integers, scope: Scope) -> Filters:
        """New filters for some trials, from before the ``wanted`` measurements, but not from before a finding."""
        bank, now = copy.copy(like), self.records[-1].step.number
        bank.filters = bank.filters.take(trials[:0])
        starts = [self._start_of(*pair) for pair in zip(trials.tolist(), wanted.tolist(), strict=True)]
        numbers = np.array([start.number for start in starts])
        for record in self.records:
            number, seeds = record.step.number, None
            if (joining := np.flatnonzero(numbers == number)).size:
                _, *parts = zip(*(starts[index] for index in joining), strict=True)
                arrays = (np.concatenate(part, axis) for part, axis in zip(parts, (-1, -1, 0, -1), strict=True))
                seeds = bank.seeds(trials[joining], *arrays)
            if bank or seeds:
                feed(bank, record, scope, number > now - 2 * self.stride, seeds)
        return bank.filters
