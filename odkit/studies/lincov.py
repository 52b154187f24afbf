"""Linear covariance analysis about the truth's nominal path: the filter's covariance, its true error and the budget."""

from typing import Any

import numpy as np
import xarray as xr

from odkit.errors import warn
from odkit.estimation import curved
from odkit.estimation.scoring import score
from odkit.estimation.steps import walk
from odkit.mission.mission import Mission
from odkit.parallel.resources import require
from odkit.results import (
    between,
    concerns,
    datasets,
    flight_events,
    formation,
    formation_concerns,
    orbit_figures,
    reach,
    relative,
    requirements,
    verdicts,
)
from odkit.results.builder import build_result
from odkit.results.groups import CLOCK_PRIOR, PRIOR, budget_groups
from odkit.results.orbit_figures import Variables
from odkit.results.trajectory import orbit_covariances, row_elements
from odkit.scenario.guided import reports_delivery
from odkit.scenario.schema import refuse_batch
from odkit.studies import probes
from odkit.studies.budget import MISMODELLING, TOTAL, Budget
from odkit.studies.guided.dispersion import linear_delivery
from odkit.studies.mapping import LinearMapper
from odkit.studies.nominal import NominalFilter


def _measurement_variables(mission: Mission, nominal: NominalFilter) -> Variables:
    if not mission.plan:
        return {}
    return {
        "accepted": ("measurement", nominal.used),
        "start_s": ("measurement", [observation.start for observation in mission.plan]),
        "exposure_s": ("measurement", [observation.exposure_s for observation in mission.plan]),
    }


def _filter_variables(mission: Mission, nominal: NominalFilter) -> Variables:
    """Return the variables of the filter's own covariance."""
    history = nominal.history()
    factors = curved.reported_factor(mission.system, mission.row_seconds, history.states, history.factors)
    own = score(factors, np.zeros(history.states.shape), history.states, mission.orbit_rows, 0)
    covariance = datasets.shown_covariances(mission, factors)
    return {
        "sigma": (("measurement", "state"), datasets.shown_states(mission, np.sqrt(own.variance))),
        "covariance": (("measurement", "row", "column"), covariance),
        **orbit_figures.in_rtn("measurement", "sigma", np.sqrt(own.rtn_variance)),
        **row_elements(mission, history.states, history.factors),
        **_measurement_variables(mission, nominal),
        **nominal.track.spread("sigma"),
        **between.spread(nominal.track, "sigma"),
        **nominal.track.orbit(),
        **flight_events.variables(nominal.track),
        **relative.spread(mission.system, "sigma", history.states, history.factors),
        **formation.track_variables(nominal.track, "sigma"),
    }


def _error_variables(mission: Mission, budget: Budget) -> tuple[Variables, list[str]]:
    """Return the variables of the true error, and the sources that add anything to it."""
    carried = np.stack([row.factor for row in budget.rows], axis=-1)
    means = np.stack([row.mean for row in budget.rows], axis=-1)
    states = np.stack(budget.nominal.states, axis=-1)
    factors = curved.reported_factor(mission.system, mission.row_seconds, states, carried)
    true = score(factors, means, states, mission.orbit_rows, 0)
    mean_square = datasets.shown_covariances(mission, np.concatenate([factors, means[:, None]], axis=1))

    # The mean and the curve count as two more sources. The parts are (states, sources, rows).
    sources = [*budget.sources, MISMODELLING, curved.CURVE]
    variances = np.stack([row.variances for row in budget.rows], axis=-1)
    of_curve = np.zeros(means.shape)
    for own in (mission, *mission.others):
        added = orbit_covariances(own, factors) - orbit_covariances(own, carried)
        of_curve[own.orbit_rows.orbit] = np.maximum(np.einsum("iit->it", added), 0.0)
    parts = np.concatenate([variances, means[:, None] ** 2, of_curve[:, None]], axis=1)
    parts[:, TOTAL] += means**2 + of_curve
    shown = parts[: mission.layout.carried] / datasets.unit_sizes(mission)[:, None, None] ** 2

    is_listed = np.count_nonzero(parts, axis=(0, 2)) > 0
    is_listed[TOTAL] = False
    is_listed[sources.index(PRIOR)] |= is_listed[sources.index(CLOCK_PRIOR)]  # programs select it for a known orbit too
    listed = np.flatnonzero(is_listed)
    position_parts = shown[mission.orbit_rows.position, listed].sum(axis=0)

    variables = {
        "rms": (("measurement", "state"), np.sqrt(shown[:, TOTAL].T)),
        "true_covariance": (("measurement", "row", "column"), mean_square),
        **orbit_figures.in_rtn("measurement", "rms", np.sqrt(true.rtn_variance + true.rtn_error**2)),
        "budget": (("measurement", "source", "state"), shown[:, listed].T),
        "position_budget_km2": (("measurement", "source"), position_parts.T),
        **budget.track.spread("rms"),
        **between.spread(budget.track, "rms"),
        **relative.spread(mission.system, "rms", states, np.concatenate([carried, means[:, None]], axis=1)),
        **formation.track_variables(budget.track, "rms"),
    }
    return variables, [sources[index] for index in listed]


def _of_probes(dataset: xr.Dataset, nominal: NominalFilter) -> list[concerns.Concern]:
    """Return the concerns that a few flights through the nonlinear models raise."""
    mission = nominal.mission
    probed = probes.probe(nominal)
    linear_m = 1e3 * dataset.position_rms_km.values
    own = (
        probes.lost(probed)
        or concerns.nonlinear(dataset.seconds.values, probed.error_m[0], linear_m, bool(mission.plan))
        or probes.misshapen(mission, dataset, probed)
    )
    return [*filter(None, [own]), *formation_concerns.nonlinear(mission, dataset, probed.error_m[1:])]


def _verdict(dataset: xr.Dataset, mission: Mission, nominal: NominalFilter) -> tuple[str, str]:
    """Return the verdict and its explanation. The nonlinear probes fly only if nothing else is amiss."""
    history = nominal.history()
    found = concerns.of_plan(mission, history, 1e3 * dataset.position_sigma_km.values)
    found += formation_concerns.of_others(mission, dataset, history)
    if not found and not mission.plan:
        found += filter(None, [concerns.beyond_linear_reach(mission, dataset)])
    if not found:
        found += reach.beyond_reach(mission, nominal.widest, history)
    if not found and (any(nominal.used) or not mission.plan):
        found += _of_probes(dataset, nominal)
    clock_sigma = datasets.of_clock(mission, dataset.sigma.values)
    clock_rms = datasets.of_clock(mission, dataset.rms.values)
    return verdicts.overall(found, *verdicts.of_lincov(dataset, clock_sigma, clock_rms))


def _summary(dataset: xr.Dataset, mission: Mission, budget: Budget) -> dict[str, Any]:
    """Return the accuracy, the last budget and the verdict."""
    verdict, explanation = _verdict(dataset, mission, budget.nominal)
    parts = dict(zip(dataset.source.values.tolist(), dataset.position_budget_km2.values[-1], strict=True))
    return {
        "measurements": len(mission.plan),
        "observing_time_s": np.sum([observation.exposure_s for observation in mission.plan]),
        "states": mission.layout.estimated,
        **datasets.accuracy(mission, dataset),
        "peak_position_sigma_km": budget.nominal.track.peak_km,
        "peak_position_rms_km": budget.track.peak_km,
        "position_budget_km2": parts,
        "measurement_budget_km2": budget_groups(parts, mission.channels),
        "verdict": verdict,
        "explanation": explanation,
    }


def _check(mission: Mission) -> None:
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
    _check(mission)
    delivery = None
    if reports_delivery(mission.scenario):
        mission, delivery = linear_delivery(mission)
    nominal = NominalFilter(mission)
    budget = Budget(nominal)
    mapper = LinearMapper(budget)
    walk(mission.steps_with_outputs(), mapper, nominal, budget)

    held = int((mission.quality.usable & ~np.array(nominal.used, dtype=bool)).sum())
    if held:
        warn(f"{held} measurements are left out because their cycle would be in doubt; a run may still resolve them")
    if nominal.cycles.searched:
        warn(
            f"the cycles of {nominal.cycles.searched} measurements are in doubt, and are taken as found by recovery's"
            " search; a flight's sigma is wider than this one until that search ends"
        )
    with np.errstate(all="ignore"):
        of_filter = _filter_variables(mission, nominal)
        of_error, sources = _error_variables(mission, budget)
    events = mapper.mapped()
    return build_result(
        "lincov",
        mission,
        of_filter | of_error,
        lambda dataset: _summary(dataset, mission, budget),
        events=events,
        delivery=delivery,
        evidence=requirements.of_lincov(mission, budget.track, events, biased=not nominal.same_forces),
        coordinates={"source": np.array(sources, dtype=str)},
    )
