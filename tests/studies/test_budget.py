"""The priors' lines in the budget of linear covariance analysis."""

import pytest

import odkit


def test_the_orbit_and_the_clock_each_have_a_line_for_their_prior(tmp_path):
    """The gains do not depend on the truth, so taking a true error away takes its own line off the total."""
    scenario = odkit.load("benchmark-leo").replace({"duration_s": 6000})
    result = odkit.lincov(scenario)
    exact = {
        "prior": ("truth.position_sigma_km", "truth.velocity_sigma_km_s"),
        "clock prior": ("truth.clock.bias_sigma_s", "truth.clock.rate_sigma", "truth.clock.jitter_sigma_per_s"),
    }
    for source, keys in exact.items():
        without = odkit.lincov(scenario.replace(dict.fromkeys(keys, 0.0)))
        taken_off = result.summary["position_rms_km"] ** 2 - without.summary["position_rms_km"] ** 2
        assert result.summary["position_budget_km2"][source] == pytest.approx(taken_off, rel=1e-6)
        assert "prior" in without.source.values  # which programs select, even where it is nothing
    result.save(tmp_path)
    report = (tmp_path / "report.html").read_text()
    assert "orbit prior" in report and "clock prior" in report
