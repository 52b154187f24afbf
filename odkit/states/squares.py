"""A sum over the states whose rounding is the same for a trial alone as in any batch."""

import numpy as np

from odkit.compiled import Floats, bare_kernel


@bare_kernel
def _add_squares(values: Floats, out: Floats) -> None:
    for row in range(values.shape[0]):
        for trial in range(values.shape[1]):
            out[trial] += values[row, trial] * values[row, trial]


def sum_of_squares(values: Floats) -> Floats:
    """Sum the squares over all axes but the last, which is the trial's.

    The terms are added one by one, since ``sum`` and ``einsum`` choose their order by the number of trials.
    """
    trials = values.shape[-1]
    out = np.zeros(trials)
    _add_squares(np.ascontiguousarray(values, dtype=float).reshape(-1, trials), out)
    return out
