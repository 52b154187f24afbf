import math

import pytest

from odkit.measurement.pulsar.noise import Signal, phase_information, threshold_exposure, toa_sigma
from odkit.pulsars.profile import Profile

NARROW = Profile.from_gaussians([(0.2, 0.02, 1)])


def test_without_background_the_bound_is_the_error_of_a_mean():
    assert toa_sigma(Signal(NARROW, 4.0, 0.0), 100.0, [25.0, 100.0]) == pytest.approx([2e-5, 1e-5], rel=1e-9)


def test_time_stamp_error_adds_to_the_pulse_width():
    assert toa_sigma(Signal(NARROW, 1.0, 0.0), 100.0, 1.0, 1.5e-4) == pytest.approx(2.5e-4, rel=1e-9)


def test_a_sinusoid_has_its_closed_form():
    expected = 4 * math.pi**2 * (5 - math.sqrt(5**2 - 2**2))
    assert phase_information(Signal(Profile([0.5]), 2.0, 3.0)) == pytest.approx(expected)


def test_the_threshold_goes_inversely_with_area():
    assert threshold_exposure(Signal(NARROW, 1.0, 5.0)) == pytest.approx(
        10 * threshold_exposure(Signal(NARROW, 10, 50))
    )


@pytest.mark.parametrize("peaks", [2, 3])
def test_identical_peaks_are_never_told_apart(peaks):
    profile = Profile.from_gaussians([(n / peaks, 0.03, 1) for n in range(peaks)])
    assert threshold_exposure(Signal(profile, 1.0, 1.0)) == math.inf


def test_no_pulse_gives_no_measurement():
    dark = Signal(NARROW, 0.0, 1.0)
    assert toa_sigma(dark, 1.0, 1e6) == threshold_exposure(dark) == math.inf
