"""Resuming a run on a simulated TDM, against one long run on the whole of it."""

import re
import warnings
from pathlib import Path

import numpy as np
import pytest

import odkit
from odkit.io.stored.results import write_dataset
from odkit.scenario.schema import validate

EPOCH = odkit.Epoch.parse("2024-03-01T00:00:00 TT")
PULSARS = ("B1937+21", "B1821-24")
CUT_S = 2500.0  # in the first station's only pass, and before the second's
DATUM = re.compile(r"(?:RANGE|DOPPLER_INTEGRATED|ANGLE_\d) = (\S+) ")


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    """A scenario on a simulated TDM whose ranges have a modulus, and its run. The light time is nine minutes."""
    folder = tmp_path_factory.mktemp("whole")
    noise = {"range_sigma_m": 3.0, "range_rate_sigma_m_s": 2e-4, "range_bias": {"pass_sigma_m": 10.0}}
    elements = {"semi_major_axis_km": 2.3e8, "eccentricity": 0.05, "true_anomaly_deg": 175.0}
    passes = [("North", 600, 1800), ("South", 2000, 2400)]
    values = {
        "format": 1,
        "epoch": str(EPOCH),
        "duration_s": 5000.0,
        "orbit": {"center": "sun", "elements": elements, "position_sigma_km": 1.0, "velocity_sigma_km_s": 1e-4},
        "clock": {"keeps": "TDB", "bias_sigma_s": 1e-6, "rate_sigma": 1e-12, "noise": "rubidium"},
        "station": [
            {"name": name, "latitude_deg": latitude, "longitude_deg": 15.0, "height_m": 100.0} | noise
            for name, latitude in (("North", 35.0), ("South", -25.0))
        ],
        "tracking": {
            "kinds": ["range", "doppler"],
            "interval_s": 300.0,
            "timetable": [{"station": name, "start_s": start, "duration_s": span} for name, start, span in passes],
        },
    }
    simulated = validate(values, "tracked.toml", Path.cwd())
    odkit.run(simulated).save(folder)
    text = (folder / "simulated.tdm").read_text().replace("RANGE_UNITS = km", "RANGE_UNITS = km\nRANGE_MODULUS = 32768")
    text = re.sub(r"(?m)^(RANGE = \S+) (\S+)", lambda row: f"{row[1]} {float(row[2]) % 32768:.9f}", text)
    (folder / "whole.tdm").write_text(text)
    scenario = simulated.replace({"tracking.timetable": None, "measurements.tdm": folder / "whole.tdm"})
    run = odkit.run(scenario)
    assert run.summary["verdict"] == "consistent" and not run.summary["rejected"]
    return scenario, run


def between(scenario, file, first, last):
    """The scenario, on a TDM of the rows that are tagged between two times."""

    def is_kept(line):
        return not (datum := DATUM.match(line)) or first <= odkit.Epoch.parse(datum[1], "TDB") - EPOCH.to("TDB") < last

    lines = scenario.measurements.tdm.read_text().splitlines(keepends=True)
    text = "".join(filter(is_kept, lines))
    file.write_text(re.sub(r"META_START(?:(?!META_STOP)[\s\S])*META_STOP\nDATA_START\nDATA_STOP\n", "", text))
    return scenario.replace({"measurements.tdm": file})


def assert_same(resumed, run):
    assert resumed.channel.values.tolist() == run.channel.values.tolist()
    assert np.abs(resumed.estimate - run.estimate).values == pytest.approx(0.0, abs=1e-9)
    assert resumed.summary["warnings"] == run.summary["warnings"]


@pytest.mark.parametrize("first", [0.0, 1500.0, CUT_S], ids=["longer", "overlapping", "new rows only"])
def test_a_tdm_carries_a_run_on(whole, tmp_path, first):
    scenario, run = whole
    odkit.run(between(scenario, tmp_path / "a.tdm", 0.0, CUT_S)).save(tmp_path)
    (tmp_path / "a.tdm").unlink()
    resumed = odkit.run(between(scenario, tmp_path / "a.tdm", first, 1e9), resume=tmp_path)
    assert_same(resumed, run)
    assert resumed.at(5000.0).state.values == pytest.approx(run.at(5000.0).state.values, abs=1e-9)


def test_a_run_is_carried_on_again_and_again(whole, tmp_path):
    scenario, run = whole
    odkit.run(scenario.replace({"duration_s": 1250.0})).save(tmp_path)  # a count is under way then
    for first, last in ((1200.0, 1900.0), (1900.0, 3000.0), (3000.0, 1e9)):
        odkit.run(between(scenario, tmp_path / "new.tdm", first, last), resume=tmp_path).save(tmp_path)
    assert_same(odkit.open_result(tmp_path), run)


def test_toas_and_a_tdm_are_carried_on_together(whole, tmp_path):
    """Both are cut at one time, so the new tracking left the spacecraft before the last of the old TOAs."""
    scenario = whole[0].replace({"pulsar": [{"name": name} for name in PULSARS], "recovery.enabled": False})

    def with_toas(name, first, last):
        times = [time for time in range(150, 4500, 330) if first <= time < last]
        rows = [f"{PULSARS[time // 330 % 2]},{(EPOCH.to('TDB') + time).iso()},5e-4\n" for time in times]
        (tmp_path / f"{name}.csv").write_text("pulsar,time,sigma_s\n" + "".join(rows))
        changes = {"measurements.toas": tmp_path / f"{name}.csv", "filter.cycle_sigma": 0.5}
        return between(scenario, tmp_path / f"{name}.tdm", first, last).replace(changes)

    with pytest.warns(odkit.OdkitWarning):  # that the catalogue's phases suit only simulations
        odkit.run(with_toas("first", 0.0, CUT_S)).save(tmp_path)
        assert_same(odkit.run(with_toas("second", CUT_S, 1e9), resume=tmp_path), odkit.run(with_toas("all", 0.0, 1e9)))


def test_a_late_row_a_changed_one_and_a_missing_file_are_refused(whole, tmp_path):
    scenario, _ = whole
    odkit.run(between(scenario, tmp_path / "a.tdm", 1000.0, CUT_S)).save(tmp_path)
    with pytest.raises(odkit.InputError, match=r"whole.tdm: line \d+: this measurement of North_range is late"):
        odkit.run(scenario, resume=tmp_path)
    with pytest.raises(odkit.InputError, match=r"measurements\.tdm: name the file"):
        odkit.run(scenario.replace({"measurements.tdm": None}), resume=tmp_path)
    changed = between(scenario, file := tmp_path / "b.tdm", 2000.0, 1e9)
    with pytest.raises(odkit.InputError, match="has lost some"):
        odkit.run(changed.replace({"duration_s": 1600.0}), resume=tmp_path)
    file.write_text(re.sub(r"(?m)^(RANGE = \S+) \S+", r"\1 123.0", file.read_text(), count=1))
    with pytest.raises(odkit.InputError, match=r"b.tdm: line \d+: repeats a measurement .* another value"):
        odkit.run(changed, resume=tmp_path)


def test_a_result_that_lacks_its_tdms_metadata_needs_the_old_rows(whole, tmp_path):
    """As the first releases wrote it. Without their modulus the old ranges would be misread."""
    scenario, run = whole
    first = odkit.run(between(scenario, tmp_path / "a.tdm", 0.0, CUT_S))
    write_dataset(tmp_path / "result.nc", first.dataset.drop_dims("tdm_field"))
    assert_same(odkit.run(scenario, resume=tmp_path), run)
    with pytest.raises(odkit.InputError, match="holds the old rows too"), warnings.catch_warnings(action="ignore"):
        odkit.run(between(scenario, tmp_path / "b.tdm", CUT_S, 1e9), resume=tmp_path)
