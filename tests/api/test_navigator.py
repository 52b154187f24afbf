import csv
import json
import subprocess
import sys

import numpy as np
import pytest
from astropy.time import Time

import odkit

FEED = """
import csv, sys, odkit
navigator = odkit.Navigator.open(sys.argv[1])
for row in list(csv.DictReader(open(sys.argv[2])))[int(sys.argv[3]):]:
    navigator.update(**row)
navigator.save(sys.argv[1])
"""


@pytest.fixture
def case(shared):
    return odkit.load(shared / "cases/sentinel3a")


def rows_of(scenario):
    return list(csv.DictReader(scenario.measurements.toas.open()))


def fed(navigator, rows):
    for row in rows:
        navigator.update(**row)
    return navigator


def test_saved_midway_and_reopened_in_another_process_it_ends_where_a_run_does(case, tmp_path):
    rows, file = rows_of(case), tmp_path / "state.json"
    fed(odkit.Navigator(case), rows[:70]).save(file)
    subprocess.run([sys.executable, "-c", FEED, file, case.measurements.toas, "70"], check=True)
    found, result = odkit.Navigator.open(file).predict(rows[-1]["time"]), odkit.run(case)
    assert np.linalg.norm(found.position_km - result.summary["position_km"]) < 2e-6
    assert found.position_sigma_km == pytest.approx(result.summary["position_sigma_km"], rel=1e-9)
    assert len(json.loads(file.read_text())["rows"]) < 100  # the file does not grow with the flight


def test_burns_and_fault_recovery_survive_any_number_of_saves(case, tmp_path):
    """The burn never happened, so the filter has to find that out."""
    burns = [{"at_s": 100_000.0, "delta_v_m_s": [0, 3.0, 0], "axes": "rtn"}]
    case, file, findings = case.replace({"maneuver": burns}), tmp_path / "state.json", []
    navigator, result = odkit.Navigator(case), odkit.run(case)
    for number, row in enumerate(rows_of(case)):
        findings += navigator.update(**row).findings
        if number % 13 == 12:
            navigator.save(file)
            navigator = odkit.Navigator.open(file)
    assert findings == [decision["finding"] for decision in result.summary["decisions"]] and "burn" in findings
    assert np.linalg.norm(navigator.predict(row["time"]).position_km - result.summary["position_km"]) < 2e-6


def test_a_refusal_and_a_prediction_leave_it_as_it_was(case, tmp_path):
    rows = rows_of(case)
    navigator = fed(odkit.Navigator(case), rows[:3] + rows[4:6])
    navigator.save(tmp_path / "before")
    for row, cause in [
        (rows[3], "is late"),
        (rows[5], "is repeated"),
        (rows[1], "is repeated"),
        (rows[6] | {"pulsar": "B1937+12"}, "did you mean B1937"),
        (rows[6] | {"sigma_s": "nan"}, "finite"),
        (rows[6] | {"sigma_s": -1}, "positive"),
        (rows[6] | {"time": "2081-12-26T00:00:00"}, "too far"),
        (rows[6] | {"time": 5.0}, "cannot read"),
    ]:
        with pytest.raises(odkit.InputError, match=cause):
            navigator.update(**row)
    stamp = "2018-12-30T00:00:00"
    ahead = [navigator.predict(time) for time in (stamp, Time(stamp, scale="tt"), odkit.Epoch.parse(stamp, "TT"))]
    assert np.ptp([found.position_km for found in ahead], axis=0).max() < 1e-6
    assert np.trace(ahead[0].covariance[:3, :3]) == pytest.approx(ahead[0].position_sigma_km ** 2)
    with pytest.raises(odkit.InputError, match="before the navigator"):
        navigator.predict(rows[0]["time"])
    navigator.save(tmp_path / "after")
    assert (tmp_path / "before").read_text() == (tmp_path / "after").read_text()


def test_a_prediction_longer_than_any_run_is_refused():
    with pytest.raises(odkit.InputError, match=r"about 2\.\d+e\+05 orbits"):  # 38 years of 93 minutes each
        odkit.Navigator("benchmark-leo").predict("2064-01-01T00:00:00")


def test_resuming_from_the_command_line(case, cli, tmp_path):
    header, *lines = case.measurements.toas.read_text().splitlines(keepends=True)
    toas, scenario, out = tmp_path / "toas.csv", tmp_path / "scenario.toml", tmp_path / "out"
    case.replace({"measurements.toas": toas}).save(scenario)
    toas.write_text("".join([header, *lines[:30], *lines[31:50]]))
    assert cli("run", scenario, "--out", out).status == 0
    before = (out / "result.nc").read_bytes()
    toas.write_text("".join([header, *lines[:60]]))
    late = cli("run", "--resume", out)
    assert late.status == 2 and "line 32" in late.err and "late" in late.err
    other = cli("run", scenario, "--resume", out, "--set", "dynamics.gravity_degree=4")
    assert other.status == 2 and "dynamics: differs" in other.err
    assert (out / "result.nc").read_bytes() == before
    for rows in ([*lines[:30], *lines[31:90]], lines[90:]):  # a longer file, then one of new rows alone
        toas.write_text("".join([header, *rows]))
        assert cli("run", scenario, "--resume", out)[::2] == (0, "")
    toas.write_text("".join([header, *lines[:30], *lines[31:]]))
    assert np.abs(odkit.open_result(out).estimate - odkit.run(scenario).estimate)[:, :3].max() < 1e-9
