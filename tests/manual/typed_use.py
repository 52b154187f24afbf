"""A user's script, which ``make lint`` type-checks. Each ignored line must be an error, or mypy reports the comment."""

from typing import assert_type

import odkit
from odkit.coldstart.report.results import ColdstartResult
from odkit.report.flight_results import LincovResult


def study() -> None:
    scenario = assert_type(odkit.load("geo"), odkit.Scenario)
    assert_type(odkit.lincov(scenario), LincovResult)
    assert_type(odkit.coldstart(scenario), ColdstartResult)  # the function, and not the package of that name
    assert_type(odkit.Navigator(scenario).predict(0.0).position_sigma_km, float)
    odkit.run(scenario).at(0.0)
    odkit.open_result("out").at(0.0)
    odkit.montecarlo(scenario, trials="many")  # type: ignore[arg-type]
    odkit.montecarl(scenario)  # type: ignore[attr-defined]
