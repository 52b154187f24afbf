"""Poses a scenario as the scheduler's problem, and turns its choices into a plan.

A *survey* is a mission that looks at every pulsar in the middle of every cell. Its steps give the linear model.
"""

import math

import numpy as np

from odkit.compiled import Floats
from odkit.dynamics.clock import BIAS
from odkit.estimation.linear import LinearFilter
from odkit.estimation.scheduler import Choice, Problem, optimise
from odkit.estimation.steps import Measure, Motion, walk
from odkit.measurement.model import Observation
from odkit.measurement.pulsar.discriminator import discriminator_of
from odkit.measurement.pulsar.limits import BELT, FIELD_OF_REGARD, OUTAGE, open_to
from odkit.measurement.pulsar.planning import Sky, round_robin, slot_starts, total
from odkit.measurement.pulsar.visibility import joined_windows, time_within, visible_part
from odkit.mission.faint_reference import widest_spread
from odkit.mission.memo import remember
from odkit.mission.mission import Mission
from odkit.scenario.schema import Scenario, refuse

# Finer cells and longer dwells give the scheduler more choice, and its time grows with each.
_CELLS_AN_EXPOSURE = 4
_LONGEST_DWELL = 8  # cells
MAX_OPTIONS = 2_000_000

# A plan keeps within this share of the spread at which a cycle is in doubt, since its linear model is only near the
# filter's. A larger share risks exposures that the filter then holds back.
_CYCLE_MARGIN = 0.9
_ADJOINING_S = 1e-3  # cells that are nearer than this have no gap between them


def _cells(scenario: Scenario, sky: Sky) -> Floats:
    """Cut the slots into rows of (start, end). Of a long slot, only the first two exposures' worth is offered."""
    exposure_s = scenario.observing.exposure_s
    starts, lengths = slot_starts(sky)
    offered_s = float(lengths.min(initial=exposure_s * _LONGEST_DWELL / _CELLS_AN_EXPOSURE))
    cells_a_slot = math.ceil(offered_s / exposure_s * _CELLS_AN_EXPOSURE - 1e-9)
    options = len(starts) * cells_a_slot * len(sky.sources) * _LONGEST_DWELL
    if options > MAX_OPTIONS:
        cause = f"the scheduler would weigh {options:,} options, and its limit is {MAX_OPTIONS:,}"
        raise refuse(scenario, "observing.schedule", f"{cause}; lengthen interval_s")
    slot_ends = np.append(starts[1:], sky.end)
    edges = np.minimum(starts[:, None] + np.linspace(0, offered_s, cells_a_slot + 1), slot_ends[:, None])
    cell_starts = edges[:, :-1].ravel()
    cell_ends = edges[:, 1:].ravel()
    return np.column_stack([cell_starts, cell_ends])[cell_ends > cell_starts]


def survey_plan(scenario: Scenario, sky: Sky) -> tuple[list[Observation], Floats]:
    """Return a look at every pulsar in the middle of every cell, and the cells as rows of (start, end)."""
    observing = scenario.observing
    if observing.instantaneous:
        cause = "the optimal schedule chooses dwells, which instants lack"
        raise refuse(scenario, "observing.instantaneous", f"{cause}; remove this key")
    if (observing.target_s or 0.0) > sky.end:
        raise refuse(scenario, "observing.target_s", f"is after the run's end, {sky.end:g} s; move it")
    cells = _cells(scenario, sky)
    looks = [
        Observation(channel, [(middle, middle)], observing.exposure_s, 1.0)
        for middle in cells.mean(axis=1).tolist()
        for channel in sky.channels
    ]
    return looks, cells


class _Survey:
    """A visitor that finds the transition and the noise's factor into each cell, and each pulsar's partials there."""

    def __init__(self, survey: Mission, sky: Sky, cells: int) -> None:
        size = survey.layout.size
        self._system = survey.system
        self._sky = sky
        self._state = survey.first_state()[:, None]
        self._cell = 0
        self._gathered = LinearFilter(np.zeros((size, size, 1)))  # its covariance is the noise since the last cell
        self.transitions = np.tile(np.eye(size), (cells, 1, 1))
        self.noise = np.zeros((cells, size, size))
        self.partials = np.empty((cells, len(sky.sources), size))

    def predict(self, step: Motion) -> None:
        if self._cell < len(self.transitions):
            self._state, transition = self._system.propagate(step, self._state)
            self.transitions[self._cell] = transition.apply(self.transitions[self._cell])
            self._gathered.predict_covariance(transition)

    def measure(self, step: Measure) -> None:
        pulsar = self._sky.pulsar_of(step.channel)
        _, partials = self._system.observe(step, self._state)
        self.partials[self._cell, pulsar] = partials[:, 0]
        if pulsar == len(self._sky.sources) - 1:
            self.noise[self._cell] = self._gathered.factor[:, :, 0]
            self._gathered.factor[...] = 0.0
            self._cell += 1


def _dwells(sky: Sky, cells: Floats, transitions: Floats, partials: Floats) -> tuple[Floats, Floats]:
    """Return ``Problem.partials`` and ``Problem.visible_s``.

    A dwell's partials are the mean of H Φ over its cells, weighted by the visible time in each. Φ is the transition
    from its first cell. A dwell cannot run across a gap between cells.
    """
    count, pulsars, size = partials.shape
    visible_s = np.column_stack([np.diff(time_within(windows, cells))[:, 0] for windows in sky.windows])
    adjoins_last = np.append(False, cells[1:, 0] - cells[:-1, 1] < _ADJOINING_S)
    sums = np.zeros((count, pulsars, _LONGEST_DWELL, size))
    exposures_s = np.zeros((count, pulsars, _LONGEST_DWELL))

    # These are by the first cell, and grow by one cell in each round.
    from_first = np.tile(np.eye(size), (count, 1, 1))
    running_sum = np.zeros(partials.shape)
    running_s = np.zeros(visible_s.shape)
    is_unbroken = np.ones(count, dtype=bool)
    for dwell in range(min(_LONGEST_DWELL, count)):
        first = slice(count - dwell)
        last = slice(dwell, None)
        if dwell:
            from_first[first] = transitions[last] @ from_first[first]
            is_unbroken[first] &= adjoins_last[last]
        running_sum[first] += visible_s[last, :, None] * (partials[last] @ from_first[first])
        running_s[first] += visible_s[last]
        sums[first, :, dwell] = running_sum[first]
        exposures_s[first, :, dwell] = np.where(is_unbroken[first, None], running_s[first], 0.0)
    return sums / np.maximum(exposures_s, 1e-9)[..., None], exposures_s


def _slew_losses(sky: Sky, cells: Floats) -> Floats:
    """Return ``Problem.lost_s``. A slew can start in the gap before a cell."""
    pulsars = len(sky.sources)
    starts = cells[:, :1]
    gaps_s = starts - np.append(-np.inf, cells[:-1, 1])[:, None]
    lost_s = np.zeros((len(cells), pulsars + 1, pulsars))
    for pulsar, windows in enumerate(sky.windows):
        ready = starts + np.maximum(sky.slew_s[:, pulsar] - gaps_s, 0.0)
        lost_s[:, :pulsars, pulsar] = time_within(windows, ready) - time_within(windows, starts)
    return lost_s


class _FaintVariance:
    """Gives the TOA variance of exposures (pulsars, dwells) under the threshold, or infinity if they are of no use.

    ``Discriminator.sigma`` squared is a part that falls as one over the exposure, and a floor. Both are read off it at
    each spread of the predicted phase. The pulsars' tables are laid end to end, so that one look-up serves them all:
    asking each discriminator in turn makes the scheduler 40% slower.
    """

    def __init__(self, survey: Mission, sky: Sky) -> None:
        pulsars = len(sky.sources)
        self._frequency_hz = np.array([[source.frequency_hz] for source in sky.sources])
        self._table_starts = 2.0 * np.arange(pulsars)[:, None]  # each table covers spreads from 0 to 1
        self._widest_spread = np.zeros((pulsars, 1))  # it stays zero for a pulsar that has no faint exposures
        places = [np.array([-1.0])]  # so that the table is never empty
        in_a_second = [np.zeros(1)]
        floors = [np.zeros(1)]
        for pulsar, source in enumerate(sky.sources):
            if source.signal and source.threshold_s > 0 and math.isfinite(source.sigma(1.0)):
                discriminator = discriminator_of(source)
                spreads = np.concatenate([[0.0], discriminator.spreads, [1.0]])
                seconds_a_cycle = survey.policy.sigma_scales[sky.channels[pulsar]] / source.frequency_hz
                background = source.signal.background_rate
                places.append(self._table_starts[pulsar] + spreads)
                in_a_second.append((seconds_a_cycle * discriminator.sigma(spreads, 1.0, 1.0, background)) ** 2)
                floors.append((seconds_a_cycle * discriminator.sigma(spreads, math.inf, 1.0, background)) ** 2)
                self._widest_spread[pulsar] = _CYCLE_MARGIN * widest_spread(survey)
        self._places = np.concatenate(places)
        self._floor = np.concatenate(floors)
        self._falling = np.concatenate(in_a_second) - self._floor

    def __call__(self, exposure_s: Floats, predicted_variance: Floats) -> Floats:
        spread = np.sqrt(np.maximum(predicted_variance, 0.0)) * self._frequency_hz
        place = self._table_starts + spread
        falling = np.interp(place, self._places, self._falling)
        floor = np.interp(place, self._places, self._floor)
        return np.where(spread < self._widest_spread, falling / exposure_s + floor, np.inf)


def _goal(survey: Mission) -> Floats:
    """Return one for each state whose variance is to be made small."""
    goal = np.zeros(survey.layout.size)
    if survey.scenario.observing.minimize == "position":
        goal[survey.orbit_rows.position] = 1.0
    else:
        goal[survey.layout.row(BIAS)] = 1.0
    return goal


def _cell_weights(cells: Floats, target_s: float | None) -> Floats:
    """Weigh the second half of the flight evenly, or only the last cell that ends by the target."""
    weight = np.zeros(len(cells))
    if target_s is None:
        middle = len(cells) // 2
        weight[middle:] = 1 / (len(cells) - middle)
    else:
        ended = int(np.searchsorted(cells[:, 1], target_s, side="right"))
        weight[max(ended - 1, 0)] = 1.0
    return weight


def _pace(sky: Sky, cells: Floats, budget_s: float) -> Floats:
    """Return ``Problem.pace_s``. It stands still while an outage, a belt or the field of regard leaves no pulsar.

    Otherwise time would be kept for a week off in which it cannot be spent.
    """
    lasting = [limit for limit in sky.limits if limit.cause in (OUTAGE, BELT, FIELD_OF_REGARD)]
    windows = [open_to(lasting, pulsar, sky.start, sky.end) for pulsar in range(len(sky.sources))]
    working = joined_windows(np.vstack(windows))
    return budget_s * time_within(working, cells[:, 0]) / np.diff(working).sum()


def _problem(survey: Mission, sky: Sky, cells: Floats, budget_s: float, faint: bool) -> Problem:
    """Gather what the scheduler needs. With ``faint`` it may choose exposures under the threshold."""
    scenario = survey.scenario
    observing = scenario.observing
    linear = _Survey(survey, sky, len(cells))
    walk(survey.steps, linear)
    partials, visible_s = _dwells(sky, cells, linear.transitions, linear.partials)

    scales = np.array([table.sigma_scale for table in scenario.pulsar])
    variance_in_a_second = (scales * [source.sigma(1.0) for source in sky.sources]) ** 2
    has_fixed_sigma = np.array([source.fixed_sigma_s is not None for source in sky.sources])
    # A fixed sigma stands for the usual exposure, so a much shorter one may not claim it.
    shortest_s = np.where(has_fixed_sigma, observing.exposure_s / 2, 0.0)
    frequency_hz = np.array([source.frequency_hz for source in sky.sources])
    return Problem(
        factor=survey.first_factor(),
        transitions=linear.transitions,
        noise=linear.noise,
        partials=partials,
        visible_s=visible_s,
        lost_s=_slew_losses(sky, cells),
        variance_s=np.where(has_fixed_sigma, 0.0, variance_in_a_second),
        fixed_variance=np.where(has_fixed_sigma, variance_in_a_second, 0.0),
        threshold_s=np.maximum([source.threshold_s for source in sky.sources], shortest_s),
        greatest_variance=(_CYCLE_MARGIN * scenario.filter.cycle_sigma / frequency_hz) ** 2,
        faint_variance=_FaintVariance(survey, sky) if faint else None,
        budget_s=budget_s,
        pace_s=_pace(sky, cells, budget_s),
        slack_s=observing.exposure_s,
        updated=survey.layout.updated,
        goal=_goal(survey),
        weight=_cell_weights(cells, observing.target_s),
    )


def _can_join(before: Choice, choice: Choice, cells: Floats, sky: Sky) -> bool:
    gap_s = cells[choice.cell, 0] - cells[before.cell + before.cells - 1, 1]
    is_back_to_back = before.pulsar == choice.pulsar and abs(gap_s) < _ADJOINING_S
    is_short = before.cells + choice.cells <= _CELLS_AN_EXPOSURE
    return bool(is_back_to_back and is_short and sky.sources[choice.pulsar].fixed_sigma_s is None)


def _joined(choices: list[Choice], cells: Floats, sky: Sky) -> list[Choice]:
    """Make back-to-back dwells on one pulsar into one exposure, up to the usual length."""
    joined: list[Choice] = []
    for choice in choices:
        if joined and _can_join(joined[-1], choice, cells, sky):
            joined[-1] = joined[-1]._replace(cells=joined[-1].cells + choice.cells)
        else:
            joined.append(choice)
    return joined


def optimal_plan(survey: Mission, sky: Sky, cells: Floats, budget_s: float) -> list[Observation]:
    """Return the best plan found that observes for no more than ``budget_s``.

    It may hold faint exposures if taking the pulsars in turn would.
    """
    thresholds_s = [source.threshold_s for source in sky.sources]
    faint = any(turn.exposure_s < thresholds_s[sky.pulsar_of(turn.channel)] for turn in round_robin(sky))
    problem = _problem(survey, sky, cells, budget_s, faint)
    choices = remember(lambda: optimise(problem), problem)

    plan: list[Observation] = []
    for cell, pulsar, count in _joined(choices, cells, sky):
        ready = sky.start
        if plan:
            ready = plan[-1].end + float(sky.slew_s[sky.pulsar_of(plan[-1].channel), pulsar])
        start = max(ready, float(cells[cell, 0]))
        end = float(cells[cell + count - 1, 1])
        intervals = visible_part(sky.windows[pulsar], start, end, budget_s)
        if intervals and (faint or total(intervals) >= thresholds_s[pulsar]):
            plan.append(sky.observation(pulsar, intervals))
            budget_s -= total(intervals)
    return plan
