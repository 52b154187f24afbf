"""How far a filter may trust a crosslink, while it is unsure in which direction the other spacecraft lies.

A range ρ confines the relative position to a sphere, and a filter takes that for a plane. An error δ across the line
of sight lengthens the range by δ²/2ρ. Unlike noise this repeats from one measurement to the next, so a filter that
averages many ranges mistakes it for knowledge of the direction. Three terms are added to a measurement's variance:

- the variance of that second-order error;
- one that grows steeply once the predicted value is known to a few times that error, so that averaging stops there;
- one that shuts the link out while the relative error nears the range itself, and the two may have swapped sides.

What the two spacecraft's errors have in common bends nothing, so all three come from the relative covariance.
"""

from typing import NamedTuple

import numpy as np

from odkit.compiled import Floats
from odkit.compiled.vectors import dot, norm
from odkit.measurement.sight_curvature import split_spread
from odkit.states.squares import sum_of_squares

# Averaging stops near so many times the second-order error. With 4, NEES in a quiet low orbit is twice its due. With
# more, the relative error there grows.
FLOOR = 8.0
# A link counts half when the range is so many relative sigmas. With none, one flight in ten of two spacecraft that
# pass each other ends on the wrong side. With 12, a link that would serve is shut out.
FOLD_SIGMAS = 6.0
_MOST_RATIO = 1e4  # at which a term has shut the link out, and grows no more


class Relative(NamedTuple):
    """The far end less the near one, in each trial."""

    orbit: Floats  # (6, trials)
    factor: Floats  # (6, columns, trials)
    bias_factor: Floats  # (columns, trials), of the sum of the link's biases


def added_variance(relative: Relative, of_range: bool) -> Floats:
    """What a filter adds to the variance of a range, or else of a range rate."""
    position, velocity = np.split(relative.orbit, 2)
    position_factor, velocity_factor = np.split(relative.factor, 2)
    distance = norm(position)
    direction = position / distance
    spread = split_spread(direction, position_factor)
    along_variance = spread.along_variance
    across_variance = spread.across_variance
    range_error = across_variance / (2 * distance)

    if of_range:
        value_factor = spread.along
        second_order = range_error
    else:
        speed_spread = split_spread(direction, velocity_factor)
        rate = dot(direction, velocity)
        turning = (velocity - rate * direction) / distance
        value_factor = speed_spread.along + dot(turning, position_factor)
        speed_error = np.sqrt(speed_spread.across_variance) + norm(turning) * np.sqrt(along_variance)
        second_order = (np.sqrt(across_variance) * speed_error + np.abs(rate) * range_error) / distance

    predicted = sum_of_squares(value_factor + relative.bias_factor)
    floor = (FLOOR * second_order) ** 2
    below_floor = floor / np.maximum(predicted, floor / _MOST_RATIO + np.finfo(float).tiny)
    nearness = np.minimum(FOLD_SIGMAS**2 * (along_variance + across_variance) / distance**2, _MOST_RATIO**0.5)
    of_curve = 2 * second_order**2
    of_averaging = floor * below_floor**2
    of_swapping = predicted * nearness**4
    return np.asarray(of_curve + of_averaging + of_swapping)
