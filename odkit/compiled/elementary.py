"""The exponential and the logarithm of lanes. LLVM's own would call the C library once for each lane."""

import math
from typing import Any

from odkit.compiled.instructions import INTEGER_VECTOR, VECTOR, WIDTH, select
from odkit.compiled.symbols import Symbol, emitted

# ln 2 in two parts. The first is short, so its multiples are exact.
_LN2_HIGH = 0.693145751953125
_LN2_LOW = 1.4286068203094173e-06
_MANTISSA_BITS = INTEGER_VECTOR([52] * WIDTH)
_BITS_OF_ROOT_HALF = INTEGER_VECTOR([0x3FE6A09E667F3BCD] * WIDTH)
_ROUNDER = 1.5 * 2.0**52 + 1023  # adding this rounds to a whole number, and leaves a biased exponent in the last bits
_UNDERFLOW = -708.0
_OVERFLOW = 709.0


def _two_terms(rest: Symbol, power: int) -> Any:
    """Give the terms of exp's series of this power and the next, over ``rest`` to this power."""
    return 1 / math.factorial(power) + rest * (1 / math.factorial(power + 1))


def exponential(builder: Any, lanes: Any) -> Any:
    """Write eˣ = 2ᵏ eʳ, where k is whole and |r| ≤ ½ ln 2, with Taylor's series for eʳ to the 13th power."""
    x = Symbol(builder, lanes)
    rounded = x * (1 / math.log(2)) + _ROUNDER
    k = rounded - _ROUNDER
    rest = x - k * _LN2_HIGH - k * _LN2_LOW
    square = rest * rest
    series = _two_terms(rest, 12)
    for power in range(10, 0, -2):
        series = series * square + _two_terms(rest, power)
    exponent_bits = builder.shl(builder.bitcast(rounded.value, INTEGER_VECTOR), _MANTISSA_BITS)
    two_to_the_k = Symbol(builder, builder.bitcast(exponent_bits, VECTOR))
    result = (1.0 + (rest + square * series)) * two_to_the_k
    result = emitted(select, _OVERFLOW, x, math.inf, result)
    return emitted(select, x, _UNDERFLOW, 0.0, result).value


def logarithm(builder: Any, lanes: Any) -> Any:
    """Write ln x = k ln 2 + 2 artanh s, where x = 2ᵏ m, √½ ≤ m < √2 and s = (m − 1) / (m + 1).

    The series for artanh goes to the 21st power. It is not for subnormal numbers.
    """
    x = Symbol(builder, lanes)
    bits = builder.bitcast(lanes, INTEGER_VECTOR)
    k = builder.ashr(builder.sub(bits, _BITS_OF_ROOT_HALF), _MANTISSA_BITS)
    mantissa_bits = builder.sub(bits, builder.shl(k, _MANTISSA_BITS))
    mantissa = Symbol(builder, builder.bitcast(mantissa_bits, VECTOR))
    s = (mantissa - 1.0) / (mantissa + 1.0)
    square = s * s
    series: Any = 2 / 21
    for odd in range(19, 0, -2):
        series = series * square + 2 / odd
    result = s * series + Symbol(builder, builder.sitofp(k, VECTOR)) * math.log(2)
    if_positive = emitted(select, x, math.inf, result, x)
    otherwise = emitted(select, x, 0.0, math.nan, x - math.inf)  # −∞ for zero, and NaN for NaN
    return emitted(select, 0.0, x, if_positive, otherwise).value
