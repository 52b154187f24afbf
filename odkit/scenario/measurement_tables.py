"""The scenario's tables that say where measurements come from."""

from typing import Literal, Self

from pydantic import Field, model_validator

from odkit.tables.base import File, Name, NonNegative, Positive, Table


class EventFileTable(Table):
    """Photons from one pulsar."""

    pulsar: Name = Field(description="The pulsar that was observed.")
    file: File = Field(description="An OGIP event file that has not been barycentred.")
    min_kev: NonNegative | None = Field(None, description="Leave out softer photons.")
    max_kev: Positive | None = Field(None, description="Leave out harder photons.")


class Measurements(Table):
    """Where measurements come from. With no `toas`, `events` or `tdm`, they are simulated."""

    toas: File | None = Field(None, description="A TOA file.")
    tdm: File | None = Field(None, description="Ground tracking, as a CCSDS TDM in KVN or XML.")
    events: list[EventFileTable] = Field([], description="Event files, folded along the filter's own prediction.")
    level: Literal["toa", "photon"] = Field("toa", description="Whether a simulation draws TOAs or photons.")
    simulated: bool = Field(
        False,
        strict=True,
        description="The files were simulated with these models, so phase zeros and the Earth's rotation are right.",
    )

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if self.toas and (self.events or self.level == "photon"):
            raise ValueError('toas cannot go with events or level = "photon"; keep one of them')
        return self
