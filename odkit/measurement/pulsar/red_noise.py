"""Red timing noise: what a pulsar's ephemeris fails to predict, which grows with the ephemeris's age."""

import math
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from odkit.astro.constants import DAY, JULIAN_YEAR
from odkit.astro.time import Epoch
from odkit.compiled import Floats
from odkit.measurement.pulsar.phase_errors import PhaseError
from odkit.measurement.pulsar.power_law import POLYNOMIAL, power_law
from odkit.measurement.pulsar.source import Source
from odkit.states.block import Block, Mode
from odkit.tables.base import NonNegative, Number, Positive, either

MAX_GAMMA = 7.0
AMPLITUDE_RANGE = (-22.0, -4.0)
_HORIZON_S = 50 * JULIAN_YEAR  # no run is longer
_UNITS = ("s", "", "per_s", "per_s2")  # of a phase and its derivatives

Amplitude = Annotated[Number, Field(ge=AMPLITUDE_RANGE[0], le=AMPLITUDE_RANGE[1])]
Span = Annotated[Positive, Field(ge=DAY, le=2 * _HORIZON_S)]


class RedTimingNoise(PhaseError):
    """Wander of the phase with the spectrum A²/(12π²) · (f·yr)^−γ yr³, less the ephemeris that was fitted to it."""

    mode: Mode | None = Field(None, description="By default the pulsar's `errors_mode`.")  # type: ignore[assignment]
    log10_amplitude: Amplitude | None = Field(
        None, description="log₁₀A. By default that of the par file, else the catalogue's, else an estimate."
    )
    gamma: Annotated[NonNegative, Field(le=MAX_GAMMA)] | None = Field(None, description="γ. It goes with log₁₀A.")
    true_scale: Annotated[NonNegative, Field(le=1e6)] = Field(1.0, description="A factor on A in a simulated truth.")
    age_s: Annotated[NonNegative, Field(le=2 * _HORIZON_S)] | None = Field(
        None,
        description="From the end of the ephemeris's data to the epoch."
        " By default from the par file's `FINISH`, else 30 days, or 3 below 100 Hz.",
    )
    fit_span_s: Span | None = Field(
        None,
        description="The span of those data. By default the par file's, else 3 years, or 30 days below 100 Hz.",
    )
    upload_interval_s: Span | None = Field(
        None, description="A fresh ephemeris arrives whenever the age reaches a multiple of this. By default none does."
    )

    @model_validator(mode="after")
    def _has_a_whole_spectrum(self) -> Self:
        if (self.log10_amplitude is None) != (self.gamma is None):
            raise ValueError("give both log10_amplitude and gamma, or neither")
        return self

    def block(self, source: Source, epoch: Epoch) -> Block:
        """Its spectrum and mode must have been filled in."""
        finish, dates = source.timing.finish_mjd, source.timing.valid_mjd
        # Young pulsars wander so fast that their ephemerides are kept short and fresh.
        span, age = (3 * JULIAN_YEAR, 30.0 * DAY) if source.frequency_hz > 100 else (30.0 * DAY, 3.0 * DAY)
        if finish is not None:
            age = max(float(epoch.mjd) - finish, 0.0) * DAY
        if finish is not None and dates is not None:
            span = max(dates[1] - dates[0], 1.0) * DAY
        return RedNoiseBlock(self, source.name, either(self.fit_span_s, span), either(self.age_s, age))

    def loading(self, states: int, direction: Floats) -> Floats:
        loading = super().loading(states, direction)
        loading[:, POLYNOMIAL:, 0] = either(self.gamma, 2.0) < 2  # as PowerLaw.output has it
        return loading


class RedNoiseBlock(Block):
    """An upload is a renewal: the old ephemeris's error is forgotten, and that of a fresh one is drawn."""

    def __init__(self, table: RedTimingNoise, name: str, span_s: float, age_s: float) -> None:
        assert table.log10_amplitude is not None and table.gamma is not None
        # The band must hold the periods that bend the phase over the fit and the wait since.
        decades = max(math.ceil(math.log10(2 * (span_s + age_s) / JULIAN_YEAR) * 2) / 2, 1.0)
        self._law, amplitude = power_law(table.gamma, 10**decades * JULIAN_YEAR), 10**table.log10_amplitude
        self._amplitudes = amplitude * (table.mode != "ignore"), amplitude * table.true_scale
        self._first, interval = self._law.after_fit(span_s, age_s), table.upload_interval_s
        self._fresh = self._law.after_fit(span_s, 0.0) if interval else self._first
        terms = range(1, len(self._law.poles) + 1)
        ends = ["", "_rate", "_drift", *(f"_{term}" for term in terms)]
        units = [*_UNITS[:POLYNOMIAL], *(_UNITS[self._law.integrals] for _ in terms)]
        sigmas = (amplitude * np.linalg.norm(self._first, axis=1)).tolist()
        states = [
            table.state(f"{name}_red_noise{end}", unit, sigma, sigma * table.true_scale)
            for end, unit, sigma in zip(ends, units, sigmas, strict=True)
        ]
        uploads = np.arange(interval - age_s % interval, _HORIZON_S, interval).tolist() if interval else ()
        super().__init__(states, f"{name} red noise", uploads)

    @property
    def moves(self) -> bool:
        return True

    def prior(self, true: bool) -> Floats:
        return self._amplitudes[true] * self._first

    def step(self, intervals_s: Floats, true: bool) -> tuple[Floats, Floats]:
        matrix, noise = self._law.step(intervals_s)
        return matrix, self._amplitudes[true] * noise

    def renewal(self, seconds: float, true: bool) -> tuple[Floats, Floats]:
        return np.zeros(self._fresh.shape), self._amplitudes[true] * self._fresh
