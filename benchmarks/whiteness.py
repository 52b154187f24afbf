"""How often the test of whiteness rejects: on a sound filter, and on one with a fault. All simulated.

python benchmarks/whiteness.py [TRIALS]
"""

import sys

import numpy as np

import odkit
from odkit.estimation.ekf import Innovation
from odkit.estimation.steps import walk
from odkit.mission.assembly import assemble
from odkit.results.whiteness import diagnose
from odkit.studies.flight import Flight

LEVELS = (0.1, 0.05, 0.01, 0.001)
PSD = "dynamics.acceleration_psd_m2_s3"


class Innovations(list):
    def __init__(self, flight):
        self.flight = flight

    def measure(self, step):
        self.append(self.flight.innovation)


def p_values(scenario, trials, offset=None):
    """Each trial's p-value. ``offset`` is a state's name and the value that it has in every trial's truth."""
    mission = assemble(scenario)
    flight = Flight(mission, scenario.seed, range(trials))
    if offset:
        name, value = offset
        flight.truth.state[mission.layout.row(name)] = value
    kept = Innovations(flight)
    walk(mission.steps, flight, kept)
    fields = [np.array(field) for field in zip(*kept, strict=True)]
    each = (Innovation(*(field[:, trial] for field in fields)) for trial in range(trials))
    return np.array([diagnose(mission, innovations).summary["p_value"] for innovations in each])


def show(label, found):
    print(f"{label:<48}", *(f"{(found < level).mean():8.1%}" for level in LEVELS), flush=True)


def main(trials):
    print(f"{'share of the trials with a p-value under':<48}", *(f"{level:8g}" for level in LEVELS))
    for name in ("benchmark-leo", "geo", "mars-tracked"):
        show(f"{name}, sound", p_values(odkit.load(name), trials))
    base = odkit.load("benchmark-leo")
    for table in base.pulsar[0], base.pulsar[2]:
        ignored = base.replace({f"pulsar.{table.name}.phase_offset": {"sigma_s": table.sigma_s, "mode": "ignore"}})
        for sigmas in (1, 2, 3):
            offset = f"{table.name}_phase_offset", sigmas * table.sigma_s
            show(f"{table.name}, offset of {sigmas} sigma ignored", p_values(ignored, trials, offset))
    noisy = base.replace({f"truth.{PSD}": 1e-4, PSD: 1e-6, "recovery.enabled": False})
    show("a hundredth of the true process noise", p_values(noisy, trials))


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 1000)
