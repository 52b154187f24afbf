"""A correction along the orbit, against scipy's integrator, and its second-order term against samples."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from odkit.astro.elements import state_from_elements
from odkit.dynamics.curve import SAG_COLUMNS, curve_of_covariance, curve_of_factor
from odkit.dynamics.slide import BODY_ROWS, BULGE, GM, ORIGIN, POLE, slide

MU = 3.986004415e14
J2_R2 = 1.0826e-3 * 6_378_136.3**2
SCALES = np.array([1e3] * 3 + [1.0] * 3)
ANGLES = np.radians([51.6, 60, 20])
ORBITS = {
    "low": state_from_elements(MU, 6878e3, 0.001, *ANGLES, 2.3),
    "slow at apogee": state_from_elements(MU, 70_000e3, 0.9, *ANGLES, 3.1),
    "hyperbola": state_from_elements(MU, -15_944e3, 1.45, *ANGLES, -0.3),
}
every_orbit = pytest.mark.parametrize("orbit", ORBITS.values(), ids=ORBITS)


def earth(bulge=J2_R2):
    body = np.zeros((BODY_ROWS, 1))
    body[GM] = MU
    body[BULGE] = bulge
    body[POLE + 2] = 1.0
    return body


def potential(position):
    distance = np.sqrt(position @ position)
    return -MU / distance * (1 - J2_R2 / distance**2 * (1.5 * (position[2] / distance) ** 2 - 0.5))


def energy(orbit):
    return orbit[3:] @ orbit[3:] / 2 + potential(orbit[:3])


def flow(_, orbit):
    slopes = [potential(orbit[:3] + 1j * step).imag for step in np.eye(3)]
    return np.append(orbit[3:], np.negative(slopes))


def moved(orbit, changes, body=None):
    return slide(earth() if body is None else body, np.repeat(orbit[:, None], changes.shape[1], 1), changes.copy())


@pytest.mark.parametrize(("seconds", "within_m"), [(6.0, 1.5), (-600.0, 100.0), (4000.0, 2000.0)])
def test_a_shift_in_time_is_flown(seconds, within_m):
    orbit = ORBITS["low"]
    flown = solve_ivp(flow, (0, seconds), orbit, method="DOP853", rtol=1e-11, atol=1e-6).y[:, -1]
    found = moved(orbit, seconds * flow(0, orbit)[:, None])[0][:, 0]
    assert np.linalg.norm(found[:3] - flown[:3]) < within_m
    assert energy(found) == pytest.approx(energy(orbit), abs=1e-4)


@every_orbit
def test_the_energy_changes_by_its_linear_part_and_the_matrix_keeps_its_error_and_a_shift(orbit):
    change = 30 * SCALES * np.random.default_rng(1).normal(size=6)
    velocity, acceleration = flow(0, orbit).reshape(2, 3)
    linear = energy(orbit) + velocity @ change[3:] - acceleration @ change[:3]
    found, matrix = moved(orbit, change[:, None])
    assert energy(found[:, 0]) == pytest.approx(linear, abs=1e-3)

    matrix = matrix.reshape(6, 6)
    new_flow = flow(0, found[:, 0])
    np.testing.assert_allclose(matrix @ flow(0, orbit), new_flow, rtol=1e-9, atol=1e-9)
    np.testing.assert_allclose(np.append(-new_flow[3:], new_flow[:3]) @ matrix, np.append(-acceleration, velocity))


def test_the_matrix_of_a_shift_is_the_transition_of_that_flight():
    orbit = ORBITS["low"]
    body = earth(0.0)

    def two_body(_, state):
        return np.append(state[3:], -MU * state[:3] / np.linalg.norm(state[:3]) ** 3)

    def flown(start):
        return solve_ivp(two_body, (0, 300.0), start, method="DOP853", rtol=1e-12, atol=1e-9).y[:, -1]

    slopes = np.transpose([flown(orbit + step) - flown(orbit - step) for step in np.diag(SCALES)]) / (2 * SCALES)
    _, matrix = moved(orbit, 300.0 * two_body(0, orbit)[:, None], body)
    assert abs((matrix.reshape(6, 6) - slopes) * SCALES / SCALES[:, None]).max() < 1e-4


def test_a_tilt_of_the_plane_is_the_same_tilt_after_a_correction():
    orbit = ORBITS["low"]
    found, matrix = moved(orbit, 100 * SCALES[:, None] * np.random.default_rng(3).normal(size=(6, 1)), earth(0.0))
    for axis in orbit.reshape(2, 3) / np.linalg.norm(orbit.reshape(2, 3), axis=1, keepdims=True):
        before, after = (np.cross(axis, state.reshape(2, 3)).ravel() for state in (orbit, found))
        np.testing.assert_allclose(matrix.reshape(6, 6) @ before / SCALES, after / SCALES, atol=1e-6)


@every_orbit
def test_no_change_changes_nothing_and_a_trial_ignores_its_neighbours(orbit):
    changes = np.zeros((6, 3))
    changes[:, 1] = 900 * flow(0, orbit)
    changes[:, 2] = np.nan
    found, matrix = moved(orbit, changes)
    alone, alone_matrix = moved(orbit, changes[:, :1])
    assert (found[:, :1] == alone).all() and (matrix[:, :1] == alone_matrix).all()
    np.testing.assert_allclose(alone[:, 0], orbit, rtol=1e-15)
    np.testing.assert_allclose(alone_matrix.reshape(6, 6), np.eye(6), atol=1e-10)


def test_a_body_away_from_the_centre_bends_the_orbit_about_itself():
    orbit = ORBITS["low"]
    change = 50 * SCALES[:, None]
    body = earth()
    body[ORIGIN:, 0] = 3e8, -1e8, 2e7, 300.0, 900.0, -100.0
    away = moved(orbit + body[ORIGIN:, 0], change, body)[0] - body[ORIGIN:]
    np.testing.assert_allclose(away, moved(orbit, change)[0], rtol=1e-12)


@every_orbit
def test_the_curve_is_the_mean_square_of_what_the_slide_adds(orbit):
    random = np.random.default_rng(2)
    spread = 2 * SCALES[:, None] * random.normal(size=(6, 6))
    spread[:, 0] += flow(0, orbit)
    changes = spread @ random.normal(size=(6, 60_000))
    added = moved(orbit, changes, earth(0.0))[0] - orbit[:, None] - changes
    sampled = added @ added.T / added.shape[1]

    covariance = spread @ spread.T
    curve = curve_of_covariance(earth(), orbit[:, None], covariance[..., None])
    factor = curve.factor[:, : SAG_COLUMNS.start, 0]
    sigmas = np.sqrt(np.diag(sampled))
    assert abs((factor @ factor.T - sampled) / np.outer(sigmas, sigmas)).max() < 0.06
    with_sag = curve.factor[..., 0] @ curve.factor[..., 0].T
    assert curve.added_nees[0] == pytest.approx(np.trace(np.linalg.solve(covariance, with_sag)))

    whole = np.eye(8)  # two other states stand before the orbit
    whole[2:, 2:] = np.linalg.cholesky(covariance)
    same = curve_of_factor(earth(), orbit[:, None], whole[..., None], 2)
    assert same.added_nees == pytest.approx(curve.added_nees, rel=1e-9)


def test_an_error_along_a_circle_sags_by_its_square_over_the_diameter():
    """The sag s²/2r of a normal s has the mean square 3 σ⁴/4r²."""
    radius = 7000e3
    speed = np.sqrt(MU / radius)
    orbit = np.array([radius, 0, 0, 0, speed, 0])
    along = 50e3 * np.array([0, 1, 0, -speed / radius, 0, 0])
    curve = curve_of_covariance(earth(), orbit[:, None], np.outer(along, along)[..., None])
    assert np.linalg.norm(curve.factor[0]) == pytest.approx(3**0.5 * 50e3**2 / (2 * radius))
    assert curve.radians[0] == pytest.approx(50e3 / radius)


@pytest.mark.parametrize(("speed", "velocity_sigma"), [(200.0, 10.0), (0.0, 10.0), (1000.0, 30e3)])
def test_a_poorly_known_velocity_does_not_blur_a_well_known_position(speed, velocity_sigma):
    """Near a high apogee, as after a cold start from TOAs of one instant."""
    orbit = np.array([4.3e8, 0, 0, 0.6 * speed, 0.8 * speed, 0])
    covariance = np.diag([2e3] * 3 + [velocity_sigma] * 3) ** 2
    curve = curve_of_covariance(earth(), orbit[:, None], covariance[..., None])
    assert np.trace(curve.covariance()[:3, :3, 0]) < 0.01 * np.trace(covariance[:3, :3])
