"""Solves for the nominal burns that reach the B-plane targets of a scenario, by Newton's method."""

import contextlib
import math
import warnings
from collections.abc import Callable

import numpy as np

from odkit.compiled import Floats
from odkit.errors import InputError, OdkitWarning
from odkit.guidance.aims import PlaneAim
from odkit.mission.flight_setup import FlightSetup
from odkit.mission.guidance.coast import Coasts
from odkit.mission.guidance.laws import Impulse, Sensitivity, aimed_event, impulses, sensitivity
from odkit.mission.mission import Mission
from odkit.scenario.aim_table import Aim
from odkit.scenario.guided import guided_maneuvers
from odkit.scenario.schema import Scenario, refuse
from odkit.tables.base import triple

NominalOf = Callable[[Scenario], tuple[FlightSetup, Mission]]
"""From a scenario to its flight without measurements."""

_REACHED_M = 10.0  # a closer miss may be lost in the integrator's error over a long cruise
_MOST_FLIGHTS = 6  # in which the event is found anew, since each solution moves it
_MOST_STEPS = 25  # towards the target, at each of those times
_MOST_HALVINGS = 10  # of a step that does not bring the flight nearer
_FURTHER = 1.5  # times its length, that a guess is flown to find its event
_LARGEST_M_S = 1e5  # that a scenario's delta_v_m_s may be


class _Search:
    """The search for one burn, on one nominal flight. The B-plane is taken at the time of that flight's event."""

    def __init__(self, setup: FlightSetup, mission: Mission, key: str, aim: Aim) -> None:
        self._mission = mission
        self._aim = aim
        self._coasts = Coasts(setup, 0.0)
        found = [impulse for impulse in impulses(mission) if impulse.burn.key == key]
        if not found:
            raise refuse(
                mission.scenario, f"{key}.at_s", "comes after the run's end, and so after its event; burn sooner"
            )
        self.impulse: Impulse = found[0]
        self._now = sensitivity(mission, self._coasts, self.impulse, aim)

    def _plane(self, found: Sensitivity) -> Floats:
        """B·R and B·T in metres, and the time of periapsis in seconds from the epoch."""
        assert isinstance(found.aim, PlaneAim)
        return (found.value / found.aim.scales)[:, 0] + [0.0, 0.0, found.aim_s]

    @property
    def periapsis_s(self) -> float:
        return float(self._plane(self._now)[2])

    def refuse_collision(self, target: Floats) -> None:
        """Refuse a target that lies within the body's impact radius, b² = R² + 2 μ R / v∞²."""
        assert isinstance(self._now.aim, PlaneAim)
        event = aimed_event(self._mission, self.impulse.burn, self._aim)
        impact_m = math.sqrt(event.radius**2 + 2 * event.gm * event.radius / self._now.aim.v_infinity**2)
        target_m = math.hypot(target[0], target[1])
        if target_m < impact_m:
            cause = f"a target {target_m / 1e3:,.6g} km from the middle of the B-plane hits {event.body}"
            fix = f"to pass above its surface, aim at least {impact_m / 1e3:,.6g} km off"
            key = f"{self.impulse.burn.key}.aim"
            raise refuse(self._mission.scenario, key, f"{cause}, and the flight cannot be followed through it; {fix}")

    def miss(self, target: Floats, found: Sensitivity | None = None) -> Floats:
        """The miss in metres, which is zero in a quantity that is left free."""
        found = found or self._now
        assert isinstance(found.aim, PlaneAim)
        return (self._plane(found) - target) * found.aim.scales[:, 0] * found.inverse.any(axis=0)

    def _with(self, delta_v: Floats) -> Impulse:
        return self.impulse._replace(burn=self.impulse.burn._replace(delta_v=triple(delta_v.tolist())))

    def step(self, target: Floats, guess: Floats) -> bool:
        """Take one step of Newton's method, halved until it helps. Returns whether any did.

        With the time left free, it goes to the solution that is nearest to the ``guess``.
        """
        orbit = self._mission.orbit_rows.orbit
        before = self.impulse.before[orbit]
        axes = np.hstack([self._with(axis).burn.change(before) for axis in np.eye(3)])  # the burn's own, in ICRF
        delta_v = np.array(self.impulse.burn.delta_v)
        added = axes @ (delta_v - guess)
        by_delta_v = self._now.by_state_after[:, orbit][:, 3:]
        step = axes.T @ (self._now.inverse @ (by_delta_v @ added - self.miss(target)) - added)
        for _ in range(_MOST_HALVINGS):
            impulse = self._with(delta_v + step)
            after, _ = self._now.coast.system.propagate(impulse.burn, impulse.before)
            tried = self._now._replace(value=self._now.aim.value(self._now.coast.fly(after)))
            is_nearer = np.linalg.norm(self.miss(target, tried)) < np.linalg.norm(self.miss(target))
            if is_nearer and impulse.burn.size < _LARGEST_M_S:
                self.impulse = impulse
                self._now = sensitivity(self._mission, self._coasts, impulse, self._aim)
                return True
            step = step / 2
        return False


def _flight_to_event(scenario: Scenario, aim: Aim, nominal_of: NominalOf) -> tuple[FlightSetup, Mission]:
    """Give the nominal flight, flown on past its end if a guess that misses widely has its event only then."""
    number = [table.name for table in scenario.event].index(aim.event or "")
    setup, mission = nominal_of(scenario)
    if isinstance(mission.samples.events[number], str):
        with contextlib.suppress(InputError):  # the flight's own cause is the one to give
            longer = nominal_of(scenario.replace({"output.until_s": _FURTHER * setup.true.span[1]}))
            if not isinstance(longer[1].samples.events[number], str):
                return longer
    return setup, mission


def _solved(scenario: Scenario, key: str, nominal_of: NominalOf) -> Scenario:
    """Give the scenario with the ``delta_v_m_s`` of one burn replaced by that which reaches its target."""
    table = guided_maneuvers(scenario)[key]
    number = next(number for number, other in enumerate(scenario.maneuver, start=1) if other is table)
    aim = table.aim
    assert aim is not None and aim.b_r_km is not None and aim.b_t_km is not None
    guess = np.array(triple(table.delta_v_m_s or 0.0))
    search = _Search(*_flight_to_event(scenario, aim, nominal_of), key, aim)
    target = np.array([1e3 * aim.b_r_km, 1e3 * aim.b_t_km, aim.time_of_flight_s or search.periapsis_s])
    for _ in range(_MOST_FLIGHTS):
        if np.linalg.norm(search.miss(target)) <= _REACHED_M:
            return scenario
        for _ in range(_MOST_STEPS):
            if np.linalg.norm(search.miss(target)) <= _REACHED_M / 10 or not search.step(target, guess):
                break
        scenario = scenario.replace({f"maneuver.{number}.delta_v_m_s": list(search.impulse.burn.delta_v)})
        try:
            search = _Search(*_flight_to_event(scenario, aim, nominal_of), key, aim)
        except InputError:
            search.refuse_collision(target)  # the likeliest reason for a flight to lose its event
            raise
    miss_km = np.linalg.norm(search.miss(target)) / 1e3
    cause = f"no burn was found that reaches this target; one of {search.impulse.burn.size:,.4g} m/s misses it by"
    fix = "check b_r_km, b_t_km and time_of_flight_s, or give a nearer guess in delta_v_m_s"
    raise refuse(scenario, f"{key}.aim", f"{cause} {miss_km:,.3g} km, so {fix}")


def with_targets_reached(scenario: Scenario, nominal_of: NominalOf) -> Scenario:
    """Solve for each burn that has a target, in order of time. The later ones are flown meanwhile as their guesses."""
    tables = guided_maneuvers(scenario)
    keys = [key for key, table in tables.items() if table.aim and table.aim.has_target]
    for key in sorted(keys, key=lambda key: tables[key].at_s):
        with warnings.catch_warnings(record=True), np.errstate(all="ignore"):
            warnings.simplefilter("ignore", OdkitWarning)  # the flight that is solved for gives its own
            scenario = _solved(scenario, key, nominal_of)
    return scenario
