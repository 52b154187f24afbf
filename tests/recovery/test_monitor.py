import numpy as np
import pytest

import odkit

pytestmark = pytest.mark.filterwarnings("ignore::odkit.OdkitWarning")
ONSET = 86_400


def fly(fault, trial=0, **changes):
    scenario = odkit.load("crab-glitch").replace({"fault": [fault | {"at_s": ONSET}] if fault else []} | changes)
    return odkit.run(scenario, trial=trial)


def is_back(result):
    inside = (abs(result.rtn_error_km[-1]) < 4 * result.rtn_sigma_km[-1]).all()
    return inside and result.summary["position_sigma_km"] < 6 and not result.summary["diverged"]


@pytest.mark.parametrize("trial", [0, 1])
@pytest.mark.parametrize(
    ("fault", "finding", "pulsar"),
    [
        ({"kind": "glitch", "pulsar": "Crab", "frequency_step": 3e-8}, "pulsar set aside", "B0531+21"),
        ({"kind": "glitch", "pulsar": "B1821-24", "phase_step_s": 4e-4}, "pulsar set aside", "B1821-24"),
        ({"kind": "fade", "pulsar": "B1937+21", "factor": 0.0, "noticed": False}, "pulsar set aside", "B1937+21"),
        ({"kind": "clock-jump", "step_s": -4e-3}, "clock jump", None),
        ({"kind": "burn", "delta_v_m_s": [2.0, -3.0, 1.0]}, "burn", None),
    ],
)
def test_the_filter_names_the_fault_and_recovers(fault, finding, pulsar, trial):
    result = fly(fault, trial)
    (decision,) = result.summary["decisions"]
    assert (decision["finding"], decision["pulsar"]) == (finding, pulsar)
    assert ONSET < decision["at_s"] < ONSET + 86_400
    assert is_back(result)
    assert finding in result._repr_html_()


@pytest.mark.parametrize(
    ("fault", "status"),
    [
        ({"kind": "outliers", "probability": 0.1}, "rejected"),
        ({"kind": "flare", "factor": 100.0, "duration_s": 20_000}, "weak"),
    ],
)
def test_bad_measurements_are_left_out_without_an_alarm(fault, status):
    result = fly(fault)
    assert result.summary[status] >= 3
    assert {decision["finding"] for decision in result.summary["decisions"]} <= {"undecided"}
    assert (result.status[result.seconds < ONSET] == "accepted").all()
    assert result.position_error_km[48:].median() < 5 and result.summary["share_within_3_sigma"] > 0.95


def test_a_fade_that_shows_in_the_sigmas_raises_no_alarm():
    result = fly({"kind": "fade", "pulsar": "J0218+4232", "factor": 0.1})
    assert result.summary["decisions"] == result.summary["noise"] == [] and is_back(result)


def test_without_recovery_a_clock_jump_is_a_divergence():
    assert fly({"kind": "clock-jump", "step_s": 7e-4}, **{"recovery.enabled": False}).summary["diverged"]


def test_a_pulsar_that_comes_back_is_restored():
    fault = {"kind": "fade", "pulsar": "B1937+21", "factor": 0.0, "noticed": False, "duration_s": 150_000}
    decisions = fly(fault, duration_s=600_000).summary["decisions"]
    assert [decision["finding"] for decision in decisions] == ["pulsar set aside", "pulsar restored"]


def test_held_measurements_are_searched_for_their_cycles():
    sigmas = {"B1821-24": 4e-6, "B1937+21": 6e-6, "J0218+4232": 2e-5, "J0030+0451": 4e-5, "J0437-4715": 6e-5}
    pulsars = [{"name": name, "sigma_s": sigma} for name, sigma in sigmas.items()]
    result = fly(None, pulsar=pulsars, **{"orbit.position_sigma_km": 200.0, "clock.bias_sigma_s": 5e-3})
    assert result.status.values[0] == "held"
    assert [decision["finding"] for decision in result.summary["decisions"]] == ["cycles resolved"]
    assert is_back(result)


def test_random_phases_never_give_a_solution():
    result = odkit.run(
        odkit.load("crab-glitch").replace(
            {"fault": [{"kind": "outliers", "probability": 1.0, "at_s": 0}], "duration_s": 150_000}
        )
    )
    assert result.summary["diverged"] and result.summary["verdict"] == "diverged"


def test_false_alarms_are_rare():
    result = odkit.montecarlo(odkit.load("crab-glitch").replace({"fault": []}), 500, workers=1)
    assert np.mean(result.findings.values.any(axis=1)) < 0.01
