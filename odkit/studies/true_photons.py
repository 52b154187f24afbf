"""The truth of one simulated flight, as one pulsar's photons show it: its orbit, clock, pulsar errors and faults."""

import functools
import math

import numpy as np

from odkit.astro.rows import Segment
from odkit.astro.trajectory import Trajectory
from odkit.compiled import Floats
from odkit.dynamics.clock import BIAS, RATE
from odkit.estimation.steps import Measure, Output, walk
from odkit.measurement.model import Instants, Observation
from odkit.mission.assembly import assemble
from odkit.mission.mission import Mission
from odkit.mission.orbit.orbit_source import about_planetary_center, followed_trajectory, true_oem
from odkit.mission.sources import pulsar_channel, pulsar_number
from odkit.photons.events.simulate import Departures
from odkit.photons.loop.event_files import PhotonTruth, at_photon_level
from odkit.platforms.member import FIRST
from odkit.scenario.schema import Scenario
from odkit.simulation.true_path import Nodes, TruePath
from odkit.simulation.true_pulses import TruePulses
from odkit.states.layout import Layout
from odkit.studies.flight import FilterMaker, Flight

_STRAY_SIGMAS = 5.0  # a TOA that is further off than this, in a spell of outliers, is one of them
_ROUNDING_S = 1e-10


class _Watcher:
    """A visitor that comes after a flight, and keeps its truth's samples and one pulsar's stray exposures."""

    def __init__(self, flight: Flight, pulses: TruePulses, channel: int) -> None:
        self._flight = flight
        self._pulses = pulses
        self._channel = channel
        mission = flight.mission
        self.at_samples = np.full((mission.layout.size, len(mission.samples.seconds)), np.nan)
        self.strays = list[tuple[Observation, float]]()  # each with how late its pulse is

    def output(self, step: Output) -> None:
        truth = self._flight.truth
        assert truth is not None
        self.at_samples[:, step.rows] = truth.forecast(step, truth.output_draws(step))[..., 0].T

    def measure(self, step: Measure) -> None:
        mission = self._flight.mission
        if step.channel == self._channel and mission.quality.outlier_chance[step.number]:
            late_s = self._pulses.noise_s(step, self._flight.observed)
            if abs(late_s) > _STRAY_SIGMAS * mission.quality.true_sigma[step.number]:
                self.strays.append((mission.plan[step.number], late_s))


def _clock_bias_s(layout: Layout, nodes: Nodes, readings: Floats) -> Floats:
    """The true clock's bias at any readings, from its bias and rate at both ends of each leg."""
    bias_s, _ = nodes.joined(readings, nodes.leaving, nodes.arriving, layout.row(BIAS), layout.row(RATE))
    return bias_s


def _advances_s(mission: Mission, channel: int, seconds: Floats, states: Floats) -> Floats:
    """How far a pulsar's own errors advance its phase, in states (states, times): its model, with a perfect clock.

    The centre's offset counts among them, since an orbit file has the centre where its ephemeris does.
    """
    model = mission.truth.channels[channel]
    shift = mission.truth.bodies.shift(model.fixed_to)
    if not (model.blocks() or shift):
        return np.zeros(len(seconds))
    states = states.copy()
    states[mission.layout.row(BIAS)] = 0.0
    observations = [Observation.instant(channel, time, 1.0) for time in seconds.tolist()]
    table = model.tabulate(Instants(seconds, observations, states[mission.orbit_rows.orbit]))
    rows = model.locate(mission.layout)
    states = shift.applied(states, mission.orbit_rows)
    return -np.array([model.predict(table, row, rows, states[:, [row]])[0].item() for row in range(len(seconds))])


class _TruePulsar:
    """What sets one pulsar's photons apart from its timing model and its usual count rates."""

    def __init__(self, mission: Mission, channel: int, nodes: Nodes, strays: list[tuple[Observation, float]]) -> None:
        self._channel = channel
        self._glitches = mission.glitches
        self._nodes = nodes
        self._strays = strays
        self._leaving = _advances_s(mission, channel, nodes.starts, nodes.leaving)
        self._arriving = _advances_s(mission, channel, nodes.ends, nodes.arriving)
        scenario = mission.scenario

        def names_this_pulsar(name: str | None) -> bool:
            own = pulsar_number(scenario, mission.channels[channel].name, "pulsar")
            return name is None or pulsar_number(scenario, name, "fault") == own

        self._faults = [
            fault
            for fault in scenario.fault
            if fault.spacecraft in (None, FIRST.name) and names_this_pulsar(fault.pulsar)
        ]

    def advance_s(self, readings: Floats) -> Floats:
        legs, share = self._nodes.places(readings)
        advance_s = (1 - share) * self._leaving[legs] + share * self._arriving[legs]
        if self._glitches.rows:
            advance_s += [self._glitches.advance(self._channel, reading)[0] for reading in readings.tolist()]
        for observation, late_s in self._strays:
            first = min(observation.start, observation.end - observation.exposure_s)
            advance_s -= late_s * ((readings >= first) & (readings <= observation.end))
        return advance_s

    def _factor(self, kind: str, reading: float) -> float:
        under_way = (fault for fault in self._faults if 0 <= reading - fault.at_s < (fault.duration_s or math.inf))
        return math.prod(fault.factor or 0.0 for fault in under_way if fault.kind == kind)

    def rate_factors(self, reading: float) -> tuple[float, float]:
        return self._factor("fade", reading), self._factor("flare", reading)

    def edges(self) -> Floats:
        """When a fault starts or ends, or an upload renews the timing model."""
        is_renewed = np.abs(self._leaving[1:] - self._arriving[:-1]) > _ROUNDING_S
        times = self._nodes.starts[1:][is_renewed].tolist()
        for fault in self._faults:
            times += [fault.at_s, fault.at_s + (fault.duration_s or math.inf)]
        for observation, _ in self._strays:
            times += [min(observation.start, observation.end - observation.exposure_s), observation.end]
        return np.unique(times)


def _trajectory(mission: Mission, path: TruePath, at_samples: Floats) -> Trajectory:
    """The file that the truth follows, or else the rows of simulated-truth.oem."""
    frame = mission.frame
    followed = true_oem(mission.scenario) and followed_trajectory(mission.scenario, frame.center, frame.ephemeris)
    if followed:
        return followed
    seconds, orbits, segments = path.rows(at_samples)
    center, orbits = about_planetary_center(frame.center, frame.epoch, seconds, orbits, frame.ephemeris)
    cuts = np.flatnonzero(np.diff(segments)) + 1
    parts = zip(np.split(seconds, cuts), np.split(orbits, cuts, axis=1), strict=True)
    return Trajectory(frame.epoch, center, [Segment(*part) for part in parts], "the simulated truth")


def flown_truth(scenario: Scenario, pulsar: str, seed: int, trial: int, make_filter: FilterMaker) -> PhotonTruth:
    """Fly the trial as a run does. The filter flies too, since it commands the burns."""
    files = scenario.measurements
    names_files = files.toas or files.events or files.tdm  # which may be the very ones that are to be made
    mission = assemble(at_photon_level(scenario) if names_files else scenario, simulate=True)
    channel = pulsar_channel(scenario, mission.channels, pulsar, "pulsar")
    flight = Flight(mission, seed, [trial], make_filter)
    assert flight.truth is not None
    pulses = TruePulses(mission, flight.truth)
    path = TruePath(mission, flight.truth)
    watcher = _Watcher(flight, pulses, channel)
    with np.errstate(all="ignore"):
        walk(mission.steps_with_outputs(), pulses, flight, watcher, path)

    nodes = path.nodes
    true_pulsar = _TruePulsar(mission, channel, nodes, watcher.strays)
    departures = Departures(true_pulsar.edges(), true_pulsar.advance_s, true_pulsar.rate_factors)
    trajectory = _trajectory(mission, path, watcher.at_samples)
    clock_bias_s = functools.partial(_clock_bias_s, mission.layout, nodes)
    return PhotonTruth(mission, lambda first_s, last_s: trajectory, clock_bias_s, departures)
