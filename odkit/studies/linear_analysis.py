"""The walk of linear covariance analysis, for one mission or for alike missions side by side, and its verdict."""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from odkit.dynamics.clock import BIAS
from odkit.errors import warn
from odkit.estimation.steps import walk
from odkit.mission.mission import Mission
from odkit.platforms.platform import ORBIT_SIZE
from odkit.results import concerns, datasets, formation_concerns, reach, requirements, verdicts
from odkit.results.concerns import Concern
from odkit.results.mapped import Mapped, linear_concerns
from odkit.results.row_spread import RowSpread
from odkit.results.trajectory import Track
from odkit.studies import probes
from odkit.studies.budget import Budget
from odkit.studies.mapping import LinearMapper
from odkit.studies.nominal import NominalFilter, NominalOutcome
from odkit.studies.tracks import NominalTracks
from odkit.studies.true_error import TrueError

# Missions fly side by side until what they work on and record takes so much. More saves time, and costs memory.
_MOST_BYTES = 1e8
_WORKING_FACTORS = 8  # about so many whole ones are in use for each mission


def _leading_states(mission: Mission) -> int:
    """How many states a brief analysis records: up to the last of the orbit's parameters, the clock and the bodies."""
    layout = mission.layout
    rows = {*mission.system.craft.columns, *mission.truth.craft.columns, *mission.system.bodies.rows, layout.row(BIAS)}
    blocks = (layout.rows(block) for block in layout.blocks)
    return max(own.stop for own in blocks if rows.intersection(range(own.start, own.stop)))


def most_side_by_side(mission: Mission) -> int:
    """How many missions like this one may be analysed together."""
    recorded = 2 * _leading_states(mission) ** 2 * len(mission.row_seconds)
    tracked = 2 * (2 * mission.layout.size + ORBIT_SIZE**2) * len(mission.samples.seconds)
    entries = recorded + tracked + _WORKING_FACTORS * mission.layout.size**2
    return max(int(_MOST_BYTES / 8 / entries), 1)


def _spreads(error: TrueError, nominal: NominalOutcome, number: int) -> tuple[RowSpread, RowSpread]:
    """Return the filter's own covariance and its true error, for one mission of a walk."""
    states = nominal.history.states
    with np.errstate(all="ignore"):
        sigma = RowSpread(nominal.mission, states, np.moveaxis(nominal.history.factors, -1, 0))
        return sigma, RowSpread(nominal.mission, states, *error.at_rows(number))


def _of_all_states(sigma: RowSpread, true: RowSpread) -> tuple[RowSpread, RowSpread]:
    """Return these spreads with all their states, which takes another walk if only the leading ones were recorded."""
    mission = sigma.mission
    if sigma.factors.shape[1] == mission.layout.size:
        return sigma, true
    nominal = NominalFilter(mission)
    error = TrueError(nominal)
    walk(mission.steps, nominal, error)
    return _spreads(error, nominal.outcomes()[0], 0)


class Analysis(NamedTuple):
    """What linear analysis finds of one mission."""

    nominal: NominalOutcome
    sigma: RowSpread  # the filter's own covariance
    error: RowSpread  # the true error
    track: Track  # the filter's, at the samples
    true_track: Track | None
    events: list[Mapped]
    is_biased: bool  # whether the filter's forces are not the truth's
    of_plan: list[Concern]
    of_reach: list[Concern]
    probed: Callable[[], probes.Probed]  # flies the probes, when it is first called

    @property
    def mission(self) -> Mission:
        return self.nominal.mission

    @property
    def needs_probes(self) -> bool:
        """Whether the probes have anything to test, and nothing that is known so far is amiss."""
        has_a_test = self.nominal.history.used.any() or not self.mission.plan
        return bool(has_a_test and not self.of_plan and not self.of_reach)

    def evidence(self) -> list[requirements.Achieved]:
        """What it achieves for each of the scenario's requirements."""
        if self.true_track is None:
            return []
        return requirements.of_lincov(self.mission, self.true_track, self.events, self.is_biased)

    def warn_of_doubtful_cycles(self) -> None:
        held = int((self.mission.quality.usable & ~self.nominal.history.used).sum())
        if held:
            cause = f"{held} measurements are left out because their cycle would be in doubt"
            warn(f"{cause}; a run may still resolve them")
        if self.nominal.searched:
            warn(
                f"the cycles of {self.nominal.searched} measurements are in doubt, and are taken as found by recovery's"
                " search; a flight's sigma is wider than this one until that search ends"
            )

    def _of_probes(self, dataset: xr.Dataset) -> list[Concern]:
        """Return the concerns that a few flights through the nonlinear models raise."""
        mission = self.mission
        probed = self.probed()
        own = (
            probes.lost(probed)
            or concerns.nonlinear(mission.row_seconds, probed.error_m[0], self.error.position_m, bool(mission.plan))
            or probes.misshapen(mission, probed, lambda: _of_all_states(self.sigma, self.error))
        )
        return [*filter(None, [own]), *formation_concerns.nonlinear(mission, dataset, probed.error_m[1:])]

    def verdict(self, dataset: xr.Dataset) -> tuple[str, str]:
        """Return the verdict and its explanation. The nonlinear probes fly only if nothing else is amiss."""
        mission = self.mission
        found = self.of_plan + formation_concerns.of_others(mission, dataset, self.nominal.history)
        if not found and not mission.plan:
            found += filter(None, [concerns.beyond_linear_reach(mission, dataset)])
        if not found:
            found += self.of_reach
        if not found and self.needs_probes:
            found += self._of_probes(dataset)
        found += linear_concerns(self.events)
        clock_sigma = datasets.of_clock(mission, dataset.sigma.values)
        clock_rms = datasets.of_clock(mission, dataset.rms.values)
        return verdicts.overall(found, *verdicts.of_lincov(dataset, clock_sigma, clock_rms))


def _analyses(error: TrueError, tracks: NominalTracks, mapper: LinearMapper) -> list[Analysis]:
    """Gather each mission's analysis after the walk. The probes of all that need them fly together."""
    analyses: list[Analysis] = []

    @functools.cache
    def all_probed() -> dict[int, probes.Probed]:
        numbers = [number for number, analysis in enumerate(analyses) if analysis.needs_probes]
        return dict(zip(numbers, probes.probe([analyses[number].nominal for number in numbers]), strict=True))

    def probed(number: int) -> probes.Probed:
        return all_probed()[number]

    impact = concerns.impact_of_reference(error.nominal.mission)
    for number, nominal in enumerate(error.nominal.outcomes()):
        mission = nominal.mission
        history = nominal.history
        sigma, true = _spreads(error, nominal, number)
        if mission.plan and concerns.runaway(mission, sigma.position_m):  # then the filter is flown again from a row
            whole, _ = _of_all_states(sigma, true)
            history = history._replace(factors=np.moveaxis(whole.factors, 0, -1))
        growth = concerns.of_nominal_growth(mission, history, sigma.position_m)
        analysis = Analysis(
            nominal=nominal,
            sigma=sigma,
            error=true,
            track=tracks.believed(number),
            true_track=tracks.true(number),
            events=mapper.mapped(number),
            is_biased=not error.nominal.same_forces,
            of_plan=[concern for concern in (impact, growth) if concern],
            of_reach=reach.beyond_reach(mission, nominal.widest, history),
            probed=functools.partial(probed, number),
        )
        analyses.append(analysis)
    return analyses


def analyse(mission: Mission) -> tuple[Analysis, Budget]:
    """Analyse one mission in full: at every sample, and with its error's parts by source."""
    nominal = NominalFilter(mission)
    error = TrueError(nominal)
    budget = Budget(error)
    tracks = NominalTracks(nominal, error)
    mapper = LinearMapper(error)
    walk(mission.steps_with_outputs(), mapper, nominal, error, budget, tracks)
    (analysis,) = _analyses(error, tracks, mapper)
    return analysis, budget


def analyse_briefly(missions: Sequence[Mission]) -> list[Analysis]:
    """Analyse alike missions side by side. They record only the states and the samples that a summary needs."""
    first = missions[0]
    nominal = NominalFilter(*missions, kept=_leading_states(first))
    error = TrueError(nominal)
    if first.scenario.requirement:
        tracks = NominalTracks(nominal, error)
        steps = first.steps_with_outputs()
    else:
        tracks = NominalTracks(nominal)
        steps = first.steps_with_outputs(since=first.samples.halfway)
    mapper = LinearMapper(error)
    walk(steps, mapper, nominal, error, tracks)
    return _analyses(error, tracks, mapper)
