"""The widest spread from which a filter has had to take a measurement, as angles about the ruling body."""

import copy

import numpy as np

from odkit.compiled import Flags
from odkit.estimation.curved import Nonlinearity


class Reach:
    """Keeps each trial's largest angles along and across its track, and when each came."""

    def __init__(self, trials: int) -> None:
        self.radians = np.zeros((2, trials))  # along, and across
        self.seconds = np.zeros((2, trials))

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
