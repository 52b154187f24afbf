"""What a channel's noise may really be, and what a measurement is worth in that light.

A model is a scale on the stated sigma with a kind of tail, written as a mixture of Gaussians and of stray values.
A filter's *beliefs* are the chances of the models: a row for each kind of measurement, whose channels share a model,
then a row for each channel, which may have its own. The last entry of a channel's row is the chance that it has not.
The update by a mixture keeps its mean and variance, after Masreliez (recalled).
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from odkit.compiled import Floats, routine
from odkit.compiled.lanes import WIDTH, broadcast, exp, if_less, lane_sum, load, sqrt, store

_VARIANCES = 2.0 ** np.arange(-1, 13)  # of the Gaussians, over the stated variance
_STRAY, _UNIFORM = len(_VARIANCES), len(_VARIANCES) + 1
_RARE, _FREQUENT = 2e-3, 0.08  # shares of stray values
_SCALES = {1: 0.4, 2: 0.2, 4: 0.2, 8: 0.1, 16: 0.06, 64: 0.03, 256: 0.01}  # of the variance, each with its prior
_TAILS = {(False, _RARE): 0.5, (True, _RARE): 0.2, (False, _FREQUENT): 0.2, (True, _FREQUENT): 0.1}
_MODELS = [(scale, heavy, strays) for scale in _SCALES for heavy, strays in _TAILS] + [(1, False, 0.3), (1, False, 1.0)]
AS_STATED, WILD, SHARED = 0, len(_MODELS) - 1, len(_MODELS)
SCALE, HEAVY, STRAYS = np.array(_MODELS, dtype=float).T.copy()
VARIANCE = SCALE * (1 + 1.5 * HEAVY)  # but for the farthest tails
HAS_TAILS = (HEAVY > 0) | (STRAYS > _RARE)
WHOLE, CORE, TAIL = range(3)  # the parts of a mixture
_CORE_VARIANCE = 10.0
_USELESS_PERIODS = 0.25
_PADDED = WIDTH * math.ceil((SHARED + 1) / WIDTH)
WORKSPACE = 5, _PADDED
_SHARED, _OWN, _CHANCE, _DENSITY, _LIKELIHOOD = range(5)  # its rows


def _mixture(scale: float, heavy: bool, strays: float) -> Floats:
    """Student's t of three degrees is a Gaussian whose precision is gamma-distributed."""
    if strays == 1:
        return np.eye(_UNIFORM + 1)[_UNIFORM]
    precision = 1.5 * scale / _VARIANCES
    weights = precision**1.5 * np.exp(-precision) if heavy else np.isclose(_VARIANCES, scale) * 1.0
    return np.r_[(1 - strays) * weights / weights.sum(), strays, 0.0]


_WEIGHTS = np.array([_mixture(*model) for model in _MODELS])
_BY_PART = np.pad(_WEIGHTS.T.copy(), ((0, 0), (0, _PADDED - SHARED)))
_TROUBLES = np.r_[0.0, np.outer(list(_SCALES.values()), list(_TAILS.values())).ravel()[1:], 0.0, 0.0]
_TROUBLES /= _TROUBLES.sum()
# Chances at each measurement that a model takes over, for a kind and for one channel, and that it ends.
_SHARED_ONSET = np.r_[1e-4 * _TROUBLES[:-2], 2e-6, 1e-4]
_OWN_ONSET = np.r_[5e-5 * _TROUBLES[:-1], 5e-5]
_SHARED_WILD_ENDS, _OWN_WILD_ENDS = 0.1, 0.02
_SHARED_STAYS, _OWN_ENDS = 1 - 1e-4 - _SHARED_ONSET.sum(), 1e-4 + _OWN_ONSET.sum()
_SHARED_PRIOR, _OWN_PRIOR = 5e-3 * _TROUBLES + _SHARED_ONSET, 5e-4 * _TROUBLES + _OWN_ONSET

# Tables by model, and by part of a mixture. The compiled code below takes a vector of either at a time.
_SHARED_KEPT, _SHARED_NEW, _OWN_KEPT, _OWN_NEW, _IS_TAME, _SCALE = range(6)
_IS_TROUBLE = np.arange(SHARED) != AS_STATED
_OF_MODELS = np.pad(
    [
        _IS_TROUBLE * _SHARED_STAYS * np.r_[np.ones(WILD), 1 - _SHARED_WILD_ENDS],
        _IS_TROUBLE * _SHARED_ONSET,
        1 - np.r_[np.full(WILD, _OWN_ENDS), _OWN_WILD_ENDS],
        _OWN_ONSET,
        np.arange(SHARED) != WILD,
        SCALE,
    ],
    ((0, 0), (0, _PADDED - SHARED)),
)
_OF_PARTS = np.array([np.r_[_VARIANCES, np.inf, np.inf], np.eye(_UNIFORM + 1)[_STRAY]])


class Rows(NamedTuple):
    """Where one channel's beliefs stand."""

    shared: int
    own: int


def rows_of(kinds: Sequence[str]) -> list[Rows]:
    distinct = list(dict.fromkeys(kinds))
    return [Rows(distinct.index(kind), len(distinct) + channel) for channel, kind in enumerate(kinds)]


def prior(rows: Sequence[Rows]) -> Floats:
    """The first beliefs: a row for each kind of measurement, and then one for each channel."""
    shared = np.r_[1 - _SHARED_PRIOR.sum(), _SHARED_PRIOR[1:], 0.0]
    own = np.r_[_OWN_PRIOR, 1 - _OWN_PRIOR.sum()]
    kinds = len({row.shared for row in rows})
    return np.repeat([shared, own], [kinds, len(rows)], axis=0)


def troubled() -> Floats:
    """A shared row that is sure of some trouble."""
    return np.r_[_TROUBLES, 0.0]


def families() -> Floats:
    """Shared rows that are sure of some trouble, each of about one size, and so weigh well from the first."""
    edges = [(1, 1), (2, 4), (8, 256)]
    found = np.array([_TROUBLES * (low <= SCALE) * (high >= SCALE) for low, high in edges])
    return np.pad(found / found.sum(axis=1, keepdims=True), ((0, 0), (0, 1)))


def chances(beliefs: Floats, rows: Rows) -> Floats:
    """The chance of each model (filters, models) for one channel, from beliefs (filters, rows, models + 1)."""
    return beliefs[:, rows.own, SHARED, None] * beliefs[:, rows.shared, :SHARED] + beliefs[:, rows.own, :SHARED]


def trouble(beliefs: Floats, rows: Sequence[Rows]) -> Floats:
    """The chance (filters, channels) that the noise is not as stated."""
    return 1 - np.transpose([beliefs[:, own, SHARED] * beliefs[:, shared, AS_STATED] for shared, own in rows])


@routine
def forecast(beliefs: Floats, rows: Rows, work: Floats) -> float:
    """Puts one filter's beliefs, a measurement later, in ``work``. A wild spell ends in what came before.

    Returns the largest variance, over the stated one, that belongs to the core of their mixture.
    """
    wild = beliefs[rows.shared, WILD]
    relief = _SHARED_WILD_ENDS * wild / max(1 - wild, 1e-12)
    troubled, separate, scale = broadcast(0.0), broadcast(0.0), broadcast(0.0)
    for first in range(0, _PADDED, WIDTH):
        kept = load(_OF_MODELS, _SHARED_KEPT, first) * (1.0 + relief * load(_OF_MODELS, _IS_TAME, first))
        shared = load(beliefs, rows.shared, first) * kept + load(_OF_MODELS, _SHARED_NEW, first)
        own = load(beliefs, rows.own, first) * load(_OF_MODELS, _OWN_KEPT, first) + load(_OF_MODELS, _OWN_NEW, first)
        troubled, separate = troubled + shared, separate + own
        store(work, _SHARED, first, shared)
        store(work, _OWN, first, own)
    work[_SHARED, AS_STATED], work[_OWN, SHARED] = max(1 - lane_sum(troubled), 0.0), max(1 - lane_sum(separate), 0.0)
    for first in range(0, _PADDED, WIDTH):
        chance = work[_OWN, SHARED] * load(work, _SHARED, first) + load(work, _OWN, first)
        scale += chance * load(_OF_MODELS, _SCALE, first)
        store(work, _LIKELIHOOD, first, chance)
    for first in range(0, _UNIFORM + 1, WIDTH):
        even, odd = broadcast(0.0), broadcast(0.0)
        for model in range(0, SHARED, 2):
            even += work[_LIKELIHOOD, model] * load(_WEIGHTS, model, first)
            odd += work[_LIKELIHOOD, model + 1] * load(_WEIGHTS, model + 1, first)
        store(work, _CHANCE, first, even + odd)
    return _CORE_VARIANCE * lane_sum(scale)


class Limits(NamedTuple):
    span: float  # of a stray value
    gate: float  # in sigmas; no Gaussian of a mixture reaches beyond it


@routine
def weigh(
    residual: float, spread: float, noise: float, limits: Limits, which: int, core: float, work: Floats
) -> tuple[float, float, float, float]:
    """One residual after a forecast. Its variance is ``spread`` from the state and, as stated, ``noise`` of its own.

    Returns its density under ``which`` part of the mixture, the chance that it is a stray, the noise variance that
    gives the gain, and the one that gives the covariance. The last is larger by the doubt about the first.
    """
    # A stray lies anywhere in the period, or is as likely in each decade beyond ten sigmas.
    near, span = 10 * math.sqrt(spread + noise), limits.span
    decades = 10.0 if math.isinf(span) else 1 + math.log(max(span / (2 * near), 1.0))
    by_decade = (which != CORE) / (decades * min(2 * max(abs(residual), near), span))
    uniform = by_decade if math.isinf(span) else (which != CORE) / span
    useless = min((_USELESS_PERIODS * span) ** 2, 1e300)
    inside, outside = 1.0 * (which != TAIL), 1.0 * (which != CORE)
    strays = shares = firsts = seconds = kepts = broadcast(0.0)
    for first in range(0, _UNIFORM + 1, WIDTH):
        variance, chance = load(_OF_PARTS, 0, first), load(work, _CHANCE, first)
        own_noise = if_less(variance * noise, useless, variance * noise, useless)
        inverse = 1.0 / (spread + own_noise)
        square = residual * residual * inverse
        normal = exp(-0.5 * if_less(square, 1e3, square, 1e3)) * sqrt(inverse * (0.5 / math.pi))
        normal = if_less(limits.gate**2, square, 0.0, normal) * if_less(core, variance, outside, inside)
        normal = if_less(own_noise, useless, normal, 0.0)
        flat = if_less(own_noise, useless, 0.0, uniform + load(_OF_PARTS, 1, first) * (0.5 * (by_decade - uniform)))
        store(work, _DENSITY, first, normal + flat)
        share = chance * normal
        strays, shares, firsts = strays + chance * flat, shares + share, firsts + share * inverse
        seconds, kepts = seconds + share * inverse * inverse, kepts + share * (own_noise * inverse)
    stray, slope = lane_sum(strays), lane_sum(firsts)
    total = lane_sum(shares) + stray
    if not slope * (spread + noise) > 1e-6 * total:
        return total, 1.0, math.inf, math.inf
    by_gain = (lane_sum(kepts) + stray) / slope
    return total, stray / total, by_gain, by_gain + residual**2 * max(lane_sum(seconds) * total / slope**2 - 1, 0.0)


@routine
def learn(beliefs: Floats, rows: Rows, work: Floats) -> None:
    """Bayes's rule for the residual that was last weighed, keeping the two rows independent."""
    by_shared = by_own = broadcast(0.0)
    for first in range(0, _PADDED, WIDTH):
        likelihood = broadcast(0.0)
        for part in range(_UNIFORM + 1):
            likelihood += work[_DENSITY, part] * load(_BY_PART, part, first)
        by_shared += load(work, _SHARED, first) * likelihood
        by_own += load(work, _OWN, first) * likelihood
        store(work, _LIKELIHOOD, first, likelihood)
    shares, together, alone = work[_OWN, SHARED], lane_sum(by_shared), lane_sum(by_own)
    if not shares * together + alone > 0:
        return
    inverse = 1 / (shares * together + alone)
    for first in range(0, _PADDED, WIDTH):
        likelihood = load(work, _LIKELIHOOD, first) * inverse
        store(beliefs, rows.shared, first, load(work, _SHARED, first) * (shares * likelihood + alone * inverse))
        store(beliefs, rows.own, first, load(work, _OWN, first) * likelihood)
    beliefs[rows.own, SHARED] = shares * together * inverse
