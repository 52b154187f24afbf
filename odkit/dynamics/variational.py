"""Carries the transition matrix over one step, by the variational equations.

A column (δr, δv) of the matrix moves as δr″ = (∂a/∂r) δr + (∂a/∂v) δv + ∂a/∂p, where the last term, the *forcing*, is
there only in the column of a parameter p. It takes the same stages as the orbit (``tableau.py``). At the four stages
that have no weight, the derivatives of the acceleration a are interpolated, and not evaluated.
"""

from typing import Any

import numpy as np

from odkit.compiled import routine
from odkit.compiled.lanes import Real, any_less, broadcast, if_less
from odkit.compiled.symbols import counting
from odkit.compiled.unrolling import unrolled
from odkit.compiled.vectors import Vector, dot, plus_scaled, scaled
from odkit.dynamics.forces.calling import column, set_column
from odkit.dynamics.tableau import (
    NODES,
    POSITION_WEIGHTS,
    STAGES,
    WEIGHTS,
    ColumnStep,
    set_velocity,
    velocity_of,
    weighted_sum,
)
from odkit.dynamics.workspace import Work

FIRST_PARAMETER_COLUMN = 7  # of a state: after the orbit, and its derivatives by position and velocity

# ∂a/∂v is faint if it changes δv by under this share in a step. It is then lumped at the step's ends, which spares the
# velocity at every stage, and errs by θ²/12 of this share in a step of θ radians.
_FAINT = 1e-7
_AT_START = 0  # the first columns of the two lumped matrices
_AT_END = 3

_INTERPOLATED_STAGES = 1, 2, 3, 4
_SUPPORTING_STAGES = 0, 5, 6, 7


def _carry(index: int, forcing: Any, size: Real, state: Any, jacobians: Any, stages: Any, with_velocity: bool) -> None:
    """Carry one column over the step, in an unrolled function. Without velocity, ∂a/∂v is left out."""
    start = ColumnStep.of(state, index, size)
    coasting = scaled(size, start.velocity)
    size_squared = size * size
    accelerations: list[Vector] = []
    for stage in range(STAGES):
        position = start.position
        if stage > 0:
            position = plus_scaled(position, NODES[stage], coasting)
        if stage > 1:
            position = plus_scaled(position, size_squared, weighted_sum(POSITION_WEIGHTS[stage], accelerations))
        deviation = (*position, *start.velocity_at(stage, accelerations)) if with_velocity else position
        jacobian = jacobians.reshape(STAGES, 6, 3)[stage]
        acceleration = column(forcing.reshape(STAGES, 3), stage)
        kept = stages[stage, index]
        for row, value in enumerate(deviation):
            acceleration = plus_scaled(acceleration, value, column(jacobian, row))
            if WEIGHTS[stage]:
                kept[row] = value
        accelerations.append(acceleration)
    start.finish(state, index, accelerations)


@unrolled
def _carry_by_position(index: int, forcing: Any, size: Real, state: Any, jacobians: Any, stages: Any) -> None:
    _carry(index, forcing, size, state, jacobians, stages, with_velocity=False)


@unrolled
def _carry_by_both(index: int, forcing: Any, size: Real, state: Any, jacobians: Any, stages: Any) -> None:
    _carry(index, forcing, size, state, jacobians, stages, with_velocity=True)


@routine
def _carry_column(
    index: int, forcing: Any, size: Real, state: Any, jacobians: Any, stages: Any, with_velocity: bool
) -> None:
    """Carry one column over the step. Inlined in a loop, the tableau would be copied to the stack, which is slower."""
    own_forcing = forcing[0 if index < FIRST_PARAMETER_COLUMN else 1 + index - FIRST_PARAMETER_COLUMN]
    if with_velocity:
        _carry_by_both(index, own_forcing, size, state, jacobians, stages)
    else:
        _carry_by_position(index, own_forcing, size, state, jacobians, stages)


@unrolled
def _interpolate(array: Any, first: int, stride: int) -> None:
    """Fill in a vector at the stages that have no weight, by the cubic through four stages about them.

    It stands at ``first`` in stage 0, and ``stride`` vectors further on in each next stage.
    """
    vectors = array.reshape(-1, 3)
    supports = [column(vectors, first + stage * stride) for stage in _SUPPORTING_STAGES]
    powers = np.vander(NODES, len(_SUPPORTING_STAGES))
    for stage in _INTERPOLATED_STAGES:
        weights = np.linalg.solve(powers[list(_SUPPORTING_STAGES)].T, powers[stage])
        set_column(vectors, first + stage * stride, weighted_sum(weights, supports))


@unrolled
def _lump(jacobians: Any, size: Real) -> Real:
    """Put a faint ∂a/∂v, as of thin air, in two matrices that act at the step's start and at its end.

    They are h ∫ (1 − τ) ∂a/∂v dτ and h ∫ τ ∂a/∂v dτ over the step h, and are stored after the Jacobians. The result is
    one in the lanes where ∂a/∂v is not faint, and there both are zero.
    """
    jacobians = jacobians.reshape(STAGES + 1, 6, 3)
    nodes = NODES[:STAGES]
    by_velocity = [[column(jacobians[stage], 3 + axis) for stage in range(STAGES)] for axis in range(3)]
    at_start = [weighted_sum(WEIGHTS * (1 - nodes), stages) for stages in by_velocity]
    at_end = [weighted_sum(WEIGHTS * nodes, stages) for stages in by_velocity]
    lumped = at_start + at_end
    effect_squared = size * size * sum(dot(vector, vector) for vector in lumped)
    is_strong = if_less(effect_squared, _FAINT**2, 0.0, 1.0)
    for index, vector in enumerate(lumped):
        set_column(jacobians[STAGES], index, scaled(size - is_strong * size, vector))
    return is_strong


@unrolled
def _apply_lump(state: Any, columns: int, jacobians: Any, first: int) -> None:
    """Add M δv to the velocity δv of every column, where M is the lumped matrix that starts at ``first``."""
    lumped = jacobians.reshape(STAGES + 1, 6, 3)[STAGES]
    matrix = [column(lumped, first + axis) for axis in range(3)]
    with counting(1, 1 + columns) as index:
        before = velocity_of(state, index)
        after = before
        for axis in range(3):
            after = plus_scaled(after, before[axis], matrix[axis])
        set_velocity(state, index, after)


@routine
def carry_transition(work: Work, columns: int, size: Real, depends_on_velocity: bool, keeps_velocity: bool) -> None:
    """Carry so many columns of the transition matrix over a step, and keep their δr at the stages that have a weight.

    With ``keeps_velocity``, their δv is kept too.
    """
    jacobians = work.jacobians
    is_strong = broadcast(0.0)
    if depends_on_velocity:
        is_strong = _lump(jacobians, size)
        _apply_lump(work.state, columns, jacobians, _AT_START)
    with_velocity = keeps_velocity or any_less(0.0, is_strong)
    for index in range(6 if with_velocity else 3):
        _interpolate(jacobians, index, 6)
        if index >= 3:  # a lane whose ∂a/∂v is lumped must not count it again
            for stage in range(STAGES):
                set_column(jacobians[stage], index, scaled(is_strong, column(jacobians[stage], index)))
    for parameter in range(columns - 6):
        _interpolate(work.forcing[1 + parameter], 0, 1)
    for index in range(1, 1 + columns):
        _carry_column(index, work.forcing, size, work.state, jacobians, work.stages, with_velocity)
    if depends_on_velocity:
        _apply_lump(work.state, columns, jacobians, _AT_END)
