"""Pictures of a planet or the Moon against the stars: its direction, and its apparent diameter.

The stars share the camera's aberration, so the direction is astrometric: to where the body was when the light left it.
"""

import math
from collections.abc import Callable, Sequence
from typing import Annotated, Literal, NamedTuple, Self, get_args

import numpy as np
from pydantic import Field, model_validator

from odkit.astro.constants import BODIES, C
from odkit.compiled import Floats, Integers
from odkit.compiled.vectors import dot, norm
from odkit.dynamics.clock import BIAS, PROPER_TIME_OFFSET
from odkit.errors import warn
from odkit.measurement.biases import DEGREE, AngleBias, add_biases
from odkit.measurement.curvature import bending_body, loosening, underweighting
from odkit.measurement.model import Frame, Instants, MeasurementModel, MeasurementTable, Nominal, Observation
from odkit.measurement.radio.passes import blocks
from odkit.measurement.series import Component, Series
from odkit.states.layout import Layout
from odkit.tables.base import BodyName, Name, NonNegative, Number, Positive

Part = Literal["right_ascension", "declination", "diameter"]
_RIGHT_ASCENSION, _DECLINATION, _DIAMETER = range(3)


class Camera(Series, MeasurementTable):
    """Pictures of one body. The channels are `NAME_right_ascension`, `NAME_declination` and `NAME_diameter`."""

    body: BodyName = Field(description="What it looks at.")
    name: Name | None = Field(None, description="Its name in results. By default the body's.")
    sigma_deg: Positive = Field(description="Of the direction, along each axis on the sky.")
    center_sigma_km: NonNegative = Field(0.0, description="A further error at the body, in finding its centre or limb.")
    diameter_sigma_deg: Positive | None = Field(None, description="With this, the apparent diameter is measured too.")
    sigma_scale: dict[Part, Positive] = Field({}, description="The filter's factors on those sigmas.")
    bias: AngleBias | None = Field(None, description="Adds `NAME_right_ascension_bias` and `NAME_declination_bias`.")
    sun_keep_out_deg: Annotated[NonNegative, Field(le=180)] = Field(
        30.0, description="No picture is simulated this near the Sun."
    )
    values_deg: list[list[Number]] = Field(
        [], description="Real data at `times_s`: rows of ICRF right ascension, declination and any diameter."
    )

    def rows(self) -> Sequence[Sequence[float]]:
        return self.values_deg

    @model_validator(mode="after")
    def _has_whole_rows(self) -> Self:
        for number, row in enumerate(self.values_deg, start=1):
            if len(row) != 2 + bool(self.diameter_sigma_deg):
                raise ValueError(f"row {number} of values_deg needs two angles, and a third with diameter_sigma_deg")
            if abs(row[_DECLINATION]) > 90 or not all(0 < size < 180 for size in row[_DIAMETER:]):
                raise ValueError(f"row {number} of values_deg has an impossible declination or diameter; correct it")
        if self.values_deg and self.center_sigma_km and not self.diameter_sigma_deg:
            raise ValueError("with real data, center_sigma_km needs the diameters; give them, or put it in sigma_deg")
        return self

    def channels(self, frame: Frame, key: str) -> list[MeasurementModel]:
        return [_Picture(self, column, frame, key) for column in range(2 + bool(self.diameter_sigma_deg))]


class _PictureTable(NamedTuple):
    """Each is (times, 6, 1) or (times, 3, 1) or (times,)."""

    target: Floats  # from the orbit's centre now to the body at the nominal emission; and its barycentric velocity
    center_velocity: Floats
    light_s: Floats
    body: Floats


class _Rows(NamedTuple):
    clock: list[int]
    bias: Integers


class _Picture(Component):
    unit, si_per_unit = "deg", DEGREE

    def __init__(self, table: Camera, column: int, frame: Frame, key: str) -> None:
        super().__init__(table, column, key)
        part: Part = get_args(Part)[column]
        self.table, self.frame, self.station = table, frame, table.name or table.body
        self.name, self.kind, self.radius = f"{self.station}_{part}", f"optical_{part}", BODIES[table.body].radius
        self.sigma_scale, self.scale_key = table.sigma_scale.get(part, 1.0), f"{key}.sigma_scale.{part}"
        if table.bias and column != _DIAMETER:
            self.bias = table.bias.offset(self.name, column == _DECLINATION)

    def _sigma(self, declination: float, distance: float) -> float:
        own = self.table.diameter_sigma_deg if self.column == _DIAMETER else self.table.sigma_deg
        sigma = math.hypot(DEGREE * (own or 0.0), 1e3 * self.table.center_sigma_km / distance)
        return sigma / max(math.cos(declination), 1e-9) if self.column == _RIGHT_ASCENSION else sigma

    def recorded(self, channel: int) -> list[Observation]:
        found = []
        for time, row in zip(self.table.times_s, DEGREE * np.array(self.table.values_deg), strict=False):
            distance = self.radius / math.sin(row[_DIAMETER] / 2) if len(row) > _DIAMETER else math.inf
            found.append(self.observation(channel, time, self._sigma(row[_DECLINATION], distance), row[self.column]))
        return found

    def plan(self, channel: int, nominal: Callable[[], Nominal]) -> list[Observation]:
        (center, epoch, _, ephemeris), times, target = self.frame, self.times(nominal), self.table.body
        position = nominal().orbit(times)[:3]
        to = {body: ephemeris.relative_state(body, center, epoch, times)[:3] - position for body in BODIES}
        distance, keep_out = norm(to[target]), DEGREE * self.table.sun_keep_out_deg
        clear = (dot(to[target], to["sun"]) <= math.cos(keep_out) * distance * norm(to["sun"])) | (target == "sun")
        for body in BODIES.keys() - {target}:
            clear &= ~blocks(to[body], to[target], BODIES[body].radius)
        if not (clear.any() or self.column):
            warn(f"the camera {self.station} takes no picture; its body is hidden, or too near the Sun")
        rows = np.transpose([times, np.arcsin(to[target][2] / distance), distance])[clear].tolist()
        return [self.observation(channel, time, self._sigma(*where)) for time, *where in rows]

    def tabulate(self, instants: Instants) -> _PictureTable:
        (center, epoch, _, ephemeris), seconds = self.frame, instants.seconds
        origin, light = ephemeris.state(center, epoch, seconds), np.zeros(len(seconds))
        for _ in range(2):
            light = norm(ephemeris.state(self.table.body, epoch, seconds - light) - origin - instants.orbit) / C
        target = ephemeris.state(self.table.body, epoch, seconds - light)
        target[:3] -= origin[:3]
        body = bending_body(self.frame, seconds, instants.orbit)
        return _PictureTable(target.T[..., None], origin[3:].T[..., None], light, body[..., None])

    def locate(self, layout: Layout) -> _Rows:
        clock = [layout.row(name) for name in (BIAS, PROPER_TIME_OFFSET)]
        return _Rows([row for row in clock if row >= 0], super().locate(layout))

    def predict(self, table: _PictureTable, row: int, rows: _Rows, state: Floats) -> tuple[Floats, Floats]:
        # The picture is stamped by the onboard clock, and was taken `late` seconds after that reading.
        late, body_velocity = state[rows.clock].sum(axis=0), table.target[row, 3:]
        closing = body_velocity - table.center_velocity[row] - state[3:6]
        sight = table.target[row, :3] - state[:3] + late * closing
        slowing = C + dot(sight, body_velocity) / norm(sight)
        sight = sight - body_velocity * (norm(sight) - C * table.light_s[row]) / slowing
        (x, y, z), distance = sight, norm(sight)
        flat = np.hypot(x, y)
        if self.column == _RIGHT_ASCENSION:
            value, gradient = np.arctan2(y, x), np.array([-y, x, 0 * z]) / flat**2
        elif self.column == _DECLINATION:
            value, gradient = np.arctan2(z, flat), np.array([-x * z, -y * z, flat**2]) / (flat * distance**2)
        else:
            sine = np.minimum(self.radius / distance, 1 - 1e-9)
            value, gradient = 2 * np.arcsin(sine), -2 * sine / np.sqrt(1 - sine**2) * sight / distance**2
        gradient = gradient - dot(gradient, body_velocity) * sight / (distance * slowing)
        partials = np.zeros(state.shape)
        partials[:3], partials[3:6], partials[rows.clock[:1]] = -gradient, -late * gradient, dot(gradient, closing)
        add_biases(value, partials, state, rows.bias)
        return value, partials

    def nonlinear_variance(self, table: _PictureTable, row: int, rows: _Rows, state: Floats, factor: Floats) -> Floats:
        separation = state[:6] - table.target[row]
        length, distance = underweighting(factor, [separation, state[:6] - table.body[row]])[0], norm(separation)
        if self.column == _DIAMETER:
            return (2 * self.radius * length / distance**2) ** 2
        return (length / (np.hypot(*separation[:2]) if self.column == _RIGHT_ASCENSION else distance)) ** 2

    def nonlinear_noise(self, table: _PictureTable, row: int, *given: Floats) -> Floats:
        state, before, after = given[-3:]
        return loosening(before, after, state[:6] - table.body[row])

    def modulus(self, table: _PictureTable, row: int) -> float:
        return math.tau if self.column == _RIGHT_ASCENSION else math.inf
