"""Good-time intervals, as arrays of shape (n, 2): start and stop in seconds, in order and apart."""

import numpy as np
from numpy.typing import ArrayLike

from odkit.compiled import Flags, Floats


def merged(intervals: ArrayLike) -> Floats:
    """The union of intervals given in any order. Empty ones are dropped."""
    rows = np.asarray(intervals, dtype=float).reshape(-1, 2)
    rows = rows[rows[:, 1] > rows[:, 0]]
    if len(rows) < 2:
        return rows
    starts, stops = np.sort(rows, axis=0).T
    apart = starts[1:] > stops[:-1]
    return np.column_stack([starts[np.append(True, apart)], stops[np.append(apart, True)]])


def intersection(a: Floats, b: Floats) -> Floats:
    edges = np.unique(np.concatenate([a.ravel(), b.ravel()]))
    pieces = np.column_stack([edges[:-1], edges[1:]])
    middles = pieces.mean(axis=1)
    return merged(pieces[contains(a, middles) & contains(b, middles)])


def clipped(intervals: Floats, start: float, stop: float) -> Floats:
    first, last = np.searchsorted(intervals[:, 1], start), np.searchsorted(intervals[:, 0], stop)
    return merged(np.clip(intervals[first:last], start, stop))


def contains(intervals: Floats, seconds: Floats) -> Flags:
    """Both ends of an interval belong to it."""
    return seconds <= np.append(-np.inf, intervals[:, 1])[np.searchsorted(intervals[:, 0], seconds, side="right")]


def duration(intervals: Floats) -> float:
    return float((intervals[:, 1] - intervals[:, 0]).sum())


def mean_and_spread(intervals: Floats) -> tuple[float, float]:
    """The exposure-weighted mean time, and the RMS of the times about it."""
    lengths, middles = intervals[:, 1] - intervals[:, 0], (intervals[:, 0] + intervals[:, 1]) / 2
    mean = lengths @ middles / lengths.sum()
    return float(mean), float(np.sqrt(lengths @ ((middles - mean) ** 2 + lengths**2 / 12) / lengths.sum()))


def occupied(intervals: Floats, first: float, last: float, count: int) -> Floats:
    """Trim either end if it is too long empty of photons to have been observed, as when rows were cut from a file."""
    within = clipped(intervals, first, last)
    longest_wait = 20 * duration(within) / count
    start = first - 1e-3 if duration(clipped(intervals, -np.inf, first)) > longest_wait else -np.inf
    stop = last + 1e-3 if duration(clipped(intervals, last, np.inf)) > longest_wait else np.inf
    return clipped(intervals, start, stop)
