"""What a linear update gets wrong while the filter's spread is wide, counted as noise.

Errors of δr and δv change a distance d by about δr²/2d at second order, and its rate by δr δv/d + v δr²/2d². That holds
for the distance from an observer, and for that from the body that bends the orbit.

So such a measurement is underweighted. ``estimation/curved.py`` allows for the curve of the orbit itself.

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
from odkit.states.squares import sum_of_squares

MARGIN = 3.0
"""On the second-order error. Unlike noise it repeats from one measurement to the next, so with less the filter grows
too sure; with more it converges later."""


class SecondOrder(NamedTuple):
    """Each trial's error in a distance, and in a speed."""

    distance: Floats
    speed: Floats


def _variances(factor: Floats, craft: slice) -> tuple[Floats, Floats]:
    """Return δr² and δv²."""
    rows = OrbitRows(craft.start)
    columns = slice(rows.orbit.stop)  # a factor is lower triangular
    return sum_of_squares(factor[rows.position, columns]), sum_of_squares(factor[rows.velocity, columns])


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
    """A model of where the spacecraft is, which is underweighted while that is poorly known.

    Its table has ``known``, the part of the orbit (6, times) that is no state, and the states of ``bending_body``.
    """

    def _orbit(self, table: Any, row: int, rows: Any, state: Floats) -> Floats:
        """Return each trial's orbit (6, trials) at one row of the table."""
        return self.craft.orbit(table.known[:, row], rows.craft, state)
