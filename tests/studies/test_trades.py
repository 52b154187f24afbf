import numpy as np
import pytest

import odkit
from odkit.mission.assembly import assemble

pytestmark = pytest.mark.filterwarnings("ignore::odkit.OdkitWarning")
PSD = "acceleration_psd_m2_s3"


@pytest.mark.parametrize("name", ["iss-sextant", "mars-cruise"])
def test_the_scheduler_beats_round_robin_in_the_same_time(name, figure):
    turns = odkit.load(name)
    chosen = turns.replace({"observing.schedule": "optimal"})
    before, after = (odkit.montecarlo(scenario, 400, workers=1).summary for scenario in (turns, chosen))
    assert after["late_position_rms_km"] < 0.75 * before["late_position_rms_km"]
    assert after["verdict"] == "consistent" and after["measurement_shares"]["accepted"] > 0.999
    mission = assemble(chosen)
    assert sum(seen.exposure_s for seen in mission.plan) <= sum(seen.exposure_s for seen in assemble(turns).plan) + 1e-6
    directions = [source.timing.direction(mission.frame.epoch) for source in mission.sources]
    for first, second in zip(mission.plan, mission.plan[1:], strict=False):
        slew = np.degrees(np.arccos(min(directions[first.channel] @ directions[second.channel], 1.0)))
        assert second.start - first.end > slew - 0.01
    assert mission.quality.usable.all()
    errors = {"round_robin_km": before["late_position_rms_km"], "optimal_km": after["late_position_rms_km"]}
    figure(f"schedule-{name}", tolerance=0.05, trials=after["trials"], **errors)


def test_the_scheduler_serves_the_goal_that_it_is_given():
    scenario = odkit.load("lunar-orbit").replace({"observing.schedule": "optimal", "clock.noise": "csac"})
    scenario.output = {"step_s": 100_000}
    position, clock = (odkit.lincov(scenario.replace({"observing.minimize": goal})) for goal in ("position", "clock"))
    assert position.summary["late_position_rms_km"] < clock.summary["late_position_rms_km"]
    assert clock.summary["late_clock_bias_rms_s"] < position.summary["late_clock_bias_rms_s"]
    targeted = odkit.lincov(scenario.replace({"observing.target_s": 100_000}))
    at_target = [result.trajectory_position_sigma_km[1] for result in (targeted, position)]
    assert at_target[0] < at_target[1]


def test_no_observation_looks_through_the_earth_or_near_the_sun():
    mission = assemble(odkit.load("iss-sextant"))
    nodes = {0.0: 0} | {event.end: event.node for event in mission.steps if hasattr(event, "node")}
    for event in (event for event in mission.steps if hasattr(event, "weight")):
        sight, position = event.table.lines[event.row], mission.reference.arriving[:3, nodes[event.seconds]]
        from_nadir = np.arccos(-sight["direction"] @ position / np.linalg.norm(position))
        assert np.degrees(from_nadir - np.arcsin(6378.137e3 / np.linalg.norm(position))) > 19.95
        to_sun = sight["sun"] - sight["center"]
        assert sight["direction"] @ to_sun / np.linalg.norm(to_sun) < np.cos(np.radians(45))


@pytest.mark.filterwarnings("ignore:The position's sigma grows")
def test_an_exposure_below_threshold_is_not_promised_the_bound():
    """Its sigma nears the bound as its phase is better known, and process noise takes that knowledge away."""
    rows = [{"pulsar": "B1821-24", "start_s": 4000.0 * k, "duration_s": 60.0 if k % 2 else 3000.0} for k in range(6)]
    observing = {"schedule": "timetable", "timetable": rows, "visibility": False}
    scenario = odkit.load("lunar-orbit").replace({"observing": observing})
    calm, shaken = odkit.run(scenario), odkit.run(scenario.replace({"dynamics.acceleration_psd_m2_s3": 1e-3}))
    bound = calm.toa_sigma_s.values[0] * np.sqrt(3000 / 60)
    assert calm.accepted.all() and (calm.toa_sigma_s.values[1::2] > bound).all()
    assert shaken.accepted.all() and (shaken.toa_sigma_s.values[1::2] > 1.01 * calm.toa_sigma_s.values[1::2]).all()


def test_a_sweep_is_a_labelled_grid_of_separate_studies(cli, tmp_path):
    varied = "--vary", "detector.area_cm2=1:10000:5:log", "--vary", "clock.noise=uso,tcxo"
    assert cli("sweep", "lunar-orbit", *varied, "--workers", 2, "--out", tmp_path).status == 0
    result = odkit.open_result(tmp_path)
    point = {"detector.area_cm2": 1000, "clock.noise": "tcxo"}
    assert (
        result.position_rms_km.sel(point)
        == odkit.lincov(odkit.load("lunar-orbit").replace(point)).summary["position_rms_km"]
    )
    assert result.position_rms_km.notnull().all() and "needs more area" in result.note.values[0, 0]
    assert len((tmp_path / "sweep.csv").read_text().splitlines()) == 11


def test_what_assembly_remembers_never_changes_an_answer():
    from odkit.mission import memo

    changes = [
        {"dynamics.acceleration_psd_m2_s3": 1e-7},
        {"dynamics.gravity_degree": 0},
        {"dynamics.pressure.scale.mode": "ignore"},
        {"maneuver.1.magnitude_sigma": 0.2},
        {"maneuver.1.delta_v_m_s": [0, 300, 0]},
        {"clock.noise": "tcxo"},
        {"detector.sun_keep_out_deg": 80},
        {"orbit.elements.true_anomaly_deg": 90},
        {"epoch": "2027-07-11T00:00:00 UTC"},
    ]
    for change in changes:
        odkit.lincov("geo")
        warm = odkit.lincov(odkit.load("geo").replace(change))
        memo._remembered.clear()
        assert warm.dataset.identical(odkit.lincov(odkit.load("geo").replace(change)).dataset)


def test_a_monte_carlo_sweep_agrees_with_a_linear_one():
    grid = {"pulsar.*.sigma_s": [3e-6, 3e-5]}
    flown, linear = (odkit.sweep("benchmark-leo", grid, trials=trials, workers=1) for trials in (300, None))
    np.testing.assert_allclose(flown.late_position_rms_km, linear.late_position_rms_km, rtol=0.07)


def test_the_smallest_detector_just_meets_the_requirement():
    area = odkit.smallest_detector("lunar-orbit", 3.0, workers=1).summary["smallest_area_cm2"]
    meets, misses = odkit.sweep(
        "lunar-orbit", {"detector.area_cm2": [area, area / 1.02]}, workers=1
    ).late_position_rms_km
    assert meets <= 3.0 < misses


@pytest.mark.parametrize(("case", "plain_km"), [("sentinel3a", 4.12), ("artemis1", 14.56)])
@pytest.mark.parametrize("factor", [1e-3, 1e3])
def test_tuning_on_flown_orbits_without_their_truth(shared, cli, tmp_path, case, plain_km, factor, figure):
    scenario = odkit.load(shared / "cases" / case)
    scenario.replace({f"dynamics.{PSD}": factor * scenario.dynamics.acceleration_psd_m2_s3, "truth.oem": None}).save(
        tmp_path / "wrong.toml"
    )
    assert cli("tune", tmp_path / "wrong.toml", "--out", tmp_path / "out").status == 0
    tuned = odkit.run(odkit.load(tmp_path / "out/tuned.toml").replace({"truth.oem": scenario.truth.oem})).summary
    assert 0.7 < tuned["nis_mean"] < 1.4 and tuned["position_rms_km"] < 1.25 * plain_km
    figure(f"tuned-{case}-{'low' if factor < 1 else 'high'}", tolerance=0.05, km=tuned["position_rms_km"])


@pytest.mark.parametrize(("seed", "factor"), [(0, 1e-3), (1, 1e3)])
def test_tuning_finds_simulated_noise_levels(seed, factor):
    truth = {f"truth.dynamics.{PSD}": 1e-4, "truth.clock.noise": {"q2_per_s": 2e-20}}
    start = {
        f"dynamics.{PSD}": 1e-4 * factor,
        "clock.noise": {"q2_per_s": 2e-20 * factor},
        "pulsar.2.sigma_scale": 4.0,
    }
    result = odkit.tune(odkit.load("benchmark-leo").replace(truth | start | {"duration_s": 259_200}), seed=seed)
    for name, true in ((PSD, 1e-4), ("clock_noise_scale", 1 / factor), ("B1937+21_sigma_scale", 1.0)):
        found = result.summary["parameters"][name]
        assert found["finding"] == "determined" and found["low"] < true < found["high"] < 30 * found["low"]
    assert result.tuned_scenario.truth.dynamics.acceleration_psd_m2_s3 == 1e-4
    assert odkit.run(result.tuned_scenario, seed=seed).summary["nis_mean"] == pytest.approx(1, abs=0.1)


def test_tuning_says_when_the_data_cannot_tell():
    result = odkit.tune(odkit.load("benchmark-leo").replace({"clock.noise": "dsac"}), only="clock")
    assert list(result.summary["parameters"]) == ["clock_noise_scale"]
    assert result.finding.item() in ("upper limit", "undetermined") and result.tuned.item() == 1.0
