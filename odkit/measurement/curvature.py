"""What a linear update gets wrong while the filter's spread is wide, counted as noise.

Errors of δr and δv change a distance d by about δr²/2d at second order, and its rate by δr δv/d + v δr²/2d². That holds
for the distance from an observer, and for that from the body that bends the orbit.

So a measurement is underweighted. That is not enough: the errors lie along a curve, and a covariance that slides along
it stays too thin across it. So an update also adds noise to the orbit.

A ``separation`` here is each trial's orbit (6, trials) less that of the observer or the body, and ``craft`` is where
the orbit stands in the state.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from odkit.compiled import Floats
from odkit.compiled.vectors import norm
from odkit.measurement.model import MeasurementModel
from odkit.platforms.platform import Frame, OrbitRows

MARGIN = 3.0
"""On the second-order error. Unlike noise it repeats from one measurement to the next, so with less the filter grows
too sure; with more it converges later."""


class SecondOrder(NamedTuple):
    """Each trial's error in a distance, and in a speed."""

    distance: Floats
    speed: Floats


def _sum_of_squares(factor: Floats, rows: slice) -> Floats:
    """Return each trial's variance, summed over some rows of a lower-triangular factor.

    The terms are added one by one, since ``sum`` and ``einsum`` choose their order by the number of trials.
    """
    squares = np.square(factor[rows, : rows.stop]).reshape(-1, factor.shape[-1])
    return np.cumsum(squares, axis=0)[-1]


def _variances(factor: Floats, craft: slice) -> tuple[Floats, Floats]:
    """Return δr² and δv²."""
    rows = OrbitRows(craft.start)
    return _sum_of_squares(factor, rows.position), _sum_of_squares(factor, rows.velocity)


def _second_order(position_variance: Floats, velocity_variance: Floats, separation: Floats) -> SecondOrder:
    # Nearer than this the series would outgrow the spread itself, and then no measurement could ever narrow it.
    distance = np.maximum(norm(separation[:3]), MARGIN * np.sqrt(position_variance))
    distance_error = 0.5 * position_variance / distance
    speed_error = (np.sqrt(position_variance * velocity_variance) + distance_error * norm(separation[3:])) / distance
    return SecondOrder(distance_error, speed_error)


def underweighting(factor: Floats, craft: slice, separations: Iterable[Floats]) -> SecondOrder:
    """The sigmas to add, in quadrature, to those of a measured distance and speed."""
    variances = _variances(factor, craft)
    errors = [_second_order(*variances, separation) for separation in separations]
    return SecondOrder(*(MARGIN * np.sum(errors, axis=0)))


def orbit_noise(before: Floats, after: Floats, craft: slice, separation: Floats) -> Floats:
    """The sigmas (6, trials) to add to the orbit: the second-order variance that an update removed, over three axes.

    The sum over a pass does not depend on how many measurements it is cut into.
    """
    error_before = _second_order(*_variances(before, craft), separation)
    error_after = _second_order(*_variances(after, craft), separation)
    removed = np.square(error_before) - np.square(error_after)
    on_each_axis = np.sqrt(np.maximum(removed, 0.0) / 3)
    return np.repeat(on_each_axis, 3, axis=0)


def bending_body(frame: Frame, seconds: Floats, orbit: Floats) -> Floats:
    """The state (times, 6, 1), about the centre, of the body whose tide on ``orbit`` (6, times) is strongest."""
    center = frame.barycentric_state_of(frame.center, seconds)
    names = frame.ephemeris.names
    states = np.array([frame.barycentric_state_of(name, seconds) - center for name in names])
    tides = [
        frame.ephemeris.body(name).gm / norm(orbit - state) ** 3 for name, state in zip(names, states, strict=True)
    ]
    strongest = np.argmax(tides, axis=0)
    return states[strongest, :, np.arange(len(seconds))][..., None]


class GeometricModel(MeasurementModel):
    """A model of where the spacecraft is, whose updates add ``orbit_noise``.

    Its table has ``known``, the part of the orbit (6, times) that is no state, and the states of ``bending_body``.
    """

    def _orbit(self, table: Any, row: int, rows: Any, state: Floats) -> Floats:
        """Return each trial's orbit (6, trials) at one row of the table."""
        return self.craft.orbit(table.known[:, row], rows.craft, state)

    def nonlinear_noise(self, table: Any, row: int, rows: Any, state: Floats, before: Floats, after: Floats) -> Floats:
        from_body = self._orbit(table, row, rows, state) - table.bending_body[row]
        return orbit_noise(before, after, rows.craft, from_body)
