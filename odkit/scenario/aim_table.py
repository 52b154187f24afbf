"""The scenario's tables for what a burn aims at, and for how far from its nominal flight a spacecraft starts."""

from typing import Self

from pydantic import Field, model_validator

from odkit.tables.base import NonNegative, NonNegativeTriple, Number, Positive, Table
from odkit.tables.effects import NO_SIDE_EFFECTS, side_effects


class Dispersion(Table):
    """How far a simulated truth starts from the nominal orbit.

    Each sigma is one value for every axis, or three along `orbit.sigma_axes`.
    """

    position_sigma_km: NonNegative | NonNegativeTriple = Field(
        0.0, description="The spread of the true position about the nominal one.", json_schema_extra=NO_SIDE_EFFECTS
    )
    velocity_sigma_km_s: NonNegative | NonNegativeTriple = Field(
        0.0, description="The spread of the true velocity about the nominal one.", json_schema_extra=NO_SIDE_EFFECTS
    )


class Aim(Table):
    """What a burn brings back to the nominal flight's value.

    Give exactly one of `at_s`, `after_s` and `event`.
    """

    at_s: Positive | None = Field(
        None,
        description="Aim at the nominal flight's position at this time, which may lie past the end of the run.",
        json_schema_extra=NO_SIDE_EFFECTS,
    )
    after_s: Positive | None = Field(
        None,
        description="Aim at the nominal flight's position this long after the burn. This is the form for a burn that"
        " repeats.",
        json_schema_extra=side_effects(
            "A short time takes more delta-v for each km of miss. On some orbits a poor value makes repeated burns"
            " grow, so sweep it."
        ),
    )
    event: str | None = Field(
        None,
        description="Aim at the nominal B·R, B·T and time of flight of the `[[event]]` of this name. The event must"
        " come after the burn, and on a hyperbola.",
        json_schema_extra=NO_SIDE_EFFECTS,
    )
    hold_time: bool = Field(
        True,
        strict=True,
        description="Hold the event's time of flight too. If false, the burn is the smallest that holds B·R and B·T.",
        json_schema_extra=side_effects("If false, the time of arrival is left to drift."),
    )
    b_r_km: Number | None = Field(
        None,
        description="A target for B·R, in the axes of the event. It goes with `b_t_km`.",
        json_schema_extra=side_effects(
            "odkit first solves for the `maneuver.delta_v_m_s` that takes the nominal flight to the target, with your"
            " value as its guess, and the result's scenario holds the solution. Later burns that aim at the event then"
            " hold the target. The flight leaves any `orbit.reference` here. A burn with a target cannot repeat."
        ),
    )
    b_t_km: Number | None = Field(
        None,
        description="A target for B·T. It goes with `b_r_km`.",
        json_schema_extra=side_effects("It has the side effects of `b_r_km`."),
    )
    time_of_flight_s: Positive | None = Field(
        None,
        description="A target for the time of periapsis. By default it is the time that the guess gives. It needs"
        " `b_r_km`, `b_t_km` and `hold_time`.",
        json_schema_extra=NO_SIDE_EFFECTS,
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
