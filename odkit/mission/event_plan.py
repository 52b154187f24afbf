"""Cuts event files into exposures for the closed loop."""

import math
from fractions import Fraction
from itertools import pairwise

import numpy as np

from odkit.astro.time import Epoch
from odkit.compiled import Floats
from odkit.errors import InputError, warn
from odkit.io.fits.events import read_events
from odkit.measurement.model import MAX_MEASUREMENTS, Observation
from odkit.measurement.pulsar.source import Source
from odkit.mission.planning import ARC_PIECE, PIECE_RADIANS
from odkit.mission.sources import pulsar_number
from odkit.photons.fitting.intervals import clipped, duration
from odkit.scenario.schema import MAX_DURATION_S, Scenario, refuse

_LONGEST_PAUSE = 2.0  # exposures; across a longer one, the prediction drifts too far to fold along


def _exposures(good: Floats, exposure_s: float) -> list[Floats]:
    """Each stretch between long pauses is cut into equal shares of good time, none shorter than asked if it can be."""
    pauses = np.flatnonzero(good[1:, 0] - good[:-1, 1] > _LONGEST_PAUSE * exposure_s) + 1
    exposures = []
    for stretch in np.split(good, pauses):
        elapsed = np.append(0.0, np.cumsum(np.diff(stretch))).repeat(2)[1:-1]
        shares = np.linspace(0, elapsed[-1], max(math.floor(elapsed[-1] / exposure_s * 1.05), 1) + 1)
        edges = np.interp(shares, elapsed, stretch.ravel())
        for first, last in pairwise(edges):
            parts = clipped(stretch, first, last)
            exposures.append(parts[parts[:, 1] - parts[:, 0] > 1e-3])
    return [parts for parts in exposures if len(parts)]


def _is_faint(source: Source, exposures: list[Floats], radian_s: float) -> bool:
    """Whether a typical exposure is not well over the threshold, or could be so only by spanning much of an orbit."""
    usual_s = float(np.median([duration(parts) for parts in exposures]))
    return math.isfinite(source.sigma(1.0)) and source.threshold_s > min(usual_s / 2, radian_s)


def from_event_files(
    scenario: Scenario, sources: list[Source], reading_at_epoch: Epoch, orbit: Floats
) -> list[Observation]:
    """``orbit`` is the first. A faint pulsar's photons are cut into pieces that are short beside it."""
    plan, exposure_s = [], scenario.observing.exposure_s
    radian_s = float(np.linalg.norm(orbit[:3]) / max(float(np.linalg.norm(orbit[3:])), 1e-9))
    for number, table in enumerate(scenario.measurements.events, start=1):
        place = f"measurements.events[{number}]"
        pulsar, cut = pulsar_number(scenario, table.pulsar, f"{place}.pulsar"), table.min_kev or table.max_kev
        if any(table.file == earlier.file for earlier in scenario.measurements.events[: number - 1]):
            raise refuse(scenario, place, "this file is listed twice, and its photons would count twice; keep one")
        events = read_events(table.file, (table.min_kev or 0.0, table.max_kev or 1e12) if cut else None)
        events.require_local()
        events.warn_of_doubtful_times()
        if events.epoch.scale != reading_at_epoch.scale:
            cause = f"its times are in {events.epoch.scale}, but the scenario's clock reads {reading_at_epoch.scale}"
            raise InputError(f"{cause}; set clock.keeps to match", table.file, "TIMESYS")
        offset = events.epoch - reading_at_epoch
        good = clipped(events.intervals + float(offset), 0.0, MAX_DURATION_S)
        if not len(good):
            raise InputError(f"has no good time after the epoch, {reading_at_epoch}; start earlier", table.file)
        if (lost := duration(events.intervals) - duration(good)) > 1.0:
            warn(f"{place}: {lost:.0f} s of good time lie before the epoch, and are left out")
        if duration(good) / exposure_s > MAX_MEASUREMENTS:
            raise refuse(scenario, "observing.exposure_s", f"makes over {MAX_MEASUREMENTS:,} measurements; lengthen it")
        times, source, exposures = events.times(), sources[pulsar], _exposures(good, exposure_s)
        if faint := _is_faint(source, exposures, radian_s):
            exposures = _exposures(good, min(exposure_s, PIECE_RADIANS * radian_s))
        for parts in exposures:
            # Counting from the exposure's own start keeps nanoseconds, however far the epoch is.
            start = float(Fraction(parts[0, 0]) - offset)
            first, last = np.searchsorted(times, (start, start + parts[-1, 1] - parts[0, 0]))
            intervals, exposure = [(float(opens), float(closes)) for opens, closes in parts], duration(parts)
            observation = Observation(
                pulsar, intervals, exposure, source.sigma(exposure), 0.0, times[first:last] - start
            )
            plan.append(observation._replace(detail=ARC_PIECE if faint else None))
    return sorted(plan, key=lambda observation: observation.end)
