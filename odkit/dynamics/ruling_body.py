"""The body that rules each of some orbits, as the plain numbers with which a filter follows the orbit's curve."""

import functools

import numpy as np

from odkit.astro.frames import field_rotation
from odkit.astro.time import Epoch
from odkit.compiled import Floats, Integers, bare_kernel, routine
from odkit.dynamics import spheres
from odkit.dynamics.environment import Environment
from odkit.dynamics.gravity import GravityField
from odkit.dynamics.slide import BODY_ROWS, BULGE, GM, ORIGIN, POLE

_UNSHIFTED = np.zeros((3, 0, 1))


@functools.lru_cache(maxsize=64)
def _pole(body: str, epoch: Epoch) -> Floats:
    """A body's pole at the epoch. J2 only refines a term of second order, so the pole's slow drift does not matter."""
    return field_rotation(body, epoch, np.zeros(1), False)[2, :, 0]


def _column(body: str, field: GravityField, epoch: Epoch) -> Floats:
    """The numbers of a body that stands at the centre."""
    column = np.zeros(BODY_ROWS)
    column[GM] = field.gm
    if field.j2:
        column[BULGE] = field.j2 * field.radius**2
        column[POLE : POLE + 3] = _pole(body, epoch)
    return column


@routine
def _set_states(table: Floats, segments: Floats, place: float, states: Floats) -> None:
    """Set the bodies' ``states`` (bodies, 6) by Horner's rule, at a ``place`` along the environment's segments."""
    segment = max(min(int(place), len(segments) - 1), 0)
    time = 2.0 * (place - segment) - 1.0
    for body in range(len(table)):
        for row in range(6):
            component = 3 * int(table[body, spheres.POSITION + row // 3]) + row % 3
            value = 0.0
            for term in range(segments.shape[1]):
                value = value * time + segments[segment, term, component]
            states[body, row] = value


@bare_kernel
def _find(tables: tuple, places: Floats, orbits: Floats, shifts: Floats, rows: Integers, out: Floats) -> None:
    """Fill the results of ``RulingBodies.displaced``. One place, or shifts for no body, serve for all the orbits."""
    table, columns, segments, states = tables
    for orbit in range(orbits.shape[1]):
        if orbit == 0 or (len(places) > 1 and places[orbit] != places[orbit - 1]):
            _set_states(table, segments, places[orbit], states)
        ruler = 0
        for body in range(1, len(table)):
            squared_distance = 0.0
            for axis in range(3):
                shift = shifts[axis, body, orbit] if shifts.shape[1] else 0.0
                away = orbits[axis, orbit] - (states[body, axis] - shift)
                squared_distance += away * away
            if squared_distance < table[body, spheres.RULING_RADIUS] ** 2:
                ruler = body
        rows[orbit] = ruler
        for row in range(ORIGIN):
            out[row, orbit] = columns[ruler, row]
        for row in range(6):
            shift = shifts[row, ruler, orbit] if shifts.shape[1] and row < 3 else 0.0
            out[ORIGIN + row, orbit] = states[ruler, row] - shift


class RulingBodies:
    """Finds the body in whose sphere of influence an orbit is. ``fields`` are in the order of the ``table``'s rows."""

    def __init__(
        self, center: str, fields: dict[str, GravityField], epoch: Epoch, table: spheres.Spheres, at: Environment
    ) -> None:
        self._columns = np.array([_column(body, field, epoch) for body, field in fields.items()])
        self._center = self._columns[list(fields).index(center), :, None].copy()
        self._table = table
        self._environment = at

    def __call__(self, seconds: float | Floats, orbits: Floats) -> Floats:
        """Return the numbers (``BODY_ROWS``, n) for some orbits (6, n), which are at one time or each at its own.

        If the centre rules them all, its one column serves for all.
        """
        table = self._table
        if not len(table.rows):
            return self._center
        if table.clear_radius > 0 and np.square(orbits[:3]).sum(axis=0).max() < table.clear_radius**2:
            return self._center
        return self.displaced(seconds, orbits)[0]

    def displaced(
        self, seconds: float | Floats, orbits: Floats, shifts: Floats = _UNSHIFTED
    ) -> tuple[Floats, Integers]:
        """Return each orbit's numbers and row of the table, with the bodies moved by −``shifts`` (3, bodies, n)."""
        environment = self._environment
        table = self._table.rows
        count = orbits.shape[1]
        places = np.array((seconds - environment.start) / environment.segment_s, ndmin=1)
        segments = environment.coefficients.reshape(*environment.coefficients.shape[:2], -1)
        tables = table, self._columns, segments, np.zeros((len(self._columns), 6))
        bodies = np.empty((BODY_ROWS, count))
        rows = np.empty(count, dtype=np.int64)
        _find(tables, places, np.ascontiguousarray(orbits), shifts, rows, bodies)
        return bodies, rows
