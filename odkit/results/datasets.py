"""What the datasets of all studies share: coordinates, units and provenance."""

import json
import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import chdtri

from odkit._version import __version__
from odkit.astro.constants import BODIES, Body
from odkit.compiled import Floats, Integers
from odkit.dynamics.clock import BIAS
from odkit.errors import collected
from odkit.io.stored.results import FORMAT
from odkit.measurement.model import MeasurementModel, Observation
from odkit.mission.assumptions import assumptions
from odkit.mission.mission import Mission
from odkit.results.requirement_rows import unjudged
from odkit.scenario.schema import Scenario, to_toml

RTN = ["radial", "transverse", "normal"]
CONFIDENCE = 0.999  # of the bands on NIS and NEES. Less would see a smaller misfit, and fail more sound filters


def unit_sizes(mission: Mission) -> Floats:
    """SI units in one shown unit, for each state that the filter carries."""
    return np.array([state.si_per_unit for state in mission.layout.states[: mission.layout.carried]])


def shown_states(mission: Mission, values: Floats) -> Floats:
    """Turn states, errors or sigmas (states, times) in SI into (times, carried states) in the units of results."""
    return values[: mission.layout.carried].T / unit_sizes(mission)


def shown_covariances(mission: Mission, factors: Floats) -> Floats:
    """Turn factors S (states, columns, times) in SI into S Sᵀ (times, carried, carried) in the units of results."""
    scaled = factors[: mission.layout.carried] / unit_sizes(mission)[:, None, None]
    by_time = np.moveaxis(scaled, -1, 0)
    return by_time @ by_time.mT


def models_of(mission: Mission, observations: Iterable[Observation]) -> list[MeasurementModel]:
    """The model of each observation."""
    models = mission.channels
    return [models[observation.channel] for observation in observations]


def state_coordinates(mission: Mission) -> dict[str, Any]:
    """The names and units of the states that the filter carries, and the names of the RTN axes."""
    states = mission.layout.states[: mission.layout.carried]
    return {
        "state": [state.name for state in states],
        "unit": ("state", [state.unit for state in states]),
        "axis": RTN,
    }


def coordinates(mission: Mission, numbers: Sequence[int] | Integers | None = None) -> dict[str, Any]:
    """The coordinates of the states, and of the measurements with these numbers or else of all.

    They hold all that a report needs to know of a channel. ``pulsar`` is empty for a channel that is no pulsar's.
    """
    plan = mission.plan if numbers is None else [mission.plan[number] for number in numbers]
    models = models_of(mission, plan)
    reading = mission.frame.reading
    columns = {
        "seconds": [observation.end for observation in plan],
        "time": [(reading + observation.end + observation.fraction).iso() for observation in plan],
        "pulsar": ["" if model.source is None else model.name for model in models],
        "channel": [model.name for model in models],
        "station": [model.station for model in models],
        "measurement_kind": [model.kind for model in models],
        "residual_unit": [model.unit for model in models],
    }
    return {name: ("measurement", values) for name, values in columns.items()} | state_coordinates(mission)


def of_clock(mission: Mission, values: Floats) -> Any:
    """The clock bias's part of an array whose last axis is the state, or NaN if there is no clock."""
    row = mission.layout.row(BIAS)
    return values[..., row] if row >= 0 else np.full(values.shape[:-1], np.nan)


def for_json(value: Any) -> Any:
    """Turn nested arrays and numbers into what JSON can hold. It has no NaN, so a figure that is not finite is null."""
    if isinstance(value, dict):
        return {key: for_json(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return for_json(value.tolist())
    if isinstance(value, list | tuple):
        return [for_json(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def attributes(kind: str, scenario: Scenario, summary: dict[str, Any], **more: Any) -> dict[str, Any]:
    """The attributes that every stored result has: its format, its scenario, its summary and the warnings so far."""
    header = {"format": FORMAT, "kind": kind, "odkit_version": __version__, "name": scenario.name}
    summary = summary | assumptions(scenario, summary.get("keys", ())) | unjudged(kind, scenario, summary)
    warnings = collected()
    text = json.dumps(for_json(header | summary | {"warnings": warnings}), indent=2, ensure_ascii=False)
    return header | {"scenario": to_toml(scenario), "summary": text, "warnings": "\n".join(warnings), **more}


def frame_attributes(mission: Mission) -> dict[str, str]:
    """The centre and the epoch of the states, the centre and the axes of the output, and any minor bodies."""
    minor = {body.name: mission.frame.ephemeris.body(body.name) for body in mission.frame.ephemeris.minor}
    return ({"minor_bodies": json.dumps(minor)} if minor else {}) | {
        "center": mission.start.center,
        "epoch": str(mission.frame.epoch),
        "output_center": mission.samples.view.center,
        "output_axes": mission.samples.view.axes,
    }


def stated_body(dataset: xr.Dataset, name: str) -> Body:
    """The GM and the radius of a body that a result names."""
    return BODIES[name] if name in BODIES else Body(*json.loads(dataset.attrs["minor_bodies"])[name])


def chi_square_band(freedom: float | Floats) -> tuple[Any, Any]:
    """Where a chi-square variable over its degrees of freedom lies, with probability CONFIDENCE."""
    freedom = np.maximum(freedom, 1.0)
    tail = (1 - CONFIDENCE) / 2
    return chdtri(freedom, 1 - tail) / freedom, chdtri(freedom, tail) / freedom


def late_rms(values: Floats) -> float:
    """The root mean square over the second half of the measurements, NaN left out."""
    late = np.asarray(values)[len(values) // 2 :]
    late = late[~np.isnan(late)]
    return float(np.sqrt(np.mean(late**2))) if len(late) else math.nan


def accuracy(mission: Mission, dataset: xr.Dataset) -> dict[str, Any]:
    """The figures of accuracy that Monte Carlo and linear covariance analysis share."""
    figures = {}
    for word in ("sigma", "rms"):
        for name in (f"position_{word}_km", f"velocity_{word}_km_s"):
            figures[name] = dataset[name].values[-1]
            figures[f"late_{name}"] = late_rms(dataset[name].values)
        figures[f"clock_bias_{word}_s"] = of_clock(mission, dataset[word].values)[-1]
    figures["whole_arc"] = bool(mission.quality.whole_arc)
    figures["late_clock_bias_rms_s"] = late_rms(of_clock(mission, dataset.rms.values))
    return figures
