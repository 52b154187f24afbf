"""The event file that a scenario's detector would record of one of its pulsars."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from odkit.astro.trajectory import Trajectory
from odkit.compiled import Floats
from odkit.dynamics.burn import Burn
from odkit.errors import warn
from odkit.estimation.steps import motions
from odkit.io.atomic import write_text
from odkit.measurement.pulsar.noise import toa_sigma
from odkit.measurement.pulsar.source import Source
from odkit.mission.assembly import assemble
from odkit.mission.mission import Mission
from odkit.mission.orbit.orbit_source import about_barycenter, followed_trajectory
from odkit.mission.path import nominal_path
from odkit.mission.sources import pulsar_channel, pulsar_number, resolve_sources
from odkit.photons.events.simulate import NO_DEPARTURES, ClockBias, Departures, write_simulated_events
from odkit.photons.fitting.intervals import clipped, merged
from odkit.photons.loop.exposures import source_of
from odkit.pulsars.catalogue import par_text
from odkit.pulsars.timing import TimingModel
from odkit.scenario.idle.warning import warn_of_idle_keys
from odkit.scenario.schema import Scenario, refuse

_MARGIN_S = 1.0  # a photon at either end of the run needs the orbit on both sides of it
_REACH_S = 86_400.0  # how far beyond the readings the orbit is tabulated, which allows for the clock's bias
_ROWS_A_STEP = 12  # of the nominal path, whose steps are up to 0.4 radians of the orbit
_SHIFT_SAMPLES = 5  # in each interval, at which the pulse's shift is looked at


class PhotonTruth(NamedTuple):
    """What one pulsar's photons follow."""

    mission: Mission
    trajectory: Callable[[float, float], Trajectory]  # that reaches from one reading of the clock to another
    clock_bias_s: ClockBias
    departures: Departures

    def with_clock(self, bias_s: ClockBias | float) -> "PhotonTruth":
        """The same truth with another clock, whose bias is a number or a function of the readings."""
        if callable(bias_s):
            return self._replace(clock_bias_s=bias_s)
        return self._replace(clock_bias_s=lambda readings: np.full(readings.shape, bias_s))


def _true_trajectory(mission: Mission, first_s: float, last_s: float) -> Trajectory:
    """The truth without process noise, in rows close enough to interpolate between two readings of the clock.

    An impulse gets a row on each side, which marks a break.
    """
    center = mission.start.center
    if followed := followed_trajectory(mission.scenario, center, mission.frame.ephemeris):
        return followed
    propagator = mission.truth.craft.propagator
    burns = [step for step in motions(mission.steps + mission.tail) if isinstance(step, Burn)]
    burn_times = {burn.seconds for burn in burns}
    path = nominal_path(mission.scenario, mission.start, burns, propagator, _end_of(mission))
    seconds: list[Floats] = []
    orbits = []
    for row, (start, end) in enumerate(pairwise(path.seconds.tolist())):
        if end < first_s - _REACH_S or start > last_s + _REACH_S:
            continue
        leaving = path.states[:, row, None]
        if not seconds or start in burn_times:
            seconds.append(np.array([start]))
            orbits.append(leaving)
        times = np.linspace(start, end, _ROWS_A_STEP + 1)[1:]
        seconds.append(times)
        orbits.append(propagator.through(leaving, start, times).state[..., 0].T)
    frame = mission.frame
    return about_barycenter(center, frame.epoch, np.concatenate(seconds), np.hstack(orbits), frame.ephemeris)


def _end_of(mission: Mission) -> float:
    _, end = mission.truth.craft.propagator.span
    return end


def _planned_intervals(scenario: Scenario, mission: Mission, channel: int) -> list[tuple[float, float]]:
    """The times at which the scenario's plan observes one pulsar."""
    observations = [observation for observation in mission.plan if observation.channel == channel]
    if not observations:
        name = mission.channels[channel].name
        raise refuse(scenario, "observing", f"the plan never observes {name}; give intervals_s")
    return [interval for observation in observations for interval in observation.intervals]


def at_photon_level(scenario: Scenario) -> Scenario:
    """The scenario with whole exposures of simulated photons, whatever it says of its measurements."""
    return scenario.replace({"measurements": {"level": "photon"}, "observing.instantaneous": False, "output": None})


def check_events(scenario: Scenario, pulsar: str, nominal: bool) -> None:
    """Refuse a scenario whose photons no event file could hold, and name its keys that they will not show."""
    if scenario.clock and scenario.clock.keeps == "proper":
        raise refuse(scenario, "clock.keeps", 'an event file\'s times are in a named scale; use "TT" or "TDB"')
    pulsar_number(scenario, pulsar, "pulsar")
    warn_of_idle_keys(scenario, "photons", simulated=not nominal)


def nominal_truth(scenario: Scenario) -> PhotonTruth:
    """The nominal flight, with a perfect clock and a perfect pulsar."""
    mission = assemble(at_photon_level(scenario))
    return PhotonTruth(mission, functools.partial(_true_trajectory, mission), np.zeros_like, NO_DEPARTURES)


def _with_signal(scenario: Scenario, mission: Mission, pulsar: str) -> Source:
    """The pulsar with its count rates and profile, which a flight with fixed sigmas does without."""
    source = source_of(mission, pulsar_channel(scenario, mission.channels, pulsar, "pulsar"))
    if source is not None and source.signal is not None:
        return source
    return resolve_sources(at_photon_level(scenario), mission.frame.epoch)[pulsar_number(scenario, pulsar, "pulsar")]


def write_scenario_events(
    scenario: Scenario,
    pulsar: str,
    folder: Path,
    intervals_s: ArrayLike | None,
    entropy: Sequence[int],
    truth: PhotonTruth,
    flares: Sequence[tuple[float, float, float]],
    *,
    warns_of_shift: bool,
) -> TimingModel:
    """Write the files, and return the timing model that the photons follow. ``entropy`` is the seed and the trial."""
    mission = truth.mission
    number = pulsar_number(scenario, pulsar, "pulsar")
    source = _with_signal(scenario, mission, pulsar)
    assert source.signal is not None
    if intervals_s is None:
        planned = assemble(at_photon_level(scenario)) if mission.scenario.observing.instantaneous else mission
        intervals_s = _planned_intervals(
            scenario, planned, pulsar_channel(scenario, planned.channels, pulsar, "pulsar")
        )
    intervals = _within_run(scenario, intervals_s, _end_of(mission), truth.clock_bias_s)
    if warns_of_shift:
        _warn_of_shift(truth, source, intervals)
    pulsars_seed = np.random.SeedSequence(entropy, spawn_key=(number,)).generate_state(1)[0]
    write_simulated_events(
        folder,
        source.timing,
        truth.trajectory(intervals[0, 0], intervals[-1, 1]),
        source.signal,
        mission.frame.epoch,
        intervals,
        seed=int(pulsars_seed),
        clock_bias_s=truth.clock_bias_s,
        timestamp_sigma_s=source.timestamp_sigma_s,
        flares=flares,
        ephemeris=scenario.ephemeris,
        departures=truth.departures,
    )
    table = scenario.pulsar[number]
    if not (table.par or table.psrcat):
        write_text(folder / "pulsar.par", par_text(table.name))
    return dataclasses.replace(source.timing, phase_zero_doubt="")


def _warn_of_shift(truth: PhotonTruth, source: Source, intervals: Floats) -> None:
    """Warn if the truth moves the pulse by more than the sigma of one TOA from all the photons."""
    assert source.signal is not None
    starts, stops = intervals.T
    readings = np.linspace(starts, stops, _SHIFT_SAMPLES).ravel()
    shift_s = np.abs(truth.clock_bias_s(readings) + truth.departures.advance_s(readings)).max()
    if shift_s > toa_sigma(source.signal, source.frequency_hz, np.sum(stops - starts), source.timestamp_sigma_s):
        warn(
            f"{source.name}: these photons follow a run's truth, whose clock, pulsar errors and faults move the pulse"
            f" by up to {1e6 * shift_s:,.1f} µs, as folds, templates and TOAs will show. Give nominal=True for photons"
            " without those, or trial=0 to keep them"
        )


def _within_run(scenario: Scenario, intervals_s: ArrayLike, end: float, clock_bias_s: ClockBias) -> Floats:
    """The intervals merged, and clear of both ends of the run in true time as well."""
    good = merged(intervals_s)
    first_bias_s, last_bias_s = np.trunc(clock_bias_s(np.array([0.0, end])))  # the margin holds what is left
    within = clipped(good, _MARGIN_S + max(-first_bias_s, 0.0), end - _MARGIN_S - max(last_bias_s, 0.0))
    if not within.size or good[0, 0] < 0 or good[-1, 1] > end:
        raise refuse(scenario, "intervals_s", f"give (start, stop) pairs from 0 to the run's end, {end:g} s")
    return within
