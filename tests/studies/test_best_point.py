"""Which point a sweep calls the best."""

import json
import re

import pytest

import odkit

pytestmark = pytest.mark.filterwarnings("ignore::odkit.OdkitWarning")


def short(**changes):
    return odkit.load("benchmark-leo").replace({"duration_s": 12_000} | changes)


def sweep(scenario, grid):
    return odkit.sweep(scenario, grid, workers=1, progress=False)


def test_the_least_error_does_not_make_a_point_that_re_enters_the_best():
    burn = {"at_s": 6000, "delta_v_m_s": [0, 0, 0], "axes": "rtn"}
    scenario = short(maneuver=[burn], requirement=[{"position_km": 0.001}])
    sound = scenario.model_dump(exclude_none=True)["maneuver"][0] | {"fixed_sigma_m_s": 3.0}
    result = sweep(scenario, {"maneuver.1": [burn | {"delta_v_m_s": [0, -100, 0]}, sound]})
    errors = result.late_position_rms_km.values
    assert result.verdict.values.tolist() == ["impact", "consistent"] and errors[0] < errors[1]
    assert result.summary["best"] == {"maneuver.1": result.dataset["maneuver.1"].values[1]}
    assert result.summary["least_error_km"] == errors[1]
    assert result.summary["requirements"][0]["achieved"] == result.requirement_1_achieved.values[1]


def test_no_point_is_the_best_if_all_are_bad(tmp_path):
    result = sweep(short(requirement=[{"position_km": 1000}]), {"truth.dynamics.acceleration_psd_m2_s3": [1e-3, 2e-3]})
    assert set(result.verdict.values) == {"overconfident"}
    assert result.summary["best"] is result.summary["least_error_km"] is None
    assert result.summary["requirements"][0]["status"] == "unproven"
    result.save(tmp_path)
    assert "no point, since none can be trusted" in (tmp_path / "report.html").read_text()


def test_the_table_gives_the_distance_at_each_event(tmp_path):
    elements = {"semi_major_axis_km": 8000, "eccentricity": 0.05, "inclination_deg": 50, "true_anomaly_deg": 10}
    elements |= {"raan_deg": 0, "argument_of_periapsis_deg": 0}
    orbit = {"center": "earth", "elements": elements, "position_sigma_km": 1, "velocity_sigma_km_s": 0.001}
    scenario = short(orbit=orbit, dynamics={"gravity_degree": 0}, event=[{"name": "top", "kind": "apoapsis"}])
    result = sweep(scenario, {"orbit.elements.eccentricity": [0.05, 0.1]})
    assert result.top_distance_km.values == pytest.approx([8400, 8800], abs=1e-3)
    result.save(tmp_path)
    assert re.search("distance at top.*8,400 km.*8,800 km", (tmp_path / "report.html").read_text(), re.DOTALL)


@pytest.mark.parametrize("job", [odkit.lincov, lambda scenario: sweep(scenario, {"duration_s": [3000, 6000]})])
def test_linear_analysis_says_that_it_runs_the_ekf(job):
    warnings = job(short(**{"filter.kind": "ukf"})).summary["warnings"]
    assert re.match('filter.kind has no effect on .*, which runs the EKF; only run flies "ukf"', warnings[0])


def test_a_best_point_that_misses_its_target_is_warned_of():
    """Leaving six hours late, the flight has a little less error, and passes Mars forty times as far off."""
    epochs = ["2026-10-31T00:00:00 TDB", "2026-10-31T06:00:00 TDB"]
    summary = sweep("earth-mars", {"epoch": epochs}).summary
    assert summary["best"] == {"epoch": epochs[1]}
    assert any("from the body at the event arrival" in text for text in summary["warnings"])


@pytest.mark.filterwarnings("ignore::odkit.OdkitWarning")
def test_the_printed_range_is_that_of_all_points_though_the_least_cannot_be_trusted():
    swept = odkit.sweep("benchmark-leo", {"pulsar.*.sigma_scale": [1.0, 2.0, 3.0]}, workers=1)
    least, middle, greatest = swept.dataset.late_position_rms_km.values
    dataset = swept.dataset.assign(verdict=swept.dataset.verdict.copy(data=["nonlinear", "consistent", "consistent"]))
    summary = swept.summary | {"best": {"pulsar.*.sigma_scale": 2.0}, "least_error_km": middle}
    printed = str(type(swept)(dataset.assign_attrs(summary=json.dumps(summary))))
    assert f"{least:.3g} to {greatest:.3g} km" in printed
    assert f"with {middle:.3g} km, of the points that can be trusted" in printed


@pytest.mark.parametrize("options", [{"required_km": "3"}, {"required_km": 3.0, "workers": 1.5}])
def test_a_limit_that_is_text_or_half_a_worker_is_refused(options):
    with pytest.raises(odkit.InputError, match=r"found '3'|found 1\.5"):
        odkit.smallest_detector("geo", **options)
