"""When a detector is at work, and how several heads share the pulsars."""

from collections.abc import Callable

import numpy as np

from odkit.astro.constants import BODIES
from odkit.astro.frames import body_rotation
from odkit.compiled import Floats
from odkit.io.tables.detector_files import read_outline
from odkit.measurement.model import MAX_MEASUREMENTS, Frame, Observation
from odkit.measurement.pulsar.visibility import common_windows, open_windows, outside_outline, windows_between
from odkit.mission.detector import with_preset
from odkit.mission.memo import remember
from odkit.mission.path import Path
from odkit.mission.planning import Sky
from odkit.scenario.schema import Scenario, refuse

# A model-labelled sketch of the South Atlantic Anomaly at the station's height, in degrees of longitude and latitude.
# It roughly follows the outline by which NICERsoft (Ray) screens its data.
_ANOMALY = np.array([(-90.0, -60.0), (-85.0, -15.0), (-50.0, 0.0), (0.0, -25.0), (0.0, -60.0)])
_ANOMALY_TOP_M = 2000e3  # higher up it merges with the inner belt, which is not modelled
_METRES_PER_DEGREE = 111e3


def _clear_of_anomaly(outline: Floats, path: Path, frame: Frame) -> Floats:
    seconds, position = path.refined()
    x, y, z = np.einsum("ijt,jt->it", body_rotation("earth", frame.epoch, seconds), position)
    outside = outside_outline(outline, np.degrees(np.arctan2(y, x)), np.degrees(np.arctan2(z, np.hypot(x, y))))
    above = (np.linalg.norm(position, axis=0) - BODIES["earth"].radius - _ANOMALY_TOP_M) / _METRES_PER_DEGREE
    return open_windows(seconds, np.maximum(outside, above))


def working_windows(scenario: Scenario, windows: list[Floats], path: Path, frame: Frame) -> list[Floats]:
    """Each pulsar's windows, less the times when the detector is off."""
    detector, on = with_preset(scenario.detector), []
    if (
        detector.avoid_anomaly or (detector.anomaly_file and detector.avoid_anomaly is None)
    ) and frame.center == "earth":
        outline = read_outline(detector.anomaly_file) if detector.anomaly_file else _ANOMALY
        on.append(remember(lambda: _clear_of_anomaly(outline, path, frame), outline, path, frame.epoch))
    if (period := detector.duty_period_s) and detector.duty_cycle < 1:
        if path.seconds[-1] / period > MAX_MEASUREMENTS:
            cause = (
                f"the run would hold over {MAX_MEASUREMENTS:,} periods; remove this key, and the loss is spread evenly"
            )
            raise refuse(scenario, "detector.duty_period_s", cause)
        on.append(np.arange(0.0, path.seconds[-1], period)[:, None] + [0.0, detector.duty_cycle * period])
    for rows in on:
        windows = [common_windows(own, rows) for own in windows]
    return windows


def with_heads(scenario: Scenario, sky: Sky, planner: Callable[[Sky], list[Observation]]) -> list[Observation]:
    """Plans one head after another. A head leaves a pulsar alone while an earlier one is on it."""
    plan, slot_s = planner(sky), scenario.observing.interval_s or scenario.observing.exposure_s
    for streams in range(2, scenario.detector.heads + 1):
        taken: list[list[tuple[float, float]]] = [[] for _ in sky.sources]
        for seen in plan:
            # An instant stands for the exposure that ends with it.
            taken[seen.channel] += (
                [(seen.end - min(seen.exposure_s, slot_s), seen.end)] if sky.instantaneous else seen.intervals
            )
        free = [
            common_windows(own, windows_between(np.reshape(sorted(busy), (-1, 2))))
            for own, busy in zip(sky.windows, taken, strict=True)
        ]
        plan = plan + planner(sky._replace(windows=free, streams=streams))
    return plan
