"""When stations see the nominal orbit, and which of those times become passes."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from odkit.astro.constants import BODIES, DAY
from odkit.compiled import Flags, Floats
from odkit.compiled.vectors import dot, norm
from odkit.measurement.model import Nominal
from odkit.measurement.pulsar.visibility import open_windows
from odkit.measurement.radio.antenna import Antenna
from odkit.measurement.radio.light_time import RECEIVES
from odkit.measurement.radio.terminal import Space
from odkit.platforms.body import hides
from odkit.platforms.site import rough_in_itrf

WEEK = 7 * DAY
# Elevations are sampled twice in the time that the spacecraft takes to cover its least altitude, within these limits.
# A longer step is quicker, and misses short passes.
_STEP_RANGE_S = (20.0, 1200.0)
_MOST_SAMPLES = 2_000_000
_ALTITUDE_SAMPLES = 1000
_LONG_ENOUGH = 0.75  # of the longest pass on offer; with less, stations take turns more evenly and passes are shorter


class Visit(NamedTuple):
    """A pass of the ``station`` with that number, in times on the ground."""

    station: int
    start: float
    end: float


class StationSky:
    """The nominal orbit as stations see it. ``sun_keep_out`` is in radians."""

    def __init__(self, space: Space, nominal: Nominal, sun_keep_out: float) -> None:
        self.space = space
        self.nominal = nominal
        self.sun_keep_out = sun_keep_out
        self._seconds = self._sample_times()
        self._craft_in_itrf = self._in_itrf(self._seconds, space.craft(nominal, self._seconds)[:3])

    def _in_itrf(self, seconds: Floats, positions: Floats) -> Floats:
        """Where some positions (3, times) in its space stand in the Earth's own frame."""
        from_earth = positions - self.space.state("earth", seconds)[:3]
        return rough_in_itrf(self.space.frame.epoch, seconds, from_earth)

    def _sample_times(self) -> Floats:
        nominal = self.nominal
        seconds = np.linspace(nominal.start, nominal.end, _ALTITUDE_SAMPLES)
        from_earth = self.space.craft(nominal, seconds) - self.space.state("earth", seconds)
        altitude = norm(from_earth[:3]) - BODIES["earth"].radius
        quickest_s = (altitude / norm(from_earth[3:])).min()
        span = nominal.end - nominal.start
        step = max(float(np.clip(0.5 * quickest_s, *_STEP_RANGE_S)), span / _MOST_SAMPLES)
        return np.linspace(nominal.start, nominal.end, math.ceil(span / step) + 1)

    def windows(self, antennas: Sequence[Antenna]) -> Floats:
        """Rows of (start, end) in which the spacecraft is above the masks of all ``antennas``."""
        margins = [antenna.above_mask(self._seconds, self._craft_in_itrf) for antenna in antennas]
        return open_windows(self._seconds, np.min(margins, axis=0))

    def is_clear(self, antenna: Antenna, tags: Floats) -> Flags:
        """Whether a signal reaches an antenna at each tag: above its mask, away from the Sun, and past every body."""
        space = self.space
        bounce = antenna.bounce(space, tags, RECEIVES, self.nominal)
        craft_position = space.craft(self.nominal, bounce)[:3]
        position = antenna.position(space, tags)
        sight = craft_position - position
        to_sun = space.state("sun", tags)[:3] - position

        clear = bounce >= self.nominal.start
        clear &= antenna.above_mask(tags, self._in_itrf(tags, craft_position)) > 0
        clear &= dot(sight, to_sun) <= math.cos(self.sun_keep_out) * norm(sight) * norm(to_sun)
        ephemeris = space.frame.ephemeris
        for body in set(ephemeris.names) - {"earth"}:
            clear &= ~hides(ephemeris.body(body), space.state(body, bounce)[:3] - craft_position, -sight)
        return clear


def even_periods(per_week: float, start: float, end: float) -> list[tuple[float, float]]:
    """Cut a flight into so many periods a week. The last may be shorter."""
    if not per_week:
        return []
    length = WEEK / per_week
    return [(edge, min(edge + length, end)) for edge in np.arange(start, end, length).tolist()]


def one_pass_a_period(windows: Sequence[Floats], periods: Sequence[tuple[float, float]], length: float) -> list[Visit]:
    """Put one pass early in each period, with one station at a time. ``windows`` are each station's.

    Of the passes that start within a day of the first, and are nearly the longest, the station that has waited longest
    gets its earliest.
    """
    visits = list[Visit]()
    last_start = [-math.inf] * len(windows)
    for opens, closes in periods:
        earliest = max(opens, visits[-1].end) if visits else opens
        offers = _passes_on_offer(windows, earliest, closes, length)
        if not offers:
            continue
        soon = min(offer.start for offer in offers) + DAY
        offers = [offer for offer in offers if offer.start <= soon]
        shortest = _LONG_ENOUGH * max(offer.end - offer.start for offer in offers)
        offers = [offer for offer in offers if offer.end - offer.start >= shortest]
        chosen = min(offers, key=lambda offer: (last_start[offer.station], offer.start))
        visits.append(chosen)
        last_start[chosen.station] = chosen.start
    return visits


def _passes_on_offer(windows: Sequence[Floats], earliest: float, latest: float, length: float) -> list[Visit]:
    """Return the passes of up to ``length`` that could start between two times, each as early as its window lets it."""
    offers = []
    for station, own in enumerate(windows):
        rises, sets = own.T
        first = np.searchsorted(sets, earliest, "right")
        last = np.searchsorted(rises, latest)
        for rise, setting in own[first:last].tolist():
            start = max(rise, earliest)
            if start < latest:
                offers.append(Visit(station, start, min(setting, start + length)))
    return offers
