import csv

import numpy as np
import pytest

import odkit

ERRORS = {"magnitude_sigma": 0.01, "pointing_sigma_deg": 0.5, "acceleration_psd_m2_s3": 1e-6}
ENGINE = {"thrust_n": 40.0, "specific_impulse_s": 300.0, "direction": [1.0, 0, 0], "axes": "tnw", "duration_s": 2500.0}


@pytest.fixture
def raising():
    burns = [
        {"at_s": 9000.0, "mass_kg": 900.0, **ENGINE, **ERRORS},
        {"at_s": 22_000.0, **ENGINE, "fixed_sigma_m_s": 0.3},
    ]
    return odkit.load("benchmark-leo").replace({"maneuver": burns, "duration_s": 40_000.0})


def test_monte_carlo_and_lincov_agree_through_two_burns(raising):
    trials, linear = odkit.montecarlo(raising, trials=300, workers=1).summary, odkit.lincov(raising).summary
    assert trials["diverged"] == 0
    assert trials["nees_mean"] == pytest.approx(trials["states"], rel=0.15)
    assert trials["nis_mean"] == pytest.approx(1.0, abs=0.05)
    assert trials["position_rms_km"] == pytest.approx(linear["position_sigma_km"], rel=0.1)


def test_a_batch_fit_ends_where_the_filter_does_and_the_smoother_helps(raising):
    result = odkit.run(raising.replace({"filter.smooth": True}))
    plain, found = result.summary, result.dataset
    batch = odkit.run(raising.replace({"filter.kind": "batch"})).summary
    assert np.linalg.norm(np.subtract(batch["position_km"], plain["position_km"])) < 0.02 * plain["position_sigma_km"]
    errors = [np.linalg.norm((found[name] - found.truth).values[:, :3]) for name in ("smoothed_estimate", "estimate")]
    assert errors[0] < errors[1]


def test_a_navigator_follows_the_run_through_a_powered_flyby(shared, tmp_path):
    scenario = odkit.load(shared / "cases/artemis1-flyby")
    navigator, summary = odkit.Navigator(scenario), odkit.run(scenario).summary
    for number, row in enumerate(csv.DictReader(scenario.measurements.toas.read_text().splitlines())):
        navigator.update(**row)
        if number == 50:
            navigator.save(tmp_path / "state.json")
            navigator = odkit.Navigator.open(tmp_path / "state.json")
    assert np.linalg.norm(navigator.predict(row["time"]).position_km - summary["position_km"]) < 2e-6


OPM = """CCSDS_OPM_VERS = 2.0
CREATION_DATE = 2026-01-01T00:00:00
ORIGINATOR = TEST
OBJECT_NAME = CRAFT
OBJECT_ID = 2026-001A
CENTER_NAME = EARTH
REF_FRAME = ICRF
TIME_SYSTEM = TT
EPOCH = 2026-01-01T00:00:00
X = 7000.0
Y = 0.0
Z = 0.0
X_DOT = 0.0
Y_DOT = 6.0
Z_DOT = 4.6
MASS = 1000.0
MAN_EPOCH_IGNITION = 2026-01-01T01:00:00
MAN_DURATION = {}
MAN_DELTA_MASS = -0.000001
MAN_REF_FRAME = RTN
MAN_DV_1 = 0.0
MAN_DV_2 = 0.05
MAN_DV_3 = 0.0
"""


@pytest.mark.parametrize("duration", [0.0, 900.0])
def test_an_opm_burn_takes_its_errors_from_the_scenario(tmp_path, duration):
    (tmp_path / "a.opm").write_text(OPM.format(duration))
    errors, sigmas = {"magnitude_sigma": 0.02}, {"position_sigma_km": 1.0, "velocity_sigma_km_s": 1e-3}
    base = odkit.load("benchmark-leo").replace({"epoch": "2026-01-01T00:00:00 TT", "duration_s": 7000.0})
    burn = {"at_s": 3600.0, "duration_s": duration, "delta_v_m_s": [0, 50.0, 0], "axes": "rtn", **errors}
    typed, from_file, exact = (
        odkit.lincov(base.replace(changes)).summary["position_sigma_km"]
        for changes in (
            {"orbit": {"position_km": [7000.0, 0, 0], "velocity_km_s": [0, 6.0, 4.6], **sigmas}, "maneuver": [burn]},
            {"orbit": {"opm": str(tmp_path / "a.opm"), "burn_errors": errors, **sigmas}},
            {"orbit": {"opm": str(tmp_path / "a.opm"), **sigmas}},
        )
    )
    assert from_file == pytest.approx(typed, rel=1e-5)
    assert from_file > 1.01 * exact
