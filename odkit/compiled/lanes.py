"""A number type that holds one value for each of eight trials, in SIMD registers.

Compiled physics is written as for one trial. Given ``Lanes`` in place of floats, every operation is a vector
instruction. All lanes run the same instructions, so a trial's result cannot depend on its neighbours.

A function under ``@_intrinsic`` is for compiled code alone, which calls it without its first argument. numba gives it
the types of the others. It returns the call's signature, and a function that writes the call's instructions.
"""

import ctypes
import functools
import itertools
import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from odkit.compiled import Floats, formula
from odkit.compiled.elementary import exponential, logarithm
from odkit.compiled.instructions import (
    DOUBLE,
    FLOAT_BYTES,
    INDEX,
    INTEGER,
    INTEGER_VECTOR,
    VECTOR,
    VECTOR_BYTES,
    add,
    call_named,
    converted,
    declared,
    llvm,
    select,
    subtract,
)
from odkit.compiled.instructions import WIDTH as WIDTH
from odkit.compiled.internals import (
    ThinArray,
    array_parts,
    array_view,
    cast_value,
    entry_address,
    extend_typing,
    with_rows,
)
from odkit.compiled.symbols import Symbol, emitted

Real = Any
"""A float, a numpy array of floats, or (in compiled code) one float for each lane."""

_LEAST_ALIGNED_TRIALS = 8 * WIDTH  # for fewer, aligning an array takes longer than it saves
_LEAST_POSITIVE = 5e-324
_intrinsic: Any = intrinsic  # its declared type keeps the typing context, which callers never pass


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


LANES = _Lanes()


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, VECTOR)


# Arithmetic.


def _widen(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    """Write lanes or a plain number, of the numba type ``kind``, as lanes."""
    if kind != LANES:
        value = cast_value(context, builder, value, kind, types.float64)
    return converted(builder, value, VECTOR)


def _define(function: Callable[..., Any], arity: int, emit: Callable[..., Any]) -> None:
    """Give ``function`` a meaning wherever at least one argument is in lanes; plain numbers are broadcast."""

    def result_type(kinds: tuple) -> Any:
        numeric = all(isinstance(kind, _Lanes | types.Float | types.Integer) for kind in kinds)
        return LANES if numeric and LANES in kinds and len(kinds) == arity else None

    def lower(context: Any, builder: Any, call: Any, args: Any) -> Any:
        widened = [_widen(context, builder, value, kind) for value, kind in zip(args, call.args, strict=True)]
        return emit(builder, *widened)

    extend_typing(function, result_type)
    for pattern in itertools.product((types.Number, _Lanes), repeat=arity):
        if _Lanes in pattern:
            lower_builtin(function, *pattern)(lower)


def _also_compiled(emit: Callable[..., Any]) -> Callable[[Callable[..., Real]], Callable[..., Real]]:
    """Make a function of arrays work on lanes, and on the symbols of an unrolled function."""

    def decorate(on_arrays: Callable[..., Real]) -> Callable[..., Real]:
        @functools.wraps(on_arrays)
        def function(*values: Real) -> Real:
            return emitted(emit, *values) if Symbol in map(type, values) else on_arrays(*values)

        _define(function, on_arrays.__code__.co_argcount, emit)
        return function

    return decorate


@_also_compiled(llvm("sqrt"))
def sqrt(value: Real) -> Real:
    return np.sqrt(value)


@_also_compiled(exponential)
def exp(value: Real) -> Real:
    return np.exp(value)


@_also_compiled(logarithm)
def log(value: Real) -> Real:
    return np.log(value)


@_also_compiled(llvm("ceil"))
def ceil(value: Real) -> Real:
    return np.ceil(value)


@_also_compiled(select)
def if_less(a: Real, b: Real, then: Real, otherwise: Real) -> Real:
    """Choose lane by lane. A NaN in the comparison chooses ``otherwise``."""
    return np.where(a < b, then, otherwise)


@_also_compiled(lambda builder, a, b: select(builder, a, b, a, b))
def smaller(a: Real, b: Real) -> Real:
    return if_less(a, b, a, b)


@_also_compiled(lambda builder, a, b: select(builder, b, a, a, b))
def larger(a: Real, b: Real) -> Real:
    return if_less(b, a, a, b)


for _plain, _in_place, _emit in (
    (operator.add, operator.iadd, add),
    (operator.sub, operator.isub, subtract),
    (operator.mul, operator.imul, ir.IRBuilder.fmul),
    (operator.truediv, operator.itruediv, ir.IRBuilder.fdiv),
):
    _define(_plain, 2, _emit)
    _define(_in_place, 2, _emit)
_define(operator.neg, 1, ir.IRBuilder.fneg)
_define(abs, 1, llvm("fabs"))


@type_callable(sqrt)
def _type_plain_sqrt(context: Any) -> Any:
    return lambda value: types.float64 if value == types.float64 else None


@lower_builtin(sqrt, types.Float)
def _lower_plain_sqrt(context: Any, builder: Any, call: Any, args: Any) -> Any:
    return llvm("sqrt")(builder, *args)


# Between lanes and plain numbers.


@_intrinsic
def broadcast(typing_context: Any, value: Any) -> Any:
    """Put one number in every lane."""

    def emit(context: Any, builder: Any, call: Any, args: Any) -> Any:
        return _widen(context, builder, args[0], value)

    return LANES(value), emit


@_intrinsic
def lane(typing_context: Any, value: Any, index: Any) -> Any:
    """Give the number in one lane."""

    def emit(context: Any, builder: Any, call: Any, args: Any) -> Any:
        return builder.extract_element(*args)

    return types.float64(value, index), emit


@formula
def lane_sum(value: Real) -> float:
    """Add up the lanes, from the first to the last, so that the sum always rounds alike."""
    total = 0.0
    for index in range(WIDTH):
        total += lane(value, index)
    return total


@_intrinsic
def largest(typing_context: Any, value: Any) -> Any:
    """Give the largest of the lanes that are not NaN."""

    def emit(context: Any, builder: Any, call: Any, args: Any) -> Any:
        return call_named(builder, f"llvm.vector.reduce.fmax.v{WIDTH}f64", DOUBLE, *args)

    return types.float64(LANES), emit


@_intrinsic
def any_less(typing_context: Any, a: Any, b: Any) -> Any:
    """Tell whether ``a < b`` in any lane. What it guards must leave the other lanes as they are, to the bit."""

    def emit(context: Any, builder: Any, call: Any, args: Any) -> Any:
        left = _widen(context, builder, args[0], a)
        right = _widen(context, builder, args[1], b)
        mask_type = ir.IntType(WIDTH)
        mask = builder.bitcast(builder.fcmp_ordered("<", left, right), mask_type)
        return builder.icmp_unsigned("!=", mask, mask_type(0))

    return types.boolean(a, b), emit


@formula
def any_nonzero(value: Real) -> bool:
    """Tell whether any lane is not zero. A NaN counts."""
    return any_less(0.0, if_less(abs(value), _LEAST_POSITIVE, 0.0, 1.0))


# Views of arrays.


def _is_contiguous(array: Any, ndim: int) -> bool:
    return array.layout == "C" and array.ndim == ndim


@_intrinsic
def as_lanes(typing_context: Any, array: Any) -> Any:
    """View an array whose last axis has WIDTH entries as an array of lanes. The view does not keep it alive."""
    if array.layout != "C" or array.dtype != types.float64:
        return None
    view_type = ThinArray(LANES, array.ndim - 1)

    def emit(context: Any, builder: Any, call: Any, args: Any) -> Any:
        source = array_parts(context, builder, array, args[0])
        return array_view(context, builder, view_type, source.data, source.shape[:-1], source.strides[:-1])

    return view_type(array), emit


@_intrinsic
def as_rows(typing_context: Any, array: Any, width: Any) -> Any:
    """View a flat array of floats as rows of the given width. The view does not keep it alive."""
    if not _is_contiguous(array, 1):
        return None
    view_type = types.Array(types.float64, 2, "C")

    def emit(context: Any, builder: Any, call: Any, args: Any) -> Any:
        flat, columns = args
        source = array_parts(context, builder, array, flat)
        shape = [builder.udiv(source.size, columns), columns]
        itemsize = INTEGER(FLOAT_BYTES)
        strides = [builder.mul(columns, itemsize), itemsize]
        return array_view(context, builder, view_type, source.data, shape, strides)

    return view_type(array, types.intp), emit


@_intrinsic
def between(typing_context: Any, array: Any, low: Any, high: Any) -> Any:
    """Give ``array[low:high]`` with no checks of its bounds, for code that counts no references."""
    if array.layout != "C":
        return None

    def emit(context: Any, builder: Any, call: Any, args: Any) -> Any:
        whole, start, stop = args
        first_entry = [start] + [INTEGER(0)] * (array.ndim - 1)
        data = entry_address(context, builder, array, whole, first_entry)
        return with_rows(context, builder, array, whole, data, builder.sub(stop, start))

    return array(array, types.intp, types.intp), emit


# Memory.


def scratch(*shape: int) -> Floats:
    """Make zeroed working memory for ``as_lanes``, aligned so that no value straddles two cache lines."""
    size = math.prod(shape) * WIDTH
    memory = np.zeros(size + WIDTH)
    start = (-memory.ctypes.data % VECTOR_BYTES) // FLOAT_BYTES
    return memory[start : start + size].reshape(*shape, WIDTH)


def empty(*shape: int) -> Floats:
    """Make an array for a kernel to fill, with the trial last. A wide batch starts on a cache line."""
    if shape[-1] < _LEAST_ALIGNED_TRIALS or 0 in shape:
        return np.empty(shape)
    memory = np.empty(math.prod(shape) + WIDTH)
    address = ctypes.addressof(ctypes.c_char.from_buffer(memory.data))  # quicker than memory.ctypes
    return np.ndarray(shape, float, memory, offset=-address % VECTOR_BYTES)


@_intrinsic
def gather(typing_context: Any, table: Any, rows: Any, column: Any) -> Any:
    """Read one column of a table at each lane's own row, with no check of the bounds."""

    def emit(context: Any, builder: Any, call: Any, args: Any) -> Any:
        array, row_lanes, column_index = args
        row_indices = builder.fptosi(row_lanes, INTEGER_VECTOR)
        value = VECTOR(None)
        for index in map(INDEX, range(WIDTH)):
            row = builder.extract_element(row_indices, index)
            address = entry_address(context, builder, table, array, [row, column_index])
            value = builder.insert_element(value, builder.load(address), index)
        return value

    return LANES(table, LANES, types.intp), emit


def _prefetch_next(builder: Any, address: Any) -> None:
    """Ask for the row's next lanes early. A kernel works across more rows than the processor can foresee."""
    for_reading = INDEX(0)
    in_every_cache = INDEX(3)
    as_data = INDEX(1)
    following = builder.gep(address, [INTEGER(1)])
    call_named(builder, "llvm.prefetch.p0", ir.VoidType(), following, for_reading, in_every_cache, as_data)


def _transfer_function(caller: Any, writes: bool) -> Any:
    """Give the function that loads or stores lanes, which is written once in a module.

    It takes a row's address and length, the first trial, and the lanes to store.
    """
    prototype = ir.FunctionType(VECTOR, [DOUBLE.as_pointer(), INTEGER, INTEGER, VECTOR])
    function = declared(caller, "store_lanes" if writes else "load_lanes", prototype)
    if not function.is_declaration:
        return function
    function.linkage = "internal"
    function.attributes.add("alwaysinline")
    builder = ir.IRBuilder(function.append_basic_block())
    row, trials, first, value = function.args
    address = builder.bitcast(builder.gep(row, [first]), VECTOR.as_pointer())
    trials_left = builder.sub(trials, first)
    with builder.if_then(builder.icmp_signed(">=", trials_left, INTEGER(WIDTH)), likely=True):
        _prefetch_next(builder, address)
        if writes:
            builder.store(value, address, align=FLOAT_BYTES)
            builder.ret(value)
        else:
            builder.ret(builder.load(address, align=FLOAT_BYTES))

    lane_numbers = VECTOR([float(index) for index in range(WIDTH)])
    in_row = builder.fcmp_ordered("<", lane_numbers, converted(builder, trials_left, VECTOR))
    alignment = INDEX(FLOAT_BYTES)
    if writes:
        call_named(builder, f"llvm.masked.store.v{WIDTH}f64.p0", ir.VoidType(), value, address, alignment, in_row)
    else:
        last_trial = builder.load(builder.gep(row, [builder.sub(trials, INTEGER(1))]))
        padding = converted(builder, last_trial, VECTOR)
        value = call_named(builder, f"llvm.masked.load.v{WIDTH}f64.p0", VECTOR, address, alignment, in_row, padding)
    builder.ret(value)
    return function


def _emit_transfer(context: Any, builder: Any, call: Any, args: Any) -> Any:
    """Write a ``store`` if there is a value among the arguments, and a ``load`` if not."""
    array, row, first, *stored = args
    parts = array_parts(context, builder, call.args[0], array)
    _, trials = parts.shape
    row_address = builder.gep(parts.data, [builder.mul(row, trials)])
    value = stored[0] if stored else VECTOR(None)
    return builder.call(_transfer_function(builder, writes=bool(stored)), [row_address, trials, first, value])


@_intrinsic
def load(typing_context: Any, array: Any, row: Any, first: Any) -> Any:
    """Read WIDTH trials of one row of a (rows, trials) array, from ``first``. Lanes past the end repeat the last."""
    if not _is_contiguous(array, 2):
        return None
    return LANES(array, types.intp, types.intp), _emit_transfer


@_intrinsic
def store(typing_context: Any, array: Any, row: Any, first: Any, value: Any) -> Any:
    """Write WIDTH trials of one row of a (rows, trials) array, from ``first``. Lanes past the end are dropped."""
    if not _is_contiguous(array, 2):
        return None
    return LANES(array, types.intp, types.intp, LANES), _emit_transfer
