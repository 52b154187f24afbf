"""The noise levels that tuning can set: which key holds each, and which spacecraft or channels it acts on.

A *point* holds their logarithms, in the order of ``levels_of``. Spacecraft that copy a level from the first share it.
"""

import dataclasses
import math
from typing import Any, NamedTuple

import numpy as np

from odkit.compiled import Floats, Integers
from odkit.dynamics.clock import CLOCK_NOISE
from odkit.estimation.likelihood import FactorPlaces
from odkit.mission.inputs import clock_noise
from odkit.mission.mission import Mission
from odkit.mission.motion.ground import propagator_of
from odkit.scenario.members import key_of
from odkit.scenario.process_noise import process_noise_of
from odkit.scenario.schema import Scenario
from odkit.tables.base import either, triple

GROUPS = ("process", "clock", "sigmas")

# The limits of the search. Wider ones give each profile more points, and so cost time.
_PSD_RANGE = (1e-18, 1e1)  # m²/s³
_CLOCK_RANGE = (1e-8, 1e8)  # times the scenario's
_SIGMA_RANGE = (0.02, 50.0)
NO_PSD = 1e-300  # stands for zero, which has no logarithm


class TunedLevel(NamedTuple):
    """A density of process noise, a factor on a clock's noise, or one on some sigmas."""

    group: str
    name: str
    key: str
    users: list[int]  # the numbers of its spacecraft, or of its channels
    start: float  # the scenario's value
    limits: tuple[float, float]
    can_act: bool
    usual_scale: float = 1.0  # of the values that are worth guessing


def _scenarios(mission: Mission) -> list[Scenario]:
    """The scenario that tells of each spacecraft."""
    return [own.scenario for own in (mission, *mission.others)]


def _psd_shape(scenario: Scenario) -> Floats:
    """Return the process noise on each axis, as a share of the largest."""
    psd = np.array(process_noise_of(scenario).densities)
    return psd / psd.max() if psd.any() else np.ones(3)


def _of_spacecraft(mission: Mission, number: int) -> list[TunedLevel]:
    """One spacecraft's process noise and clock noise."""
    own = _scenarios(mission)[number]
    member = mission.system.members[number]
    process = process_noise_of(own)
    low, high = (process.usual_scale * limit for limit in _PSD_RANGE)
    levels = [
        TunedLevel(
            group="process",
            name=process.name,
            key=process.key,
            users=[number],
            start=max(process.densities) or NO_PSD,
            limits=(low, high),
            can_act=process.is_adjustable,
            usual_scale=process.usual_scale,
        ),
        TunedLevel("clock", "clock_noise_scale", "clock.noise", [number], 1.0, _CLOCK_RANGE, any(clock_noise(own))),
    ]
    keys = [key_of(mission.scenario, number, level.key) for level in levels]
    return [
        level if key == level.key else level._replace(name=member.named(level.name), key=key)
        for level, key in zip(levels, keys, strict=True)
    ]


def levels_of(mission: Mission) -> list[TunedLevel]:
    """List the first spacecraft's process and clock noise, the channels' sigmas, and then other spacecraft's own."""
    observed = {observation.channel for observation in mission.plan}
    first, *others = (_of_spacecraft(mission, number) for number in range(len(mission.system.members)))
    of_channels = [
        TunedLevel(
            "sigmas",
            f"{channel.name}_sigma_scale",
            channel.scale_key,
            [number],
            scale,
            _SIGMA_RANGE,
            number in observed,
        )
        for number, (channel, scale) in enumerate(zip(mission.channels, mission.policy.sigma_scales, strict=True))
    ]
    levels = list[TunedLevel]()
    for level in (*first, *of_channels, *(level for own in others for level in own)):
        same = [other for other in levels if other.key == level.key and other.can_act]
        if mission.others and level.can_act and same:
            same[0].users.extend(level.users)
        else:
            levels.append(level)
    return levels


def _places(levels: list[TunedLevel], group: str) -> Integers:
    by_user = {user: place for place, level in enumerate(levels) if level.group == group for user in level.users}
    return np.array([by_user[user] for user in sorted(by_user)], dtype=np.int64)


def places_of(levels: list[TunedLevel]) -> FactorPlaces:
    """Where each spacecraft's and each channel's level stands in a point."""
    return FactorPlaces(*(_places(levels, group) for group in GROUPS))


def at_point(mission: Mission, places: FactorPlaces, point: Floats) -> Mission:
    """Return the mission with a point's noise levels in its filter, and with no recovery."""
    values = np.exp(point)
    system = mission.system
    spacecraft = []
    for craft, scenario, density in zip(system.spacecraft, _scenarios(mission), values[places.process], strict=True):
        old = craft.propagator
        model = dataclasses.replace(old.model, psd=triple((density * _psd_shape(scenario)).tolist()))
        spacecraft.append(
            dataclasses.replace(craft, propagator=propagator_of(model, old.epoch, old.span, old.ephemeris))
        )
    clocks = zip(system.members, values[places.clock], strict=True)
    noise_scales = {member.source(CLOCK_NOISE): factor**0.5 for member, factor in clocks}
    system = dataclasses.replace(system, spacecraft=spacecraft, noise_scales=noise_scales)
    policy = mission.policy._replace(sigma_scales=values[places.channels], upsets=None)
    return dataclasses.replace(mission, system=system, policy=policy)


def _rounded(value: float) -> float:
    return float(f"{value:.3g}")


def _setting(mission: Mission, level: TunedLevel, value: float) -> Any:
    """Return what a level's key must hold to give it this value."""
    if level.group == "sigmas":
        return _rounded(value)
    scenario = _scenarios(mission)[level.users[0]]
    if level.group == "clock":
        return {key: _rounded(value * density) for key, density in either(scenario.clock, None).noise}
    psd = [_rounded(value * share) for share in _psd_shape(scenario)]
    return psd if isinstance(process_noise_of(scenario).value, list) else psd[0]


def _held_truth(mission: Mission) -> dict[str, Any]:
    """Return the keys that keep a simulated truth from following the filter to its new values."""
    changes: dict[str, Any] = {}
    for number, scenario in enumerate(_scenarios(mission)):
        prefix = f"spacecraft.{number}." if number else ""
        process = process_noise_of(scenario)
        changes[prefix + process.true_key] = process.true_value
        if scenario.clock:
            keys = type(scenario.clock.noise).model_fields
            changes[f"{prefix}truth.clock.noise"] = dict(zip(keys, clock_noise(scenario, truth=True), strict=True))
    return changes


def tuned_scenario(mission: Mission, levels: list[TunedLevel], point: Floats, start: Floats) -> Scenario:
    """Return the scenario with the levels in which ``point`` differs from its own."""
    changed = np.flatnonzero(point != start).tolist()
    changes = {levels[place].key: _setting(mission, levels[place], math.exp(point[place])) for place in changed}
    if mission.simulated:
        changes |= _held_truth(mission)
    return mission.scenario.replace(changes)
