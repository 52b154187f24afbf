"""Where the NEES of Monte Carlo peaks, and whether the orbit's curve is why, in a filter that does not report it."""

import numpy as np
import xarray as xr

from odkit.estimation.curved import curve_of
from odkit.mission.mission import Mission
from odkit.results.concerns import body_name, format_km, when
from odkit.results.observability import FilterHistory

_PEAK = 1.5  # times its due, from which a NEES that is also out of its bounds is worth a sentence
_LEAST_SHARE = 0.5  # of a peak's excess, for the curve to be called its cause


def nees_peak(mission: Mission, trials: xr.Dataset, nominal: FilterHistory, states: int) -> str:
    """Sentences on where and when the NEES of Monte Carlo peaks in the second half, and whether the curve is why."""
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
    text = f" NEES peaks at {peak:,.0f} where {states} is due, {when(seconds)} and {where}."

    if mission.system.along_orbit or not mission.system.craft.orbits:
        return text
    state = nominal.states[:, [row]]
    added = float(curve_of(mission.system.craft, seconds, state, nominal.factors[..., [row]]).added_nees[0])
    excess = peak - states
    if not added >= _LEAST_SHARE * excess:
        return text
    part = f"about {added:,.0f}" if added < excess else "all"
    sigma = format_km(1e3 * float(trials.position_sigma_km[place]))
    actual = format_km(1e3 * float(trials.position_rms_km[place]))
    return (
        f"{text} The curve of the orbit accounts for {part} of the excess: an error along the track bends out of the"
        f" covariance's narrowest directions. The position's error then is {actual} RMS, and its sigma {sigma};"
        ' set filter.update to "along-orbit", which follows the curve.'
    )
