"""The scenario's tables for ground stations, their baselines, and their passes."""

import math
from typing import Annotated, Literal, NamedTuple, Self, get_args

import erfa
from pydantic import Field, StrictBool, field_validator, model_validator

from odkit.astro.constants import BODIES
from odkit.errors import did_you_mean
from odkit.measurement.biases import DEGREE, AngleBias, DelayBias, LengthBias, RateBias
from odkit.measurement.model import MeasurementModel, MeasurementTable
from odkit.measurement.radio.observables import COUNTED_RATE, DISTANCE, LATITUDE, LONGITUDE, RATE
from odkit.measurement.setting import Setting
from odkit.platforms.site import Survey
from odkit.tables.base import BodyName, Name, NonNegative, Number, Positive, Table, Triple
from odkit.tables.effects import NO_SIDE_EFFECTS, side_effects

KindName = Literal[
    "range",
    "range_rate",
    "doppler",
    "one_way_range",
    "one_way_range_rate",
    "one_way_doppler",
    "azimuth",
    "elevation",
    "right_ascension",
    "declination",
]
DELTA_DOR = "delta_dor"
SHORTEST_COUNT_S = 1e-3
LONGEST_COUNT_S = 86_400.0
LOWEST_DEG = -2.0  # of a real elevation; refraction and a mountain's height together stay above this


class Kind(NamedTuple):
    """What one kind of measurement is, and which key of a station's table holds its sigma."""

    quantity: int  # as the link computes it
    unit: str
    si_per_unit: float
    sigma_key: str


_RANGE = Kind(DISTANCE, "m", 1.0, "range_sigma_m")
_RANGE_RATE = Kind(RATE, "m/s", 1.0, "range_rate_sigma_m_s")
_DOPPLER = Kind(COUNTED_RATE, "m/s", 1.0, "range_rate_sigma_m_s")
_LONGITUDE = Kind(LONGITUDE, "deg", DEGREE, "angle_sigma_deg")
_LATITUDE = Kind(LATITUDE, "deg", DEGREE, "angle_sigma_deg")
KINDS = {
    "range": _RANGE,
    "range_rate": _RANGE_RATE,
    "doppler": _DOPPLER,
    "one_way_range": _RANGE,
    "one_way_range_rate": _RANGE_RATE,
    "one_way_doppler": _DOPPLER,
    "azimuth": _LONGITUDE,
    "elevation": _LATITUDE,
    "right_ascension": _LONGITUDE,
    "declination": _LATITUDE,
    "three_way_range": _RANGE,
    "three_way_range_rate": _RANGE_RATE,
    "three_way_doppler": _DOPPLER,
}
SINGLE_STATION_KINDS: tuple[str, ...] = get_args(KindName)
ONE_WAY_KINDS = ("one_way_range", "one_way_range_rate", "one_way_doppler")
THREE_WAY_KINDS = ("three_way_range", "three_way_range_rate", "three_way_doppler")  # only a TDM has them


class _DsnAntenna(NamedTuple):
    position_m: tuple[float, float, float]
    velocity_m_yr: tuple[float, float, float]


# The 70 m antennas in ITRF93: DSN handbook 810-005, module 301, tables 2 and 3, as NAIF and Tudat list them.
_DSN_YEAR = 2003.0
_DSN = {
    ("goldstone", "dss-14"): _DsnAntenna((-2_353_621.420, -4_641_341.472, 3_677_052.318), (-0.0180, 0.0065, -0.0038)),
    ("canberra", "dss-43"): _DsnAntenna((-4_460_894.917, 2_682_361.507, -3_674_748.152), (-0.0335, -0.0041, 0.0392)),
    ("madrid", "dss-63"): _DsnAntenna((4_849_092.518, -360_180.348, 4_115_109.251), (-0.0100, 0.0242, 0.0156)),
}
_DSN_ANTENNAS = {name: antenna for names, antenna in _DSN.items() for name in names}
_FASTEST_PLATE_M_YR = 1.0  # no plate is near this, so more is a slip of units
# X band, and a count of 60 s: modules 214 and 203 of that handbook, as quoted by the kshana project.
_DSN_SIGMAS = {"range_sigma_m": 1.0, "range_rate_sigma_m_s": 5e-5}


def station_key(name: str) -> str:
    """Names match whatever their letter case and spacing."""
    return " ".join(name.casefold().split())


class Station(Table):
    """A ground station.

    Goldstone, Madrid and Canberra (or DSS-14, DSS-63 and DSS-43) need only their names. They are the 70 m antennas of
    the DSN handbook 810-005, module 301, with their plate motion. Their sigmas default to 1 m and 0.05 mm/s, which are
    approximate X-band figures for a 60 s count, from modules 214 and 203 as the kshana project quotes them. Those are
    noise alone, so add biases before you promise an accuracy. Any other station needs all three coordinates and its own
    sigmas.
    """

    name: Name = Field(
        description="Its name, which is also its participant in a TDM, in any letter case.",
        json_schema_extra=NO_SIDE_EFFECTS,
    )
    latitude_deg: Annotated[Number, Field(ge=-90, le=90)] | None = Field(
        None,
        description="Its geodetic latitude, on WGS84.",
        json_schema_extra=side_effects(
            "A station that has coordinates gets no default sigmas and no plate motion, even if it has the name of a"
            " DSN antenna."
        ),
    )
    longitude_deg: Annotated[Number, Field(ge=-180, le=360)] | None = Field(
        None, description="Its longitude, east of Greenwich.", json_schema_extra=NO_SIDE_EFFECTS
    )
    height_m: Annotated[Number, Field(ge=-500, le=9000)] | None = Field(
        None,
        description="Its height above the ellipsoid.",
        json_schema_extra=side_effects("It also sets the delay and refraction of the standard atmosphere."),
    )
    velocity_m_yr: Triple | None = Field(
        None,
        description="Its drift with its tectonic plate, along the ITRF's x, y and z. It goes with `position_year`.",
        json_schema_extra=NO_SIDE_EFFECTS,
    )
    position_year: Annotated[Number, Field(ge=1900, le=2200)] | None = Field(
        None,
        description="When it stood at its coordinates, such as 2015.0. It goes with `velocity_m_yr`.",
        json_schema_extra=NO_SIDE_EFFECTS,
    )
    range_sigma_m: Positive | None = Field(
        None,
        description="The noise of one range, which is half the round trip. It serves one-way and three-way ranges too.",
        json_schema_extra=side_effects(
            "By default a simulated pass measures range if the station has this sigma. A TDM with ranges in km or"
            " seconds is refused without it."
        ),
    )
    range_rate_sigma_m_s: Positive | None = Field(
        None,
        description="The noise of one instantaneous range rate, or of one Doppler count.",
        json_schema_extra=side_effects(
            "By default a simulated pass measures range rate if the station has this sigma. It is not scaled by"
            " `tracking.count_s` or `tracking.interval_s`."
        ),
    )
    angle_sigma_deg: Positive | None = Field(
        None,
        description="The noise of each angle of a pair.",
        json_schema_extra=side_effects(
            "By default a simulated pass measures azimuth and elevation if the station has this sigma."
        ),
    )
    sigma_scale: dict[str, Positive] = Field(
        {},
        description="The filter's factors on those sigmas, by kind of measurement, such as `{ range = 2.0 }`.",
        json_schema_extra=side_effects("The simulated noise stays as it was. `tune` fits these factors."),
    )
    range_bias: LengthBias | None = Field(
        None,
        description="A bias of the station's ranges, which all bands share.",
        json_schema_extra=side_effects(
            "It adds the states `NAME_range_bias` and `NAME_range_pass_bias`, each only if its part is given, with"
            " their budget lines."
        ),
    )
    range_rate_bias: RateBias | None = Field(
        None,
        description="A bias of the station's range rates and Doppler counts.",
        json_schema_extra=side_effects(
            "It adds the states `NAME_range_rate_bias` and `NAME_range_rate_pass_bias`, each only if its part is"
            " given, with their budget lines."
        ),
    )
    angle_bias: AngleBias | None = Field(
        None,
        description="A bias of each of the station's angles.",
        json_schema_extra=side_effects(
            "It adds states and budget lines for each angle, such as `NAME_azimuth_bias` and `NAME_azimuth_pass_bias`."
        ),
    )
    zenith_bias: LengthBias | None = Field(
        None,
        description="An error of the troposphere's delay at the zenith.",
        json_schema_extra=side_effects(
            "It adds the states `NAME_zenith_bias` and `NAME_zenith_pass_bias`, each only if its part is given. It"
            " acts on both ranges and their rates, and most at low elevation."
        ),
    )
    troposphere: bool = Field(
        True,
        strict=True,
        description="Model the delay and the refraction of a standard atmosphere. Turn it off for data that are"
        " already corrected.",
        json_schema_extra=side_effects(
            "A simulated truth has the same atmosphere, so its error counts only if you give `zenith_bias`."
        ),
    )
    astrometric: bool = Field(
        False,
        strict=True,
        description="Right ascension and declination are measured against the stars, as by a telescope. Otherwise they"
        " are where an antenna points, with aberration.",
        json_schema_extra=NO_SIDE_EFFECTS,
    )
    elevation_mask_deg: Annotated[NonNegative, Field(lt=90)] = Field(
        10.0,
        description="Simulated passes stay above this elevation.",
        json_schema_extra=side_effects(
            "It also limits when the station can take part in delta-DOR. It does not mask the data of a TDM."
        ),
    )

    @field_validator("sigma_scale")
    @classmethod
    def _scales_known_kinds(cls, scales: dict[str, float]) -> dict[str, float]:
        for kind in scales:
            if kind not in KINDS:
                raise ValueError(f"unknown kind {kind!r}" + (did_you_mean(kind, KINDS) or f"; use {', '.join(KINDS)}"))
        return scales

    @model_validator(mode="after")
    def _has_a_place(self) -> Self:
        missing = [key for key in ("latitude_deg", "longitude_deg", "height_m") if getattr(self, key) is None]
        if missing and (len(missing) < 3 or station_key(self.name) not in _DSN_ANTENNAS):
            raise ValueError(f"add {' and '.join(missing)}; only Goldstone, Madrid and Canberra are known by name")
        return self

    @model_validator(mode="after")
    def _has_a_whole_drift(self) -> Self:
        if (self.velocity_m_yr is None) != (self.position_year is None):
            raise ValueError("velocity_m_yr and position_year go together; give both")
        if self.velocity_m_yr is not None and self.latitude_deg is None:
            raise ValueError("an antenna that is known by name has its own velocity; remove this, or add coordinates")
        if math.hypot(*self.velocity_m_yr or ()) > _FASTEST_PLATE_M_YR:
            raise ValueError("velocity_m_yr is faster than any plate; give metres a year, not millimetres")
        return self

    @property
    def survey(self) -> Survey:
        """Where it stood, and how it drifts."""
        if self.latitude_deg is None or self.longitude_deg is None or self.height_m is None:
            antenna = _DSN_ANTENNAS[station_key(self.name)]
            longitude, latitude, height = map(float, erfa.gc2gd(erfa.WGS84, antenna.position_m))
            return Survey(longitude, latitude, height, antenna.velocity_m_yr, _DSN_YEAR)
        place = Survey(math.radians(self.longitude_deg), math.radians(self.latitude_deg), self.height_m)
        if self.velocity_m_yr is None or self.position_year is None:
            return place
        return place._replace(velocity_m_yr=self.velocity_m_yr, year=self.position_year)

    def sigma(self, kind: str) -> float | None:
        """The sigma of one kind of measurement, in SI. A station that is given by name alone has the DSN's."""
        form = KINDS[kind]
        sigma = getattr(self, form.sigma_key)
        if sigma is None and self.latitude_deg is None:
            sigma = _DSN_SIGMAS.get(form.sigma_key)
        return None if sigma is None else form.si_per_unit * sigma


class Baseline(Table):
    """Two stations that measure delta-DOR.

    The value is the signal's arrival at the second station less that at the first, once a quasar has calibrated the
    clocks and the media.
    """

    stations: Annotated[list[Name], Field(min_length=2, max_length=2)] = Field(
        description="The names of its two `[[station]]` tables, in order.", json_schema_extra=NO_SIDE_EFFECTS
    )
    sigma_s: Positive = Field(
        description="The noise of one delay. An angle of 2.5 nrad on a baseline of 8,000 km is 6.7e-11 s.",
        json_schema_extra=NO_SIDE_EFFECTS,
    )
    sigma_scale: Positive = Field(
        1.0,
        description="The filter multiplies that sigma by this factor.",
        json_schema_extra=side_effects("The simulated noise stays as it was. `tune` fits this key."),
    )
    bias: DelayBias | None = Field(
        None,
        description="A bias of the delay.",
        json_schema_extra=side_effects(
            "It adds the states `FIRST_SECOND_delta_dor_bias` and `FIRST_SECOND_delta_dor_pass_bias`, each only if its"
            " part is given, with their budget lines."
        ),
    )
    per_week: Annotated[NonNegative, Field(le=200)] = Field(
        0.0,
        description="How many delays to simulate in a week. Each falls in the middle of a time when both stations see"
        " the spacecraft.",
        json_schema_extra=side_effects(
            "They are planned apart from `tracking.passes_per_week`, and take no time from the passes. A warning says"
            " if the stations share too little sky."
        ),
    )


class PassTable(Table):
    """One row of a timetable of passes.

    Time when the spacecraft is hidden is left out. Passes of different stations may overlap, and two of one station may
    not.
    """

    station: Name = Field(description="The name of the station that tracks.", json_schema_extra=NO_SIDE_EFFECTS)
    start_s: NonNegative = Field(description="When the pass starts, on the ground.", json_schema_extra=NO_SIDE_EFFECTS)
    duration_s: Positive = Field(
        description="How long it lasts. It must end within the flight.", json_schema_extra=NO_SIDE_EFFECTS
    )


class Tracking(Table, MeasurementTable):
    """What all stations share, and how simulated passes are planned.

    Give `passes_per_week` or `timetable`, but not both. A pass leaves out the times when the spacecraft is below the
    station's mask, behind a body or near the Sun.
    """

    passes_per_week: Annotated[NonNegative, Field(le=1000)] | None = Field(
        None,
        description="The number of passes in a week, among all the stations together. The flight is cut into even"
        " periods, with one pass early in each. Of the stations that offer nearly the longest pass, the one that has"
        " waited longest takes it. It may be zero.",
        json_schema_extra=side_effects(
            "The late figures of a result are taken at the measurements, which crowd into the passes, so they flatter"
            " sparse tracking. Compare `peak_position_sigma_km` too."
        ),
    )
    pass_s: Positive = Field(
        28_800.0,
        description="The length of each of those passes, if the spacecraft stays in view so long.",
        json_schema_extra=side_effects("It has no effect with a `timetable`."),
    )
    timetable: list[PassTable] = Field(
        [],
        max_length=100_000,
        description="A list of passes, in place of `passes_per_week`.",
        json_schema_extra=side_effects("Only the stations that it names track."),
    )
    interval_s: Positive = Field(
        600.0,
        description="The time between measurements in a pass. Shorten it for a low orbit.",
        json_schema_extra=side_effects(
            "The sigma of each measurement stays the same, so a shorter interval averages the noise down further,"
            " which flatters a station that has no biases. It also takes longer to fly."
        ),
    )
    count_s: Positive = Field(
        60.0,
        description="The length of a simulated Doppler count, which may not exceed `interval_s`.",
        json_schema_extra=side_effects(
            "In a simulation it acts only if `kinds` has a Doppler count. A `Navigator` keeps enough of its past for"
            " counts of this length, so there set it to your longest."
        ),
    )
    kinds: list[KindName] | None = Field(
        None,
        description="What a pass measures. By default it is range, range rate, azimuth and elevation, where the"
        " station has their sigma.",
        json_schema_extra=side_effects(
            "One-way kinds need a `[clock]`, and measure its bias and rate along with the orbit. A kind for which no"
            " station has a sigma is refused."
        ),
    )
    sun_keep_out_deg: Annotated[NonNegative, Field(le=180)] = Field(
        3.0,
        description="A simulated station does not track a spacecraft that is this near the Sun's centre.",
        json_schema_extra=side_effects("It applies to delta-DOR too."),
    )
    pass_gap_s: Positive = Field(
        3600.0,
        description="A longer gap than this in an instrument's data starts a new pass, and so a new draw of each bias"
        " by pass. It serves the stations of a TDM and of a `Navigator`; a simulated station knows its own passes.",
        json_schema_extra=side_effects(
            "It also parts the passes of cameras, position fixes and crosslinks, simulated or real. If they measure"
            " less often than this, each measurement has a bias of its own."
        ),
    )
    shapiro: StrictBool | list[BodyName] = Field(
        True,
        description="Model the gravitational delay of radio signals by the Sun, the Moon and every planet, or only by"
        " the bodies in a list. Change it to match data that another program simulated. It does not apply to pulsars.",
        json_schema_extra=side_effects("A simulated truth follows it too."),
    )
    range_rate: Literal["projected", "derivative"] = Field(
        "projected",
        description="What an instantaneous range rate means: the relative velocity projected on the line of sight, as"
        " in Orekit, or the derivative of the range. They differ by about rate²/c, which is 0.12 m/s in low orbit, and"
        " the TDM standard does not choose.",
        json_schema_extra=side_effects(
            "A simulated truth follows it too. When real data fit badly, a run tries the other meaning, and names this"
            " key if that fits far better."
        ),
    )
    round_trip: bool = Field(
        False,
        strict=True,
        description="The TDM's two-way and three-way ranges and Doppler, in km or seconds, are for the whole round"
        " trip. By default they are taken as already halved.",
        json_schema_extra=side_effects("It has no effect on a `Navigator`, which always takes half the round trip."),
    )

    @property
    def asks_for_measurements(self) -> bool:
        return False  # its stations do

    def channels(self, setting: Setting, key: str) -> list[MeasurementModel]:
        """Those of all the scenario's stations and baselines."""
        from odkit.measurement.radio.network import Network  # which imports these tables

        return Network(setting).channels()

    @property
    def delaying(self) -> list[str]:
        """The bodies whose gravity delays the signal."""
        if isinstance(self.shapiro, list):
            return list(self.shapiro)
        return list(BODIES) if self.shapiro else []

    @model_validator(mode="after")
    def _has_one_plan(self) -> Self:
        if self.timetable and self.passes_per_week is not None:
            raise ValueError("give passes_per_week or a timetable, not both")
        if self.count_s > self.interval_s and {"doppler", "one_way_doppler"} & set(self.kinds or ()):
            raise ValueError("Doppler counts would overlap; make count_s no longer than interval_s")
        return self
