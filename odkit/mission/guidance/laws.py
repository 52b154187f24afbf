"""Gives each guided burn of a mission its law, linearised about the nominal flight."""

import dataclasses
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from odkit.compiled import Floats
from odkit.dynamics.burn import Burn
from odkit.errors import InputError, warn
from odkit.estimation.steps import Command, Propagate, Step
from odkit.guidance.aimed import AimedLaw
from odkit.guidance.aims import PlaneAim, PositionAim
from odkit.guidance.law import BurnLaw
from odkit.mission.flight_setup import FlightSetup
from odkit.mission.guidance.coast import Coast, Coasts, approach_of
from odkit.mission.mapping import EventMapping
from odkit.mission.mission import Mission
from odkit.scenario.aim_table import Aim
from odkit.scenario.burn_tables import ManeuverTable
from odkit.scenario.guided import guided_maneuvers
from odkit.scenario.schema import MAX_DURATION_S, Scenario, refuse

# A burn's *leverage* is the least that 1 m/s moves the aimed quantities, over what it would in free flight. Laxer
# limits pass burns that are huge for a small error, and stricter ones accuse aims that are only dear.
_SINGULAR_LEVERAGE = 1e-3
_WEAK_LEVERAGE = 2e-2


class Impulse(NamedTuple):
    """An impulse of the nominal flight."""

    number: int  # among the setup's
    burn: Burn
    before: Floats  # the state (states, 1) just before it, without the running sums


def impulses(mission: Mission) -> Iterator[Impulse]:
    """Give each impulse that a mission flies, in order."""
    orbit = mission.reference.arriving[:, :1]
    number = 0
    for step in mission.steps + mission.tail:
        if isinstance(step, Propagate):
            orbit = mission.reference.arriving[:, [step.node]]
        elif isinstance(step, Command):
            state = np.zeros((len(mission.layout.states), 1))
            state[mission.orbit_rows.orbit] = orbit
            yield Impulse(number, step.burn, state)
            orbit = step.burn.apply(orbit).state
            number += 1


def _refusal(scenario: Scenario, burn: Burn, cause: str) -> InputError:
    return refuse(scenario, f"{burn.key}.aim", f"the burn at {burn.seconds:,.0f} s {cause}")


def aimed_event(mission: Mission, burn: Burn, aim: Aim) -> EventMapping:
    """Find the event that a burn aims at, or refuse one that the nominal flight lacks or has passed."""
    scenario = mission.scenario
    mapping = mission.samples.events[[table.name for table in scenario.event].index(aim.event or "")]
    if isinstance(mapping, str):
        raise _refusal(scenario, burn, f"aims at the event {aim.event}, but {mapping}")
    if mapping.seconds <= burn.seconds:
        cause = f"aims at the event {aim.event}, which is at {mapping.seconds:,.0f} s"
        raise _refusal(scenario, burn, f"{cause}; burn before it, or end the repeats sooner with until_s")
    return mapping


def _aim_time(mission: Mission, burn: Burn, aim: Aim) -> float:
    if aim.event is not None:
        return aimed_event(mission, burn, aim).seconds
    seconds = aim.at_s if aim.at_s is not None else burn.seconds + (aim.after_s or 0.0)
    if seconds <= burn.seconds:
        fix = "aim after it, or end the repeats sooner with until_s"
        raise _refusal(mission.scenario, burn, f"aims at {seconds:,.0f} s; {fix}")
    if seconds > MAX_DURATION_S:
        raise _refusal(mission.scenario, burn, f"aims at {seconds:,.0f} s; aim within 50 years of the epoch")
    return seconds


class Sensitivity(NamedTuple):
    """How an aim's quantities depend on one burn, on the nominal flight."""

    aim: PositionAim | PlaneAim
    aim_s: float
    coast: Coast
    value: Floats  # (3, 1)
    by_state: Floats  # (3, states), just before the burn
    by_state_after: Floats
    inverse: Floats  # (3, 3): the pseudo-inverse of ∂y/∂v, with zeros for a quantity that is left free
    leverage: float


def sensitivity(mission: Mission, coasts: Coasts, impulse: Impulse, aim: Aim) -> Sensitivity:
    """Linearise an aim about the flight from an impulse, or refuse one that no burn there can meet."""
    scenario = mission.scenario
    burn = impulse.burn
    orbit = mission.orbit_rows.orbit
    aim_s = _aim_time(mission, burn, aim)
    coast = coasts.after(impulse.number, aim_s)
    after, through_burn = coast.system.propagate(burn, impulse.before)
    at_aim, transition = coast.linearised(after)
    if not np.isfinite(at_aim).all():
        raise _refusal(scenario, burn, "aims past a point that the nominal flight cannot be flown through; aim sooner")
    quantities: PositionAim | PlaneAim = PositionAim.about(at_aim, orbit)
    if aim.event is not None:
        quantities = PlaneAim.about(at_aim, approach_of(aimed_event(mission, burn, aim), coast.system))
    by_state_after = quantities.partials(at_aim) @ transition
    if not np.isfinite(by_state_after).all():
        cause = f"aims at the event {aim.event}, where the flight is on no hyperbola, and so has no B-plane"
        raise _refusal(scenario, burn, f"{cause}; aim at a position with at_s")

    held = 3 if aim.hold_time else 2
    by_delta_v = by_state_after[:held, orbit][:, 3:]
    free_flight_s = min(aim_s - burn.seconds, coasts.propagator.timescale(after[orbit, 0], burn.seconds))
    leverage = float(np.linalg.svd(by_delta_v, compute_uv=False).min()) / free_flight_s
    if leverage < _SINGULAR_LEVERAGE:
        cause = "cannot move the aim in every direction, as at a half or a whole orbit before it"
        raise _refusal(scenario, burn, f"{cause}: the geometry is singular; move the burn or the aim")
    inverse = np.zeros((3, 3))
    inverse[:, :held] = np.linalg.pinv(by_delta_v)
    by_state = by_state_after @ through_burn.apply(np.eye(len(after)))
    value = quantities.value(coast.fly(after))  # flown as a trial flies it, so that the integrator's errors cancel
    return Sensitivity(quantities, aim_s, coast, value, by_state, by_state_after, inverse, leverage)


class _LawMaker:
    """Builds the laws of one mission."""

    def __init__(self, setup: FlightSetup, mission: Mission, guided: list[tuple[Impulse, ManeuverTable]]) -> None:
        self._mission = mission
        aim_times = [_aim_time(mission, impulse.burn, table.aim) for impulse, table in guided if table.aim]
        self._coasts = Coasts(setup, max(aim_times, default=0.0))
        self._weak: set[str] = set()

    def law(self, impulse: Impulse, table: ManeuverTable) -> BurnLaw:
        """Give the law of one burn: the user's own that its table names, or that of its aim."""
        shared: dict[str, Any] = {
            "cutoff_s": impulse.burn.seconds - table.cutoff_before_s,
            "waive_below": table.waive_below_m_s,
            "nominal": impulse.before,
            "orbit": self._mission.orbit_rows.orbit,
        }
        if table.aim is None:
            own = next(own for own in self._mission.scenario.own_law if own.name == table.law)
            return own.law(**shared)
        found = sensitivity(self._mission, self._coasts, impulse, table.aim)
        self._warn_if_weak(impulse.burn, found.leverage)
        return AimedLaw(
            gain=-found.inverse @ found.by_state,
            aim=found.aim,
            aim_s=found.aim_s,
            event=table.aim.event,
            coast=found.coast,
            target=found.value,
            by_state=found.by_state,
            by_state_after=found.by_state_after,
            inverse=found.inverse,
            **shared,
        )

    def _warn_if_weak(self, burn: Burn, leverage: float) -> None:
        if leverage < _WEAK_LEVERAGE and burn.key not in self._weak:
            self._weak.add(burn.key)
            warn(
                f"{burn.key}: at {burn.seconds:,.0f} s the geometry is nearly singular, so a miss in one direction"
                f" costs {1 / leverage:,.0f} times the usual Δv; move the burn or the aim"
            )


def with_laws(setup: FlightSetup, mission: Mission) -> Mission:
    """Give the mission with a law at each command that the scenario guides."""
    tables = guided_maneuvers(mission.scenario)
    if not tables:
        return mission
    guided = [(impulse, tables[impulse.burn.key]) for impulse in impulses(mission) if impulse.burn.key]
    maker = _LawMaker(setup, mission, guided)
    with np.errstate(all="ignore"):
        laws = iter([maker.law(impulse, table) for impulse, table in guided])

    def completed(step: Step) -> Step:
        return step._replace(law=next(laws)) if isinstance(step, Command) and step.burn.key else step

    steps = [completed(step) for step in mission.steps]
    return dataclasses.replace(mission, steps=steps, tail=[completed(step) for step in mission.tail])
