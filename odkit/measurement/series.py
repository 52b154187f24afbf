"""Measurements at times that are even or listed, whose values the scenario itself may hold."""

from collections.abc import Sequence
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from odkit.compiled import Floats
from odkit.errors import InputError
from odkit.measurement.model import MAX_MEASUREMENTS, MeasurementTable, Nominal
from odkit.tables.base import NonNegative, Positive, Table
from odkit.tables.effects import NO_SIDE_EFFECTS, side_effects


def check_times(interval_s: float | None, times_s: Sequence[float], value_count: int) -> None:
    """Raise a ValueError unless a table says when it measures in one way, and has one value a time or none."""
    if interval_s and times_s:
        raise ValueError("give interval_s or times_s, not both")
    if value_count and value_count != len(times_s):
        raise ValueError(f"there are {value_count} values and {len(times_s)} times_s; give one for each")


def planned_times(interval_s: float | None, times_s: Sequence[float], nominal: Nominal, key: str) -> Floats:
    """Return the multiples of the interval, or else the listed times, that fall within the flight."""
    if not interval_s:
        times = np.array(times_s, dtype=float)
    elif nominal.end / interval_s > MAX_MEASUREMENTS:
        raise InputError(f"makes over {MAX_MEASUREMENTS:,} measurements; lengthen it", place=f"{key}.interval_s")
    else:
        times = interval_s * np.arange(1, nominal.end // interval_s + 1)
    return times[(times >= nominal.start) & (times <= nominal.end)]


class SeriesTable(Table, MeasurementTable):
    """The base of a table that says when it measures."""

    interval_s: Positive | None = Field(
        None,
        description="Simulate one measurement at each multiple of this time.",
        json_schema_extra=side_effects(
            "Where it exceeds `tracking.pass_gap_s`, each measurement is a pass of its own, with a new draw of any"
            " bias by pass."
        ),
    )
    times_s: list[NonNegative] = Field(
        [],
        max_length=MAX_MEASUREMENTS,
        description="The times of the measurements, in place of `interval_s`. Real values need them.",
        json_schema_extra=NO_SIDE_EFFECTS,
    )

    def rows(self) -> Sequence[Sequence[float]]:
        """What was measured at ``times_s``, if the table holds that."""
        return ()

    @model_validator(mode="after")
    def _has_its_times(self) -> Self:
        check_times(self.interval_s, self.times_s, len(self.rows()))
        return self

    @property
    def has_times(self) -> bool:
        return bool(self.interval_s or self.times_s)

    def times(self, nominal: Nominal, key: str) -> Floats:
        """When to simulate it. ``key`` is the table's own."""
        return planned_times(self.interval_s, self.times_s, nominal, key)
