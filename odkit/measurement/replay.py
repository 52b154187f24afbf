"""The keys that make a table hold what was simulated of it, as it would hold real data."""

import functools
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from odkit.compiled import Floats
from odkit.measurement.biases import DEGREE
from odkit.measurement.camera import Camera
from odkit.measurement.fix import PositionFix
from odkit.measurement.model import MeasurementTable
from odkit.measurement.own import OwnMeasurement
from odkit.measurement.pulsar.pulsar_table import Pulsar
from odkit.measurement.radio.tables import Tracking

_SMALLEST_DIAMETER_DEG = 1e-12
_NEGLIGIBLE = 1e-6  # a part of a sigma that rounding hides


class Measured(NamedTuple):
    """All that one channel measured, in SI."""

    seconds: Floats
    values: Floats
    sigmas: Floats


NOTHING_MEASURED = Measured(np.zeros(0), np.zeros(0), np.zeros(0))
ByChannel = Mapping[str, Measured]


@functools.singledispatch
def recorded_keys(table: MeasurementTable, measured: ByChannel) -> dict[str, Any] | None:
    """The changes to a table's own keys, or None if it has no way to hold its values."""
    return None


@recorded_keys.register
def _of_pulsar(table: Pulsar, measured: ByChannel) -> dict[str, Any]:
    return {}  # a TOA file holds them


@recorded_keys.register
def _of_tracking(table: Tracking, measured: ByChannel) -> dict[str, Any]:
    return {"passes_per_week": None, "timetable": None}  # a TDM holds them


def _series_keys(key: str, seconds: Floats, values: Floats) -> dict[str, Any]:
    """The times and the values of a table that lists both. A row that a crashed truth left unknown is dropped."""
    known = np.isfinite(values).all(axis=tuple(range(1, values.ndim)))
    return {"interval_s": None, "times_s": seconds[known].tolist(), key: values[known].tolist()}


@recorded_keys.register
def _of_fixes(table: PositionFix, measured: ByChannel) -> dict[str, Any]:
    axes = [measured[f"{table.name}_{axis}"] for axis in "xyz"]
    return _series_keys("values_km", axes[0].seconds, np.transpose([axis.values for axis in axes]) / 1e3)


@recorded_keys.register
def _of_own(table: OwnMeasurement, measured: ByChannel) -> dict[str, Any]:
    return _series_keys("values", measured[table.name].seconds, measured[table.name].values)


@recorded_keys.register
def _of_camera(table: Camera, measured: ByChannel) -> dict[str, Any]:
    """A stray value is brought within the range that its angle can have."""
    parts = {part: measured[f"{table.name or table.body}_{part}"] for part in table.parts}
    angles = {part: own.values / DEGREE for part, own in parts.items()}
    angles["declination"] = angles["declination"].clip(-90, 90)
    if "diameter" in angles:
        angles["diameter"] = angles["diameter"].clip(_SMALLEST_DIAMETER_DEG, 180 - _SMALLEST_DIAMETER_DEG)
    keys = _series_keys("values_deg", parts["declination"].seconds, np.transpose(list(angles.values())))
    if table.center_sigma_km:  # the sigmas tell the distances for which they were planned
        sigmas = parts["declination"].sigmas[: len(keys["times_s"])]
        of_center = np.sqrt(np.maximum(sigmas**2 - (DEGREE * table.sigma_deg) ** 2, (_NEGLIGIBLE * sigmas) ** 2))
        keys["distances_km"] = (table.center_sigma_km / of_center).tolist()
    return keys
