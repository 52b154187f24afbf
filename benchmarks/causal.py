"""Causal reading of faint exposures: lincov beside Monte Carlo from photons, a lone filter and the whole arc.

Usage: python benchmarks/causal.py starter|small|reach|shipped|manual [TRIALS]
"""

import math
import sys
import warnings
from pathlib import Path
from unittest import mock

import figures

import odkit
from odkit.mission import faint
from odkit.mission.assembly import assemble

STARTER = Path(odkit.__file__).with_name("scenario") / "starter.toml"


def from_photons(scenario, trials):
    photons = scenario.replace({"measurements.level": "photon"})
    return odkit.montecarlo(photons, trials, workers=1, progress=False).summary


def compare(name, scenario, trials):
    """Print late errors in km. The lone filter never brings in the bank."""
    whole_arc = odkit.lincov(scenario.replace({"filter.causal": False})).summary["late_position_rms_km"]
    predicted = odkit.lincov(scenario).summary["late_position_rms_km"]
    flown = from_photons(scenario, trials)
    with mock.patch.object(faint, "_MOST_RISK", math.inf):
        lone = from_photons(scenario, trials)
    print(
        f"{name}: not causal {whole_arc:.2f}, lincov {predicted:.2f}; {trials} trials of photons"
        f" {flown['late_position_rms_km']:.2f} with a sigma of {flown['late_position_sigma_km']:.2f},"
        f" last NEES {flown['nees_mean']:.1f} of {flown['states']}, {flown['diverged']} diverged;"
        f" a lone filter {lone['late_position_rms_km']:.2f}, {lone['diverged']} diverged",
        flush=True,
    )


def starter(trials=400):
    compare("starter", odkit.load(STARTER), trials)


def small(trials=200):
    for name, area_cm2 in [(STARTER, 200), (STARTER, 50), ("iss-sextant", 200), ("iss-sextant", 50)]:
        scenario = odkit.load(name).replace({"detector.area_cm2": area_cm2})
        compare(f"{Path(name).stem} on {area_cm2} cm²", scenario, trials)


def reach(trials=96):
    """Print lincov's verdict beside the photons' error, on either side of the smallest area that keeps the pulse."""
    for name, areas_cm2 in [("iss-sextant", (60, 70, 100)), (STARTER, (10, 20, 30)), ("geo", (10, 20))]:
        for area_cm2 in areas_cm2:
            scenario = odkit.load(name).replace({"detector.area_cm2": area_cm2, "pulsar.*.errors": "none"})
            predicted = odkit.lincov(scenario).summary
            flown = from_photons(scenario, trials)
            print(
                f"{Path(name).stem} on {area_cm2} cm²: a spread of {assemble(scenario).locking_spread:.2f} widths,"
                f" {predicted['verdict']}; lincov {predicted['late_position_rms_km']:.1f},"
                f" photons {flown['late_position_rms_km']:.1f}",
                flush=True,
            )


def shipped(trials=64):
    for name in ("gateway-nrho", "geo", "lunar-orbit", "mars-cruise", "outer-planets"):
        compare(name, odkit.load(name), trials)


def manual(trials=128):
    """The manual's figures: two detectors that keep the pulse, and one that is too small."""
    for label, name, changes in [
        ("starter", STARTER, {}),
        ("200", "iss-sextant", {"detector.area_cm2": 200}),
        ("50", "iss-sextant", {"detector.area_cm2": 50}),
    ]:
        scenario = odkit.load(name).replace(changes)
        whole_arc = odkit.lincov(scenario.replace({"filter.causal": False})).summary
        predicted = odkit.lincov(scenario).summary
        flown = from_photons(scenario, trials)
        figures.show(
            f"faint-{label}",
            trials=trials,
            whole_arc_km=whole_arc["late_position_rms_km"],
            lincov_km=predicted["late_position_rms_km"],
            verdict=predicted["verdict"],
            km=flown["late_position_rms_km"],
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    jobs = {job.__name__: job for job in (starter, small, reach, shipped, manual)}
    jobs[sys.argv[1]](*map(int, sys.argv[2:]))
