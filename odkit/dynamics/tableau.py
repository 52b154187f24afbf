"""One step of Dormand and Prince's eighth-order method, written out with its zeros left out.

The method is applied in its second-order (Nyström) form, which needs only the accelerations of earlier stages.

Stages 1 to 4 have no weight, and reach the result only through later stages. In a step of θ radians, an error in the
acceleration counts about θ⁴/1000 as much at stages 3 and 4 as at a weighted stage, and less again at stages 1 and 2.
So at all four the Jacobian is interpolated, and not evaluated.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from odkit.compiled import Floats, routine
from odkit.compiled.lanes import Real, any_less, broadcast, if_less, larger, sqrt
from odkit.compiled.symbols import cases, counting
from odkit.compiled.unrolling import unrolled
from odkit.compiled.vectors import Vector, dot, plus_scaled, scaled
from odkit.dynamics.dop853 import DOP853
from odkit.dynamics.forces.calling import column, set_column

STAGES = 12
NODES, WEIGHTS = np.append(DOP853.C, 1.0), np.array(DOP853.B)
_END, _FIFTH_ORDER_ERROR, _THIRD_ORDER_ERROR = 12, 13, 14
_VELOCITY_WEIGHTS = np.vstack([DOP853.A, WEIGHTS, DOP853.E5[:STAGES], DOP853.E3[:STAGES]])
_POSITION_WEIGHTS = np.einsum("ij,jk->ik", _VELOCITY_WEIGHTS, DOP853.A)
_POSITION_WEIGHTS[np.abs(_POSITION_WEIGHTS) < 1e-14] = 0.0  # zeros but for rounding
_FAINT = 1e-7  # the share of a deviation in velocity that a step changes; lumping errs by θ²/12 of this
_INTERPOLATED, _AROUND = (1, 2, 3, 4), (0, 5, 6, 7)


def _weighted(weights: Floats, slopes: Sequence[Vector]) -> Vector:
    total = None
    for weight, slope in zip(weights.tolist(), slopes, strict=False):
        if weight:
            total = scaled(weight, slope) if total is None else plus_scaled(total, weight, slope)
    return total


def _position(row: int, start: tuple[Vector, Vector], step: Real, slopes: Sequence[Vector]) -> Vector:
    if row < 2:
        return plus_scaled(start[0], NODES[row] * step, start[1]) if row else start[0]
    mean_velocity = plus_scaled(scaled(NODES[row], start[1]), step, _weighted(_POSITION_WEIGHTS[row], slopes))
    return plus_scaled(start[0], step, mean_velocity)


def _velocity(row: int, start: tuple[Vector, Vector], step: Real, slopes: Sequence[Vector]) -> Vector:
    return plus_scaled(start[1], step, _weighted(_VELOCITY_WEIGHTS[row], slopes)) if row else start[1]


def _columns(matrix: Any, count: int) -> list[Vector]:
    return [column(matrix.reshape(-1, 3), index) for index in range(count)]


@unrolled
def move_to_stage(state: Any, slopes: Any, stage: int, step: Real, stages: Any) -> None:
    """Carry the orbit, which is column 0 of ``state``, from the start of the step to a stage.

    The position at the next stage does not depend on this one, so it is found a stage early.
    """
    start = column(state, 0), column(state, 0, 3)
    for row in cases(stage, STAGES):
        earlier = _columns(slopes, row)
        if row < STAGES - 1:
            set_column(stages[row + 1], 0, _position(row + 1, start, step, earlier))
        set_column(stages[row], 0, _velocity(row, start, step, earlier), 3)


def each_stage(state: Any, slopes: Any, step: Real, acceleration: Callable[[int, Vector], Vector]) -> None:
    """For an unrolled function: all the stages of a force that ignores velocity, held in registers."""
    start, found = (column(state, 0), column(state, 0, 3)), list[Vector]()
    for stage in range(STAGES):
        found.append(acceleration(stage, _position(stage, start, step, found)))
        set_column(slopes, stage, found[-1])


def _finish(state: Any, index: int, start: tuple[Vector, Vector], step: Real, slopes: Sequence[Vector]) -> None:
    set_column(state, index, _position(_END, start, step, slopes))
    set_column(state, index, _velocity(_END, start, step, slopes), 3)


@unrolled
def move_to_end(state: Any, slopes: Any, step: Real) -> None:
    _finish(state, 0, (column(state, 0), column(state, 0, 3)), step, _columns(slopes, STAGES))


@unrolled
def relative_error(state: Any, slopes: Any, gm: Real, step: Real) -> Real:
    """Hairer's blend of the fifth- and third-order estimates, relative to the size of the orbit."""
    position, velocity, stages = column(state, 0), column(state, 0, 3), _columns(slopes, STAGES)
    position_scale = dot(position, position)
    velocity_scale = larger(dot(velocity, velocity), gm / sqrt(position_scale))

    def squared(row: int) -> Real:
        position = scaled(step * step, _weighted(_POSITION_WEIGHTS[row], stages))
        velocity = scaled(step, _weighted(_VELOCITY_WEIGHTS[row], stages))
        return dot(position, position) / position_scale + dot(velocity, velocity) / velocity_scale

    fifth, third = squared(_FIFTH_ORDER_ERROR), squared(_THIRD_ORDER_ERROR)
    return fifth / sqrt(fifth + 0.01 * third + 1e-200)


def _variation(with_velocity: bool) -> Any:
    @unrolled
    def vary(state: Any, index: int, jacobians: Any, forcing: Any, step: Real, stages: Any) -> None:
        start, slopes = (column(state, index), column(state, index, 3)), list[Vector]()
        coast, square = scaled(step, start[1]), step * step
        for stage in range(STAGES):
            jacobian, slope = jacobians.reshape(STAGES, 6, 3)[stage], column(forcing.reshape(STAGES, 3), stage)
            deviation = plus_scaled(start[0], NODES[stage], coast) if stage else start[0]
            if stage > 1:
                deviation = plus_scaled(deviation, square, _weighted(_POSITION_WEIGHTS[stage], slopes))
            deviation += _velocity(stage, start, step, slopes) if with_velocity else ()
            kept = stages[stage, index]
            for axis, value in enumerate(deviation):
                slope = plus_scaled(slope, value, column(jacobian, axis))
                if WEIGHTS[stage]:
                    kept[axis] = value
            slopes.append(slope)
        _finish(state, index, start, step, slopes)

    return vary


_vary_by_position, _vary_by_both = _variation(False), _variation(True)


@unrolled
def _interpolate(array: Any, first: int, stride: int) -> None:
    """A vector that stands at ``first`` in stage 0, and ``stride`` vectors further on in each next stage."""
    vectors = array.reshape(-1, 3)
    around = [column(vectors, first + stage * stride) for stage in _AROUND]
    for stage in _INTERPOLATED:
        weights = np.linalg.solve(np.vander(NODES[list(_AROUND)]).T, np.vander(NODES, len(_AROUND))[stage])
        set_column(vectors, first + stage * stride, _weighted(weights, around))


@unrolled
def _lump(jacobians: Any, step: Real) -> Real:
    """Put faint derivatives by velocity, as of thin air, in two matrices that act at the step's start and end.

    These follow the Jacobians. The result is one in the lanes where they are not faint, and there they are zero.
    """
    jacobians, shares = jacobians.reshape(STAGES + 1, 6, 3), WEIGHTS * np.array([1 - NODES[:-1], NODES[:-1]])
    by_axis = [[column(jacobians[stage], axis) for stage in range(STAGES)] for axis in range(3, 6)]
    parts = [_weighted(own, values) for own in shares for values in by_axis]
    strong = if_less(step * step * sum(dot(part, part) for part in parts), _FAINT**2, 0.0, 1.0)
    for index, part in enumerate(parts):
        set_column(jacobians[STAGES], index, scaled(step - strong * step, part))
    return strong


@unrolled
def _kick(state: Any, columns: int, jacobians: Any, first: int) -> None:
    matrix = [column(jacobians.reshape(STAGES + 1, 6, 3)[STAGES], first + axis) for axis in range(3)]
    with counting(0 * columns, columns) as index:
        total = velocity = column(state, index + 1, 3)
        for axis in range(3):
            total = plus_scaled(total, velocity[axis], matrix[axis])
        set_column(state, index + 1, total, 3)


@routine
def _vary_column(
    state: Any, index: int, jacobians: Any, forcing: Any, step: Real, stages: Any, with_velocity: bool
) -> None:
    """Inside a loop, the tableau would be copied to the stack and crowd the registers."""
    own = forcing[index - 6 if index > 6 else 0]
    if with_velocity:
        _vary_by_both(state, index, jacobians, own, step, stages)
    else:
        _vary_by_position(state, index, jacobians, own, step, stages)


@routine
def vary(
    state: Any, columns: int, jacobians: Any, forcing: Any, step: Real, stages: Any, damped: bool, with_velocity: bool
) -> None:
    """Carry the orbit's derivatives over a step, and keep them at the stages that have a weight.

    ``forcing`` has a row of zeros, then the acceleration's derivative by each parameter at each stage. It is
    ``damped`` if the acceleration depends on velocity. ``with_velocity`` keeps the derivatives of velocity too.
    """
    if not columns:
        return
    strong = broadcast(0.0)
    if damped:
        strong = _lump(jacobians, step)
        _kick(state, columns, jacobians, 0)
    with_velocity |= any_less(0.0, strong)
    for index in range(6 if with_velocity else 3):
        _interpolate(jacobians, index, 6)
        for stage in range(STAGES if index >= 3 else 0):
            set_column(jacobians[stage], index, scaled(strong, column(jacobians[stage], index)))
    for index in range(1, columns - 5):
        _interpolate(forcing[index], 0, 1)
    for index in range(1, 1 + columns):
        _vary_column(state, index, jacobians, forcing, step, stages, with_velocity)
    if damped:
        _kick(state, columns, jacobians, 3)
