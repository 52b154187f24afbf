"""Flies the points of a sweep. Those that are alike share their assembly, and are analysed side by side."""

import contextlib
import json
import math
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from odkit.errors import InputError, OdkitWarning, collected, collecting
from odkit.mission.alike import may_share, shelf_for
from odkit.mission.assembly import assemble
from odkit.mission.mission import Mission
from odkit.parallel.checkpoint import Chunk
from odkit.parallel.chunks import evenly_split
from odkit.parallel.workers import Where
from odkit.results import bodies, delivery, formation, headline, mapped
from odkit.results.datasets import for_json
from odkit.scenario.schema import Scenario
from odkit.studies import lincov, sizing
from odkit.studies.linear_analysis import analyse_briefly, most_side_by_side
from odkit.studies.montecarlo import montecarlo

ERROR = "late_position_rms_km"
_FIGURES: tuple[str, ...] = (
    ERROR,
    "late_position_sigma_km",
    "position_rms_km",
    "position_sigma_km",
    "late_clock_bias_rms_s",
    "clock_bias_rms_s",
    "clock_bias_sigma_s",
    "measurements",
    "peak_position_sigma_km",
    "late_velocity_rms_km_s",
    "late_velocity_sigma_km_s",
)
_FIGURES += tuple(name for name in headline.NAMES if name not in _FIGURES)
_MONTE_CARLO_FIGURES = ("nees_mean", "diverged")


@dataclass
class SweepPoint:
    """A point's mission, or None if it was refused, with what has been said of it and any summary."""

    mission: Mission | None = None
    notes: list[str] = field(default_factory=list)
    summary: dict[str, Any] = field(default_factory=dict)


@contextlib.contextmanager
def _noting(*points: SweepPoint) -> Iterator[None]:
    """Turn the warnings of some work into notes on the points that it is for."""
    with warnings.catch_warnings(record=True) as said, collecting():
        warnings.simplefilter("always")
        yield
        # What is recorded may come from another thread of a cluster's worker, so odkit's own are taken as collected.
        others = [str(warning.message) for warning in said if warning.category is not OdkitWarning]
        for point in points:
            point.notes += collected() + others


def assembled(scenarios: Sequence[Scenario]) -> list[SweepPoint]:
    """Assemble scenarios that differ only in noise keys."""
    shelf = shelf_for(scenarios[0])
    points = []
    for scenario in scenarios:
        point = SweepPoint()
        try:
            with _noting(point):
                point.mission = assemble(scenario, simulate=True, shelf=shelf)
        except InputError as error:
            point.notes = [str(error)]
        points.append(point)
    return points


def _analyse_side_by_side(flown: list[tuple[SweepPoint, Mission]]) -> None:
    """Give the points of alike missions their summaries."""
    for point, mission in flown:
        with _noting(point):
            lincov.check(mission)
    points, missions = zip(*flown, strict=True)
    with _noting(*points):
        analyses = analyse_briefly(missions)
    for point, analysis in zip(points, analyses, strict=True):
        with _noting(point):
            point.summary = lincov.brief_summary(analysis)


@dataclass(frozen=True)
class Method:
    """Linear covariance, or Monte Carlo if ``trials`` is given. Every point uses the same random numbers."""

    trials: int | None
    seed: int
    further: tuple[str, ...] = ()  # the figures of events, requirements and other spacecraft

    @classmethod
    def of(cls, scenario: Scenario, trials: int | None, seed: int) -> "Method":
        # The distances come last, since the points in an older checkpoint lack them.
        distances = tuple(f"{table.name}_distance_km" for table in scenario.event)
        further = (
            mapped.swept_figures(scenario)
            + bodies.swept_figures(scenario)
            + sizing.swept_figures(scenario)
            + distances
            + delivery.swept_figures(scenario)
        )
        return cls(trials, seed, further + formation.swept_figures(scenario))

    @property
    def figures(self) -> tuple[str, ...]:
        """The names of a point's figures, in the order in which a checkpoint holds them."""
        of_trials = () if self.trials is None else _MONTE_CARLO_FIGURES
        return _FIGURES + of_trials + self.further

    def flies_together(self, scenario: Scenario) -> bool:
        """Whether points that differ from this one only in noise keys gain by coming in one batch."""
        return self.trials is None and may_share(scenario)

    def __call__(self, batch: Sequence[Scenario] | Sequence[SweepPoint]) -> list[Chunk]:
        """Fly some points that differ only in noise keys, which may have been assembled already."""
        scenarios = [member for member in batch if isinstance(member, Scenario)]
        points = assembled(scenarios) if scenarios else [member for member in batch if isinstance(member, SweepPoint)]
        alike: dict[int, list[tuple[SweepPoint, Mission]]] = {}  # alike missions hold the very same samples
        for point in points:
            mission = point.mission
            if mission and mission.plan and self.flies_together(mission.scenario):
                alike.setdefault(id(mission.samples), []).append((point, mission))
            elif mission:
                with _noting(point):
                    point.summary = self._summary_alone(mission)
        for flown in alike.values():
            _, first = flown[0]
            for group in evenly_split(flown, most_side_by_side(first)):
                _analyse_side_by_side(group)
        return [self._chunk(point) for point in points]

    def _summary_alone(self, mission: Mission) -> dict[str, Any]:
        if self.trials is None:
            return dict(json.loads(lincov.lincov(mission).attrs["summary"]))
        return dict(json.loads(montecarlo(mission, self.trials, self.seed, Where(1)).attrs["summary"]))

    def _chunk(self, point: SweepPoint) -> Chunk:
        """A point's figures, which are NaN if it cannot be flown, and whatever was said about it."""
        summary = mapped.flattened(point.summary)
        summary |= bodies.flattened(summary)
        summary |= sizing.flattened(summary) | delivery.flattened(summary) | formation.flattened(summary)
        figures = for_json([summary.get(name) for name in self.figures])
        return {
            "figures": np.array([math.nan if figure is None else figure for figure in figures], dtype=float),
            "note": np.array("; ".join(point.notes)),
            "verdict": np.array(summary.get("verdict", "")),
        }
