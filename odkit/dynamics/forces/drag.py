"""Drag in an atmosphere that turns with the body, at a height above its ellipsoid."""

from collections.abc import Sequence
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, PrivateAttr, model_validator

from odkit.astro.constants import JULIAN_YEAR
from odkit.astro.frames import FLATTENING, SPIN_RATE
from odkit.compiled import Floats, formula
from odkit.compiled.lanes import Real, any_less, as_rows, between, exp, if_less, larger, smaller
from odkit.compiled.unrolling import unrolled
from odkit.compiled.vectors import Vector, cross, dot, minus, norm, plus, plus_scaled, scaled
from odkit.dynamics.atmosphere import density_at, earth_atmosphere, exponential_atmosphere
from odkit.dynamics.environment import POLE, Surroundings, vector_at
from odkit.dynamics.forces.calling import (
    Partials,
    Point,
    acceleration,
    column,
    set_column,
)
from odkit.dynamics.forces.force import Force, Scale
from odkit.dynamics.msis.fit import HIGHEST, LOWEST, log_density, slice_edges, tabulate_msis
from odkit.dynamics.msis.weather import Indices, WeatherRecord
from odkit.errors import InputError
from odkit.states.block import TRUE_SPREAD, Block, Uncertain
from odkit.tables.base import BodyName, File, NonNegative, Number, Positive, Table, either

_TABLES = 7  # the numbers before them
_LONGEST_MSIS_S = 3 * JULIAN_YEAR


@formula
def _place(at: Point, numbers: Floats) -> tuple[Vector, Vector, Vector, Real, Real]:
    """The position and velocity from the body, its pole, the height above its ellipsoid, and one over the distance."""
    position, velocity, pole, inverse = at.position, at.velocity, at.pole, at.inverse_distance
    if numbers[5] >= 0.0:
        pole = vector_at(at.moment, numbers[4])
        position = minus(position, vector_at(at.moment, numbers[5]))
        velocity = minus(velocity, vector_at(at.moment, numbers[6]))
        inverse = 1.0 / norm(position)
    distance, sine = dot(position, position) * inverse, dot(pole, position) * inverse
    return position, velocity, pole, distance - numbers[1] + numbers[1] * numbers[2] * sine * sine, inverse


@unrolled
def _add_partials(jacobian: Any, place: tuple, air: tuple, damping: Real, slope: Real, flattened: float) -> None:
    (position, _, pole, _, inverse), (spin, wind), jacobian = place, air, jacobian.reshape(6, 3)
    along = scaled(damping / dot(wind, wind), wind)
    sine = dot(pole, position) * inverse
    tilt = 2.0 * flattened * sine * inverse
    upward = plus_scaled(scaled((1.0 - tilt * sine) * inverse, position), tilt, pole)
    thinning = scaled(damping * slope, upward)
    for axis in range(3):  # the velocity block is symmetric, so its column serves as its row
        by_wind = list(scaled(wind[axis], along))
        by_wind[axis] += damping
        set_column(jacobian, 3 + axis, plus(column(jacobian, 3 + axis), by_wind))
        for index, turned in enumerate(cross(spin, by_wind)):
            jacobian[index, axis] = jacobian[index, axis] + wind[axis] * thinning[index] + turned


@formula
def _push(place: tuple, density: Real, slope: Real, numbers: Floats, states: Any, partials: Partials) -> Vector:
    drag_m2_kg, flattened, spin_rate = numbers[0], numbers[1] * numbers[2], numbers[3]
    position, velocity, pole, _, _ = place
    spin = scaled(spin_rate, pole)
    wind = minus(velocity, cross(spin, position))
    speed = norm(wind)
    nominal = -0.5 * drag_m2_kg * density * speed
    damping = (1.0 + states[0] + states[1]) * nominal
    if partials.wanted:
        set_column(partials.by_state, 0, scaled(nominal, wind))
        set_column(partials.by_state, 1, scaled(nominal, wind))
        _add_partials(partials.by_orbit, place, (spin, wind), damping, slope, flattened)
    return scaled(damping, wind)


@acceleration
def drag(at: Point, numbers: Floats, states: Any, partials: Partials) -> Vector:
    place = _place(at, numbers)
    density, slope = density_at(as_rows(between(numbers, _TABLES, len(numbers)), 3), place[3])
    return _push(place, density, slope, numbers, states, partials)


@acceleration
def msis_drag(at: Point, numbers: Floats, states: Any, partials: Partials) -> Vector:
    """Outside the fitted heights, density goes on as the static table's does."""
    place, end = _place(at, numbers), _TABLES + 1 + int(numbers[_TABLES])
    height = smaller(larger(place[3], LOWEST), HIGHEST)
    log, slope = log_density(numbers[end:], at.middle, at.seconds, scaled(place[4], place[0]), height)
    density, beyond = exp(log), larger(abs(place[3] - height), 0.0)
    if any_less(0.0, beyond):
        layers = as_rows(numbers[_TABLES + 1 : end], 3)
        static, static_slope = density_at(layers, place[3])
        density = if_less(0.0, beyond, density * static / density_at(layers, height)[0], density)
        slope = if_less(0.0, beyond, static_slope, slope)
    return _push(place, density, slope, numbers, states, partials)


class Atmosphere(Table):
    """One exponential layer."""

    density_kg_m3: Positive = Field(description="At `height_km`.")
    height_km: Number = Field(description="Above the ellipsoid.")
    scale_height_km: Positive = Field(description="The rise over which density falls by a factor e.")


class Msis(Table):
    """The NRLMSISE-00 atmosphere. Give `f107` and `ap`, or `space_weather`."""

    f107: Annotated[Positive, Field(ge=50, le=400)] | None = Field(
        None, description="The 10.7 cm flux as observed at the Earth, in solar flux units."
    )
    f107_mean: Annotated[Positive, Field(ge=50, le=300)] | None = Field(
        None, description="Its 81-day mean. By default `f107`."
    )
    ap: Annotated[NonNegative, Field(le=400)] | None = Field(None, description="The daily geomagnetic index.")
    space_weather: File | None = Field(None, description="CelesTrak's SW-All.txt or SW-All.csv, or a part of one.")

    _record: WeatherRecord | None = PrivateAttr(None)

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        steady = [key for key in ("f107", "f107_mean", "ap") if getattr(self, key) is not None]
        if self.space_weather and steady:
            raise ValueError(f"give f107 and ap, or else space_weather alone; the file would override {steady[0]}")
        if not self.space_weather and not {"f107", "ap"} <= set(steady):
            raise ValueError("give f107 and ap, or else space_weather alone")
        return self

    def weather(self) -> Indices | WeatherRecord:
        """The steady indices, or what the file holds."""
        if self.f107 is not None and self.ap is not None:
            return Indices(self.f107, either(self.f107_mean, self.f107), self.ap)
        assert self._record is not None
        return self._record


class DensityError(Uncertain):
    """A fractional error in the density that wanders, as a first-order Gauss-Markov process."""

    sigma: Positive = Field(description="Its steady spread.")
    true_sigma: NonNegative | None = Field(None, description=TRUE_SPREAD)
    time_s: Positive = Field(description="Its correlation time.")


class Drag(Table, Force):
    """Atmospheric drag."""

    depends_on_velocity: ClassVar[bool] = True

    area_to_mass_m2_kg: Positive = Field(description="Cross-section over mass.")
    coefficient: Positive = Field(2.2, description="The drag coefficient.")
    atmosphere: Atmosphere | None = Field(
        None, description="Replaces the Earth's static table. Required at other bodies."
    )
    nrlmsise00: Msis | None = Field(None, description="Replaces the Earth's static table with NRLMSISE-00.")
    body: BodyName | None = Field(None, description="Whose atmosphere it is. By default the centre's.")
    scale: Scale | None = Field(None, description="Adds the state `drag_scale`.")
    density_error: DensityError | None = Field(None, description="Adds the state `density_error`.")

    def with_weather(self, record: WeatherRecord) -> "Drag":
        """A copy that holds what its space-weather file says."""
        table = either(self.nrlmsise00, None).model_copy()
        table._record = record
        return self.model_copy(update={"nrlmsise00": table})

    def compiled(self) -> Any:
        return msis_drag if self.nrlmsise00 else drag

    def blocks(self) -> list[Block]:
        blocks = [self.scale.block("drag_scale")] if self.scale else []
        if error := self.density_error:
            blocks.append(Block([error.state("density_error", "", error.sigma, error.true_sigma, error.time_s)]))
        return blocks

    def reads(self) -> Sequence[str]:
        return ["drag_scale", "density_error"]

    def breaks(self, around: Surroundings) -> Sequence[float]:
        return slice_edges(around.epoch, around.span).tolist() if self.nrlmsise00 else ()

    def check(self, center: str) -> None:
        body = self.body or center
        if self.nrlmsise00 and (self.atmosphere or {body, center} != {"earth"}):
            raise InputError("needs the Earth as the centre, and no other atmosphere; remove one", place="nrlmsise00")
        if not self.atmosphere and body != "earth":
            raise InputError("only the Earth's atmosphere is built in; give this table", place="atmosphere")

    def tabulate(self, around: Surroundings) -> ArrayLike:
        layers, body = earth_atmosphere(), self.body or around.center
        if body not in around.fields:
            raise InputError(f"the {body} does not attract; add it to third_bodies", place="dynamics.drag.body")
        if layer := self.atmosphere:
            layers = exponential_atmosphere(layer.density_kg_m3, layer.height_km * 1e3, layer.scale_height_km * 1e3)
        origin = (-1, -1) if body == around.center else (around.position(body), around.velocity(body))
        shape = around.fields[body].radius, FLATTENING[body], SPIN_RATE[body], around.axes(body) + POLE
        head = [self.coefficient * self.area_to_mass_m2_kg, *shape, *origin]
        if not self.nrlmsise00:
            return np.append(head, layers)
        if around.span[1] - around.span[0] > _LONGEST_MSIS_S:
            cause = "is tabulated for at most three years; shorten the run, or use the static table"
            raise InputError(cause, place="dynamics.drag.nrlmsise00")
        table = tabulate_msis(self.nrlmsise00.weather(), around.epoch, around.span)
        return np.concatenate([head, [layers.size], layers.ravel(), table])
