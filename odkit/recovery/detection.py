"""Detection: what every trial does with every residual. It adapts to the noise, and raises alarms.

While the residuals fit, the plain gate's verdict stands. A large residual *wakes* the trial's beliefs about the noise,
which sleep again once they are back near their prior. They change an update only once they have clearly turned against
the stated noise.

An alarm does not say what is wrong. It opens a test, and there are three causes:

- One of three cumulative sums of log likelihood ratios passes its threshold (Page's CUSUM test). They look for
  residuals that are far too large, a little too large, or correlated with their channel's last.
- One channel seems to give nothing but strays.
- Several measurements in a row were held back, because their cycle was uncertain.
"""

import math
from typing import NamedTuple

import numpy as np

from odkit.compiled import Flags, Floats, Integers, bare_kernel, routine
from odkit.estimation.ekf import Status
from odkit.recovery.constants import Detection
from odkit.recovery.noise_models import (
    ALL_STRAYS,
    AS_STATED,
    SHARED,
    VARIANCE,
    WHOLE,
    WORKSPACE,
    BeliefRows,
    Limits,
    forecast,
    learn,
    weigh,
)

_LARGE, _SMALL, _CORRELATED = range(3)  # the cumulative sums


class DetectorState(NamedTuple):
    """What detection keeps from one measurement to the next. The trial is the first axis."""

    beliefs: Floats  # as in noise_models
    awake: Flags
    independent: Flags  # whether residuals should be. Considered states correlate them, and then only a bank can learn
    usual_variance: Floats  # (trials, channels): over the stated one, as the last test found it
    has_tails: Flags  # as the last test found
    sums: Floats  # (trials, 3)
    last_score: Floats  # (trials, channels): the last residual that was used, in sigmas
    held: Integers  # measurements in a row
    calm_at: Integers  # the last measurement before the sums began to rise

    @classmethod
    def first(cls, prior: Floats, trials: int, channels: int, independent: bool, number: int) -> "DetectorState":
        """Before measurement ``number``, with nothing seen."""
        return cls(
            beliefs=np.repeat(prior[None], trials, axis=0),
            awake=np.zeros(trials, dtype=bool),
            independent=np.full(trials, independent),
            usual_variance=np.ones((trials, channels)),
            has_tails=np.zeros(trials, dtype=bool),
            sums=np.zeros((trials, 3)),
            last_score=np.zeros((trials, channels)),
            held=np.zeros(trials, dtype=np.int64),
            calm_at=np.full(trials, number),
        )


class Residuals(NamedTuple):
    """One measurement, as the main filter of each trial sees it."""

    value: Floats
    state_variance: Floats  # H P Hᵀ
    sigma: Floats  # of the measurement, as stated
    status: Integers


class Screened(NamedTuple):
    """How each trial is to weigh a measurement, and whether it raises the alarm."""

    residual_sigma: Floats
    gain_sigma: Floats  # the measurement's sigma that sets the gain
    covariance_sigma: Floats  # and the one that sets the covariance
    alarm: Flags


@routine
def _expected_troubles(beliefs: Floats) -> float:
    """The expected number of rows whose model is not the stated one."""
    total = 0.0
    for row in range(len(beliefs)):
        total += 1 - beliefs[row, AS_STATED] - beliefs[row, SHARED]
    return total


@routine
def _reset(beliefs: Floats, prior: Floats) -> None:
    for row in range(len(prior)):
        for model in range(SHARED + 1):
            beliefs[row, model] = prior[row, model]


@routine
def _adapt(
    beliefs: Floats,
    rows: BeliefRows,
    residuals: Residuals,
    trial: int,
    limits: Limits,
    tuning: Detection,
    out: Screened,
    work: Floats,
) -> bool:
    """Learn from one trial's residual. If the stated noise is then ruled out, reweigh the measurement and say so."""
    state_variance = residuals.state_variance[trial]
    noise = residuals.sigma[trial] ** 2
    forecast(beliefs, rows, work)
    _, stray, gain_variance, covariance_variance = weigh(
        residuals.value[trial], state_variance, noise, limits, WHOLE, 0.0, work
    )
    learn(beliefs, rows, work)
    shared = beliefs[rows.shared]
    own = beliefs[rows.own]
    if not own[SHARED] * shared[AS_STATED] < tuning.stated_noise_floor:
        return False
    mean_factor = 0.0
    for model in range(SHARED):
        mean_factor += (own[SHARED] * shared[model] + own[model]) * VARIANCE[model]
    out.residual_sigma[trial] = math.sqrt(state_variance + mean_factor * noise)
    if stray > 0.5:
        residuals.status[trial] = Status.REJECTED.value
    else:
        residuals.status[trial] = Status.ACCEPTED.value
        out.gain_sigma[trial] = math.sqrt(gain_variance)
        out.covariance_sigma[trial] = math.sqrt(covariance_variance)
    out.alarm[trial] = own[ALL_STRAYS] > tuning.all_strays_alarm
    return True


@routine
def _log_ratio(square: float, other_square: float, other_variance: float) -> float:
    """The log likelihood ratio of another Gaussian to the unit one, given the squared distance from each mean."""
    return 0.5 * (square - other_square / other_variance - math.log(other_variance))


@routine
def _cusum(
    detector: DetectorState, trial: int, channel: int, number: int, score: float, accepted: bool, tuning: Detection
) -> bool:
    """Add a residual in sigmas to the sums, each as g ← max(g + log ratio, 0). Tell whether one raises the alarm."""
    sums = detector.sums[trial]
    largest_square = tuning.largest_square_with_tails if detector.has_tails[trial] else tuning.largest_square
    square = min(score**2, largest_square)
    sums[_LARGE] = max(sums[_LARGE] + _log_ratio(square, square, tuning.large_variance), 0.0)
    if accepted:
        sums[_SMALL] = max(sums[_SMALL] + _log_ratio(square, square, tuning.small_variance), 0.0)
        capped = math.copysign(math.sqrt(square), score)
        unforeseen = capped - tuning.correlation * detector.last_score[trial, channel]
        correlated = max(sums[_CORRELATED] + _log_ratio(square, unforeseen**2, tuning.correlated_variance), 0.0)
        sums[_CORRELATED] = correlated if detector.independent[trial] else 0.0
        detector.last_score[trial, channel] = capped
    if max(sums[_LARGE], sums[_SMALL], sums[_CORRELATED]) < tuning.calm:
        detector.calm_at[trial] = number
    is_raised = detector.usual_variance[trial, channel] > tuning.raised_variance
    correlation_alarm = tuning.alarm_if_raised if is_raised else tuning.alarm
    return bool(max(sums[_LARGE], sums[_SMALL]) > tuning.alarm or sums[_CORRELATED] > correlation_alarm)


@bare_kernel
def _screen(
    detector: DetectorState,
    prior: Floats,
    rows: BeliefRows,
    residuals: Residuals,
    channel: int,
    number: int,
    limits: Limits,
    tuning: Detection,
    sigmas: Floats,
    alarms: Flags,
    work: Floats,
) -> None:
    """The loop of ``screen`` over the trials."""
    out = Screened(sigmas[0], sigmas[1], sigmas[2], alarms)
    sleep_below = tuning.sleeping_ratio * _expected_troubles(prior)
    for trial in range(len(alarms)):
        residual = residuals.value[trial]
        state_variance = residuals.state_variance[trial]
        noise = residuals.sigma[trial] ** 2
        out.residual_sigma[trial] = math.sqrt(state_variance + noise)
        out.gain_sigma[trial] = residuals.sigma[trial]
        out.covariance_sigma[trial] = residuals.sigma[trial]
        if residuals.status[trial] == Status.HELD.value:
            detector.held[trial] += 1
            alarms[trial] = detector.held[trial] >= tuning.held_in_a_row
        if residuals.status[trial] > Status.REJECTED.value or not math.isfinite(residual + state_variance):
            continue
        detector.held[trial] = 0

        score = residual / math.sqrt(state_variance + detector.usual_variance[trial, channel] * noise)
        if detector.independent[trial] and score * score > tuning.waking_square:
            detector.awake[trial] = True
        if detector.awake[trial]:
            beliefs = detector.beliefs[trial]
            reweighed = _adapt(beliefs, rows, residuals, trial, limits, tuning, out, work)
            if not reweighed and _expected_troubles(beliefs) < sleep_below:
                detector.awake[trial] = False
                _reset(beliefs, prior)
        accepted = residuals.status[trial] == Status.ACCEPTED.value
        alarms[trial] |= _cusum(detector, trial, channel, number, score, accepted, tuning)


def screen(
    detector: DetectorState,
    prior: Floats,
    rows: BeliefRows,
    residuals: Residuals,
    channel: int,
    number: int,
    limits: Limits,
    tuning: Detection,
) -> Screened:
    """Take one measurement in every trial. This revises ``detector``, and the plain gate's ``residuals.status``."""
    trials = len(residuals.value)
    sigmas = np.empty((3, trials))
    alarms = np.zeros(trials, dtype=bool)
    _screen(detector, prior, rows, residuals, channel, number, limits, tuning, sigmas, alarms, np.empty(WORKSPACE))
    return Screened(sigmas[0], sigmas[1], sigmas[2], alarms)
