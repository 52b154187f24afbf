import numpy as np
import pytest
from scipy import stats

from odkit.recovery import constants, noise_models
from odkit.recovery.branching import FilterResiduals, branch, update_beliefs
from odkit.recovery.noise_models import CORE, TAIL, Limits

(ROWS,) = noise_models.rows_of(["range"])
NO_GATE = 1e6


def sure_of(scale, heavy):
    beliefs = np.zeros((1, *noise_models.prior([ROWS]).shape))
    model = np.argmax((scale == noise_models.SCALE) & (heavy == noise_models.HEAVY))
    beliefs[0, ROWS.shared, model] = 1.0
    beliefs[0, ROWS.own, noise_models.SHARED] = 1.0
    return beliefs


def one_residual(value, state_variance):
    """Of a measurement whose stated variance is one."""
    return FilterResiduals(
        np.array([value]), np.array([state_variance]), np.ones(1), np.ones(1, bool), np.zeros(1, bool)
    )


def branches_of(beliefs, residuals, period=np.inf):
    one_filter = np.zeros(1, int), np.arange(2), np.zeros(1)
    branches, _, _ = branch(*one_filter, beliefs, ROWS, residuals, period, Limits(period, NO_GATE), constants.BRANCHING)
    return branches


@pytest.mark.parametrize("state_variance", [0.2, 3.0])
@pytest.mark.parametrize("residual", [0.5, 2.0, 5.0])
def test_the_update_has_the_mean_and_variance_of_the_exact_posterior_under_students_t(residual, state_variance):
    error = np.linspace(-15, 15, 6001)
    joint = stats.norm.pdf(error, scale=state_variance**0.5) * stats.t.pdf(residual - error, 3)
    mean = np.average(error, weights=joint)
    branches = branches_of(sure_of(1, True), one_residual(residual, state_variance))
    gain = state_variance / (state_variance + branches.gain_variance.item())
    variance = (1 - gain) ** 2 * state_variance + gain**2 * branches.covariance_variance.item()
    assert branches.weight.item() == pytest.approx(np.trapezoid(joint, error), rel=0.07)
    assert gain * residual == pytest.approx(mean, rel=0.07)
    assert variance == pytest.approx(np.average((error - mean) ** 2, weights=joint), rel=0.07)


@pytest.mark.parametrize(
    ("period", "state_variance", "count"), [(40.0, 0.5, 1), (3000.0, 0.5, 1), (3000.0, 9.0, 2), (400.0, 4e4, 6)]
)
def test_the_density_over_a_period_is_one_however_a_filter_splits(period, state_variance, count):
    beliefs = sure_of(1, True) + sure_of(4, False)
    if count < 6:
        beliefs += sure_of(256, False)
    beliefs /= beliefs.sum(axis=2, keepdims=True)
    residuals = np.linspace(-period / 2, period / 2, 2001)
    found = [branches_of(beliefs, one_residual(residual, state_variance), period) for residual in residuals]
    assert np.trapezoid([each.weight.sum() for each in found], residuals) == pytest.approx(1, abs=0.01)
    assert count == 1 or list(found[0].part) == [CORE] * (count - 1) + [TAIL]


@pytest.mark.parametrize(
    ("draws", "scale", "heavy"), [(stats.norm(), 1, 0), (stats.norm(0, 2), 4, 0), (stats.t(3), 1, 1)]
)
def test_beliefs_find_the_noise(draws, scale, heavy):
    beliefs = noise_models.prior([ROWS])[None]
    for value in draws.rvs(400, random_state=0):
        residuals = one_residual(value, 0.0)
        update_beliefs(beliefs, ROWS, residuals, branches_of(beliefs, residuals), Limits(np.inf, NO_GATE))
    best = np.argmax(noise_models.probabilities(beliefs, ROWS))
    assert (noise_models.SCALE[best], noise_models.HEAVY[best]) == (scale, heavy)
    np.testing.assert_allclose(beliefs.sum(axis=2), 1.0)
