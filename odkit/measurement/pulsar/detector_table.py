"""The ``[detector]`` table, and the head that it describes."""

import math
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from odkit.errors import InputError
from odkit.measurement.pulsar.detector import PRESETS, AreaCurve, Head
from odkit.pulsars.catalogue import REFERENCE_AREA_CM2
from odkit.pulsars.spectrum import Energy
from odkit.tables.base import AnyBody, Count, File, NonNegative, Positive, Table

Angle = Annotated[NonNegative, Field(le=180)]


class FieldOfRegard(Table):
    """The cone within which the detector can point, about an axis that turns with the flight."""

    axis: Literal["zenith", "anti-sun", "velocity", "orbit-normal"] = Field(
        description="Away from the body's centre, away from the Sun, along the inertial velocity, or along r × v."
    )
    half_angle_deg: Annotated[Positive, Field(le=180)] = Field(description="From the axis to the cone's edge.")
    about: AnyBody | None = Field(None, description="The body that the axis refers to. By default `orbit.center`.")


class Belt(Table):
    """A range of heights in which the detector is off, as in a radiation belt."""

    lowest_km: NonNegative | None = Field(None, description="Above the equatorial radius. By default the ground.")
    highest_km: Positive | None = Field(None, description="Likewise. By default the belt has no top.")
    about: AnyBody | None = Field(None, description="The body that it surrounds. By default `orbit.center`.")

    @model_validator(mode="after")
    def _has_some_heights(self) -> Self:
        if self.lowest_km is None and self.highest_km is None:
            raise ValueError("give lowest_km, highest_km or both")
        if self.highest_km is not None and self.highest_km <= (self.lowest_km or 0.0):
            raise ValueError("highest_km must exceed lowest_km; swap them")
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
    belt: list[Belt] = Field([], max_length=100, description="Ranges of heights in which it is off.")
    heads: Annotated[Count, Field(ge=1, le=50)] = Field(
        1, description="Heads that point apart, each as this table describes. A timetable sets its own overlaps."
    )
    background_scale: NonNegative = Field(1.0, description="A factor on every background rate.")
    timestamp_sigma_s: NonNegative = Field(3e-7, description="The error of each photon's time stamp.")
    time_resolution_s: NonNegative | None = Field(None, description="The step of its time stamps, which adds to that.")
    sun_keep_out_deg: Angle = Field(45.0, description="From the Sun's centre.")
    moon_keep_out_deg: Angle = Field(15.0, description="From the Moon's centre.")
    limb_keep_out_deg: Angle = Field(20.0, description="Above the limb of the central body, and of the Earth.")
    field_of_regard: FieldOfRegard | None = Field(None, description="Where it can point. By default anywhere.")
    slew_deg_s: Positive = Field(1.0, description="How fast it turns from one pulsar to the next.")

    @model_validator(mode="after")
    def _has_one_area(self) -> Self:
        if self.area_file and self.area_table is not None:
            raise ValueError("give area_file or area_table, not both")
        has_own_curve = self.area_file or self.with_preset().area_table is not None
        if has_own_curve and self.area_cm2 != REFERENCE_AREA_CM2:
            raise ValueError("this detector has its own area curve, so area_cm2 does not apply; use area_scale")
        if self.band_kev and not self.band_kev[0] < self.band_kev[1]:
            raise ValueError("give band_kev as the lower energy and then the higher")
        return self

    def with_preset(self) -> Self:
        """A copy with the preset's value for each key that is left out."""
        preset = PRESETS[self.preset] if self.preset else {}
        filled = {key: value for key, value in preset.items() if getattr(self, key) is None}
        if self.area_file:
            filled.pop("area_table", None)
        return self.model_copy(update=filled)

    def head(self, curve: AreaCurve | None) -> Head:
        """One of its heads. ``curve`` is that of its ``area_file`` or ``area_table``, or None for NICER's."""
        table = self.with_preset()
        rounding_sigma_s = (table.time_resolution_s or 0.0) / math.sqrt(12)  # of an error spread evenly over a step
        head = Head(
            scale=table.area_scale * table.area_cm2 / REFERENCE_AREA_CM2,
            curve=curve,
            band=(table.band_kev[0], table.band_kev[1]) if table.band_kev else None,
            field_of_view_arcmin2=table.field_of_view_arcmin2,
            particle_per_s=table.particle_per_s,
            background_scale=table.background_scale,
            dead_time_s=table.dead_time_s or 0.0,
            duty=1.0 if table.duty_period_s else table.duty_cycle,  # with a period, the plan leaves out the time off
            timestamp_sigma_s=math.hypot(table.timestamp_sigma_s, rounding_sigma_s),
        )
        if head.band and not head.area.sees(head.band):
            lowest, highest = head.area.band
            cause = f"the detector has no area there; choose a band within {lowest:g} to {highest:g} keV"
            raise InputError(cause, place="detector.band_kev")
        return head
