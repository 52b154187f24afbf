"""Biases that are added to a computed value: one part that is constant, and one that is drawn anew for each pass."""

import math
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from odkit.compiled import Floats, Integers
from odkit.states.block import Block, Uncertain
from odkit.states.layout import Layout
from odkit.tables.base import NonNegative, Number
from odkit.tables.effects import NO_SIDE_EFFECTS, side_effects

DEGREE = math.pi / 180
_VALUE = "The expected value of the constant part."
_VALUE_EFFECTS = (
    "The state starts at this value, which is applied in every `mode`. A simulated truth scatters about it."
)
_SIGMA = "The filter's prior sigma of the constant part."
_PASS_SIGMA = "The sigma of the part that is new in each pass."
_PASS_EFFECTS = "Except at a simulated station, a pass ends at a gap of over `tracking.pass_gap_s`."


class Offset(NamedTuple):
    """The blocks, of one state each, whose sum is one bias. Either may be absent."""

    constant: Block | None = None
    by_pass: Block | None = None

    @property
    def blocks(self) -> list[Block]:
        return [block for block in (self.constant, self.by_pass) if block]

    @property
    def pass_states(self) -> tuple[str, ...]:
        return (self.by_pass.states[0].name,) if self.by_pass else ()

    def rows_in(self, layout: Layout) -> Integers:
        return np.array([layout.row(block.states[0].name) for block in self.blocks], dtype=np.int64)


class Bias(Uncertain):
    true_scale: NonNegative = Field(
        1.0,
        description="The spreads in a simulated truth, as a multiple of these sigmas.",
        json_schema_extra=NO_SIDE_EFFECTS,
    )

    @property
    def pass_sigma(self) -> float:
        """The sigma of its part by pass, in its own unit."""
        raise NotImplementedError

    def _offset(self, name: str, unit: str, value: float, sigma: float, si_per_unit: float = 1.0) -> Offset:
        def block(suffix: str, mean: float, spread: float) -> Block | None:
            if not (mean or spread):
                return None
            state = self.state(f"{name}_{suffix}", unit, spread, self.true_scale * spread, si_per_unit=si_per_unit)
            return Block([state._replace(mean=si_per_unit * mean)])

        return Offset(constant=block("bias", value, sigma), by_pass=block("pass_bias", 0.0, self.pass_sigma))


class LengthBias(Bias):
    """A bias in metres.

    The bias is added to the computed value. It has a constant part, and a part that is drawn anew for each pass.
    """

    value_m: Number = Field(0.0, description=_VALUE, json_schema_extra=side_effects(_VALUE_EFFECTS))
    sigma_m: NonNegative = Field(0.0, description=_SIGMA, json_schema_extra=NO_SIDE_EFFECTS)
    pass_sigma_m: NonNegative = Field(0.0, description=_PASS_SIGMA, json_schema_extra=side_effects(_PASS_EFFECTS))

    @property
    def pass_sigma(self) -> float:
        return self.pass_sigma_m

    def offset(self, name: str) -> Offset:
        return self._offset(name, "m", self.value_m, self.sigma_m)


class RateBias(Bias):
    """A bias in metres a second.

    The bias is added to the computed value. It has a constant part, and a part that is drawn anew for each pass.
    """

    value_m_s: Number = Field(0.0, description=_VALUE, json_schema_extra=side_effects(_VALUE_EFFECTS))
    sigma_m_s: NonNegative = Field(0.0, description=_SIGMA, json_schema_extra=NO_SIDE_EFFECTS)
    pass_sigma_m_s: NonNegative = Field(0.0, description=_PASS_SIGMA, json_schema_extra=side_effects(_PASS_EFFECTS))

    @property
    def pass_sigma(self) -> float:
        return self.pass_sigma_m_s

    def offset(self, name: str) -> Offset:
        return self._offset(name, "m_s", self.value_m_s, self.sigma_m_s)


class DelayBias(Bias):
    """A bias in seconds.

    The bias is added to the computed value. It has a constant part, and a part that is drawn anew for each pass.
    """

    value_s: Number = Field(0.0, description=_VALUE, json_schema_extra=side_effects(_VALUE_EFFECTS))
    sigma_s: NonNegative = Field(0.0, description=_SIGMA, json_schema_extra=NO_SIDE_EFFECTS)
    pass_sigma_s: NonNegative = Field(0.0, description=_PASS_SIGMA, json_schema_extra=side_effects(_PASS_EFFECTS))

    @property
    def pass_sigma(self) -> float:
        return self.pass_sigma_s

    def offset(self, name: str) -> Offset:
        return self._offset(name, "s", self.value_s, self.sigma_s)


class AngleBias(Bias):
    """A bias on each angle of a pair.

    The bias is added to each computed angle. It has a constant part, and a part that is drawn anew for each pass.
    """

    value_deg: Number | Annotated[list[Number], Field(min_length=2, max_length=2)] = Field(
        0.0,
        description="The expected value of the constant part: one for both angles, or one for each.",
        json_schema_extra=side_effects(_VALUE_EFFECTS),
    )
    sigma_deg: NonNegative = Field(0.0, description=_SIGMA, json_schema_extra=NO_SIDE_EFFECTS)
    pass_sigma_deg: NonNegative = Field(0.0, description=_PASS_SIGMA, json_schema_extra=side_effects(_PASS_EFFECTS))

    @property
    def pass_sigma(self) -> float:
        return self.pass_sigma_deg

    def offset(self, name: str, is_second: bool) -> Offset:
        """The bias of the pair's first angle, or of its second."""
        value = self.value_deg
        if isinstance(value, list):
            value = value[1] if is_second else value[0]
        return self._offset(name, "deg", value, self.sigma_deg, DEGREE)


def add_biases(value: Floats, partials: Floats, state: Floats, rows: Integers, factor: Floats | float = 1.0) -> None:
    """Add the states in ``rows``, times ``factor``, to a value and to its partials, in place."""
    for row in rows.tolist():
        value += factor * state[row]
        partials[row] = factor
