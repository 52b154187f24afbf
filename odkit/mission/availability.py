"""Goes once assembly uses ``planning.sky_of`` and ``planning.pulsar_plan``."""

from odkit.measurement.pulsar import planning
from odkit.measurement.pulsar.visibility import common_windows
from odkit.mission.planning import _working_windows, whole_sky
from odkit.mission.sources import blaming


def working_windows(scenario, windows, path, frame):  # type: ignore
    with blaming(scenario):
        for rows in _working_windows(scenario.detector, path, frame):
            windows = [common_windows(own, rows) for own in windows]
    return windows


def with_heads(scenario, sky, planner):  # type: ignore
    with blaming(scenario):
        return planning.with_heads(whole_sky(scenario, sky), planner)
