import numpy as np
import pytest

import odkit
from odkit.coldstart.study.setup import ToaSeries, set_up


@pytest.mark.parametrize("case", ["artemis1", "sentinel3a"])
def test_the_search_model_puts_pints_pulses_at_phase_zero(shared, case):
    """The true state is far from the middle of the volume, and the clock's estimate is seconds out."""
    scenario = odkit.load(shared / "cases" / case)
    scenario.coldstart = {"center": "earth", "radius_km": 1e6, "position_km": [5e5, 0, 0], "max_speed_km_s": 10}
    setup = set_up(scenario.replace({"clock.bias_s": 3.0, "clock.bias_sigma_s": 2.0}))
    answers = np.loadtxt(shared / "cases" / case / "answers.csv", delimiter=",", skiprows=1)
    for toa, (_, *state, bias, noise) in list(zip(setup.recorded, answers, strict=True))[::13]:
        model = ToaSeries(setup, [toa]).problem(1).model
        point = np.append((np.array(state) - [5e5, 0, 0, 0, 0, 0]) / np.repeat([1e6, 10], 3), (bias - noise - 3) / 11)
        phase = model.phases(point[None])[0, 0]
        assert abs(phase - round(phase)) / model.frequencies[0] < 8e-9
