"""Where and when the NEES of Monte Carlo peaks."""

import numpy as np
import xarray as xr

from odkit.mission.mission import Mission
from odkit.results.concerns import body_name, when
from odkit.results.observability import FilterHistory

_PEAK = 1.5  # times its due, from which a NEES that is also out of its bounds is worth a sentence


def sentence(mission: Mission, trials: xr.Dataset, nominal: FilterHistory, states: int) -> str:
    """A sentence on a peak in the second half, or nothing if there is none to speak of."""
    half = len(trials.nees) // 2
    late = np.nan_to_num(trials.nees.values[half:], nan=0.0)
    peak = float(late.max())
    place = half + int(late.argmax())
    if not states or peak <= max(_PEAK * states, trials.nees_bounds.values[place, 1]):
        return ""
    seconds = float(trials.seconds[place])
    row = int(np.searchsorted(mission.row_seconds, seconds, side="right")) - 1
    propagator = mission.system.craft.propagator
    rows = mission.orbit_rows
    body, orbit = propagator.local_center(seconds, nominal.states[rows.orbit, row])
    where = f"{np.linalg.norm(orbit[:3]) / 1e3:,.0f} km from the centre of {body_name(body)}"
    return f" NEES peaks at {peak:,.0f} where {states} is due, {when(seconds)} and {where}."
