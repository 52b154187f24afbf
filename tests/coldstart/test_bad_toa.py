import numpy as np
import pytest

import odkit
from odkit.coldstart.search.tiles import SearchLimits, sweep
from odkit.coldstart.study.bad_toa import without
from odkit.coldstart.study.finding import search
from odkit.coldstart.study.hand_over import run_from
from odkit.coldstart.study.setup import ToaSeries, set_up
from odkit.coldstart.study.summary import summarise
from odkit.coldstart.study.truth import simulate

pytestmark = pytest.mark.filterwarnings("ignore::odkit.OdkitWarning")


@pytest.mark.parametrize("row", [0, 4])
def test_among_enough_toas_a_bad_one_is_left_out_and_the_filter_goes_on(row):
    simulation = simulate(set_up(odkit.load("coldstart-cislunar")), 0, 0, whole_flight=True)
    series = simulation.series
    observed = series.observed + 0.37 * (np.arange(len(series.plan)) == row)
    finding = search(ToaSeries(series.setup, series.plan, observed), simulation)
    assert finding.fixed and finding.is_right() and finding.left_out == series.plan[row]
    dataset = run_from(finding, 0, 0)
    assert (dataset.position_error_km < 4 * dataset.position_sigma_km)[finding.used :].all()
    assert dataset.status[row] == "searched"


def test_a_fix_that_one_bad_toa_could_have_made_says_so(shared):
    nine, many = odkit.coldstart(shared / "cases/cold-fixed").summary, odkit.coldstart("coldstart-cislunar").summary
    assert (nine["status"], nine["confirmed"], many["status"], many["confirmed"]) == ("fixed", False, "fixed", True)
    assert "if none of them is bad" in nine["explanation"] and "unconfirmed" in nine["warnings"][-1]


@pytest.mark.parametrize(("trial", "row", "phase"), [(94, 4, 0.285465229), (305, 0, 0.873480273)])
def test_a_wrong_place_that_a_random_toa_made_is_no_fix(shared, trial, row, phase):
    """Two of the draws that give a wrong fix when every TOA is trusted."""
    scenario = odkit.load(shared / "cases/cold-fixed").replace({"observing.visibility": False})
    wary, trusting = set_up(scenario), set_up(scenario.replace({"coldstart.bad_toa_chance": 0.0}))
    simulation = simulate(wary, 1, trial)
    plan, observed = simulation.series.plan, simulation.series.observed + phase * (np.arange(9) == row)
    fooled, finding = (search(ToaSeries(setup, plan, observed), simulation) for setup in (trusting, wary))
    assert fooled.fixed and not fooled.is_right()
    summary = summarise(finding)
    assert summary["status"] == "ambiguous" and summary["probability"] < 0.999
    assert "one TOA is bad" in summary["explanation"] and "position_km" not in summary


@pytest.mark.parametrize("trial", range(2))
def test_one_search_with_a_stray_finds_what_a_search_without_each_toa_does(shared, trial):
    series = simulate(set_up(odkit.load(shared / "cases/cold-fixed")), 5, trial).series
    problem, limits = series.problem(9), SearchLimits(25.0, 2000, 100)
    together = sweep(problem, limits._replace(one_stray=True)).candidates
    assert (together.strays.sum(axis=1) == 1).all()
    for row in range(9):
        alone = sweep(without(series, row).problem(8), limits).candidates
        joint = together.take(together.strays[:, row])
        np.testing.assert_allclose(np.sort(joint.chi_square), np.sort(alone.chi_square), atol=1e-3)
        assert joint.log_evidence[0] == pytest.approx(alone.log_evidence[0], abs=0.1)  # the prior's quadrature differs
        assert (np.delete(joint.integers[0], row) == alone.integers[0]).all()
        assert joint.freedom[0] == pytest.approx(alone.freedom[0], abs=1e-6)


@pytest.mark.parametrize(("toas", "confirmed"), [(3, False), (12, True)])
def test_in_a_small_volume_a_fix_is_confirmed_once_each_toa_is_checked_by_the_rest(toas, confirmed):
    """So few places fit the volume that no fix is 100,000 times likelier than random phases."""
    scenario = odkit.load("coldstart-leo").replace({"observing.visibility": False, "coldstart.max_toas": toas})
    finding = search(simulate(set_up(scenario.replace({"pulsar": scenario.pulsar[::5]})), 0, 0).series)
    assert finding.fixed and finding.stage.verdict.log_odds < np.log(1e5)
    assert finding.confirmed == confirmed
