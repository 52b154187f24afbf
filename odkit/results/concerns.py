"""What makes a result unfit to use, even where its covariance matches its errors. Each names a time and a cure."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from odkit.astro.constants import C
from odkit.compiled import Flags, Floats
from odkit.estimation.steps import Propagate
from odkit.measurement.pulsar.pulse import TOA
from odkit.mission.mission import Mission
from odkit.results.groups import misfit
from odkit.results.impact import balls_of, first_impact
from odkit.results.observability import FilterHistory, is_determined

UNUSABLE = ("impact", "lost lock", "unconverged", "nonlinear")  # verdicts under which the figures do not hold
LOST_SIGMAS = 10.0
_LOST_SHARE = 0.2  # of the last quarter's measurements
_FEWEST = 4


class Concern(NamedTuple):
    verdict: str
    text: str


def when(seconds: float) -> str:
    size, unit = (86_400, "days") if seconds > 5 * 86_400 else (3600, "h") if seconds > 3600 else (1, "s")
    return f"{seconds / size:,.{int(size > 1)}f} {unit} from the epoch"


def body_name(body: str) -> str:
    """A body as a sentence names it."""
    return ("the " if body in ("earth", "moon", "sun") else "") + body.capitalize()


def format_km(metres: float) -> str:
    return f"{float(f'{metres / 1e3:.3g}'):,.12g} km"


def impact(mission: Mission, seconds: Floats, orbit: Floats, sigma_m: Floats | float = 0.0) -> Concern | None:
    systems = (mission.system, mission.truth) if mission.simulated else (mission.system,)
    balls = balls_of(system.craft.propagator.model for system in systems)
    if (found := first_impact(mission.frame, balls, seconds, orbit, 3 * sigma_m)) is None:
        return None
    name = body_name(found.body)
    if found.is_entry:
        height = format_km(found.lowest_m)
        what = f"enters the atmosphere of {name} {when(found.seconds)}, on a path that comes down to {height}"
    else:
        what = f"hits {name} {when(found.seconds)}, on a path that passes {format_km(found.closest_m)} from its centre"
    cure = "check the first orbit and the burns, or end the run sooner with duration_s"
    return Concern("impact", f"The spacecraft {what}. No figure after that holds; {cure}.")


def _impact_of_reference(mission: Mission) -> Concern | None:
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
    dropped = held & (last_used[channels] >= 0) & (np.arange(len(held)) > last_used[channels])
    late = slice(3 * len(held) // 4, None)
    if dropped.sum() < _FEWEST or dropped[late].sum() < _LOST_SHARE * (used | held)[late].sum():
        return None
    first = int(np.argmax(dropped))
    if sigma_m[-1] <= 2 * sigma_m[:first].min():
        return None
    lost = [mission.channels[channel] for channel in dict.fromkeys(channels[dropped].tolist())]
    names = ", ".join(channel.name for channel in lost)
    of_pulsars = any(channel.kind == TOA for channel in lost)
    longer = "add a pulsar with a longer period" if of_pulsars else "range with a longer RANGE_MODULUS"
    return Concern(
        "lost lock",
        f"From {when(mission.plan[first].end)} the filter can no longer count the cycles of {names}. In all it holds"
        f" back {held.sum():,} measurements, and its sigma ends at {format_km(sigma_m[-1])}; observe more often,"
        f" {longer}, or model the forces better.",
    )


def never_converges(mission: Mission, sigma_m: Floats, history: FilterHistory) -> Concern | None:
    """The sigma still grows, far beyond its prior and what one good TOA tells, where the measurements cannot see it.

    A sigma that only rises from a tight prior to what the measurements give is no concern.
    """
    if len(sigma_m) < _FEWEST or not np.isfinite(sigma_m).all():
        return None
    _, second, third, last = (float(np.median(part)) for part in np.array_split(sigma_m, 4))
    is_growing = second < third < last and last > 1.25 * second
    prior_m = float(np.linalg.norm(mission.first_factor()[:3]))
    channels = mission.channels
    toa_sigmas = [seen.sigma for seen in mission.plan if channels[seen.channel].kind == TOA and seen.sigma > 0]
    level = 5 * max(prior_m, C * min(toa_sigmas, default=0.0))
    if not (is_growing and sigma_m[-1] > level > 0):
        return None
    over_from = int(np.flatnonzero(sigma_m <= level).max(initial=-1)) + 1
    since = mission.plan[over_from].end
    end = mission.plan[-1].end
    if end - since < 0.05 * (end - mission.plan[0].end):  # as after a late burn
        return None
    if is_determined(mission, history, max(over_from, 3 * len(sigma_m) // 4)):
        return None
    return Concern(
        "unconverged",
        f"The position's sigma grows from {format_km(prior_m)} to {format_km(sigma_m[-1])} at the end, has been over"
        f" {format_km(level)} since {when(since)}, and is still growing. The measurements do not determine the"
        " orbit; add sources in other directions, or observe for longer or more often.",
    )


def far_from_truth(seconds: Floats, error_m: Floats, sigma_m: Floats) -> Concern | None:
    """Judged at the last time when the truth is known."""
    known = np.flatnonzero(~np.isnan(error_m))
    far = error_m[known] > LOST_SIGMAS * sigma_m[known] + 1e-3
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
        " dynamics.acceleration_psd_m2_s3.",
    )


def nonlinear(seconds: Floats, flown_m: Floats, linear_m: Floats, is_measured: bool = True) -> Concern | None:
    """Linear analysis fails in the second half. The text gives the time at which it is worst, with its figures.

    ``flown_m`` is the RMS error of a few nonlinear flights, and ``linear_m`` what linear analysis says of it.
    """
    fails = ~(flown_m <= 2 * linear_m + 1e-3) & np.isfinite(linear_m) & (linear_m > 0)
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
        if sigma_m > np.linalg.norm(local[:3]):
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


def of_plan(mission: Mission, nominal: FilterHistory, sigma_m: Floats) -> list[Concern]:
    """Of a simulated flight, from the position's sigma after each measurement. The gravest comes first."""
    held = (mission.quality.usable | mission.quality.faint) & ~nominal.used
    found = _impact_of_reference(mission), _of_growth(mission, nominal, held, sigma_m)
    return [concern for concern in found if concern]


def _impact_of_run(mission: Mission, dataset: xr.Dataset) -> Concern | None:
    """An estimate from real measurements must hit by three sigma. An orbit that is only propagated is as given."""
    if mission.simulated:
        return _impact_of_reference(mission)
    sigma_m = 1e3 * dataset.sample_position_sigma_km.values if mission.plan else 0.0
    return impact(mission, dataset.sample_seconds.values, 1e3 * dataset.sample_orbit.values.T, sigma_m)


def of_run(mission: Mission, dataset: xr.Dataset, history: FilterHistory) -> list[Concern]:
    """Of one flight. The gravest comes first."""
    sigma_m = 1e3 * dataset.position_sigma_km.values
    found = [_impact_of_run(mission, dataset)]
    if "position_error_km" in dataset:
        found.append(far_from_truth(dataset.seconds.values, 1e3 * dataset.position_error_km.values, sigma_m))
    if mission.plan:
        status = dataset.status.values
        held = (status == "held") | ((status == "weak") & mission.quality.faint)
        found.append(_of_growth(mission, history, held, sigma_m))
        if unfit := misfit(dataset):
            found.append(Concern("overconfident", unfit))
    elif not any(found):
        found.append(beyond_linear_reach(mission, dataset))
    return [concern for concern in found if concern]
