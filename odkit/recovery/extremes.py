"""The largest residual of each channel, which tells the channels that show heavy tails from those that do not."""

import copy

import numpy as np
from scipy.special import ndtri

from odkit.compiled import Flags, Floats
from odkit.recovery import constants


class Extremes:
    """The largest residual in sigmas, for each channel and trial."""

    def __init__(self, channels: int, trials: int) -> None:
        self._largest = np.zeros((channels, trials))
        self._counts = np.zeros((channels, 1))

    def copy(self) -> "Extremes":
        other = copy.copy(self)
        other._largest = self._largest.copy()
        other._counts = self._counts.copy()
        return other

    def add(self, channel: int, residual_sigmas: Floats) -> None:
        """Take one residual of each trial. Zero stands for none."""
        np.fmax(self._largest[channel], np.abs(residual_sigmas), out=self._largest[channel])
        self._counts[channel] += 1

    def showing_tails(self, suspected: Flags, sigma_factor: Floats) -> Flags:
        """Those of the ``suspected`` (trials, channels) with a residual too large for a Gaussian, or else the worst.

        Channels of one kind share a model of their noise, so a few of them can put all under suspicion.
        """
        each_tail = constants.FALSE_TAILS / 2 / np.maximum(self._counts, 1)  # Bonferroni's bound on the largest
        gaussian_limit = -ndtri(each_tail)
        excess = np.where(suspected, (self._largest / gaussian_limit).T / sigma_factor, 0.0)
        is_worst = excess == excess.max(axis=1, keepdims=True, initial=0.0)
        return suspected & ((excess > 1) | is_worst)
