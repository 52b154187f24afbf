"""Stand-ins for numbers and arrays, which write LLVM instructions in place of computing."""

import contextlib
import math
from collections.abc import Callable, Iterator
from typing import Any

from llvmlite import ir
from numba.core import cgutils

WIDTH = 8
DOUBLE, INTEGER, FLAG, INDEX = ir.DoubleType(), ir.IntType(64), ir.IntType(1), ir.IntType(32)
VECTOR = ir.VectorType(DOUBLE, WIDTH)

_LN2 = 0.693145751953125, 1.4286068203094173e-06  # the first part is short, so its multiples are exact
_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD
_WHOLE = 1.5 * 2.0**52 + 1023  # adding this rounds to a whole number, and leaves a biased exponent in the last bits


def converted(builder: Any, value: Any, kind: Any) -> Any:
    """An instruction or a Python number as a whole number, a float or lanes."""
    if kind == VECTOR:  # or else LLVM lets the lanes that it puts aside on the stack straddle two cache lines
        builder.function.attributes.alignstack = 8 * WIDTH
        builder.function.attributes.add("nounwind")  # llvmlite writes the alignment only beside another attribute
    if not isinstance(value, ir.Value):
        return kind(int(value) if kind == INTEGER else float(value) if kind == DOUBLE else [float(value)] * WIDTH)
    if value.type == FLAG:
        value = builder.zext(value, INTEGER)
    if value.type == INTEGER and kind != INTEGER:
        value = builder.sitofp(value, DOUBLE)
    if value.type == DOUBLE and kind == VECTOR:
        first = builder.insert_element(VECTOR(None), value, INDEX(0))
        value = builder.shuffle_vector(first, first, ir.VectorType(INDEX, WIDTH)(None))
    return value


def llvm(name: str) -> Callable[..., Any]:
    def emit(builder: Any, *values: Any) -> Any:
        kind = values[0].type
        full_name = f"llvm.{name}.{f'v{WIDTH}' * (kind == VECTOR)}f64"
        prototype = ir.FunctionType(kind, [kind] * len(values))
        return builder.call(cgutils.get_or_insert_function(builder.module, prototype, full_name), values)

    return emit


def _is_product(value: Any) -> bool:
    return getattr(value, "opname", None) == "fmul" and value.type == VECTOR


def add(builder: Any, a: Any, b: Any) -> Any:
    """Fuse a product into the sum here. Left to the optimiser, fresh code and cached code would round differently."""
    a, b = (b, a) if _is_product(b) else (a, b)
    return llvm("fmuladd")(builder, *a.operands, b) if _is_product(a) else builder.fadd(a, b)


def subtract(builder: Any, a: Any, b: Any) -> Any:
    if _is_product(b):
        return llvm("fmuladd")(builder, builder.fneg(b.operands[0]), b.operands[1], a)
    return add(builder, a, builder.fneg(b))


def select(builder: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", a, b), then, otherwise)


def exponential(builder: Any, lanes: Any) -> Any:
    """e^x = 2^k e^r, with a series for the small r. LLVM's own would call the C library once for each lane."""
    x, integers = Symbol(builder, lanes), ir.VectorType(INTEGER, WIDTH)
    shifted = x * (1 / math.log(2)) + _WHOLE
    whole = shifted - _WHOLE
    rest = x - whole * _LN2[0] - whole * _LN2[1]
    square = rest * rest
    series: Any = 1 / math.factorial(12) + rest * (1 / math.factorial(13))
    for power in range(10, 0, -2):
        series = series * square + (1 / math.factorial(power) + rest * (1 / math.factorial(power + 1)))
    scale = builder.bitcast(builder.shl(builder.bitcast(shifted.value, integers), integers([52] * WIDTH)), VECTOR)
    result = (1.0 + (rest + square * series)) * Symbol(builder, scale)
    return emitted(select, x, -708.0, 0.0, emitted(select, 709.0, x, math.inf, result)).value


def logarithm(builder: Any, lanes: Any) -> Any:
    """ln x = k ln 2 + 2 artanh s, with a series for the small s. It is not for subnormal numbers."""
    x, integers = Symbol(builder, lanes), ir.VectorType(INTEGER, WIDTH)
    bits, places = builder.bitcast(lanes, integers), integers([52] * WIDTH)
    power = builder.ashr(builder.sub(bits, integers([_ROOT_HALF_BITS] * WIDTH)), places)
    rest = Symbol(builder, builder.bitcast(builder.sub(bits, builder.shl(power, places)), VECTOR))
    s = (rest - 1.0) / (rest + 1.0)
    square = s * s
    series: Any = 2 / 21
    for odd in range(19, 0, -2):
        series = series * square + 2 / odd
    result = s * series + Symbol(builder, builder.sitofp(power, VECTOR)) * math.log(2)
    inside, outside = emitted(select, x, math.inf, result, x), emitted(select, x, 0.0, math.nan, x - math.inf)
    return emitted(select, 0.0, x, inside, outside).value


def emitted(emit: Callable[..., Any], *operands: Any, whole: Callable[..., Any] | None = None) -> "Symbol":
    """``emit`` on operands widened to one type. Whole numbers go to ``whole`` if there is one."""
    builder = next(operand.builder for operand in operands if isinstance(operand, Symbol))
    values = [operand.value if isinstance(operand, Symbol) else operand for operand in operands]
    kinds = [getattr(value, "type", INTEGER if isinstance(value, int) else DOUBLE) for value in values]
    kind = VECTOR if VECTOR in kinds else DOUBLE if DOUBLE in kinds or whole is None else INTEGER
    emit = whole if whole and kind == INTEGER else emit
    return Symbol(builder, emit(builder, *(converted(builder, value, kind) for value in values)))


def _operators(emit: Callable[..., Any], whole: Callable[..., Any] | None = None) -> tuple[Any, Any]:
    return (lambda a, b: emitted(emit, a, b, whole=whole)), (lambda a, b: emitted(emit, b, a, whole=whole))


class Symbol:
    """A flag, a whole number, a float or lanes, whose value is known only when the code runs."""

    __array_ufunc__ = None  # so that numpy's numbers defer to it

    def __init__(self, builder: Any, value: Any) -> None:
        self.builder, self.value = builder, value

    __add__, __radd__ = _operators(add, ir.IRBuilder.add)
    __sub__, __rsub__ = _operators(subtract, ir.IRBuilder.sub)
    __mul__, __rmul__ = _operators(ir.IRBuilder.fmul, ir.IRBuilder.mul)
    __truediv__, __rtruediv__ = _operators(ir.IRBuilder.fdiv)

    def __neg__(self) -> "Symbol":
        return emitted(ir.IRBuilder.fneg, self, whole=ir.IRBuilder.neg)

    def __abs__(self) -> "Symbol":
        return emitted(llvm("fabs"), self)

    def __eq__(self, other: object = None) -> bool:
        raise TypeError("an unrolled function cannot branch on a value; use if_less, when or cases")

    __bool__ = __eq__
    __hash__ = None  # type: ignore[assignment]


class ArraySymbol:
    """An array of floats or lanes. ``strides`` count entries, and indices are never negative."""

    def __init__(self, builder: Any, pointer: Any, strides: list[Any]) -> None:
        self._builder, self._pointer, self._strides = builder, pointer, strides

    def _moved(self, key: Any) -> tuple[Any, list[Any]]:
        indices, pointer, fixed = key if isinstance(key, tuple) else (key,), self._pointer, 0
        for index, stride in zip(indices, self._strides[: len(indices)], strict=True):
            if isinstance(index, int) and index < 0:
                raise IndexError("an unrolled function cannot count from the end of an array")
            if isinstance(index, int) and (index == 0 or isinstance(stride, int)):
                fixed += index and index * stride
                continue
            if isinstance(index, Symbol) and index.value.type == DOUBLE:
                index = Symbol(self._builder, self._builder.fptosi(index.value, INTEGER))
            pointer = self._builder.gep(pointer, [(index * stride).value])
        return self._builder.gep(pointer, [INTEGER(fixed)]) if fixed else pointer, self._strides[len(indices) :]

    def __getitem__(self, key: Any) -> Any:
        pointer, strides = self._moved(key)
        if strides:
            return ArraySymbol(self._builder, pointer, strides)
        return Symbol(self._builder, self._builder.load(pointer, align=8))

    def __setitem__(self, key: Any, value: Any) -> None:
        pointer, value = self._moved(key)[0], value.value if isinstance(value, Symbol) else value
        self._builder.store(converted(self._builder, value, pointer.type.pointee), pointer, align=8)

    def reshape(self, *shape: int) -> "ArraySymbol":
        """State the shape of a contiguous array, which makes its addresses constants."""
        strides = [math.prod(shape[axis + 1 :]) for axis in range(len(shape))]
        return ArraySymbol(self._builder, self._pointer, strides)


@contextlib.contextmanager
def when(flag: Any) -> Iterator[None]:
    """A branch in an unrolled function. Only what it stores in arrays outlives it."""
    with flag.builder.if_then(flag.value):
        yield


@contextlib.contextmanager
def counting(start: Any, stop: Any) -> Iterator[Any]:
    """A loop that is not unrolled. Only what it stores in arrays outlives a pass."""
    with cgutils.for_range(stop.builder, stop.value, start=start.value) as loop:
        yield Symbol(stop.builder, loop.index)


def cases(index: Any, count: int) -> Iterator[int]:
    """Write a loop's body for each number below ``count``, and run that of ``index``. Only its stores outlive it."""
    builder = index.builder
    end = builder.append_basic_block()
    switch = builder.switch(index.value, end)
    for case in range(count):
        switch.add_case(INTEGER(case), block := builder.append_basic_block())
        builder.position_at_end(block)
        yield case
        builder.branch(end)
    builder.position_at_end(end)
