"""Position fixes, as from a GNSS receiver. Their times are true ones, and do not see the onboard clock."""

from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple, get_args

import numpy as np
from pydantic import Field

from odkit.compiled import Floats
from odkit.compiled.vectors import dot
from odkit.measurement.biases import LengthBias, add_biases
from odkit.measurement.curvature import GeometricModel, bending_body, underweighting
from odkit.measurement.model import Instants, MeasurementModel, ModelRows, Nominal, Observation
from odkit.measurement.series import SeriesTable
from odkit.measurement.setting import Setting
from odkit.platforms.platform import ORBIT_SIZE, Frame
from odkit.platforms.site import earth_rotation
from odkit.tables.base import Name, Positive, Triple
from odkit.tables.effects import NO_SIDE_EFFECTS, side_effects

Axis = Literal["x", "y", "z"]
_AXES: tuple[Axis, ...] = get_args(Axis)


class PositionFix(SeriesTable):
    """Position fixes.

    The channels are `NAME_x`, `NAME_y` and `NAME_z`.
    """

    name: Name = Field("fix", description="Its name in results.", json_schema_extra=NO_SIDE_EFFECTS)
    sigma_m: Positive = Field(description="The noise of each coordinate of one fix.", json_schema_extra=NO_SIDE_EFFECTS)
    sigma_scale: dict[Axis, Positive] = Field(
        {},
        description="The filter's factors on that sigma, by coordinate, such as `{ z = 2.0 }`.",
        json_schema_extra=side_effects("The simulated noise stays as it was. `tune` fits these factors."),
    )
    axes: Literal["inertial", "earth-fixed"] = Field(
        "inertial",
        description="The axes of the fixes: ICRF about `orbit.center`, or ITRF about the Earth.",
        json_schema_extra=side_effects(
            "Real Earth-fixed fixes rest on the table of the Earth's orientation, and draw a warning outside it."
        ),
    )
    bias: LengthBias | None = Field(
        None,
        description="A bias of each coordinate.",
        json_schema_extra=side_effects(
            "It adds states and budget lines for each coordinate, such as `NAME_x_bias` and `NAME_x_pass_bias`."
        ),
    )
    values_km: list[Triple] = Field(
        [],
        description="Real data, with a position for each of `times_s`.",
        json_schema_extra=side_effects("They make the run one on real data, as a file in `[measurements]` does."),
    )

    def rows(self) -> Sequence[Sequence[float]]:
        return self.values_km

    def channels(self, setting: Setting, key: str) -> list[MeasurementModel]:
        return [_Coordinate(self, axis, setting.frame, key) for axis in _AXES]


class _FixTable(NamedTuple):
    known: Floats  # (6, times): the part of the spacecraft's orbit that is no state
    axis: Floats  # (3, times), in the ICRF
    at_center: Floats  # (times,): the value at the orbit's centre
    bending_body: Floats


class _Coordinate(GeometricModel):
    """One coordinate of a position."""

    kind = "position"
    unit = "m"

    def __init__(self, table: PositionFix, axis: Axis, frame: Frame, key: str) -> None:
        self.table = table
        self.column = _AXES.index(axis)
        self.frame = frame
        self.key = key
        self.station = table.name
        self.name = f"{table.name}_{axis}"
        self.sigma_scale = table.sigma_scale.get(axis, 1.0)
        self.scale_key = f"{key}.sigma_scale.{axis}"
        self.turns_with_earth = table.axes == "earth-fixed"
        if table.bias:
            self.bias = table.bias.offset(self.name)

    def recorded(self, channel: int) -> list[Observation]:
        rows = zip(self.table.times_s, self.table.values_km, strict=False)
        return [Observation.instant(channel, time, self.table.sigma_m, 1e3 * row[self.column]) for time, row in rows]

    @property
    def plans(self) -> bool:
        return self.table.has_times

    def plan(self, channel: int, nominal: Callable[[], Nominal]) -> list[Observation]:
        times = self.table.times(nominal(), self.key)
        return [Observation.instant(channel, time, self.table.sigma_m) for time in times.tolist()]

    def tabulate(self, instants: Instants) -> _FixTable:
        seconds = instants.seconds
        if self.turns_with_earth:
            axis = earth_rotation(self.frame.epoch, seconds)[self.column]
            at_center = -dot(axis, self.frame.state_of("earth", seconds)[:3])
        else:
            axis = np.zeros((3, len(seconds)))
            axis[self.column] = 1.0
            at_center = np.zeros(len(seconds))
        body = bending_body(self.frame, seconds, instants.orbit)
        return _FixTable(self.craft.known_orbit(seconds), axis, at_center, body)

    def predict(self, table: _FixTable, row: int, rows: ModelRows, state: Floats) -> tuple[Floats, Floats]:
        axis = table.axis[:, row, None]
        position = self._orbit(table, row, rows, state)[:3]
        value = table.at_center[row] + (axis * position).sum(axis=0)

        by_orbit = np.zeros((ORBIT_SIZE, 1))
        by_orbit[:3] = axis
        partials = np.zeros(state.shape)
        self.craft.add_partials(by_orbit, rows.craft, partials)
        add_biases(value, partials, state, rows.own)
        return value, partials

    def nonlinear_variance(self, table: _FixTable, row: int, rows: ModelRows, state: Floats, factor: Floats) -> Floats:
        from_body = self._orbit(table, row, rows, state) - table.bending_body[row]
        return underweighting(factor, rows.craft, [from_body]).distance ** 2
