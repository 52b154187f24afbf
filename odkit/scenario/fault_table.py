"""The scenario's table for a fault that is injected into simulated observations."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from odkit.tables.base import Axes, DeltaV, Name, NonNegative, Number, Positive, Table

EVERY_CHANNEL = "*"

# For each kind of fault, the keys that it needs and those that it may have.
_FAULT_KEYS = {
    "glitch": ({"pulsar"}, {"frequency_step", "phase_step_s"}),
    "fade": ({"pulsar", "factor"}, {"duration_s", "noticed"}),
    "flare": ({"factor"}, {"pulsar", "spacecraft", "duration_s", "noticed"}),
    "outliers": ({"probability"}, {"pulsar", "channel", "spacecraft", "duration_s"}),
    "clock-jump": ({"step_s"}, {"spacecraft"}),
    "burn": ({"delta_v_m_s"}, {"axes", "spacecraft"}),
}


class Fault(Table):
    """A trouble injected into a simulation, of which the filter is not told."""

    kind: Literal["glitch", "fade", "flare", "outliers", "clock-jump", "burn"] = Field(description="What happens.")
    at_s: NonNegative = Field(description="When it starts, in seconds from the epoch.")
    duration_s: Positive | None = Field(
        None, description="fade, flare, outliers: how long it lasts. By default, to the end."
    )
    pulsar: Name | None = Field(None, description="glitch, fade: the pulsar. flare, outliers: by default, all.")
    channel: Name | None = Field(
        None,
        description="outliers: the channel, by its name in results, or `*` for all."
        " By default all the pulsars, or all the channels if there is no pulsar.",
    )
    spacecraft: Name | None = Field(
        None,
        description="burn, clock-jump: the one that has it, by default the first. flare, outliers: by default, all.",
    )
    frequency_step: Number | None = Field(None, description="glitch: the fractional rise in spin frequency.")
    phase_step_s: Number | None = Field(None, description="glitch: the advance in phase.")
    factor: NonNegative | None = Field(None, description="fade: multiplies the pulsed rate. flare: the background.")
    noticed: bool | None = Field(
        None, strict=True, description="fade, flare: if false, TOAs keep their usual sigmas though they are worse."
    )
    probability: Annotated[NonNegative, Field(le=1)] | None = Field(
        None,
        description="outliers: the chance that a value is stray."
        " A TOA then has a random phase, and a value that does not wrap is 20 to 200 sigmas off.",
    )
    step_s: Number | None = Field(None, description="clock-jump: the change in the clock's bias.")
    delta_v_m_s: DeltaV | None = Field(None, description="burn: the change of velocity.")
    axes: Axes | None = Field(None, description="burn: its axes. By default inertial.")

    @model_validator(mode="after")
    def _has_its_keys(self) -> Self:
        required, optional = _FAULT_KEYS[self.kind]
        given = {key for key, value in self if value is not None} - {"kind", "at_s"}
        if required - given:
            raise ValueError(f"a {self.kind} fault needs {' and '.join(sorted(required - given))}")
        if given - required - optional:
            raise ValueError(f"a {self.kind} fault takes no {' or '.join(sorted(given - required - optional))}")
        if self.pulsar and self.channel:
            raise ValueError("give pulsar or channel, not both")
        if self.kind == "glitch" and not given & optional:
            raise ValueError("a glitch fault needs frequency_step or phase_step_s")
        return self
