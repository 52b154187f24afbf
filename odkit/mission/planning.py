"""A scenario's observations of pulsars: the rows of its TOA file, or a plan to simulate."""

from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from odkit.astro.constants import DAY
from odkit.astro.time import Epoch, split_seconds
from odkit.compiled import Floats
from odkit.dynamics.propagator import Propagator
from odkit.errors import InputError, warn
from odkit.io.timing.tim import is_tim, refusal_to_navigate
from odkit.io.timing.toas import Toas, continued, read_toas
from odkit.measurement.model import MeasurementModel, Observation
from odkit.measurement.pulsar import coverage, planning
from odkit.measurement.pulsar.limits import open_to
from odkit.measurement.pulsar.source import sources_by_channel
from odkit.mission.folded_toas import with_exposures
from odkit.mission.inputs import Inputs
from odkit.mission.instrument_limits import limits_along
from odkit.mission.path import NominalPath
from odkit.mission.sources import blaming
from odkit.scenario.schema import MAX_DURATION_S, Scenario, refuse, starts_cold

_ODD_GAP_S = 25 * DAY  # a shorter gap between TOAs is never taken for a mistyped month

Optimiser = Callable[[planning.Sky, float], list[Observation]]
"""Gives the best plan for one head that observes for no more than so many seconds."""


def toa_observations(
    scenario: Scenario, channels: Sequence[MeasurementModel], reading_at_epoch: Epoch, earlier: Toas | None = None
) -> list[Observation]:
    """The rows of the scenario's TOA file, in order. ``earlier`` are the TOAs of a run that this one carries on."""
    path = scenario.measurements.toas
    assert path is not None
    if is_tim(path):
        raise refusal_to_navigate(path)
    channel_named = {source.name: channel for channel, source in sources_by_channel(channels).items()}
    toas = read_toas(path, reading_at_epoch.scale, list(channel_named))
    if earlier is not None:
        toas = continued(earlier, toas, path)
    seconds, fractions = split_seconds([time - reading_at_epoch for time in toas.times])
    if seconds[0] < 0:
        cause = f"this TOA is before the epoch, {reading_at_epoch}; start earlier, or remove it"
        raise InputError(cause, path, f"line {toas.lines[0]}")
    if seconds[-1] > MAX_DURATION_S and scenario.duration_s is None:
        cause = "this TOA is over 50 years after the epoch; check its year, and the epoch's"
        raise InputError(cause, path, f"line {toas.lines[-1]}")
    row_channels = [channel_named[name] for name in toas.pulsars]
    _check_sigmas(path, toas, np.array([channels[channel].period for channel in row_channels]))
    _warn_of_odd_gap(path, toas, seconds)
    rows = zip(row_channels, seconds.tolist(), toas.sigma_s.tolist(), fractions.tolist(), strict=True)
    plan = [Observation(channel, [(time, time)], 0.0, sigma, fraction) for channel, time, sigma, fraction in rows]
    return with_exposures(scenario, plan, toas, reading_at_epoch) if any(toas.details) else plan


def _check_sigmas(path: Path, toas: Toas, periods_s: Floats) -> None:
    """Refuse a file whose sigmas seem to be in the wrong unit."""
    useless = (toas.sigma_s > periods_s) & [detail is None for detail in toas.all_details]
    if useless.mean() > 0.5:
        row = int(useless.argmax())
        cause = f"a sigma of {toas.sigma_s[row]:g} s is longer than the pulse period, as are most in this file"
        fix = "if they are microseconds, name the column sigma_us"
        raise InputError(f"{cause}; {fix}", path, f"line {toas.lines[row]}")


def _warn_of_odd_gap(path: Path, toas: Toas, seconds: Floats) -> None:
    """Warn of one gap that is twice as long as all the others together, as a mistyped date leaves."""
    gaps = np.diff(seconds)
    if len(gaps) <= 2:
        return
    longest = gaps.max()
    if longest > max(_ODD_GAP_S, 2 * (gaps.sum() - longest)):
        line = toas.lines[int(gaps.argmax()) + 1]
        warn(f"{path}: line {line}: this TOA comes {longest / DAY:.0f} days after the one before it; check its date")


def sky_of(inputs: Inputs, path: NominalPath, propagator: Propagator, start: float, end: float) -> planning.Sky:
    """When each pulsar can be observed along the nominal path, and all else that a planner needs."""
    scenario = inputs.scenario
    _check_observing(scenario)
    by_channel = sources_by_channel(inputs.channels)
    sources = list(by_channel.values())
    with blaming(scenario):
        limits = limits_along(scenario, sources, path, propagator, inputs.frame)
    return planning.Sky(
        sources=sources,
        channels=list(by_channel),
        windows=[open_to(limits, pulsar, start, end) for pulsar in range(len(sources))],
        limits=limits,
        slew_s=planning.slew_times(sources, inputs.frame.epoch, scenario.observing, scenario.detector),
        start=start,
        end=end,
        observing=scenario.observing,
        detector=scenario.detector,
        bright_only=starts_cold(scenario),
    )


def _check_observing(scenario: Scenario) -> None:
    observing = scenario.observing
    if bool(observing.timetable) != (observing.schedule == "timetable"):
        cause = 'schedule = "timetable" and [[observing.timetable]] rows go together; give both'
        raise refuse(scenario, "observing.schedule", cause)
    if observing.instantaneous and scenario.measurements.level == "photon":
        cause = 'photons need whole exposures; remove this key, or set level = "toa"'
        raise refuse(scenario, "observing.instantaneous", cause)


def pulsar_plan(scenario: Scenario, sky: planning.Sky, optimised: Optimiser) -> list[Observation]:
    """The exposures to simulate. An optimal schedule may use as much time as taking the pulsars in turn would."""

    def one_head(sky: planning.Sky) -> list[Observation]:
        in_turn = planning.round_robin(sky)
        if in_turn and sky.observing.schedule == "optimal":
            return optimised(sky, sum(seen.exposure_s for seen in in_turn))
        return in_turn

    with blaming(scenario):
        plan = planning.from_timetable(sky) if sky.observing.timetable else planning.with_heads(sky, one_head)
        coverage.check_coverage(sky, plan)
    return plan
