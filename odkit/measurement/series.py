"""What cameras and position fixes share: times that are even or listed, and values that the scenario may hold."""

import math
from collections.abc import Callable, Sequence
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from odkit.compiled import Floats
from odkit.errors import InputError
from odkit.measurement.biases import Offset
from odkit.measurement.model import MAX_MEASUREMENTS, MeasurementModel, Nominal, Observation
from odkit.states.block import Block
from odkit.tables.base import NonNegative, Positive, Table


class Series(Table):
    interval_s: Positive | None = Field(None, description="Simulate one every so many seconds.")
    times_s: list[NonNegative] = Field([], max_length=MAX_MEASUREMENTS, description="Or take them at these times.")

    def rows(self) -> Sequence[Sequence[float]]:
        """What was measured at ``times_s``."""
        raise NotImplementedError

    @model_validator(mode="after")
    def _has_its_times(self) -> Self:
        if self.interval_s and self.times_s:
            raise ValueError("give interval_s or times_s, not both")
        if self.rows() and len(self.rows()) != len(self.times_s):
            raise ValueError(f"there are {len(self.rows())} values and {len(self.times_s)} times_s; give one for each")
        return self


class Component(MeasurementModel):
    """One column of a series."""

    bias = Offset()

    def __init__(self, table: Series, column: int, key: str) -> None:
        self.series, self.column, self.key = table, column, key

    def blocks(self) -> list[Block]:
        if self.bias.by_pass:
            raise InputError("only stations have passes; remove the sigma by pass", place=f"{self.key}.bias")
        return self.bias.blocks

    def observation(self, channel: int, seconds: float, sigma: float, value: float = math.nan) -> Observation:
        return Observation(channel, [(seconds, seconds)], 0.0, sigma, value=value)

    @property
    def plans(self) -> bool:
        return bool(self.series.interval_s or self.series.times_s)

    def times(self, nominal: Callable[[], Nominal]) -> Floats:
        (start, end, _), interval = nominal(), self.series.interval_s
        if interval and end / interval > MAX_MEASUREMENTS:
            cause = f"makes over {MAX_MEASUREMENTS:,} measurements; lengthen it"
            raise InputError(cause, place=f"{self.key}.interval_s")
        times = interval * np.arange(1, end // interval + 1) if interval else np.array(self.series.times_s, dtype=float)
        return times[(times >= start) & (times <= end)]
