"""Flights with no measurements. Their covariance is checked against Clohessy-Wiltshire and a scipy integration."""

import csv
import re

import numpy as np
import pytest
from scipy.integrate import quad_vec, solve_ivp

import odkit

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::odkit.OdkitWarning")

GM = 3.986004415e14  # that of the Earth's gravity field
FIRST = np.array([7000e3, 0, 0, 0, 6000.0, 5200.0])
PSD = 1e-8
BURN = {"at_s": 3000, "delta_v_m_s": [3.0, -2.0, 1.0], "axes": "inertial", "fixed_sigma_m_s": 0.02}
CLOCK = {"bias_sigma_s": 1e-6, "rate_sigma": 1e-10, "noise": {"q1_s": 1e-16}}
COAST = """
format = 1
epoch = "2026-01-01T00:00:00 TT"
duration_s = 10000

[orbit]
center = "earth"
position_km = [7000, 0, 0]
velocity_km_s = [0, 6.0, 5.2]
position_sigma_km = 0.01
velocity_sigma_km_s = 0.00001

[dynamics]
gravity_degree = 0
acceleration_psd_m2_s3 = 1e-8
"""
PRIOR = np.diag([10.0**2] * 3 + [0.01**2] * 3)


@pytest.fixture
def path(tmp_path):
    (tmp_path / "coast.toml").write_text(COAST)
    return tmp_path / "coast.toml"


@pytest.fixture
def coast(path):
    return odkit.load(path)


def integrated(state, covariance, start, end, psd=PSD):
    """A two-body orbit with the Lyapunov equation, P' = A P + P Aᵀ + Q."""

    def slope(_, values):
        position = values[:3]
        distance = np.linalg.norm(position)
        jacobian = np.eye(6, k=3)
        jacobian[3:, :3] = GM * (3 * np.outer(position, position) / distance**5 - np.eye(3) / distance**3)
        half = jacobian @ values[6:].reshape(6, 6)
        growth = half + half.T + np.diag([0, 0, 0, psd, psd, psd])
        return np.r_[values[3:6], -GM * position / distance**3, growth.ravel()]

    last = solve_ivp(slope, (start, end), np.r_[state, covariance.ravel()], "DOP853", rtol=1e-12, atol=1e-14).y[:, -1]
    return last[:6], last[6:].reshape(6, 6)


def through_burn(end, prior=PRIOR, psd=PSD, burn_sigma=0.02):
    state, covariance = integrated(FIRST, prior, 0, BURN["at_s"], psd)
    state[3:] += BURN["delta_v_m_s"]
    covariance[3:, 3:] += burn_sigma**2 * np.eye(3)
    return integrated(state, covariance, BURN["at_s"], end, psd)


def sigma_km(covariance):
    return np.trace(covariance[:3, :3]) ** 0.5 / 1e3


def test_run_and_lincov_agree_with_an_integration_of_the_lyapunov_equation(coast):
    scenario = coast.replace({"maneuver": [BURN]})
    state, covariance = through_burn(10_000)
    scales = np.outer(*[np.sqrt(np.diag(covariance))] * 2)
    run = odkit.run(scenario)
    assert 1e3 * np.array(run.summary["position_km"]) == pytest.approx(state[:3], abs=1e-3)
    for result in (run, odkit.lincov(scenario)):
        assert np.abs((1e6 * result.covariance.values[-1] - covariance) / scales).max() < 1e-6
        assert result.summary["final_position_sigma_km"] == pytest.approx(sigma_km(covariance), rel=1e-6)
        assert (result.summary["verdict"], result.summary["measurements"]) == ("untested", 0)
        assert not result.summary["warnings"]
        assert "measurement" not in result.dataset.dims and result.seconds[-1] == 10_000
    for seconds in (3000, 3050, 14_000):  # at the burn, which is also at a row, just after it, and past the end
        state, covariance = through_burn(seconds)
        assert 1e3 * run.at(seconds).velocity_km_s == pytest.approx(state[3:], abs=1e-5)
        assert run.at(seconds).position_sigma_km == pytest.approx(sigma_km(covariance), rel=1e-6)


def test_each_line_of_the_budget_is_that_source_propagated_alone(coast):
    budget = odkit.lincov(coast.replace({"maneuver": [BURN]})).summary["position_budget_km2"]
    alone = {
        "prior": through_burn(10_000, psd=0, burn_sigma=0),
        "process noise": through_burn(10_000, prior=0 * PRIOR, burn_sigma=0),
        "manoeuvres": through_burn(10_000, prior=0 * PRIOR, psd=0),
    }
    assert budget == pytest.approx({source: sigma_km(pair[1]) ** 2 for source, pair in alone.items()}, rel=1e-5)


def test_process_noise_in_a_circular_orbit_is_that_of_clohessy_and_wiltshire(coast):
    rate = (GM / 7000e3**3) ** 0.5

    def variances(seconds):
        """Of the radial, transverse and normal position, so long after a unit impulse on each axis."""
        sine = np.sin(rate * seconds)
        versine = 1 - np.cos(rate * seconds)
        response = [[sine, 2 * versine, 0], [-2 * versine, 4 * sine - 3 * rate * seconds, 0], [0, 0, sine]]
        return np.sum(np.square(response), axis=1) / rate**2

    exact = {"orbit.position_sigma_km": 0, "orbit.velocity_sigma_km_s": 0, "duration_s": 86_400}
    circle = coast.replace(exact | {"orbit.velocity_km_s": [0, 7000 * rate, 0]})
    result = odkit.lincov(circle.replace({"filter.update": "straight"}))
    expected = np.sqrt(PSD * quad_vec(variances, 0, 86_400)[0]) / 1e3
    assert result.rtn_sigma_km.values[-1] == pytest.approx(expected, rel=1e-6)
    sag_variance = 3 * expected[1] ** 4 / (2 * 7000) ** 2  # of an error along a circle
    with_curve = odkit.lincov(circle).rtn_sigma_km.values[-1]
    assert with_curve[0] ** 2 - expected[0] ** 2 == pytest.approx(sag_variance, rel=0.01)


def test_a_clock_is_propagated_too(coast):
    expected = (1e-6**2 + (1e-10 * 10_000) ** 2 + 1e-16 * 10_000) ** 0.5
    summary = odkit.run(coast.replace({"clock": CLOCK})).summary
    assert summary["final_clock_bias_sigma_s"] == pytest.approx(expected, rel=1e-6)


def test_monte_carlo_bears_the_covariance_out_and_a_trial_replays(coast):
    trials = odkit.montecarlo(coast, 400, workers=1, progress=False)
    expected = sigma_km(integrated(FIRST, PRIOR, 0, 10_000)[1])
    assert trials.summary["verdict"] == "consistent"
    assert trials.summary["final_position_rms_km"] == pytest.approx(expected, rel=0.1)
    assert (odkit.run(coast, trial=7).error.values[-1] == trials.final_error.values[7]).all()


def test_results_are_saved_reopened_drawn_and_compared(coast, tmp_path):
    asked = {"event": [{"name": "top", "kind": "apoapsis"}], "output": {"step_s": 500, "until_s": 12_000}}
    scenario = coast.replace(asked | {"requirement": [{"position_km": 5}, {"position_km": 0.05}]})
    results = {"run": odkit.run(scenario), "lincov": odkit.lincov(scenario)}
    results["trials"] = odkit.montecarlo(scenario, 64, workers=1, progress=False)
    for name, result in results.items():
        result.save(tmp_path / name)
        assert repr(odkit.open_result(tmp_path / name)) == repr(result)
        assert [entry["status"] for entry in result.summary["requirements"]] == ["met", "missed"]
        top = result.summary["events"]["top"]
        expected = sigma_km(integrated(FIRST, PRIOR, 0, top["seconds"])[1])
        assert top["position_sigma_km"] == pytest.approx(expected, rel=1e-4)
    with (tmp_path / "run/trajectory.csv").open() as file:
        last = list(csv.DictReader(file))[-1]
    expected = sigma_km(integrated(FIRST, PRIOR, 0, 12_000)[1])
    assert float(last["position_sigma_km"]) == pytest.approx(expected, rel=1e-6)
    assert "has the least position sigma" in repr(odkit.compare([tmp_path / name for name in results]))


def test_a_sweep_has_a_best_point(coast):
    result = odkit.sweep(coast, {"dynamics.acceleration_psd_m2_s3": [1e-6, 1e-9]}, workers=1, progress=False)
    assert result.summary["best"] == {"dynamics.acceleration_psd_m2_s3": 1e-9}


@pytest.mark.filterwarnings("default")
def test_the_command_checks_and_runs_it(path, cli, tmp_path):
    assert "no measurements: the orbit and its covariance are propagated for 10,000 s" in cli("check", path).out
    said = cli("run", path, "--out", tmp_path / "out")
    assert (said.status or 0, said.err) == (0, "") and "Nothing is measured" in said.out


@pytest.mark.parametrize(
    ("changes", "of_run", "of_lincov"),
    [
        ({"orbit.velocity_sigma_km_s": 0.3}, "nonlinear", "nonlinear"),
        ({"orbit.velocity_km_s": [0, 7.37, 0]}, "impact", "impact"),
        ({"truth.position_sigma_km": 1.0}, "untested", "overconfident"),
        ({"orbit.position_sigma_km": 0, "orbit.velocity_sigma_km_s": 0, "dynamics": {}}, "untested", "untested"),
    ],
)
def test_verdicts(coast, changes, of_run, of_lincov):
    scenario = coast.replace(changes)
    assert odkit.run(scenario).summary["verdict"] == of_run
    assert odkit.lincov(scenario).summary["verdict"] == of_lincov


@pytest.mark.parametrize(
    ("job", "changes", "words"),
    [
        (odkit.run, {"duration_s": None}, "duration_s: nothing is measured"),
        (odkit.run, {"filter.kind": "batch"}, "filter.kind: a batch fit needs measurements"),
        (odkit.run, {"filter.smooth": True}, "filter.smooth: the smoother needs measurements"),
        (odkit.run, {"station": [{"name": "Madrid"}]}, "no measurement falls within the run"),
        (odkit.lincov, {"measurements.level": "photon"}, "nothing is measured; add"),
        (odkit.tune, {}, "tune fits the residuals"),
        (odkit.to_filterpy, {}, "to_filterpy steps through TOAs"),
        (lambda scenario: odkit.smallest_detector(scenario, 1.0), {}, "no detector to size"),
    ],
)
def test_what_needs_measurements_is_refused_by_name(coast, job, changes, words):
    with pytest.raises(odkit.InputError, match=words):
        job(coast.replace(changes))


@pytest.mark.parametrize(
    ("key", "name"),
    [("detector.area_cm2", "[detector]"), ("filter.gate_sigma",) * 2, ("truth.position_sigma_km",) * 2],
)
def test_a_key_with_nothing_to_act_on_is_named(coast, key, name):
    with pytest.warns(odkit.OdkitWarning, match=re.escape(f"{name} has no effect")):
        odkit.run(coast.replace({key: 7.0}))
