"""A vehicle on a surface, in every study."""

import csv
import json
import re

import numpy as np
import pytest

import odkit
from odkit.astro.constants import C
from odkit.astro.frames import body_rotation
from odkit.mission.assembly import assemble

pytestmark = pytest.mark.filterwarnings("ignore::odkit.OdkitWarning")

DAY = 86_400
QUIET = {"workers": 1, "progress": False}
JEZERO = {"body": "mars", "latitude_deg": 18.4, "longitude_deg": 77.5, "height_m": -2500.0, "position_sigma_km": 10.0}
NORTHERN = [{"name": name} for name in ("B1937+21", "B1821-24", "J0218+4232")]


def on_mars(**changes):
    base = {"surface": JEZERO, "pulsar": NORTHERN, "observing": {"exposure_s": 3000.0}, "duration_s": 2 * DAY}
    return odkit.load("lunar-lander").replace(base).replace({key.replace("__", "."): changes[key] for key in changes})


def findings(trials):
    return {name: count for name, count in trials.summary["trials_with_finding"].items() if count}


@pytest.fixture(scope="module")
def green_bank(shared):
    folder = shared / "cases/green-bank"
    surveyed_km = json.loads((folder / "answers.json").read_text())["position_km"]
    return odkit.load(folder / "scenario.toml"), np.array(surveyed_km)


def test_real_toas_place_green_bank(green_bank, figure):
    scenario, surveyed_km = green_bank
    summary = odkit.run(scenario).summary
    found = summary["surface"]
    assert np.linalg.norm(found["position_km"] - surveyed_km) < 0.6
    assert 0.8 < found["position_sigma_km"] < 1.4
    assert abs(found["longitude_deg"] + 79.83984) < 3 * found["local_sigma_km"]["east"] / 87  # km in a degree there
    assert (summary["verdict"], summary["accepted"], summary["decisions"]) == ("consistent", 123, [])
    apart_km = np.linalg.norm(found["position_km"] - surveyed_km)
    figure("green-bank", toas=summary["accepted"], km=apart_km, sigma_km=found["position_sigma_km"])


def test_toas_from_below_the_horizon_are_doubted(green_bank):
    scenario, _ = green_bank
    wrong = {"surface.longitude_deg": 80.0, "duration_s": 30 * DAY, "pulsar.*.errors": "none"}
    with pytest.warns(odkit.OdkitWarning, match="below the horizon; check .* positive to the east"):
        odkit.run(scenario.replace(wrong | {"recovery.enabled": False}))


def test_a_navigator_and_a_resumed_run_end_where_one_run_does(green_bank, tmp_path):
    scenario, _ = green_bank
    scenario = scenario.replace({"pulsar.*.errors": "none", "pulsar.*.phase_offset": {"sigma_s": 5e-6}})
    header, *rows = scenario.measurements.toas.read_text().splitlines()[:17]
    parts = {"whole": rows, "before": rows[:9], "after": rows[9:]}
    for name, own in parts.items():
        (tmp_path / f"{name}.csv").write_text("\n".join([header, *own]))
    whole, before, after = (scenario.replace({"measurements.toas": tmp_path / f"{name}.csv"}) for name in parts)
    run = odkit.run(whole)
    expected = pytest.approx(run.summary["surface"]["position_km"], abs=1e-6)

    odkit.run(before).save(tmp_path / "before")
    assert odkit.run(after, resume=tmp_path / "before").summary["surface"]["position_km"] == expected
    navigator = odkit.Navigator(scenario)
    for pulsar, time, sigma_s in csv.reader(rows):
        navigator.update(pulsar, time, float(sigma_s))
    navigator.save(tmp_path / "navigator.json")
    assert odkit.Navigator.open(tmp_path / "navigator.json").predict(45 * DAY).surface["position_km"] == expected
    assert run.at(45 * DAY).surface["position_km"] == expected


def test_lincov_is_the_least_squares_covariance_of_a_place_and_a_clock():
    """Each TOA measures n·p/c and the clock, with the pulsar's direction n in the local axes of the moment."""
    clock = {"keeps": "TDB", "bias_sigma_s": 1e-5, "rate_sigma": 0.0, "noise": "none"}
    fixed_sigmas = {"pulsar__*__sigma_s": 5e-6, "observing__instantaneous": True}
    scenario = on_mars(clock=clock, surface__position_sigma_km=[10.0, 5.0, 0.2], **fixed_sigmas)
    mission = assemble(scenario)
    latitude, longitude = np.radians([18.4, 77.5])
    information = np.diag(1 / np.array([10e3, 5e3, 200.0, C * 1e-5]) ** 2)
    for seen in mission.plan:
        direction = np.ravel(mission.channels[seen.channel].source.timing.direction(mission.frame.epoch, seen.end))
        x, y, z = body_rotation("mars", mission.frame.epoch, np.array([seen.end]))[..., 0] @ direction
        outward = x * np.cos(longitude) + y * np.sin(longitude)
        east = y * np.cos(longitude) - x * np.sin(longitude)
        north = z * np.cos(latitude) - outward * np.sin(latitude)
        up = z * np.sin(latitude) + outward * np.cos(latitude)
        information += np.outer([east, north, up, 1.0], [east, north, up, 1.0]) / (C * 5e-6) ** 2
    expected_km = np.sqrt(np.diag(np.linalg.inv(information)))[:3] / 1e3
    np.testing.assert_allclose(odkit.lincov(scenario).local_sigma_km[-1], expected_km, rtol=3e-4)


@pytest.mark.parametrize(("walk", "added"), [(0.0, [0, 0, 0]), (3.0, [3, 3, 0]), ([1.0, 4.0, 0.5], [1, 4, 0.5])])
def test_a_walk_adds_its_variance_each_second(walk, added):
    scenario = on_mars(pulsar=None, observing=None, surface__walk_m2_s=walk, surface__position_sigma_km=0.1)
    result = odkit.run(scenario)
    expected_m = np.sqrt(100.0**2 + np.outer(result.grid_seconds, added))
    np.testing.assert_allclose(1e3 * result.trajectory_local_sigma_km, expected_m, rtol=1e-9)
    np.testing.assert_allclose(result.trajectory_latitude_deg, 18.4, rtol=0, atol=1e-10)


def test_a_rovers_trials_are_honest_and_each_is_replayed_to_the_bit():
    rover = on_mars(surface__walk_m2_s=100.0, output={"step_s": 20_000.0})
    trials = odkit.montecarlo(rover, 200, **QUIET)
    assert (trials.summary["verdict"], findings(trials)) == ("consistent", {})
    np.testing.assert_allclose(trials.trajectory_position_rms_km, trials.trajectory_position_sigma_km, rtol=0.15)
    predicted = odkit.lincov(rover).summary["surface"]["local_rms_km"]
    assert trials.summary["surface"]["local_rms_km"] == pytest.approx(predicted, rel=0.15)  # three sigma of 200 trials
    assert odkit.run(rover, trial=9).error.values[-1].tolist() == trials.final_error.values[9].tolist()


def test_the_smoother_the_batch_fit_and_the_ukf_agree_on_a_fixed_place():
    scenario = on_mars(duration_s=DAY, filter={"smooth": True})
    smoothed = odkit.run(scenario)
    last_km = smoothed.surface_position_km.values[-1]
    assert np.abs(smoothed.smoothed_surface_position_km - last_km).max() < 1e-6
    assert np.abs(odkit.run(scenario.replace({"filter.kind": "batch"})).surface_position_km - last_km).max() < 1e-3
    unscented = odkit.run(scenario.replace({"filter": {"kind": "ukf"}}))
    assert np.abs(unscented.surface_position_km[-1] - last_km).max() < 1e-2


def test_a_late_clock_does_not_make_the_vehicle_fall():
    """A pulse that comes at the reading t of a clock that is b late comes at t + b by a perfect one."""

    def residual_s(bias_s, reading):
        navigator = odkit.Navigator(on_mars(clock__keeps="TDB", clock__bias_s=bias_s, epoch="2027-07-01T00:00:00 TDB"))
        return navigator.update("B1937+21", reading, 1e-6).residual

    # In free fall, 20 s would take it 740 m, or 2.5 µs. The ground's own curve is 3 m.
    assert residual_s(20.0, "2027-07-01T01:00:00") == pytest.approx(residual_s(0.0, "2027-07-01T01:00:20"), abs=2e-8)


def test_corrections_are_straight():
    scenario = on_mars(duration_s=DAY / 2, surface__position_sigma_km=30.0)
    bent = odkit.run(scenario)
    straight = odkit.run(scenario.replace({"filter.update": "straight"}))
    np.testing.assert_allclose(bent.estimate, straight.estimate, rtol=1e-12, atol=1e-15)
    np.testing.assert_allclose(bent.sigma, straight.sigma, rtol=1e-9)


def test_photons_give_what_toas_do():
    scenario = on_mars(duration_s=DAY / 2)
    trials = odkit.montecarlo(scenario.replace({"measurements.level": "photon"}), 32, **QUIET).summary
    assert trials["verdict"] == "consistent"
    expected_km = odkit.lincov(scenario).summary["final_position_sigma_km"]
    assert trials["final_position_sigma_km"] == pytest.approx(expected_km, rel=0.1)


@pytest.mark.parametrize(
    ("trouble", "finding"),
    [
        ({"truth__position_sigma_km": 100.0}, "position"),
        ({"fault": [{"kind": "clock-jump", "at_s": 0.6 * DAY, "step_s": 2e-4}]}, "clock jump"),
    ],
)
def test_recovery_mends_a_landers_troubles_and_blames_no_burn(trouble, finding):
    trials = odkit.montecarlo(on_mars(**trouble), 16, **QUIET)
    assert (findings(trials).keys(), trials.summary["diverged"]) == ({finding}, 0)
    assert trials.summary["final_position_rms_km"] < 1.5 * trials.summary["final_position_sigma_km"]


def test_a_walk_that_is_understated_is_raised_by_recovery_and_found_by_tuning():
    rover = on_mars(surface__walk_m2_s=1.0, surface__true_walk_m2_s=1000.0, duration_s=3 * DAY)
    trials = odkit.montecarlo(rover, 16, **QUIET).summary
    assert [row["key"] for row in trials["noise"]] == ["surface.walk_m2_s"]
    assert trials["final_position_rms_km"] < 1.5 * trials["final_position_sigma_km"]
    at_instants = rover.replace({"observing.instantaneous": True})  # tuning flies it many times, so spare the exposures
    found = odkit.tune(at_instants, only="process").summary["parameters"]["walk_m2_s"]
    assert 100 < found["low"] < 1000 < found["high"] < 10_000
    with pytest.raises(odkit.InputError, match=r"surface\.walk_m2_s: a fixed vehicle"):
        odkit.tune(on_mars(), only="process")


def with_relay(**changes):
    elements = {"axes": "earth-moon", "semi_major_axis_km": 6540.0, "eccentricity": 0.6, "inclination_deg": 56.2}
    elements |= {"argument_of_periapsis_deg": 90.0, "true_anomaly_deg": 180.0}
    relay = {"name": "relay", "orbit": {"elements": elements, "position_sigma_km": 3.0, "velocity_sigma_km_s": 3e-4}}
    link = {"to": "relay", "range_sigma_m": 10.0, "range_rate_sigma_m_s": 0.005, "interval_s": 3600.0}
    tables = {"spacecraft": [relay], "crosslink": [link], "dynamics.acceleration_psd_m2_s3": 1e-10}
    return odkit.load("lunar-lander").replace(tables | {"duration_s": DAY, "pulsar.*.errors": "none"} | changes)


def test_a_link_to_an_orbiter_places_the_lander():
    linked = odkit.lincov(with_relay()).summary
    trials = odkit.montecarlo(with_relay(), 128, **QUIET)
    assert linked["final_position_rms_km"] < 0.7
    assert trials.summary["final_position_rms_km"] == pytest.approx(linked["final_position_rms_km"], rel=0.15)
    assert (findings(trials), trials.summary["warnings"]) == ({}, [])
    # The first ranges are underweighted for their curvature, which errs on the safe side.
    assert 0.88 < trials.summary["nees_mean"] / trials.summary["states"] < 1.05


def test_only_the_orbiters_corrections_are_bent():
    mission = assemble(with_relay())
    system = mission.system
    lander, relay = system.spacecraft
    state = mission.nominal_state()
    change = np.zeros(state.shape)
    change[lander.rows.position] = change[relay.rows.position] = 2e4
    corrected = state + change
    system.bend_correction(0.0, state, change, corrected)
    assert (corrected == state + change)[lander.rows.orbit].all()
    assert (corrected != state + change)[relay.rows.orbit].all()


def test_a_true_traverse_from_a_file_is_flown_and_scored(tmp_path):
    rover = on_mars(surface__walk_m2_s=100.0, duration_s=DAY)
    odkit.run(rover).save(tmp_path)
    followed = odkit.run(rover.replace({"truth.oem": tmp_path / "simulated-truth.oem", "duration_s": 0.9 * DAY}))
    assert followed.summary["verdict"] == "consistent"
    true_km = followed.truth.sel(state=["x", "y", "z"]).values
    assert np.ptp(np.linalg.norm(true_km, axis=1)) < 0.05  # it keeps to the ground
    assert np.ptp(true_km @ body_rotation("mars", odkit.Epoch.parse(rover.epoch), np.zeros(1))[2]) > 0.5  # and moves


def test_a_sweep_moves_the_vehicle():
    result = odkit.sweep(on_mars(duration_s=DAY), {"surface.latitude_deg": [18.4, -60.0]}, **QUIET)
    north, south = result.late_position_rms_km.values
    assert south > 1.5 * north  # the northern pulsars hardly rise there


def test_the_files_and_the_page_give_the_place(tmp_path):
    result = odkit.run(on_mars(duration_s=DAY / 2))
    result.save(tmp_path)
    figures = result.summary["surface"]
    for name in ("estimates.csv", "trajectory.csv"):
        *_, last = csv.DictReader((tmp_path / name).read_text().splitlines())
        assert float(last["latitude_deg"]) == pytest.approx(figures["latitude_deg"], abs=1e-9)
        assert float(last["surface_z_km"]) == pytest.approx(figures["position_km"][2], abs=1e-9)
        assert float(last["sigma_up_km"]) == pytest.approx(figures["local_sigma_km"]["up"])
    assert np.linalg.norm(list(figures["local_error_km"].values())) == pytest.approx(
        result.summary["position_error_km"]
    )
    assert "elements" not in result.summary and not result.event_kind.size
    assert "place on Mars" in (tmp_path / "report.html").read_text()
    replayed = odkit.run(tmp_path / "simulated.toml").summary["surface"]
    assert replayed["position_km"] == pytest.approx(figures["position_km"], abs=1e-3)
    assert replayed["local_error_km"] == pytest.approx(figures["local_error_km"], abs=1e-3)
    assert odkit.open_result(tmp_path).summary["surface"] == figures
    with pytest.raises(odkit.InputError, match="has no orbit"):
        result.orbit()


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"maneuver": [{"at_s": 10.0, "delta_v_m_s": [1.0, 0.0, 0.0]}]}, "maneuver"),
        ({"event": [{"name": "low"}]}, "event"),
        ({"fault": [{"kind": "burn", "at_s": 10.0, "delta_v_m_s": [1.0, 0.0, 0.0]}]}, "fault[1].kind"),
        ({"coldstart": odkit.load("coldstart-leo").model_dump()["coldstart"]}, "coldstart"),
        ({"orbit": odkit.load("geo").model_dump()["orbit"]}, "surface"),
        ({"requirement": [{"velocity_km_s": 1e-3}]}, "requirement[1].velocity_km_s"),
        ({"camera": [{"body": "mars", "sigma_deg": 0.1, "interval_s": 100.0}]}, "camera[1].body"),
        ({"surface__body": "earth", "station": [{"name": "Madrid"}]}, "station"),
        ({"detector__field_of_regard": {"axis": "velocity", "half_angle_deg": 30.0}}, "field_of_regard.axis"),
        ({"surface__body": "venus"}, "surface.body"),
        ({"surface__latitude_deg": 108.4}, "surface.latitude_deg"),
        ({"surface__height_m": 3_393_000.0}, "height_m is 3,393 km"),
    ],
)
def test_what_cannot_apply_is_refused_by_name(changes, named):
    with pytest.raises(odkit.InputError, match=re.escape(named)):
        on_mars(**changes)


def test_forces_are_named_as_idle_and_bring_no_states():
    scenario = on_mars(duration_s=DAY / 4, dynamics={"markov": {"sigma_m_s2": 1e-6, "time_s": 2000.0}})
    with pytest.warns(odkit.OdkitWarning, match=r"dynamics\.markov has no effect on a vehicle on a \[surface\]"):
        assert odkit.lincov(scenario).summary["states"] == 9
