"""The ``[coldstart]`` table: where a lost spacecraft may be, and how sure a fix must be."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from odkit.tables.base import NonNegative, Positive, Table, Triple
from odkit.tables.effects import NO_SIDE_EFFECTS, side_effects

MOST_TOAS = 64
_FARTHEST_KM = 1.5e11  # 1,000 au

_Origin = Literal[
    "earth", "moon", "mars", "sun", "mercury", "venus", "jupiter", "saturn", "uranus", "neptune", "barycenter"
]
_Length = Annotated[Positive, Field(le=_FARTHEST_KM)]
_Chance = Annotated[float, Field(strict=True, gt=0, lt=1)]


class Coldstart(Table):
    """The ``[coldstart]`` table: where a lost spacecraft may be.

    The table describes a volume that holds the spacecraft at its first TOA, and every point in it is taken as equally
    likely. Give exactly one of `radius_km`, `semi_axes_km` and `half_widths_km`. The clock's prior is that of
    `[clock]`.
    """

    center: Annotated[_Origin, BeforeValidator(lambda name: name.lower() if isinstance(name, str) else name)] = Field(
        description="The origin of positions.",
        json_schema_extra=side_effects(
            "It is also the central body of the forces, and of the filter that takes over. There are no dynamics about"
            ' `"barycenter"`, which therefore serves only for simultaneous TOAs from a file.'
        ),
    )
    radius_km: _Length | None = Field(
        None,
        description="The radius of a spherical volume.",
        json_schema_extra=side_effects(
            "A simulation places the true spacecraft at random in the volume. A larger volume holds more sets of whole"
            " cycles that fit, so it takes more pulsars or better TOAs to give a fix, and longer to search."
        ),
    )
    semi_axes_km: Annotated[list[_Length], Field(min_length=3, max_length=3)] | None = Field(
        None,
        description="The three semi-axes of an ellipsoidal volume, along `axes`.",
        json_schema_extra=side_effects("The size acts as `radius_km` does."),
    )
    half_widths_km: Annotated[list[_Length], Field(min_length=3, max_length=3)] | None = Field(
        None,
        description="The three half-widths of a box, along `axes`.",
        json_schema_extra=side_effects("The size acts as `radius_km` does."),
    )
    axes: Literal["icrf", "ecliptic", "rtn"] = Field(
        "icrf",
        description='The axes of the ellipsoid or the box. With `"rtn"`, the second axis bends along the orbit through'
        " `position_km` and `velocity_km_s`, which suits a spacecraft that has lost its place along the track. Both of"
        " those keys are then required, and the volume may reach no more than half an orbit each way.",
        json_schema_extra=NO_SIDE_EFFECTS,
    )
    position_km: Triple = Field(
        [0.0, 0.0, 0.0],
        description="The middle of the volume, from the centre, in ICRF axes.",
        json_schema_extra=NO_SIDE_EFFECTS,
    )
    velocity_km_s: Triple | None = Field(
        None,
        description="The velocity of the middle of the volume. Without it the middle is at rest.",
        json_schema_extra=side_effects(
            "With it, the middle is a state at the epoch, which the forces and any planned burns carry to the first"
            " TOA. Without it, the volume holds at the first TOA, and an earlier burn has no effect."
        ),
    )
    max_speed_km_s: Annotated[NonNegative, Field(le=1000)] = Field(
        description="The greatest speed of the spacecraft relative to the middle of the volume.",
        json_schema_extra=side_effects(
            "A simulation draws the true velocity within it. Where TOAs come one after another, a higher speed lets"
            " more candidates fit."
        ),
    )
    min_altitude_km: NonNegative = Field(
        0.0,
        description="The spacecraft is at least this far above the centre and above every body in"
        " `dynamics.third_bodies`.",
        json_schema_extra=side_effects(
            "Paths close to a planet bend most, so raising this spares the search many tiles. A volume that is 99% or"
            " more below this height is refused."
        ),
    )
    min_probability: Annotated[float, Field(strict=True, gt=0.5, lt=1)] = Field(
        0.999,
        description="The posterior probability that the best candidate needs to be called a fix.",
        json_schema_extra=side_effects(
            'A higher value makes the search take more TOAs, and end as "ambiguous" more often.'
        ),
    )
    doubt: Annotated[float, Field(strict=True, ge=0, lt=1)] = Field(
        0.001,
        description="The prior probability that the premises are false: that the spacecraft is outside the volume, the"
        " clock is outside its sigma, or a pulsar is bad. A fix must outweigh this too.",
        json_schema_extra=side_effects(
            "It is why a lone candidate is not a fix merely for being alone. Raising it gives fewer fixes, and fewer"
            " wrong ones."
        ),
    )
    bad_toa_chance: Annotated[float, Field(strict=True, ge=0, le=0.5)] = Field(
        0.02,
        description="The prior probability that any one TOA is a random phase. A fix must also outweigh the other"
        " places that fit all the TOAs but one. Set it to zero for TOAs that are known to be sound.",
        json_schema_extra=side_effects(
            "Finding those other places can take most of the search's time. With few TOAs to spare, a higher value"
            ' turns right fixes into "ambiguous" as well as wrong ones. It puts no bad TOA into a simulation, for'
            " which there is `[[fault]]`."
        ),
    )
    fit_significance: Annotated[_Chance, Field(ge=1e-12, le=0.1)] = Field(
        1e-4,
        description="The share of right answers that the chi-square test of the fit may turn away.",
        json_schema_extra=side_effects("A smaller value also lets more wrong candidates through as rivals."),
    )
    max_toas: Annotated[int, Field(strict=True, ge=1, le=MOST_TOAS)] = Field(
        36,
        description="The search takes more and more of the first TOAs until it has a fix, up to this many.",
        json_schema_extra=side_effects(
            "The filter does not count the TOAs that the search used a second time, and recovery begins only after"
            " them."
        ),
    )
    max_candidates: Annotated[int, Field(strict=True, ge=2, le=100_000)] = Field(
        2000,
        description="The search stops once it holds this many candidates.",
        json_schema_extra=side_effects(
            'A search that stops at this limit is "ambiguous", and its count of candidates is an estimate.'
        ),
    )
    max_tiles: Annotated[int, Field(strict=True, ge=1, le=10_000_000)] = Field(
        10_000,
        description="The search cuts the volume into tiles in which the model is nearly linear, and stops after this"
        " many.",
        json_schema_extra=side_effects(
            'A search that stops at this limit before it is complete is "ambiguous". A volume that holds a planet,'
            " with TOAs spread over hours, needs the most."
        ),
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
