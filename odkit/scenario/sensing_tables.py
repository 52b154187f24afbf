"""The scenario's tables for the pulsars and the detector."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from odkit.measurement.pulsar.detector import PRESETS
from odkit.measurement.pulsar.phase_errors import Direction, PhaseOffset, TimingNoise
from odkit.measurement.pulsar.red_noise import RedTimingNoise
from odkit.pulsars.catalogue import REFERENCE_AREA_CM2
from odkit.pulsars.spectrum import Energy, Spectrum
from odkit.states.block import Mode
from odkit.tables.base import Count, File, Name, NonNegative, Positive, Table

Angle = Annotated[NonNegative, Field(le=180)]


class Pulsar(Table):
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
    errors: Literal["none", "published"] = Field(
        "none",
        description="`published` turns on its red noise, position error and phase-zero error,"
        " each unless a table below gives it.",
    )
    errors_mode: Mode = Field("estimate", description="The `mode` of the published errors and of red noise.")
    red_noise: RedTimingNoise | None = Field(None, description="Adds three or more states named `NAME_red_noise…`.")
    phase_offset: PhaseOffset | None = Field(None, description="Adds the state `NAME_phase_offset`.")
    timing_noise: TimingNoise | None = Field(None, description="Adds the state `NAME_timing_noise`.")
    direction: Direction | None = Field(
        None, description="Adds the states `NAME_direction_east` and `NAME_direction_north`."
    )

    @model_validator(mode="after")
    def _has_one_model(self) -> Self:
        if self.par and self.psrcat:
            raise ValueError("give par or psrcat, not both")
        return self


class Detector(Table):
    """The instrument. The defaults describe NICER."""

    preset: Literal["nicer", "ninjasat"] | None = Field(None, description="A flown instrument, for the keys left out.")
    area_cm2: Positive = Field(
        REFERENCE_AREA_CM2,
        description="The peak of an area curve like NICER's. Source and background rates scale with it.",
    )
    area_file: File | None = Field(None, description="Its own area curve: an OGIP ARF, or rows of keV and cm².")
    area_table: list[Annotated[list[NonNegative], Field(min_length=2, max_length=2)]] | None = Field(
        None, description="Its own area curve, as pairs of keV and cm²."
    )
    area_scale: Annotated[Positive, Field(le=1e6)] = Field(1.0, description="A factor on the area, however given.")
    band_kev: Annotated[list[Energy], Field(min_length=2, max_length=2)] | None = Field(
        None,
        description="The energies kept. By default each pulsar's own band, or all if the curve does not span that.",
    )
    field_of_view_arcmin2: Annotated[Positive, Field(le=1.5e8)] | None = Field(
        None, description="The sky's background grows with this and with the area. By default 30."
    )
    particle_per_s: NonNegative | None = Field(
        None, description="Background in the band that grows with neither. By default NICER's, scaled with the area."
    )
    dead_time_s: Annotated[NonNegative, Field(le=0.01)] | None = Field(
        None, description="How long the whole head is blind after each count. By default none."
    )
    duty_cycle: Annotated[Positive, Field(le=1)] = Field(1.0, description="The share of the time that it works.")
    duty_period_s: Positive | None = Field(
        None, description="It works for the first part of each such period. By default the loss is spread evenly."
    )
    avoid_anomaly: bool | None = Field(
        None, strict=True, description="Switch off in the South Atlantic Anomaly. By default only with `anomaly_file`."
    )
    anomaly_file: File | None = Field(None, description="The anomaly's outline: rows of longitude and latitude.")
    heads: Annotated[Count, Field(ge=1, le=50)] = Field(
        1, description="Heads that point apart, each as this table describes. A timetable sets its own overlaps."
    )
    background_scale: NonNegative = Field(1.0, description="A factor on every background rate.")
    timestamp_sigma_s: NonNegative = Field(3e-7, description="The error of each photon's time stamp.")
    time_resolution_s: NonNegative | None = Field(None, description="The step of its time stamps, which adds to that.")
    sun_keep_out_deg: Angle = Field(45.0, description="From the Sun's centre.")
    moon_keep_out_deg: Angle = Field(15.0, description="From the Moon's centre.")
    limb_keep_out_deg: Angle = Field(20.0, description="Above the limb of the central body, and of the Earth.")
    slew_deg_s: Positive = Field(1.0, description="How fast it turns from one pulsar to the next.")

    @model_validator(mode="after")
    def _has_one_area(self) -> Self:
        if self.area_file and self.area_table is not None:
            raise ValueError("give area_file or area_table, not both")
        own = self.area_file or self.area_table is not None or "area_table" in PRESETS.get(self.preset or "", {})
        if own and self.area_cm2 != REFERENCE_AREA_CM2:
            raise ValueError("this detector has its own area curve, so area_cm2 does not apply; use area_scale")
        if self.band_kev and not self.band_kev[0] < self.band_kev[1]:
            raise ValueError("give band_kev as the lower energy and then the higher")
        return self
