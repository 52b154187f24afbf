import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm

from odkit.errors import InputError
from odkit.pulsars.profile import Profile

PHASES = np.linspace(-1, 1, 4000, endpoint=False)


@given(st.floats(-0.49, 0.49), st.floats(0.003, 0.3))
def test_a_gaussian_is_the_wrapped_normal_density(phase, sigma):
    profile = Profile.from_gaussians([(phase, sigma, 7.0)])
    expected = sum(norm.pdf(PHASES + turn, phase, sigma) for turn in range(-4, 5))
    np.testing.assert_allclose(profile(PHASES), expected, atol=1e-4 * expected.max())
    assert (profile.peak_phase, profile.fundamental_phase) == pytest.approx((phase, phase), abs=1e-6)


def test_shifting_and_smearing_match_the_gaussian_that_they_should_give():
    moved = Profile.from_gaussians([(0.1, 0.03, 1)]).shifted(0.2).smeared(0.04)
    np.testing.assert_allclose(moved(PHASES), Profile.from_gaussians([(0.3, 0.05, 1)])(PHASES), atol=3e-4)


@pytest.mark.parametrize("components", [[], [(0, 0, 1)], [(0, 0.1, -1)], [(np.nan, 0.1, 1)], [(0, 50, 1)]])
def test_unusable_gaussians_are_refused(components):
    with pytest.raises(InputError):
        Profile.from_gaussians(components)
