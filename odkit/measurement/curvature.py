"""What a linear update gets wrong while the filter's spread is wide, counted as noise.

Errors of δr and δv change a distance d by about δr²/2d at second order, and its rate by δr δv/d + v δr²/2d². That holds
for the distance from an observer, and for that from the body that bends the orbit.

So a measurement is underweighted. That is not enough: the errors lie along a curve, and a covariance that slides along
it stays too thin across it. So an update also adds noise to the orbit.
"""

from collections.abc import Iterable

import numpy as np

from odkit.astro.constants import BODIES
from odkit.compiled import Floats
from odkit.compiled.vectors import norm
from odkit.measurement.model import Frame

MARGIN = 3.0  # unlike noise, the error repeats from one measurement to the next


def _sum_of_squares(rows: Floats) -> Floats:
    """Return each trial's sum, term by term: ``sum`` and ``einsum`` choose their order by the number of trials."""
    squares = np.square(rows).reshape(-1, rows.shape[-1])
    return np.cumsum(squares, axis=0)[-1]


def _second_order(factor: Floats, separation: Floats) -> Floats:
    """Return the errors (2, trials) of a distance and of a speed. ``separation`` is the state less that of a point."""
    position = _sum_of_squares(factor[:3, :3])
    velocity = _sum_of_squares(factor[3:6, :6])
    # The series would outgrow the spread itself, and then no measurement could ever narrow it.
    distance = np.maximum(norm(separation), MARGIN * np.sqrt(position))
    bend = 0.5 * position / distance
    return np.array([bend, (np.sqrt(position * velocity) + bend * norm(separation[3:])) / distance])


def underweighting(factor: Floats, separations: Iterable[Floats]) -> Floats:
    """The sigmas (2, trials) to add to a measured distance and speed."""
    return MARGIN * np.sum([_second_order(factor, separation) for separation in separations], axis=0)


def loosening(before: Floats, after: Floats, separation: Floats) -> Floats:
    """The sigmas (6, trials) to add to the orbit: the second-order variance that an update removed, over three axes.

    The sum over a pass does not depend on how many measurements it is cut into.
    """
    removed = _second_order(before, separation) ** 2 - _second_order(after, separation) ** 2
    return np.repeat(np.sqrt(np.maximum(removed, 0.0) / 3), 3, axis=0)


def bending_body(frame: Frame, seconds: Floats, orbit: Floats) -> Floats:
    """The state (times, 6), about the centre, of the body whose tide on ``orbit`` (6, times) is strongest."""
    center = frame.ephemeris.state(frame.center, frame.epoch, seconds)
    states = np.array([frame.ephemeris.state(body, frame.epoch, seconds) - center for body in BODIES])
    tides = [body.gm / norm(orbit - state) ** 3 for body, state in zip(BODIES.values(), states, strict=True)]
    return states[np.argmax(tides, axis=0), :, np.arange(len(seconds))]
