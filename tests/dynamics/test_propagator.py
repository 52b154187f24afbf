import dataclasses
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad_vec
from scipy.linalg import expm

import odkit
from odkit.astro.constants import AU, BODIES
from odkit.astro.elements import state_from_elements
from odkit.astro.ephemeris import Ephemeris
from odkit.astro.frames import body_rotation
from odkit.astro.time import Epoch, tdb_minus_tt
from odkit.dynamics.burn import Burn
from odkit.dynamics.clock import OSCILLATORS, clock_noise_factor, clock_transition
from odkit.dynamics.forces.drag import Drag
from odkit.dynamics.forces.markov import Markov
from odkit.dynamics.forces.pressure import Pressure
from odkit.dynamics.gravity import built_in_field
from odkit.dynamics.propagator import ForceModel, Propagator
from odkit.mission.assembly import assemble

EARTH = built_in_field("earth")
STEPS = np.array([10, 10, 10, 0.01, 0.01, 0.01])


def differences(function, point, steps):
    return (function(point[:, None] + np.diag(steps)) - function(point[:, None] - np.diag(steps))) / (2 * steps)


def assert_columns_agree(found, expected, tolerance):
    for rows in (slice(3), slice(3, 6)):
        assert (np.abs(found - expected)[rows].max(axis=0) <= tolerance * np.abs(expected)[rows].max(axis=0)).all()


def with_forces(gravity, *forces, **more):
    states = tuple(state for force in forces for block in force.blocks() for state in block.states)
    return ForceModel("earth", gravity, forces=forces, states=states, **more)


SCALE = {"sigma": 0.1}


@pytest.mark.parametrize(
    ("height", "gravity", "forces", "bodies"),
    [
        (6788e3, EARTH.truncated(2, 0), [], ()),
        (6788e3, EARTH, [], ()),
        (6650e3, EARTH.truncated(2, 2), [Drag(area_to_mass_m2_kg=0.5, coefficient=1.0, scale=SCALE)], ()),
        (
            300_000e3,
            EARTH.truncated(0, 0),
            [Pressure(area_to_mass_m2_kg=0.5, coefficient=1.0, scale=SCALE)],
            ("sun", "moon"),
        ),
        (7000e3, EARTH.truncated(3, 0), [Markov(sigma_m_s2=1e-6, time_s=2000.0, axes="rtn")], ()),
    ],
)
def test_every_partial_matches_a_numerical_derivative(epoch, height, gravity, forces, bodies):
    span = 3000.0 if height < 1e7 else 200_000.0
    propagator = Propagator(with_forces(gravity, *forces, third_bodies=bodies, tolerance=1e-14), epoch, (0, span))
    sigmas = [state.sigma for state in propagator.parameters]
    point, rows = (
        np.r_[state_from_elements(EARTH.gm, height, 0.002, 0.9, 1.0, 2.0, 3.0), 0 * np.array(sigmas)],
        6 + np.arange(len(sigmas)),
    )
    found = propagator.advance(point[:, None], 0, span, rows, partials=True).transition[..., 0]
    expected = differences(lambda z: propagator.advance(z, 0, span, rows).state, point, np.r_[STEPS, sigmas])
    assert_columns_agree(found, expected, 2e-6)


def test_stops_on_the_way_are_legs_from_the_start(epoch, low_orbit):
    model = with_forces(EARTH.truncated(4, 4), Markov(sigma_m_s2=1e-6, time_s=5000.0), psd=(1e-8,) * 3)
    propagator, ends = Propagator(model, epoch, (0, 4000)), np.array([0.0, 1e-7, 700.0, 700.001, 4000.0])
    together = propagator.through(low_orbit[:, None], 0, ends, noise=True)
    for index, end in enumerate(ends):
        alone = propagator.advance(low_orbit[:, None], 0, end, noise=True)
        np.testing.assert_allclose(together.state[index], alone.state, atol=3e-5, rtol=0)
        np.testing.assert_allclose(together.transition[index], alone.transition, rtol=1e-8, atol=1e-12)
        np.testing.assert_allclose(
            *(np.linalg.norm(leg, axis=1) for leg in (together.noise_factor[index], alone.noise_factor)),
            rtol=1e-10,
            atol=1e-15,
        )


def noise_over(propagator, state, cuts):
    state, covariance = state[:, None], np.zeros((9, 9))
    for start, end in pairwise(cuts):
        leg = propagator.advance(state, start, end, noise=True)
        step = np.diag([0.0] * 6 + [np.exp((start - end) / propagator.parameters[0].time_s)] * 3)
        step[:6] = leg.transition[..., 0]
        state, covariance = (
            leg.state,
            step @ covariance @ step.T + leg.noise_factor[..., 0] @ leg.noise_factor[..., 0].T,
        )
    return covariance


def assert_covariances_agree(found, expected, tolerance):
    sigma = np.sqrt(np.diag(expected))
    assert np.abs((found - expected) / np.outer(sigma, sigma)).max() < tolerance


@given(st.lists(st.floats(0.0, 5000.0), max_size=8), st.booleans())
def test_process_noise_does_not_depend_on_how_a_gap_is_cut(cuts, rtn):
    markov = Markov(sigma_m_s2=[1e-6, 2e-6, 3e-6], time_s=5000.0)
    model = with_forces(EARTH.truncated(2, 0), markov, psd=(1e-8, 4e-8, 0.0), psd_rtn=rtn)
    propagator = Propagator(model, Epoch.parse("2020-01-01 TT"), (0, 5000))
    state = state_from_elements(EARTH.gm, 9000e3, 0.2, 0.9, 1.0, 2.0, 3.0)
    assert_covariances_agree(
        noise_over(propagator, state, [0, *sorted(cuts), 5000]), noise_over(propagator, state, [0, 5000]), 1e-7
    )


def test_process_noise_is_that_of_the_clohessy_wiltshire_equations(epoch):
    radius, psd, span = 7000e3, np.array([1e-8, 3e-8, 2e-8]), 4000.0
    rate = np.sqrt(EARTH.gm / radius**3)
    system = np.eye(6, k=3)
    system[3, 0], system[3, 4], system[4, 3], system[5, 2] = 3 * rate**2, 2 * rate, -2 * rate, -(rate**2)
    expected = quad_vec(lambda t: expm(system * t)[:3, 3:] * psd @ expm(system * t)[:3, 3:].T, 0, span)[0]
    model = ForceModel("earth", EARTH.truncated(0, 0), psd=tuple(psd), psd_rtn=True)
    leg = Propagator(model, epoch, (0, span)).advance(
        np.array([[radius, 0, 0, 0, rate * radius, 0]]).T, 0, span, noise=True
    )
    cos, sin = np.cos(rate * span), np.sin(rate * span)
    factor = np.array([[cos, sin, 0], [-sin, cos, 0], [0, 0, 1]]) @ leg.noise_factor[:3, :, 0]
    assert_covariances_agree(factor @ factor.T, expected, 1e-8)


def test_a_trial_does_not_depend_on_its_neighbours(epoch, low_orbit):
    propagator = Propagator(
        ForceModel("earth", EARTH.truncated(4, 4), ("moon",), (Drag(area_to_mass_m2_kg=0.005),), psd=(1e-8,) * 3),
        epoch,
        (0, 30_000),
    )
    states = low_orbit[:, None] * np.random.default_rng(1).uniform(1, 1.1, (6, 19))
    states[:, 4], states[3:, 5] = np.nan, 0.0  # one is lost, and one falls straight in
    together = propagator.advance(states, 0, 30_000, noise=True)
    for trial in (0, 6, 18):
        alone = propagator.advance(states[:, [trial]], 0, 30_000, noise=True)
        assert all(np.array_equal(a[..., trial], b[..., 0]) for a, b in zip(together, alone, strict=True))
    assert np.isnan(together.state[:, 4]).all()


def unlike_orbits():
    """Drag is strong in the first and faint in the next. In the last the Moon pulls hard, and steps are brief."""
    gm, heights = EARTH.gm, (150e3, 420e3, 20_000e3, 300_000e3)
    return np.transpose([state_from_elements(gm, 6378e3 + h, 0.001, *np.radians([51.6, 60, 20, 130])) for h in heights])


@pytest.mark.parametrize("seconds", [5, 100, 3000])
@pytest.mark.parametrize("wanders", [False, True])
def test_a_short_cut_for_one_trial_changes_no_other(epoch, seconds, wanders):
    forces = Drag(area_to_mass_m2_kg=0.005), *[Markov(sigma_m_s2=1e-7, time_s=900.0)] * wanders
    model = with_forces(EARTH.truncated(4, 4), *forces, third_bodies=("sun", "moon"), psd=(1e-8,) * 3, proper_time=True)
    propagator, states = Propagator(model, epoch, (0, 3000)), unlike_orbits()
    together = propagator.advance(states, 0, seconds, noise=True)
    for trial in range(states.shape[1]):
        alone = propagator.advance(states[:, [trial]], 0, seconds, noise=True)
        assert all(np.array_equal(a[..., trial], b[..., 0]) for a, b in zip(together, alone, strict=True))
    np.testing.assert_array_equal(together.state, propagator.advance(states, 0, seconds).state)


def test_a_day_in_low_orbit_is_good_to_a_millimetre(epoch, low_orbit):
    """The short cuts for weak forces cost nothing beside the method's own error."""
    model = ForceModel("earth", EARTH.truncated(4, 4), ("sun", "moon"))
    usual, tight = (
        Propagator(own, epoch, (0, 86_400)).advance(low_orbit[:, None], 0, 86_400, partials=True)
        for own in (model, dataclasses.replace(model, tolerance=1e-14))
    )
    assert np.linalg.norm(usual.state[:3] - tight.state[:3]) < 6e-5
    assert_columns_agree(usual.transition[..., 0], tight.transition[..., 0], 2e-8)


def test_going_back_returns_to_the_start(epoch, low_orbit):
    propagator = Propagator(ForceModel("earth", EARTH.truncated(4, 4), ("sun",)), epoch, (-100, 50_000))
    assert np.abs(propagator.trajectory(low_orbit, [50_000, -100, 0])[:3, -1] - low_orbit[:3]).max() < 0.002


def test_a_gps_clock_gains_38_6_microseconds_a_day_on_tt(epoch, figure):
    model = ForceModel("earth", EARTH.truncated(2, 0), ("sun", "moon"), proper_time=True)
    state = state_from_elements(EARTH.gm, 26_561.75e3, 0.0, np.radians(55), 0.0, 0.0, 0.0)
    lag = Propagator(model, epoch, (0, 86_400)).advance(state[:, None], 0, 86_400).clock_lag
    assert -lag.item() == pytest.approx(38.6e-6, abs=0.05e-6)
    figure("gps-clock", tolerance=1e-4, us=-1e6 * lag.item())


def test_proper_time_against_tdb_agrees_with_tt_and_the_standard_series(epoch, low_orbit):
    """Eq. 4 in barycentric terms must equal Eq. 6: the geocentric rate, TDB − TT and the v·ρ term."""
    span, model = 500_000.0, ForceModel("earth", EARTH.truncated(2, 0), ("sun", "moon"), proper_time=True)
    against_tt, against_tdb = (
        Propagator(model, epoch.to(scale), (0, span)).advance(low_orbit[:, None], 0, span) for scale in ("TT", "TDB")
    )
    velocity = Ephemeris().state("earth", epoch, [0, span])[3:]
    simultaneity = (velocity[:, 1] @ against_tt.state[:3, 0] - velocity[:, 0] @ low_orbit[:3]) / 299_792_458.0**2
    expected = against_tt.clock_lag.item() + np.diff(tdb_minus_tt(epoch, [0, span])).item() + simultaneity
    assert against_tdb.clock_lag.item() == pytest.approx(expected, abs=2e-9)


@pytest.mark.parametrize(("body", "j2"), [("moon", 2.033e-4), ("mars", 1.957e-3)])
def test_the_node_regresses_about_the_bodys_own_pole(epoch, body, j2):
    field, radius, inclination = built_in_field(body), 1.5 * BODIES[body].radius, 0.6
    axes, rate = body_rotation(body, epoch, np.zeros(1))[..., 0], np.sqrt(BODIES[body].gm / radius**3)
    state = (state_from_elements(field.gm, radius, 0.0, inclination, 0.0, 0.0, 0.0).reshape(2, 3) @ axes).ravel()
    span = 20 * np.pi / rate
    final = Propagator(ForceModel(body, field.truncated(2, 0)), epoch, (0, span)).trajectory(state, [span])[:, 0]
    normal = axes @ np.cross(final[:3], final[3:])
    expected = -1.5 * rate * j2 * (field.radius / radius) ** 2 * np.cos(inclination) * span
    assert np.arctan2(normal[0], -normal[1]) == pytest.approx(expected, rel=0.01)


def test_the_moon_faces_the_earth_and_mars_has_its_seasons(epoch):
    seconds = np.arange(0, 6 * 365, 3.0) * 86_400
    earthward = np.einsum(
        "ijt,jt->it",
        body_rotation("moon", epoch, seconds),
        Ephemeris().relative_state("earth", "moon", epoch, seconds)[:3],
    )
    longitude, latitude = np.degrees(
        [np.arctan2(earthward[1], earthward[0]), np.arctan2(earthward[2], np.hypot(*earthward[:2]))]
    )
    assert abs(longitude.mean()) < 0.1 and 7 < longitude.max() < 8.3 and 6.5 < latitude.max() < 7  # the librations
    orbit = Ephemeris().relative_state("mars", "sun", epoch) / AU
    normal = np.cross(orbit[:3], orbit[3:])
    tilt = np.arccos(body_rotation("mars", epoch, np.zeros(1))[2, :, 0] @ normal / np.linalg.norm(normal))
    assert np.degrees(tilt) == pytest.approx(25.19, abs=0.01)


@pytest.mark.parametrize("name", ["tcxo", "uso", "dsac"])
def test_clock_noise_is_exact(name):
    noise, interval = OSCILLATORS[name], 3e5
    expected = quad_vec(lambda t: clock_transition(t) * noise @ clock_transition(t).T, 0, interval)[0]
    factor = clock_noise_factor(noise, interval)
    np.testing.assert_allclose(factor @ factor.T, expected, rtol=1e-12)


def test_a_burn_has_its_partials_and_gates_error(low_orbit):
    burn = Burn(0.0, (30.0, 400.0, 0.0), True, 0.01, 0.002, 0.1)
    leg = burn.apply(low_orbit[:, None])
    np.testing.assert_allclose(
        leg.transition[..., 0], differences(lambda z: burn.apply(z).state, low_orbit, STEPS), atol=1e-9
    )
    change, factor = leg.state[3:, 0] - low_orbit[3:], leg.noise_factor[3:, :, 0]
    assert change @ low_orbit[:3] / np.linalg.norm(low_orbit[:3]) == pytest.approx(30.0)
    size = np.linalg.norm(change)
    np.testing.assert_allclose(
        np.linalg.eigvalsh(factor @ factor.T), (size * np.array([0.002, 0.002, 0.01])) ** 2 + 0.01
    )
    assert np.linalg.norm(change @ factor) / size == pytest.approx(np.hypot(0.01 * size, 0.1))


@pytest.mark.parametrize(("degree", "order"), [(2, 2), (5, 5), (6, 6), (20, 0), (20, 9), (20, 20)])
def test_a_lone_trial_sums_the_field_to_the_same_bits_as_a_batch(epoch, low_orbit, degree, order):
    propagator = Propagator(ForceModel("earth", EARTH.truncated(degree, order)), epoch, (0, 3000))
    trials = low_orbit[:, None] * [1.0, 1.01, 1.02]
    for partials in (False, True):
        together, alone = (
            propagator.advance(states, 0, 3000, partials=partials) for states in (trials, trials[:, 1:2])
        )
        np.testing.assert_array_equal(together.state[:, 1], alone.state[:, 0])
        np.testing.assert_array_equal(together.transition[..., 1], alone.transition[..., 0])


def test_a_wandering_force_that_is_the_only_noise_keeps_its_own_variance(epoch, low_orbit):
    """After a time t a Gauss-Markov state has gathered σ² (1 − exp(−2t/τ))."""

    class Wobble(odkit.Force):
        states = {"along": odkit.State(1e-5, time_s=5e3)}  # noqa: RUF012

        def acceleration(self, seconds, position, velocity, along):
            return along * velocity / np.linalg.norm(velocity)

    scenario = odkit.load("benchmark-leo").replace({"dynamics.acceleration_psd_m2_s3": 0.0}).add(Wobble())
    propagator = assemble(scenario, simulate=True).system.craft.propagator
    for seconds in np.linspace(20.0, 1500.0, 40):
        factor = propagator.advance(low_orbit[:, None], 0.0, seconds, noise=True).noise_factor[..., 0]
        assert factor[6] @ factor[6] == pytest.approx(1e-10 * -np.expm1(-2 * seconds / 5e3), rel=1e-6, abs=0)
