"""How an exposure is summed. Every filter does it with the functions here.

A TOA from an exposure, or a Doppler count, is not the value h(x, t) at one instant. It is the mean of h over the time
observed, while the orbit moves and process noise acts. ``mission/timeline.py`` turns that mean into a quadrature,

    z = Σ wₖ h(x(tₖ), tₖ),

with an ``Accumulate`` step at each tₖ, and one ``Measure`` step after the last. The weights add up to one, unless the
model's ``weight`` corrects them, as for a binary pulsar whose period changes. The filter keeps the partial sum s as
one more state, in a spare row at the end of the state vector. Exposures that overlap each have a row, or *slot*.

1. Before the exposure, s is zero and has no variance.
2. At each tₖ, ``add_to_sum`` takes s to s + wₖ h(x, tₖ). That is a step without noise, whose matrix is the identity
   plus wₖ Hₖ in the row of s. So the same row of the covariance's factor S gains wₖ Hₖ S.
3. Between those times s stays as it is, and the other states are propagated as usual. The covariance thus keeps the
   correlation of s with all of them, which includes the process noise that acted within the exposure.
4. At the end, ``read_sum`` gives s as the predicted measurement. Its partials are 1 for s and 0 for the rest, and the
   ordinary update corrects the orbit and the clock through their correlation with s.
5. ``clear_sum`` sets s and its row of S back to zero, whether or not the measurement was used.

A simulated truth sums its own values in the same row of its own state.
"""

import numpy as np

from odkit.compiled import Floats
from odkit.estimation import factor as algebra
from odkit.estimation.steps import Accumulate
from odkit.states.layout import Layout


def add_to_sum(
    state: Floats, factor: Floats, row: int, term: Floats, partials: Floats, *, overwrite: bool = False
) -> tuple[Floats, Floats]:
    """Return the state and factor once a ``term``, whose ``partials`` by the state are given, is added to one row.

    The state is a new array. With ``overwrite`` the factor may be changed where it lies.
    """
    summed = state.copy()
    summed[row] += term
    return summed, algebra.add_to_row(factor, row, partials, overwrite=overwrite)


def accumulate(
    layout: Layout,
    step: Accumulate,
    state: Floats,
    factor: Floats,
    value: Floats,
    partials: Floats,
    *,
    overwrite: bool = False,
) -> tuple[Floats, Floats]:
    """Return the state and factor after one quadrature point, given the model's ``value`` and ``partials`` there."""
    row = layout.sum_row(step.slot)
    return add_to_sum(state, factor, row, step.weight * value, step.weight * partials, overwrite=overwrite)


def read_sum(state: Floats, row: int) -> tuple[Floats, Floats]:
    """Return a finished sum as a predicted measurement, with its partials by the state."""
    partials = np.zeros(state.shape)
    partials[row] = 1.0
    return state[row].copy(), partials


def clear_sum(state: Floats, factor: Floats, row: int) -> None:
    """Empty a sum in place, so that the next exposure can use its row."""
    state[row] = 0.0
    factor[row] = 0.0
