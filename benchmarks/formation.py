"""How time grows with the number of spacecraft, and what fault recovery does when one of two is upset."""

import functools
import time
import warnings

import numpy as np
from measure import seconds

import odkit

COUNTS = (1, 2, 5, 10)
TRIALS = 32
QUIET = {"workers": 1, "progress": False}
STUDIES = {
    "run": odkit.run,
    "lincov": odkit.lincov,
    f"{TRIALS} trials": functools.partial(odkit.montecarlo, trials=TRIALS, **QUIET),
}
BURN = {"kind": "burn", "at_s": 20_000.0, "delta_v_m_s": [0.0, 3.0, 0.0], "spacecraft": "craft1"}
JUMP = {"kind": "clock-jump", "at_s": 20_000.0, "step_s": 2e-4, "spacecraft": "craft1"}
UPSETS = {
    "nothing": {},
    "a burn of 3 m/s": {"fault": [BURN]},
    "a clock jump of 200 µs": {"fault": [JUMP]},
    "process noise of 1e-4 m²/s³": {"spacecraft.1.truth.dynamics.acceleration_psd_m2_s3": 1e-4},
    "process noise of 1e-3 m²/s³": {"spacecraft.1.truth.dynamics.acceleration_psd_m2_s3": 1e-3},
}


def train(count):
    """A day of spacecraft 15° apart in one low orbit. Each ranges to the next, and all share the pulsars' offsets."""
    first = odkit.load("benchmark-leo").replace({"filter": None, "duration_s": 86_400})
    names = ["first", *(f"craft{number}" for number in range(1, count))]
    others, links = [], []
    for number in range(1, count):
        orbit = first.replace({"orbit.elements.true_anomaly_deg": 15.0 * number}).orbit
        others.append({"name": names[number], "orbit": orbit.model_dump(exclude_none=True)})
        links.append({"from": names[number - 1], "to": names[number], "range_sigma_m": 100.0, "interval_s": 1800.0})
    return first.replace({"spacecraft": others, "crosslink": links, "pulsar.*.phase_offset": {"sigma_s": 3e-6}})


def growth():
    print("spacecraft", "states", *(f"{name}, s" for name in STUDIES), sep=" | ")
    rows = {}
    for count in COUNTS:
        scenario = train(count)
        times = [seconds(functools.partial(study, scenario), 1, time.process_time) for study in STUDIES.values()]
        states = len(odkit.lincov(scenario).state)
        rows[count] = np.array([states, *times])
        print(count, states, *(f"{value:.2f}" for value in times), sep=" | ", flush=True)
    of_states, *of_times = np.log(rows[10] / rows[2])
    print("power of the states, from 2 to 10", "", *(f"{value / of_states:.1f}" for value in of_times), sep=" | ")


def recovery():
    print("the second has", "recovery", "first's RMS, sigma in km", "second's", sep=" | ")
    for name, changes in UPSETS.items():
        for enabled in (True, False):
            scenario = train(2).replace(changes | {"recovery.enabled": enabled})
            summary = odkit.montecarlo(scenario, TRIALS, **QUIET).summary
            each = summary, summary["spacecraft"]["craft1"]
            figures = (f"{own['late_position_rms_km']:.1f}, {own['late_position_sigma_km']:.1f}" for own in each)
            print(name, "on" if enabled else "off", *figures, sep=" | ", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", odkit.OdkitWarning)
    growth()
    recovery()
