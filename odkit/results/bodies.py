"""How well each uncertain body is placed and weighed at the end of a flight."""

from typing import Any

import numpy as np
import xarray as xr

from odkit.scenario.schema import Scenario
from odkit.states.body_states import gm_name, offset_names

_SPREADS = ("sigma", "rms", "error")  # a study has the first, and perhaps one of the others


def _figures(body: str, dataset: xr.Dataset) -> dict[str, Any]:
    """One body's figures in the last row. States that the filter ignores have none."""
    names = dataset.state.values.tolist()
    last = {word: dataset[word].values[-1] for word in ("estimate", *_SPREADS) if word in dataset}
    figures = {}
    if offset_names(body)[0] in names:
        rows = [names.index(name) for name in offset_names(body)]
        if "estimate" in last:
            figures["offset_km"] = last["estimate"][rows]
        figures |= {f"offset_{word}_km": np.linalg.norm(last[word][rows]) for word in _SPREADS if word in last}
    if gm_name(body) in names:
        row = names.index(gm_name(body))
        if "estimate" in last:
            figures["gm_scale"] = last["estimate"][row]
        figures |= {f"gm_{word}": last[word][row] for word in _SPREADS if word in last}
    return figures


def summary(scenario: Scenario, dataset: xr.Dataset) -> dict[str, Any]:
    """The figures of every uncertain body, if there is one."""
    figures = {table.name: _figures(table.name, dataset) for table in scenario.dynamics.body}
    bodies = {name: own for name, own in figures.items() if own}
    return {"bodies": bodies} if bodies else {}


def swept_figures(scenario: Scenario) -> tuple[str, ...]:
    """The names that a sweep gives to those figures."""
    names = []
    for table in scenario.dynamics.body:
        if table.position_sigma_km:
            names += [f"{table.name}_offset_sigma_km", f"{table.name}_offset_rms_km"]
        if table.gm_sigma:
            names += [f"{table.name}_gm_sigma", f"{table.name}_gm_rms"]
    return tuple(names)


def flattened(summary: dict[str, Any]) -> dict[str, Any]:
    """A summary's figures of bodies, under those names."""
    bodies = summary.get("bodies", {}).items()
    return {f"{name}_{figure}": value for name, figures in bodies for figure, value in figures.items()}
