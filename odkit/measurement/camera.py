"""Pictures of a body against the stars: its direction, and its apparent diameter.

The stars share the camera's aberration, so the direction is astrometric: to where the body was when the light left it.
"""

import math
from collections.abc import Callable, Sequence
from typing import Annotated, Literal, NamedTuple, Self, get_args

import numpy as np
from pydantic import Field, model_validator

from odkit.astro.constants import C
from odkit.compiled import Flags, Floats, Integers
from odkit.compiled.vectors import dot, norm
from odkit.dynamics.clock import BIAS, PROPER_TIME_OFFSET
from odkit.errors import warn
from odkit.measurement.biases import DEGREE, AngleBias, add_biases
from odkit.measurement.curvature import GeometricModel
from odkit.measurement.model import Instants, MeasurementModel, Nominal, Observation
from odkit.measurement.series import SeriesTable
from odkit.measurement.setting import Setting
from odkit.measurement.sight_curvature import sight_errors
from odkit.platforms.body import CelestialBody, hides
from odkit.platforms.platform import Frame, OrbitRows, Platform
from odkit.platforms.shift import BodyShift, shift_to
from odkit.states.layout import Layout
from odkit.tables.base import AnyBody, Name, NonNegative, Number, Positive
from odkit.tables.effects import NO_SIDE_EFFECTS, side_effects

Part = Literal["right_ascension", "declination", "diameter"]
_PARTS: tuple[Part, ...] = get_args(Part)
_RIGHT_ASCENSION, _DECLINATION, _DIAMETER = range(3)  # their columns in a row of values
_LIGHT_TIME_STEPS = 2  # for the nominal orbit; each trial then takes one Newton step of its own
_TINY = 1e-9  # keeps a sigma finite at the pole, and a slope at the body's surface


class Camera(SeriesTable):
    """Pictures of one body.

    A picture gives the body's astrometric right ascension and declination, and may give its apparent diameter. The body
    is a sphere, and its lighting is not modelled. No picture is simulated while another body is in the way. The
    channels are `NAME_right_ascension`, `NAME_declination` and `NAME_diameter`.
    """

    body: AnyBody = Field(
        description="The body that it looks at. From Mars outwards, a planet stands at its system's barycentre unless"
        " you add its moons.",
        json_schema_extra=NO_SIDE_EFFECTS,
    )
    name: Name | None = Field(
        None,
        description="Its name in results. By default it is the body's, so a second camera on one body needs its own.",
        json_schema_extra=NO_SIDE_EFFECTS,
    )
    sigma_deg: Positive = Field(
        description="The noise of the direction, along each axis on the sky.", json_schema_extra=NO_SIDE_EFFECTS
    )
    center_sigma_km: NonNegative = Field(
        0.0,
        description="A further noise at the body, from finding its centre or limb. It is independent from picture to"
        " picture.",
        json_schema_extra=side_effects(
            "Its angle grows as the body nears, and it adds to the noise of the diameter too. With real data it needs"
            " the diameters, which give the distance."
        ),
    )
    diameter_sigma_deg: Positive | None = Field(
        None,
        description="The noise of the apparent diameter. Without it the diameter is not measured.",
        json_schema_extra=side_effects(
            "It adds a channel that measures distance, and a third number to each row of `values_deg`. A body from an"
            " SPK file needs `dynamics.body.radius_km` for it."
        ),
    )
    sigma_scale: dict[Part, Positive] = Field(
        {},
        description="The filter's factors on those sigmas, by angle, such as `{ diameter = 2.0 }`.",
        json_schema_extra=side_effects("The simulated noise stays as it was. `tune` fits these factors."),
    )
    bias: AngleBias | None = Field(
        None,
        description="A bias of the direction. The diameter has none.",
        json_schema_extra=side_effects(
            "It adds states and budget lines for each angle, such as `NAME_right_ascension_bias` and"
            " `NAME_declination_pass_bias`."
        ),
    )
    sun_keep_out_deg: Annotated[NonNegative, Field(le=180)] = Field(
        30.0,
        description="No picture is simulated while the body is this near the Sun.",
        json_schema_extra=side_effects("A warning says if that leaves no picture at all."),
    )
    values_deg: list[list[Number]] = Field(
        [],
        description="Real data, with a row for each of `times_s`: the ICRF right ascension, the declination and any"
        " diameter. The times are readings of the onboard clock.",
        json_schema_extra=side_effects("They make the run one on real data, as a file in `[measurements]` does."),
    )
    sigma_factors: list[list[Positive]] = Field(
        [],
        description="A factor on the sigma of each number in `values_deg`, in the same rows, for pictures that differ"
        " in quality.",
        json_schema_extra=NO_SIDE_EFFECTS,
    )

    @property
    def parts(self) -> tuple[Part, ...]:
        """What each picture measures."""
        return _PARTS if self.diameter_sigma_deg else _PARTS[:_DIAMETER]

    def rows(self) -> Sequence[Sequence[float]]:
        return self.values_deg

    @model_validator(mode="after")
    def _has_whole_rows(self) -> Self:
        for number, row in enumerate(self.values_deg, start=1):
            if len(row) != len(self.parts):
                raise ValueError(f"row {number} of values_deg needs two angles, and a third with diameter_sigma_deg")
            if abs(row[_DECLINATION]) > 90 or not all(0 < size < 180 for size in row[_DIAMETER:]):
                raise ValueError(f"row {number} of values_deg has an impossible declination or diameter; correct it")
        if self.values_deg and self.center_sigma_km and not self.diameter_sigma_deg:
            raise ValueError("with real data, center_sigma_km needs the diameters; give them, or put it in sigma_deg")
        if self.sigma_factors and list(map(len, self.sigma_factors)) != list(map(len, self.values_deg)):
            raise ValueError("sigma_factors needs one factor for each number in values_deg, in the same rows")
        return self

    def channels(self, setting: Setting, key: str) -> list[MeasurementModel]:
        if self.diameter_sigma_deg and not setting.frame.ephemeris.body(self.body).radius:
            cause = f"{self.body} has no size; give radius_km in its [[dynamics.body]]"
            raise setting.refuse(f"{key}.diameter_sigma_deg", cause)
        return [_Picture(self, part, setting.frame, key) for part in self.parts]


class _PictureTable(NamedTuple):
    known: Floats  # (6, times): the part of the spacecraft's orbit that is no state
    target: Floats  # (6, times): at the nominal emission, from where the centre is now; its velocity is barycentric
    center_velocity: Floats  # (3, times), barycentric
    light_s: Floats  # (times,), to the nominal orbit


class _PictureRows(NamedTuple):
    craft: slice
    target: slice
    shift: BodyShift  # to the true target
    clock_bias: int  # or −1
    clock_errors: list[int]  # the states whose sum is true time less the clock's reading
    bias: Integers


class _Picture(GeometricModel):
    """One of the angles that a picture gives."""

    unit = "deg"
    si_per_unit = DEGREE

    def __init__(self, table: Camera, part: Part, frame: Frame, key: str) -> None:
        self.table = table
        self.column = _PARTS.index(part)
        self.frame = frame
        self.key = key
        self.target = CelestialBody(table.body, frame)
        self.station = table.name or table.body
        self.name = f"{self.station}_{part}"
        self.kind = f"optical_{part}"
        self.sigma_scale = table.sigma_scale.get(part, 1.0)
        self.scale_key = f"{key}.sigma_scale.{part}"
        if table.bias and self.column != _DIAMETER:
            self.bias = table.bias.offset(self.name, is_second=self.column == _DECLINATION)

    @property
    def platforms(self) -> list[Platform]:
        return [self.craft, self.target]

    @property
    def fixed_to(self) -> str:
        return self.target.name

    def _sigma(self, declination: float, distance: float) -> float:
        """The sigma of one value. That of a right ascension is wider than the angle on the sky."""
        own_deg = self.table.diameter_sigma_deg if self.column == _DIAMETER else self.table.sigma_deg
        of_center = 1e3 * self.table.center_sigma_km / distance
        on_sky = math.hypot(DEGREE * (own_deg or 0.0), of_center)
        return on_sky / max(math.cos(declination), _TINY) if self.column == _RIGHT_ASCENSION else on_sky

    def recorded(self, channel: int) -> list[Observation]:
        observations = []
        for row, angles in enumerate(DEGREE * np.array(self.table.values_deg)):
            time = self.table.times_s[row]
            has_diameter = len(angles) > _DIAMETER
            distance = self.target.radius / math.sin(angles[_DIAMETER] / 2) if has_diameter else math.inf
            factor = self.table.sigma_factors[row][self.column] if self.table.sigma_factors else 1.0
            sigma = factor * self._sigma(angles[_DECLINATION], distance)
            observations.append(Observation.instant(channel, time, sigma, angles[self.column]))
        return observations

    @property
    def plans(self) -> bool:
        return self.table.has_times

    def plan(self, channel: int, nominal: Callable[[], Nominal]) -> list[Observation]:
        times = self.table.times(nominal(), self.key)
        position = nominal().orbit(times)[:3]
        sight = self.target.known_orbit(times)[:3] - position
        visible = self._is_visible(times, position, sight)
        if self.column == _RIGHT_ASCENSION and not visible.any():  # one of its channels says so for all
            warn(f"the camera {self.station} takes no picture; its body is hidden, or too near the Sun")
        distances = norm(sight)
        declinations = np.arcsin(sight[2] / distances)
        pictures = np.transpose([times, declinations, distances])[visible].tolist()
        return [
            Observation.instant(channel, time, self._sigma(declination, distance))
            for time, declination, distance in pictures
        ]

    def _is_visible(self, times: Floats, position: Floats, sight: Floats) -> Flags:
        """Whether the target is far enough from the Sun, and behind no other body."""
        visible = np.ones(len(times), dtype=bool)
        ephemeris = self.frame.ephemeris
        for body in set(ephemeris.names) - {self.target.name}:
            to_body = self.frame.state_of(body, times)[:3] - position
            visible &= ~hides(ephemeris.body(body), to_body, sight)
            if body == "sun":
                keep_out = DEGREE * self.table.sun_keep_out_deg
                visible &= dot(sight, to_body) <= math.cos(keep_out) * norm(sight) * norm(to_body)
        return visible

    def tabulate(self, instants: Instants) -> _PictureTable:
        seconds = instants.seconds
        center = self.frame.barycentric_state_of(self.frame.center, seconds)
        light_s = np.zeros(len(seconds))
        for _ in range(_LIGHT_TIME_STEPS):
            light_s = norm(self.target.barycentric_orbit(seconds - light_s) - center - instants.orbit) / C
        target = self.target.barycentric_orbit(seconds - light_s)
        target[:3] -= center[:3]
        return _PictureTable(self.craft.known_orbit(seconds), target, center[3:], light_s)

    def locate(self, layout: Layout) -> _PictureRows:
        clock_bias = layout.row(BIAS)
        clock_errors = [row for row in (clock_bias, layout.row(PROPER_TIME_OFFSET)) if row >= 0]
        craft = self.craft.rows_in(layout)
        target = self.target.rows_in(layout)
        shift = shift_to(self.target.name, self.frame.center, layout)
        return _PictureRows(craft, target, shift, clock_bias, clock_errors, self.bias.rows_in(layout))

    def _target(self, table: _PictureTable, row: int, rows: _PictureRows, state: Floats) -> Floats:
        return self.target.orbit(table.target[:, row], rows.target, state)

    def predict(self, table: _PictureTable, row: int, rows: _PictureRows, state: Floats) -> tuple[Floats, Floats]:
        """Return the angle along each trial's line of sight, from the camera back to where the light left the body."""
        orbit = self._orbit(table, row, rows, state)
        target = self._target(table, row, rows, state)
        target_velocity = target[3:]
        relative_velocity = target_velocity - table.center_velocity[:, row, None] - orbit[3:]

        # The picture is stamped by the onboard clock, and was taken so much later than that reading.
        clock_error = state[rows.clock_errors].sum(axis=0)
        sight = target[:3] - orbit[:3] + clock_error * relative_velocity

        # One Newton step from the nominal light time τ to the trial's own, which solves |sight − V δτ| = c (τ + δτ).
        newton_slope = C + dot(sight, target_velocity) / norm(sight)
        sight = sight - target_velocity * (norm(sight) - C * table.light_s[row]) / newton_slope

        value, by_sight = self._angle(sight)
        through_light_time = dot(by_sight, target_velocity) * sight / (norm(sight) * newton_slope)
        by_target_position = by_sight - through_light_time
        by_target = np.concatenate([by_target_position, clock_error * by_target_position])

        partials = np.zeros(state.shape)
        self.target.add_partials(by_target, rows.target, partials)
        self.craft.add_partials(-by_target, rows.craft, partials)
        if rows.clock_bias >= 0:
            partials[rows.clock_bias] = dot(by_target_position, relative_velocity)
        add_biases(value, partials, state, rows.bias)
        return value, partials

    def _angle(self, sight: Floats) -> tuple[Floats, Floats]:
        """Return this channel's angle for a line of sight (3, trials), and its gradient by that line."""
        x, y, z = sight
        distance = norm(sight)
        from_pole = np.hypot(x, y)
        if self.column == _RIGHT_ASCENSION:
            return np.arctan2(y, x), np.array([-y, x, np.zeros_like(z)]) / from_pole**2
        if self.column == _DECLINATION:
            return np.arctan2(z, from_pole), np.array([-x * z, -y * z, from_pole**2]) / (from_pole * distance**2)
        sine = np.minimum(self.target.radius / distance, 1 - _TINY)  # of half the diameter
        tangent = sine / np.sqrt(1 - sine**2)
        return 2 * np.arcsin(sine), -2 * tangent * sight / distance**2

    def nonlinear_variance(
        self, table: _PictureTable, row: int, rows: _PictureRows, state: Floats, factor: Floats
    ) -> Floats:
        """Return the second-order error of a length, as the angle that it makes."""
        craft = OrbitRows(rows.craft.start)
        orbit = self._orbit(table, row, rows, rows.shift.applied(state, craft))
        from_target = orbit - self._target(table, row, rows, state)
        errors = sight_errors(from_target[:3], factor[craft.position] + rows.shift.of(factor))
        length = errors.along if self.column == _DIAMETER else errors.across
        if self.column == _RIGHT_ASCENSION:
            return (length / np.hypot(from_target[0], from_target[1])) ** 2
        distance = norm(from_target[:3])
        if self.column == _DECLINATION:
            return (length / distance) ** 2
        return (2 * self.target.radius * length / distance**2) ** 2

    def modulus(self, table: _PictureTable, row: int) -> float:
        return math.tau if self.column == _RIGHT_ASCENSION else math.inf
