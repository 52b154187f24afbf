import numpy as np
import pytest

from odkit.estimation import mixture
from odkit.estimation.mixture import Components, Likeness, Tags


def test_each_trials_components_are_sorted_as_numpy_sorts_them():
    weight = np.random.default_rng(0).integers(0, 50, 700).astype(float)
    starts = np.array([0, 1, 8, 8, 90, 700])
    trial = np.repeat(np.arange(5), np.diff(starts))
    assert np.array_equal(mixture.heaviest_first(starts, weight), np.lexsort((-weight, trial)))


def test_a_mixtures_covariance_is_that_within_its_components_and_between_them():
    rng = np.random.default_rng(0)
    rows = np.array([0, 1, 3])
    factor = np.tril(rng.normal(size=(5, 4, 4))).transpose(1, 2, 0).copy()
    offsets = rng.normal(size=(3, 5))
    weight = rng.random(5)
    matched = mixture.matched_factor(np.array([0, 2, 5]), weight, offsets, factor, rows)
    each = np.einsum("ikf,jkf->fij", factor[rows], factor[rows]) + np.einsum("if,jf->fij", offsets, offsets)
    np.testing.assert_allclose(matched @ matched.mT, np.add.reduceat(weight[:, None, None] * each, [0, 2]))


def merged_weights(means, sigmas, likeness, tags=None, starts=(0, 2)):
    """Of two scalar components that weigh 3 and 1."""
    parts = Components(np.array([3.0, 1.0]), np.array([means], dtype=float), np.array([[sigmas]], dtype=float))
    mixture.merge(np.array(starts), parts, tags or Tags.none(2), likeness)
    return parts.weight.tolist()


@pytest.mark.parametrize(
    ("means", "sigmas", "likeness", "merges"),
    [
        ([0, 1.9], [2, 1], Likeness(1.0), True),
        ([0, 2.1], [2, 1], Likeness(1.0), False),
        ([0, 1.9], [2, 1], Likeness(1.0, mutual=True), False),
        ([0, 0.9], [2, 1], Likeness(1.0, mutual=True), True),
        ([0, 0], [2, 1], Likeness(1.0, size_change=0.9), False),
        ([0, np.nan], [1, 1], Likeness(1.0), False),
    ],
)
def test_components_merge_only_if_their_gaussians_are_alike(means, sigmas, likeness, merges):
    assert merged_weights(means, sigmas, likeness) == ([4, 0] if merges else [3, 1])


def test_components_merge_only_within_a_trial_and_if_their_tags_agree():
    twins = [0, 0], [1, 1], Likeness(1.0, level_ratio=2.0, probability_change=0.5)
    tags = Tags(np.array([[7, 7]]), np.array([[1.0, 1.9]]), np.array([[0.2], [0.6]]))
    assert merged_weights(*twins, tags, starts=(0, 1, 2)) == [3, 1]
    assert merged_weights(*twins, tags._replace(labels=np.array([[7, 8]]))) == [3, 1]
    assert merged_weights(*twins, tags._replace(levels=np.array([[1.0, 2.1]]))) == [3, 1]
    assert merged_weights(*twins, tags._replace(probabilities=np.array([[0.2], [0.8]]))) == [3, 1]
    assert merged_weights(*twins, tags) == [4, 0]
    assert tags.probabilities[0, 0] == pytest.approx(0.3)
