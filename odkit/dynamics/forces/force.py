"""What the propagator needs to know of a force."""

from collections.abc import Sequence
from typing import Any, ClassVar

from numpy.typing import ArrayLike
from pydantic import Field

from odkit.compiled import Floats
from odkit.dynamics.environment import Surroundings
from odkit.states.block import TRUE_SPREAD, Block, Uncertain
from odkit.tables.base import NonNegative, Positive
from odkit.tables.effects import NO_SIDE_EFFECTS


class Force:
    """An acceleration, with its partials and its own states.

    A force that is also a ``Table`` is registered by its key in ``scenario/motion_tables.py``.
    """

    depends_on_velocity: ClassVar[bool] = False

    @property
    def fixed_to(self) -> str:
        """The body whose place it depends on, as that of a field or of air does, or "" for none but the centre."""
        return ""

    def compiled(self) -> Any:
        """Give its function, decorated with ``acceleration``."""
        raise NotImplementedError

    def tabulate(self, around: Surroundings) -> ArrayLike:
        """Give the flat list of numbers that its function is given."""
        raise NotImplementedError

    def check(self, center: str) -> None:
        """Raise an ``InputError``, placed at one of its own keys, if it cannot act about this centre."""

    def verify(self, seconds: Floats, orbits: Floats) -> None:
        """Raise an ``InputError`` if it fails on these orbits (6, times) of the flight."""

    def blocks(self) -> list[Block]:
        """List its own states, each a constant or a first-order Gauss-Markov process."""
        return []

    def reads(self) -> Sequence[str]:
        """Name the states that its function is given. One that the scenario lacks is zero, and forces may share one."""
        return [state.name for block in self.blocks() for state in block.states]

    def breaks(self, around: Surroundings) -> Sequence[float]:
        """List the times at which it jumps. The integrator stops at each."""
        return ()

    def cuts(self) -> Sequence[float]:
        """List the times at which a leg of the timeline must end."""
        return ()

    def noise_psd(self, seconds: Floats) -> Floats | float:
        """Give the white acceleration noise that it adds on each axis, which may change only at its breaks."""
        return 0.0


class Scale(Uncertain):
    """A constant fractional error in a force.

    The force is multiplied by one plus this constant.
    """

    sigma: Positive = Field(
        description="The filter's prior sigma, as a fraction of the force.", json_schema_extra=NO_SIDE_EFFECTS
    )
    true_sigma: NonNegative | None = Field(None, description=TRUE_SPREAD, json_schema_extra=NO_SIDE_EFFECTS)

    def block(self, name: str) -> Block:
        return Block([self.state(name, "", self.sigma, self.true_sigma)])
