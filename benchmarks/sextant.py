"""Simulations after SEXTANT's flight: by lincov, from TOAs and from photons, and the steps towards its stretch goal.

python benchmarks/sextant.py
"""

import warnings

import figures
import numpy as np

import odkit

PUBLISHED = {"pulsar.*.errors": "published"}
GOAL_KM = 10.0
FLIGHT_H = 7.5  # after which the flight's error was under that goal
TRIALS = {"toa": 500, "photon": 100}


def late_km(scenario):
    return odkit.lincov(scenario).summary["late_position_rms_km"]


def show(label, result, **more):
    """Report the RMS error over the second half, and its peak after the hour at which the flight met its goal."""
    worst_km = float(result.position_rms_km[result.seconds >= FLIGHT_H * 3600].max())
    figures.show(f"sextant-{label}", km=result.summary["late_position_rms_km"], worst_km=worst_km, **more)


def beside_the_flight(scenario):
    perfect = odkit.lincov(scenario)
    show("perfect", perfect, measurements=perfect.summary["measurements"])
    show("published", odkit.lincov(scenario.replace(PUBLISHED)))
    for level, trials in TRIALS.items():
        study = scenario.replace(PUBLISHED | {"measurements.level": level})
        result = odkit.montecarlo(study, trials, workers=1, progress=False, converged_km=GOAL_KM)
        show(level, result, trials=trials, median_h=np.median(result.converged_s) / 3600)


def stretch_goal(scenario):
    """Each step adds one assumption to the last."""
    pulsars = [{"name": table.name, "errors": "published"} for table in scenario.pulsar]
    narrow = {"name": "B1937+21", "errors": "published"}
    crab = {"name": "B0531+21", "errors": "published", "red_noise": {"upload_interval_s": 3 * 86_400}}
    steps = {
        "schedule": PUBLISHED | {"observing.schedule": "optimal"},
        "b1937": {"pulsar": [*pulsars, narrow]},
        "crab": {"pulsar": [*pulsars, narrow, crab]},
        "noise": {"dynamics.acceleration_psd_m2_s3": 1e-9},
    }
    for label, changes in steps.items():
        scenario = scenario.replace(changes)
        figures.show(f"stretch-{label}", km=late_km(scenario))


if __name__ == "__main__":
    warnings.simplefilter("ignore", odkit.OdkitWarning)
    beside_the_flight(odkit.load("iss-sextant"))
    stretch_goal(odkit.load("iss-sextant"))
