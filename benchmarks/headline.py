"""The headline table: whole Monte Carlo trials beside scipy's and heyoka's propagation alone, in CPU time on one core.

make benchmark, or python benchmarks/headline.py [trials] [tracking]

The rows ``scipy`` and ``heyoka`` only propagate benchmark-leo's state and transition matrix.
"""

import sys
import time
import warnings
from pathlib import Path

import figures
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


def whole(job_and_trials):
    """Count a study as one piece of work, however many trials it flies."""
    job, _ = job_and_trials
    return job, 1


def peer(make, repeats):
    job, trials = make(TOLERANCE)
    first = assemble(odkit.load(SCENARIOS / "benchmark-leo.toml")).start.state[:6]
    job(first)
    return lambda: [job(first) for _ in range(repeats)], trials * repeats


def cpu_times(jobs):
    """The seconds (jobs, rounds) of each piece of work. The jobs take turns, since a shared machine's speed drifts."""
    times = np.empty((len(jobs), ROUNDS))
    for column in times.T:
        for index, (job, pieces) in enumerate(jobs.values()):
            began = time.process_time()
            job()
            column[index] = (time.process_time() - began) / pieces
    return times


def trial_table():
    jobs = {
        "scipy": peer(peers.make_scipy, 3),
        "heyoka": peer(peers.make_heyoka, 200),
        "benchmark-leo": trials_of("benchmark-leo.toml", 8192),
        "iss-sextant": trials_of("iss-sextant.toml", 2048),
        "mars-cruise": trials_of("mars-cruise.toml", 2048),
        "iss-sextant-photons": trials_of("iss-sextant.toml", 128, {"measurements.level": "photon"}),
    }
    times = cpu_times(jobs)
    scipy_s, heyoka_s = times[:2]
    print("| work | ms a trial | times faster than scipy | over heyoka |")
    for name, own in zip(jobs, times, strict=True):
        ms, faster, over = np.median([1e3 * own, scipy_s / own, own / heyoka_s], axis=1)
        print(f"| {name} | {ms:.3g} | {faster:,.0f} | {over:,.2f} |")
        figures.report(f"trial-{name}", ms=ms, times_scipy=faster)


def tracking_table():
    scenario = odkit.load(SCENARIOS / "mars-tracked.toml")
    jobs = {
        "scipy": peer(peers.make_scipy, 3),
        "assembly": (lambda: assemble(scenario, simulate=True), 1),
        "run": (lambda: odkit.run(scenario, progress=False), 1),
        "256-trials": whole(trials_of("mars-tracked.toml", 256)),
    }
    times = cpu_times(jobs)
    print("| work on mars-tracked | s | yardsticks |")
    for name, own in zip(jobs, times, strict=True):
        seconds, yardsticks = np.median([own, own / times[0]], axis=1)
        print(f"| {name} | {seconds:.2f} | {yardsticks:.1f} |")
        if name in ("run", "256-trials"):
            figures.report(f"tracked-{name}", s=seconds, yardsticks=yardsticks)


if __name__ == "__main__":
    warnings.simplefilter("ignore", odkit.OdkitWarning)
    tables = {"trials": trial_table, "tracking": tracking_table}
    for table in sys.argv[1:] or tables:
        tables[table]()
