"""The hypotheses that a bank of filters weighs, and their prior chances.

A filter may have other measurement noise, and more process or clock noise, than was set. Against those stand a burn,
a jump of the clock or the position, and a step in one channel.
"""

import enum
import math
from typing import NamedTuple

import numpy as np

from odkit.compiled import Flags, Floats, Integers
from odkit.compiled.lanes import empty
from odkit.dynamics.clock import BIAS
from odkit.estimation import factor as algebra
from odkit.estimation.policy import Upsets
from odkit.estimation.steps import Measure
from odkit.estimation.system import System
from odkit.recovery import noise_models
from odkit.recovery.reduction import gather_triangles
from odkit.states.transition import Transition

_FAULT = 1e-5  # the prior chance of each upset and step, at each measurement
_SIZES = (1.0, 0.1, 0.01)  # each upset is tried at these shares of its largest size
_BURNS = {1.0: 0.2, 0.2: 1.0, 0.03: 1.0}  # the same for a burn, with factors on its chance, as large ones are rarer
_JUMP, _JUMP_ODDS = 0.05, 0.6  # the same for a jump in flight, beside the largest error in the first position
# Sigmas of the step in phase (periods) and in fractional frequency, and whether it may begin unseen.
_GLITCHES = ((0.3, 1e-6, False), (0.02, 1e-7, False), (0.002, 3e-8, True))
_GLITCH = 3.0  # the factor on the chance of each
_STEP_SIGMAS = 100.0  # of a step in a channel that has no period
_FAMILY = 0.01  # the prior chance of each family of noise models, where a test begins
_RARE_LEVEL = 0.03  # the factor on the chance of so much process noise that it would explain anything
_ALSO = 0.2  # the chance that the measurements are noisier than stated too, where the dynamics are
# Factors on the density of process noise and of clock noise, each with its prior chance. Where a test begins at the
# first measurement any level may have been there all along; later on, a high one would have shown before.
_FROM_THE_START = [(5.0, 1.0, 1e-2), (25, 1, 5e-3), (125, 1, 3e-3), (1e3, 1, 1e-3), (3e4, 1, 1e-3), (1e6, 1, 3e-4)]
_FROM_THE_START += [(1, 30, 1e-3), (1, 1e3, 1e-3)]
_FROM_LATER = [(process, clock, chance * max(0.05, min(1, 50 / process))) for process, clock, chance in _FROM_THE_START]
_NOW_AND_THEN = [(5, 1, 2e-3), (25, 1, 5e-4), (125, 1, 1e-4), (0.2, 1, 1e-2), (1, 10, 3e-4), (1, 0.1, 1e-2)]


class Hypothesis(enum.IntEnum):
    NOTHING = 0
    BURN = 1
    CLOCK_JUMP = 2
    POSITION = 3
    UPSET = 4  # of the orbit, at some time before the test's beginning
    UNEXPLAINED = 5  # stands for the filters that there was no room for, and finds every phase equally likely


class Densities(NamedTuple):
    """The range worth trying, of white acceleration and of white clock frequency noise."""

    least: Floats  # (2, trials)
    most: Floats  # (2,)
    rare: float  # of acceleration, from which it is nearly a burn at every measurement


class Filters(NamedTuple):
    """The filter is the last axis, except in ``beliefs``. Measurements are known by their numbers."""

    trial: Integers
    log_weight: Floats
    state: Floats
    factor: Floats
    beliefs: Floats  # (filters, rows, models), as in noise_models
    extra: Floats  # (2, filters): the densities of white acceleration and white clock frequency noise that it adds
    kind: Integers  # of its upset
    onset: Integers
    suspect: Integers  # the channel that has stepped, or −1
    since: Integers
    last_used: Integers  # the latest measurement that it could place on a cycle
    last_split: Integers  # the latest at which it was one of several cycle counts

    def take(self, index: Integers) -> "Filters":
        size = len(self.factor)
        gather_triangles(self.factor, index, factor := empty(size * size, len(index)).reshape(size, size, len(index)))
        pairs = zip(self, _AXES, strict=True)
        return Filters._make([factor if values is self.factor else values.take(index, axis) for values, axis in pairs])

    def joined(self, *others: "Filters") -> "Filters":
        return Filters(*(np.concatenate(parts, axis) for axis, *parts in zip(_AXES, self, *others, strict=True)))

    @property
    def calm(self) -> Flags:
        return (self.kind == Hypothesis.NOTHING.value) & (self.suspect < 0)

    @property
    def noisier(self) -> Flags:
        return self.extra.sum(axis=0) > 0


_AXES = [0 if name == "beliefs" else -1 for name in Filters._fields]


def starts_of(trial: Integers) -> Integers:
    """Where each trial's filters begin, and where the last one's end."""
    return np.flatnonzero(np.concatenate([[True], trial[1:] != trial[:-1], [True]]))


def _copies(filters: Filters, parents: Integers, chances: Floats) -> tuple[Filters, Integers]:
    """A copy of a parent for each of ``chances`` (hypotheses, parents) that is not zero, and its hypothesis."""
    row, column = np.nonzero(chances)
    children = filters.take(parents[column])
    children.log_weight[:] += np.log(chances[row, column])
    return children, row


def with_other_noise(parents: Filters, shared_rows: int) -> Filters:
    families, count = noise_models.families(), len(parents.trial)
    children, row = _copies(parents, np.arange(count), np.full((len(families), count), _FAMILY))
    children.beliefs[:, :shared_rows] = families[row, None]
    return children


def with_other_levels(
    filters: Filters, parents: Integers, densities: Densities, table: list = _NOW_AND_THEN
) -> Filters:
    levels = np.array(table)[:, :, None]
    factors, before, base = levels[:, :2], filters.extra[:, parents], densities.least[:, filters.trial[parents]]
    extra = np.where(factors == 1, before, (before + base) * factors - base)
    extra[(extra < base) & (factors != 1)] = 0.0
    wanted = (extra != before).any(axis=1) & (extra <= densities.most[:, None]).all(axis=1)
    rare = np.where((extra[:, 0] > before[0]) & (extra[:, 0] > densities.rare), _RARE_LEVEL, 1.0)
    return _copies(filters, parents, levels[:, 2] * rare * wanted)[0]._replace(extra=extra.swapaxes(0, 1)[:, wanted])


def with_other_first_levels(seeds: Filters, densities: Densities, shared_rows: int, number: int) -> Filters:
    children = with_other_levels(
        seeds, np.arange(len(seeds.trial)), densities, _FROM_LATER if number else _FROM_THE_START
    )
    children.beliefs[:, :shared_rows] += _ALSO * (noise_models.troubled() - children.beliefs[:, :shared_rows])
    return children


class Gaps(NamedTuple):
    last_s: float  # since the last measurement
    round_s: float  # the usual one, between two of the same channel


class _Fault(NamedTuple):
    kind: Hypothesis
    odds: float = 1.0
    gradual: bool = False  # whether it may not show in the next residual
    position: float = 0.0  # this and the rest are sigmas
    velocity: float = 0.0
    clock: float = 0.0
    value: float = 0.0  # of the channel
    rate: float = 0.0


class Faults:
    """What may befall the filters of a bank whose ``system`` has, as its ``rows``, the states that faults move."""

    def __init__(self, system: System, rows: list[int], upsets: Upsets) -> None:
        self._system, self.upsets = system, upsets
        self._shock = Transition.of_noise(np.eye(system.layout.size)[:, rows])

    def _table(self, step: Measure, gaps: Gaps, first: bool) -> Floats:
        """The fields of ``_Fault``, by fault."""
        (burn, jump, position), period = self.upsets, self._system.channels[step.channel].period
        has_clock = self._system.layout.row(BIAS) >= 0
        rows = [_Fault(Hypothesis.CLOCK_JUMP, clock=size * jump) for size in _SIZES if has_clock]
        if not self._system.craft.follows_file:
            for size, odds in _BURNS.items():
                # A burn later in the gap looks like one now, from a slightly different place.
                rows.append(_Fault(Hypothesis.BURN, odds, True, size * burn * gaps.last_s / 2, size * burn))
            rows.append(_Fault(Hypothesis.POSITION, _JUMP_ODDS, True, _JUMP * position))
            earlier = Hypothesis.UPSET if step.number else Hypothesis.POSITION
            rows += [_Fault(earlier, position=size * position, velocity=size * burn) for size in _SIZES if first]
        if not math.isfinite(period):
            rows.append(_Fault(Hypothesis.NOTHING, value=_STEP_SIGMAS))
        for share, rate, gradual in _GLITCHES * math.isfinite(period):
            value = math.hypot(share * period, rate * gaps.round_s / 2)
            rows.append(_Fault(Hypothesis.NOTHING, _GLITCH, gradual, value=value, rate=rate))
        return np.array(rows, dtype=float).T

    def befallen(
        self, filters: Filters, parents: Integers, step: Measure, gaps: Gaps, sigma: Floats, odds: Floats, first: bool
    ) -> Filters:
        """Copies in which something happens between now and ``step``. ``sigma`` is by trial.

        ``odds`` (2, parents) are the factors on the chance of a fault that shows at once, and of a gradual one.
        """
        table = self._table(step, gaps, first)
        possible = ((table[0, :, None] > 0) | (filters.suspect[parents] < 0)) & (
            filters.kind[parents] != Hypothesis.UNEXPLAINED.value
        )
        children, row = _copies(filters, parents, _FAULT * table[1, :, None] * odds[table[2].astype(int)] * possible)
        if not len(row):
            return children
        sigmas, kind = table[[3, 3, 3, 4, 4, 4, 5, 6, 7]].take(row, 1), table[0, row].astype(int)
        if not math.isfinite(self._system.channels[step.channel].period):
            sigmas[7] *= sigma[children.trial]
        return children._replace(
            factor=algebra.predict(children.factor, self._shock, sigmas, overwrite=True),
            kind=np.where(kind, kind, children.kind),
            onset=np.where(kind, step.number, children.onset),
            suspect=np.where(kind, children.suspect, step.channel),
            since=np.where(kind, children.since, step.number),
        )
