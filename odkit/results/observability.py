"""Whether the last measurements of a flight determine its orbit by themselves, with no help from what was known."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from odkit.astro.constants import C
from odkit.compiled import Flags, Floats
from odkit.dynamics.clock import BIAS, RATE
from odkit.estimation.ekf import Filter
from odkit.estimation.steps import Accumulate, Measure, Motion, walk
from odkit.estimation.triangles import triangular
from odkit.mission.mission import Mission

# What is forgotten is widened so many times. A direction that nothing measures keeps most of that.
_WIDENING = 100.0
# A short arc with no prior does a few times worse than the filter, whose memory is longer. This lies well between.
_MOST_LOSS = 10.0
_FEWEST_ROUNDS = 3  # of the channels, since the velocity and the clock need more than one


class FilterHistory(NamedTuple):
    """What one filter held and did. The last axis is the measurement."""

    states: Floats  # after each update
    factors: Floats
    used: Flags
    noise: Floats  # the sigma that the filter gave each measurement


class _Replay:
    """Takes the measurements that a filter used, each with a residual of zero."""

    def __init__(self, ekf: Filter, history: FilterHistory) -> None:
        self.filter = ekf
        self._history = history

    def predict(self, step: Motion) -> None:
        self.filter.predict(step)

    def accumulate(self, step: Accumulate) -> None:
        self.filter.accumulate(step)

    def measure(self, step: Measure) -> None:
        used = self._history.used[[step.number]]
        noise = np.where(used, self._history.noise[step.number], 1.0)
        self.filter.update(step, self.filter.expect(step), np.zeros(1), noise, used)


def _typical_error_m(mission: Mission, history: FilterHistory, measures: list[Measure]) -> float:
    """The shift of position that one measurement can just see, for the median channel."""
    by_channel = defaultdict[int, list[float]](list)
    for step in measures:
        if mission.channels[step.channel].source is not None:
            slope = 1 / C
        else:
            _, partials = mission.system.observe(step, history.states[:, [step.number]])
            slope = float(np.linalg.norm(partials[mission.orbit_rows.position]))
        if history.used[step.number] and slope > 0:
            by_channel[step.channel].append(history.noise[step.number] / slope)
    errors = [np.median(own) for own in by_channel.values()]
    return float(np.percentile(errors, 50, method="lower")) if errors else 0.0


def _forgotten_sigmas(mission: Mission, history: FilterHistory, position_m: float) -> Floats:
    """The sigma to add to each state, so that the orbit is as good as unknown.

    A clock that has wandered about as far as the position may be why that is lost, so then it is forgotten too.
    """
    rows = mission.orbit_rows
    final = np.linalg.norm(history.factors[..., -1], axis=1)
    added = np.zeros(len(final))
    added[rows.position] = position_m
    added[rows.velocity] = np.linalg.norm(final[rows.velocity]) * position_m / np.linalg.norm(final[rows.position])

    bias = mission.layout.row(BIAS)
    if bias >= 0:
        has_wandered = final[bias] > 2 * np.linalg.norm(mission.first_factor()[bias])
        rivals_position = final[bias] > position_m / C / _MOST_LOSS
        if has_wandered and rivals_position:
            clock = [bias, mission.layout.row(RATE)]
            added[clock] = final[clock]
    return _WIDENING * added


def is_determined(mission: Mission, history: FilterHistory, first: int) -> bool:
    """Whether the measurements from number ``first`` on give the position about as well as the filter claims.

    The filter forgets its orbit and takes those measurements again. If they see every direction, it ends near its
    own last sigma or, where the prior was the better source, near the error of one measurement.
    """
    channels = {seen.channel for seen in mission.plan[len(mission.plan) // 2 :]}
    first = max(min(first, len(mission.plan) - _FEWEST_ROUNDS * len(channels)), 1)
    places = [place for place, step in enumerate(mission.steps) if isinstance(step, Measure)]
    steps = mission.steps[places[first - 1] + 1 :]

    position = mission.orbit_rows.position
    final_m = float(np.linalg.norm(history.factors[position, :, -1]))
    expected_m = max(final_m, _typical_error_m(mission, history, mission.measures[first:]))
    forgotten = np.diag(_forgotten_sigmas(mission, history, expected_m))
    factor = triangular(np.hstack([history.factors[..., first - 1], forgotten]))

    linear = mission.system.linearised()
    state = np.ascontiguousarray(history.states[:, [first - 1]])
    replay = _Replay(Filter(linear, state, np.ascontiguousarray(factor[:, :, None])), history)
    with np.errstate(all="ignore"):
        walk(steps, replay)
    return bool(np.linalg.norm(replay.filter.factor[position]) <= _MOST_LOSS * expected_m)
