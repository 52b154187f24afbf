"""What a scenario and its files give, before any flight is laid out."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from odkit.astro.time import Epoch
from odkit.dynamics.burn import Burn
from odkit.dynamics.clock import PROPER_TIME, ClockBlock, ClockNoise
from odkit.errors import InputError
from odkit.estimation.ekf import Gate
from odkit.estimation.policy import Policy, Upsets
from odkit.measurement.model import MeasurementModel, MeasurementTable
from odkit.measurement.pulsar.extent import OPEN_ENDED, Extent
from odkit.measurement.pulsar.source import Source
from odkit.measurement.setting import Setting
from odkit.mission.loader import Continuation, ScenarioLoader
from odkit.mission.motion.bodies import ephemeris_of
from odkit.mission.motion.body_blocks import body_blocks
from odkit.mission.motion.forces import force_blocks
from odkit.mission.sources import resolve_sources
from odkit.platforms.member import FIRST, Member
from odkit.platforms.platform import Frame
from odkit.platforms.spacecraft import ORBIT
from odkit.scenario.schema import Scenario, refuse, source_of
from odkit.states.block import Block
from odkit.tables.base import Table, either

NEAR_EARTH = ("earth", "moon")


class Inputs(NamedTuple):
    """A scenario with its files read: its measurement models, and all that the state holds."""

    scenario: Scenario
    frame: Frame
    sources: list[Source]  # the pulsars
    channels: list[MeasurementModel]
    blocks: list[Block]  # of every state
    members: tuple[Member, ...] = (FIRST,)  # the spacecraft

    @property
    def policy(self) -> Policy:
        """How the filter gates and weighs measurements, and what it may recover from."""
        settings = self.scenario.filter
        recovery = self.scenario.recovery
        upsets = Upsets(recovery.burn_m_s, recovery.clock_jump_s, recovery.position_km * 1e3)
        scales = np.array([channel.sigma_scale for channel in self.channels])
        recovers = recovery.enabled or settings.kind == "batch"  # there the filter only gives a first guess
        return Policy(Gate(settings.gate_sigma, settings.cycle_sigma), scales, upsets if recovers else None)


def frame_of(scenario: Scenario, center: str) -> Frame:
    """Return the flight's frame, whose scale of time follows from the clock. Refuses dates beyond the ephemeris."""
    ephemeris = ephemeris_of(scenario)
    reading = Epoch.parse(scenario.epoch)
    usual_scale = "TT" if center in NEAR_EARTH else "TDB"
    keeps = (scenario.clock and scenario.clock.keeps) or usual_scale
    if keeps == "proper":
        epoch = reading.to("TT" if center == "earth" else "TDB")
    else:
        reading = reading.to(keeps)
        epoch = reading
    try:
        ephemeris.state("earth" if center == "barycenter" else center, epoch, [0.0, scenario.duration_s or 0.0])
    except InputError as error:
        raise (error if error.file else refuse(scenario, "epoch", error.cause)) from None
    return Frame(center, epoch, reading, ephemeris)


def clock_noise(scenario: Scenario, truth: bool = False) -> ClockNoise:
    """Return the clock's noise as the filter believes it, or as the truth has it."""
    if scenario.clock is None:
        return ClockNoise(0.0, 0.0, 0.0)
    table = either(scenario.truth.clock.noise if truth else None, scenario.clock.noise)
    return ClockNoise(table.q1_s, table.q2_per_s, table.q3_per_s3)


def measurement_tables(scenario: Table) -> Iterator[tuple[str, MeasurementTable]]:
    """Yield each table that brings channels, with its dotted key, in the order of the scenario's keys."""
    for key, value in scenario:
        if isinstance(value, MeasurementTable):
            yield key, value
        elif isinstance(value, list):
            for number, row in enumerate(value, start=1):
                if isinstance(row, MeasurementTable):
                    yield f"{key}.{number}", row


def channels_of(
    scenario: Scenario,
    frame: Frame,
    sources: list[Source],
    continued: Continuation | None = None,
    extent: Extent = OPEN_ENDED,
) -> list[MeasurementModel]:
    """Return the models of all the scenario's measurement tables."""
    setting = Setting(frame, ScenarioLoader(scenario, frame, sources, continued, extent), scenario, source_of(scenario))
    channels = dict[str, MeasurementModel]()
    for key, table in measurement_tables(scenario):
        for channel in table.channels(setting, key):
            if channel.name in channels:
                raise refuse(scenario, key, f"the name {channel.name} is taken; choose another")
            channels[channel.name] = channel
    return list(channels.values())


def _asks_for_measurements(scenario: Scenario) -> bool:
    """Whether the scenario names a sensor, a source of measurements, or a search that needs them."""
    names_a_source = scenario.measurements.model_dump(exclude_defaults=True)
    if scenario.station or scenario.baseline or scenario.coldstart or names_a_source:
        return True
    return any(table.asks_for_measurements for _, table in measurement_tables(scenario))


def read_inputs(
    scenario: Scenario,
    frame: Frame,
    signals: bool = True,
    burns: Sequence[Burn] = (),
    continued: Continuation | None = None,
    extent: Extent = OPEN_ENDED,
) -> Inputs:
    """Read a scenario's files, and make its models. Without ``signals``, no pulsar needs count rates or a profile."""
    sources = resolve_sources(scenario, frame.epoch, signals)
    channels = channels_of(scenario, frame, sources, continued, extent)
    if not channels and _asks_for_measurements(scenario):
        fix = "add a [[pulsar]], a [[station]] with passes, or another measurement"
        raise refuse(scenario, "pulsar", f"nothing is measured; {fix}")

    blocks = [ORBIT]
    if scenario.clock:
        blocks.append(ClockBlock(clock_noise(scenario), clock_noise(scenario, truth=True)))
    blocks += force_blocks(scenario, burns) + body_blocks(scenario)
    of_channels = {block.states[0].name: block for channel in channels for block in channel.blocks()}  # each once
    blocks += of_channels.values()
    if scenario.clock and scenario.clock.keeps == "proper":
        blocks.append(PROPER_TIME)
    return Inputs(scenario, frame, sources, channels, blocks)
