"""The ``[detector]`` table, and the head that it describes."""

import math
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from odkit.errors import InputError
from odkit.measurement.pulsar.detector import PRESETS, AreaCurve, Head
from odkit.pulsars.catalogue import REFERENCE_AREA_CM2
from odkit.pulsars.spectrum import Energy
from odkit.tables.base import AnyBody, Count, File, NonNegative, Positive, Table
from odkit.tables.effects import NO_SIDE_EFFECTS, side_effects

Angle = Annotated[NonNegative, Field(le=180)]


class FieldOfRegard(Table):
    """The cone within which the detector can point.

    The cone's axis turns with the nominal flight.
    """

    axis: Literal["zenith", "anti-sun", "velocity", "orbit-normal"] = Field(
        description="The axis points away from the body's centre, away from the Sun, along the inertial velocity, or"
        " along r × v.",
        json_schema_extra=NO_SIDE_EFFECTS,
    )
    half_angle_deg: Annotated[Positive, Field(le=180)] = Field(
        description="The angle from the axis to the cone's edge.", json_schema_extra=NO_SIDE_EFFECTS
    )
    about: AnyBody | None = Field(
        None,
        description="The body that the axis refers to. By default it is `orbit.center`. It has no effect on"
        ' `"anti-sun"`.',
        json_schema_extra=NO_SIDE_EFFECTS,
    )


class Belt(Table):
    """A range of heights in which the detector is off.

    A belt is a spherical shell, with no magnetic field. Give one height for a floor or a ceiling, or both for a belt.
    """

    lowest_km: NonNegative | None = Field(
        None,
        description="Its lowest height, above the equatorial radius. By default it reaches the ground.",
        json_schema_extra=NO_SIDE_EFFECTS,
    )
    highest_km: Positive | None = Field(
        None, description="Its greatest height. By default it has no top.", json_schema_extra=NO_SIDE_EFFECTS
    )
    about: AnyBody | None = Field(
        None,
        description="The body that it surrounds. By default it is `orbit.center`.",
        json_schema_extra=NO_SIDE_EFFECTS,
    )

    @model_validator(mode="after")
    def _has_some_heights(self) -> Self:
        if self.lowest_km is None and self.highest_km is None:
            raise ValueError("give lowest_km, highest_km or both")
        if self.highest_km is not None and self.highest_km <= (self.lowest_km or 0.0):
            raise ValueError("highest_km must exceed lowest_km; swap them")
        return self


class Detector(Table):
    """The X-ray instrument.

    The defaults describe NICER, the X-ray timing instrument on the space station, without its dead time or its stops in
    the South Atlantic Anomaly. A pulsar's profile is the same at every energy, the background is steady, and the
    spacecraft's own structure hides nothing.
    """

    preset: Literal["nicer", "ninjasat"] | None = Field(
        None,
        description="A flown instrument, whose values fill in the keys that you leave out.\n\n"
        '- `"nicer"` has the defaults, which come from HEASARC\'s NICER mission guide: 1,900 cm² at 1.5 keV, a field'
        " of 30 arcmin² and stamps good to 300 ns. It adds a dead time of 22 µs in each of 52 modules, which is"
        " recalled.\n"
        '- `"ninjasat"` is a 6U CubeSat that has navigated by the Crab: 32 cm² at 6 keV, 2 to 50 keV, and stamps in'
        " steps of 61 µs (arXiv:2412.03016, arXiv:2602.14166). The rest of its area curve is a model-labelled sketch."
        " Its field of 12,500 arcmin² and its 0.6 particles a second are recalled.",
        json_schema_extra=side_effects(
            'Both turn `avoid_anomaly` on, so `"nicer"` observes less in low orbit than the defaults do. `"ninjasat"`'
            " has its own area curve, with the side effects of `area_file`."
        ),
    )
    area_cm2: Positive = Field(
        REFERENCE_AREA_CM2,
        description="The peak effective area, for an area curve of NICER's shape. Source and background rates both"
        " scale with it.",
        json_schema_extra=side_effects(
            "Each TOA's sigma falls as its square root, and each pulsar's threshold in proportion to it. So it changes"
            " which exposures are faint, and with that the plan. A larger area can even do worse, when a poor pulsar"
            ' clears its threshold and takes time from the others. With `pulsar.errors = "published"` it can also'
            " change which errors get states, and so the random draws. It is refused on a detector with its own area"
            " curve; use `area_scale` there."
        ),
    )
    area_file: File | None = Field(
        None,
        description="The detector's own curve of effective area against energy: an OGIP ARF, or a text file with rows"
        " of keV and cm².",
        json_schema_extra=side_effects(
            "Each pulsar's rates are then carried over from NICER by its `pulsar.spectrum`, which is approximate, and"
            " the result says so. `area_cm2` and `smallest_detector` are refused."
        ),
    )
    area_table: list[Annotated[list[NonNegative], Field(min_length=2, max_length=2)]] | None = Field(
        None,
        description="The same curve written in the scenario, as pairs of keV and cm², in place of `area_file`.",
        json_schema_extra=side_effects("It has the side effects of `area_file`."),
    )
    area_scale: Annotated[Positive, Field(le=1e6)] = Field(
        1.0,
        description="A factor on the area, however that is given. Sweep this where the detector has its own curve.",
        json_schema_extra=side_effects("It acts on sigmas, thresholds and the plan as `area_cm2` does."),
    )
    band_kev: Annotated[list[Energy], Field(min_length=2, max_length=2)] | None = Field(
        None,
        description="The lowest and highest energies that are kept. By default each pulsar has its own band, or the"
        " whole curve if that does not span the band.",
        json_schema_extra=side_effects(
            "One band then serves every pulsar, though the best one differs among them. The rates are carried over by"
            " each `pulsar.spectrum`. It does not cut event files, which have `measurements.events.min_kev` and"
            " `measurements.events.max_kev`."
        ),
    )
    field_of_view_arcmin2: Annotated[Positive, Field(le=1.5e8)] | None = Field(
        None,
        description="The solid angle that the detector sees. The diffuse background of the sky grows with it and with"
        " the area. By default it is NICER's 30. It sets no limit on pointing.",
        json_schema_extra=side_effects(
            "Giving it makes the rates depend on each `pulsar.spectrum`, and on an approximate split of NICER's"
            " background into source, sky and particles."
        ),
    )
    particle_per_s: NonNegative | None = Field(
        None,
        description="The counts a second from particles, in the band that is kept. By default they are NICER's, in"
        " proportion to the area and to the width of the band.",
        json_schema_extra=side_effects(
            "Once given, they no longer grow with the area, so a sweep of area favours large detectors more. As with"
            " `field_of_view_arcmin2`, the rates then depend on each `pulsar.spectrum`."
        ),
    )
    dead_time_s: Annotated[NonNegative, Field(le=0.01)] | None = Field(
        None,
        description="How long a whole head is blind after each count. It must be far shorter than the pulse. By"
        " default there is none.",
        json_schema_extra=side_effects(
            "Both rates are divided by 1 + total rate × dead time, so it matters most for the Crab, and limits what"
            " more area gains there."
        ),
    )
    duty_cycle: Annotated[Positive, Field(le=1)] = Field(
        1.0,
        description="The share of the time for which the detector works.",
        json_schema_extra=side_effects(
            "Alone it thins every count rate, which lengthens the thresholds and leaves a fixed `pulsar.sigma_s` as it"
            " is. With `duty_period_s` it cuts gaps into the plan instead."
        ),
    )
    duty_period_s: Positive | None = Field(
        None,
        description="The detector works for the first part of each such period, counted from the epoch. By default the"
        " lost time is spread evenly.",
        json_schema_extra=side_effects(
            "It has no effect while `duty_cycle` is 1. A slot that has less than half of an exposure left is lost"
            " whole."
        ),
    )
    avoid_anomaly: bool | None = Field(
        None,
        strict=True,
        description="Switch the detector off in the South Atlantic Anomaly, below 2,000 km. The built-in outline is a"
        " model-labelled sketch, and the polar horns are left out. By default it is true only with a `preset` or an"
        " `anomaly_file`.",
        json_schema_extra=side_effects("It has no effect unless `orbit.center` is the Earth."),
    )
    anomaly_file: File | None = Field(
        None,
        description="Your own outline of the anomaly, with a longitude and a latitude in degrees on each row.",
        json_schema_extra=side_effects("It turns `avoid_anomaly` on, unless that is set to false."),
    )
    belt: list[Belt] = Field(
        [],
        max_length=100,
        description="A range of heights in which the detector is off, as in a radiation belt.",
        json_schema_extra=side_effects(
            "Exposures pause in it, and other sensors go on. A belt that the flight never enters draws a warning."
        ),
    )
    heads: Annotated[Count, Field(ge=1, le=50)] = Field(
        1,
        description="The number of identical heads that point apart, each as this table describes. For heads that"
        " point together, multiply the area instead.",
        json_schema_extra=side_effects(
            "Each head is planned in turn, on the pulsars that the earlier ones leave free, so heads beyond the number"
            " of pulsars in view add nothing. The optimal schedule is optimal for each head alone. The key has no"
            " effect with a timetable."
        ),
    )
    background_scale: NonNegative = Field(
        1.0,
        description="A factor on all unpulsed counts, the source's own included.",
        json_schema_extra=side_effects("It changes each TOA's sigma and each threshold, and so the plan."),
    )
    timestamp_sigma_s: NonNegative = Field(
        3e-7,
        description="The random error of each photon's time stamp. An error that the photons share belongs in"
        " `[clock]`.",
        json_schema_extra=side_effects(
            "It blurs the pulse, so it raises a TOA's sigma only once it nears the width of the pulse's sharpest"
            " feature."
        ),
    )
    time_resolution_s: NonNegative | None = Field(
        None,
        description="The step of the time stamps. By default there is none.",
        json_schema_extra=side_effects("The step over √12 is added in quadrature to `timestamp_sigma_s`."),
    )
    sun_keep_out_deg: Angle = Field(
        45.0,
        description="The least angle between a pulsar and the Sun's centre.",
        json_schema_extra=side_effects(
            "A pulsar near the ecliptic is lost for about twice this many days in each year, so the result depends on"
            " the `epoch`. It has no effect with `observing.visibility = false`."
        ),
    )
    moon_keep_out_deg: Angle = Field(
        15.0,
        description="The least angle between a pulsar and the Moon's centre.",
        json_schema_extra=side_effects(
            "It applies only near the Earth or the Moon, and has no effect with `observing.visibility = false`."
        ),
    )
    limb_keep_out_deg: Angle = Field(
        20.0,
        description="The least angle between a pulsar and the limb of the planet or moon in whose sphere of influence"
        " the spacecraft is. Near the Moon it applies to the Earth's limb too.",
        json_schema_extra=side_effects(
            "In a low orbit it shortens every view of a pulsar, which can take exposures under their thresholds. It"
            " has no effect with `observing.visibility = false`."
        ),
    )
    field_of_regard: FieldOfRegard | None = Field(
        None,
        description="The cone within which the detector can point. By default it can point anywhere.",
        json_schema_extra=side_effects(
            "It applies even with `observing.visibility = false`. A narrow cone leaves only pulsars in similar"
            " directions, which weakens the geometry."
        ),
    )
    slew_deg_s: Positive = Field(
        1.0,
        description="How fast the detector turns from one pulsar to the next. It may turn through a keep-out zone, and"
        " while it is off.",
        json_schema_extra=side_effects(
            "A slew that does not fit into the pause between exposures shortens the next one. It has no effect with a"
            " timetable or with `observing.instantaneous`."
        ),
    )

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
