"""The ``[surface]`` table: a vehicle that stands on a body, in place of one in orbit."""

import math
from typing import TYPE_CHECKING, Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from odkit.astro.geodetic import Place
from odkit.tables.base import NonNegative, NonNegativeTriple, Number, Table, either
from odkit.tables.effects import NO_SIDE_EFFECTS, side_effects

if TYPE_CHECKING:
    from odkit.scenario.schema import Scenario

SurfaceBody = Annotated[
    Literal["earth", "moon", "mars"], BeforeValidator(lambda name: name.lower() if isinstance(name, str) else name)
]
_MOST_HEIGHT_M = 200e3  # no ground is near this, but a rough guess may be. A radius given as a height is far more


class Surface(Table):
    """The ``[surface]`` table: a lander, a rover or a telescope.

    The vehicle turns with its body, and no force acts on it. Tides, plate motion, the air and any skyline but one
    elevation mask are not modelled. See [formations and landers](explanations/formations.md).
    """

    body: SurfaceBody = Field(
        description="The body that it stands on.",
        json_schema_extra=side_effects(
            "This is the origin of the states, as `orbit.center` is in flight, and it sets the default of"
            " `clock.keeps`. Other spacecraft must have the same centre."
        ),
    )
    latitude_deg: Annotated[Number, Field(ge=-90, le=90)] = Field(
        description="The geodetic latitude: on WGS84 at the Earth, on a sphere at the Moon, and on the ellipsoid of"
        " 3,396.19 by 3,376.20 km at Mars. Sites on Mars are usually quoted in planetocentric latitude, which is up to"
        " 0.34° nearer the equator, so convert those first.",
        json_schema_extra=side_effects("It decides which pulsars ever rise. Near a pole, half of the sky never does."),
    )
    longitude_deg: Annotated[Number, Field(ge=-360, le=360)] = Field(
        description="The longitude, positive to the east.",
        json_schema_extra=side_effects(
            "Real TOAs of pulsars that would have been over 3° below the horizon draw a warning, since a wrong sign"
            " here gives those."
        ),
    )
    height_m: Number = Field(
        0.0,
        description="The height above that ellipsoid, or above the Moon's radius of 1,737.4 km. Heights on Mars are"
        " usually quoted above the areoid, so convert those first.",
        json_schema_extra=NO_SIDE_EFFECTS,
    )
    position_sigma_km: NonNegative | NonNegativeTriple = Field(
        description="The filter's prior sigma: one value for every axis, or three for east, north and up. A small"
        " third value states a height from a terrain map, and zero takes the place as known.",
        json_schema_extra=side_effects(
            "A simulation also draws the filter's actual first error from it, unless `truth.position_sigma_km` is"
            " given."
        ),
    )
    walk_m2_s: NonNegative | NonNegativeTriple = Field(
        0.0,
        description="The variance that a random walk adds in each second: one value for each of east and north, or"
        " three for east, north and up. So 1 m²/s is 294 m in a day. With zero the vehicle is fixed.",
        json_schema_extra=side_effects(
            "This is the vehicle's process noise. A simulated truth walks too, unless `true_walk_m2_s` differs. `tune`"
            " can fit it and recovery can raise it, but only if it is not zero."
        ),
    )
    true_walk_m2_s: NonNegative | NonNegativeTriple | None = Field(
        None,
        description="The walk of a simulated truth, if it differs from the filter's.",
        json_schema_extra=side_effects("It has no effect on a truth that follows `truth.oem`."),
    )
    elevation_mask_deg: Annotated[Number, Field(ge=-10, lt=90)] = Field(
        5.0,
        description="A simulation observes nothing that is lower than this above the horizontal. Real data are never"
        " masked.",
        json_schema_extra=side_effects(
            "It applies to stations, cameras and crosslinks as well as to pulsars. For the vehicle's own body it"
            " replaces `detector.limb_keep_out_deg`. With `observing.visibility = false` it does not apply to pulsars."
        ),
    )

    @model_validator(mode="after")
    def _is_near_the_ground(self) -> Self:
        if abs(self.height_m) > _MOST_HEIGHT_M:
            cause = f"height_m is {self.height_m / 1e3:,.0f} km, which is far from any ground"
            raise ValueError(f"{cause}; give metres above the surface, and not from the centre, or use [orbit]")
        return self

    @property
    def center(self) -> str:
        return self.body

    @property
    def place(self) -> Place:
        return Place(self.body, math.radians(self.latitude_deg), math.radians(self.longitude_deg), self.height_m)

    def walk(self, true: bool = False) -> tuple[float, float, float]:
        """The density of the filter's walk, or of the truth's, to the east, to the north and up."""
        density = either(self.true_walk_m2_s if true else None, self.walk_m2_s)
        east, north, up = density if isinstance(density, list) else (density, density, 0.0)
        return east, north, up


def check_surface(scenario: "Scenario") -> None:
    """Refuse, by name, each table that cannot apply to a vehicle on a surface."""
    surface = scenario.surface
    if surface is None:
        return
    if scenario.orbit:
        raise ValueError("surface: a vehicle is either in [orbit] or on a [surface]; remove one of the two")
    if scenario.coldstart:
        cause = "coldstart: the search is for a spacecraft in flight, and not for a vehicle on a [surface]"
        raise ValueError(f"{cause}; remove it, and widen surface.position_sigma_km")
    if scenario.maneuver:
        raise ValueError("maneuver: a vehicle on a [surface] cannot burn; remove it, or let surface.walk_m2_s move it")
    if scenario.event:
        raise ValueError("event: a vehicle on a [surface] has no orbit to map to an event; remove it")
    if scenario.station and surface.body == "earth":
        raise ValueError("station: a station cannot track a vehicle on the Earth's own [surface]; remove it")
    field = scenario.detector.field_of_regard
    if field and field.axis in ("velocity", "orbit-normal"):
        cause = f"a vehicle on a [surface] has no {field.axis} to point along"
        raise ValueError(f'detector.field_of_regard.axis: {cause}; use "zenith" or "anti-sun"')
    for number, fault in enumerate(scenario.fault, start=1):
        if fault.kind == "burn" and fault.spacecraft in (None, scenario.spacecraft_names[0]):
            fix = "remove it, or move the truth with surface.true_walk_m2_s"
            raise ValueError(f"fault[{number}].kind: a vehicle on a [surface] cannot burn; {fix}")
    for number, camera in enumerate(scenario.camera, start=1):
        if camera.body == surface.body:
            raise ValueError(f"camera[{number}].body: the vehicle stands on that body; name one in its sky")
    for number, requirement in enumerate(scenario.requirement, start=1):
        if requirement.velocity_km_s:
            cause = "a vehicle on a [surface] has only the ground's velocity"
            raise ValueError(f"requirement[{number}].velocity_km_s: {cause}; limit position_km instead")
