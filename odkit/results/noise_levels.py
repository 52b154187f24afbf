"""The noise levels that the filter had to raise, and the settings that would have made that needless.

The *sources* of noise are the channels, and then the process noise and the clock's.
"""

from typing import Any, NamedTuple

import numpy as np

from odkit.compiled import Floats
from odkit.errors import warn
from odkit.mission.mission import Mission
from odkit.recovery.noise_findings import NoiseLevels
from odkit.scenario.process_noise import process_noise_of

CLOCK_KEY = "clock.noise.q1_s"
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


def sums(levels: NoiseLevels) -> Floats:
    """Rows that add over trials: how many raised each source, the sum of its logarithm, and how many found tails."""
    raised = np.hstack([levels.sigma_factor > 1, levels.added > 0])
    raised_to = np.where(raised, np.hstack([levels.sigma_factor, levels.added]), 1.0)
    tails = np.pad(levels.has_tails.sum(axis=0), (0, levels.added.shape[1]))
    return np.array([raised.sum(axis=0), np.log(raised_to).sum(axis=0), tails])


def _sources(mission: Mission, totals: Floats, trials: int) -> tuple[list[_Source], _Source, _Source]:
    """The channels that gave data, the process noise, and the clock's noise."""
    raised, log_sums, tails = totals
    found = np.exp(log_sums / np.maximum(raised, 1))

    def source(column: int, name: str, key: str, level: float) -> _Source:
        return _Source(name, key, level, raised[column] / trials, tails[column] / trials)

    channels = []
    for number in sorted({observation.channel for observation in mission.plan}):
        channel = mission.channels[number]
        scale = found[number] * mission.policy.sigma_scales[number]
        channels.append(source(number, channel.name, channel.scale_key, scale))
    scenario = mission.scenario
    process = len(mission.channels)
    clock = process + 1
    stated = process_noise_of(scenario)
    process_level = found[process] + np.mean(stated.value)
    clock_level = found[clock] + (scenario.clock.noise.q1_s if scenario.clock else 0.0)
    process_noise = source(process, "process noise", stated.key, process_level)
    return channels, process_noise, source(clock, "clock noise", CLOCK_KEY, clock_level)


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
    channels, process, clock = _sources(mission, totals, trials)
    widened = [source for source in channels if source.is_raised]
    tailed = [source for source in channels if source.has_tails]
    if widened:
        _warn_of_sigmas(widened, trials)
    if tailed:
        _warn_of_tails(tailed, trials)
    if process.is_raised and mission.scenario.surface:
        _warn_of_wander(process, "vehicle", "a drive", trials)
    elif process.is_raised:
        _warn_of_wander(process, "orbit", "an unplanned burn", trials)
    if clock.is_raised:
        _warn_of_wander(clock, "clock", "a jump", trials)
    raised = [source for source in (*channels, process, clock) if source.is_raised]
    rows = [_row(source.name, "raised", source.raised_share, source.key or None, source.level) for source in raised]
    return rows + [_row(source.name, "heavy tails", source.tails_share) for source in tailed]
