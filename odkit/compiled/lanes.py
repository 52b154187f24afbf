"""A number type that holds one value for each of eight trials, in SIMD registers.

Compiled physics is written as for one trial. Given ``Lanes`` in place of floats, every operation is a vector
instruction. All lanes run the same instructions, so a trial's result cannot depend on its neighbours.
"""

import ctypes
import functools
import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global, signature
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable
from numba.np.arrayobj import populate_array

from odkit.compiled import Floats, formula
from odkit.compiled.symbols import (
    DOUBLE,
    INDEX,
    INTEGER,
    VECTOR,
    Symbol,
    add,
    converted,
    emitted,
    exponential,
    llvm,
    logarithm,
    select,
    subtract,
)
from odkit.compiled.symbols import WIDTH as WIDTH
from odkit.compiled.thin import ThinArray

Real = Any
"""A float, a numpy array of floats, or (in compiled code) one float for each lane."""

_BLOCKS_AHEAD = 1
_intrinsic: Any = intrinsic  # its declared type keeps the typing context, which callers never pass


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


LANES = _Lanes()


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, VECTOR)


def _widen(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    return converted(builder, value if kind == LANES else context.cast(builder, value, kind, types.float64), VECTOR)


def _define(function: Callable[..., Any], arity: int, emit: Callable[..., Any]) -> None:
    """Give ``function`` a meaning wherever at least one argument is in lanes; plain numbers are broadcast."""

    class Template(AbstractTemplate):
        key = function

        def generic(self, args: Any, keywords: Any) -> Any:
            numeric = all(isinstance(kind, _Lanes | types.Float | types.Integer) for kind in args)
            return signature(LANES, *args) if numeric and LANES in args and len(args) == arity else None

    def lower(context: Any, builder: Any, call: Any, args: Any) -> Any:
        return emit(builder, *(_widen(context, builder, *pair) for pair in zip(args, call.args, strict=True)))

    infer_global(function, types.Function(Template))
    for pattern in range(1, 2**arity):
        lower_builtin(function, *(_Lanes if pattern >> i & 1 else types.Number for i in range(arity)))(lower)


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
_define(operator.neg, 1, lambda builder, a: builder.fneg(a))
_define(abs, 1, llvm("fabs"))


@type_callable(sqrt)
def _type_plain_sqrt(context: Any) -> Any:
    return lambda value: types.float64 if value == types.float64 else None


@lower_builtin(sqrt, types.Float)
def _lower_plain_sqrt(context: Any, builder: Any, call: Any, args: Any) -> Any:
    return llvm("sqrt")(builder, *args)


def _broadcast(typing_context: Any, value: Any) -> Any:
    return LANES(value), lambda context, builder, call, args: _widen(context, builder, args[0], value)


def _lane(typing_context: Any, value: Any, index: Any) -> Any:
    return types.float64(value, index), lambda context, builder, call, args: builder.extract_element(*args)


def _gather(typing_context: Any, array: Any, rows: Any, column: Any) -> Any:
    def emit(context: Any, builder: Any, call: Any, args: Any) -> Any:
        table, value = context.make_array(array)(context, builder, args[0]), VECTOR(None)
        places = builder.fptosi(args[1], ir.VectorType(INTEGER, WIDTH))
        for index in map(INDEX, range(WIDTH)):
            at = [builder.extract_element(places, index), args[2]]
            entry = builder.load(cgutils.get_item_pointer(context, builder, array, table, at))
            value = builder.insert_element(value, entry, index)
        return value

    return LANES(array, LANES, types.intp), emit


def _as_lanes(typing_context: Any, array: Any) -> Any:
    if array.layout != "C" or array.dtype != types.float64:
        return None
    kind = ThinArray(LANES, array.ndim - 1)

    def emit(context: Any, builder: Any, call: Any, args: Any) -> Any:
        source = context.make_array(array)(context, builder, args[0])
        view = context.make_array(kind)(context, builder)
        populate_array(
            view,
            data=builder.bitcast(source.data, view.data.type),
            shape=cgutils.unpack_tuple(builder, source.shape)[:-1],
            strides=cgutils.unpack_tuple(builder, source.strides)[:-1],
            itemsize=8 * WIDTH,
            meminfo=None,
        )
        return view._getvalue()

    return kind(array), emit


def _as_rows(typing_context: Any, array: Any, width: Any) -> Any:
    kind = types.Array(types.float64, 2, "C")

    def emit(context: Any, builder: Any, call: Any, args: Any) -> Any:
        source, view = context.make_array(array)(context, builder, args[0]), context.make_array(kind)(context, builder)
        shape, size = [builder.udiv(source.nitems, args[1]), args[1]], args[1].type(8)
        strides = [builder.mul(args[1], size), size]
        populate_array(view, data=source.data, shape=shape, strides=strides, itemsize=8, meminfo=None)
        return view._getvalue()

    return (kind(array, types.intp), emit) if (array.layout, array.ndim) == ("C", 1) else None


def _between(typing_context: Any, array: Any, low: Any, high: Any) -> Any:
    def emit(context: Any, builder: Any, call: Any, args: Any) -> Any:
        view = context.make_array(array)(context, builder, args[0])
        start = [args[1], *[args[1].type(0)] * (array.ndim - 1)]
        view.data = cgutils.get_item_pointer(context, builder, array, view, start)
        view.shape = builder.insert_value(view.shape, builder.sub(args[2], args[1]), 0)
        view.nitems = functools.reduce(builder.mul, cgutils.unpack_tuple(builder, view.shape))
        return view._getvalue()

    return (array(array, types.intp, types.intp), emit) if array.layout == "C" else None


between: Callable[[Any, int, int], Any] = _intrinsic(_between)
"""``array[low:high]`` with no checks of its bounds, for code that counts no references."""
as_rows: Callable[[Floats, int], Floats] = _intrinsic(_as_rows)
"""View a flat array of floats as rows of the given width. The view does not keep it alive."""
broadcast: Callable[[float], Real] = _intrinsic(_broadcast)
lane: Callable[[Real, int], float] = _intrinsic(_lane)
gather: Callable[[Floats, Real, int], Real] = _intrinsic(_gather)
"""``gather(table, rows, column)`` reads each lane's own row, with no check of the bounds."""
as_lanes: Callable[[Floats], Any] = _intrinsic(_as_lanes)
"""View an array whose last axis has WIDTH entries as an array of lanes. The view does not keep it alive."""


@formula
def lane_sum(value: Real) -> float:
    """In order."""
    found = 0.0
    for index in range(WIDTH):
        found += lane(value, index)
    return found


def scratch(*shape: int) -> Floats:
    """Zeroed working memory for ``as_lanes``, aligned so that no value straddles two cache lines."""
    size = int(np.prod(shape)) * WIDTH
    memory = np.zeros(size + WIDTH)
    start = -memory.ctypes.data % (8 * WIDTH) // 8
    return memory[start : start + size].reshape(*shape, WIDTH)


def _largest(typing_context: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, call: Any, args: Any) -> Any:
        return _call(builder, f"llvm.vector.reduce.fmax.v{WIDTH}f64", DOUBLE, *args)

    return types.float64(LANES), emit


def _any_less(typing_context: Any, a: Any, b: Any) -> Any:
    def emit(context: Any, builder: Any, call: Any, args: Any) -> Any:
        less = builder.fcmp_ordered("<", _widen(context, builder, args[0], a), _widen(context, builder, args[1], b))
        return builder.icmp_unsigned("!=", builder.bitcast(less, ir.IntType(WIDTH)), ir.IntType(WIDTH)(0))

    return types.boolean(a, b), emit


largest: Callable[[Real], float] = _intrinsic(_largest)
"""Of the lanes that are not NaN."""
any_less: Callable[[Real, Real], bool] = _intrinsic(_any_less)
"""Whether ``a < b`` in any lane. What it guards must leave the other lanes as they are, to the bit."""


def empty(*shape: int) -> Floats:
    """For a kernel to fill, with the trial last. A wide batch starts on a cache line."""
    if shape[-1] < 8 * WIDTH or 0 in shape:
        return np.empty(shape)
    memory = np.empty(math.prod(shape) + WIDTH)
    return np.ndarray(shape, float, memory, -ctypes.addressof(ctypes.c_char.from_buffer(memory.data)) % (8 * WIDTH))


def _call(builder: Any, name: str, result: Any, *values: Any) -> Any:
    prototype = ir.FunctionType(result, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, prototype, name), values)


def _transfer(builder: Any, writes: bool) -> Any:
    """A function of a row's address and length, the first trial and the lanes. It is written once in a module."""
    prototype = ir.FunctionType(VECTOR, [DOUBLE.as_pointer(), INTEGER, INTEGER, VECTOR])
    function = cgutils.get_or_insert_function(builder.module, prototype, "store_lanes" if writes else "load_lanes")
    if function.blocks:
        return function
    function.linkage = "internal"
    function.attributes.add("alwaysinline")
    builder, (row, trials, first, value) = ir.IRBuilder(function.append_basic_block()), function.args
    address, left = builder.bitcast(builder.gep(row, [first]), VECTOR.as_pointer()), builder.sub(trials, first)
    with builder.if_then(builder.icmp_signed(">=", left, INTEGER(WIDTH)), likely=True):
        # A kernel works across more rows than the processor can foresee.
        ahead = builder.gep(address, [INTEGER(_BLOCKS_AHEAD)])
        _call(builder, "llvm.prefetch.p0", ir.VoidType(), ahead, INDEX(0), INDEX(3), INDEX(1))
        if writes:
            builder.store(value, address, align=8)
        builder.ret(value if writes else builder.load(address, align=8))
    mask = builder.fcmp_ordered("<", VECTOR(list(map(float, range(WIDTH)))), converted(builder, left, VECTOR))
    if writes:
        _call(builder, f"llvm.masked.store.v{WIDTH}f64.p0", ir.VoidType(), value, address, INDEX(8), mask)
    else:
        last = converted(builder, builder.load(builder.gep(row, [builder.sub(trials, INTEGER(1))])), VECTOR)
        value = _call(builder, f"llvm.masked.load.v{WIDTH}f64.p0", VECTOR, address, INDEX(8), mask, last)
    builder.ret(value)
    return function


def _emit_transfer(context: Any, builder: Any, call: Any, args: Any) -> Any:
    model, writes = context.data_model_manager[call.args[0]], len(args) == 4
    trials = builder.extract_value(model.get(builder, args[0], "shape"), 1)
    row = builder.gep(model.get(builder, args[0], "data"), [builder.mul(args[1], trials)])
    return builder.call(_transfer(builder, writes), [row, trials, args[2], args[3] if writes else VECTOR(None)])


def _load(typing_context: Any, array: Any, row: Any, first: Any) -> Any:
    return (LANES(array, types.intp, types.intp), _emit_transfer) if (array.layout, array.ndim) == ("C", 2) else None


def _store(typing_context: Any, array: Any, row: Any, first: Any, value: Any) -> Any:
    fits = (array.layout, array.ndim) == ("C", 2)
    return (LANES(array, types.intp, types.intp, LANES), _emit_transfer) if fits else None


load: Callable[[Floats, int, int], Real] = _intrinsic(_load)
"""``load(array, row, first)`` reads WIDTH trials of a (rows, trials) array, repeating the last trial past the end."""
store: Callable[[Floats, int, int, Real], None] = _intrinsic(_store)
"""``store(array, row, first, value)`` is the reverse, and drops the lanes past the end."""
