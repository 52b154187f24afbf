"""The ``[observing]`` table, which says how simulated observations of pulsars are planned."""

from typing import Literal, Self

from pydantic import Field, model_validator

from odkit.tables.base import Name, NonNegative, Positive, Table
from odkit.tables.effects import NO_SIDE_EFFECTS, side_effects


class Appointment(Table):
    """One row of a timetable of exposures.

    Each row gives one measurement. Time when the pulsar is hidden or the detector is off is left out, and a row that is
    lost whole draws a warning.
    """

    pulsar: Name = Field(description="The name of the pulsar to observe.", json_schema_extra=NO_SIDE_EFFECTS)
    start_s: NonNegative = Field(description="When the exposure starts.", json_schema_extra=NO_SIDE_EFFECTS)
    duration_s: Positive = Field(
        description="How long the detector stays on the pulsar. The row must end within the flight.",
        json_schema_extra=NO_SIDE_EFFECTS,
    )


class Cadence(Table):
    """A change of the interval part of the way through a flight.

    The rows must be in order of time.
    """

    from_s: Positive = Field(
        description="When the new interval takes effect. A slot starts at this time.", json_schema_extra=NO_SIDE_EFFECTS
    )
    interval_s: Positive = Field(description="The interval until the next change.", json_schema_extra=NO_SIDE_EFFECTS)


class Outage(Table):
    """A time in which no pulsar is observed.

    An exposure that an outage interrupts pauses for it.
    """

    start_s: NonNegative = Field(description="When it starts.", json_schema_extra=NO_SIDE_EFFECTS)
    duration_s: Positive = Field(description="How long it lasts.", json_schema_extra=NO_SIDE_EFFECTS)
    every_s: Positive | None = Field(
        None,
        description="Repeat it, with this time from one start to the next. It must exceed `duration_s`.",
        json_schema_extra=NO_SIDE_EFFECTS,
    )
    until_s: NonNegative | None = Field(
        None,
        description="No repeat starts after this time. By default they go on to the end of the flight.",
        json_schema_extra=NO_SIDE_EFFECTS,
    )

    @model_validator(mode="after")
    def _repeats_sensibly(self) -> Self:
        if self.every_s is not None and self.every_s <= self.duration_s:
            raise ValueError("every_s runs from one start to the next, so it must exceed duration_s; lengthen it")
        if self.until_s is not None and self.every_s is None:
            raise ValueError("until_s ends the repeats of every_s; give that too, or remove until_s")
        if self.until_s is not None and self.until_s < self.start_s:
            raise ValueError("until_s is before start_s; give both in seconds from the epoch")
        return self


class Observing(Table):
    """How simulated observations are planned.

    The flight is cut into slots of `interval_s`, and each slot gives at most one exposure on each head of the detector.
    An exposure pauses while its pulsar is hidden or the detector is off, and goes on if its slot has time left.
    """

    schedule: Literal["round-robin", "optimal", "timetable"] = Field(
        "round-robin",
        description="How the pulsars are chosen.\n\n"
        '- `"round-robin"` gives each slot to the next pulsar in the list that is in view for half of the exposure. It'
        " also waits for a slot in which the pulsar clears its threshold, unless that would leave a pulsar out"
        " altogether.\n"
        '- `"optimal"` chooses each pulsar and its dwell, from a quarter of `exposure_s` to twice it, within the'
        " observing time that round robin would use. The result is a good schedule, and not provably the best.\n"
        '- `"timetable"` follows the rows of `timetable`.',
        json_schema_extra=side_effects(
            "The optimal schedule is worked out from the filter's covariance, so every prior, noise level and pulsar"
            " error then changes the plan too. It takes longer to plan, and is refused with `instantaneous` and in a"
            " cold start. A timetable leaves `exposure_s`, `interval_s`, `cadence`, `detector.heads` and"
            " `detector.slew_deg_s` with no effect."
        ),
    )
    exposure_s: Positive = Field(
        1800.0,
        description="The time spent on a pulsar for one measurement.",
        json_schema_extra=side_effects(
            "Each TOA's sigma falls as its square root. An exposure under a pulsar's threshold is faint, and"
            " `filter.causal` decides how it is read. It is the default of `interval_s`, so changing it alone also"
            " changes the number of measurements. Event files are cut into exposures of this length, or shorter ones"
            " for a faint pulsar."
        ),
    )
    interval_s: Positive | None = Field(
        None,
        description="The time from the start of one measurement to the start of the next. By default it equals"
        " `exposure_s`, and it may be shorter only with `instantaneous`.",
        json_schema_extra=side_effects(
            "Slews and the time when a pulsar is hidden must fit into what it leaves over, or else the exposure is"
            " shortened. After a long interval, the error may have outgrown `filter.cycle_sigma`."
        ),
    )
    cadence: list[Cadence] = Field(
        [],
        max_length=1000,
        description="Later changes of `interval_s`, as from cruise to arrival.",
        json_schema_extra=side_effects(
            "The late figures are taken over the second half of the measurements, and not of the time, so they lean"
            " towards the densely observed part."
        ),
    )
    instantaneous: bool = Field(
        False,
        strict=True,
        description="Take each TOA at the end of its exposure, as an instant that has the sigma of the whole exposure."
        " This is quicker to simulate, and sound where the error changes little within an exposure, as in cruise.",
        json_schema_extra=side_effects(
            "Slews then take no time. An `interval_s` shorter than the exposure is allowed if there are enough"
            " `detector.heads`, or if every pulsar has its `pulsar.sigma_s`. It is refused with photons and with the"
            " optimal schedule."
        ),
    )
    visibility: bool = Field(
        True,
        strict=True,
        description="Observe a pulsar only when no body hides it and it is outside the keep-out angles.",
        json_schema_extra=side_effects(
            "If false, pulsars are seen through the planet and beside the Sun, and on a surface below the horizon."
            " Outages, belts, the anomaly and the field of regard still apply, and stations and cameras keep their own"
            " limits."
        ),
    )
    minimize: Literal["position", "clock"] = Field(
        "position",
        description="The error that the optimal schedule reduces.",
        json_schema_extra=side_effects("It has no effect on any other `schedule`."),
    )
    target_s: Positive | None = Field(
        None,
        description="The optimal schedule reduces the error at this time, which must lie within the flight. By default"
        " it reduces it over the second half.",
        json_schema_extra=side_effects(
            "The error at other times, and so the late figures, may grow. It has no effect on any other `schedule`."
        ),
    )
    timetable: list[Appointment] = Field(
        [],
        description='The observations of a timetable. These rows and `schedule = "timetable"` go together.',
        json_schema_extra=side_effects(
            "Rows may overlap, which stands for as many detectors, whatever `detector.heads` says. No time is allowed"
            " for slews."
        ),
    )
    outage: list[Outage] = Field(
        [],
        max_length=10_000,
        description="A time in which no pulsar is observed.",
        json_schema_extra=side_effects(
            "Stations and other sensors go on. After a long outage the error may have outgrown `filter.cycle_sigma`,"
            " and the filter then needs recovery to find its cycles again."
        ),
    )

    @property
    def slot_s(self) -> float:
        """From the start of one measurement to the next, until the cadence changes it."""
        return self.interval_s or self.exposure_s
