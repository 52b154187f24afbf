"""The ``[output]`` and ``[[event]]`` tables: when the orbit is given, and in which frame."""

import re
from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from odkit.astro.axes import AxesName
from odkit.astro.flight_events import Kind
from odkit.tables.base import AnyBody, Count, NonNegative, Positive, Table
from odkit.tables.effects import NO_SIDE_EFFECTS, side_effects


class OutputTable(Table):
    """When the orbit is given, and in which frame.

    The orbit is given on a grid, at each multiple of `step_s` from 0 up to and including `until_s`.
    """

    step_s: Positive | None = Field(
        None,
        description="The step of the grid. By default it is a round number near a tenth of a radian of the orbit,"
        " which gives 100 to 10,000 points.",
        json_schema_extra=side_effects(
            "Events are found from these samples, so a very long flight may need a shorter step before it can have an"
            " `[[event]]`."
        ),
    )
    until_s: NonNegative | None = Field(
        None,
        description="The end of the grid. By default it is the end of the run, and it may lie past the last"
        " measurement.",
        json_schema_extra=side_effects(
            "A later time extends the flight with no measurements. Burns and events up to then count, and the peak"
            " sigma and a requirement's default window take in the extension."
        ),
    )
    center: AnyBody | None = Field(
        None,
        description="The origin of the orbit on the grid. By default it is `orbit.center`.",
        json_schema_extra=side_effects(
            "The trajectory files and all orbital elements follow it. The figures at measurements, the headline"
            " figures and requirements stay about `orbit.center`. If either body is uncertain, the sigmas on the grid"
            " include its error."
        ),
    )
    axes: AxesName = Field(
        "icrf",
        description='The [axes](frames.md) of the orbit on the grid. `"equator"` is that of the centre at the epoch,'
        ' and `"earth-moon"` turns with the Moon.',
        json_schema_extra=side_effects(
            "The trajectory's CSV file and all orbital elements follow them. OEM files stay in ICRF axes."
        ),
    )


def _one_word(name: str) -> str:
    # A sweep puts the name before each figure's, where these three have a meaning already.
    if not re.fullmatch(r"[a-z][a-z0-9]{0,39}", name) or name in ("final", "late", "peak"):
        raise ValueError('use small letters and digits, such as "arrival" or "flyby2", and not final, late or peak')
    return name


class Event(Table):
    """An event to which the covariance is mapped from a data cut-off.

    The estimate at the cut-off is carried to the event with no further measurement, through the process noise and the
    errors of any burn on the way. The event must lie within the flight, which `output.until_s` can extend. A batch fit
    is predicted only from its last measurement.
    """

    name: Annotated[str, AfterValidator(_one_word)] = Field(
        description='Its name in results, in small letters and digits. It may not be "final", "late" or "peak".',
        json_schema_extra=side_effects(
            "A sweep puts it before the name of each figure, and `maneuver.aim.event` and `requirement.event` refer to"
            " it."
        ),
    )
    kind: Kind = Field(
        "periapsis",
        description="What happens. A sphere is Laplace's sphere of influence. An eclipse begins when the body hides"
        " any of the Sun, and the umbra when it hides all of it.",
        json_schema_extra=side_effects(
            "If a capture burn has begun by periapsis, the figures are those at its ignition."
        ),
    )
    body: AnyBody | None = Field(
        None,
        description="The body at which it happens, which must attract the flight. By default it is `orbit.center`, and"
        " for a burn it is any body.",
        json_schema_extra=NO_SIDE_EFFECTS,
    )
    number: Annotated[Count, Field(ge=1)] = Field(
        1, description="Which event of that kind and body is meant, counted from 1.", json_schema_extra=NO_SIDE_EFFECTS
    )
    cutoff_before_s: NonNegative | None = Field(
        None,
        description="Leave out the measurements that end less than this long before the event. By default none is left"
        " out.",
        json_schema_extra=side_effects(
            "It affects only this event's predicted figures. Guided burns have their own `maneuver.cutoff_before_s`."
        ),
    )
    cutoff_s: NonNegative | None = Field(
        None,
        description="The cut-off as a time from the epoch, in place of `cutoff_before_s`.",
        json_schema_extra=NO_SIDE_EFFECTS,
    )
    axes: AxesName = Field(
        "icrf",
        description="The B-plane's T axis lies in the x-y plane of these [axes](frames.md).",
        json_schema_extra=side_effects(
            "They also set the meaning of `maneuver.aim.b_r_km` and `maneuver.aim.b_t_km`. If the asymptote is within"
            " 15° of their pole, T is held at the nominal flight's, with a warning."
        ),
    )

    @model_validator(mode="after")
    def _has_one_cutoff(self) -> Self:
        if self.cutoff_s is not None and self.cutoff_before_s is not None:
            raise ValueError("give cutoff_before_s or cutoff_s, not both")
        return self
