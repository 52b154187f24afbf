"""A cold start as a dataset, and the handover of its fix to the filter."""

import dataclasses
import json
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from odkit.astro.constants import C
from odkit.coldstart.search.fix import FIX_CORE, FIX_VELOCITY, Fix, at_reading, fix_rows
from odkit.coldstart.study.finding import Finding
from odkit.coldstart.study.summary import candidate_table, summarise
from odkit.coldstart.study.volume import half_sizes
from odkit.errors import warn
from odkit.estimation.ekf import Filter
from odkit.estimation.triangles import factor_of, triangular
from odkit.mission.assembly import assemble
from odkit.mission.mission import Handover, Mission
from odkit.mission.orbit.start import Start
from odkit.results import datasets
from odkit.states.layout import Layout
from odkit.studies.flight import FilterMaker
from odkit.studies.run import run


class Contents(NamedTuple):
    """The arguments of a dataset. A process's first dataset takes xarray longer than a search takes, so it can wait."""

    variables: dict[str, Any]
    coordinates: dict[str, Any]
    attrs: dict[str, Any]


def contents(finding: Finding, kind: str = "coldstart", **more: Any) -> Contents:
    """Tabulate a finding's candidates and TOAs. ``more`` is added to its summary."""
    setup = finding.series.setup
    summary = summarise(finding) | more
    variables: dict[str, Any] = {}
    for name, values in candidate_table(finding).items():
        dimensions = ("candidate", "axis") if values.ndim == 2 else ("candidate",)
        variables[f"candidate_{name}"] = dimensions, values
    for name in ("pulsar", "time", "sigma_s", "residual_s"):
        variables[name] = "measurement", [toa.get(name, np.nan) for toa in summary["toas"]]
    variables["volume_middle_km"] = "axis", finding.series.volume.middle[:3] / 1e3
    reach_km = float(half_sizes(setup.table).max() / 1e3)
    attributes = datasets.attributes(kind, setup.scenario, summary, reach_km=reach_km)
    return Contents(variables, {"axis": list("xyz")}, attributes)


def _in_layout(finding: Finding, fix: Fix, layout: Layout) -> Handover:
    """Put a fix into a filter's layout, finding each row by name.

    A considered state goes back to zero with its whole prior variance, and keeps its correlation with the rest.
    """
    rows = fix_rows(layout, finding.stage.problem.errors.noise.states)
    state = np.zeros(layout.size)
    state[rows] = fix.state
    factor = np.zeros((layout.size, len(rows)))
    factor[rows] = fix.factor

    considered = slice(layout.estimated, layout.carried)
    prior_factor = layout.prior(False)[considered]
    restored = np.zeros((layout.size, len(prior_factor)))
    if len(prior_factor):
        state[considered] = 0.0
        learnt = prior_factor @ prior_factor.T - factor[considered] @ factor[considered].T
        restored[considered] = factor_of(learnt)
    return Handover(state, triangular(np.hstack([factor, restored])))


def handed_over(finding: Finding) -> Mission:
    """The flight from the first TOA. The fix already holds the TOAs of the search, so the filter passes over them."""
    setup = finding.series.setup
    at_true_time = finding.estimate()
    state, partials = at_reading(at_true_time.state, setup.table.center)
    fix = Fix(state, partials @ at_true_time.factor)
    if finding.simulation is not None:
        mission = finding.simulation.mission
    else:
        setup.force_model("the filter")  # refuses a centre that has no dynamics
        core_factor = triangular(fix.factor[FIX_CORE])
        start = Start(setup.table.center, finding.first_s, fix.state[FIX_CORE], core_factor, core_factor)
        mission = assemble(setup.scenario, start=start)
    return dataclasses.replace(
        mission,
        handover=_in_layout(finding, fix, mission.layout),
        policy=mission.policy._replace(searched=finding.taken),
    )


def _warn_if_cut_short(finding: Finding) -> None:
    """A search cannot pass a planned burn, so one may end it before the velocity is good enough for the filter."""
    setup = finding.series.setup
    last = finding.series.plan[finding.used - 1].end
    plan = finding.simulation.mission.plan if finding.simulation else setup.recorded or []
    following = min((seen.end for seen in plan if seen.end > last), default=last)
    velocity_sigma = np.linalg.norm(finding.estimate().factor[FIX_VELOCITY])
    drift_s = velocity_sigma * (following - last) / C
    if drift_s < setup.scenario.filter.cycle_sigma * min(pulsar.period for pulsar in setup.pulsars):
        return
    for number, burn in enumerate(setup.scenario.maneuver, start=1):
        if last <= burn.at_s < following:
            cause = "ends the search before it knows the velocity well enough for the filter to keep the cycles"
            warn(f"maneuver[{number}] {cause}; burn later, or begin the TOAs after it")


def run_from(finding: Finding, seed: int, trial: int, make_filter: FilterMaker = Filter) -> xr.Dataset:
    """A run whose summary holds the fix under ``coldstart``."""
    fix = json.loads(contents(finding).attrs["summary"])
    _warn_if_cut_short(finding)
    dataset = run(handed_over(finding), seed, trial, make_filter)
    summary = json.loads(dataset.attrs["summary"]) | {"coldstart": fix}
    if summary["searched"] == summary["measurements"]:
        summary["verdict"] = "fixed"
        summary["explanation"] = f"{fix['explanation']} No TOA was left for the filter."
    return dataset.assign_attrs(summary=json.dumps(summary, indent=2, ensure_ascii=False))
