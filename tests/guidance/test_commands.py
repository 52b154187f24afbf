"""A command: a law sets each trial's burn from that trial's own estimate."""

import dataclasses

import numpy as np
import pytest

import odkit
from odkit.estimation.steps import Command, walk
from odkit.guidance.law import Law
from odkit.mission.assembly import assemble
from odkit.studies.flight import Flight
from odkit.studies.run import run

pytestmark = pytest.mark.filterwarnings("ignore::odkit.OdkitWarning")


class Restoring(Law):
    """Cancels the estimate's velocity relative to a target, and keeps what it commanded."""

    def __init__(self, target):
        self.target, self.commanded = target, None

    def correction(self, planned, orbit):
        self.commanded = self.target[:, None] - orbit[3:]
        return self.commanded


def guided(errors=None, **changes):
    """A mission whose one burn is planned as nothing, and is aimed 5 m/s from the nominal velocity."""
    burn = {"at_s": 9000.0, "delta_v_m_s": [0.0, 0.0, 0.0]} | (errors or {})
    mission = assemble(odkit.load("benchmark-leo").replace({"duration_s": 30_000, "maneuver": [burn]} | changes))
    place = next(place for place, step in enumerate(mission.steps) if isinstance(step, Command))
    before = next(step for step in reversed(mission.steps[:place]) if hasattr(step, "node"))
    law = Restoring(mission.reference.arriving[3:, before.node] + np.array([3.0, 0.0, 4.0]))
    steps = [*mission.steps[:place], mission.steps[place]._replace(law=law), *mission.steps[place + 1 :]]
    return dataclasses.replace(mission, steps=steps), law, place


def test_the_truth_flies_each_trials_burn_with_errors_that_grow_with_it():
    mission, law, place = guided({"magnitude_sigma": 0.1})
    flight, velocity = Flight(mission, 0, range(1000)), mission.orbit_rows.velocity
    walk(mission.steps[:place], flight)
    before = flight.truth.state[velocity].copy()
    walk(mission.steps[place : place + 1], flight)
    assert np.abs(flight.filter.state[velocity] - law.target[:, None]).max() < 1e-9
    flown = flight.truth.state[velocity] - before
    shares = (flown * law.commanded).sum(axis=0) / (law.commanded**2).sum(axis=0)
    assert np.linalg.norm(law.commanded, axis=0).std() > 1
    assert (shares.mean(), shares.std()) == pytest.approx((1.0, 0.1), abs=0.01)
    assert np.abs(flown - shares * law.commanded).max() < 1e-6


def test_recovery_replays_a_commanded_burn_and_does_not_report_it():
    mission, _, _ = guided(fault=[{"kind": "clock-jump", "at_s": 9700.0, "step_s": 2e-4}])
    flight = Flight(mission, 0, range(12))
    walk(mission.steps, flight)
    findings = [(decision.trial, decision.finding) for decision in flight.estimator.monitor.decisions]
    assert sorted(findings) == [(trial, "clock jump") for trial in range(12)]

    alone = Flight(mission, 0, [7])
    walk(mission.steps, alone)
    assert np.array_equal(alone.truth.state[:, 0], flight.truth.state[:, 7])
    assert alone.filter.state[:, 0] == pytest.approx(flight.filter.state[:, 7], rel=1e-9)


def test_the_smoother_goes_back_through_a_commanded_burn():
    mission, _, _ = guided(**{"filter.smooth": True})
    result = run(mission, seed=0)
    assert (np.abs(result.smoothed_estimate - result.truth) < 4 * result.smoothed_sigma).all()
    assert (result.smoothed_sigma[:10, :3] < 0.8 * result.sigma[:10, :3]).all()
