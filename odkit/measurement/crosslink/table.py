"""A ``[[crosslink]]`` table."""

from typing import Any, Literal, Self

from pydantic import Field, create_model, model_validator

from odkit.measurement.biases import LengthBias, RateBias
from odkit.measurement.model import MAX_MEASUREMENTS
from odkit.measurement.series import check_times
from odkit.platforms.member import FIRST
from odkit.tables.base import File, Name, NonNegative, Number, Positive, Table

Quantity = Literal["range", "range_rate"]
SIGMA_KEYS: dict[Quantity, str] = {"range": "range_sigma_m", "range_rate": "range_rate_sigma_m_s"}
VALUE_KEYS: dict[Quantity, str] = {"range": "range_values_m", "range_rate": "range_rate_values_m_s"}

# Python cannot spell a field that is named "from" in a class's body.
_ENDS: dict[str, Any] = {
    "to": (Name, Field(description="The spacecraft that returns the signal.")),
    "from": (Name, Field(FIRST.name, description="The one that sends it, and whose clock tags its return.")),
}
_Ends: Any = create_model("_Ends", __base__=Table, **_ENDS)


class CrosslinkTable(_Ends):
    """Two-way range and range rate between two spacecraft, halved. The channels are `NAME_range` and `NAME_range_rate`.

    It follows `shapiro`, `range_rate`, `pass_gap_s` and `round_trip` of `[tracking]`.
    """

    name: Name | None = Field(None, description="Its name in results. By default `FROM_TO`.")
    range_sigma_m: Positive | None = Field(None, description="Of one range. Without it, none is measured.")
    range_rate_sigma_m_s: Positive | None = Field(None, description="Likewise, of one instantaneous range rate.")
    interval_s: Positive | None = Field(None, description="Simulate them every so many seconds, if no body is between.")
    times_s: list[NonNegative] = Field([], max_length=MAX_MEASUREMENTS, description="Or take them at these times.")
    sigma_scale: dict[Quantity, Positive] = Field({}, description="The filter's factors on those sigmas.")
    range_bias: LengthBias | None = Field(None, description="Adds `NAME_range_bias` and `NAME_range_pass_bias`.")
    range_rate_bias: RateBias | None = Field(None, description="Adds `NAME_range_rate_bias`, and likewise by pass.")
    range_values_m: list[Positive] = Field([], description="The ranges at `times_s`, if the data are real.")
    range_rate_values_m_s: list[Number] = Field([], description="The range rates then.")
    tdm: File | None = Field(None, description="Or a TDM of this link alone, in place of times and values.")
    participant: Name | None = Field(None, description="What that TDM calls `from`, if not its name.")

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
