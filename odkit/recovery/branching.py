"""The ways in which a filter of a bank can take one measurement: on each plausible cycle, or as a stray."""

import math
from typing import NamedTuple

import numpy as np

from odkit.compiled import Flags, Floats, Integers, kernel, routine
from odkit.recovery.noise_models import CORE, TAIL, WHOLE, WORKSPACE, Limits, Rows, forecast, learn, weigh
from odkit.recovery.reduction import likeliest_first

UNUSED = -1  # in place of the part of a mixture, for a filter that learns nothing
_MOST_CYCLES, _REACH_SIGMAS = 40, 4.5
_SPLIT_VARIANCES = 3.0  # a measurement that narrows the prediction by more than this can be taken back


class Seen(NamedTuple):
    """One measurement, as each filter sees it."""

    residual: Floats  # from the nearest cycle
    spread: Floats  # the variance that the state's error gives it
    noise: Floats  # its own variance, as stated
    usable: Flags
    blind: Flags  # whether the filter finds every value equally likely


class Ways(NamedTuple):
    parent: Integers
    weight: Floats
    residual: Floats
    part: Integers  # of the noise's mixture
    by_gain: Floats  # the noise variances of ``weigh``, which are infinite where nothing is learnt
    by_covariance: Floats


@routine
def _count(seen: Seen, index: int, modulus: float) -> int:
    """A filter that spans too many cycles to split learns nothing from this pulsar, and waits for a slower one."""
    spread, noise = seen.spread[index], seen.noise[index]
    reach = _REACH_SIGMAS * math.sqrt(spread + noise) / modulus + 0.5
    if seen.blind[index] or not (seen.usable[index] and reach < _MOST_CYCLES + 1):
        return 0
    if spread > noise and reach >= 1:
        return 2 * int(reach) + 2
    return 2 if spread > _SPLIT_VARIANCES * noise else 1


@kernel
def branch(
    order: Integers,
    starts: Integers,
    log_weight: Floats,
    beliefs: Floats,
    rows: Rows,
    seen: Seen,
    modulus: float,
    limits: Limits,
) -> tuple[Ways, Integers, Integers, Flags]:
    """``order`` lists the filters by trial, from ``starts``.

    Returns the ways, the like of ``order`` and ``starts`` for them with each trial's likeliest first, and which
    filters split by the cycle.
    """
    counts, size = np.empty(len(order), np.int64), 0
    for index in range(len(order)):
        counts[index] = _count(seen, index, modulus)
        size += max(counts[index], 1)
    whole, real, work = np.empty((2, size), np.int64), np.empty((4, size)), np.empty(WORKSPACE)
    ways, firsts, way = Ways(whole[0], real[0], real[1], whole[1], real[2], real[3]), np.zeros(len(starts), np.int64), 0
    for trial in range(len(starts) - 1):
        best = -np.inf
        for place in range(starts[trial], starts[trial + 1]):
            best = max(best, log_weight[order[place]])
        for place in range(starts[trial], starts[trial + 1]):
            index = order[place]
            count, weight = counts[index], math.exp(log_weight[index] - best)
            core = forecast(beliefs[index], rows, work) if count else 0.0
            for choice in range(max(count, 1)):
                residual, part = seen.residual[index], UNUSED if count == 0 else WHOLE if count == 1 else TAIL
                if choice < count - 1:
                    residual, part = residual + ((choice - count // 2 + 1) * modulus if count > 2 else 0.0), CORE
                density, by_gain, by_covariance = 1 / limits.span if seen.usable[index] else 1.0, np.inf, np.inf
                if count:
                    density, _, by_gain, by_covariance = weigh(
                        residual, seen.spread[index], seen.noise[index], limits, part, core, work
                    )
                ways.parent[way], ways.weight[way] = index, weight * density if weight * density > 1e-250 else 1e-250
                ways.residual[way], ways.part[way] = residual, part
                ways.by_gain[way], ways.by_covariance[way] = by_gain, by_covariance
                way += 1
        firsts[trial + 1] = way
    return ways, likeliest_first(firsts, ways.weight), firsts, counts > 2


@kernel
def teach(beliefs: Floats, rows: Rows, seen: Seen, ways: Ways, limits: Limits) -> None:
    """``beliefs`` has a copy of its parent's for each way."""
    work = np.empty(WORKSPACE)
    for way in range(len(beliefs)):
        if ways.part[way] != UNUSED:
            parent, core = ways.parent[way], forecast(beliefs[way], rows, work)
            weigh(ways.residual[way], seen.spread[parent], seen.noise[parent], limits, ways.part[way], core, work)
            learn(beliefs[way], rows, work)
