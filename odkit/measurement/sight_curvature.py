"""What a linear update gets wrong in a picture, from the parts of the error along the line of sight and across it.

With errors l along a line of length d and t across it, a direction errs by t l / d² at second order, and a distance
that is read from a diameter by (l² − t²/2) / d. A picture soon makes t small, while l may stay a tenth of d for days
on the approach to a small body. ``curvature.underweighting`` takes the whole spread for both, and would go on
discounting such pictures a hundredfold.

A crosslink splits its error in the same way. It has terms of its own, since it is precise and repeated often.
"""

from typing import NamedTuple

import numpy as np

from odkit.compiled import Floats
from odkit.compiled.vectors import dot, norm
from odkit.measurement.curvature import MARGIN
from odkit.states.squares import sum_of_squares


class SplitSpread(NamedTuple):
    """The factor of a vector's covariance in each trial, as its parts along one direction and across it."""

    along: Floats  # (columns, trials)
    across: Floats  # (3, columns, trials)

    @property
    def along_variance(self) -> Floats:
        return sum_of_squares(self.along)

    @property
    def across_variance(self) -> Floats:
        """The sum over both axes across."""
        return sum_of_squares(self.across)


def split_spread(direction: Floats, factor: Floats) -> SplitSpread:
    """Split factors (3, columns, trials) by unit vectors (3, trials)."""
    along = dot(direction, factor)
    return SplitSpread(along, factor - direction[:, None] * along)


class SightErrors(NamedTuple):
    """The sigmas to add to a picture in each trial, as lengths at the target."""

    across: Floats  # on each axis of the sky
    along: Floats


def sight_errors(sight: Floats, factor: Floats) -> SightErrors:
    """Give the RMS of the second-order terms, from lines of sight (3, trials) and their factors (3, any, trials)."""
    distance = norm(sight)
    spread = split_spread(sight / distance, factor)
    along_variance = spread.along_variance
    across_variance = spread.across_variance
    covariance = np.cumsum(spread.across * spread.along, axis=1)[:, -1]  # in an order that no number of trials changes

    # By Isserlis's theorem, E[t² l²] = P_tt P_ll + 2 P_tl² for each axis. The sky's own grid bends by about t² / 2.
    of_direction = across_variance * along_variance / 2 + sum_of_squares(covariance) + across_variance**2 / 4
    of_distance = 3 * along_variance**2 + across_variance**2 / 2
    # Nearer than this the series would outgrow the spread itself, and then no picture could ever narrow it.
    reach = np.maximum(distance, MARGIN * np.sqrt(along_variance + across_variance))
    return SightErrors(MARGIN * np.sqrt(of_direction) / reach, MARGIN * np.sqrt(of_distance) / reach)
