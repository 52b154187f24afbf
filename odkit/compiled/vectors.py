"""Three-vectors as tuples of components, which compiled code keeps in registers.

From Python the same functions take arrays whose first axis is the component.
"""

from typing import Any

from odkit.compiled import Floats, formula
from odkit.compiled.lanes import Real, broadcast, if_less, load, sqrt
from odkit.compiled.unrolling import unrolled

Vector = Any
"""Three ``Real`` components: a tuple, or an array with the component first."""


@formula
def load_vector(array: Floats, row: int, first: int) -> Vector:
    """Read three rows in turn, as ``load`` reads one."""
    return load(array, row, first), load(array, row + 1, first), load(array, row + 2, first)


@formula
def zero_vector() -> Vector:
    """Give zeros in lanes, for compiled code."""
    zero = broadcast(0.0)
    return zero, zero, zero


@unrolled
def dot(a: Vector, b: Vector) -> Real:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@unrolled
def norm(a: Vector) -> Real:
    return sqrt(a[0] * a[0] + a[1] * a[1] + a[2] * a[2])


@unrolled
def inverse_length(a: Vector) -> tuple[Real, Real]:
    """Give 1 / |a| and its square, in such a way that the root need not wait for the division."""
    square = dot(a, a)
    inverse_square = 1.0 / square
    return inverse_square * sqrt(square), inverse_square


@unrolled
def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@unrolled
def plus(a: Vector, b: Vector) -> Vector:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2]


@unrolled
def minus(a: Vector, b: Vector) -> Vector:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@unrolled
def scaled(factor: Real, a: Vector) -> Vector:
    return factor * a[0], factor * a[1], factor * a[2]


@unrolled
def plus_scaled(a: Vector, factor: Real, b: Vector) -> Vector:
    """Give a + factor × b."""
    return a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2]


@unrolled
def combine(axes: Any, components: Vector) -> Vector:
    """Give the vector that has these components along three axes."""
    total = scaled(components[0], axes[0])
    total = plus_scaled(total, components[1], axes[1])
    return plus_scaled(total, components[2], axes[2])


@unrolled
def components_along(axes: Any, a: Vector) -> Vector:
    """Give a vector's components along three unit vectors."""
    return dot(axes[0], a), dot(axes[1], a), dot(axes[2], a)


@unrolled
def chosen(flag: Real, a: Vector, b: Vector) -> Vector:
    """Choose ``a`` in the lanes where ``flag`` is above zero, and ``b`` in the others."""
    return if_less(0.0, flag, a[0], b[0]), if_less(0.0, flag, a[1], b[1]), if_less(0.0, flag, a[2], b[2])


@unrolled
def unit(a: Vector) -> Vector:
    return scaled(1.0 / norm(a), a)


@unrolled
def rtn_axes(position: Vector, velocity: Vector) -> tuple[Vector, Vector, Vector]:
    """Give the radial, transverse and normal unit vectors of an orbit."""
    radial = unit(position)
    # The offset is lost in rounding unless the motion is exactly radial, when it picks some normal.
    normal = unit(cross(radial, (velocity[0] + 3e-21, velocity[1] + 7e-21, velocity[2] + 1e-21)))
    return radial, cross(normal, radial), normal
