"""The time update of a factor. With Q = G Gᵀ, the wide matrix [F S, G] is a factor of F P Fᵀ + Q.

Its columns are those of the states, then the platforms' noise, then the shared noise, and last a column of zeros. It
is built in the kernel's memory, and made triangular there.
"""

import functools
from typing import Any, NamedTuple

import numpy as np

from odkit.compiled import Floats, Integers, bare_kernel, routine
from odkit.compiled.lanes import WIDTH, as_lanes, broadcast, load
from odkit.estimation.factor.householder import (
    COUNT,
    LAST_STATE,
    MATRIX_END,
    MATRIX_START,
    empty_plan,
    list_columns,
    store_triangle,
    triangularise,
)
from odkit.estimation.workspace import aligned_copy, flattened, lane_memory
from odkit.states.transition import Transition

_UNSCALED = np.zeros((0, 1))

# The columns of `_FlatTransition.edges`.
_ROW, _COLUMN, _NOISE_ROW, _SOURCE = range(4)


@functools.lru_cache(maxsize=64)
def _edges(*shapes: tuple[int, ...]) -> Integers:
    """Where each platform's block starts, and then where the last ends, from the shapes of its matrix and noise."""
    sizes = np.array(shapes, dtype=np.int64).reshape(-1, 4)
    return np.cumsum(np.vstack([np.zeros(4, dtype=np.int64), sizes]), axis=0)


class _FlatTransition(NamedTuple):
    """A ``Transition`` as the kernel takes it: its platforms joined, and their matrices flattened."""

    shared: Floats
    shared_noise: Floats
    rows: Integers
    matrix: Floats
    columns: Integers
    noise: Floats
    noise_rows: Integers
    edges: Integers  # of the platforms' blocks. Between two platforms all is zero, and takes no time


@routine
def _plan_platform(step: _FlatTransition, start: Integers, end: Integers, plan: Integers) -> None:
    """Note how far one platform's rows reach, and the first row that its noise touches."""
    size = len(step.shared)
    reach = 0
    for index in range(start[_COLUMN], end[_COLUMN]):
        if step.columns[index] >= reach:
            reach = step.columns[index] + 1
    for index in range(start[_ROW], end[_ROW]):
        plan[step.rows[index], LAST_STATE] = reach
    first_row = size
    for index in range(start[_NOISE_ROW], end[_NOISE_ROW]):
        if step.noise_rows[index] < first_row:
            first_row = step.noise_rows[index]
    for source in range(start[_SOURCE], end[_SOURCE]):
        plan[size, size + source] = first_row


@routine
def _plan(step: _FlatTransition, own_sources: int, width: int, plan: Integers) -> None:
    """Find where [F S, G] may be other than zero, which is the same in every trial."""
    size = len(step.shared)
    shared_start = size + own_sources
    first_rows = plan[size]
    for column in range(size):
        first_rows[column] = column
    for column in range(size, width):
        first_rows[column] = size
    for row in range(size):
        plan[row, LAST_STATE] = 0  # for now, one past the last state on which a platform's row depends
    for platform in range(len(step.edges) - 1):
        _plan_platform(step, step.edges[platform], step.edges[platform + 1], plan)

    for row in range(size - 1, -1, -1):  # upwards, so that the highest row of each column is written last
        start = size
        end = 0
        for inner in range(size):
            if step.shared[row, inner] != 0.0:
                if end == 0:
                    start = inner
                end = inner + 1
        plan[row, MATRIX_START] = start
        plan[row, MATRIX_END] = end

        # S is lower triangular, so a row of F S ends where that row of F does.
        if plan[row, LAST_STATE] > end:
            end = plan[row, LAST_STATE]
        for column in range(row + 1, end):
            first_rows[column] = row
        for source in range(step.shared_noise.shape[1]):
            if step.shared_noise[row, source] != 0.0:
                first_rows[shared_start + source] = row
    list_columns(plan, size, width)


@routine
def _changed_columns(step: _FlatTransition, plan: Integers) -> int:
    """How many of the factor's first columns a step can change. One that only turns an orbit changes few."""
    for row in range(len(step.shared) - 1, -1, -1):
        depends_on_itself_alone = plan[row, MATRIX_START] == row and plan[row, MATRIX_END] == row + 1
        if plan[row, COUNT] > 0 or not depends_on_itself_alone or step.shared[row, row] != 1.0:
            return plan[row, LAST_STATE] + 1
    return 0


@routine
def _set_shared_part(
    work: Any, factor: Floats, first: int, step: _FlatTransition, scale: Floats, plan: Integers, columns: int
) -> None:
    """Set ``work`` to [F S, G] for the part of the step that all trials share, in the first ``columns`` of F S."""
    size, shared_sources = step.shared_noise.shape
    width = work.shape[1] - 1
    shared_start = width - shared_sources
    for row in range(size):
        line = work[row]

        # The last entry of F's row picks the longest row of S. It goes first, so that nothing need be zeroed twice.
        last = plan[row, MATRIX_END] - 1
        for column in range(last + 1 if last < columns else columns):
            line[column] = step.shared[row, last] * load(factor, last * size + column, first)
        for column in range(last + 1, plan[row, LAST_STATE] + 1):
            line[column] = broadcast(0.0)
        for column in range(size, shared_start):
            line[column] = broadcast(0.0)
        line[width] = broadcast(0.0)

        for inner in range(plan[row, MATRIX_START], last):
            entry = step.shared[row, inner]
            if entry != 0.0:
                for column in range(inner + 1):
                    line[column] += entry * load(factor, inner * size + column, first)

        for source in range(shared_sources):
            source_scale = load(scale, source, first) if len(scale) else broadcast(1.0)
            line[shared_start + source] = step.shared_noise[row, source] * source_scale


@routine
def _add_platforms(work: Any, factor: Floats, first: int, step: _FlatTransition, own_sources: int) -> None:
    """Add the platforms' rows of F S, and their noise, to ``work``."""
    size = len(step.shared)
    inputs = len(step.columns)
    row_of_factor = work[size]  # a spare row
    for platform in range(len(step.edges) - 1):
        for index in range(step.edges[platform, _COLUMN], step.edges[platform + 1, _COLUMN]):
            inner = step.columns[index]
            for column in range(inner + 1):
                row_of_factor[column] = load(factor, inner * size + column, first)
            for own_row in range(step.edges[platform, _ROW], step.edges[platform + 1, _ROW]):
                line = work[step.rows[own_row]]
                partial = load(step.matrix, own_row * inputs + index, first)
                for column in range(inner + 1):
                    line[column] += partial * row_of_factor[column]

    for own_row in range(len(step.noise_rows)):
        line = work[step.noise_rows[own_row]]
        for source in range(own_sources):
            line[size + source] = load(step.noise, own_row * own_sources + source, first)


@bare_kernel
def _predict(factor: Floats, parts: tuple, scale: Floats, plan: Integers, memory: Floats) -> None:
    """Change a factor where it lies. ``parts`` are a ``_FlatTransition`` as a plain tuple, which numba types sooner."""
    step = _FlatTransition(*parts)
    work = as_lanes(memory)
    size, shared_sources = step.shared_noise.shape
    width = memory.shape[1] - 1
    own_sources = width - size - shared_sources
    _plan(step, own_sources, width, plan)
    columns = _changed_columns(step, plan)
    for first in range(0, factor.shape[1], WIDTH):
        _set_shared_part(work, factor, first, step, scale, plan, columns)
        _add_platforms(work, factor, first, step, own_sources)
        triangularise(work, size, plan)
        store_triangle(work, size, columns, factor, first, False)


def predict(factor: Floats, step: Transition, shared_scale: Floats | None = None, *, overwrite: bool = False) -> Floats:
    """Return the factor of F P Fᵀ + Q. ``shared_scale`` (sources, trials) multiplies the columns of the shared noise.

    A platform's block with one trial serves for all. With ``overwrite`` the result may take the memory of ``factor``.
    """
    size = len(factor)
    own = step.joined
    width = size + own.noise.shape[1] + step.shared_noise.shape[1]
    parts = (
        step.shared,
        step.shared_noise,
        own.rows,
        flattened(own.matrix),
        own.columns,
        flattened(own.noise),
        own.noise_rows,
        _edges(*[part.shape[:2] for platform in step.platforms for part in (platform.matrix, platform.noise)]),
    )
    scale = _UNSCALED if shared_scale is None else shared_scale
    flat = flattened(factor if overwrite else aligned_copy(factor))
    _predict(flat, parts, scale, empty_plan(size, width), lane_memory(size + 1, width + 1))
    return flat.reshape(size, size, -1)
