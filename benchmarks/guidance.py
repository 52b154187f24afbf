"""What guidance costs in CPU time, and whether lincov and Monte Carlo agree: python benchmarks/guidance.py [TRIALS]

The unguided flight has the same burns with nothing to add, so the same timeline. It starts with no dispersion, and
Gateway's is cut short, since it would otherwise leave its halo and be timed on another orbit.
"""

import sys
import time
import warnings
from pathlib import Path

import numpy as np

import odkit

MISSIONS = ("guided-mars", "guided-gateway", "guided-l2")
CASES = sorted((Path(__file__).resolve().parents[2] / "shared/cases/guided").glob("*.toml"))
ROUNDS = 3  # of timing, of which the quickest counts
FEW_TRIALS = 8  # whose time is taken off, as that of setting a study up


def unguided(scenario):
    changes = dict.fromkeys(("maneuver.*.aim", "maneuver.*.cutoff_before_s", "maneuver.*.waive_below_m_s"))
    return scenario.replace(changes | {"maneuver.*.delta_v_m_s": [0, 0, 0], "orbit.dispersion": None})


def timed(study, *arguments, **options):
    started = time.process_time()
    study(*arguments, **options)
    return time.process_time() - started


def study_times(scenario, trials):
    """The times of Monte Carlo with a few trials and with many, and of lincov."""
    counts = FEW_TRIALS, trials
    return *(timed(odkit.montecarlo, scenario, n, workers=1, progress=False) for n in counts), timed(
        odkit.lincov, scenario
    )


def figures(summary):
    delivery = next((event["b_plane_delivery_km"] for event in summary.get("events", {}).values()), None)
    return summary["delta_v"]["mean_m_s"], summary["delta_v"]["p99_m_s"], summary["final_dispersion_km"], delivery


def agreement(name, trials):
    linear = odkit.lincov(name).summary
    flown = odkit.montecarlo(name, trials, workers=1, progress=False).summary
    pairs = zip(figures(linear), figures(flown), strict=True)
    cells = ["" if first is None else f"{first:.3g} / {second:.3g}" for first, second in pairs]
    faults = sum(flown["trials_with_finding"].values())
    said = f"{flown['verdict']}, {flown['diverged']} diverged, {faults} faults found, {flown['delta_v']['unmet']} unmet"
    return f"| `{Path(name).stem}` | {' | '.join(cells)} |  {said}"


def cost(name, trials, days=None):
    guided = odkit.load(name).replace({"duration_s": days * 86_400} if days else {})
    rounds = [[study_times(scenario, trials) for scenario in (guided, unguided(guided))] for _ in range(ROUNDS)]
    few_s, many_s, (lincov_s, plain_lincov_s) = np.min(rounds, axis=0).T
    trial_s, plain_trial_s = (many_s - few_s) / (trials - FEW_TRIALS)
    cells = (
        f"{1e3 * trial_s:.2g} ms",
        f"{trial_s / plain_trial_s:.2f}",
        f"{lincov_s:.2g} s",
        f"{lincov_s / plain_lincov_s:.2f}",
    )
    return f"| `{Path(name).stem}`{f', {days} days' if days else ''} | {' | '.join(cells)} |"


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 1000
    warnings.simplefilter("ignore", odkit.OdkitWarning)
    print("| | mean Δv, m/s | 99th percentile, m/s | final dispersion, km | B-plane delivery, km |")
    for mission in (*MISSIONS, *CASES):
        print(agreement(mission, count), flush=True)
    print("\n| | a trial | over an unguided one | lincov | over an unguided one |")
    for mission, span in (*((case, None) for case in CASES), ("guided-mars", None), ("guided-gateway", 40)):
        print(cost(mission, count, span), flush=True)
