import itertools

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from odkit.coldstart.search.lattice import nearest_integers
from odkit.estimation.triangles import triangular_factor


def brute_force(factor, target, bound):
    """Every integer vector within the bound, from the box that encloses the ellipsoid."""
    reach = np.sqrt(bound * (factor**2).sum(axis=1))
    ranges = [range(int(np.floor(t - r)), int(np.ceil(t + r)) + 1) for t, r in zip(target, reach, strict=True)]
    points = np.array(list(itertools.product(*ranges)), dtype=float)
    distances = (np.linalg.solve(factor, (points - target).T) ** 2).sum(axis=0)
    order = np.argsort(distances)[: np.count_nonzero(distances < bound)]
    return points[order], distances[order]


def random_lattice(seed, size):
    rng = np.random.default_rng(seed)
    columns = np.hstack([np.diag(rng.uniform(0.03, 0.4, size)), rng.normal(0, 0.8, (size, 2))])
    return triangular_factor(columns), rng.uniform(-1e3, 1e3, size)


@given(st.integers(0, 10**6), st.integers(1, 4), st.integers(1, 40))
def test_the_search_returns_exactly_the_best_of_brute_force(seed, size, count):
    factor, target = random_lattice(seed, size)
    points, distances = brute_force(factor, target, 20.0)
    found = nearest_integers(factor, target, count, bound=20.0)
    np.testing.assert_array_equal(found.integers, points[:count].reshape(-1, size))
    np.testing.assert_allclose(found.distances, distances[:count], atol=1e-7)
    assert found.finished
    assert found.complete == (len(points) <= count)


def test_a_search_out_of_nodes_says_so():
    found = nearest_integers(*random_lattice(1, 4), 1000, bound=50.0, nodes=20)
    assert not found.finished
    assert not found.complete


def test_a_million_cycles_are_resolved():
    rng = np.random.default_rng(3)
    design, sigma = rng.normal(size=(12, 3)), 1e-4
    phases = design @ rng.normal(0, 1e6, 3) + rng.normal(0, sigma, 12)
    factor = triangular_factor(np.hstack([sigma * np.eye(12), 1e6 * design]))
    found = nearest_integers(factor, np.rint(phases) - phases, 1000, margin=40.0)
    np.testing.assert_array_equal(found.integers[0], np.rint(phases))
    assert found.complete
