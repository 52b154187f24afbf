"""A flight with no measurements, whose orbit and covariance are only propagated."""

import numpy as np

from odkit.errors import warn
from odkit.measurement.model import MeasurementTable
from odkit.scenario.schema import Scenario, refuse

INSTANTS = 100  # at which results hold the whole state, where another flight's hold it after each measurement
_SENSOR_KEYS = ("pulsar", "station", "baseline", "coldstart")  # besides those whose tables are measurement tables
_MEASURING_TABLES = ("detector", "observing", "tracking", "recovery")
_MEASURING_FILTER_KEYS = ("update", "gate_sigma", "cycle_sigma", "max_iterations")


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


def check_unmeasured(scenario: Scenario, simulate: bool) -> None:
    """Refuse what cannot be done without measurements, and name the keys that have nothing to act on."""
    if scenario.duration_s is None:
        raise refuse(scenario, "duration_s", "nothing is measured, so this key must say how far to propagate; add it")
    if scenario.filter.kind == "batch":
        cause = 'a batch fit needs measurements, and there are none; add some, or set it to "ekf" to propagate'
        raise refuse(scenario, "filter.kind", cause)
    if scenario.filter.smooth:
        cause = "the smoother needs measurements, and there are none; add some, or do not smooth"
        raise refuse(scenario, "filter.smooth", cause)
    if idle := _measuring_keys(scenario):
        warn(f"nothing is measured, so there is no effect from {', '.join(idle)}; add a [[pulsar]] or another sensor")
    if not simulate and (idle := _simulating_keys(scenario)):
        warn(
            f"with no measurements a run propagates [orbit] and simulates no truth, so there is no effect from"
            f" {', '.join(idle)}; use montecarlo, or give the run a trial"
        )


def _changed_keys(scenario: Scenario, table: str) -> list[str]:
    """The keys of a table that differ from their defaults."""
    return [f"{table}.{key}" for key in getattr(scenario, table).model_dump(exclude_defaults=True)]


def _measuring_keys(scenario: Scenario) -> list[str]:
    """The keys that are given, and act only on measurements."""
    keys = [key for table in _MEASURING_TABLES for key in _changed_keys(scenario, table)]
    keys += [key for key in _changed_keys(scenario, "filter") if key.removeprefix("filter.") in _MEASURING_FILTER_KEYS]
    for number, event in enumerate(scenario.event, start=1):
        keys += [f"event[{number}].{key}" for key in ("cutoff_s", "cutoff_before_s") if getattr(event, key) is not None]
    return keys


def _simulating_keys(scenario: Scenario) -> list[str]:
    """The keys that are given, and act only on a simulated truth."""
    keys = [key for key in _changed_keys(scenario, "truth") if key != "truth.oem"]
    return keys + [f"fault[{number}]" for number in range(1, len(scenario.fault) + 1)]
