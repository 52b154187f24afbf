"""Splits each filter of a bank at a measurement, into branches whose weights follow Bayes's rule.

A filter whose prediction is narrow has one branch, which weighs the value under its whole mixture of noises. A wider
one would be dragged away by a stray. So it has a branch under the mixture's core for each plausible cycle, and one more
under the tail, in which the value counts for little or nothing.
"""

import math
from typing import NamedTuple

import numpy as np

from odkit.compiled import Flags, Floats, Integers, kernel, routine
from odkit.recovery.constants import Branching
from odkit.recovery.noise_models import CORE, TAIL, WHOLE, WORKSPACE, BeliefRows, Limits, forecast, learn, weigh

UNUSED = -1  # in place of the part of a mixture, for a branch that learns nothing
_LEAST_WEIGHT = 1e-250  # keeps a logarithm finite, and replaces NaN


class FilterResiduals(NamedTuple):
    """One measurement, as each filter of a bank sees it."""

    value: Floats  # from the nearest cycle
    state_variance: Floats  # H P Hᵀ
    noise: Floats  # the measurement's variance, as stated
    usable: Flags
    blind: Flags  # whether the filter finds every value equally likely


class Branches(NamedTuple):
    """The children of a bank's filters, before their update."""

    parent: Integers
    weight: Floats
    residual: Floats
    part: Integers  # of the noise's mixture
    gain_variance: Floats  # the two noise variances of ``weigh``, which are infinite where nothing is learnt
    covariance_variance: Floats

    def take(self, index: Integers) -> "Branches":
        return Branches._make(values[index] for values in self)


@routine
def _branch_count(residuals: FilterResiduals, index: int, modulus: float, tuning: Branching) -> int:
    """How many branches weigh the measurement. A filter that cannot use it, or spans too many cycles, has none."""
    state_variance = residuals.state_variance[index]
    noise = residuals.noise[index]
    cycles_each_side = tuning.reach_sigmas * math.sqrt(state_variance + noise) / modulus + 0.5
    if residuals.blind[index] or not (residuals.usable[index] and cycles_each_side < tuning.most_cycles + 1):
        return 0
    if state_variance > noise and cycles_each_side >= 1:
        return 2 * int(cycles_each_side) + 2
    return 2 if state_variance > tuning.stray_variances * noise else 1


@routine
def _choice(choice: int, count: int, residual: float, modulus: float) -> tuple[float, int]:
    """The residual, and the part of the mixture, of one of a filter's ``count`` branches. The tail is the last."""
    if count < 2:
        return residual, WHOLE if count else UNUSED
    if choice == count - 1:
        return residual, TAIL
    cycles = choice - (count // 2 - 1)
    return residual + cycles * modulus if cycles else residual, CORE


@kernel
def branch(
    order: Integers,
    starts: Integers,
    log_weight: Floats,
    beliefs: Floats,
    rows: BeliefRows,
    residuals: FilterResiduals,
    modulus: float,
    limits: Limits,
    tuning: Branching,
) -> tuple[Branches, Integers, Flags]:
    """Weigh every branch: its parent's weight times its residual's density. ``order`` and ``starts`` group by trial.

    Returns the branches, where each trial's start, and which filters split by the cycle.
    """
    counts = np.empty(len(order), np.int64)
    size = 0
    for index in range(len(order)):
        counts[index] = _branch_count(residuals, index, modulus, tuning)
        size += max(counts[index], 1)
    whole = np.empty((2, size), np.int64)
    real = np.empty((4, size))
    branches = Branches(whole[0], real[0], real[1], whole[1], real[2], real[3])
    branch_starts = np.zeros(len(starts), np.int64)
    work = np.empty(WORKSPACE)
    child = 0
    for trial in range(len(starts) - 1):
        best = -np.inf
        for place in range(starts[trial], starts[trial + 1]):
            best = max(best, log_weight[order[place]])
        for place in range(starts[trial], starts[trial + 1]):
            index = order[place]
            count = counts[index]
            prior = math.exp(log_weight[index] - best)
            core = forecast(beliefs[index], rows, work) if count else 0.0
            for choice in range(max(count, 1)):
                residual, part = _choice(choice, count, residuals.value[index], modulus)
                if part == UNUSED:
                    density = 1 / limits.span if residuals.usable[index] else 1.0
                    gain_variance = np.inf
                    covariance_variance = np.inf
                else:
                    density, _, gain_variance, covariance_variance = weigh(
                        residual, residuals.state_variance[index], residuals.noise[index], limits, part, core, work
                    )
                branches.parent[child] = index
                branches.weight[child] = prior * density if prior * density > _LEAST_WEIGHT else _LEAST_WEIGHT
                branches.residual[child] = residual
                branches.part[child] = part
                branches.gain_variance[child] = gain_variance
                branches.covariance_variance[child] = covariance_variance
                child += 1
        branch_starts[trial + 1] = child
    return branches, branch_starts, counts > 2


@kernel
def update_beliefs(
    beliefs: Floats, rows: BeliefRows, residuals: FilterResiduals, branches: Branches, limits: Limits
) -> None:
    """Let each branch learn of the noise from its residual. ``beliefs`` has a copy of its parent's for each."""
    work = np.empty(WORKSPACE)
    for child in range(len(beliefs)):
        part = branches.part[child]
        if part != UNUSED:
            parent = branches.parent[child]
            state_variance = residuals.state_variance[parent]
            core = forecast(beliefs[child], rows, work)
            weigh(branches.residual[child], state_variance, residuals.noise[parent], limits, part, core, work)
            learn(beliefs[child], rows, work)
