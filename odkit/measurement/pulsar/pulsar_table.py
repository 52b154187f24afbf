"""A ``[[pulsar]]`` table. Each kind of error of a pulsar's phase is registered by its key here."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from odkit.measurement.model import MeasurementModel, MeasurementTable
from odkit.measurement.pulsar.phase_errors import Direction, Parallax, PhaseOffset, ProperMotion, TimingNoise
from odkit.measurement.pulsar.pulse import Pulse
from odkit.measurement.pulsar.red_noise import RedTimingNoise
from odkit.measurement.setting import Setting
from odkit.pulsars.spectrum import Spectrum
from odkit.states.block import Mode
from odkit.tables.base import File, Name, NonNegative, Positive, Table
from odkit.tables.effects import side_effects


class Pulsar(Table, MeasurementTable):
    """A pulsar, with its timing model, its signal and its errors.

    Whatever the table leaves out comes from the [catalogue](catalogue.md), in which most count rates and profiles are
    model-labelled estimates. A pulsar outside the catalogue needs `par` or `psrcat`, and for a simulation either
    `sigma_s`, or `template` and both rates.
    """

    name: Name = Field(
        description="Its B or J name, or Crab, Vela or Geminga. Each pulsar may be listed once.",
        json_schema_extra=side_effects("Its channel, states and budget lines take the name as you write it here."),
    )
    par: File | None = Field(
        None,
        description="Its timing model: a par file, or the Jodrell Bank Crab ephemeris. Real data need a current one,"
        " since the catalogue's phase zeros are arbitrary.",
        json_schema_extra=side_effects(
            "The published `errors` then take the file's own sigmas, red noise and dates, so an old file gives large"
            " errors unless you set `red_noise.age_s`. Its error of position counts only if it is larger than the"
            " catalogue's. A flight far outside the file's dates draws a warning. The count rates and the profile"
            " still come from the catalogue."
        ),
    )
    psrcat: File | None = Field(
        None,
        description="An ATNF database (psrcat.db) that holds its timing model, in place of `par`. Such an entry has no"
        " phase zero and no glitches.",
        json_schema_extra=side_effects("The entry's sigmas replace the catalogue's in the published `errors`."),
    )
    template: File | None = Field(
        None,
        description="A file with its pulse profile. Real photons need a calibrated one.",
        json_schema_extra=side_effects(
            "The sharpness of the profile sets each simulated TOA's sigma and the pulsar's threshold, and so the plan."
            " The error of the template's own phase zero is in no TOA's sigma, so give it as `phase_offset`."
        ),
    )
    pulsed_per_s: Positive | None = Field(
        None,
        description="Its pulsed counts a second on NICER's 1,900 cm². They are scaled from there to your detector."
        " With event files, give the rates that the file holds and leave `[detector]` out, or it will scale them.",
        json_schema_extra=side_effects(
            "With `background_per_s` it sets each TOA's sigma and the pulsar's threshold, and so the plan."
        ),
    )
    background_per_s: NonNegative | None = Field(
        None,
        description="Its unpulsed counts a second on NICER's 1,900 cm², from the source, the sky and particles"
        " together.",
        json_schema_extra=side_effects(
            "With `pulsed_per_s` it sets each TOA's sigma and the pulsar's threshold, and so the plan."
        ),
    )
    spectrum: Spectrum | None = Field(
        None,
        description="Its X-ray spectrum, which carries its rates from NICER to another detector. The catalogue's"
        " spectra are all approximate.",
        json_schema_extra=side_effects(
            "It acts only if the detector has its own area curve, `detector.band_kev`,"
            " `detector.field_of_view_arcmin2` or `detector.particle_per_s`. A pulsar outside the catalogue then needs"
            " one."
        ),
    )
    sigma_s: Positive | None = Field(
        None,
        description="A fixed sigma for every simulated TOA, in place of the Cramér–Rao bound from the count rates.",
        json_schema_extra=side_effects(
            "The pulsar's rates and profile, the detector's area and the length of the exposure then have no effect on"
            " its TOAs, and none of them is ever faint. A fade or a flare on it is refused. The key has no effect on"
            " photons or on the TOAs of a file."
        ),
    )
    sigma_scale: Positive = Field(
        1.0,
        description="The filter multiplies this pulsar's sigmas by this factor.",
        json_schema_extra=side_effects(
            "The simulated noise stays as it was, so any value but 1 mistunes a simulated filter. The optimal schedule"
            " weighs the pulsar by the scaled sigma. `tune` fits this key."
        ),
    )
    observed_by: Annotated[list[Name], Field(min_length=1, max_length=100)] | None = Field(
        None,
        description="The names of the spacecraft that observe it. By default all do.",
        json_schema_extra=side_effects(
            "Its errors are common to all that observe it, and so largely cancel in their relative position."
        ),
    )
    errors: Literal["none", "published"] = Field(
        "none",
        description='With `"none"`, the pulsar is a perfect clock in an exactly known direction, which flatters the'
        ' result. `"published"` turns on its red timing noise, and the errors of its phase zero, position, proper'
        " motion, parallax, spin and binary orbit. Their sizes come from the par file, or else the catalogue, or else"
        " an estimate, and a result lists those that were only estimated. A table below replaces that one error. See"
        " [pulses](explanations/pulses.md).",
        json_schema_extra=side_effects(
            "It adds six or more states and several budget lines for each pulsar, which makes a study slower and"
            " changes its random draws. Which of the small errors get states depends on the top-level `duration_s`, on"
            " the burns and on the TOAs' sigmas; see `carry`. An accreting or anomalous pulsar is refused unless you"
            " give the spectrum of its `red_noise`, and an accreting one needs `direction` too."
        ),
    )
    errors_mode: Mode = Field(
        "estimate",
        description="How the filter treats the published errors, as for any [uncertain"
        " parameter](scenario.md#uncertain-parameters).",
        json_schema_extra=side_effects(
            "It is also the default of `red_noise.mode`. The other tables of errors keep their own modes."
        ),
    )
    carry: Annotated[list[Name], Field(max_length=50)] | None = Field(
        None,
        description='Which of the small published errors get states: any of `"proper_motion"`, `"parallax"`, and names'
        ' such as `"binary_A1"` for the parameters of a binary orbit. By default a simulation carries those of which'
        " one sigma could reach 2% of the sigma of a TOA from 1,800 s. Real data and a `Navigator` carry those that"
        ' could reach 10 ns. It needs `errors = "published"`.',
        json_schema_extra=side_effects(
            "A list fixes the states, so that they and the random draws no longer change with the flight's length or"
            " the detector. A proper motion without states still counts: its drift up to the epoch joins the error of"
            " direction."
        ),
    )
    red_noise: RedTimingNoise | None = Field(
        None,
        description="Red timing noise: the slow wander of the pulsar's phase that its timing model, or ephemeris,"
        " fails to predict. This table turns it on even without published `errors`.",
        json_schema_extra=side_effects(
            'It adds three to six states, whose names start with `NAME_red_noise`, and the budget line "NAME red'
            ' noise". The published errors of the spin share those states.'
        ),
    )
    phase_offset: PhaseOffset | None = Field(
        None,
        description="A constant error in the pulsar's phase zero.",
        json_schema_extra=side_effects(
            "It adds the state `NAME_phase_offset` and its budget line, and replaces the estimate that published"
            " `errors` would give. Far from any planet it is hard to tell from an error of position."
        ),
    )
    timing_noise: TimingNoise | None = Field(
        None,
        description="A simple wander of the pulsar's phase.",
        json_schema_extra=side_effects(
            "It adds the state `NAME_timing_noise` and its budget line. It comes on top of any red noise, and does not"
            " replace it."
        ),
    )
    direction: Direction | None = Field(
        None,
        description="A constant error in the pulsar's direction at the epoch. One milliarcsecond is worth up to 725 m"
        " for each au from the solar system's barycentre.",
        json_schema_extra=side_effects(
            "It adds the states `NAME_direction_east` and `NAME_direction_north` and their budget line, and replaces"
            " the published error of position."
        ),
    )
    proper_motion: ProperMotion | None = Field(
        None,
        description="A constant error in the pulsar's proper motion.",
        json_schema_extra=side_effects(
            "It adds the states `NAME_proper_motion_east` and `NAME_proper_motion_north` and their budget line, and"
            " replaces the published error of proper motion."
        ),
    )
    parallax: Parallax | None = Field(
        None,
        description="A constant error in the pulsar's parallax.",
        json_schema_extra=side_effects(
            "It adds the state `NAME_parallax` and its budget line, and replaces the published error of parallax."
        ),
    )

    @model_validator(mode="after")
    def _has_one_model(self) -> Self:
        if self.par and self.psrcat:
            raise ValueError("give par or psrcat, not both")
        if self.carry is not None and self.errors != "published":
            raise ValueError('carry chooses among the published errors; add errors = "published", or remove it')
        return self

    @property
    def has_own_model(self) -> bool:
        """Whether its timing model comes from a file, and not from the catalogue."""
        return bool(self.par or self.psrcat)

    def channels(self, setting: Setting, key: str) -> list[MeasurementModel]:
        source, errors = setting.load.pulsar(self)
        return [Pulse(source, errors, setting.frame, self.sigma_scale, key, falls=setting.scenario.surface is None)]
