"""Measurements are tabulated along the nominal flight, and must still be right for a truth that is far from it."""

import numpy as np
import pytest

import odkit
from odkit.estimation.steps import walk
from odkit.mission.assembly import assemble
from odkit.simulation.truth import Truth

DAY = 86_400.0


class Readings:
    def __init__(self, truth):
        self.truth, self.by_channel = truth, {}

    def measure(self, step):
        value = self.truth.value(step)[0]
        if np.isfinite(step.modulus):  # the phase, as metres within a cycle
            value = (step.table.lines[step.row]["fraction"] - value / step.modulus) % 1 * step.modulus * 3e8
        self.by_channel.setdefault(self.truth.system.channels[step.channel].kind, []).append(value)


def test_values_follow_a_truth_that_is_100000_km_off(cruise):
    passes = [{"station": "Madrid", "start_s": 0.0, "duration_s": DAY}]
    exact = {"truth.clock": {"bias_sigma_s": 0.0, "rate_sigma": 0.0}, "dynamics.acceleration_psd_m2_s3": 0.0}
    tracked = {"station": [{"name": "Madrid"}], "tracking": {"timetable": passes, "interval_s": 3 * 3600.0}}
    near = cruise.replace(exact | tracked | {"maneuver": None, "orbit.dispersion": None, "duration_s": 2 * DAY})
    missions = [assemble(near), assemble(near.replace({"orbit.elements.true_anomaly_deg": 0.027}))]
    found = []
    for mission in missions:
        truth = Truth(mission, 0, [0])
        truth.state[mission.orbit_rows.orbit, 0] = missions[1].start.orbit
        found.append(Readings(truth))
        walk(mission.steps, truth, found[-1])
    for kind, tolerance in (("toa", 0.1), ("range", 0.01), ("range_rate", 3e-6)):
        assert found[0].by_channel[kind] == pytest.approx(found[1].by_channel[kind], abs=tolerance), kind


def test_a_dispersion_that_outgrows_the_plan_is_named(trials):
    dispersion = {"position_sigma_km": 30.0, "velocity_sigma_km_s": 0.03}
    scenario = odkit.load("lunar-orbit").replace({"orbit.dispersion": dispersion, "duration_s": 30_000})
    with pytest.warns(odkit.OdkitWarning, match="the dispersion reaches .* use montecarlo"):
        odkit.lincov(scenario)
    with pytest.warns(odkit.OdkitWarning, match="the dispersion reaches .* planned on the nominal flight"):
        trials(scenario, 8)
