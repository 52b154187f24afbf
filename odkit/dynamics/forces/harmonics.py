"""The terms of the centre's field beyond the point mass and J2."""

from dataclasses import dataclass
from typing import Any

from numpy.typing import ArrayLike

from odkit.compiled import Floats, formula
from odkit.compiled.unrolling import unrolled
from odkit.compiled.vectors import Vector, dot, plus_scaled, scaled
from odkit.dynamics.environment import Surroundings, vector_at
from odkit.dynamics.forces.calling import Partials, Point, acceleration
from odkit.dynamics.forces.force import Force
from odkit.dynamics.gravity import GravityField
from odkit.dynamics.harmonic_sum import harmonic_field, harmonic_table
from odkit.dynamics.low_field import is_low, low_field, low_pull, low_table


@unrolled
def combine(axes: Any, components: Vector) -> Vector:
    return plus_scaled(plus_scaled(scaled(components[0], axes[0]), components[1], axes[1]), components[2], axes[2])


@formula
def _body_fixed(at: Point) -> tuple[tuple[Vector, ...], Vector]:
    axes = vector_at(at.moment, 0), vector_at(at.moment, 1), at.pole
    return axes, (dot(axes[0], at.position), dot(axes[1], at.position), dot(axes[2], at.position))


@unrolled
def _add_gradient(jacobian: Any, axes: Any, gradient: tuple[Vector, ...]) -> None:
    jacobian, turned = jacobian.reshape(6, 3), [combine(axes, row) for row in gradient]
    for index in range(3):
        for other in range(index + 1):
            entry = dot([axis[index] for axis in axes], [row[other] for row in turned])
            for row, place in {(index, other), (other, index)}:
                jacobian[row, place] += entry


@acceleration
def harmonics(at: Point, numbers: Floats, states: Any, partials: Partials) -> Vector:
    axes, fixed = _body_fixed(at)
    total, gradient = harmonic_field(numbers, fixed, partials.wanted)
    if partials.wanted:
        _add_gradient(partials.by_orbit, axes, gradient)
    return combine(axes, total)


@acceleration
def low_harmonics(at: Point, numbers: Floats, states: Any, partials: Partials) -> Vector:
    axes, fixed = _body_fixed(at)
    if not partials.wanted:
        return combine(axes, low_pull(numbers, fixed, at.inverse_distance))
    total, gradient = low_field(numbers, fixed, at.inverse_distance)
    _add_gradient(partials.by_orbit, axes, gradient)
    return combine(axes, total)


@dataclass(frozen=True, eq=False)
class Harmonics(Force):
    field: GravityField

    def compiled(self) -> Any:
        return low_harmonics if is_low(self.field) else harmonics

    def tabulate(self, around: Surroundings) -> ArrayLike:
        return low_table(self.field) if is_low(self.field) else harmonic_table(self.field)
