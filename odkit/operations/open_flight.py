"""A flight with no planned end, laid out a few steps at a time."""

import dataclasses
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
    periapsis_timescale,
    renewals_for,
    set_up_flight,
)
from odkit.mission.inputs import Inputs, channels_of
from odkit.mission.motion.forces import force_model
from odkit.mission.motion.ground import propagator_of
from odkit.mission.orbit.orbit_source import known_oem, oem_states
from odkit.mission.orbit.start import Start
from odkit.mission.tabulation import check_time_scale
from odkit.mission.timeline import Timeline, lay_out, with_tables, without_burns
from odkit.mission.tracking import divided_by_thrust
from odkit.platforms.tabulated import Tabulated
from odkit.platforms.tether import Tether
from odkit.scenario.schema import MAX_DURATION_S, Scenario
from odkit.states.layout import Layout
from odkit.tables.base import triple

PASS_KEYS = ("tracking.passes_per_week", "tracking.timetable", "baseline.*.per_week")
"""Without these and a TDM, a scenario has every channel that its stations have a sigma for."""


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
        self._orbits = [state[system.craft.rows.orbit, 0]]

    def predict(self, step: Motion) -> None:
        self.state = self.system.propagate(step, self.state, linearise=False)[0]
        if isinstance(step, Propagate):
            self._orbits.append(self.state[self.system.craft.rows.orbit, 0])

    def orbits(self) -> Floats:
        """At each node, as (6, nodes). Tables need only a point nearby, so one that was lost is given any value."""
        return np.nan_to_num(np.transpose(self._orbits), nan=1.0)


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
        self.inputs, self.start = begin(scenario, start, signals=False, stored_states=states or saved_states)
        if states is not None:
            self.inputs = _with_states(self.inputs, states)
        frame = self.inputs.frame
        forces = force_model(self.inputs.scenario, frame.center, burns=self.start.burns)
        self._setup = set_up_flight(self.inputs, (forces, forces), self.start, self.start.seconds)
        self._jumps = self._setup.jumps
        self._unreported = [burn for burn in self._setup.burns if burn.key]  # guided burns, flown meanwhile as planned
        self._corners = self._setup.corners
        self._period = math.tau * periapsis_timescale(forces.gravity, self.start.orbit)
        file = known_oem(self.inputs.scenario)
        path = Tabulated(oem_states(file, frame.center, frame.epoch, frame.ephemeris)) if file else None
        tether = Tether(self._setup.nominal, self._setup.burns) if self._setup.nominal else None
        self.system = self._setup.system(0, path=path, tether=tether)

    @property
    def sums(self) -> int:
        """How many counts ``system`` can hold open at once."""
        return self.system.layout.size - len(self.system.layout.states)

    def make_room(self, sums: int) -> None:
        """Replace ``system`` by one with so many running sums."""
        self.system = dataclasses.replace(self.system, layout=self._setup.system(sums).layout)

    def around_burns(self, observation: Observation) -> Observation:
        """An observation with its intervals cut at the burns, as a run cuts them."""
        (divided,) = divided_by_thrust([observation], self._setup)
        return without_burns(divided, self._corners)

    def report_burn(self, delta_v: Floats) -> None:
        """Have the next guided burn fly this Δv, in ICRF axes. One of zero is not fired, and so has no errors."""
        planned = self._unreported.pop(0)
        flown = planned._replace(delta_v=triple(delta_v.tolist()), axes=INERTIAL, fired=np.array([delta_v.any()]))
        self._jumps = [Command(flown) if _commands(jump, planned) else jump for jump in self._jumps]

    def state_before(self, burn: Burn, state: Floats, now: float) -> Floats:
        """The state that one at ``now``, with no running sums, has reached just before a guided burn."""
        system = self.system.with_craft(propagator=self._propagator(now, burn.seconds))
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

    def _propagator(self, since: float, end: float) -> Propagator:
        """The present propagator if it spans these times, or else one that reaches a day further."""
        old = self.system.craft.propagator
        if old.span[0] <= since and end <= old.span[1]:
            return old
        return propagator_of(old.model, old.epoch, (since, end + DAY), old.ephemeris)

    def extend(self, since: float, end: float) -> None:
        """Make ``system`` good between two times."""
        self.system.craft.propagator = self._propagator(since, end)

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
        if is_first:
            check_time_scale(self._setup, timeline.seconds[-1:], orbits[:, -1:])
        steps = with_tables(timeline, self.inputs.channels, orbits)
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

    def orbit_at(self, state: Floats, now: float, end: float) -> Floats:
        """The orbit (6,) that ``state`` has reached by ``end``, or by the end of the propagator's span if sooner."""
        end = min(end, self.system.craft.propagator.span[1])
        ahead = _StateOnly(self.system, state)
        walk(self._lay_out([], now, end).steps, ahead)
        return ahead.orbits()[:, -1]

    def predicted(self, state: Floats, factor: Floats, now: float, end: float) -> Filter:
        """A filter that has gone on from ``now`` to ``end`` with no measurement."""
        self.check_reach(now, end)
        system = self.system.with_craft(propagator=self._propagator(now, end))
        ekf = Filter(system, state, factor)
        walk(self._lay_out([], now, end).steps, ekf)
        return ekf
