"""Two short flights: ten days of cruise, and the last five days before a pass of Mars."""

from pathlib import Path

import pytest

import odkit
from odkit.io.atomic import atomic_folder
from odkit.report.run_files import write_run_files
from odkit.scenario.schema import validate

DAY = 86_400.0
ERRORS = {"fixed_sigma_m_s": 0.005, "magnitude_sigma": 0.02, "pointing_sigma_deg": 1.0}
CRUISE = {
    "format": 1,
    "epoch": "2029-03-01T00:00:00 TDB",
    "duration_s": 10 * DAY,
    "orbit": {
        "center": "sun",
        "elements": {"semi_major_axis_km": 2.4e8, "eccentricity": 0.1, "inclination_deg": 20.0},
        "position_sigma_km": 5.0,
        "velocity_sigma_km_s": 2e-5,
        "dispersion": {"position_sigma_km": 100.0, "velocity_sigma_km_s": 5e-4},
    },
    "clock": {"bias_sigma_s": 1e-7, "rate_sigma": 1e-14, "noise": "none"},
    "dynamics": {"acceleration_psd_m2_s3": 1e-9},
    "observing": {"exposure_s": 3600.0, "interval_s": DAY / 2, "instantaneous": True, "visibility": False},
    "pulsar": [{"name": name, "sigma_s": 5e-6} for name in ("B1821-24", "B1937+21", "J0218+4232", "J0437-4715")],
    "maneuver": [{"at_s": 3 * DAY, "every_s": 4 * DAY, "aim": {"at_s": 10 * DAY}, "cutoff_before_s": DAY} | ERRORS],
}
HYPERBOLA = {"center": "mars", "semi_major_axis_km": -4760.0, "eccentricity": 2.5, "inclination_deg": 50.0}
APPROACH = {
    "duration_s": 5.3 * DAY,
    "orbit.elements": HYPERBOLA | {"true_anomaly_deg": -113.1},
    "dynamics.third_bodies": ["mars"],
    "dynamics.acceleration_psd_m2_s3": 1e-10,
    "observing.interval_s": DAY / 4,
    "event": [{"name": "arrival", "body": "mars"}],
    "maneuver": [{"at_s": days * DAY, "aim": {"event": "arrival"}} | ERRORS for days in (2, 4)],
}


@pytest.fixture
def cruise():
    return validate(CRUISE, "cruise.toml", Path.cwd())


@pytest.fixture
def approach(cruise):
    return cruise.replace(APPROACH)


@pytest.fixture
def save_files(tmp_path):
    """Write a run's files to ``tmp_path`` as ``save`` does, without the time that its report takes."""

    def save(run):
        with atomic_folder(tmp_path) as staging:
            write_run_files(staging, run)

    return save


@pytest.fixture
def trials():
    """Monte Carlo in this process."""
    return lambda scenario, count=400: odkit.montecarlo(scenario, count, workers=1, progress=False)
