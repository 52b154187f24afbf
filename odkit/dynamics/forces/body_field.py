"""The field of a body other than the centre, beyond its point mass and less its pull on the centre."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from odkit.compiled import Floats
from odkit.compiled.lanes import if_less, largest
from odkit.compiled.vectors import Vector, dot, minus, plus_scaled, scaled
from odkit.dynamics.environment import Surroundings, vector_at
from odkit.dynamics.forces.calling import Partials, Point, acceleration, add_outer
from odkit.dynamics.forces.force import Force
from odkit.dynamics.forces.harmonics import combine
from odkit.dynamics.harmonic_sum import harmonic_field, harmonic_table

# So far out, the terms above this degree are under 1e-12 of the body's pull, and are not worth their time.
_FAR_RADII, _FAR_DEGREE = 40.0, 4


@acceleration
def body_field(at: Point, numbers: Floats, states: Any, partials: Partials) -> Vector:
    radius, first = numbers[0], numbers[1]
    axes = vector_at(at.moment, first), vector_at(at.moment, first + 1), vector_at(at.moment, first + 2)
    away = minus(at.position, vector_at(at.moment, numbers[2]))
    fixed = dot(axes[0], away), dot(axes[1], away), dot(axes[2], away)
    near = if_less(dot(away, away), (_FAR_RADII * radius) ** 2, 1.0, 0.0)
    total, start = scaled(-1.0, vector_at(at.moment, numbers[3])), 6
    for zone in range(2):
        share, end = near if zone else 1.0 - near, start + int(numbers[4 + zone])
        if largest(share) > 0.0:
            pull, gradient = harmonic_field(numbers[start:end], fixed, partials.wanted)
            total = plus_scaled(total, share, combine(axes, pull))
            for axis in range(3 if partials.wanted else 0):
                add_outer(partials.by_orbit, scaled(share, combine(axes, gradient[axis])), axes[axis])
        start = end
    return total


@dataclass(frozen=True, eq=False)
class BodyField(Force):
    body: str

    def compiled(self) -> Any:
        return body_field

    def tabulate(self, around: Surroundings) -> ArrayLike:
        body, field = self.body, around.fields[self.body]
        far, near = (
            harmonic_table(field.truncated(degree, degree), with_j2=True)
            for degree in (min(_FAR_DEGREE, field.degree), field.degree)
        )
        on_center = around.vectors(("figure", body), lambda _: around.figure_pull(body, around.center)[None])
        head = [field.radius, around.axes(body), around.position(body), on_center]
        return np.concatenate([head, [len(far), len(near)], far, near])
