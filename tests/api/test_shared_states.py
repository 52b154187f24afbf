"""Users' forces and measurements that read one unknown."""

import numpy as np
import pytest

import odkit

pytestmark = pytest.mark.filterwarnings("ignore::odkit.OdkitWarning")
SIGMA, NOISE, READINGS = 1e-5, 2e-5, 12
BARE = odkit.load("geo").replace(dict.fromkeys(("pulsar", "clock", "observing", "detector", "dynamics", "maneuver")))
BARE = BARE.replace({"duration_s": 1000.0 * READINGS})


class Leak(odkit.Force):
    gain = 1.0
    states = {"push": odkit.State(sigma=SIGMA, unit="m_s2")}  # noqa: RUF012

    def acceleration(self, seconds, position, velocity, push):
        return np.array([self.gain * push, 0.0, 0.0])


class Plume(Leak):
    states = {"push": "leak_push"}  # noqa: RUF012


class Accelerometer(odkit.Measurement):
    unit, sigma, interval_s = "m_s2", NOISE, 1000.0
    states = {"push": "leak_push"}  # noqa: RUF012

    def value(self, seconds, position, velocity, push):
        return push


def with_models(*models):
    return BARE.replace({}).add(*models)


def test_a_measurement_learns_the_state_of_a_force():
    scenario = with_models(Leak(), Accelerometer())
    expected = (SIGMA**-2 + READINGS * NOISE**-2) ** -0.5
    assert odkit.lincov(scenario).sigma.sel(state="leak_push")[-1] == pytest.approx(expected, rel=1e-9)
    assert odkit.montecarlo(scenario, 200, workers=1, progress=False).summary["verdict"] == "consistent"


def test_two_forces_that_share_a_state_act_as_their_sum():
    shared = odkit.run(with_models(Leak(), Plume(gain=2.0), Accelerometer()))
    summed = odkit.run(with_models(Leak(gain=3.0), Accelerometer()))
    np.testing.assert_allclose(shared.estimate, summed.estimate, rtol=1e-11)
    np.testing.assert_allclose(shared.sigma, summed.sigma, rtol=1e-8)


@pytest.mark.parametrize(
    ("model", "place"),
    [(Plume, r"dynamics.own_force\[1\].shares.push"), (Accelerometer, "own_measurement.1.shares.push")],
)
def test_a_state_that_nothing_brings_is_named(model, place):
    with pytest.raises(odkit.InputError, match=f"{place}: there is no state leak_push"):
        odkit.lincov(with_models(model()))
