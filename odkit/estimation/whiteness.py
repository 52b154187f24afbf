"""Tests whether normalised residuals are white: of zero mean, and uncorrelated, as a well tuned filter's are.

Three things are tested, which are independent where the residuals are white and Gaussian:

1. each channel's mean, by Student's t;
2. the correlation of each channel's residuals with its own earlier ones;
3. their correlation with the other channels' earlier ones.

A fault seldom shows in all three, so the least of their chances counts. None depends on the residuals' size,
which is the business of the NIS.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.special import betainc, chdtrc, stdtr

from odkit.compiled import Floats, Integers

FEWEST = 5  # residuals in a channel that is tested. With fewer, even a large offset is hardly significant
_FEWEST_PAIRS = 8  # at one lag. With fewer, its statistic is far from normal, and the test rejects too seldom
_LEAST_CHANCE = 1e-300  # so that a chance has a logarithm


class Whiteness(NamedTuple):
    """The chances that white residuals would look as little white as some do. NaN where there are too few."""

    p_value: float
    by_channel: dict[int, float]


def autocorrelation(residuals: Floats, lags: int) -> Floats:
    """Give r(k) = Σ z(i) z(i + k) / Σ z(i)² for k from 1 to ``lags``, and NaN at those past half the series.

    It is taken about zero and not about the mean, so a constant offset shows at every lag.
    """
    correlation = np.full(lags, np.nan)
    power = residuals @ residuals
    if power > 0:
        for lag in range(1, min(lags, len(residuals) // 2) + 1):
            correlation[lag - 1] = residuals[lag:] @ residuals[:-lag] / power
    return correlation


def lags_tested(count: int) -> int:
    """How many lags of a series are tested: ln n. More would see slower patterns, and dilute the usual ones."""
    return round(math.log(count))


def _fisher(chances: Iterable[float]) -> float:
    """Join independent chances: −2 Σ ln p is chi-square, with two degrees for each. NaN ones are left out."""
    logarithms = [math.log(max(chance, _LEAST_CHANCE)) for chance in chances if not math.isnan(chance)]
    return float(chdtrc(2 * len(logarithms), -2 * sum(logarithms))) if logarithms else math.nan


def _tippett(chances: Iterable[float]) -> float:
    """The chance that the least of some independent chances is so small: 1 − (1 − p)ⁿ. NaN ones are left out."""
    known = [chance for chance in chances if not math.isnan(chance)]
    return float(betainc(1, len(known), min(known))) if known else math.nan


def _chance_of_mean(residuals: Floats) -> float:
    """Student's two-sided test that the mean is zero. Residuals that were all cut at one side of a gate fail it."""
    count = len(residuals)
    standard_error = residuals.std(ddof=1) / math.sqrt(count)
    if not standard_error:
        return 0.0 if residuals.any() else math.nan
    return float(2 * stdtr(count - 1, -abs(residuals.mean()) / standard_error))


def _recursive(residuals: Floats) -> Floats:
    """Give each residual but the first, less the mean of those before it, and scaled back to its own variance.

    This is Helmert's transformation. It removes an offset, and unlike taking off the mean it leaves white noise white.
    """
    before = np.arange(1, len(residuals))
    earlier_mean = np.cumsum(residuals)[:-1] / before
    return (residuals[1:] - earlier_mean) * np.sqrt(before / (before + 1))


class _Portmanteau(NamedTuple):
    """A sum of squared correlations, with the mean and the variance that it has in white noise."""

    value: float
    mean: float
    variance: float


def _portmanteau(series: Floats, lags: int, channels: Integers | None = None) -> _Portmanteau:
    """Sum t(k)² over the lags that have pairs enough, where t(k) = Σ e / √(Σ e²) and e(i) = u(i) u(i + k).

    Each t has unit variance, however the size of the noise varies (Dalla, Giraitis and Phillips, 2022). Given the sizes
    of the e, its square has the variance 2 − 2 Σ e⁴ / (Σ e²)², and two lags' squares have a covariance of about 4 / n.
    With ``channels``, only pairs from two different ones count.
    """
    value = 0.0
    counted = 0
    variance = 0.0
    for lag in range(1, lags + 1):
        products = series[lag:] * series[:-lag]
        if channels is not None:
            products = products[channels[lag:] != channels[:-lag]]
        if np.count_nonzero(products) >= _FEWEST_PAIRS:
            shares = products / np.linalg.norm(products)
            value += shares.sum() ** 2
            variance += 2 - 2 * np.sum(shares**4)
            counted += 1
    between_lags = 4 * counted * (counted - 1) / len(series)
    return _Portmanteau(value, counted, variance + between_lags)


def _chance_of_sum(parts: list[_Portmanteau]) -> float:
    """The chance of so large a total, from the scaled chi-square law that has its mean and variance."""
    total = _Portmanteau(*np.sum(parts, axis=0))
    if not total.variance > 0:
        return math.nan
    scale = total.variance / (2 * total.mean)
    return float(chdtrc(total.mean / scale, total.value / scale))


def whiteness_of(residuals: Floats, channels: Integers) -> Whiteness:
    """Test normalised residuals, which are in order of time and come each from one of the ``channels``."""
    recursive = np.full(len(residuals), np.nan)
    of_means = []
    within_channels = []
    by_channel = {}
    for channel in np.unique(channels).tolist():
        places = np.flatnonzero(channels == channel)
        if len(places) < FEWEST:
            by_channel[channel] = math.nan
            continue
        recursive[places[1:]] = _recursive(residuals[places])
        of_mean = _chance_of_mean(residuals[places])
        own_lags = _portmanteau(recursive[places[1:]], lags_tested(len(places)))
        by_channel[channel] = _tippett([of_mean, _chance_of_sum([own_lags])])
        of_means.append(of_mean)
        within_channels.append(own_lags)
    if not of_means:
        return Whiteness(math.nan, by_channel)

    known = ~np.isnan(recursive)
    across_channels = _portmanteau(recursive[known], lags_tested(len(residuals)), channels[known])
    p_value = _tippett([_fisher(of_means), _chance_of_sum(within_channels), _chance_of_sum([across_channels])])
    return Whiteness(p_value, by_channel)
