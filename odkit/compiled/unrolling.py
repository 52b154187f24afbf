"""Straight-line formulas, written into their callers without passing through numba's compiler.

The function runs once in Python, on symbols. Its loops and its tests of constants leave no trace in the code, and
it costs almost nothing to compile.
"""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

from llvmlite import ir
from numba import types
from numba.core.registry import cpu_target

from odkit.compiled import define
from odkit.compiled.lanes import LANES
from odkit.compiled.symbols import DOUBLE, FLAG, INTEGER, VECTOR, ArraySymbol, Symbol, converted

_Function = TypeVar("_Function", bound=Callable[..., Any])
_KINDS = {VECTOR: LANES, DOUBLE: types.float64, INTEGER: types.int64, FLAG: types.boolean}


def _symbolic(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if isinstance(kind, types.Omitted):
        return kind.value
    if hasattr(kind, "types"):  # a tuple, named or not
        parts = [_symbolic(context, builder, part, builder.extract_value(value, at)) for at, part in enumerate(kind)]
        return kind.instance_class(*parts) if hasattr(kind, "instance_class") else tuple(parts)
    if not isinstance(kind, types.Array):
        wide = types.int64 if isinstance(kind, types.Integer) else types.float64
        return Symbol(builder, context.cast(builder, value, kind, wide) if isinstance(kind, types.Number) else value)
    model, strides = context.data_model_manager[kind], list[Any]([1] * kind.ndim)
    for axis in reversed(range(kind.ndim)):
        if kind.layout != "C":
            step = builder.extract_value(model.get(builder, value, "strides"), axis)
            strides[axis] = Symbol(builder, builder.sdiv(step, model.get(builder, value, "itemsize")))
        elif axis:
            length = builder.extract_value(model.get(builder, value, "shape"), axis)
            strides[axis - 1] = Symbol(builder, length) * strides[axis]
    return ArraySymbol(builder, model.get(builder, value, "data"), strides)


def _concrete(context: Any, builder: Any, result: Any) -> tuple[Any, Any]:
    """Its numba type, and its value."""
    if result is None:
        return types.none, context.get_dummy_value()
    if isinstance(result, tuple):
        kinds, values = zip(*(_concrete(context, builder, part) for part in result), strict=True)
        kind = types.BaseTuple.from_types(kinds)
        return kind, context.make_tuple(builder, kind, values)
    value = result.value if isinstance(result, Symbol) else converted(builder, result, DOUBLE)
    return _KINDS[value.type], value


def unrolled(function: _Function) -> _Function:
    """As ``formula``, for a function that calls only its like, and whose loops and tests depend on constants alone."""

    def write(context: Any, builder: Any, kinds: Any, values: Any) -> tuple[Any, Any]:
        arguments = (_symbolic(context, builder, *pair) for pair in zip(kinds, values, strict=True))
        return _concrete(context, builder, function(*arguments))

    @functools.cache
    def result_type(kinds: tuple[Any, ...]) -> Any:
        if function.__annotations__.get("return", Any) is None:  # so it need not be written out twice
            return types.none
        context = cpu_target.target_context
        prototype = ir.FunctionType(ir.VoidType(), [context.get_value_type(kind) for kind in kinds])
        draft = ir.Function(ir.Module(), prototype, "draft")
        return write(context, ir.IRBuilder(draft.append_basic_block()), kinds, draft.args)[0]

    define(function, result_type, lambda context, builder, call, args: write(context, builder, call.args, args)[1])
    return function
