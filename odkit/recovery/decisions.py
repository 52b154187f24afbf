"""Decisions: when a test has gone on long enough, and what it has then found."""

import math
from typing import NamedTuple

import numpy as np

from odkit.astro.constants import C
from odkit.compiled import Flags, Floats, Integers
from odkit.dynamics.clock import BIAS
from odkit.estimation.ekf import Status
from odkit.recovery import constants
from odkit.recovery.filters import NO_CHANNEL, UpsetKind
from odkit.recovery.posterior import Posterior
from odkit.recovery.replay import PastMeasurement

SET_ASIDE = "pulsar set aside"
LOST = "lost"
_UPSET_NAMES = {UpsetKind.BURN: "burn", UpsetKind.CLOCK_JUMP: "clock jump", UpsetKind.POSITION: "position"}
_UNNAMED_UPSET = "upset"
ALARMS = (SET_ASIDE, *_UPSET_NAMES.values(), LOST, _UNNAMED_UPSET)
"""The findings that say something is wrong."""

NO_TEST = -1  # in place of the measurement at which a trial's test opened


class Decision(NamedTuple):
    """One finding in one trial."""

    trial: int
    number: int  # the measurement at which it was made
    onset: int  # the first measurement thought to be affected
    finding: str  # one of ALARMS, "pulsar restored", "cycles resolved" or "undecided"
    channel: int  # or NO_CHANNEL
    probability: float  # for a burn or a jump, that of any upset. The named kind holds most of it, and not all
    craft: int | None = None  # the number of the spacecraft that had an upset


def _disagreement_periods(posterior: Posterior) -> Floats:
    """How far each trial's filters scatter in position and clock together, in the shortest period of any channel."""
    system = posterior.bank.system
    worst_s = np.zeros(len(posterior.trials))
    for craft, layout in zip(system.spacecraft, system.layouts, strict=True):
        scatter_s = np.linalg.norm(posterior.scatter(craft.rows.position), axis=0) / C
        if layout.row(BIAS) >= 0:
            scatter_s += posterior.scatter([layout.row(BIAS)])[0]
        worst_s = np.maximum(worst_s, scatter_s)
    return worst_s / min(channel.period for channel in system.channels)


def _upset_craft(posterior: Posterior, place: int, upset: int) -> int:
    """The spacecraft that the filter ``upset`` puts most sigmas from where the likeliest with no fault has it."""
    system = posterior.bank.system
    filters = posterior.filters
    calm = posterior.likeliest_among(place, filters.fault_free)
    moved = np.abs(filters.state[:, upset] - filters.state[:, calm])
    sigma = np.linalg.norm(filters.factor[..., calm], axis=1)
    sigmas = np.divide(moved, sigma, out=np.zeros(len(moved)), where=sigma > 0)
    each = zip(system.spacecraft, system.layouts, strict=True)
    rows = [[*craft.rows.indices, *({layout.row(BIAS)} - {-1})] for craft, layout in each]
    return int(np.argmax([np.linalg.norm(sigmas[own]) for own in rows]))


class Evidence:
    """The probabilities on which tests end, after one measurement. Arrays have an entry for each trial in the bank."""

    def __init__(self, posterior: Posterior, past: PastMeasurement, opened: Integers, stride: int) -> None:
        """``opened`` is the measurement at which each test opened, or NO_TEST."""
        filters = posterior.filters
        step = past.step
        self._posterior = posterior
        self._step = step
        self._opened = opened
        self._waited = step.number - opened
        self._stride = stride
        self._disagreement = _disagreement_periods(posterior)
        self._cycles_agree = self._disagreement < constants.AGREED_PERIODS
        # An estimate that is too wide to count this measurement's cycles has not resolved them, whatever their length.
        self._is_held = past.residuals.status[posterior.trials] == Status.HELD
        self._unexplained = posterior.unexplained()
        self._bad_in_filter = posterior.channel_is_bad(step.channel, past.observed.sigma, step.modulus)
        self._bad_channel = posterior.probability(self._bad_in_filter) * past.observed.usable[posterior.trials]
        self._by_kind = posterior.probability(np.array([filters.has(upset) for upset in _UPSET_NAMES]))
        self._upset = self._by_kind.sum(axis=0) + posterior.probability(filters.has(UpsetKind.EARLIER))
        self._has_name = self._one_kind_stands_out()

    def _one_kind_stands_out(self) -> Flags:
        """Whether one kind holds nearly all the probability of an upset. A burn needs less, if its rival is a jump."""
        by_kind = dict(zip(_UPSET_NAMES, self._by_kind, strict=True))
        is_early = self._waited < self._stride
        burn_share = np.where(is_early, constants.NAMED_BURN_SHARE, constants.NAMED_BURN_SHARE_LATER)
        mostly_burn = by_kind[UpsetKind.BURN] > burn_share * self._upset
        not_the_clock = by_kind[UpsetKind.CLOCK_JUMP] < (1 - constants.NAMED_SHARE) * self._upset
        return (mostly_burn & not_the_clock) | (self._by_kind.max(axis=0) > constants.NAMED_SHARE * self._upset)

    def ending(self, round_size: int) -> Flags:
        """Which tests end now, because the residuals are explained or because time is up.

        Most wait for a round of the channels, which tells a burn from a clock jump, and a false alarm from a fault that
        is still small.
        """
        posterior = self._posterior
        waited = self._waited
        still_naming = waited < constants.NAMING_STRIDES * self._stride
        upset_identified = (self._upset > constants.CERTAIN) & (self._has_name | ~still_naming)
        # More process noise fits the start of any fault, and gives way to the right one only in time.
        may_be_process_noise = still_naming & ~(posterior.probability(posterior.filters.noisier) < 0.5)
        no_fault = posterior.favouring_jumps().probability(posterior.filters.fault_free)
        false_alarm = (no_fault > constants.FALSE_ALARM) & ~self._is_held & ~may_be_process_noise
        explained = (upset_identified | false_alarm) & (self._unexplained < constants.UNEXPLAINED)
        answered = explained | (self._bad_channel > constants.BAD_CHANNEL)
        decided = (answered & (waited >= round_size)) | (self._bad_channel > constants.CERTAIN)
        # With few channels two faults can fit alike. Short of another cycle, the track is not lost.
        ambiguous = ~self._cycles_agree & (self._disagreement < 0.5)
        time_is_up = waited >= self._stride * np.where(ambiguous, constants.AMBIGUOUS_STRIDES, constants.TEST_STRIDES)
        return (self._opened != NO_TEST) & ((decided & self._cycles_agree) | time_is_up)

    def decisions(self, place: int, for_cycles: bool) -> list[Decision]:
        """The findings of the test that ends at one place. A false alarm has none.

        ``for_cycles`` says that the test was opened by measurements that were held for their uncertain cycles.
        """
        posterior = self._posterior
        filters = posterior.filters
        channel = self._step.channel
        opened = int(self._opened[place])

        def decision(finding: str, probability: float, onset: int = opened, channel: int = NO_CHANNEL) -> Decision:
            trial = int(posterior.trials[place])
            return Decision(trial, self._step.number, int(onset), finding, channel, float(probability))

        if self._unexplained[place] > 0.5:
            return [decision(LOST, self._unexplained[place])]
        last_used = filters.last_used[posterior.likeliest[place]]
        still_held = for_cycles and last_used <= opened - constants.DETECTION.held_in_a_row
        if still_held or not self._cycles_agree[place]:
            return [decision(LOST, math.nan)]

        found = []
        if self._upset[place] > constants.CERTAIN:
            likeliest_kind = list(_UPSET_NAMES.values())[int(np.argmax(self._by_kind[:, place]))]
            name = likeliest_kind if self._has_name[place] else _UNNAMED_UPSET
            best = posterior.likeliest_among(place, ~filters.has(UpsetKind.NONE))
            upset = decision(name, self._upset[place], filters.upset_onset[best])
            found.append(upset._replace(craft=_upset_craft(posterior, place, best)))
        if self._bad_channel[place] > constants.BAD_CHANNEL:
            best = posterior.likeliest_among(place, self._bad_in_filter > 0.5)
            onset = filters.suspect_onset[best] if filters.suspect[best] == channel else opened
            found.append(decision(SET_ASIDE, self._bad_channel[place], onset, channel))
        if for_cycles and not found:
            found.append(decision("cycles resolved", posterior.probability(filters.fault_free)[place]))
        return found


def restoring_credit(residual: Floats, variance: Floats, span: float) -> Floats:
    """What a good residual counts towards restoring its channel, from 0 to 1.

    It counts for less where the prediction is so wide that a stray, from anywhere in ``span``, might well fit.
    """
    log_ratio = np.log(span / np.sqrt(2 * np.pi * variance)) - residual**2 / variance / 2
    return np.clip(log_ratio / constants.GOOD_LOG_RATIO, 0.0, 1.0)
