"""Covariance algebra on a lower-triangular factor S, where P = S Sᵀ, with the trial as the last axis.

Every step multiplies S by orthogonal matrices, or scales its columns. So P cannot lose positive definiteness, and since
rounding is relative to each row, the states' units do not matter. The zeros of S and of the step are never worked on,
which makes a step cost the square of the states, times the sources of noise.
"""

import functools
import threading
from typing import Any, NamedTuple

import numpy as np

from odkit.compiled import Flags, Floats, Integers, bare_kernel, routine
from odkit.compiled.lanes import WIDTH, any_less, as_lanes, broadcast, empty, if_less, load, scratch, sqrt, store
from odkit.compiled.symbols import cases, counting
from odkit.compiled.unrolling import unrolled
from odkit.compiled.vectors import dot, load_vector, rtn_axes
from odkit.platforms.platform import OrbitRows
from odkit.states.transition import Transition

_TINIEST, _ROUNDING = 5e-324, 1e-17
_GROUP, _MOST_GROUPS = 3, 4  # a reflection takes so many groups of columns, which it holds in registers
_FIRST, _END, _LAST_OPEN, _COUNT, _LISTED = range(5)


class _Step(NamedTuple):
    """A ``Transition`` as the kernel takes it: its platforms joined, and their matrices stored row by row."""

    shared: Floats
    shared_noise: Floats
    rows: Integers
    matrix: Floats
    columns: Integers
    noise: Floats
    noise_rows: Integers


@functools.lru_cache(maxsize=256)
def _scratch(thread: int, rows: int, columns: int) -> Floats:
    return scratch(rows + 1, columns)


@functools.lru_cache(maxsize=64)
def _plan(thread: int, rows: int, columns: int) -> Integers:
    """For each row: where its entries of F start and end, its last state's column, and the columns that it folds in.

    One more row holds the first row in which each column may be other than zero.
    """
    return np.zeros((rows + 1, _LISTED + columns + _GROUP), dtype=np.int64)


def _flat(matrices: Floats) -> Floats:
    return np.ascontiguousarray(matrices).reshape(-1, matrices.shape[-1])


@unrolled
def _reflect(work: Any, row: int, size: int, columns: Integers, first: int, groups: int) -> None:
    """Householder's reflection, which moves a row's entries in some groups of ``columns`` into its diagonal."""
    own = work[row]
    pivot = own[row]
    sign = if_less(pivot, 0.0, -1.0, 1.0)
    for case in cases(groups - 1, _MOST_GROUPS):
        places = [columns[first + index] for index in range(_GROUP * (case + 1))]
        entries = [own[place] for place in places]
        length = sqrt(_overlap(entries, entries) + pivot * pivot)
        head = pivot + sign * length
        weight = if_less(1e-150, length, 1.0 / (length * abs(head)), 0.0)
        own[row] = length
        with counting(row + 1, size) as other:
            line = work[other]
            values, below = [line[place] for place in places], line[row]
            overlap = weight * (_overlap(entries, values) + head * below)
            line[row] = sign * (overlap * head - below)
            for place, value, entry in zip(places, values, entries, strict=True):
                line[place] = value - overlap * entry


def _overlap(a: list[Any], b: list[Any]) -> Any:
    parts = [dot(a[first:], b[first:]) for first in range(0, len(a), _GROUP)]
    return sum(parts[1:], parts[0])


@routine
def _list_columns(plan: Integers, size: int, width: int) -> None:
    """Groups are filled up with column ``width``, which is zero."""
    for row in range(size):
        count, last = 0, row
        for column in range(row + 1, width):
            if plan[size, column] <= row:
                plan[row, _LISTED + count] = column
                count, last = count + 1, column if column < size else last
        plan[row, _COUNT], plan[row, _LAST_OPEN] = count, last
        for index in range(count, count + _GROUP):
            plan[row, _LISTED + index] = width


@routine
def _triangularise(work: Any, size: int, plan: Integers) -> None:
    for row in range(size):
        left, first = (plan[row, _COUNT] + _GROUP - 1) // _GROUP, _LISTED
        while left > 0:
            groups = left if left < _MOST_GROUPS else _MOST_GROUPS
            _reflect(work, row, size, plan[row], first, groups)
            left, first = left - groups, first + groups * _GROUP


@routine
def _store_triangle(work: Any, size: int, out: Floats, first: int, with_zeros: bool) -> None:
    """No pivot is left below its row's rounding, where it would claim more than the arithmetic knows."""
    for row in range(size):
        total = broadcast(0.0)
        for index in range(row):
            total += abs(work[row, index])
            store(out, row * size + index, first, work[row, index])
        pivot = work[row, row]
        store(out, row * size + row, first, if_less(abs(pivot), _ROUNDING * total, _ROUNDING * total, pivot))
        for index in range(row + 1, size * with_zeros):
            store(out, row * size + index, first, broadcast(0.0))


@routine
def _plan_step(step: _Step, sources: int, width: int, plan: Integers) -> None:
    size, reach = len(step.shared), 0
    for column in range(width):
        plan[size, column] = column if column < size else 0 if column < size + sources else size
    for index in range(len(step.columns)):
        reach = step.columns[index] if step.columns[index] > reach else reach
    for row in range(size - 1, -1, -1):
        low, high = size, 0
        for inner in range(size):
            if step.shared[row, inner] != 0.0:
                low, high = inner if high == 0 else low, inner + 1
        plan[row, _FIRST], plan[row, _END] = low, high
        is_own = False
        for index in range(len(step.rows)):
            is_own |= step.rows[index] == row
        for column in range(row + 1, reach + 1 if is_own and reach >= high else high):
            plan[size, column] = row
        for source in range(step.shared_noise.shape[1]):
            if step.shared_noise[row, source] != 0.0:
                plan[size, size + sources + source] = row
    _list_columns(plan, size, width)


@bare_kernel
def _predict(
    factor: Floats, parts: tuple, shared_scale: Floats, plan: Integers, out: Floats, memory: Floats, fresh: bool
) -> None:
    """It takes a ``_Step`` as a plain tuple, whose type numba finds sooner."""
    step = _Step(*parts)
    work, size, width = as_lanes(memory), len(step.shared), memory.shape[1] - 1
    columns, rows, shared_sources = len(step.columns), len(step.noise_rows), step.shared_noise.shape[1]
    sources = width - size - shared_sources
    _plan_step(step, sources, width, plan)
    for first in range(0, factor.shape[1], WIDTH):
        for row in range(size):
            line = work[row]
            last = plan[row, _END] - 1
            for index in range(last + 1):
                line[index] = step.shared[row, last] * load(factor, last * size + index, first)
            for index in range(last + 1, plan[row, _LAST_OPEN] + 1):
                line[index] = broadcast(0.0)
            for index in range(size, size + sources):
                line[index] = broadcast(0.0)
            line[width] = broadcast(0.0)
            for inner in range(plan[row, _FIRST], last):
                entry = step.shared[row, inner]
                for index in range((inner + 1) * (entry != 0.0)):
                    line[index] += entry * load(factor, inner * size + index, first)
            for source in range(shared_sources):
                scale = load(shared_scale, source, first) if len(shared_scale) else broadcast(1.0)
                line[size + sources + source] = step.shared_noise[row, source] * scale
        for column in range(columns):
            inner = step.columns[column]
            for index in range(inner + 1):
                work[size, index] = load(factor, inner * size + index, first)
            for own in range(len(step.rows)):
                line = work[step.rows[own]]
                partial = load(step.matrix, own * columns + column, first)
                for index in range(inner + 1):
                    line[index] += partial * work[size, index]
        for row in range(rows):
            for source in range(sources):
                work[step.noise_rows[row], size + source] = load(step.noise, row * sources + source, first)
        _triangularise(work, size, plan)
        _store_triangle(work, size, out, first, fresh)


_UNSCALED = np.zeros((0, 1))


def predict(factor: Floats, step: Transition, shared_scale: Floats = _UNSCALED, *, overwrite: bool = False) -> Floats:
    """The factor of F P Fᵀ + Q. ``shared_scale`` (sources, trials) multiplies the columns of the shared noise.

    A platform's block with one trial serves for all. With ``overwrite`` the result may take the memory of ``factor``.
    """
    size, thread, factor = len(factor), threading.get_ident(), _flat(factor)
    out = factor if overwrite else empty(*factor.shape)
    own = step.own
    width = size + own.noise.shape[1] + step.shared_noise.shape[1]
    flat = step.shared, step.shared_noise, own.rows, _flat(own.matrix), own.columns, _flat(own.noise), own.noise_rows
    plan, memory = _plan(thread, size, width), _scratch(thread, size, width + 1)
    _predict(factor, flat, shared_scale, plan, out, memory, not overwrite)
    return out.reshape(size, size, -1)


@routine
def _spread(factor: Floats, partials: Floats, first: int, spread: Any) -> None:
    """H S. Most partials are zero in every trial, and their rows are passed over."""
    size = len(partials)
    for row in range(size):
        spread[row], partial = broadcast(0.0), load(partials, row, first)
        if any_less(0.0, if_less(abs(partial), _TINIEST, 0.0, 1.0)):
            for index in range(row + 1):
                spread[index] += partial * load(factor, row * size + index, first)


@bare_kernel
def _project(factor: Floats, partials: Floats, out: Floats, memory: Floats) -> None:
    size, trials, work = len(partials), factor.shape[1], as_lanes(memory)
    for first in range(0, trials, WIDTH):
        _spread(factor, partials, first, work[0])
        total = broadcast(0.0)
        for row in range(size):
            value = broadcast(0.0)
            for index in range(row + 1):
                value += load(factor, row * size + index, first) * work[0, index]
            total += work[0, row] * work[0, row]
            store(out, row, first, work[0, row])
            store(out, size + row, first, value)
        store(out, 2 * size, first, total)


class Projection(NamedTuple):
    """The covariance as one scalar measurement sees it."""

    spread: Floats  # H S
    cross: Floats  # P Hᵀ
    variance: Floats  # H P Hᵀ


def project(factor: Floats, partials: Floats) -> Projection:
    size, out = len(factor), empty(2 * len(factor) + 1, factor.shape[2])
    _project(_flat(factor), partials, out, _scratch(threading.get_ident(), 0, size))
    return Projection(out[:size], out[size:-1], out[-1])


def kalman_gain(cross: Floats, variance: Floats, updated: Floats, used: Flags | bool = True) -> Floats:
    """P Hᵀ over the innovation's variance, for the ``used`` trials, with Schmidt's zero in rows not ``updated``."""
    gain = cross * np.where(used, 1.0 / variance, 0.0)
    return gain if updated.all() else gain * updated[:, None]


@bare_kernel
def _add_to_row(factor: Floats, row: int, partials: Floats, memory: Floats) -> None:
    size, work = len(partials), as_lanes(memory)
    for first in range(0, factor.shape[1], WIDTH):
        _spread(factor, partials, first, work[0])
        for index in range(size):
            store(factor, row * size + index, first, load(factor, row * size + index, first) + work[0, index])


def add_to_row(factor: Floats, row: int, partials: Floats, *, overwrite: bool = False) -> Floats:
    """The factor once ``partials`` (states, trials) times the state has been added to one row of the state."""
    size, added = len(factor), factor
    if not (overwrite and factor.flags.c_contiguous):
        added = empty(*factor.shape)
        added[...] = factor
    _add_to_row(_flat(added), row, partials, _scratch(threading.get_ident(), 0, size))
    return retriangularised(added, row) if row + 1 < size and partials[row + 1 :].any() else added


@bare_kernel
def _retriangularise(factor: Floats, top: int, plan: Integers, out: Floats, memory: Floats) -> None:
    work, size = as_lanes(memory), len(plan) - 1
    for column in range(size):
        plan[size, column] = column if column < top else top
    _list_columns(plan, size, size)
    for first in range(0, factor.shape[1], WIDTH):
        for row in range(size):
            work[row, size] = broadcast(0.0)
            for index in range(size):
                work[row, index] = load(factor, row * size + index, first)
        _triangularise(work, size, plan)
        _store_triangle(work, size, out, first, True)


def retriangularised(factor: Floats, top: int = 0) -> Floats:
    """A triangular factor for a square one whose rows above ``top`` are triangular already."""
    size, thread, out = len(factor), threading.get_ident(), empty(len(factor) ** 2, factor.shape[2])
    _retriangularise(_flat(factor), top, _plan(thread, size, size), out, _scratch(thread, size, size + 1))
    return out.reshape(factor.shape)


@routine
def _add_column(work: Any, size: int, column: Any) -> None:
    """Givens's rotations, which fold one more column into the triangle. A zero entry changes nothing, to the bit."""
    for row in range(size):
        entry, pivot = column[row], work[row, row]
        if any_less(0.0, if_less(abs(entry), _TINIEST, 0.0, 1.0)):
            length = sqrt(pivot * pivot + entry * entry)
            is_zero = if_less(abs(entry), _TINIEST, 1.0, if_less(length, 1e-150, 1.0, 0.0))
            cosine, sine = if_less(0.0, is_zero, 1.0, pivot / length), if_less(0.0, is_zero, 0.0, entry / length)
            for other in range(row, size):
                before = work[other, row]
                work[other, row], column[other] = (
                    cosine * before + sine * column[other],
                    cosine * column[other] - sine * before,
                )


@bare_kernel
def _update(
    factor: Floats, spread: Floats, gain: Floats, sigma: Floats, out: Floats, memory: Floats, fresh: bool
) -> None:
    """Carlson's optimal update, to which any other gain K adds V (K − K*)(K − K*)ᵀ. V is the innovation's variance."""
    size, work = len(gain), as_lanes(memory)
    cross = work[size]
    for first in range(0, factor.shape[1], WIDTH):
        before = abs(load(sigma, 0, first))
        variance, inverse_before = before * before, if_less(1e-150, before, 1.0 / before, 0.0)
        for column in range(size - 1, -1, -1):
            part = load(spread, column, first)
            variance += part * part
            after = sqrt(variance)
            inverse = if_less(1e-150, after, 1.0 / after, 0.0)
            kept, taken = if_less(after, 1e-150, 1.0, before * inverse), part * inverse * inverse_before
            cross[column] = broadcast(0.0)
            for row in range(column, size):
                entry = load(factor, row * size + column, first)
                work[row, column] = kept * entry - taken * cross[row]
                cross[row] += entry * part
            before, inverse_before = after, inverse
        for row in range(size):
            given, best = load(gain, row, first) * before, cross[row] * inverse_before
            cross[row] = if_less(abs(given - best), 1e-13 * abs(best), 0.0, given - best)
        _add_column(work, size, cross)
        _store_triangle(work, size, out, first, fresh)


def update(factor: Floats, spread: Floats, gain: Floats, sigma: Floats, *, overwrite: bool = False) -> Floats:
    """Joseph's form, the factor of (I − KH) P (I − KH)ᵀ + K σ² Kᵀ, which holds for any gain K."""
    if not (spread[:, 0].any() or spread.any() or gain.any()):  # the first trial nearly always settles it
        return retriangularised(factor)
    memory, flat = _scratch(threading.get_ident(), len(factor), len(factor)), _flat(factor)
    out = flat if overwrite else empty(*flat.shape)
    _update(flat, spread, gain, sigma.reshape(1, -1), out, memory, not overwrite)
    return out.reshape(factor.shape)


class Score(NamedTuple):
    """An error beside the covariance that should describe it."""

    nees: Floats
    freedom: Floats  # the states counted: those that are not certain
    variance: Floats  # (states, trials)
    rtn_error: Floats  # (6, trials): position, then velocity
    rtn_variance: Floats


@bare_kernel
def _score(
    factor: Floats, error: Floats, state: Floats, orbit_row: int, estimated: int, out: Floats, memory: Floats
) -> None:
    size, work = len(error), as_lanes(memory)
    for first in range(0, error.shape[1], WIDTH):
        nees, freedom = broadcast(0.0), broadcast(0.0)
        for row in range(size):
            rest, variance, pivot = load(error, row, first), broadcast(0.0), load(factor, row * size + row, first)
            for index in range(row):
                entry = load(factor, row * size + index, first)
                variance += entry * entry
                rest -= entry * work[0, index]
            store(out, 14 + row, first, variance + pivot * pivot)
            work[0, row] = if_less(pivot * pivot, 1e-26 * variance + 1e-290, 0.0, rest / pivot)
            if row < estimated:
                nees += work[0, row] * work[0, row]
                freedom += if_less(pivot * pivot, 1e-26 * variance + 1e-290, 0.0, 1.0)
        store(out, 0, first, nees)
        store(out, 1, first, freedom)
        axes = rtn_axes(load_vector(state, orbit_row, first), load_vector(state, orbit_row + 3, first))
        for top in range(0, 6, 3):
            row = orbit_row + top
            miss = load_vector(error, row, first)
            radial, transverse, normal = broadcast(0.0), broadcast(0.0), broadcast(0.0)
            for index in range(row * size, row * size + row + 3):
                part = (
                    load(factor, index, first),
                    load(factor, index + size, first),
                    load(factor, index + 2 * size, first),
                )
                radial += dot(axes[0], part) * dot(axes[0], part)
                transverse += dot(axes[1], part) * dot(axes[1], part)
                normal += dot(axes[2], part) * dot(axes[2], part)
            for axis in range(3):
                store(out, 2 + top + axis, first, dot(axes[axis], miss))
                store(out, 8 + top + axis, first, (radial, transverse, normal)[axis])


def score(factor: Floats, error: Floats, state: Floats, rows: OrbitRows, estimated: int) -> Score:
    """NEES over the first ``estimated`` states, and the part of the orbit at ``rows`` in its own RTN axes."""
    memory = _scratch(threading.get_ident(), 0, len(factor))
    out = empty(14 + len(error), error.shape[-1])
    _score(_flat(factor), _flat(error), _flat(state), rows.first, estimated, out, memory)
    return Score(out[0], out[1], out[14:], out[2:8], out[8:14])


def triangular_factor(columns: Floats) -> Floats:
    """The lower triangular L with L Lᵀ = F Fᵀ, for a matrix F or a stack of them."""
    return np.asarray(np.linalg.qr(columns.mT, mode="r")).mT


def triangular(spread: Floats) -> Floats:
    """The square lower-triangular factor of ``spread @ spread.T``, for one trial."""
    padded = np.pad(spread, ((0, 0), (0, max(0, len(spread) - spread.shape[1]))))
    factor = triangular_factor(padded)
    return factor * np.where(np.diag(factor) < 0, -1.0, 1.0)


def factor_of(covariance: Floats) -> Floats:
    """A triangular factor of a covariance that may be singular, and may span any range of scales."""
    sigma = np.sqrt(np.maximum(np.diag(covariance), 0.0))
    scale = np.where(sigma > 0, sigma, 1.0)
    values, vectors = np.linalg.eigh(covariance / np.outer(scale, scale))
    return triangular(sigma[:, None] * vectors * np.sqrt(np.maximum(values, 0.0)))
