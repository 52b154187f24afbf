"""Joins spacecraft that were each read, set up and planned alone into one flight, with crosslinks between them.

A scenario with one spacecraft passes through unchanged.
"""

import copy
import functools
import warnings
from collections.abc import Callable, Iterable, Sequence
from typing import Any, Protocol, TypeVar

from odkit.errors import warn
from odkit.measurement.model import MeasurementModel, Observation
from odkit.measurement.passes import with_passes
from odkit.measurement.pulsar.source import Source
from odkit.mission.crosslinks import crosslink_channels, simulated_crosslink, usable_records
from odkit.mission.flight_setup import FlightSetup
from odkit.mission.inputs import Inputs
from odkit.mission.orbit.start import Start
from odkit.mission.path import NominalPath
from odkit.platforms.member import FIRST, Member
from odkit.scenario.members import OWN, each_alone, observed_rows, renumbered, speaking_of
from odkit.scenario.schema import Scenario, refuse
from odkit.states.block import Block

_Value = TypeVar("_Value")


class Begin(Protocol):
    """Reads the scenario of one spacecraft, as ``assembly.begin`` does."""

    def __call__(self, scenario: Scenario, *, stored_states: Sequence[str] | None = ...) -> tuple[Inputs, Start]: ...


def _names(blocks: Iterable[Block]) -> list[str]:
    return [state.name for block in blocks for state in block.states]


def _common_blocks(inputs: Inputs) -> list[Block]:
    """The blocks of one spacecraft's inputs that belong to the world: to a pulsar, a station or a body."""
    of_channels = [block for channel in inputs.channels for block in channel.common_blocks()]
    return of_channels + [block for block in inputs.blocks if getattr(block, "common", False)]


def _renamed(block: Block, member: Member) -> Block:
    """One of a spacecraft's blocks, under the names that it has among those of all."""
    if member.alias(block.states[0].name) == block.states[0].name:
        return block
    renamed = copy.copy(block)
    renamed.states = tuple(state._replace(name=member.alias(state.name)) for state in block.states)
    renamed.source = member.source(block.source)
    return renamed


def _aboard(channel: MeasurementModel, member: Member, pulsar_rows: list[int]) -> MeasurementModel:
    """One of a spacecraft's channels, as the whole flight knows it."""
    aboard = copy.copy(channel)
    aboard.member = member
    aboard.name = member.named(channel.name)
    aboard.antenna = channel.antenna and member.named(channel.antenna)
    aboard.scale_key = renumbered(channel.scale_key, pulsar_rows)
    if member.number and channel.scale_key.split(".")[0] in OWN:
        aboard.scale_key = f"spacecraft.{member.number}.{channel.scale_key}"
    return aboard


class Formation:
    """A scenario's spacecraft. ``alone`` holds the inputs of each, and ``inputs`` those of the whole flight.

    The channels are the first's, then each other's, then the crosslinks.
    """

    def __init__(self, scenario: Scenario, begin: Begin) -> None:
        """``begin`` reads the scenario of one spacecraft."""
        self.scenario = scenario.replace({}) if scenario.spacecraft else scenario
        begun = self._begun_alike(begin)
        self.alone = [inputs for inputs, _ in begun]
        self.starts = [start for _, start in begun]
        self.members = self._members()
        frames = [inputs.frame for inputs in self.alone]
        self._links = crosslink_channels(self.scenario, self.members, frames)
        self.inputs = self._joined_inputs() if scenario.spacecraft else self.alone[0]
        self._first_link = len(self.inputs.channels) - len(self._links)

    def each(self, work: Callable[..., _Value], *columns: Sequence[Any]) -> list[_Value]:
        """Call ``work`` with each spacecraft's entry in the ``columns``, so that messages name that spacecraft."""
        results = []
        for number, arguments in enumerate(zip(*columns, strict=True)):
            with speaking_of(self.scenario, number):
                results.append(work(*arguments))
        return results

    def _begun_alike(self, begin: Begin) -> list[tuple[Inputs, Start]]:
        """Read each spacecraft's scenario. An error of a timing model that matters to one is carried by all."""
        scenarios = each_alone(self.scenario)
        begun = self.each(begin, scenarios)
        if len(begun) == 1 or all(table.errors == "none" for table in self.scenario.pulsar):
            return begun
        names = list(dict.fromkeys(name for inputs, _ in begun for name in _names(_common_blocks(inputs))))
        with warnings.catch_warnings(action="ignore"):  # they have just been given
            return self.each(functools.partial(begin, stored_states=names), scenarios)

    def _members(self) -> list[Member]:
        members = [FIRST]
        common = {name: name for inputs in self.alone for name in _names(_common_blocks(inputs))}
        for number, table in enumerate(self.scenario.spacecraft, start=1):
            member = Member(number, table.name, {})
            own = {name: member.named(name) for name in _names(self.alone[number].blocks)}
            members.append(member._replace(aliases=own | common))
        return members

    def _joined_inputs(self) -> Inputs:
        """The inputs of the whole flight, with each common block and each pulsar once."""
        self._check_alike()
        scenario = self.scenario.model_copy(update={"maneuver": self.alone[0].scenario.maneuver})  # with targets solved
        channels = list[MeasurementModel]()
        blocks = list[Block]()
        sources: dict[int, Source] = {}
        for member, inputs in zip(self.members, self.alone, strict=True):
            rows = observed_rows(scenario, member.name)
            channels += [_aboard(channel, member, rows) for channel in inputs.channels]
            known = set(_names(blocks)).intersection(_names(_common_blocks(inputs)))
            blocks += [_renamed(block, member) for block in inputs.blocks if block.states[0].name not in known]
            sources = dict(zip(rows, inputs.sources, strict=True)) | sources
        channels += self._links
        blocks += [block for link in self._links for block in link.blocks()]
        names = [channel.name for channel in channels]
        for name in names:
            if names.count(name) > 1:
                place = "crosslink" if any(link.name == name for link in self._links) else "spacecraft"
                raise refuse(scenario, place, f"two channels are named {name}; give one of them another name")
        return self.alone[0]._replace(
            scenario=scenario,
            sources=[sources[row] for row in sorted(sources)],
            channels=channels,
            blocks=blocks,
            members=tuple(self.members),
        )

    def _check_alike(self) -> None:
        """Refuse spacecraft that count time differently, or whose pulsars' data are of different levels."""
        first = self.alone[0].frame
        for number, inputs in enumerate(self.alone):
            scales = inputs.frame.epoch.scale, inputs.frame.reading.scale
            if scales != (first.epoch.scale, first.reading.scale):
                cause = "the flight has one scale of time, and this clock implies another than the first's"
                fix = f"give both the same keeps, or write the epoch in {first.epoch.scale}"
                raise refuse(self.scenario, f"spacecraft[{number}].clock.keeps", f"{cause}; {fix}")
        files = [inputs.scenario.measurements for inputs in self.alone]
        if any(own.toas for own in files) and any(own.events for own in files):
            cause = "one spacecraft has a TOA file and another has event files; make TOAs of those with `odkit toa`"
            raise refuse(self.scenario, "spacecraft", cause)

    @property
    def link_records(self) -> list[Observation]:
        """The crosslinks' recorded observations, up to the scenario's ``duration_s``."""
        numbered = enumerate(self._links, start=self._first_link)
        recorded = [seen for number, link in numbered for seen in link.recorded(number)]
        return [seen for seen in recorded if seen.end <= (self.scenario.duration_s or seen.end)]

    def warn_of_missing_files(self, recorded: Sequence[list[Observation]]) -> None:
        """Name each spacecraft that has pulsars and none of the ``recorded`` observations, while others have."""
        for member, inputs, own in zip(self.members, self.alone, recorded, strict=True):
            if inputs.sources and not own and len(self.members) > 1:
                fix = "give it a file, or leave it out of each pulsar's observed_by"
                warn(f"the other measurements are real, so the spacecraft {member.name} observes no pulsar; {fix}")

    def joined_setup(self, setups: Sequence[FlightSetup]) -> FlightSetup:
        """The set-up of the whole flight, whose legs are as short as any spacecraft needs."""
        first, *others = setups
        if not others:
            return first
        tables = self.scenario.spacecraft
        own = (
            start._replace(is_relative=table.relative_prior)
            for start, table in zip(self.starts[1:], tables, strict=True)
        )
        starts = tuple(zip(self.members[1:], own, strict=True))
        return first._replace(
            inputs=self.inputs,
            start=first.start._replace(others=starts),
            longest_leg=min(setup.longest_leg for setup in setups),
            timescale=min(setup.timescale for setup in setups),
            alone=tuple(setups),
        )

    def joined_plan(self, plans: Sequence[list[Observation]]) -> list[Observation]:
        """Each spacecraft's own observations, on the whole flight's channels."""
        joined = list(plans[0])
        first_channel = len(self.alone[0].channels)
        for member, inputs, plan in zip(self.members[1:], self.alone[1:], plans[1:], strict=True):
            for seen in plan:
                renews = tuple(map(member.alias, seen.renews))
                joined.append(seen._replace(channel=first_channel + seen.channel, renews=renews))
            first_channel += len(inputs.channels)
        return joined

    def link_plan(
        self, setups: Sequence[FlightSetup], paths: Sequence[Callable[[], NominalPath]], simulate: bool
    ) -> list[Observation]:
        """The crosslinks' observations, recorded or else simulated."""
        scenario = self.scenario
        plan = list[Observation]()
        for number, link in enumerate(self._links, start=self._first_link):
            if link.records or link.file:
                plan += usable_records(link, number, setups)
            elif simulate:
                plan += simulated_crosslink(scenario, link, number, setups, paths)
            else:
                cause = f"{link.name} has no measured values, and cannot be simulated beside real data"
                raise refuse(scenario, "crosslink", f"{cause}; give its values, or remove it")
        return with_passes(plan, self.inputs.channels, scenario.tracking.pass_gap_s)
