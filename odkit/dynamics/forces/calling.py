"""What a compiled force is given, and how the integrator calls it.

Every force has one signature and is called through its address. So the integrator is compiled once, a force only
when a scenario first uses it, and a user's force without recompiling anything else.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from odkit.compiled import Floats, cached, formula
from odkit.compiled.lanes import LANES, Real, broadcast
from odkit.compiled.thin import ThinArray
from odkit.compiled.unrolling import unrolled
from odkit.compiled.vectors import Vector, plus_scaled, rtn_axes, scaled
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


_VECTOR: Any = types.UniTuple(LANES, 3)
_NUMBERS, _MATRIX = ThinArray(types.float64, 1), ThinArray(LANES, 2)
_MOMENT = types.NamedTuple([ThinArray(types.float64, 3), LANES, _NUMBERS], Moment)
_ARGUMENTS = (
    types.NamedTuple([_VECTOR, _VECTOR, LANES, _VECTOR, LANES, _MOMENT, types.float64], Point),
    _NUMBERS,
    ThinArray(LANES, 1),
    types.NamedTuple([types.boolean, _MATRIX, _MATRIX], Partials),
)
Acceleration = Callable[[Point, Floats, Any, Partials], Vector]


def acceleration(function: Acceleration) -> Any:
    """Compile ``function(point, numbers, states, partials)``, which cannot allocate, and cache it on disk."""
    return cached(function, _nrt=False, no_cpython_wrapper=True)


def address_of(compiled: Any) -> int:
    """Valid in this process only."""
    compiled.compile(_VECTOR(*_ARGUMENTS))
    result = compiled.overloads[_ARGUMENTS]
    return int(result.library.get_pointer_to_function(result.fndesc.llvm_func_name))


def _call(typing_context: Any, address: Any, point: Any, numbers: Any, states: Any, partials: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        convention = context.call_conv
        function = builder.inttoptr(args[0], convention.get_function_type(_VECTOR, _ARGUMENTS).as_pointer())
        status, result = convention.call_function(builder, function, _VECTOR, _ARGUMENTS, args[1:])
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return result

    return _VECTOR(types.int64, point, numbers, states, partials), emit  # an array is held alike, thin or not


call: Any = intrinsic(_call)


@unrolled
def column(matrix: Any, index: int, offset: int = 0) -> Vector:
    """Matrices are stored column by column."""
    entries = matrix[index]
    return entries[offset], entries[offset + 1], entries[offset + 2]


@unrolled
def set_column(matrix: Any, index: int, value: Vector, offset: int = 0) -> None:
    entries = matrix[index]
    entries[offset], entries[offset + 1], entries[offset + 2] = value


@unrolled
def add_outer(jacobian: Any, left: Vector, right: Vector) -> None:
    jacobian = jacobian.reshape(-1, 3)
    for axis in range(3):
        set_column(jacobian, axis, plus_scaled(column(jacobian, axis), right[axis], left))


@unrolled
def add_inverse_square(jacobian: Any, pull: Real, toward: Vector, inverse_square: Real) -> None:
    """The gradient of the acceleration ``pull × toward``, where ``pull`` falls as the cube of the distance."""
    jacobian = jacobian.reshape(-1, 3)
    add_outer(jacobian, scaled(3.0 * pull * inverse_square, toward), toward)
    for axis in range(3):
        jacobian[axis, axis] -= pull


@formula
def chosen_axes(rtn: bool, position: Vector, velocity: Vector) -> tuple[Vector, Vector, Vector]:
    if rtn:
        return rtn_axes(position, velocity)
    zero, one = broadcast(0.0), broadcast(1.0)
    return (one, zero, zero), (zero, one, zero), (zero, zero, one)
