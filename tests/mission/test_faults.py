"""Which measurements an injected fault reaches."""

import numpy as np
import pytest

import odkit
from odkit.mission.assembly import assemble
from odkit.simulation.sensor import Sensor
from odkit.simulation.truth import Truth

FIX_SIGMA_M = 500.0
FIXES = {
    "position_fix": [{"name": "gnss", "sigma_m": FIX_SIGMA_M, "interval_s": 4000.0}],
    "duration_s": 12_000,
    "maneuver": [],
}
PULSARS = {"pulsar": [{"name": "B1821-24"}, {"name": "B1937+21"}], "pulsar.*.sigma_s": 1e-5}
OBSERVING = {"observing": {"exposure_s": 1500, "instantaneous": True, "visibility": False}}
NO_PULSAR = {"pulsar": None, "clock": None, "observing": None}
AXES = {"gnss_x", "gnss_y", "gnss_z"}


def with_faults(*faults, sensors=PULSARS | OBSERVING):
    return assemble(odkit.load("geo").replace(FIXES | sensors | {"fault": list(faults)}))


def outliers(**keys):
    return {"kind": "outliers", "at_s": 0.0, "probability": 0.25} | keys


def chances(mission):
    names = [mission.channels[seen.channel].name for seen in mission.plan]
    return {name: chance for name, chance in zip(names, mission.quality.outlier_chance, strict=True) if chance}


@pytest.mark.parametrize(
    ("keys", "struck"),
    [
        ({}, {"B1821-24", "B1937+21"}),
        ({"pulsar": "J1939+2134"}, {"B1937+21"}),
        ({"channel": "B1937+21"}, {"B1937+21"}),
        ({"channel": "gnss_y"}, {"gnss_y"}),
        ({"channel": "*"}, {"B1821-24", "B1937+21", *AXES}),
    ],
)
def test_outliers_fall_on_the_channels_that_are_named(keys, struck):
    assert chances(with_faults(outliers(**keys))) == dict.fromkeys(struck, 0.25)


def test_with_no_pulsar_outliers_fall_on_every_channel():
    assert chances(with_faults(outliers(), sensors=NO_PULSAR)) == dict.fromkeys(AXES, 0.25)


def test_two_spells_of_outliers_strike_independently():
    found = chances(with_faults(outliers(channel="*"), outliers(channel="gnss_x")))
    assert found["gnss_x"] == pytest.approx(1 - 0.75**2)
    assert found["gnss_y"] == 0.25


def test_a_stray_value_that_does_not_wrap_is_far_outside_its_noise():
    trials = 4000
    mission = with_faults(outliers(), sensors=NO_PULSAR)
    truth = Truth(mission, 0, range(trials))
    step = mission.measures[0]
    true_value = truth.value(step)
    sigmas_off = (Sensor(mission, truth, trials).read(step).value - true_value) / FIX_SIGMA_M
    strays = sigmas_off[np.abs(sigmas_off) > 6]
    assert len(strays) / trials == pytest.approx(0.25, abs=0.02)
    assert np.abs(strays).min() > 15
    assert np.abs(strays).max() < 205
    assert np.mean(strays > 0) == pytest.approx(0.5, abs=0.05)


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (outliers(channel="gnss_w"), r"fault\[1\].channel: no channel is named 'gnss_w'; did you mean gnss"),
        (outliers(channel="radar"), r'give one of "B1821-24", .*"gnss_z", "\*"'),
        (outliers(channel="gnss_x", pulsar="B1937+21"), "give pulsar or channel, not both"),
        ({"kind": "flare", "at_s": 0.0, "factor": 2.0, "channel": "gnss_x"}, "takes no channel"),
    ],
)
def test_a_wrong_channel_is_refused(fault, message):
    with pytest.raises(odkit.InputError, match=message):
        with_faults(fault)


def test_a_flare_needs_a_pulsar():
    with pytest.raises(odkit.InputError, match=r"fault\[1\]: a flare acts on pulsars, and there is none"):
        with_faults({"kind": "flare", "at_s": 0.0, "factor": 2.0}, sensors=NO_PULSAR)


def test_outliers_between_a_channels_measurements_are_named():
    with pytest.warns(odkit.OdkitWarning, match=r"fault\[1\] meets no measurement of gnss_x"):
        with_faults(outliers(channel="gnss_x", at_s=100.0, duration_s=2000.0))
