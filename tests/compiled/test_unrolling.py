import numba
import numpy as np
import pytest

from odkit.compiled import routine
from odkit.compiled.lanes import WIDTH, exp, load, log, store
from odkit.compiled.symbols import cases, when
from odkit.compiled.unrolling import unrolled
from odkit.compiled.vectors import cross


@numba.njit
def exponentials(values, out):
    for first in range(0, values.shape[1], WIDTH):
        store(out, 0, first, exp(load(values, 0, first)))


def exp_of(values):
    out = np.full((2, len(values)), 7.0)
    exponentials(np.array([values], dtype=float), out)
    assert (out[1] == 7.0).all()  # a short last block writes nothing past its row
    return out[0]


def test_the_exponential_of_lanes_is_good_to_rounding():
    values = np.append(np.random.default_rng(0).uniform(-700, 700, 5000), np.linspace(-1, 1, 1001))
    np.testing.assert_allclose(exp_of(values), np.exp(values), rtol=5e-16)
    np.testing.assert_array_equal(
        exp_of([0, -800, -np.inf, 800, np.inf, np.nan]), [1.0, 0.0, 0.0, np.inf, np.inf, np.nan]
    )


def test_the_logarithm_of_lanes_is_good_to_rounding():
    @numba.njit
    def logarithms(values):
        for first in range(0, values.shape[1], WIDTH):
            store(values, 0, first, log(load(values, 0, first)))
        return values[0]

    values = np.append(np.exp(np.random.default_rng(0).uniform(-700, 700, 5000)), np.linspace(0.5, 2, 1501))
    np.testing.assert_allclose(logarithms(np.array([values])), np.log(values), rtol=1e-15)
    found = logarithms(np.array([[1.0, 0.0, -1.0, np.inf, np.nan]]))
    np.testing.assert_array_equal(found, [0.0, -np.inf, np.nan, np.inf, np.nan])


def test_an_unrolled_formula_reads_strided_arrays():
    a, b = np.random.default_rng(1).normal(size=(3, 2)).T
    np.testing.assert_allclose(numba.njit(lambda a, b: cross(a, b))(a, b[::-1]), np.cross(a, b[::-1]))


def test_branches_follow_values_known_only_at_run_time():
    @unrolled
    def mark(out, index, twice, size=3.0):
        for case in cases(index, 3):
            out[case] = size * case
            with when(twice):
                out[case] *= 2

    @routine
    def through(out, index, twice=False):
        mark(out, index, twice)

    @numba.njit
    def run(out):
        through(out, 1)
        through(out, 2, twice=True)
        through(out, 3)

    run(out := np.full(4, -1.0))
    assert out.tolist() == [-1.0, 3.0, 12.0, -1.0]


def test_a_plain_branch_on_a_value_is_refused():
    choose = unrolled(lambda value: 1.0 if value else 2.0)
    with pytest.raises(Exception, match="cannot branch on a value"):
        numba.njit(lambda value: choose(value))(1.0)
