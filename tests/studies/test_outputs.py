import csv

import numpy as np
import pytest
from astropy.time import Time
from oem import OrbitEphemerisMessage

import odkit
from odkit.astro.elements import elements_from_state, state_from_elements
from odkit.io.ccsds.opm import read_oem

DAY = 86_400
BURN = [{"at_s": 7200.0, "delta_v_m_s": [0, 1, 0], "axes": "rtn", "magnitude_sigma": 0.02}]


@pytest.fixture(scope="module")
def predicted(shared, tmp_path_factory):
    """Sentinel-3A from two days of TOAs, through the third."""
    changes = {"duration_s": 2 * DAY, "output": {"step_s": 60, "until_s": 3 * DAY - 600}}
    result, folder = odkit.run(odkit.load(shared / "cases/sentinel3a").replace(changes)), tmp_path_factory.mktemp("out")
    result.save(folder)
    return result, folder


def test_a_days_prediction_stays_within_three_sigma_of_the_flown_orbit(predicted):
    data = predicted[0].dataset.isel(grid=slice(2 * DAY // 60, None))
    assert data.sizes["grid"] == DAY // 60 - 9
    assert (np.abs(data.trajectory_rtn_error_km) < 3 * data.trajectory_rtn_sigma_km).all()


def test_against_the_oem_package_the_file_interpolates_to_the_propagated_orbit(predicted):
    result, folder = predicted
    message, epoch = OrbitEphemerisMessage.open(folder / "trajectory.oem"), odkit.Epoch.parse(result.scenario.epoch)
    near = result.seconds.values[::9, None] + [-20.0, -0.01, 0.01, 20.0]
    times = np.append(np.random.default_rng(0).uniform(0, 3 * DAY - 600, 60), near)
    ours = read_oem(folder / "trajectory.oem").state(epoch, times)[:3].T / 1e3
    for seconds, own in zip(times, ours, strict=True):
        expected = result.at(seconds).position_km
        assert np.linalg.norm(message(Time((epoch + seconds).iso(), scale="tt")).position - expected) < 2e-6
        assert np.linalg.norm(own - expected) < 2e-6
    assert len(message.segments) == result.summary["measurements"] + 1


def test_the_csv_is_the_grid_and_a_reopened_result_gives_the_same_orbit(predicted):
    rows, opened = list(csv.DictReader((predicted[1] / "trajectory.csv").open())), odkit.open_result(predicted[1])
    assert [float(row["seconds"]) for row in rows] == list(range(0, 3 * DAY - 599, 60))
    for row in rows[::700]:
        found = opened.at(row["time"])
        assert found.position_km == pytest.approx([float(row[f"{axis}_km"]) for axis in "xyz"], abs=1e-4)
        assert found.position_sigma_km == pytest.approx(float(row["position_sigma_km"]), rel=1e-9)
        assert found.covariance.sel(row="clock_bias", column="clock_bias") ** 0.5 == pytest.approx(
            float(row["sigma_clock_bias_s"])
        )
    with pytest.raises(odkit.InputError, match="before the run's first"):
        opened.at(-1.0)


@pytest.mark.parametrize("name", ["benchmark-leo", "iss-sextant"])
def test_asking_for_output_changes_no_trial(name):
    plain = odkit.load(name).replace({"duration_s": 30_000, "maneuver": BURN})
    asked = plain.replace({"output": {"step_s": 77.0, "until_s": 50_000}})
    assert odkit.run(plain, trial=3).estimate.equals(odkit.run(asked, trial=3).estimate)
    assert odkit.montecarlo(plain, 16, workers=1).final_error.equals(odkit.montecarlo(asked, 16, workers=1).final_error)


def test_monte_carlo_and_lincov_agree_through_an_outage():
    names = [table.name for table in odkit.load("benchmark-leo").pulsar]
    starts = [start for start in range(0, 60_000, 600) if not 36_000 < start < 54_000]
    timetable = [{"pulsar": names[row % 4], "start_s": start, "duration_s": 600} for row, start in enumerate(starts)]
    changes = {
        "observing.schedule": "timetable",
        "observing.timetable": timetable,
        "duration_s": 60_000,
        "dynamics.acceleration_psd_m2_s3": 1e-5,  # the error peaks under 20 km, where a linear analysis holds
        "filter.update": "along-orbit",
        "maneuver": BURN,
    }
    plain = odkit.load("benchmark-leo").replace(changes)
    scenario = plain.replace({"output": {"step_s": 500.0}})
    linear, trials = odkit.lincov(scenario), odkit.montecarlo(scenario, 1000, workers=1)
    for name in ("position_rms_km", "position_sigma_km", "velocity_rms_km_s", "rtn_velocity_sigma_km_s", "rms"):
        np.testing.assert_allclose(trials.dataset[f"trajectory_{name}"], linear.dataset[f"trajectory_{name}"], rtol=0.1)
    np.testing.assert_allclose(trials.rtn_velocity_rms_km_s, linear.rtn_velocity_rms_km_s, rtol=0.1)
    peak = linear.summary["peak_position_sigma_km"]
    assert peak > 2 * linear.position_sigma_km[len(starts) // 2 :].max()
    for result in (trials, odkit.montecarlo(plain, 16, workers=1), odkit.run(plain)):
        assert result.summary["peak_position_sigma_km"] == pytest.approx(peak, rel=1e-3)


def test_the_truth_between_measurements_joins_the_truth_at_them():
    result = odkit.run(odkit.load("benchmark-leo").replace({"output": {"step_s": 599.99}, "duration_s": 3000}))
    truth = (result.trajectory_estimate - result.trajectory_error).values[1]
    assert np.linalg.norm(truth[:3] + 0.01 * truth[3:6] - result.truth.values[0, :3]) < 3e-4  # of 15 m of process noise


def test_elements_and_their_sigmas():
    result = odkit.run(odkit.load("gateway-nrho").replace({"duration_s": 2 * DAY}))
    draws = np.random.default_rng(0).multivariate_normal(
        result.estimate.values[-1, :6], result.covariance.values[-1, :6, :6], 4000
    )
    spread = elements_from_state(4.902800118e12, 1e3 * draws.T).std(axis=1)
    np.testing.assert_allclose(result.elements_sigma.values[-1], spread, rtol=0.06)
    state = state_from_elements(4e14, 9e6, 0.2, *np.radians([100, 200, 300, 40]))
    np.testing.assert_allclose(elements_from_state(4e14, state), [9e3, 0.2, 100, 200, 300, 40, 340])


def test_too_fine_a_grid_is_refused():
    with pytest.raises(odkit.InputError, match=r"output\.step_s.*lengthen"):
        odkit.lincov(odkit.load("benchmark-leo").replace({"output.step_s": 1e-3}))
