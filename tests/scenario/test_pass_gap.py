import pytest

import odkit
from odkit.scenario.idle.rule import Job
from odkit.scenario.idle.warning import idle_keys


def idle_names(changes):
    scenario = odkit.load("geo").replace({"tracking.pass_gap_s": 100.0, "tracking.pass_s": 500.0} | changes)
    return [name for names in idle_keys(Job(scenario, "run", True, None)).values() for name in names]


@pytest.mark.parametrize(
    ("bias", "stations", "idle"),
    [
        ({"sigma_m": 5.0}, [], ["[tracking]"]),
        ({"sigma_m": 5.0}, [{"name": "Madrid"}], ["tracking.pass_gap_s"]),
        ({"pass_sigma_m": 5.0}, [], ["tracking.pass_s"]),
        ({"pass_sigma_m": 5.0}, [{"name": "Madrid"}], []),
    ],
)
def test_the_gap_between_passes_acts_if_a_fix_has_a_bias_by_pass(bias, stations, idle):
    fixes = [{"sigma_m": 3000.0, "interval_s": 11_000.0, "bias": bias}]
    assert idle_names({"position_fix": fixes, "station": stations}) == idle
