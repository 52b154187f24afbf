import json
import re

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import odkit
from odkit.astro.constants import BODIES
from odkit.dynamics.curve import curve_of_covariance
from odkit.dynamics.slide import BODY_ROWS, GM
from odkit.mission.inputs import frame_of
from odkit.results import concerns
from odkit.results.impact import Ball, first_impact


def leo(**changes):
    return odkit.load("benchmark-leo").replace(changes)


def test_a_verdict_reaches_the_terminal_the_summary_the_dataset_and_the_report(shared, cli, tmp_path):
    said = cli("lincov", shared / "faults/flights/through-jupiter.toml", "--out", tmp_path)
    summary, words = json.loads((tmp_path / "summary.json").read_text()), "passes 8,850 km from its centre"
    assert summary["verdict"] == "impact" and "Impact. The spacecraft hits Jupiter" in said.out
    assert summary["warnings"] == [line.removeprefix("warning: ") for line in said.err.splitlines()]
    assert words in summary["warnings"][-1] and words in odkit.open_result(tmp_path).dataset.attrs["warnings"]
    assert words in (tmp_path / "report.html").read_text().partition("<table>")[0]


@pytest.mark.filterwarnings("ignore::odkit.OdkitWarning")
def test_each_job_keeps_its_own_warnings_though_they_are_filtered_out():
    late = leo(maneuver=[{"at_s": 1e6, "delta_v_m_s": [1, 0, 0]}], duration_s=18_000)
    for result in (odkit.run(late), odkit.lincov(late), odkit.montecarlo(late, 8, workers=1), odkit.tune(late)):
        (warning,) = result.summary["warnings"]
        assert "after the run's end" in warning and "Warning." in result._repr_html_()
    (warning,) = odkit.sweep(late, {"pulsar.1.sigma_scale": [1, 2]}, workers=1).summary["warnings"]
    assert "2 of 2 points" in warning
    assert odkit.run(leo(duration_s=6000)).summary["warnings"] == []


@pytest.mark.parametrize("velocity", [(-300, 2500, 0), (900, 2000, 500), (-7000, 2500, 0)])
def test_the_time_of_an_impact_is_that_of_an_integration(velocity):
    gm, top, start = BODIES["earth"].gm, BODIES["earth"].radius + 100e3, np.r_[2e7, 0, 0, velocity]
    fall = solve_ivp(
        lambda _, state: np.r_[state[3:], -gm * state[:3] / np.linalg.norm(state[:3]) ** 3],
        (0, 12_000),
        start,
        events=lambda _, state: np.linalg.norm(state[:3]) - top,
        rtol=1e-10,
    )
    earth = {"earth": Ball(gm, BODIES["earth"].radius)}
    found = first_impact(frame_of(leo(), "earth"), earth, np.array([0, 12_000.0]), fall.y[:, [0, -1]])
    assert found.seconds == pytest.approx(fall.t_events[0][0], abs=0.01)


def test_a_body_that_is_listed_only_for_its_field_can_be_hit():
    falling = {"center": "moon", "semi_major_axis_km": 3000.0, "eccentricity": 0.5, "true_anomaly_deg": 180.0}
    changes = {"orbit.elements": falling, "dynamics.body": [{"name": "moon"}], "duration_s": 9000}
    summary = odkit.lincov(leo().replace(changes)).summary
    assert summary["verdict"] == "impact"
    assert "hits the Moon" in summary["explanation"]


def test_a_burn_into_the_atmosphere_is_a_re_entry():
    scenario = leo(maneuver=[{"at_s": 6000, "delta_v_m_s": [0, -100, 0], "axes": "rtn"}], duration_s=12_000)
    for result in (odkit.run(scenario), odkit.lincov(scenario), odkit.montecarlo(scenario, 8, workers=1)):
        assert result.summary["verdict"] == "impact"
        assert "enters the atmosphere of the Earth" in result.summary["explanation"]


def test_lost_lock():
    burn = {"at_s": 43_300, "delta_v_m_s": [0, 1, 0], "fixed_sigma_m_s": 1000.0}
    summary = odkit.lincov(leo(maneuver=[burn])).summary
    assert summary["verdict"] == "lost lock" and "observe more often" in summary["explanation"]


def test_one_pulsar_cannot_follow_a_distant_orbit():
    changes = {"pulsar": [{"name": "B1821-24"}], "fault": [], "orbit.elements.semi_major_axis_km": 2e5}
    scenario = odkit.load("crab-glitch").replace(changes | {"duration_s": 1e5, "orbit.velocity_sigma_km_s": 0.002})
    assert odkit.lincov(scenario).summary["verdict"] == odkit.run(scenario).summary["verdict"] == "unconverged"


def test_lincov_knows_when_monte_carlo_would_not_agree():
    scenario = leo(
        **{"orbit.position_sigma_km": 20.0, "dynamics.acceleration_psd_m2_s3": 1e-10, "recovery.enabled": False}
    )
    linear, flown = odkit.lincov(scenario).summary, odkit.montecarlo(scenario, 64, workers=1).summary
    assert linear["verdict"] == "nonlinear" and flown["late_position_rms_km"] > 2 * linear["late_position_rms_km"]


def test_a_run_far_from_its_truth_has_diverged_though_it_accepts_every_toa(cli, tmp_path):
    """One pulsar says nothing of the other directions, in which the prior is wrong."""
    changes = {"pulsar": [{"name": "B1821-24"}], "fault": [], "duration_s": 4000, "truth.position_sigma_km": 500.0}
    changes |= {"filter.gate_sigma": 1e6, "recovery.enabled": False}
    odkit.load("crab-glitch").replace(changes).save(tmp_path / "wrong.toml")
    said = cli("run", tmp_path / "wrong.toml", "--out", tmp_path / "out")
    summary = odkit.open_result(tmp_path / "out").summary
    assert said.status == 3 and "over ten sigma off" in said.out
    assert (summary["verdict"], summary["accepted"]) == ("diverged", summary["measurements"])


def test_lincov_says_what_a_truth_from_a_file_leaves_out(shared):
    warnings = odkit.lincov(odkit.load(shared / "cases/artemis1").replace({"duration_s": 40_000})).summary["warnings"]
    assert any("no process noise and no burn errors" in text for text in warnings)


def cruise(*pulsars, **changes):
    """Thirty days in deep space from a prior of 10 m, with TOAs of 1 to 10 km and much process noise."""
    names = "B1821-24", "B1937+21", "J0218+4232", "J0437-4715"
    sigmas_s = 3e-6, 1e-5, 3e-5, 3e-5
    tables = [{"name": names[place], "sigma_s": sigmas_s[place]} for place in pulsars]
    changes |= {"pulsar": tables, "duration_s": 30 * 86_400, "observing.interval_s": 43_200}
    changes |= {"orbit.position_sigma_km": 0.01, "orbit.velocity_sigma_km_s": 1e-8, "observing.visibility": False}
    return odkit.load("outer-planets").replace({"dynamics": {"acceleration_psd_m2_s3": 1e-10}} | changes)


LATE_BURNS = [
    {"at_s": day * 86_400, "delta_v_m_s": [0, 0, 0], "fixed_sigma_m_s": 1e-6 * day**3.5} for day in range(2, 30)
]
WANDERING_CLOCK = {"clock.noise": {"q2_per_s": 1e-24}, "dynamics": {"acceleration_psd_m2_s3": 1e-7}}


@pytest.mark.filterwarnings("ignore::odkit.OdkitWarning")
@pytest.mark.parametrize(
    ("pulsars", "changes", "is_determined"),
    [
        ((0, 1, 2, 3), {"maneuver": LATE_BURNS}, True),
        ((0, 1), {"maneuver": LATE_BURNS}, False),  # nothing sees the third direction
        ((0, 1, 2), WANDERING_CLOCK, False),  # three TOAs cannot give a position and a time
    ],
)
def test_a_growing_sigma_is_unconverged_only_if_a_direction_goes_unmeasured(pulsars, changes, is_determined):
    scenario = cruise(*pulsars, **changes)
    for result in (odkit.lincov(scenario), odkit.run(scenario)):
        _, second, third, last = map(np.median, np.array_split(result.position_sigma_km.values, 4))
        assert 5 < second < third < last and last > 1.25 * second
        assert (result.summary["verdict"] != "unconverged") == is_determined


def test_a_sigma_that_rises_towards_that_of_coarse_position_fixes_is_no_concern():
    changes = {"orbit.position_sigma_km": 0.01, "orbit.velocity_sigma_km_s": 1e-5, "duration_s": 20_000}
    scenario = leo(pulsar=[], position_fix=[{"sigma_m": 30_000, "interval_s": 300}], **changes)
    result = odkit.lincov(scenario)
    assert result.position_sigma_km[-1] > 1 and result.summary["verdict"] == "consistent"


def test_a_nonlinear_warning_gives_one_time_with_its_own_figures():
    flown_m = np.array([1e3, 3e3, 4e3, 5e3, 40e3, 6e3])
    text = concerns.nonlinear(100.0 * np.arange(1, 7), flown_m, np.array([1e3] * 4 + [2e3, 1e3])).text
    assert "500 s from the epoch" in text and "reach 40 km RMS" in text and "gives 2 km" in text


def test_the_nees_that_the_curve_adds_is_that_of_errors_flown_along_the_orbit():
    """Each error is a shift in time, flown by scipy, and a small part that is left straight."""
    gm = BODIES["moon"].gm
    orbit = np.array([2040e3, 0, 0, 0, 1850.0, 0])

    def flow(_, state):
        return np.r_[state[3:], -gm * state[:3] / np.linalg.norm(state[:3]) ** 3]

    straight = np.diag([5.0] * 3 + [0.005] * 3)
    shift_s = 5.0
    covariance = straight**2 + shift_s**2 * np.outer(flow(0, orbit), flow(0, orbit))
    # Gauss-Hermite quadrature over the shift, whose sag is all of the second order here.
    nodes, weights = np.polynomial.hermite_e.hermegauss(6)
    added = 0.0
    for seconds, weight in zip(shift_s * nodes, weights / weights.sum(), strict=True):
        flown = solve_ivp(flow, (0, seconds), orbit, rtol=1e-12, atol=1e-9).y[:, -1]
        sag = flown - orbit - seconds * flow(0, orbit)
        added += weight * sag @ np.linalg.solve(covariance, sag)
    assert added > 10
    moon = np.zeros((BODY_ROWS, 1))
    moon[GM] = gm
    assert curve_of_covariance(moon, orbit[:, None], covariance[..., None]).added_nees[0] == pytest.approx(
        added, rel=1e-3
    )


def test_monte_carlo_says_where_the_curve_of_the_orbit_raises_the_nees_of_a_textbook_filter():
    scenario = odkit.load("earth-moon").replace({"pulsar.1.phase_offset": {"sigma_s": 5e-6, "mode": "consider"}})
    curved = odkit.montecarlo(scenario, 64, workers=1, progress=False)
    assert curved.summary["verdict"] == "consistent" and curved.nees.max() < 1.2 * curved.summary["states"]
    straight = scenario.replace({"filter.update": "straight", "recovery.enabled": False})
    text = odkit.montecarlo(straight, 64, workers=1, progress=False).summary["explanation"]
    hours = float(re.search(r"([\d.]+) h from the epoch and .* of the Moon", text)[1])
    flight = odkit.lincov(straight)
    assert flight.summary["verdict"] == "nonlinear" and "late NEES" in flight.summary["explanation"]
    perilunes_h = flight.event_seconds.values[flight.event_kind.values == "periapsis"] / 3600
    assert np.abs(perilunes_h - hours).min() < 1  # of an orbit of 5.3 h
