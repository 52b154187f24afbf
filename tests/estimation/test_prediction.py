import numpy as np
import pytest

from odkit.estimation import factor as algebra
from odkit.states.transition import PlatformStep, Transition


@pytest.mark.parametrize("first_row, depends_on", [(0, []), (0, [8]), (6, []), (3, [1, 10])])
@pytest.mark.parametrize("noisy_row", [None, 2, 13])
def test_a_step_in_place_that_leaves_most_states_alone_is_the_whole_step(first_row, depends_on, noisy_row):
    rng = np.random.default_rng(first_row)
    size, trials = 14, 11
    factor = np.ascontiguousarray(np.tril(rng.normal(size=(trials, size, size)) + 4 * np.eye(size)).transpose(1, 2, 0))
    rows = first_row + np.arange(6)
    columns = np.array([*rows, *depends_on])
    shared = np.eye(size)
    shared[rows] = 0.0
    noise = np.zeros((size, 0)) if noisy_row is None else np.eye(size)[:, [noisy_row]].copy()
    turn = PlatformStep.noiseless(rows, rng.normal(size=(6, len(columns), trials)))._replace(columns=columns)
    step = Transition(shared, noise, (turn,))
    matrix, _ = step.dense()
    expected = matrix @ factor[..., 0] @ factor[..., 0].T @ matrix.T + noise @ noise.T
    anew = algebra.predict(factor, step)
    in_place = algebra.predict(factor.copy(), step, overwrite=True)
    assert np.array_equal(in_place, anew)
    assert np.allclose(in_place[..., 0] @ in_place[..., 0].T, expected, rtol=1e-12, atol=1e-12)
