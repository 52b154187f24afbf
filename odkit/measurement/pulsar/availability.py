"""When a detector is switched on: outside its outages, belts and the South Atlantic Anomaly, and while on duty."""

import math

import numpy as np

from odkit.astro.constants import BODIES
from odkit.astro.frames import body_rotation
from odkit.astro.time import Epoch
from odkit.compiled import Floats
from odkit.errors import InputError, warn
from odkit.measurement.model import MAX_MEASUREMENTS
from odkit.measurement.pulsar.detector_table import Belt, Detector
from odkit.measurement.pulsar.observing_table import Outage
from odkit.measurement.pulsar.visibility import (
    common_windows,
    joined_windows,
    open_windows,
    outside_outline,
    windows_between,
)

ANOMALY_OUTLINE = np.array([(-90.0, -60.0), (-85.0, -15.0), (-50.0, 0.0), (0.0, -25.0), (0.0, -60.0)])
"""A model-labelled sketch of the anomaly at the station's height, in degrees of longitude and latitude.

It roughly follows the outline by which NICERsoft (Ray) screens its data."""
_ANOMALY_TOP_M = 2000e3  # higher up it merges with the inner belt, which is not modelled
_METRES_PER_DEGREE = 111e3  # puts a margin in height on the scale of one on the map
_ROUNDING = 1e-9  # keeps a ratio that should be whole from counting as one fewer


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


def in_belt(belt: Belt, seconds: Floats, height_km: Floats) -> Floats:
    """The windows in which a path is at the heights of a belt.

    Each edge is found by itself, so a belt is not missed if it is crossed between two samples.
    """
    inside = seconds[None, [0, -1]]
    if belt.lowest_km is not None:
        inside = common_windows(inside, open_windows(seconds, height_km - belt.lowest_km))
    if belt.highest_km is not None:
        inside = common_windows(inside, open_windows(seconds, belt.highest_km - height_km))
    return inside


def between_outages(outages: list[Outage], start: float, end: float) -> Floats | None:
    """The windows that the outages leave, in a flight from ``start`` to ``end``. None if there are no outages."""
    if not outages:
        return None
    spans = []
    for number, outage in enumerate(outages, start=1):
        place = f"observing.outage[{number}]"
        starts = _outage_starts(outage, end, place)
        ends = starts + outage.duration_s
        if not ((ends > start) & (starts < end)).any():
            warn(f"{place} lies outside the run, from {start:g} to {end:g} s, so it has no effect")
        spans.append(np.column_stack([starts, ends]))
    return windows_between(joined_windows(np.vstack(spans)))


def _outage_starts(outage: Outage, end: float, place: str) -> Floats:
    """When an outage begins: once, or at each repeat up to ``end``."""
    if outage.every_s is None:
        return np.array([outage.start_s])
    last = end if outage.until_s is None else min(outage.until_s, end)
    repeats = (last - outage.start_s) / outage.every_s
    if repeats > MAX_MEASUREMENTS:
        cause = f"the run would hold over {MAX_MEASUREMENTS:,} outages; use detector.duty_cycle for so quick a cycle"
        raise InputError(cause, place=f"{place}.every_s")
    count = math.floor(max(repeats, -1.0) + _ROUNDING) + 1
    return outage.start_s + outage.every_s * np.arange(count)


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
