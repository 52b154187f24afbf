"""Unmodelled accelerations, as states.

RTN axes are those of the orbit about the centre, and the partials leave out how they turn with the orbit.
"""

from typing import Any

from numpy.typing import ArrayLike
from pydantic import Field

from odkit.compiled import Floats
from odkit.compiled.vectors import Vector, combine
from odkit.dynamics.environment import Surroundings
from odkit.dynamics.forces.calling import Partials, Point, acceleration, chosen_axes, set_column
from odkit.dynamics.forces.force import Force
from odkit.states.block import TRUE_SPREAD, Block, Uncertain
from odkit.tables.base import Axes, NonNegative, NonNegativeTriple, Positive, either, triple
from odkit.tables.effects import NO_SIDE_EFFECTS, side_effects


@acceleration
def markov(at: Point, numbers: Floats, states: Any, partials: Partials) -> Vector:
    """Give the three states as accelerations along their axes. Its one number says whether those are the orbit's."""
    axes = chosen_axes(numbers[0] > 0.0, at.position, at.velocity)
    for axis in range(3):
        set_column(partials.by_state, axis, axes[axis])
    return combine(axes, states)


class Markov(Uncertain, Force):
    """Three unmodelled accelerations, as states.

    They are three first-order Gauss-Markov processes.
    """

    sigma_m_s2: Positive | NonNegativeTriple = Field(
        description="Their steady spread: one value for every axis, or three.", json_schema_extra=NO_SIDE_EFFECTS
    )
    true_sigma_m_s2: NonNegative | NonNegativeTriple | None = Field(
        None, description=TRUE_SPREAD, json_schema_extra=NO_SIDE_EFFECTS
    )
    time_s: Positive = Field(
        description="Their correlation time.",
        json_schema_extra=side_effects(
            "No step of the flight may be longer, so a short time makes a long flight slow. For one that is far"
            " shorter than the gaps between measurements, use `dynamics.acceleration_psd_m2_s3`."
        ),
    )
    axes: Axes = Field(
        "inertial",
        description="Their axes: ICRF, or radial, transverse and normal about `orbit.center`.",
        json_schema_extra=NO_SIDE_EFFECTS,
    )

    def compiled(self) -> Any:
        return markov

    def blocks(self) -> list[Block]:
        sigmas = triple(self.sigma_m_s2)
        true_sigmas = triple(either(self.true_sigma_m_s2, self.sigma_m_s2))
        states = [
            self.state(f"acceleration_{axis + 1}", "m_s2", sigmas[axis], true_sigmas[axis], self.time_s)
            for axis in range(3)
        ]
        return [Block(states, "Gauss-Markov acceleration")]

    def tabulate(self, around: Surroundings) -> ArrayLike:
        return [self.axes == "rtn"]
