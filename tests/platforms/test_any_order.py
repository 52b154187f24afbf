"""Nothing outside a platform knows which rows hold an orbit, so results do not depend on the order of the states."""

import contextlib

import numpy as np
import pytest

import odkit
from odkit.mission import alike
from odkit.mission.shelf import Shelf
from odkit.platforms.spacecraft import ORBIT
from odkit.states.layout import Layout

pytestmark = pytest.mark.filterwarnings("ignore::odkit.OdkitWarning")

BUSY = {
    "duration_s": 30_000,
    "dynamics.pressure": {"area_to_mass_m2_kg": 0.02, "scale": {"sigma": 0.1}},
    "dynamics.markov": {"sigma_m_s2": 1e-7, "time_s": 20_000.0},
    "pulsar.1.phase_offset": {"sigma_s": 5e-6},
    "maneuver": [{"at_s": 9000.0, "delta_v_m_s": [0.0, -40.0, 0.0], "axes": "rtn", "magnitude_sigma": 0.001}],
    "station": [{"name": "Madrid", "range_bias": {"sigma_m": 5.0, "pass_sigma_m": 2.0}}, {"name": "Canberra"}],
    "tracking": {"passes_per_week": 50.0, "pass_s": 2000.0, "kinds": ["range", "doppler"]},
    "camera": [{"body": "moon", "interval_s": 7000.0, "sigma_deg": 0.01}],
    "position_fix": [{"sigma_m": 3000.0, "interval_s": 11_000.0}],
    "output": {"step_s": 3000.0},
    "event": [{"name": "trim", "kind": "burn", "cutoff_before_s": 1000.0}],
    "requirement": [{"position_km": 20.0}],
}


@contextlib.contextmanager
def orbit_last():
    """Every layout that is built meanwhile has the orbit after all the other estimated states."""
    build = Layout.__init__
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Layout, "__init__", lambda self, blocks, sums=0: build(self, sorted(blocks, key=is_orbit), sums))
        patch.setattr(alike, "_kept_shelf", lambda *_: Shelf())  # or lincov would take the last one's layout
        yield


def is_orbit(block):
    return block.states == ORBIT.states


def numbers_in(value, place=""):
    if isinstance(value, dict | list):
        for name, inner in value.items() if isinstance(value, dict) else enumerate(value):
            yield from numbers_in(inner, f"{place}.{name}")
    elif isinstance(value, int | float) and place != ".last_change_sigmas":  # which is only rounding
        yield place, value


def assert_same_in_either_order(job, tmp_path):
    usual = job()
    with orbit_last():
        turned = job()
        turned.save(tmp_path / "turned")
    assert list(turned.dataset.state.values).index("x") > 0
    assert turned.summary["verdict"] == usual.summary["verdict"]
    assert dict(numbers_in(turned.summary)) == pytest.approx(dict(numbers_in(usual.summary)), rel=1e-4, abs=1e-12)
    return usual, turned


@pytest.mark.parametrize("changes", [BUSY, {"detector.area_cm2": 200, "observing.schedule": "optimal"}])
def test_lincov(changes, tmp_path):
    scenario = odkit.load("geo").replace({"duration_s": 30_000} | changes)
    assert_same_in_either_order(lambda: odkit.lincov(scenario), tmp_path)


@pytest.mark.parametrize("changes", [{"filter.smooth": True}, {"filter.kind": "batch"}])
def test_a_run_on_files(shared, changes, tmp_path):
    scenario = odkit.load(shared / "cases/artemis1-tracked").replace({"duration_s": 90_000} | changes)
    usual, turned = assert_same_in_either_order(lambda: odkit.run(scenario), tmp_path)
    with orbit_last():
        ahead = turned.at(95_000.0)
    assert ahead.position_km == pytest.approx(usual.at(95_000.0).position_km, abs=1e-3)


def test_a_navigator():
    def flown():
        navigator = odkit.Navigator(odkit.load("geo").replace({"station": [{"name": "Madrid"}]}))
        navigator.update("B1821-24", "2027-07-10T00:10:00.0004", sigma_s=1e-4)
        navigator.measure("Madrid_range_rate", "2027-07-10T01:00:00", value=0.0, sigma=50.0)
        ahead = navigator.predict(9000.0)
        return np.append(ahead.position_km, ahead.position_sigma_km)

    usual = flown()
    with orbit_last():
        assert flown() == pytest.approx(usual, rel=1e-8)


@pytest.mark.parametrize(
    "changes",
    [
        BUSY,
        {"measurements.level": "photon", "detector.area_cm2": 300},
        {"duration_s": 80_000, "fault": [{"kind": "burn", "at_s": 20_000.0, "delta_v_m_s": [0.0, 5.0, 0.0]}]},
    ],
    ids=["busy", "photons", "recovery"],
)
def test_monte_carlo(changes):
    """The draws fall to other states, so only the statistics can agree."""
    scenario = odkit.load("geo").replace({"duration_s": 30_000} | changes)
    usual = odkit.montecarlo(scenario, 24, workers=1, progress=False).summary
    with orbit_last():
        turned = odkit.montecarlo(scenario, 24, workers=1, progress=False).summary
    assert turned["diverged"] == usual["diverged"] == 0
    assert turned["final_position_sigma_km"] == pytest.approx(usual["final_position_sigma_km"], rel=0.2)
    assert turned["final_position_rms_km"] == pytest.approx(usual["final_position_rms_km"], rel=0.5)


def test_a_run_from_a_cold_start():
    with orbit_last():
        summary = odkit.run("coldstart-leo").summary
    assert summary["verdict"] == "consistent"
