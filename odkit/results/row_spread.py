"""A covariance at each row of a result, as it is reported: with the orbits' curves, and with any mean as a square."""

import numpy as np

from odkit.compiled import Floats, Integers
from odkit.compiled.vectors import rtn_axes
from odkit.estimation import curved
from odkit.mission.mission import Mission
from odkit.results import datasets, orbit_figures
from odkit.results.orbit_figures import POSITION, VELOCITY, Variables


class RowSpread:
    """It is made from the carried ``factors`` (rows, states, states), about the ``states`` (states, rows), in SI.

    If the factors are of the leading states alone, the others have a variance of NaN.
    """

    def __init__(self, mission: Mission, states: Floats, factors: Floats, means: Floats | None = None) -> None:
        self.mission = mission
        self.states = states
        self.factors = factors
        self.means = np.zeros(states.shape) if means is None else means
        self._curves = [(own.orbit_rows.orbit, self._curve_of(own)) for own in (mission, *mission.others)]
        self.of_curves = np.zeros(states.shape)  # the variance that they add to each state
        for orbit, curve in self._curves:
            self.of_curves[orbit] = np.einsum("iit->it", curve)
        carried = np.full(states.shape, np.nan)
        carried[: factors.shape[1]] = np.einsum("tik,tik->it", factors, factors)
        self.variances = carried + self.means**2 + self.of_curves

    def _curve_of(self, own: Mission) -> Floats:
        """Return what its curve adds to one spacecraft's covariance (6, 6, rows)."""
        rows = self.factors[:, own.system.bodies.joint_rows(own.orbit_rows)]
        joint = np.ascontiguousarray((rows @ rows.mT).transpose(1, 2, 0))
        return curved.added_to_joint(own.system, own.row_seconds, self.states, joint)

    @property
    def columns(self) -> Floats:
        """A factor (states, columns, rows) of the mean square, without the curves."""
        return np.concatenate([self.factors.transpose(1, 2, 0), self.means[:, None]], axis=1)

    @property
    def position_m(self) -> Floats:
        """The root sum square of the first spacecraft's position, at each row."""
        return np.sqrt(self.variances[self.mission.orbit_rows.position].sum(axis=0))

    def _rtn_variances(self) -> Floats:
        """Return those (6, rows) of the first spacecraft. The factor keeps a narrow axis exact beside a wide one."""
        rows, curve = self._curves[0]
        orbit = self.states[rows]
        axes = np.array(rtn_axes(orbit[POSITION], orbit[VELOCITY])).transpose(2, 0, 1)
        factors = self.factors[:, rows]
        turned = np.concatenate([axes @ factors[:, part] for part in (POSITION, VELOCITY)], axis=1)
        of_mean = orbit_figures.rtn_errors(orbit, self.means[rows]) ** 2
        return np.einsum("tik,tik->it", turned, turned) + of_mean + orbit_figures.rtn_variances(orbit, curve)

    def variables(self, word: str) -> Variables:
        """Each state's spread and the orbit's along its RTN axes, named with ``word``, which is sigma or rms."""
        by_state = ("measurement", "state"), datasets.shown_states(self.mission, np.sqrt(self.variances))
        return {word: by_state, **orbit_figures.in_rtn("measurement", word, np.sqrt(self._rtn_variances()))}

    def shown_covariances(self, rows: Integers | slice = slice(None)) -> Floats:
        """Return the mean squares (rows, carried states, carried states) at some rows, in the units of results."""
        carried = self.mission.layout.carried
        factors = self.factors[rows, :carried]
        squares = factors @ factors.mT
        if self.means.any():
            means = self.means[:carried, rows].T
            squares += means[:, :, None] * means[:, None]
        for orbit, curve in self._curves:
            squares[:, orbit, orbit] += curve[..., rows].transpose(2, 0, 1)
        units = datasets.unit_sizes(self.mission)
        squares /= np.outer(units, units)
        return squares
