import numpy as np
import pytest

from odkit.simulation.streams import Draws, generator, seed_words, trial_generator


@pytest.mark.parametrize("stream", [(), (7,), (0, 0)])
@pytest.mark.parametrize(("seed", "trials"), [(0, range(3)), (2**63 - 1, [5, 2**32 - 1]), (1, [2**32]), (2**130, [1])])
def test_the_numbers_are_numpys_to_the_bit(seed, trials, stream):
    expected = np.transpose([trial_generator(seed, trial, *stream).standard_normal(30_000) for trial in trials])
    draws = Draws(seed, trials, *stream)
    assert np.abs(expected).max() > 3.66  # the ziggurat's tail is reached
    np.testing.assert_array_equal(draws.peek(9), expected[:9])
    np.testing.assert_array_equal(np.vstack([draws.take(count) for count in (1, 0, 29_999)]), expected)
    assert generator(seed_words(seed, trials, *stream)[-1]).standard_normal() == expected[0, -1]
