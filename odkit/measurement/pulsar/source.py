"""A pulsar as one detector sees it."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from odkit.errors import InputError, did_you_mean
from odkit.measurement.model import MeasurementModel
from odkit.measurement.pulsar.noise import Signal, threshold_exposure, toa_sigma
from odkit.pulsars.names import canonical_name
from odkit.pulsars.timing import TimingModel


class Source(NamedTuple):
    """A pulsar's timing model, and the photons that the detector gets from it."""

    name: str
    timing: TimingModel
    signal: Signal | None  # None where nothing needs its photons
    frequency_hz: float  # at the epoch
    fixed_sigma_s: float | None  # of every TOA, in place of the Cramér–Rao bound
    timestamp_sigma_s: float  # of each photon

    def sigma(self, exposure_s: float) -> float:
        """The sigma of a TOA from an exposure of this length, in seconds."""
        if self.fixed_sigma_s is not None:
            return self.fixed_sigma_s
        assert self.signal is not None
        return float(toa_sigma(self.signal, self.frequency_hz, exposure_s, self.timestamp_sigma_s))

    def scaled(self, pulsed: float, background: float) -> "Source":
        """The same pulsar, with these factors on its pulsed and background rates."""
        assert self.signal is not None
        pulsed_rate = float(pulsed * self.signal.pulsed_rate)
        background_rate = float(background * self.signal.background_rate)
        return self._replace(signal=Signal(self.signal.profile, pulsed_rate, background_rate))

    @property
    def is_pulsed(self) -> bool:
        """Whether any exposure could give a TOA."""
        return math.isfinite(self.sigma(1.0))

    @property
    def threshold_s(self) -> float:
        """The shortest exposure for which ``sigma`` can be trusted."""
        if self.signal is None or self.fixed_sigma_s is not None:
            return 0.0
        return float(threshold_exposure(self.signal))


def place_among(listed: Sequence[str], name: str, place: str) -> int:
    """Find a pulsar, by any of its names, among those of the ``[[pulsar]]`` tables. ``place`` is where it was named."""
    known = [canonical_name(each) for each in listed]
    if canonical_name(name) not in known:
        fix = did_you_mean(name, listed) or "; add one"
        raise InputError(f"{name!r} has no [[pulsar]] table{fix}", place=place)
    return known.index(canonical_name(name))


def sources_by_channel(channels: Sequence[MeasurementModel]) -> dict[int, Source]:
    """The pulsars among some channels, by channel number and in order."""
    return {number: channel.source for number, channel in enumerate(channels) if channel.source is not None}
