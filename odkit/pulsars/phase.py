"""Pulse phase as a whole number and a fraction, and the two-float arithmetic that keeps it exact.

A millisecond pulsar is 10¹¹ cycles from its epoch, where one float steps by tens of nanoseconds. The error-free
sum and product are Knuth's and Dekker's. They must never be compiled with fast-math.
"""

from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from odkit.compiled import Floats

Pair = tuple[Any, Any]
"""A number held as the nearest float and what that leaves over. Either part may be an array."""


class Phase(NamedTuple):
    """The number of the nearest pulse, and the cycles since it, in [−0.5, 0.5)."""

    whole: Floats
    fraction: Floats

    @classmethod
    def from_pair(cls, cycles: Pair) -> "Phase":
        """Split a count of cycles that is held in two floats."""
        nearest, left_over = cycles
        whole = np.rint(nearest)
        rest = (nearest - whole) + left_over
        carry = np.floor(rest + 0.5)
        return cls(whole + carry, rest - carry)


def exact_pair(value: Fraction) -> tuple[float, float]:
    """An exact number as two floats."""
    nearest = float(value)
    return nearest, float(value - Fraction(nearest))


def pair_sum(a: Pair, b: Pair) -> Pair:
    """Add two pairs, keeping the rounding error of their leading parts (Knuth's two-sum)."""
    a_leading, a_rest = a
    b_leading, b_rest = b
    total = a_leading + b_leading
    from_b = total - a_leading
    from_a = total - from_b
    error = (a_leading - from_a) + (b_leading - from_b)
    return total, error + (a_rest + b_rest)


def _halves(value: Any) -> Pair:
    """Split a float into two of 26 bits each, whose products are exact."""
    scaled = value * 134_217_729.0  # 2²⁷ + 1
    upper = scaled - (scaled - value)
    return upper, value - upper


def pair_product(a: Pair, b: Pair) -> Pair:
    """Multiply two pairs, keeping the rounding error of their leading parts (Dekker's product)."""
    a_leading, a_rest = a
    b_leading, b_rest = b
    product = a_leading * b_leading
    a_upper, a_lower = _halves(a_leading)
    b_upper, b_lower = _halves(b_leading)
    error = ((a_upper * b_upper - product) + a_upper * b_lower + a_lower * b_upper) + a_lower * b_lower
    return product, error + (a_leading * b_rest + a_rest * b_leading)
