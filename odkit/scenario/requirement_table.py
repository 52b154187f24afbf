"""The ``[[requirement]]`` table: an accuracy that the navigation must hold."""

from typing import Annotated, NamedTuple, Self

from pydantic import Field, model_validator

from odkit.tables.base import Name, NonNegative, Number, Positive, Table
from odkit.tables.effects import NO_SIDE_EFFECTS, side_effects


class Quantity(NamedTuple):
    name: str
    unit: str
    si_per_unit: float


QUANTITIES = {
    "position_km": Quantity("position", "km", 1e3),
    "velocity_km_s": Quantity("velocity", "km/s", 1e3),
    "clock_s": Quantity("clock", "s", 1.0),
    "b_plane_km": Quantity("B-plane", "km", 1e3),
    "delivery_km": Quantity("delivery", "km", 1e3),
    "dispersion_km": Quantity("dispersion", "km", 1e3),
    "delta_v_m_s": Quantity("delta-v", "m/s", 1.0),
}
_ON_DELIVERY = ("delivery_km", "dispersion_km", "delta_v_m_s")  # these limit the truth, and not its estimate's error


class Requirement(Table):
    """One limit on an error, a delivery or the delta-v.

    Give exactly one limit in each table. A limit on an error must hold at every instant of its window, between
    measurements too, so the worst instant decides. A figure within its limit is still unproven if the result's
    [verdict](verdicts.md) is not to be trusted.
    """

    name: Name | None = Field(None, description="A label for results.", json_schema_extra=NO_SIDE_EFFECTS)
    position_km: Positive | None = Field(
        None, description="A limit on the length of the position error.", json_schema_extra=NO_SIDE_EFFECTS
    )
    velocity_km_s: Positive | None = Field(
        None, description="A limit on the length of the velocity error.", json_schema_extra=NO_SIDE_EFFECTS
    )
    clock_s: Positive | None = Field(
        None,
        description="A limit on the error of the clock's bias. It needs a `[clock]`, and cannot be set at an event.",
        json_schema_extra=NO_SIDE_EFFECTS,
    )
    b_plane_km: Positive | None = Field(
        None,
        description="A limit on the length of the error in the predicted B·R and B·T, which is how well the arrival is"
        " known. It needs an `event`.",
        json_schema_extra=NO_SIDE_EFFECTS,
    )
    delivery_km: Positive | None = Field(
        None,
        description="A limit on the distance of the true B·R and B·T from the nominal ones, which is how well the"
        " spacecraft is delivered. It needs an `event`.",
        json_schema_extra=side_effects(
            "Results gain the delivery, the dispersion and the delta-v, even if no burn is guided. One run cannot"
            " prove that it is met."
        ),
    )
    dispersion_km: Positive | None = Field(
        None,
        description="A limit on the truth's distance from the nominal flight, at an `event` or else at the top-level"
        " `duration_s`. It has no window.",
        json_schema_extra=side_effects("It has the side effects of `delivery_km`."),
    )
    delta_v_m_s: Positive | None = Field(
        None,
        description="A limit on the sum of the sizes of all commanded burns. It has no window and no event.",
        json_schema_extra=side_effects("It has the side effects of `delivery_km`."),
    )
    percentile: Annotated[Number, Field(ge=50, le=99.9999)] | None = Field(
        None,
        description="The percentage of flights that must be within the limit. Without it, the RMS must be.",
        json_schema_extra=side_effects(
            "`montecarlo` leaves the requirement unproven unless it has at least ten trials, and enough to expect one"
            " beyond this percentile."
        ),
    )
    from_s: NonNegative | None = Field(
        None,
        description="When the window opens. By default that is halfway to its end, which leaves out the filter's"
        " convergence.",
        json_schema_extra=NO_SIDE_EFFECTS,
    )
    until_s: NonNegative | None = Field(
        None,
        description="When the window closes. By default that is the end of the flight.",
        json_schema_extra=side_effects("A window that runs past the flight leaves the requirement unproven."),
    )
    event: str | None = Field(
        None,
        description="The name of an `[[event]]` at which the limit holds, in place of a window.",
        json_schema_extra=side_effects(
            "An error is then that of the prediction from the event's data cut-off, so it depends on"
            " `event.cutoff_before_s`."
        ),
    )

    @model_validator(mode="after")
    def _is_one_limit_at_one_time(self) -> Self:
        """Refuse a table without exactly one limit, or with an event or a window that does not suit that limit."""
        if sum(getattr(self, key) is not None for key in QUANTITIES) != 1:
            raise ValueError(f"give exactly one of {', '.join(QUANTITIES)}, and another table for each further limit")
        if self.event is not None and (self.from_s is not None or self.until_s is not None):
            raise ValueError("give an event, or from_s and until_s, not both")
        if self.event is not None and self.clock_s:
            raise ValueError("only the orbit is mapped to an event; give the clock's window with from_s and until_s")
        if self.event is None and (self.b_plane_km or self.delivery_km):
            raise ValueError(f"{self.key} needs an event; name one")
        if self.is_on_delivery and (self.from_s is not None or self.until_s is not None):
            raise ValueError(f"{self.key} has no window; remove from_s and until_s")
        if self.event is not None and self.delta_v_m_s:
            raise ValueError("delta_v_m_s is that of the whole flight; remove event")
        if self.from_s is not None and self.until_s is not None and self.until_s < self.from_s:
            raise ValueError("until_s is before from_s; both are seconds from the epoch")
        return self

    @property
    def key(self) -> str:
        return next(key for key in QUANTITIES if getattr(self, key) is not None)

    @property
    def is_on_delivery(self) -> bool:
        return self.key in _ON_DELIVERY

    @property
    def limit(self) -> float:
        return getattr(self, self.key)

    @property
    def quantity(self) -> Quantity:
        return QUANTITIES[self.key]


def check_requirements(tables: list[Requirement], events: list[str], has_clock: bool) -> None:
    """Each must speak of something that the scenario has."""
    for number, table in enumerate(tables, start=1):
        if table.event is not None and table.event not in events:
            fix = f"use one of {', '.join(events)}" if events else "add one"
            raise ValueError(f"requirement[{number}].event: no [[event]] is named {table.event!r}; {fix}")
        if table.clock_s and not has_clock:
            raise ValueError(f"requirement[{number}].clock_s: the scenario has no [clock]; add one, or remove this")
