"""What every trial does with every measurement: gate it, weigh it if its noise is in doubt, and watch for trouble.

While the residuals fit, this is the plain gate. A large one wakes the trial's noise beliefs, which sleep again when
they are back near their prior. They change an update only once they have clearly turned against the stated noise.
"""

import math
from typing import NamedTuple

import numpy as np

from odkit.compiled import Flags, Floats, Integers, kernel, routine
from odkit.estimation.ekf import Status
from odkit.recovery.noise_models import (
    AS_STATED,
    SHARED,
    VARIANCE,
    WHOLE,
    WILD,
    WORKSPACE,
    Limits,
    Rows,
    forecast,
    learn,
    weigh,
)

_WAKING_SQUARE = 7.5
# Page's cumulative sums, for residuals that have nine times the variance, twice the variance, or follow their last.
_ALARM, _CALM, _CORRELATION = 12.0, 0.5, 0.6
# One wild residual raises the alarm. Where they are known to be common it takes three.
_WORST_SQUARE, _WORST_KNOWN_SQUARE = 30.0, 12.0
_GROWTH = 4.0
_DISBELIEVED = 0.1  # the chance of the stated noise at which updates leave it, until a test has found against it
# Raised sigmas can hide too little process noise, so a slighter correlation is then worth a test.
_RAISED, _RAISED_ALARM = 1.5, 3.0
HELD_IN_A_ROW = 3


class Watch(NamedTuple):
    """What is kept from one measurement to the next. The trial is the first axis."""

    beliefs: Floats  # as in noise_models
    awake: Flags
    may_wake: Flags
    usual: Floats  # (trials, channels): the variance over the stated one, as the last test found it
    has_tails: Flags  # so the last test found
    sums: Floats  # (trials, 3)
    last: Floats  # (trials, channels): the last residual, in sigmas
    held: Integers  # in a row
    calm_at: Integers  # the last measurement before the sums began to rise


class Residuals(NamedTuple):
    value: Floats
    spread: Floats  # the variance that the state's error gives them
    sigma: Floats  # of the measurement, as stated
    status: Integers  # by the plain gate


@routine
def _doubt(beliefs: Floats) -> float:
    total = 0.0
    for row in range(len(beliefs)):
        total += 1 - beliefs[row, AS_STATED] - beliefs[row, SHARED]
    return total


@routine
def _add_up(watch: Watch, trial: int, channel: int, number: int, score: float, accepted: bool) -> bool:
    """Adds a residual's log likelihood ratios to the sums, and tells whether one of them raises the alarm."""
    sums, square = watch.sums[trial], min(score**2, _WORST_KNOWN_SQUARE if watch.has_tails[trial] else _WORST_SQUARE)
    sums[0] = max(sums[0] + square * (4 / 9) - math.log(3), 0.0)
    if accepted:
        score = math.copysign(math.sqrt(square), score)
        surprise = (score - _CORRELATION * watch.last[trial, channel]) ** 2
        sums[1] = max(sums[1] + square / 4 - math.log(2) / 2, 0.0)
        sums[2] = max(sums[2] + square / 2 - surprise / 3 - math.log(1.5) / 2, 0.0) * watch.may_wake[trial]
        watch.last[trial, channel] = score
    if max(sums[0], sums[1], sums[2]) < _CALM:
        watch.calm_at[trial] = number
    watch.held[trial] = 0
    raised = watch.usual[trial, channel] > _RAISED
    return bool(max(sums[0], sums[1]) > _ALARM or sums[2] > (_RAISED_ALARM if raised else _ALARM))


@kernel
def screen(
    watch: Watch, prior: Floats, rows: Rows, found: Residuals, channel: int, number: int, modulus: float, gate: float
) -> tuple[Floats, Flags]:
    """Revises the statuses and the watch.

    Returns the sigma of each residual, the measurement's sigma for the gain and that for the covariance, and alarms.
    """
    trials, work, asleep = len(found.value), np.empty(WORKSPACE), 1.5 * _doubt(prior)
    sigmas, alarms = np.empty((3, trials)), np.zeros(trials, np.bool_)
    for trial in range(trials):
        residual, spread, noise = found.value[trial], found.spread[trial], found.sigma[trial] ** 2
        sigmas[0, trial] = math.sqrt(spread + noise)
        sigmas[1, trial] = sigmas[2, trial] = found.sigma[trial]
        if found.status[trial] == Status.HELD.value:
            watch.held[trial] += 1
            alarms[trial] = watch.held[trial] >= HELD_IN_A_ROW
        if found.status[trial] > Status.REJECTED.value or not math.isfinite(residual + spread):
            continue
        score = residual / math.sqrt(spread + watch.usual[trial, channel] * noise)
        square = score * score
        watch.awake[trial] |= watch.may_wake[trial] and square > _WAKING_SQUARE
        if watch.awake[trial]:
            shared, own = watch.beliefs[trial, rows.shared], watch.beliefs[trial, rows.own]
            forecast(watch.beliefs[trial], rows, work)
            _, stray, by_gain, by_covariance = weigh(residual, spread, noise, Limits(modulus, gate), WHOLE, 0.0, work)
            learn(watch.beliefs[trial], rows, work)
            known = watch.has_tails[trial] or watch.usual[trial, channel] > _RAISED
            if own[SHARED] * shared[AS_STATED] < (0.5 if known else _DISBELIEVED):
                variance = 0.0
                for model in range(SHARED):
                    variance += (own[SHARED] * shared[model] + own[model]) * VARIANCE[model]
                found.status[trial] = Status.REJECTED.value if stray > 0.5 else Status.ACCEPTED.value
                sigmas[0, trial] = math.sqrt(spread + variance * noise)
                if stray <= 0.5:
                    sigmas[1, trial], sigmas[2, trial] = math.sqrt(by_gain), math.sqrt(by_covariance)
                usual = watch.usual[trial, channel]
                alarms[trial] = own[WILD] > 0.3 or (variance > _GROWTH * usual and own[SHARED] < 0.01)
            elif _doubt(watch.beliefs[trial]) < asleep:
                watch.awake[trial] = False
                for row in range(len(prior)):
                    for model in range(SHARED + 1):
                        watch.beliefs[trial, row, model] = prior[row, model]
        alarms[trial] |= _add_up(watch, trial, channel, number, score, found.status[trial] == Status.ACCEPTED.value)
    return sigmas, alarms
