"""A scenario's burns, and an OPM's, with the mass carried from each to the next."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from odkit.astro.time import Epoch
from odkit.compiled import Floats
from odkit.dynamics.burn import AXES, Arc, Burn, Propellant
from odkit.errors import warn
from odkit.io.tables.thrust_table import read_thrust_table
from odkit.mission.motion.bodies import ephemeris_of
from odkit.scenario.burn_tables import Execution, ManeuverTable
from odkit.scenario.guided import each_burn
from odkit.scenario.schema import Scenario, refuse
from odkit.tables.base import either, triple

STANDARD_GRAVITY = 9.80665
_SLACK_S = 1e-6  # burns typed end to end may overlap by their rounding
_OPM = "orbit.opm"


def mass_after_burns(mass_kg: float, stated_s: float) -> Burn:
    """Give the entry that closes an OPM's burns. It is never flown, and holds the mass for thrusts after them all."""
    return Burn(math.inf, (0.0, 0.0, 0.0), propellant=Propellant(0.0, mass_kg, stated_s))


def _with_errors(burn: Burn, table: Execution) -> Burn:
    return burn._replace(
        magnitude_sigma=table.magnitude_sigma,
        pointing_sigma=np.radians(table.pointing_sigma_deg),
        fixed_sigma=table.fixed_sigma_m_s,
        psd=table.acceleration_psd_m2_s3,
        detector_off=table.detector_off,
    )


def _propellant(mass: float, delta_v: float, exhaust: float) -> float:
    """The mass that a Δv uses at this exhaust speed, by the rocket equation: m (1 − exp(−Δv / vₑ))."""
    return -math.expm1(-delta_v / exhaust) * mass


def _thrust_rows(table: ManeuverTable, mass: float, exhaust: float) -> tuple[Floats, Floats]:
    """The times from ignition between which the thrust is steady, and the thrusts."""
    if table.thrust_table:
        return read_thrust_table(table.thrust_table, table.duration_s)
    direction = np.array(table.direction or table.delta_v_m_s)
    thrust = either(table.thrust_n, 0.0)
    size = float(np.linalg.norm(direction))
    duration = table.duration_s or _propellant(mass, size, exhaust) * exhaust / thrust
    return np.array([0.0, duration]), thrust * direction[None] / (size or 1.0)


@dataclass
class _MassAccount:
    """The mass that the burns so far have left. It is None while nothing gives it."""

    scenario: Scenario
    mass: float | None = None
    dry_mass: float = 0.0
    is_lost: bool = False  # a burn has used propellant that cannot be counted

    def spend(self, place: str, used: float) -> None:
        """Take propellant from the mass, or refuse a burn that uses more than there is."""
        assert self.mass is not None
        left = self.mass - used
        if left < self.dry_mass or left <= 1e-6 * self.mass:
            above_dry = f"{self.mass - self.dry_mass:.6g} kg above dry_mass_kg"
            have = above_dry if self.dry_mass else f"a mass of {self.mass:.6g} kg"
            keys = "MASS and MAN_DELTA_MASS" if place == _OPM else "the thrust, specific_impulse_s and mass_kg"
            cause = f"uses {used:.6g} kg of propellant, and the craft has {have}"
            raise refuse(self.scenario, place, f"{cause}; shorten the burn, or check {keys}")
        self.mass = left

    def fly_opm(self, burn: Burn) -> Burn:
        """Give an OPM's burn its flow of mass, which rests on the OPM's own account if the scenario's is lost."""
        if burn.propellant is None:
            return burn
        used, stated_mass, _ = burn.propellant
        if self.mass is None and not self.is_lost:
            self.mass = stated_mass
        at_ignition = self.mass or stated_mass
        if self.mass is not None:
            self.spend(_OPM, used)
        if not (at_ignition and burn.duration):
            return burn
        return burn._replace(mass_flow=used / at_ignition / burn.duration)

    def fly_table(self, table: ManeuverTable, place: str, next_of_opm: Burn | None) -> Burn:
        """Build the burn of a ``[[maneuver]]``. An OPM's MASS serves from the OPM's epoch on."""
        stated = next_of_opm and next_of_opm.propellant
        if self.mass is None and not self.is_lost and stated and stated.stated_s <= table.at_s:
            self.mass = stated.mass_kg
        self.mass = either(table.mass_kg, self.mass)
        self.dry_mass = either(table.dry_mass_kg, self.dry_mass)
        exhaust = STANDARD_GRAVITY * (table.specific_impulse_s or math.nan)
        burn = Burn(table.at_s, triple(table.delta_v_m_s or 0.0), AXES[table.axes], duration=table.duration_s or 0.0)
        if table.is_guided:
            burn = burn._replace(key=place)
        if table.about:
            burn = burn._replace(about=table.about)
        if table.thrust_n or table.thrust_table:
            burn = self._with_thrust(burn, table, place, exhaust)
        elif self.mass is not None and table.specific_impulse_s:
            self.spend(place, _propellant(self.mass, burn.size, exhaust))
        elif burn.size:
            self.mass = None
            self.is_lost = True
        return _with_errors(burn, table)

    def _with_thrust(self, burn: Burn, table: ManeuverTable, place: str, exhaust: float) -> Burn:
        """Give a burn the arcs of its table's thrust, each with its acceleration at the mass that is then left."""
        if self.mass is None:
            cause = "a thrust needs the mass at ignition; add it, or give the burns before it specific_impulse_s"
            raise refuse(self.scenario, f"{place}.mass_kg", cause)
        times, thrusts = _thrust_rows(table, self.mass, exhaust)
        flows = np.linalg.norm(thrusts, axis=1) / exhaust
        used = np.append(0.0, np.cumsum(flows * np.diff(times)))
        masses = self.mass - used
        self.spend(place, float(used[-1]))
        arcs = []
        for row, (start, end) in enumerate(pairwise(times.tolist())):
            if flows[row]:
                acceleration = triple((thrusts[row] / masses[row]).tolist())
                arcs.append(Arc(table.at_s + start, table.at_s + end, acceleration, float(flows[row] / masses[row])))
        return burn._replace(duration=float(times[-1]), table=tuple(arcs))


def _flying_order(given: Burn | ManeuverTable) -> float:
    """Give the time by which burns are ordered, which puts an impulse before an ignition at the same instant."""
    if isinstance(given, Burn):
        ignition_s = given.seconds
        is_finite = bool(given.duration)
    else:
        ignition_s = given.at_s
        is_finite = bool(given.duration_s or given.thrust_n or given.thrust_table)
    return ignition_s + _SLACK_S if is_finite else ignition_s


def all_burns(scenario: Scenario, from_opm: Sequence[Burn] = ()) -> list[Burn]:
    """List an OPM's burns and the scenario's in the order in which they are flown, and hand the mass along it.

    At one instant impulses come first: the OPM's and then the scenario's, as they are listed. Nothing else burns
    during a finite one.
    """
    listed: list[tuple[Burn | ManeuverTable, str]] = [(burn, _OPM) for burn in from_opm if burn.seconds < math.inf]
    listed += each_burn(scenario)
    opm_errors = scenario.orbit and scenario.orbit.burn_errors
    waiting = sorted(from_opm, key=_flying_order, reverse=True)
    account = _MassAccount(scenario)
    flown = []
    for given, place in sorted(listed, key=lambda row: _flying_order(row[0])):
        if isinstance(given, Burn):
            waiting.pop()
            burn = account.fly_opm(_with_errors(given, opm_errors) if opm_errors else given)
        else:
            burn = account.fly_table(given, place, waiting[-1] if waiting else None)
        is_finite = burn.end > burn.seconds  # a span lost in the rounding of its start is an impulse
        flown.append((burn if is_finite else burn._replace(duration=0.0), place))
    _refuse_overlaps(scenario, flown)
    return [burn for burn, _ in flown]


def _refuse_overlaps(scenario: Scenario, flown: list[tuple[Burn, str]]) -> None:
    for (earlier, first), (later, second) in pairwise(flown):
        if later.seconds < earlier.end - _SLACK_S:
            cause = f"a burn starts at {later.seconds:.10g} s, while that of {first} lasts until {earlier.end:.10g} s"
            fix = "move one, or join them in a thrust_table" if later.duration else "end the finite one there"
            more = "" if later.duration else ", and list its rest as another"
            raise refuse(scenario, second, f"{cause}; burns cannot overlap, so {fix}{more}")


def placed(scenario: Scenario, center: str, burns: Sequence[Burn]) -> list[Burn]:
    """The impulses among ``burns``, ready to apply to a state about ``center``."""

    def origin(burn: Burn) -> tuple[float, ...]:
        state = ephemeris_of(scenario).relative_state(
            burn.about, center, Epoch.parse(scenario.epoch).to("TDB"), burn.seconds
        )
        return tuple(state.tolist())

    return [burn._replace(origin=origin(burn)) if burn.about else burn for burn in burns if not burn.duration]


def warn_of_repeated_burns(scenario: Scenario, from_opm: Sequence[Burn]) -> None:
    """Warn of a ``[[maneuver]]`` that has the time and the size of one of the OPM's burns."""
    for number, table in enumerate(scenario.maneuver, start=1):
        size = math.hypot(*table.delta_v_m_s or ())
        for burn in from_opm:
            if size and abs(table.at_s - burn.seconds) <= 1.0 and math.isclose(size, burn.size, rel_tol=0.01):
                warn(
                    f"maneuver[{number}] has the time and the size of a burn of the OPM, and both are flown; if they"
                    " are one, remove the table and give its errors in orbit.burn_errors"
                )
