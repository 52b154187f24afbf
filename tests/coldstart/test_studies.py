import csv
import json
import pickle
import shutil

import numpy as np
import pytest

import odkit
from odkit.astro.ephemeris import Ephemeris
from odkit.astro.time import Epoch
from odkit.coldstart.study import trials as coldstart_trials
from odkit.coldstart.study.finding import find
from odkit.coldstart.study.hand_over import handed_over
from odkit.coldstart.study.setup import set_up
from odkit.simulation.truth import Truth

pytestmark = pytest.mark.filterwarnings("ignore::odkit.errors.OdkitWarning")


@pytest.fixture
def lost(shared):
    return odkit.load(shared / "cases/cold-fixed")


@pytest.fixture
def answer(shared):
    return json.loads((shared / "cases/cold-fixed/answers.json").read_text())


def is_at(fix, position_km, bias_s):
    near = np.linalg.norm(np.subtract(fix["position_km"], position_km)) < 3 * fix["position_sigma_km"]
    return near and abs(fix["clock_bias_s"] - bias_s) < 3 * fix["clock_bias_sigma_s"]


def test_cold_fixed_is_fixed_at_its_answer(cli, shared, answer, tmp_path):
    assert cli("coldstart", shared / "cases/cold-fixed/scenario.toml", "--out", tmp_path).status == 0
    fix = json.loads((tmp_path / "fix.json").read_text())
    assert (fix["format"], fix["status"], fix["candidates"]) == (1, "fixed", 1)
    assert fix["probability"] > 0.999
    assert is_at(fix, answer["position_km"], answer["clock_bias_s"])


def test_cold_ambiguous_says_how_many_fit_and_what_would_help(cli, shared, tmp_path):
    assert cli("coldstart", shared / "cases/cold-ambiguous/scenario.toml", "--out", tmp_path).status == 3
    fix = json.loads((tmp_path / "fix.json").read_text())
    assert (fix["status"], fix["complete"], len(fix["best_candidates"])) == ("ambiguous", False, 10)
    assert fix["candidates"] > 1e8
    assert fix["probability"] < 1e-7
    assert "position_km" not in fix
    assert fix["advice"][0]["pulsar"] == "B0531+21"


@pytest.mark.parametrize("center", ["moon", "sun", "jupiter", "barycenter"])
def test_any_centre_and_shape_give_the_same_place(lost, answer, center):
    earth = Ephemeris().relative_state("earth", center, Epoch.parse(lost.epoch), 0.96)[:3] / 1e3
    volume = {"center": center, "position_km": earth + answer["position_km"] + 5e4, "max_speed_km_s": 50.0}
    shape = {"half_widths_km": [1e5, 2e5, 1e5]} if center == "moon" else {"semi_axes_km": [3e5, 2e5, 1e5]}
    fix = odkit.coldstart(lost.replace({"coldstart": volume | shape | {"axes": "ecliptic"}})).summary
    assert is_at(fix, earth + answer["position_km"], answer["clock_bias_s"])


def test_a_clock_that_is_known_to_be_far_out_is_allowed_for(shared, answer, tmp_path):
    shutil.copytree(shared / "cases/cold-fixed", tmp_path / "case")
    shutil.copytree(shared / "cases/pulsars", tmp_path / "pulsars")
    toas = tmp_path / "case/toas.csv"
    toas.chmod(0o644)
    toas.write_text(toas.read_text().replace("T00:00:", "T00:02:"))
    fix = odkit.coldstart(odkit.load(tmp_path / "case").replace({"clock.bias_s": -120.0})).summary
    assert is_at(fix, answer["position_km"], answer["clock_bias_s"] - 120)


@pytest.mark.parametrize("change", [{"coldstart.radius_km": 2e5}, {"clock.bias_sigma_s": 1e-4}])
def test_false_premises_give_no_fix(lost, change):
    assert odkit.coldstart(lost.replace(change)).summary["status"] == "none"


def test_a_bad_toa_gives_no_fix_and_is_named(lost, answer, tmp_path):
    (tmp_path / "toas.csv").write_text(lost.measurements.toas.read_text().replace(".988771540", ".989171540"))
    near = {"coldstart.position_km": answer["position_km"], "coldstart.radius_km": 5e4}
    fix = odkit.coldstart(lost.replace(near | {"measurements.toas": tmp_path / "toas.csv"})).summary
    assert (fix["status"], fix["suspect_pulsars"]) == ("none", ["B1937+21"])


def test_a_run_on_cold_fixed_counts_each_toa_once(cli, shared, tmp_path):
    assert cli("run", shared / "cases/cold-fixed", "--out", tmp_path).status == 0
    fix, summary = (json.loads((tmp_path / name).read_text()) for name in ("fix.json", "summary.json"))
    with (tmp_path / "estimates.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [row["status"] for row in rows] == ["searched"] * 9
    assert summary["position_sigma_km"] == pytest.approx(fix["position_sigma_km"], rel=0.01)
    assert summary["position_km"] == pytest.approx(fix["position_km"], abs=0.01)
    assert (tmp_path / "estimate.oem").exists()


def test_a_run_with_no_fix_exits_3_and_still_writes(cli, shared, tmp_path):
    assert cli("run", shared / "cases/cold-ambiguous", "--out", tmp_path).status == 3
    written = {path.name for path in tmp_path.iterdir()}
    assert written == {"fix.json", "summary.json", "estimates.csv", "result.nc", "report.html"}
    assert odkit.open_result(tmp_path).summary["status"] == "ambiguous"


def test_sentinel_3a_is_recovered_from_2000_km_along_its_orbit(shared):
    scenario = odkit.load(shared / "cases/sentinel3a")
    scenario.coldstart = {"center": "earth", "radius_km": 1.0, "max_speed_km_s": 0.03}
    state = 1e3 * np.array([*scenario.orbit.position_km, *scenario.orbit.velocity_km_s])
    scenario.coldstart.position_km, scenario.coldstart.velocity_km_s = state[:3] / 1e3, state[3:] / 1e3
    ahead = set_up(scenario).volume(2e6 / np.linalg.norm(state[3:])).middle / 1e3
    volume = {"position_km": ahead[:3], "velocity_km_s": ahead[3:], "half_widths_km": [30, 2500, 30], "axes": "rtn"}
    scenario.coldstart, scenario.orbit = {"center": "earth", "max_speed_km_s": 0.03} | volume, None
    result = odkit.run(scenario)
    assert result.summary["verdict"] == "consistent"
    assert result.summary["position_rms_km"] < 1.15 * 4.12
    assert (result.position_error_km < 3 * result.position_sigma_km).all()


def test_partials_stay_exact_over_many_orbits():
    """A small offset in height grows a hundredfold along the track, so the differences' steps must be short."""
    model, point = find(set_up(odkit.load("coldstart-leo")), 0).series.problem(21).model, np.full((1, 7), 0.3)
    steps = 1e-5 * np.eye(7)
    fine = (model.phases(point + steps) - model.phases(point - steps)).T / 2e-5
    np.testing.assert_allclose(model.linearised(point)[1][0], fine, atol=2e-3)


def with_every_error(mode="estimate"):
    """One detector in low orbit, where each kind of shared error is as large as the TOAs' own noise."""
    return odkit.load("coldstart-leo").replace(
        {
            "duration_s": 40_000,
            "observing.visibility": False,
            "clock.keeps": "proper",
            "clock.noise": "tcxo",
            "clock.rate_sigma": 1e-9,
            "dynamics.acceleration_psd_m2_s3": 1e-5,
            "dynamics.markov": {"sigma_m_s2": 2e-5, "time_s": 5000},
            "pulsar.B1821-24.phase_offset": {"sigma_s": 3e-5, "mode": mode},
            "pulsar.B1937+21.direction": {"sigma_mas": 10, "mode": mode},
            "pulsar.B0531+21.timing_noise": {"sigma_s": 3e-5, "time_s": 20_000, "mode": mode},
        }
    )


@pytest.mark.parametrize("mode", ["estimate", "consider"])
def test_the_covariance_handed_to_the_filter_describes_its_error_in_every_state(mode):
    setup, squares = set_up(with_every_error(mode).replace({"clock.keeps": "TT", "clock.noise": "csac"})), []
    for trial in range(25):
        mission = handed_over(find(setup, 3, trial))
        state, factor = mission.handover
        squares.append(np.linalg.solve(factor, state - Truth(mission, 3, [trial]).state[:, 0]) ** 2)
    assert np.mean(squares) == pytest.approx(1.0, abs=0.25)
    assert np.mean(squares, axis=0).max() < 2.5


def test_fixes_are_honest_with_a_free_running_clock_and_every_shared_error():
    summary = odkit.montecarlo(with_every_error(), 16, workers=1).summary
    assert summary["fixed"] >= 12
    assert summary["wrong"] == 0
    assert summary["nees_bounds"][0] < summary["nees_mean"] < summary["nees_bounds"][1]


@pytest.mark.parametrize("name", ["coldstart-cislunar", "coldstart-deep-space", "coldstart-leo"])
def test_each_shipped_scenario_is_fixed_and_flown(name):
    result = odkit.run(name)
    assert result.summary["coldstart"]["best_is_right"]
    assert result.summary["verdict"] in ("consistent", "fixed")
    assert name != "coldstart-leo" or result.summary["searched"] < result.summary["measurements"] / 2
    assert result.summary["position_error_km"] < 3 * result.summary["position_sigma_km"]


def test_trials_do_not_depend_on_workers_or_on_a_restart_and_can_be_replayed(lost, tmp_path, monkeypatch):
    alone = odkit.montecarlo(lost, 45, seed=4, workers=1)
    fly = coldstart_trials._Job._fly
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(coldstart_trials._Job, "_fly", lambda job, trial: fly(job, trial) if trial < 25 else 1 / 0)
        odkit.montecarlo(lost, 45, seed=4, workers=1, out=tmp_path)
    assert len(list(tmp_path.glob("chunks/*.npz"))) == 1
    assert odkit.montecarlo(lost, 45, seed=4, workers=2, out=tmp_path).dataset.equals(alone.dataset)
    assert odkit.open_result(tmp_path).summary == alone.summary
    assert alone.summary["fixed"] + alone.summary["ambiguous"] + alone.summary["none"] == 45
    assert odkit.coldstart(lost, seed=4, trial=31).summary["probability"] == alone.probability[31]


def test_a_worker_needs_none_of_the_files(shared, tmp_path):
    for folder in ("cold-fixed", "pulsars"):
        shutil.copytree(shared / "cases" / folder, tmp_path / "here" / folder)
    job = pickle.dumps(coldstart_trials._Job(set_up(odkit.load(tmp_path / "here/cold-fixed")), 0))
    (tmp_path / "here").rename(tmp_path / "gone")
    assert pickle.loads(job)(range(2))["right"].all()


def test_a_result_plots_and_shows_itself(lost):
    for result in (odkit.coldstart(lost), odkit.coldstart(lost.replace({"coldstart.radius_km": 1e5}))):
        assert result.summary["status"].capitalize() in result._repr_html_()
        assert result.candidate_position_km.shape == (result.summary["candidates"], 3)
        assert all(result.plot(name)._repr_png_().startswith(b"\x89PNG") for name in ("candidates", "residuals"))


def test_the_chance_of_a_fix_is_printed_before_observing(cli, shared, tmp_path):
    assert "is 0.0%" in cli("coldstart", shared / "cases/cold-ambiguous", "--predict", "--out", tmp_path).out
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ("coldstart.radius_km=100", "inside a body"),
        ("coldstart.semi_axes_km=[1,2,3]", "exactly one of"),
        ("coldstart.axes=rtn", "velocity_km_s"),
        ("coldstart.radius=5", "did you mean radius_km"),
        ("coldstart.max_toas=1000", "coldstart.max_toas"),
        ("coldstart.velocity_km_s=[1,0,0]", "inside the earth"),
        ("clock.bias_sigma_s=1e6", "clock.bias_sigma_s"),
        ("duration_s=0.1", "before the first measurement"),
    ],
)
def test_bad_input_is_refused_by_name(cli, shared, tmp_path, setting, words):
    outcome = cli("coldstart", shared / "cases/cold-fixed", "--set", setting, "--out", tmp_path)
    assert outcome.status == 2
    assert words in outcome.err


def test_a_scenario_without_the_table_is_refused(cli, tmp_path):
    outcome = cli("coldstart", "benchmark-leo", "--out", tmp_path)
    assert (outcome.status, "[coldstart]" in outcome.err) == (2, True)


def test_a_search_volume_beside_an_orbit_changes_no_flight():
    faint = odkit.load("lunar-orbit").replace({"duration_s": 86_400, "detector.area_cm2": 200})
    volume = {"center": "moon", "radius_km": 10_000, "max_speed_km_s": 2}
    with pytest.warns(odkit.OdkitWarning, match="starts from .orbit"):
        beside = odkit.lincov(faint.replace({"coldstart": volume}))
    assert np.array_equal(beside.sigma, odkit.lincov(faint).sigma)


def test_an_orbit_beside_a_search_volume_changes_no_search():
    lost = odkit.load("coldstart-cislunar")
    with pytest.warns(odkit.OdkitWarning, match="orbit.*on a search"):
        beside = odkit.coldstart(lost.replace({"orbit": odkit.load("geo").orbit.model_dump(exclude_defaults=True)}))
    assert beside.summary | {"warnings": []} == odkit.coldstart(lost).summary
