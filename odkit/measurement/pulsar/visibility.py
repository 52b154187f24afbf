"""When a detector may point at a pulsar."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from odkit.astro.constants import BODIES
from odkit.compiled import Floats
from odkit.compiled.vectors import dot, norm


class KeepOut(NamedTuple):
    """Angles in radians: from the centres of the Sun and the Moon, and above the limb of a nearby body."""

    sun: float
    moon: float
    limb: float


def obstacles(center: str) -> tuple[str, ...]:
    return ("sun", "earth", "moon") if center in ("earth", "moon") else tuple(dict.fromkeys(("sun", center)))


def clearance(direction: Floats, body: str, to_body: Floats, center: str, keep_out: KeepOut) -> Floats:
    """The angle by which the line of sight clears a body and its keep-out zone; negative when it is blocked."""
    distance = norm(to_body)
    disc = np.arcsin(np.minimum(BODIES[body].radius / distance, 1.0))
    if body != "sun" and body in (center, "earth"):
        disc = disc + keep_out.limb
    limit = np.maximum(disc, {"sun": keep_out.sun, "moon": keep_out.moon}.get(body, 0.0))
    return np.arccos(np.clip(dot(direction, to_body) / distance, -1.0, 1.0)) - limit


def open_windows(seconds: Floats, margin: Floats) -> Floats:
    """Rows of (start, end) over which ``margin``, linear between samples, is positive."""
    is_open = margin > 0
    change = np.flatnonzero(is_open[1:] != is_open[:-1])
    crossing = seconds[change] + np.diff(seconds)[change] * margin[change] / (margin[change] - margin[change + 1])
    return np.concatenate([seconds[:1][is_open[:1]], crossing, seconds[-1:][is_open[-1:]]]).reshape(-1, 2)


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


def common_windows(first: Floats, second: Floats) -> Floats:
    """The rows of (start, end) that lie in both sets of windows."""
    edges = np.union1d(first, second)
    inside = [np.searchsorted(rows.ravel(), edges[:-1], side="right") % 2 == 1 for rows in (first, second)]
    return edges[np.flatnonzero(np.diff(np.r_[False, inside[0] & inside[1], False]))].reshape(-1, 2)


def windows_between(windows: Floats) -> Floats:
    """All other times. ``windows`` are in order of starting, and may overlap."""
    gaps = np.column_stack([np.r_[-np.inf, np.maximum.accumulate(windows[:, 1])], np.r_[windows[:, 0], np.inf]])
    return gaps[gaps[:, 1] > gaps[:, 0]]


def outside_outline(corners: Floats, longitude: Floats, latitude: Floats) -> Floats:
    """How far each point lies outside a polygon on the map, in degrees; negative inside it."""
    middle = (corners[:, 0].min() + corners[:, 0].max()) / 2
    point = middle + (longitude - middle + 180) % 360 - 180 + 1j * latitude
    distance, inside = np.full(point.shape, np.inf), np.zeros(point.shape, dtype=bool)
    for start, end in pairwise(np.r_[corners, corners[:1]] @ [1, 1j]):
        if end != start:
            along = np.clip(((point - start) / (end - start)).real, 0.0, 1.0)
            distance = np.minimum(distance, np.abs(point - start - along * (end - start)))
        if end.imag != start.imag:
            crossing = start.real + (latitude - start.imag) * (end - start).real / (end - start).imag
            inside ^= ((start.imag > latitude) != (end.imag > latitude)) & (point.real < crossing)
    return np.where(inside, -distance, distance)
