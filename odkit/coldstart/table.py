"""The ``[coldstart]`` table: where a lost spacecraft may be, and how sure a fix must be."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from odkit.tables.base import NonNegative, Positive, Table, Triple

MOST_TOAS = 64
_FARTHEST_KM = 1.5e11  # 1,000 au

_Origin = Literal[
    "earth", "moon", "mars", "sun", "mercury", "venus", "jupiter", "saturn", "uranus", "neptune", "barycenter"
]
_Length = Annotated[Positive, Field(le=_FARTHEST_KM)]
_Chance = Annotated[float, Field(strict=True, gt=0, lt=1)]


class Coldstart(Table):
    """The volume that holds a lost spacecraft at its first TOA. Every point in it is taken as equally likely."""

    center: Annotated[_Origin, BeforeValidator(lambda name: name.lower() if isinstance(name, str) else name)] = Field(
        description="The origin of positions. All but simultaneous TOAs from a file need dynamics, so earth, moon,"
        " mars or sun."
    )
    radius_km: _Length | None = Field(None, description="The radius of a spherical volume.")
    semi_axes_km: Annotated[list[_Length], Field(min_length=3, max_length=3)] | None = Field(
        None, description="The three semi-axes of an ellipsoidal volume."
    )
    half_widths_km: Annotated[list[_Length], Field(min_length=3, max_length=3)] | None = Field(
        None, description="The three half-widths of a box."
    )
    axes: Literal["icrf", "ecliptic", "rtn"] = Field(
        "icrf",
        description="The axes of the ellipsoid or box. With rtn, the second axis bends along the orbit through"
        " position_km and velocity_km_s, and the velocity turns with it.",
    )
    position_km: Triple = Field([0.0, 0.0, 0.0], description="The middle of the volume, from the centre in ICRF axes.")
    velocity_km_s: Triple | None = Field(
        None,
        description="The velocity of the middle. When given, the middle is a state at the scenario's epoch, which"
        " the dynamics carry to the first TOA. Otherwise it is at rest.",
    )
    max_speed_km_s: Annotated[NonNegative, Field(le=1000)] = Field(
        description="The greatest speed relative to the middle of the volume."
    )
    min_altitude_km: NonNegative = Field(
        0.0, description="The spacecraft is at least this far above the centre and every third body."
    )
    min_probability: Annotated[float, Field(strict=True, gt=0.5, lt=1)] = Field(
        0.999, description="The posterior probability above which a candidate is a fix."
    )
    doubt: Annotated[float, Field(strict=True, ge=0, lt=1)] = Field(
        0.001,
        description="The prior probability that the premises are false: the spacecraft is outside the volume, the"
        " clock is outside its sigma, or a pulsar is bad. A fix must also outweigh this.",
    )
    bad_toa_chance: Annotated[float, Field(strict=True, ge=0, le=0.5)] = Field(
        0.02,
        description="The prior probability that any given TOA is a random phase. A fix must also outweigh the other"
        " places that fit all the TOAs but one.",
    )
    fit_significance: Annotated[_Chance, Field(ge=1e-12, le=0.1)] = Field(
        1e-4, description="The share of right answers that the chi-square test of the fit may turn away."
    )
    max_toas: Annotated[int, Field(strict=True, ge=1, le=MOST_TOAS)] = Field(
        36, description="The search takes more and more of the first TOAs until it has a fix, up to this many."
    )
    max_candidates: Annotated[int, Field(strict=True, ge=2, le=100_000)] = Field(
        2000, description="The search stops, with no fix, once it holds this many candidates."
    )
    max_tiles: Annotated[int, Field(strict=True, ge=1, le=10_000_000)] = Field(
        10_000, description="The search stops, with no fix, once it has linearised the model in this many tiles."
    )

    @model_validator(mode="after")
    def _check_volume(self) -> Self:
        if sum(size is not None for size in (self.radius_km, self.semi_axes_km, self.half_widths_km)) != 1:
            raise ValueError("give exactly one of radius_km, semi_axes_km and half_widths_km")
        if max(map(abs, self.position_km)) > _FARTHEST_KM:
            raise ValueError("position_km is more than 1,000 au from the centre; check its unit")
        if self.axes == "rtn" and not (any(self.position_km) and any(self.velocity_km_s or ())):
            raise ValueError('axes = "rtn" follows an orbit; give its position_km and velocity_km_s')
        return self
