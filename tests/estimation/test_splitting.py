"""An estimate that is split along its orbit, against its own moments and against orbits flown by Kepler's laws."""

import numpy as np
import pytest

import odkit
from odkit.estimation import curved, splitting
from odkit.estimation.ekf import Filter
from odkit.estimation.steps import motions, walk
from odkit.mission.assembly import assemble

RADIUS = 7000e3
GM = 3.986004415e14


def coasted(seconds, sigma_km):
    """A circular orbit about a point mass, with its system and its filter after a time with no measurement."""
    speed = np.sqrt(GM / RADIUS) / 1e3
    orbit = {"position_km": [RADIUS / 1e3, 0, 0], "velocity_km_s": [0, 0.8 * speed, 0.6 * speed]}
    orbit |= {"position_sigma_km": sigma_km, "velocity_sigma_km_s": sigma_km / 1e3}
    nothing = dict.fromkeys(("pulsar", "clock", "detector", "observing", "truth"))
    changes = nothing | {"orbit": orbit, "dynamics": {"gravity_degree": 0}, "duration_s": seconds, "filter": {}}
    mission = assemble(odkit.load("benchmark-leo").replace(changes), simulate=True)
    ekf = Filter(mission.system, mission.first_state()[:, None], mission.first_factor()[:, :, None])
    walk(motions(mission.steps), ekf)
    return mission.system, ekf


def split(system, ekf, seconds):
    return splitting.split(system, system.craft, seconds, ekf.state, ekf.factor)


def test_the_components_hold_the_shift_and_the_energy_of_the_whole():
    system, ekf = coasted(40_000.0, 10.0)
    parts = split(system, ekf, 40_000.0)
    weight = np.exp(parts.log_weight)
    whole = curved.curve_of(system.craft, 40_000.0, ekf.state, ekf.factor)
    each = curved.curve_of(system.craft, 40_000.0, parts.state, parts.factor)
    assert weight.sum() == pytest.approx(1) and whole.radians[0] > 0.2
    assert each.radians == pytest.approx(0.04, rel=0.1)

    position, velocity = ekf.state[:6, 0].reshape(2, 3)
    ahead = velocity @ parts.state[:3] / np.linalg.norm(velocity)
    angles = np.arctan2(ahead, position @ parts.state[:3] / RADIUS)
    assert np.sqrt(weight @ (angles**2 + each.radians**2)) == pytest.approx(whole.radians[0], rel=0.005)

    def energy_and_variance(state, factor):
        distance = np.linalg.norm(state[:3], axis=0)
        gradient = np.concatenate([GM * state[:3] / distance**3, state[3:6]])
        variance = (np.einsum("ik,ijk->jk", gradient, factor[:6]) ** 2).sum(axis=0)
        return (state[3:6] ** 2).sum(axis=0) / 2 - GM / distance, variance

    energy, variance = energy_and_variance(ekf.state, ekf.factor)
    energies, variances = energy_and_variance(parts.state, parts.factor)
    assert weight @ ((energies - energy) ** 2 + variances) == pytest.approx(variance[0], rel=1e-3)


def test_after_three_days_each_component_is_where_its_own_period_has_taken_it():
    """Without the second-order term, those at three sigma would be 500 km out."""
    seconds = 3 * 86_400.0
    system, ekf = coasted(seconds, 10.0)
    parts = split(system, ekf, seconds)
    likely = parts.state[:6, parts.log_weight > parts.log_weight.max() - 4.5]
    axes = 1 / (2 / np.linalg.norm(likely[:3], axis=0) - (likely[3:] ** 2).sum(axis=0) / GM)
    mean_longitude = np.sqrt(GM / axes**3) * seconds
    longitude = np.arctan2(0.8 * likely[1] + 0.6 * likely[2], likely[0])
    radial_speed = (likely[:3] * likely[3:]).sum(axis=0) / np.linalg.norm(likely[:3], axis=0)
    equation_of_centre = 2 * radial_speed / np.sqrt(GM / axes)
    missed = np.angle(np.exp(1j * (longitude - equation_of_centre - mean_longitude)))
    assert np.ptp(mean_longitude) > 9 and RADIUS * np.abs(missed).max() < 25e3
