"""What has clearly been found of each trial's noise, for a study's summary."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from odkit.compiled import Flags, Floats
from odkit.recovery import constants, noise_models
from odkit.recovery.detection import DetectorState
from odkit.recovery.extremes import Extremes
from odkit.recovery.memory import Memory
from odkit.recovery.noise_models import BeliefRows


class NoiseLevels(NamedTuple):
    """The trial is the first axis."""

    sigma_factor: Floats  # on each channel's sigmas, or 1
    has_tails: Flags
    added: Floats  # each spacecraft's densities of process noise and of white clock frequency noise, or 0


def note_tails(memory: Memory, detector: DetectorState, rows: Sequence[BeliefRows], untested: Flags) -> None:
    """Remember the channels whose heavy tails are sure now, in the trials with no open test. Beliefs would forget."""
    first_kind_troubled = detector.beliefs[:, 0, noise_models.AS_STATED] < 1 - constants.NOISE_SURE
    trials = np.flatnonzero(untested & (first_kind_troubled | (memory.tested & detector.awake)))
    if len(trials):
        models = noise_models.by_channel(detector.beliefs[trials], rows)
        memory.tails[trials] |= (models * noise_models.HAS_TAILS).sum(axis=2) > constants.NOISE_SURE


def noise_levels(
    memory: Memory, detector: DetectorState, rows: Sequence[BeliefRows], extremes: Extremes
) -> NoiseLevels:
    """Call noise that is clearly not as stated wider, if that is the likelier, and otherwise heavy-tailed."""
    trials = np.flatnonzero(detector.awake)
    models = noise_models.by_channel(detector.beliefs[trials], rows)
    needed = np.where(memory.tested[trials], constants.NOISE_CLEAR, constants.NOISE_SURE)
    is_clear = (models * (noise_models.VARIANCE > 1)).sum(axis=2) > needed[:, None]
    is_wider = is_clear & ((models * (noise_models.SCALE > 1)).sum(axis=2) > 0.5)
    mean_log_scale = (models * np.log(noise_models.SCALE)).sum(axis=2)

    sigma_factor = np.ones(memory.tails.shape)
    sigma_factor[trials] = np.where(is_wider, np.exp(mean_log_scale / 2), 1.0)
    sigma_factor[memory.set_aside.T] = 1.0
    tails = memory.tails.copy()
    tails[trials] |= is_clear & ~is_wider
    tails[memory.set_aside.T] = False
    added = np.where(memory.added_noise_probability > constants.NOISE_CLEAR, memory.added_noise, 0.0)
    return NoiseLevels(sigma_factor, extremes.showing_tails(tails, sigma_factor), added.T)
