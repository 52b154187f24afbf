"""Forecasts of many output steps of one flight at once, which costs far less than ``System.forecast`` for each."""

from collections.abc import Sequence

import numpy as np

from odkit.compiled import Floats, Integers
from odkit.dynamics.integrator import Leg
from odkit.estimation.steps import Output
from odkit.estimation.system import Forecast, System


class LookAhead:
    """The linear form of some output steps, each from its own state. It serves for any covariance along that path.

    Args:
        system: the models.
        steps: the output steps. Their times, one after another, are the first axis of every forecast.
        states: the state (states, 1) from which each step starts.
        same_orbits: a look ahead through the same steps with the same forces, whose propagations are used again.
    """

    def __init__(
        self, system: System, steps: Sequence[Output], states: Sequence[Floats], same_orbits: "LookAhead | None" = None
    ) -> None:
        self._system = system
        self._step_of_time = np.repeat(np.arange(len(steps)), [len(step.seconds) for step in steps])
        self._blocks = system.blocks.ahead(np.concatenate([step.seconds - step.start for step in steps]))
        self._block_states = self._blocks.states(np.array(states)[self._step_of_time])
        self._legs: list[Leg] = same_orbits._legs if same_orbits else self._fly(steps, states)

    def _fly(self, steps: Sequence[Output], states: Sequence[Floats]) -> list[Leg]:
        """Return for each spacecraft one leg that holds all the times."""
        joined = []
        for craft in self._system.spacecraft:
            starts = zip(steps, states, strict=True)
            legs = [craft.leg_ahead(step.start, step.seconds, state, noise=True) for step, state in starts]
            joined.append(Leg._make(np.concatenate(parts) for parts in zip(*legs, strict=True)))
        return joined

    @property
    def state(self) -> Floats:
        """The state (times, states, 1) at each time."""
        pairs = zip(self._system.spacecraft, self._legs, strict=True)
        outlooks = [craft.outlook(leg, None) for craft, leg in pairs]
        states = self._block_states.copy()
        return self._system.joined_forecast(states, states[:, :0], outlooks, None).state

    def forecast(self, factors: Floats) -> Forecast:
        """Return the forecast from each step's factor (steps, states, states).

        The factors may be of the leading states alone, if those hold all that the orbits depend on. The other states
        then have a variance of NaN.
        """
        system = self._system

        def at_each_time(rows: Integers) -> Floats:
            return factors[:, rows][self._step_of_time, None]

        variance = self._blocks.variances(factors, self._step_of_time, system.layout.size)[:, :, None]
        pairs = zip(system.spacecraft, self._legs, strict=True)
        outlooks = [craft.outlook(leg, at_each_time(craft.columns)) for craft, leg in pairs]
        return system.joined_forecast(self._block_states.copy(), variance, outlooks, at_each_time(system.bodies.rows))
