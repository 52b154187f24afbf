"""Faint exposures read by the discriminator, in seconds."""

from typing import NamedTuple

import numpy as np

from odkit.compiled import Floats
from odkit.measurement.pulsar.discriminator import summed
from odkit.mission.faint import discriminator_of
from odkit.photons.loop.exposures import Exposure
from odkit.photons.loop.folding import Tracks

_FLARE_SIGMAS = 4.0


class Reading(NamedTuple):
    """Of each trial."""

    value: Floats
    sigma: Floats
    presence: Floats  # the pulsed rate found at the predicted phase, over the stated one
    presence_variance: Floats
    photons: Floats


def read_faint(
    exposure: Exposure,
    tracks: Tracks,
    shift_s: Floats | float = 0.0,
    pulsed: Floats | float = 1.0,
    total: Floats | float = 1.0,
) -> Reading:
    """Against ``tracks`` made later by ``shift_s``, with factors on the stated pulsed rate and on the total."""
    table, seconds, period = discriminator_of(exposure.source), exposure.observation.exposure_s, tracks.period_s
    spread = np.sqrt(tracks.variance_s2) / period
    level, sums = table.level(spread), np.zeros((3, len(spread)))
    shift = shift_s / period + np.zeros(len(spread))
    for index in np.flatnonzero(np.isfinite(tracks.mean_s + shift)).tolist():
        phases, row = tracks.phases(index, exposure.photons(index)) - shift[index], level[index]
        sums[:, index] = summed(table.weights[row], phases), summed(table.presence[row], phases), len(phases)
    (late, presence, rate), (_, pulsed_rate, background_rate) = sums / seconds, exposure.signal
    usual = total * (pulsed_rate + background_rate)
    rate = np.where(rate > usual + _FLARE_SIGMAS * np.sqrt(usual / seconds), rate, usual)
    return Reading(
        tracks.mean_s + period * (shift + late / pulsed - table.offset[level]),
        period * table.sigma(spread, seconds, pulsed, np.maximum(rate - pulsed * pulsed_rate, 0.0)),
        presence,
        table.presence_noise[level] * rate / (pulsed_rate + background_rate) / seconds + table.presence_bend[level],
        sums[2],
    )
