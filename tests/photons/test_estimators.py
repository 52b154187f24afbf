"""Small versions of benchmarks/photon_estimators.py, and what the estimators do when misled."""

import numpy as np
import pytest

from odkit.measurement.pulsar.noise import Signal, threshold_exposure, toa_sigma
from odkit.photons.fitting.fold import fold
from odkit.photons.fitting.fourier import fit_fourier
from odkit.photons.fitting.likelihood import fit_pulse
from odkit.photons.fitting.simulate import simulate_photons
from odkit.photons.fitting.track import PhaseTrack
from odkit.pulsars.catalogue import lookup
from odkit.pulsars.profile import Profile

FREQUENCY = 300.0
DOUBLE = Signal(Profile.from_gaussians([(0, 0.02, 2), (0.45, 0.03, 1)]), 1.0, 2.0)
TWINS = Signal(Profile.from_gaussians([(0, 0.04, 1.3), (0.5, 0.04, 1)]), 1.0, 1.0)


def observe(signal, intervals, rng, late=0.0, offset_hz=0.0, **options):
    """Photons whose pulse is ``late`` at time zero, folded at FREQUENCY."""
    ends = np.array([np.min(intervals), np.max(intervals)], dtype=float)
    track = PhaseTrack(ends, ends * (FREQUENCY + offset_hz) - late, FREQUENCY + offset_hz)
    seconds = simulate_photons(track, intervals, signal, rng, **options)
    return seconds * FREQUENCY, seconds


def errors(truth, told, exposure_s, count, fourier=False, **options):
    """Errors and sigmas of the unflagged fits."""
    rng, good, rows = np.random.default_rng(0), [(-exposure_s / 2, exposure_s / 2)], []
    for late in rng.uniform(-0.5, 0.5, count):
        phases, seconds = observe(truth, good, rng, late, **options)
        if fourier:
            fit = fit_fourier(fold(phases, 1024), told.profile)
        else:
            fit = fit_pulse(phases, seconds, good, told, 0.1 / exposure_s)
        if not fit.flag:
            rows.append(((fit.phase - late + 0.5) % 1 - 0.5, fit.phase_sigma))
    return np.reshape(rows, (-1, 2)).T


def rms(values):
    return np.sqrt(np.mean(values**2))


@pytest.mark.parametrize("name", ["B1821-24", "B1937+21", "J0218+4232", "J0030+0451", "J0437-4715"])
def test_both_estimators_are_honest_and_likelihood_reaches_the_bound(name):
    pulsar = lookup(name)
    signal = Signal(pulsar.profile, pulsar.pulsed_rate, 2 * pulsar.pulsed_rate)  # the flight backgrounds take minutes
    exposure_s = 3 * threshold_exposure(signal)
    error, sigma = errors(signal, signal, exposure_s, 1000)
    assert error.size > 990
    assert abs(error.mean()) < 3.5 * rms(error) / np.sqrt(error.size)
    assert rms(error) == pytest.approx(toa_sigma(signal, 1.0, exposure_s), rel=0.1)
    assert rms(error) == pytest.approx(rms(sigma), rel=0.1)
    error, sigma = errors(signal, signal, exposure_s, 1000, fourier=True)
    assert rms(error) == pytest.approx(rms(sigma), rel=0.1)


@pytest.mark.parametrize(
    "signal", [DOUBLE, TWINS, DOUBLE._replace(background_rate=0.0)], ids=["double", "twins", "clean"]
)
def test_the_threshold_is_where_fits_begin_to_fail(signal):
    threshold_s = threshold_exposure(signal)
    error, _ = errors(signal, signal, threshold_s, 600)
    assert error.size > 0.87 * 600
    assert rms(error) < 1.2 * toa_sigma(signal, 1.0, threshold_s)
    assert errors(signal, signal, threshold_s / 5, 200)[0].size < 0.6 * 200


@pytest.mark.parametrize(
    ("truth", "options"),
    [
        (DOUBLE._replace(pulsed_rate=0.4), {}),
        (DOUBLE._replace(background_rate=10.0), {}),
        (DOUBLE, {"flares": [(60, 90, 40.0)]}),
        (DOUBLE._replace(pulsed_rate=3.0), {"timestamp_sigma_s": 0.02 / FREQUENCY}),
    ],
    ids=["fainter", "brighter background", "flare", "wider pulse"],
)
def test_the_sigma_stays_honest_when_the_signal_is_worse_than_told(truth, options):
    error, sigma = errors(truth, DOUBLE, 300.0, 400, **options)
    assert error.size > 380
    assert rms(error / sigma) == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("fourier", [False, True])
def test_noise_alone_is_flagged(fourier):
    assert errors(DOUBLE._replace(pulsed_rate=0.0), DOUBLE, 100.0, 500, fourier)[0].size <= 2


def test_equal_peaks_are_flagged_however_bright():
    signal = Signal(Profile.from_gaussians([(0, 0.03, 1), (0.5, 0.03, 1)]), 500.0, 10.0)
    phases, seconds = observe(signal, [(0, 100)], np.random.default_rng(0), 0.123)
    assert fit_pulse(phases, seconds, [(0, 100)], signal, 1e-3).flag.startswith("ambiguous")
    assert fit_fourier(fold(phases), signal.profile).flag.startswith("ambiguous")


@pytest.mark.parametrize("scale", [1, 1500], ids=["single photons", "condensed"])
def test_phase_belongs_to_the_mean_good_time_and_frequency_is_found(scale):
    signal, good = Signal(DOUBLE.profile, scale * 1.0, scale * 2.0), [(0, 200), (700, 800)]
    fit = fit_pulse(*observe(signal, good, np.random.default_rng(0), 0.3, 4e-4), good, signal, 1e-3)
    assert not fit.flag
    assert abs(fit.phase - (0.3 - 4e-4 * (200 * 100 + 100 * 750) / 300)) < 4 * fit.phase_sigma
    assert abs(fit.frequency_hz - 4e-4) < 4 * fit.frequency_sigma_hz
    assert fit.phase_sigma == pytest.approx(toa_sigma(signal, 1.0, 300), rel=0.2)


def test_a_frequency_beyond_the_range_is_flagged():
    phases, seconds = observe(DOUBLE, [(0, 3000)], np.random.default_rng(0), 0.0, 2e-5)
    assert fit_pulse(phases, seconds, [(0, 3000)], DOUBLE, 2e-6).flag.startswith("drifting")


def test_the_fourier_fit_does_not_depend_on_the_bins():
    phases, _ = observe(DOUBLE, [(0, 30_000)], np.random.default_rng(0), 0.2468)
    finest = fit_fourier(fold(phases), DOUBLE.profile)
    for bins in (100, 128, 333, 1024):
        fit = fit_fourier(fold(phases, bins), DOUBLE.profile)
        assert abs(fit.phase - finest.phase) < 0.5 * finest.phase_sigma < 0.1 / bins
        assert fit.phase_sigma == pytest.approx(finest.phase_sigma, rel=0.03)


def test_an_empty_exposure_is_flagged():
    assert fit_pulse([], [], [(0, 1)], DOUBLE, 0.0).flag
    assert fit_pulse([], [], [], DOUBLE, 0.0).flag
    assert fit_fourier(np.zeros(64), DOUBLE.profile).flag
