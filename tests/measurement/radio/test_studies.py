"""Simulated passes, and tracking in every study."""

import pickle

import numpy as np
import pytest

import odkit
from odkit import InputError, OdkitWarning
from odkit.astro.ephemeris import Ephemeris
from odkit.astro.time import Epoch
from odkit.io.ccsds.tdm_writer import write_tdm
from odkit.mission.assembly import assemble

EVERYTHING = {
    "duration_s": 3 * 86_400.0,
    "orbit.position_sigma_km": 10.0,
    "station.*.angle_sigma_deg": 0.01,
    "station.*.range_bias": {"value_m": 300.0, "sigma_m": 20.0, "pass_sigma_m": 10.0},
    "station.1.range_rate_bias": {"sigma_m_s": 1e-3, "mode": "consider"},
    "station.2.zenith_bias": {"pass_sigma_m": 0.1},
    "station.3.angle_bias": {"value_deg": [0.1, -0.1], "sigma_deg": 0.01},
    "baseline": [{"stations": ["goldstone", "Canberra"], "sigma_s": 1e-9, "per_week": 7, "bias": {"sigma_s": 1e-9}}],
    "tracking.passes_per_week": 14,
    "tracking.interval_s": 1800.0,
    "tracking.kinds": [
        *("range", "doppler", "one_way_range", "one_way_range_rate"),
        *("azimuth", "elevation", "right_ascension", "declination"),
    ],
}
ABOARD = {
    "camera": [
        {"body": "earth", "sigma_deg": 1e-5, "diameter_sigma_deg": 1e-5, "interval_s": 4e4, "sun_keep_out_deg": 5}
    ],
    "position_fix": [{"sigma_m": 5e3, "interval_s": 5e4, "bias": {"sigma_m": 1e3}}],
}


def test_every_kind_is_consistent_and_agrees_with_lincov(tracked):
    scenario = tracked("cruise", EVERYTHING | ABOARD, "proper")
    trials, linear = odkit.montecarlo(scenario, 400, workers=1, progress=False), odkit.lincov(scenario)
    assert len(set(linear.measurement_kind.values)) == 13
    assert trials.summary["nees_mean"] == pytest.approx(trials.summary["states"], rel=0.05)
    assert trials.summary["nis_mean"] == pytest.approx(1, rel=0.05)
    assert trials.summary["position_rms_km"] == pytest.approx(linear.summary["position_rms_km"], rel=0.1)
    groups, parts = linear.summary["measurement_budget_km2"], linear.summary["position_budget_km2"]
    assert groups["by_kind"]["range"] == pytest.approx(
        sum(parts[f"{row.name}_range noise"] for row in scenario.station)
    )
    assert groups["by_station"]["Madrid"] == pytest.approx(sum(parts[key] for key in parts if "Madrid" in key))
    assert pickle.loads(pickle.dumps(assemble(scenario))).plan


@pytest.mark.parametrize(("orbit", "round_trip"), [("cruise", False), ("high", True)])
def test_a_simulated_tdm_reads_back(tracked, tmp_path, orbit, round_trip):
    import ccsds_ndm

    scenario = tracked(
        orbit, EVERYTHING | {"tracking.round_trip": round_trip, "orbit.position_sigma_km": 1.0}, "proper"
    )
    simulated = odkit.run(scenario)
    write_tdm(tmp_path / "simulated.tdm", simulated.dataset, scenario.baseline, round_trip)
    assert ccsds_ndm.from_file(str(tmp_path / "simulated.tdm")).segments
    first = simulated.first_estimate.values
    start = {"orbit.elements": None, "orbit.position_km": first[:3], "orbit.velocity_km_s": first[3:6]}
    again = odkit.run(scenario.replace(start | {"measurements.tdm": tmp_path / "simulated.tdm"}))
    assert not again.summary["simulated"]
    assert again.summary["measurements"] == simulated.summary["measurements"]
    found, expected = again.at(scenario.duration_s), simulated.at(scenario.duration_s)
    assert (abs(found.state - expected.state).values <= 0.02 * np.sqrt(np.diag(expected.covariance)) + 1e-12).all()


@pytest.mark.filterwarnings("ignore:only 5 of 6 passes")
def test_a_wide_prior_survives_precise_data(tracked):
    changes = {"orbit.position_sigma_km": 5.0, "orbit.velocity_sigma_km_s": 5e-3, "recovery.enabled": False}
    scenario = tracked("low", changes | {"tracking.passes_per_week": 42, "tracking.interval_s": 30.0})
    summary = odkit.montecarlo(scenario, 64, workers=1, progress=False).summary
    assert summary["diverged"] == 0
    assert summary["position_rms_km"] < 0.005
    assert summary["nees_mean"] < 1.3 * 6


def test_passes_follow_the_pattern_the_mask_and_the_moon(tracked):
    changes = {"duration_s": 7 * 86_400.0, "tracking.passes_per_week": 6, "tracking.pass_s": 14_400.0}
    changes |= {"station.*.angle_sigma_deg": 1e-3, "station.*.elevation_mask_deg": 20.0}
    data = odkit.run(tracked("lunar", changes | {"orbit.elements.raan_deg": 60.0})).dataset
    rows = data.isel(measurement=data.measurement_kind.values == "elevation")
    firsts = np.r_[0, np.flatnonzero(np.diff(rows.tag_s) > 7200) + 1]
    assert len(firsts) == 6
    assert set(rows.station.values) == {"Goldstone", "Madrid", "Canberra"}
    assert rows.measured.min() > 19.99
    earth = Ephemeris().relative_state("earth", "moon", Epoch.parse(data.epoch), rows.seconds.values)[:3].T
    position, toward = rows.truth.values[:, :3], earth / np.linalg.norm(earth, axis=1)[:, None]
    behind = (position * toward).sum(axis=1) < 0
    assert np.linalg.norm(np.cross(position, toward), axis=1)[behind].min() > 1700
    assert rows.sizes["measurement"] < 0.9 * 6 * 24  # some were hidden


def test_the_sun_and_a_timetable(tracked):
    timetable = [{"station": "MADRID", "start_s": 0.0, "duration_s": 86_400.0}]
    scenario = tracked("cruise", {"tracking.passes_per_week": None, "tracking.timetable": timetable})
    plan = assemble(scenario).plan
    assert 4 * 6 < len(plan) / 2 < 16 * 6
    with pytest.warns(OdkitWarning, match="only 0 of 1 passes"), pytest.raises(InputError, match="no measurement"):
        assemble(scenario.replace({"tracking.sun_keep_out_deg": 179.0}))


def test_a_sweep_varies_passes_a_week(tracked):
    scenario = tracked(
        "cruise", {"duration_s": 14 * 86_400.0, "tracking.pass_s": 14_400.0, "tracking.interval_s": 3600.0}
    )
    result = odkit.sweep(
        scenario.replace({"orbit.position_sigma_km": 50.0}),
        {"tracking.passes_per_week": [1, 3, 7]},
        workers=1,
        progress=False,
    )
    assert (np.diff(result.measurements) > 0).all()
    assert (np.diff(result.position_rms_km) < 0).all()


@pytest.mark.parametrize(
    ("mode", "verdict"), [("estimate", "consistent"), ("consider", "consistent"), ("ignore", "overconfident")]
)
def test_a_bias_by_pass_in_each_mode(tracked, mode, verdict):
    scenario = tracked("high", {"station.*.range_bias": {"pass_sigma_m": 100.0, "mode": mode}})
    assert odkit.lincov(scenario).summary["verdict"] == verdict


def test_a_bias_by_pass_is_new_in_each_pass(tracked):
    data = odkit.run(
        tracked("high", {"station.*.range_bias": {"pass_sigma_m": 100.0}, "duration_s": 4 * 86_400.0})
    ).dataset
    rows = data.isel(measurement=data.channel.values == "Madrid_range")
    jumps = np.diff(rows.truth.sel(state="Madrid_range_pass_bias")) != 0
    assert jumps.any()
    np.testing.assert_array_equal(jumps, np.diff(rows.tag_s) > 3600)


def test_tuning_finds_one_stations_understated_sigma(tracked, tmp_path):
    scenario = tracked("high", {"tracking.interval_s": 120.0, "station.3.range_sigma_m": 15.0})
    write_tdm(tmp_path / "pass.tdm", odkit.run(scenario).dataset, [], False)
    changes = {"measurements.tdm": tmp_path / "pass.tdm", "station.3.range_sigma_m": 5.0}
    tuned = odkit.tune(scenario.replace(changes), only="sigmas").tuned_scenario
    assert tuned.station[2].sigma_scale["range"] == pytest.approx(3, rel=0.35)
    assert tuned.station[0].sigma_scale["range"] == pytest.approx(1, rel=0.35)


@pytest.mark.parametrize("orbit", ["high", "cruise"])
def test_a_navigator_follows_a_run(tracked, tmp_path, orbit):
    scenario = tracked(
        orbit, {"station.*.range_bias": {"value_m": 300.0, "sigma_m": 20.0}, "duration_s": 50_000.0}, "proper"
    )
    data = odkit.run(scenario).dataset
    first = data.first_estimate.values
    navigator = odkit.Navigator(
        scenario.replace({"orbit.elements": None, "orbit.position_km": first[:3], "orbit.velocity_km_s": first[3:6]})
    )
    for row, (channel, tag, value) in enumerate(
        zip(data.channel.values, data.tag_s.values, data.measured.values, strict=True)
    ):
        update = navigator.measure(channel, Epoch.parse(data.epoch) + tag, value, 1e-3 if "rate" in channel else 5.0)
        assert update.residual == pytest.approx(float(data.residual[row]), abs=0.01 * float(data.residual_sigma[row]))
        if row == 6:
            navigator.save(tmp_path / "saved.json")
            navigator = odkit.Navigator.open(tmp_path / "saved.json")


@pytest.mark.parametrize("changes", [{"filter.kind": "ukf"}, {"filter.kind": "batch"}, {"filter.smooth": True}])
def test_other_estimators_agree_with_the_filter(tracked, changes):
    counts = {"tracking.kinds": ["range", "doppler"], "station.*.range_bias": {"value_m": 300.0, "pass_sigma_m": 10.0}}
    scenario = tracked("high", counts | {"duration_s": 50_000.0})
    plain, other = odkit.run(scenario), odkit.run(scenario.replace(changes))
    assert (abs(other.estimate[-1] - plain.estimate[-1]) <= 0.3 * plain.sigma[-1] + 1e-9).all()
    np.testing.assert_allclose(other.sigma[-1], plain.sigma[-1], rtol=0.1, atol=1e-9)


def test_recorded_fixes_and_pictures_recover_an_orbit(tracked):
    scenario = tracked("high", {"station": [], "tracking": None, "duration_s": 20_000.0})
    truth = odkit.run(scenario.replace({"position_fix": [{"sigma_m": 1.0, "interval_s": 2000.0}]})).dataset.isel(
        measurement=slice(0, None, 3)
    )
    times, positions = truth.seconds.values.tolist(), truth.truth.values[:, :3]
    distance = np.linalg.norm(positions, axis=1)
    angles = (
        np.arctan2(-positions[:, 1], -positions[:, 0]),
        np.arcsin(-positions[:, 2] / distance),
        2 * np.arcsin(6378.137 / distance),
    )
    camera = {"body": "earth", "sigma_deg": 0.01, "diameter_sigma_deg": 0.01, "values_deg": np.degrees(angles).T}
    wrong = {
        "orbit.elements.true_anomaly_deg": 50.2,
        "orbit.position_sigma_km": 100.0,
        "orbit.velocity_sigma_km_s": 0.02,
    }
    for key, table, limit_km in (
        ("position_fix", {"sigma_m": 10.0, "values_km": positions}, 0.02),
        ("camera", camera, 10.0),
    ):
        result = odkit.run(scenario.replace(wrong | {key: [table | {"times_s": times}]}))
        assert not result.summary["simulated"]
        assert np.linalg.norm(result.summary["position_km"] - positions[-1]) < limit_km


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"station.1.name": "Perth"}, r"station\[1\]: add latitude_deg and longitude_deg and height_m"),
        ({"station.1.name": "MADRID"}, "Madrid is listed twice"),
        ({"station.1.sigma_scale": {"rnage": 2.0}}, "did you mean range"),
        ({"tracking.kinds": ["azimuth"]}, "add angle_sigma_deg"),
        ({"tracking.kinds": ["one_way_range"]}, r"add a \[clock\]"),
        ({"tracking.interval_s": 1e-3}, "over 1,000,000 measurements"),
        ({"station": []}, "passes need a station"),
        ({"baseline": [{"stations": ["Madrid", "Perth"], "sigma_s": 1e-10}]}, "'Perth' has no"),
    ],
)
def test_a_slip_is_refused(tracked, changes, said):
    with pytest.raises(InputError, match=said):
        assemble(tracked("high", changes))
