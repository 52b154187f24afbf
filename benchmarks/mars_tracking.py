"""Tracking alone, pulsars alone and both, on the shipped flight to Mars, by linear covariance.

python benchmarks/mars_tracking.py
"""

import figures
import numpy as np

import odkit

PASSES_A_WEEK = {"monthly": 0.25, "weekly": 1, "daily": 7}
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


def main():
    figures.show("cruise-pulsars", km=late_error_km({KEY: 0}))
    for label, passes in PASSES_A_WEEK.items():
        figures.show(
            f"cruise-{label}",
            km=late_error_km(ALONE | {KEY: passes}),
            dor_km=late_error_km(ALONE | {KEY: passes} | delta_dor(passes)),
            pulsars_km=late_error_km({KEY: passes}),
        )


if __name__ == "__main__":
    main()
