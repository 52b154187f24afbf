"""A flight with no measurements, whose orbit and covariance are only propagated."""

import numpy as np

from odkit.scenario.schema import Scenario, refuse

INSTANTS = 100  # at which results hold the whole state, where another flight's hold it after each measurement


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
