"""Faint exposures, fitted as a whole arc: photons against TOAs and lincov, and NuSTAR's orbit from its own photons.

Usage: python benchmarks/photon_faint.py station|mars [TRIALS] [AREA_CM2]
       python benchmarks/photon_faint.py areas|starts|copies|scrambled [COUNT]
"""

import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
from astropy.io import fits

import odkit

NUSTAR = Path(__file__).resolve().parents[2] / "shared" / "cases" / "nustar-flight"


def show(name, result):
    summary, late = result.summary, slice(result.nees.size // 2, None)
    print(
        f"{name}: RMS {summary['late_position_rms_km']:.1f} km, sigma {summary['late_position_sigma_km']:.1f} km;"
        f" NEES of {summary['states']} states {float(result.nees[late].mean()):.2f}, last {float(result.nees[-1]):.2f};"
        f" {summary['diverged']} diverged; {summary['measurement_shares']['accepted']:.1%} used",
        flush=True,
    )


def levels(name, trials, area_cm2):
    scenario = odkit.load(name).replace({"detector.area_cm2": area_cm2, "filter.causal": False})
    print(f"lincov: RMS {odkit.lincov(scenario).summary['late_position_rms_km']:.1f} km")
    show("1,000 trials of TOAs", odkit.montecarlo(scenario, 1000, workers=1))
    photons = scenario.replace({"measurements.level": "photon"})
    show(f"{trials} trials of photons", odkit.montecarlo(photons, trials, workers=1))


def station(trials=200, area_cm2=200):
    levels("iss-sextant", trials, area_cm2)


def mars(trials=48, area_cm2=200):
    levels("mars-cruise", trials, area_cm2)


def areas():
    for name in ("iss-sextant", "mars-cruise"):
        grid = {"filter.causal": [True, False], "detector.area_cm2": [20, 50, 100, 200, 500, 1000, 5000]}
        print(name, odkit.sweep(name, grid, workers=1).late_position_rms_km.values.round(1))


def starts():
    """The first orbit is moved along the track, from the mission's file."""
    scenario = odkit.load(NUSTAR)
    position, velocity = np.array(scenario.orbit.position_km), np.array(scenario.orbit.velocity_km_s)
    rate = np.linalg.norm(velocity) / np.linalg.norm(position)
    for along_km, exposure_s in [
        (0, 700),
        (0, 1100),
        (0, 2000),
        (-150, 900),
        (-110, 2000),
        (-55, 700),
        (55, 1500),
        (110, 700),
        (150, 1800),
    ]:
        angle = along_km / np.linalg.norm(position)
        changes = {
            "orbit.position_km": (position * np.cos(angle) + velocity / rate * np.sin(angle)).tolist(),
            "orbit.velocity_km_s": (velocity * np.cos(angle) - position * rate * np.sin(angle)).tolist(),
            "observing.exposure_s": exposure_s,
        }
        found = odkit.run(scenario.replace(changes)).summary
        figures = f"{found['position_error_km']:.1f} km off, sigma {found['position_sigma_km']:.1f} km"
        print(f"{along_km:+} km, {exposure_s} s: {figures}, {found['verdict']}")


def copies(trials=200):
    """The same good times and rates, with the orbit and the clock drawn from the priors."""
    show(f"{trials} copies", odkit.montecarlo(odkit.load(NUSTAR).replace({"truth": {}}), trials, workers=1))


def scrambled(count=20):
    scenario, used = odkit.load(NUSTAR), []
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(count):
            with fits.open(scenario.measurements.events[0].file) as parts:
                parts[1].data["TIME"] += np.random.default_rng(seed).uniform(-0.01, 0.01, len(parts[1].data))
                parts.writeto(file := Path(folder) / f"{seed}.fits")
            used.append(odkit.run(scenario.replace({"measurements.events.1.file": file})).summary["accepted"])
    print(f"{np.count_nonzero(used)} of {count} scrambled files had any measurement used")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    jobs = {job.__name__: job for job in (station, mars, areas, starts, copies, scrambled)}
    jobs[sys.argv[1]](*map(int, sys.argv[2:]))
