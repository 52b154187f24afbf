"""Cuts event files into exposures for the closed loop."""

import math
from collections.abc import Sequence
from fractions import Fraction
from itertools import pairwise
from pathlib import Path

import numpy as np

from odkit.astro.time import Epoch
from odkit.compiled import Floats
from odkit.errors import InputError, warn
from odkit.io.fits.events import EventFile, read_events
from odkit.measurement.model import MAX_MEASUREMENTS, MeasurementModel, Observation
from odkit.measurement.pulsar.planning import ARC_PIECE, PIECE_RADIANS
from odkit.measurement.pulsar.source import Source
from odkit.mission.sources import pulsar_channel
from odkit.photons.fitting.intervals import clipped, duration
from odkit.scenario.schema import MAX_DURATION_S, Scenario, refuse

_LONGEST_PAUSE = 2.0  # exposures; across a longer one, the prediction drifts too far to fold along
_SHORTFALL = 1.05  # an exposure may be shorter than asked by this factor, rather than nearly twice as long
_SLIVER_S = 1e-3  # a shorter interval is left by rounding at a cut
_HIGHEST_KEV = 1e12


def event_exposures(
    scenario: Scenario, channels: Sequence[MeasurementModel], reading_at_epoch: Epoch, orbit: Floats
) -> list[Observation]:
    """The exposures of all the event files, with their photons, in order of ending.

    A faint pulsar's photons are cut into pieces that are short beside the time in which ``orbit``, the first, turns.
    """
    exposure_s = scenario.observing.exposure_s
    radius = float(np.linalg.norm(orbit[:3]))
    speed = float(np.linalg.norm(orbit[3:]))
    radian_s = radius / max(speed, 1e-9)
    plan = []
    for number, table in enumerate(scenario.measurements.events, start=1):
        place = f"measurements.events[{number}]"
        channel = pulsar_channel(scenario, channels, table.pulsar, f"{place}.pulsar")
        source = channels[channel].source
        assert source is not None
        if any(table.file == earlier.file for earlier in scenario.measurements.events[: number - 1]):
            raise refuse(scenario, place, "this file is listed twice, and its photons would count twice; keep one")
        events = _checked_events(table.file, table.min_kev, table.max_kev, reading_at_epoch)
        good = _good_time(events, table.file, reading_at_epoch, place)
        if duration(good) / exposure_s > MAX_MEASUREMENTS:
            raise refuse(scenario, "observing.exposure_s", f"makes over {MAX_MEASUREMENTS:,} measurements; lengthen it")
        exposures = _exposures(good, exposure_s)
        detail = None
        if _is_faint(source, exposures, radian_s):
            exposures = _exposures(good, min(exposure_s, PIECE_RADIANS * radian_s))
            detail = ARC_PIECE
        times = events.times()
        for parts in exposures:
            intervals = [(opens, closes) for opens, closes in parts.tolist()]
            sigma = source.sigma(duration(parts))
            photons = _photons_within(parts, times, events.epoch - reading_at_epoch)
            plan.append(Observation(channel, intervals, duration(parts), sigma, photons=photons, detail=detail))
    return sorted(plan, key=lambda observation: observation.end)


def _checked_events(path: Path, min_kev: float | None, max_kev: float | None, reading_at_epoch: Epoch) -> EventFile:
    """Read a file's photons, whose times must be readings of the scenario's clock."""
    band = (min_kev or 0.0, max_kev or _HIGHEST_KEV) if min_kev or max_kev else None
    events = read_events(path, band)
    events.require_local()
    events.warn_of_doubtful_times()
    if events.epoch.scale != reading_at_epoch.scale:
        cause = f"its times are in {events.epoch.scale}, but the scenario's clock reads {reading_at_epoch.scale}"
        raise InputError(f"{cause}; set clock.keeps to match", path, "TIMESYS")
    return events


def _good_time(events: EventFile, path: Path, reading_at_epoch: Epoch, place: str) -> Floats:
    """A file's good-time intervals after the scenario's epoch, in seconds from it."""
    good = clipped(events.intervals + float(events.epoch - reading_at_epoch), 0.0, MAX_DURATION_S)
    if not len(good):
        raise InputError(f"has no good time after the epoch, {reading_at_epoch}; start earlier", path)
    lost_s = duration(events.intervals) - duration(good)
    if lost_s > 1.0:
        warn(f"{place}: {lost_s:.0f} s of good time lie before the epoch, and are left out")
    return good


def _exposures(good: Floats, exposure_s: float) -> list[Floats]:
    """Cut each stretch between long pauses into equal shares of good time, none shorter than asked if it can be."""
    pauses_s = good[1:, 0] - good[:-1, 1]
    exposures = []
    for stretch in np.split(good, np.flatnonzero(pauses_s > _LONGEST_PAUSE * exposure_s) + 1):
        good_so_far = np.append(0.0, np.cumsum(np.diff(stretch))).repeat(2)[1:-1]  # at each start and each end
        count = max(math.floor(good_so_far[-1] / exposure_s * _SHORTFALL), 1)
        cuts = np.interp(np.linspace(0, good_so_far[-1], count + 1), good_so_far, stretch.ravel())
        for first, last in pairwise(cuts):
            parts = clipped(stretch, first, last)
            exposures.append(parts[parts[:, 1] - parts[:, 0] > _SLIVER_S])
    return [parts for parts in exposures if len(parts)]


def _is_faint(source: Source, exposures: list[Floats], radian_s: float) -> bool:
    """Whether a typical exposure is not well over the threshold, or could be so only by spanning much of an orbit."""
    usual_s = float(np.median([duration(parts) for parts in exposures]))
    return source.is_pulsed and source.threshold_s > min(usual_s / 2, radian_s)


def _photons_within(parts: Floats, times: Floats, file_epoch_s: Fraction) -> Floats:
    """The photons of one exposure, in seconds from its start, which keeps nanoseconds however far the epoch is.

    ``times`` count from the file's epoch, which is ``file_epoch_s`` after the scenario's.
    """
    start = float(Fraction(parts[0, 0]) - file_epoch_s)
    first, last = np.searchsorted(times, (start, start + parts[-1, 1] - parts[0, 0]))
    return times[first:last] - start
