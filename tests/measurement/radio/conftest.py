from pathlib import Path

import pytest

from odkit.scenario.schema import validate

CLOCK = {"bias_sigma_s": 1e-6, "rate_sigma": 1e-11, "jitter_sigma_per_s": 1e-18, "noise": "rubidium"}
SIGMAS = {"range_sigma_m": 5.0, "range_rate_sigma_m_s": 1e-3}
ORBITS = {
    "low": ("earth", 7000.0, 0.001, 60.0),
    "high": ("earth", 30_000.0, 0.3, 20.0),
    "lunar": ("moon", 2000.0, 0.01, 80.0),
    "cruise": ("sun", 1.9e8, 0.2, 24.0),
}


@pytest.fixture(scope="session")
def tracked():
    """Makes a scenario with the three DSN complexes, from an orbit's name and dotted changes."""

    def make(orbit, changes=None, clock=None):
        center, axis, eccentricity, inclination = ORBITS[orbit]
        elements = {"semi_major_axis_km": axis, "eccentricity": eccentricity, "inclination_deg": inclination}
        elements |= {"raan_deg": 3.0, "argument_of_periapsis_deg": 140.0, "true_anomaly_deg": 50.0}
        values = {
            "format": 1,
            "epoch": "2024-03-01T00:00:00 TT",
            "duration_s": 86_400.0,
            "orbit": {"center": center, "elements": elements, "position_sigma_km": 0.1, "velocity_sigma_km_s": 1e-5},
            "dynamics": {"acceleration_psd_m2_s3": 1e-12},
            "station": [{"name": name} | SIGMAS for name in ("Goldstone", "Madrid", "Canberra")],
            "tracking": {"passes_per_week": 21, "pass_s": 3600.0},
        }
        if clock:
            values["clock"] = CLOCK | {"keeps": clock}
        return validate(values, "tracked.toml", Path.cwd()).replace(changes or {})

    return make
