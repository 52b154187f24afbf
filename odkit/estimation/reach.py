"""The widest spread from which a filter has had to take a measurement, as angles about the ruling body."""

import copy
from typing import NamedTuple

import numpy as np

from odkit.compiled import Flags
from odkit.estimation.curved import Nonlinearity


class WidestSigma(NamedTuple):
    """A sigma as an angle about the ruling body, and when it came."""

    radians: float
    seconds: float


class Reach:
    """Keeps each trial's largest angles along and across its track, and when each came."""

    def __init__(self, trials: int) -> None:
        self.radians = np.zeros((2, trials))  # along, and across
        self.seconds = np.zeros((2, trials))

    @property
    def along(self) -> WidestSigma:
        """The first trial's, along its track."""
        return WidestSigma(float(self.radians[0, 0]), float(self.seconds[0, 0]))

    @property
    def across(self) -> WidestSigma:
        """The first trial's, across its track."""
        return WidestSigma(float(self.radians[1, 0]), float(self.seconds[1, 0]))

    def copy(self) -> "Reach":
        return copy.copy(self)  # its arrays are replaced, and never changed

    def note(self, seconds: float, nonlinearity: Nonlinearity, taken: Flags | bool) -> None:
        """Take in the spread before a measurement, in the trials that have ``taken`` it."""
        if np.isscalar(nonlinearity.radians):  # no trial has a curve
            return
        radians = np.reshape([nonlinearity.radians, nonlinearity.radians_across], (2, -1))
        is_wider = taken & (radians > self.radians)
        self.radians = np.where(is_wider, radians, self.radians)
        self.seconds = np.where(is_wider, seconds, self.seconds)
