"""Other bodies as point masses, less their pull on the centre."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from odkit.compiled import Floats
from odkit.compiled.lanes import any_less, as_rows, larger
from odkit.compiled.vectors import Vector, dot, inverse_length, minus, plus, plus_scaled
from odkit.dynamics.environment import Surroundings, vector_at
from odkit.dynamics.forces.calling import Partials, Point, acceleration, add_inverse_square
from odkit.dynamics.forces.force import Force
from odkit.dynamics.spheres import COLUMNS, FADE, lineage, shared_residual, sphere_radii, tabulate_spheres

# The numbers start with the count of bodies, one over the square of the radius of the centre's sphere, and the index of
# the indirect term. A row for each body follows, and then the rows of all the spheres.
_COUNT, _INVERSE_SPHERE_SQUARED, _INDIRECT, _HEAD = range(4)
# A body's row: its GM, the index of its position, and the square of the distance out to which its residual reaches.
_GM, _POSITION, _REACH_SQUARED, _ROW = range(4)
_NEARLY_AT_AN_EDGE = 0.99  # under 1, so that rounding cannot skip a residual that is not zero


@acceleration
def third_bodies(at: Point, numbers: Floats, states: Any, partials: Partials) -> Vector:
    """Give Σ GM d / |d|³, with d from the craft to each body, less the same for the centre; and the shared residual."""
    end = _HEAD + _ROW * int(numbers[_COUNT])
    # This passes 1 where a trial leaves the centre's sphere, or comes within the reach of another.
    past_edge = numbers[_INVERSE_SPHERE_SQUARED] * dot(at.position, at.position)
    total = vector_at(at.moment, numbers[_INDIRECT])
    for row in range(_HEAD, end, _ROW):
        toward = minus(vector_at(at.moment, numbers[row + _POSITION]), at.position)
        inverse, inverse_square = inverse_length(toward)
        pull = numbers[row + _GM] * inverse_square * inverse
        if partials.wanted:
            add_inverse_square(partials.by_orbit, pull, toward, inverse_square)
        total = plus_scaled(total, pull, toward)
        past_edge = larger(numbers[row + _REACH_SQUARED] * inverse_square, past_edge)
    if any_less(_NEARLY_AT_AN_EDGE, past_edge):
        total = plus(total, shared_residual(as_rows(numbers[end:], COLUMNS), at, partials))
    return total


class ThirdBodies(Force):
    """The point mass of every body that attracts, other than the centre."""

    def compiled(self) -> Any:
        return third_bodies

    def tabulate(self, around: Surroundings) -> ArrayLike:
        radii = sphere_radii(around)
        circled = lineage(around)
        rows = []
        for body, field in around.fields.items():
            if body != around.center:
                reach = 0.0 if body in circled else FADE * radii[body]
                rows.append((field.gm, around.position(body), reach**2))
        head = [len(rows), radii[around.center] ** -2, around.indirect]
        return np.concatenate([head, np.ravel(rows), tabulate_spheres(around).rows.ravel()])
