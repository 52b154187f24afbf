"""Chooses pulsars and dwells to minimise a predicted error.

The cost is a weighted sum of variances over the flight. A greedy choice would favour whatever helps at once. Here a
measurement is valued by what it takes off the cost over the rest of the flight. That needs the *adjoint*, the
derivative of the cost by the covariance in each cell, which a backward pass finds from the schedule of the pass before.
The best schedule of several passes is kept.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from odkit.compiled import Flags, Floats
from odkit.estimation.linear import LinearFilter
from odkit.states.transition import Transition

_PASSES = 8  # more may find a better schedule, and each takes as long as the first

# On pace, a second costs this share of what the best option's has lately been worth. A larger share waits for the best
# moments and may leave time unspent. A smaller one spends it on poor options.
_PRICE_SHARE = 0.5
_MEMORY_CELLS = 12  # what "lately" means. A shorter memory follows each dip, and so cannot wait one out
_MOST_LOG_PRICE = 5.0  # how far being off the pace can move the price's logarithm

# Cells outside the goal together count as this share of the cost, so that the filter is never left to drift there.
# A larger share takes time from the goal.
_SHARE_OUTSIDE_GOAL = 0.1

_NO_PULSAR = -1


class Problem(NamedTuple):
    """Time is cut into cells. An option is a pulsar and a number of cells, starting in a given cell."""

    factor: Floats  # of the covariance before the first cell
    transitions: Floats  # (cells, states, states): into each cell
    noise: Floats  # (cells, states, states): the factor of each of those steps' noise
    partials: Floats  # (cells, pulsars, dwells, states): an exposure's mean partials, by the state in its first cell
    visible_s: Floats  # (cells, pulsars, dwells); zero where the dwell is impossible
    lost_s: Floats  # (cells, pulsars + 1, pulsars): visible time lost in slewing from each pulsar, or from none
    variance_s: Floats  # (pulsars,): TOA variance × exposure
    fixed_variance: Floats  # (pulsars,): the part that exposure does not reduce
    threshold_s: Floats  # (pulsars,): the shortest exposure that is bright
    greatest_variance: Floats  # (pulsars,): of a residual whose cycle is safe
    # Of exposures under the threshold, from their lengths and their predictions' variances; None if they are not used.
    faint_variance: Callable[[Floats, Floats], Floats] | None
    budget_s: float
    pace_s: Floats  # (cells,): the observing time that would be spent by each cell at an even rate
    slack_s: float  # about how far from that pace spending may stray
    updated: Floats  # (states,): one for the states that measurements correct
    goal: Floats  # (states,): one for the states whose variances are summed
    weight: Floats  # (cells,): how much the error counts in each


class Choice(NamedTuple):
    """One exposure: its first cell, its pulsar and its length."""

    cell: int
    pulsar: int
    cells: int


class _Options(NamedTuple):
    """The exposures (pulsars, dwells) that could start in one cell."""

    exposure_s: Floats
    toa_variance: Floats
    possible: Flags
    benefit: Floats  # what each takes off the cost


class _Schedule(NamedTuple):
    """The outcome of one forward pass."""

    choices: list[Choice]
    updates: dict[int, Floats]  # I − K H, by the cells in which an exposure starts
    variances: Floats  # of the goal, after each cell


class _Market:
    """Rations observing time by a price, which rises while spending runs ahead of the budget's pace."""

    def __init__(self, problem: Problem) -> None:
        self.spent_s = 0.0
        self._usual_rate = 0.0
        self._problem = problem

    def price(self, cell: int, best_rate: float) -> float:
        """What a second of exposure must be worth now. ``best_rate`` is the most that one is."""
        ahead = (self.spent_s - self._problem.pace_s[cell]) / self._problem.slack_s
        ahead = min(max(ahead, -_MOST_LOG_PRICE), _MOST_LOG_PRICE)
        self._usual_rate += (best_rate - self._usual_rate) / min(cell + 1, _MEMORY_CELLS)
        return float(self._usual_rate * _PRICE_SHARE * np.exp(ahead))


def _options(
    problem: Problem, cell: int, slewing_from: int, spent_s: float, factor: Floats, adjoint: Floats
) -> _Options:
    """Value every exposure that could start in a cell.

    With c = P Hᵀ, and u the same with zeros for the considered states, an update whose innovation has the variance V
    takes (u cᵀ + c uᵀ − u uᵀ) / V off the covariance. So with the adjoint Λ it takes uᵀ Λ (2c − u) / V off the cost.
    """
    exposure_s = problem.visible_s[cell] - problem.lost_s[cell, slewing_from, :, None]
    is_bright = exposure_s > problem.threshold_s[:, None]
    is_affordable = (exposure_s > 0) & (spent_s + exposure_s <= problem.budget_s)
    exposure_s = np.maximum(exposure_s, 1e-9)
    toa_variance = problem.fixed_variance[:, None] + problem.variance_s[:, None] / exposure_s

    partials = problem.partials[cell]
    cross = partials @ (factor @ factor.T)
    predicted_variance = (cross * partials).sum(axis=-1)
    cycle_is_safe = predicted_variance + toa_variance < problem.greatest_variance[:, None]
    possible = is_affordable & is_bright & cycle_is_safe
    if problem.faint_variance:
        toa_variance = np.where(is_bright, toa_variance, problem.faint_variance(exposure_s, predicted_variance))
        possible |= is_affordable & ~is_bright & np.isfinite(toa_variance)

    updated_cross = cross * problem.updated
    reduction = ((updated_cross @ adjoint) * (2 * cross - updated_cross)).sum(axis=-1)
    benefit = np.where(possible, reduction / (predicted_variance + toa_variance), 0.0)
    return _Options(exposure_s, toa_variance, possible, benefit)


def _best_option(options: _Options, price: float) -> tuple[int, int] | None:
    """Return the pulsar and the dwell with the most profit for each cell held, or None if none is worth its price.

    Profit is spread over the cells, so that slews and hidden time count against an option.
    """
    dwells = options.benefit.shape[1]
    profit = np.where(options.possible, options.benefit - price * options.exposure_s, -np.inf)
    pulsar, dwell = divmod(int((profit / np.arange(1, dwells + 1)).argmax()), dwells)
    return (pulsar, dwell) if profit[pulsar, dwell] > 0 else None


def _forward(problem: Problem, adjoints: Floats) -> _Schedule:
    """Fly the filter through the cells, and start the best exposure whenever the detector is free."""
    linear = LinearFilter(problem.factor[:, :, None], problem.updated, in_place=True)
    market = _Market(problem)
    schedule = _Schedule(choices=[], updates={}, variances=np.empty(len(problem.weight)))
    identity = np.eye(len(problem.factor))
    pulsar = _NO_PULSAR
    free_from = 0
    for cell, (matrix, noise) in enumerate(zip(problem.transitions, problem.noise, strict=True)):
        linear.predict_covariance(Transition(matrix, noise))
        if cell >= free_from:
            slewing_from = pulsar if cell == free_from else _NO_PULSAR  # an idle cell leaves time for any slew
            options = _options(problem, cell, slewing_from, market.spent_s, linear.factor[:, :, 0], adjoints[cell])
            price = market.price(cell, (options.benefit / options.exposure_s).max())
            if best := _best_option(options, price):
                pulsar, dwell = best
                partials = problem.partials[cell, pulsar, dwell, :, None]
                sigma = np.sqrt(options.toa_variance[pulsar, dwell, None])
                gain = linear.update(partials, 0.0, sigma).gain
                schedule.updates[cell] = identity - gain * partials.T
                schedule.choices.append(Choice(cell, pulsar, dwell + 1))
                market.spent_s += options.exposure_s[best]
                free_from = cell + dwell + 1
        schedule.variances[cell] = (problem.goal @ linear.factor[:, :, 0] ** 2).sum()
    return schedule


def _backward(problem: Problem, updates: dict[int, Floats], weight: Floats) -> Floats:
    """Return the derivative of the cost by the covariance after each cell, with the gains held as they were."""
    adjoints = np.empty(problem.transitions.shape)
    goal = np.diag(problem.goal)
    of_later_cells = np.zeros(goal.shape)
    for cell in reversed(range(len(weight))):
        adjoints[cell] = of_later_cells + weight[cell] * goal
        step = problem.transitions[cell]
        if cell in updates:
            step = updates[cell] @ step
        of_later_cells = step.T @ adjoints[cell] @ step
    return adjoints


def optimise(problem: Problem) -> list[Choice]:
    """Return the schedule of least cost among several passes. The first is greedy."""
    adjoints = np.broadcast_to(np.diag(problem.goal), problem.transitions.shape)
    best: list[Choice] = []
    least_cost = np.inf
    for passes in range(1, _PASSES + 1):
        schedule = _forward(problem, adjoints)
        cost = float(problem.weight @ schedule.variances)
        if cost < least_cost:
            best = schedule.choices
            least_cost = cost

        cost_of_a_cell = _SHARE_OUTSIDE_GOAL * cost / len(schedule.variances)
        least_weight = cost_of_a_cell / np.maximum(schedule.variances, max(cost, 1e-300))
        latest = _backward(problem, schedule.updates, np.maximum(problem.weight, least_weight))
        # The mean over the passes keeps the schedule from swinging between two.
        adjoints = latest if passes == 1 else adjoints + (latest - adjoints) / passes
    return best
