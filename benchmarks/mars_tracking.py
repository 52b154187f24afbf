"""Tracking alone, pulsars alone and both, on the shipped flight to Mars. All is simulated.

python benchmarks/mars_tracking.py [TRIALS]

Draws docs/images/mars-tracking.png by linear covariance, and checks three of its points by Monte Carlo.
"""

import sys
from pathlib import Path

import numpy as np

import odkit
from odkit.report.canvas import Picture, plain_ticks

PASSES = [0.25, 0.5, 1, 2, 4, 7]
KEY, ALONE = "tracking.passes_per_week", {"pulsar": [], "clock": None}
SCENARIO = odkit.load("mars-tracked")


def late_error_km(changes):
    """The RMS over the second half of the flight, at even times. Measurements' own times would flatter passes."""
    errors = odkit.lincov(SCENARIO.replace(changes)).trajectory_position_rms_km.values
    return float(np.sqrt(np.mean(errors[len(errors) // 2 :] ** 2)))


def delta_dor(per_week):
    """About 2.5 nrad, on two baselines."""
    pairs = (["Goldstone", other] for other in ("Madrid", "Canberra"))
    return {"baseline": [{"stations": pair, "sigma_s": 7e-11, "per_week": per_week} for pair in pairs]}


def draw():
    pulsars = late_error_km({KEY: 0})
    curves = {
        "tracking alone": [late_error_km(ALONE | {KEY: passes}) for passes in PASSES],
        "tracking and delta-DOR": [late_error_km(ALONE | {KEY: passes} | delta_dor(passes)) for passes in PASSES],
        "tracking and pulsars": [late_error_km({KEY: passes}) for passes in PASSES],
    }
    figure = Picture(figsize=(9, 3.6), layout="constrained")
    panel = figure.subplots()
    print(f"{'passes a week':22}", *(f"{passes:7g}" for passes in PASSES))
    for (name, errors), color in zip(curves.items(), ("C0", "C2", "C1"), strict=True):
        print(f"{name:22}", *(f"{error:7.3g}" for error in errors))
        panel.plot(PASSES, errors, "o-", color=color, label=name)
    print(f"{'pulsars alone':22} {pulsars:7.3g}")
    panel.axhline(pulsars, color="0.4", linestyle="--", label="pulsars alone")
    panel.set(xscale="log", xlabel="8-hour passes a week", ylabel="position error in the second half, km RMS")
    panel.set_yscale("log")
    panel.grid(alpha=0.3)
    plain_ticks(panel.yaxis)
    plain_ticks(panel.xaxis)
    panel.set_xticks(PASSES)
    panel.legend(loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False)
    figure.savefig(Path(__file__).parents[1] / "docs" / "images" / "mars-tracking.png", dpi=90)


def check(trials):
    for name, changes in (("tracking alone", ALONE), ("pulsars alone", {KEY: 0}), ("both", {})):
        scenario = SCENARIO.replace(changes)
        flown = odkit.montecarlo(scenario, trials, workers=1, progress=False).summary
        linear = odkit.lincov(scenario).summary
        print(
            f"{name:16}NEES {flown['nees_mean']:.1f} for {flown['states']} states; {flown['position_rms_km']:.3g} km"
            f" at the last measurement, lincov {linear['position_rms_km']:.3g}; {flown['diverged']} diverged;",
            flown["verdict"],
        )


if __name__ == "__main__":
    draw()
    check(int(sys.argv[1]) if len(sys.argv) > 1 else 1000)
