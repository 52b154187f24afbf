"""Position fixes, as from a GNSS receiver. Their times are true ones, and do not see the onboard clock."""

from collections.abc import Callable, Sequence
from typing import Any, Literal, NamedTuple, get_args

import numpy as np
from pydantic import Field

from odkit.compiled import Floats
from odkit.measurement.biases import LengthBias, add_biases
from odkit.measurement.curvature import bending_body, loosening, underweighting
from odkit.measurement.model import Frame, Instants, MeasurementModel, MeasurementTable, Nominal, Observation
from odkit.measurement.radio.site import earth_rotation
from odkit.measurement.series import Component, Series
from odkit.tables.base import Name, Positive, Triple

Axis = Literal["x", "y", "z"]


class PositionFix(Series, MeasurementTable):
    """Position fixes. The channels are `NAME_x`, `NAME_y` and `NAME_z`."""

    name: Name = Field("fix", description="Its name in results.")
    sigma_m: Positive = Field(description="Of each axis of one fix.")
    sigma_scale: dict[Axis, Positive] = Field({}, description="The filter's factors on that sigma.")
    axes: Literal["inertial", "earth-fixed"] = Field(
        "inertial", description="ICRF axes about the orbit's centre, or ITRF about the Earth."
    )
    bias: LengthBias | None = Field(None, description="Adds `NAME_x_bias` and so on.")
    values_km: list[Triple] = Field([], description="The positions at `times_s`, if the data are real.")

    def rows(self) -> Sequence[Sequence[float]]:
        return self.values_km

    def channels(self, frame: Frame, key: str) -> list[MeasurementModel]:
        return [_Axis(self, column, frame, key) for column in range(3)]


class _FixTable(NamedTuple):
    axis: Floats  # (times, 3)
    offset: Floats  # the value at the orbit's centre
    body: Floats


class _Axis(Component):
    kind, unit = "position", "m"

    def __init__(self, table: PositionFix, column: int, frame: Frame, key: str) -> None:
        super().__init__(table, column, key)
        axis: Axis = get_args(Axis)[column]
        self.table = table
        self.frame = frame
        self.station = table.name
        self.name = f"{table.name}_{axis}"
        self.sigma_scale = table.sigma_scale.get(axis, 1.0)
        self.scale_key = f"{key}.sigma_scale.{axis}"
        self.turns_with_earth = table.axes == "earth-fixed"
        if table.bias:
            self.bias = table.bias.offset(self.name)

    def recorded(self, channel: int) -> list[Observation]:
        rows = zip(self.table.times_s, self.table.values_km, strict=False)
        return [self.observation(channel, time, self.table.sigma_m, 1e3 * row[self.column]) for time, row in rows]

    def plan(self, channel: int, nominal: Callable[[], Nominal]) -> list[Observation]:
        return [self.observation(channel, time, self.table.sigma_m) for time in self.times(nominal).tolist()]

    def tabulate(self, instants: Instants) -> _FixTable:
        (center, epoch, _, ephemeris), seconds = self.frame, instants.seconds
        body = bending_body(self.frame, seconds, instants.orbit)[..., None]
        if self.table.axes == "inertial":
            return _FixTable(np.tile(np.eye(3)[self.column], (len(seconds), 1)), np.zeros(len(seconds)), body)
        axis = earth_rotation(epoch, seconds)[self.column]
        return _FixTable(
            axis.T, (axis * ephemeris.relative_state(center, "earth", epoch, seconds)[:3]).sum(axis=0), body
        )

    def predict(self, table: _FixTable, row: int, rows: Any, state: Floats) -> tuple[Floats, Floats]:
        partials = np.zeros(state.shape)
        partials[:3] = table.axis[row, :, None]
        value = table.offset[row] + (partials[:3] * state[:3]).sum(axis=0)
        add_biases(value, partials, state, rows)
        return value, partials

    def nonlinear_noise(self, table: _FixTable, row: int, *given: Floats) -> Floats:
        state, before, after = given[-3:]
        return loosening(before, after, state[:6] - table.body[row])

    def nonlinear_variance(self, table: _FixTable, row: int, rows: Any, state: Floats, factor: Floats) -> Floats:
        return underweighting(factor, [state[:6] - table.body[row]])[0] ** 2
