"""Measures a break in an orbit's rows from what each step adds to position and velocity beyond its neighbours.

Polynomials that are carried across a break magnify any flaw in the rows beside it. These sums do not, so they tell a
burn from a seam at which only the position slides.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial

from odkit.astro.hermite import cubic
from odkit.compiled import Flags, Floats

_DEGREE = 3  # of the forces other than the centre's, over a dozen steps
_LEAST_NEIGHBOURS = _DEGREE + 3
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(3)


class Break(NamedTuple):
    """How the path after a break differs from the one before it, at the break's last row."""

    position: Floats
    velocity: Floats
    velocity_sigma: float  # of the length of ``velocity``, from the scatter of the steps around


def measure_break(seconds: Floats, states: Floats, gm: float, inside: Flags, smooth: Flags) -> Break | None:
    """Sum the steps ``inside`` a break, less the trend of the ``smooth`` ones. Give None if those are too few."""
    if smooth.sum() < _LEAST_NEIGHBOURS:
        return None
    lengths = np.diff(seconds)
    middles = seconds[:-1] + lengths / 2
    slips, kicks = _beyond_gravity(seconds, states, gm)
    abscissa = (middles - middles[inside].mean()) / np.ptp(middles)
    basis = polynomial.polyvander(abscissa, _DEGREE)
    fit = np.linalg.pinv(basis[smooth])
    slips -= lengths * ((slips / lengths)[:, smooth] @ fit.T @ basis.T)
    kicks -= lengths * ((kicks / lengths)[:, smooth] @ fit.T @ basis.T)

    scatter = np.sqrt(((kicks / lengths)[:, smooth] ** 2).sum() / (smooth.sum() - _DEGREE - 1))
    trend_weights = lengths[inside] @ basis[inside] @ fit
    sigma = scatter * np.sqrt((lengths[inside] ** 2).sum() + (trend_weights**2).sum())
    coasts = seconds[1:][inside][-1] - middles[inside]
    position = (slips[:, inside] + kicks[:, inside] * coasts).sum(axis=1)
    return Break(position, kicks[:, inside].sum(axis=1), float(sigma))


def _beyond_gravity(seconds: Floats, states: Floats, gm: float) -> tuple[Floats, Floats]:
    """Give each step's change of position beyond its mean velocity's, and of velocity, less a point mass's part."""
    lengths = np.diff(seconds)
    slips = np.diff(states[:3]) - lengths * (states[3:, :-1] + states[3:, 1:]) / 2
    kicks = np.diff(states[3:])
    for node, weight in zip(_NODES, _WEIGHTS, strict=True):
        position = cubic(seconds, states, seconds[:-1] + lengths * (1 + node) / 2)[:3]
        gravity = -gm * position / np.maximum(np.linalg.norm(position, axis=0), 1e3) ** 3
        kicks -= weight * gravity * lengths / 2
        slips += weight * node * gravity * lengths**2 / 4
    return slips, kicks
