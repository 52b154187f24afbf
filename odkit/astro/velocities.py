"""Velocities for a table that gives positions alone, from a polynomial through the rows around each one."""

import numpy as np

from odkit.astro.constants import BODIES
from odkit.compiled import Floats, Integers
from odkit.errors import InputError, warn

_WIDTH = 9  # rows in a fit; more follow a long arc better, and magnify rounding more
_FEWEST = 4  # rows in a run that is fitted; a shorter one leans on two-body gravity
# Over a short arc degree 5 is good to a centimetre, and fitting it by least squares averages the table's rounding.
_SHORT_ARC_RAD = 0.35
_SMOOTHING_DEGREE = 5
_HOLE_RATIO = 3.5  # of a step to the usual one, beyond which no fit crosses it
_CROWDED_SHARE = 0.05  # of the usual step; a row nearer than this to the last would magnify rounding
_BLOCK = 16_384


def with_velocities(
    seconds: Floats, positions: Floats, center: str, source: str, until: Floats | None = None
) -> tuple[Floats, Floats]:
    """Times and states (6, rows), from inertial positions at increasing times. Rows that stand alone are left out.

    ``until`` is the end of the interval that each row stands for. Before a hole, a row is added at that end.
    """
    if seconds.size < 2:
        raise InputError("holds one position and no velocity; supply more rows", source)
    usual = np.median(np.diff(seconds))
    kept = np.append(True, np.diff(seconds) > _CROWDED_SHARE * usual)
    ends = None if until is None else np.maximum.reduceat(until, np.flatnonzero(kept))
    seconds = seconds[kept]
    positions = positions[:, kept]
    # The runs of rows between holes, and for each row the first row and the size of its run.
    edges = np.concatenate([[0], np.flatnonzero(np.diff(seconds) > _HOLE_RATIO * usual) + 1, [seconds.size]])
    run_sizes = np.diff(edges)
    first = np.repeat(edges[:-1], run_sizes)
    count = np.repeat(run_sizes, run_sizes)
    if count.max() < _FEWEST:
        warn(f"{source}: has too few positions to give velocities by themselves, so they rest on two-body gravity")

    rows = np.flatnonzero(count >= _FEWEST)
    times = seconds[rows]
    if ends is not None:
        last = edges[1:][run_sizes >= _FEWEST] - 1
        overhang = ends[last] - seconds[last]
        last = last[(overhang > 1e-3) & (overhang < 1.5 * usual)]
        rows = np.append(rows, last)
        times = np.append(times, ends[last])
    widths = np.minimum(count[rows], _WIDTH)
    starts = np.clip(rows - widths // 2, first[rows], first[rows] + count[rows] - widths)
    states = _fitted(seconds, positions, starts, widths, times)
    states[:3] = np.where(times == seconds[rows], positions[:, rows], states[:3])

    few = np.flatnonzero((count > 1) & (count < _FEWEST))
    beside = np.where(few == first[few], few + 1, few - 1)
    times = np.append(times, seconds[few])
    states = np.hstack([states, _two_body(seconds, positions, few, beside, BODIES.get(center, BODIES["sun"]).gm)])
    order = np.argsort(times, kind="stable")
    return times[order], states[:, order]


def _fitted(seconds: Floats, positions: Floats, starts: Integers, widths: Integers, times: Floats) -> Floats:
    """Give the state at each time from a polynomial through its window: ``widths`` rows from ``starts``."""
    states = np.empty((6, times.size))
    for width in np.unique(widths):
        chosen = np.flatnonzero(widths == width)
        for part in np.array_split(chosen, chosen.size // _BLOCK + 1):
            states[:, part] = _fitted_block(seconds, positions, starts[part, None] + np.arange(width), times[part])
    return states


def _fitted_block(seconds: Floats, positions: Floats, windows: Integers, times: Floats) -> Floats:
    """Fit windows (times, width) of rows: a short arc by least squares, and a long one exactly."""
    width = windows.shape[1]
    nodes = seconds[windows]
    middle = (nodes[:, -1] + nodes[:, 0]) / 2
    half = (nodes[:, -1] - nodes[:, 0]) / 2
    scaled_nodes = (nodes - middle[:, None]) / half[:, None]
    scaled_times = (times - middle) / half
    values = np.moveaxis(positions[:, windows], 0, -1)
    origin = values[:, width // 2]
    arc_length = np.linalg.norm(np.diff(values, axis=1), axis=2).sum(axis=1)
    short = arc_length < _SHORT_ARC_RAD * np.linalg.norm(origin, axis=1)
    states = np.empty((times.size, 6))
    for chosen, terms in ((short, min(_SMOOTHING_DEGREE + 1, width)), (~short, width)):
        design = np.polynomial.polynomial.polyvander(scaled_nodes[chosen], terms - 1)
        offsets = (values - origin[:, None])[chosen]
        if terms == width:
            fit = np.linalg.solve(design, offsets)
        else:
            fit = np.linalg.solve(design.mT @ design, design.mT @ offsets)
        powers = np.vander(scaled_times[chosen], terms, increasing=True)
        states[chosen, :3] = origin[chosen] + np.einsum("nk,nki->ni", powers, fit)
        slopes = powers[:, :-1] * np.arange(1, terms) / half[chosen, None]
        states[chosen, 3:] = np.einsum("nk,nki->ni", slopes, fit[:, 1:])
    return states.T


def _two_body(seconds: Floats, positions: Floats, rows: Integers, beside: Integers, gm: float) -> Floats:
    """Give states from one neighbour each, with gravity linear between: v₀ = (r₁ − r₀)/h − h (2a₀ + a₁)/6."""

    def gravity(position: Floats) -> Floats:
        return -gm * position / np.maximum(np.linalg.norm(position, axis=0), 1.0) ** 3

    here = positions[:, rows]
    there = positions[:, beside]
    step = seconds[beside] - seconds[rows]
    velocity = (there - here) / step - step * (2 * gravity(here) + gravity(there)) / 6
    return np.vstack([here, velocity])
