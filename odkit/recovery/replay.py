"""The recent past of every trial, and the taking of a bank through it while hypotheses are added."""

import copy
from collections import deque
from typing import NamedTuple

import numpy as np

from odkit.compiled import Flags, Floats, Integers
from odkit.estimation.ekf import Observed, Status
from odkit.estimation.mixture import starts_of
from odkit.estimation.steps import Accumulate, Measure, Motion, walk
from odkit.recovery import constants, hypotheses, pruning
from odkit.recovery.bank import Bank
from odkit.recovery.detection import Residuals
from odkit.recovery.filters import Filters
from odkit.recovery.hypotheses import Gaps, NoiseRange, Odds

_GOLDEN_RATIO = (1 + 5**0.5) / 2


class PastMeasurement(NamedTuple):
    """One measurement, with all that is needed to take it again."""

    steps: list[Motion | Accumulate]  # since the last one
    gaps: Gaps
    step: Measure
    observed: Observed
    residuals: Residuals  # of the main filter

    def surprised(self, trials: Integers) -> Flags:
        """In which of some trials the main filter's residual was large, or its cycle uncertain."""
        residuals = Residuals._make(values[trials] for values in self.residuals)
        variance = residuals.state_variance + residuals.sigma**2
        is_large = residuals.value**2 > constants.SURPRISE_SIGMAS**2 * variance
        return is_large | (residuals.status == Status.HELD.value)


class RestartPoint(NamedTuple):
    """The main filter of some trials before measurement ``number``, from which a replay can start."""

    number: int
    state: Floats
    factor: Floats
    beliefs: Floats
    added_noise: Floats

    def of_trial(self, trial: int) -> "RestartPoint":
        """A copy of one trial's part."""
        one = [trial]
        return RestartPoint(
            self.number, self.state[:, one], self.factor[:, :, one], self.beliefs[one], self.added_noise[:, one]
        )


class Scope(NamedTuple):
    """How widely to search in each trial."""

    in_test: Flags
    misfit: Flags  # whether many measurements are being left out
    noise: NoiseRange


def _is_sparse_turn(bank: Bank, number: int) -> bool:
    """Pick one measurement in ``SPARSE_INTERVAL``. Spacecraft measure in turn, so their picks must have no period."""
    if len(bank.system.spacecraft) == 1:
        return number % constants.SPARSE_INTERVAL == 0
    return number * _GOLDEN_RATIO % 1 < 1 / constants.SPARSE_INTERVAL


def _children_of_likeliest(bank: Bank, past: PastMeasurement, scope: Scope, dense: bool) -> list[Filters]:
    """New hypotheses from each trial's likeliest filter: another level of noise, or a fault before this measurement.

    A gradual fault that is tried at only one measurement in several has the prior of them all.
    """
    filters = bank.filters
    likeliest = starts_of(filters.trial)[:-1]
    trials = filters.trial[likeliest]
    children = []
    unprompted_odds = 0
    if _is_sparse_turn(bank, past.step.number):
        changes = constants.LATER_NOISE_CHANGES
        measured = bank.system.channels[past.step.channel].member_numbers
        children.append(hypotheses.with_other_process_noise(filters, likeliest, scope.noise, changes, measured))
        unprompted_odds = constants.SPARSE_INTERVAL
    if dense:
        unprompted_odds = 1
    sudden = past.surprised(trials).astype(float)
    odds = Odds(sudden, gradual=np.maximum(sudden, np.where(scope.in_test[trials], unprompted_odds, 0)))
    if odds.gradual.any():
        sigma = past.observed.sigma
        children += bank.faults.copies(filters, likeliest, past.step, past.gaps, sigma, odds, begins_test=False)
    return children


def _first_hypotheses(bank: Bank, seeds: Filters, past: PastMeasurement, scope: Scope) -> list[Filters]:
    """The filters with which a test begins: each seed as it is, with other noise, and with every fault."""
    each = np.arange(len(seeds.trial))
    odds = Odds(np.ones(len(each)), np.ones(len(each)))
    return [
        seeds,
        hypotheses.with_other_measurement_noise(seeds, bank.shared_rows),
        hypotheses.with_other_first_process_noise(seeds, scope.noise, bank.shared_rows, past.step.number),
        *bank.faults.copies(seeds, each, past.step, past.gaps, past.observed.sigma, odds, begins_test=True),
    ]


def advance(bank: Bank, past: PastMeasurement, scope: Scope, dense: bool = False, seeds: Filters | None = None) -> None:
    """Add new hypotheses to the bank, and take it through one measurement.

    ``dense`` marks the last measurements before an alarm. The tests of any ``seeds`` begin here.
    """
    children = _children_of_likeliest(bank, past, scope, dense) if bank else []
    if seeds is not None:
        children += _first_hypotheses(bank, seeds, past, scope)
    if children:
        bank.filters = Filters.joined([bank.filters, *children])
    bank.coming = past.step.number
    walk(past.steps, bank)
    if past.step.number < constants.EARLY_MEASUREMENTS:
        search = pruning.EARLY
    else:
        search = pruning.DENSE if dense else pruning.USUAL
    bank.update(past.step, past.observed, np.where(scope.misfit, pruning.WIDE, search))


class History:
    """The last ``reach`` measurements, and a restart point after every ``stride`` of them."""

    def __init__(self, stride: int, first: RestartPoint) -> None:
        self.stride = stride
        self.reach = constants.KEPT_STRIDES * stride
        self.measurements: deque[PastMeasurement] = deque(maxlen=self.reach)
        self.restart_points = deque([first], maxlen=constants.KEPT_STRIDES)
        self.after_finding: dict[int, RestartPoint] = {}  # by trial. No replay starts before its trial's last finding

    def copy(self) -> "History":
        """Measurements and restart points never change once made, so the copy shares them."""
        other = copy.copy(self)
        other.measurements = self.measurements.copy()
        other.restart_points = self.restart_points.copy()
        other.after_finding = self.after_finding.copy()
        return other

    def _start_of(self, trial: int, wanted: int) -> RestartPoint:
        """A trial's last restart point up to measurement ``wanted``, or else its oldest."""
        start = self.restart_points[0]
        for point in self.restart_points:
            # One stride into a flight, its very start costs little more, and lets the first measurements be taken back.
            if point.number <= wanted and point.number != self.stride:
                start = point
        after_finding = self.after_finding.get(trial)
        if after_finding and after_finding.number >= start.number:
            return after_finding
        return start.of_trial(trial)

    def replay(self, like: Bank, trials: Integers, wanted: Integers, scope: Scope) -> Filters:
        """Take a new bank for some trials from before their ``wanted`` measurements to now, and return its filters."""
        bank = copy.copy(like)
        bank.filters = like.filters.take(np.zeros(0, dtype=np.int64))
        dense_after = self.measurements[-1].step.number - constants.DENSE_STRIDES * self.stride
        starts = [self._start_of(*pair) for pair in zip(trials.tolist(), wanted.tolist(), strict=True)]
        first_numbers = np.array([start.number for start in starts])
        for past in self.measurements:
            joining = np.flatnonzero(first_numbers == past.step.number)
            seeds = _seeds(bank, trials[joining], [starts[index] for index in joining]) if len(joining) else None
            if bank or seeds is not None:
                advance(bank, past, scope, past.step.number > dense_after, seeds)
        return bank.filters


def _seeds(bank: Bank, trials: Integers, starts: list[RestartPoint]) -> Filters:
    return bank.seeds(
        trials,
        state=np.concatenate([start.state for start in starts], axis=-1),
        factor=np.concatenate([start.factor for start in starts], axis=-1),
        beliefs=np.concatenate([start.beliefs for start in starts]),
        densities=np.concatenate([start.added_noise for start in starts], axis=-1),
    )
