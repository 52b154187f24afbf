import numpy as np
import pytest

import odkit
from odkit.recovery.extremes import Extremes


def test_a_gaussian_channel_is_seldom_taken_to_show_tails():
    draws = np.random.default_rng(0).standard_normal((50, 4000))
    extremes = Extremes(channels=2, trials=4000)
    for row in draws:
        extremes.add(0, row)
        extremes.add(1, np.full(4000, 9.0))
    shown = extremes.showing_tails(np.ones((4000, 2), dtype=bool), np.ones((4000, 2)))
    assert shown.mean(axis=0) == pytest.approx([0.05, 1.0], abs=0.01)


@pytest.mark.filterwarnings("ignore::odkit.OdkitWarning")
def test_stray_values_are_laid_on_the_pulsars_that_have_them():
    spoiled = ["B1821-24", "B1937+21", "J0218+4232"]
    faults = [{"kind": "outliers", "at_s": 0.0, "pulsar": name, "probability": 0.12} for name in spoiled]
    study = odkit.montecarlo(odkit.load("benchmark-leo").replace({"fault": faults}), 32, workers=1, progress=False)
    shares = {row["source"]: row["share"] for row in study.summary["noise"] if row["finding"] == "heavy tails"}
    assert min(shares[name] for name in spoiled) > 0.7
    assert shares.get("J0437-4715", 0.0) < 0.2
