"""Makes a wide factor lower triangular by Householder's reflections, which leave S Sᵀ as it is.

Row by row, a reflection moves the entries to the right of the diagonal into the diagonal, and is then applied to the
rows below. Most of those entries are known to be zero, so a *plan* lists the columns that each row has to fold in.

A plan is a matrix of integers with a row for each state, whose columns are named below. One more row, the last, holds
for each column of the factor the first row in which it may be other than zero.
"""

from typing import Any

from odkit.compiled import Floats, Integers, bare_kernel, routine
from odkit.compiled.lanes import WIDTH, Real, as_lanes, broadcast, empty, if_less, load, sqrt, store
from odkit.compiled.symbols import cases, counting
from odkit.compiled.unrolling import unrolled
from odkit.compiled.vectors import dot
from odkit.estimation.workspace import flattened, integer_memory, lane_memory

NEGLIGIBLE = 1e-150  # a length below this counts as zero, since its square is near to underflow
_ROUNDING = 1e-17  # of a row, as a share of the sum of its entries' sizes

# A reflection takes columns in groups, and holds up to so many groups in registers. More would spill to memory.
_GROUP = 3
_MOST_GROUPS = 4

# The columns of a plan.
MATRIX_START = 0  # the first entry of this row of F that is not zero
MATRIX_END = 1  # one past the last
LAST_STATE = 2  # the last column of a state that the row folds in
COUNT = 3  # how many columns it folds in
_LIST = 4  # where the list of those columns starts


def empty_plan(size: int, width: int) -> Integers:
    """Room for the plan of a factor with ``size`` rows and ``width`` columns."""
    return integer_memory(size + 1, _LIST + width + _GROUP)


@routine
def list_columns(plan: Integers, size: int, width: int) -> None:
    """Fill in the columns that each row folds in, given the plan's last row.

    A list is filled up to whole groups with column ``width``, which the caller keeps at zero.
    """
    first_rows = plan[size]
    for row in range(size):
        count = 0
        last_state = row
        for column in range(row + 1, width):
            if first_rows[column] <= row:
                plan[row, _LIST + count] = column
                count += 1
                if column < size:
                    last_state = column
        plan[row, COUNT] = count
        plan[row, LAST_STATE] = last_state
        for index in range(count, count + _GROUP):
            plan[row, _LIST + index] = width


def _inner_product(left: list[Any], right: list[Any]) -> Any:
    """Σ left × right, summed group by group so that the groups do not wait for each other."""
    parts = [dot(left[start:], right[start:]) for start in range(0, len(left), _GROUP)]
    return sum(parts[1:], parts[0])


@unrolled
def _reflect(work: Any, row: int, size: int, row_plan: Integers, start: int, groups: int) -> None:
    """Fold some groups of the columns that ``row_plan`` lists, from ``start``, into a row's diagonal.

    With x the diagonal entry and then those entries, the reflection is I − β v vᵀ, where v = x + sign(x₀) |x| e₀ and
    β = 1 / (|x| |v₀|). The diagonal's column is then negated as needed, so that the diagonal is left positive.
    """
    own = work[row]
    pivot = own[row]
    sign = if_less(pivot, 0.0, -1.0, 1.0)
    for case in cases(groups - 1, _MOST_GROUPS):
        columns = [row_plan[start + index] for index in range(_GROUP * (case + 1))]
        entries = [own[column] for column in columns]
        length = sqrt(_inner_product(entries, entries) + pivot * pivot)
        head = pivot + sign * length  # v₀
        beta = if_less(NEGLIGIBLE, length, 1.0 / (length * abs(head)), 0.0)
        own[row] = length
        with counting(row + 1, size) as other:
            line = work[other]
            values = [line[column] for column in columns]
            below_pivot = line[row]
            overlap = beta * (_inner_product(entries, values) + head * below_pivot)
            line[row] = sign * (overlap * head - below_pivot)
            for column, value, entry in zip(columns, values, entries, strict=True):
                line[column] = value - overlap * entry


@routine
def triangularise(work: Any, size: int, plan: Integers) -> None:
    """Fold every listed column into the lower triangle of ``work``. What lies above it is left as rubbish."""
    for row in range(size):
        groups_left = (plan[row, COUNT] + _GROUP - 1) // _GROUP
        start = _LIST
        while groups_left > 0:
            groups = groups_left if groups_left < _MOST_GROUPS else _MOST_GROUPS
            _reflect(work, row, size, plan[row], start, groups)
            groups_left -= groups
            start += groups * _GROUP


@unrolled
def above_rounding(pivot: Real, row_sum: Real) -> Real:
    """Raise a pivot to its row's rounding, below which it would claim more than the arithmetic knows.

    ``row_sum`` is the sum of the sizes of the row's other entries.
    """
    floor = _ROUNDING * row_sum
    return if_less(abs(pivot), floor, floor, pivot)


@routine
def store_triangle(work: Any, size: int, columns: int, out: Floats, first: int, with_zeros: bool) -> None:
    """Copy the lower triangle of ``work`` into a flattened factor, and the zeros above it if they are not there yet.

    Only its first ``columns`` are copied.
    """
    for row in range(columns, size):
        for column in range(columns):
            store(out, row * size + column, first, work[row, column])
    for row in range(columns):
        total = broadcast(0.0)
        for column in range(row):
            total += abs(work[row, column])
            store(out, row * size + column, first, work[row, column])
        store(out, row * size + row, first, above_rounding(work[row, row], total))
        if with_zeros:
            for column in range(row + 1, size):
                store(out, row * size + column, first, broadcast(0.0))


@bare_kernel
def _retriangularise(factor: Floats, top: int, plan: Integers, out: Floats, memory: Floats) -> None:
    work = as_lanes(memory)
    size = len(plan) - 1
    first_rows = plan[size]
    for column in range(size):
        first_rows[column] = column if column < top else top
    list_columns(plan, size, size)
    for first in range(0, factor.shape[1], WIDTH):
        for row in range(size):
            work[row, size] = broadcast(0.0)
            for column in range(size):
                work[row, column] = load(factor, row * size + column, first)
        triangularise(work, size, plan)
        store_triangle(work, size, size, out, first, True)


def retriangularised(factor: Floats, top: int = 0) -> Floats:
    """Return a triangular factor for a square one whose rows above ``top`` are triangular already."""
    size, _, trials = factor.shape
    out = empty(size * size, trials)
    _retriangularise(flattened(factor), top, empty_plan(size, size), out, lane_memory(size + 1, size + 1))
    return out.reshape(factor.shape)
