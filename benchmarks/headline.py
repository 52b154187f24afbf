"""The headline table: whole Monte Carlo trials beside scipy's and heyoka's propagation alone, in CPU time on one core.

make benchmark
"""

import time
import warnings
from pathlib import Path

import numpy as np
import peers

import odkit
from odkit.mission.assembly import assemble

ROUNDS, TOLERANCE = 5, 1e-10
SCENARIOS = Path(__file__).with_name("scenarios")


def trials_of(name, count, changes=None):
    scenario = odkit.load(SCENARIOS / name).replace(changes or {})
    odkit.montecarlo(scenario, 8, workers=1, progress=False)
    return lambda: odkit.montecarlo(scenario, count, workers=1, progress=False), count


def peer(make, repeats):
    (job, trials), first = make(TOLERANCE), assemble(odkit.load(SCENARIOS / "benchmark-leo.toml")).start.state[:6]
    job(first)
    return lambda: [job(first) for _ in range(repeats)], trials * repeats


def main():
    jobs = {
        "scipy's solve_ivp, propagation alone": peer(peers.make_scipy, 3),
        "heyoka, propagation alone": peer(peers.make_heyoka, 200),
        "benchmark-leo": trials_of("benchmark-leo.toml", 8192),
        "iss-sextant": trials_of("iss-sextant.toml", 2048),
        "mars-cruise": trials_of("mars-cruise.toml", 2048),
        "iss-sextant, with photons": trials_of("iss-sextant.toml", 128, {"measurements.level": "photon"}),
    }
    times = np.empty((ROUNDS, len(jobs)))
    for row in times:  # the jobs take turns, since a shared machine's speed drifts
        for index, (job, trials) in enumerate(jobs.values()):
            began = time.process_time()
            job()
            row[index] = (time.process_time() - began) / trials
    print("| work | ms a trial | times faster than scipy | over heyoka |")
    for name, own in zip(jobs, times.T, strict=True):
        ms, faster, over = np.median([1e3 * own, times[:, 0] / own, own / times[:, 1]], axis=1)
        print(f"| {name} | {ms:.3g} | {faster:,.0f} | {over:,.2f} |")


if __name__ == "__main__":
    warnings.simplefilter("ignore", odkit.OdkitWarning)
    main()
