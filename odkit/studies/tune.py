"""Finds noise levels by maximum innovation likelihood, from the measurements alone."""

import dataclasses
import json
import math
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from odkit.compiled import Flags, Floats
from odkit.dynamics.clock import CLOCK_NOISE
from odkit.dynamics.propagator import Propagator
from odkit.errors import InputError
from odkit.estimation.ekf import Status
from odkit.estimation.likelihood import CLOCK, FIRST_CHANNEL, PROCESS, Likelihood, Profile, climb, profiles
from odkit.estimation.steps import Measure, walk
from odkit.mission.assembly import assemble
from odkit.mission.inputs import clock_noise
from odkit.mission.mission import Mission
from odkit.parallel.resources import require
from odkit.results import datasets
from odkit.scenario.schema import Scenario, refuse, refuse_batch, to_toml
from odkit.studies.flight import Flight
from odkit.studies.run import run
from odkit.tables.base import either, triple

GROUPS = ("process", "clock", "sigmas")
_PSD_RANGE = (1e-18, 1e1)  # m²/s³
_CLOCK_RANGE = (1e-8, 1e8)  # times the scenario's
_SIGMA_RANGE = (0.02, 50.0)
_PSD_GUESSES = (1e-12, 1e-10, 1e-8, 1e-6, 1e-4)
_CLOCK_GUESSES = (1.0, 1e-3, 1e3)
_ONE_SIGMA = 0.6827
_FEWEST = 12
_STRAY_SIGMAS = 1e4  # the range of a stray value that has no modulus


class _Pass(NamedTuple):
    """A nonlinear run at ``point``: the logarithms of the process noise, the clock's factor and the sigma scales."""

    point: Floats
    likelihood: Likelihood
    log_likelihood: float
    nis: float
    used: int


def _psd_shape(scenario: Scenario) -> Floats:
    psd = np.array(triple(scenario.dynamics.acceleration_psd_m2_s3))
    return psd / psd.max() if psd.any() else np.ones(3)


class _Score:
    """The log likelihood of a flight. An unused measurement counts as a value drawn at random."""

    def __init__(self, flight: Flight) -> None:
        self.flight, self.total, self.squares = flight, 0.0, list[float]()

    def measure(self, step: Measure) -> None:
        residual, sigma, status, _ = self.flight.innovation
        if status[0] == Status.ACCEPTED:
            span = step.modulus if math.isfinite(step.modulus) else _STRAY_SIGMAS * self.flight.observed.sigma[0]
            self.squares.append((residual[0] / sigma[0]) ** 2)
            self.total += math.log(span / sigma[0] / math.sqrt(2 * math.pi)) - self.squares[-1] / 2


def _fly(mission: Mission, seed: int, point: Floats) -> _Pass:
    old, levels = mission.system.craft.propagator, np.exp(point)
    psd = triple((levels[PROCESS] * _psd_shape(mission.scenario)).tolist())
    propagator = Propagator(dataclasses.replace(old.model, psd=psd), old.epoch, old.span, old.ephemeris)
    system = mission.system.with_craft(propagator=propagator)
    system = dataclasses.replace(system, noise_scales={CLOCK_NOISE: levels[CLOCK] ** 0.5})
    policy = mission.policy._replace(sigma_scales=levels[FIRST_CHANNEL:], upsets=None)
    flight = Flight(dataclasses.replace(mission, system=system, policy=policy), seed, [0])
    record = flight.filter.start_record()
    with np.errstate(all="ignore"):
        walk(mission.steps, flight, found := _Score(flight))
    return _Pass(
        point, Likelihood(system, record), found.total, float(np.mean(found.squares or [np.nan])), len(found.squares)
    )


def _parameters(mission: Mission, groups: tuple[str, ...]) -> tuple[list[str], Floats, Flags, Floats]:
    """The names, the scenario's point, which parameters are free, and their bounds."""
    scenario = mission.scenario
    if not groups or set(groups) - set(GROUPS):
        raise InputError(f"choose among {', '.join(GROUPS)}; found {', '.join(groups) or 'none'}", place="what to tune")
    psd, observed = max(triple(scenario.dynamics.acceleration_psd_m2_s3)), {seen.channel for seen in mission.plan}
    names = [
        "acceleration_psd_m2_s3",
        "clock_noise_scale",
        *(f"{channel.name}_sigma_scale" for channel in mission.channels),
    ]
    free = [
        "process" in groups and not (scenario.orbit and scenario.orbit.known),
        "clock" in groups and any(clock_noise(scenario)),
        *("sigmas" in groups and number in observed for number in range(len(mission.channels))),
    ]
    if not any(free):
        raise refuse(
            scenario, "clock.noise", "nothing is left to tune; give the clock some noise to scale, or tune the sigmas"
        )
    start = np.log([psd or 1e-300, 1.0, *mission.policy.sigma_scales])
    bounds = np.log([_PSD_RANGE, _CLOCK_RANGE, *[_SIGMA_RANGE] * len(mission.channels)]).T
    return names, start, np.array(free), np.where(free, bounds, start)


def _first_pass(mission: Mission, seed: int, start: Floats, free: Flags) -> _Pass:
    """The linearisation has to come from a run that kept lock, which a badly tuned filter may not."""
    calm = np.where(free & (np.arange(len(start)) >= FIRST_CHANNEL), 0.0, start)
    levels = np.log(_PSD_GUESSES) if free[PROCESS] else [calm[PROCESS]]
    clocks = np.log(_CLOCK_GUESSES) if free[CLOCK] else [calm[CLOCK]]
    points = [np.r_[level, clock, calm[FIRST_CHANNEL:]] for level in levels for clock in clocks]
    best = max((_fly(mission, seed, point) for point in points), key=lambda flown: flown.log_likelihood)
    wider = best.point + math.log(5) * free * (np.arange(len(start)) >= FIRST_CHANNEL)
    best = max(best, _fly(mission, seed, wider), key=lambda flown: flown.log_likelihood)
    if best.used < max(_FEWEST, len(mission.plan) / 2):
        cause = f"at best the filter accepts {best.used} of {len(mission.plan)}, and tuning needs half, and {_FEWEST}"
        fix = "give more, or check the first orbit and the timing models"
        raise refuse(mission.scenario, "measurements", f"{cause}; {fix}")
    return best


def _choose(profile: Profile, peak: float, start: float, confidence: float) -> float:
    """Where the data cannot tell a level from none at all, the peak means little, and could make the filter smug.

    The scenario's value then stays if it is within one sigma, and otherwise moves just far enough to be.
    """
    return (
        peak
        if np.isfinite(profile.interval(confidence)).all()
        else float(np.clip(start, *profile.interval(_ONE_SIGMA)))
    )


def _tuned(mission: Mission, point: Floats, start: Floats) -> Scenario:
    scenario, changes = mission.scenario, dict[str, Any]()

    def rounded(value: float) -> float:
        return float(f"{value:.3g}")

    for index in np.flatnonzero(point != start).tolist():
        level = math.exp(point[index])
        if index == PROCESS:
            psd = [rounded(level * share) for share in _psd_shape(scenario)]
            changes["dynamics.acceleration_psd_m2_s3"] = psd if len(set(psd)) > 1 else psd[0]
        elif index == CLOCK:
            changes["clock.noise"] = {key: rounded(level * value) for key, value in either(scenario.clock, None).noise}
        else:
            changes[mission.channels[index - FIRST_CHANNEL].scale_key] = rounded(level)
    if mission.simulated:  # the truth would otherwise follow the filter to its new values
        truth = scenario.truth
        changes["truth.dynamics.acceleration_psd_m2_s3"] = either(
            truth.dynamics.acceleration_psd_m2_s3, scenario.dynamics.acceleration_psd_m2_s3
        )
    if mission.simulated and scenario.clock:
        changes["truth.clock.noise"] = dict(
            zip(type(scenario.clock.noise).model_fields, clock_noise(scenario, truth=True), strict=True)
        )
    return scenario.replace(changes)


def _describe(profile: Profile, peak: float, chosen: float, start: float, confidence: float) -> dict[str, Any]:
    low, high = profile.interval(confidence)
    finding = ("undetermined", "upper limit", "lower limit", "determined")[2 * math.isfinite(low) + math.isfinite(high)]
    values = {"start": start, "best": peak, "low": low, "high": high, "tuned": chosen}
    return {name: math.exp(value) * (value > -600) for name, value in values.items()} | {"finding": finding}


def tune(mission: Mission, seed: int, groups: tuple[str, ...] = GROUPS, confidence: float = 0.99) -> xr.Dataset:
    """Fit the noise levels of some ``groups``, each with an interval of this ``confidence``."""
    if not mission.plan:
        cause = "tune fits the residuals, and nothing is measured; add a [[pulsar]] or another measurement"
        raise refuse(mission.scenario, "pulsar", cause)
    refuse_batch(mission.scenario, "tuning")
    mission.warn_of_limits("tune")
    if not 0.5 <= confidence < 1:
        raise InputError(f"must be from 0.5 to under 1; found {confidence}", place="confidence")
    names, start, free, bounds = _parameters(mission, groups)
    lanes = 50 * free.sum() * (len(start) + 1)
    memory = (
        lanes * (80 * len(mission.plan) + 50 * mission.layout.size**2)
        + 40 * len(mission.steps) * mission.layout.size**2
    )
    require("tuning", memory, "tune on fewer measurements or pulsars")
    flown = _first_pass(mission, seed, start, free)
    for spread in (np.arange(-12.0, 13.0, 4.0), np.zeros(1)):  # from several levels of process noise, then anew
        starts = np.clip(flown.point + spread[:, None] * (np.arange(len(start)) == PROCESS), *bounds)
        points, heights, _ = climb(flown.likelihood, starts - flown.point, free, bounds - flown.point)
        peak = flown.point + points[np.nanargmax(heights)]
        if (again := _fly(mission, seed, peak)).used >= flown.used:
            flown = again
    peak, found = profiles(flown.likelihood, peak - flown.point, free, bounds - flown.point)
    peak, chosen = peak + flown.point, start.copy()
    found = {index: profile._replace(values=profile.values + flown.point[index]) for index, profile in found.items()}
    for index, profile in found.items():
        chosen[index] = _choose(profile, peak[index], start[index], confidence)
    before, after = _fly(mission, seed, start), _fly(mission, seed, chosen)
    table = {
        names[index]: _describe(profile, peak[index], chosen[index], start[index], confidence)
        for index, profile in found.items()
    }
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
    }
    longest = max(len(profile.values) for profile in found.values())
    padded = np.array(
        [
            np.pad(profile, ((0, 0), (0, longest - len(profile.values))), constant_values=np.nan)
            for profile in found.values()
        ]
    )
    variables: dict[str, Any] = {
        key: ("parameter", [row[key] for row in table.values()]) for key in next(iter(table.values()))
    }
    variables |= {
        "profile_value": (("parameter", "point"), np.exp(padded[:, 0])),
        "profile_deviance": (("parameter", "point"), padded[:, 1]),
    }
    scenario = _tuned(mission, chosen, start)
    if scenario.requirement:
        judged = json.loads(run(assemble(scenario), seed).attrs["summary"])
        summary |= {key: judged[key] for key in ("requirements", "requirements_met")}
    return xr.Dataset(
        variables,
        {"parameter": list(table)},
        datasets.attributes("tune", mission.scenario, summary, tuned_scenario=to_toml(scenario)),
    )
