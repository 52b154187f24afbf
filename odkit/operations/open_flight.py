"""A flight with no planned end, laid out a few steps at a time."""

import dataclasses
import functools
import itertools
import math
from collections.abc import Sequence

import numpy as np

from odkit.astro.constants import DAY
from odkit.compiled import Floats
from odkit.dynamics.burn import INERTIAL, Burn
from odkit.dynamics.propagator import Propagator
from odkit.errors import InputError
from odkit.estimation.ekf import Filter
from odkit.estimation.steps import Accumulate, Command, Measure, Motion, Propagate, Step, walk
from odkit.estimation.system import System
from odkit.measurement.model import Observation
from odkit.mission.assembly import begin
from odkit.mission.flight_setup import (
    MAX_LEGS,
    MAX_ORBITS,
    PIECE_RADIANS,
    FlightSetup,
    periapsis_timescale,
    renewals_for,
    set_up_flight,
)
from odkit.mission.formation import Formation
from odkit.mission.inputs import Inputs, channels_of
from odkit.mission.motion.forces import force_model
from odkit.mission.motion.ground import propagator_of
from odkit.mission.orbit.orbit_source import known_oem, oem_states
from odkit.mission.orbit.start import Start
from odkit.mission.tabulation import check_time_scale
from odkit.mission.timeline import Timeline, lay_out, with_tables, without_burns
from odkit.mission.tracking import divided_by_thrust
from odkit.platforms.spacecraft import Spacecraft
from odkit.platforms.tabulated import Tabulated
from odkit.platforms.tether import Tether
from odkit.scenario.schema import MAX_DURATION_S, Scenario
from odkit.states.layout import Layout
from odkit.tables.base import triple

PASS_KEYS = ("tracking.passes_per_week", "tracking.timetable", "baseline.*.per_week")
"""Without these and a TDM, a scenario has every channel that its stations have a sigma for."""
FORMATION_DATA_KEYS = (
    *(f"spacecraft.*.{key}" for key in ("measurements", "truth", "tracking.passes_per_week", "tracking.timetable")),
    *(f"crosslink.*.{key}" for key in ("tdm", "participant", "range_values_m", "range_rate_values_m_s")),
)
"""What only a run or a simulation reads of the other spacecraft and of the crosslinks."""


def _with_states(inputs: Inputs, names: list[str]) -> Inputs:
    """Inputs that carry these states. Its stations' biases depend on a run's TDM, which may have been replaced."""
    layout = Layout(inputs.blocks)
    if [state.name for state in layout.states[: layout.carried]] == names:
        return inputs
    without_data = inputs.scenario.replace(dict.fromkeys(("measurements", *PASS_KEYS)))
    every_channel = channels_of(without_data, inputs.frame, inputs.sources)
    biases = [block for channel in every_channel for block in channel.blocks()]
    blocks = {block.states[0].name: block for block in (*biases, *inputs.blocks)}
    carried = [blocks[name] for name in names if name in blocks]
    ignored = [block for block in inputs.blocks if block.mode == "ignore"]
    return inputs._replace(channels=[], blocks=carried + ignored)


def _commands(step: object, burn: Burn) -> bool:
    return isinstance(step, Command) and step.burn.identity == burn.identity


class _StateOnly:
    """Carries one state, without its covariance."""

    def __init__(self, system: System, state: Floats) -> None:
        self.system = system
        self.state = state
        self._orbits = [state[system.orbit_indices, 0]]

    def predict(self, step: Motion) -> None:
        self.state = self.system.propagate(step, self.state, linearise=False)[0]
        if isinstance(step, Propagate):
            self._orbits.append(self.state[self.system.orbit_indices, 0])

    def orbits(self) -> list[Floats]:
        """Each spacecraft's (6, nodes). Tables need only a point nearby, so one that was lost is given any value."""
        return np.split(np.nan_to_num(np.transpose(self._orbits), nan=1.0), len(self.system.spacecraft))


def _set_up(inputs: Inputs, start: Start) -> FlightSetup:
    """Set up one spacecraft with the filter's forces, which as yet span no time."""
    forces = force_model(inputs.scenario, inputs.frame.center, burns=start.burns)
    return set_up_flight(inputs, (forces, forces), start, start.seconds)


def _craft_of(setup: FlightSetup) -> Spacecraft:
    """One spacecraft, with any file or reference trajectory that it follows."""
    frame = setup.inputs.frame
    file = known_oem(setup.inputs.scenario)
    path = Tabulated(oem_states(file, frame.center, frame.epoch, frame.ephemeris)) if file else None
    tether = Tether(setup.nominal, setup.burns) if setup.nominal else None
    return setup.system(0, path=path, tether=tether).craft


def _spanning(old: Propagator, since: float, end: float) -> Propagator:
    """The same propagator if it spans these times, or else one that reaches a day further."""
    if old.span[0] <= since and end <= old.span[1]:
        return old
    return propagator_of(old.model, old.epoch, (since, end + DAY), old.ephemeris)


class OpenFlight:
    """The filter's models for a flight with no planned end. Between two times, its steps are those of a run."""

    def __init__(
        self,
        scenario: Scenario,
        start: Start | None = None,
        states: list[str] | None = None,
        saved_states: list[str] | None = None,
    ) -> None:
        """``states`` name those of a finished run, which is then only to be propagated.

        ``saved_states`` name those of a saved navigator, which goes on with the errors of timing models that it had.
        """
        reading = functools.partial(begin, start=start, signals=False, stored_states=states or saved_states)
        formation = Formation(scenario, reading)
        self.inputs = formation.inputs if states is None else _with_states(formation.inputs, states)
        self._alone = formation.each(_set_up, formation.alone, formation.starts)
        self._setup = formation.joined_setup(self._alone)._replace(inputs=self.inputs)
        self.start = self._setup.start
        self.first_start = formation.starts[0]  # of the first spacecraft alone
        self._jumps = self._setup.jumps
        self._unreported = [burn for burn in self._setup.burns if burn.key]  # guided burns, flown meanwhile as planned
        self._corners = [setup.corners for setup in self._alone]
        self._period = math.tau * periapsis_timescale(self._setup.believed.model.gravity, self.start.orbit)
        first, *others = formation.each(_craft_of, self._alone)
        self.system = self._setup.system(0, others=others).with_first(first)

    @property
    def sums(self) -> int:
        """How many counts ``system`` can hold open at once."""
        return self.system.layout.size - len(self.system.layout.states)

    def make_room(self, sums: int) -> None:
        """Replace ``system`` by one with so many running sums."""
        self.system = dataclasses.replace(self.system, layout=Layout(self.inputs.blocks, sums))

    def around_burns(self, observation: Observation) -> Observation:
        """An observation with its intervals cut at the burns, as a run cuts them."""
        number = self.inputs.channels[observation.channel].member.number
        (divided,) = divided_by_thrust([observation], self._alone[number])
        return without_burns(divided, self._corners[number])

    def report_burn(self, delta_v: Floats) -> None:
        """Have the next guided burn fly this Δv, in ICRF axes. One of zero is not fired, and so has no errors."""
        planned = self._unreported.pop(0)
        flown = planned._replace(delta_v=triple(delta_v.tolist()), axes=INERTIAL, fired=np.array([delta_v.any()]))
        self._jumps = [Command(flown) if _commands(jump, planned) else jump for jump in self._jumps]

    def state_before(self, burn: Burn, state: Floats, now: float) -> Floats:
        """The state that one at ``now``, with no running sums, has reached just before a guided burn."""
        system = self._system_over(now, burn.seconds)
        ahead = _StateOnly(system, np.pad(state, ((0, self.sums), (0, 0))))
        steps = self._lay_out([], now, burn.seconds).steps
        walk(itertools.takewhile(lambda step: not _commands(step, burn), steps), ahead)
        return ahead.state

    def _require_reported_burns(self, end: float) -> None:
        if self._unreported and self._unreported[0].seconds < end:
            burn = self._unreported[0]
            stamp = (self.inputs.frame.reading + burn.seconds).iso()
            cause = f"this measurement ends after the guided burn of {burn.key} at {stamp}"
            raise InputError(f"{cause}; first give Navigator.flown the Δv that was flown, or zeros if none was")

    def check_reach(self, start: float, end: float) -> None:
        """Refuse a propagation that is longer than a run may be."""
        if end > MAX_DURATION_S or (end - start) / self._setup.longest_leg > MAX_LEGS:
            raise InputError("is too far ahead to propagate to; check its year", place="time")
        orbits = (end - start) / self._period
        if orbits > MAX_ORBITS and not self.inputs.scenario.surface:
            cause = f"is too far ahead: about {orbits:.3g} orbits, and the limit is {MAX_ORBITS:,}"
            raise InputError(f"{cause}; check its year", place="time")

    def _system_over(self, since: float, end: float) -> System:
        """A copy of ``system`` that is good between two times."""
        spacecraft = [
            dataclasses.replace(craft, propagator=_spanning(craft.propagator, since, end))
            for craft in self.system.spacecraft
        ]
        return dataclasses.replace(self.system, spacecraft=spacecraft)

    def extend(self, since: float, end: float) -> None:
        """Make ``system`` good between two times."""
        for craft in self.system.spacecraft:
            craft.propagator = _spanning(craft.propagator, since, end)

    def _lay_out(self, plan: list[Observation], start: float, end: float) -> Timeline:
        """The timeline between two times, with the planned burns and the renewals of ``plan``."""
        renewals = renewals_for(plan, self.system.layout)
        longest_piece = PIECE_RADIANS["toa"] * self._setup.timescale
        others = [*self._jumps, *renewals]
        return lay_out(plan, others, (start, end), self._setup.longest_leg, lambda _: longest_piece)

    def own_steps(
        self, observation: Observation, now: float, state: Floats, is_first: bool
    ) -> list[Accumulate | Measure]:
        """The steps of one observation, tabulated about the orbit that flies on from ``state`` at ``now``."""
        self._require_reported_burns(observation.end)
        timeline = self._lay_out([observation], now, observation.end)
        ahead = _StateOnly(self.system, state)
        walk(timeline.steps, ahead)
        orbits = ahead.orbits()
        for setup, own in zip(self._alone, orbits, strict=True) if is_first else ():
            check_time_scale(setup, timeline.seconds[-1:], own[:, -1:])
        steps = with_tables(timeline, self.inputs.channels, *orbits)
        return [step for step in steps if isinstance(step, Accumulate | Measure)]

    def steps_to(
        self, plan: list[Observation], own_steps: Sequence[Sequence[Accumulate | Measure]], now: float
    ) -> list[Step]:
        """The steps from ``now`` through the first measurement of ``plan``, whose others end later but may have begun.

        ``own_steps`` are those of each observation, which take the place of the timeline's bare ones.
        """
        timeline = self._lay_out(plan, now, plan[-1].end)
        coming = {id(observation): iter(own) for observation, own in zip(plan, own_steps, strict=True)}
        steps: list[Step] = []
        for step in timeline.steps:
            if isinstance(step, Accumulate | Measure):
                _, observation = timeline.instants[step.channel][step.row]
                step = next(coming[id(observation)])
                if step.seconds < now:  # it is in the running sum already
                    continue
            steps.append(step)
            if isinstance(step, Measure):
                break
        return steps

    def orbit_at(self, state: Floats, now: float, end: float, number: int) -> Floats:
        """One spacecraft's orbit (6,) once ``state`` has reached ``end``, or the end of the propagators' span."""
        end = min(end, self.system.craft.propagator.span[1])
        ahead = _StateOnly(self.system, state)
        walk(self._lay_out([], now, end).steps, ahead)
        return ahead.orbits()[number][:, -1]

    def predicted(self, state: Floats, factor: Floats, now: float, end: float) -> Filter:
        """A filter that has gone on from ``now`` to ``end`` with no measurement."""
        self.check_reach(now, end)
        system = self._system_over(now, end)
        ekf = Filter(system, state, factor)
        walk(self._lay_out([], now, end).steps, ekf)
        return ekf
