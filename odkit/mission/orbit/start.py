"""The state and covariance that a flight starts from."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from odkit.astro.constants import AU, BODIES
from odkit.astro.ephemeris import Ephemeris
from odkit.astro.time import Epoch
from odkit.compiled import Floats, Integers
from odkit.compiled.vectors import rtn_axes
from odkit.dynamics.burn import Burn
from odkit.dynamics.clock import CLOCK_STATES
from odkit.errors import InputError, warn
from odkit.estimation.triangles import triangular
from odkit.io.ccsds.opm import OrbitMessage
from odkit.io.orbits.files import read_orbit, read_orbit_or_state
from odkit.io.orbits.object_names import is_named, tle_names
from odkit.mission.motion.burns import warn_of_repeated_burns
from odkit.mission.motion.ground import first_factor_on, first_orbit_on
from odkit.mission.orbit.carried_state import CarriedOrbit, carried, message_at, stated_state
from odkit.mission.orbit.elements import state_of_elements
from odkit.mission.orbit.orbit_source import orbit_file, warn_of_unused_file_keys
from odkit.platforms.member import FIRST, Member
from odkit.platforms.platform import ORBIT_SIZE
from odkit.platforms.spacecraft import ORBIT
from odkit.scenario.motion_tables import Orbit
from odkit.scenario.schema import Scenario, refuse
from odkit.scenario.surface_table import Surface
from odkit.states.layout import Layout
from odkit.tables.base import either, triple

# Each is short of the lowest orbit's radius typed in metres, and well past where the body stops being a useful origin.
_FARTHEST = {"earth": 6e9, "moon": 1.5e9, "mars": 3e9, "sun": 500 * AU}
_FASTEST_ESCAPE = 100e3  # m/s left over at infinity; an orbit's speed typed in m/s gives far more
_FILE_KEYS = ("oem", "opm", "reference")
_CLOCK_SIGMA_KEYS = ("bias_sigma_s", "rate_sigma", "jitter_sigma_per_s")


class Start(NamedTuple):
    """Orbit and clock at ``seconds`` from the epoch, in SI, with the factors of the prior and of the true error."""

    center: str
    seconds: float
    state: Floats  # the orbit, then the clock if there is one
    factor: Floats
    true_factor: Floats
    burns: tuple[Burn, ...] = ()
    others: tuple[tuple[Member, "Start"], ...] = ()  # those of a formation's other spacecraft
    is_relative: bool = False  # whether one of those has the first's error of the orbit, beside its own

    def of_each(self) -> list[tuple[Member, "Start"]]:
        """Each spacecraft with its own start."""
        return [(FIRST, self), *self.others]

    @property
    def orbit(self) -> Floats:
        return self.state[:ORBIT_SIZE]

    @property
    def position_sigma(self) -> float:
        """The root sum of squares of the prior's sigmas of position."""
        orbit_factor = self.factor[:ORBIT_SIZE]
        return float(np.linalg.norm(orbit_factor[:3]))

    def rows_in(self, layout: Layout) -> Integers:
        """Where its states stand in a layout."""
        states = (*ORBIT.states, *CLOCK_STATES)[: len(self.state)]
        return np.array([layout.row(state.name) for state in states])

    def state_in(self, layout: Layout) -> Floats:
        """The whole state vector, in which all other states are zero."""
        state = np.zeros(layout.size)
        for member, start in self.of_each():
            state[start.rows_in(member.view(layout))] = start.state
        return state

    def factor_in(self, layout: Layout, true: bool = False) -> Floats:
        """The factor of the whole prior, or with ``true`` that of the first error."""
        factor = layout.prior(true)
        for member, start in self.of_each():
            rows = start.rows_in(member.view(layout))
            factor[np.ix_(rows, rows)] = start.true_factor if true else start.factor
            if start.is_relative:
                factor[rows[:ORBIT_SIZE]] += factor[self.rows_in(layout)[:ORBIT_SIZE]]
        return triangular(factor) if np.triu(factor, 1).any() else factor


def _from_file(scenario: Scenario, orbit: Orbit, key: str, epoch: Epoch, ephemeris: Ephemeris) -> CarriedOrbit:
    """Read the file that ``key`` names, and carry its state to the epoch."""
    file = orbit_file(scenario, getattr(orbit, key))
    place = f"orbit.{key}"
    assert file is not None
    is_followed = key == "reference" or (key == "oem" and orbit.known)
    try:
        read = read_orbit if is_followed else read_orbit_or_state
        found = read(*file, ephemeris, orbit.center)
        message = found if isinstance(found, OrbitMessage) else message_at(scenario, found, epoch, not is_followed)
    except InputError as error:
        raise (error if key != "reference" else refuse(scenario, place, str(error))) from None
    _check_plausible(scenario, orbit.center, ephemeris, stated_state(message, orbit.center, epoch, ephemeris), place)
    return carried(scenario, message, orbit.center, epoch, ephemeris, place)


def _stated_orbit(scenario: Scenario, orbit: Orbit, epoch: Epoch, ephemeris: Ephemeris) -> tuple[Floats, str]:
    """Give the state that the scenario itself holds, and the key that holds it."""
    if orbit.tle:
        from odkit.io.orbits.tle import tle_state

        try:
            state = tle_state(orbit.tle[-2], orbit.tle[-1], epoch)
        except InputError as error:
            raise refuse(scenario, "orbit.tle", str(error)) from None
        names = tle_names("".join(orbit.tle[:-2]), orbit.tle[-2])
        if orbit.object is not None and not scenario.truth.oem and not is_named(str(orbit.object), names):
            cause = f"orbit.tle is that of {', '.join(filter(None, map(str.strip, names)))}, and not of {orbit.object}"
            raise refuse(scenario, "orbit.object", f"{cause}; correct either")
        return state + ephemeris.relative_state("earth", orbit.center, epoch), "orbit.tle"
    if orbit.elements:
        return state_of_elements(scenario, orbit.elements, orbit.center, epoch, ephemeris), "orbit.elements"
    return np.array([orbit.position_km, orbit.velocity_km_s]).ravel() * 1e3, "orbit.position_km"


def _check_plausible(scenario: Scenario, center: str, ephemeris: Ephemeris, state: Floats, place: str) -> None:
    """Refuse an orbit that is inside its centre, or so far or fast that its units must be wrong."""
    body = ephemeris.body(center)
    distance = float(np.linalg.norm(state[:3]))
    speed = float(np.linalg.norm(state[3:]))
    if not distance > body.radius:
        radius_km = round(body.radius / 1e3, 0 if center in BODIES else 3)
        cause = f"{distance / 1e3:.6g} km from the centre is inside the {center} (radius {radius_km:g} km)"
        raise refuse(scenario, place, f"{cause}; give km from the centre, not a height")
    if distance > _FARTHEST.get(center, 500 * AU):
        cause = f"{distance / 1e3:.4g} km is too far from the {center} for an orbit about it"
        fix = (
            "set center to the file's CENTER_NAME, or to the Sun"
            if place.removeprefix("orbit.") in _FILE_KEYS
            else "if these are metres divide by 1,000, or else choose another center"
        )
        raise refuse(scenario, place, f"{cause}; {fix}")
    if speed**2 - 2 * body.gm / distance > _FASTEST_ESCAPE**2:
        cause = f"{speed / 1e3:.6g} km/s leaves the orbit unbound by far; if this is m/s divide by 1,000"
        raise refuse(scenario, place.replace("position_km", "velocity_km_s"), cause)


def _first_orbit(scenario: Scenario, orbit: Orbit, epoch: Epoch, ephemeris: Ephemeris) -> CarriedOrbit:
    """Give the orbit at the epoch, from a file or from the scenario's own numbers."""
    file_key = next((key for key in _FILE_KEYS if getattr(orbit, key)), None)
    if file_key:
        first = _from_file(scenario, orbit, file_key, epoch, ephemeris)
        warn_of_repeated_burns(scenario, first.burns)
    else:
        state, place = _stated_orbit(scenario, orbit, epoch, ephemeris)
        _check_plausible(scenario, orbit.center, ephemeris, state, place)
        first = CarriedOrbit(state)
    has_burns_ahead = any(np.isfinite(burn.seconds) for burn in first.burns)
    prior_holds_burn_errors = first.has_burn_errors and orbit.position_sigma_km is None
    if orbit.burn_errors and not (has_burns_ahead or prior_holds_burn_errors):
        warn("orbit.burn_errors has no effect, since no OPM gives a burn after the epoch; a [[maneuver]] takes its own")
    return first


def _orbit_factor(scenario: Scenario, orbit: Orbit, first: CarriedOrbit, true: bool) -> Floats:
    """Give the factor of the orbit's prior or, with ``true``, of its first error. Stated sigmas replace a file's."""
    if orbit.known:
        return np.zeros((ORBIT_SIZE, ORBIT_SIZE))
    position_km = orbit.position_sigma_km
    velocity_km_s = orbit.velocity_sigma_km_s
    if true:
        position_km = either(scenario.truth.position_sigma_km, position_km)
        velocity_km_s = either(scenario.truth.velocity_sigma_km_s, velocity_km_s)
    if first.factor is not None and position_km is None and velocity_km_s is None:
        return first.factor
    if position_km is None or velocity_km_s is None:
        table = "truth" if true else "orbit"
        key = "position_sigma_km" if position_km is None else "velocity_sigma_km_s"
        raise refuse(scenario, f"{table}.{key}", "this key is required; add it")
    axes = np.transpose(rtn_axes(first.state[:3], first.state[3:])) if orbit.sigma_axes == "rtn" else np.eye(3)
    return triangular(block_diag(axes * triple(position_km), axes * triple(velocity_km_s)) * 1e3)


def _start_in_orbit(scenario: Scenario, epoch: Epoch, ephemeris: Ephemeris) -> Start:
    """The start of a spacecraft, without its clock."""
    orbit = scenario.orbit
    assert orbit is not None
    warn_of_unused_file_keys(scenario)
    first = _first_orbit(scenario, orbit, epoch, ephemeris)
    state = first.state.copy()
    if orbit.first_estimate:
        state = 1e3 * np.append(orbit.first_estimate.position_km, orbit.first_estimate.velocity_km_s)
        _check_plausible(scenario, orbit.center, ephemeris, state, "orbit.first_estimate.position_km")
    factor = _orbit_factor(scenario, orbit, first, true=False)
    true_factor = _orbit_factor(scenario, orbit, first, true=True)
    return Start(orbit.center, 0.0, state, factor, true_factor, first.burns)


def _start_on(surface: Surface, scenario: Scenario, epoch: Epoch) -> Start:
    """The start of a vehicle on a surface, without its clock."""
    true_sigma_km = either(scenario.truth.position_sigma_km, surface.position_sigma_km)
    factor = first_factor_on(surface, epoch, surface.position_sigma_km)
    true_factor = first_factor_on(surface, epoch, true_sigma_km)
    return Start(surface.body, 0.0, first_orbit_on(surface, epoch), factor, true_factor)


def resolve_start(scenario: Scenario, epoch: Epoch, ephemeris: Ephemeris) -> Start:
    """Work out the orbit and the clock at the epoch, with their priors and the spread of their true errors."""
    surface = scenario.surface
    start = _start_on(surface, scenario, epoch) if surface else _start_in_orbit(scenario, epoch, ephemeris)
    state, factor, true_factor = start.state, start.factor, start.true_factor
    clock = scenario.clock
    if clock:
        sigmas = [getattr(clock, key) for key in _CLOCK_SIGMA_KEYS]
        true_sigmas = [either(getattr(scenario.truth.clock, key), getattr(clock, key)) for key in _CLOCK_SIGMA_KEYS]
        state = np.append(state, [clock.bias_s, clock.rate, clock.jitter_per_s])
        factor = block_diag(factor, np.diag(sigmas))
        true_factor = block_diag(true_factor, np.diag(true_sigmas))
    return start._replace(state=state, factor=factor, true_factor=true_factor)
