"""Δv and delivery in requirements, sweeps, comparisons and reports."""

import numpy as np
import pytest

import odkit

REQUIREMENTS = [
    {"delivery_km": 20.0, "event": "arrival", "percentile": 90},
    {"position_km": 50.0},
    {"delta_v_m_s": 1.0, "percentile": 99},
    {"dispersion_km": 100.0},
]


def test_requirements_reports_and_comparisons(approach, trials, tmp_path):
    scenario = approach.replace({"requirement": REQUIREMENTS})
    linear, flown, run = odkit.lincov(scenario), trials(scenario), odkit.run(scenario)
    for result in (linear, flown):
        delivery, _, delta_v, dispersion = result.summary["requirements"]
        assert [entry["status"] for entry in result.summary["requirements"]] == ["met", "met", "missed", "met"]
        assert delivery["achieved"] == pytest.approx(
            np.percentile(np.hypot(*flown.b_plane_miss[0, :, :2].T), 90), rel=0.08
        )
        assert delta_v["achieved"] == pytest.approx(result.summary["delta_v"]["p99_m_s"], rel=0.01)
        assert dispersion["achieved"] == pytest.approx(result.summary["final_dispersion_km"])
        assert {"delivery", "arrival", "delta-v", "dispersion"} <= result._charts().keys()
    assert run.summary["requirements"][0]["status"] == "unproven"
    arrival = linear.summary["events"]["arrival"]
    assert sum(arrival["delivery_budget_km2"].values()) == pytest.approx(arrival["b_plane_delivery_km"] ** 2)

    for result in (linear, flown, run):
        assert "delivery at arrival" in repr(result) and "delta-v within 1 m/s at 99%, in all" in repr(result).lower()
        result.save(tmp_path / result.summary["kind"])
        assert odkit.open_result(tmp_path / result.summary["kind"]).dataset.equals(result.dataset)
    both = odkit.compare({"linear": linear, "flown": flown})
    assert both.delta_v_p99_m_s.values[1] == flown.summary["delta_v"]["p99_m_s"] and "delta-v p99" in repr(both)


def test_a_sweep_trades_delivery_against_delta_v(approach, tmp_path):
    grid = {"maneuver.2.at_s": [3 * 86_400, 4.8 * 86_400]}
    swept = odkit.sweep(approach, grid, workers=1, progress=False, out=tmp_path)
    early, late = swept.arrival_b_plane_delivery_km.values
    cheap, dear = swept.delta_v_mean_m_s.values
    assert late < early / 2 and dear > cheap
    assert "delivery at arrival" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "maneuver.2.at_s, which moves the delivery at arrival" in repr(swept)


def test_lincov_is_overconfident_where_only_the_ellipse_shows_an_ignored_ephemeris(approach):
    """The data end before Mars has bent the path, so the position's own sigma is right."""
    mars = {"name": "mars", "gravity_degree": 0, "position_sigma_km": 25.0, "mode": "ignore"}
    early = {"duration_s": 4 * 86_400, "output.until_s": approach.duration_s}
    with pytest.warns(odkit.OdkitWarning, match="ellipse is too small"):
        summary = odkit.lincov(approach.replace(early | {"dynamics.body": [mars]})).summary
    assert summary["position_rms_km"] == pytest.approx(summary["position_sigma_km"], rel=0.01)
    assert summary["verdict"] == "overconfident"
