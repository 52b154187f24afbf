"""Several spacecraft in one filter, in each study."""

import numpy as np
import pytest

import odkit
from odkit.report.path_plots import trajectory
from odkit.scenario.members import each_alone
from odkit.scenario.spacecraft_table import MAX_SPACECRAFT

pytestmark = pytest.mark.filterwarnings("ignore::odkit.OdkitWarning")
QUIET = {"workers": 1, "progress": False}
END_S = 14_400.0
PULSARS = ("B1937+21", "B1821-24", "J0218+4232")
LINK = {"to": "deputy", "range_sigma_m": 30.0, "range_rate_sigma_m_s": 0.01, "interval_s": 1500.0}
BURN = {"at_s": 5000.0, "delta_v_m_s": [0.0, 1.0, 0.0], "axes": "rtn", "magnitude_sigma": 0.05}
MOON = {"name": "moon", "gm_sigma": 0.01}
OWN = {
    "clock": {"noise": "csac"},
    "dynamics": {"acceleration_psd_m2_s3": 1e-6},
    "detector": {"area_cm2": 50_000.0},
    "observing": {"interval_s": 1100.0},
    "maneuver": [BURN],
}


def orbit(anomaly_deg):
    elements = {"semi_major_axis_km": 26_560.0, "eccentricity": 0.01, "inclination_deg": 55.0}
    sigmas = {"position_sigma_km": 1.0, "velocity_sigma_km_s": 1e-4}
    return {"center": "earth", "elements": elements | {"true_anomaly_deg": anomaly_deg}} | sigmas


@pytest.fixture(scope="module")
def alone():
    tables = {
        "duration_s": END_S,
        "orbit": orbit(0.0),
        "clock": {"bias_sigma_s": 1e-6, "rate_sigma": 1e-11, "noise": "rubidium"},
        "dynamics": {"acceleration_psd_m2_s3": 1e-8},
        "detector": {"area_cm2": 100_000.0},
        "observing": {"exposure_s": 600.0, "interval_s": 900.0, "visibility": False},
        "pulsar": [{"name": name} for name in PULSARS],
        "filter": None,
    }
    return odkit.load("benchmark-leo").replace(tables)


@pytest.fixture(scope="module")
def pair(alone):
    return alone.replace({"spacecraft": [{"name": "deputy", "orbit": orbit(20.0), **OWN}]})


@pytest.fixture(scope="module")
def linked(pair):
    link = LINK | {"range_bias": {"sigma_m": 50.0}}
    return pair.replace({"crosslink": [link], "pulsar.*.phase_offset": {"sigma_s": 3e-6}})


def deputy(result):
    return result.summary["spacecraft"]["deputy"]


def test_with_nothing_in_common_they_are_two_separate_studies(alone, pair):
    changes = {f"{table}.{key}": value for table in OWN.keys() - {"maneuver"} for key, value in OWN[table].items()}
    first = odkit.lincov(alone).summary
    other = odkit.lincov(alone.replace(changes | {"orbit": orbit(20.0), "maneuver": [BURN]})).summary
    both = odkit.lincov(pair)
    for figure in ("late_position_rms_km", "late_velocity_rms_km_s", "late_clock_bias_rms_s"):
        assert both.summary[figure] == pytest.approx(first[figure], rel=1e-4)
        assert deputy(both)[figure] == pytest.approx(other[figure], rel=1e-4)
    apart = np.hypot(both.summary["final_position_rms_km"], deputy(both)["final_position_rms_km"])
    assert deputy(both)["final_relative_rms_km"] == pytest.approx(apart)


def test_monte_carlo_agrees_with_linear_analysis_and_replays_a_trial(linked, figure):
    trials = odkit.montecarlo(linked, 200, **QUIET)
    linear = odkit.lincov(linked)
    assert trials.summary["verdict"] == "consistent"
    for key in ("position_rms_km", "relative_rms_km", "relative_velocity_rms_km_s", "relative_clock_bias_rms_s"):
        assert deputy(trials)[f"late_{key}"] == pytest.approx(deputy(linear)[f"late_{key}"], rel=0.1)
    assert odkit.run(linked, trial=7).error.values[-1].tolist() == trials.final_error.values[7].tolist()
    flown_km, lincov_km = (deputy(study)["late_relative_rms_km"] for study in (trials, linear))
    figure("formation-relative", trials=trials.summary["trials"], km=flown_km, lincov_km=lincov_km)


def test_the_smoother_the_batch_and_the_unscented_filter_end_where_the_filter_does(linked):
    smoothed = odkit.run(linked.replace({"filter.smooth": True}))
    assert (smoothed.smoothed_relative_sigma_km <= 1.0001 * smoothed.relative_sigma_km).all()
    assert smoothed.smoothed_relative_sigma_km[0] < 0.7 * smoothed.relative_sigma_km[0]
    for kind in ("batch", "ukf"):
        found = odkit.run(linked.replace({"filter.kind": kind}))
        assert (np.abs(found.estimate[-1] - smoothed.estimate[-1]) <= 0.05 * smoothed.sigma[-1]).all()


def test_each_has_a_trajectory_file_and_a_part_of_the_report(linked, tmp_path):
    result = odkit.run(linked)
    result.save(tmp_path)
    for name, file in (("first", "trajectory.oem"), ("deputy", "trajectory-deputy.oem")):
        *_, last = (line.split() for line in (tmp_path / file).read_text().splitlines() if line.startswith("20"))
        expected = result.at(END_S, spacecraft=name).position_km
        assert [float(word) for word in last[1:4]] == pytest.approx(expected, abs=1e-5)
    assert "deputy" in (tmp_path / "report.html").read_text()
    paths = {series.label: series for series in trajectory(result.dataset).panels[0].series}
    assert 1e3 * paths["deputy"].x[-1] == pytest.approx(expected[0], abs=1e-5)


def test_a_sweep_and_tuning_reach_the_other_spacecraft(linked):
    swept = odkit.sweep(linked, {"spacecraft.deputy.detector.area_cm2": [5e4, 5e5]}, **QUIET)
    assert swept.deputy_late_relative_rms_km[1] < 0.9 * swept.deputy_late_relative_rms_km[0]
    noisy = linked.replace({"spacecraft.1.truth.dynamics.acceleration_psd_m2_s3": 1e-3, "crosslink.1.interval_s": 400})
    tuned = odkit.tune(noisy, only="process").tuned_scenario
    assert tuned.spacecraft[0].dynamics.acceleration_psd_m2_s3 > 1e-5


def test_photons_on_both(linked):
    changes = {"measurements.level": "photon", "duration_s": 4000.0, "spacecraft.1.maneuver": None}
    result = odkit.run(linked.replace(changes | {"detector.area_cm2": 40_000.0}))
    is_deputys_toa = (result.aboard == "deputy") & (result.pulsar != "")
    assert is_deputys_toa.sum() >= 3
    assert (np.abs(result.error[-1]) <= 4 * result.sigma[-1]).all()


def test_a_navigator_ends_where_a_run_on_the_same_files_does(linked, tmp_path):
    reading = odkit.Epoch.parse(linked.epoch)
    toas = [(450.1234567 + 870.7654321 * number, PULSARS[number % 3], number % 2) for number in range(10)]
    link_times = [2000.0, 7000.0]

    def run_on(shifts_s, ranges_m, **changes):
        for craft, key in enumerate(("measurements.toas", "spacecraft.1.measurements.toas")):
            rows = zip(toas[craft::2], shifts_s[craft::2], strict=True)
            text = "".join(f"{name},{(reading + (time + shift)).iso()},1e-5\n" for (time, name, _), shift in rows)
            changes[key] = tmp_path / f"{craft}.csv"
            changes[key].write_text(f"pulsar,time,sigma_s\n{text}")
        link = {"to": "deputy", "range_sigma_m": 30.0, "times_s": link_times, "range_values_m": ranges_m}
        return odkit.run(scenario := linked.replace(changes | {"crosslink": [link], "duration_s": None})), scenario

    draft, _ = run_on([0.0] * 10, [1.0, 1.0], filter={"gate_sigma": 1e-12}, recovery={"enabled": False})
    is_toa = draft.pulsar.values != ""
    ranges_m = 200.0 - draft.residual.values[~is_toa]
    result, scenario = run_on((5e-6 - draft.residual.values[is_toa]).tolist(), ranges_m)
    assert result.summary["accepted"] == 12

    navigator = odkit.Navigator(scenario)
    ranges = iter(ranges_m)
    for channel, aboard, time in zip(result.channel.values, result.aboard.values, result.time.values, strict=True):
        if channel == "first_deputy_range":
            navigator.measure(str(channel), str(time), next(ranges), 30.0)
            navigator.save(tmp_path / "state.json")
            navigator = odkit.Navigator.open(tmp_path / "state.json")
        else:
            navigator.update(channel.removeprefix("deputy_"), str(time), 1e-5, spacecraft=str(aboard))
    for name in ("first", "deputy"):
        found, expected = navigator.predict(9000.0, spacecraft=name), result.at(9000.0, spacecraft=name)
        assert found.position_km == pytest.approx(expected.position_km, abs=1e-4)
        assert found.position_sigma_km == pytest.approx(expected.position_sigma_km, rel=1e-4)
    with pytest.raises(odkit.InputError, match="did you mean deputy"):
        navigator.predict(9000.0, spacecraft="depty")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"crosslink.1.to": "depty"}, r"crosslink\[1\]\.to.*did you mean deputy"),
        ({"crosslink.1.from": "deputy"}, "from and to are both deputy"),
        ({"crosslink": [LINK, LINK]}, "two channels are named first_deputy_range"),
        ({"pulsar.1.observed_by": ["third"]}, r"pulsar\[1\]\.observed_by"),
        ({"spacecraft.1.name": "First"}, "the scenario's own spacecraft"),
        ({"spacecraft.1.name": "../deputy"}, r"spacecraft\[1\]\.name"),
        ({"spacecraft.1.orbit.center": "moon"}, r"spacecraft\[1\]\.orbit\.center"),
        ({"spacecraft.1.orbit": orbit(0.0)}, "at one place"),
        ({"spacecraft.1.orbit.elements.semi_major_axis_km": 500.0}, r"spacecraft\[1\]\.orbit"),
        ({"spacecraft.1.clock.keeps": "TDB"}, r"spacecraft\[1\]\.clock\.keeps"),
        (
            {"dynamics.body": [MOON], "spacecraft.1.dynamics.body": [MOON | {"gm_sigma": 0.02}]},
            r"spacecraft\[1\]\.dynamics\.body: moon is one body.*first has another gm_sigma",
        ),
        ({"dynamics.body": [MOON], "spacecraft.1.without": ["dynamics.body"]}, "moon is one body"),
        ({"spacecraft.1.dynamics.body": [MOON]}, r"state it only in \[\[dynamics\.body\]\]"),
        ({"spacecraft.1.truth.dynamics.body": [MOON]}, r"spacecraft\[1\]\.truth\.dynamics\.body: moon is one body"),
        ({"spacecraft.1.without": ["dynamics.darg"]}, r"spacecraft\[1\]\.without"),
        (
            {"spacecraft": [{"name": f"craft{number}", "orbit": orbit(1.0)} for number in range(MAX_SPACECRAFT)]},
            f"the limit is {MAX_SPACECRAFT}",
        ),
    ],
)
def test_refusals_name_the_place(linked, changes, message):
    with pytest.raises(odkit.InputError, match=message):
        odkit.lincov(linked.replace(changes))


def test_each_may_have_its_own_field_of_a_body_that_they_doubt_alike(pair):
    own = [MOON | {"gravity_degree": 0}, {"name": "sun"}]
    first, other = each_alone(pair.replace({"dynamics.body": [MOON], "spacecraft.1.dynamics.body": own}))
    assert (len(first.dynamics.body), other.dynamics.body[0].gravity_degree) == (1, 0)


def test_a_cold_start_and_a_resumed_run_are_refused_by_name(alone, pair, tmp_path):
    volume = {"center": "earth", "position_km": [26_560, 0, 0], "velocity_km_s": [0, 3.9, 0], "radius_km": 20.0}
    with pytest.raises(odkit.InputError, match=r"spacecraft.*cold start|cold start.*spacecraft"):
        odkit.coldstart(pair.replace({"orbit": None, "coldstart": volume | {"max_speed_km_s": 0.001}}))
    odkit.run(alone.replace({"duration_s": 2000.0})).save(tmp_path)
    with pytest.raises(odkit.InputError, match=r"spacecraft.*resume"):
        odkit.run(pair, resume=tmp_path)
