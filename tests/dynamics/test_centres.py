import pickle

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicHermiteSpline

import odkit
from odkit.astro.constants import BODIES, DAY
from odkit.astro.elements import state_from_elements
from odkit.astro.ephemeris import Ephemeris
from odkit.astro.frames import body_rotation
from odkit.astro.time import Epoch
from odkit.dynamics.gravity import built_in_field
from odkit.dynamics.propagator import ForceModel, Propagator

EPOCH = Epoch.parse("2027-07-01T00:00:00 TDB")
PLANETS = Ephemeris()


def about(center, bodies, span, fields=(), **more):
    degree = {body: 4 if body in fields else 0 for body in bodies}
    own = {body: built_in_field(body).truncated(degree[body], degree[body]) for body in bodies}
    gravity = own.pop(center)
    return Propagator(ForceModel(center, gravity, tuple(own), bodies=tuple(own.items()), **more), EPOCH, (0, span))


def flyby(body, periapsis, speed, before_s):
    """The state about ``body``, some time before a periapsis."""
    gm = BODIES[body].gm
    state = state_from_elements(gm, -gm / speed**2, 1 + periapsis * speed**2 / gm, 0.7, 0.3, 1.0, 0.0)
    alone = Propagator(ForceModel(body, built_in_field(body).truncated(0, 0)), EPOCH, (-before_s, 0))
    return alone.trajectory(state, [-before_s])[:, 0]


def moved(state, old, new, seconds=0.0):
    return state + PLANETS.relative_state(old, new, EPOCH, seconds)


@pytest.mark.parametrize(
    ("body", "bodies", "periapsis", "speed", "days"),
    [("moon", ("earth", "moon", "sun"), 3e6, 1200.0, 3), ("mars", ("mars", "sun", "jupiter"), 4e6, 3000.0, 20)],
)
def test_a_flyby_is_the_same_about_any_centre_however_it_is_cut(body, bodies, periapsis, speed, days):
    span, state, ends = days * DAY, flyby(body, periapsis, speed, days * DAY / 2), []
    for center, legs in zip(bodies, (1, 7, 30), strict=True):
        propagator = about(center, bodies, span, (body, "earth"), tolerance=1e-13)
        end = propagator.trajectory(moved(state, body, center), np.linspace(0, span, legs + 1))[:, -1]
        ends.append(moved(end, center, body, span))
    print("metres", spread := np.ptp(ends, axis=0)[:3].max())
    assert spread < 10.0


def test_a_flyby_agrees_with_a_plain_barycentric_integration():
    span, state, bodies = 2 * DAY, flyby("jupiter", 5e8, 8000.0, DAY), tuple(BODIES)
    times = np.linspace(0, span, 49)
    states = np.array([PLANETS.state(body, EPOCH, times) for body in bodies])
    places, gm = CubicHermiteSpline(times, states[:, :3], states[:, 3:], axis=2), [BODIES[body].gm for body in bodies]

    def rates(seconds, state):
        toward = places(seconds) - state[:3]
        return np.append(state[3:], gm / np.linalg.norm(toward, axis=1) ** 3 @ toward)

    peer = solve_ivp(rates, (0, span), moved(state, "jupiter", "barycenter"), "DOP853", rtol=3e-14, atol=1e-9).y[:, -1]
    ours = about("sun", bodies, span).trajectory(moved(state, "jupiter", "sun"), [span])[:, 0]
    print("metres", miss := np.linalg.norm(moved(ours, "sun", "barycenter", span)[:3] - peer[:3]))
    assert miss < 0.4


def test_partials_and_noise_carry_through_a_change_of_centre_and_trials_stay_apart():
    span, bodies = 3 * DAY, ("earth", "moon", "sun")
    propagator = about("earth", bodies, span, ("moon",), tolerance=1e-13, psd=(1e-8,) * 3)
    state, steps = moved(flyby("moon", 5e6, 1200.0, span / 2), "moon", "earth"), np.repeat([10.0, 1e-4], 3)
    others = np.transpose([[7e6, 0, 0, 0, 7600, 0], [4e9, 0, 0, 0, 100, 0], [np.nan] * 6])
    trials = np.hstack([state[:, None], others, state[:, None] + np.diag(steps), state[:, None] - np.diag(steps)])
    together = propagator.advance(trials, 0, span, noise=True)
    for trial in range(3):
        alone = pickle.loads(pickle.dumps(propagator)).advance(trials[:, trial, None], 0, span, noise=True)
        for found, expected in zip(together, alone, strict=True):
            np.testing.assert_array_equal(found[..., trial], expected[..., 0])
    numerical = (together.state[:, 4:10] - together.state[:, 10:]) / (2 * steps)
    np.testing.assert_allclose(together.transition[:3, :, 0], numerical[:3], rtol=3e-7)
    covariance, now = np.zeros((6, 6)), state[:, None]
    for start in np.arange(0, span, span / 24):
        now, matrix, noise, _ = propagator.advance(now, start, start + span / 24, noise=True)
        covariance = matrix[..., 0] @ covariance @ matrix[..., 0].T + noise[..., 0] @ noise[..., 0].T
    np.testing.assert_allclose((together.noise_factor[..., 0] ** 2).sum(axis=1), np.diag(covariance), rtol=3e-7)


@pytest.mark.parametrize("body", ["mercury", "venus", "jupiter", "saturn", "uranus", "neptune"])
def test_each_planet_turns_a_node_at_the_rate_of_its_j2(body):
    field, axes = built_in_field(body).truncated(2, 0), body_rotation(body, EPOCH, np.zeros(1))[..., 0]
    radius = 4 * field.radius
    rate = np.sqrt(field.gm / radius**3)
    state, span = (
        (state_from_elements(field.gm, radius, 0, 0.5, 0, 0, 0).reshape(2, 3) @ axes).ravel(),
        20 * np.pi / rate,
    )
    end = Propagator(ForceModel(body, field), EPOCH, (0, span)).trajectory(state, [span])[:, 0]
    normal = axes @ np.cross(end[:3], end[3:])
    assert np.arctan2(normal[0], -normal[1]) == pytest.approx(
        -1.5 * field.j2 / 16 * np.cos(0.5) * rate * span, rel=0.02
    )


def recentred(scenario, center):
    """The same flight, with each body keeping its field."""
    old, dynamics = scenario.orbit.center, scenario.dynamics.model_dump(exclude_none=True)
    state = 1e3 * np.array([*scenario.orbit.position_km, *scenario.orbit.velocity_km_s])
    state = (state + PLANETS.relative_state(old, center, Epoch.parse(scenario.epoch))) / 1e3
    fields = {table.pop("name"): table for table in dynamics["body"]}
    fields[old] = {key: dynamics.pop(key) for key in list(dynamics) if key.startswith("gravity")}
    dynamics |= fields.pop(center, {"gravity_degree": 0})
    dynamics["body"] = [{"name": name, **table} for name, table in fields.items()]
    dynamics["third_bodies"] = [body for body in dynamics["third_bodies"] if body != center]
    orbit = {"orbit.center": center, "orbit.position_km": state[:3], "orbit.velocity_km_s": state[3:]}
    return scenario.replace(orbit | {"dynamics": dynamics})


def test_the_artemis_flyby_gives_one_estimate_about_the_earth_the_moon_and_the_sun(shared):
    scenario = odkit.load(shared / "cases/artemis1-flyby/scenario.toml")
    first = odkit.run(scenario).dataset
    for center in ("moon", "sun"):
        other = odkit.run(recentred(scenario, center)).dataset
        origin = PLANETS.relative_state(center, "earth", Epoch.parse(scenario.epoch), other.seconds.values).T / 1e3
        apart = np.abs(other.estimate.values[:, :6] + origin - first.estimate.values[:, :6]) / first.sigma.values[:, :6]
        print("sigmas", center, apart.max())
        assert apart.max() < 1e-5


@pytest.mark.parametrize(("case", "plain_km"), [("artemis1-flyby", 18.66), ("mars-orbiter", 3.30), ("dawn-ion", 8.27)])
def test_real_flights_match_a_plain_filter(shared, case, plain_km, figure):
    dataset = odkit.run(odkit.load(shared / "cases" / case / "scenario.toml")).dataset
    error = np.linalg.norm((dataset.estimate - dataset.truth).values[:, :3], axis=1)
    late_km = np.sqrt(np.mean(error[len(error) // 2 :] ** 2))
    assert late_km == pytest.approx(plain_km, rel=0.15)
    assert case != "dawn-ion" or error.max() < 35
    figure(f"flown-{case}", km=late_km, plain_km=plain_km)


def test_a_departure_runs_and_an_impact_names_its_planet(shared):
    departure = odkit.load(shared / "faults/flights/departure.toml").replace({"duration_s": 20 * DAY})
    assert odkit.run(departure).summary["verdict"] == "consistent"
    with pytest.warns(odkit.OdkitWarning):
        summary = odkit.run(odkit.load(shared / "faults/flights/through-jupiter.toml")).summary
    assert summary["verdict"] == "impact" and "hits Jupiter" in summary["explanation"]
