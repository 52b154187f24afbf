"""How often the test of whiteness rejects: on a sound filter, and on one with a fault. All simulated.

python benchmarks/whiteness.py [TRIALS]
"""

import sys

import figures
import numpy as np

import odkit
from odkit.estimation.ekf import Innovation
from odkit.estimation.steps import walk
from odkit.mission.assembly import assemble
from odkit.results.whiteness import diagnose
from odkit.studies.flight import Flight

LEVEL = 0.01  # of the p-value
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
    figures.show(f"white-{label}", trials=len(found), level=LEVEL, rejected=(found < LEVEL).mean())


def main(trials):
    base = odkit.load("benchmark-leo")
    show("sound", p_values(base, trials))
    for table in base.pulsar[0], base.pulsar[2]:
        ignored = base.replace({f"pulsar.{table.name}.phase_offset": {"sigma_s": table.sigma_s, "mode": "ignore"}})
        show(table.name, p_values(ignored, trials, (f"{table.name}_phase_offset", 2 * table.sigma_s)))
    noisy = base.replace({f"truth.{PSD}": 1e-4, PSD: 1e-6, "recovery.enabled": False})
    show("noise", p_values(noisy, trials))


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 1000)
