"""One cold start, from a TOA file or from simulated TOAs, and the chance of a fix before either."""

import itertools
from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

from odkit.coldstart.search import stages
from odkit.coldstart.search.candidates import FixCandidates
from odkit.coldstart.search.fix import FIX_CLOCK, Fix, carried_straight, estimate
from odkit.coldstart.search.forecast import chance_of_fix
from odkit.coldstart.search.stages import Stage
from odkit.coldstart.study.bad_toa import leaving_one_out
from odkit.coldstart.study.setup import SearchInputs, ToaSeries
from odkit.measurement.model import Observation

if TYPE_CHECKING:
    from odkit.coldstart.study.truth import Simulation


class Finding(NamedTuple):
    """The outcome of one cold start: its TOAs, the stage at which the search ended, and any simulated truth."""

    series: ToaSeries
    stage: Stage
    simulation: "Simulation | None"
    left_out: Observation | None = None  # a bad TOA, which is not in the series

    @property
    def fixed(self) -> bool:
        return self.stage.verdict.status == "fixed"

    @property
    def used(self) -> int:
        return len(self.stage.problem.observed)

    @property
    def taken(self) -> int:
        """How many of the flight's measurements the search went through, with those that it could not use."""
        taken = self.used + 1 if self.left_out else self.used
        if self.simulation is None:
            return taken
        return max(int(self.simulation.numbers[self.used - 1]) + 1, taken)

    @property
    def best(self) -> FixCandidates:
        return self.stage.verdict.candidates.take([0])

    @property
    def probability(self) -> float:
        return float(self.stage.verdict.probabilities.max(initial=0.0))

    @property
    def first_s(self) -> float:
        """The reading at the first TOA, though that be left out."""
        return min(seen.end for seen in (self.series.plan[0], self.left_out) if seen)

    @property
    def confirmed(self) -> bool:
        return self.stage.verdict.confirmed

    def estimate(self) -> Fix:
        """The best candidate's orbit, clock and named states, at the true time of the first TOA."""
        first_used_s = self.series.plan[0].end
        fix = estimate(self.stage.problem, self.best)
        fix.state[FIX_CLOCK] += self.series.setup.clock_estimate(first_used_s)
        return carried_straight(fix, self.first_s - first_used_s) if self.left_out else fix

    def is_right(self) -> bool:
        """Whether the best candidate of a simulation has the true cycles."""
        assert self.simulation is not None
        any_found = len(self.stage.verdict.candidates.points) > 0
        return any_found and self.simulation.is_right(self.stage.problem, self.best)


def search(series: ToaSeries, simulation: "Simulation | None" = None) -> Finding:
    """Search a series of TOAs. If that explains nothing, try it without one of them."""
    stage = stages.search(series.problem, series.sizes, series.setup.policy)
    repair = None if stage.verdict.status == "fixed" else leaving_one_out(series, stage)
    if repair is None:
        return Finding(series, stage, simulation)
    if simulation is not None:
        simulation = simulation.without(repair.row, repair.rest)
    return Finding(repair.rest, repair.stage, simulation, left_out=series.plan[repair.row])


def find(setup: SearchInputs, seed: int, trial: int | None = None, whole_flight: bool = False) -> Finding:
    """Search the TOA file. Without one, or to replay a Monte Carlo ``trial``, search simulated TOAs."""
    if setup.recorded is not None and trial is None:
        setup.refuse_faults()
        plan = setup.recorded
        finding = search(ToaSeries(setup, setup.window(plan)))
    else:
        from odkit.coldstart.study.truth import simulate

        simulation = simulate(setup, seed, trial or 0, whole_flight)
        plan = simulation.mission.plan
        finding = search(simulation.series, simulation)
    if whole_flight:
        output = setup.scenario.output
        setup.warn_of_idle_keys(plan, (output and output.until_s) or 0.0)
    else:
        setup.warn_of_idle_keys(plan[: finding.taken])
    return finding


def predict(setup: SearchInputs) -> float:
    """The chance of a fix from the times and sigmas of the TOAs, whatever their phases turn out to be."""
    if setup.recorded is not None:
        every_series: Iterator[ToaSeries] = itertools.repeat(ToaSeries(setup, setup.window(setup.recorded)))
    else:
        from odkit.coldstart.study.truth import planned_series

        every_series = planned_series(setup)
    return chance_of_fix((series.problem(series.sizes[-1]) for series in every_series), setup.policy)
