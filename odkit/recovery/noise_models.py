"""What a channel's noise may really be, and what a measurement is worth in that light.

A *model* is a factor on the stated variance with a kind of tail. Each is a mixture of the same *components*: Gaussians
whose variances are powers of two, and two kinds of stray value. The model in force is a hidden Markov chain.

A filter's *beliefs* are the probabilities of the models. They have a row for each kind of measurement, whose channels
share a model, and then a row for each channel, which may have its own. The last entry of a channel's row, ``SHARED``,
is the probability that it has none of its own.

At a measurement, compiled code calls ``forecast``, ``weigh`` and ``learn`` in that order, with one workspace. They take
a vector of models or of components at a time.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from odkit.compiled import Floats, routine
from odkit.compiled.lanes import WIDTH, broadcast, exp, if_less, lane_sum, load, sqrt, store
from odkit.recovery import constants
from odkit.recovery.constants import (
    CORE_VARIANCE,
    SHARED_ALL_STRAYS_END,
    STRAY_DECADES,
    STRAY_SIGMAS,
    USELESS_NOISE_PERIODS,
)


class _Model(NamedTuple):
    scale: float  # on the stated variance
    heavy: bool  # Student's t of three degrees, in place of a Gaussian
    strays: float  # their share


_GRADED = [_Model(scale, heavy, strays) for scale in constants.VARIANCE_FACTORS for heavy, strays in constants.TAILS]
_MODELS = [*_GRADED, _Model(1, False, constants.MANY_STRAYS), _Model(1, False, 1.0)]
AS_STATED = 0
_MANY_STRAYS = len(_GRADED)
ALL_STRAYS = len(_GRADED) + 1
SHARED = len(_MODELS)

SCALE = np.array([model.scale for model in _MODELS], dtype=float)
HEAVY = np.array([model.heavy for model in _MODELS])
HAS_TAILS = np.array([model.heavy or model.strays > constants.RARE_STRAYS for model in _MODELS])
VARIANCE = SCALE * np.where(HEAVY, 2.5, 1.0)  # Student's t has 3, but the gate cuts off its farthest tails

# The components: Gaussians, a stray that may be near or far, and one that lies anywhere in the period.
_GAUSSIAN_VARIANCES = 2.0 ** np.arange(-1, 13)  # over the stated variance
_STRAY = len(_GAUSSIAN_VARIANCES)
_UNIFORM = _STRAY + 1
_COMPONENTS = _UNIFORM + 1

WHOLE, CORE, TAIL = range(3)
"""The parts of a mixture that can be weighed: all of it, its narrower Gaussians, or the rest."""

_PADDED = WIDTH * math.ceil((SHARED + 1) / WIDTH)
WORKSPACE = 5, _PADDED
# Its rows: the two rows of beliefs, each component's probability and density, and a scratch row by model.
_SHARED_ROW, _OWN_ROW, _PROBABILITY, _DENSITY, _BY_MODEL = range(5)

_LARGEST_SQUARE = 1e3  # keeps an exponential in range
_LEAST_INFORMATION = 1e-6  # of a measurement's stated information, under which it is left out


def _component_weights(model: _Model) -> Floats:
    """A model as a mixture. Student's t of ν degrees is a Gaussian whose precision is Gamma(ν/2, ν/2)."""
    weights = np.zeros(_COMPONENTS)
    if model.strays == 1:
        weights[_UNIFORM] = 1.0
        return weights
    if model.heavy:
        precision = 1.5 * model.scale / _GAUSSIAN_VARIANCES
        gaussians = precision**1.5 * np.exp(-precision)  # its density in the logarithm of the precision
    else:
        gaussians = np.isclose(_GAUSSIAN_VARIANCES, model.scale).astype(float)
    weights[:_STRAY] = (1 - model.strays) * gaussians / gaussians.sum()
    weights[_STRAY] = model.strays
    return weights


def _trouble_shares() -> Floats:
    """The prior of each graded model, given that the noise is not as stated."""
    shares = np.zeros(SHARED)
    shares[: len(_GRADED)] = np.outer(list(constants.VARIANCE_FACTORS.values()), list(constants.TAILS.values())).ravel()
    shares[AS_STATED] = 0.0
    return shares / shares.sum()


def _padded(rows: Sequence[np.ndarray] | np.ndarray) -> Floats:
    """Rows by model, filled up to whole vectors."""
    return np.pad(np.ascontiguousarray(rows, dtype=float), ((0, 0), (0, _PADDED - SHARED)))


_WEIGHTS = np.array([_component_weights(model) for model in _MODELS])
_WEIGHTS_BY_COMPONENT = _padded(_WEIGHTS.T)
_TROUBLES = _trouble_shares()

# The Markov chain: a model's next probability is its last times KEEPS, plus BEGINS. What remains goes to AS_STATED in a
# shared row, and to SHARED in a channel's own.
_SHARED_BEGINS = constants.SHARED_TROUBLE_BEGINS * _TROUBLES
_SHARED_BEGINS[_MANY_STRAYS] = constants.SHARED_MANY_STRAYS_BEGIN
_SHARED_BEGINS[ALL_STRAYS] = constants.SHARED_ALL_STRAYS_BEGIN
_SHARED_KEEPS = np.full(SHARED, 1 - constants.TROUBLE_ENDS - _SHARED_BEGINS.sum())
_SHARED_KEEPS[AS_STATED] = 0.0
_SHARED_KEEPS[ALL_STRAYS] *= 1 - SHARED_ALL_STRAYS_END
_OWN_BEGINS = constants.OWN_TROUBLE_BEGINS * _TROUBLES
_OWN_BEGINS[ALL_STRAYS] = constants.OWN_ALL_STRAYS_BEGIN
_OWN_KEEPS = np.full(SHARED, 1 - (constants.TROUBLE_ENDS + _OWN_BEGINS.sum()))
_OWN_KEEPS[ALL_STRAYS] = 1 - constants.OWN_ALL_STRAYS_END

# The tables that compiled code reads, and the names of their rows.
_OF_MODELS = _padded([_SHARED_KEEPS, _SHARED_BEGINS, _OWN_KEEPS, _OWN_BEGINS, np.arange(SHARED) != ALL_STRAYS, SCALE])
_SHARED_KEPT, _SHARED_NEW, _OWN_KEPT, _OWN_NEW, _HAS_SIGNAL, _SCALE = range(6)
_OF_COMPONENTS = np.array([[*_GAUSSIAN_VARIANCES, np.inf, np.inf], np.arange(_COMPONENTS) == _STRAY])
_VARIANCE, _IS_STRAY = range(2)


class BeliefRows(NamedTuple):
    """Where one channel's beliefs stand."""

    shared: int
    own: int


def rows_of(kinds: Sequence[str]) -> list[BeliefRows]:
    """The rows of channels that measure these kinds of thing."""
    distinct = list(dict.fromkeys(kinds))
    return [BeliefRows(distinct.index(kind), len(distinct) + channel) for channel, kind in enumerate(kinds)]


def shared_count(rows: Sequence[BeliefRows]) -> int:
    """How many rows are shared. They come first."""
    return rows[0].own if rows else 0


def prior(rows: Sequence[BeliefRows]) -> Floats:
    """The first beliefs (rows, models + 1)."""
    shared = constants.SHARED_TROUBLE_PRIOR * _TROUBLES + _SHARED_BEGINS
    shared[AS_STATED] = 1 - shared.sum()
    own = constants.OWN_TROUBLE_PRIOR * _TROUBLES + _OWN_BEGINS
    both = [np.append(shared, 0.0), np.append(own, 1 - own.sum())]
    return np.repeat(both, [shared_count(rows), len(rows)], axis=0)


def troubled(low: float = 0.0, high: float = math.inf) -> Floats:
    """A shared row that is sure of some trouble, whose factor on the variance is from ``low`` to ``high``."""
    shares = np.where((low <= SCALE) & (high >= SCALE), _TROUBLES, 0.0)
    return np.append(shares / shares.sum(), 0.0)


def probabilities(beliefs: Floats, rows: BeliefRows) -> Floats:
    """The probability of each model (filters, models) for one channel, from beliefs (filters, rows, models + 1)."""
    shares = beliefs[:, rows.own, SHARED, None]
    return shares * beliefs[:, rows.shared, :SHARED] + beliefs[:, rows.own, :SHARED]


def by_channel(beliefs: Floats, rows: Sequence[BeliefRows]) -> Floats:
    """The same for every channel, as (filters, channels, models)."""
    return np.stack([probabilities(beliefs, each) for each in rows], axis=1)


def trouble(beliefs: Floats, rows: Sequence[BeliefRows]) -> Floats:
    """The probability (filters, channels) that the noise is not as stated."""
    as_stated = [beliefs[:, each.own, SHARED] * beliefs[:, each.shared, AS_STATED] for each in rows]
    return 1 - np.transpose(as_stated)


@routine
def _step_chain(beliefs: Floats, rows: BeliefRows, work: Floats) -> None:
    """Put a channel's two rows of beliefs, one step of the Markov chain later, in the workspace."""
    # A spell of nothing but strays ends in what came before it, so its weight returns to the others in proportion.
    all_strays = beliefs[rows.shared, ALL_STRAYS]
    returning = SHARED_ALL_STRAYS_END * all_strays / max(1 - all_strays, 1e-12)
    shared_total = broadcast(0.0)
    own_total = broadcast(0.0)
    for first in range(0, _PADDED, WIDTH):
        kept = load(_OF_MODELS, _SHARED_KEPT, first) * (1.0 + returning * load(_OF_MODELS, _HAS_SIGNAL, first))
        shared = load(beliefs, rows.shared, first) * kept + load(_OF_MODELS, _SHARED_NEW, first)
        own = load(beliefs, rows.own, first) * load(_OF_MODELS, _OWN_KEPT, first) + load(_OF_MODELS, _OWN_NEW, first)
        shared_total += shared
        own_total += own
        store(work, _SHARED_ROW, first, shared)
        store(work, _OWN_ROW, first, own)
    work[_SHARED_ROW, AS_STATED] = max(1 - lane_sum(shared_total), 0.0)
    work[_OWN_ROW, SHARED] = max(1 - lane_sum(own_total), 0.0)


@routine
def forecast(beliefs: Floats, rows: BeliefRows, work: Floats) -> float:
    """Put the probability of each component at a channel's next measurement in the workspace.

    Returns the largest variance, over the stated one, that belongs to the core of that mixture.
    """
    _step_chain(beliefs, rows, work)
    mean_scale = broadcast(0.0)
    for first in range(0, _PADDED, WIDTH):
        probability = work[_OWN_ROW, SHARED] * load(work, _SHARED_ROW, first) + load(work, _OWN_ROW, first)
        mean_scale += probability * load(_OF_MODELS, _SCALE, first)
        store(work, _BY_MODEL, first, probability)
    for first in range(0, _COMPONENTS, WIDTH):
        even = broadcast(0.0)  # two sums, which the processor forms side by side
        odd = broadcast(0.0)
        for model in range(0, SHARED, 2):
            even += work[_BY_MODEL, model] * load(_WEIGHTS, model, first)
            odd += work[_BY_MODEL, model + 1] * load(_WEIGHTS, model + 1, first)
        store(work, _PROBABILITY, first, even + odd)
    return CORE_VARIANCE * lane_sum(mean_scale)


class Limits(NamedTuple):
    """How far a residual can lie."""

    span: float  # the range of a stray value
    gate: float  # in sigmas; no Gaussian of a mixture reaches beyond it


@routine
def _stray_densities(residual: float, variance: float, span: float) -> tuple[float, float]:
    """The densities of a stray that lies anywhere in the span, and of one that is as likely in each decade of size."""
    near = STRAY_SIGMAS * math.sqrt(variance)
    decades = STRAY_DECADES if math.isinf(span) else 1 + math.log(max(span / (2 * near), 1.0))
    by_decade = 1 / (decades * min(2 * max(abs(residual), near), span))
    return by_decade if math.isinf(span) else 1 / span, by_decade


@routine
def weigh(
    residual: float, state_variance: float, noise: float, limits: Limits, part: int, core: float, work: Floats
) -> tuple[float, float, float, float]:
    """Weigh a residual r under one ``part`` of the forecast mixture, and match the moments of the state's posterior.

    ``state_variance`` is H P Hᵀ, ``noise`` the stated variance R, and ``core`` what ``forecast`` returned. Component k
    has the noise Rₖ, the innovation variance Sₖ = H P Hᵀ + Rₖ, and the posterior probability pₖ; a stray has Sₖ = ∞.
    With E for the mean under p, the posterior's mean is that of a Kalman update whose noise is E[R/S] / E[1/S]. Its
    covariance is that of the same gain in Joseph's form, if the noise is larger by r² (E[1/S²] / E[1/S]² − 1).

    Returns the density of r, the probability that it is a stray, and those two noise variances.
    """
    uniform = 0.0
    by_decade = 0.0
    if part != CORE:
        uniform, by_decade = _stray_densities(residual, state_variance + noise, limits.span)
    useless = min((USELESS_NOISE_PERIODS * limits.span) ** 2, 1e300)
    in_core = 0.0 if part == TAIL else 1.0
    in_tail = 0.0 if part == CORE else 1.0
    # Sums over the components, of their probability times their density, and of that times 1/S, 1/S² and R/S.
    strays = broadcast(0.0)
    gaussians = broadcast(0.0)
    inverses = broadcast(0.0)
    inverse_squares = broadcast(0.0)
    noise_shares = broadcast(0.0)
    for first in range(0, _COMPONENTS, WIDTH):
        factor = load(_OF_COMPONENTS, _VARIANCE, first)
        own_noise = if_less(factor * noise, useless, factor * noise, useless)
        inverse = 1.0 / (state_variance + own_noise)
        square = residual * residual * inverse
        exponent = -0.5 * if_less(square, _LARGEST_SQUARE, square, _LARGEST_SQUARE)
        normal = exp(exponent) * sqrt(inverse * (0.5 / math.pi))
        normal = if_less(limits.gate**2, square, 0.0, normal) * if_less(core, factor, in_tail, in_core)
        normal = if_less(own_noise, useless, normal, 0.0)
        # A Gaussian too wide to be of use is uniform. The stray component is half that, and half by decade.
        flat = uniform + load(_OF_COMPONENTS, _IS_STRAY, first) * (0.5 * (by_decade - uniform))
        flat = if_less(own_noise, useless, 0.0, flat)
        store(work, _DENSITY, first, normal + flat)
        probability = load(work, _PROBABILITY, first)
        share = probability * normal
        strays += probability * flat
        gaussians += share
        inverses += share * inverse
        inverse_squares += share * inverse * inverse
        noise_shares += share * (own_noise * inverse)
    stray = lane_sum(strays)
    density = lane_sum(gaussians) + stray
    information = lane_sum(inverses)
    if not information * (state_variance + noise) > _LEAST_INFORMATION * density:
        return density, 1.0, math.inf, math.inf
    gain_variance = (lane_sum(noise_shares) + stray) / information
    gain_scatter = max(lane_sum(inverse_squares) * density / information**2 - 1, 0.0)
    return density, stray / density, gain_variance, gain_variance + residual**2 * gain_scatter


@routine
def learn(beliefs: Floats, rows: BeliefRows, work: Floats) -> None:
    """Apply Bayes's rule for the residual that was last weighed, and keep each of the two rows' marginals."""
    shared_sum = broadcast(0.0)
    own_sum = broadcast(0.0)
    for first in range(0, _PADDED, WIDTH):
        likelihood = broadcast(0.0)
        for component in range(_COMPONENTS):
            likelihood += work[_DENSITY, component] * load(_WEIGHTS_BY_COMPONENT, component, first)
        shared_sum += load(work, _SHARED_ROW, first) * likelihood
        own_sum += load(work, _OWN_ROW, first) * likelihood
        store(work, _BY_MODEL, first, likelihood)
    shares = work[_OWN_ROW, SHARED]
    shared_evidence = shares * lane_sum(shared_sum)
    own_evidence = lane_sum(own_sum)
    if not shared_evidence + own_evidence > 0:
        return
    inverse = 1 / (shared_evidence + own_evidence)
    for first in range(0, _PADDED, WIDTH):
        ratio = load(work, _BY_MODEL, first) * inverse
        store(beliefs, rows.shared, first, load(work, _SHARED_ROW, first) * (shares * ratio + own_evidence * inverse))
        store(beliefs, rows.own, first, load(work, _OWN_ROW, first) * ratio)
    beliefs[rows.own, SHARED] = shared_evidence * inverse
