"""What the datasets of all studies share: coordinates, units and provenance."""

import json
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import chdtri

from odkit._version import __version__
from odkit.compiled import Floats, Integers
from odkit.dynamics.clock import BIAS
from odkit.errors import collected
from odkit.io.stored.results import FORMAT
from odkit.measurement.pulsar.pulse import TOA
from odkit.mission.assumptions import assumptions
from odkit.mission.mission import Mission
from odkit.results.requirement_rows import unjudged
from odkit.scenario.schema import Scenario, to_toml

RTN = ["radial", "transverse", "normal"]
CONFIDENCE = 0.999


def unit_sizes(mission: Mission) -> Floats:
    """SI units in one shown unit, for each state that the filter carries."""
    return np.array([state.si_per_unit for state in mission.layout.states[: mission.layout.carried]])


def state_coordinates(mission: Mission) -> dict[str, Any]:
    states = mission.layout.states[: mission.layout.carried]
    return {"state": [state.name for state in states], "unit": ("state", [state.unit for state in states]), "axis": RTN}


def coordinates(mission: Mission, numbers: Sequence[int] | Integers | None = None) -> dict[str, Any]:
    plan, known = mission.plan if numbers is None else [mission.plan[number] for number in numbers], mission.channels
    channels = [known[seen.channel] for seen in plan]
    return {
        "seconds": ("measurement", [seen.end for seen in plan]),
        "time": ("measurement", [(mission.frame.reading + seen.end + seen.fraction).iso() for seen in plan]),
        "pulsar": ("measurement", [channel.name * (channel.kind == TOA) for channel in channels]),
        "channel": ("measurement", [channel.name for channel in channels]),
        "station": ("measurement", [channel.station for channel in channels]),
        "measurement_kind": ("measurement", [channel.kind for channel in channels]),
        "residual_unit": ("measurement", [channel.unit for channel in channels]),
    } | state_coordinates(mission)


def of_clock(mission: Mission, values: Floats) -> Any:
    """The clock bias's part of an array whose last axis is the state, or NaN if there is no clock."""
    row = mission.layout.row(BIAS)
    return values[..., row] if row >= 0 else np.full(values.shape[:-1], np.nan)


def _plain(value: Any) -> Any:
    """JSON has no NaN, so a figure that does not exist is null."""
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist())
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def attributes(kind: str, scenario: Scenario, summary: dict[str, Any], **more: Any) -> dict[str, Any]:
    header = {"format": FORMAT, "kind": kind, "odkit_version": __version__, "name": scenario.name}
    summary = summary | assumptions(scenario, summary.get("keys", ())) | unjudged(kind, scenario, summary)
    text = json.dumps(_plain(header | summary | {"warnings": collected()}), indent=2, ensure_ascii=False)
    return header | {"scenario": to_toml(scenario), "summary": text, "warnings": "\n".join(collected()), **more}


def frame_attributes(mission: Mission) -> dict[str, str]:
    shown = {"output_center": mission.samples.view.center, "output_axes": mission.samples.view.axes}
    return {"center": mission.start.center, "epoch": str(mission.frame.epoch), **shown}


def chi_square_band(freedom: float | Floats) -> tuple[Any, Any]:
    """Where a chi-square variable over its degrees of freedom lies, with probability CONFIDENCE."""
    freedom, tail = np.maximum(freedom, 1.0), (1 - CONFIDENCE) / 2
    return chdtri(freedom, 1 - tail) / freedom, chdtri(freedom, tail) / freedom


def late_rms(values: Floats) -> float:
    """The root mean square over the second half of the measurements, NaN left out."""
    late = np.asarray(values)[len(values) // 2 :]
    late = late[~np.isnan(late)]
    return float(np.sqrt(np.mean(late**2))) if len(late) else math.nan


def accuracy(mission: Mission, dataset: Any) -> dict[str, Any]:
    """The headline figures that Monte Carlo and linear covariance analysis share."""
    figures = {}
    for word in ("sigma", "rms"):
        for name in (f"position_{word}_km", f"velocity_{word}_km_s"):
            figures[name], figures[f"late_{name}"] = dataset[name].values[-1], late_rms(dataset[name].values)
        figures[f"clock_bias_{word}_s"] = of_clock(mission, dataset[word].values)[-1]
    figures["whole_arc"] = bool(mission.quality.whole_arc)
    return figures | {"late_clock_bias_rms_s": late_rms(of_clock(mission, dataset.rms.values))}
