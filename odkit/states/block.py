"""A state block: named states with their units, prior and mode, and how they move and gather noise."""

import math
from collections.abc import Iterable
from typing import Literal, NamedTuple

import numpy as np
from pydantic import Field

from odkit.compiled import Floats
from odkit.tables.base import Table
from odkit.tables.effects import side_effects

Mode = Literal["estimate", "consider", "ignore"]
TRUE_SPREAD = "The spread in a simulated truth, if it differs from the filter's."


class State(NamedTuple):
    """One state. It is held in SI, and shown in ``unit``, which is ``si_per_unit`` SI units."""

    name: str
    unit: str
    si_per_unit: float = 1.0
    mode: Mode = "estimate"
    sigma: float = 0.0  # the filter's prior; the orbit and the clock take theirs from a full matrix
    true_sigma: float = 0.0
    time_s: float = math.inf  # the correlation time of a Gauss-Markov state
    mean: float = 0.0  # at the start

    @property
    def label(self) -> str:
        """The name with its unit, as in a CSV header."""
        return f"{self.name}_{self.unit}" if self.unit else self.name

    def spread(self, true: bool) -> float:
        """Its sigma in a simulated truth, or else in the filter."""
        return self.true_sigma if true else self.sigma


class Block:
    """Independent states of one mode, each a constant or a first-order Gauss-Markov process.

    Another process overrides ``prior``, ``step`` and ``moves``. ``source`` is its line in the error budget. At each
    time in ``renewals`` the block takes the step that ``renewal`` gives. With ``true``, a method gives the truth's
    model, and otherwise the filter's.
    """

    def __init__(self, states: Iterable[State], source: str = "", renewals: Iterable[float] = ()) -> None:
        self.states = tuple(states)
        self.renewals = tuple(renewals)
        self.source = source or self.states[0].name.replace("_", " ")

    @property
    def mode(self) -> Mode:
        return self.states[0].mode

    @property
    def moves(self) -> bool:
        """Whether time changes its states."""
        return any(math.isfinite(state.time_s) for state in self.states)

    def prior(self, true: bool) -> Floats:
        """A lower-triangular factor of the covariance at the start."""
        return np.diag([state.spread(true) for state in self.states])

    def step(self, intervals_s: Floats, true: bool) -> tuple[Floats, Floats]:
        """For each interval, the transition matrix and a factor of the noise, which has a fixed number of columns.

        A Gauss-Markov state decays by φ = exp(−t/τ), and gains the variance σ² (1 − φ²).
        """
        times_s = [state.time_s for state in self.states]
        decay = np.exp(-intervals_s[:, None, None] / times_s)
        matrix = np.eye(len(self.states)) * decay
        noise = self.prior(true) * np.sqrt(1 - decay**2)
        return matrix, noise

    def renewal(self, seconds: float, true: bool) -> tuple[Floats, Floats]:
        """The matrix and the noise factor of a renewal. By default the states are forgotten and drawn anew."""
        size = len(self.states)
        return np.zeros((size, size)), self.prior(true)


class Uncertain(Table):
    """The base of a table that brings states."""

    mode: Mode = Field(
        "estimate",
        description="Whether the filter estimates this error, only allows for it, or takes it as zero. See [uncertain"
        " parameters](scenario.md#uncertain-parameters).",
        json_schema_extra=side_effects("A simulated truth has the error in every mode."),
    )

    def state(
        self,
        name: str,
        unit: str,
        sigma: float,
        true_sigma: float | None = None,
        time_s: float = math.inf,
        si_per_unit: float = 1.0,
    ) -> State:
        """A state in this table's mode, from sigmas in ``unit``. An ignored state is zero to the filter."""
        true_sigma = sigma if true_sigma is None else true_sigma
        believed = 0.0 if self.mode == "ignore" else sigma
        return State(name, unit, si_per_unit, self.mode, si_per_unit * believed, si_per_unit * true_sigma, time_s)
