"""Faint exposures, fitted as a whole arc: photons against TOAs and lincov, and NuSTAR's orbit from its own photons.

Usage: python benchmarks/photon_faint.py station|mars [TRIALS] [AREA_CM2]
       python benchmarks/photon_faint.py nustar   (needs the outside cases)
"""

import sys
import tempfile
import warnings
from pathlib import Path

import figures
import numpy as np
from astropy.io import fits

import odkit
from odkit.astro.time import Epoch
from odkit.io.orbits.files import read_orbit

NUSTAR = figures.SHARED / "cases" / "nustar-flight"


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


def as_flown(scenario):
    """From the mission's own orbit file: as a whole arc, and with no use of later photons."""
    run = odkit.run(scenario)
    reference = read_orbit(scenario.truth.oem).state(Epoch.parse(scenario.epoch), np.zeros(1))
    late_km = run.position_error_km.values[run.position_error_km.size // 2 :]
    figures.show(
        "nustar",
        first_km=np.linalg.norm(scenario.orbit.position_km - reference[:3, 0] / 1e3),
        km=run.summary["position_error_km"],
        sigma_km=run.summary["position_sigma_km"],
        least_km=late_km.min(),
        most_km=late_km.max(),
    )
    causal = odkit.run(scenario.replace({"filter.causal": True})).summary
    figures.show("nustar-causal", km=causal["position_error_km"], sigma_km=causal["position_sigma_km"])


def moved_starts(scenario):
    """The first orbit is moved along the track, from the mission's file."""
    position, velocity = np.array(scenario.orbit.position_km), np.array(scenario.orbit.velocity_km_s)
    rate = np.linalg.norm(velocity) / np.linalg.norm(position)
    for label, along_km in (("behind", -150), ("ahead", 150)):
        angle = along_km / np.linalg.norm(position)
        changes = {
            "orbit.position_km": (position * np.cos(angle) + velocity / rate * np.sin(angle)).tolist(),
            "orbit.velocity_km_s": (velocity * np.cos(angle) - position * rate * np.sin(angle)).tolist(),
        }
        found = odkit.run(scenario.replace(changes)).summary
        figures.show(f"nustar-start-{label}", moved_km=abs(along_km), km=found["position_error_km"])


def copies(scenario, trials=48):
    """The same good times and rates, with the orbit and the clock drawn from the priors."""
    found = odkit.montecarlo(scenario.replace({"truth": {}}), trials, workers=1, progress=False).summary
    errors = {"km": found["late_position_rms_km"], "sigma_km": found["late_position_sigma_km"]}
    figures.show("nustar-copies", trials=trials, diverged=found["diverged"], **errors)


def scrambled(scenario, count=10):
    """Each photon is moved at random by several periods, so that no pulse is left to find."""
    used = []
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(count):
            with fits.open(scenario.measurements.events[0].file) as parts:
                parts[1].data["TIME"] += np.random.default_rng(seed).uniform(-0.01, 0.01, len(parts[1].data))
                parts.writeto(file := Path(folder) / f"{seed}.fits")
            used.append(odkit.run(scenario.replace({"measurements.events.1.file": file})).summary["accepted"])
    figures.show("nustar-scrambled", tries=count, used=np.count_nonzero(used))


def nustar():
    for study in (as_flown, moved_starts, copies, scrambled):
        study(odkit.load(NUSTAR))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    jobs = {job.__name__: job for job in (station, mars, nustar)}
    jobs[sys.argv[1]](*map(int, sys.argv[2:]))
