"""The ``[output]`` and ``[[event]]`` tables: when the orbit is given, and in which frame."""

import re
from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from odkit.astro.axes import AxesName
from odkit.astro.flight_events import Kind
from odkit.tables.base import AnyBody, Count, NonNegative, Positive, Table


class OutputTable(Table):
    """The grid on which the orbit is given: each multiple of `step_s` from 0 to `until_s`, inclusive."""

    step_s: Positive | None = Field(
        None, description="By default a round step of about a tenth of a radian of the orbit."
    )
    until_s: NonNegative | None = Field(
        None, description="It may lie past the last measurement. By default the end of the run."
    )
    center: AnyBody | None = Field(
        None, description="The origin of the orbit on the grid, and of all elements. By default `orbit.center`."
    )
    axes: AxesName = Field(
        "icrf", description="Their axes. `equator` is that body's at the epoch, and `earth-moon` turns with the Moon."
    )


def _one_word(name: str) -> str:
    # A sweep puts the name before each figure's, where these three have a meaning already.
    if not re.fullmatch(r"[a-z][a-z0-9]{0,39}", name) or name in ("final", "late", "peak"):
        raise ValueError('use small letters and digits, such as "arrival" or "flyby2", and not final, late or peak')
    return name


class Event(Table):
    """An event to which the covariance is mapped from a data cut-off, and at which the B-plane is given."""

    name: Annotated[str, AfterValidator(_one_word)] = Field(description="Names its figures in results.")
    kind: Kind = Field("periapsis", description="What happens.")
    body: AnyBody | None = Field(
        None, description="The body that it happens at. By default `orbit.center`, or for a burn whichever rules then."
    )
    number: Annotated[Count, Field(ge=1)] = Field(1, description="Which event of that kind and body, counted from 1.")
    cutoff_before_s: NonNegative | None = Field(
        None, description="Measurements that end less than this long before it are left out. By default 0."
    )
    cutoff_s: NonNegative | None = Field(None, description="Or the cut-off in seconds from the epoch.")
    axes: AxesName = Field("icrf", description="The B-plane's T axis lies in the x-y plane of these.")

    @model_validator(mode="after")
    def _has_one_cutoff(self) -> Self:
        if self.cutoff_s is not None and self.cutoff_before_s is not None:
            raise ValueError("give cutoff_before_s or cutoff_s, not both")
        return self
