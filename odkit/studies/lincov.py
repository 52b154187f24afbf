"""Linear covariance analysis about the truth's nominal path: the filter's covariance, its true error and the budget."""

from typing import Any

import numpy as np
import xarray as xr

from odkit.errors import warn
from odkit.estimation.factor import score
from odkit.estimation.steps import walk
from odkit.mission.mission import Mission
from odkit.parallel.resources import require
from odkit.results import (
    between,
    concerns,
    datasets,
    flight_events,
    headline,
    instants,
    mapped,
    orbit_figures,
    requirements,
    trajectory,
    verdicts,
)
from odkit.results.groups import CLOCK_PRIOR, PRIOR, budget_groups
from odkit.results.orbit_figures import Variables
from odkit.scenario.schema import refuse_batch
from odkit.studies.budget import MISMODELLING, TOTAL, Budget
from odkit.studies.mapping import LinearMapper
from odkit.studies.nominal import NominalFilter
from odkit.studies.probes import probed_error


def _measurements(mission: Mission, nominal: NominalFilter) -> Variables:
    if not mission.plan:
        return {}
    return {
        "accepted": ("measurement", nominal.used),
        "start_s": ("measurement", [seen.start for seen in mission.plan]),
        "exposure_s": ("measurement", [seen.exposure_s for seen in mission.plan]),
    }


def _own(mission: Mission, nominal: NominalFilter) -> Variables:
    """The variables of the filter's own covariance."""
    carried = mission.layout.carried
    sizes = datasets.unit_sizes(mission)
    states, factors, _, _ = nominal.history()
    own = score(factors, 0 * states, states, mission.orbit_rows, 0)
    shown = np.moveaxis(factors[:carried] / sizes[:, None, None], -1, 0)
    covariance = shown @ shown.mT
    view = mission.samples.view.at(mission.row_seconds)
    return {
        "sigma": (("measurement", "state"), np.sqrt(own.variance[:carried].T) / sizes),
        "covariance": (("measurement", "row", "column"), covariance),
        **orbit_figures.in_rtn("measurement", "sigma", np.sqrt(own.rtn_variance)),
        **orbit_figures.elements("measurement", view, states, 1e6 * covariance[:, :6, :6].T),
        **_measurements(mission, nominal),
        **nominal.track.spread("sigma"),
        **between.spread(nominal.track, "sigma"),
        **nominal.track.orbit(),
        **flight_events.variables(nominal.track),
    }


def _true(mission: Mission, budget: Budget) -> tuple[Variables, list[str]]:
    """Its variables, and the sources that add anything."""
    carried = mission.layout.carried
    sizes = datasets.unit_sizes(mission)
    totals, variances, means = (np.stack(values, axis=-1) for values in zip(*budget.rows, strict=True))
    variances = np.concatenate([variances, means[:, None] ** 2], axis=1)
    variances[:, TOTAL] += means**2
    sources = [*budget.sources, MISMODELLING]
    is_listed = np.count_nonzero(variances, axis=(0, 2)) > 0
    is_listed[TOTAL] = False
    is_listed[sources.index(PRIOR)] |= is_listed[sources.index(CLOCK_PRIOR)]  # programs select it for a known orbit too
    active = np.flatnonzero(is_listed)
    true = score(totals, means, np.stack(budget.nominal.states, axis=-1), mission.orbit_rows, 0)
    shown = variances[:carried] / sizes[:, None, None] ** 2
    spread = np.moveaxis(np.concatenate([totals, means[:, None]], axis=1)[:carried] / sizes[:, None, None], -1, 0)
    variables = {
        "rms": (("measurement", "state"), np.sqrt(shown[:, TOTAL].T)),
        "true_covariance": (("measurement", "row", "column"), spread @ spread.mT),
        **orbit_figures.in_rtn("measurement", "rms", np.sqrt(true.rtn_variance + true.rtn_error**2)),
        "budget": (("measurement", "source", "state"), shown[:, active].T),
        "position_budget_km2": (("measurement", "source"), shown[:3, active].sum(axis=0).T),
        **budget.track.spread("rms"),
        **between.spread(budget.track, "rms"),
    }
    return variables, [sources[index] for index in active]


def lincov(mission: Mission) -> xr.Dataset:
    """Carry the filter's covariance and its true error along the reference, and give their dataset."""
    refuse_batch(mission.scenario, "linear covariance analysis")
    mission.warn_of_limits("lincov")
    follows_file = mission.truth.craft.follows_file and not mission.system.craft.follows_file
    if follows_file and any(transition.own.noise.any() for transition in mission.reference.transitions):
        warn(
            "the truth follows its file, so the true error holds no process noise and no burn errors, only what the"
            " filter's forces miss of that one path; leave out the file to count them"
        )
    size = mission.layout.size
    memory = 64 * size**2 * len(mission.row_seconds) + len(mission.samples.seconds) * (80 * size + 5000)
    require("this analysis", memory, "shorten it, or model fewer errors")
    nominal = NominalFilter(mission)
    mapper = LinearMapper(budget := Budget(nominal))
    walk(mission.steps_with_outputs(), mapper, nominal, budget)
    if held := int((mission.quality.usable & ~np.array(nominal.used, dtype=bool)).sum()):
        warn(f"{held} measurements are left out because their cycle would be in doubt; a run may still resolve them")
    with np.errstate(all="ignore"):
        own = _own(mission, nominal)
        true, sources = _true(mission, budget)
    coordinates = instants.coordinates(mission) | trajectory.coordinates(mission)
    coordinates |= dict.fromkeys(("row", "column"), coordinates["state"]) | {"source": np.array(sources, dtype=str)}
    dataset = xr.Dataset(own | true | mapped.variables(mapper.mapped()), coordinates)
    summary = _summary(dataset, mission, budget) | mapped.summary(mission, mapper.mapped())
    evidence = requirements.of_lincov(mission, budget.track, mapper.mapped(), biased=not nominal.same_forces)
    summary |= headline.figures(dataset) | requirements.summary(mission, evidence, summary)
    dataset = instants.with_rows_named(mission, dataset.assign(requirements.variables(evidence)))
    return dataset.assign_attrs(
        datasets.attributes("lincov", mission.scenario, summary, **datasets.frame_attributes(mission))
    )


def _summary(dataset: xr.Dataset, mission: Mission, budget: Budget) -> dict[str, Any]:
    """The accuracy, the last budget and the verdict."""
    clock_sigma, clock_rms = (datasets.of_clock(mission, dataset[name].values) for name in ("sigma", "rms"))
    found = concerns.of_plan(mission, budget.nominal.history(), 1e3 * dataset.position_sigma_km.values)
    if not found and not mission.plan:
        found += filter(None, [concerns.beyond_linear_reach(mission, dataset)])
    if not found and (any(budget.nominal.used) or not mission.plan):
        errors = probed_error(mission, budget.nominal.used), 1e3 * dataset.position_rms_km.values
        found += filter(None, [concerns.nonlinear(dataset.seconds.values, *errors, bool(mission.plan))])
    verdict, explanation = verdicts.overall(found, *verdicts.of_lincov(dataset, clock_sigma, clock_rms))
    parts = dict(zip(dataset.source.values.tolist(), dataset.position_budget_km2.values[-1], strict=True))
    return {
        "measurements": len(mission.plan),
        "observing_time_s": np.sum([seen.exposure_s for seen in mission.plan]),
        "states": mission.layout.estimated,
        **datasets.accuracy(mission, dataset),
        "peak_position_sigma_km": budget.nominal.track.peak_km,
        "peak_position_rms_km": budget.track.peak_km,
        "position_budget_km2": parts,
        "measurement_budget_km2": budget_groups(parts, mission.channels),
        "verdict": verdict,
        "explanation": explanation,
    }
