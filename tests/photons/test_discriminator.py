import numpy as np
import pytest

from odkit.estimation.mixture import thinned
from odkit.measurement.pulsar.discriminator import discriminator, summed
from odkit.measurement.pulsar.noise import Signal, toa_sigma
from odkit.photons.fitting.modes import PhasePriors, split
from odkit.photons.fitting.simulate import simulate_photons
from odkit.photons.fitting.track import PhaseTrack
from odkit.pulsars.profile import Profile

SIGNAL = Signal(Profile.from_gaussians([(0.0, 0.015, 0.6), (0.45, 0.03, 0.4)]), 0.01, 0.02)


def test_a_well_known_phase_is_read_at_the_bound_from_a_single_photon():
    assert discriminator(SIGNAL).sigma(0.0, 30.0, 1.0, 0.02) == pytest.approx(toa_sigma(SIGNAL, 1.0, 30.0), rel=0.01)


@pytest.mark.parametrize("level", [0, 40, 52])
def test_a_reading_has_unit_slope_and_its_stated_sigma(level):
    """3,000 exposures know a sigma to 2%."""
    table, rng, seconds = discriminator(SIGNAL), np.random.default_rng(level), 1000.0
    late, found = table.spreads[level] * rng.standard_normal(3000), []
    for cycles in late:
        track = PhaseTrack([0, seconds], [-cycles, 100 * seconds - cycles], 100.0)
        phases = 100 * simulate_photons(track, [(0, seconds)], SIGNAL, rng)
        found.append([summed(part[level], phases) / seconds for part in (table.weights, table.presence)])
    (reading, presence), sigma = np.transpose(found), table.sigma(table.spreads[level], seconds, 1.0, 0.02)
    miss = reading - table.offset[level] - late
    assert miss.std() == pytest.approx(sigma, rel=0.06) and abs(miss.mean()) < 0.06 * sigma
    assert abs(np.corrcoef(miss, late)[0, 1]) < 0.06 and presence.mean() == pytest.approx(1, abs=0.04)


def test_the_peaks_of_a_posterior_add_up_to_it():
    table, phases, late = discriminator(SIGNAL), np.array([0.1, 0.11, 0.56, 0.8, 0.79]), np.linspace(-0.5, 0.5, 20_001)
    _, evidence, move, ratio = split(
        phases[None], table.log_density, PhasePriors(*map(np.array, ([0.0], [0.1], [0.003], [0])))
    ).T
    likelihood = 0.01 + 0.99 * np.prod(2 / 3 + SIGNAL.profile(phases[:, None] - late) / 3, axis=0)
    posterior, weight = likelihood * np.exp(-50 * late**2) / np.exp(-50 * late**2).sum(), np.exp(evidence)
    assert len(move) > 2
    assert [weight.sum(), weight @ move, weight @ (move**2 + 0.01 * ratio)] == pytest.approx(
        [posterior.sum(), posterior @ late, posterior @ late**2], rel=0.01
    )


@pytest.mark.parametrize("seed", range(5))
def test_thinning_keeps_the_heavy_and_the_whole_weight(seed):
    weights = np.random.default_rng(seed).lognormal(0, seed / 2, 500)
    kept, new = thinned(weights, 50)
    assert len(set(kept)) == 50 and new.sum() == pytest.approx(weights.sum(), rel=1e-5)
    assert set(np.flatnonzero(weights > new.min())) <= set(kept)
