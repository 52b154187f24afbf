"""How far a simulated truth starts from the nominal flight."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import block_diag

from odkit.compiled import Floats
from odkit.compiled.vectors import rtn_axes
from odkit.mission.mission import Mission
from odkit.platforms.platform import ORBIT_SIZE
from odkit.simulation.streams import Draws
from odkit.states.transition import multiply
from odkit.tables.base import triple

_STREAM = (0, 1)  # of its own, so that a trial has the same noise with and without a dispersion


def injection_factor(mission: Mission) -> Floats:
    """Give the factor (states, 6) of ``orbit.dispersion``. It has no columns if there is none."""
    table = mission.scenario.orbit
    if table is None or table.dispersion is None:
        return np.zeros((mission.layout.size, 0))
    orbit = mission.start.orbit
    axes = np.transpose(rtn_axes(orbit[:3], orbit[3:])) if table.sigma_axes == "rtn" else np.eye(3)
    of_position = axes * triple(table.dispersion.position_sigma_km)
    of_velocity = axes * triple(table.dispersion.velocity_sigma_km_s)
    factor = np.zeros((mission.layout.size, ORBIT_SIZE))
    factor[mission.orbit_rows.orbit] = 1e3 * block_diag(of_position, of_velocity)
    return factor


def injected(mission: Mission, nominal: Floats, seed: int, trials: Sequence[int]) -> Floats:
    """Give the nominal state (states, 1) with each trial's draw of the dispersion added."""
    factor = injection_factor(mission)
    return nominal + multiply(factor, Draws(seed, trials, *_STREAM).take(ORBIT_SIZE)) if factor.size else nominal
