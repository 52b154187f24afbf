import numpy as np
import pytest
from scipy import stats

from odkit.recovery import noise_models, reduction
from odkit.recovery.branching import Seen, branch, teach
from odkit.recovery.noise_models import CORE, TAIL, Limits

(ROWS,) = noise_models.rows_of(["range"])


def sure_of(scale, heavy):
    beliefs = noise_models.prior([ROWS])[None] * 0
    model = np.argmax((scale == noise_models.SCALE) & (heavy == noise_models.HEAVY))
    beliefs[0, ROWS.shared, model] = beliefs[0, ROWS.own, noise_models.SHARED] = 1.0
    return beliefs


def ways_of(beliefs, residual, spread, span=np.inf, modulus=np.inf):
    seen = Seen(np.array([float(residual)]), np.array([float(spread)]), np.ones(1), np.ones(1, bool), np.zeros(1, bool))
    return seen, branch(np.zeros(1, int), np.arange(2), np.zeros(1), beliefs, ROWS, seen, modulus, Limits(span, 1e6))[0]


@pytest.mark.parametrize("spread", [0.2, 3.0])
@pytest.mark.parametrize("residual", [0.5, 2.0, 5.0])
def test_the_update_has_the_mean_and_variance_of_the_exact_posterior_under_students_t(residual, spread):
    error = np.linspace(-15, 15, 6001)
    joint = stats.norm.pdf(error, scale=spread**0.5) * stats.t.pdf(residual - error, 3)
    mean = np.average(error, weights=joint)
    _, (density,), _, _, (by_gain,), (by_covariance,) = ways_of(sure_of(1, True), residual, spread)[1]
    gain = spread / (spread + by_gain)
    assert density == pytest.approx(np.trapezoid(joint, error), rel=0.07)
    assert gain * residual == pytest.approx(mean, rel=0.07)
    variance = (1 - gain) ** 2 * spread + gain**2 * by_covariance
    assert variance == pytest.approx(np.average((error - mean) ** 2, weights=joint), rel=0.07)


@pytest.mark.parametrize(
    ("period", "spread", "ways"), [(40.0, 0.5, 1), (3000.0, 0.5, 1), (3000.0, 9.0, 2), (400.0, 4e4, 6)]
)
def test_the_density_over_a_period_is_one_however_a_filter_splits(period, spread, ways):
    beliefs = np.mean([sure_of(1, True), sure_of(4, False), sure_of(256, False) * (ways < 6)], axis=0)
    beliefs /= beliefs.sum(axis=2, keepdims=True)
    residuals = np.linspace(-period / 2, period / 2, 2001)
    found = [ways_of(beliefs, residual, spread, period, period)[1] for residual in residuals]
    assert np.trapezoid([each.weight.sum() for each in found], residuals) == pytest.approx(1, abs=0.01)
    assert ways == 1 or list(found[0].part) == [CORE] * (ways - 1) + [TAIL]


def test_each_trials_ways_are_sorted_as_numpy_sorts_them():
    weight, starts = np.random.default_rng(0).integers(0, 50, 700) * 1.0, np.array([0, 1, 8, 8, 90, 700])
    trial = np.repeat(np.arange(5), np.diff(starts))
    assert np.array_equal(reduction.likeliest_first(starts, weight), np.lexsort((-weight, trial)))


@pytest.mark.parametrize(
    ("draws", "scale", "heavy"), [(stats.norm(), 1, 0), (stats.norm(0, 2), 4, 0), (stats.t(3), 1, 1)]
)
def test_beliefs_find_the_noise(draws, scale, heavy):
    beliefs = noise_models.prior([ROWS])[None]
    for residual in draws.rvs(400, random_state=0):
        teach(beliefs, ROWS, *ways_of(beliefs, residual, 0.0), Limits(np.inf, 1e6))
    best = np.argmax(noise_models.chances(beliefs, ROWS))
    assert (noise_models.SCALE[best], noise_models.HEAVY[best]) == (scale, heavy)
    np.testing.assert_allclose(beliefs.sum(axis=2), 1.0)


def test_a_mixtures_covariance_is_that_within_its_filters_and_between_them():
    rng, rows = np.random.default_rng(0), np.array([0, 1, 3])
    factor, offsets, weight = (
        np.tril(rng.normal(size=(5, 4, 4))).transpose(1, 2, 0).copy(),
        rng.normal(size=(3, 5)),
        rng.random(5),
    )
    found = reduction.spread_about(np.array([0, 2, 5]), weight, offsets, factor, rows)
    each = np.einsum("ikf,jkf->fij", factor[rows], factor[rows]) + np.einsum("if,jf->fij", offsets, offsets)
    np.testing.assert_allclose(found @ found.mT, np.add.reduceat(weight[:, None, None] * each, [0, 2]))
