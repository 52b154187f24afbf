"""The delta-v and delivery of the shipped guided missions, by lincov and by Monte Carlo.

python benchmarks/guidance.py [TRIALS]
"""

import sys
import warnings

import figures

import odkit

MISSIONS = ("guided-mars", "guided-gateway", "guided-l2")


def outcome(summary):
    """The total delta-v's mean and 99th percentile, and the miss: on the B-plane if there is one, or at the end."""
    events = summary.get("events", {}).values()
    miss_km = next((event["b_plane_delivery_km"] for event in events), summary["final_dispersion_km"])
    return {"mean_m_s": summary["delta_v"]["mean_m_s"], "p99_m_s": summary["delta_v"]["p99_m_s"], "miss_km": miss_km}


def agreement(name, trials):
    figures.show(f"{name}-lincov", **outcome(odkit.lincov(name).summary))
    flown = odkit.montecarlo(name, trials, workers=1, progress=False).summary
    figures.show(f"{name}-flown", trials=trials, diverged=flown["diverged"], **outcome(flown))


if __name__ == "__main__":
    warnings.simplefilter("ignore", odkit.OdkitWarning)
    for mission in MISSIONS:
        agreement(mission, int(sys.argv[1]) if sys.argv[1:] else 500)
