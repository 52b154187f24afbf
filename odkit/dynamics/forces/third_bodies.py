"""Other bodies as point masses, less their pull on the centre."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from odkit.compiled import Floats
from odkit.compiled.lanes import any_less, as_rows, larger
from odkit.compiled.vectors import Vector, dot, inverse_length, minus, plus, plus_scaled
from odkit.dynamics.environment import Surroundings, vector_at
from odkit.dynamics.forces.calling import Partials, Point, acceleration, add_inverse_square
from odkit.dynamics.forces.force import Force
from odkit.dynamics.spheres import FADE, lineage, shared_residual, sphere_radii, tabulate_spheres


@acceleration
def third_bodies(at: Point, numbers: Floats, states: Any, partials: Partials) -> Vector:
    end, abroad = 3 + 3 * int(numbers[0]), numbers[1] * dot(at.position, at.position)
    total = vector_at(at.moment, numbers[2])
    for first in range(3, end, 3):
        toward = minus(vector_at(at.moment, numbers[first + 1]), at.position)
        inverse, inverse_square = inverse_length(toward)
        pull = numbers[first] * inverse_square * inverse
        if partials.wanted:
            add_inverse_square(partials.by_orbit, pull, toward, inverse_square)
        total, abroad = plus_scaled(total, pull, toward), larger(numbers[first + 2] * inverse_square, abroad)
    if any_less(0.99, abroad):
        total = plus(total, shared_residual(as_rows(numbers[end:], 6), at, partials))
    return total


class ThirdBodies(Force):
    def compiled(self) -> Any:
        return third_bodies

    def tabulate(self, around: Surroundings) -> ArrayLike:
        radii, line = sphere_radii(around), lineage(around)
        rows = [
            (field.gm, around.position(body), 0.0 if body in line else (FADE * radii[body]) ** 2)
            for body, field in around.fields.items()
            if body != around.center
        ]
        head = [len(rows), 0.0 if math.isinf(radii[around.center]) else radii[around.center] ** -2, around.indirect]
        return np.concatenate([head, np.ravel(rows), tabulate_spheres(around).rows.ravel()])
