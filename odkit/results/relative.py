"""The error of each other spacecraft relative to the first: in position and velocity along the first's RTN axes, and
in the clock's bias. What the two have in common cancels.

Sigmas come from the rows of a factor. A difference of covariances would lose a millimetre beside 100 km.
"""

from typing import Any

import numpy as np

from odkit.compiled import Floats
from odkit.compiled.vectors import rtn_axes
from odkit.dynamics.clock import BIAS
from odkit.estimation.system import System
from odkit.platforms.platform import ORBIT_SIZE
from odkit.results.orbit_figures import POSITION, VELOCITY, Variables

CLOCK = ORBIT_SIZE
PARTS = ORBIT_SIZE + 1
"""Of a relative error: the orbit's six, and then the clock."""


def differences(system: System, states: Floats, deviations: Floats) -> Floats:
    """Turn deviations (states, columns, n) of the whole state into relative ones (others, PARTS, columns, n).

    ``states`` (states, n) give the axes. The clock's part is NaN unless both spacecraft have one.
    """
    first, *others = system.spacecraft
    axes = np.array(rtn_axes(states[first.rows.position], states[first.rows.velocity]))
    first_bias, *biases = (layout.row(BIAS) for layout in system.layouts)
    relative = np.full((len(others), PARTS, *deviations.shape[1:]), np.nan)
    for own, craft, bias in zip(relative, others, biases, strict=True):
        orbit = deviations[craft.rows.orbit] - deviations[first.rows.orbit]
        for part in (POSITION, VELOCITY):
            own[part] = np.einsum("ain,icn->acn", axes, orbit[part])
        if min(bias, first_bias) >= 0:
            own[CLOCK] = deviations[bias] - deviations[first_bias]
    return relative


def variances(system: System, states: Floats, factors: Floats) -> Floats:
    """The relative variances (others, PARTS, n) that go with some factors (states, columns, n)."""
    return np.square(differences(system, states, factors)).sum(axis=2)


def errors(system: System, states: Floats, whole_errors: Floats) -> Floats:
    """The relative errors (others, PARTS, n) that go with those of the whole state (states, n)."""
    return differences(system, states, whole_errors[:, None])[:, :, 0]


def named(word: str, values: Floats) -> Variables:
    """Name sigmas, RMS errors or errors (others, PARTS, rows) as a dataset does. ``word`` says which they are."""
    by_row = np.moveaxis(values, -1, 0)
    position = by_row[..., POSITION] / 1e3
    velocity = by_row[..., VELOCITY] / 1e3
    each: Any = "measurement", "spacecraft"
    return {
        f"relative_{word}_km": (each, np.linalg.norm(position, axis=2)),
        f"relative_velocity_{word}_km_s": (each, np.linalg.norm(velocity, axis=2)),
        f"relative_clock_bias_{word}_s": (each, by_row[..., CLOCK]),
        f"relative_rtn_{word}_km": ((*each, "axis"), position),
        f"relative_rtn_velocity_{word}_km_s": ((*each, "axis"), velocity),
    }


def spread(system: System, word: str, states: Floats, factors: Floats) -> Variables:
    """The variables of the relative sigmas, or RMS errors, at each row. One spacecraft has none."""
    if len(system.spacecraft) == 1:
        return {}
    return named(word, np.sqrt(variances(system, states, factors)))


def of_estimates(system: System, states: Floats, factors: Floats, truths: Floats) -> Variables:
    """The relative variables of one flight: its sigmas, the separations, and its errors if the truth is known."""
    if len(system.spacecraft) == 1:
        return {}
    separations = np.moveaxis(errors(system, states, states)[:, POSITION], -1, 0) / 1e3
    found = spread(system, "sigma", states, factors)
    found["relative_rtn_km"] = ("measurement", "spacecraft", "axis"), separations
    if not np.isnan(truths).all():
        found |= named("error", errors(system, states, states - truths))
    return found
