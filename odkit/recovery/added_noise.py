"""The noise that a hypothesis adds to that of the scenario, as each spacecraft takes it.

Its densities have two rows for each spacecraft: of white acceleration, or on a surface of a walk, and then of the
clock's white frequency noise.
"""

import numpy as np

from odkit.compiled import Floats
from odkit.dynamics.clock import BIAS
from odkit.estimation.system import System
from odkit.platforms.platform import OrbitRows
from odkit.states.transition import PlatformStep, Transition

ROWS_OF_A_CRAFT = 2
PROCESS = slice(0, None, ROWS_OF_A_CRAFT)
CLOCK = slice(1, None, ROWS_OF_A_CRAFT)
_OWN = OrbitRows(0)  # among the columns of a spacecraft's own step, which begin with its orbit


def row_count(system: System) -> int:
    return ROWS_OF_A_CRAFT * len(system.spacecraft)


def clock_columns(system: System) -> Floats:
    """A column (states, spacecraft) that selects each one's clock bias, or is zero if it has no clock."""
    columns = np.zeros((system.layout.size, len(system.layouts)))
    for number, layout in enumerate(system.layouts):
        if layout.row(BIAS) >= 0:
            columns[layout.row(BIAS), number] = 1.0
    return columns


def _kicked(own: PlatformStep, kicked: slice, sigma: Floats) -> PlatformStep:
    rows, sources, _ = own.noise.shape
    noise = np.zeros((rows, sources + 3, len(sigma)))
    noise[:, :sources] = own.noise
    by_kick = own.matrix[:, kicked]
    np.multiply(by_kick, sigma, out=noise[: len(by_kick), sources:])
    return own._replace(noise=noise)


def with_kicks(system: System, transition: Transition, sigmas: Floats, clocks: Floats) -> Transition:
    """A step with more noise: a kick of ``sigmas`` (spacecraft, filters) at its start, and the ``clock_columns``.

    A kick is to the velocity, or on a surface to the position. The clocks' columns are the last shared sources.
    """
    each = zip(system.spacecraft, transition.platforms, sigmas, strict=True)
    platforms = tuple(
        _kicked(own, _OWN.velocity if craft.orbits else _OWN.position, sigma) for craft, own, sigma in each
    )
    return transition._replace(platforms=platforms, shared_noise=np.hstack([transition.shared_noise, clocks]))


def added_sigmas(system: System, densities: Floats, gap_s: float) -> Floats:
    """The sigma that one filter's added noise gives each state over a gap."""
    variance = clock_columns(system) @ densities[CLOCK] * gap_s
    for craft, density in zip(system.spacecraft, densities[PROCESS], strict=True):
        if craft.orbits:
            variance[craft.rows.position] = density * (gap_s**3 / 3)
            variance[craft.rows.velocity] = density * gap_s
        else:
            variance[craft.rows.position] = density * gap_s
    return np.sqrt(variance)
