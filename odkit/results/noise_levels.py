"""The noise levels that the filter had to raise, and the settings that would have made that needless."""

from typing import Any

import numpy as np

from odkit.compiled import Floats
from odkit.errors import warn
from odkit.mission.mission import Mission
from odkit.recovery.monitor import NoiseLevels

PROCESS_KEY, CLOCK_KEY = "dynamics.acceleration_psd_m2_s3", "clock.noise.q1_s"
_LEAST_SHARE = 0.05  # of the trials


def sums(levels: NoiseLevels) -> Floats:
    """Rows that add over trials: how many raised each level, the sum of its logarithm, and how many found tails."""
    raised = np.hstack([levels.sigma_factor > 1, levels.added > 0])
    logarithms = np.log(np.where(raised, np.hstack([levels.sigma_factor, levels.added]), 1.0))
    return np.array([raised.sum(axis=0), logarithms.sum(axis=0), np.pad(levels.has_tails.sum(axis=0), (0, 2))])


def report(mission: Mission, totals: Floats | None, trials: int = 1) -> list[dict[str, Any]]:
    """The summary's ``noise``, from ``sums``. It also warns of each kind of finding."""
    if totals is None:
        return []
    channels, clock = mission.channels, mission.scenario.clock
    names = [*(channel.name for channel in channels), "process noise", "clock noise"]
    keys = [*(channel.scale_key for channel in channels), PROCESS_KEY, CLOCK_KEY]
    shares, levels, tails = totals[0] / trials, np.exp(totals[1] / np.maximum(totals[0], 1)), totals[2] / trials
    levels[:-2] *= mission.policy.sigma_scales
    levels[-2:] += np.mean(mission.scenario.dynamics.acceleration_psd_m2_s3), clock.noise.q1_s if clock else 0.0
    observed = {seen.channel for seen in mission.plan} | {len(channels), len(channels) + 1}
    raised = [place for place in np.flatnonzero(shares >= _LEAST_SHARE).tolist() if place in observed]
    tailed = [place for place in np.flatnonzero(tails >= _LEAST_SHARE).tolist() if place in observed]

    def among(share: float) -> str:
        return f"in {share:.0%} of the trials " * (trials > 1)

    if wide := [place for place in raised if place < len(channels)]:
        settings = dict.fromkeys(
            f"{keys[place] or names[place] + ': sigmas times'} = {levels[place]:.2g}" for place in wide
        )
        warn(
            f"{among(shares[wide].max())}the residuals of {', '.join(names[place] for place in wide)} are larger than"
            f" their sigmas allow, so the filter widened those; set {', '.join(settings)}, or run tune"
        )
    if tailed:
        warn(
            f"{among(tails[tailed].max())}the residuals of {', '.join(names[place] for place in tailed)} have heavy"
            " tails or stray values, which the filter discounted; check how the measurements were screened"
        )
    for place, what, cause in ((len(channels), "orbit", "an unplanned burn"), (len(channels) + 1, "clock", "a jump")):
        if place in raised:
            warn(
                f"{among(shares[place])}the {what} wanders more than its noise allows, so the filter raised that;"
                f" set {keys[place]} = {levels[place]:.1g}, or look for {cause}"
            )
    rows = [(place, "raised", shares[place], keys[place] or None, levels[place]) for place in raised]
    rows += [(place, "heavy tails", tails[place], None, None) for place in tailed]
    return [
        {"source": names[place], "finding": finding, "share": share, "key": key, "value": value}
        for place, finding, share, key, value in rows
    ]
