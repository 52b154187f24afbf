"""When a detector may point at a pulsar. *Windows* are rows of (start, end) in seconds, in order and apart."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from odkit.astro.constants import BODIES
from odkit.compiled import Flags, Floats
from odkit.compiled.vectors import dot, norm


class KeepOut(NamedTuple):
    """Angles in radians: from the centres of the Sun and the Moon, and above the limb of a nearby body."""

    sun: float
    moon: float
    limb: float


def obstacles(center: str, parent: str = "sun") -> tuple[str, ...]:
    """The bodies that can hide a pulsar from a craft near ``center``, which circles ``parent``."""
    if center in ("earth", "moon"):
        return "sun", "earth", "moon"
    return tuple(dict.fromkeys(("sun", parent, center)))


def clearance(
    direction: Floats, body: str, to_body: Floats, center: str, keep_out: KeepOut, radius: float = 0.0
) -> Floats:
    """The angle by which the line of sight clears a body and its keep-out zone; negative when it is blocked.

    A body from an SPK file needs its ``radius``.
    """
    distance = norm(to_body)
    from_center = np.arccos(np.clip(dot(direction, to_body) / distance, -1.0, 1.0))
    disc = np.arcsin(np.minimum((radius or BODIES[body].radius) / distance, 1.0))
    if body != "sun" and body in (center, "earth"):
        disc = disc + keep_out.limb
    glare = {"sun": keep_out.sun, "moon": keep_out.moon}.get(body, 0.0)
    return from_center - np.maximum(disc, glare)


def cone_margin(direction: Floats, axis: Floats, half_angle: float) -> Floats:
    """The angle by which a direction lies within a cone about each unit ``axis`` (3, times); negative outside it."""
    return half_angle - np.arccos(np.clip(dot(direction, axis), -1.0, 1.0))


def open_windows(seconds: Floats, margin: Floats) -> Floats:
    """The windows in which ``margin``, linear between samples, is positive."""
    is_open = margin > 0
    before = np.flatnonzero(is_open[1:] != is_open[:-1])  # the sample before each change of sign
    crossings = seconds[before] + np.diff(seconds)[before] * margin[before] / (margin[before] - margin[before + 1])
    open_at_start = seconds[:1][is_open[:1]]
    open_at_end = seconds[-1:][is_open[-1:]]
    return np.concatenate([open_at_start, crossings, open_at_end]).reshape(-1, 2)


def visible_part(windows: Floats, start: float, end: float, wanted_s: float = math.inf) -> list[tuple[float, float]]:
    """The first ``wanted_s`` seconds between ``start`` and ``end`` that lie in ``windows``."""
    intervals = []
    for opens, closes in windows[np.searchsorted(windows[:, 1], start, side="right") :]:
        if opens >= end or wanted_s <= 1e-6:
            break
        first = max(float(opens), start)
        last = min(float(closes), end, first + wanted_s)
        if last > first:
            intervals.append((first, last))
            wanted_s -= last - first
    return intervals


def time_within(windows: Floats, seconds: Floats) -> Floats:
    """The time that the windows cover, from the first up to each of ``seconds``."""
    if not len(windows):
        return np.zeros(np.shape(seconds))
    by_window_end = np.cumsum(np.diff(windows))
    by_window_start = np.append(0.0, by_window_end[:-1])
    return np.interp(seconds, windows.ravel(), np.column_stack([by_window_start, by_window_end]).ravel())


def common_windows(first: Floats, second: Floats) -> Floats:
    """The times that lie in both sets of windows."""
    edges = np.union1d(first, second)
    in_both = _within(first, edges[:-1]) & _within(second, edges[:-1])  # from each edge to the next
    changes = np.flatnonzero(np.diff(np.r_[False, in_both, False]))
    return edges[changes].reshape(-1, 2)


def _within(windows: Floats, seconds: Floats) -> Flags:
    """Whether each time lies in a window, as it does if an odd number of edges come up to it."""
    return np.searchsorted(windows.ravel(), seconds, side="right") % 2 == 1


def windows_between(windows: Floats) -> Floats:
    """All the times outside some windows, which are in order of starting but may overlap."""
    opens = np.r_[-np.inf, np.maximum.accumulate(windows[:, 1])]
    closes = np.r_[windows[:, 0], np.inf]
    return np.column_stack([opens, closes])[closes > opens]


def joined_windows(spans: Floats) -> Floats:
    """The windows that some rows of (start, end) cover, which may be in any order and overlap."""
    spans = spans[spans[:, 1] > spans[:, 0]]
    return windows_between(windows_between(spans[np.argsort(spans[:, 0])]))


def outside_outline(corners: Floats, longitude: Floats, latitude: Floats) -> Floats:
    """How far each point lies outside a polygon on the map, in degrees; negative inside it.

    Points are complex numbers, longitude + i·latitude. One is inside if an odd number of sides lie due east of it.
    """
    middle = (corners[:, 0].min() + corners[:, 0].max()) / 2
    nearest_longitude = middle + (longitude - middle + 180) % 360 - 180
    point = nearest_longitude + 1j * latitude
    vertices = corners[:, 0] + 1j * corners[:, 1]
    distance = np.full(point.shape, np.inf)
    inside = np.zeros(point.shape, dtype=bool)
    for start, end in pairwise([*vertices, vertices[0]]):
        side = end - start
        if side != 0:
            along = np.clip(((point - start) / side).real, 0.0, 1.0)
            distance = np.minimum(distance, np.abs(point - start - along * side))
        if side.imag != 0:
            spans_latitude = (start.imag > latitude) != (end.imag > latitude)
            crossing = start.real + (latitude - start.imag) * side.real / side.imag
            inside ^= spans_latitude & (point.real < crossing)
    return np.where(inside, -distance, distance)
