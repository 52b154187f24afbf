"""Memory that the kernels of the factor algebra work in. Each thread has its own, and uses it again at every step."""

import functools
import threading

import numpy as np

from odkit.compiled import Floats, Integers
from odkit.compiled.lanes import empty, scratch


@functools.lru_cache(maxsize=256)
def _lanes(thread: int, rows: int, columns: int) -> Floats:
    return scratch(rows, columns)


@functools.lru_cache(maxsize=64)
def _integers(thread: int, rows: int, columns: int) -> Integers:
    return np.zeros((rows, columns), dtype=np.int64)


def lane_memory(rows: int, columns: int) -> Floats:
    """Room for a matrix of ``Lanes``, which holds whatever the last call left in it."""
    return _lanes(threading.get_ident(), rows, columns)


def integer_memory(rows: int, columns: int) -> Integers:
    """Room for a matrix of integers, which holds whatever the last call left in it."""
    return _integers(threading.get_ident(), rows, columns)


def flattened(matrices: Floats) -> Floats:
    """Matrices (rows, columns, trials) as (rows × columns, trials), in the same memory if that is contiguous."""
    return np.ascontiguousarray(matrices).reshape(-1, matrices.shape[-1])


def aligned_copy(matrices: Floats) -> Floats:
    """A contiguous copy, for a kernel to change where it lies."""
    copy = empty(*matrices.shape)
    copy[...] = matrices
    return copy
