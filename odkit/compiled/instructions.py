"""Writes LLVM instructions for arithmetic on floats and on lanes."""

from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir

from odkit.compiled.internals import align_stack, factors_of

WIDTH = 8
"""The number of lanes. Eight floats fill a cache line, and the widest vector register."""
FLOAT_BYTES = 8
VECTOR_BYTES = WIDTH * FLOAT_BYTES

DOUBLE = ir.DoubleType()
INTEGER = ir.IntType(64)
FLAG = ir.IntType(1)
INDEX = ir.IntType(32)
VECTOR = ir.VectorType(DOUBLE, WIDTH)
INTEGER_VECTOR = ir.VectorType(INTEGER, WIDTH)


def _constant(number: float, kind: Any) -> Any:
    if kind == INTEGER:
        return INTEGER(int(number))
    if kind == DOUBLE:
        return DOUBLE(float(number))
    return VECTOR([float(number)] * WIDTH)


def converted(builder: Any, value: Any, kind: Any) -> Any:
    """Widen an instruction or a Python number to a whole number, a float or lanes."""
    if kind == VECTOR:  # or else LLVM lets the lanes that it puts aside on the stack straddle two cache lines
        align_stack(builder, VECTOR_BYTES)
    if not isinstance(value, ir.Value):
        return _constant(value, kind)
    if value.type == FLAG:
        value = builder.zext(value, INTEGER)
    if value.type == INTEGER and kind != INTEGER:
        value = builder.sitofp(value, DOUBLE)
    if value.type == DOUBLE and kind == VECTOR:
        first = builder.insert_element(VECTOR(None), value, INDEX(0))
        value = builder.shuffle_vector(first, first, ir.VectorType(INDEX, WIDTH)(None))
    return value


def declared(builder: Any, name: str, prototype: Any) -> Any:
    """Give the function of this name in the module that is being written, and declare it there if it is new."""
    if name in builder.module.globals:
        return builder.module.get_global(name)
    return ir.Function(builder.module, prototype, name)


def call_named(builder: Any, name: str, result_type: Any, *values: Any) -> Any:
    prototype = ir.FunctionType(result_type, [value.type for value in values])
    return builder.call(declared(builder, name, prototype), values)


def llvm(name: str) -> Callable[..., Any]:
    """Give the writer of a call to one of LLVM's own functions of floats or of lanes, such as ``sqrt``."""

    def emit(builder: Any, *values: Any) -> Any:
        kind = values[0].type
        suffix = f"v{WIDTH}f64" if kind == VECTOR else "f64"
        return call_named(builder, f"llvm.{name}.{suffix}", kind, *values)

    return emit


_multiply_add = llvm("fmuladd")


def _lane_factors(value: Any) -> Sequence[Any]:
    return factors_of(value) if value.type == VECTOR else ()


def add(builder: Any, a: Any, b: Any) -> Any:
    """Write a + b, fused with a product of lanes if either is one.

    Left to the optimiser, fresh code and cached code would fuse, and so round, differently.
    """
    for product, other in ((b, a), (a, b)):
        if factors := _lane_factors(product):
            return _multiply_add(builder, *factors, other)
    return builder.fadd(a, b)


def subtract(builder: Any, a: Any, b: Any) -> Any:
    """Write a − b, fused as in ``add``."""
    if factors := _lane_factors(b):
        left, right = factors
        return _multiply_add(builder, builder.fneg(left), right, a)
    return add(builder, a, builder.fneg(b))


def select(builder: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """Write ``then if a < b else otherwise``, lane by lane."""
    return builder.select(builder.fcmp_ordered("<", a, b), then, otherwise)
