"""Carries a saved run on with more measurements.

The saved result holds its TOAs, and flying them again costs little. So the outputs cover the whole flight, and fault
recovery, the smoother and the batch fit give just what one long run would.
"""

import json
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from odkit.astro.time import Epoch
from odkit.errors import InputError, warn
from odkit.io.toas import Toas
from odkit.scenario.schema import Scenario, refuse

_FREE_KEYS = {"name", "duration_s", "measurements", "output", "event", "truth", "seed"}
_AGREEMENT_SIGMAS = 0.01


def _fixed_part(value: Any) -> Any:
    """A file may move, so its path is left out."""
    if isinstance(value, dict):
        return {
            key: _fixed_part(item)
            for key, item in value.items()
            if key not in ("smooth", "times_s", "values", "values_km", "values_deg")
        }
    return (
        [_fixed_part(item) for item in value] if isinstance(value, list) else None if isinstance(value, Path) else value
    )


def earlier_toas(saved: xr.Dataset, before: Scenario, scenario: Scenario, folder: Path) -> Toas | None:
    """The TOAs of the saved run, once it is clear that ``scenario`` is the same flight."""
    if saved.attrs["kind"] == "run" and "measurement" not in saved.dims:
        cause = "holds a flight with no measurements, so there is nothing to resume"
        raise InputError(f"{cause}; run the scenario anew with a longer duration_s", folder)
    if saved.attrs["kind"] != "run" or json.loads(saved.attrs["summary"])["simulated"] or before.orbit is None:
        raise InputError("only a run on measurements from files, from a given [orbit], can be resumed", folder)
    old, new = (_fixed_part(version.model_dump(exclude=_FREE_KEYS)) for version in (before, scenario))
    last = float(saved.seconds[-1])
    for version in (old, new):  # burns may be planned as the flight goes on
        version["maneuver"] = [burn for burn in version["maneuver"] if burn["at_s"] < last]
    if changed := [key for key in old if old[key] != new[key]]:
        raise refuse(scenario, changed[0], f"differs from that of the run in {folder}; restore it, or do not resume")
    if not before.measurements.toas:
        return None
    if not scenario.measurements.toas:
        raise refuse(scenario, "measurements.toas", "name the file that holds the new TOAs")
    rows, scales = np.flatnonzero(saved.pulsar.values != ""), {table.name: table.sigma_scale for table in before.pulsar}
    pulsars, scale = (
        saved.pulsar.values[rows].tolist(),
        Epoch.parse(saved.attrs.get("reading", saved.attrs["epoch"])).scale,
    )
    times = [Epoch.parse(stamp, scale) for stamp in saved.time.values[rows].tolist()]
    return Toas(pulsars, times, saved.toa_sigma_s.values[rows] / [scales[name] for name in pulsars], [0] * len(rows))


def check_continuity(saved: xr.Dataset, dataset: xr.Dataset, folder: Path) -> None:
    """The longer run must pass through the state at which the saved one ended."""
    last = saved.sizes["measurement"] - 1
    if dataset.sizes["measurement"] <= last or abs(float(dataset.seconds[last] - saved.seconds[last])) > 1e-6:
        cause = "the measurements up to its end are no longer those that it used; restore them, or do not resume"
        raise InputError(cause, folder)
    apart = np.abs(dataset.estimate.values[last, :6] - saved.estimate.values[last, :6])
    if (
        "converged" not in json.loads(saved.attrs["summary"])
        and (apart > _AGREEMENT_SIGMAS * saved.sigma.values[last, :6] + 1e-9).any()
    ):
        cause = f"its last position has moved by {np.linalg.norm(apart[:3]):.3g} km, so a file or odkit has changed"
        warn(f"{folder}: {cause}; the whole flight now follows the present ones")
