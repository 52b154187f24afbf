"""Simulated event files, through the Python functions."""

import dataclasses

import numpy as np
import pytest
from astropy.io import fits

from odkit.api.photons import Photons
from odkit.astro.constants import C
from odkit.io.orbits.files import read_orbit
from odkit.io.timing.par import read_timing_model
from odkit.measurement.pulsar.barycenter import Observer, detector_phase
from odkit.measurement.pulsar.noise import Signal
from odkit.photons.events.simulate import write_simulated_events
from odkit.photons.fitting.fourier import fit_fourier
from odkit.pulsars.profile import Profile

SIGNAL = Signal(Profile.from_gaussians([(0.2, 0.02, 2), (0.6, 0.04, 1)]), 5.0, 5.0)
PASSES = [(0, 1500), (5000, 5800), (6000, 6500)]


@pytest.fixture(scope="module")
def model(shared):
    return read_timing_model(shared / "cases" / "pulsars" / "J0218+4232.par")


@pytest.fixture(scope="module")
def orbit(shared):
    return read_orbit(shared / "data" / "photons" / "rxte-b1509" / "orbit.fits")


@pytest.fixture
def observe(model, orbit, tmp_path):
    def call(name="a", signal=SIGNAL, passes=PASSES, **options):
        write_simulated_events(tmp_path / name, model, orbit, signal, "2011-01-15T03:00:00 TT", passes, **options)
        return Photons(tmp_path / name / "events.fits", model, tmp_path / name / "orbit.fits")

    return call


@pytest.mark.parametrize("method", ["likelihood", "fourier"])
def test_toas_are_the_clocks_readings_at_phase_zero(observe, model, orbit, method):
    toas = observe(clock_bias_s=4e-4).toas(SIGNAL.profile, method=method).good
    assert [round(toa.exposure_s) for toa in toas] == [1500, 1300]
    for toa in toas:
        true_phase = detector_phase(model, Observer(orbit), toa.time, [4e-4]).fraction[0]
        assert abs(true_phase) * toa.period_s < 4 * toa.sigma_s < 4e-6
        assert toa.delta_position_km == pytest.approx(-4e-4 * C / 1e3, abs=4 * toa.delta_position_sigma_km)
        assert model.phase(toa.barycentric_time, 0.0).fraction * toa.period_s == pytest.approx(toa.offset_s, abs=1e-9)


def test_a_drifting_clock_shows_as_a_frequency_offset(observe):
    toa = observe(clock_bias_s=lambda readings: 2e-7 * readings).toas(SIGNAL.profile).good[0]
    assert toa.frequency_offset_hz * toa.period_s == pytest.approx(2e-7, rel=0.03)
    assert toa.offset_s == pytest.approx(-2e-7 * 750, abs=4 * toa.sigma_s)


def test_blocks_and_row_order_do_not_change_a_toa(observe, model, orbit, tmp_path, monkeypatch):
    photons = observe()
    expected = [toa.offset_s for toa in photons.toas(SIGNAL.profile, 500).good]
    with fits.open(photons.events.path) as parts:
        parts[1].data = parts[1].data[np.random.default_rng(0).permutation(photons.events.rows)]
        parts.writeto(tmp_path / "shuffled.fits")
    monkeypatch.setattr("odkit.io.fits.events._BLOCK_ROWS", 3001)
    assert len(expected) == 6
    for path in (photons.events.path, tmp_path / "shuffled.fits"):
        toas = Photons(path, model, orbit).toas(SIGNAL.profile, 500).good
        assert [toa.offset_s for toa in toas] == pytest.approx(expected, abs=2e-9)


def test_a_template_recovers_the_shape_and_the_rates(observe):
    template, phases = observe().template(zero="peak"), np.linspace(0, 1, 200)
    assert template.model_phase == pytest.approx(template.profile.peak_phase, abs=1e-6)
    noise_free = fit_fourier(1e6 * SIGNAL.profile((np.arange(512) + 0.5) / 512), template.profile)
    assert abs(noise_free.phase) < 3 * template.phase_sigma < 1e-3
    rates = template.background_rate + template.pulsed_rate * template.profile(phases)
    assert np.abs(rates - 5 - 5 * SIGNAL.profile(phases)).max() < 0.1 * 5 * SIGNAL.profile(0.2)
    assert rates.mean() == pytest.approx(10, rel=0.03)


def test_uncalibrated_observations_are_aligned_on_their_fundamentals(observe):
    template = observe("a").template(observe("b", clock_bias_s=7e-4, seed=1), calibrate=False)
    assert template.model_phase is None
    assert template.shape.width == pytest.approx(SIGNAL.profile.width, rel=0.1)


def test_a_pulsars_name_stays_text_in_plots(observe, model, orbit):
    photons = Photons(observe().events.path, dataclasses.replace(model, name=r"$\bad{$"), orbit)
    for result in (photons.fold(), photons.toas(SIGNAL.profile)):
        assert result._repr_png_().startswith(b"\x89PNG")
        assert result.plot().axes[0].get_title().startswith(r"$\bad{$")
