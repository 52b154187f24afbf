"""Why the NEES of earth-moon peaks at its last perilune: the same errors, scored in two sets of coordinates."""

import numpy as np

import odkit
from odkit.estimation.scoring import score
from odkit.estimation.steps import Measure, walk
from odkit.mission.assembly import assemble
from odkit.results.curvature import added_nees
from odkit.studies.flight import Flight
from odkit.studies.nominal import NominalFilter

TRIALS = 400
PERILUNE_S = 383_400.0  # the measurement nearest to it
STEPS = np.diag([1.0] * 3 + [1e-3] * 3)  # of the central differences


def equinoctial(gm, orbit):
    """The mean motion, the two parts each of the eccentricity and the inclination, and the mean longitude."""
    position = orbit[:3]
    velocity = orbit[3:]
    distance = np.linalg.norm(position)
    momentum = np.cross(position, velocity)
    semi_major_axis = 1 / (2 / distance - velocity @ velocity / gm)
    eccentricity = np.cross(velocity, momentum) / gm - position / distance
    pole = momentum / np.linalg.norm(momentum)
    p, q = np.array([pole[0], -pole[1]]) / (1 + pole[2])
    axes = np.array([[1 - p * p + q * q, 2 * p * q, -2 * p], [2 * p * q, 1 + p * p - q * q, 2 * q]])
    k, h = axes @ eccentricity / (1 + p * p + q * q)
    anomaly = np.arctan2(position @ velocity / np.sqrt(gm * semi_major_axis), 1 - distance / semi_major_axis)
    longitude = anomaly - np.hypot(k, h) * np.sin(anomaly) + np.arctan2(h, k)
    return np.array([np.sqrt(gm / semi_major_axis**3), k, h, p, q, longitude])


def difference(gm, orbit, other):
    apart = equinoctial(gm, orbit) - equinoctial(gm, other)
    apart[5] = (apart[5] + np.pi) % (2 * np.pi) - np.pi
    return apart


def straightened(gm, orbit, error):
    """The error in elements, carried back to position and velocity by the partials, as the covariance would be."""
    columns = [difference(gm, orbit + step, orbit - step) / (2 * step.sum()) for step in STEPS]
    return np.linalg.solve(np.transpose(columns), difference(gm, orbit, orbit - error))


def measure(mode):
    scenario = odkit.load("earth-moon").replace({"pulsar.1.phase_offset": {"sigma_s": 5e-6, "mode": mode}})
    mission = assemble(scenario, simulate=True)
    propagator = mission.system.craft.propagator
    gm = propagator.fields["moon"].gm
    estimated = mission.layout.estimated
    last = [isinstance(step, Measure) and step.seconds == PERILUNE_S for step in mission.steps].index(True)
    flight = Flight(mission, 0, range(TRIALS))
    nominal = NominalFilter(mission)
    walk(mission.steps[: last + 1], flight, nominal)

    rows = mission.orbit_rows.orbit
    states = flight.filter.state
    errors = states - flight.truth.state
    cartesian = score(flight.filter.factor, errors, states, mission.orbit_rows, estimated)
    due = cartesian.freedom.mean()
    nees = cartesian.nees.mean()
    for trial in range(TRIALS):
        orbit = propagator.local_center(PERILUNE_S, states[rows, trial])[1]
        errors[rows, trial] = straightened(gm, orbit, errors[rows, trial])
    in_elements = score(flight.filter.factor, errors, states, mission.orbit_rows, estimated).nees.mean()

    orbit = propagator.local_center(PERILUNE_S, nominal.states[-1][rows])[1]
    predicted = added_nees(gm, orbit, nominal.factors[-1][:estimated, :estimated], mission.orbit_rows)
    print(f"{mode}: {due:.0f} states, NEES {nees:.0f}, in elements {in_elements:.1f}, predicted excess {predicted:.0f}")


if __name__ == "__main__":
    measure("estimate")
    measure("consider")
