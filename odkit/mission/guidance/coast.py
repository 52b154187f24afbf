"""The flight from a burn to its aim, by the filter's forces. It may go on past the end of the mission."""

import math
from typing import NamedTuple

import numpy as np

from odkit.compiled import Floats
from odkit.dynamics.propagator import Propagator
from odkit.errors import InputError
from odkit.estimation.steps import Command, Motion, Renew, motions
from odkit.estimation.system import System
from odkit.guidance.aims import Approach
from odkit.mission.flight_setup import FlightSetup
from odkit.mission.mapping import EventMapping
from odkit.mission.orbit.nominal_flight import nominal_flight
from odkit.mission.timeline import Cut, lay_out
from odkit.platforms.body_errors import GM_FACTOR
from odkit.platforms.platform import ORBIT_SIZE
from odkit.platforms.spacecraft import Spacecraft
from odkit.platforms.tabulated import OrbitTable
from odkit.platforms.tether import Tether
from odkit.scenario.schema import refuse
from odkit.states.layout import Layout

# A reference trajectory holds the flight at the end of each leg. With fewer legs the forces stray further from it in
# between, and each one more costs every trial a call of the integrator.
_TETHERED_LEGS = 16


class Coast(NamedTuple):
    """The steps from just after a burn to its aim, with later burns as planned. They stop at no measurement."""

    system: System
    steps: list[Motion]

    def fly(self, state: Floats) -> Floats:
        """Carry states (states, trials) to the aim."""
        for step in self.steps:
            state, _ = self.system.propagate(step, state, linearise=False)
        return state

    def linearised(self, state: Floats) -> tuple[Floats, Floats]:
        """Carry one state (states, 1) to the aim, and give its transition matrix too."""
        matrix = np.eye(len(state))
        for step in self.steps:
            state, transition = self.system.propagate(step, state)
            matrix = transition.apply(matrix)
        return state, matrix


class Coasts:
    """Lays out the coasts of one flight, none of which ends after ``last_s``."""

    def __init__(self, setup: FlightSetup, last_s: float) -> None:
        self._setup = setup
        self._layout = Layout(setup.inputs.blocks)
        self._nominal = setup.nominal
        self.propagator = setup.believed
        first, end = setup.believed.span
        if last_s > end:
            self._extend(first, last_s)
        cuts = self.propagator.model.cuts + (self._nominal.cuts if self._nominal else [])
        self._others: list[Renew | Cut] = [jump for jump in setup.jumps if isinstance(jump, Renew)]
        self._others += map(Cut, cuts)

    def _extend(self, first: float, last_s: float) -> None:
        old = self.propagator
        scenario = self._setup.inputs.scenario
        try:
            self.propagator = Propagator(old.model, old.epoch, (first, last_s), old.ephemeris)
            if self._nominal:
                burns = self._setup.burns
                self._nominal = nominal_flight(scenario, self.propagator, burns, last_s, self._nominal.orbit)
        except InputError as error:
            cause = f"an aim at {last_s:,.0f} s lies past the run's end, and the nominal flight cannot reach it"
            raise refuse(
                scenario, "maneuver", f"{cause} ({error.cause}); aim sooner, or end the burns sooner"
            ) from None

    def after(self, number: int, aim_s: float) -> Coast:
        """Give the coast from one of the setup's impulses."""
        burns = self._setup.burns
        start = burns[number].seconds
        later = [Command(burn) for burn in burns[number + 1 :] if burn.seconds < aim_s]
        longest_leg = self._setup.longest_leg if self.propagator.wandering else math.inf
        if self._nominal:
            longest_leg = min(longest_leg, (aim_s - start) / _TETHERED_LEGS)
        timeline = lay_out([], [*later, *self._others], (start, aim_s), min(longest_leg, aim_s - start))
        tether = None
        if self._nominal:
            table = OrbitTable(timeline.seconds, self._nominal(timeline.seconds))
            tether = Tether(table, [burn for burn in burns if start <= burn.seconds < aim_s], self.propagator)
        return Coast(System(self._layout, [Spacecraft(self.propagator, tether)], []), motions(timeline.steps))


def approach_of(mapping: EventMapping, system: System) -> Approach:
    """Give the conic about an event's true body, as a function of a system's states."""
    seen = system.bodies.partials(mapping.body).copy()
    seen[:, system.craft.rows.orbit] = np.eye(GM_FACTOR + 1, ORBIT_SIZE)
    return Approach(seen, mapping.origin, mapping.gm, mapping.pole)
