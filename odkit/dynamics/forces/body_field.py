"""The field of a body other than the centre, beyond its point mass and less its pull on the centre."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from odkit.compiled import Floats
from odkit.compiled.lanes import if_less, largest
from odkit.compiled.vectors import Vector, combine, components_along, dot, minus, plus_scaled, scaled
from odkit.dynamics.environment import Surroundings, axes_at, vector_at
from odkit.dynamics.forces.calling import Partials, Point, acceleration, add_outer
from odkit.dynamics.forces.force import Force
from odkit.dynamics.harmonic_sum import harmonic_field, harmonic_table

# So far out, the terms above this degree are under 1e-12 of the body's pull, and are not worth their time.
_FAR_RADII = 40.0
_FAR_DEGREE = 4

# The numbers: the field's radius; the indices of the body's axes, its position and its field's pull on the centre; and
# the lengths of the table for far trials and of that for near ones. The two tables follow.
_RADIUS, _AXES, _POSITION, _PULL_ON_CENTER, _FAR_LENGTH, _NEAR_LENGTH, _TABLES = range(7)


@acceleration
def body_field(at: Point, numbers: Floats, states: Any, partials: Partials) -> Vector:
    """Give each trial the pull of the far table or of the near one. A table that no trial needs is passed over."""
    axes = axes_at(at.moment, numbers[_AXES])
    away = minus(at.position, vector_at(at.moment, numbers[_POSITION]))
    fixed = components_along(axes, away)
    is_near = if_less(dot(away, away), (_FAR_RADII * numbers[_RADIUS]) ** 2, 1.0, 0.0)
    total = scaled(-1.0, vector_at(at.moment, numbers[_PULL_ON_CENTER]))
    start = _TABLES
    for zone in range(_FAR_LENGTH, _NEAR_LENGTH + 1):
        in_zone = is_near if zone == _NEAR_LENGTH else 1.0 - is_near
        end = start + int(numbers[zone])
        if largest(in_zone) > 0.0:
            pull, gradient = harmonic_field(numbers[start:end], fixed, partials.wanted)
            total = plus_scaled(total, in_zone, combine(axes, pull))
            if partials.wanted:
                for axis in range(3):
                    add_outer(partials.by_orbit, scaled(in_zone, combine(axes, gradient[axis])), axes[axis])
        start = end
    return total


@dataclass(frozen=True, eq=False)
class BodyField(Force):
    """The field of one of ``ForceModel.bodies``."""

    body: str

    @property
    def fixed_to(self) -> str:
        return self.body

    def compiled(self) -> Any:
        return body_field

    def tabulate(self, around: Surroundings) -> ArrayLike:
        body = self.body
        field = around.fields[body]
        far_degree = min(_FAR_DEGREE, field.degree)
        far = harmonic_table(field.truncated(far_degree, far_degree), with_j2=True)
        near = harmonic_table(field, with_j2=True)
        on_center = around.vectors(("figure", body), lambda _: around.figure_pull(body, around.center)[None])
        head = [field.radius, around.axes(body), around.position(body), on_center, len(far), len(near)]
        return np.concatenate([head, far, near])
