"""Judges requirements in Monte Carlo, from the trials' errors at the instants where the filter's spread peaks."""

from collections.abc import Sequence

import numpy as np

from odkit.compiled import Floats, Integers
from odkit.estimation.steps import Output
from odkit.mission.mission import Mission
from odkit.parallel.chunks import Chunk
from odkit.results import requirements
from odkit.results.mapped import Mapped
from odkit.results.requirements import Achieved
from odkit.results.trajectory import Track
from odkit.studies.flight import Flight

# Errors are binned by their logarithm, with an edge at the limit, so met or missed is exact and the margin good to 2%.
_DECADES = 6  # on each side of the limit
_BINS_A_DECADE = 30
_BINS = 2 * _DECADES * _BINS_A_DECADE + 1  # the last takes all beyond, and NaN
_TRIALS_AT_ONCE = 256  # more take memory, and fewer take more calls


def instants(mission: Mission, nominal: Track) -> tuple[Integers, ...]:
    """For each requirement, the samples at which the trials stop."""
    return tuple(requirements.peaks(mission, table, nominal)[0] for table in requirements.on_errors(mission))


def _counts_key(number: int) -> str:
    return f"requirement_{number}_counts"


def _squares_key(number: int) -> str:
    return f"requirement_{number}_squares"


class RequirementTally:
    """A visitor that keeps, for each requirement and each of its samples, a histogram and a sum of squares.

    Both are of the trials' errors over the limit, and add across chunks.
    """

    def __init__(self, flight: Flight, samples: Sequence[Integers]) -> None:
        self._flight = flight
        self._samples = samples
        self.sums: dict[str, Floats] = {}
        for number, chosen in enumerate(samples):
            self.sums[_counts_key(number)] = np.zeros((len(chosen), _BINS))
            self.sums[_squares_key(number)] = np.zeros(len(chosen))

    def output(self, step: Output) -> None:
        """Add the errors at those of the chosen samples that this step reaches."""
        reached = [range(*np.searchsorted(chosen, [step.rows.start, step.rows.stop])) for chosen in self._samples]
        if not any(reached):
            return
        ekf = self._flight.filter
        truth = self._flight.truth
        assert truth is not None
        noise = truth.output_draws(step)
        for first in range(0, ekf.state.shape[1], _TRIALS_AT_ONCE):
            trials = slice(first, first + _TRIALS_AT_ONCE)
            errors = ekf.system.forecast(step, ekf.state[:, trials]).state - truth.forecast(step, noise, trials)
            for number, places in enumerate(reached):
                for place in places:
                    self._add(number, place, errors[self._samples[number][place] - step.rows.start])

    def _add(self, number: int, place: int, errors: Floats) -> None:
        """Add the errors (states, trials) at one of a requirement's samples."""
        mission = self._flight.mission
        table = requirements.on_errors(mission)[number]
        limit = table.limit * table.quantity.si_per_unit
        ratios = np.linalg.norm(errors[requirements.rows_of(mission, table)], axis=0) / limit
        ratios = np.where(np.isnan(ratios), np.inf, ratios)
        bins = np.ceil((np.log10(ratios) + _DECADES) * _BINS_A_DECADE) - 1
        self.sums[_counts_key(number)][place] += np.bincount(np.clip(bins, 0, _BINS - 1).astype(int), minlength=_BINS)
        self.sums[_squares_key(number)][place] += np.sum(ratios**2)


def _percentile(counts: Floats, percentile: float) -> Floats:
    """A percentile of the error over its limit in each histogram (samples, bins), interpolated within its bin."""
    samples = np.arange(len(counts))
    below = np.cumsum(counts, axis=1)
    wanted = below[:, -1] * percentile / 100
    bins = (below < wanted[:, None] - 1e-9).sum(axis=1)
    share_of_bin = np.minimum(1 - (below[samples, bins] - wanted) / counts[samples, bins], 1.0)
    decades = (bins + share_of_bin) / _BINS_A_DECADE - _DECADES
    return np.where(bins < _BINS - 1, 10**decades, np.inf)


def evidence(
    mission: Mission, samples: Sequence[Integers], merged: Chunk, events: Sequence[Mapped], trials: int
) -> list[Achieved]:
    """What the trials achieved, for each of the scenario's requirements."""
    found = []
    for number, (table, chosen) in enumerate(zip(requirements.on_errors(mission), samples, strict=True)):
        if table.event is not None:
            achieved = requirements.at_event_of_trials(mission, table, events)
        else:
            if table.percentile is None:
                ratios = np.sqrt(merged[_squares_key(number)] / trials)
            else:
                ratios = _percentile(merged[_counts_key(number)], table.percentile)
            doubt = requirements.window_doubt(mission, table)
            achieved = Achieved(mission.samples.seconds[chosen], ratios * table.limit, "the trials", doubt=doubt)
        fewest = requirements.fewest_trials(table)
        if trials < fewest and not achieved.doubt:
            achieved = achieved._replace(doubt=f"{trials:,} trials are too few to show it; fly at least {fewest:,}")
        found.append(achieved)
    return found
