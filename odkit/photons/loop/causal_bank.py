"""Predicts the pulse of faint exposures by a bank of filters that has seen only the photons before them.

One filter that reads faint exposures against its own prediction can talk itself off the pulse: once the prediction is
a pulse's width out, each reading is noise about it, and the covariance shrinks all the same. The bank of ``arc_search``
keeps the other phases alive, and comes back. Flown forwards only, it could run aboard. The readings against its
prediction go to the scenario's own filter, as any measurements do. The trial is the last axis of every array.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from odkit.compiled import Flags, Floats
from odkit.estimation.arc import Hypotheses
from odkit.estimation.steps import Accumulate, Measure, walk
from odkit.mission.mission import Mission
from odkit.mission.pieces import in_pieces
from odkit.photons.loop.arc_detection import warn_of_no_pulse
from odkit.photons.loop.arc_record import ArcData
from odkit.photons.loop.arc_search import MOST_HYPOTHESES, ArcSearch
from odkit.photons.loop.folding import Knot

# Trials are flown side by side up to both of these limits, which trade speed against memory.
_TRIALS_AT_ONCE = 32
_BYTES_AT_ONCE = 2e8  # of the hypotheses' factors

# The bank looks for no burn, clock jump or glitch, so it is set aside once the odds that it has lost the pulse have
# grown by e to this power. Less sets a sound bank aside by chance; more reads against a lost one for longer.
_LOST_LOG_ODDS = 7.0
# Real photons may hold no pulse, and a bank would settle on their noise. So none is read until the odds for a pulse
# have grown by e to this power, which noise does about once in 100,000 exposures. More wastes the first photons.
_PROOF_LOG_ODDS = 11.5


class _Expected(NamedTuple):
    """The mean and the variance of a bank's mixture at one quadrature point, in each trial."""

    value: Floats
    time_rate: Floats
    variance: Floats  # infinite until the pulse is proven, which puts an exposure out of reach
    is_set_aside: Flags  # whether the bank has lost the pulse


_ByInstant = dict[tuple[int, int], _Expected]
"""By a channel, and a row of its table."""


class _ForwardSearch(ArcSearch):
    """A search that notes what it expects at each quadrature point, before it takes the photons that end there."""

    def __init__(self, mission: Mission, filters: Hypotheses, data: ArcData) -> None:
        super().__init__(mission, filters, data.exposures, data.observed)
        self._lost_log_odds = np.zeros(self._trials)  # these two are Page's cumulative sums
        self._proof_log_odds = np.zeros(self._trials)
        self.is_proven = np.full(self._trials, mission.simulated)
        self.expected: _ByInstant = {}

    def accumulate(self, step: Accumulate) -> None:
        super().accumulate(step)
        is_noted = (step.channel, step.row) in self.expected  # a point between two pieces comes twice
        if is_noted or self._mission.channels[step.channel].source is None:
            return
        knot = self._knots[step.slot][-1]
        value = self._mean(knot.value)
        variance = self._mean(knot.variance + (knot.value - value[self.trial]) ** 2)
        holds_pulse = (self._lost_log_odds < _LOST_LOG_ODDS) & np.isfinite(variance)
        self.expected[step.channel, step.row] = _Expected(
            value=value,
            time_rate=self._mean(knot.time_rate),
            variance=np.where(self.is_proven, variance, np.inf),
            is_set_aside=self.is_proven & ~holds_pulse,
        )

    def _mean(self, values: Floats) -> Floats:
        """Each trial's mean over its hypotheses."""
        return np.bincount(self.trial, self.weight * values, minlength=self._trials).astype(float)

    def measure(self, step: Measure) -> None:
        evidence_before = self.evidence[step.number].copy()
        super().measure(step)
        self.history.clear()  # nothing looks back
        evidence = self.evidence[step.number] - evidence_before
        if self._mission.channels[step.channel].source is not None:
            self._proof_log_odds = np.maximum(self._proof_log_odds + evidence, 0.0)
            self.is_proven |= self._proof_log_odds > _PROOF_LOG_ODDS
        if self._mission.quality.faint[step.number]:
            self._lost_log_odds = np.clip(self._lost_log_odds - evidence, 0.0, 2 * _LOST_LOG_ODDS)


class CausalBank:
    """What a bank predicts through a flight, for trials whose filters start with ``state`` and ``factor``."""

    def __init__(self, mission: Mission, seed: int, trials: Sequence[int], state: Floats, factor: Floats) -> None:
        assert mission.first_read_by_bank is not None
        self._is_needed = mission.quality.faint & (np.arange(len(mission.plan)) >= mission.first_read_by_bank)
        steps = in_pieces(mission)
        trials_that_fit = int(_BYTES_AT_ONCE / (MOST_HYPOTHESES * factor[..., 0].nbytes))
        batch_size = min(max(trials_that_fit, 1), _TRIALS_AT_ONCE)
        self._batches: list[_ByInstant] = []
        for first in range(0, len(trials), batch_size):
            batch = slice(first, first + batch_size)
            filters = Hypotheses(mission.system, state[:, batch], factor[..., batch])
            with np.errstate(all="ignore"):  # a hypothesis that falls into the planet has no evidence, and dies out
                search = _ForwardSearch(mission, filters, ArcData(mission, seed, trials[batch]))
                walk(steps, search)
            self._batches.append(search.expected)
            if not search.is_proven.all():
                warn_of_no_pulse()

    def _expected(self, step: Accumulate) -> _Expected:
        by_batch = [batch[step.channel, step.row] for batch in self._batches]
        return _Expected._make(np.concatenate(parts) for parts in zip(*by_batch, strict=True))

    def knots(self, step: Measure, own: list[Knot]) -> list[Knot]:
        """The knots to fold along: the bank's where it is needed and holds the pulse, or else the filter's ``own``."""
        if not self._is_needed[step.number]:
            return own
        expected = [self._expected(knot.step) for knot in own]
        keeps_own = expected[0].is_set_aside
        return [
            knot._replace(
                value=np.where(keeps_own, knot.value, bank.value),
                time_rate=np.where(keeps_own, knot.time_rate, bank.time_rate),
                variance=np.where(keeps_own, knot.variance, bank.variance),
            )
            for knot, bank in zip(own, expected, strict=True)
        ]
