"""What makes a result unfit to use, even where its covariance matches its errors. Each names a time and a cure."""

import statistics
from typing import NamedTuple

import numpy as np
import xarray as xr

from odkit.astro.constants import C
from odkit.compiled import Flags, Floats
from odkit.estimation.steps import Propagate
from odkit.mission.mission import Mission
from odkit.results.datasets import models_of
from odkit.results.groups import misfit
from odkit.results.impact import balls_of, first_impact
from odkit.results.observability import FilterHistory, is_determined
from odkit.results.orbit_figures import POSITION
from odkit.scenario.process_noise import process_noise_of

UNUSABLE = ("impact", "lost lock", "unconverged", "nonlinear")  # verdicts under which the figures do not hold

# Each threshold trades a trouble that is missed, if it is laxer, against a sound result that is accused.
LOST_SIGMAS = 10.0  # an error of so many sigmas is no chance
_ROUNDING_M = 1e-3  # an error below this is none
_IMPACT_SIGMAS = 3  # by which an estimate from real measurements must hit
_FEWEST = 4  # measurements, to show a trend
_LOST_SHARE = 0.2  # of the last quarter's measurements, held back on channels that were lost
_LOST_GROWTH = 2  # of the sigma without those channels, from the least that it had with them
_STILL_GROWING = 1.25  # the sigma in the last quarter over that in the second
_FAR_BEYOND = 5  # times the prior, or the error of the best TOA
_LEAST_DURATION = 0.05  # the share of the flight spent so far beyond. A late burn gives less
_NONLINEAR_RATIO = 2  # of flown errors to linear ones. The few flights scatter too much for less


class Concern(NamedTuple):
    """A trouble, with the verdict that it brings."""

    verdict: str
    text: str


def when(seconds: float) -> str:
    """A time as a sentence names it."""
    if seconds > 5 * 86_400:
        return f"{seconds / 86_400:,.1f} days from the epoch"
    if seconds > 3600:
        return f"{seconds / 3600:,.1f} h from the epoch"
    return f"{seconds:,.0f} s from the epoch"


def body_name(body: str) -> str:
    """A body as a sentence names it."""
    name = body.capitalize()
    return f"the {name}" if body in ("earth", "moon", "sun") else name


def format_km(metres: float) -> str:
    """A length in kilometres, to three digits."""
    rounded = float(f"{metres / 1e3:.3g}")
    return f"{rounded:,.12g} km"


def impact(mission: Mission, seconds: Floats, orbit: Floats, sigma_m: Floats | float = 0.0) -> Concern | None:
    """An orbit (6, times) runs into a body or its atmosphere, by more than its sigma can explain."""
    if mission.scenario.surface:
        return None
    systems = (mission.system, mission.truth) if mission.simulated else (mission.system,)
    balls = balls_of(system.craft.propagator.model for system in systems)
    found = first_impact(mission.frame, balls, seconds, orbit, _IMPACT_SIGMAS * sigma_m)
    if found is None:
        return None
    name = body_name(found.body)
    if found.is_entry:
        height = format_km(found.lowest_m)
        what = f"enters the atmosphere of {name} {when(found.seconds)}, on a path that comes down to {height}"
    else:
        what = f"hits {name} {when(found.seconds)}, on a path that passes {format_km(found.closest_m)} from its centre"
    cure = "check the first orbit and the burns, or end the run sooner with duration_s"
    return Concern("impact", f"The spacecraft {what}. No figure after that holds; {cure}.")


def impact_of_reference(mission: Mission) -> Concern | None:
    """The truth without noise or faults runs into a body."""
    legs = [step for step in mission.steps + mission.tail if isinstance(step, Propagate)]
    if not legs:
        return None
    nodes = [legs[0].node - 1, *(leg.node for leg in legs)]
    orbit = mission.reference.leaving[:, nodes]
    orbit = np.where((orbit == 1.0).all(axis=0), np.nan, orbit)  # where it could not be integrated
    return impact(mission, np.array([legs[0].start, *(leg.end for leg in legs)]), orbit)


def lost_lock(mission: Mission, used: Flags, held: Flags, sigma_m: Floats) -> Concern | None:
    """Channels that the filter once used are held back to the end, and its sigma has grown without them."""
    channels = np.array([seen.channel for seen in mission.plan])
    last_used = np.full(len(mission.channels), -1)
    np.maximum.at(last_used, channels[used], np.flatnonzero(used))
    was_used = last_used[channels] >= 0
    is_after_last_use = np.arange(len(held)) > last_used[channels]
    dropped = held & was_used & is_after_last_use

    last_quarter = slice(3 * len(held) // 4, None)
    offered_late = (used | held)[last_quarter].sum()
    if dropped.sum() < _FEWEST or dropped[last_quarter].sum() < _LOST_SHARE * offered_late:
        return None
    first = int(np.argmax(dropped))
    if sigma_m[-1] <= _LOST_GROWTH * sigma_m[:first].min():
        return None

    lost = [mission.channels[channel] for channel in dict.fromkeys(channels[dropped].tolist())]
    names = ", ".join(model.name for model in lost)
    advice = ", ".join(dict.fromkeys(model.cycle_advice for model in lost))
    return Concern(
        "lost lock",
        f"From {when(mission.plan[first].end)} the filter can no longer count the cycles of {names}. In all it holds"
        f" back {held.sum():,} measurements, and its sigma ends at {format_km(sigma_m[-1])}; observe more often,"
        f" {advice}, or model the forces better.",
    )


def _best_toa_m(mission: Mission) -> float:
    """The error in range of the best TOA that is planned, or zero if there is none."""
    pairs = zip(mission.plan, models_of(mission, mission.plan), strict=True)
    sigmas_s = [observation.sigma for observation, model in pairs if model.source is not None]
    return C * min((sigma for sigma in sigmas_s if sigma > 0), default=0.0)


class _Runaway(NamedTuple):
    """A sigma that still grows at the end."""

    prior_m: float
    level_m: float  # far beyond the prior and what one good TOA tells
    over_from: int  # the measurement since which it has been over that


def runaway(mission: Mission, sigma_m: Floats) -> _Runaway | None:
    """Say whether the position's sigma after each measurement still grows, and has long been far too large."""
    if len(sigma_m) < _FEWEST or not np.isfinite(sigma_m).all():
        return None
    _, second, third, last = (statistics.median(part.tolist()) for part in np.array_split(sigma_m, 4))
    if not (second < third < last and last > _STILL_GROWING * second):
        return None
    prior_m = float(np.linalg.norm(mission.first_factor()[mission.orbit_rows.position]))
    level = _FAR_BEYOND * max(prior_m, _best_toa_m(mission))
    if not sigma_m[-1] > level > 0:
        return None
    over_from = int(np.flatnonzero(sigma_m <= level).max(initial=-1)) + 1
    end = mission.plan[-1].end
    if end - mission.plan[over_from].end < _LEAST_DURATION * (end - mission.plan[0].end):
        return None
    return _Runaway(prior_m, level, over_from)


def never_converges(mission: Mission, sigma_m: Floats, history: FilterHistory) -> Concern | None:
    """The sigma still grows, far beyond its prior and what one good TOA tells, where the measurements cannot see it.

    A sigma that only rises from a tight prior to what the measurements give is no concern.
    """
    found = runaway(mission, sigma_m)
    if found is None or is_determined(mission, history, max(found.over_from, 3 * len(sigma_m) // 4)):
        return None
    prior_m, level, over_from = found
    since = mission.plan[over_from].end
    return Concern(
        "unconverged",
        f"The position's sigma grows from {format_km(prior_m)} to {format_km(sigma_m[-1])} at the end, has been over"
        f" {format_km(level)} since {when(since)}, and is still growing. The measurements do not determine the"
        " orbit; add sources in other directions, or observe for longer or more often.",
    )


def far_from_truth(seconds: Floats, error_m: Floats, sigma_m: Floats, noise_key: str) -> Concern | None:
    """The estimate is many sigmas from the truth, at the last time when that is known."""
    known = np.flatnonzero(~np.isnan(error_m))
    far = error_m[known] > LOST_SIGMAS * sigma_m[known] + _ROUNDING_M
    if not len(known) or not far[-1] or not sigma_m[known[-1]]:
        return None
    last = known[-1]
    first = known[np.flatnonzero(~far).max(initial=-1) + 1]
    where = "" if last == len(seconds) - 1 else f", where the truth ends ({when(seconds[last])})"
    return Concern(
        "diverged",
        f"The estimate ends {format_km(error_m[last])} from the truth, with a sigma of"
        f" {format_km(sigma_m[last])}{where}, and has been over ten sigma off since {when(seconds[first])}. Do not"
        " trust it; look for a force, a burn or a pulsar error that the filter is not told of, or raise"
        f" {noise_key}.",
    )


def nonlinear(seconds: Floats, flown_m: Floats, linear_m: Floats, is_measured: bool = True) -> Concern | None:
    """Linear analysis fails in the second half. The text gives the time at which it is worst, with its figures.

    ``flown_m`` is the RMS error of a few nonlinear flights, and ``linear_m`` what linear analysis says of it.
    """
    agrees = flown_m <= _NONLINEAR_RATIO * linear_m + _ROUNDING_M  # false for a flight that is lost
    fails = ~agrees & np.isfinite(linear_m) & (linear_m > 0)
    fails[: len(fails) // 2] = False
    if not fails.any():
        return None
    rows = np.flatnonzero(fails)
    worst = rows[np.argmax(np.nan_to_num(flown_m[rows] / linear_m[rows], nan=np.inf))]
    reach = f"reach {format_km(flown_m[worst])} RMS" if np.isfinite(flown_m[worst]) else "cannot be integrated"
    remedy = "measure more often before that time" if is_measured else "propagate less far"
    cure = f"to keep the errors linear, {remedy}, or narrow the prior and the burns' errors"
    return Concern(
        "nonlinear",
        f"The linearisation fails: {when(seconds[worst])}, errors flown through the full models {reach}, where this"
        f" analysis gives {format_km(linear_m[worst])}. Use montecarlo; {cure}.",
    )


def beyond_linear_reach(mission: Mission, dataset: xr.Dataset) -> Concern | None:
    """A propagated sigma comes to exceed the distance from the body that rules.

    That is a radian of a circular orbit, at which the RMS of the chord is 11% less than that of the tangent.
    """
    propagator = mission.system.craft.propagator
    sigmas_m = 1e3 * dataset.sample_position_sigma_km.values
    orbits = 1e3 * dataset.sample_orbit.values
    for seconds, orbit, sigma_m in zip(dataset.sample_seconds.values, orbits, sigmas_m, strict=True):
        if not np.isfinite(orbit).all():
            break
        body, local = propagator.local_center(seconds, orbit)
        if sigma_m > np.linalg.norm(local[POSITION]):
            return Concern(
                "nonlinear",
                f"The position's sigma reaches {format_km(sigma_m)} {when(seconds)}, which is more than the distance"
                f" from {body_name(body)}. No covariance describes the error after that; use montecarlo, propagate"
                " less far, or narrow the prior and the noise.",
            )
    return None


def _of_growth(mission: Mission, history: FilterHistory, held: Flags, sigma_m: Floats) -> Concern | None:
    """A sigma that grows in spite of the measurements. With none in use it can only grow."""
    if not history.used.any():
        return None
    return lost_lock(mission, history.used, held, sigma_m) or never_converges(mission, sigma_m, history)


def of_nominal_growth(mission: Mission, nominal: FilterHistory, sigma_m: Floats) -> Concern | None:
    """The same of the filter along a simulation's reference, from the position's sigma after each measurement."""
    held = (mission.quality.usable | mission.quality.faint) & ~nominal.used
    return _of_growth(mission, nominal, held, sigma_m)


def of_plan(mission: Mission, nominal: FilterHistory, sigma_m: Floats) -> list[Concern]:
    """The concerns of a simulated flight, gravest first."""
    found = impact_of_reference(mission), of_nominal_growth(mission, nominal, sigma_m)
    return [concern for concern in found if concern]


def _impact_of_run(mission: Mission, dataset: xr.Dataset) -> Concern | None:
    """An estimate from real measurements must hit by three sigma. An orbit that is only propagated is as given."""
    if mission.simulated:
        return impact_of_reference(mission)
    sigma_m = 1e3 * dataset.sample_position_sigma_km.values if mission.plan else 0.0
    return impact(mission, dataset.sample_seconds.values, 1e3 * dataset.sample_orbit.values.T, sigma_m)


def of_run(mission: Mission, dataset: xr.Dataset, history: FilterHistory) -> list[Concern]:
    """The concerns of one flight, gravest first."""
    sigma_m = 1e3 * dataset.position_sigma_km.values
    found = [_impact_of_run(mission, dataset)]
    if "position_error_km" in dataset:
        error_m = 1e3 * dataset.position_error_km.values
        noise_key = process_noise_of(mission.scenario).key
        found.append(far_from_truth(dataset.seconds.values, error_m, sigma_m, noise_key))
    if mission.plan:
        status = dataset.status.values
        held = (status == "held") | ((status == "weak") & mission.quality.faint)
        found.append(_of_growth(mission, history, held, sigma_m))
        unfit = misfit(dataset)
        if unfit:
            found.append(Concern("overconfident", unfit))
    elif not any(found):
        found.append(beyond_linear_reach(mission, dataset))
    return [concern for concern in found if concern]
