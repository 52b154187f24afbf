"""Moves a force that is fixed to a body, as its field and its air are, to where that body truly is."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

from numpy.typing import ArrayLike

from odkit.compiled import Floats, formula
from odkit.compiled.vectors import Vector, inverse_length, minus, plus, scaled
from odkit.dynamics.environment import Surroundings
from odkit.dynamics.forces.body_field import body_field
from odkit.dynamics.forces.calling import Partials, Point, acceleration, column, set_column
from odkit.dynamics.forces.drag import drag
from odkit.dynamics.forces.force import Force
from odkit.dynamics.forces.third_bodies import ThirdBodies
from odkit.dynamics.forces.uncertain_bodies import CenterGmError, UncertainBodies
from odkit.states.body_states import error_names, gm_name, offset_names

# After the force's own states come the centre's offset and the body's. These count back from the end.
_CENTER_OFFSET = 6
_BODY_OFFSET = 3


@formula
def _shifted(at: Point, states: Any) -> Point:
    """Give the point that lies from the body's place in the ephemeris as the craft does from the true body."""
    center = len(states) - _CENTER_OFFSET
    body = len(states) - _BODY_OFFSET
    center_offset = states[center], states[center + 1], states[center + 2]
    body_offset = states[body], states[body + 1], states[body + 2]
    position = plus(at.position, minus(center_offset, body_offset))
    return Point(position, at.velocity, inverse_length(position)[0], at.pole, at.seconds, at.moment, at.middle)


@formula
def _by_position(partials: Partials) -> tuple[Vector, Vector, Vector]:
    return column(partials.by_orbit, 0), column(partials.by_orbit, 1), column(partials.by_orbit, 2)


@formula
def _set_offset_partials(partials: Partials, before: tuple[Vector, Vector, Vector], states: int) -> None:
    """Set the derivatives by the two offsets, from what the force has added to those by position."""
    if partials.wanted:
        for axis in range(3):
            added = minus(column(partials.by_orbit, axis), before[axis])
            set_column(partials.by_state, states - _CENTER_OFFSET + axis, added)
            set_column(partials.by_state, states - _BODY_OFFSET + axis, scaled(-1.0, added))


@acceleration
def displaced_field(at: Point, numbers: Floats, states: Any, partials: Partials) -> Vector:
    """Give ``body_field`` about the true body."""
    before = _by_position(partials)
    pull = body_field(_shifted(at, states), numbers, states, partials)
    _set_offset_partials(partials, before, len(states))
    return pull


@acceleration
def displaced_drag(at: Point, numbers: Floats, states: Any, partials: Partials) -> Vector:
    """Give ``drag`` about the true body."""
    before = _by_position(partials)
    push = drag(_shifted(at, states), numbers, states, partials)
    _set_offset_partials(partials, before, len(states))
    return push


_DISPLACED = {body_field: displaced_field, drag: displaced_drag}


@dataclass(frozen=True, eq=False)
class Displaced(Force):
    """A force that is fixed to a body other than the centre, where one of the two has an offset."""

    force: Force
    center: str

    @property
    def depends_on_velocity(self) -> bool:  # type: ignore[override]
        return self.force.depends_on_velocity

    def compiled(self) -> Any:
        return _DISPLACED[self.force.compiled()]

    def reads(self) -> list[str]:
        return [*self.force.reads(), *offset_names(self.center), *offset_names(self.force.fixed_to)]

    def tabulate(self, around: Surroundings) -> ArrayLike:
        return self.force.tabulate(around)


def with_body_errors(forces: list[Force], bodies: Sequence[str], states: Collection[str]) -> list[Force]:
    """Make forces answer to the bodies' errors that are among some ``states``. The first body is the centre."""
    uncertain = tuple(body for body in bodies if any(name in states for name in error_names(body)))
    if not uncertain:
        return forces
    center = bodies[0]
    offset = {body for body in uncertain if offset_names(body)[0] in states}
    changed: list[Force] = [CenterGmError(center)] if gm_name(center) in states else []
    for force in forces:
        if isinstance(force, ThirdBodies):
            changed.append(UncertainBodies(tuple(bodies), uncertain))
        elif force.fixed_to not in ("", center) and offset & {force.fixed_to, center}:
            changed.append(Displaced(force, center))
        else:
            changed.append(force)
    return changed
