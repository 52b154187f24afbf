"""Finds noise levels by maximum innovation likelihood, from the measurements alone.

A *point* holds the logarithms of the process noise's density, of a factor on the clock's noise, and of each channel's
sigma scale. ``estimation/likelihood.py`` counts its points from that of the run which it replays.
"""

import dataclasses
import json
import math
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from odkit.compiled import Flags, Floats
from odkit.dynamics.clock import CLOCK_NOISE
from odkit.errors import InputError
from odkit.estimation.ekf import Innovation, Status
from odkit.estimation.likelihood import CLOCK, FIRST_CHANNEL, PROCESS, Likelihood, ProfileLikelihood, climb, profiles
from odkit.estimation.steps import Measure, walk
from odkit.mission.assembly import assemble
from odkit.mission.inputs import clock_noise
from odkit.mission.mission import Mission
from odkit.mission.motion.ground import propagator_of
from odkit.parallel.resources import require
from odkit.results import datasets, whiteness
from odkit.scenario.process_noise import process_noise_of
from odkit.scenario.schema import Scenario, refuse, refuse_batch, to_toml
from odkit.studies.flight import Flight
from odkit.studies.run import run
from odkit.tables.base import either, triple

GROUPS = ("process", "clock", "sigmas")

# The limits of the search. Wider ones give each profile more points, and so cost time.
_PSD_RANGE = (1e-18, 1e1)  # m²/s³
_CLOCK_RANGE = (1e-8, 1e8)  # times the scenario's
_SIGMA_RANGE = (0.02, 50.0)
_NO_PSD = 1e-300  # stands for zero, which has no logarithm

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

    names: list[str]
    start: Floats  # the scenario's point
    free: Flags
    bounds: Floats  # a row of lower limits, and one of upper


class _Pass(NamedTuple):
    """A nonlinear run at one point."""

    point: Floats
    likelihood: Likelihood
    log_likelihood: float
    nis: float
    used: int
    innovations: list[Innovation]


def _psd_shape(scenario: Scenario) -> Floats:
    """Return the process noise on each axis, as a share of the largest."""
    psd = np.array(process_noise_of(scenario).densities)
    return psd / psd.max() if psd.any() else np.ones(3)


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


def _at_point(mission: Mission, point: Floats) -> Mission:
    """Return the mission with a point's noise levels in its filter, and with no recovery."""
    levels = np.exp(point)
    old = mission.system.craft.propagator
    psd = triple((levels[PROCESS] * _psd_shape(mission.scenario)).tolist())
    propagator = propagator_of(dataclasses.replace(old.model, psd=psd), old.epoch, old.span, old.ephemeris)
    system = mission.system.with_craft(propagator=propagator)
    system = dataclasses.replace(system, noise_scales={CLOCK_NOISE: levels[CLOCK] ** 0.5})
    policy = mission.policy._replace(sigma_scales=levels[FIRST_CHANNEL:], upsets=None)
    return dataclasses.replace(mission, system=system, policy=policy)


def _fly(mission: Mission, seed: int, point: Floats) -> _Pass:
    """Run the filter at a point, and record it."""
    changed = _at_point(mission, point)
    flight = Flight(changed, seed, [0])
    record = flight.filter.start_record()
    found = _FlightLikelihood(flight)
    with np.errstate(all="ignore"):
        walk(mission.steps, flight, found)
    mean_nis = float(np.mean(found.nis)) if found.nis else math.nan
    return _Pass(point, Likelihood(changed.system, record), found.total, mean_nis, len(found.nis), found.innovations)


def _parameters(mission: Mission, groups: tuple[str, ...]) -> _Parameters:
    """List the parameters. Those are free that lie in the ``groups`` and can act."""
    scenario = mission.scenario
    channels = mission.channels
    if not groups or set(groups) - set(GROUPS):
        raise InputError(f"choose among {', '.join(GROUPS)}; found {', '.join(groups) or 'none'}", place="what to tune")
    process = process_noise_of(scenario)
    observed = {observation.channel for observation in mission.plan}
    free = [
        "process" in groups and process.is_adjustable,
        "clock" in groups and any(clock_noise(scenario)),
        *("sigmas" in groups and number in observed for number in range(len(channels))),
    ]
    if not any(free) and scenario.surface and groups == ("process",):
        raise refuse(scenario, process.key, "a fixed vehicle has no process noise to tune; give it a first guess")
    if not any(free):
        fix = "give the clock some noise to scale, or tune the sigmas"
        raise refuse(scenario, "clock.noise", f"nothing is left to tune; {fix}")

    names = [process.name, "clock_noise_scale", *(f"{channel.name}_sigma_scale" for channel in channels)]
    psd = max(process.densities)
    start = np.log([psd or _NO_PSD, 1.0, *mission.policy.sigma_scales])
    psd_range = process.usual_scale * np.array(_PSD_RANGE)
    ranges = np.log([psd_range, _CLOCK_RANGE, *(_SIGMA_RANGE for _ in channels)]).T
    return _Parameters(names, start, np.array(free), bounds=np.where(free, ranges, start))


def _require_memory(mission: Mission, parameters: _Parameters) -> None:
    size = mission.layout.size
    searches = 50 * parameters.free.sum()  # about so many for all the profiles
    lanes = searches * (len(parameters.start) + 1)
    lane_bytes = 80 * len(mission.plan) + 50 * size**2
    record_bytes = 40 * len(mission.steps) * size**2
    require("tuning", lanes * lane_bytes + record_bytes, "tune on fewer measurements or pulsars")


def _first_pass(mission: Mission, seed: int, parameters: _Parameters) -> _Pass:
    """Return the likeliest run among some guesses. It has to keep lock, which a badly tuned filter may not."""
    free = parameters.free
    is_free_sigma = free & (np.arange(len(free)) >= FIRST_CHANNEL)
    unscaled = np.where(is_free_sigma, 0.0, parameters.start)
    psd_guesses = process_noise_of(mission.scenario).usual_scale * np.array(_PSD_GUESSES)
    psds = np.log(psd_guesses) if free[PROCESS] else [unscaled[PROCESS]]
    clocks = np.log(_CLOCK_GUESSES) if free[CLOCK] else [unscaled[CLOCK]]
    guesses = [np.array([psd, clock, *unscaled[FIRST_CHANNEL:]]) for psd in psds for clock in clocks]
    best = max((_fly(mission, seed, guess) for guess in guesses), key=lambda flown: flown.log_likelihood)

    wider = _fly(mission, seed, best.point + np.where(is_free_sigma, math.log(_WIDER_SIGMAS), 0.0))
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
        starts[:, PROCESS] += psd_offsets
        starts = np.clip(starts, *bounds)
        peaks, heights = climb(flown.likelihood, starts - flown.point, free, bounds - flown.point)
        peak = flown.point + peaks[np.nanargmax(heights)]
        at_peak = _fly(mission, seed, peak)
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


def _rounded(value: float) -> float:
    return float(f"{value:.3g}")


def _held_truth(mission: Mission) -> dict[str, Any]:
    """Return the keys that keep a simulated truth from following the filter to its new values."""
    scenario = mission.scenario
    process = process_noise_of(scenario)
    changes: dict[str, Any] = {process.true_key: process.true_value}
    if scenario.clock:
        keys = type(scenario.clock.noise).model_fields
        changes["truth.clock.noise"] = dict(zip(keys, clock_noise(scenario, truth=True), strict=True))
    return changes


def _tuned(mission: Mission, point: Floats, start: Floats) -> Scenario:
    """Return the scenario with the levels in which ``point`` differs from its own."""
    scenario = mission.scenario
    changes: dict[str, Any] = {}
    for index in np.flatnonzero(point != start).tolist():
        level = math.exp(point[index])
        if index == PROCESS:
            psd = [_rounded(level * share) for share in _psd_shape(scenario)]
            process = process_noise_of(scenario)
            changes[process.key] = psd if isinstance(process.value, list) else psd[0]
        elif index == CLOCK:
            changes["clock.noise"] = {key: _rounded(level * value) for key, value in either(scenario.clock, None).noise}
        else:
            changes[mission.channels[index - FIRST_CHANNEL].scale_key] = _rounded(level)
    if mission.simulated:
        changes |= _held_truth(mission)
    return scenario.replace(changes)


def _level(logarithm: float) -> float:
    """Undo a point's logarithm. What stood for zero is zero again."""
    level = math.exp(logarithm)
    return 0.0 if level < 2 * _NO_PSD else level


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
        table[parameters.names[index]] = _describe(profile, peak[index], chosen[index], start[index], confidence)

    before = _fly(mission, seed, start)
    after = _fly(mission, seed, chosen)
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
    scenario = _tuned(mission, chosen, start)
    if scenario.requirement:
        judged = json.loads(run(assemble(scenario), seed).attrs["summary"])
        summary |= {key: judged[key] for key in ("requirements", "requirements_met")}
    return xr.Dataset(
        _variables(list(table.values()), list(found.values())) | diagnostics.variables,
        {"parameter": list(table)},
        datasets.attributes("tune", mission.scenario, summary, tuned_scenario=to_toml(scenario)),
    )
