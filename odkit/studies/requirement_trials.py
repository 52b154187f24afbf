"""Judges requirements in Monte Carlo, from the trials' errors at the instants where the filter's spread peaks."""

import math
from collections.abc import Sequence

import numpy as np

from odkit.compiled import Floats, Integers
from odkit.estimation.steps import Output
from odkit.mission.mission import Mission
from odkit.parallel.chunks import Chunk
from odkit.results import requirements
from odkit.results.mapped import Mapped
from odkit.results.requirements import Evidence
from odkit.results.trajectory import Track
from odkit.studies.flight import Flight

# Errors are binned by their logarithm, with an edge at the limit, so met or missed is exact and the margin good to 2%.
_DECADES, _BINS_A_DECADE = 6, 30
_BINS = 2 * _DECADES * _BINS_A_DECADE + 1  # the last takes all beyond, and NaN
_TRIALS_AT_ONCE = 256


def instants(mission: Mission, nominal: Track) -> tuple[Integers, ...]:
    """For each requirement, the samples at which the trials stop."""
    return tuple(requirements.peaks(mission, table, nominal)[0] for table in mission.scenario.requirement)


class RequirementTally:
    """A visitor that follows a flight of trials. Its sums add across chunks."""

    def __init__(self, flight: Flight, samples: Sequence[Integers]) -> None:
        self._flight, self._samples, self.sums = flight, samples, dict[str, Floats]()
        for number, chosen in enumerate(samples):
            self.sums[f"requirement_{number}_counts"] = np.zeros((len(chosen), _BINS))
            self.sums[f"requirement_{number}_squares"] = np.zeros(len(chosen))

    def output(self, step: Output) -> None:
        spans = [range(*np.searchsorted(chosen, [step.rows.start, step.rows.stop])) for chosen in self._samples]
        if not any(spans):
            return
        ekf, truth, mission = self._flight.filter, self._flight.truth, self._flight.mission
        assert truth is not None
        draws = truth.output_draws(step)
        for part in (slice(first, first + _TRIALS_AT_ONCE) for first in range(0, ekf.state.shape[1], _TRIALS_AT_ONCE)):
            errors = ekf.system.forecast(step, ekf.state[:, part]).state - truth.forecast(step, draws, part)
            for number, (table, places) in enumerate(zip(mission.scenario.requirement, spans, strict=True)):
                rows, limit = requirements.rows_of(mission, table), table.limit * table.quantity.si_per_unit
                for place in places:
                    error = errors[self._samples[number][place] - step.rows.start, rows]
                    self._add(number, place, np.linalg.norm(error, axis=0) / limit)

    def _add(self, number: int, place: int, ratios: Floats) -> None:
        ratios = np.where(np.isnan(ratios), np.inf, ratios)
        bins = np.clip(np.ceil((np.log10(ratios) + _DECADES) * _BINS_A_DECADE) - 1, 0, _BINS - 1).astype(int)
        self.sums[f"requirement_{number}_counts"][place] += np.bincount(bins, minlength=_BINS)
        self.sums[f"requirement_{number}_squares"][place] += np.sum(ratios**2)


def _percentile(counts: Floats, percentile: float) -> Floats:
    below, rows = np.cumsum(counts, axis=1), np.arange(len(counts))
    wanted = below[:, -1] * percentile / 100
    bins = (below < wanted[:, None] - 1e-9).sum(axis=1)
    inside = np.minimum(1 - (below[rows, bins] - wanted) / counts[rows, bins], 1.0)
    return np.where(bins < _BINS - 1, 10 ** ((bins + inside) / _BINS_A_DECADE - _DECADES), np.inf)


def evidence(
    mission: Mission, samples: Sequence[Integers], merged: Chunk, events: Sequence[Mapped], trials: int
) -> list[Evidence]:
    found = []
    for number, (table, chosen) in enumerate(zip(mission.scenario.requirement, samples, strict=True)):
        if table.event is not None:
            one = requirements.at_event_of_trials(mission, table, events)
        else:
            if table.percentile is None:
                ratios = np.sqrt(merged[f"requirement_{number}_squares"] / trials)
            else:
                ratios = _percentile(merged[f"requirement_{number}_counts"], table.percentile)
            doubt = requirements.window_doubt(mission, table)
            one = Evidence(mission.samples.seconds[chosen], ratios * table.limit, "the trials", doubt=doubt)
        fewest = 10 if table.percentile is None else max(math.ceil(100 / (100 - table.percentile) - 1e-6), 10)
        if trials < fewest and not one.doubt:
            one = one._replace(doubt=f"{trials:,} trials are too few to show it; fly at least {fewest:,}")
        found.append(one)
    return found
