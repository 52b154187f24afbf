"""The scenario's tables that say where measurements come from."""

from typing import Literal, Self

from pydantic import Field, model_validator

from odkit.tables.base import File, Name, NonNegative, Positive, Table
from odkit.tables.effects import NO_SIDE_EFFECTS, side_effects


class EventFileTable(Table):
    """A file of photons from one pulsar.

    A pulsar may have several files, but no file may be listed twice.
    """

    pulsar: Name = Field(
        description="The name of the `[[pulsar]]` that was observed.", json_schema_extra=NO_SIDE_EFFECTS
    )
    file: File = Field(
        description="An OGIP event file whose times have not been moved to the barycentre.",
        json_schema_extra=NO_SIDE_EFFECTS,
    )
    min_kev: NonNegative | None = Field(
        None,
        description="Leave out photons of lower energy than this.",
        json_schema_extra=side_effects(
            "The pulsar's stated rates are not scaled by this cut, so give `pulsar.pulsed_per_s` and"
            " `pulsar.background_per_s` for the band that you keep."
        ),
    )
    max_kev: Positive | None = Field(
        None,
        description="Leave out photons of higher energy than this.",
        json_schema_extra=side_effects("As with `min_kev`, the stated rates are not scaled."),
    )


class Measurements(Table):
    """Where measurements come from.

    With no `toas`, `events` or `tdm`, and no real values in another table, the measurements are simulated.
    [Formats](formats.md) describes the files.
    """

    toas: File | None = Field(
        None,
        description="A table of pulse times of arrival, each with its pulsar and its sigma.",
        json_schema_extra=side_effects(
            "`[detector]`, `[observing]` and the pulsars' rates then have no effect. Each pulsar needs its own"
            " `pulsar.par`, and draws a warning without one. Published errors get more states than in a simulation;"
            ' see `pulsar.carry`. It is refused with `events` and with `level = "photon"`.'
        ),
    )
    tdm: File | None = Field(
        None,
        description="Ground tracking, as a CCSDS TDM in KVN or XML. It may stand beside `toas` or `events`.",
        json_schema_extra=side_effects(
            "Each participant on the ground needs a `[[station]]` with the sigmas of its data. No passes are planned."
            " Pulsars that have no file of their own are then not used, with a warning."
        ),
    )
    events: list[EventFileTable] = Field(
        [],
        description="A file of photons from one pulsar. Each exposure is folded along the filter's own prediction, so"
        " no orbit file is needed.",
        json_schema_extra=side_effects(
            "`observing.exposure_s` cuts the file into exposures, and `filter.causal` decides how faint ones are read."
            " The file's time scale must be that of `clock.keeps`. For flight photons, give the pulsar its"
            " `pulsar.par`, a calibrated `pulsar.template` and both rates. A cold start refuses event files."
        ),
    )
    level: Literal["toa", "photon"] = Field(
        "toa",
        description="Whether a simulation draws each TOA directly, or draws photons and estimates the TOA from them as"
        " the spacecraft would.",
        json_schema_extra=side_effects(
            'Photons take far longer. They can lose a faint pulse, which drawn TOAs never do, so `"toa"` flatters a'
            ' small detector. With `"photon"`, `pulsar.sigma_s` has no effect, and `observing.instantaneous` and a'
            " cold start are refused. `lincov` is the same at both levels."
        ),
    )
    simulated: bool = Field(
        False,
        strict=True,
        description="The files were simulated with odkit's own models, as those of an exported run are. This silences"
        " the warnings about phase zeros and the Earth's orientation that are meant for real data, and changes no"
        " figure.",
        json_schema_extra=NO_SIDE_EFFECTS,
    )

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if self.toas and (self.events or self.level == "photon"):
            raise ValueError('toas cannot go with events or level = "photon"; keep one of them')
        return self
