import math

import erfa
import numpy as np
import pytest

from odkit.measurement.radio.troposphere import refraction, zenith_delay


@pytest.mark.parametrize("height", [-400.0, 0.0, 1000.0, 2500.0, 5000.0])
def test_refraction_matches_erfa_from_ten_degrees_to_the_zenith(height):
    pressure_hpa = 1013.25 * (1 - 0.0065 * height / 288.15) ** 5.2559
    first, third = erfa.refco(pressure_hpa, 15.0 - 0.0065 * height, 0.5, 30_000.0)
    seen = np.radians([10.2, 15.0, 22.0, 30.0, 45.0, 70.0, 89.0, 90.0])
    expected = first / np.tan(seen) + third / np.tan(seen) ** 3
    assert refraction(seen - expected, height)[0] == pytest.approx(expected, rel=3e-3, abs=1e-12)


@pytest.mark.parametrize(("height", "elevation", "expected"), [(0.0, 0.0, 0.5787037), (0.0, 4.0, 0.2228124)])
def test_refraction_is_the_itus_near_the_horizon(height, elevation, expected):
    """The values are 1 / (1.728 + 0.5411 θ + 0.03723 θ²), and the first is also Orekit 13.1.9's."""
    assert math.degrees(refraction(np.radians([elevation]), height)[0][0]) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("height", [-500.0, 0.0, 3000.0, 9000.0])
def test_refraction_falls_without_a_step(height):
    elevation = np.radians(np.arange(-2.0, 90.0, 0.001))
    bending, slope = refraction(elevation, height)
    change = np.diff(bending) / np.diff(elevation)
    assert (change <= 0).all()
    assert change[1:] == pytest.approx(slope[1:-1], abs=0.01)


def test_the_zenith_delay_matches_orekit():
    """Orekit 13.1.9's ModifiedSaastamoinenModel.getStandardModel at 45° N."""
    for height, expected in [(0.0, 2.41086), (1000.0, 2.08402), (2000.0, 1.82450)]:
        assert zenith_delay(math.radians(45.0), height) == pytest.approx(expected, abs=0.03)
