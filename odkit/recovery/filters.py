"""The filters of a bank: each one's Gaussian, its weight, and the hypothesis that it stands for."""

import enum
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from odkit.compiled import Flags, Floats, Integers
from odkit.compiled.lanes import empty
from odkit.estimation.mixture import take_factors

NO_CHANNEL = -1


class UpsetKind(enum.IntEnum):
    """What a filter supposes has happened to the spacecraft. A Navigator's file stores these numbers."""

    NONE = 0
    BURN = 1
    CLOCK_JUMP = 2
    POSITION = 3
    EARLIER = 4  # a change of the orbit, at some time before the replay begins
    UNEXPLAINED = 5  # stands for the filters that there was no room for, and finds every value equally likely


class Filters(NamedTuple):
    """The filters of any number of trials. The filter is the last axis, except in ``beliefs``."""

    trial: Integers
    log_weight: Floats
    state: Floats
    factor: Floats
    beliefs: Floats  # (filters, rows, models + 1), as in noise_models
    added_noise: Floats  # (rows, filters): the densities that ``added_noise.py`` explains
    upset: Integers
    upset_onset: Integers
    suspect: Integers  # the channel that has stepped, or NO_CHANNEL
    suspect_onset: Integers
    last_used: Integers  # the latest measurement that it could place on a cycle
    last_split: Integers  # the latest at which it was one of several cycle counts

    def take(self, index: Integers) -> "Filters":
        """Copies of some filters, in this order."""
        size = len(self.factor)
        factor = empty(size * size, len(index)).reshape(size, size, len(index))
        take_factors(self.factor, index, factor)
        with_axes = zip(self, _AXES, strict=True)
        return Filters._make([factor if part is self.factor else part.take(index, axis) for part, axis in with_axes])

    def where(self, chosen: Flags) -> "Filters":
        return self.take(np.flatnonzero(chosen))

    @staticmethod
    def joined(groups: Sequence["Filters"]) -> "Filters":
        return Filters._make(np.concatenate(parts, axis) for axis, *parts in zip(_AXES, *groups, strict=True))

    def has(self, upset: UpsetKind) -> Flags:
        return self.upset == upset.value

    @property
    def fault_free(self) -> Flags:
        """Which suppose no upset, and no step in any channel."""
        return self.has(UpsetKind.NONE) & (self.suspect == NO_CHANNEL)

    @property
    def changes_velocity(self) -> Flags:
        return self.has(UpsetKind.BURN) | self.has(UpsetKind.EARLIER)

    @property
    def noisier(self) -> Flags:
        """Which add process or clock noise."""
        return self.added_noise.sum(axis=0) > 0


_AXES = [0 if name == "beliefs" else -1 for name in Filters._fields]
