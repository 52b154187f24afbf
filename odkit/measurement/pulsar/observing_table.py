"""The ``[observing]`` table, which says how simulated observations of pulsars are planned."""

from typing import Literal, Self

from pydantic import Field, model_validator

from odkit.tables.base import Name, NonNegative, Positive, Table


class Appointment(Table):
    """One row of a timetable. Time when the pulsar is hidden is left out."""

    pulsar: Name = Field(description="The pulsar to observe.")
    start_s: NonNegative = Field(description="Seconds from the epoch.")
    duration_s: Positive = Field(description="How long the detector stays on it.")


class Cadence(Table):
    """A change of `interval_s` part of the way through a flight, as from cruise to arrival."""

    from_s: Positive = Field(description="Seconds from the epoch.")
    interval_s: Positive = Field(description="Holds until the next change.")


class Outage(Table):
    """A time in which no pulsar is observed. An exposure that it interrupts pauses for it."""

    start_s: NonNegative = Field(description="Seconds from the epoch.")
    duration_s: Positive = Field(description="How long it lasts.")
    every_s: Positive | None = Field(None, description="It repeats, with this time from one start to the next.")
    until_s: NonNegative | None = Field(None, description="No repeat starts after this. By default the run's end.")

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
    """How simulated observations are planned."""

    schedule: Literal["round-robin", "optimal", "timetable"] = Field(
        "round-robin", description="Who chooses the pulsars."
    )
    exposure_s: Positive = Field(
        1800.0,
        description="Time on the pulsar for one measurement. Event files are cut to it, or shorter if faint.",
    )
    interval_s: Positive | None = Field(
        None, description="From the start of one measurement to the next. By default the exposure."
    )
    cadence: list[Cadence] = Field([], max_length=1000, description="Later changes of that interval.")
    instantaneous: bool = Field(
        False,
        strict=True,
        description="Take each TOA at an instant, with the sigma of a whole exposure, and with no time to slew. An"
        " interval shorter than the exposure needs `detector.heads` enough, or every pulsar's `sigma_s`.",
    )
    visibility: bool = Field(True, strict=True, description="Respect occultation and keep-out angles.")
    minimize: Literal["position", "clock"] = Field(
        "position", description="The error that the optimal schedule reduces."
    )
    target_s: Positive | None = Field(
        None, description="Reduce that error at this time, rather than over the second half of the run."
    )
    timetable: list[Appointment] = Field(
        [], description="The observations of a `timetable` schedule. They may overlap."
    )
    outage: list[Outage] = Field([], max_length=10_000, description="Times when no pulsar is observed.")

    @property
    def slot_s(self) -> float:
        """From the start of one measurement to the next, until the cadence changes it."""
        return self.interval_s or self.exposure_s
