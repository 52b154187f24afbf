"""Poses a scenario as the scheduler's problem, and turns its choices into a plan."""

import math

import numpy as np

from odkit.compiled import Floats
from odkit.dynamics.clock import BIAS
from odkit.estimation.scheduler import Choice, Problem, optimise
from odkit.estimation.steps import Measure, Motion, walk
from odkit.measurement.model import Observation
from odkit.measurement.pulsar.visibility import visible_part
from odkit.mission.faint import discriminator_of, widest_spread
from odkit.mission.memo import remember
from odkit.mission.mission import Mission
from odkit.mission.planning import Sky, round_robin, slot_starts, total
from odkit.scenario.schema import Scenario, refuse

_CELLS_AN_EXPOSURE = 4
_LONGEST_DWELL = 8  # cells
MAX_OPTIONS = 2_000_000


def survey_plan(scenario: Scenario, sky: Sky) -> tuple[list[Observation], Floats]:
    """A look at every pulsar in the middle of every cell, and the cells as rows of (start, end).

    Where slots are far apart, only the first two exposures' worth of each is offered.
    """
    (starts, lengths), exposure = slot_starts(scenario, sky), scenario.observing.exposure_s
    if scenario.observing.instantaneous:
        raise refuse(
            scenario,
            "observing.instantaneous",
            "the optimal schedule chooses dwells, which instants lack; remove this key",
        )
    if (scenario.observing.target_s or 0.0) > sky.end:
        raise refuse(scenario, "observing.target_s", f"is after the run's end, {sky.end:g} s; move it")
    offered = float(lengths.min(initial=exposure * _LONGEST_DWELL / _CELLS_AN_EXPOSURE))
    count = math.ceil(offered / exposure * _CELLS_AN_EXPOSURE - 1e-9)
    if (options := len(starts) * count * len(sky.sources) * _LONGEST_DWELL) > MAX_OPTIONS:
        raise refuse(
            scenario,
            "observing.schedule",
            f"the scheduler would weigh {options:,} options, and its limit is {MAX_OPTIONS:,}; lengthen interval_s",
        )
    edges = np.minimum(starts[:, None] + np.linspace(0, offered, count + 1), np.append(starts[1:], sky.end)[:, None])
    cells = np.column_stack([edges[:, :-1].ravel(), edges[:, 1:].ravel()])
    cells = cells[cells[:, 1] > cells[:, 0]]
    middles = cells.mean(axis=1).tolist()
    return [
        Observation(pulsar, [(time, time)], exposure, 1.0) for time in middles for pulsar in range(len(sky.sources))
    ], cells


class _Survey:
    """The transition and the noise into each cell, and each pulsar's partials there."""

    def __init__(self, survey: Mission, cells: int) -> None:
        size, self.system, self.state, self.cell = survey.layout.size, survey.system, survey.first_state()[:, None], 0
        self.transitions, self.noise = np.tile(np.eye(size), (cells, 1, 1)), np.zeros((cells, size, size))
        self.partials = np.empty((cells, len(survey.sources), size))

    def predict(self, step: Motion) -> None:
        if self.cell < len(self.noise):
            self.state, transition = self.system.propagate(step, self.state)
            matrix, factor = transition.dense()
            self.transitions[self.cell] = matrix @ self.transitions[self.cell]
            self.noise[self.cell] = matrix @ self.noise[self.cell] @ matrix.T + factor @ factor.T

    def measure(self, step: Measure) -> None:
        self.partials[self.cell, step.channel] = self.system.observe(step, self.state)[1][:, 0]
        self.cell += step.channel == self.partials.shape[1] - 1


def _visible_by(windows: Floats, seconds: Floats) -> Floats:
    """The visible time from the start up to each of ``seconds``."""
    if not len(windows):
        return np.zeros(np.shape(seconds))
    return np.interp(seconds, windows.ravel(), np.append(0.0, np.cumsum(np.diff(windows))).repeat(2)[1:-1])


def _options(sky: Sky, cells: Floats, transitions: Floats, partials: Floats) -> tuple[Floats, Floats, Floats]:
    count, pulsars, size = partials.shape
    visible = np.column_stack([np.diff(_visible_by(windows, cells))[:, 0] for windows in sky.windows])
    sums, exposures = np.zeros((count, pulsars, _LONGEST_DWELL, size)), np.zeros((count, pulsars, _LONGEST_DWELL))
    onward, running, time = np.tile(np.eye(size), (count, 1, 1)), np.zeros(partials.shape), np.zeros(visible.shape)
    unbroken = np.ones(count, dtype=bool)
    for dwell in range(min(_LONGEST_DWELL, count)):
        starts = slice(count - dwell)
        if dwell:
            onward[starts] = transitions[dwell:] @ onward[starts]
            unbroken[starts] &= cells[dwell:, 0] - cells[dwell - 1 : -1, 1] < 1e-3
        running[starts] += visible[dwell:, :, None] * (partials[dwell:] @ onward[starts])
        time[starts] += visible[dwell:]
        sums[starts, :, dwell], exposures[starts, :, dwell] = running[starts], time[starts] * unbroken[starts, None]
    idle = cells[:, 0] - np.append(-np.inf, cells[:-1, 1])
    lost = np.zeros((count, pulsars + 1, pulsars))
    for pulsar, windows in enumerate(sky.windows):
        ready = cells[:, :1] + np.maximum(sky.slew_s[:, pulsar] - idle[:, None], 0.0)
        lost[:, :-1, pulsar] = _visible_by(windows, ready) - _visible_by(windows, cells[:, :1])
    return sums / np.maximum(exposures, 1e-9)[..., None], exposures, lost


class _FaintVariance:
    """Of exposures (pulsars, dwells) under the threshold. It is ``Discriminator.sigma`` for all the pulsars at once."""

    def __init__(self, survey: Mission) -> None:
        sources = survey.sources
        tables = {
            row: (discriminator_of(source), source.signal.background_rate)
            for row, source in enumerate(sources)
            if source.signal and source.threshold_s > 0 and math.isfinite(source.sigma(1.0))
        }
        self.spreads = np.unique(np.concatenate([[0.0, 1.0], *(table.spreads for table, _ in tables.values())]))
        self.frequency_hz = np.array([[source.frequency_hz] for source in sources])
        self.widest = 0.9 * widest_spread(survey) * np.array([[row in tables] for row in range(len(sources))])
        terms = np.zeros((2, len(sources), len(self.spreads)))
        for row, (table, background) in tables.items():
            own = table.pulsed_noise + background * table.background_noise, table.bend
            scale = survey.policy.sigma_scales[row] / sources[row].frequency_hz
            terms[:, row] = [scale**2 * np.interp(self.spreads, table.spreads, term) for term in own]
        self.terms = np.concatenate([terms[..., :-1], np.diff(terms) / np.diff(self.spreads)])
        self.rows = np.arange(len(sources))[:, None]

    def __call__(self, exposure_s: Floats, doubt: Floats) -> Floats:
        """``doubt`` is the variance of each exposure's predicted time."""
        spread = np.sqrt(np.maximum(doubt, 0.0)) * self.frequency_hz
        level = np.searchsorted(self.spreads[1:-1], spread, "right")
        terms = self.terms[:, self.rows, level]
        photons, bend = terms[:2] + terms[2:] * (spread - self.spreads[level])
        return np.where(spread < self.widest, photons / exposure_s + bend, np.inf)


def _problem(survey: Mission, sky: Sky, cells: Floats, budget_s: float, faint: bool) -> Problem:
    scenario, observing = survey.scenario, survey.scenario.observing
    walk(survey.steps, linear := _Survey(survey, len(cells)))
    scales = np.array([table.sigma_scale for table in scenario.pulsar])
    variance = (scales * [source.sigma(1.0) for source in sky.sources]) ** 2
    fixed = np.array([source.fixed_sigma_s is not None for source in sky.sources])
    goal, weight, factor = np.zeros(survey.layout.size), np.zeros(len(cells)), survey.first_factor()
    goal[slice(3) if observing.minimize == "position" else survey.layout.row(BIAS)] = 1.0
    if observing.target_s is None:
        weight[len(cells) // 2 :] = 1 / len(weight[len(cells) // 2 :])
    else:
        weight[max(int(np.searchsorted(cells[:, 1], observing.target_s, side="right")) - 1, 0)] = 1.0
    return Problem(
        factor @ factor.T,
        linear.transitions,
        linear.noise,
        *_options(sky, cells, linear.transitions, linear.partials),
        variance_s=variance * ~fixed,
        fixed_variance=variance * fixed,
        threshold_s=np.array(
            [
                max(source.threshold_s, observing.exposure_s / 2 * is_fixed)
                for source, is_fixed in zip(sky.sources, fixed, strict=True)
            ]
        ),
        greatest_variance=np.array(
            [(0.9 * scenario.filter.cycle_sigma / source.frequency_hz) ** 2 for source in sky.sources]
        ),
        faint_variance=_FaintVariance(survey) if faint else None,
        budget_s=budget_s,
        pace_s=budget_s * (cells[:, 0] - sky.start) / (sky.end - sky.start),
        slack_s=observing.exposure_s,
        updated=survey.layout.updated,
        goal=goal,
        weight=weight,
    )


def _joined(choices: list[Choice], cells: Floats, sky: Sky) -> list[Choice]:
    """Back-to-back dwells on one pulsar become one exposure, up to the usual length."""
    joined: list[Choice] = []
    for choice in choices:
        before = joined[-1] if joined else Choice(0, -1, 0)
        follows = (
            before.pulsar == choice.pulsar
            and abs(cells[before.cell + before.cells - 1, 1] - cells[choice.cell, 0]) < 1e-3
        )
        if (
            follows
            and before.cells + choice.cells <= _CELLS_AN_EXPOSURE
            and sky.sources[choice.pulsar].fixed_sigma_s is None
        ):
            joined[-1] = before._replace(cells=before.cells + choice.cells)
        else:
            joined.append(choice)
    return joined


def optimal_plan(survey: Mission, sky: Sky, cells: Floats, budget_s: float) -> list[Observation]:
    """The best plan found that observes for no more than ``budget_s``.

    It may hold faint exposures if taking the pulsars in turn would.
    """
    plan: list[Observation] = []
    faint = any(seen.exposure_s < sky.sources[seen.channel].threshold_s for seen in round_robin(survey.scenario, sky))
    problem = _problem(survey, sky, cells, budget_s, faint)
    for cell, pulsar, count in _joined(remember(lambda: optimise(problem), problem), cells, sky):
        ready = plan[-1].end + float(sky.slew_s[plan[-1].channel, pulsar]) if plan else sky.start
        intervals = visible_part(
            sky.windows[pulsar], max(ready, float(cells[cell, 0])), float(cells[cell + count - 1, 1]), budget_s
        )
        if intervals and (faint or total(intervals) >= sky.sources[pulsar].threshold_s):
            plan.append(sky.observation(pulsar, intervals))
            budget_s -= total(intervals)
    return plan
