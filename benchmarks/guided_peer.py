"""A guided Monte Carlo to Mars on heyoka's propagator, with an extended Kalman filter in numpy.

It is the study of ../shared/cases/guided/mars.toml: the Sun and Mars, white acceleration noise, a clock's bias and
rate, pulsars in turn, and burns that aim at the B-plane from the estimate at their cut-offs. odkit gives it only its
inputs: the scenario's numbers, the pulsars' directions and Mars's ephemeris. Units are SI, and the trial is the first
axis. It has no gate, no fault recovery and no statistics but those at the end, so it does less than odkit does.
"""

from typing import NamedTuple

import heyoka
import numpy as np

from odkit.astro.constants import BODIES, GM_SUN, C
from odkit.astro.ephemeris import Ephemeris
from odkit.mission.assembly import assemble

GM_MARS = BODIES["mars"].gm
TOLERANCE = 1e-10
MARS_DEGREE = 8  # of one polynomial in time, which holds Mars to some metres for two months
SETTLED_SHARE, SETTLED_M_S, MOST_STEPS = 1e-3, 1e-5, 12  # odkit's own rule for ending the search for a burn
MEASURE, CUT_OFF, BURN = range(3)  # the order of events at one time


class Outcome(NamedTuple):
    """What each trial came to."""

    delta_v_m_s: np.ndarray  # commanded, in all
    position_error_km: np.ndarray  # of the estimate, after the last measurement
    position_sigma_km: np.ndarray
    b_plane_miss_km: np.ndarray  # of the truth


class Propagator:
    """heyoka's integrator, in batches of ``width`` trials, with or without the transition matrix."""

    def __init__(self, equations, width, with_matrix):
        system = heyoka.var_ode_sys(equations, heyoka.var_args.vars, order=1) if with_matrix else equations
        self.width = width
        if width == 1:
            self.integrator = heyoka.taylor_adaptive(system, np.ones(6), tol=TOLERANCE)
        else:
            self.integrator = heyoka.taylor_adaptive_batch(system, np.ones((6, width)), tol=TOLERANCE)
        self.state = self.integrator.state.reshape(-1, width)
        self.identity = np.eye(6).ravel()[: len(self.state) - 6]

    def __call__(self, orbits, start, end):
        """Give the orbits (trials, 6) at ``end``, and their matrices (trials, 6, 6) if it has those."""
        count = len(orbits)
        padded = np.empty((count + -count % self.width, len(self.state)))
        padded[:count, :6] = orbits
        padded[count:, :6] = orbits[0]
        padded[:, 6:] = self.identity
        for batch in padded.reshape(-1, self.width, len(self.state)):
            self.state[:] = batch.T
            if self.width == 1:
                self.integrator.time = start
            else:
                self.integrator.set_time(start)
            self.integrator.propagate_until(end)
            batch[:] = self.state.T
        return padded[:count, :6], padded[:count, 6:].reshape(count, 6, -1)


def equations_of_motion(mars, span_s):
    """The motion about the Sun, where ``mars`` holds polynomials (terms, 3) in a time that runs from −1 to 1."""
    variables = heyoka.make_vars("x", "y", "z", "u", "v", "w")
    position, velocity = variables[:3], variables[3:]
    time = heyoka.time * (2 / span_s) - 1.0
    planet = [np.polynomial.polynomial.polyval(time, mars[:, axis]) for axis in range(3)]
    from_planet = [own - other for own, other in zip(position, planet, strict=True)]

    def pull(gm, away):
        scale = -gm * heyoka.sum([part**2 for part in away]) ** -1.5
        return [scale * part for part in away]

    pulls = zip(pull(GM_SUN, position), pull(GM_MARS, from_planet), pull(GM_MARS, planet), strict=True)
    return list(zip(variables, [*velocity, *(heyoka.sum(list(parts)) for parts in pulls)], strict=True))


def b_plane(orbits):
    """Give B·R, B·T and the time to periapsis (trials, 3) of orbits about Mars (Vallado, section 12.5)."""
    position, velocity = orbits[:, :3], orbits[:, 3:]
    distance = np.linalg.norm(position, axis=1, keepdims=True)
    momentum = np.cross(position, velocity)
    to_periapsis = np.cross(velocity, momentum) / GM_MARS - position / distance
    eccentricity = np.linalg.norm(to_periapsis, axis=1, keepdims=True)
    speed = np.sqrt(np.sum(velocity**2, axis=1, keepdims=True) - 2 * GM_MARS / distance)
    s_axis = (to_periapsis + speed / GM_MARS * np.cross(momentum, to_periapsis)) / eccentricity**2
    t_axis = np.cross(s_axis, [0.0, 0.0, 1.0])
    t_axis /= np.linalg.norm(t_axis, axis=1, keepdims=True)
    miss = np.cross(s_axis, momentum) / speed
    e_sinh = np.sum(position * velocity, axis=1, keepdims=True) * speed / GM_MARS
    to_go_s = (np.arcsinh(e_sinh / eccentricity) - e_sinh) * GM_MARS / speed**3
    return np.column_stack([np.vecdot(miss, np.cross(s_axis, t_axis)), np.vecdot(miss, t_axis), to_go_s])


def white_noise_factor(psd, seconds):
    """A factor (6, 6) of what white acceleration adds to a free flight."""
    return np.kron(np.sqrt(psd * seconds) * np.array([[seconds / 12**0.5, seconds / 2], [0.0, 1.0]]), np.eye(3))


def execution_factor(table, delta_v):
    """Gates's model, as a factor (trials, 3, 3) of the error of some burns."""
    size = np.linalg.norm(delta_v, axis=1)[:, None, None]
    along = delta_v[:, :, None] * delta_v[:, None] / size**2
    along_sigma = np.hypot(table.magnitude_sigma * size, table.fixed_sigma_m_s)
    across_sigma = np.hypot(np.radians(table.pointing_sigma_deg) * size, table.fixed_sigma_m_s)
    return along_sigma * along + across_sigma * (np.eye(3) - along)


class Study:
    """Compiles the integrators and linearises the aims, once. ``fly`` then gives the outcome of some trials."""

    def __init__(self, scenario, width):
        mission = assemble(scenario, simulate=True)
        self.scenario = scenario
        self.first = np.array([[*scenario.orbit.position_km, *scenario.orbit.velocity_km_s]]) * 1e3
        span_s = scenario.duration_s
        nodes = np.polynomial.chebyshev.chebpts1(4 * MARS_DEGREE)
        epoch = mission.system.craft.propagator.epoch
        positions = Ephemeris().relative_state("mars", "sun", epoch, span_s * (nodes + 1) / 2)[:3]
        equations = equations_of_motion(np.polynomial.polynomial.polyfit(nodes, positions.T, MARS_DEGREE), span_s)
        self.coast = Propagator(equations, width, with_matrix=False)
        self.linearised = Propagator(equations, width, with_matrix=True)

        self.arrival_s = mission.samples.events[0].seconds
        self.mars = Ephemeris().relative_state("mars", "sun", epoch, self.arrival_s)
        self.target = self.aimed(self.first, 0.0)
        self.events = []
        for seen in mission.plan:
            direction = mission.system.channels[seen.channel].source.timing.direction(epoch)
            partials = np.array([*direction / C, 0.0, 0.0, 0.0, 1.0, 0.0])
            self.events.append((seen.end, MEASURE, (partials, seen.sigma)))
        for table in scenario.maneuver:
            self.events.append((table.at_s - table.cutoff_before_s, CUT_OFF, table))
            self.events.append((table.at_s, BURN, (table, *self.linear_aim(table.at_s))))
        self.events.sort(key=lambda event: event[:2])

    def aimed(self, orbits, seconds):
        """The B-plane for which some orbits are headed."""
        return b_plane(self.coast(orbits, seconds, self.arrival_s)[0] - self.mars)

    def linear_aim(self, seconds):
        """The nominal orbit at a burn, and the derivatives (3, 6) of the B-plane by it."""
        nominal, _ = self.coast(self.first, 0.0, seconds)
        arrived, (matrix,) = self.linearised(nominal, seconds, self.arrival_s)
        steps = np.diag([1.0, 1.0, 1.0, 1e-3, 1e-3, 1e-3])
        changes = b_plane(arrived - self.mars + steps) - b_plane(arrived - self.mars - steps)
        return nominal, changes.T / (2 * np.diag(steps)) @ matrix

    def correction(self, orbits, seconds, nominal, by_orbit):
        """Each trial's Δv, by Newton's method with the nominal flight's partials."""
        inverse = np.linalg.inv(by_orbit[:, 3:])
        delta_v = -(orbits - nominal) @ (inverse @ by_orbit).T
        searching = np.arange(len(orbits))
        for _ in range(MOST_STEPS):
            after = orbits[searching] + np.pad(delta_v[searching], ((0, 0), (3, 0)))
            step = -(self.aimed(after, seconds) - self.target) @ inverse.T
            delta_v[searching] += step
            enough = SETTLED_SHARE * np.linalg.norm(delta_v[searching], axis=1) + SETTLED_M_S
            searching = searching[np.linalg.norm(step, axis=1) > enough]
            if not len(searching):
                break
        return delta_v

    def fly(self, count, rng):
        flight = Flight(self, count, rng)
        for seconds, kind, details in self.events:
            flight.predict(seconds)
            if kind == MEASURE:
                flight.measure(*details)
            elif kind == CUT_OFF:
                flight.held = flight.estimate[:, :6].copy(), seconds
            else:
                flight.burn(*details)
        error = np.linalg.norm((flight.estimate - flight.truth)[:, :3], axis=1)
        sigma = np.sqrt(np.trace(flight.covariance[:, :3, :3], axis1=1, axis2=2))
        miss = np.linalg.norm((self.aimed(flight.truth[:, :6], flight.now) - self.target)[:, :2], axis=1)
        return Outcome(flight.spent, error / 1e3, sigma / 1e3, miss / 1e3)


class Flight:
    """The truths and the filters of some trials. A state is the orbit, and the clock's bias and rate."""

    def __init__(self, study, count, rng):
        orbit = study.scenario.orbit
        clock = study.scenario.clock
        spread = 1e3 * np.repeat([orbit.dispersion.position_sigma_km, orbit.dispersion.velocity_sigma_km_s], 3)
        sigmas = 1e3 * np.repeat([orbit.position_sigma_km, orbit.velocity_sigma_km_s], 3)
        sigmas = np.append(sigmas, [clock.bias_sigma_s, clock.rate_sigma])
        self.study = study
        self.rng = rng
        self.now = 0.0
        self.truth = np.pad(study.first + spread * rng.normal(size=(count, 6)), ((0, 0), (0, 2)))
        self.estimate = self.truth + sigmas * rng.normal(size=(count, 8))
        self.covariance = np.tile(np.diag(sigmas**2), (count, 1, 1))
        self.transition = np.tile(np.eye(8), (count, 1, 1))
        self.spent = np.zeros(count)
        self.held = None  # the estimated orbits at the last cut-off, and its time

    def predict(self, seconds):
        study = self.study
        interval_s = seconds - self.now
        noise = white_noise_factor(study.scenario.dynamics.acceleration_psd_m2_s3, interval_s)
        moved, _ = study.coast(self.truth[:, :6], self.now, seconds)
        self.truth[:, :6] = moved + self.rng.normal(size=moved.shape) @ noise.T
        self.estimate[:, :6], self.transition[:, :6, :6] = study.linearised(self.estimate[:, :6], self.now, seconds)
        for state in (self.truth, self.estimate):
            state[:, 6] += interval_s * state[:, 7]
        self.transition[:, 6, 7] = interval_s
        self.covariance = self.transition @ self.covariance @ self.transition.mT.copy()
        self.covariance[:, :6, :6] += noise @ noise.T
        self.now = seconds

    def measure(self, partials, sigma):
        residual = (self.truth - self.estimate) @ partials + sigma * self.rng.normal(size=len(self.truth))
        cross = self.covariance @ partials
        gain = cross / (cross @ partials + sigma**2)[:, None]
        self.estimate += gain * residual[:, None]
        self.covariance -= gain[:, :, None] * cross[:, None]

    def burn(self, table, nominal, by_orbit):
        orbits, _ = self.study.coast(*self.held, self.now)
        delta_v = self.study.correction(orbits, self.now, nominal, by_orbit)
        errors = execution_factor(table, delta_v)
        self.truth[:, 3:6] += delta_v + np.matvec(errors, self.rng.normal(size=delta_v.shape))
        self.estimate[:, 3:6] += delta_v
        self.covariance[:, 3:6, 3:6] += errors @ errors.mT
        self.spent += np.linalg.norm(delta_v, axis=1)
