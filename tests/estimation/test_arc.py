import numpy as np

from odkit.estimation.arc_smoother import ArcModel, Sums, smooth_arc


def test_the_arc_smoother_is_gaussian_conditioning():
    """Two overlapping sums, a site that is left out, and one of negative variance, against dense algebra."""
    rng, count = np.random.default_rng(1), 9
    model = ArcModel(
        np.tile(np.eye(5), (count, 1, 1)), np.zeros((count, 5, 5)), *np.zeros((2, count, 5)), rng.normal(size=count)
    )
    roots, mean, spread, means, spreads = rng.normal(size=(count, 3, 3)), np.zeros(3), np.zeros((3, 3 * count)), [], []
    model.transitions[:, :3, :3], model.noises[:, :3, :3] = 0.5 * rng.normal(size=(count, 3, 3)), roots @ roots.mT
    model.shifts[:, :3], model.partials[:, :3] = rng.normal(size=(2, count, 3))
    for now in range(count):
        matrix, partials = model.transitions[now, :3, :3], model.partials[now, :3]
        mean, spread = matrix @ mean + model.shifts[now, :3], matrix @ spread
        spread[:, 3 * now : 3 * now + 3] = roots[now]
        means.append(model.values[now] + partials @ mean)
        spreads.append(partials @ spread)
    owner, prior = np.array([0, 1, 0, 1, 2, 2, 3, 3, 3]), np.array(spreads) @ np.transpose(spreads)
    sums = Sums(np.array([3, 4, 3, 4, 3, 3, 4, 4, 4]), rng.random(count), np.array([-1, -1, 0, 1, -1, 2, -1, -1, 3]))
    sites, measured, variances = (
        (owner == np.arange(4)[:, None]) * sums.weights,
        rng.normal(size=4),
        np.array([0.5, np.inf, -90, 2]),
    )

    def given(used):
        gain = prior @ sites[used].T @ np.linalg.inv(sites[used] @ prior @ sites[used].T + np.diag(variances[used]))
        return means + gain @ (measured[used] - sites[used] @ means), prior - gain @ sites[used] @ prior

    found, (values, covariance) = smooth_arc(model, sums, measured, variances), given([0, 2, 3])
    assert np.allclose(found.values, values) and np.allclose(found.variances, np.diag(covariance))
    assert np.allclose(found.site_values, sites @ values)
    (shift, more), (values, covariance) = found.without_own(measured, variances), given([2, 3])
    assert np.isclose(found.site_values[0] + shift[0], sites[0] @ values)
    assert np.isclose(found.site_variances[0] + more[0], sites[0] @ covariance @ sites[0])
