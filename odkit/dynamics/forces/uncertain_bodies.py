"""The point masses of bodies whose places and GMs are uncertain.

An orbit is about the *true* centre. With δ for a body's offset and g for the fractional error of its GM, the craft is
at r + δ_centre from the centre's place in the ephemeris, and a body b pulls a point x by

    (1 + g_b) GM_b d / |d|³,   d = (its place in the ephemeris) + δ_b − x

An offset is constant, so a body accelerates as its ephemeris says, although the others pull it differently where it
truly is. That adds to its residual (``spheres.py``), which a craft in its sphere shares. Without this, a craft at an
asteroid would feel the Sun's tide across the whole offset, and could measure the offset by it.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from odkit.compiled import Floats, formula, routine
from odkit.compiled.lanes import Real, any_less, as_rows, between, broadcast
from odkit.compiled.vectors import Vector, inverse_length, minus, plus, plus_scaled, scaled, zero_vector
from odkit.dynamics.environment import Surroundings, vector_at
from odkit.dynamics.forces.calling import Partials, Point, acceleration, add_inverse_square, add_to_column, set_column
from odkit.dynamics.forces.force import Force
from odkit.dynamics.spheres import (
    COLUMNS,
    GM,
    POSITION,
    RADIUS,
    shared_residual,
    sphere_radii,
    sphere_weight,
    tabulate_spheres,
)
from odkit.states.body_states import ERRORS_OF_A_BODY, error_names, gm_name

# The numbers start with the count of bodies, the centre's place among them, and the index of the indirect term. Then
# come a flag for each body that is uncertain, the place of each one's states among the inputs, and the spheres' rows.
_COUNT, _CENTER, _INDIRECT, _HEAD = range(4)
_GM_SCALE = 3  # among a body's states, after its offset


@formula
def _offset(states: Any, first: int) -> Vector:
    return states[first], states[first + 1], states[first + 2]


@routine
def _pull(
    toward: Vector, gm: Real, source: int, pulled: int, is_craft: bool, states: Any, partials: Partials
) -> Vector:
    """Give a body's pull on a point, and add its derivatives by the states of both.

    ``toward`` leads from the point to the body with neither offset. ``source`` is the first of the body's states, and
    ``pulled`` the first of those whose offset moves the point.
    """
    toward = plus(toward, minus(_offset(states, source), _offset(states, pulled)))
    inverse, inverse_square = inverse_length(toward)
    stated = gm * inverse_square * inverse
    true = stated * (1.0 + states[source + _GM_SCALE])
    if partials.wanted:
        add_to_column(partials.by_state, source + _GM_SCALE, scaled(stated, toward))
        add_inverse_square(between(partials.by_state, pulled, pulled + 3), true, toward, inverse_square)
        add_inverse_square(between(partials.by_state, source, source + 3), -true, toward, inverse_square)
        if is_craft:
            add_inverse_square(partials.by_orbit, true, toward, inverse_square)
    return scaled(true, toward)


@formula
def _pull_on_craft(at: Point, numbers: Floats, rows: Floats, states: Any, partials: Partials) -> Vector:
    """Add up the true pulls of all the bodies but the centre."""
    count = len(rows)
    center = int(numbers[_CENTER])
    center_states = int(numbers[_HEAD + count + center])
    total = zero_vector()
    for body in range(count):
        if body != center:
            source = int(numbers[_HEAD + count + body])
            toward = minus(vector_at(at.moment, rows[body, POSITION]), at.position)
            gm = broadcast(rows[body, GM])
            total = plus(total, _pull(toward, gm, source, center_states, True, states, partials))
    return total


@formula
def _added_residual(
    at: Point, numbers: Floats, rows: Floats, pulled: int, share: Real, states: Any, partials: Partials
) -> Vector:
    """Give a share of what the errors add to one body's residual: the stated pulls on it, less the true ones."""
    count = len(rows)
    place = vector_at(at.moment, rows[pulled, POSITION])
    pulled_states = int(numbers[_HEAD + count + pulled])
    total = zero_vector()
    for body in range(count):
        if body != pulled and numbers[_HEAD + body] + numbers[_HEAD + pulled] > 0.0:
            source = int(numbers[_HEAD + count + body])
            toward = minus(vector_at(at.moment, rows[body, POSITION]), place)
            gm = share * rows[body, GM]
            inverse, inverse_square = inverse_length(toward)
            less_true = _pull(toward, -gm, source, pulled_states, False, states, partials)
            total = plus(total, plus_scaled(less_true, gm * inverse_square * inverse, toward))
    return total


@acceleration
def uncertain_bodies(at: Point, numbers: Floats, states: Any, partials: Partials) -> Vector:
    """Give what ``third_bodies`` does, with each body at its true place and of its true GM.

    The spheres stay where the ephemeris has them. The partials leave out how the added residual fades at their edges.
    """
    count = int(numbers[_COUNT])
    rows = as_rows(numbers[_HEAD + 2 * count :], COLUMNS)
    if partials.wanted:
        for state in range(len(states)):
            set_column(partials.by_state, state, zero_vector())
    total = plus(vector_at(at.moment, numbers[_INDIRECT]), shared_residual(rows, at, partials))
    total = plus(total, _pull_on_craft(at, numbers, rows, states, partials))

    # From the narrowest sphere outwards, each takes its weight of what is left. The widest has no edge.
    left = broadcast(1.0)
    for body in range(count - 1, -1, -1):
        share = left
        if body > 0:
            away = minus(at.position, vector_at(at.moment, rows[body, POSITION]))
            weight, _ = sphere_weight(away, rows[body, RADIUS])
            share = left * weight
        if any_less(0.0, share):
            total = plus(total, _added_residual(at, numbers, rows, body, share, states, partials))
        left = left - share
    return total


@acceleration
def center_gm_error(at: Point, numbers: Floats, states: Any, partials: Partials) -> Vector:
    """Give −g GM r / |r|³, which the centre's stated point mass leaves out."""
    inverse_square = at.inverse_distance * at.inverse_distance
    stated = numbers[0] * inverse_square * at.inverse_distance
    if partials.wanted:
        set_column(partials.by_state, 0, scaled(-stated, at.position))
        add_inverse_square(partials.by_orbit, states[0] * stated, at.position, inverse_square)
    return scaled(-states[0] * stated, at.position)


@dataclass(frozen=True, eq=False)
class UncertainBodies(Force):
    """Takes the place of ``ThirdBodies``. ``bodies`` are all that attract, and some of them are ``uncertain``."""

    bodies: tuple[str, ...]
    uncertain: tuple[str, ...]

    def compiled(self) -> Any:
        return uncertain_bodies

    def reads(self) -> list[str]:
        return [name for body in self.bodies for name in error_names(body)]

    def tabulate(self, around: Surroundings) -> ArrayLike:
        widest_first = list(sphere_radii(around))
        head = [len(widest_first), widest_first.index(around.center), around.indirect]
        is_uncertain = [body in self.uncertain for body in widest_first]
        first_states = [ERRORS_OF_A_BODY * self.bodies.index(body) for body in widest_first]
        return np.concatenate([head, is_uncertain, first_states, tabulate_spheres(around).rows.ravel()])


@dataclass(frozen=True, eq=False)
class CenterGmError(Force):
    """The error of the centre's point mass. The other terms of its field keep their stated pull."""

    center: str

    def compiled(self) -> Any:
        return center_gm_error

    def reads(self) -> list[str]:
        return [gm_name(self.center)]

    def tabulate(self, around: Surroundings) -> ArrayLike:
        return [around.fields[self.center].gm]
