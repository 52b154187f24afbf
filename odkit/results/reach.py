"""Whether an estimate has been beyond what the filter can vouch for, from its covariance and its orbit alone."""

import numpy as np

from odkit.astro.constants import C
from odkit.estimation.reach import Reach
from odkit.mission.mission import Mission
from odkit.results.concerns import Concern, format_km, when
from odkit.results.datasets import models_of
from odkit.results.observability import FilterHistory

# The filter is vouched for up to these sigmas, as ``benchmarks/large_errors.py`` maps. Wider limits pass flights that
# fail now and then, and narrower ones accuse flights that never do.
_MOST_RADIANS_ACROSS = 0.12
_MOST_RADIANS_ALONG = 0.1  # as one Gaussian
_MOST_RADIANS_AS_A_MIXTURE = 3.0
# What leaks from an unseen direction may be this share of a TOA's sigma. More passes flights on one pulsar that are
# overconfident, and less accuses those that are not.
_MOST_LEAK = 0.5
_SETTLING = 16  # TOAs, after which a direction that is still wide counts as unseen. With fewer, any wide start would
_DISTRUST = "The sigma may be too small, however well the residuals fit"


def too_wide(widest: Reach, can_split: bool) -> Concern | None:
    """A measurement was taken from a spread that covers too wide an angle about the ruling body."""
    along, across = widest.radians[:, 0]
    along_s, across_s = widest.seconds[:, 0]
    most_along = _MOST_RADIANS_AS_A_MIXTURE if can_split else _MOST_RADIANS_ALONG
    cure = "narrow the prior, or measure sooner"
    if across > _MOST_RADIANS_ACROSS:
        spread = f"{when(across_s)} its sigma across the track is {across:.0%} of the distance from the ruling body"
        limit = f"{_MOST_RADIANS_ACROSS:.0%}"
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


def unseen_direction(mission: Mission, widest: Reach, history: FilterHistory) -> Concern | None:
    """An error that the pulsars cannot see is so large that the filter's own corrections make it seem visible.

    A correction turns the estimate by an angle like its sigma across the track. That turns as much of the unseen error
    into the line of sight, where the filter takes it for information.
    """
    _, across = widest.radians[:, 0]
    _, since_s = widest.seconds[:, 0]
    is_toa = np.array([model.source is not None for model in models_of(mission, mission.plan)], dtype=bool)
    rows = np.flatnonzero(is_toa & history.used & (mission.row_seconds >= since_s))[_SETTLING:]
    if not len(rows):
        return None
    unseen_m = float(np.median(np.linalg.norm(history.factors[mission.orbit_rows.position][..., rows], axis=(0, 1))))
    toa_m = C * float(np.median(history.noise[rows]))
    if not unseen_m * across > _MOST_LEAK * toa_m:
        return None
    return Concern(
        "nonlinear",
        f"The estimate has been beyond the filter's reach: {format_km(unseen_m)} of its error stays unseen by TOAs of"
        f" {format_km(toa_m)}, while its corrections turn it by up to {np.degrees(across):.2g}°. {_DISTRUST}; check it"
        " by montecarlo, narrow the prior, or add a pulsar in another direction.",
    )


def beyond_reach(mission: Mission, widest: Reach, history: FilterHistory) -> list[Concern]:
    """The concern, if there is one. A batch fit iterates, and so does not rest on its first, wide spread."""
    if not mission.plan:
        return []
    kind = mission.scenario.filter.kind
    concern = None if kind == "batch" else too_wide(widest, can_split=mission.policy.splits and kind == "ekf")
    concern = concern or unseen_direction(mission, widest, history)
    return [concern] if concern else []
