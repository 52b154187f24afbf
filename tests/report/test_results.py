import csv
import errno
import json
import pickle
import re
from pathlib import Path

import pytest
import xarray as xr

import odkit

HOSTILE = '=1+1 <script>alert("x")</script> $\\frac{$ _\nMETA_STOP'


@pytest.fixture(scope="module")
def results():
    scenario = odkit.load("benchmark-leo").replace({"duration_s": 30_000, "seed": 4})
    return {
        "run": odkit.run(scenario.replace({"filter.smooth": True})),
        "montecarlo": odkit.montecarlo(scenario, 16, workers=1, keep_histories=True),
        "lincov": odkit.lincov(scenario),
        "sweep": odkit.sweep(scenario, {"clock.noise": ["uso", "csac"]}, workers=1),
        "tune": odkit.tune(scenario, only="process"),
    }


@pytest.mark.parametrize("kind", ["run", "montecarlo", "lincov", "sweep", "tune"])
def test_a_result_shows_plots_saves_and_opens_again(results, tmp_path, kind):
    result = results[kind]
    result.save(tmp_path)
    opened = odkit.open_result(tmp_path)
    assert type(opened) is type(result) and repr(opened) == repr(result)
    xr.testing.assert_identical(opened.dataset, result.dataset)
    assert json.loads((tmp_path / "summary.json").read_text()) == result.summary
    assert (opened.summary["odkit_version"], opened.summary["format"], opened.scenario.seed) == (
        odkit.__version__,
        1,
        4,
    )
    assert opened.plot()._repr_png_().startswith(b"\x89PNG") and "<table>" in opened._repr_html_()
    report = (tmp_path / "report.html").read_text()
    assert not re.search(r"href|src=|https?:|url\(|@import", report) and "default-src 'none'" in report
    assert repr(pickle.loads(pickle.dumps(result))) == repr(result)


def test_a_stored_run_is_read_by_the_names_of_its_states(results, tmp_path):
    usual = results["run"]
    turned = type(usual)(usual.dataset.roll(state=2, row=2, column=2, roll_coords=True))
    assert turned.state.values[2] == "x"
    texts = []
    for name, result in (("usual", usual), ("turned", turned)):
        result.save(tmp_path / name)
        files = [(tmp_path / name / file).read_text() for file in ("estimate.oem", "trajectory.oem", "report.html")]
        texts.append([re.sub("CREATION_DATE.*", "", text) for text in files])
    assert texts[0] == texts[1]


def test_a_saved_scenario_repeats_the_run(results):
    xr.testing.assert_identical(odkit.run(results["run"].scenario).dataset, results["run"].dataset)


def test_covariance_is_found_by_name(results):
    result = results["run"]
    assert result.covariance.sel(row="x", column="x")[-1] == pytest.approx(result.sigma.sel(state="x")[-1] ** 2)
    with pytest.raises(AttributeError, match="did you mean covariance"):
        _ = result.covarience
    with pytest.raises(odkit.InputError, match="use one of position, velocity"):
        result.plot("orbit")


def test_users_text_stays_text(tmp_path):
    (tmp_path / "own.par").write_text("PSR X\nRAJ 18:24:32\nDECJ -24:52:10\nF0 327.4\nPEPOCH 61000\n")
    changes = {
        "name": HOSTILE,
        "pulsar.1.name": HOSTILE,
        "pulsar.1.par": tmp_path / "own.par",
        "pulsar.1.phase_offset.sigma_s": 1e-6,
    }
    scenario = odkit.load("benchmark-leo").replace(changes | {"duration_s": 6000})
    for result in (
        odkit.lincov(scenario),
        odkit.sweep(scenario, {"name": [HOSTILE, "$"]}, workers=1),
        odkit.run(scenario),
    ):
        result.save(tmp_path)
        report = (tmp_path / "report.html").read_text()
        assert report.count("<script") == report.count("</script") == 2 and "<script>alert" not in report
        assert "<script" not in result._repr_html_()
        result.plot("timeline" if "pulsar" in result.dataset.coords else None).draw_without_rendering()
        assert odkit.open_result(tmp_path).scenario.name == HOSTILE
    for name in ("estimates.csv", "sweep.csv"):
        with (tmp_path / name).open(newline="") as file:
            assert not any(cell.startswith("=") for row in csv.reader(file) for cell in row)
    assert (tmp_path / "estimate.oem").read_text().splitlines().count("META_STOP") == 1


def test_a_full_disk_leaves_earlier_results_whole(results, tmp_path, monkeypatch):
    results["lincov"].save(tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}

    def full(path, data):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", full)
    with pytest.raises(odkit.InputError, match="No space left"):
        results["run"].save(tmp_path)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_other_files_and_newer_formats_are_refused(results, tmp_path):
    (tmp_path / "text.nc").write_text("no")
    results["lincov"].dataset.assign_attrs(format=2).to_netcdf(tmp_path / "newer.nc", engine="h5netcdf")
    for name, words in (("text.nc", "not a netCDF file"), ("newer.nc", "upgrade odkit"), ("absent", "no such result")):
        with pytest.raises(odkit.InputError, match=words):
            odkit.open_result(tmp_path / name)
