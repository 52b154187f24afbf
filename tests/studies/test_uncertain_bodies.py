"""Bodies whose ephemeris and GM are uncertain, and bodies from SPK files, in the studies."""

import numpy as np
import pytest

import odkit
from odkit.astro.constants import BODIES, C
from odkit.mission.assembly import assemble

pytestmark = pytest.mark.filterwarnings("ignore::odkit.OdkitWarning")
QUIET = {"workers": 1, "progress": False}
RENDEZVOUS = odkit.load("asteroid-rendezvous")
PLAIN_PULSARS = [{"name": name, "sigma_s": 1e-5} for name in ("B1821-24", "B1937+21", "J0437-4715")]
APPROACH = RENDEZVOUS.replace({"pulsar": PLAIN_PULSARS, "maneuver": [], "duration_s": 540_000})
ABOUT_SUN = {"orbit.center": "sun", "orbit.elements.center": "asteroid", "dynamics.third_bodies": []}
ABOUT_SUN |= {"event.1.body": "asteroid", "output.center": "asteroid"}
MARS = {"name": "mars", "gravity_degree": 0, "position_sigma_km": 25.0}
HYPERBOLA = {"center": "mars", "semi_major_axis_km": -5000.0, "eccentricity": 3.0, "true_anomaly_deg": -107.0}
FLYBY = APPROACH.replace(
    {
        "orbit": {"center": "sun", "elements": HYPERBOLA, "position_sigma_km": 5.0, "velocity_sigma_km_s": 1e-5},
        "dynamics": {"body": [MARS]},
        "camera": [],
        "event": [{"name": "arrival", "body": "mars", "cutoff_before_s": 40_000}],
        "observing": {"exposure_s": 3600, "interval_s": 7200, "instantaneous": True, "visibility": False},
        "duration_s": 130_000,
    }
)


def offsets(body):
    return [f"{body}_offset_{axis}" for axis in "xyz"]


def arrival(scenario):
    return odkit.lincov(scenario).summary["events"]["arrival"]


def test_pulsars_cannot_see_the_target_but_a_camera_and_a_close_pass_can():
    exact = arrival(FLYBY.replace({"dynamics.body.1.position_sigma_km": None}))
    blind = odkit.lincov(FLYBY)
    for axis in ("b_r", "b_t"):
        expected = np.hypot(exact[f"{axis}_sigma_km"], 25.0)  # and Mars has bent the path by about 1% already
        assert blind.summary["events"]["arrival"][f"{axis}_sigma_km"] == pytest.approx(expected, rel=0.02)
    assert (blind.sigma.sel(state=offsets("mars"))[-1] < 20.0).sum() >= 2
    assert blind.summary["position_budget_km2"]["mars ephemeris"] > 0
    camera = {"body": "mars", "interval_s": 10_000, "sigma_deg": 1e-3, "sun_keep_out_deg": 0}
    assert arrival(FLYBY.replace({"camera": [camera]}))["b_r_sigma_km"] < 4.0


def test_a_negligible_doubt_of_a_body_does_not_change_how_its_pictures_count():
    camera = {"body": "mars", "interval_s": 10_000, "sigma_deg": 1e-5, "sun_keep_out_deg": 0}
    pictured = FLYBY.replace({"camera": [camera], "orbit.position_sigma_km": 300.0, "event": [], "duration_s": 50_000})
    pictured = pictured.replace(dict.fromkeys(("pulsar", "clock", "observing")))
    exact, doubted = (odkit.lincov(pictured.replace({"dynamics.body.1.position_sigma_km": km})) for km in (None, 1e-6))
    np.testing.assert_allclose(exact.position_sigma_km, doubted.position_sigma_km, rtol=1e-5)


def test_the_three_modes():
    found = {mode: odkit.lincov(FLYBY.replace({"dynamics.body.1.mode": mode})) for mode in ("consider", "ignore")}
    estimated = odkit.lincov(FLYBY).summary
    considered = found["consider"].summary
    assert found["consider"].sigma.sel(state=offsets("mars"))[-1].values == pytest.approx(25.0)
    assert considered["position_rms_km"] == pytest.approx(considered["position_sigma_km"], rel=1e-3)
    ignored = found["ignore"].summary
    assert estimated["position_rms_km"] < considered["position_rms_km"] < ignored["position_rms_km"]
    assert ignored["verdict"] == "overconfident"
    assert ignored["events"]["arrival"]["b_r_sigma_km"] < 5 < 25 < ignored["events"]["arrival"]["b_r_rms_km"]
    only_true = {"dynamics.body.1.position_sigma_km": None, "truth.dynamics.body": [MARS]}
    assert odkit.lincov(FLYBY.replace(only_true)).summary["position_rms_km"] == pytest.approx(
        ignored["position_rms_km"]
    )


def test_pulsars_timed_from_a_known_orbit_place_its_centre_as_least_squares_does():
    known = {"orbit.known": True, "orbit.position_sigma_km": None, "orbit.velocity_sigma_km_s": None}
    perfect = {"bias_sigma_s": 0.0, "rate_sigma": 0.0, "noise": "none"}
    quiet = {
        "clock": perfect,
        "camera": [],
        "event": [],
        "dynamics.acceleration_psd_m2_s3": 0,
        "dynamics.pressure": None,
    }
    scenario = APPROACH.replace(known | quiet)
    mission = assemble(scenario)
    sources = [mission.channels[seen.channel].source for seen in mission.plan]
    rows = np.array([source.timing.direction(mission.frame.epoch, 0.0) for source in sources]) / (C * 1e-8)
    expected = np.linalg.inv(rows.T @ rows + np.eye(3) / 50.0**2)
    found = odkit.lincov(scenario).covariance.sel(row=offsets("asteroid"), column=offsets("asteroid"))[-1]
    np.testing.assert_allclose(found, expected, rtol=1e-3)


@pytest.mark.parametrize("uncertain", ["mars", "earth"])
def test_a_station_ranges_from_the_true_earth_to_the_true_centre(uncertain):
    scenario = odkit.load("mars-tracked").replace({"duration_s": 700_000, "orbit.center": "sun"})
    orbit = {"center": "mars", "elements": {"semi_major_axis_km": 20_000.0}}
    orbit |= {"position_sigma_km": 1.0, "velocity_sigma_km_s": 1e-5}
    body = [{"name": uncertain, "position_sigma_km": 2.0}]
    mission = assemble(scenario.replace({"orbit": orbit, "dynamics": {"third_bodies": ["sun"], "body": body}}))
    step = next(step for step in mission.measures if mission.channels[step.channel].kind == "range")
    state = mission.first_state()[:, None]
    state[mission.orbit_rows.orbit, 0] = mission.reference.arriving[
        :, np.searchsorted(node_times(mission), step.seconds)
    ]
    first = mission.layout.row(offsets(uncertain)[0])
    moved = state.copy()
    moved[first : first + 3, 0] = [3e3, -1e3, 2e3]
    to_earth = mission.frame.state_of("earth", np.array([step.seconds]))[:3, 0]
    expected = moved[first : first + 3, 0] @ to_earth / np.linalg.norm(to_earth) * (1 if uncertain == "earth" else -1)
    (before,), partials = mission.system.observe(step, state)
    (after,), _ = mission.system.observe(step, moved)
    assert after - before == pytest.approx(expected, abs=1.0)
    assert partials[:, 0] @ (moved - state)[:, 0] == pytest.approx(after - before, abs=0.01)


def node_times(mission):
    return np.unique([0.0, *(step.end for step in mission.steps if hasattr(step, "node"))])


def test_the_b_plane_allows_for_the_gm():
    """With the first state exact, only the GM is unknown. At periapsis, B is the angular momentum over v∞."""
    exact = {"orbit.position_sigma_km": 0.0, "orbit.velocity_sigma_km_s": 0.0, "orbit.center": "mars"}
    unmeasured = dict.fromkeys(("pulsar", "clock", "observing"))
    dynamics = {"gravity_degree": 0, "body": [{"name": "mars", "gm_sigma": 1e-3}]}
    result = odkit.lincov(FLYBY.replace(exact | unmeasured | {"dynamics": dynamics}))
    position, velocity = 1e3 * result.sample_orbit.values[0].reshape(2, 3)
    gm = BODIES["mars"].gm
    excess = velocity @ velocity - 2 * gm / np.linalg.norm(position)
    b_km = np.linalg.norm(np.cross(position, velocity)) / np.sqrt(excess) / 1e3
    expected = 1e-3 * b_km * gm / np.linalg.norm(position) / excess
    assert result.summary["events"]["arrival"]["b_t_sigma_km"] == pytest.approx(expected, rel=1e-4)
    semi_major_axis_km = gm / excess / 1e3
    expected = 1e-3 * semi_major_axis_km * (velocity @ velocity) / excess
    assert result.elements_sigma.values[-1, 0] == pytest.approx(expected, rel=1e-4)


def test_an_approach_is_known_alike_about_the_sun_and_about_the_asteroid():
    """With no pulsars, a prior about the Sun is wider about the asteroid by just its offset."""
    by_camera = APPROACH.replace(dict.fromkeys(("pulsar", "clock", "observing")) | {"output.step_s": 60_000})
    about_sun = odkit.lincov(by_camera.replace(ABOUT_SUN | {"orbit.position_sigma_km": 120.0}))
    about_asteroid = odkit.lincov(by_camera.replace({"orbit.position_sigma_km": 130.0}))
    for name in ("b_plane", "trajectory_position_sigma_km", "trajectory_position_rms_km", "trajectory_elements_sigma"):
        np.testing.assert_allclose(about_sun.dataset[name], about_asteroid.dataset[name], rtol=2e-3)
    np.testing.assert_allclose(
        np.diag(about_sun.b_plane_covariance[0]), np.diag(about_asteroid.b_plane_covariance[0]), 2e-3
    )


def test_trials_about_the_sun_are_honest_about_the_true_asteroid(tmp_path):
    scenario = APPROACH.replace(
        ABOUT_SUN | {"orbit.position_sigma_km": 10.0, "dynamics.body.1.position_sigma_km": 15.0}
    )
    trials = odkit.montecarlo(scenario, 160, **QUIET)
    assert (trials.summary["verdict"], trials.summary["diverged"]) == ("consistent", 0)
    assert trials.summary["events"]["arrival"]["b_plane_nees"] == pytest.approx(3, rel=0.2)
    assert 0.85 < trials.trajectory_position_rms_km[-1] / trials.trajectory_position_sigma_km[-1] < 1.15
    assert trials.trajectory_position_sigma_km[-1] < 0.2 * trials.sample_position_sigma_km[-1]

    run = odkit.run(scenario, trial=9)
    assert run.error.values[-1].tolist() == trials.final_error.values[9].tolist()
    at_end = run.at(float(run.grid_seconds[-1]), center="asteroid")
    assert at_end.position_sigma_km == pytest.approx(float(run.trajectory_position_sigma_km[-1]), rel=1e-3)
    np.testing.assert_allclose(at_end.position_km, run.trajectory_estimate.values[-1, :3], atol=1e-5)
    periapsis = (run.event_kind == "periapsis") & (run.event_body == "asteroid")
    true_km = trials.b_plane_truth.sel(b_component="periapsis").values[0, 9]
    assert run.event_distance_km[periapsis].item() == pytest.approx(true_km, abs=1.0)


def test_a_run_about_an_asteroid_is_saved_and_its_orbit_file_is_read_back(tmp_path):
    run = odkit.run(APPROACH)
    run.save(tmp_path)
    assert "CENTER_NAME = ASTEROID" in (tmp_path / "trajectory.oem").read_text()
    scored = odkit.score(tmp_path / "estimate.oem", tmp_path / "simulated-truth.oem").summary
    assert scored["final_position_rms_km"] == pytest.approx(run.summary["final_position_rms_km"], rel=1e-4)
    from_file = {"orbit.elements": None, "orbit.oem": tmp_path / "trajectory.oem", "event": [], "duration_s": 50_000}
    np.testing.assert_allclose(assemble(APPROACH.replace(from_file)).start.orbit, 1e3 * run.sample_orbit[0], rtol=1e-12)


def test_a_sweep_and_the_printed_result_say_how_well_the_body_is_known():
    result = odkit.lincov(FLYBY.replace({"dynamics.body.1.gm_sigma": 1e-4}))
    found = result.summary["bodies"]["mars"]
    assert found["offset_sigma_km"] == pytest.approx(np.linalg.norm(result.sigma.sel(state=offsets("mars"))[-1]))
    assert "Mars's GM" in repr(result)
    swept = odkit.sweep(result.scenario, {"dynamics.body.mars.position_sigma_km": [0.0, 25.0]}, **QUIET)
    assert swept.mars_offset_sigma_km.values[1] == pytest.approx(found["offset_sigma_km"])
    assert swept.mars_gm_sigma[0] < swept.mars_gm_sigma[1] < 1e-4


def test_an_asteroid_hides_pulsars():
    low = {"orbit.elements": {"semi_major_axis_km": 9.0, "inclination_deg": 90.0, "raan_deg": 276.0}}
    plan = {"observing": {"exposure_s": 40_000, "instantaneous": True}, "pulsar": PLAIN_PULSARS[:1]}
    scenario = APPROACH.replace(low | plan | {"event": [], "camera": [], "duration_s": 40_000})
    scenario = scenario.replace({"orbit.position_sigma_km": 0.01, "orbit.velocity_sigma_km_s": 1e-7})
    mission = assemble(scenario.replace({"detector.limb_keep_out_deg": 0.0, "detector.sun_keep_out_deg": 0.0}))
    hidden = 1 - sum(seen.exposure_s for seen in mission.plan) / 40_000
    assert hidden == pytest.approx(np.arcsin(8 / 9) / np.pi, abs=0.01)


def test_init_copies_the_ephemeris_with_its_scenario(cli, tmp_path):
    assert cli("init", tmp_path / "mine.toml", "--like", "asteroid-rendezvous").status == 0
    assert odkit.load(tmp_path / "mine.toml").dynamics.body[0].spk.read_bytes()[:7] == b"DAF/SPK"


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"camera.1.body": "astroid"}, r"camera\[1\].body: unknown body 'astroid'.*asteroid"),
        ({"output.center": "pluto"}, r"output.center: unknown body 'pluto'.*\[\[dynamics.body\]\]"),
        ({"dynamics.body.1.radius_km": None}, r"camera.1.diameter_sigma_deg: asteroid has no size"),
        ({"dynamics.gravity_degree": 2}, "dynamics.gravity_degree: asteroid has no known axes"),
        ({"dynamics.third_bodies": []}, r"dynamics.body\[1\]: asteroid circles the sun"),
        ({"dynamics.body.1.gm_sigma": 1.0}, r"dynamics.body\[1\].gm_sigma: should be less than or equal to 0.3"),
        ({"truth.dynamics.body": []}, "truth.dynamics.body: must hold the centre"),
        ({"event.1.axes": "equator"}, r"event\[1\].*asteroid has no known equator"),
        ({"output.axes": "equator"}, "output.axes: asteroid has no known equator"),
        ({"orbit.elements.axes": "equator"}, "orbit.elements.axes: asteroid has no known equator"),
        ({"orbit.elements": {"semi_major_axis_km": 5.0}}, r"inside the asteroid \(radius 8 km\)"),
    ],
)
def test_slips_are_named(changes, message):
    with pytest.raises(odkit.InputError, match=message):
        odkit.lincov(APPROACH.replace(changes))


def test_a_cold_start_refuses_an_uncertain_body():
    scenario = odkit.load("coldstart-leo").replace({"dynamics.body": [{"name": "moon", "gm_sigma": 0.01}]})
    with pytest.raises(odkit.InputError, match=r"dynamics.body\[1\].gm_sigma: a cold start takes"):
        odkit.coldstart(scenario)
