"""One guided burn in linear analysis.

Its size is not Gaussian, its errors grow with that size, and it may be waived. So each sample of the linear model flies
its own. The covariance needs a linear law, and takes the one that fits the samples best, with what that leaves over as
noise (statistical linearisation). For an aimed burn that is never waived, this is its gain exactly.
"""

from typing import NamedTuple

import numpy as np

from odkit.compiled import Flags, Floats
from odkit.dynamics.burn import Burn
from odkit.estimation.triangles import triangular
from odkit.guidance.law import BurnLaw

_ROUNDING = 1e-9  # a misfit under this share of the burn is none


class SampledBurn(NamedTuple):
    """The Δv that is flown, less the planned one, is ``gain`` δx̂ + ``offset`` + a noise with the factor ``misfit``."""

    planned: Floats  # (3, 1), in ICRF axes
    delta_v: Floats  # (3, samples), as commanded
    fired: Flags
    gain: Floats  # (3, states)
    offset: Floats  # (3, 1)
    misfit: Floats  # (3, columns)


def _fit(values: Floats, deviation: Floats) -> tuple[Floats, Floats, Floats]:
    """Fit values (3, samples) by least squares, and give the slope, the offset and the factor of what is left."""
    center = deviation.mean(axis=1, keepdims=True)
    mean = values.mean(axis=1, keepdims=True)
    sigmas = deviation.std(axis=1)
    rows = np.flatnonzero(sigmas > 0)
    scaled = (deviation - center)[rows] / sigmas[rows, None]
    solution, *_ = np.linalg.lstsq(scaled.T, (values - mean).T, rcond=_ROUNDING)
    slope = np.zeros((3, len(deviation)))
    slope[:, rows] = solution.T / sigmas[rows]
    offset = mean - slope @ center
    left = values - slope @ deviation - offset
    is_linear = np.abs(left).max() <= _ROUNDING * np.abs(values).max()
    return slope, offset, np.zeros((3, 0)) if is_linear else triangular(left / np.sqrt(left.shape[1]))


def sampled_burn(burn: Burn, law: BurnLaw, deviation: Floats) -> SampledBurn:
    """Command a burn in each sample, from its estimate less the nominal (states, samples)."""
    planned = burn.change(law.nominal[law.orbit])
    linear = planned + law.gain @ deviation
    beyond = law.beyond_gain(burn, deviation)
    wanted = linear if beyond is None else linear + beyond
    fired = law.fires(wanted)
    delta_v = wanted * fired
    if beyond is None and fired.all():
        return SampledBurn(planned, delta_v, fired, law.gain, np.zeros((3, 1)), np.zeros((3, 0)))
    slope, offset, misfit = _fit(delta_v - linear, deviation)
    return SampledBurn(planned, delta_v, fired, law.gain + slope, offset, misfit)
