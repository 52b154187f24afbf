"""An upset of one spacecraft is found there, and leaves the other as it was."""

import pytest

import odkit

pytestmark = pytest.mark.filterwarnings("ignore::odkit.OdkitWarning")
BURN = {"kind": "burn", "at_s": 12_000.0, "delta_v_m_s": [0.0, 10.0, 0.0], "axes": "rtn"}
JUMP = {"kind": "clock-jump", "at_s": 12_000.0, "step_s": 2e-4}


@pytest.fixture(scope="module")
def pair():
    alone = odkit.load("benchmark-leo").replace({"filter": None, "duration_s": 40_000.0})
    changes = {"spacecraft": [{"name": "deputy", "orbit": alone.orbit.model_dump(exclude_none=True)}]}
    return alone.replace(changes).replace({"spacecraft.1.orbit.elements.true_anomaly_deg": 15.0})


@pytest.fixture(scope="module")
def calm(pair):
    return odkit.run(pair).summary


@pytest.fixture(scope="module")
def linear(pair):
    return odkit.lincov(pair).summary


def figures(summary, name):
    return summary["spacecraft"].get(name, summary)


@pytest.mark.parametrize(
    ("fault", "finding", "struck", "spared"),
    [(BURN, "burn", "deputy", "first"), (BURN, "burn", "first", "deputy"), (JUMP, "clock jump", "deputy", "first")],
)
def test_the_upset_is_found_on_its_own_spacecraft(pair, calm, fault, finding, struck, spared):
    summary = odkit.run(pair.replace({"fault": [fault | {"spacecraft": struck}]})).summary
    assert [(found["finding"], found["spacecraft"]) for found in summary["decisions"]] == [(finding, struck)]
    assert figures(summary, struck)["final_position_rms_km"] < 3 * figures(summary, struck)["final_position_sigma_km"]
    for figure in ("final_position_sigma_km", "final_clock_bias_sigma_s"):
        assert figures(summary, spared)[figure] == pytest.approx(figures(calm, spared)[figure], rel=0.05)


def test_a_crosslink_does_not_drag_the_first_along_with_a_burn_of_the_second(pair, linear):
    link = {"to": "deputy", "range_sigma_m": 100.0, "interval_s": 1800.0}
    scenario = pair.replace({"crosslink": [link], "fault": [BURN | {"spacecraft": "deputy"}]})
    summary = odkit.montecarlo(scenario, 8, workers=1, progress=False).summary
    for name in ("first", "deputy"):
        assert figures(summary, name)["late_position_rms_km"] < 1.3 * figures(summary, name)["late_position_sigma_km"]
    assert summary["late_position_sigma_km"] < linear["late_position_sigma_km"]


def test_a_planned_burn_of_the_second_is_no_upset(pair, calm):
    burn = {key: BURN[key] for key in ("at_s", "delta_v_m_s", "axes")} | {"magnitude_sigma": 0.02}
    assert odkit.run(pair.replace({"spacecraft.1.maneuver": [burn]})).summary["decisions"] == calm["decisions"] == []


def test_noise_that_only_the_second_has_is_added_only_there(pair, linear):
    scenario = pair.replace({"spacecraft.1.truth.dynamics.acceleration_psd_m2_s3": 1e-3})
    summary = odkit.montecarlo(scenario, 4, workers=1, progress=False).summary
    assert summary["late_position_sigma_km"] < 1.1 * linear["late_position_sigma_km"]
    assert figures(summary, "deputy")["late_position_sigma_km"] > 2 * linear["late_position_sigma_km"]
