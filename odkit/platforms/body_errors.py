"""An orbit and its covariance as a true body sees them, where that body or the centre is uncertain."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from odkit.compiled import Floats
from odkit.platforms.platform import ORBIT_SIZE, OrbitRows
from odkit.platforms.shift import BodyShift, shift_to
from odkit.platforms.spacecraft import Outlook
from odkit.states.body_states import gm_name, offset_names
from odkit.states.layout import Layout

GM_FACTOR = ORBIT_SIZE
"""Where a body's true GM over its stated one stands, after the orbit about it."""


class AboutBody(NamedTuple):
    """Orbits as a true body sees them. Less its state in the ephemeris, they are about it."""

    orbit: Floats  # (6, ...)
    gm_factor: Floats  # its true GM over its stated one
    covariance: Floats | None = None  # (7, 7, ...): of the orbit, and then that factor

    @property
    def orbit_covariance(self) -> Floats:
        assert self.covariance is not None
        return self.covariance[:ORBIT_SIZE, :ORBIT_SIZE]


class BodyErrors:
    """The errors of all the bodies in one layout. It is false if no body is uncertain."""

    def __init__(self, layout: Layout, center: str, bodies: Sequence[str]) -> None:
        self._layout = layout
        self._center = center
        rows = [layout.row(name) for body in bodies for name in (*offset_names(body), gm_name(body))]
        self.rows = np.array(sorted(row for row in rows if row >= 0), dtype=np.int64)

    def __bool__(self) -> bool:
        return len(self.rows) > 0

    def shift(self, body: str) -> BodyShift:
        """The shift to a body, or to ``"barycenter"``. There is none to the centre, for which "" also stands."""
        return shift_to(body or self._center, self._center, self._layout)

    def seen_from(self, body: str, orbit: Floats, state: Floats) -> Floats:
        """Give an orbit (6, ...) with the shift to a body in ``state`` (states, ...) added."""
        shift = self.shift(body)
        return np.concatenate([orbit[:3] + shift.of(state), orbit[3:]]) if shift else orbit

    def gm_factor(self, body: str, state: Floats) -> Floats:
        """Give a body's true GM over its stated one, in each of some states (states, ...)."""
        row = self._layout.row(gm_name(body))
        return 1.0 + state[row] if row >= 0 else np.ones(state.shape[1:])

    def partials(self, body: str) -> Floats:
        """The derivatives (7, states) of ``seen_from`` and ``gm_factor`` by the bodies' errors."""
        partials = np.zeros((self._layout.size, GM_FACTOR + 1))
        self.shift(body).add_partials(np.eye(3, GM_FACTOR + 1), partials)
        row = self._layout.row(gm_name(body))
        if row >= 0:
            partials[row, GM_FACTOR] = 1.0
        return partials.T

    def joint_rows(self, craft: OrbitRows) -> np.ndarray:
        """The rows of a *joint covariance*: those of an orbit, and then those of all the bodies' errors."""
        return np.append(craft.indices, self.rows)

    def joint_covariances(self, outlooks: Sequence[Outlook], errors: Floats | None) -> tuple[Floats, ...]:
        """Those (times, rows, rows, trials) of some looks ahead, if there are any.

        ``errors`` (..., trials, rows, columns) are the rows of the starting state's factor for the bodies' errors,
        which are constants.
        """
        if not self or errors is None:
            return ()
        return tuple(self._joint_covariance(outlook, errors) for outlook in outlooks)

    def _joint_covariance(self, outlook: Outlook, errors: Floats) -> Floats:
        assert outlook.covariance is not None
        times, _, _, trials = outlook.covariance.shape
        size = ORBIT_SIZE + len(self.rows)
        joint = np.zeros((times, trials, size, size))
        joint[..., :ORBIT_SIZE, :ORBIT_SIZE] = outlook.covariance.transpose(0, 3, 1, 2)
        joint[..., ORBIT_SIZE:, ORBIT_SIZE:] = errors @ errors.mT
        if outlook.carried is not None:
            joint[..., :ORBIT_SIZE, ORBIT_SIZE:] = outlook.carried @ errors.mT
            joint[..., ORBIT_SIZE:, :ORBIT_SIZE] = joint[..., :ORBIT_SIZE, ORBIT_SIZE:].mT
        return joint.transpose(0, 2, 3, 1)

    def about(self, body: str, craft: OrbitRows, state: Floats, joint: Floats | None = None) -> AboutBody:
        """Give the orbits in some states (states, ...) as a body sees them, from their ``joint`` covariances if any."""
        orbit = self.seen_from(body, state[craft.orbit], state)
        gm_factor = self.gm_factor(body, state)
        if joint is None:
            return AboutBody(orbit, gm_factor)
        jacobian = np.hstack([np.eye(GM_FACTOR + 1, ORBIT_SIZE), self.partials(body)[:, self.rows]])
        rows_mapped = np.einsum("ij,jk...->ik...", jacobian, joint)
        return AboutBody(orbit, gm_factor, np.einsum("ik...,lk->il...", rows_mapped, jacobian))
