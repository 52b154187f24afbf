"""Finds noise levels by maximum innovation likelihood, from the measurements alone.

A *point* holds the logarithms of the levels that ``tuned_levels.py`` lists. ``estimation/likelihood.py`` counts its
points from that of the run which it replays.
"""

import json
import math
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from odkit.compiled import Flags, Floats
from odkit.errors import InputError
from odkit.estimation.ekf import Innovation, Status
from odkit.estimation.likelihood import Likelihood, ProfileLikelihood, climb, profiles
from odkit.estimation.steps import Measure, walk
from odkit.mission.assembly import assemble
from odkit.mission.mission import Mission
from odkit.parallel.resources import require
from odkit.results import datasets, whiteness
from odkit.scenario.schema import refuse, refuse_batch, to_toml
from odkit.studies.flight import Flight
from odkit.studies.run import run
from odkit.studies.tuned_levels import GROUPS, NO_PSD, TunedLevel, at_point, levels_of, places_of, tuned_scenario

# The levels that are tried in search of a run that keeps lock. Each pair of the first two costs a run.
_PSD_GUESSES = (1e-12, 1e-10, 1e-8, 1e-6, 1e-4)
_CLOCK_GUESSES = (1.0, 1e-3, 1e3)
_WIDER_SIGMAS = 5.0
_PSD_OFFSETS = np.arange(-12.0, 13.0, 4.0)  # the first climb starts from each, since there may be several peaks

_ONE_SIGMA = 0.6827
_FEWEST = 12  # accepted measurements. With fewer, the intervals' chi-square law would not hold
# The range of a stray value that has no modulus. A wider one favours the guesses that accept the most measurements.
_STRAY_SIGMAS = 1e4

_FINDINGS = {  # by whether an interval has a lower end, and an upper one
    (True, True): "determined",
    (True, False): "lower limit",
    (False, True): "upper limit",
    (False, False): "undetermined",
}


class _Parameters(NamedTuple):
    """What is to be tuned, in the order of a point."""

    levels: list[TunedLevel]
    start: Floats  # the scenario's point
    free: Flags
    bounds: Floats  # a row of lower limits, and one of upper

    def free_in(self, group: str) -> Flags:
        """Which are free, and of one group."""
        return self.free & [level.group == group for level in self.levels]


class _Pass(NamedTuple):
    """A nonlinear run at one point."""

    point: Floats
    likelihood: Likelihood
    log_likelihood: float
    nis: float
    used: int
    innovations: list[Innovation]


class _FlightLikelihood:
    """A visitor that sums a flight's log likelihood, against that of values drawn at random as the unused ones are."""

    def __init__(self, flight: Flight) -> None:
        self._flight = flight
        self.total = 0.0
        self.nis: list[float] = []
        self.innovations: list[Innovation] = []

    def measure(self, step: Measure) -> None:
        innovation = self._flight.innovation
        self.innovations.append(innovation)
        if innovation.status[0] != Status.ACCEPTED:
            return
        stray_span = step.modulus if math.isfinite(step.modulus) else _STRAY_SIGMAS * self._flight.observed.sigma[0]
        sigma = innovation.sigma[0]
        nis = (innovation.residual[0] / sigma) ** 2
        self.nis.append(nis)
        self.total += math.log(stray_span / sigma / math.sqrt(2 * math.pi)) - nis / 2


def _fly(mission: Mission, seed: int, parameters: _Parameters, point: Floats) -> _Pass:
    """Run the filter at a point, and record it."""
    places = places_of(parameters.levels)
    changed = at_point(mission, places, point)
    flight = Flight(changed, seed, [0])
    record = flight.filter.start_record()
    found = _FlightLikelihood(flight)
    with np.errstate(all="ignore"):
        walk(mission.steps, flight, found)
    mean_nis = float(np.mean(found.nis)) if found.nis else math.nan
    likelihood = Likelihood(changed.system, record, places)
    return _Pass(point, likelihood, found.total, mean_nis, len(found.nis), found.innovations)


def _parameters(mission: Mission, groups: tuple[str, ...]) -> _Parameters:
    """List the parameters. Those are free that lie in the ``groups`` and can act."""
    scenario = mission.scenario
    if not groups or set(groups) - set(GROUPS):
        raise InputError(f"choose among {', '.join(GROUPS)}; found {', '.join(groups) or 'none'}", place="what to tune")
    levels = levels_of(mission)
    free = [level.group in groups and level.can_act for level in levels]
    if not any(free) and scenario.surface and groups == ("process",):
        raise refuse(scenario, levels[0].key, "a fixed vehicle has no process noise to tune; give it a first guess")
    if not any(free):
        fix = "give the clock some noise to scale, or tune the sigmas"
        raise refuse(scenario, "clock.noise", f"nothing is left to tune; {fix}")

    start = np.log([level.start for level in levels])
    ranges = np.log([level.limits for level in levels]).T
    return _Parameters(levels, start, np.array(free), bounds=np.where(free, ranges, start))


def _require_memory(mission: Mission, parameters: _Parameters) -> None:
    size = mission.layout.size
    searches = 50 * parameters.free.sum()  # about so many for all the profiles
    lanes = searches * (len(parameters.start) + 1)
    lane_bytes = 80 * len(mission.plan) + 50 * size**2
    record_bytes = 40 * len(mission.steps) * size**2
    require("tuning", lanes * lane_bytes + record_bytes, "tune on fewer measurements or pulsars")


def _first_pass(mission: Mission, seed: int, parameters: _Parameters) -> _Pass:
    """Return the likeliest run among some guesses. It has to keep lock, which a badly tuned filter may not."""
    is_process, is_clock, is_sigma = map(parameters.free_in, GROUPS)
    unscaled = np.where(is_sigma, 0.0, parameters.start)
    usual_scales = np.array([level.usual_scale for level in parameters.levels])
    guesses = [
        np.select([is_process, is_clock], [np.log(usual_scales * psd), np.log(clock)], unscaled)
        for psd in (_PSD_GUESSES if is_process.any() else [1.0])
        for clock in (_CLOCK_GUESSES if is_clock.any() else [1.0])
    ]
    best = max((_fly(mission, seed, parameters, guess) for guess in guesses), key=lambda flown: flown.log_likelihood)

    wider = _fly(mission, seed, parameters, best.point + np.where(is_sigma, math.log(_WIDER_SIGMAS), 0.0))
    if wider.log_likelihood > best.log_likelihood:
        best = wider
    if best.used < max(_FEWEST, len(mission.plan) / 2):
        cause = f"at best the filter accepts {best.used} of {len(mission.plan)}, and tuning needs half, and {_FEWEST}"
        fix = "give more, or check the first orbit and the timing models"
        raise refuse(mission.scenario, "measurements", f"{cause}; {fix}")
    return best


def _peak_and_profiles(
    mission: Mission, seed: int, parameters: _Parameters
) -> tuple[Floats, dict[int, ProfileLikelihood]]:
    """Climb to the peak, linearise there and climb again, and then find each free parameter's profile."""
    free = parameters.free
    bounds = parameters.bounds
    flown = _first_pass(mission, seed, parameters)
    for psd_offsets in (_PSD_OFFSETS, np.zeros(1)):
        starts = np.tile(flown.point, (len(psd_offsets), 1))
        starts[:, parameters.free_in("process")] += psd_offsets[:, None]
        starts = np.clip(starts, *bounds)
        peaks, heights = climb(flown.likelihood, starts - flown.point, free, bounds - flown.point)
        peak = flown.point + peaks[np.nanargmax(heights)]
        at_peak = _fly(mission, seed, parameters, peak)
        if at_peak.used >= flown.used:
            flown = at_peak

    origin = flown.point
    highest, found = profiles(flown.likelihood, peak - origin, free, bounds - origin)
    absolute = {index: profile._replace(values=profile.values + origin[index]) for index, profile in found.items()}
    return highest + origin, absolute


def _choose(profile: ProfileLikelihood, peak: float, start: float, confidence: float) -> float:
    """Return the value to adopt for one parameter, which is its peak if the data bound it on both sides.

    Where the data cannot tell a level from none at all, the peak means little, and could make the filter smug. The
    scenario's value then stays if it is within one sigma, and otherwise moves just far enough to be.
    """
    if np.isfinite(profile.interval(confidence)).all():
        return peak
    return float(np.clip(start, *profile.interval(_ONE_SIGMA)))


def _level(logarithm: float) -> float:
    """Undo a point's logarithm. What stood for zero is zero again."""
    level = math.exp(logarithm)
    return 0.0 if level < 2 * NO_PSD else level


def _describe(
    profile: ProfileLikelihood, peak: float, chosen: float, start: float, confidence: float
) -> dict[str, Any]:
    """Return one parameter's row of the summary."""
    low, high = profile.interval(confidence)
    logarithms = {"start": start, "best": peak, "low": low, "high": high, "tuned": chosen}
    finding = _FINDINGS[math.isfinite(low), math.isfinite(high)]
    return {name: _level(value) for name, value in logarithms.items()} | {"finding": finding}


def _variables(rows: list[dict[str, Any]], found: list[ProfileLikelihood]) -> dict[str, Any]:
    """Return the summary's rows as columns, and the profiles, which NaN pads to one length."""
    shape = (len(found), max(len(profile.values) for profile in found))
    values = np.full(shape, np.nan)
    deviance = np.full(shape, np.nan)
    for index, profile in enumerate(found):
        values[index, : len(profile.values)] = np.exp(profile.values)
        deviance[index, : len(profile.values)] = profile.deviance
    columns = {key: ("parameter", [row[key] for row in rows]) for key in rows[0]}
    return {
        **columns,
        "profile_value": (("parameter", "point"), values),
        "profile_deviance": (("parameter", "point"), deviance),
    }


def tune(mission: Mission, seed: int, groups: tuple[str, ...] = GROUPS, confidence: float = 0.99) -> xr.Dataset:
    """Fit the noise levels of some ``groups``, each with an interval of this ``confidence``."""
    if not mission.plan:
        cause = "tune fits the residuals, and nothing is measured; add a [[pulsar]] or another measurement"
        raise refuse(mission.scenario, "pulsar", cause)
    refuse_batch(mission.scenario, "tuning")
    mission.warn_of_limits("tune")
    if not 0.5 <= confidence < 1:
        raise InputError(f"must be from 0.5 to under 1; found {confidence}", place="confidence")
    parameters = _parameters(mission, groups)
    _require_memory(mission, parameters)

    start = parameters.start
    peak, found = _peak_and_profiles(mission, seed, parameters)
    chosen = start.copy()
    table = {}
    for index, profile in found.items():
        chosen[index] = _choose(profile, peak[index], start[index], confidence)
        name = parameters.levels[index].name
        table[name] = _describe(profile, peak[index], chosen[index], start[index], confidence)

    before = _fly(mission, seed, parameters, start)
    after = _fly(mission, seed, parameters, chosen)
    diagnostics = whiteness.of_tuning(mission, before.innovations, after.innovations)
    summary = {
        "simulated": mission.simulated,
        "seed": seed,
        "confidence": confidence,
        "measurements": len(mission.plan),
        "accepted_before": before.used,
        "accepted": after.used,
        "nis_mean_before": before.nis,
        "nis_mean": after.nis,
        "parameters": table,
        **diagnostics.summary,
    }
    scenario = tuned_scenario(mission, parameters.levels, chosen, start)
    if scenario.requirement:
        judged = json.loads(run(assemble(scenario), seed).attrs["summary"])
        summary |= {key: judged[key] for key in ("requirements", "requirements_met")}
    return xr.Dataset(
        _variables(list(table.values()), list(found.values())) | diagnostics.variables,
        {"parameter": list(table)},
        datasets.attributes("tune", mission.scenario, summary, tuned_scenario=to_toml(scenario)),
    )
