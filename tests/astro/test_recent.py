import numpy as np

from odkit.astro.recent import remembered


def counted():
    calls = []

    @remembered
    def scaled(factor, seconds):
        calls.append(factor)
        return factor * seconds

    return scaled, calls


def test_only_the_same_arguments_are_spared_the_work():
    scaled, calls = counted()
    seconds = np.arange(4.0)
    for factor, times in (
        (2, seconds),
        (2, seconds.copy()),
        (3, seconds),
        (2, seconds + 1),
        (2, seconds.reshape(2, 2)),
    ):
        assert np.array_equal(scaled(factor, times), factor * times)
    assert calls == [2, 3, 2, 2]


def test_a_caller_may_change_what_it_is_given():
    scaled, _ = counted()
    scaled(2, np.ones(3))[:] = 0.0
    assert (scaled(2, np.ones(3)) == 2).all()


def test_long_arrays_are_not_kept():
    scaled, calls = counted()
    for _ in range(2):
        scaled(2, np.ones(10_000))
    assert calls == [2, 2]
