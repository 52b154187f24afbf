"""Chooses the branches that a bank keeps.

A fault begins far less likely than no fault, and may take several measurements to show. So filters compete for room
only within their class, and each class has a quota that it keeps even when its weight is small.
"""

import functools
from typing import NamedTuple

import numpy as np

from odkit.compiled import Flags, Floats, Integers, kernel
from odkit.recovery import constants
from odkit.recovery.constants import Pruning, Search
from odkit.recovery.filters import Filters, UpsetKind

_CLASSES = 5
_PLAIN, _NOISIER, _SEARCHING, _BURN, _JUMP = range(_CLASSES)  # as in constants.ByClass
USUAL, DENSE, EARLY, WIDE = range(4)
"""The searches, of which each trial has one at each measurement."""


class RankedBranches(NamedTuple):
    """The branches, with each trial's together and its heaviest first."""

    starts: Integers
    weight: Floats
    classes: Integers
    fault_free: Flags


def classes_of(filters: Filters, number: int) -> Integers:
    """Each filter's class at measurement ``number``."""
    split_lately = filters.last_split > number - constants.SEARCHING_MEASUREMENTS
    classes = np.where(filters.noisier, _NOISIER, _PLAIN)
    classes[split_lately | ~filters.fault_free] = _SEARCHING
    classes[filters.changes_velocity] = _BURN
    classes[filters.has(UpsetKind.POSITION)] = _JUMP
    return classes


def select(candidates: RankedBranches, search: Integers, in_formation: bool) -> tuple[Flags, Floats]:
    """Which to keep, given each trial's ``search``, and the weight that each trial needed and had no room for."""
    searches = constants.USUAL_SEARCH, constants.DENSE_SEARCH, constants.EARLY_SEARCH, constants.WIDE_SEARCH
    quotas, floors = _tables(searches)
    if in_formation:
        quotas = quotas.copy()
        quotas[:, _NOISIER] *= constants.FORMATION_ROOM
    return _select(candidates, search, quotas, floors, constants.PRUNING)


@functools.cache
def _tables(searches: tuple[Search, ...]) -> tuple[Floats, Floats]:
    quotas = np.array([search.quotas for search in searches], dtype=float)
    floors = np.array([search.floors for search in searches], dtype=float)
    return quotas, floors


@kernel
def _select(
    candidates: RankedBranches, search: Integers, quotas: Floats, floors: Floats, tuning: Pruning
) -> tuple[Flags, Floats]:
    """Keep a branch if it is within its class's quota, or if too much of the class's weight would go without it.

    The heaviest branch always stays, and so does the heaviest that is free of faults.
    """
    weight = candidates.weight
    kept = np.zeros(len(weight), np.bool_)
    overflow = np.zeros(len(search))
    class_weight = np.zeros(_CLASSES)
    remaining = np.zeros(_CLASSES)  # the weight of each class from the present branch on
    counts = np.zeros(_CLASSES, np.int64)
    for trial in range(len(search)):
        first = candidates.starts[trial]
        end = candidates.starts[trial + 1]
        for group in range(_CLASSES):
            class_weight[group] = 0.0
            remaining[group] = 0.0
            counts[group] = 0
        total = 0.0
        for index in range(first, end):
            class_weight[candidates.classes[index]] += weight[index]
            remaining[candidates.classes[index]] += weight[index]
            total += weight[index]
        is_sure = class_weight[_PLAIN] + class_weight[_NOISIER] < tuning.sure_plain_share * total
        most_filters = tuning.most_filters_if_sure if is_sure else tuning.most_filters

        has_fault_free = False
        for index in range(first, end):
            group = candidates.classes[index]
            if group >= _SEARCHING:
                may_drop = max(tuning.dropped_of_class * class_weight[group], tuning.least_dropped * total)
                needed = remaining[group] > min(may_drop, tuning.most_dropped * total)
                has_room = counts[group] < most_filters
                if needed and not has_room:
                    overflow[trial] += weight[index]
            else:
                needed = remaining[group] > tuning.most_dropped_plain * total
                has_room = counts[group] < tuning.most_plain
            above_floor = weight[index] > floors[search[trial], group] * weight[first]
            in_quota = above_floor and counts[group] < quotas[search[trial], group]
            best_fault_free = candidates.fault_free[index] and not has_fault_free
            if in_quota or (needed and has_room) or best_fault_free or index == first:
                kept[index] = True
                counts[group] += 1
            has_fault_free = has_fault_free or best_fault_free
            remaining[group] -= weight[index]
    return kept, overflow
