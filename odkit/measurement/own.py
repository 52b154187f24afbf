"""A measurement that a user writes, outside the package."""

import math
from collections.abc import Callable, Sequence
from typing import Annotated, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from odkit.compiled import Floats
from odkit.errors import InputError
from odkit.measurement.model import (
    MAX_MEASUREMENTS,
    Instants,
    MeasurementModel,
    MeasurementTable,
    ModelRows,
    Nominal,
    Observation,
)
from odkit.measurement.series import check_times, planned_times
from odkit.measurement.setting import Setting
from odkit.platforms.platform import ORBIT_SIZE
from odkit.states.block import Block
from odkit.states.layout import Layout
from odkit.states.own import Model, OwnTable
from odkit.tables.base import NonNegative, Number, Positive
from odkit.tables.effects import NO_SIDE_EFFECTS, side_effects

_TRIED = 5  # instants at which a formula is checked


class Measurement(Model):
    """Your own measurement. Derive a class from this, and give an instance to ``Scenario.add``.

    Write ``value(self, seconds, position, velocity, **states)`` for one trial, with arguments as for ``Force``. It
    returns one number. ``partials``, with the same arguments, is optional: the derivatives by position, velocity and
    each state in turn. An entry of ``states`` may be the name of any state of the scenario, which it then shares.

    ``Force`` says how a model is named, differentiated, compiled and swept. A scenario with such a measurement needs no
    pulsar and no clock. A run cannot simulate one beside real data, and ``to_filterpy`` and a cold start refuse one.

    Attributes:
        sigma: the noise of one measurement, in the value's unit, whose name is ``unit``.
        interval_s: simulate one every so many seconds. Or give ``times_s``, in seconds from the epoch.
        values: what was measured at ``times_s``, for a run on real data.
        modulus: for a value that wraps, as an angle does.

    >>> import numpy as np, odkit
    >>> class Altimeter(odkit.Measurement):
    ...     unit, sigma, interval_s = "m", 50.0, 600.0
    ...     def value(self, seconds, position, velocity):
    ...         return np.linalg.norm(position) - 1_737_400.0
    >>> odkit.load("lunar-orbit").add(Altimeter(sigma=20.0)).own_measurement[0].sigma
    20.0
    """

    unit: str = ""
    sigma: float | None = None
    interval_s: float | None = None
    times_s: Sequence[float] | None = None
    values: Sequence[float] | None = None
    modulus: float | None = None


class OwnMeasurement(OwnTable, MeasurementTable):
    """A measurement of the user's own.

    `Scenario.add` writes this table from an `odkit.Measurement`. See [your own model](guides/own-model.md).
    """

    unit: Annotated[str, Field(max_length=40)] = Field(
        "", description="The name of its unit, for results.", json_schema_extra=NO_SIDE_EFFECTS
    )
    sigma: Positive = Field(
        description="The noise of one measurement, in that unit.", json_schema_extra=NO_SIDE_EFFECTS
    )
    sigma_scale: Positive = Field(
        1.0,
        description="The filter multiplies that sigma by this factor.",
        json_schema_extra=side_effects("The simulated noise stays as it was. `tune` fits this key."),
    )
    interval_s: Positive | None = Field(
        None, description="Simulate one measurement at each multiple of this time.", json_schema_extra=NO_SIDE_EFFECTS
    )
    times_s: list[NonNegative] = Field(
        [],
        max_length=MAX_MEASUREMENTS,
        description="The times of the measurements, in place of `interval_s`. Real values need them.",
        json_schema_extra=NO_SIDE_EFFECTS,
    )
    values: list[Number] = Field(
        [],
        description="Real data, with a value for each of `times_s`.",
        json_schema_extra=side_effects("They make the run one on real data, as a file in `[measurements]` does."),
    )
    modulus: Positive | None = Field(
        None,
        description="The value is known only modulo this, as an angle is.",
        json_schema_extra=side_effects(
            "The residual then wraps, and `filter.cycle_sigma` holds a measurement back while its cycle is in doubt."
        ),
    )

    @model_validator(mode="after")
    def _has_its_times(self) -> Self:
        check_times(self.interval_s, self.times_s, len(self.values))
        return self

    def channels(self, setting: Setting, key: str) -> list[MeasurementModel]:
        return [_OwnModel(self, key, setting.scenario_name)]


class _OwnInstants(NamedTuple):
    seconds: Floats
    known: Floats  # (6, times): the part of the spacecraft's orbit that is no state


class _OwnModel(MeasurementModel):
    """Evaluates the user's formula."""

    kind = "own"

    def __init__(self, table: OwnMeasurement, key: str, scenario_name: str) -> None:
        self.table = table
        self.name = table.name
        self.unit = table.unit
        self.sigma_scale = table.sigma_scale
        self.scale_key = f"{key}.sigma_scale"
        self._key = key
        self._numbers = np.array(table.numbers(), dtype=float)  # whole once ``locate`` has found the shared states
        self._scenario_name = scenario_name
        self._verified = False
        table.formula("value", 1)  # refuses a faulty one at once

    def blocks(self) -> list[Block]:
        return self.table.own_blocks()

    def recorded(self, channel: int) -> list[Observation]:
        rows = zip(self.table.times_s, self.table.values, strict=False)
        return [Observation.instant(channel, time, self.table.sigma, value) for time, value in rows]

    @property
    def plans(self) -> bool:
        return bool(self.table.interval_s or self.table.times_s)

    def plan(self, channel: int, nominal: Callable[[], Nominal]) -> list[Observation]:
        times = planned_times(self.table.interval_s, self.table.times_s, nominal(), self._key)
        return [Observation.instant(channel, time, self.table.sigma) for time in times.tolist()]

    def tabulate(self, instants: Instants) -> _OwnInstants:
        seconds = instants.seconds
        if not self._verified:
            tried = np.linspace(0, len(seconds) - 1, _TRIED).astype(int)
            self.table.formula("value", 1).verify(self._numbers, seconds[tried], instants.orbit[:, tried])
            self._verified = True
        return _OwnInstants(seconds, self.craft.known_orbit(seconds))

    def locate(self, layout: Layout) -> ModelRows:
        """Find its own states, and after them those that it shares."""
        try:
            self._numbers = np.array(self.table.sharing(layout.states).numbers(), dtype=float)
        except InputError as error:
            raise InputError(error.cause, self._scenario_name, f"{self._key}.{error.place}") from None
        rows = super().locate(layout)
        shared = np.array([layout.row(name) for name in self.table.shares.values()], dtype=np.int64)
        return rows._replace(own=np.append(rows.own, shared))

    def predict(self, table: _OwnInstants, row: int, rows: ModelRows, state: Floats) -> tuple[Floats, Floats]:
        seconds = np.full(state.shape[1], table.seconds[row])
        orbit = self.craft.orbit(table.known[:, row], rows.craft, state)
        arguments = np.vstack([seconds, orbit, state[rows.own]])
        values, slopes = self.table.formula("value", 1).evaluate(self._numbers, arguments, True)
        partials = np.zeros(state.shape)
        self.craft.add_partials(slopes[:ORBIT_SIZE], rows.craft, partials)
        for own_row, slope in zip(rows.own, slopes[ORBIT_SIZE:], strict=True):  # two arguments may share a row
            partials[own_row] += slope
        return values[0], partials

    def modulus(self, table: _OwnInstants, row: int) -> float:
        return self.table.modulus or math.inf
