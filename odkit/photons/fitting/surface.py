"""The unbinned log likelihood of folded photons, in compiled loops.

A photon of phase φ has the density 1 + share × (profile(φ − phase − drift × lever) − 1), where ``lever`` is its
time from the exposure's mean, in units of the RMS of those times. So the drift is in cycles, as the phase is, and the
log likelihood is zero with no pulse. The lanes of a vector hold eight photons, or eight trial phases.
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

PHASE, DRIFT, SHARE = range(3)
"""The places of the parameters in a point, a gradient or a matrix."""

OVERSAMPLING = 4  # cells of photons to each trial phase of the grid. Fewer blur the pulse; more take longer to sum
_LEAST_DENSITY = 1e-9
_LANE_NUMBERS = np.arange(WIDTH, dtype=float)[None]
_RUN = 4 * WIDTH  # the trial phases that are summed at once


class Sample(NamedTuple):
    """Folded photons. Each phase and lever stands for ``counts`` of them."""

    phases: Floats
    levers: Floats
    counts: Floats


class Expansion(NamedTuple):
    """The log likelihood about one point, to second order."""

    height: float
    gradient: Floats
    curvature: Floats  # minus the Hessian
    scatter: Floats  # the sum of the outer products of the photons' own gradients, or scores


@formula
def _eight(values: Floats, first: int) -> Real:
    return load(as_rows(values, values.size), 0, first)


@formula
def _eight_photons(sample: Sample, first: int) -> tuple[Real, Real, Real]:
    """Load the phases, levers and counts from photon ``first`` on. Those past the end count for nothing."""
    counts = if_less(load(_LANE_NUMBERS, 0, 0), sample.phases.size - first, _eight(sample.counts, first), 0.0)
    return _eight(sample.phases, first), _eight(sample.levers, first), counts


@unrolled
def _density(share: float, value: Real) -> Real:
    return larger(_LEAST_DENSITY, 1.0 + share * value)


@formula
def _shape_at(table: Floats, phase: Real) -> tuple[Real, Real, Real]:
    """The profile less one, and its two derivatives, by Taylor's series from the nearest row of their table."""
    size = len(table)
    fraction = phase + ceil(-phase)
    nearest = ceil(fraction * size - 0.5)
    row = if_less(nearest, size, nearest, 0.0)
    offset = fraction - nearest * (1 / size)
    value = gather(table, row, 0)
    slope = gather(table, row, 1)
    second = gather(table, row, 2)
    return value + offset * (slope + 0.5 * offset * second), slope + offset * second, second


@formula
def _log_density(table: Floats, share: float, phase: Real) -> Real:
    value, _, _ = _shape_at(table, phase)
    return log(_density(share, value))


@routine
def _correlate(counts: Floats, starts: Integers, logs: Floats, out: Floats, filled: Integers) -> None:
    """Set out[j] = Σ counts[cell] × logs[starts[cell] + j], over the cells that hold photons.

    ``logs`` goes on for _RUN entries after the last that is needed. ``filled`` is for scratch.
    """
    filled_cells = 0
    for cell in range(starts.size):
        filled[filled_cells] = cell  # the next overwrites an empty one, which saves a branch
        filled_cells += 1 if counts[cell] > 0 else 0
    out_row = as_rows(out, out.size)
    zero = broadcast(0.0)
    for first in range(0, out.size, _RUN):
        sum0, sum1, sum2, sum3 = zero, zero, zero, zero  # four vectors, so that none waits for its last addition
        for index in range(filled_cells):
            cell = filled[index]
            count = counts[cell]
            start = first + starts[cell]
            run = as_lanes(as_rows(between(logs, start, start + _RUN), WIDTH))
            sum0 += count * run[0]
            sum1 += count * run[1]
            sum2 += count * run[2]
            sum3 += count * run[3]
        for part in range(4):
            if first + part * WIDTH < out.size:
                store(out_row, 0, first + part * WIDTH, (sum0, sum1, sum2, sum3)[part])


@kernel
def search_grid(sample: Sample, coarse: Floats, share: float, drifts: Floats) -> Floats:
    """The log likelihood (drifts, phases) at even phases, OVERSAMPLING times fewer than the cells of ``coarse``.

    That is the profile less one. Its size is a power of two, so a mask wraps a cell's number into the cycle.
    """
    cells = coarse.size
    mask = cells - 1
    trial_phases = cells // OVERSAMPLING
    logs = np.empty((1, cells))
    for first in range(0, cells, WIDTH):
        store(logs, 0, first, log(_density(share, _eight(coarse, first))))

    # A photon in cell c adds logs[c − OVERSAMPLING × j] at trial phase j. For those terms to be one contiguous run,
    # each remainder of c gets its own copy of the logs: thinned, reversed and two cycles long.
    copy_size = 2 * trial_phases
    runs = np.zeros(OVERSAMPLING * copy_size + _RUN)
    for remainder in range(OVERSAMPLING):
        for step in range(copy_size):
            runs[copy_size * remainder + step] = logs[0, (remainder - OVERSAMPLING * step) & mask]
    starts = np.empty(cells, np.int64)
    for cell in range(cells):
        starts[cell] = copy_size * (cell % OVERSAMPLING) + trial_phases - cell // OVERSAMPLING

    grid = np.empty((drifts.size, trial_phases))
    scratch = np.empty(cells, np.int64)
    for row in range(drifts.size):
        counts = np.zeros(cells)
        for index in range(sample.phases.size):
            phase = sample.phases[index] - drifts[row] * sample.levers[index]
            counts[int(np.floor(phase * cells + 0.5)) & mask] += sample.counts[index]
        _correlate(counts, starts, runs, grid[row], scratch)
    return grid


@unrolled
def _add_terms(sums: tuple, share: float, lever: Real, count: Real, shape: tuple[Real, Real, Real]) -> tuple:
    """Add eight photons to the thirteen sums that ``expand`` names, in its order."""
    profile, profile_slope, profile_second = shape
    density = _density(share, profile)
    inverse = 1.0 / density
    value = profile * inverse
    slope = profile_slope * inverse
    second = profile_second * inverse

    v = count * value
    s = count * slope
    b = count * second
    sv = s * value
    ss = s * slope
    terms = [count * log(density), v, v * value]
    terms += [s, s * lever]
    terms += [sv, sv * lever]
    terms += [ss, ss * lever, ss * lever * lever]
    terms += [b, b * lever, b * lever * lever]
    return tuple(before + term for before, term in zip(sums, terms, strict=True))


@kernel
def expand(sample: Sample, table: Floats, point: Floats) -> Expansion:
    """Expand the log likelihood about a point, in one pass over the photons.

    Let v, s and b be the profile less one and its first and second derivatives, each over the photon's density. Its
    score is then (−share × s, −share × s × lever, v). Each sum below is named for its product of those, and its digit
    is the power of the lever.
    """
    phase = point[PHASE]
    drift = point[DRIFT]
    share = point[SHARE]
    zero = broadcast(0.0)
    sums: tuple = zero, zero, zero, zero, zero, zero, zero, zero, zero, zero, zero, zero, zero
    for first in range(0, sample.phases.size, WIDTH):
        phases, levers, counts = _eight_photons(sample, first)
        sums = _add_terms(sums, share, levers, counts, _shape_at(table, phases - phase - drift * levers))
    totals = np.empty(len(sums))
    for index in range(len(sums)):
        totals[index] = lane_sum(sums[index])
    height, v0, vv0, s0, s1, sv0, sv1, ss0, ss1, ss2, b0, b1, b2 = totals

    gradient = np.empty(3)
    gradient[PHASE] = -share * s0
    gradient[DRIFT] = -share * s1
    gradient[SHARE] = v0

    # Minus the Hessian of ln(density) is the product of two scores, less the density's own Hessian over the density.
    curvature = np.empty((3, 3))
    scatter = np.empty((3, 3))
    share_squared = share * share
    for row, column, score_product, density_hessian in (
        (PHASE, PHASE, share_squared * ss0, share * b0),
        (PHASE, DRIFT, share_squared * ss1, share * b1),
        (DRIFT, DRIFT, share_squared * ss2, share * b2),
        (PHASE, SHARE, -share * sv0, -s0),
        (DRIFT, SHARE, -share * sv1, -s1),
        (SHARE, SHARE, vv0, 0.0),
    ):
        scatter[row, column] = score_product
        scatter[column, row] = score_product
        curvature[row, column] = score_product - density_hessian
        curvature[column, row] = curvature[row, column]
    return Expansion(height, gradient, curvature, scatter)


@kernel
def along_phase(
    sample: Sample, table: Floats, phases: Floats, drifts: Floats, share: float, cells: int, steps: int
) -> Floats:
    """The log likelihood (pairs, 2 × steps + 1) at whole cells of phase to either side of each phase and drift.

    Photons are counted in ``cells`` to a cycle, an even number that makes them narrow beside the pulse.
    """
    logs = np.empty(cells + 2 * steps + _RUN)
    for first in range(0, logs.size, WIDTH):
        late_cycles = (steps - first - load(_LANE_NUMBERS, 0, 0)) / cells
        store(as_rows(logs, logs.size), 0, first, _log_density(table, share, late_cycles))
    starts = np.empty(cells, np.int64)
    for cell in range(cells):
        starts[cell] = cell

    totals = np.empty((phases.size, 2 * steps + 1))
    scratch = np.empty(cells, np.int64)
    for pair in range(phases.size):
        counts = np.zeros(cells + 1)
        for index in range(sample.phases.size):
            early = phases[pair] + drifts[pair] * sample.levers[index] - sample.phases[index]
            counts[int((early - np.floor(early)) * cells + 0.5)] += sample.counts[index]
        counts[0] += counts[cells]  # a whole cycle early is on time
        _correlate(counts, starts, logs, totals[pair], scratch)
    return totals


@kernel
def log_likelihoods(
    sample: Sample, table: Floats, phases: Floats, drifts: Floats, share: float, step: float, steps: int
) -> Floats:
    """The same table as ``along_phase`` gives, for a step of any size, and with each photon at its own phase."""
    totals = np.zeros((phases.size, 2 * steps + 1))
    for point in range(totals.size):
        pair, column = divmod(point, 2 * steps + 1)
        phase = phases[pair] + (column - steps) * step
        height = broadcast(0.0)
        for first in range(0, sample.phases.size, WIDTH):
            photon_phases, levers, counts = _eight_photons(sample, first)
            height += counts * _log_density(table, share, photon_phases - phase - drifts[pair] * levers)
        totals[pair, column] = lane_sum(height)
    return totals
