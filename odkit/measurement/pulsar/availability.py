"""When a detector is switched on: outside the South Atlantic Anomaly, and in the first part of each duty period."""

import numpy as np

from odkit.astro.constants import BODIES
from odkit.astro.frames import body_rotation
from odkit.astro.time import Epoch
from odkit.compiled import Floats
from odkit.errors import InputError
from odkit.measurement.model import MAX_MEASUREMENTS
from odkit.measurement.pulsar.detector_table import Detector
from odkit.measurement.pulsar.visibility import open_windows, outside_outline

ANOMALY_OUTLINE = np.array([(-90.0, -60.0), (-85.0, -15.0), (-50.0, 0.0), (0.0, -25.0), (0.0, -60.0)])
"""A model-labelled sketch of the anomaly at the station's height, in degrees of longitude and latitude.

It roughly follows the outline by which NICERsoft (Ray) screens its data."""
_ANOMALY_TOP_M = 2000e3  # higher up it merges with the inner belt, which is not modelled
_METRES_PER_DEGREE = 111e3  # puts a margin in height on the scale of one on the map


def avoids_anomaly(detector: Detector) -> bool:
    """Whether it is switched off in the anomaly. By default it is if it has a file of the outline."""
    chosen = detector.with_preset().avoid_anomaly
    return detector.anomaly_file is not None if chosen is None else chosen


def clear_of_anomaly(outline: Floats, epoch: Epoch, seconds: Floats, position: Floats) -> Floats:
    """The windows in which a path about the Earth (3, times) is beside the anomaly or above it."""
    x, y, z = np.einsum("ijt,jt->it", body_rotation("earth", epoch, seconds), position)
    longitude = np.degrees(np.arctan2(y, x))
    latitude = np.degrees(np.arctan2(z, np.hypot(x, y)))
    height = np.linalg.norm(position, axis=0) - BODIES["earth"].radius
    beside = outside_outline(outline, longitude, latitude)
    above = (height - _ANOMALY_TOP_M) / _METRES_PER_DEGREE
    return open_windows(seconds, np.maximum(beside, above))


def duty_windows(detector: Detector, end: float) -> Floats | None:
    """The windows in which its duty cycle has it on, up to ``end``. None if no period switches it off."""
    period = detector.duty_period_s
    if not period or detector.duty_cycle == 1:
        return None
    if end / period > MAX_MEASUREMENTS:
        cause = f"the run would hold over {MAX_MEASUREMENTS:,} periods; remove this key, and the loss is spread evenly"
        raise InputError(cause, place="detector.duty_period_s")
    starts = np.arange(0.0, end, period)
    return np.column_stack([starts, starts + detector.duty_cycle * period])
