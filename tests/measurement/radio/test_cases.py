"""Whole orbit determinations on outside data."""

import json

import numpy as np
import pytest

import odkit
from odkit.mission.assembly import assemble
from odkit.results.groups import misfit


@pytest.mark.parametrize(
    ("kind", "position_m", "velocity_m_s", "range_bias_m", "azimuth_bias_deg"),
    [("ekf", 400.0, 0.13, 120.0, 1e-3), ("batch", 35.0, 0.006, 6.0, 1e-4)],
)
def test_w3b_agrees_with_orekits_fit(shared, kind, position_m, velocity_m_s, range_bias_m, azimuth_bias_deg, figure):
    folder = shared / "cases" / "w3b"
    answers = json.loads((folder / "answers.json").read_text())
    result = odkit.run(odkit.load(folder).replace({"filter.kind": kind}))
    last = result.at(answers["last"]["time"])
    apart_m = 1e3 * np.linalg.norm(last.position_km - answers["last"]["position_km"])
    assert apart_m < position_m
    assert 1e3 * np.linalg.norm(last.velocity_km_s - answers["last"]["velocity_km_s"]) < velocity_m_s
    estimate = result.estimate[-1]
    for name, station in answers["stations"].items():
        azimuth, elevation = station["angle_bias_deg"]
        assert estimate.sel(state=f"{name}_range_bias") == pytest.approx(station["range_bias_m"], abs=range_bias_m)
        assert estimate.sel(state=f"{name}_azimuth_bias") == pytest.approx(azimuth, abs=azimuth_bias_deg)
        # Orekit's refraction is about 0.01° short, and its biases make up for that.
        assert estimate.sel(state=f"{name}_elevation_bias") == pytest.approx(elevation, abs=0.02)
    assert not misfit(result.dataset)
    kinds = result.summary["residuals"]["by_kind"]
    assert {name: found["accepted"] for name, found in kinds.items()} == answers["count"]
    if kind == "batch":
        assert kinds["range"]["rms"] < 5
        assert max(kinds["azimuth"]["rms"], kinds["elevation"]["rms"]) < 0.013
    figure(f"w3b-{kind}", tolerance=0.05, m=apart_m, ranges=kinds["range"]["accepted"])


@pytest.mark.filterwarnings("ignore::odkit.OdkitWarning")
def test_a_misplaced_station_is_not_called_consistent(shared):
    """The angles are many and their sigmas generous, so the mean NIS can hide ranges that do not fit."""
    changes = {"station.2.longitude_deg": 127.0, "recovery.enabled": False}
    result = odkit.run(odkit.load(shared / "cases" / "w3b").replace(changes))
    assert "_range (" in misfit(result.dataset)
    assert result.summary["verdict"] in ("overconfident", "diverged")


def test_artemis_with_pulsars_and_tracking(shared, figure):
    scenario = odkit.load(shared / "cases" / "artemis1-tracked")
    result, mission = odkit.run(scenario), assemble(scenario)
    at_toas = result.position_error_km.values[result.pulsar.values != ""]
    late_km = np.sqrt(np.mean(at_toas[len(at_toas) // 2 :] ** 2))
    assert late_km < 9
    ranges = [step for step in mission.measures if mission.channels[step.channel].kind == "range"]
    rows, stations = (
        [step.number for step in ranges],
        np.array([step.table.terminal[step.row, :3, 0] for step in ranges]),
    )
    found, true = (
        np.linalg.norm(1e3 * states.values[rows, :3] - stations, axis=1) for states in (result.estimate, result.truth)
    )
    assert np.sqrt(np.mean((found - true) ** 2)) < 8
    figure("artemis-tracked", km=late_km)


@pytest.mark.filterwarnings("ignore::odkit.OdkitWarning")
def test_artemis_with_tracking_alone_is_honest(shared, figure):
    changes = {"pulsar": [], "clock": None, "measurements.toas": None}
    result = odkit.run(odkit.load(shared / "cases" / "artemis1-tracked").replace(changes))
    ratio = (result.position_error_km / result.position_sigma_km).max()
    assert ratio < 3 or result.summary["verdict"] in ("overconfident", "diverged")
    assert ratio < 5  # a plain EKF reaches 50
    last = {"km": result.summary["position_error_km"], "sigma_km": result.summary["position_sigma_km"]}
    figure("artemis-tracking-alone", tolerance=0.05, verdict=result.summary["verdict"], **last)
