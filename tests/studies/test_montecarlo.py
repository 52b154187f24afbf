import json

import numpy as np
import pytest

import odkit
from odkit.estimation.curved import CURVE
from odkit.mission.assembly import assemble
from odkit.results.datasets import stated_body
from odkit.scenario.loading import shipped
from odkit.studies.trials import TrialJob

FLOWN = [name for name in shipped() if not name.startswith(("coldstart", "guided"))]  # tests/guidance flies the last
PLAIN = {"recovery.enabled": False, "filter.gate_sigma": 1e6}


def report_honesty(figure, name, flown, linear):
    """Report the last errors and those at each event, from the summaries of Monte Carlo and of lincov."""
    nees = flown["nees_mean"] / flown["states"]
    errors = {"km": flown["position_rms_km"], "lincov_km": linear["position_sigma_km"]}
    figure(f"honest-{name}", trials=flown["trials"], diverged=flown["diverged"], nees=nees, **errors)
    for event, found in flown.get("events", {}).items():
        predicted = linear["events"][event]
        flown_km = np.hypot(found["b_r_rms_km"], found["b_t_rms_km"])
        lincov_km = np.hypot(predicted["b_r_sigma_km"], predicted["b_t_sigma_km"])
        figure(f"b-plane-{name}", km=flown_km, lincov_km=lincov_km)


@pytest.mark.parametrize("name", FLOWN)
def test_shipped_scenarios_are_consistent_and_lincov_predicts_them(name, figure):
    scenario = odkit.load(name).replace({"fault": []})
    flown, linear = odkit.montecarlo(scenario, 1000, workers=1).summary, odkit.lincov(scenario)
    assert flown["nees_mean"] == pytest.approx(flown["states"], rel=0.1)
    assert linear.summary["position_sigma_km"] == pytest.approx(flown["position_rms_km"], rel=0.07)
    assert flown["diverged"] == 0
    assert flown["verdict"] == "consistent"
    for event, found in flown.get("events", {}).items():
        assert found["true_periapsis_range_km"][0] > 1.1e-3 * stated_body(linear.dataset, found["body"]).radius
        assert found["b_plane_nees"] == pytest.approx(3, rel=0.15)
        for key in ("b_r_{}_km", "b_t_{}_km", "time_of_flight_{}_s"):
            predicted = linear.summary["events"][event][key.format("sigma")]
            assert predicted == pytest.approx(found[key.format("rms")], rel=0.1)
    if scenario.camera:  # its first pictures are weighted down, while the errors are wide beside the distance
        late = linear.seconds > scenario.duration_s / 2
        assert (0.99 * linear.sigma <= linear.rms)[late].all()
        of_curve = linear.budget.sel(source=CURVE)  # which, being of second order, may be more for a smaller spread
        assert (linear.rms**2 - of_curve <= (1 + 1e-6) * linear.sigma**2).all()
    elif (
        scenario.station or scenario.crosslink
    ):  # the filter's sigma also allows for curvature, which the linear true error lacks
        assert ((0.9 * linear.sigma <= linear.rms) & (linear.rms <= (1 + 1e-6) * linear.sigma)).all()
    else:
        np.testing.assert_allclose(linear.rms, linear.sigma, rtol=1e-6)
    np.testing.assert_allclose(linear.budget.sum("source"), linear.rms**2, rtol=1e-6)
    report_honesty(figure, name, flown, linear.summary)


@pytest.mark.parametrize(
    ("changes", "verdict", "source"),
    [
        (
            {"dynamics.acceleration_psd_m2_s3": 1e-8, "truth.dynamics.acceleration_psd_m2_s3": 1e-6},
            "overconfident",
            "process noise",
        ),
        ({"truth.clock.noise": "csac"}, "overconfident", "clock noise"),
        ({"pulsar.1.phase_offset": {"mode": "ignore", "sigma_s": 3e-5}}, "overconfident", "B1821-24 phase offset"),
        (
            {"dynamics.markov": {"mode": "ignore", "sigma_m_s2": 1e-4, "time_s": 3000}},
            "overconfident",
            "Gauss-Markov acceleration",
        ),
        (
            {"dynamics.acceleration_psd_m2_s3": 1e-10, "truth.dynamics.gravity_degree": 6},
            "overconfident",
            "unmodelled forces",
        ),
        ({"pulsar.*.sigma_scale": 3.0}, "underconfident", "B1821-24 noise"),
    ],
)
def test_a_mistuned_filter_is_called_so_and_lincov_gives_its_true_error(changes, verdict, source, figure):
    scenario = odkit.load("benchmark-leo").replace(PLAIN | {"filter.update": "along-orbit"} | changes)
    flown, linear = odkit.montecarlo(scenario, 1000, workers=1), odkit.lincov(scenario)
    assert flown.summary["verdict"] == verdict
    assert linear.summary["position_rms_km"] == pytest.approx(flown.summary["position_rms_km"], rel=0.07)
    assert linear.summary["clock_bias_rms_s"] == pytest.approx(flown.summary["clock_bias_rms_s"], rel=0.07)
    assert linear.budget[-1].sel(source=source).any()
    np.testing.assert_allclose(linear.budget.sum("source"), linear.rms**2, rtol=1e-6)
    ratio = linear.summary["position_rms_km"] / flown.summary["position_rms_km"]
    figure(f"mistuned-{source}", trials=flown.summary["trials"], ratio=ratio)


def test_a_considered_state_is_not_estimated_but_keeps_the_covariance_honest():
    scenario = odkit.load("benchmark-leo").replace(
        PLAIN | {"filter.update": "along-orbit", "pulsar.*.phase_offset": {"mode": "consider", "sigma_s": 3e-5}}
    )
    run, flown = odkit.run(scenario), odkit.montecarlo(scenario, 500, workers=1)
    assert not run.estimate.sel(state="B1937+21_phase_offset").any()
    np.testing.assert_allclose(run.sigma.sel(state="B1937+21_phase_offset"), 3e-5)
    assert (flown.summary["verdict"], flown.summary["states"]) == ("consistent", 9)


def test_errors_too_large_for_a_linear_filter_are_called_out():
    """With this clock the error is 20 km in a low lunar orbit, where the textbook EKF's covariance is too small."""
    scenario = odkit.load("lunar-orbit").replace({"clock.noise": "tcxo", "filter.update": "straight"})
    assert odkit.montecarlo(scenario, 300, workers=1).summary["verdict"] == "overconfident"


def test_noise_within_an_exposure_is_accounted_for():
    """A poor oscillator wanders by many sigmas in one exposure. The orbit is high, so that the filter stays linear."""
    flown = odkit.montecarlo(
        odkit.load("crab-glitch").replace({"clock.noise": "tcxo", "fault": []}), 500, workers=1
    ).summary
    assert flown["nis_mean"] == pytest.approx(1, abs=0.03) and flown["nees_mean"] == pytest.approx(9, rel=0.1)


@pytest.mark.parametrize("name", ["geo", "crab-glitch"])
def test_a_trial_depends_on_its_seed_and_index_alone(name):
    mission = assemble(odkit.load(name))
    job = TrialJob(mission, 7, np.array([len(mission.plan) - 1]), 1e4, False)
    together, apart = job(range(11))["trial_error"], job(range(9, 11))["trial_error"]
    assert np.array_equal(together[9:], apart)
    replay = odkit.run(name, seed=7, trial=10)
    assert np.array_equal(replay.error.values[-1, :3], together[10, :3] / 1e3)
    assert not np.array_equal(odkit.run(name, seed=8, trial=10).error, replay.error)


def test_statistics_agree_with_the_kept_histories():
    result = odkit.montecarlo("benchmark-leo", 700, workers=1, keep_histories=True, converged_km=5.0)
    distance = np.linalg.norm(result.error_history[:, :, :3], axis=2)
    np.testing.assert_allclose(result.position_rms_km, np.sqrt(np.mean(distance**2, axis=0)))
    np.testing.assert_allclose(result.sigma, np.sqrt((result.sigma_history**2).mean("trial")))
    np.testing.assert_allclose(
        result.position_percentile_km.sel(percentile=[50, 95]).T, np.percentile(distance, [50, 95], axis=0), rtol=0.04
    )
    stays = np.logical_and.accumulate(distance[:, ::-1] <= 5.0, axis=1)[:, ::-1]
    assert np.array_equal(result.converged_s, np.where(stays, result.seconds.values, np.inf).min(axis=1))


def test_diverged_trials_are_counted_and_stay_in_the_statistics(tmp_path):
    changes = {"recovery.enabled": False, "truth.velocity_sigma_km_s": 0.02}
    result = odkit.montecarlo(odkit.load("benchmark-leo").replace(changes), 100, workers=1, out=tmp_path)
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert 0 < summary["diverged"] == result.diverged.sum() < 100 == summary["trials"]
    assert summary["position_rms_km"] == pytest.approx(float(np.sqrt((result.final_position_error_km**2).mean())))
    assert summary["verdict"] == "overconfident"


def test_a_request_that_cannot_fit_is_refused_with_its_size(cli, tmp_path, monkeypatch):
    status, _, message = cli(
        "montecarlo", "benchmark-leo", "--trials", 10**9, "--keep-histories", "--out", tmp_path / "out"
    )
    assert status == 2 and "GB of memory" in message and not (tmp_path / "out").exists()
    monkeypatch.setattr("shutil.disk_usage", lambda path: type("Usage", (), {"free": 1e6}))
    status, _, message = cli("montecarlo", "benchmark-leo", "--trials", 100_000, "--out", tmp_path / "out")
    assert status == 2 and "MB of disk" in message
