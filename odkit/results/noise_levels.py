"""The noise levels that the filter had to raise, and the settings that would have made that needless.

The *sources* of noise are the channels, and then each spacecraft's process noise and clock noise.
"""

from typing import Any, NamedTuple

import numpy as np

from odkit.compiled import Floats
from odkit.errors import warn
from odkit.mission.mission import Mission
from odkit.recovery.added_noise import ROWS_OF_A_CRAFT
from odkit.recovery.noise_findings import NoiseLevels
from odkit.scenario.members import key_of
from odkit.scenario.process_noise import process_noise_of

_LEAST_SHARE = 0.05  # of the trials, from which a finding is listed. Less lists the false ones of clean data too


class _Source(NamedTuple):
    """What the trials found of one source of noise."""

    name: str
    key: str  # the scenario's, if it has one that sets the level
    level: float  # the value for that key: the geometric mean over the trials that raised it
    raised_share: float
    tails_share: float

    @property
    def is_raised(self) -> bool:
        return self.raised_share >= _LEAST_SHARE

    @property
    def has_tails(self) -> bool:
        return self.tails_share >= _LEAST_SHARE


class _Wander(NamedTuple):
    """A noise that moves states, what it moves, and what else could have moved that."""

    source: _Source
    what: str
    other_cause: str


def sums(levels: NoiseLevels) -> Floats:
    """Rows that add over trials: how many raised each source, the sum of its logarithm, and how many found tails."""
    raised = np.hstack([levels.sigma_factor > 1, levels.added > 0])
    raised_to = np.where(raised, np.hstack([levels.sigma_factor, levels.added]), 1.0)
    tails = np.pad(levels.has_tails.sum(axis=0), (0, levels.added.shape[1]))
    return np.array([raised.sum(axis=0), np.log(raised_to).sum(axis=0), tails])


def _sources(mission: Mission, totals: Floats, trials: int) -> tuple[list[_Source], list[_Wander]]:
    """The channels that gave data, and each spacecraft's process noise and clock noise."""
    raised, log_sums, tails = totals
    found = np.exp(log_sums / np.maximum(raised, 1))

    def source(column: int, name: str, key: str, level: float) -> _Source:
        return _Source(name, key, level, raised[column] / trials, tails[column] / trials)

    channels = []
    for number in sorted({observation.channel for observation in mission.plan}):
        channel = mission.channels[number]
        scale = found[number] * mission.policy.sigma_scales[number]
        channels.append(source(number, channel.name, channel.scale_key, scale))
    wanders = []
    for member, own in zip(mission.system.members, (mission, *mission.others), strict=True):
        process = len(mission.channels) + ROWS_OF_A_CRAFT * member.number
        clock = process + 1
        stated = process_noise_of(own.scenario)
        process_key, clock_key = (key_of(mission.scenario, member.number, key) for key in (stated.key, "clock.noise"))
        process_level = found[process] + np.mean(stated.value)
        clock_level = found[clock] + (own.scenario.clock.noise.q1_s if own.scenario.clock else 0.0)
        of_process = source(process, member.source("process noise"), process_key, process_level)
        of_clock = source(clock, member.source("clock noise"), f"{clock_key}.q1_s", clock_level)
        what, cause = ("orbit", "an unplanned burn") if own.system.craft.orbits else ("vehicle", "a drive")
        wanders += [
            _Wander(of_process, member.source(what), cause),
            _Wander(of_clock, member.source("clock"), "a jump"),
        ]
    return channels, wanders


def _among(share: float, trials: int) -> str:
    return f"in {share:.0%} of the trials " if trials > 1 else ""


def _warn_of_sigmas(raised: list[_Source], trials: int) -> None:
    among = _among(max(source.raised_share for source in raised), trials)
    names = ", ".join(source.name for source in raised)
    settings = [f"{source.key or source.name + ': sigmas times'} = {source.level:.2g}" for source in raised]
    warn(
        f"{among}the residuals of {names} are larger than their sigmas allow, so the filter widened those;"
        f" set {', '.join(dict.fromkeys(settings))}, or run tune"
    )


def _warn_of_tails(tailed: list[_Source], trials: int) -> None:
    among = _among(max(source.tails_share for source in tailed), trials)
    names = ", ".join(source.name for source in tailed)
    warn(
        f"{among}the residuals of {names} have heavy tails or stray values, which the filter discounted;"
        " check how the measurements were screened"
    )


def _warn_of_wander(source: _Source, what: str, other_cause: str, trials: int) -> None:
    warn(
        f"{_among(source.raised_share, trials)}the {what} wanders more than its noise allows, so the filter raised"
        f" that; set {source.key} = {source.level:.1g}, or look for {other_cause}"
    )


def _row(name: str, finding: str, share: float, key: str | None = None, value: float | None = None) -> dict[str, Any]:
    return {"source": name, "finding": finding, "share": share, "key": key, "value": value}


def report(mission: Mission, totals: Floats | None, trials: int = 1) -> list[dict[str, Any]]:
    """The summary's ``noise``, from ``sums``. It also warns of each kind of finding."""
    if totals is None:
        return []
    channels, wanders = _sources(mission, totals, trials)
    widened = [source for source in channels if source.is_raised]
    tailed = [source for source in channels if source.has_tails]
    if widened:
        _warn_of_sigmas(widened, trials)
    if tailed:
        _warn_of_tails(tailed, trials)
    for wander in wanders:
        if wander.source.is_raised:
            _warn_of_wander(*wander, trials)
    raised = [source for source in (*channels, *(wander.source for wander in wanders)) if source.is_raised]
    rows = [_row(source.name, "raised", source.raised_share, source.key or None, source.level) for source in raised]
    return rows + [_row(source.name, "heavy tails", source.tails_share) for source in tailed]
