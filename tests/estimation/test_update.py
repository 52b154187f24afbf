"""The one update, the summing of an exposure and the linear filter, against the textbook's dense algebra."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import odkit
from odkit.estimation.factor import project
from odkit.estimation.linear import LinearFilter
from odkit.estimation.update import Weighting, measurement_update
from odkit.mission.assembly import assemble
from odkit.states.transition import Transition


@given(st.integers(0, 2**32), st.booleans())
def test_an_exposure_with_process_noise_is_gaussian_conditioning(seed, in_place):
    """Every state is written out as a function of independent unit errors, with no running sum."""
    random = np.random.default_rng(seed)
    prior = np.tril(random.normal(size=(3, 3)))
    weights = [0.1, 0.4, 0.4, 0.1]
    linear = LinearFilter(np.pad(prior, (0, 1))[:, :, None], in_place=in_place)
    by_errors = np.pad(prior, ((0, 0), (0, len(weights))))
    mean_by_errors = np.zeros(by_errors.shape[1])
    for point, weight in enumerate(weights):
        matrix = np.eye(4)
        matrix[:3, :3] = random.normal(size=(3, 3)) / 2
        noise = np.append(random.normal(size=3), 0.0)
        partials = np.append(random.normal(size=3), 0.0)
        linear.predict(Transition(matrix, noise[:, None]))
        linear.accumulate(3, weight * partials[:, None])
        by_errors = matrix[:3, :3] @ by_errors
        by_errors[:, 3 + point] = noise[:3]
        mean_by_errors += weight * partials[:3] @ by_errors
    innovation = linear.update(np.eye(4)[:, [3]], 0.8, np.array([0.5]))
    linear.clear_sum(3)

    variance = mean_by_errors @ mean_by_errors + 0.25
    cross = by_errors @ mean_by_errors
    covariance = by_errors @ by_errors.T - np.outer(cross, cross) / variance
    factor = linear.factor[:, :, 0]
    assert innovation.variance[0] == pytest.approx(variance, rel=1e-13)
    np.testing.assert_allclose(linear.deviation[:, 0], np.append(0.8 * cross / variance, 0.0), atol=1e-13)
    np.testing.assert_allclose(factor @ factor.T, np.pad(covariance, (0, 1)), atol=1e-12)


@pytest.mark.parametrize("estimate_considered", [False, True])
def test_the_update_is_josephs_form_with_schmidts_gain(estimate_considered):
    """The first filter's gain and covariance have different noises. The second leaves a residual of NaN unused."""
    changes = {
        "duration_s": 4000,
        "pulsar.1.phase_offset": {"mode": "consider", "sigma_s": 1e-6},
        "observing.visibility": False,
        "observing.instantaneous": False,
    }
    mission = assemble(odkit.load("benchmark-leo").replace(changes))
    step = mission.measures[0]
    layout = mission.layout
    random = np.random.default_rng(0)
    state = random.normal(size=(layout.size, 2))
    root = np.tril(random.normal(size=(layout.size, layout.size)))
    factor = np.stack([root, root], axis=-1)
    partials = random.normal(size=(layout.size, 1))
    weighting = Weighting(np.array([4.0, np.inf]), np.array([3.0, 1.0]), np.array([True, False]))
    after = measurement_update(
        mission.system.linearised(),
        step,
        state,
        factor,
        project(factor, partials),
        np.array([0.7, np.nan]),
        weighting,
        estimate_considered=estimate_considered,
    )

    covariance = root @ root.T
    gain = covariance @ partials / (partials.T @ covariance @ partials + 4.0)
    if not estimate_considered:
        gain[[row for row, one in enumerate(layout.states) if one.mode == "consider"]] = 0.0
    kept = np.eye(layout.size) - gain @ partials.T
    clearing = np.diag(np.arange(layout.size) != layout.sum_row(step.slot)).astype(float)
    expected = [kept @ covariance @ kept.T + 9.0 * gain @ gain.T, covariance]
    assert step.slot >= 0 and layout.carried > layout.estimated
    np.testing.assert_allclose(after.state, clearing @ (state + gain * [0.7, 0.0]), atol=3e-15)
    for index in range(2):
        found = after.factor[..., index] @ after.factor[..., index].T
        np.testing.assert_allclose(found, clearing @ expected[index] @ clearing, atol=3e-14)
