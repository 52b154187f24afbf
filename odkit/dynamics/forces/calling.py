"""What a compiled force is given, and how the integrator calls it.

Every force has one signature and is called through its address. So the integrator is compiled once, a force only
when a scenario first uses it, and a user's force without recompiling anything else.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from numba import types
from numba.extending import intrinsic

from odkit.compiled import Floats, cached, formula
from odkit.compiled.internals import ThinArray, call_address, machine_address
from odkit.compiled.lanes import LANES, Real, broadcast
from odkit.compiled.unrolling import unrolled
from odkit.compiled.vectors import Vector, plus, plus_scaled, rtn_axes, scaled
from odkit.dynamics.environment import Moment


class Point(NamedTuple):
    """Where and when a force is wanted, for eight trials."""

    position: Vector  # from the centre, in ICRF axes
    velocity: Vector
    inverse_distance: Real  # from the centre
    pole: Vector  # the centre's
    seconds: Real  # from the epoch
    moment: Moment  # for vector_at
    middle: float  # a time in this stretch, which crosses none of the forces' breaks


class Partials(NamedTuple):
    """Derivatives of the acceleration, column by column. A force may skip them unless they are ``wanted``."""

    wanted: bool
    by_orbit: Any  # (6, 3): each force adds its own, by position and then by velocity
    by_state: Any  # (states, 3): each force sets those by its own states


Acceleration = Callable[[Point, Floats, Any, Partials], Vector]

_VECTOR: Any = types.UniTuple(LANES, 3)
_NUMBERS = ThinArray(types.float64, 1)
_STATES = ThinArray(LANES, 1)
_MATRIX = ThinArray(LANES, 2)
_MOMENT = types.NamedTuple([ThinArray(types.float64, 3), LANES, _NUMBERS], Moment)
_POINT = types.NamedTuple([_VECTOR, _VECTOR, LANES, _VECTOR, LANES, _MOMENT, types.float64], Point)
_PARTIALS = types.NamedTuple([types.boolean, _MATRIX, _MATRIX], Partials)
_SIGNATURE = _VECTOR(_POINT, _NUMBERS, _STATES, _PARTIALS)
_intrinsic: Any = intrinsic  # its declared type keeps the typing context, which callers never pass


def acceleration(function: Acceleration) -> Any:
    """Compile ``function(point, numbers, states, partials)``, which cannot allocate, and cache it on disk."""
    return cached(function, allocates=False, from_python=False)


def address_of(compiled: Any) -> int:
    """Give the address of a force's code, which is valid in this process only."""
    return machine_address(compiled, _SIGNATURE)


@_intrinsic
def call(typing_context: Any, address: Any, point: Any, numbers: Any, states: Any, partials: Any) -> Any:
    """Call the force at an address, from compiled code."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return call_address(context, builder, args[0], _SIGNATURE, args[1:])

    return _VECTOR(types.int64, point, numbers, states, partials), emit  # an array is held alike, thin or not


@unrolled
def column(matrix: Any, index: int, offset: int = 0) -> Vector:
    """Read three entries of one column, from ``offset``. Matrices are stored column by column."""
    entries = matrix[index]
    return entries[offset], entries[offset + 1], entries[offset + 2]


@unrolled
def set_column(matrix: Any, index: int, value: Vector, offset: int = 0) -> None:
    entries = matrix[index]
    for axis in range(3):
        entries[offset + axis] = value[axis]


@unrolled
def add_to_column(matrix: Any, index: int, value: Vector, offset: int = 0) -> None:
    set_column(matrix, index, plus(column(matrix, index, offset), value), offset)


@unrolled
def add_outer(jacobian: Any, left: Vector, right: Vector) -> None:
    """Add the outer product left rightᵀ to the first three columns."""
    jacobian = jacobian.reshape(-1, 3)
    for axis in range(3):
        set_column(jacobian, axis, plus_scaled(column(jacobian, axis), right[axis], left))


@unrolled
def add_inverse_square(jacobian: Any, pull: Real, toward: Vector, inverse_square: Real) -> None:
    """Add the gradient of the acceleration k d, where d points to a source and k ∝ 1 / |d|³: k (3 d dᵀ / |d|² − I).

    ``pull`` is k, ``toward`` is d, and ``inverse_square`` is 1 / |d|².
    """
    jacobian = jacobian.reshape(-1, 3)
    add_outer(jacobian, scaled(3.0 * pull * inverse_square, toward), toward)
    for axis in range(3):
        jacobian[axis, axis] -= pull


@formula
def chosen_axes(rtn: bool, position: Vector, velocity: Vector) -> tuple[Vector, Vector, Vector]:
    """Give the orbit's radial, transverse and normal axes if ``rtn``, or else those of the ICRF."""
    if rtn:
        return rtn_axes(position, velocity)
    zero = broadcast(0.0)
    one = broadcast(1.0)
    return (one, zero, zero), (zero, one, zero), (zero, zero, one)
