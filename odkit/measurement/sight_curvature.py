"""What a linear update gets wrong in a picture, from the parts of the error along the line of sight and across it.

With errors l along a line of length d and t across it, a direction errs by t l / d² at second order, and a distance
that is read from a diameter by (l² − t²/2) / d. A picture soon makes t small, while l may stay a tenth of d for days
on the approach to a small body. ``curvature.underweighting`` takes the whole spread for both, and would go on
discounting such pictures a hundredfold.
"""

from typing import NamedTuple

import numpy as np

from odkit.compiled import Floats
from odkit.compiled.vectors import dot, norm
from odkit.measurement.curvature import MARGIN


class SightErrors(NamedTuple):
    """The sigmas to add to a picture in each trial, as lengths at the target."""

    across: Floats  # on each axis of the sky
    along: Floats


def _total(terms: Floats) -> Floats:
    """Sum over all axes but the last, in an order that does not depend on the number of trials."""
    return np.cumsum(terms.reshape(-1, terms.shape[-1]), axis=0)[-1]


def sight_errors(sight: Floats, factor: Floats) -> SightErrors:
    """Give the RMS of the second-order terms, from lines of sight (3, trials) and their factors (3, any, trials)."""
    distance = norm(sight)
    direction = sight[:, None] / distance
    along = dot(direction, factor)
    across = factor - direction * along
    along_variance = _total(along**2)
    across_variance = _total(across**2)
    squared_covariance = sum(_total(on_axis * along) ** 2 for on_axis in across)

    # By Isserlis's theorem, E[t² l²] = P_tt P_ll + 2 P_tl² for each axis. The sky's own grid bends by about t² / 2.
    of_direction = across_variance * along_variance / 2 + squared_covariance + across_variance**2 / 4
    of_distance = 3 * along_variance**2 + across_variance**2 / 2
    # Nearer than this the series would outgrow the spread itself, and then no picture could ever narrow it.
    reach = np.maximum(distance, MARGIN * np.sqrt(along_variance + across_variance))
    return SightErrors(MARGIN * np.sqrt(of_direction) / reach, MARGIN * np.sqrt(of_distance) / reach)
