"""What the core needs to know of a guidance law."""

from odkit.compiled import Floats
from odkit.dynamics.burn import Burn


class Law:
    """Turns each trial's estimate into that trial's burn. This one flies the plan, whatever the estimate."""

    def correction(self, planned: Burn, orbit: Floats) -> Floats | None:
        """The Δv (3, trials) in ICRF axes to add to a planned burn, from the estimated orbits (6, trials) before it."""
        return None

    def burn(self, planned: Burn, orbit: Floats) -> Burn:
        """The burn that the trials fly."""
        correction = self.correction(planned, orbit)
        return planned if correction is None else planned._replace(correction=correction)


AS_PLANNED = Law()
