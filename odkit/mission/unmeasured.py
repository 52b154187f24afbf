"""A flight with no measurements, whose orbit and covariance are only propagated."""

import numpy as np

from odkit.measurement.model import MeasurementTable
from odkit.scenario.schema import Scenario, refuse

INSTANTS = 100  # at which results hold the whole state, where another flight's hold it after each measurement
_SENSOR_KEYS = ("pulsar", "station", "baseline", "coldstart")  # besides those whose tables are measurement tables


def asks_for_measurements(scenario: Scenario) -> bool:
    """Whether the scenario names a sensor, a source of measurements, or a search that needs them."""
    if any(getattr(scenario, key) for key in _SENSOR_KEYS) or scenario.measurements.model_dump(exclude_defaults=True):
        return True
    tables = [table for _, value in scenario for table in (value if isinstance(value, list) else [value])]
    return any(isinstance(table, MeasurementTable) for table in tables)


def instants(start: float, end: float) -> list[float]:
    """Evenly spaced times after ``start``, the last of which is ``end``.

    The others are whole seconds, so that none falls a rounding error away from a point of the output grid.
    """
    inner = np.unique(np.linspace(start, end, INSTANTS + 1).round())
    return [*inner[(inner > start) & (inner < end - 0.5)].tolist(), end]


def check_unmeasured(scenario: Scenario) -> None:
    """Refuse what cannot be done without measurements."""
    if scenario.duration_s is None:
        raise refuse(scenario, "duration_s", "nothing is measured, so this key must say how far to propagate; add it")
    if scenario.filter.kind == "batch":
        cause = 'a batch fit needs measurements, and there are none; add some, or set it to "ekf" to propagate'
        raise refuse(scenario, "filter.kind", cause)
    if scenario.filter.smooth:
        cause = "the smoother needs measurements, and there are none; add some, or do not smooth"
        raise refuse(scenario, "filter.smooth", cause)
