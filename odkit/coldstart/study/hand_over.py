"""A cold start as a dataset, and the handover of its fix to the filter."""

import dataclasses
import json
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from odkit.astro.constants import C
from odkit.coldstart.search.stages import FIX_STATES, Fix
from odkit.coldstart.study.finding import Finding, candidate_table, summarise
from odkit.coldstart.study.setup import at_reading
from odkit.coldstart.study.volume import half_sizes
from odkit.compiled import Floats
from odkit.errors import warn
from odkit.estimation.ekf import Filter
from odkit.estimation.factor import factor_of, triangular
from odkit.mission.assembly import assemble
from odkit.mission.mission import Handover, Mission
from odkit.mission.start import Start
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
    setup, summary = finding.series.setup, summarise(finding) | more
    variables: dict[str, Any] = {
        f"candidate_{name}": (("candidate", "axis")[: values.ndim], values)
        for name, values in candidate_table(finding).items()
    }
    for name in ("pulsar", "time", "sigma_s", "residual_s"):
        variables[name] = "measurement", [toa.get(name, np.nan) for toa in summary["toas"]]
    variables["volume_middle_km"] = "axis", finding.series.volume.middle[:3] / 1e3
    reach_km = float(half_sizes(setup.table).max() / 1e3)
    return Contents(
        variables, {"axis": list("xyz")}, datasets.attributes(kind, setup.scenario, summary, reach_km=reach_km)
    )


def _in_layout(finding: Finding, estimate: Fix, layout: Layout) -> tuple[Floats, Floats]:
    """A considered state stays at zero with its whole prior variance, and keeps its correlation with the rest."""
    named = finding.stage.problem.errors.noise.states
    rows = [layout.row(state.name) for state in (*FIX_STATES, *named)]
    state, spread = np.zeros(layout.size), np.zeros((layout.size, len(rows)))
    state[rows], spread[rows] = estimate
    considered = slice(layout.estimated, layout.carried)
    prior = layout.prior(False)[considered] @ layout.prior(False)[considered].T
    restored = np.zeros((layout.size, len(prior)))
    if len(prior):
        state[considered], restored[considered] = 0.0, factor_of(prior - spread[considered] @ spread[considered].T)
    return state, triangular(np.hstack([spread, restored]))


def handed_over(finding: Finding) -> Mission:
    """The flight from the first TOA. The fix already holds the TOAs of the search, so the filter passes over them."""
    setup, (state, factor) = finding.series.setup, finding.estimate()
    state, partials = at_reading(state, setup.table.center)
    estimate, used = Fix(state, partials @ factor), finding.used + bool(finding.left_out)
    if finding.simulation is not None:
        mission, used = finding.simulation.mission, max(int(finding.simulation.numbers[finding.used - 1]) + 1, used)
    else:
        setup.force_model("the filter")
        core = triangular(estimate.factor[: len(FIX_STATES)])
        start = Start(setup.table.center, finding.first_s, state[: len(FIX_STATES)], core, core)
        mission = assemble(setup.scenario, start=start)
    return dataclasses.replace(
        mission,
        handover=Handover(*_in_layout(finding, estimate, mission.layout)),
        policy=mission.policy._replace(searched=used),
    )


def _warn_if_cut_short(finding: Finding) -> None:
    """A search cannot pass a planned burn, so one may end it before the velocity is good enough for the filter."""
    setup = finding.series.setup
    last = finding.series.plan[finding.used - 1].end
    plan = finding.simulation.mission.plan if finding.simulation else setup.recorded or []
    following = min((seen.end for seen in plan if seen.end > last), default=last)
    drift_s = np.linalg.norm(finding.estimate().factor[3:6]) * (following - last) / C
    if drift_s < setup.scenario.filter.cycle_sigma * min(channel.period for channel in setup.inputs.channels):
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
        summary["verdict"], summary["explanation"] = "fixed", f"{fix['explanation']} No TOA was left for the filter."
    return dataset.assign_attrs(summary=json.dumps(summary, indent=2, ensure_ascii=False))
