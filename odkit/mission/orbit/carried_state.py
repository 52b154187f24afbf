"""The state that an orbit file gives, carried to the scenario's epoch, with an OPM's covariance and burns."""

from fractions import Fraction
from typing import NamedTuple

import numpy as np

from odkit.astro.constants import DAY
from odkit.astro.ephemeris import Ephemeris
from odkit.astro.time import Epoch
from odkit.astro.trajectory import Trajectory
from odkit.compiled import Floats
from odkit.dynamics.burn import AXES, Burn, Propellant
from odkit.dynamics.forces.thrust import ERRORS
from odkit.dynamics.integrator import Leg
from odkit.dynamics.propagator import Propagator
from odkit.dynamics.through_burns import fly_legs
from odkit.errors import InputError, warn
from odkit.estimation.triangles import factor_of, triangular
from odkit.io.ccsds.opm import Maneuver, OrbitMessage
from odkit.mission.motion.burns import all_burns, mass_after_burns
from odkit.mission.motion.forces import finite_burns, force_model, planned_burns
from odkit.mission.orbit.burn_at_start import state_before_burn
from odkit.mission.orbit.orbit_source import origin_of
from odkit.platforms.platform import ORBIT_SIZE
from odkit.scenario.schema import Scenario, refuse
from odkit.tables.base import triple

_NEAR_MISS_S = 120.0  # more than any two time scales differ by


class CarriedOrbit(NamedTuple):
    """An orbit at the epoch, and the factor of its covariance if the file gave one."""

    state: Floats
    factor: Floats | None = None
    burns: tuple[Burn, ...] = ()  # those that are still to fly, wholly or in part
    has_burn_errors: bool = False  # whether ``factor`` holds those of earlier burns


def message_at(scenario: Scenario, trajectory: Trajectory, epoch: Epoch, may_miss: bool) -> OrbitMessage:
    """Give the state at the epoch, or the last before a burn of the scenario's that the file has flown by then.

    With ``may_miss``, an end of the file that falls just short of the epoch serves too.
    """
    is_known = scenario.orbit is not None and scenario.orbit.known
    before = None if is_known else state_before_burn(trajectory, epoch, all_burns(scenario))
    if before:
        return OrbitMessage(epoch + min(before.seconds, 0.0), trajectory.center, before.state, None, [])
    nearest = min(trajectory.span, key=lambda end: abs(end - epoch))
    short_s = float(nearest - epoch)
    if may_miss and not trajectory.covers(epoch) and abs(short_s) <= _NEAR_MISS_S:
        warn(
            f"{trajectory.source}: has no state at the epoch, so that of {nearest} is propagated by"
            f" {abs(short_s):.3f} s; check the time scale of the epoch"
        )
        state = trajectory.arriving(nearest, 0.0) if short_s > 0 else trajectory.state(nearest)
        return OrbitMessage(nearest, trajectory.center, state, None, [])
    return OrbitMessage(epoch, trajectory.center, trajectory.state(epoch), None, [])


def stated_state(message: OrbitMessage, center: str, epoch: Epoch, ephemeris: Ephemeris) -> Floats:
    """Give a message's orbit about ``center``, at the message's own time."""
    return message.state + origin_of(message.center, center, epoch, ephemeris, float(message.epoch - epoch))


def carried(
    scenario: Scenario, message: OrbitMessage, center: str, epoch: Epoch, ephemeris: Ephemeris, place: str
) -> CarriedOrbit:
    """Carry a message to the epoch: by its mean elements if it has them, and else by the scenario's forces."""
    if message.forces and not (scenario.dynamics.drag or scenario.dynamics.pressure):
        tables = " or ".join(f"[dynamics.{force}]" for force in message.forces)
        warn(f"{place}: the file's areas are not used, and the scenario has no such force; to have one, add {tables}")
    if message.elements is None:
        return _propagated(scenario, message, center, epoch, ephemeris)
    try:
        state = message.elements.at(epoch) + origin_of("earth", center, epoch, ephemeris)
    except InputError as error:
        raise refuse(scenario, place, error.cause) from None
    if message.covariance is None:
        return CarriedOrbit(state)
    return CarriedOrbit(state, _propagated(scenario, message, center, epoch, ephemeris).factor)


def _ignition(burn: Maneuver, epoch: Epoch) -> float:
    """Give the seconds from ``epoch`` to the start of a burn, which is stamped at its middle."""
    return float(burn.epoch - epoch - Fraction(burn.duration_s) / 2)


def _share_flown(burn: Maneuver, epoch: Epoch) -> float:
    """Give how much of a burn lies before a time. An impulse at that very time is still to come."""
    lit_s = -_ignition(burn, epoch)
    return float(np.clip(lit_s / burn.duration_s, 0.0, 1.0)) if burn.duration_s else float(lit_s > 0)


def _burns(scenario: Scenario, message: OrbitMessage, center: str, epoch: Epoch) -> list[Burn]:
    """List the message's burns in order. Axes that follow the orbit are those about the message's own centre.

    MASS is that at the message's epoch, so the mass before the first burn has what was used by then added back.
    """
    about = "sun" if message.center == "barycenter" else message.center
    stated_s = float(message.epoch - epoch)
    used_before = sum(given.mass_used_kg * _share_flown(given, message.epoch) for given in message.maneuvers)
    mass = message.mass_kg + used_before if message.mass_kg > 0 else None
    burns = []
    for given in sorted(message.maneuvers, key=lambda given: (_ignition(given, epoch), given.duration_s > 0)):
        burn = Burn(
            _ignition(given, epoch),
            triple(given.delta_v.tolist()),
            AXES[given.frame],
            duration=given.duration_s,
            about=about if given.frame != "inertial" and about != center else "",
            propellant=Propellant(given.mass_used_kg, mass, stated_s),
        )
        burns.append(burn)
        if mass is not None:
            if given.mass_used_kg >= mass:
                cause = f"the burn at {epoch + burn.seconds} uses {given.mass_used_kg:g} kg, and {mass:g} kg are left"
                raise refuse(scenario, "orbit.opm", f"{cause}; correct MASS or MAN_DELTA_MASS")
            mass -= given.mass_used_kg
    if mass is not None and any(table.thrust_n or table.thrust_table for table in scenario.maneuver):
        burns.append(mass_after_burns(mass, stated_s))
    return burns


def _propagated(
    scenario: Scenario, message: OrbitMessage, center: str, epoch: Epoch, ephemeris: Ephemeris
) -> CarriedOrbit:
    """Carry a message's state forwards or backwards to the epoch, through its own burns and the scenario's."""
    now = float(message.epoch - epoch)
    if abs(now) > 366 * DAY:
        cause = f"is over a year from the OPM's, {message.epoch}; use that epoch, or a later OPM"
        raise refuse(scenario, "epoch", cause)
    orbit = stated_state(message, center, epoch, ephemeris)[:, None]
    factor = None if message.covariance is None else factor_of(message.covariance)
    burns = [burn for burn in _burns(scenario, message, center, epoch) if burn.end >= min(now, 0.0)]
    ahead = tuple(burn for burn in burns if burn.seconds >= 0 or burn.end > 0)
    if not now:
        return CarriedOrbit(orbit[:, 0], factor, ahead)

    forces = force_model(scenario, center, burns=burns)
    propagator = Propagator(forces, epoch, (min(now, 0.0), max(now, 0.0)), ephemeris)
    impulses = planned_burns(scenario, center, burns)
    forwards = now < 0
    # Going forwards, a stretch ends with each finite burn, so that it holds the execution error of that one alone.
    finite = [burn for burn in finite_burns(forces) if forwards and burn.seconds < 0]
    has_flown_a_burn = bool(finite) or any(now <= burn.seconds < 0 for burn in impulses)
    for finite_burn in [*finite, None]:
        end = min(finite_burn.end, 0.0) if finite_burn else 0.0
        for leg, impulse in fly_legs(propagator, orbit, now, end, impulses, noise=True):
            if impulse and np.isfinite(orbit).all() and not np.isfinite(leg.state).all():
                cause = f"the burn at {impulse.seconds:g} s cannot be undone from the file's later state"
                raise refuse(scenario, "epoch", f"{cause}; start at {message.epoch}")
            if factor is not None:
                factor = _factor_after(leg, factor, propagator, None if impulse else finite_burn)
            orbit = leg.state
        now = end
    return CarriedOrbit(orbit[:, 0], factor, ahead, has_burn_errors=factor is not None and has_flown_a_burn)


def _factor_after(leg: Leg, factor: Floats, propagator: Propagator, finite_burn: Burn | None) -> Floats:
    """Give the factor of Φ P Φᵀ + Q after a leg, where Q holds the execution error of any finite burn within it."""
    columns = [leg.transition[:, :ORBIT_SIZE, 0] @ factor, leg.noise_factor[:ORBIT_SIZE, :, 0]]
    if finite_burn and any(finite_burn.sigmas):
        names = [state.name for state in propagator.parameters]
        by_errors = leg.transition[:, [ORBIT_SIZE + names.index(name) for name in ERRORS], 0]
        along, across = finite_burn.sigmas
        columns.append(by_errors * [along, across, across])
    return triangular(np.hstack(columns))
