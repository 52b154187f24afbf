"""The unbinned log likelihood of folded photons, in compiled loops.

A photon of phase φ has the density 1 + share × (profile(φ − phase − drift × lever) − 1), where ``lever`` is its
time from the exposure's mean, in units of the RMS of those times.
"""

from typing import NamedTuple

import numpy as np

from odkit.compiled import Floats, Integers, formula, kernel, routine
from odkit.compiled.lanes import (
    WIDTH,
    Real,
    as_lanes,
    as_rows,
    between,
    broadcast,
    ceil,
    gather,
    if_less,
    lane_sum,
    larger,
    load,
    log,
    store,
)
from odkit.compiled.unrolling import unrolled

OVERSAMPLING = 4
_LEAST_DENSITY = 1e-9
_LANE_NUMBERS = np.arange(WIDTH, dtype=float)[None]
_RUN = 4 * WIDTH  # the trial phases that are summed at once


class Sample(NamedTuple):
    phases: Floats
    levers: Floats
    counts: Floats


@formula
def _eight(values: Floats, first: int) -> Real:
    return load(as_rows(values, values.size), 0, first)


@formula
def _eight_photons(sample: Sample, first: int) -> tuple[Real, Real, Real]:
    """Those past the end count for nothing."""
    counts = if_less(load(_LANE_NUMBERS, 0, 0), sample.phases.size - first, _eight(sample.counts, first), 0.0)
    return _eight(sample.phases, first), _eight(sample.levers, first), counts


@unrolled
def _density(share: float, value: Real) -> Real:
    return larger(_LEAST_DENSITY, 1.0 + share * value)


@formula
def _shape_at(table: Floats, phase: Real) -> tuple[Real, Real, Real]:
    """The profile less one, and two derivatives, by Taylor's series from the nearest row of their table."""
    size, phase = len(table), phase + ceil(-phase)
    nearest = ceil(phase * size - 0.5)
    row, rest = if_less(nearest, size, nearest, 0.0), phase - nearest * (1 / size)
    value, slope, bend = gather(table, row, 0), gather(table, row, 1), gather(table, row, 2)
    return value + rest * (slope + 0.5 * rest * bend), slope + rest * bend, bend


@routine
def _add_runs(counts: Floats, starts: Integers, logs: Floats, out: Floats, filled: Integers) -> None:
    """The sum over cells of their count times the run of ``logs`` from their start. ``filled`` is for scratch.

    ``logs`` goes on for _RUN entries after the last run.
    """
    number, row = 0, as_rows(out, out.size)
    for cell in range(starts.size):
        filled[number] = cell
        number += counts[cell] > 0
    for first in range(0, out.size, _RUN):
        a = b = c = d = broadcast(0.0)
        for index in range(number):
            count, at = counts[filled[index]], first + starts[filled[index]]
            run = as_lanes(as_rows(between(logs, at, at + _RUN), WIDTH))
            a, b, c, d = a + count * run[0], b + count * run[1], c + count * run[2], d + count * run[3]
        for part in range(4):
            if first + part * WIDTH < out.size:
                store(row, 0, first + part * WIDTH, (a, b, c, d)[part])


@kernel
def search_grid(sample: Sample, coarse: Floats, share: float, drifts: Floats) -> Floats:
    """The log likelihood at each drift and at even phases, OVERSAMPLING times fewer than in ``coarse``.

    That is the profile less one, and its size is a power of two.
    """
    bins = coarse.size
    steps, logs = bins // OVERSAMPLING, np.empty((1, bins))
    for first in range(0, bins, WIDTH):
        store(logs, 0, first, log(_density(share, _eight(coarse, first))))
    # Laid out so that one photon's contribution to every trial phase is one contiguous run.
    runs, starts = np.zeros(2 * bins + _RUN), np.empty(bins, np.int64)
    for rest in range(OVERSAMPLING):
        for step in range(2 * steps):
            runs[2 * steps * rest + step] = logs[0, (rest - OVERSAMPLING * step) & (bins - 1)]
    for cell in range(bins):
        starts[cell] = 2 * steps * (cell % OVERSAMPLING) + steps - cell // OVERSAMPLING
    grid, filled = np.empty((drifts.size, steps)), np.empty(bins, np.int64)
    for row in range(drifts.size):
        counts = np.zeros(bins)
        for index in range(sample.phases.size):
            place = (sample.phases[index] - drifts[row] * sample.levers[index]) * bins
            counts[int(np.floor(place + 0.5)) & (bins - 1)] += sample.counts[index]
        _add_runs(counts, starts, runs, grid[row], filled)
    return grid


@unrolled
def _add_terms(sums: tuple, share: float, lever: Real, count: Real, shape: tuple[Real, Real, Real]) -> tuple:
    """The log density; then the profile's value (v), slope (s) and bend (b) over the density, and their products.

    A digit is the power of the lever.
    """
    density = _density(share, shape[0])
    inverse = 1.0 / density
    value, slope, bend = (part * inverse for part in shape)
    s, v, b = count * slope, count * value, count * bend
    ss, sv = s * slope, s * value
    terms = [count * log(density), s, s * lever, v, v * value, sv, sv * lever]
    terms += [ss, ss * lever, ss * lever * lever, b, b * lever, b * lever * lever]
    return tuple(before + term for before, term in zip(sums, terms, strict=True))


@kernel
def expand(sample: Sample, table: Floats, point: Floats) -> tuple[float, Floats, Floats, Floats]:
    """At (phase, drift, share): the log likelihood, its gradient, minus its Hessian, and the scores' scatter."""
    phase, drift, share, zero = point[0], point[1], point[2], broadcast(0.0)
    sums: tuple = zero, zero, zero, zero, zero, zero, zero, zero, zero, zero, zero, zero, zero
    for first in range(0, sample.phases.size, WIDTH):
        phases, levers, counts = _eight_photons(sample, first)
        sums = _add_terms(sums, share, levers, counts, _shape_at(table, phases - phase - drift * levers))
    found = np.empty(len(sums))
    for index in range(len(sums)):
        found[index] = lane_sum(sums[index])
    height, s0, s1, v0, vv0, sv0, sv1, ss0, ss1, ss2, b0, b1, b2 = found
    gradient, curvature, scatter = np.empty(3), np.empty((3, 3)), np.empty((3, 3))
    gradient[0], gradient[1], gradient[2] = -share * s0, -share * s1, v0
    square = share * share
    for row, column, outer, inner in (
        (0, 0, square * ss0, -share * b0),
        (0, 1, square * ss1, -share * b1),
        (1, 1, square * ss2, -share * b2),
        (0, 2, -share * sv0, s0),
        (1, 2, -share * sv1, s1),
        (2, 2, vv0, 0.0),
    ):
        scatter[row, column] = scatter[column, row] = outer
        curvature[row, column] = curvature[column, row] = outer + inner
    return height, gradient, curvature, scatter


@kernel
def along_phase(
    sample: Sample, table: Floats, phases: Floats, drifts: Floats, share: float, cells: int, steps: int
) -> Floats:
    """The log likelihood (pairs, 2 × steps + 1) at whole cells of phase to either side of each phase and drift.

    Photons are counted in ``cells`` to a cycle, an even number that makes them narrow beside the pulse.
    """
    logs, totals = np.empty(cells + 2 * steps + _RUN), np.empty((phases.size, 2 * steps + 1))
    for first in range(0, logs.size, WIDTH):
        value = _shape_at(table, (steps - first - load(_LANE_NUMBERS, 0, 0)) / cells)[0]
        store(as_rows(logs, logs.size), 0, first, log(_density(share, value)))
    starts, filled = np.empty(cells, np.int64), np.empty(cells, np.int64)
    for cell in range(cells):
        starts[cell] = cell
    for pair in range(phases.size):
        counts = np.zeros(cells + 1)
        for index in range(sample.phases.size):
            early = phases[pair] + drifts[pair] * sample.levers[index] - sample.phases[index]
            counts[int((early - np.floor(early)) * cells + 0.5)] += sample.counts[index]
        counts[0] += counts[cells]
        _add_runs(counts, starts, logs, totals[pair], filled)
    return totals


@kernel
def log_likelihoods(
    sample: Sample, table: Floats, phases: Floats, drifts: Floats, share: float, step: float, steps: int
) -> Floats:
    """As ``along_phase``, for a step of any size, and with each photon at its own phase."""
    totals = np.zeros((phases.size, 2 * steps + 1))
    for point in range(totals.size):
        pair, column = divmod(point, 2 * steps + 1)
        height, phase = broadcast(0.0), phases[pair] + (column - steps) * step
        for first in range(0, sample.phases.size, WIDTH):
            own, levers, counts = _eight_photons(sample, first)
            height += counts * log(_density(share, _shape_at(table, own - phase - drifts[pair] * levers)[0]))
        totals[pair, column] = lane_sum(height)
    return totals
