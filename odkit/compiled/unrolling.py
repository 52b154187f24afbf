"""Straight-line formulas, written into their callers without passing through numba's compiler.

The function runs once in Python, on symbols. Its loops and its tests of constants leave no trace in the code, and
it costs almost nothing to compile.
"""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

from numba import types

from odkit.compiled.instructions import DOUBLE, FLAG, INTEGER, VECTOR, converted
from odkit.compiled.internals import array_parts, cast_value, define, draft_function, none_value, tuple_value
from odkit.compiled.lanes import LANES
from odkit.compiled.symbols import ArraySymbol, Symbol

_Function = TypeVar("_Function", bound=Callable[..., Any])
_NUMBA_TYPES = {VECTOR: LANES, DOUBLE: types.float64, INTEGER: types.int64, FLAG: types.boolean}


def _array_symbol(context: Any, builder: Any, kind: Any, value: Any) -> ArraySymbol:
    array = array_parts(context, builder, kind, value)
    if kind.layout != "C":
        steps = [Symbol(builder, builder.sdiv(stride, array.itemsize)) for stride in array.strides]
        return ArraySymbol(builder, array.data, steps)
    strides: list[Any] = [1]
    for length in reversed(array.shape[1:]):
        strides.insert(0, Symbol(builder, length) * strides[0])
    return ArraySymbol(builder, array.data, strides)


def _tuple_of_symbols(context: Any, builder: Any, kind: Any, value: Any) -> tuple:
    parts = [_symbolic(context, builder, part, builder.extract_value(value, at)) for at, part in enumerate(kind)]
    named = getattr(kind, "instance_class", None)
    return named(*parts) if named else tuple(parts)


def _symbolic(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    """Turn an argument, of the numba type ``kind``, into symbols."""
    if isinstance(kind, types.Omitted):
        return kind.value
    if isinstance(kind, types.Array):
        return _array_symbol(context, builder, kind, value)
    if isinstance(kind, types.BaseTuple):
        return _tuple_of_symbols(context, builder, kind, value)
    if isinstance(kind, types.Number):
        widest = types.int64 if isinstance(kind, types.Integer) else types.float64
        value = cast_value(context, builder, value, kind, widest)
    return Symbol(builder, value)


def _concrete(context: Any, builder: Any, result: Any) -> tuple[Any, Any]:
    """Turn a result that is made of symbols into its numba type and its value."""
    if result is None:
        return types.none, none_value(context)
    if isinstance(result, tuple):
        kinds, values = zip(*(_concrete(context, builder, part) for part in result), strict=True)
        kind = types.BaseTuple.from_types(kinds)
        return kind, tuple_value(context, builder, kind, values)
    value = result.value if isinstance(result, Symbol) else converted(builder, result, DOUBLE)
    return _NUMBA_TYPES[value.type], value


def unrolled(function: _Function) -> _Function:
    """Mark a ``formula`` that calls only its like, and whose loops and tests depend on constants alone."""

    def trace(context: Any, builder: Any, kinds: Any, values: Any) -> tuple[Any, Any]:
        arguments = [_symbolic(context, builder, kind, value) for kind, value in zip(kinds, values, strict=True)]
        return _concrete(context, builder, function(*arguments))

    @functools.cache
    def result_type(kinds: tuple[Any, ...]) -> Any:
        if function.__annotations__.get("return", Any) is None:  # so it need not be traced twice
            return types.none
        context, builder, values = draft_function(kinds)
        kind, _ = trace(context, builder, kinds, values)
        return kind

    def lower(context: Any, builder: Any, call: Any, values: Any) -> Any:
        _, value = trace(context, builder, call.args, values)
        return value

    define(function, result_type, lower)
    return function
