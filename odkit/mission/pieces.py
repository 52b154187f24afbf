"""Cuts faint exposures into pieces so short that the error of a prediction hardly changes within one."""

from collections import defaultdict
from itertools import pairwise

import numpy as np

from odkit.estimation.steps import Accumulate, Measure, Propagate, Step
from odkit.measurement.pulsar.planning import PIECE_RADIANS
from odkit.measurement.pulsar.visibility import time_within
from odkit.mission.mission import Mission

_PIECE_SLACK = 1.1  # so that a piece which the plan cut to its limit is not cut again


def _cuts(seconds: list[float], longest_s: float) -> list[int]:
    """The knots at which to cut an exposure, from its first to its last, so that few pieces are over ``longest_s``."""
    cuts = [0]
    for knot in range(1, len(seconds) - 1):
        if seconds[knot + 1] - seconds[cuts[-1]] > longest_s:
            cuts.append(knot)
    return [*cuts, len(seconds) - 1]


def _pieces(mission: Mission, last: Measure, knots: list[Accumulate], longest_s: float) -> list[list[Step]]:
    """The steps that stand for each knot of an exposure. A piece's mean is by the trapezoid rule in good time."""
    seconds = [knot.seconds for knot in knots]
    good_s = time_within(np.array(mission.plan[last.number].intervals), np.array(seconds))
    steps: list[list[Step]] = [[] for _ in knots]
    for first, end in pairwise(_cuts(seconds, longest_s)):
        lengths = np.diff(good_s[first : end + 1])
        if lengths.sum() > 0:
            weights = (np.append(lengths, 0.0) + np.append(0.0, lengths)) / (2 * lengths.sum())
            for place, weight in enumerate(weights.tolist(), start=first):
                steps[place].append(knots[place]._replace(weight=weight))
            steps[end].append(last._replace(seconds=seconds[end], row=knots[end].row))
    return steps


def _longest_piece_s(mission: Mission, channel: int, node: int) -> float:
    """The time in which the reference orbit of a channel's spacecraft goes a set share of its distance."""
    reference = mission.references[mission.system.channels[channel].member.number]
    distance, speed = np.linalg.norm(reference.arriving[:, node].reshape(2, 3), axis=1)
    return float(_PIECE_SLACK * PIECE_RADIANS * distance / max(speed, 1e-9))


def in_pieces(mission: Mission) -> list[Step]:
    """The mission's steps, with a measurement for each piece of a faint exposure, under that exposure's number."""
    replacements = [[step] for step in mission.steps]
    open_knots = defaultdict[int, dict[int, Accumulate]](dict)  # by slot, and then by place among the steps
    node = 0
    for place, step in enumerate(mission.steps):
        if isinstance(step, Propagate):
            node = step.node
        elif isinstance(step, Accumulate):
            open_knots[step.slot][place] = step
        elif isinstance(step, Measure):
            knots = open_knots.pop(step.slot, {})
            if knots and mission.quality.faint[step.number]:
                pieces = _pieces(mission, step, list(knots.values()), _longest_piece_s(mission, step.channel, node))
                replacements[place] = []
                for knot_place, steps in zip(knots, pieces, strict=True):
                    replacements[knot_place] = steps
    return [step for steps in replacements for step in steps]
