"""Whether an estimate has been beyond what the filter can vouch for, from its covariance and its orbit alone."""

import itertools

import numpy as np

from odkit.astro.constants import C
from odkit.estimation.reach import Reach
from odkit.estimation.splitting import COMPONENT_RADIANS
from odkit.mission.mission import Mission
from odkit.results.concerns import Concern, format_km, when
from odkit.results.datasets import models_of
from odkit.results.impact import ATMOSPHERE_M
from odkit.results.observability import FilterHistory

# The filter is vouched for up to these sigmas, as ``benchmarks/large_errors.py`` maps. Wider limits pass flights that
# fail now and then, and narrower ones accuse flights that never do.
_MOST_RADIANS_ACROSS = 0.12
_MOST_RADIANS_ALONG = 0.1  # as one Gaussian
_MOST_RADIANS_AS_A_MIXTURE = 3.0
_MOST_RADIANS_ON_ONE_PULSAR = 1.0
# What leaks from an unseen direction may be this share of a TOA's sigma. More passes flights on one pulsar that are
# overconfident, and less accuses those that are not.
_MOST_LEAK = 0.5
_SETTLING = 16  # TOAs, after which a direction that is still wide counts as unseen. With fewer, any wide start would
_CLEAR_SIGMAS = 2.0  # of all the spread across the track, of which the height's is a part
_LEAST_RADIANS_IN_AIR = 0.005  # a narrower spread near the air is a matter for the verdict of an impact
# A causal bank may read its first photons against a spread of so many widths of the pulse (benchmarks/causal.py reach).
# More passes detectors whose flights lose the pulse, and less accuses those whose flights keep it.
_MOST_LOCKING_SPREAD = 1.25
_DISTRUST = "The sigma may be too small, however well the residuals fit"


def _beyond(cause: str, cure: str) -> Concern:
    text = f"The estimate has been beyond the filter's reach: {cause}. {_DISTRUST}; check it by montecarlo, {cure}."
    return Concern("nonlinear", text)


def too_wide(widest: Reach, can_split: bool) -> Concern | None:
    """A measurement was taken from a spread that covers too wide an angle about the ruling body."""
    along, along_s = widest.along
    across, across_s = widest.across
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
    return _beyond(f"{spread}, and the filter holds {limit}", cure)


def _ruling_body(mission: Mission, history: FilterHistory, seconds: float) -> tuple[str, float]:
    """The body that rules the estimate at a measurement's time, and the distance from its centre."""
    row = min(int(np.searchsorted(mission.row_seconds, seconds)), len(mission.row_seconds) - 1)
    orbit = np.nan_to_num(history.states[mission.orbit_rows.orbit, row])
    body, local = mission.system.craft.propagator.local_center(seconds, orbit)
    return body, float(np.linalg.norm(local[:3]))


def too_long_for_its_cycles(mission: Mission, widest: Reach, history: FilterHistory) -> Concern | None:
    """The estimate had to be split, and not even its components could count the cycles of any pulsar."""
    along, seconds = widest.along
    if not along > _MOST_RADIANS_ALONG:
        return None
    _, distance = _ruling_body(mission, history, seconds)
    longest_period = max(model.period for model in models_of(mission, mission.plan))
    if COMPONENT_RADIANS * distance <= mission.policy.gate.cycle_sigma * C * longest_period:
        return None
    return _beyond(
        f"{when(seconds)} its sigma along the track is {format_km(along * distance)}, so it must search the orbit's"
        " curve and the pulses' cycles at once",
        "narrow the prior, or add a pulsar with a longer period",
    )


def too_long_for_one_pulsar(mission: Mission, widest: Reach, history: FilterHistory) -> Concern | None:
    """The estimate reached far round the orbit, where a lone pulsar gives the same TOA in two places."""
    along, seconds = widest.along
    if not along > _MOST_RADIANS_ON_ONE_PULSAR:
        return None
    used = itertools.compress(models_of(mission, mission.plan), history.used)
    sources = {model.source.name if model.source else None for model in used}
    if len(sources) != 1 or None in sources:
        return None
    return _beyond(
        f"{when(seconds)} its sigma along the track is {np.degrees(along):,.0f}° of the orbit, and on one pulsar the"
        f" filter holds {np.degrees(_MOST_RADIANS_ON_ONE_PULSAR):.0f}°",
        "narrow the prior, measure sooner, or add a pulsar in another direction",
    )


def reaches_thick_air(mission: Mission, widest: Reach, history: FilterHistory) -> Concern | None:
    """With drag, the spread across the track comes down to where drag is far from linear in the height."""
    across, seconds = widest.across
    if mission.scenario.dynamics.drag is None or not across > _LEAST_RADIANS_IN_AIR:
        return None
    body, distance = _ruling_body(mission, history, seconds)
    clearance = distance - mission.system.craft.propagator.fields[body].radius - ATMOSPHERE_M.get(body, -np.inf)
    if _CLEAR_SIGMAS * across * distance <= clearance:
        return None
    return _beyond(
        f"{when(seconds)} its sigma across the track is {format_km(across * distance)}, and thick air lies"
        f" {format_km(clearance)} below, where drag may bring it down",
        "narrow the prior, or leave out drag until it has converged",
    )


def unseen_direction(mission: Mission, widest: Reach, history: FilterHistory) -> Concern | None:
    """An error that the pulsars cannot see is so large that the filter's own corrections make it seem visible.

    A correction turns the estimate by an angle like its sigma across the track. That turns as much of the unseen error
    into the line of sight, where the filter takes it for information.
    """
    across, since_s = widest.across
    is_toa = np.array([model.source is not None for model in models_of(mission, mission.plan)], dtype=bool)
    rows = np.flatnonzero(is_toa & history.used & (mission.row_seconds >= since_s))[_SETTLING:]
    if not len(rows):
        return None
    unseen_m = float(np.median(np.linalg.norm(history.factors[mission.orbit_rows.position][..., rows], axis=(0, 1))))
    toa_m = C * float(np.median(history.noise[rows]))
    if not unseen_m * across > _MOST_LEAK * toa_m:
        return None
    return _beyond(
        f"{format_km(unseen_m)} of its error stays unseen by TOAs of {format_km(toa_m)}, while its corrections turn it"
        f" by up to {np.degrees(across):.2g}°",
        "narrow the prior, or add a pulsar in another direction",
    )


def may_lose_the_pulse(mission: Mission) -> Concern | None:
    """The photons come too slowly for a causal bank to lock on, which lincov and simulated TOAs take for granted."""
    if not mission.locking_spread > _MOST_LOCKING_SPREAD:
        return None
    return Concern(
        "lost lock",
        f"Some flights may lose the pulse: the first faint exposures are read against a phase that is in doubt by"
        f" {mission.locking_spread:.2f} widths of the pulse, and causal reading holds {_MOST_LOCKING_SPREAD:g}."
        f' {_DISTRUST}; check it by montecarlo at measurements.level = "photon", add area, or narrow the prior.',
    )


def beyond_reach(mission: Mission, widest: Reach, history: FilterHistory) -> list[Concern]:
    """The concern, if there is one. A batch fit iterates, and so does not rest on its first, wide spread."""
    if not mission.plan:
        return []
    kind = mission.scenario.filter.kind
    concern = None
    if kind != "batch":
        concern = (
            too_wide(widest, can_split=mission.policy.splits and kind == "ekf")
            or too_long_for_its_cycles(mission, widest, history)
            or reaches_thick_air(mission, widest, history)
        )
    concern = (
        concern
        or unseen_direction(mission, widest, history)
        or too_long_for_one_pulsar(mission, widest, history)
        or may_lose_the_pulse(mission)
    )
    return [concern] if concern else []
