"""A ``[[crosslink]]`` table."""

from typing import Any, Literal, Self

from pydantic import Field, create_model, model_validator

from odkit.measurement.biases import LengthBias, RateBias
from odkit.measurement.model import MAX_MEASUREMENTS
from odkit.measurement.series import check_times
from odkit.platforms.member import FIRST
from odkit.tables.base import File, Name, NonNegative, Number, Positive, Table
from odkit.tables.effects import NO_SIDE_EFFECTS, side_effects

Quantity = Literal["range", "range_rate"]
SIGMA_KEYS: dict[Quantity, str] = {"range": "range_sigma_m", "range_rate": "range_rate_sigma_m_s"}
VALUE_KEYS: dict[Quantity, str] = {"range": "range_values_m", "range_rate": "range_rate_values_m_s"}

# Python cannot spell a field that is named "from" in a class's body.
_ENDS: dict[str, Any] = {
    "to": (
        Name,
        Field(description="The name of the spacecraft that returns the signal.", json_schema_extra=NO_SIDE_EFFECTS),
    ),
    "from": (
        Name,
        Field(
            FIRST.name,
            description="The name of the spacecraft that sends the signal.",
            json_schema_extra=side_effects(
                "Its clock tags the return and times the round trip, so the link sees that clock's bias and rate."
            ),
        ),
    ),
}
_Ends: Any = create_model("_Ends", __base__=Table, **_ENDS)


class CrosslinkTable(_Ends):
    """Two-way range and range rate between two spacecraft.

    The link measures half the round trip, and its instantaneous rate. The channels are `NAME_range` and
    `NAME_range_rate`. A simulation measures only while no body lies between the two ends, and no signal is used that is
    under way at an impulse. Antenna patterns, a limit of range and plasma are not modelled.
    """

    name: Name | None = Field(
        None, description="Its name in results. By default it is `FROM_TO`.", json_schema_extra=NO_SIDE_EFFECTS
    )
    range_sigma_m: Positive | None = Field(
        None,
        description="The noise of one range. Without it no range is measured. Give this key, `range_rate_sigma_m_s` or"
        " both.",
        json_schema_extra=NO_SIDE_EFFECTS,
    )
    range_rate_sigma_m_s: Positive | None = Field(
        None,
        description="The noise of one range rate. Without it no rate is measured.",
        json_schema_extra=NO_SIDE_EFFECTS,
    )
    interval_s: Positive | None = Field(
        None,
        description="Simulate the link at each multiple of this time.",
        json_schema_extra=side_effects(
            "Where it exceeds `tracking.pass_gap_s`, each measurement is a pass of its own, with a new draw of any"
            " bias by pass."
        ),
    )
    times_s: list[NonNegative] = Field(
        [],
        max_length=MAX_MEASUREMENTS,
        description="The times of the measurements, in place of `interval_s`. Real values need them.",
        json_schema_extra=NO_SIDE_EFFECTS,
    )
    sigma_scale: dict[Quantity, Positive] = Field(
        {},
        description="The filter's factors on those sigmas, such as `{ range = 2.0 }`.",
        json_schema_extra=side_effects("The simulated noise stays as it was. `tune` fits these factors."),
    )
    range_bias: LengthBias | None = Field(
        None,
        description="A bias of the range. It needs `range_sigma_m`.",
        json_schema_extra=side_effects(
            "It adds the states `NAME_range_bias` and `NAME_range_pass_bias`, each only if its part is given, with"
            " their budget lines."
        ),
    )
    range_rate_bias: RateBias | None = Field(
        None,
        description="A bias of the range rate. It needs `range_rate_sigma_m_s`.",
        json_schema_extra=side_effects(
            "It adds the states `NAME_range_rate_bias` and `NAME_range_rate_pass_bias`, each only if its part is"
            " given, with their budget lines."
        ),
    )
    range_values_m: list[Positive] = Field(
        [],
        description="Real ranges, with one for each of `times_s`.",
        json_schema_extra=side_effects("They make the run one on real data, as a file in `[measurements]` does."),
    )
    range_rate_values_m_s: list[Number] = Field(
        [],
        description="Real range rates, with one for each of `times_s`.",
        json_schema_extra=side_effects("They make the run one on real data, as a file in `[measurements]` does."),
    )
    tdm: File | None = Field(
        None,
        description="A TDM of this link alone, in place of times and values. Its two-way `RANGE` in km or seconds and"
        " its `DOPPLER_INSTANTANEOUS` are read, and all else is left out with a warning.",
        json_schema_extra=side_effects(
            "It makes the run one on real data, and `tracking.round_trip` says whether its values are halved."
        ),
    )
    participant: Name | None = Field(
        None,
        description="What that TDM calls the spacecraft in `from`, if that is not its name.",
        json_schema_extra=NO_SIDE_EFFECTS,
    )

    @property
    def ends(self) -> tuple[str, str]:
        """The names of the spacecraft that sends, and of the one that returns the signal."""
        sender, target = (getattr(self, key) for key in ("from", "to"))
        return sender, target

    @property
    def label(self) -> str:
        return self.name or "_".join(self.ends)

    @property
    def quantities(self) -> list[Quantity]:
        """What it measures."""
        return [quantity for quantity, key in SIGMA_KEYS.items() if getattr(self, key)]

    @model_validator(mode="after")
    def _measures_something(self) -> Self:
        if len(set(self.ends)) < 2:
            raise ValueError(f"from and to are both {self.ends[0]}; name two spacecraft")
        if not self.quantities:
            raise ValueError("give range_sigma_m, range_rate_sigma_m_s or both")
        for quantity, values_key in VALUE_KEYS.items():
            check_times(self.interval_s, self.times_s, len(getattr(self, values_key)))
            for key in (values_key, f"{quantity}_bias"):
                if getattr(self, key) and quantity not in self.quantities:
                    raise ValueError(f"{key} needs {SIGMA_KEYS[quantity]}; add that, or remove it")
            if quantity in self.sigma_scale and quantity not in self.quantities:
                raise ValueError(f"sigma_scale.{quantity} needs {SIGMA_KEYS[quantity]}; add that, or remove it")
        return self

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if self.tdm and (self.interval_s or self.times_s):
            raise ValueError("a tdm has its own times; remove interval_s and times_s")
        if self.participant and not self.tdm:
            raise ValueError("participant is a name in a TDM; add tdm, or remove it")
        return self
