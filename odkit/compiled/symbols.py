"""Stand-ins for numbers and arrays, which write LLVM instructions in place of computing."""

import contextlib
import math
from collections.abc import Callable, Iterator
from typing import Any

from llvmlite import ir

from odkit.compiled.instructions import DOUBLE, FLOAT_BYTES, INTEGER, VECTOR, add, converted, llvm, subtract
from odkit.compiled.internals import counted_loop, entry_type


def _bare(operand: Any) -> Any:
    """Give a symbol's instruction, or a Python number as it is."""
    return operand.value if isinstance(operand, Symbol) else operand


def _type_of(value: Any) -> Any:
    if isinstance(value, ir.Value):
        return value.type
    return INTEGER if isinstance(value, int) else DOUBLE


def emitted(emit: Callable[..., Any], *operands: Any, whole: Callable[..., Any] | None = None) -> "Symbol":
    """Call ``emit`` on operands that are widened to one type. Whole numbers go to ``whole``, if there is one."""
    builder = next(operand.builder for operand in operands if isinstance(operand, Symbol))
    values = [_bare(operand) for operand in operands]
    kinds = [_type_of(value) for value in values]
    if VECTOR in kinds:
        kind = VECTOR
    elif DOUBLE in kinds or whole is None:
        kind = DOUBLE
    else:
        kind = INTEGER
        emit = whole
    widened = [converted(builder, value, kind) for value in values]
    return Symbol(builder, emit(builder, *widened))


def _operators(emit: Callable[..., Any], whole: Callable[..., Any] | None = None) -> tuple[Any, Any]:
    """Give the methods of a binary operator, for a symbol on its left and for one on its right."""

    def forward(symbol: Any, other: Any) -> Any:
        return emitted(emit, symbol, other, whole=whole)

    def reflected(symbol: Any, other: Any) -> Any:
        return emitted(emit, other, symbol, whole=whole)

    return forward, reflected


class Symbol:
    """A flag, a whole number, a float or lanes, whose value is known only when the code runs."""

    __array_ufunc__ = None  # so that numpy's numbers defer to it

    def __init__(self, builder: Any, value: Any) -> None:
        self.builder = builder
        self.value = value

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
        self._builder = builder
        self._pointer = pointer
        self._strides = strides

    def _indexed(self, key: Any) -> tuple[Any, list[Any]]:
        """Give the address at an index or a tuple of them, and the strides of the axes that are left."""
        builder = self._builder
        indices = key if isinstance(key, tuple) else (key,)
        pointer = self._pointer
        constant_offset = 0
        for index, stride in zip(indices, self._strides[: len(indices)], strict=True):
            if isinstance(index, int):
                if index < 0:
                    raise IndexError("an unrolled function cannot count from the end of an array")
                if index == 0:
                    continue
                if isinstance(stride, int):
                    constant_offset += index * stride
                    continue
            elif isinstance(index, Symbol) and index.value.type == DOUBLE:
                index = Symbol(builder, builder.fptosi(index.value, INTEGER))
            pointer = builder.gep(pointer, [(index * stride).value])
        if constant_offset:
            pointer = builder.gep(pointer, [INTEGER(constant_offset)])
        return pointer, self._strides[len(indices) :]

    def __getitem__(self, key: Any) -> Any:
        pointer, strides = self._indexed(key)
        if strides:
            return ArraySymbol(self._builder, pointer, strides)
        return Symbol(self._builder, self._builder.load(pointer, align=FLOAT_BYTES))

    def __setitem__(self, key: Any, value: Any) -> None:
        pointer, _ = self._indexed(key)
        entry = converted(self._builder, _bare(value), entry_type(pointer))
        self._builder.store(entry, pointer, align=FLOAT_BYTES)

    def reshape(self, *shape: int) -> "ArraySymbol":
        """State the shape of a contiguous array, which makes its addresses constants."""
        strides = [math.prod(shape[axis + 1 :]) for axis in range(len(shape))]
        return ArraySymbol(self._builder, self._pointer, strides)


@contextlib.contextmanager
def when(flag: Any) -> Iterator[None]:
    """Write a branch in an unrolled function. Only what it stores in arrays outlives it."""
    with flag.builder.if_then(flag.value):
        yield


@contextlib.contextmanager
def counting(start: Any, stop: Any) -> Iterator[Any]:
    """Write a loop that is not unrolled, and give its index. Only what it stores in arrays outlives a pass."""
    builder = stop.builder
    with counted_loop(builder, converted(builder, _bare(start), INTEGER), stop.value) as index:
        yield Symbol(builder, index)


def cases(index: Any, count: int) -> Iterator[int]:
    """Write a loop's body for each number below ``count``, and run that of ``index``. Only its stores outlive it."""
    builder = index.builder
    end = builder.append_basic_block()
    switch = builder.switch(index.value, end)
    for case in range(count):
        block = builder.append_basic_block()
        switch.add_case(INTEGER(case), block)
        builder.position_at_end(block)
        yield case
        builder.branch(end)
    builder.position_at_end(end)
