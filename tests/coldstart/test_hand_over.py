"""Faults and burns around a cold start: before its first TOA, during its search, and once the filter has taken over."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import odkit
from odkit.astro.constants import BODIES
from odkit.coldstart.study.setup import set_up
from odkit.coldstart.study.truth import simulate

pytestmark = pytest.mark.filterwarnings("ignore::odkit.OdkitWarning")
FIRST_TOA_S = 7200.0


@pytest.fixture(scope="module")
def lost():
    return odkit.load("coldstart-cislunar")


@pytest.fixture(scope="module")
def clean(lost):
    return odkit.coldstart(lost).summary


def warnings_of(summary, key):
    return [text for text in summary["warnings"] if text.startswith(key)]


def test_recovery_finds_a_glitch_that_follows_the_search(lost):
    glitch = {"kind": "glitch", "at_s": 20_000, "pulsar": "B1937+21", "phase_step_s": 2e-4}
    summary = odkit.run(lost.replace({"fault": [glitch]})).summary
    assert [(row["finding"], row["pulsar"]) for row in summary["decisions"]] == [("pulsar set aside", "B1937+21")]
    assert summary["position_error_km"] < 2 * summary["position_sigma_km"]


def test_a_burn_that_follows_the_search_is_survived(lost):
    summary = odkit.run(lost.replace({"fault": [{"kind": "burn", "at_s": 20_000, "delta_v_m_s": [3, 0, 0]}]})).summary
    assert summary["rejected"] and not summary["diverged"]
    assert summary["position_error_km"] < 3 * summary["position_sigma_km"]  # the burn alone moves it by 48 km


def test_a_planned_burn_that_cuts_the_search_short_is_named(lost):
    summary = odkit.run(lost.replace({"maneuver": [{"at_s": 11_000, "delta_v_m_s": [10, 0, 2]}]})).summary
    assert summary["verdict"] == "diverged"
    assert "ends the search" in warnings_of(summary, "maneuver[1]")[0]


def test_a_clock_jump_before_the_first_toa_is_in_the_truth_and_the_fix(lost, clean):
    jumped = odkit.coldstart(lost.replace({"fault": [{"kind": "clock-jump", "at_s": 5000, "step_s": 2e-4}]})).summary
    assert jumped["true_clock_bias_s"] - clean["true_clock_bias_s"] == pytest.approx(2e-4, abs=1e-12)
    assert jumped["clock_bias_s"] - clean["clock_bias_s"] == pytest.approx(2e-4, abs=1e-7)


def test_a_fade_within_the_first_exposure_widens_its_sigma(lost, clean):
    fade = {"kind": "fade", "at_s": 0, "duration_s": 3600, "pulsar": "B0531+21", "factor": 0.5}
    faded = odkit.coldstart(lost.replace({"fault": [fade]})).summary
    before, after = ([toa["sigma_s"] for toa in fix["toas"] if toa["pulsar"] == "B0531+21"] for fix in (clean, faded))
    # Three quarters of the pulsed photons are left. The sigma goes as their root with no background, and as their
    # number where it dominates.
    assert 0.75**-0.5 < after[0] / before[0] < 0.75**-1
    assert after[1] == before[1]


@pytest.mark.parametrize(
    ("key", "row", "cause"),
    [
        ("fault", {"kind": "burn", "at_s": 100, "delta_v_m_s": [100, 0, 0]}, "before the first TOA"),
        ("maneuver", {"at_s": 100, "delta_v_m_s": [100, 0, 0]}, "before the first TOA"),
        ("maneuver", {"at_s": 100, "delta_v_m_s": [1, 0, 0], "duration_s": 60}, "before the first TOA"),
        ("fault", {"kind": "clock-jump", "at_s": 30_000, "step_s": 1e-3}, "after the run's end"),
        ("fault", {"kind": "outliers", "at_s": 14_400, "pulsar": "B0531+21", "probability": 1.0}, "meets no"),
    ],
)
def test_what_cannot_act_on_a_search_is_named(lost, clean, key, row, cause):
    summary = odkit.coldstart(lost.replace({key: [row]})).summary
    assert summary["position_km"] == pytest.approx(clean["position_km"], abs=0.02)  # of a sigma of 8 km
    assert cause in warnings_of(summary, f"{key}[1]")[0]


def test_an_early_burn_is_flown_where_the_volume_is_carried_from_the_epoch(lost):
    planned = {"at_s": 4000, "delta_v_m_s": [0, 20, 0]}
    volume = {"coldstart.position_km": [50_000, 0, 0], "coldstart.velocity_km_s": [0, 2.8, 0]}
    volume |= {"coldstart.radius_km": 1000, "coldstart.max_speed_km_s": 0.01, "clock.bias_sigma_s": 1e-9}
    scenario = lost.replace(volume | {"dynamics.third_bodies": [], "dynamics.gravity_degree": 0, "maneuver": [planned]})
    burnt = scenario.replace({"fault": [{"kind": "burn", "at_s": 1000, "delta_v_m_s": [5, 0, 0]}]})
    without, with_it = (simulate(set_up(each), 0, 0).state[:6] for each in (scenario, burnt))

    def flown(state, start, end):
        def motion(_, y):
            return [*y[3:], *(-BODIES["earth"].gm * y[:3] / np.linalg.norm(y[:3]) ** 3)]

        return solve_ivp(motion, (start, end), state, "DOP853", rtol=1e-12).y[:, -1]

    kick = np.array([0, 0, 0, 0, 20, 0])
    state = flown(flown(without, FIRST_TOA_S, 4000) - kick, 4000, 1000) + np.array([0, 0, 0, 5, 0, 0])
    assert with_it == pytest.approx(flown(flown(state, 1000, 4000) + kick, 4000, FIRST_TOA_S), abs=0.02)
