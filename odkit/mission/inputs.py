"""What a scenario and its files give, before any flight is laid out."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from odkit.astro.time import Epoch
from odkit.dynamics.burn import Burn
from odkit.dynamics.clock import PROPER_TIME, ClockBlock, ClockNoise
from odkit.errors import InputError
from odkit.estimation.ekf import Gate
from odkit.estimation.policy import Policy, Upsets
from odkit.measurement.model import Frame, MeasurementModel, MeasurementTable
from odkit.measurement.pulsar.pulse import Pulse
from odkit.measurement.pulsar.source import Source
from odkit.mission.bodies import ephemeris_of
from odkit.mission.forces import force_blocks
from odkit.mission.pulsar_errors import phase_errors
from odkit.mission.sources import resolve_sources
from odkit.mission.stations import Records, ground_channels
from odkit.mission.unmeasured import asks_for_measurements
from odkit.platforms.spacecraft import ORBIT
from odkit.scenario.schema import Scenario, refuse
from odkit.states.block import Block
from odkit.tables.base import either

NEAR_EARTH = ("earth", "moon")

Continuation = Callable[[Records], Records]
"""Joins the records of a TDM to those of an earlier run."""


class Inputs(NamedTuple):
    """The first channels are the pulsars, in the order of ``sources``."""

    scenario: Scenario
    frame: Frame
    sources: list[Source]
    channels: list[MeasurementModel]
    blocks: list[Block]  # of every state

    @property
    def policy(self) -> Policy:
        settings, recovery = self.scenario.filter, self.scenario.recovery
        upsets = Upsets(recovery.burn_m_s, recovery.clock_jump_s, recovery.position_km * 1e3)
        scales = np.array([channel.sigma_scale for channel in self.channels])
        recovers = recovery.enabled or settings.kind == "batch"  # there the filter only gives a first guess
        return Policy(Gate(settings.gate_sigma, settings.cycle_sigma), scales, upsets if recovers else None)


def frame_of(scenario: Scenario, center: str) -> Frame:
    """The scale that the run is timed in follows from the clock. Refuses dates that the ephemeris does not cover."""
    ephemeris, reading = ephemeris_of(scenario), Epoch.parse(scenario.epoch)
    keeps = (scenario.clock and scenario.clock.keeps) or ("TT" if center in NEAR_EARTH else "TDB")
    if keeps == "proper":
        epoch = reading.to("TT" if center == "earth" else "TDB")
    else:
        epoch = reading = reading.to(keeps)
    try:
        ephemeris.state("earth" if center == "barycenter" else center, epoch, [0.0, scenario.duration_s or 0.0])
    except InputError as error:
        raise (error if error.file else refuse(scenario, "epoch", error.cause)) from None
    return Frame(center, epoch, reading, ephemeris)


def clock_noise(scenario: Scenario, truth: bool = False) -> ClockNoise:
    if scenario.clock is None:
        return ClockNoise(0.0, 0.0, 0.0)
    table = either(scenario.truth.clock.noise if truth else None, scenario.clock.noise)
    return ClockNoise(table.q1_s, table.q2_per_s, table.q3_per_s3)


def _channels(
    scenario: Scenario, frame: Frame, sources: list[Source], continued: Continuation | None
) -> list[MeasurementModel]:
    channels: list[MeasurementModel] = [
        Pulse(source, phase_errors(scenario, number, source), frame, table.sigma_scale, f"pulsar.{number}")
        for number, (source, table) in enumerate(zip(sources, scenario.pulsar, strict=True), start=1)
    ]
    channels += ground_channels(scenario, frame, continued)
    for key, value in scenario:
        rows = (
            {f"{key}.{number}": row for number, row in enumerate(value, 1)} if isinstance(value, list) else {key: value}
        )
        for place, table in rows.items():
            for channel in table.channels(frame, place) if isinstance(table, MeasurementTable) else ():
                if channel.name in [earlier.name for earlier in channels]:
                    raise refuse(scenario, place, f"the name {channel.name} is taken; choose another")
                channels.append(channel)
    if not channels and asks_for_measurements(scenario):
        raise refuse(
            scenario,
            "pulsar",
            "nothing is measured; add a [[pulsar]], a [[station]] with passes, or another measurement",
        )
    return channels


def read_inputs(
    scenario: Scenario,
    frame: Frame,
    signals: bool = True,
    burns: Sequence[Burn] = (),
    continued: Continuation | None = None,
) -> Inputs:
    """Without ``signals``, no pulsar needs count rates or a profile."""
    sources, clock = resolve_sources(scenario, frame.epoch, signals), scenario.clock
    channels = _channels(scenario, frame, sources, continued)
    measured = {block.states[0].name: block for channel in channels for block in channel.blocks()}
    blocks = [
        ORBIT,
        *([ClockBlock(clock_noise(scenario), clock_noise(scenario, truth=True))] if clock else []),
        *force_blocks(scenario, burns),
        *measured.values(),
        *([PROPER_TIME] if clock and clock.keeps == "proper" else []),
    ]
    return Inputs(scenario, frame, sources, channels, blocks)
