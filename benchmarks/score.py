"""How often the NEES of one flight fails the test of ``score``, with the right sigmas and with wrong ones. Simulated.

python benchmarks/score.py [TRIALS]
"""

import sys

import numpy as np

import odkit
from odkit.estimation.steps import walk
from odkit.mission.assembly import assemble
from odkit.results.score_verdict import mean_without_worst, nees_bounds, whitened
from odkit.studies.flight import Flight

SIGMA_SCALES = (1.0, 0.5, 1 / 3, 2.0, 3.0)


class Rows(list):
    """The orbit's errors (trials, 6) and covariances (trials, 6, 6) after each measurement."""

    def __init__(self, flight):
        self.flight = flight

    def measure(self, step):
        orbit = self.flight.mission.orbit_rows.orbit
        factor = np.moveaxis(self.flight.filter.factor[orbit], -1, 0)
        self.append(((self.flight.filter.state - self.flight.truth.state)[orbit].T, factor @ factor.mT))


def failures(name, trials):
    mission = assemble(odkit.load(name))
    flight = Flight(mission, 0, range(trials))
    rows = Rows(flight)
    walk(mission.steps, flight, rows)
    errors, covariances = (np.array(part) for part in zip(*rows, strict=True))
    failed = np.zeros(len(SIGMA_SCALES))
    for trial in range(trials):
        own = whitened(errors[:, trial], covariances[:, trial])
        low, high = nees_bounds(own)
        nees = np.sum(own.errors**2, axis=1)
        variance_scales = np.square(SIGMA_SCALES)
        failed += (nees.mean() / variance_scales < low) | (mean_without_worst(nees) / variance_scales > high)
    return failed / trials


if __name__ == "__main__":
    print(f"{'stated sigma over the right one':<32}", *(f"{scale:7.2f}" for scale in SIGMA_SCALES))
    for scenario in ("benchmark-leo", "geo", "lunar-orbit", "mars-cruise"):
        shares = failures(scenario, int(sys.argv[1]) if sys.argv[1:] else 500)
        print(f"{scenario:<32}", *(f"{share:7.1%}" for share in shares), flush=True)
