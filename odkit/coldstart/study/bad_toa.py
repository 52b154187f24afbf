"""A cold start with one bad TOA, which is left out where the rest are enough to be sure."""

import math
from typing import NamedTuple

import numpy as np

from odkit.coldstart.search import stages
from odkit.coldstart.search.stages import Stage
from odkit.coldstart.search.strays import odds_without_each
from odkit.coldstart.search.verdict import Verdict
from odkit.coldstart.study.setup import ToaSeries

_EXPLAINED = 0.9  # candidates with less probability in all point to a false premise. Each such case costs more searches
_HOPEFUL = 30.0  # the least odds, against random phases, at which leaving a TOA out is tried in earnest
_TOGETHER_S = 1.0  # a fix is carried in a straight line over so short a time


class Repair(NamedTuple):
    """The TOA that is left out, the series without it, and that series's fix."""

    row: int
    rest: ToaSeries
    stage: Stage


def is_unexplained(verdict: Verdict) -> bool:
    """Whether a complete search left a fair chance that no place in the volume gave these TOAs."""
    return verdict.sweep.stopped_by is None and bool(verdict.probabilities.sum() < _EXPLAINED)


def without(series: ToaSeries, row: int) -> ToaSeries:
    """The same series, less one TOA."""
    return ToaSeries(series.setup, series.plan[:row] + series.plan[row + 1 :], np.delete(series.observed, row))


def leaving_one_out(series: ToaSeries, failed: Stage) -> Repair | None:
    """After a search that explained nothing, look for one TOA without which the rest give a fix.

    A premise has failed, and that it is this TOA is no likelier beforehand than any other TOA, or than the volume. The
    fix has to outweigh all of those together.
    """
    toas = len(failed.problem.observed)
    if not is_unexplained(failed.verdict) or toas < 3:
        return None
    policy = series.setup.policy
    policy = policy._replace(max_tiles=policy.max_tiles - failed.tiles)
    odds = odds_without_each(failed.problem, policy)
    if odds is None or max(odds) < _HOPEFUL:
        return None
    row = int(np.argmax(odds))
    if row == 0 and series.plan[1].end - series.plan[0].end > _TOGETHER_S:
        return None

    rival_odds = toas + math.fsum(odds[:row] + odds[row + 1 :])
    doubt = min(rival_odds / (1 + rival_odds), 1 - 1e-15)
    rest = without(series, row)
    stage = stages.search(rest.problem, rest.sizes, policy._replace(doubt=doubt))
    reached_the_row = len(stage.problem.observed) >= row
    if stage.verdict.status != "fixed" or not reached_the_row:
        return None
    return Repair(row, rest, stage._replace(tiles=stage.tiles + failed.tiles))
