"""The keys that make a table hold what was simulated of it, as it would hold real data."""

import functools
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from odkit.compiled import Floats
from odkit.measurement.biases import DEGREE
from odkit.measurement.camera import Camera
from odkit.measurement.crosslink.table import VALUE_KEYS, CrosslinkTable
from odkit.measurement.fix import PositionFix
from odkit.measurement.own import OwnMeasurement
from odkit.measurement.pulsar.pulsar_table import Pulsar
from odkit.measurement.radio.tables import Tracking

_SMALLEST_DIAMETER_DEG = 1e-12
_HIGHEST_DEG = 90 - 1e-6  # short of the pole, where a right ascension has no sigma


class Measured(NamedTuple):
    """All that one channel measured, in SI."""

    seconds: Floats
    values: Floats
    sigmas: Floats


NOTHING_MEASURED = Measured(np.zeros(0), np.zeros(0), np.zeros(0))
ByChannel = Mapping[str, Measured]


@functools.singledispatch
def recorded_keys(table: object, measured: ByChannel) -> dict[str, Any] | None:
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
def _of_crosslink(table: CrosslinkTable, measured: ByChannel) -> dict[str, Any]:
    keys: dict[str, Any] = {"tdm": None, "participant": None}
    for quantity in table.quantities:
        own = measured[f"{table.label}_{quantity}"]
        keys |= _series_keys(VALUE_KEYS[quantity], own.seconds, own.values)
    return keys


@recorded_keys.register
def _of_camera(table: Camera, measured: ByChannel) -> dict[str, Any]:
    """A stray value is brought within the range that its angle can have.

    The sigmas were planned for the nominal flight's distance and declination, so each keeps its own as a factor.
    """
    parts = {part: measured[f"{table.name or table.body}_{part}"] for part in table.parts}
    angles = {part: own.values / DEGREE for part, own in parts.items()}
    angles["declination"] = angles["declination"].clip(-_HIGHEST_DEG, _HIGHEST_DEG)
    usual_deg: dict[str, Floats | float] = {
        "right_ascension": table.sigma_deg / np.cos(DEGREE * angles["declination"]),
        "declination": table.sigma_deg,
    }
    if table.diameter_sigma_deg:
        angles["diameter"] = angles["diameter"].clip(_SMALLEST_DIAMETER_DEG, 180 - _SMALLEST_DIAMETER_DEG)
        usual_deg["diameter"] = table.diameter_sigma_deg
    keys = _series_keys("values_deg", parts["declination"].seconds, np.transpose(list(angles.values())))
    factors = np.transpose([own.sigmas / (DEGREE * usual_deg[part]) for part, own in parts.items()])
    return keys | {"center_sigma_km": None, "sigma_factors": factors[: len(keys["times_s"])].tolist()}
