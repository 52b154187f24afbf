from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal, special

from odkit.astro.constants import DAY, JULIAN_YEAR
from odkit.measurement.pulsar.power_law import power_law
from odkit.measurement.pulsar.red_noise import RedNoiseBlock, RedTimingNoise

GAMMAS = [0.06, 2.0, 3.28, 4.18, 5.12, 6.0, 6.18]


def block(gamma=5.12, age_s=0.0, **keys):
    table = RedTimingNoise(log10_amplitude=-13.0, gamma=gamma, **{"mode": "estimate"} | keys)
    return RedNoiseBlock(table, "P", 3 * JULIAN_YEAR, age_s)


@pytest.mark.parametrize("gamma", [3.28, 4.18, 5.12, 6.18])
def test_simulated_noise_has_the_asked_spectrum_from_days_to_years(gamma):
    noisy, rng, step_s, order = block(gamma), np.random.default_rng(1), DAY, round(gamma / 2)
    (matrix,), (noise,) = noisy.step(np.array([step_s]), True)
    state, phases = noisy.prior(True) @ rng.standard_normal((len(matrix), 200)), []
    for _ in range(8192 + order):
        state = matrix @ state + noise @ rng.standard_normal((noise.shape[1], 200))
        phases.append(state[0])
    # Differences flatten the spectrum, so that no power leaks from the longest periods.
    frequency, power = signal.periodogram(np.diff(phases, order, axis=0), 1 / step_s, "hann", detrend=False, axis=0)
    frequency, power = (
        frequency[1:],
        power[1:].mean(axis=1) / (2 * np.sin(np.pi * frequency[1:] * step_s)) ** (2 * order),
    )
    ratio = power / (1e-26 / (12 * np.pi**2) * (frequency * JULIAN_YEAR) ** -gamma * JULIAN_YEAR**3)
    edges = np.geomspace(4 * DAY, 8 * JULIAN_YEAR, 8)
    bands = [ratio[(1 / frequency >= low) & (1 / frequency < high)].mean() for low, high in pairwise(edges)]
    assert bands == pytest.approx(np.ones(7), rel=0.2)


@pytest.mark.parametrize("gamma", GAMMAS)
def test_a_few_states_follow_the_power_law(gamma):
    law, frequency = power_law(gamma, 10 * JULIAN_YEAR), 1 / np.geomspace(3 * DAY, 10 * JULIAN_YEAR, 50)
    response = law.output @ np.linalg.inv(2j * np.pi * frequency[:, None, None] * np.eye(law.size) - law.dynamics)
    asked = JULIAN_YEAR**3 / (12 * np.pi**2) * (frequency * JULIAN_YEAR) ** -gamma
    assert law.size <= 5 and 2 * np.abs(response) ** 2 @ law.density == pytest.approx(asked, rel=0.16)


@pytest.mark.parametrize("gamma", [3.28, 4.18, 5.12])
@pytest.mark.parametrize("age_years", [0.0, 0.1, 1.0, 5.0])
def test_the_error_grows_with_age_as_the_closed_form_does(gamma, age_years):
    years = np.r_[(np.arange(300) + 0.5) / 100, 3 + age_years]
    powers, lags = np.vander(years, 3), 2 * np.pi * np.abs(years[:, None] - years)
    weights = np.r_[-powers[-1] @ np.linalg.pinv(powers[:-1]), 1.0]
    # The cosine transform of the spectrum, less the divergent terms that a fitted quadratic removes.
    covariance = special.gamma(1 - gamma) * np.sin(np.pi * gamma / 2) * lags ** (gamma - 1) * 1e-26 / (12 * np.pi**2)
    expected = JULIAN_YEAR * np.sqrt(weights @ covariance @ weights)
    assert block(gamma, age_years * JULIAN_YEAR).states[0].sigma == pytest.approx(expected, rel=0.1)


@given(st.sampled_from(GAMMAS), st.floats(-3, 9), st.floats(0, 1))
def test_it_does_not_matter_how_a_gap_is_cut(gamma, decades, share):
    (whole, first, second), noises = block(gamma).step(10**decades * np.array([1, share, 1 - share]), True)
    joined, direct = np.hstack([second @ noises[1], noises[2]]), noises[0] @ noises[0].T
    scale = np.sqrt(np.diag(direct))
    assert second @ first == pytest.approx(whole, rel=1e-8, abs=1e-12)
    assert (np.abs(joined @ joined.T - direct) <= 1e-7 * np.outer(scale, scale)).all()


def test_an_upload_makes_the_ephemeris_fresh():
    aged = block(age_s=40 * DAY, upload_interval_s=30 * DAY)
    matrix, noise = aged.renewal(aged.renewals[0], True)
    assert aged.renewals[:2] == (20 * DAY, 50 * DAY)
    assert not matrix.any() and noise == pytest.approx(block().prior(True), rel=1e-9, abs=0)


def test_the_truth_may_differ_from_the_filter():
    ignored, rough, day = block(mode="ignore"), block(true_scale=3.0), np.array([DAY])
    assert not ignored.prior(False).any() and not ignored.step(day, False)[1].any()
    assert np.array_equal(ignored.prior(True), rough.prior(False))
    assert rough.step(day, True)[1] == pytest.approx(3 * rough.step(day, False)[1], rel=1e-12, abs=0)
