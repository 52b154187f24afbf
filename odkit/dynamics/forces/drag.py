"""Drag in an atmosphere that turns with the body, at a height above its ellipsoid.

There are no winds, and the partials leave out the horizontal gradient of the density.
"""

from collections.abc import Sequence
from typing import Annotated, Any, ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, PrivateAttr, model_validator

from odkit.astro.constants import JULIAN_YEAR
from odkit.astro.frames import FLATTENING, SPIN_RATE
from odkit.compiled import Floats, formula
from odkit.compiled.lanes import Real, any_less, as_rows, between, exp, if_less, larger, smaller
from odkit.compiled.unrolling import unrolled
from odkit.compiled.vectors import Vector, cross, dot, minus, norm, plus_scaled, scaled
from odkit.dynamics.atmosphere import LAYER_SIZE, density_at, earth_atmosphere, exponential_atmosphere
from odkit.dynamics.environment import POLE, Surroundings, vector_at
from odkit.dynamics.forces.calling import Partials, Point, acceleration, add_to_column, set_column
from odkit.dynamics.forces.force import Force, Scale
from odkit.dynamics.msis.fit import HIGHEST, LOWEST, log_density, slice_edges, tabulate_msis
from odkit.dynamics.msis.weather import Indices, WeatherRecord
from odkit.errors import InputError
from odkit.states.block import TRUE_SPREAD, Block, Uncertain
from odkit.tables.base import AnyBody, File, NonNegative, Number, Positive, Table, either
from odkit.tables.effects import NO_SIDE_EFFECTS, side_effects

_LONGEST_MSIS_S = 3 * JULIAN_YEAR
# An orbit ends so far under the surface. It would otherwise sink on through the thickest air, in ever shorter steps.
_DEEPEST_RADII = 0.003

# The numbers: the coefficient times area over mass; the body's radius, flattening and spin; and the indices of its
# pole, position and velocity, of which the last two are −1 for the centre. The static layers follow. With NRLMSISE-00
# their length comes before them, and its table after them.
_AREA_TO_MASS, _RADIUS, _FLATTENING, _SPIN_RATE, _POLE, _POSITION, _VELOCITY, _TABLES = range(8)


class _AboveBody(NamedTuple):
    """The craft, as seen from the body whose air it flies in."""

    position: Vector
    velocity: Vector
    pole: Vector
    height: Real  # above the ellipsoid
    inverse_distance: Real


class _Airflow(NamedTuple):
    """The air that the craft meets. The acceleration is ``damping`` times ``wind``."""

    spin: Vector
    wind: Vector  # the craft's velocity through the air
    damping: Real
    log_slope: Real  # of the density, by height


@formula
def _above_body(at: Point, numbers: Floats) -> _AboveBody:
    """Place the craft about the body. To first order in the flattening f, the surface is at R (1 − f sin² latitude)."""
    position = at.position
    velocity = at.velocity
    pole = at.pole
    inverse = at.inverse_distance
    if numbers[_POSITION] >= 0.0:
        pole = vector_at(at.moment, numbers[_POLE])
        position = minus(position, vector_at(at.moment, numbers[_POSITION]))
        velocity = minus(velocity, vector_at(at.moment, numbers[_VELOCITY]))
        inverse = 1.0 / norm(position)
    sine = dot(pole, position) * inverse
    distance = dot(position, position) * inverse
    height = distance - numbers[_RADIUS] + numbers[_RADIUS] * numbers[_FLATTENING] * sine * sine
    return _AboveBody(position, velocity, pole, height, inverse)


@unrolled
def _add_partials(jacobian: Any, craft: _AboveBody, air: _Airflow, polar_dip: float) -> None:
    """Add the derivatives of a = k w, for the damping k and the wind w. ``polar_dip`` is R f.

    ∂a/∂v = k (I + w wᵀ / w²). Position acts through the density, and through the air's own velocity, spin × r.
    """
    jacobian = jacobian.reshape(6, 3)
    inverse = craft.inverse_distance
    along_wind = scaled(air.damping / dot(air.wind, air.wind), air.wind)
    sine = dot(craft.pole, craft.position) * inverse
    tilt = 2.0 * polar_dip * sine * inverse
    height_gradient = plus_scaled(scaled((1.0 - tilt * sine) * inverse, craft.position), tilt, craft.pole)
    damping_gradient = scaled(air.damping * air.log_slope, height_gradient)
    for axis in range(3):  # the velocity block is symmetric, so its column serves as its row
        by_wind = list(scaled(air.wind[axis], along_wind))
        by_wind[axis] += air.damping
        add_to_column(jacobian, 3 + axis, by_wind)
        for index, by_spin in enumerate(cross(air.spin, by_wind)):
            jacobian[index, axis] = jacobian[index, axis] + air.wind[axis] * damping_gradient[index] + by_spin


@formula
def _drag_in(
    craft: _AboveBody, density: Real, log_slope: Real, numbers: Floats, states: Any, partials: Partials
) -> Vector:
    """Give a = −½ (1 + scale + density error) C (A/m) ρ |w| w, for the velocity w through the air."""
    spin = scaled(numbers[_SPIN_RATE], craft.pole)
    wind = minus(craft.velocity, cross(spin, craft.position))
    density = if_less(craft.height, -_DEEPEST_RADII * numbers[_RADIUS], np.nan, density)
    nominal = -0.5 * numbers[_AREA_TO_MASS] * density * norm(wind)
    damping = (1.0 + states[0] + states[1]) * nominal
    if partials.wanted:
        set_column(partials.by_state, 0, scaled(nominal, wind))
        set_column(partials.by_state, 1, scaled(nominal, wind))
        polar_dip = numbers[_RADIUS] * numbers[_FLATTENING]
        _add_partials(partials.by_orbit, craft, _Airflow(spin, wind, damping, log_slope), polar_dip)
    return scaled(damping, wind)


@acceleration
def drag(at: Point, numbers: Floats, states: Any, partials: Partials) -> Vector:
    """Give the drag of a static atmosphere."""
    craft = _above_body(at, numbers)
    layers = as_rows(between(numbers, _TABLES, len(numbers)), LAYER_SIZE)
    density, log_slope = density_at(layers, craft.height)
    return _drag_in(craft, density, log_slope, numbers, states, partials)


@acceleration
def msis_drag(at: Point, numbers: Floats, states: Any, partials: Partials) -> Vector:
    """Give the drag of NRLMSISE-00. Outside the fitted heights, density goes on as the static table's does."""
    craft = _above_body(at, numbers)
    end_of_layers = _TABLES + 1 + int(numbers[_TABLES])
    fitted_height = smaller(larger(craft.height, LOWEST), HIGHEST)
    up = scaled(craft.inverse_distance, craft.position)
    logarithm, log_slope = log_density(numbers[end_of_layers:], at.middle, at.seconds, up, fitted_height)
    density = exp(logarithm)
    beyond = larger(abs(craft.height - fitted_height), 0.0)  # zero for NaN
    if any_less(0.0, beyond):
        layers = as_rows(numbers[_TABLES + 1 : end_of_layers], LAYER_SIZE)
        static, static_slope = density_at(layers, craft.height)
        static_at_edge, _ = density_at(layers, fitted_height)
        density = if_less(0.0, beyond, density * static / static_at_edge, density)
        log_slope = if_less(0.0, beyond, static_slope, log_slope)
    return _drag_in(craft, density, log_slope, numbers, states, partials)


class Atmosphere(Table):
    """One exponential layer.

    The density falls exponentially with height.
    """

    density_kg_m3: Positive = Field(description="The density at `height_km`.", json_schema_extra=NO_SIDE_EFFECTS)
    height_km: Number = Field(
        description="The height above the ellipsoid at which that density holds.", json_schema_extra=NO_SIDE_EFFECTS
    )
    scale_height_km: Positive = Field(
        description="The rise over which the density falls by a factor of e.", json_schema_extra=NO_SIDE_EFFECTS
    )


class Msis(Table):
    """The NRLMSISE-00 atmosphere.

    Give `f107` and `ap` for steady weather, or else `space_weather` alone.
    """

    f107: Annotated[Positive, Field(ge=50, le=400)] | None = Field(
        None,
        description="The 10.7 cm solar flux as observed at the Earth, in solar flux units.",
        json_schema_extra=NO_SIDE_EFFECTS,
    )
    f107_mean: Annotated[Positive, Field(ge=50, le=300)] | None = Field(
        None,
        description="The 81-day mean of that flux. By default it equals `f107`.",
        json_schema_extra=NO_SIDE_EFFECTS,
    )
    ap: Annotated[NonNegative, Field(le=400)] | None = Field(
        None, description="The daily geomagnetic index.", json_schema_extra=NO_SIDE_EFFECTS
    )
    space_weather: File | None = Field(
        None,
        description="CelesTrak's SW-All.txt or SW-All.csv, or a part of one, which gives the daily flux and the"
        " three-hourly Ap. It must cover the flight and the 57 hours before it.",
        json_schema_extra=side_effects(
            "Forecasts, gaps and solar radio bursts in the file draw warnings; see [formats](formats.md). The truth"
            " has the same weather as the filter, unless `[truth.dynamics]` gives it another drag."
        ),
    )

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
        """Give the steady indices, or what the file holds."""
        if self.f107 is not None and self.ap is not None:
            return Indices(self.f107, either(self.f107_mean, self.f107), self.ap)
        assert self._record is not None
        return self._record


class DensityError(Uncertain):
    """A fractional error in the density that wanders.

    It is a first-order Gauss-Markov process.
    """

    sigma: Positive = Field(
        description="Its steady spread, as a fraction of the density.", json_schema_extra=NO_SIDE_EFFECTS
    )
    true_sigma: NonNegative | None = Field(None, description=TRUE_SPREAD, json_schema_extra=NO_SIDE_EFFECTS)
    time_s: Positive = Field(
        description="Its correlation time.",
        json_schema_extra=side_effects(
            "No step of the flight may be longer, so a short time makes a long flight slow."
        ),
    )


class Drag(Table, Force):
    """Atmospheric drag.

    The spacecraft is a sphere, in air that turns with its body and has no winds. By default the density is Vallado's
    static table for the Earth, from which the real density can differ severalfold.
    """

    depends_on_velocity: ClassVar[bool] = True

    area_to_mass_m2_kg: Positive = Field(
        description="The cross-section over the mass. It stays the same when a burn uses propellant.",
        json_schema_extra=NO_SIDE_EFFECTS,
    )
    coefficient: Positive = Field(2.2, description="The drag coefficient.", json_schema_extra=NO_SIDE_EFFECTS)
    atmosphere: Atmosphere | None = Field(
        None,
        description="One exponential layer, in place of the Earth's static table. It is required at any other body.",
        json_schema_extra=NO_SIDE_EFFECTS,
    )
    nrlmsise00: Msis | None = Field(
        None,
        description="The NRLMSISE-00 atmosphere (Picone et al. 2002), in place of the Earth's static table.",
        json_schema_extra=side_effects(
            "It needs the Earth as `orbit.center` and a flight of at most three years, and is refused beside"
            " `atmosphere`. The model is fitted for each three hours before the flight starts, which takes time and"
            " memory on a long one."
        ),
    )
    body: AnyBody | None = Field(
        None,
        description="The body whose atmosphere it is. By default it is the centre. Any other must attract the flight.",
        json_schema_extra=NO_SIDE_EFFECTS,
    )
    scale: Scale | None = Field(
        None,
        description="A constant fractional error in the drag.",
        json_schema_extra=side_effects("It adds the state `drag_scale`, and its line in the budget."),
    )
    density_error: DensityError | None = Field(
        None,
        description="A fractional error in the density that wanders.",
        json_schema_extra=side_effects(
            "It adds the state `density_error`, and its line in the budget. `orbit.known` refuses it."
        ),
    )

    def with_weather(self, record: WeatherRecord) -> "Drag":
        """Give a copy that holds what its space-weather file says."""
        table = either(self.nrlmsise00, None).model_copy()
        table._record = record
        return self.model_copy(update={"nrlmsise00": table})

    @property
    def fixed_to(self) -> str:
        return self.body or ""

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

    def _layers(self) -> Floats:
        layer = self.atmosphere
        if layer is None:
            return earth_atmosphere()
        return exponential_atmosphere(layer.density_kg_m3, layer.height_km * 1e3, layer.scale_height_km * 1e3)

    def tabulate(self, around: Surroundings) -> ArrayLike:
        """List the body's numbers, then its atmosphere's."""
        body = self.body or around.center
        if body not in around.fields:
            raise InputError(f"the {body} does not attract; add it to third_bodies", place="dynamics.drag.body")
        origin = (-1, -1) if body == around.center else (around.position(body), around.velocity(body))
        # A body from an SPK file is a sphere that does not turn.
        figure = (
            around.fields[body].radius,
            FLATTENING.get(body, 0.0),
            SPIN_RATE.get(body, 0.0),
            around.axes(body) + POLE,
        )
        head = [self.coefficient * self.area_to_mass_m2_kg, *figure, *origin]
        layers = self._layers()
        if not self.nrlmsise00:
            return np.append(head, layers)
        start, end = around.span
        if end - start > _LONGEST_MSIS_S:
            cause = "is tabulated for at most three years; shorten the run, or use the static table"
            raise InputError(cause, place="dynamics.drag.nrlmsise00")
        table = tabulate_msis(self.nrlmsise00.weather(), around.epoch, around.span)
        return np.concatenate([head, [layers.size], layers.ravel(), table])
