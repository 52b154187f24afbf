"""A sum over the states whose rounding is the same for a trial alone as in any batch."""

import numpy as np

from odkit.compiled import Floats


def sum_of_squares(values: Floats) -> Floats:
    """Sum the squares over all axes but the last, which is the trial's.

    The terms are added one by one, since ``sum`` and ``einsum`` choose their order by the number of trials.
    """
    return np.cumsum(np.square(values).reshape(-1, values.shape[-1]), axis=0)[-1]
