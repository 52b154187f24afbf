import numpy as np
import pytest

import odkit
from odkit.mission.assembly import assemble

pytestmark = pytest.mark.filterwarnings("ignore::odkit.OdkitWarning")


def station(area_cm2, **changes):
    return odkit.load("iss-sextant").replace({"detector.area_cm2": area_cm2, "filter.causal": False} | changes)


@pytest.mark.parametrize(("area_cm2", "whole_arc"), [(200, True), (1200, False)])
def test_faint_photons_achieve_what_lincov_predicts(area_cm2, whole_arc):
    """A short version of benchmarks/photon_faint.py; 24 trials know NEES to 10% and the RMS to 8%."""
    scenario = station(area_cm2, **{"measurements.level": "photon"})
    quality = assemble(scenario).quality
    assert quality.faint.any() and quality.whole_arc == whole_arc
    result, predicted = odkit.montecarlo(scenario, 24, workers=1), odkit.lincov(station(area_cm2))
    assert result.summary["diverged"] == 0 and result.summary["measurement_shares"]["accepted"] > 0.99
    assert float(result.nees[-10:].mean()) == pytest.approx(result.summary["states"], rel=0.3)
    assert result.summary["late_position_rms_km"] == pytest.approx(predicted.summary["late_position_rms_km"], rel=0.25)
    assert np.array_equal(odkit.run(scenario, trial=13).error[-1], result.final_error[13])


def test_accuracy_improves_with_area_without_a_gap():
    areas = [20, 70, 200, 700, 5000]
    errors = odkit.sweep(station(200), {"detector.area_cm2": areas}, workers=1).late_position_rms_km.values
    assert (np.diff(errors) < 0).all() and errors[0] < 36


def test_too_few_photons_promise_nothing():
    with pytest.warns(odkit.OdkitWarning, match="too few to find them"):
        assert odkit.lincov(station(2)).summary["verdict"] == "untested"


def test_the_scheduler_gains_from_faint_exposures_too():
    turns, chosen = (odkit.lincov(station(200, **{"observing.schedule": name})) for name in ("round-robin", "optimal"))
    assert chosen.summary["late_position_rms_km"] < 0.7 * turns.summary["late_position_rms_km"]


@pytest.mark.parametrize("area_cm2", [200, 1200])
def test_a_faint_pulsar_that_has_faded_is_left_out(area_cm2):
    fade = {"kind": "fade", "pulsar": "J0218+4232", "factor": 0.0, "at_s": 0, "noticed": False}
    result = odkit.run(station(area_cm2, **{"measurements.level": "photon", "fault": [fade]}))
    faded = result.pulsar.values == "J0218+4232"
    assert not result.accepted.values[faded][-4:].any() and result.accepted.values[~faded].mean() > 0.9
