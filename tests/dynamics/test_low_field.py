import numba
import numpy as np
import pytest

from odkit.compiled.lanes import lane, load
from odkit.compiled.vectors import inverse_length
from odkit.dynamics.gravity import built_in_field
from odkit.dynamics.harmonic_sum import figure_pull, harmonic_field, harmonic_table
from odkit.dynamics.low_field import low_field, low_pull, low_table


@numba.njit
def both_ways(table, low, points):
    position = load(points, 0, 0), load(points, 1, 0), load(points, 2, 0)
    pull, gradient = harmonic_field(table, position, True)
    inverse = inverse_length(position)[0]
    same_pull, same_gradient = low_field(low, position, inverse)
    vectors = (pull, same_pull, low_pull(low, position, inverse)) + gradient + same_gradient  # noqa: RUF005
    return [[lane(value, 0) for value in vector] for vector in vectors]


@pytest.mark.parametrize(("degree", "order"), [(2, 2), (3, 0), (3, 3), (4, 1), (4, 4)])
def test_the_written_out_sum_is_the_general_one(degree, order):
    field = built_in_field("earth").truncated(degree, order)
    points = 5e6 * np.random.default_rng(degree).normal(size=(3, 8))
    found = np.array(both_ways(harmonic_table(field), low_table(field), points))
    np.testing.assert_allclose(found[1:3], found[[0, 0]], rtol=1e-11)
    np.testing.assert_allclose(found[6:], found[3:6], rtol=1e-11)
    with_j2 = both_ways(harmonic_table(field, with_j2=True), low_table(field), points)[0]
    np.testing.assert_allclose(figure_pull(field, points)[:, 0], with_j2, rtol=1e-11)
