"""The centre's point mass and J2. Every flight has them, so the integrator holds them inline."""

from typing import Any, NamedTuple

from odkit.compiled.lanes import Real
from odkit.compiled.symbols import when
from odkit.compiled.unrolling import unrolled
from odkit.compiled.vectors import Vector, dot, plus_scaled, scaled
from odkit.dynamics.forces.calling import set_column


class Center(NamedTuple):
    """What ``oblate_gravity`` needs of the centre's field."""

    gm: float
    radius: float
    j2: float


@unrolled
def oblate_gravity(
    model: Center, pole: Vector, position: Vector, inverses: tuple[Real, Real], jacobian: Any, partials: bool | None
) -> Vector:
    """Give the pull of the point mass and J2, about the body's true pole p. With z = p · r and b = 3 J2 GM R² / (2 r⁵),

        a = (b (5 z² / r² − 1) − GM / r³) r − 2 b z p

    ``inverses`` are of the distance and its square. If ``partials`` holds, it sets the Jacobian's columns by position.
    None leaves that code out altogether.
    """
    inverse, inverse_square = inverses
    pull = model.gm * inverse_square * inverse
    height = dot(pole, position)
    sine_squared = height * height * inverse_square
    bulge = 1.5 * model.j2 * model.radius * model.radius * pull * inverse_square
    inward = bulge * (5.0 * sine_squared - 1.0) - pull
    total = plus_scaled(scaled(inward, position), -2.0 * bulge * height, pole)
    if partials is None:
        return total
    with when(partials):
        jacobian = jacobian.reshape(6, 3)
        mixed = 10.0 * bulge * height * inverse_square
        radial = (3.0 * pull + bulge * (5.0 - 35.0 * sine_squared)) * inverse_square
        by_position = plus_scaled(scaled(radial, position), mixed, pole)
        by_pole = plus_scaled(scaled(mixed, position), -2.0 * bulge, pole)
        for axis in range(3):
            set_column(jacobian, axis, plus_scaled(scaled(position[axis], by_position), pole[axis], by_pole))
            jacobian[axis, axis] += inward
    return total
