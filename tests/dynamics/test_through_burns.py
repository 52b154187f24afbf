"""A Hohmann transfer has a closed form at every burn."""

import math

import numpy as np
import pytest

from odkit.astro.time import Epoch
from odkit.dynamics.burn import TNW, Burn
from odkit.dynamics.gravity import point_mass
from odkit.dynamics.propagator import ForceModel, Propagator
from odkit.dynamics.through_burns import after_impulses, fly_legs, fly_through, fly_to

GM = 3.986e14
LOW = 7e6
HIGH = 9e6
AXIS = (LOW + HIGH) / 2
TRANSFER_S = math.pi * math.sqrt(AXIS**3 / GM)
END_S = TRANSFER_S + math.pi / 2 * math.sqrt(HIGH**3 / GM)


def speed(radius, axis):
    return math.sqrt(GM * (2 / radius - 1 / axis))


BURNS = [
    Burn(0.0, (speed(LOW, AXIS) - speed(LOW, LOW), 0.0, 0.0), TNW),
    Burn(TRANSFER_S, (speed(HIGH, HIGH) - speed(HIGH, AXIS), 0.0, 0.0), TNW),
]
PARKED = np.array([[LOW, 0, 0, 0, speed(LOW, LOW), 0]]).T
AT_APOAPSIS = np.array([[-HIGH, 0, 0, 0, -speed(HIGH, AXIS), 0]]).T
QUARTER_LATER = np.array([[0, -HIGH, 0, speed(HIGH, HIGH), 0, 0]]).T


@pytest.fixture(scope="module")
def propagator():
    model = ForceModel("earth", point_mass(GM, 6.4e6))
    return Propagator(model, Epoch.parse("2024-01-01T00:00:00 TT"), (0.0, END_S))


def assert_near(orbit, expected):
    np.testing.assert_allclose(orbit[:3], expected[:3], rtol=0, atol=1e-3)
    np.testing.assert_allclose(orbit[3:], expected[3:], rtol=0, atol=1e-6)


def test_each_time_has_the_orbit_before_its_impulse(propagator):
    orbits = fly_through(propagator, PARKED, 0.0, [0.0, TRANSFER_S, END_S], BURNS)
    for orbit, expected in zip(orbits, [PARKED, AT_APOAPSIS, QUARTER_LATER], strict=True):
        assert_near(orbit, expected)


def test_going_backwards_undoes_the_impulses(propagator):
    assert_near(fly_to(propagator, QUARTER_LATER, END_S, TRANSFER_S, BURNS), AT_APOAPSIS)
    assert_near(fly_to(propagator, QUARTER_LATER, END_S, 0.0, BURNS), PARKED)


def test_only_the_impulses_of_that_instant_are_applied():
    assert after_impulses(AT_APOAPSIS, TRANSFER_S, BURNS)[4, 0] == pytest.approx(-speed(HIGH, HIGH), rel=1e-14)
    assert after_impulses(AT_APOAPSIS, TRANSFER_S - 1.0, BURNS) is AT_APOAPSIS


def test_the_partials_backwards_invert_those_forwards(propagator):
    there = fly_legs(propagator, PARKED, 0.0, END_S, BURNS, noise=True)
    back = fly_legs(propagator, QUARTER_LATER, END_S, 0.0, BURNS, noise=True)
    product = np.eye(6)
    for flown in [*there, *back]:
        product = flown.leg.transition[:, :, 0] @ product
    scales = np.repeat([LOW, speed(LOW, LOW)], 3)
    np.testing.assert_allclose(product * scales / scales[:, None], np.eye(6), atol=1e-6)
