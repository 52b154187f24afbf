"""The scenario's tables for what a burn aims at, and for how far from its nominal flight a spacecraft starts."""

from typing import Self

from pydantic import Field, model_validator

from odkit.tables.base import NonNegative, NonNegativeTriple, Number, Positive, Table


class Dispersion(Table):
    """How far a simulated truth starts from the nominal orbit, in `sigma_axes`. The prior is about that truth."""

    position_sigma_km: NonNegative | NonNegativeTriple = Field(0.0, description="On each axis.")
    velocity_sigma_km_s: NonNegative | NonNegativeTriple = Field(0.0, description="Likewise.")


class Aim(Table):
    """What a burn brings back to the nominal flight's value. Give one of `at_s`, `after_s` and `event`."""

    at_s: Positive | None = Field(None, description="The position at this time from the epoch.")
    after_s: Positive | None = Field(None, description="Or the position so long after the burn.")
    event: str | None = Field(None, description="Or the B-plane of the `[[event]]` of this name.")
    hold_time: bool = Field(
        True, strict=True, description="Hold that event's time of flight too. If false, use the least Δv."
    )
    b_r_km: Number | None = Field(
        None, description="With `b_t_km`, a target for which the nominal burn is solved. `delta_v_m_s` is its guess."
    )
    b_t_km: Number | None = Field(None, description="In the event's `axes`.")
    time_of_flight_s: Positive | None = Field(
        None, description="The target's periapsis, in seconds from the epoch. By default that of the guess."
    )

    @model_validator(mode="after")
    def _is_one_aim(self) -> Self:
        given = [key for key in ("at_s", "after_s", "event") if getattr(self, key) is not None]
        if len(given) != 1:
            raise ValueError(f"give exactly one of at_s, after_s or event; found {' and '.join(given) or 'none'}")
        if (self.b_r_km is None) != (self.b_t_km is None):
            raise ValueError("b_r_km and b_t_km go together; give both")
        if self.event is None and (self.has_target or not self.hold_time):
            raise ValueError("hold_time, b_r_km and b_t_km are those of an event; aim at one, or remove them")
        if self.time_of_flight_s is not None and not (self.has_target and self.hold_time):
            raise ValueError("time_of_flight_s is part of a target; give b_r_km and b_t_km, and leave hold_time true")
        return self

    @property
    def has_target(self) -> bool:
        """Whether the nominal burn is to be solved for."""
        return self.b_r_km is not None
