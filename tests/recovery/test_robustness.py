"""Ordinary imperfect data, on which recovery must do no harm and report no fault."""

import csv

import numpy as np
import pytest

import odkit
from odkit.mission.assembly import assemble
from odkit.studies.trials import TrialJob

pytestmark = pytest.mark.filterwarnings("ignore::odkit.OdkitWarning")
OFF = {"recovery.enabled": False}
OUTLIERS = {"fault": [{"kind": "outliers", "probability": 0.08, "at_s": 0}]}
HALVED = {"pulsar.*.sigma_scale": 0.5}
PUSHED = {"dynamics.acceleration_psd_m2_s3": 1e-8, "truth.dynamics.acceleration_psd_m2_s3": 1e-5}


def leo(changes):
    return odkit.load("benchmark-leo").replace({"filter.update": "along-orbit"} | changes)


@pytest.mark.parametrize("name", ["sentinel3a", "artemis1"])
def test_clean_data_are_filtered_as_without_recovery(shared, name):
    case = odkit.load(shared / "cases" / name)
    result = odkit.run(case)
    assert result.estimate.equals(odkit.run(case.replace(OFF)).estimate) and result.summary["noise"] == []


@pytest.mark.parametrize(
    ("name", "finding"), [("outliers", "heavy tails"), ("heavy-tails", "heavy tails"), ("understated", "raised")]
)
def test_spoiled_files_give_no_fault_and_no_larger_error(shared, name, finding):
    case = odkit.load(shared / "cases/sentinel3a").replace({"measurements.toas": shared / f"cases/spoiled/{name}.csv"})
    on = odkit.run(case).summary
    off = odkit.run(case.replace(OFF)).summary
    assert on["position_rms_km"] < 1.1 * off["position_rms_km"] and on["share_within_3_sigma"] > 0.95
    assert on["decisions"] == [] and finding in {row["finding"] for row in on["noise"]}


@pytest.mark.parametrize(("changes", "most", "key"), [(OUTLIERS, 1.3, None), (HALVED, 1.1, "pulsar.1.sigma_scale")])
def test_bad_noise_costs_little_and_leaves_the_covariance_honest(changes, most, key):
    clean = odkit.lincov(leo({})).summary
    result = odkit.montecarlo(leo(changes), 48, workers=1)
    assert result.summary["late_position_rms_km"] < most * clean["late_position_rms_km"]
    assert 9 / 1.5 < result.nees[72:].mean() < 9 * 1.5 and not result.findings.any()
    if key:
        assert {row["key"]: row["value"] for row in result.summary["noise"]}[key] == pytest.approx(1, rel=0.1)
        assert key in result.summary["warnings"][0]


def test_too_little_process_noise_is_raised_and_named_and_the_smoother_still_gains():
    result = odkit.run(leo(PUSHED | {"filter.smooth": True}))
    (row,) = result.summary["noise"]
    assert row["key"] == "dynamics.acceleration_psd_m2_s3" and 1e-5 / 5 < row["value"] < 1e-5 * 5
    assert result.summary["decisions"] == [] and result.nees[72:].mean() < 18
    assert result.smoothed_position_error_km[72:].mean() < 0.8 * result.position_error_km[72:].mean()


@pytest.mark.parametrize("row", [0, 1, 3])
def test_an_early_outlier_is_taken_back(shared, tmp_path, row):
    case = odkit.load(shared / "cases/sentinel3a").replace({"duration_s": 90_000})
    rows = list(csv.DictReader(case.measurements.toas.open()))
    late = 2e-4 if row == 0 else 1.2e-3 if row == 3 else 1.2e-4
    rows[row]["time"] = (odkit.Epoch.parse(rows[row]["time"], "TT") + late).iso()
    with (tmp_path / "toas.csv").open("w") as file:
        writer = csv.DictWriter(file, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)
    spoiled = odkit.run(case.replace({"measurements.toas": tmp_path / "toas.csv"})).summary
    assert spoiled["position_rms_km"] < 1.3 * odkit.run(case).summary["position_rms_km"]
    assert spoiled["decisions"] == []


@pytest.mark.parametrize("changes", [OUTLIERS | HALVED, PUSHED])
def test_a_troubled_trial_does_not_depend_on_its_neighbours(changes):
    mission = assemble(leo(changes | {"duration_s": 40_000}))
    job = TrialJob(mission, 3, np.array([len(mission.plan) - 1]), 1e4, False)
    assert np.array_equal(job(range(11))["trial_error"][9:], job(range(9, 11))["trial_error"])


def test_considered_states_raise_no_alarm_and_stay_unestimated():
    scenario = leo({"pulsar.*.phase_offset": {"mode": "consider", "sigma_s": 3e-5}})
    flown = odkit.montecarlo(scenario, 200, workers=1)
    assert not flown.findings.any() and flown.summary["verdict"] == "consistent"
    linear = odkit.lincov(scenario).summary["late_position_sigma_km"]
    assert flown.summary["late_position_sigma_km"] == pytest.approx(linear, rel=0.02)
    run = odkit.run(scenario.replace({"fault": [{"kind": "clock-jump", "at_s": 40_000, "step_s": 7e-4}]}))
    assert [decision["finding"] for decision in run.summary["decisions"]] == ["clock jump"]
    assert not run.estimate.sel(state="B1937+21_phase_offset").any()
    np.testing.assert_allclose(run.sigma.sel(state="B1937+21_phase_offset")[-1], 3e-5)


def test_a_navigator_keeps_what_it_has_learnt_of_the_noise_across_saves(shared, tmp_path):
    changes = {"dynamics.acceleration_psd_m2_s3": 1e-12, "dynamics.gravity_degree": 2}
    case = odkit.load(shared / "cases/sentinel3a").replace(changes | HALVED)
    navigator = odkit.Navigator(case)
    result = odkit.run(case)
    for number, row in enumerate(csv.DictReader(case.measurements.toas.open())):
        navigator.update(**row)
        if number in (20, 135):
            navigator.save(tmp_path / "state.json")
            navigator = odkit.Navigator.open(tmp_path / "state.json")
    assert result.summary["noise"]
    assert np.linalg.norm(navigator.predict(row["time"]).position_km - result.summary["position_km"]) < 1e-3


def test_a_free_running_clock_beside_considered_states():
    """Its proper time is carried as a considered state that has no variance."""
    changes = {"duration_s": 3e6, "observing.instantaneous": True, "maneuver": []}
    result = odkit.montecarlo(odkit.load("mars-cruise").replace(changes | OUTLIERS), 8, workers=1)
    assert np.isfinite(result.final_nees).all() and not result.findings.any()


def on_and_off(scenario, trials):
    return [odkit.montecarlo(scenario.replace(changes), trials, workers=1) for changes in ({}, OFF)]


def three_pulsars(shared, orbit, epoch):
    """So few that a step in one of them looks like a jump of the orbit, and a drift like a burn."""
    sigmas = {"B1937+21": 8e-6, "J0218+4232": 23e-6, "J0437-4715": 8e-5}
    changes = {
        "epoch": epoch,
        "duration_s": 200_000,
        "orbit": {"oem": shared / orbit, "position_sigma_km": 5.0, "velocity_sigma_km_s": 0.002},
        "truth.oem": shared / orbit,
        "measurements": {},
        "observing": {"interval_s": 1800, "exposure_s": 1800, "instantaneous": True, "visibility": False},
        "pulsar": [{"name": name, "sigma_s": sigma} for name, sigma in sigmas.items()],
    }
    return odkit.load(shared / "cases/artemis1").replace(changes)


def test_a_flown_orbits_jumps_cost_no_pulsar_and_no_accuracy(shared):
    on, off = on_and_off(three_pulsars(shared, "data/orbits/artemis1_as_flown.oem", "2022-12-07T00:00:00 TT"), 48)
    assert not on.findings.sel(finding=["pulsar set aside", "lost", "clock jump"]).any()
    assert on.summary["late_position_rms_km"] < 1.1 * off.summary["late_position_rms_km"]


def test_a_glitch_in_one_of_three_pulsars_is_not_followed_as_a_burn(shared):
    glitch = {"kind": "glitch", "pulsar": "B1937+21", "frequency_step": 3e-8, "at_s": 60_000}
    scenario = three_pulsars(shared, "cases/artemis1/truth.oem", "2022-11-17T01:00:00 TT").replace({"fault": [glitch]})
    on, off = on_and_off(scenario, 32)
    assert on.summary["late_position_rms_km"] < off.summary["late_position_rms_km"]
    assert on.findings.sel(finding="pulsar set aside").mean() > 0.9 and not on.findings.sel(finding="burn").any()
    # Its phase drifts through the prediction, which has grown wide without it.
    assert [decision["finding"] for decision in odkit.run(scenario).summary["decisions"]] == ["pulsar set aside"]


def test_one_wild_value_beside_considered_states_does_no_harm():
    """The open test widens the covariance, which Schmidt's filter must not go on with by itself."""
    glitch = {"kind": "glitch", "pulsar": "B1821-24", "frequency_step": 3e-8, "at_s": 3e6}
    changes = {"duration_s": 8.56e6, "observing.instantaneous": True, "maneuver": [], "fault": [glitch]}
    on, off = on_and_off(odkit.load("mars-cruise").replace(changes), 24)
    assert on.summary["late_position_rms_km"] < 1.1 * off.summary["late_position_rms_km"]
