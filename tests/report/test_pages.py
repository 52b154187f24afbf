import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import odkit
from odkit.report import budget, chart, marks

pytestmark = pytest.mark.filterwarnings("ignore::odkit.OdkitWarning")

STORED = Path(__file__).parents[1] / "stored/format-1"
RELEASED = {
    "run": ("position", "clock", "residuals", "timeline"),
    "montecarlo": ("accuracy", "consistency", "rtn", "trials"),
    "lincov": ("accuracy", "budget", "rtn", "timeline"),
    "sweep": ("position", "clock"),
    "tune": ("likelihood",),
}


@pytest.fixture(scope="module")
def scenario():
    burn = {"at_s": 9000, "delta_v_m_s": [0, 1, 0]}
    return odkit.load("benchmark-leo").replace({"duration_s": 20_000, "maneuver": [burn]})


def report(result, folder):
    result.save(folder)
    text = (folder / "report.html").read_text(encoding="utf-8")
    charts = json.loads(re.search(r'id="charts">(.*?)</script>', text)[1])["charts"]
    return text, {one["title"]: one for one in charts}


@given(st.integers(1, 3000), st.integers(4, 200), st.integers(0, 99))
def test_thinning_keeps_the_ends_and_every_extreme(count, most, seed):
    values = np.random.default_rng(seed).normal(size=count)
    values[1:-1:7] = np.nan
    kept = chart.extremes([values], most)
    assert len(kept) <= most + 4 and (np.diff(kept) > 0).all()
    assert {0, count - 1, np.nanargmin(values), np.nanargmax(values)} <= set(kept)


@given(st.integers(1, 300), st.integers(1, 50), st.integers(0, 99))
def test_joined_intervals_cover_the_given_ones(count, most, seed):
    start, length = np.random.default_rng(seed).random((2, count)) * [[1000], [3]]
    first, last = chart.joined(start, start + length, most)
    holder = np.searchsorted(first, start, side="right") - 1
    assert len(first) <= most and (first[holder] <= start).all() and (last[holder] >= start + length).all()


@pytest.mark.parametrize("kind", RELEASED)
def test_the_first_release_s_results_keep_their_plots(kind):
    result = odkit.open_result(STORED / f"{kind}.nc")
    assert next(iter(result._charts())) == RELEASED[kind][0] and set(RELEASED[kind]) <= set(result._charts())
    assert all(result.plot(name).axes[0].has_data() for name in result._charts())


def test_a_run_s_page_leads_with_its_verdict_and_follows_the_orbit_whatever_the_grid(scenario, tmp_path):
    result = odkit.run(scenario.replace({"output.step_s": 5400, "output.until_s": 30_000}))
    text, charts = report(result, tmp_path)
    assert text.index("Consistent.") < text.index("What limits the accuracy.</b> A gap") < text.index("<table>")
    assert list(charts)[:5] == ["Trajectory", "Distance", "Position", "Velocity", "Clock"]
    assert {"burn", "gap", "eclipse"} <= {one["kind"] for one in charts["Position"]["marks"]}
    hours, error = result.plot("position").axes[0].lines[0].get_data()
    assert np.diff(hours).max() * 3600 < 150
    after = np.searchsorted(result.sample_seconds, result.seconds, side="right") - 1
    assert error[after] == pytest.approx(result.rtn_error_km.values[:, 0], abs=1e-6)
    assert np.concatenate(marks.gaps(result.dataset)) == pytest.approx([float(result.seconds[-1]), 30_000])


def test_a_residual_off_the_scale_is_drawn_at_the_edge(scenario):
    fault = {"kind": "outliers", "at_s": 10_000, "probability": 0.3}
    result = odkit.run(scenario.replace({"fault": [fault]}))
    beyond = int((np.abs(result.residual_s / result.residual_sigma_s) > 6).sum())
    edges = [line for line in result.plot("residuals").axes[0].lines if line.get_marker() in "^v"]
    assert sum(len(line.get_xdata()) for line in edges) == beyond > 0
    assert all((np.abs(line.get_ydata()) == 6).all() for line in edges)


def test_the_budget_is_grouped_and_lists_every_line(scenario, tmp_path):
    errors = {"pulsar.*.phase_offset.sigma_s": 5e-6, "pulsar.*.direction.sigma_mas": 1.0}
    result = odkit.lincov(scenario.replace(errors))
    parts, (text, _) = budget.budget_of(result.dataset), report(result, tmp_path)
    assert [len(parts.kinds[kind]) for kind in ("TOA noise", "pulsar phase zeros", "pulsar directions")] == [4, 4, 4]
    assert parts.late.sum() ** 0.5 == pytest.approx(result.summary["late_position_rms_km"])
    assert all(f">{source}</td>" in text for source in result.source.values)


def test_tracking_has_a_panel_for_each_kind_and_every_station(shared, tmp_path):
    _, charts = report(odkit.run(shared / "cases/w3b"), tmp_path)
    panels = charts["Residuals"]["panels"]
    assert [panel["ylabel"] for panel in panels[1:]] == ["range, m", "azimuth, deg", "elevation, deg"]
    assert "CastleRock" in {series["label"] for series in panels[1]["series"]} and "Clock" not in charts


def test_a_sweep_has_its_table_and_a_cold_start_its_page(scenario, tmp_path):
    swept = odkit.sweep(scenario, {"pulsar.*.sigma_scale": [0.2, 1]}, workers=1)
    text, _ = report(swept, tmp_path)
    assert "Mixed." in text and re.search(r"<td>0.2</td><td[^>]*>overconfident</td>", text)
    text, charts = report(odkit.coldstart("coldstart-leo"), tmp_path / "cold")
    assert "Fixed." in text and list(charts) == ["Candidates", "Residuals"]


def test_saving_does_not_import_matplotlib(tmp_path):
    code = "import odkit, sys; odkit.open_result(sys.argv[1]).save(sys.argv[2]); print('matplotlib' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code, STORED / "run.nc", tmp_path]).strip() == b"False"


def test_a_flight_of_one_instant_has_no_empty_charts_of_time(tmp_path):
    odkit.run("coldstart-deep-space").save(tmp_path)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert ("Residuals" in page, "Velocity" in page, "Distance" in page) == (True, False, False)
