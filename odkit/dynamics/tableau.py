"""One step of Dormand and Prince's eighth-order method for an orbit, written out with its zeros left out.

The method is applied in its second-order (Nyström) form, which needs only the accelerations f of earlier stages. With
h the step, c the nodes and A the method's matrix, stage i has

    vᵢ = v + h Σⱼ Aᵢⱼ fⱼ        rᵢ = r + h cᵢ v + h² Σⱼ (A²)ᵢⱼ fⱼ

The end of the step and the two estimates of its error are three more rows of the same weights.

Stages 1 to 4 have no weight, and reach the result only through later stages. In a step of θ radians, an error in the
acceleration counts about θ⁴/1000 as much at stages 3 and 4 as at a weighted stage, and less again at stages 1 and 2.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from odkit.compiled import Floats
from odkit.compiled.lanes import Real, larger, sqrt
from odkit.compiled.symbols import cases
from odkit.compiled.unrolling import unrolled
from odkit.compiled.vectors import Vector, dot, plus_scaled, scaled
from odkit.dynamics.dop853 import DOP853
from odkit.dynamics.forces.calling import column, set_column

STAGES = 12
NODES = np.append(DOP853.C, 1.0)
WEIGHTS = np.array(DOP853.B)

_END, _FIFTH_ORDER_ERROR, _THIRD_ORDER_ERROR = range(STAGES, STAGES + 3)
_VELOCITY_WEIGHTS = np.vstack([DOP853.A, WEIGHTS, DOP853.E5[:STAGES], DOP853.E3[:STAGES]])
POSITION_WEIGHTS = np.einsum("ij,jk->ik", _VELOCITY_WEIGHTS, DOP853.A)
POSITION_WEIGHTS[np.abs(POSITION_WEIGHTS) < 1e-14] = 0.0  # zeros but for rounding


@unrolled
def position_of(state: Any, index: int = 0) -> Vector:
    """Read the position in one column of a state, by default the orbit's."""
    return column(state, index)


@unrolled
def velocity_of(state: Any, index: int = 0) -> Vector:
    return column(state, index, 3)


@unrolled
def set_velocity(state: Any, index: int, velocity: Vector) -> None:
    set_column(state, index, velocity, 3)


def weighted_sum(weights: Floats, vectors: Sequence[Vector]) -> Vector:
    """Add up vectors with constant weights, in an unrolled function. A weight of zero costs nothing."""
    total = None
    for weight, vector in zip(weights.tolist(), vectors, strict=False):
        if weight:
            total = scaled(weight, vector) if total is None else plus_scaled(total, weight, vector)
    return total


class ColumnStep(NamedTuple):
    """One column of a state at the start of a step, and the step's size. It is for unrolled functions.

    Each method takes the accelerations of the stages before the one that it gives.
    """

    position: Vector
    velocity: Vector
    size: Real

    @classmethod
    def of(cls, state: Any, index: int, size: Real) -> "ColumnStep":
        return cls(position_of(state, index), velocity_of(state, index), size)

    def position_at(self, stage: int, accelerations: Sequence[Vector]) -> Vector:
        if stage == 0:
            return self.position
        if stage == 1:
            return plus_scaled(self.position, NODES[stage] * self.size, self.velocity)
        coasting = scaled(NODES[stage], self.velocity)
        mean_velocity = plus_scaled(coasting, self.size, weighted_sum(POSITION_WEIGHTS[stage], accelerations))
        return plus_scaled(self.position, self.size, mean_velocity)

    def velocity_at(self, stage: int, accelerations: Sequence[Vector]) -> Vector:
        if stage == 0:
            return self.velocity
        return plus_scaled(self.velocity, self.size, weighted_sum(_VELOCITY_WEIGHTS[stage], accelerations))

    def finish(self, state: Any, index: int, accelerations: Sequence[Vector]) -> None:
        """Write the column at the end of the step into a state."""
        set_column(state, index, self.position_at(_END, accelerations))
        set_velocity(state, index, self.velocity_at(_END, accelerations))


def _first_stages(accelerations: Any, count: int) -> list[Vector]:
    return [column(accelerations.reshape(-1, 3), stage) for stage in range(count)]


@unrolled
def move_to_stage(state: Any, accelerations: Any, stage: int, size: Real, stages: Any) -> None:
    """Write the orbit's velocity at a stage, and its position at the next one, which needs nothing of this one."""
    orbit = ColumnStep.of(state, 0, size)
    for case in cases(stage, STAGES):
        earlier = _first_stages(accelerations, case)
        if case + 1 < STAGES:
            set_column(stages[case + 1], 0, orbit.position_at(case + 1, earlier))
        set_velocity(stages[case], 0, orbit.velocity_at(case, earlier))


def each_stage(state: Any, accelerations: Any, size: Real, force: Callable[[int, Vector], Vector]) -> None:
    """Fill in ``force(stage, position)`` at every stage, in an unrolled function. The stages stay in registers."""
    orbit = ColumnStep.of(state, 0, size)
    found: list[Vector] = []
    for stage in range(STAGES):
        acceleration = force(stage, orbit.position_at(stage, found))
        set_column(accelerations, stage, acceleration)
        found.append(acceleration)


@unrolled
def move_to_end(state: Any, accelerations: Any, size: Real) -> None:
    """Carry the orbit to the end of the step."""
    ColumnStep.of(state, 0, size).finish(state, 0, _first_stages(accelerations, STAGES))


@unrolled
def relative_error(state: Any, accelerations: Any, gm: Real, size: Real) -> Real:
    """Estimate a step's error by Hairer's blend of the fifth- and third-order estimates, e₅² / √(e₅² + 0.01 e₃²).

    Position counts against the distance, and velocity against the speed or the circular speed, whichever is larger.
    """
    position = position_of(state)
    velocity = velocity_of(state)
    every_stage = _first_stages(accelerations, STAGES)
    distance_squared = dot(position, position)
    speed_squared = larger(dot(velocity, velocity), gm / sqrt(distance_squared))

    def squared_error(row: int) -> Real:
        in_position = scaled(size * size, weighted_sum(POSITION_WEIGHTS[row], every_stage))
        in_velocity = scaled(size, weighted_sum(_VELOCITY_WEIGHTS[row], every_stage))
        return dot(in_position, in_position) / distance_squared + dot(in_velocity, in_velocity) / speed_squared

    fifth = squared_error(_FIFTH_ORDER_ERROR)
    third = squared_error(_THIRD_ORDER_ERROR)
    return fifth / sqrt(fifth + 0.01 * third + 1e-200)  # a step of zero has no error
