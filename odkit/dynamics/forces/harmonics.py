"""The terms of the centre's field beyond the point mass and J2."""

from dataclasses import dataclass
from typing import Any

from numpy.typing import ArrayLike

from odkit.compiled import Floats, formula
from odkit.compiled.unrolling import unrolled
from odkit.compiled.vectors import Vector, combine, components_along, dot
from odkit.dynamics.environment import Surroundings, vector_at
from odkit.dynamics.forces.calling import Partials, Point, acceleration
from odkit.dynamics.forces.force import Force
from odkit.dynamics.gravity import GravityField
from odkit.dynamics.harmonic_sum import harmonic_field, harmonic_table
from odkit.dynamics.low_field import is_low, low_field, low_pull, low_table


@formula
def _center_axes(at: Point) -> tuple[Vector, Vector, Vector]:
    return vector_at(at.moment, 0), vector_at(at.moment, 1), at.pole


@unrolled
def _add_gradient(jacobian: Any, axes: Any, gradient: tuple[Vector, ...]) -> None:
    """Add a symmetric gradient G in body-fixed axes, the rows of A, to a Jacobian in ICRF axes: Aᵀ G A."""
    jacobian = jacobian.reshape(6, 3)
    half_turned = [combine(axes, row) for row in gradient]
    for row in range(3):
        for other in range(row + 1):
            entry = dot([axis[row] for axis in axes], [line[other] for line in half_turned])
            jacobian[row, other] += entry
            if other != row:
                jacobian[other, row] += entry


@acceleration
def harmonics(at: Point, numbers: Floats, states: Any, partials: Partials) -> Vector:
    """Give the pull of a field of any degree, whose ``numbers`` are a ``harmonic_table``."""
    axes = _center_axes(at)
    pull, gradient = harmonic_field(numbers, components_along(axes, at.position), partials.wanted)
    if partials.wanted:
        _add_gradient(partials.by_orbit, axes, gradient)
    return combine(axes, pull)


@acceleration
def low_harmonics(at: Point, numbers: Floats, states: Any, partials: Partials) -> Vector:
    """Give the pull of a field of degree four or less, whose ``numbers`` are a ``low_table``."""
    axes = _center_axes(at)
    fixed = components_along(axes, at.position)
    if not partials.wanted:
        return combine(axes, low_pull(numbers, fixed, at.inverse_distance))
    pull, gradient = low_field(numbers, fixed, at.inverse_distance)
    _add_gradient(partials.by_orbit, axes, gradient)
    return combine(axes, pull)


@dataclass(frozen=True, eq=False)
class Harmonics(Force):
    """The centre's field, beyond its point mass and J2."""

    field: GravityField

    def compiled(self) -> Any:
        return low_harmonics if is_low(self.field) else harmonics

    def tabulate(self, around: Surroundings) -> ArrayLike:
        return low_table(self.field) if is_low(self.field) else harmonic_table(self.field)
