"""A cold start with one bad TOA, which is left out where the rest are enough to be sure."""

import math

import numpy as np

from odkit.coldstart.search import stages
from odkit.coldstart.search.stages import Stage
from odkit.coldstart.search.strays import odds_without_each
from odkit.coldstart.study.setup import ToaSeries

_EXPLAINED = 0.9
_HOPEFUL = 30.0  # the least odds, against random phases, at which leaving a TOA out is tried in earnest
_TOGETHER_S = 1.0  # a fix is carried in a straight line over so short a time


def without(series: ToaSeries, row: int) -> ToaSeries:
    return ToaSeries(series.setup, series.plan[:row] + series.plan[row + 1 :], np.delete(series.observed, row))


def leaving_one_out(series: ToaSeries, failed: Stage) -> tuple[int, ToaSeries, Stage] | None:
    """After a search that explained nothing: the one TOA without which the rest give a fix, the rest, and their fix.

    A premise has failed, and that it is this TOA is no likelier beforehand than any other TOA, or than the volume. The
    fix has to outweigh all of those together.
    """
    (problem, verdict, tiles), policy = failed, series.setup.policy
    count, policy = len(problem.observed), policy._replace(max_tiles=policy.max_tiles - tiles)
    if verdict.sweep.stopped_by or verdict.probabilities.sum() > _EXPLAINED or count < 3:
        return None
    if (odds := odds_without_each(problem, policy)) is None or max(odds) < _HOPEFUL:
        return None
    row = int(np.argmax(odds))
    if row == 0 and series.plan[1].end - series.plan[0].end > _TOGETHER_S:
        return None
    rivals, rest = count + math.fsum(odds[:row] + odds[row + 1 :]), without(series, row)
    policy = policy._replace(doubt=min(rivals / (1 + rivals), 1 - 1e-15))
    stage = stages.search(rest.problem, rest.sizes, policy)
    fixed = stage.verdict.status == "fixed" and len(stage.problem.observed) >= row
    return (row, rest, stage._replace(tiles=stage.tiles + tiles)) if fixed else None
