"""Range to 5 m and range rate to 1 mm/s after a wide prior, by the default filter and a textbook one. Simulated."""

import warnings
from pathlib import Path

import figures

import odkit
from odkit.measurement.model import MeasurementModel
from odkit.measurement.radio.link import Link
from odkit.scenario.schema import validate

TRIALS = 200
ORBITS = {"low": ("earth", 7000.0, 0.001, 60.0, 30.0), "lunar": ("moon", 2000.0, 0.01, 80.0, 300.0)}


def scenario(orbit, sigma_km):
    center, axis, eccentricity, inclination, interval_s = ORBITS[orbit]
    elements = {"semi_major_axis_km": axis, "eccentricity": eccentricity, "inclination_deg": inclination}
    elements |= {"raan_deg": 3.0, "argument_of_periapsis_deg": 140.0, "true_anomaly_deg": 50.0}
    prior = {"position_sigma_km": sigma_km, "velocity_sigma_km_s": 1e-3 * sigma_km}
    sigmas = {"range_sigma_m": 5.0, "range_rate_sigma_m_s": 1e-3}
    values = {
        "format": 1,
        "epoch": "2024-03-01T00:00:00 TT",
        "duration_s": 86_400.0,
        "orbit": {"center": center, "elements": elements} | prior,
        "dynamics": {"acceleration_psd_m2_s3": 1e-12},
        "station": [{"name": name} | sigmas for name in ("Goldstone", "Madrid", "Canberra")],
        "tracking": {"passes_per_week": 42, "pass_s": 3600.0, "interval_s": interval_s},
    }
    return validate(values, orbit, Path.cwd())


def report(name, changes):
    for orbit, sigma_km in (("low", 5), ("low", 20), ("lunar", 20)):
        study = scenario(orbit, sigma_km).replace(changes)
        found = odkit.montecarlo(study, TRIALS, workers=1, progress=False).summary
        errors = {"m": 1e3 * found["position_rms_km"], "sigma_m": 1e3 * found["position_sigma_km"]}
        if found["diverged"]:
            errors = {}
        figures.show(f"ranging-{name}-{orbit}-{sigma_km}", trials=TRIALS, diverged=found["diverged"], **errors)


if __name__ == "__main__":
    warnings.simplefilter("ignore", odkit.OdkitWarning)
    report("default", {})
    Link.nonlinear_variance = MeasurementModel.nonlinear_variance
    report("textbook", {"filter.update": "straight", "recovery.enabled": False})
