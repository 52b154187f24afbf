import math

import numpy as np
import pytest
from scipy import signal, stats

from odkit.estimation.whiteness import autocorrelation, whiteness_of

IN_TURN = np.arange(144) % 4


@pytest.mark.parametrize("noise", ["normal", "heavy tails, and a size for each channel"])
def test_white_residuals_are_rejected_as_often_as_the_level_says(noise):
    rng = np.random.default_rng(0)
    draws = rng.normal(size=(1000, 144)) if noise == "normal" else rng.standard_t(3, (1000, 144)) * 2.0**IN_TURN
    found = [whiteness_of(residuals, IN_TURN) for residuals in draws]
    for p_values in ([one.p_value for one in found], [one.by_channel[2] for one in found]):
        for level in (0.01, 0.05, 0.5):
            assert stats.binomtest(int(np.less(p_values, level).sum()), 1000, level).pvalue > 0.01


@pytest.mark.parametrize(
    "spoil",
    [
        lambda white: white + (IN_TURN == 1),
        lambda white: signal.lfilter([1.0, -0.9], [1.0], white),
        lambda white: signal.lfilter([1.0], [1.0, 0.0, 0.0, 0.0, 0.6], white),
    ],
    ids=["an offset of a sigma", "across channels", "within channels"],
)
def test_each_kind_of_correlation_is_found_nine_times_in_ten(spoil):
    draws = np.random.default_rng(1).normal(size=(100, 144))
    assert np.mean([whiteness_of(spoil(white), IN_TURN).p_value < 0.01 for white in draws]) > 0.9


def test_a_short_series_gets_students_test_and_a_shorter_one_none():
    residuals = np.array([0.3, 1.9, 0.8, -0.2, 1.1, 0.7])
    one_channel = np.zeros(6, dtype=int)
    assert whiteness_of(residuals, one_channel).p_value == pytest.approx(stats.ttest_1samp(residuals, 0.0).pvalue)
    for count in (0, 4):
        assert math.isnan(whiteness_of(residuals[:count], one_channel[:count]).p_value)
    assert math.isnan(whiteness_of(np.zeros(144), IN_TURN).p_value)


def test_the_autocorrelation_is_scipys_up_to_half_the_series():
    residuals = np.random.default_rng(2).normal(0.5, 1.0, 20)
    sums = signal.correlate(residuals, residuals)[19:]
    found = autocorrelation(residuals, 12)
    assert found[:10] == pytest.approx(sums[1:11] / sums[0])
    assert np.isnan(found[10:]).all()
