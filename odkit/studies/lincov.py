"""Linear covariance analysis about the truth's nominal path: the filter's covariance, its true error and the budget."""

from typing import Any

import numpy as np
import xarray as xr

from odkit.errors import warn
from odkit.estimation import curved
from odkit.mission.mission import Mission
from odkit.parallel.resources import require
from odkit.results import between, datasets, flight_events, formation, relative
from odkit.results.builder import build_result, with_shared_figures
from odkit.results.groups import CLOCK_PRIOR, PRIOR, budget_groups
from odkit.results.orbit_figures import Variables
from odkit.results.row_spread import RowSpread
from odkit.results.trajectory import Track, row_elements
from odkit.scenario.guided import reports_delivery
from odkit.scenario.schema import refuse_batch
from odkit.studies.budget import MISMODELLING, TOTAL, Budget
from odkit.studies.guided.dispersion import linear_delivery
from odkit.studies.linear_analysis import Analysis, analyse

_COVARIANCE = "measurement", "row", "column"


def _measurement_variables(analysis: Analysis) -> Variables:
    plan = analysis.mission.plan
    if not plan:
        return {}
    return {
        "accepted": ("measurement", analysis.nominal.history.used),
        "start_s": ("measurement", [observation.start for observation in plan]),
        "exposure_s": ("measurement", [observation.exposure_s for observation in plan]),
    }


def _filter_variables(analysis: Analysis) -> Variables:
    """Return the variables of the filter's own covariance."""
    mission = analysis.mission
    history = analysis.nominal.history
    track = analysis.track
    return {
        **analysis.sigma.variables("sigma"),
        "covariance": (_COVARIANCE, analysis.sigma.shown_covariances()),
        **row_elements(mission, history.states, history.factors),
        **_measurement_variables(analysis),
        **track.spread("sigma"),
        **between.spread(track, "sigma"),
        **track.orbit(),
        **flight_events.variables(track),
        **relative.spread(mission.system, "sigma", history.states, history.factors),
        **formation.track_variables(track, "sigma"),
    }


def _error_variables(error: RowSpread, track: Track) -> Variables:
    """Return the variables of the true error as a whole."""
    mission = error.mission
    return {
        **error.variables("rms"),
        "true_covariance": (_COVARIANCE, error.shown_covariances()),
        **track.spread("rms"),
        **between.spread(track, "rms"),
        **(relative.spread(mission.system, "rms", error.states, error.columns) if mission.others else {}),
        **formation.track_variables(track, "rms"),
    }


def _budget_variables(error: RowSpread, budget: Budget) -> tuple[Variables, list[str]]:
    """Return the variables of the error's parts, and the sources that add anything to it."""
    mission = error.mission
    # The mean and the curve count as two more sources. The parts are (rows, sources, states).
    sources = [*budget.sources, MISMODELLING, curved.CURVE]
    parts = np.empty((len(budget.rows), len(sources), mission.layout.size))
    np.stack([row.T for row in budget.rows], out=parts[:, :-2])
    parts[:, -2] = error.means.T**2
    parts[:, -1] = error.of_curves.T

    is_listed = np.asarray(parts.any(axis=(0, 2)))
    is_listed[TOTAL] = False
    is_listed[sources.index(PRIOR)] |= is_listed[sources.index(CLOCK_PRIOR)]  # programs select it for a known orbit too
    listed = np.flatnonzero(is_listed)
    shown = parts[..., : mission.layout.carried].take(listed, axis=1)
    shown /= datasets.unit_sizes(mission) ** 2
    variables = {
        "budget": (("measurement", "source", "state"), shown),
        "position_budget_km2": (("measurement", "source"), shown[..., mission.orbit_rows.position].sum(axis=2)),
    }
    return variables, [sources[index] for index in listed]


def _accuracy(dataset: xr.Dataset, analysis: Analysis) -> dict[str, Any]:
    """Return the figures that need neither the budget nor the true error's track."""
    mission = analysis.mission
    return {
        "measurements": len(mission.plan),
        "observing_time_s": np.sum([observation.exposure_s for observation in mission.plan]),
        "states": mission.layout.estimated,
        **datasets.accuracy(mission, dataset),
        "peak_position_sigma_km": analysis.track.peak_km,
    }


def _summary(dataset: xr.Dataset, analysis: Analysis, true_track: Track) -> dict[str, Any]:
    """Return the accuracy, the last budget and the verdict."""
    verdict, explanation = analysis.verdict(dataset)
    parts = dict(zip(dataset.source.values.tolist(), dataset.position_budget_km2.values[-1], strict=True))
    return {
        **_accuracy(dataset, analysis),
        "peak_position_rms_km": true_track.peak_km,
        "position_budget_km2": parts,
        "measurement_budget_km2": budget_groups(parts, analysis.mission.channels),
        "verdict": verdict,
        "explanation": explanation,
    }


def brief_summary(analysis: Analysis) -> dict[str, Any]:
    """Return those of a lincov's figures that a sweep keeps, and its verdict, from ``analyse_briefly``.

    The mission must have measurements, and only one spacecraft.
    """
    mission = analysis.mission
    analysis.warn_of_doubtful_cycles()
    with np.errstate(all="ignore"):
        variables = analysis.sigma.variables("sigma") | analysis.error.variables("rms")
    variables["accepted"] = "measurement", analysis.nominal.history.used
    coordinates = {"seconds": ("measurement", mission.row_seconds), **datasets.state_coordinates(mission)}
    dataset = xr.Dataset(variables, coordinates)
    verdict, _ = analysis.verdict(dataset)
    summary = _accuracy(dataset, analysis) | {"verdict": verdict}
    return with_shared_figures("lincov", mission, dataset, summary, analysis.events, analysis.evidence())


def check(mission: Mission) -> None:
    """Refuse what this study cannot do, and warn of what it would leave out."""
    refuse_batch(mission.scenario, "linear covariance analysis")
    mission.warn_of_limits("lincov")
    only_truth_follows_file = mission.truth.craft.follows_file and not mission.system.craft.follows_file
    if only_truth_follows_file and any(transition.joined.noise.any() for transition in mission.reference.transitions):
        warn(
            "the truth follows its file, so the true error holds no process noise and no burn errors, only what the"
            " filter's forces miss of that one path; leave out the file to count them"
        )
    size = mission.layout.size
    row_bytes = 64 * size**2 * len(mission.row_seconds)
    sample_bytes = (80 * size + 5000) * len(mission.samples.seconds)
    require("this analysis", row_bytes + sample_bytes, "shorten it, or model fewer errors")


def lincov(mission: Mission) -> xr.Dataset:
    """Carry the filter's covariance and its true error along the reference, and give their dataset."""
    check(mission)
    delivery = None
    if reports_delivery(mission.scenario):
        mission, delivery = linear_delivery(mission)
    analysis, budget = analyse(mission)
    analysis.warn_of_doubtful_cycles()
    if delivery and analysis.nominal.searched:
        doubt = "a burn may be aimed before recovery has found the cycles, and so miss by far more; use montecarlo"
        delivery = delivery._replace(doubt=doubt)
    true_track = analysis.true_track
    assert true_track is not None
    with np.errstate(all="ignore"):
        of_budget, sources = _budget_variables(analysis.error, budget)
        variables = _filter_variables(analysis) | _error_variables(analysis.error, true_track) | of_budget
    return build_result(
        "lincov",
        mission,
        variables,
        lambda dataset: _summary(dataset, analysis, true_track),
        events=analysis.events,
        delivery=delivery,
        evidence=analysis.evidence(),
        coordinates={"source": np.array(sources, dtype=str)},
    )
