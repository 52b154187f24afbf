"""Red timing noise: what a pulsar's ephemeris fails to predict, which grows with the ephemeris's age."""

import math
from typing import Annotated, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from odkit.astro.constants import DAY, JULIAN_YEAR
from odkit.astro.time import Epoch
from odkit.compiled import Floats
from odkit.measurement.pulsar.phase_errors import CONSTANT, PhaseError
from odkit.measurement.pulsar.power_law import POLYNOMIAL, power_law
from odkit.measurement.pulsar.source import Source
from odkit.states.block import Block, Mode
from odkit.states.split_block import SplitBlock, joined_factor
from odkit.tables.base import NonNegative, Number, Positive, either
from odkit.tables.effects import NO_SIDE_EFFECTS, side_effects

MAX_GAMMA = 7.0
AMPLITUDE_RANGE = (-22.0, -4.0)
_HORIZON_S = 50 * JULIAN_YEAR  # no run is longer
_UNITS = ("s", "", "per_s", "per_s2")  # of a phase and its derivatives

# The span of an ephemeris's data and its age, where neither the scenario nor the par file gives them. Young pulsars
# wander so fast that their ephemerides are kept short and fresh.
_MILLISECOND_PULSAR_HZ = 100.0
_MILLISECOND_EPHEMERIS_S = (3 * JULIAN_YEAR, 30.0 * DAY)
_YOUNG_EPHEMERIS_S = (30.0 * DAY, 3.0 * DAY)

Amplitude = Annotated[Number, Field(ge=AMPLITUDE_RANGE[0], le=AMPLITUDE_RANGE[1])]
Span = Annotated[Positive, Field(ge=DAY, le=2 * _HORIZON_S)]


class FitHistory(NamedTuple):
    """The span of an ephemeris's data, how long before the epoch they ended, and when fresh ephemerides arrive."""

    span_s: float
    age_s: float
    uploads_s: list[float]


class SpinFactors(NamedTuple):
    """Factors (3, errors) of the phase, rate and drift from a spin's errors: at the epoch, and after an upload."""

    first: Floats
    fresh: Floats


class RedTimingNoise(PhaseError):
    """Red wander of a pulsar's phase, less the ephemeris that was fitted to it.

    The phase wanders with the one-sided spectrum A²/(12π²) · (f·yr)^−γ yr³. The ephemeris is a quadratic fitted to that
    wander over `fit_span_s`, and the states hold what it fails to predict `age_s` later.
    """

    mode: Mode | None = Field(
        None,
        description="How the filter treats it, as for any [uncertain parameter](scenario.md#uncertain-parameters). By"
        " default it is `pulsar.errors_mode`.",
        json_schema_extra=side_effects("The published errors of the spin follow this mode too."),
    )  # type: ignore[assignment]
    log10_amplitude: Amplitude | None = Field(
        None,
        description="log₁₀A, which goes with `gamma`. By default both come from the par file, or else the catalogue,"
        " or else an estimate by the scaling law of Shannon and Cordes 2010, as recalled.",
        json_schema_extra=NO_SIDE_EFFECTS,
    )
    gamma: Annotated[NonNegative, Field(le=MAX_GAMMA)] | None = Field(
        None,
        description="The spectral index γ, which goes with `log10_amplitude`.",
        json_schema_extra=side_effects("It sets how many states the noise takes."),
    )
    true_scale: Annotated[NonNegative, Field(le=1e6)] = Field(
        1.0, description="A factor on A in a simulated truth.", json_schema_extra=NO_SIDE_EFFECTS
    )
    age_s: Annotated[NonNegative, Field(le=2 * _HORIZON_S)] | None = Field(
        None,
        description="The time from the end of the ephemeris's data to the epoch. By default it counts from the par"
        " file's `FINISH`. Without that it is 30 days, or 3 days for a pulsar slower than 100 Hz.",
        json_schema_extra=side_effects(
            "The published errors of the spin and the binary orbit grow with this age too, and setting it overrides a"
            " par file's own dates for them. Those of position and proper motion do not depend on it. It also sets"
            " when the first upload comes."
        ),
    )
    fit_span_s: Span | None = Field(
        None,
        description="The span of the data to which the ephemeris was fitted. By default it is the par file's. Without"
        " that it is 3 years, or 30 days for a pulsar slower than 100 Hz.",
        json_schema_extra=side_effects(
            "Where a timing model has no dates, it also sets the correlations among the published errors of the spin"
            " and of the binary orbit."
        ),
    )
    upload_interval_s: Span | None = Field(
        None,
        description="A fresh ephemeris arrives whenever the age reaches a multiple of this. By default none does.",
        json_schema_extra=side_effects(
            "At each upload the filter forgets what it has learnt of the red noise, the spin and the binary orbit, and"
            " the truth draws new errors. Position, proper motion and parallax are never renewed. Successive"
            " ephemerides are taken as independent, which flatters very frequent uploads."
        ),
    )

    @model_validator(mode="after")
    def _has_a_whole_spectrum(self) -> Self:
        if (self.log10_amplitude is None) != (self.gamma is None):
            raise ValueError("give both log10_amplitude and gamma, or neither")
        return self

    def block(self, source: Source, epoch: Epoch) -> Block:
        """Its states. Its spectrum and mode must have been filled in."""
        history = self.history(source, epoch)
        return RedNoiseBlock(self, source.name, history.span_s, history.age_s)

    def history(self, source: Source, epoch: Epoch) -> FitHistory:
        """The dates of the pulsar's ephemerides, with the defaults filled in."""
        span_s, age_s = _ephemeris_span_and_age(source, epoch)
        age_s = either(self.age_s, age_s)
        return FitHistory(either(self.fit_span_s, span_s), age_s, _uploads_s(self.upload_interval_s, age_s))

    def loading(self, states: int, direction: Floats, seconds: Floats) -> Floats:
        """Below γ = 2 the Gauss-Markov terms add to the phase, as ``PowerLaw.output`` has it."""
        loading = super().loading(states, direction, seconds)
        if self.gamma is not None and self.gamma < 2:
            loading[:, POLYNOMIAL:, CONSTANT] = 1.0
        return loading


def _ephemeris_span_and_age(source: Source, epoch: Epoch) -> tuple[float, float]:
    """How long the data of a pulsar's ephemeris ran, and how long before ``epoch`` they ended, in seconds."""
    timing = source.timing
    span_s, age_s = _MILLISECOND_EPHEMERIS_S if source.frequency_hz > _MILLISECOND_PULSAR_HZ else _YOUNG_EPHEMERIS_S
    if timing.finish_mjd is not None:
        age_s = max(float(epoch.mjd) - timing.finish_mjd, 0.0) * DAY
        if timing.valid_mjd is not None:
            first_mjd, last_mjd = timing.valid_mjd
            span_s = max(last_mjd - first_mjd, 1.0) * DAY
    return span_s, age_s


def _uploads_s(interval_s: float | None, age_s: float) -> list[float]:
    """The times at which the age reaches a multiple of the interval."""
    return np.arange(interval_s - age_s % interval_s, _HORIZON_S, interval_s).tolist() if interval_s else []


def _longest_period_s(span_s: float, age_s: float) -> float:
    """The end of a band that holds the periods which bend the phase over the fit and the wait since.

    It is ten years or more, and is rounded up to half a decade so that pulsars share their fitted spectra.
    """
    decades = math.log10(2 * (span_s + age_s) / JULIAN_YEAR)
    return 10 ** max(math.ceil(decades * 2) / 2, 1.0) * JULIAN_YEAR


class RedNoiseBlock(SplitBlock):
    """The states of one pulsar's red noise. The first three also hold the errors of its ``spin``, if it has any.

    An upload is a renewal: the old ephemeris's error is forgotten, and that of a fresh one is drawn.
    """

    def __init__(
        self, table: RedTimingNoise, name: str, span_s: float, age_s: float, spin: SpinFactors | None = None
    ) -> None:
        assert table.log10_amplitude is not None and table.gamma is not None
        amplitude = 10**table.log10_amplitude
        self._believed_amplitude = 0.0 if table.mode == "ignore" else amplitude
        self._true_amplitude = amplitude * table.true_scale
        self._law = power_law(table.gamma, _longest_period_s(span_s, age_s))
        self._first = self._law.after_fit(span_s, age_s)
        self._fresh = self._law.after_fit(span_s, 0.0) if table.upload_interval_s else self._first
        self._spin = spin
        self._spin_source = f"{name} spin"
        self._is_ignored = table.mode == "ignore"

        terms = range(1, len(self._law.poles) + 1)
        suffixes = ["", "_rate", "_drift", *(f"_{term}" for term in terms)]
        units = [*_UNITS[:POLYNOMIAL], *(_UNITS[self._law.integrals] for _ in terms)]
        self.source = f"{name} red noise"
        sigmas = np.linalg.norm(self.prior(False), axis=1).tolist()
        true_sigmas = np.linalg.norm(self.prior(True), axis=1).tolist()
        states = [
            table.state(f"{name}_red_noise{suffix}", unit, sigma, true_sigma)
            for suffix, unit, sigma, true_sigma in zip(suffixes, units, sigmas, true_sigmas, strict=True)
        ]
        super().__init__(states, self.source, _uploads_s(table.upload_interval_s, age_s))

    def _amplitude(self, true: bool) -> float:
        return self._true_amplitude if true else self._believed_amplitude

    @property
    def moves(self) -> bool:
        return True

    def _in_all_states(self, spin: Floats, true: bool) -> Floats:
        """A factor of the spin's errors, with rows of zeros for the Gauss-Markov terms."""
        scale = 1.0 if true or not self._is_ignored else 0.0
        return np.pad(scale * spin, ((0, len(self._law.poles)), (0, 0)))

    def prior(self, true: bool) -> Floats:
        return super().prior(true) if self._spin else self._amplitude(true) * self._first

    def parts(self, true: bool) -> dict[str, Floats]:
        parts = {self.source: self._amplitude(true) * self._first}
        if self._spin:
            parts[self._spin_source] = self._in_all_states(self._spin.first, true)
        return parts

    def step(self, intervals_s: Floats, true: bool) -> tuple[Floats, Floats]:
        matrix, noise = self._law.step(intervals_s)
        return matrix, self._amplitude(true) * noise

    def renewal(self, seconds: float, true: bool) -> tuple[Floats, Floats]:
        noise = self._amplitude(true) * self._fresh
        if self._spin:
            noise = joined_factor(noise, self._in_all_states(self._spin.fresh, true))
        return np.zeros(noise.shape), noise
