"""The body that rules each of some orbits, as the plain numbers with which a filter follows the orbit's curve."""

import functools

import numpy as np

from odkit.astro.frames import field_rotation
from odkit.astro.time import Epoch
from odkit.compiled import Floats, Integers
from odkit.dynamics import spheres
from odkit.dynamics.environment import Environment
from odkit.dynamics.gravity import GravityField
from odkit.dynamics.slide import BODY_ROWS, BULGE, GM, ORIGIN, POLE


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


class RulingBodies:
    """Finds the body in whose sphere of influence an orbit is. ``fields`` are in the order of the ``table``'s rows."""

    def __init__(
        self, center: str, fields: dict[str, GravityField], epoch: Epoch, table: spheres.Spheres, at: Environment
    ) -> None:
        self._columns = np.transpose([_column(body, field, epoch) for body, field in fields.items()])
        self._center = np.ascontiguousarray(self._columns[:, [list(fields).index(center)]])
        self._table = table
        self._environment = at

    def __call__(self, seconds: float | Floats, orbits: Floats) -> Floats:
        """Return the numbers (``BODY_ROWS``, n) for some orbits (6, n), which are at one time or each at its own.

        If the centre rules them all, its one column serves for all.
        """
        table = self._table
        if not len(table.rows):
            return self._center
        x, y, z = orbits[:3]
        if (x * x + y * y + z * z).max() < table.clear_radius**2:
            return self._center
        if np.ndim(seconds) == 0:
            return self._at_one_time(float(seconds), orbits)
        return self.displaced(seconds, orbits)[0]

    def _at_one_time(self, seconds: float, orbits: Floats) -> Floats:
        rows, states = spheres.locate(self._table.rows, self._environment, seconds, orbits)
        if (rows == rows[0]).all():
            rows = rows[:1]
        bodies = np.ascontiguousarray(self._columns[:, rows])
        bodies[ORIGIN:] = states[rows].T
        return bodies

    def displaced(
        self, seconds: float | Floats, orbits: Floats, shifts: Floats | None = None
    ) -> tuple[Floats, Integers]:
        """Return each orbit's numbers and row of the table, with the bodies moved by −``shifts`` (3, bodies, n)."""
        table = self._table.rows
        times, time_of_orbit = np.unique(np.broadcast_to(seconds, orbits.shape[1:]), return_inverse=True)
        indices = table[:, spheres.POSITION : spheres.VELOCITY + 1].astype(int)
        states = np.array([self._environment.vectors_at(time)[indices] for time in times.tolist()])
        states = states.reshape(len(times), len(table), 6)[time_of_orbit]  # (orbits, bodies, 6)
        if shifts is not None:
            states[..., :3] -= shifts.T
        distances = np.linalg.norm(orbits.T[:, None, :3] - states[..., :3], axis=2)
        rows = np.where(distances < table[:, spheres.RULING_RADIUS], np.arange(len(table)), 0).max(axis=1)
        bodies = np.ascontiguousarray(self._columns[:, rows])
        bodies[ORIGIN:] = states[np.arange(len(rows)), rows].T
        return bodies, rows
