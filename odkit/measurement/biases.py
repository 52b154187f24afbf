"""Biases that are added to a computed value: one part that is constant, and one that is drawn anew for each pass."""

import math
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from odkit.compiled import Floats, Integers
from odkit.states.block import Block, Uncertain
from odkit.tables.base import NonNegative, Number

DEGREE = math.pi / 180
_VALUE, _SIGMA = "Its expected value.", "The sigma of its constant part."
_PASS_SIGMA = "The sigma of a further part, which is new in each pass."


class Offset(NamedTuple):
    """The states whose sum is one bias. Either may be absent."""

    constant: Block | None = None
    by_pass: Block | None = None

    @property
    def blocks(self) -> list[Block]:
        return [block for block in self if block]


class Bias(Uncertain):
    true_scale: NonNegative = Field(1.0, description="A simulated truth's spreads, as a multiple of these sigmas.")

    def _offset(self, name: str, unit: str, value: float, sigma: float, pass_sigma: float, size: float = 1.0) -> Offset:
        def block(suffix: str, mean: float, spread: float) -> Block | None:
            state = self.state(f"{name}_{suffix}", unit, spread, self.true_scale * spread, si_per_unit=size)
            return Block([state._replace(mean=size * mean)]) if mean or spread else None

        return Offset(block("bias", value, sigma), block("pass_bias", 0.0, pass_sigma))


class LengthBias(Bias):
    """A bias in metres."""

    value_m: Number = Field(0.0, description=_VALUE)
    sigma_m: NonNegative = Field(0.0, description=_SIGMA)
    pass_sigma_m: NonNegative = Field(0.0, description=_PASS_SIGMA)

    def offset(self, name: str) -> Offset:
        return self._offset(name, "m", self.value_m, self.sigma_m, self.pass_sigma_m)


class RateBias(Bias):
    """A bias in metres a second."""

    value_m_s: Number = Field(0.0, description=_VALUE)
    sigma_m_s: NonNegative = Field(0.0, description=_SIGMA)
    pass_sigma_m_s: NonNegative = Field(0.0, description=_PASS_SIGMA)

    def offset(self, name: str) -> Offset:
        return self._offset(name, "m_s", self.value_m_s, self.sigma_m_s, self.pass_sigma_m_s)


class DelayBias(Bias):
    """A bias in seconds."""

    value_s: Number = Field(0.0, description=_VALUE)
    sigma_s: NonNegative = Field(0.0, description=_SIGMA)
    pass_sigma_s: NonNegative = Field(0.0, description=_PASS_SIGMA)

    def offset(self, name: str) -> Offset:
        return self._offset(name, "s", self.value_s, self.sigma_s, self.pass_sigma_s)


class AngleBias(Bias):
    """A bias on each angle of a pair."""

    value_deg: Number | Annotated[list[Number], Field(min_length=2, max_length=2)] = Field(
        0.0, description="Its expected value, or one for each angle."
    )
    sigma_deg: NonNegative = Field(0.0, description=_SIGMA)
    pass_sigma_deg: NonNegative = Field(0.0, description=_PASS_SIGMA)

    def offset(self, name: str, second: bool) -> Offset:
        value = self.value_deg[second] if isinstance(self.value_deg, list) else self.value_deg
        return self._offset(name, "deg", value, self.sigma_deg, self.pass_sigma_deg, DEGREE)


def add_biases(value: Floats, partials: Floats, state: Floats, rows: Integers, factor: Floats | float = 1.0) -> None:
    """Adds the states in ``rows``, times ``factor``, in place."""
    for row in np.asarray(rows).tolist():
        value += factor * state[row]
        partials[row] = factor
