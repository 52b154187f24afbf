"""How often the intervals of ``tune`` hold the true process noise, when started 1,000 times off. All simulated.

python benchmarks/tuning.py [RUNS]
"""

import sys

import figures
import numpy as np

import odkit

PSD = "acceleration_psd_m2_s3"


def coverage(true, runs):
    rows = []
    for seed in range(runs):
        start = true * (1e3 if seed % 2 else 1e-3)
        scenario = odkit.load("benchmark-leo").replace({f"truth.dynamics.{PSD}": true, f"dynamics.{PSD}": start})
        rows.append(odkit.tune(scenario, seed=seed).summary["parameters"][PSD])
    held = sum(row["low"] <= true <= (row["high"] or np.inf) for row in rows)
    determined = sum(row["finding"] == "determined" for row in rows)
    ratio = np.median([row["tuned"] for row in rows]) / true
    figures.show("tuning", runs=runs, held=int(held), determined=determined, median_ratio=ratio)


if __name__ == "__main__":
    coverage(1e-6, int(sys.argv[1]) if sys.argv[1:] else 20)
