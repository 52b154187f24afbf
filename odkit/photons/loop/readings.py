"""Faint exposures read by the discriminator, in seconds."""

from typing import NamedTuple

import numpy as np

from odkit.compiled import Flags, Floats
from odkit.measurement.pulsar.discriminator import discriminator_of, summed
from odkit.mission.faint_reference import widest_spread
from odkit.mission.mission import Mission
from odkit.photons.loop.exposures import Exposure
from odkit.photons.loop.folding import Tracks

# A count so far above the usual one is a flare, and widens the sigma. Less lets Poisson noise into every sigma.
_FLARE_SIGMAS = 4.0


class Reading(NamedTuple):
    """What the discriminator makes of one exposure, in each trial."""

    value: Floats  # how late the pulse is
    sigma: Floats
    presence: Floats  # the pulsed rate found at the predicted phase, over the stated one
    presence_variance: Floats
    photons: Floats


def is_in_reach(mission: Mission, tracks: Tracks) -> Flags:
    """Flag the trials whose predicted phase is sure enough for the discriminator to read against it."""
    return np.sqrt(tracks.variance_s2) <= widest_spread(mission) * tracks.period_s


def read_faint(
    exposure: Exposure,
    tracks: Tracks,
    shift_s: Floats | float = 0.0,
    pulsed: Floats | float = 1.0,
    total: Floats | float = 1.0,
) -> Reading:
    """Read an exposure against ``tracks`` made later by ``shift_s``, by summing a weight for each photon's phase.

    ``pulsed`` and ``total`` are factors on the stated count rates. ``measurement/pulsar/discriminator.py`` derives
    the weights.
    """
    table = discriminator_of(exposure.source)
    exposure_s = exposure.observation.exposure_s
    period_s = tracks.period_s
    spread_cycles = np.sqrt(tracks.variance_s2) / period_s
    level = table.level(spread_cycles)
    shift_cycles = shift_s / period_s + np.zeros(len(level))

    lateness_sum, presence_sum, photons = np.zeros((3, len(level)))
    for index in np.flatnonzero(np.isfinite(tracks.mean_s + shift_cycles)).tolist():
        phases = tracks.phases(index, exposure.photons(index)) - shift_cycles[index]
        lateness_sum[index] = summed(table.weights[level[index]], phases)
        presence_sum[index] = summed(table.presence[level[index]], phases)
        photons[index] = len(phases)

    signal = exposure.signal
    stated_rate = signal.pulsed_rate + signal.background_rate
    rate = _total_rate(photons, exposure_s, total * stated_rate)
    background_rate = np.maximum(rate - pulsed * signal.pulsed_rate, 0.0)
    late_cycles = shift_cycles + lateness_sum / exposure_s / pulsed - table.offset[level]
    presence_noise = table.presence_noise[level] * rate / stated_rate / exposure_s
    return Reading(
        value=tracks.mean_s + period_s * late_cycles,
        sigma=period_s * table.sigma(spread_cycles, exposure_s, pulsed, background_rate),
        presence=presence_sum / exposure_s,
        presence_variance=presence_noise + table.presence_bend[level],
        photons=photons,
    )


def _total_rate(photons: Floats, exposure_s: float, usual_rate: Floats | float) -> Floats:
    """The count rate that sets a reading's noise: the usual one, or in a flare the one that was counted."""
    counted_rate = photons / exposure_s
    is_flare = counted_rate > usual_rate + _FLARE_SIGMAS * np.sqrt(usual_rate / exposure_s)
    return np.where(is_flare, counted_rate, usual_rate)
