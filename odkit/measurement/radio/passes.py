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
from odkit.measurement.radio.link import RECEIVES
from odkit.measurement.radio.site import Site, Space

WEEK = 7 * DAY
_STEP_RANGE_S = (20.0, 1200.0)
_MOST_SAMPLES = 2_000_000
_LONG_ENOUGH = 0.75  # of the longest pass on offer


class Visit(NamedTuple):
    """A pass of the ``site`` with that number, in times on the ground."""

    site: int
    start: float
    end: float


def _above_mask(site: Site, space: Space, seconds: Floats, craft: Floats) -> Floats:
    position, axes = site.sky(space, seconds)
    sine = dot(axes[2], craft - position) / norm(craft - position)
    return np.arcsin(sine.clip(-1.0, 1.0)) - math.radians(site.station.elevation_mask_deg)


class View:
    def __init__(self, space: Space, nominal: Nominal, sun_keep_out: float) -> None:
        self.space, self.nominal, self.sun_keep_out = space, nominal, sun_keep_out
        span, seconds = nominal.end - nominal.start, np.linspace(nominal.start, nominal.end, 1000)
        relative = self._craft(seconds) - space.state("earth", seconds)
        crossing = ((norm(relative) - BODIES["earth"].radius) / norm(relative[3:])).min()
        step = max(float(np.clip(0.5 * crossing, *_STEP_RANGE_S)), span / _MOST_SAMPLES)
        self._seconds = np.linspace(nominal.start, nominal.end, math.ceil(span / step) + 1)
        self._positions = self._craft(self._seconds)[:3]

    def _craft(self, seconds: Floats) -> Floats:
        return self.space.state(self.space.frame.center, seconds) + self.nominal.orbit(seconds)

    def windows(self, sites: Sequence[Site]) -> Floats:
        """Rows of (start, end) in which the spacecraft is above the masks of all ``sites``."""
        margins = [_above_mask(site, self.space, self._seconds, self._positions) for site in sites]
        return open_windows(self._seconds, np.min(margins, axis=0))

    def clear(self, site: Site, tags: Floats) -> Flags:
        """Whether a signal reaches the site at each tag: above its mask, away from the Sun, and past every body."""
        bounce = site.bounce(self.space, tags, RECEIVES, self.nominal)
        craft, position = self._craft(bounce)[:3], site.sky(self.space, tags)[0]
        sight, to_sun = craft - position, self.space.state("sun", tags)[:3] - position
        clear = (_above_mask(site, self.space, tags, craft) > 0) & (bounce >= self.nominal.start)
        clear &= dot(sight, to_sun) <= math.cos(self.sun_keep_out) * norm(sight) * norm(to_sun)
        for body in BODIES.keys() - {"earth"}:
            clear &= ~blocks(self.space.state(body, bounce)[:3] - craft, -sight, BODIES[body].radius)
        return clear


def blocks(to_body: Floats, sight: Floats, radius: float) -> Flags:
    """Whether a sphere lies across a line of sight. Both vectors (3, times) start at the spacecraft."""
    along = (dot(to_body, sight) / dot(sight, sight)).clip(0.0, 1.0)
    return np.asarray(norm(to_body - along * sight) < radius)


def slots(per_week: float, start: float, end: float) -> list[tuple[float, float]]:
    edges = np.arange(start, end, WEEK / per_week).tolist() if per_week else []
    return [(edge, min(edge + WEEK / per_week, end)) for edge in edges]


def weekly(windows: Sequence[Floats], periods: Sequence[tuple[float, float]], length: float) -> list[Visit]:
    """One pass early in each period, and one station at a time. The station that has waited longest goes first."""
    visits, last_used, free = list[Visit](), [-math.inf] * len(windows), -math.inf
    for opens, closes in periods:
        offers, first = [], max(opens, free)
        for site, rows in enumerate(windows):
            for rise, sets in rows[np.searchsorted(rows[:, 1], first, "right") : np.searchsorted(rows[:, 0], closes)]:
                if (start := max(float(rise), first)) < closes:
                    offers.append(Visit(site, start, min(float(sets), start + length)))
        if not offers:
            continue
        soon = min(offer.start for offer in offers) + DAY
        offers = [offer for offer in offers if offer.start <= soon]
        least = _LONG_ENOUGH * max(offer.end - offer.start for offer in offers)
        good = (offer for offer in offers if offer.end - offer.start >= least)
        visits.append(chosen := min(good, key=lambda offer: (last_used[offer.site], offer.start)))
        last_used[chosen.site], free = chosen.start, chosen.end
    return visits


def starts_new_pass(silence_s: float, gap_s: float) -> bool:
    """Whether a station's pass has ended, after it has measured nothing for ``silence_s``."""
    margin_s = 1.0  # so that light time does not part measurements that are just the gap apart on the ground
    return silence_s > gap_s + margin_s
