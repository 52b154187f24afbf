"""Filters on the reference path, which find the spread that each faint exposure would be read against.

The *spread* is the RMS error of a predicted phase, in cycles.
"""

import dataclasses
import itertools
import math

import numpy as np

from odkit.compiled import Floats, Integers
from odkit.estimation.ekf import Filter
from odkit.estimation.steps import Accumulate, Measure, Motion, walk
from odkit.measurement.pulsar.discriminator import WIDEST_SPREAD, discriminator_of, faint_sigma_s
from odkit.measurement.pulsar.noise import log_odds_rate
from odkit.measurement.pulsar.source import Source, sources_by_channel
from odkit.measurement.pulsar.visibility import time_within
from odkit.mission.mission import Mission

# A bank weighs photons by their exact likelihood, and so learns as a filter would whose spreads were a share of its
# own. That share falls from one to its last value as the log odds for the pulses grow past those below. Both numbers
# are fitted to flights from photons (benchmarks/causal.py). Lower ones promise the faintest flights too much, and
# higher ones give them up for lost.
_LAST_SPREAD_SHARE = 0.5
_LOCKING_LOG_ODDS = 12.0
_LOCKED_LOG_ODDS = 2 * _LOCKING_LOG_ODDS  # by which that share has all but settled
_MOST_WIDTHS = 4.0  # a spread counts as no wider. With more, a few photons of a lost pulsar outweigh all the rest
_LEAST_SHARE = 1e-12  # of an exposure in one piece, which rounding could take to zero
_LEAST_PULSED_FACTOR = 1e-6  # so that a total fade gives an immense sigma, and no division by zero


def widest_spread(mission: Mission) -> float:
    """The spread beyond which a prediction may be on the wrong cycle."""
    return min(mission.policy.gate.cycle_sigma, WIDEST_SPREAD)


def expected_evidence(mission: Mission) -> Floats:
    """The log odds for a pulse that each measurement should give. They are zero for one without photons."""
    signals = {channel: source.signal for channel, source in sources_by_channel(mission.channels).items()}
    rates = {channel: log_odds_rate(signal) for channel, signal in signals.items() if signal}
    return np.array([rates.get(seen.channel, 0.0) * seen.exposure_s for seen in mission.plan])


class Sigmas:
    """For each measurement, the sigma that the filter is told and the true one. Both are infinite if out of reach.

    They start as those that the exposures would have if their phases were known well.
    """

    def __init__(self, mission: Mission) -> None:
        self.reported = mission.quality.sigma.copy()
        self.true = mission.quality.true_sigma.copy()
        self._mission = mission
        self._exposures_s = np.array([observation.exposure_s for observation in mission.plan])
        faint = np.flatnonzero(mission.quality.faint)
        channels = np.array([observation.channel for observation in mission.plan])[faint]
        self._faint_by_pulsar = [faint[channels == channel] for channel in np.unique(channels)]

    def set_faint(self, source: Source, numbers: int | Integers, spreads: float | Floats) -> None:
        """Give one or more of a pulsar's faint exposures the sigmas that go with their predictions' spreads."""
        quality = self._mission.quality
        exposures_s = self._exposures_s[numbers]
        pulsed = np.maximum(quality.pulsed_factor[numbers], _LEAST_PULSED_FACTOR)
        true = faint_sigma_s(source, spreads, exposures_s, pulsed, quality.background_factor[numbers])
        reported = true
        if not quality.noticed[numbers].all():
            usual = faint_sigma_s(source, spreads, exposures_s, pulsed=1.0, background=1.0)
            reported = np.where(quality.noticed[numbers], true, usual)
        in_reach = spreads <= widest_spread(self._mission)
        self.true[numbers] = np.where(in_reach, true, math.inf)
        self.reported[numbers] = np.where(in_reach, reported, math.inf)

    def set_all_faint(self, spreads: Floats, first: int = 0) -> None:
        """Do that for every faint exposure from number ``first`` on, given a spread for each measurement."""
        for numbers in self._faint_by_pulsar:
            later = numbers[numbers >= first]
            self.set_faint(_source_of(self._mission, numbers[0]), later, spreads[later])


def _source_of(mission: Mission, number: int) -> Source:
    """The pulsar of one exposure in the plan."""
    source = mission.system.channels[mission.plan[number].channel].source
    assert source is not None
    return source


def _spread_of(mission: Mission, number: int, variance_s2: float) -> float:
    """An exposure's spread, from the variance of its predicted time."""
    return math.sqrt(variance_s2) * _source_of(mission, number).frequency_hz


class ReferenceFilter:
    """The filter on the reference path, which reads each faint exposure against its own prediction.

    A reading bends away from a straight line as its prediction gets worse, and a filter that leans on many such can
    lose the pulse. ``risk`` sums each reading's gain, times the variance of its bend over that of its prediction.
    """

    def __init__(self, mission: Mission, state: Floats, factor: Floats) -> None:
        self.risk = 0.0
        self.measured = 0  # the measurements so far
        self.sigmas = Sigmas(mission)
        self._mission = mission
        self._filter = Filter(dataclasses.replace(mission.system, along_orbit=False), state, factor)
        self._mean_variances: dict[int, float] = {}  # of the predicted time over each open exposure, by slot

    def stays_within(self, most_risk: float) -> bool:
        """Walk the mission's steps, but stop just after any measurement that takes the risk past this limit."""
        walk(itertools.takewhile(lambda _: self.risk <= most_risk, self._mission.steps), self)
        return bool(self.risk <= most_risk)

    def predict(self, step: Motion) -> None:
        self._filter.predict(step)

    def accumulate(self, step: Accumulate) -> None:
        variance = self._filter.expect(step).projection.variance[0]
        self._mean_variances[step.slot] = self._mean_variances.get(step.slot, 0.0) + step.weight * variance
        self._filter.accumulate(step)

    def measure(self, step: Measure) -> None:
        mission = self._mission
        prediction = self._filter.expect(step)
        variance = prediction.projection.variance[0]
        mean_variance = self._mean_variances.pop(step.slot, variance)
        stated_sigma = self.sigmas.reported[step.number]
        usable = mission.quality.usable[step.number]
        if mission.quality.faint[step.number]:
            stated_sigma = self._read(step, _spread_of(mission, step.number, mean_variance), variance)
            usable = np.isfinite(stated_sigma)
        scale = mission.policy.sigma_scales[step.channel]
        sigma = np.array([scale * stated_sigma if usable else 1.0])
        cycle_is_known = variance + sigma**2 <= (mission.policy.gate.cycle_sigma * step.modulus) ** 2
        self._filter.update(step, prediction, np.zeros(1), sigma, usable & cycle_is_known)
        self.measured += 1

    def _read(self, step: Measure, spread: float, variance: float) -> float:
        """Give a faint reading's sigma, which is infinite out of reach. ``variance`` is that of its predicted value."""
        source = _source_of(self._mission, step.number)
        self.sigmas.set_faint(source, step.number, spread)
        sigma = float(self.sigmas.reported[step.number])
        tables = discriminator_of(source)
        bend_share = np.interp(spread, tables.spreads, tables.bend / tables.spreads**2)
        gain = variance / (variance + sigma**2)
        self.risk += bend_share * gain if math.isfinite(sigma) else math.inf
        return sigma


class ReferenceBank(ReferenceFilter):
    """Stands for the bank of ``photons/loop/causal_bank.py``, and like it walks the steps in pieces.

    ``spreads`` has the RMS over each faint exposure of the spreads of its pieces.
    """

    def __init__(self, mission: Mission, state: Floats, factor: Floats) -> None:
        super().__init__(mission, state, factor)
        self.spreads = np.zeros(len(mission.plan))
        self._shares_read = np.zeros(len(mission.plan))  # of each exposure's time
        evidence_before = np.append(0.0, np.cumsum(expected_evidence(mission))[:-1])
        not_locked = np.exp(-evidence_before / _LOCKING_LOG_ODDS)
        self._spread_shares = _LAST_SPREAD_SHARE + (1 - _LAST_SPREAD_SHARE) * not_locked

    def locking_spread(self) -> float:
        """The mean spread, in widths of the pulse, against which the photons that first prove the pulses are read.

        Each exposure weighs as its evidence. Only a faint one that returns to its pulsar counts as having a spread: a
        first look is as wide as the prior, however soon the bank locks on, and one with evidence enough locks on alone.
        A pulse's width is σ √(2E), for an exposure with the bound σ and the log odds E. Later photons have no say.
        """
        mission = self._mission
        evidence = expected_evidence(mission)
        weights = np.diff(np.minimum(np.cumsum(evidence), _LOCKED_LOG_ODDS), prepend=0.0)
        _, first_looks = np.unique([seen.channel for seen in mission.plan], return_index=True)
        has_spread = mission.quality.faint & (weights > 0) & (evidence < _LOCKING_LOG_ODDS)
        has_spread[first_looks] = False
        mean_widths = 0.0
        for number in np.flatnonzero(has_spread).tolist():
            bound = mission.quality.sigma[number] * _source_of(mission, number).frequency_hz
            width = bound * math.sqrt(2 * evidence[number])
            mean_widths += weights[number] / weights.sum() * min(self.spreads[number] / width, _MOST_WIDTHS)
        return float(mean_widths)

    def _read(self, step: Measure, spread: float, variance: float) -> float:
        """Give the sigma of one piece, from that of its whole exposure."""
        share = self._share_of_piece(step)
        self.spreads[step.number] = math.hypot(self.spreads[step.number], math.sqrt(share) * spread)
        return super()._read(step, self._spread_shares[step.number] * spread, variance) / math.sqrt(share)

    def _share_of_piece(self, step: Measure) -> float:
        """The share of its exposure's time that the piece which ends here holds. An instant is one whole piece."""
        if step.slot < 0:
            return 1.0
        exposure = self._mission.plan[step.number]
        so_far_s, whole_s = time_within(np.array(exposure.intervals), np.array([step.seconds, exposure.end]))
        share = so_far_s / whole_s - self._shares_read[step.number]
        self._shares_read[step.number] += share
        return max(float(share), _LEAST_SHARE)
