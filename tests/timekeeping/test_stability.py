import allantools
import numpy as np
import pytest

from odkit.dynamics.clock import ClockNoise, clock_noise_factor, clock_transition
from odkit.errors import InputError
from odkit.io.timing.par import read_timing_model
from odkit.io.timing.tim import read_tim
from odkit.report.stability_plots import plot_stability
from odkit.timekeeping.stability import allan_deviation, pulsar_sigma_z, sigma_z


def clock_offsets(noise, step_s, steps, clocks):
    generator = np.random.default_rng(0)
    transition, factor = clock_transition(step_s), clock_noise_factor(noise, step_s)
    state, offsets = np.zeros((3, clocks)), []
    for _ in range(steps):
        offsets.append(state[0])
        state = transition @ state + factor @ generator.normal(size=(factor.shape[1], clocks))
    return np.array(offsets).T


def slope(curve, keep=slice(None)):
    return np.polyfit(np.log(curve.tau_s[keep]), np.log(curve.deviation[keep]), 1)[0]


def test_allan_deviation_against_allantools():
    (offsets,) = clock_offsets(ClockNoise(1e-22, 1e-26, 1e-34), 10.0, 3000, 1)
    ours = allan_deviation(offsets, 10.0)
    tau, theirs, *_ = allantools.oadev(offsets, rate=0.1, data_type="phase", taus=ours.tau_s)
    np.testing.assert_allclose([ours.tau_s, ours.deviation], [tau, theirs], rtol=1e-10)


def test_allan_deviation_against_the_closed_form():
    noise, tau = ClockNoise(1e-22, 3e-26, 0.0), np.array([10.0, 30, 100, 300, 1000])
    variances = [
        allan_deviation(offsets, 10.0, tau).deviation ** 2 for offsets in clock_offsets(noise, 10.0, 4000, 200)
    ]
    np.testing.assert_allclose(np.sqrt(np.mean(variances, axis=0)), np.sqrt(1e-22 / tau + 1e-26 * tau), rtol=0.03)


def test_the_drift_term_of_the_closed_form():
    """q3·τ³/20 leaves out the drift itself, which wanders without bound: it holds when the drift is known at τ."""
    generator, tau = np.random.default_rng(0), 100.0
    transition, factor = clock_transition(tau), clock_noise_factor(ClockNoise(0.0, 0.0, 1e-30), tau)
    variances = []
    for first, second in generator.normal(size=(4000, 2, 3)) @ factor.T:
        offsets = np.array([0.0, first[0], (transition @ first + second)[0]])
        variances.append(allan_deviation(offsets - first[2] * (tau * np.arange(3)) ** 2 / 2, tau).deviation ** 2)
    assert np.mean(variances) == pytest.approx(1e-30 * tau**3 / 20, rel=0.08, abs=0)


def test_sigma_z_of_white_noise_has_its_slope_and_level():
    generator = np.random.default_rng(0)
    seconds = np.sort(generator.uniform(0, 1e8, 2**16))
    curve = sigma_z(seconds, generator.normal(0, 1e-6, seconds.size), 1e-6)
    points = seconds.size * curve.tau_s / 1e8
    keep = (points > 100) & (points < 3000)
    assert slope(curve, keep) == pytest.approx(-1.5, abs=0.1)
    # The variance of a cubic's leading term over N even points is 2800 σ² / (N τ⁶).
    assert np.mean((curve.deviation / (1e-6 * np.sqrt(140 / points) / curve.tau_s))[keep]) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize(("noise", "expected"), [((1e-22, 0, 0), -0.5), ((0, 1e-26, 0), 0.5), ((0, 0, 1e-34), 1.5)])
def test_sigma_z_slopes_of_clock_noise(noise, expected):
    (offsets,) = clock_offsets(ClockNoise(*noise), 10.0, 2**15, 1)
    assert slope(sigma_z(10.0 * np.arange(offsets.size), offsets), slice(2, 8)) == pytest.approx(expected, abs=0.1)


def test_sigma_z_against_weighted_polyfit_and_blind_to_a_quadratic():
    generator = np.random.default_rng(0)
    seconds, sigma = generator.uniform(0, 1e6, 80), generator.uniform(1e-6, 9e-6, 80)
    offsets = generator.normal(0, sigma)
    curve = sigma_z(seconds + 5e9, offsets + 3 + 1e-6 * seconds + 1e-12 * seconds**2, sigma)
    cubic = np.polyfit(seconds, offsets, 3, w=1 / sigma)[0]
    median_of_one_normal = 0.67449
    expected = np.ptp(seconds) ** 2 * abs(cubic) / (2 * np.sqrt(5)) / median_of_one_normal
    assert curve.deviation[-1] == pytest.approx(expected, rel=1e-4, abs=0)


def test_sigma_z_of_real_crab_toas_is_their_measurement_noise(shared):
    toas = read_tim(shared / "data/tim/hxmt_pre_glitch.tim")
    curve = pulsar_sigma_z(read_timing_model(shared / "data/tim/hxmt_pre_glitch.par"), toas.times, toas.sigma_s)
    assert curve.tau_s.size >= 4 and slope(curve) < -1
    white = np.median(toas.sigma_s) * np.sqrt(140 / (63 * curve.tau_s / curve.tau_s[-1])) / curve.tau_s
    assert 0.3 < np.median(curve.deviation / white) < 3


@pytest.mark.parametrize(
    "call",
    [
        lambda: allan_deviation([0, 1], 1),
        lambda: allan_deviation([0, 1, np.nan], 1),
        lambda: allan_deviation(np.zeros(9), 0),
        lambda: allan_deviation(np.zeros(9), 1, [1.5]),
        lambda: allan_deviation(np.zeros(9), 1, 5),
        lambda: sigma_z(np.arange(9), np.zeros(8)),
        lambda: sigma_z(np.zeros(9), np.zeros(9)),
        lambda: sigma_z(np.arange(9), np.zeros(9), 0),
    ],
)
def test_bad_series_are_refused(call):
    with pytest.raises(InputError):
        call()


def test_the_plot_keeps_names_as_text():
    curve = allan_deviation(np.random.default_rng(0).normal(size=100), 86400.0)
    figure = plot_stability({r"_$\oops$": curve})
    figure.draw_without_rendering()
    assert figure.axes[0].get_legend().get_texts()[0].get_text().strip() == r"_$\oops$"
    np.testing.assert_array_equal(figure.axes[0].lines[0].get_data(), [curve.tau_s / 86400, curve.deviation])
