"""A truth that has drifted far from the reference path."""

import numpy as np
import pytest

import odkit
from odkit.estimation.steps import Propagate
from odkit.mission.assembly import assemble
from odkit.simulation.truth import Truth

pytestmark = pytest.mark.filterwarnings("ignore::odkit.OdkitWarning")
SPARSE = {"observing.interval_s": 3000}


def test_a_truth_a_quarter_turn_ahead_takes_the_noise_of_its_own_orbit():
    mission = assemble(odkit.load("benchmark-leo").replace(SPARSE), simulate=True)
    steps, truth = [step for step in mission.steps if isinstance(step, Propagate)], Truth(mission, 0, range(400))
    for step in steps[:2]:
        truth.predict(step)
    truth.state[:6] = mission.truth.craft.propagator.advance(mission.reference.leaving[:, 2:3], 0.0, 1400.0).state
    quiet, transition = mission.truth.propagate(steps[2], truth.state[:, :1].copy())
    truth.predict(steps[2])
    whitened = np.linalg.solve(transition.joined.noise[:, :, 0], truth.state[:6] - quiet[:6])
    assert np.linalg.eigvalsh(np.cov(whitened)) == pytest.approx(np.ones(6), abs=0.35)


@pytest.mark.parametrize("recovery", [True, False])
def test_a_month_without_a_fault_stays_consistent(recovery):
    changes = SPARSE | {"duration_s": 30 * 86_400, "recovery.enabled": recovery}
    result = odkit.run(odkit.load("benchmark-leo").replace(changes))
    assert result.summary["decisions"] == [] and result.summary["noise"] == []
    assert result.summary["verdict"] == "consistent" and result.nees[300:].mean() < 1.5 * 9
