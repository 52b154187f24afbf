import math
import pickle
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from odkit.astro.constants import DAY, C
from odkit.astro.time import Epoch
from odkit.pulsars.parameters import timing_model

PLACE = {"RAJ": "05:34:31.972", "DECJ": "22:00:52.069"}
FAST = PLACE | {"F0": "641.9282333345544203", "F1": "-4.33090155345e-14", "F2": "1.5e-26", "PEPOCH": "46024.858"}
ORBITS = {
    "BT": {"PB": "0.32", "A1": "2.3", "T0": "52144.9", "ECC": "0.6", "OM": "292", "OMDOT": "4.2", "GAMMA": "0.004"},
    "DD": {"PB": "0.32", "A1": "2.3", "T0": "52144.9", "ECC": "0.9", "OM": "292", "M2": "1.4", "SINI": "0.9"},
    "ELL1": {"PB": "0.1", "A1": "0.3", "TASC": "52144.9", "EPS1": "1e-4", "EPS2": "-2e-4", "PBDOT": "3e-12"},
}


def worked_example(second_derivative):
    f, rate = Fraction("29.8467040932"), Fraction("-3.7461268e-10")
    lines = PLACE | {"F0": "29.8467040932", "F1": "-3.7461268e-10", "PEPOCH": "51527.0000001373958"}
    model = timing_model(lines | {"F2": repr(float(2 * rate**2 / f) * second_derivative)}, "the paper")
    arrival = Epoch.from_mjd("51536.385663752852", "TDB")
    pulse, fraction = model.phase(arrival, 0.0)
    return pulse, fraction / model.frequency(arrival)


def test_the_papers_worked_example():
    pulse, late_s = worked_example(second_derivative=True)
    assert pulse == 24203206
    assert late_s * 1e6 == pytest.approx(-30.839, abs=5e-4)
    assert C * late_s == pytest.approx(-9245, abs=0.5)


def test_the_worked_example_needs_the_second_derivative_that_the_paper_omits():
    assert worked_example(second_derivative=False)[1] * 1e6 == pytest.approx(-58.84, abs=5e-3)


@given(st.floats(-2e9, 2e9), st.floats(-600, 600))
def test_phase_matches_exact_arithmetic_to_a_picosecond(seconds, fraction):
    epoch = Epoch.from_mjd("58000.123456789012345678", "TDB")
    time = (epoch.mjd - Fraction(FAST["PEPOCH"])) * DAY + Fraction(seconds) + Fraction(fraction)
    exact = sum(Fraction(FAST[f"F{n}"]) * time ** (n + 1) / math.factorial(n + 1) for n in range(3))
    whole, rest = timing_model(FAST, "test").phase(epoch, seconds, fraction)
    assert -0.5 <= rest < 0.5
    assert abs(Fraction(float(whole)) + Fraction(float(rest)) - exact) < 642e-12


@pytest.mark.parametrize("binary", ORBITS)
def test_frequency_is_the_derivative_of_phase(binary):
    glitch = {"GLEP_1": "57990", "GLF0_1": "1e-5", "GLF1_1": "1e-13", "GLF0D_1": "2e-5", "GLTD_1": "9"}
    wave = {"WAVE_OM": "0.5", "WAVE1": "0.01 -0.02"}
    model = timing_model(FAST | {"BINARY": binary} | ORBITS[binary] | glitch | wave, "test")
    epoch, seconds = Epoch.from_mjd(58000, "TDB"), np.linspace(0, 30_000, 200)
    before, after = model.phase(epoch, seconds, -0.5), model.phase(epoch, seconds, 0.5)
    difference = (after.whole - before.whole) + (after.fraction - before.fraction)
    np.testing.assert_allclose(model.frequency(epoch, seconds), difference, rtol=6e-9)
    assert np.ptp(difference) > 0.1
    assert model.shortest_timescale_s == pytest.approx(float(ORBITS[binary]["PB"]) * DAY)


def test_a_model_survives_being_sent_to_a_worker():
    model = timing_model(FAST | {"BINARY": "DD"} | ORBITS["DD"], "test")
    epoch = Epoch.from_mjd(58000, "TDB")
    assert pickle.loads(pickle.dumps(model)).phase(epoch, 1.0) == model.phase(epoch, 1.0)


def test_directions_keep_the_shape_of_the_times():
    directions = timing_model(FAST | {"PMRA": "100"}, "test").direction(Epoch.from_mjd(58000, "TT"), np.zeros((2, 5)))
    assert directions.shape == (3, 2, 5)
    np.testing.assert_allclose(np.linalg.norm(directions, axis=0), 1, rtol=1e-15)


def test_a_barycentric_time_in_tt_is_refused():
    with pytest.raises(ValueError, match="TDB"):
        timing_model(FAST, "test").phase(Epoch.from_mjd(58000, "TT"), 0.0)
