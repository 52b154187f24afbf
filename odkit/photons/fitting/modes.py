"""The kernels of a search that keeps several hypotheses: split each at the peaks of its posterior, then thin them."""

from typing import NamedTuple

import numpy as np

from odkit.compiled import Floats, Integers, kernel, routine

_REACH_SIGMAS, _MOST_POINTS = 5.0, 1200
_NO_PULSE = 0.01  # the chance that one piece of an exposure has lost its pulse, as in a flare
_LEAST_SHARE = 1e-7


class Doubts(NamedTuple):
    """For each hypothesis, the prior of the pulse's lateness against its fold, in cycles."""

    mean: Floats
    sigma: Floats
    step: Floats  # fine enough to resolve the likelihood
    level: Integers  # its row among the profiles


@kernel
def split(phases: Floats, log_densities: Floats, doubts: Doubts) -> Floats:
    """Rows of (hypothesis, log evidence, move of the mean, ratio of the variances), one for each peak.

    ``phases`` are (hypotheses, photons). The evidence is against no pulse. A table's size is a power of two.
    """
    count, bins = 0, log_densities.shape[1]
    found, logs = np.empty((len(phases) * 64, 4)), np.empty(2 * _MOST_POINTS + 1)
    for parent in range(len(phases)):
        sigma, table = doubts.sigma[parent], log_densities[doubts.level[parent]]
        step = min(doubts.step[parent], 0.7 * sigma)
        if not (sigma > 0 and _REACH_SIGMAS * sigma < _MOST_POINTS * step and np.isfinite(phases[parent].sum())):
            step, sigma = 1.0, 0.0  # it is certain, or too wide to learn from
        half = int(_REACH_SIGMAS * sigma / step)
        top = -np.inf
        for point in range(2 * half + 1):
            total, late = 0.0, (point - half) * step
            if doubts.sigma[parent] < step * _MOST_POINTS / _REACH_SIGMAS and np.isfinite(doubts.mean[parent]):
                for phase in phases[parent]:
                    total += table[int((phase - doubts.mean[parent] - late + 4096.0) * bins + 0.5) & (bins - 1)]
            total = np.logaddexp(total + np.log(1 - _NO_PULSE), np.log(_NO_PULSE))
            logs[point] = total + (
                np.log(step / sigma / np.sqrt(2 * np.pi)) - 0.5 * (late / sigma) ** 2 if half else 0.0
            )
            top = max(top, logs[point])
        mass = first = second = 0.0
        for point in range(2 * half + 1):
            weight, late = np.exp(logs[point] - top), (point - half) * step
            mass, first, second = mass + weight, first + weight * late, second + weight * late * late
            if point == 2 * half or (point > 0 and logs[point - 1] > logs[point] <= logs[point + 1]):
                if mass > _LEAST_SHARE:
                    if count == len(found):
                        found = np.concatenate((found, found))
                    variance = max(second / mass - (first / mass) ** 2, step * step / 4)
                    found[count, 0], found[count, 1], found[count, 2] = parent, top + np.log(mass), first / mass
                    found[count, 3] = min(variance / sigma**2, 2.0) if half else 1.0
                    count += 1
                mass = first = second = 0.0
    return found[:count]


def thinned(weights: Floats, most: int) -> tuple[Integers, Floats]:
    """Which to keep, heaviest first, and their new weights.

    The heavy are all kept, and the light are sampled evenly, so that no region loses its weight (Fearnhead and
    Clifford's resampling).
    """
    order = np.argsort(-weights, kind="stable")[: np.count_nonzero(weights > _LEAST_SHARE * weights.max())]
    if len(order) <= most:
        return order, weights[order]
    shares = np.cumsum(weights[order[::-1]])[::-1][:most] / np.arange(most, 0, -1)
    heavy = int(np.argmax(weights[order[:most]] <= shares))
    light = np.sort(order[heavy:])
    places = np.searchsorted(np.cumsum(weights[light]), shares[heavy] * (np.arange(most - heavy) + 0.5))
    return np.append(order[:heavy], light[places]), np.append(
        weights[order[:heavy]], np.full(most - heavy, shares[heavy])
    )


@routine
def _is_near(states: Floats, factors: Floats, rows: int, one: int, other: int, work: Floats) -> bool:
    """Within a sigma, by the covariance of ``one``. Rows that it holds as certain do not count."""
    total = 0.0
    for row in range(rows):
        rest, variance, pivot = states[row, other] - states[row, one], 0.0, factors[row, row, one]
        for index in range(row):
            rest -= factors[row, index, one] * work[index]
            variance += factors[row, index, one] ** 2
        work[row] = rest / pivot if pivot * pivot > 1e-20 * variance else 0.0
        total += work[row] ** 2
        if not total < 1.0:
            return False
    return True


@kernel
def merged(states: Floats, factors: Floats, rows: int, owner: Integers, weights: Floats) -> Floats:
    """The weights, once each hypothesis has given its own to any earlier one of its owner's that is much the same."""
    kept, work, first = weights.copy(), np.empty(rows), 0
    for other in range(len(kept)):
        first = first if owner[other] == owner[first] else other
        for one in range(first, other):
            if (
                kept[one] > 0
                and _is_near(states, factors, rows, one, other, work)
                and _is_near(states, factors, rows, other, one, work)
            ):
                kept[one], kept[other] = kept[one] + kept[other], 0.0
                break
    return kept
