"""Flights whose errors bend round the orbit. The bound is the textbook linear covariance, with every cycle known."""

import numpy as np
import pytest

import odkit
from odkit.scenario.schema import validate

pytestmark = pytest.mark.filterwarnings("ignore::odkit.OdkitWarning")

C_KM_S = 299_792.458
SLOW = ("B0531+21", "B0540-69", "B1509-58")
MILLISECOND = ("B1821-24", "B1937+21", "J0218+4232")
BLIND = {"duration_s": 4 * 86_400.0, "observing.outage": [{"start_s": 0.0, "duration_s": 3 * 86_400.0}]}
HOURS_BLIND = {"duration_s": 36_000.0, "observing.outage": [{"start_s": 0.0, "duration_s": 18_000.0}]}
LOW_WITH_DRAG = {"orbit.elements.semi_major_axis_km": 6750.0, "dynamics.drag": {"area_to_mass_m2_kg": 0.001}}
TEXTBOOK = {"filter.update": "straight", "filter.cycle_sigma": 1e9, "recovery.enabled": False}


def low_orbit(prior_km, toa_km=2.0, pulsars=SLOW, **more):
    elements = {"semi_major_axis_km": 6950.0, "eccentricity": 0.004, "inclination_deg": 74.0}
    elements |= {"raan_deg": 310.0, "argument_of_periapsis_deg": 15.0, "true_anomaly_deg": 200.0}
    values = {
        "format": 1,
        "epoch": "2026-09-01T00:00:00 TDB",
        "duration_s": 86_400.0,
        "orbit": {"elements": elements, "position_sigma_km": prior_km, "velocity_sigma_km_s": prior_km / 1e3},
        "clock": {"keeps": "TDB", "bias_sigma_s": 0.0, "rate_sigma": 0.0, "noise": "none"},
        "dynamics": {"gravity_degree": 2, "gravity_order": 0, "acceleration_psd_m2_s3": 1e-9},
        "observing": {"interval_s": 1800, "exposure_s": 1800, "instantaneous": True, "visibility": False},
        "pulsar": [{"name": name, "sigma_s": toa_km / C_KM_S} for name in pulsars],
    }
    return validate(values, "low orbit", None).replace(more)


def assert_near_the_bound(scenario, bound_km, trials):
    flown = odkit.montecarlo(scenario, trials, workers=1, progress=False)
    summary = flown.summary
    assert summary["diverged"] == 0 and flown.findings.values.any(axis=1).sum() <= 1
    assert 0.75 < summary["late_position_rms_km"] / bound_km < 1.3
    assert 0.9 < summary["late_position_sigma_km"] / bound_km < 1.3
    assert 0.7 < flown.nees.values[len(flown.nees) // 2 :].mean() / summary["states"] < 1.3
    linear = odkit.lincov(scenario).summary
    assert linear["verdict"] == "consistent"
    assert linear["late_position_sigma_km"] == pytest.approx(summary["late_position_sigma_km"], rel=0.1)
    return flown


@pytest.mark.parametrize(
    ("name", "bound_km"),
    [("leo-wide-prior", 1.372), ("leo-crab-alone", 21.17), ("lunar-capture", 10.83), ("flyby", 3.62)],
)
def test_the_outside_flights_come_near_their_bounds(shared, name, bound_km):
    assert_near_the_bound(odkit.load(shared / f"cases/large-errors/{name}.toml"), bound_km, 200)


@pytest.mark.parametrize(
    "scenario",
    [
        low_orbit(100, **{"observing.instantaneous": False}),
        low_orbit(10, 15, **BLIND),
        low_orbit(30, pulsars=MILLISECOND),
    ],
    ids=["exposures", "blind", "cycles"],
)
def test_a_mixture_or_a_search_comes_near_the_bound_and_a_trial_replays_alone(scenario):
    bound_km = odkit.lincov(scenario.replace(TEXTBOOK)).summary["late_position_sigma_km"]
    flown = assert_near_the_bound(scenario, bound_km, 48)
    alone = odkit.run(scenario, trial=5)
    assert alone.summary["verdict"] == "consistent"
    assert (alone.error.values[-1] == flown.final_error.values[5]).all()


def test_the_smoother_and_the_batch_fit_are_honest_from_the_first_toa():
    scenario = low_orbit(100, duration_s=43_200.0)
    first_nees = []
    for trial in range(3):
        smoothed = odkit.run(scenario.replace({"filter.smooth": True}), trial=trial)
        fit = odkit.run(scenario.replace({"filter.kind": "batch"}), trial=trial)
        assert fit.summary["accepted"] == 24 and smoothed.position_sigma_km[0] > 30 * fit.position_sigma_km[0]
        np.testing.assert_allclose(smoothed.smoothed_error.values[:, :3], fit.error.values[:, :3], atol=0.01)
        first_nees.append(smoothed.smoothed_nees.values[0])
    assert np.mean(first_nees) < 14  # chance exceeds it once in a thousand


def test_what_is_carried_on_from_a_result_has_no_curve_in_it():
    result = odkit.run(low_orbit(30, pulsars=SLOW[:1], duration_s=20_000.0, output={"step_s": 1000.0}))
    assert result.curve_covariance[-1, 0, 0] > 0
    ahead = result.at(19_000.0).covariance.values[:6, :6]
    on_the_track = result.trajectory_covariance.values[result.grid_seconds.values == 19_000.0][0]
    assert np.linalg.eigvals(np.linalg.solve(ahead, on_the_track)).real == pytest.approx(1, abs=1e-4)


def test_a_navigator_splits_and_saves_as_a_run_does(tmp_path):
    scenario = low_orbit(10, **BLIND | {"duration_s": 3.25 * 86_400})
    odkit.run(scenario).save(tmp_path)
    replay = odkit.load(tmp_path / "simulated.toml")
    navigator = odkit.Navigator(replay)
    lines = (tmp_path / "simulated-toas.csv").read_text().splitlines()
    header, *rows = (line.split(",") for line in lines if not line.startswith("#"))
    for number, row in enumerate(dict(zip(header, cells, strict=True)) for cells in rows):
        navigator.update(row["pulsar"], row["time"], float(row["sigma_s"]))
        if number == 0:  # while it is a mixture
            navigator.save(tmp_path / "navigator.json")
            navigator = odkit.Navigator.open(tmp_path / "navigator.json")
    later = scenario.duration_s + 10
    found = navigator.predict(later)
    assert found.position_km == pytest.approx(odkit.run(replay).at(later).position_km, abs=0.01)
    assert found.position_sigma_km < 10


@pytest.mark.parametrize(
    ("scenario", "words"),
    [
        (low_orbit(400), "across the track"),
        (low_orbit(150, **{"recovery.enabled": False}), "if recovery is enabled"),
        (low_orbit(150, pulsars=SLOW[:1]), "stays unseen"),
        (low_orbit(100, 15, SLOW[:1], **HOURS_BLIND), "on one pulsar"),
        (low_orbit(150, 15, MILLISECOND, duration_s=21_600.0), "cycles at once"),
    ],
)
def test_an_estimate_beyond_reach_is_named_from_its_covariance_alone(scenario, words):
    for result in (odkit.lincov(scenario), odkit.run(scenario)):
        assert any(words in warning and "filter's reach" in warning for warning in result.summary["warnings"])
        assert result.summary["verdict"] in ("nonlinear", "diverged")


def test_a_spread_that_reaches_thick_air_is_named():
    summary = odkit.lincov(low_orbit(110, duration_s=21_600.0, **LOW_WITH_DRAG)).summary
    assert summary["verdict"] == "nonlinear" and "thick air" in summary["explanation"]


def test_precise_ranges_converge_from_twenty_kilometres():
    stations = [{"name": name, "range_sigma_m": 5.0, "range_rate_sigma_m_s": 1e-3} for name in ("Madrid", "Canberra")]
    passes = {"passes_per_week": 42, "pass_s": 3600.0, "interval_s": 60.0}
    scenario = low_orbit(20, pulsars=(), station=stations, tracking=passes, observing=None, clock=None)
    summary = odkit.montecarlo(scenario, 32, workers=1, progress=False).summary
    assert summary["diverged"] == 0 and summary["position_rms_km"] < 0.2
    assert 0.6 < summary["nees_mean"] / 6 < 1.4


def test_a_lunar_insertion_is_honest(shared):
    scenario = odkit.load(shared / "faults/flights/lunar-insertion.toml")
    flown = odkit.montecarlo(scenario, 64, workers=1, progress=False)
    assert flown.summary["verdict"] == "consistent" and flown.nees.max() < 1.5 * flown.summary["states"]


def test_the_far_components_of_a_mixture_invent_no_fault():
    """In this plane the first TOAs leave a truth from the prior's tails for some time in those components."""
    plane = {"inclination_deg": 43.0, "argument_of_periapsis_deg": 140.0, "true_anomaly_deg": 25.0}
    scenario = low_orbit(100, duration_s=43_200.0, **{f"orbit.elements.{key}": value for key, value in plane.items()})
    flown = odkit.montecarlo(scenario, 200, workers=1, progress=False)
    assert flown.nees.max() < 1.3 * flown.summary["states"]
    assert not flown.findings.values.any()


def test_a_long_thin_prior_does_not_claim_to_know_the_energy():
    """As from a TLE. An error of 100 km straight along the track is 0.7 km higher, and changes the period."""
    prior = {"orbit.position_sigma_km": [0.3, 100, 0.3], "orbit.velocity_sigma_km_s": [0.11, 3e-4, 3e-4]}
    scenario = low_orbit(1, duration_s=43_200.0, **prior | {"orbit.sigma_axes": "rtn"})
    flown = odkit.montecarlo(scenario, 100, workers=1, progress=False)
    assert flown.nees.max() < 1.3 * flown.summary["states"]
    assert not flown.findings.values.any()
    linear = odkit.lincov(scenario)
    assert 0.8 < flown.summary["late_position_rms_km"] / linear.summary["late_position_rms_km"] < 1.3
    np.testing.assert_allclose(linear.position_budget_km2.sum("source"), linear.position_rms_km**2, rtol=1e-6)
