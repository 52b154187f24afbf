"""A simulated run's saved files give the same run again."""

import csv
import shutil

import numpy as np
import pytest

import odkit
from odkit.io.atomic import atomic_folder
from odkit.io.orbits.files import read_orbit
from odkit.report import replay_files
from odkit.report.run_files import write_run_files

pytestmark = pytest.mark.filterwarnings("ignore::odkit.OdkitWarning")
EXPOSURES = {
    "duration_s": 14_400,
    "pulsar.*.sigma_s": None,
    "observing": {"exposure_s": 1500.0, "interval_s": 1800.0},
    "detector.area_cm2": 40_000.0,
    "dynamics.acceleration_psd_m2_s3": 1e-4,
}
BURN = {"at_s": 4200.0, "delta_v_m_s": [0.0, 3.0, 0.0], "axes": "rtn", "magnitude_sigma": 0.05}
STATION = {"name": "Site", "latitude_deg": 10.0, "longitude_deg": 75.0, "height_m": 0.0, "range_sigma_m": 3.0}
PASSES = [{"station": "Site", "start_s": start, "duration_s": 1300.0} for start in (100.0, 3300.0)]
ELEMENTS = {"semi_major_axis_km": 6800.0, "inclination_deg": 51.0, "raan_deg": 60.0, "true_anomaly_deg": 5.0}
DEPUTY = {"elements": ELEMENTS, "position_sigma_km": 1.0, "velocity_sigma_km_s": 0.001}
CASES = {
    "instants, one at a burn": {"duration_s": 9000, "maneuver": [BURN]},
    "exposures with gaps, a burn and faults": EXPOSURES
    | {
        "maneuver": [BURN],
        "pulsar.*.errors": "published",
        "fault": [
            {"kind": "fade", "at_s": 0.0, "pulsar": "J0218+4232", "factor": 0.01},
            {"kind": "glitch", "at_s": 9000.0, "pulsar": "B1821-24", "frequency_step": 1e-9},
            {"kind": "burn", "at_s": 10_000.0, "delta_v_m_s": [0.0, 0.2, 0.0]},
        ],
    },
    "an exposure from an epoch in another scale": EXPOSURES
    | {"epoch": "2027-03-01T00:00:00 TDB", "duration_s": 3600}
    | {"observing.visibility": False},
    "faint photons": EXPOSURES | {"detector.area_cm2": 1900.0, "measurements.level": "photon", "duration_s": 9000},
    "a prior in RTN axes": {"duration_s": 3000, "orbit.sigma_axes": "rtn", "orbit.position_sigma_km": [0.1, 30.0, 0.1]},
    "a formation with a crosslink": EXPOSURES
    | {
        "duration_s": 7200,
        "spacecraft": [
            {"name": "deputy", "orbit": DEPUTY, "maneuver": [BURN], "without": ["detector.area_cm2"]}
            | {"position_fix": [{"sigma_m": 2000.0, "interval_s": 2400.0}], "clock": {"bias_s": 1e-3}}
        ],
        "crosslink": [{"to": "deputy", "range_sigma_m": 30.0, "range_rate_sigma_m_s": 0.1, "interval_s": 1700.0}],
    },
    "a lander that is seldom measured": {
        "orbit": None,
        "dynamics": None,
        "filter": None,
        "surface": {"body": "moon", "latitude_deg": -40.0, "longitude_deg": 10.0, "position_sigma_km": 1.0},
        "observing.interval_s": 20_000.0,
        "observing.visibility": True,
        "duration_s": 200_000,
    },
    "close passes, a camera and fixes": {
        "duration_s": 6000,
        "orbit.elements": {"semi_major_axis_km": 42_164.0, "true_anomaly_deg": 180.0},
        "station": [STATION | {"range_bias": {"pass_sigma_m": 30.0}}],
        "tracking.timetable": PASSES,
        "camera": [{"body": "moon", "sigma_deg": 1e-4, "center_sigma_km": 2.0, "interval_s": 1200.0}],
        "position_fix": [{"sigma_m": 2000.0, "interval_s": 2400.0}],
    },
}


def simulated(changes):
    return odkit.run(odkit.load("benchmark-leo").replace(changes), trial=3)


@pytest.fixture(scope="module")
def exposed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("exposed")
    run = simulated(EXPOSURES)
    run.save(folder)
    return run, folder


@pytest.mark.parametrize("case", CASES)
def test_the_files_replay_the_run_wherever_they_are_moved(case, tmp_path):
    run = simulated(CASES[case])
    with atomic_folder(tmp_path / "first") as staging:  # as save does, without the time that the report takes
        write_run_files(staging, run)
    shutil.move(tmp_path / "first", tmp_path / "moved")
    again = odkit.run(tmp_path / "moved/simulated.toml")
    assert not again.summary["simulated"]
    assert set(again.summary["warnings"]) <= set(run.summary["warnings"])
    assert again.status.values.tolist() == run.status.values.tolist()
    assert (np.abs(again.estimate.values - run.estimate.values) <= 0.01 * run.sigma.values).all()
    assert again.sigma.values == pytest.approx(run.sigma.values, rel=1e-3)
    assert again.position_error_km.values == pytest.approx(run.position_error_km.values, abs=1e-3)


def test_the_first_three_columns_are_plain_toas_of_the_truth(exposed, tmp_path):
    """On the true orbit and with the clock's true bias taken off, they scatter by their sigmas."""
    run, folder = exposed
    rows = list(csv.reader((folder / "simulated-toas.csv").read_text().splitlines()))
    plain = [rows[0][:3]]
    for (pulsar, time, sigma_s, *_), bias_s in zip(rows[1:], run.truth.sel(state="clock_bias").values, strict=True):
        plain.append([pulsar, (odkit.Epoch.parse(time, "TT") + bias_s).iso(12), sigma_s])
    (tmp_path / "plain.csv").write_text("\n".join(map(",".join, plain)))
    known = {"orbit": {"oem": folder / "simulated-truth.oem", "known": True}, "dynamics": None, "output": None}
    known |= {"clock": {"bias_sigma_s": 0.0, "rate_sigma": 0.0, "noise": "none"}}
    found = odkit.run(
        odkit.load(folder / "simulated.toml").replace(known | {"measurements.toas": tmp_path / "plain.csv"})
    )
    assert found.summary["accepted"] == len(rows) - 1
    assert found.summary["verdict"] == "consistent"


def test_the_truth_is_one_smooth_path_through_the_runs_own(exposed):
    run, folder = exposed
    truth = read_orbit(folder / "simulated-truth.oem")
    epoch = odkit.Epoch.parse(run.dataset.epoch)
    assert np.abs(truth.state(epoch, run.seconds.values).T - 1e3 * run.truth.values[:, :6]).max() < 1e-4
    _, errors = truth.state_and_error(epoch, np.arange(0.0, 14_400.0, 7.0))
    assert errors.max() < 20.0  # one exposure's process noise is 340 m
    assert not truth.jumps(epoch, 0.0, 14_400.0)


def test_a_run_on_exposures_resumes_and_an_opened_result_saves_the_same_files(exposed, tmp_path):
    run, folder = exposed
    header, *rows = (folder / "simulated-toas.csv").read_text().splitlines()
    scenario = odkit.load(folder / "simulated.toml")
    for name, part in (("early", rows[:3]), ("late", rows[3:])):
        (tmp_path / f"{name}.csv").write_text("\n".join([header, *part]))
    odkit.run(scenario.replace({"measurements.toas": tmp_path / "early.csv"})).save(tmp_path / "early")
    resumed = odkit.run(scenario.replace({"measurements.toas": tmp_path / "late.csv"}), resume=tmp_path / "early")
    assert (np.abs(resumed.estimate.values - run.estimate.values) <= 1e-4 * run.sigma.values).all()

    odkit.open_result(folder).save(tmp_path / "again")
    for name in ("simulated.toml", "simulated-toas.csv"):
        assert (tmp_path / "again" / name).read_text() == (folder / name).read_text()


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ("900:1800,-5.0", "line 2: spans_before_s must list spans in order"),
        ("900:0,", "line 2: spans_before_s and mean_phase go together"),
        ("900:0,nan", "line 2: cannot read 'nan' in mean_phase"),
        ("9000:0,-5.0", "line 2: this exposure starts before the epoch"),
    ],
)
def test_a_bad_exposure_is_refused_with_its_line(exposed, tmp_path, cells, message):
    _, folder = exposed
    text = f"pulsar,time,sigma_s,spans_before_s,mean_phase\nB1821-24,2026-01-01T01:00:00.123456789,1e-5,{cells}\n"
    (tmp_path / "toas.csv").write_text(text)
    with pytest.raises(odkit.InputError, match=message):
        odkit.run(odkit.load(folder / "simulated.toml").replace({"measurements.toas": tmp_path / "toas.csv"}))


def test_a_failure_of_the_export_loses_no_other_file(exposed, tmp_path, monkeypatch):
    run, _ = exposed
    monkeypatch.setattr(replay_files, "toas_of", lambda dataset, craft: dataset["missing"])
    with pytest.warns(odkit.OdkitWarning, match="simulated-toas.csv is not written"):
        run.save(tmp_path)
    assert (tmp_path / "estimate.oem").exists()
    assert not (tmp_path / "simulated.toml").exists()
