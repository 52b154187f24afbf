import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from odkit.errors import InputError
from odkit.measurement.pulsar.noise import Signal, toa_sigma
from odkit.photons.fitting.fold import fold
from odkit.photons.fitting.intervals import contains, intersection, merged
from odkit.photons.fitting.likelihood import PulseFitter
from odkit.photons.fitting.simulate import simulate_cells, simulate_photons
from odkit.photons.fitting.track import PhaseTrack
from odkit.pulsars.profile import Profile

CYCLES = np.polynomial.Polynomial([0.3, 200.0, 1e-4, -2e-8])
KNOTS = np.array([0.0, 130.0, 400.0, 1000.0])
TRACK = PhaseTrack(KNOTS, CYCLES(KNOTS), CYCLES.deriv()(KNOTS))
SIGNAL = Signal(Profile.from_gaussians([(0.1, 0.02, 2), (0.6, 0.05, 1)]), 100.0, 50.0)


def test_a_track_reproduces_a_cubic_inside_and_beyond_its_knots():
    seconds = np.random.default_rng(0).uniform(-20, 1020, 500)
    np.testing.assert_allclose(TRACK(seconds), CYCLES(seconds), rtol=0, atol=1e-9)


@pytest.mark.parametrize("sigma_s", [0.0, 2e-4])
def test_folded_photons_follow_the_profile_with_poisson_noise(sigma_s):
    seconds = simulate_photons(TRACK, [(0, 300), (500, 1000)], SIGNAL, np.random.default_rng(0), sigma_s)
    shape = SIGNAL.profile.smeared(200 * sigma_s)((np.arange(200) + 0.5) / 200)
    expected = 800 * (50 + 100 * shape) / 200
    assert 0.001 < stats.chi2.sf(np.sum((fold(CYCLES(seconds), 200) - expected) ** 2 / expected), 200) < 0.999
    assert (np.diff(seconds) >= 0).all()
    assert not ((seconds > 300) & (seconds < 500)).any()


def test_part_of_a_slow_pulse_gets_only_its_own_photons():
    slow, signal = PhaseTrack([0, 10], [0, 1], 0.1), SIGNAL._replace(pulsed_rate=3000.0, background_rate=0.0)
    assert simulate_photons(slow, [(0, 1)], signal, np.random.default_rng(0)).size == pytest.approx(10_000, abs=400)


def test_a_flare_adds_background_only_in_good_time():
    seconds = simulate_photons(TRACK, [(0, 100)], SIGNAL, np.random.default_rng(0), flares=[(90, 200, 1000)])
    assert np.histogram(seconds, [0, 90, 100, 200])[0] == pytest.approx([13_500, 11_500, 0], rel=0.04)


@pytest.mark.parametrize("rate", [-1.0, np.nan, 1e12])
def test_an_impossible_rate_is_refused(rate):
    with pytest.raises(InputError):
        simulate_photons(TRACK, [(0, 100)], SIGNAL._replace(background_rate=rate), np.random.default_rng(0))


intervals = st.lists(st.tuples(st.integers(0, 20), st.integers(0, 20)), max_size=6)


@given(intervals, intervals)
def test_intervals_behave_as_sets(a, b):
    in_a, in_b = ({n for start, stop in rows for n in range(start, stop)} for rows in (a, b))
    middles = np.arange(20) + 0.5
    assert set(np.flatnonzero(contains(merged(a + b), middles))) == in_a | in_b
    assert set(np.flatnonzero(contains(intersection(merged(a), merged(b)), middles))) == in_a & in_b


def test_counts_in_cells_lose_nothing_of_the_photons():
    """The fold is late and drifts by two widths. 300 exposures know a sigma to 4%."""
    signal, good, rng = (
        SIGNAL._replace(background_rate=500.0),
        np.array([[0.0, 300], [500, 1000]]),
        np.random.default_rng(0),
    )
    folded = PhaseTrack(KNOTS, CYCLES(KNOTS) + 0.2 + 6e-5 * KNOTS, CYCLES.deriv()(KNOTS) + 6e-5)
    fits = [PulseFitter(good, signal)(*simulate_cells(folded, TRACK, good, signal, rng), 2e-4) for _ in range(300)]
    errors, bound = np.array([fit.phase for fit in fits]) - 0.2 - 6e-5 * 525, toa_sigma(signal, 1.0, 800)
    assert np.sqrt(np.mean(errors**2)) == pytest.approx(bound, rel=0.12)
    assert np.mean([fit.phase_sigma for fit in fits]) == pytest.approx(bound, rel=0.03)
