"""Nothing takes the pulsars to be the first channels, so a study is the same with them listed last."""

import contextlib

import numpy as np
import pytest

import odkit
from odkit.mission import assembly

pytestmark = pytest.mark.filterwarnings("ignore::odkit.OdkitWarning")

FIXES = {"position_fix": [{"sigma_m": 20_000.0, "interval_s": 4100.0}], "duration_s": 15_000}
BRIGHT = FIXES | {"pulsar": [{"name": "B1821-24", "sigma_scale": 1.5}, {"name": "B1937+21"}], "detector.area_cm2": 8000}
TIMETABLE = [
    {"pulsar": "J1939+2134", "start_s": 100.0, "duration_s": 3000.0},
    {"pulsar": "B1821-24", "start_s": 5000.0, "duration_s": 3000.0},
]
FAULTS = [
    {"kind": "glitch", "at_s": 3000.0, "pulsar": "B1937+21", "phase_step_s": 2e-6},
    {"kind": "fade", "at_s": 0.0, "pulsar": "B1821-24", "factor": 0.6},
    {"kind": "flare", "at_s": 6000.0, "factor": 1.5},
    {"kind": "outliers", "at_s": 9000.0, "probability": 0.3},
]
FLIGHTS = {
    "in turn": BRIGHT,
    "two heads": BRIGHT | {"detector.heads": 2},
    "timetable": BRIGHT | {"observing.schedule": "timetable", "observing.timetable": TIMETABLE},
    "optimal": BRIGHT | {"observing.schedule": "optimal"},
    "faint": BRIGHT | {"detector.area_cm2": 400},
    "faint and optimal": BRIGHT | {"detector.area_cm2": 400, "observing.schedule": "optimal"},
    "faults": BRIGHT | {"fault": FAULTS},
    "photons": BRIGHT | {"measurements.level": "photon", "detector.area_cm2": 60_000},
    "faint photons": BRIGHT | {"measurements.level": "photon", "detector.area_cm2": 400},
}


@contextlib.contextmanager
def pulsars_last():
    read_inputs = assembly.read_inputs

    def reordered(*arguments):
        inputs = read_inputs(*arguments)
        return inputs._replace(channels=sorted(inputs.channels, key=lambda channel: channel.source is not None))

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(assembly, "read_inputs", reordered)
        yield


def flight(changes):
    return odkit.load("geo").replace({"epoch": "2025-06-21T00:00:00 TT", "observing": {"exposure_s": 1500}} | changes)


def named_plan(scenario):
    mission = assembly.assemble(scenario)
    return [(mission.channels[seen.channel].name, seen.intervals, seen.sigma) for seen in mission.plan]


@pytest.mark.parametrize("name", FLIGHTS)
def test_a_plan_and_its_run_are_the_same_with_the_pulsars_last(name):
    scenario = flight(FLIGHTS[name])
    plan = named_plan(scenario)
    usual = odkit.run(scenario).summary
    with pulsars_last():
        assert assembly.assemble(scenario).channels[0].source is None
        assert named_plan(scenario) == plan
        reordered = odkit.run(scenario).summary
    assert {"B1821-24", "B1937+21"} < {channel for channel, _, _ in plan}
    for key in ("position_error_km", "nis_mean", "final_position_sigma_km"):
        assert reordered[key] == pytest.approx(usual[key], rel=1e-9)


def test_the_rows_of_a_toa_file_find_their_channels(tmp_path):
    rows = [
        "pulsar,time,sigma_s",
        "B1937+21,2025-06-21T00:10:00.1234567,1e-5",
        "B1821-24,2025-06-21T00:20:00.7654321,2e-5",
    ]
    (tmp_path / "toas.csv").write_text("\n".join(rows))
    with pulsars_last():
        mission = assembly.assemble(flight(BRIGHT | {"measurements.toas": tmp_path / "toas.csv"}), simulate=True)
    toas = [seen for seen in mission.plan if mission.channels[seen.channel].source]
    assert [mission.channels[seen.channel].name for seen in toas] == ["B1937+21", "B1821-24"]
    np.testing.assert_allclose([seen.end for seen in toas], [600.1234567, 1200.7654321], atol=1e-9)


def test_a_navigator_takes_a_toa_on_its_pulsars_channel():
    def after_one_toa():
        navigator = odkit.Navigator(flight(BRIGHT))
        navigator.update("B1937+21", "2025-06-21T00:10:00.1234567", sigma_s=1e-5)
        return navigator.predict(700.0).position_km

    usual = after_one_toa()
    with pulsars_last():
        np.testing.assert_allclose(after_one_toa(), usual, rtol=1e-12)
