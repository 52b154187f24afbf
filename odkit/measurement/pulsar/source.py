"""A pulsar as one detector sees it."""

from typing import NamedTuple

from odkit.measurement.pulsar.noise import Signal, threshold_exposure, toa_sigma
from odkit.pulsars.timing import TimingModel


class Source(NamedTuple):
    """``signal`` is None where nothing needs its photons."""

    name: str
    timing: TimingModel
    signal: Signal | None
    frequency_hz: float
    fixed_sigma_s: float | None
    timestamp_sigma_s: float

    def sigma(self, exposure_s: float) -> float:
        if self.fixed_sigma_s is not None:
            return self.fixed_sigma_s
        assert self.signal is not None
        return float(toa_sigma(self.signal, self.frequency_hz, exposure_s, self.timestamp_sigma_s))

    def scaled(self, pulsed: float, background: float) -> "Source":
        assert self.signal is not None
        profile, pulsed_rate, background_rate = self.signal
        return self._replace(signal=Signal(profile, float(pulsed * pulsed_rate), float(background * background_rate)))

    @property
    def threshold_s(self) -> float:
        """The shortest exposure for which that sigma can be trusted."""
        return 0.0 if self.signal is None or self.fixed_sigma_s is not None else float(threshold_exposure(self.signal))
