"""What a linear update gets wrong while the filter's spread is wide, counted as noise.

Errors of δr and δv change a distance d by about δr²/2d at second order, and its rate by δr δv/d + v δr²/2d². That holds
for the distance from an observer, and for that from the body that bends the orbit.

So a station's measurement or a fix is underweighted. Pictures and crosslinks split the spread by their line of sight,
in ``sight_curvature.py``. ``estimation/curved.py`` allows for the curve of the orbit itself.

A ``separation`` here is each trial's orbit (6, trials) less that of the observer or the body, and ``craft`` is where
the orbit stands in the state.
"""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from odkit.compiled import Floats, bare_kernel, routine
from odkit.compiled.vectors import norm
from odkit.measurement.model import MeasurementModel
from odkit.platforms.platform import ORBIT_SIZE, Frame, OrbitRows

MARGIN = 3.0
"""On the second-order error. Unlike noise it repeats from one measurement to the next, so with less the filter grows
too sure; with more it converges later."""


class SecondOrder(NamedTuple):
    """Each trial's error in a distance, and in a speed."""

    distance: Floats
    speed: Floats


@routine
def _squared_length(vectors: Floats, first_row: int, rows: int, trial: int) -> float:
    total = 0.0
    for row in range(first_row, first_row + rows):
        total += vectors[row, trial] * vectors[row, trial]
    return total


@bare_kernel
def _add_second_order(factor: Floats, first_row: int, separation: Floats, errors: Floats) -> None:
    """Add to ``errors`` (2, trials) those of one separation, from the orbit's rows of a flattened triangular factor."""
    width = len(factor) // ORBIT_SIZE
    columns = first_row + ORBIT_SIZE
    for trial in range(errors.shape[1]):
        position_variance = 0.0  # δr²
        velocity_variance = 0.0  # δv²
        for axis in range(3):
            position_variance += _squared_length(factor, axis * width, columns, trial)
            velocity_variance += _squared_length(factor, (3 + axis) * width, columns, trial)
        distance = math.sqrt(_squared_length(separation, 0, 3, trial))
        speed = math.sqrt(_squared_length(separation, 3, 3, trial))
        # Nearer than this the series would outgrow the spread itself, and then no measurement could ever narrow it.
        distance = max(distance, MARGIN * math.sqrt(position_variance))
        distance_error = 0.5 * position_variance / distance
        errors[0, trial] += distance_error
        errors[1, trial] += (math.sqrt(position_variance * velocity_variance) + distance_error * speed) / distance


def underweighting(factor: Floats, craft: slice, separations: Iterable[Floats]) -> SecondOrder:
    """The sigmas to add, in quadrature, to those of a measured distance and speed."""
    trials = factor.shape[2]
    rows = np.ascontiguousarray(factor[OrbitRows(craft.start).orbit]).reshape(-1, trials)
    errors = np.zeros((2, trials))
    for separation in separations:
        _add_second_order(rows, craft.start, np.ascontiguousarray(separation), errors)
    distance, speed = MARGIN * errors
    return SecondOrder(distance, speed)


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

    Its table has ``known``, the part of the orbit (6, times) that is no state.
    """

    def _orbit(self, table: Any, row: int, rows: Any, state: Floats) -> Floats:
        """Return each trial's orbit (6, trials) at one row of the table."""
        return self.craft.orbit(table.known[:, row], rows.craft, state)
