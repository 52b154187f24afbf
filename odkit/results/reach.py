"""Whether an estimate has been beyond what the filter can vouch for, from its covariance and its orbit alone."""

import numpy as np

from odkit.compiled import Floats
from odkit.estimation import curved, reach
from odkit.estimation.reach import Reach
from odkit.mission.mission import Mission
from odkit.results.concerns import Concern, format_km, when
from odkit.results.observability import FilterHistory

# The late sag may be so many times the narrowest sigma of position. More passes flights on one pulsar that are
# overconfident, and less accuses those that are not.
_MOST_LASTING_SAG = 1.0
_LEAST_SAG_M = 1e-3  # a sag below this is rounding
_DISTRUST = "The sigma may be too small, however well the residuals fit"


def too_wide(mission: Mission, widest: Reach) -> Concern | None:
    """A measurement was taken from a spread that covers too wide an angle about the ruling body."""
    along, across = widest.radians[:, 0]
    along_s, across_s = widest.seconds[:, 0]
    can_split = mission.policy.splits and mission.scenario.filter.kind == "ekf"
    most_along = reach.MOST_RADIANS_AS_A_MIXTURE if can_split else reach.MOST_RADIANS_ALONG
    cure = "narrow the prior, or measure sooner"
    if across > reach.MOST_RADIANS_ACROSS:
        spread = f"{when(across_s)} its sigma across the track is {across:.0%} of the distance from the ruling body"
        limit = f"{reach.MOST_RADIANS_ACROSS:.0%}"
    elif along > most_along:
        spread = f"{when(along_s)} its sigma along the track is {np.degrees(along):,.0f}° of the orbit"
        limit = f"{np.degrees(most_along):.0f}°"
        if not can_split:
            cure += "; the EKF splits such an estimate if recovery is enabled and filter.cycle_sigma is at most 0.5"
    else:
        return None
    return Concern(
        "nonlinear",
        f"The estimate has been beyond the filter's reach: {spread}, and the filter holds {limit}. {_DISTRUST};"
        f" check it by montecarlo, {cure}.",
    )


def _narrowest_sigmas(position_rows: Floats) -> Floats:
    """The least sigma of the position in any direction, from its rows (3, states, times) of some factors."""
    return np.linalg.svd(np.moveaxis(position_rows, -1, 0), compute_uv=False)[:, -1]


def lasting_sag(mission: Mission, history: FilterHistory) -> Concern | None:
    """Through the second half, a direction that stays wide bends into one that is narrow.

    The same sag then enters every measurement, and so does not average down as the filter supposes.
    """
    system = mission.system
    late = np.flatnonzero(history.used & np.isfinite(history.factors).all(axis=(0, 1)))
    late = late[late >= len(history.used) // 2]
    if not len(late):
        return None
    factors = np.ascontiguousarray(history.factors[..., late])
    for craft, curve in curved.curves(system, mission.row_seconds[late], history.states[:, late], factors):
        sag = float(np.median(curve.sag))
        narrowest = float(np.median(_narrowest_sigmas(factors[craft.rows.position])))
        if sag > _MOST_LASTING_SAG * narrowest + _LEAST_SAG_M and narrowest:
            return Concern(
                "nonlinear",
                f"The estimate stays beyond the filter's reach: the error that the measurements cannot see bends by"
                f" {format_km(sag)}, where the narrowest sigma is {format_km(narrowest)}. {_DISTRUST}; check it by"
                " montecarlo, narrow the prior, or add a source in another direction.",
            )
    return None


def beyond_reach(mission: Mission, widest: Reach | None, history: FilterHistory) -> list[Concern]:
    """The concern, if there is one. A fit that was iterated to convergence has forgotten its ``widest`` spread."""
    concern = (widest and too_wide(mission, widest)) or lasting_sag(mission, history)
    return [concern] if concern else []
