"""The hypotheses that a bank weighs. Each is a copy of a filter with one change, whose weight is times its prior.

The innocent ones have other measurement noise, or more process or clock noise, than was set. Against those stand the
faults. A fault has no value of its own: its copy's covariance is widened, in the velocity for a burn, and the
measurements that follow estimate its size.
"""

import functools
import math
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from odkit.astro.constants import C
from odkit.compiled import Flags, Floats, Integers
from odkit.dynamics.clock import BIAS
from odkit.estimation import factor as algebra
from odkit.estimation.ekf import Filter
from odkit.estimation.policy import Upsets
from odkit.estimation.steps import Measure
from odkit.estimation.system import System
from odkit.recovery import constants, noise_models
from odkit.recovery.added_noise import CLOCK, PROCESS, ROWS_OF_A_CRAFT
from odkit.recovery.constants import NoiseChange
from odkit.recovery.filters import NO_CHANNEL, Filters, UpsetKind
from odkit.states.squares import sum_of_squares
from odkit.states.transition import Transition

_troubled = functools.cache(noise_models.troubled)


def _copies(filters: Filters, parents: Integers, priors: Floats) -> tuple[Filters, Integers]:
    """A copy of a parent for each of the ``priors`` (hypotheses, parents) that is not zero, and each's hypothesis."""
    hypothesis, parent = np.nonzero(priors)
    children = filters.take(parents[parent])
    children.log_weight[:] += np.log(priors[hypothesis, parent])
    return children, hypothesis


def with_other_measurement_noise(seeds: Filters, shared_rows: int) -> Filters:
    """Copies that are sure of a trouble of about one size, and so weigh measurements well from the first."""
    families = np.array([_troubled(low, high) for low, high in constants.NOISE_FAMILIES])
    count = len(seeds.trial)
    priors = np.full((len(families), count), constants.NOISE_FAMILY_PRIOR)
    children, family = _copies(seeds, np.arange(count), priors)
    children.beliefs[:, :shared_rows] = families[family, None]
    return children


class NoiseRange(NamedTuple):
    """The densities that are worth trying, of white acceleration and of white clock frequency noise."""

    least: Floats  # (rows, trials), with the rows of ``added_noise.py``
    most: Floats  # (rows,)
    burn_like: Floats  # each spacecraft's acceleration's, from which it is nearly a burn at every measurement


def noise_range(ekf: Filter, largest_burn: float, gap_s: float, span_s: float) -> NoiseRange:
    """The ranges of all the spacecraft, one after another."""
    each = [_range_of(ekf, number, largest_burn, gap_s, span_s) for number in range(len(ekf.system.spacecraft))]
    return NoiseRange._make(map(np.concatenate, zip(*each, strict=True)))


def _range_of(ekf: Filter, number: int, largest_burn: float, gap_s: float, span_s: float) -> NoiseRange:
    """From the scenario's noise, or what would just show over ``span_s``, to what would lose cycles or be a burn.

    Over a time t a density q adds about q t³ to the position's variance, or q t to the clock's. ``gap_s`` is the usual
    time between measurements. On a surface the noise is a walk, which adds q t, and a fixed vehicle is given none.
    """
    system = ekf.system
    factor = ekf.borrow_factor()
    least_process, least_clock = least = np.zeros((ROWS_OF_A_CRAFT, factor.shape[2]))
    craft = system.spacecraft[number]
    stated = np.mean(craft.propagator.model.psd)
    stands_still = not (craft.orbits or stated)
    if not (craft.follows_file or stands_still):
        variance = sum_of_squares(factor[craft.rows.position])
        least_process[:] = np.maximum(variance / span_s ** (3 if craft.orbits else 1), stated)
    bias = system.layouts[number].row(BIAS)
    if bias >= 0:
        least_clock[:] = sum_of_squares(factor[bias]) / span_s
    slip_s = constants.MOST_SLIP_PERIODS * min(channel.period for channel in system.channels)
    slip_time_s = constants.SLIP_GAPS * gap_s
    kick_squared = (constants.MOST_KICK * largest_burn) ** 2
    most_process = min((C * slip_s) ** 2 / slip_time_s**3, kick_squared / gap_s)
    most_clock = slip_s**2 / slip_time_s
    burn_like = constants.BURN_LIKE_SHARE * kick_squared / gap_s
    if not craft.orbits:
        most_process = C**2 * most_clock
        burn_like = math.inf
    return NoiseRange(np.nan_to_num(least), np.array([most_process, most_clock]), np.array([burn_like]))


def _sets_of_spacecraft(count: int, numbers: Sequence[int]) -> Flags:
    """Which spacecraft (sets, count) to try a change of noise on: all together, and each of some ``numbers`` alone."""
    together = np.ones((1, count), dtype=bool)
    return together if count == 1 else np.vstack([together, np.eye(count, dtype=bool)[list(numbers)]])


def with_other_process_noise(
    filters: Filters, parents: Integers, allowed: NoiseRange, changes: Sequence[NoiseChange], numbers: Sequence[int]
) -> Filters:
    """Copies whose whole density of process or clock noise, the least and the added together, is times a factor.

    In a formation that is tried on all the spacecraft together, and alone on each of those with these ``numbers``.
    """
    sets = _sets_of_spacecraft(len(allowed.burn_like), numbers)
    pairs = np.array([(change.process, change.clock) for change in changes], dtype=float)
    # The axes are (set and change, row of the densities, parent).
    factors = np.where(sets[:, None, :, None], pairs[:, None], 1.0).reshape(-1, len(allowed.most), 1)
    before = filters.added_noise[:, parents]
    least = allowed.least[:, filters.trial[parents]]
    added = np.where(factors == 1, before, (before + least) * factors - least)
    added[(added < least) & (factors != 1)] = 0.0
    is_new = (added != before).any(axis=1)
    wanted = is_new & (added <= allowed.most[:, None]).all(axis=1)
    burn_like = (added[:, PROCESS] > before[PROCESS]) & (added[:, PROCESS] > allowed.burn_like[:, None])
    priors = np.array([[change.prior] for change in changes] * len(sets))
    is_raised = added > before
    raised_craft = np.sum(is_raised[:, PROCESS] | is_raised[:, CLOCK], axis=1)
    priors = priors * np.where(raised_craft > 1, constants.TOGETHER_ODDS, 1.0)
    priors = priors * np.where(burn_like.any(axis=1), constants.BURN_LIKE_ODDS, 1.0)
    children, _ = _copies(filters, parents, np.where(wanted, priors, 0.0))
    return children._replace(added_noise=added.swapaxes(0, 1)[:, wanted])


def with_other_first_process_noise(seeds: Filters, allowed: NoiseRange, shared_rows: int, number: int) -> Filters:
    """The same where a test begins, at measurement ``number``. These copies suspect the stated sigmas too."""
    changes: Sequence[NoiseChange] = constants.FIRST_NOISE_CHANGES
    if number:
        changes = [change._replace(prior=change.prior * _unnoticed_odds(change.process)) for change in changes]
    children = with_other_process_noise(
        seeds, np.arange(len(seeds.trial)), allowed, changes, range(len(allowed.burn_like))
    )
    shared = children.beliefs[:, :shared_rows]
    shared += constants.SIGMAS_WRONG_TOO * (_troubled() - shared)
    return children


def _unnoticed_odds(factor: float) -> float:
    return max(constants.LEAST_UNNOTICED_ODDS, min(1.0, constants.UNNOTICED_FACTOR / factor))


class Gaps(NamedTuple):
    """The times between measurements."""

    last_s: float  # since the last one
    round_s: float  # the usual one, between two of the same channel


class Odds(NamedTuple):
    """Factors on the priors of faults, for each parent. Zero leaves such faults untried."""

    sudden: Floats  # for those that would show in the next residual
    gradual: Floats


class _Fault(NamedTuple):
    """One fault. A step in the channel that is about to be measured has no upset."""

    upset: UpsetKind
    odds: float = 1.0
    gradual: bool = False  # whether it may not show in the next residual
    position: float = 0.0  # this and the rest are the sigmas of what it adds
    velocity: float = 0.0
    clock: float = 0.0
    value: float = 0.0  # of the channel. It is in the measurement's sigmas, if the channel has no period
    rate: float = 0.0


class _FaultsAboard:
    """Makes the copies in which a fault happens to one spacecraft, or to one of its channels."""

    def __init__(self, system: System, number: int, step_row: int, rate_row: int, upsets: Upsets) -> None:
        self._system = system
        self._number = number
        self._craft = system.spacecraft[number]
        self._upsets = upsets
        bias_row = system.layouts[number].row(BIAS)
        self._has_clock = bias_row >= 0
        rows = [*self._craft.rows.indices, bias_row, step_row, rate_row]  # with no clock, its sigma is always zero
        self._widening = Transition.of_noise(np.eye(system.layout.size)[:, rows])

    def _clock_jumps(self) -> list[_Fault]:
        if not self._has_clock:
            return []
        return [_Fault(UpsetKind.CLOCK_JUMP, clock=size * self._upsets.clock_jump) for size in constants.UPSET_SIZES]

    def _orbit_faults(self, step: Measure, gaps: Gaps, begins_test: bool) -> list[_Fault]:
        """Burns and a jump since the last measurement. Where a test begins, the orbit may be wrong already."""
        if self._craft.follows_file:
            return []
        largest = self._upsets
        burn_odds = constants.BURN_ODDS
        if not self._craft.orbits:
            largest = largest._replace(burn=0.0)
            burn_odds = {}
        faults = []
        for size, odds in burn_odds.items():
            speed = size * largest.burn
            # A burn later in the gap looks like one at its start, from a slightly different place.
            faults.append(_Fault(UpsetKind.BURN, odds, gradual=True, position=speed * gaps.last_s / 2, velocity=speed))
        jump = constants.JUMP_SIZE * largest.position
        faults.append(_Fault(UpsetKind.POSITION, constants.JUMP_ODDS, gradual=True, position=jump))
        if begins_test:
            upset = UpsetKind.EARLIER if step.number else UpsetKind.POSITION
            for size in constants.UPSET_SIZES:
                faults.append(_Fault(upset, position=size * largest.position, velocity=size * largest.burn))
        return faults

    @staticmethod
    def _channel_steps(period: float, gaps: Gaps) -> list[_Fault]:
        if not math.isfinite(period):
            return [_Fault(UpsetKind.NONE, value=constants.STEP_SIGMAS)]
        faults = []
        for glitch in constants.GLITCHES:
            rate = glitch.fractional_frequency
            value = math.hypot(glitch.periods * period, rate * gaps.round_s / 2)
            faults.append(_Fault(UpsetKind.NONE, constants.GLITCH_ODDS, glitch.gradual, value=value, rate=rate))
        return faults

    def copies(
        self,
        filters: Filters,
        parents: Integers,
        step: Measure,
        gaps: Gaps,
        sigma: Floats,
        odds: Odds,
        *,
        begins_test: bool,
    ) -> Filters:
        """Copies of the ``parents`` in which a fault happens before ``step``, whose ``sigma`` is by trial."""
        channel = self._system.channels[step.channel]
        period = channel.period
        faults = self._clock_jumps() + self._orbit_faults(step, gaps, begins_test)
        if channel.member.number == self._number:
            faults += self._channel_steps(period, gaps)
        if not faults:
            return filters.take(parents[:0])
        table = dict(zip(_Fault._fields, np.array(faults, dtype=float).T, strict=True))

        is_upset = table["upset"] != UpsetKind.NONE.value
        has_room = is_upset[:, None] | (filters.suspect[parents] == NO_CHANNEL)  # a filter suspects only one channel
        possible = has_room & (filters.upset[parents] != UpsetKind.UNEXPLAINED.value)
        parent_odds = np.where(table["gradual"][:, None], odds.gradual, odds.sudden)
        priors = constants.FAULT_PRIOR * table["odds"][:, None] * parent_odds
        children, fault = _copies(filters, parents, np.where(possible, priors, 0.0))
        if not len(fault):
            return children

        position = table["position"][fault]
        velocity = table["velocity"][fault]
        value = table["value"][fault]
        if not math.isfinite(period):
            value *= sigma[children.trial]
        sigmas = np.array([*3 * [position], *3 * [velocity], table["clock"][fault], value, table["rate"][fault]])
        is_upset = is_upset[fault]
        return children._replace(
            factor=algebra.predict(children.factor, self._widening, sigmas, overwrite=True),
            upset=np.where(is_upset, table["upset"][fault].astype(np.int64), children.upset),
            upset_onset=np.where(is_upset, step.number, children.upset_onset),
            suspect=np.where(is_upset, children.suspect, step.channel),
            suspect_onset=np.where(is_upset, children.suspect_onset, step.number),
        )


class Faults:
    """Makes the copies in which a fault happens, for a bank whose ``system`` has a suspect's step and rate.

    An upset strikes one spacecraft, so that the others keep what they know. It is tried on those that the next
    measurement sees, and where a test begins on all.
    """

    def __init__(self, system: System, step_row: int, rate_row: int, upsets: Upsets) -> None:
        self._channels = system.channels
        numbers = range(len(system.spacecraft))
        self._aboard = [_FaultsAboard(system, number, step_row, rate_row, upsets) for number in numbers]
        self._channel_counts = Counter(number for channel in system.channels for number in channel.member_numbers)

    def _gaps_of(self, number: int, gaps: Gaps) -> Gaps:
        """The gaps as one spacecraft has them. The last measurement may have been another's, a moment ago."""
        if len(self._aboard) == 1:
            return gaps
        return gaps._replace(last_s=max(gaps.last_s, gaps.round_s / max(self._channel_counts[number], 1)))

    def copies(
        self,
        filters: Filters,
        parents: Integers,
        step: Measure,
        gaps: Gaps,
        sigma: Floats,
        odds: Odds,
        *,
        begins_test: bool,
    ) -> list[Filters]:
        """Copies of the ``parents`` in which a fault happens before ``step``, whose ``sigma`` is by trial."""
        numbers = range(len(self._aboard)) if begins_test else self._channels[step.channel].member_numbers
        return [
            self._aboard[number].copies(
                filters, parents, step, self._gaps_of(number, gaps), sigma, odds, begins_test=begins_test
            )
            for number in numbers
        ]
