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
    """A ground station. `Goldstone`, `Madrid` and `Canberra` need only their name."""

    name: Name = Field(description="Its name, which is its participant in a TDM, in any letter case.")
    latitude_deg: Annotated[Number, Field(ge=-90, le=90)] | None = Field(None, description="Geodetic, on WGS84.")
    longitude_deg: Annotated[Number, Field(ge=-180, le=360)] | None = Field(None, description="East of Greenwich.")
    height_m: Annotated[Number, Field(ge=-500, le=9000)] | None = Field(None, description="Above the ellipsoid.")
    velocity_m_yr: Triple | None = Field(None, description="Its drift with its plate, along the ITRF's x, y and z.")
    position_year: Annotated[Number, Field(ge=1900, le=2200)] | None = Field(
        None, description="With that velocity, when it stood at its coordinates, such as `2015.0`."
    )
    range_sigma_m: Positive | None = Field(None, description="Of one range, which is half the round trip.")
    range_rate_sigma_m_s: Positive | None = Field(None, description="Of one range rate, or one Doppler count.")
    angle_sigma_deg: Positive | None = Field(None, description="Of each angle of a pair.")
    sigma_scale: dict[str, Positive] = Field(
        {}, description="The filter's factors on those sigmas, by kind, such as `{ range = 2.0 }`."
    )
    range_bias: LengthBias | None = Field(None, description="Adds `NAME_range_bias` and `NAME_range_pass_bias`.")
    range_rate_bias: RateBias | None = Field(None, description="Adds `NAME_range_rate_bias`, and likewise by pass.")
    angle_bias: AngleBias | None = Field(None, description="Adds `NAME_azimuth_bias` and so on, for each angle.")
    zenith_bias: LengthBias | None = Field(
        None, description="Adds `NAME_zenith_bias`, the error of the troposphere's delay at the zenith."
    )
    troposphere: bool = Field(True, strict=True, description="Model the delay and refraction of a standard atmosphere.")
    astrometric: bool = Field(
        False, strict=True, description="Right ascension and declination are measured against the stars."
    )
    elevation_mask_deg: Annotated[NonNegative, Field(lt=90)] = Field(
        10.0, description="Simulated passes stay above this elevation."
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
    """Two stations that measure delta-DOR: the arrival at the second less that at the first, once calibrated."""

    stations: Annotated[list[Name], Field(min_length=2, max_length=2)] = Field(description="Their names, in order.")
    sigma_s: Positive = Field(description="Of one delay. 2.5 nrad on 8,000 km is 6.7e-11 s.")
    sigma_scale: Positive = Field(1.0, description="The filter multiplies that sigma by this.")
    bias: DelayBias | None = Field(None, description="Adds `FIRST_SECOND_delta_dor_bias`, and likewise by pass.")
    per_week: Annotated[NonNegative, Field(le=200)] = Field(0.0, description="How many to simulate.")


class PassTable(Table):
    """One row of a timetable. Time when the spacecraft is hidden is left out."""

    station: Name = Field(description="The station that tracks.")
    start_s: NonNegative = Field(description="Seconds from the epoch, on the ground.")
    duration_s: Positive = Field(description="How long it tracks.")


class Tracking(Table, MeasurementTable):
    """What all stations share, and how simulated passes are planned. With `measurements.tdm` none are."""

    passes_per_week: Annotated[NonNegative, Field(le=1000)] | None = Field(
        None, description="Spread so many passes evenly over each week, among all stations."
    )
    pass_s: Positive = Field(28_800.0, description="The length of such a pass, if the spacecraft stays up so long.")
    timetable: list[PassTable] = Field([], max_length=100_000, description="Or list the passes.")
    interval_s: Positive = Field(600.0, description="Between measurements in a pass.")
    count_s: Positive = Field(60.0, description="The length of a simulated Doppler count.")
    kinds: list[KindName] | None = Field(
        None,
        description="What a pass measures. By default `range`, `range_rate`, `azimuth` and `elevation`,"
        " where the station has their sigma.",
    )
    sun_keep_out_deg: Annotated[NonNegative, Field(le=180)] = Field(
        3.0, description="A station does not track this near the Sun's centre."
    )
    pass_gap_s: Positive = Field(
        3600.0, description="A longer gap in an instrument's data starts a new pass, but for simulated stations."
    )
    shapiro: StrictBool | list[BodyName] = Field(
        True,
        description="Model the gravitational delay of the signal by the Sun, the Moon and every planet, or by the"
        " bodies listed, as for data that another program simulated.",
    )
    range_rate: Literal["projected", "derivative"] = Field(
        "projected",
        description="What an instantaneous range rate is: the relative velocity projected on the line of sight, as in"
        " Orekit, or the derivative of the range. They differ by about rate²/c.",
    )
    round_trip: bool = Field(
        False, strict=True, description="The TDM's two- and three-way range and Doppler, in km or s, are not halved."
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
