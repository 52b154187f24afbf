"""Good-time intervals, as arrays of shape (n, 2): start and stop in seconds, in order and apart."""

import numpy as np
from numpy.typing import ArrayLike

from odkit.compiled import Flags, Floats

_LONGEST_WAITS = 20  # mean gaps between photons. A Poisson process waits so long once in 500 million times
_MARGIN_S = 1e-3  # kept beyond the first or last photon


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
    """The time that lies in both."""
    edges = np.unique(np.concatenate([a.ravel(), b.ravel()]))
    pieces = np.column_stack([edges[:-1], edges[1:]])
    middles = pieces.mean(axis=1)
    return merged(pieces[contains(a, middles) & contains(b, middles)])


def clipped(intervals: Floats, start: float, stop: float) -> Floats:
    """The part that lies between two times."""
    first = np.searchsorted(intervals[:, 1], start)
    end = np.searchsorted(intervals[:, 0], stop)
    return merged(np.clip(intervals[first:end], start, stop))


def contains(intervals: Floats, seconds: Floats) -> Flags:
    """Flag the times that lie in an interval, to which both of its ends belong."""
    intervals_begun = np.searchsorted(intervals[:, 0], seconds, side="right")
    latest_stop = np.append(-np.inf, intervals[:, 1])[intervals_begun]
    return seconds <= latest_stop


def duration(intervals: Floats) -> float:
    return float((intervals[:, 1] - intervals[:, 0]).sum())


def mean_and_spread(intervals: Floats) -> tuple[float, float]:
    """The exposure-weighted mean time, and the RMS of the times about it."""
    starts, stops = intervals.T
    lengths = stops - starts
    middles = (starts + stops) / 2
    mean = lengths @ middles / lengths.sum()
    mean_squares = (middles - mean) ** 2 + lengths**2 / 12
    return float(mean), float(np.sqrt(lengths @ mean_squares / lengths.sum()))


def occupied(intervals: Floats, first: float, last: float, count: int) -> Floats:
    """Trim either end if it is too long empty of photons to have been observed, as when rows were cut from a file.

    There are ``count`` photons, from time ``first`` to ``last``.
    """
    longest_wait = _LONGEST_WAITS * duration(clipped(intervals, first, last)) / count
    empty_before = duration(clipped(intervals, -np.inf, first))
    empty_after = duration(clipped(intervals, last, np.inf))
    start = first - _MARGIN_S if empty_before > longest_wait else -np.inf
    stop = last + _MARGIN_S if empty_after > longest_wait else np.inf
    return clipped(intervals, start, stop)
