"""A ``[[pulsar]]`` table. Each kind of error of a pulsar's phase is registered by its key here."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from odkit.measurement.model import MeasurementModel, MeasurementTable
from odkit.measurement.pulsar.phase_errors import Direction, Parallax, PhaseOffset, ProperMotion, TimingNoise
from odkit.measurement.pulsar.pulse import Pulse
from odkit.measurement.pulsar.red_noise import RedTimingNoise
from odkit.measurement.setting import Setting
from odkit.pulsars.spectrum import Spectrum
from odkit.states.block import Mode
from odkit.tables.base import File, Name, NonNegative, Positive, Table


class Pulsar(Table, MeasurementTable):
    """A pulsar. Whatever is left out comes from the catalogue, by name."""

    name: Name = Field(description="Its B or J name.")
    par: File | None = Field(None, description="Its timing model: a par file, or the Jodrell Bank Crab ephemeris.")
    psrcat: File | None = Field(None, description="An ATNF `psrcat.db` that holds its timing model.")
    template: File | None = Field(None, description="Its pulse profile.")
    pulsed_per_s: Positive | None = Field(None, description="Pulsed counts on 1,900 cm².")
    background_per_s: NonNegative | None = Field(None, description="Unpulsed counts on 1,900 cm².")
    spectrum: Spectrum | None = Field(
        None, description="Carries its rates to a detector with its own area curve, band or background."
    )
    sigma_s: Positive | None = Field(
        None, description="A fixed sigma for simulated TOAs, in place of the Cramér–Rao bound."
    )
    sigma_scale: Positive = Field(1.0, description="The filter multiplies this pulsar's sigmas by this.")
    observed_by: Annotated[list[Name], Field(min_length=1, max_length=100)] | None = Field(
        None, description="The spacecraft that observe it. By default all do."
    )
    errors: Literal["none", "published"] = Field(
        "none",
        description="`published` turns on its red noise, and the errors of its phase zero, position, proper motion,"
        " parallax, spin and binary orbit, each unless a table below gives it.",
    )
    errors_mode: Mode = Field("estimate", description="The `mode` of the published errors and of red noise.")
    carry: Annotated[list[Name], Field(max_length=50)] | None = Field(
        None,
        description="Which of the published `proper_motion`, `parallax` and `binary_KEY` get states."
        " By default those that could matter on the flight.",
    )
    red_noise: RedTimingNoise | None = Field(None, description="Adds three or more states named `NAME_red_noise…`.")
    phase_offset: PhaseOffset | None = Field(None, description="Adds the state `NAME_phase_offset`.")
    timing_noise: TimingNoise | None = Field(None, description="Adds the state `NAME_timing_noise`.")
    direction: Direction | None = Field(
        None, description="Adds the states `NAME_direction_east` and `NAME_direction_north`."
    )
    proper_motion: ProperMotion | None = Field(
        None, description="Adds the states `NAME_proper_motion_east` and `NAME_proper_motion_north`."
    )
    parallax: Parallax | None = Field(None, description="Adds the state `NAME_parallax`.")

    @model_validator(mode="after")
    def _has_one_model(self) -> Self:
        if self.par and self.psrcat:
            raise ValueError("give par or psrcat, not both")
        if self.carry is not None and self.errors != "published":
            raise ValueError('carry chooses among the published errors; add errors = "published", or remove it')
        return self

    @property
    def has_own_model(self) -> bool:
        """Whether its timing model comes from a file, and not from the catalogue."""
        return bool(self.par or self.psrcat)

    def channels(self, setting: Setting, key: str) -> list[MeasurementModel]:
        source, errors = setting.load.pulsar(self)
        return [Pulse(source, errors, setting.frame, self.sigma_scale, key, falls=setting.scenario.surface is None)]
