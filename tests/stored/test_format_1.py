"""Simulated files as the first release wrote them. They are never rewritten: every later release must open them."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import odkit
from odkit.io.timing.templates import read_template_file
from odkit.io.timing.toas import read_toas
from odkit.studies.trials import TrialJob

STORED = Path(__file__).with_name("format-1")


@pytest.mark.parametrize("kind", ["run", "montecarlo", "lincov", "sweep", "tune"])
def test_a_result_opens_and_saves_again(kind, tmp_path):
    result = odkit.open_result(STORED / f"{kind}.nc")
    result.save(tmp_path)
    assert result.summary["kind"] == kind
    assert result.scenario.model_dump() == odkit.load(STORED / "scenario.toml").model_dump()


def test_the_scenario_gives_the_same_covariance():
    stored, fresh = odkit.open_result(STORED / "lincov.nc"), odkit.lincov(STORED / "scenario.toml")
    assert fresh.sigma.values == pytest.approx(stored.sigma.values, rel=1e-4)


def test_a_checkpoint_resumes(tmp_path, monkeypatch):
    shutil.copytree(STORED / "chunks", tmp_path / "chunks")
    flown, fly = [], TrialJob.__call__
    monkeypatch.setattr(TrialJob, "__call__", lambda job, trials: flown.append(trials) or fly(job, trials))
    resumed = odkit.montecarlo(STORED / "scenario.toml", 8, workers=1, out=tmp_path)
    assert resumed.final_error.equals(odkit.open_result(STORED / "montecarlo.nc").final_error)
    assert flown == [range(1)]  # one trial is replayed, to see that this release still agrees


@pytest.mark.parametrize(("name", "count"), [("navigator.json", 30), ("navigator-tracked.json", 8)])
def test_a_navigator_opens_whole_and_goes_on(name, count, tmp_path):
    stored = json.loads((STORED / name).read_text())
    now = stored["now"]
    odkit.Navigator.open(STORED / name).save(tmp_path / name)
    navigator = odkit.Navigator.open(tmp_path / name)
    found = navigator.predict(now["seconds"])
    sigma_km = np.linalg.norm(np.array(now["factor"])[:3]) / 1e3
    assert f": {count} measurements" in repr(navigator) and found.state.state.values.tolist() == stored["states"]
    assert found.position_km == pytest.approx(np.ravel(now["state"][:3]) / 1e3, abs=1e-3 * sigma_km)
    assert found.position_sigma_km == pytest.approx(sigma_km, rel=1e-4)
    channel, seconds, _, sigma, value = stored["rows"][-1]
    later = odkit.Epoch.parse(navigator.time, "TT") + 1.0
    update = (
        navigator.update(channel, later, sigma) if value is None else navigator.measure(channel, later, value, sigma)
    )
    assert np.isfinite(update.residual) and navigator.predict(seconds + 60).position_sigma_km < 1.1 * sigma_km


def test_a_navigators_last_measurements_are_kept_for_recovery(tmp_path):
    first = STORED / "navigator-tracked.json"
    odkit.Navigator.open(first).save(tmp_path / "again.json")
    stored, again = (json.loads(file.read_text()) for file in (first, tmp_path / "again.json"))
    assert [row[:5] for row in again["rows"]] == stored["rows"]


def test_a_navigator_whose_timing_models_have_changed_says_so_and_still_knows_its_toas(tmp_path):
    """The catalogue's astrometry of B1821-24 has been corrected since."""
    with pytest.warns(odkit.OdkitWarning, match="the saved estimate stands"):
        odkit.Navigator.open(STORED / "navigator.json").save(tmp_path / "again.json")
    navigator = odkit.Navigator.open(tmp_path / "again.json")
    with pytest.raises(odkit.InputError, match="is repeated"):
        navigator.update("J0218+4232", navigator.time, 1e-5)


def test_a_template_and_its_toas_are_read():
    template, toas = read_template_file(STORED / "template.csv"), read_toas(STORED / "toas.csv", "TT", ["J0437-4715"])
    assert (template.pulsar, len(toas.times)) == ("J0437-4715", 3)
    assert template.pulsed_rate == pytest.approx(0.283, rel=0.2)
