"""The scenario's table for a fault that is injected into simulated observations."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from odkit.tables.base import Axes, DeltaV, Name, NonNegative, Number, Positive, Table
from odkit.tables.effects import NO_SIDE_EFFECTS, side_effects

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
    """A trouble injected into a simulation, of which the filter is not told.

    Each kind has its own keys, and refuses the others.
    """

    kind: Literal["glitch", "fade", "flare", "outliers", "clock-jump", "burn"] = Field(
        description="What happens.\n\n"
        '- `"glitch"`: a pulsar\'s spin or phase steps. It needs `pulsar`, and `frequency_step` or `phase_step_s`.\n'
        '- `"fade"`: a pulsar\'s pulsed rate changes. It needs `pulsar` and `factor`.\n'
        '- `"flare"`: the background changes. It needs `factor`.\n'
        '- `"outliers"`: some values are stray. It needs `probability`.\n'
        '- `"clock-jump"`: the clock\'s bias steps. It needs `step_s`.\n'
        '- `"burn"`: an unannounced impulse. It needs `delta_v_m_s`.',
        json_schema_extra=side_effects(
            "A fade or a flare is refused on a pulsar whose sigmas are fixed, and a burn on a truth that follows a"
            " file. Simulated TOAs of faint exposures never lose the pulse after a burn, a jump or a glitch, as"
            ' photons can, so use `measurements.level = "photon"` there.'
        ),
    )
    at_s: NonNegative = Field(description="When it starts.", json_schema_extra=NO_SIDE_EFFECTS)
    duration_s: Positive | None = Field(
        None,
        description="How long a fade, a flare or a spell of outliers lasts. By default it lasts to the end.",
        json_schema_extra=NO_SIDE_EFFECTS,
    )
    pulsar: Name | None = Field(
        None,
        description="The pulsar that it strikes. A flare and outliers strike all of them by default.",
        json_schema_extra=NO_SIDE_EFFECTS,
    )
    channel: Name | None = Field(
        None,
        description='The channel on which outliers fall, by its name in results, or `"*"` for all. It takes the place'
        " of `pulsar`. By default they fall on all the pulsars, or on every channel if there is no pulsar.",
        json_schema_extra=NO_SIDE_EFFECTS,
    )
    spacecraft: Name | None = Field(
        None,
        description="The name of the spacecraft that it strikes. By default a burn or a clock jump strikes the first,"
        " and a flare or outliers strike all. A glitch or a fade always strikes all.",
        json_schema_extra=NO_SIDE_EFFECTS,
    )
    frequency_step: Number | None = Field(
        None,
        description="The fractional rise in spin frequency at a glitch. The error of phase then grows steadily with"
        " time.",
        json_schema_extra=NO_SIDE_EFFECTS,
    )
    phase_step_s: Number | None = Field(
        None, description="The advance in phase at a glitch.", json_schema_extra=NO_SIDE_EFFECTS
    )
    factor: NonNegative | None = Field(
        None,
        description="A fade multiplies the pulsed rate by this, and a flare the background.",
        json_schema_extra=side_effects(
            "The plan does not change. An exposure that the fault takes under its threshold gives no useful TOA."
        ),
    )
    noticed: bool | None = Field(
        None,
        strict=True,
        description="Whether a fade or a flare shows in the TOAs' sigmas, as a fit of the photons would see it. By"
        " default it does.",
        json_schema_extra=side_effects(
            "If false, the TOAs keep their usual sigmas though they are worse, and one under the threshold reaches the"
            " filter as a random phase."
        ),
    )
    probability: Annotated[NonNegative, Field(le=1)] | None = Field(
        None,
        description="The chance that each value is an outlier. A stray TOA has a random phase, and a stray value that"
        " does not wrap is 20 to 200 sigmas off.",
        json_schema_extra=NO_SIDE_EFFECTS,
    )
    step_s: Number | None = Field(
        None, description="The change in the clock's bias at a jump.", json_schema_extra=NO_SIDE_EFFECTS
    )
    delta_v_m_s: DeltaV | None = Field(
        None, description="The change of velocity in a burn, along `axes`.", json_schema_extra=NO_SIDE_EFFECTS
    )
    axes: Axes | None = Field(
        None, description="The axes of a burn. By default they are inertial.", json_schema_extra=NO_SIDE_EFFECTS
    )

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
