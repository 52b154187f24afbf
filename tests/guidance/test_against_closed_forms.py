"""Flights whose delivery and Δv can be written down. Over days of cruise a craft moves as in free space, to 0.3%."""

import math

import numpy as np
import pytest
from scipy.stats import chi

import odkit

DAY = 86_400.0
PSD = 1e-9


def perfect(cruise, burn_s, cutoff_s=0.0, **burn):
    """One burn, just before whose cut-off two exact fixes give the position and the velocity."""
    times = [burn_s - cutoff_s - 100.0, burn_s - cutoff_s, 10 * DAY - 100.0]
    maneuver = {"at_s": burn_s, "aim": {"at_s": 10 * DAY}, "cutoff_before_s": cutoff_s} | burn
    sensors = {"pulsar": None, "observing": None, "position_fix": [{"sigma_m": 0.01, "times_s": times}]}
    return cruise.replace(sensors | {"maneuver": [maneuver], "filter.update": "straight", "recovery.enabled": False})


@pytest.mark.filterwarnings("ignore:.*no effect")
@pytest.mark.parametrize("cutoff_s", [0.0, 2 * DAY])
def test_a_perfect_burn_leaves_only_the_process_noise_after_its_data(cruise, trials, cutoff_s, figure):
    scenario = perfect(cruise, 6 * DAY, cutoff_s)
    expected_km = math.sqrt(3 * PSD * (4 * DAY + cutoff_s) ** 3 / 3) / 1e3
    linear = odkit.lincov(scenario).summary
    assert linear["final_dispersion_km"] == pytest.approx(expected_km, rel=0.002)
    assert linear["dispersion_budget_km2"]["process noise"] == pytest.approx(expected_km**2, rel=0.004)
    assert trials(scenario, 1000).summary["final_dispersion_km"] == pytest.approx(expected_km, rel=0.04)
    figure.limit(f"perfect-burn-{cutoff_s / DAY:.0f}", share=linear["final_dispersion_km"] / expected_km - 1)


@pytest.mark.filterwarnings("ignore:.*no effect")
@pytest.mark.parametrize("waive_below_m_s", [0.0, 1.0])
def test_the_size_of_a_burn_is_maxwells_and_its_errors_grow_with_it(cruise, trials, waive_below_m_s):
    scenario = perfect(cruise, 2 * DAY, waive_below_m_s=waive_below_m_s, magnitude_sigma=0.1, pointing_sigma_deg=3.0)
    scenario.dynamics.acceleration_psd_m2_s3 = 0.0
    left_s = 8 * DAY
    size = chi(3, scale=math.hypot(1e5, 0.5 * 10 * DAY) / left_s)  # the miss over the time that is left
    flown = size.expect(lambda value: value**2, lb=waive_below_m_s)
    waived = size.moment(2) - flown
    dispersion_km = left_s * math.sqrt(waived + (0.1**2 + 2 * math.radians(3.0) ** 2) * flown) / 1e3
    for result, tolerance in ((odkit.lincov(scenario), 0.015), (trials(scenario, 2000), 0.05)):
        delta_v = result.summary["delta_v"]
        assert delta_v["mean_m_s"] == pytest.approx(size.expect(lb=waive_below_m_s), rel=tolerance)
        assert delta_v["p99_m_s"] == pytest.approx(size.ppf(0.99), rel=tolerance)
        assert delta_v["burns"][0]["waived_share"] == pytest.approx(size.cdf(waive_below_m_s), abs=tolerance)
        assert result.summary["final_dispersion_km"] == pytest.approx(dispersion_km, rel=tolerance)


def test_with_no_burn_and_no_measurement_the_dispersion_drifts(cruise, trials):
    scenario = cruise.replace(dict.fromkeys(("maneuver", "pulsar", "observing")))
    expected_km = math.sqrt(3 * (1e5**2 + (0.5 * 10 * DAY) ** 2 + PSD * (10 * DAY) ** 3 / 3)) / 1e3
    assert odkit.lincov(scenario).summary["final_dispersion_km"] == pytest.approx(expected_km, rel=0.001)
    flown = trials(scenario).summary
    assert flown["final_dispersion_km"] == pytest.approx(expected_km, rel=0.06)
    assert flown["final_position_rms_km"] < 40  # the filter starts about the truth


def test_a_force_that_the_filter_lacks_costs_delta_v(cruise, trials):
    """The push is a, so at T/2 the miss ahead is 3aT²/8, which a burn of 3aT/4 removes. Then aT²/8 gathers anew."""
    changes = {"orbit.dispersion": None, "truth.dynamics.pressure": {"area_to_mass_m2_kg": 1.0, "coefficient": 1.0}}
    scenario = perfect(cruise, 5 * DAY).replace(changes | {"dynamics.acceleration_psd_m2_s3": 1e-7})
    scenario = scenario.replace({"truth.dynamics.acceleration_psd_m2_s3": 0.0, "filter.gate_sigma": 1e6})
    push = 1361 / 299_792_458 * (149_597_870.7 / 2.16e8) ** 2
    with pytest.warns(odkit.OdkitWarning):
        studies = odkit.lincov(scenario).summary, trials(scenario, 8).summary
    for summary in studies:
        assert summary["delta_v"]["mean_m_s"] == pytest.approx(0.75 * push * 10 * DAY, rel=0.01)
        assert summary["final_dispersion_km"] == pytest.approx(push * (10 * DAY) ** 2 / 8e3, rel=0.01)


def test_pulsars_deliver_no_better_than_the_ephemeris_and_a_camera_does(approach, trials):
    """Nothing that is measured after the last burn changes the delivery, so the pass is flown without."""
    approach = approach.replace({"duration_s": 4 * DAY, "output.until_s": approach.duration_s})
    exact = odkit.lincov(approach).summary["events"]["arrival"]
    uncertain = approach.replace({"dynamics.body": [{"name": "mars", "gravity_degree": 0, "position_sigma_km": 25.0}]})
    pictured = uncertain.replace({"camera": [{"body": "mars", "sigma_deg": 3e-4, "interval_s": DAY / 4}]})
    blind, sighted = (odkit.lincov(scenario).summary["events"]["arrival"] for scenario in (uncertain, pictured))
    blind_trials, sighted_trials = (trials(scenario).summary["events"]["arrival"] for scenario in (uncertain, pictured))
    for name in ("b_r_delivery_km", "b_t_delivery_km"):
        assert blind[name] == pytest.approx(np.hypot(25.0, exact[name]), rel=0.02)
        assert sighted[name] < 5
        assert blind_trials[name] == pytest.approx(blind[name], rel=0.1)
        assert sighted_trials[name] == pytest.approx(sighted[name], rel=0.1)
    assert blind["delivery_budget_km2"]["ephemeris"] == pytest.approx(2 * 25.0**2, rel=0.03)
