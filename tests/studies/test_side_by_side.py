"""A point of a sweep equals the lincov of its scenario alone, however much it shares with the others."""

import itertools
import json
import warnings

import numpy as np
import pytest
import xarray as xr

import odkit
from odkit.errors import collecting, warn
from odkit.mission import tabulation
from odkit.mission.alike import NOISE_KEYS, is_noise_key, shelf_for
from odkit.mission.assembly import assemble
from odkit.results import bodies, mapped
from odkit.studies import sizing
from odkit.studies.lincov import lincov
from odkit.studies.sweep_points import Method

pytestmark = pytest.mark.filterwarnings("ignore::odkit.OdkitWarning")

AREA = "detector.area_cm2"
SHORT_LEO = {"duration_s": 12_000}
CLOCK_LIMIT = {"requirement": [{"clock_s": 1e-5}, {"position_km": 20.0, "percentile": 95}]}
DISTANT = {"pulsar": [{"name": "B1821-24"}], "fault": [], "orbit.elements.semi_major_axis_km": 2e5, "duration_s": 1e5}
STRAIGHT = {"filter.update": "straight", "pulsar.1.phase_offset": {"sigma_s": 5e-6, "mode": "consider"}}
BUSY = {
    "duration_s": 20_000,
    "dynamics.pressure": {"area_to_mass_m2_kg": 0.02, "scale": {"sigma": 0.1, "mode": "consider"}},
    "pulsar.1.errors": "published",
    "maneuver": [{"at_s": 9000.0, "delta_v_m_s": [0.0, -4.0, 0.0], "axes": "rtn", "magnitude_sigma": 0.001}],
    "station": [{"name": "Madrid", "range_bias": {"pass_sigma_m": 2.0}}, {"name": "Canberra"}],
    "tracking": {"passes_per_week": 50.0, "pass_s": 2000.0},
    "camera": [{"body": "moon", "interval_s": 7000.0, "sigma_deg": 0.01}],
    "event": [{"name": "trim", "kind": "burn", "cutoff_before_s": 1000.0}],
}

# Each is a shipped scenario, its changes, a grid, and verdicts that the grid must bring out.
CASES = {
    "faint exposures and changing plans": (
        "lunar-orbit",
        {"duration_s": 40_000, "filter.causal": False},
        {AREA: [3.0, 300.0, 1900.0, 2000.0, 6000.0]},
        {"consistent"},
    ),
    "a causal bank, and requirements": (
        "lunar-orbit",
        {"duration_s": 40_000, **CLOCK_LIMIT},
        {AREA: [1000.0, 2000.0], "pulsar.1.sigma_scale": [0.3, 1.0]},
        {"consistent"},
    ),
    "wrong forces, and a key that is not shared": (
        "benchmark-leo",
        {**SHORT_LEO, "truth.dynamics.gravity_degree": 4},
        {"pulsar.*.sigma_s": [1e-7, 1e-5], "dynamics.acceleration_psd_m2_s3": [1e-9, 1e-3]},
        {"consistent", "overconfident"},
    ),
    "priors so wide that cycles are searched": (
        "benchmark-leo",
        {"duration_s": 6000},
        {"orbit.position_sigma_km": [0.1, 1.0, 100.0, 300.0]},
        {"consistent", "nonlinear", "lost lock"},
    ),
    "a straight filter, which the probes accuse": (
        "earth-moon",
        STRAIGHT,
        {"pulsar.*.sigma_scale": [1.0, 1.01]},
        {"nonlinear"},
    ),
    "a sigma that never converges": (
        "crab-glitch",
        DISTANT,
        {"orbit.velocity_sigma_km_s": [1e-6, 0.002]},
        {"unconverged"},
    ),
    "other sensors, a burn, a considered force and an event": (
        "geo",
        BUSY,
        {AREA: [1500.0, 1900.0]},
        {"consistent"},
    ),
    "an uncertain body": (
        "geo",
        {
            "duration_s": 20_000,
            "dynamics.third_bodies": ["sun"],
            "dynamics.body": [{"name": "moon", "gm_sigma": 1e-3, "position_sigma_km": 5.0}],
        },
        {AREA: [1500.0, 1900.0]},
        {"consistent"},
    ),
    "a lander": ("lunar-lander", {"duration_s": 40_000}, {AREA: [1500.0, 1900.0]}, {"consistent"}),
}


def alone(scenario):
    """The summary of a lincov with a sweep's names, and its warnings."""
    try:
        with collecting():  # and with no shelf
            summary = mapped.flattened(json.loads(lincov(assemble(scenario, simulate=True)).attrs["summary"]))
    except odkit.InputError as error:
        return {"verdict": "", "warnings": [str(error)]}
    return summary | bodies.flattened(summary) | sizing.flattened(summary)


def assert_points_equal_their_lincovs(scenario, grid):
    points = odkit.sweep(scenario, grid, workers=1).dataset
    figures = Method.of(scenario, None, 0).figures
    for values in itertools.product(*grid.values()):
        changes = dict(zip(grid, values, strict=True))
        point = points.sel(changes)
        expected = alone(scenario.replace(changes))
        assert point.verdict == expected["verdict"], changes
        assert point.note == "; ".join(expected["warnings"]), changes
        due = np.array([expected.get(name) for name in figures], dtype=float)
        np.testing.assert_allclose([point[name] for name in figures], due, rtol=1e-9, err_msg=str(changes))
    return set(points.verdict.values.ravel())


@pytest.mark.parametrize(("name", "changes", "grid", "verdicts"), CASES.values(), ids=CASES)
def test_a_point_equals_its_lincov_alone(name, changes, grid, verdicts):
    assert assert_points_equal_their_lincovs(odkit.load(name).replace(changes), grid) >= verdicts


def test_every_noise_key_reaches_a_point_that_is_assembled_after_another():
    scenario = odkit.load("lunar-orbit").replace({"duration_s": 17_000, "filter.causal": False})
    first_and_second = {
        AREA: [1900.0, 1500.0],
        "detector.area_scale": [1.0, 1.2],
        "detector.background_scale": [1.0, 3.0],
        "detector.particle_per_s": [0.1, 2.0],
        "detector.field_of_view_arcmin2": [30.0, 300.0],
        "detector.dead_time_s": [0.0, 0.01],
        "detector.timestamp_sigma_s": [3e-7, 2e-5],
        "detector.time_resolution_s": [0.0, 1e-4],
        "pulsar.*.sigma_s": [1e-5, 2e-5],
        "pulsar.*.sigma_scale": [1.0, 2.0],
        "pulsar.*.pulsed_per_s": [0.1, 0.2],
        "pulsar.*.background_per_s": [0.1, 0.5],
        "orbit.position_sigma_km": [3.0, 1.0],
        "orbit.velocity_sigma_km_s": [3e-4, 1e-4],
    }
    assert set(first_and_second) == set(NOISE_KEYS)
    for key, values in first_and_second.items():
        first, second = odkit.sweep(scenario, {key: values}, workers=1).late_position_rms_km.values
        due = alone(scenario.replace({key: values[1]}))["late_position_rms_km"]
        assert second == pytest.approx(due, rel=1e-9) and second != first, key


def test_a_point_does_not_depend_on_its_neighbours_to_the_bit():
    scenario = odkit.load("benchmark-leo").replace({**SHORT_LEO, "truth.dynamics.gravity_degree": 3, **CLOCK_LIMIT})
    priors = np.geomspace(0.01, 40.0, 11)
    together = odkit.sweep(scenario, {"orbit.position_sigma_km": priors}, workers=1).dataset
    apart = odkit.sweep(scenario, {"orbit.position_sigma_km": priors[9:10]}, workers=1).dataset
    xr.testing.assert_equal(together.isel({"orbit.position_sigma_km": [9]}), apart)


def test_alike_points_are_tabulated_once_and_each_hears_its_warnings(monkeypatch):
    tabulated, tables = [], tabulation._tables

    def counted(*arguments):
        tabulated.append(warn("said while tabulating"))
        return tables(*arguments)

    monkeypatch.setattr(tabulation, "_tables", counted)
    grid = {"pulsar.1.sigma_s": [1e-6, 2e-6, 3e-6], "duration_s": [3001, 6001]}
    with warnings.catch_warnings(action="ignore"):
        notes = odkit.sweep("benchmark-leo", grid, workers=1).dataset.note.values
    assert len(tabulated) == 2
    assert (notes == "said while tabulating").all()


def test_a_lincov_that_follows_an_alike_one_is_the_same_as_a_fresh_one():
    scenario = odkit.load("lunar-orbit").replace({"duration_s": 17_000})
    odkit.lincov(scenario)
    moved = scenario.replace({AREA: 2100.0, "orbit.position_sigma_km": 1.0})
    xr.testing.assert_equal(odkit.lincov(moved).dataset, lincov(assemble(moved, simulate=True)))


def test_a_shelf_outlasts_its_job_only_if_no_file_or_code_can_change(tmp_path):
    class Push(odkit.Force):
        def acceleration(self, seconds, position, velocity):
            return 1e-10 * velocity

    scenario = odkit.load("benchmark-leo")
    assert shelf_for(scenario) is shelf_for(scenario.replace({"pulsar.1.sigma_s": 1e-6}))
    assert shelf_for(scenario) is not shelf_for(scenario.replace({"duration_s": 100}))
    for changeable in (scenario.replace({"pulsar.1.par": tmp_path / "own.par"}), scenario.replace({}).add(Push())):
        assert shelf_for(changeable) is not shelf_for(changeable)


def test_a_noise_key_is_known_however_its_row_is_named():
    assert all(map(is_noise_key, ("pulsar[2].sigma_s", "pulsar.J1808.4-3658.sigma_scale", "pulsar.*.sigma_s")))
    assert not any(map(is_noise_key, ("pulsar.1.phase_offset.sigma_s", "pulsar.*.timing_noise.sigma_s", "pulsar.1")))


@pytest.mark.parametrize(
    "grid",
    [
        {"duration_s": [6000, 12_000], "pulsar.*.sigma_s": [1e-6, 1e-5, -1.0]},
        {"pulsar.*.sigma_s": [1e-6, 1e-5], "seed": [1, 2], "duration_s": [6000, -1.0]},
        {"pulsar.*.sigma_s": [1e-6, 1e-5], "filter.kind": ["ekf", "batch"]},
        {"detector.area_table": [None, [[0.2, 100.0], [12.0, 100.0]]], "detector.area_cm2": [1900, 900]},
    ],
)
def test_a_bad_value_late_in_a_grid_is_refused_before_any_point_is_flown(grid, monkeypatch):
    monkeypatch.setattr(Method, "__call__", lambda *_: pytest.fail("a point was flown"))
    with pytest.raises(odkit.InputError, match=r"sigma_s|duration_s|area_cm2|filter\.kind"):
        odkit.sweep("benchmark-leo", grid, workers=1)
