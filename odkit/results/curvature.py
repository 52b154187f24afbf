"""How much the curve of an orbit adds to the NEES of a filter whose covariance is Gaussian in position and velocity.

Most of an orbit's error is a shift in time, which lies along the orbit and not along its tangent. The sag between the
two is small beside the whole error, but may be large beside the best known directions, such as that of the energy.
"""

import numpy as np
import xarray as xr

from odkit.compiled import Floats
from odkit.mission.mission import Mission
from odkit.platforms.platform import OrbitRows
from odkit.results.concerns import body_name, format_km, when
from odkit.results.observability import FilterHistory

_PEAK = 1.5  # times its due, from which a NEES that is also out of its bounds is worth a sentence
_LEAST_SHARE = 0.5  # of a peak's excess, for the curve to be called its cause


def _two_body_jacobian(gm: float, position: Floats) -> Floats:
    """The derivative of (v, −μr/|r|³) by (r, v)."""
    distance = np.linalg.norm(position)
    radial = position / distance
    jacobian = np.eye(6, k=3)
    jacobian[3:, :3] = gm / distance**3 * (3 * np.outer(radial, radial) - np.eye(3))
    return jacobian


def added_nees(gm: float, orbit: Floats, factor: Floats, rows: OrbitRows) -> float:
    """The mean NEES that the curve adds, to second order.

    ``orbit`` is about the body that rules, and ``factor`` is the square factor of the estimated states' covariance P,
    in which the orbit has these ``rows``.

    With f = (v, −μr/|r|³) and w = (v, −r)/(v² + μ/|r|), the shift in time within an error d is w·d. Flying that shift
    adds q = (w·d) M d, where M = A (I − f wᵀ/2) and A is the derivative of f. For a Gaussian d, Isserlis' theorem gives
    E[q qᵀ] = (wᵀP w) M P Mᵀ + 2 (M P w)(M P w)ᵀ, and the result is the mean of qᵀP⁻¹q.
    """
    position = orbit[:3]
    velocity = orbit[3:6]
    distance = np.linalg.norm(position)
    flow = np.concatenate([velocity, -gm * position / distance**3])
    to_shift = np.concatenate([velocity, -position]) / (velocity @ velocity + gm / distance)
    bend = _two_body_jacobian(gm, position) @ (np.eye(6) - np.outer(flow, to_shift) / 2)

    shift_spread = to_shift @ factor[rows.orbit]
    bent_spread = bend @ factor[rows.orbit]
    sag = np.zeros((len(factor), len(factor) + 1))  # a factor of E[q qᵀ]
    sag[rows.orbit, :-1] = np.linalg.norm(shift_spread) * bent_spread
    sag[rows.orbit, -1] = np.sqrt(2) * bent_spread @ shift_spread

    sigmas = np.linalg.norm(factor, axis=1, keepdims=True)
    scales = np.where(sigmas > 0, sigmas, 1.0)  # the states span many orders of magnitude, and some may be certain
    whitened = np.linalg.lstsq(factor / scales, sag / scales, rcond=1e-12)[0]
    return float(np.sum(whitened**2))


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

    estimated = mission.layout.estimated
    factor = nominal.factors[:estimated, :estimated, row]
    if not (np.isfinite(factor).all() and np.isfinite(orbit).all() and factor[rows.orbit].any()):
        return text
    added = added_nees(propagator.fields[body].gm, orbit, factor, rows)
    excess = peak - states
    if added < _LEAST_SHARE * excess:
        return text
    part = f"about {added:,.0f}" if added < excess else "all"
    sigma = format_km(1e3 * float(trials.position_sigma_km[place]))
    actual = format_km(1e3 * float(trials.position_rms_km[place]))
    return (
        f"{text} The curve of the orbit accounts for {part} of the excess: an error along the track bends out of the"
        f" covariance's narrowest directions. The position's error then is {actual} RMS, and its sigma {sigma};"
        " to trust the whole covariance, make that error smaller."
    )
