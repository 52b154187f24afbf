"""Remembers the last few results of a costly function of time.

Each channel of a scenario tabulates itself, so a station's range and its rate both ask for every body, and for the
Earth's rotation, at the same times.
"""

import functools
from collections.abc import Callable, Hashable
from typing import Any

import numpy as np

from odkit.compiled import Floats

# So many results are kept, each of up to so many times. That is under 20 MB. Higher limits would seldom be of use.
_KEPT = 128
_MOST_TIMES = 2048


def remembered(function: Callable[..., Floats]) -> Callable[..., Floats]:
    """Wrap a pure function whose last argument is an array of times. Its other arguments must be hashable."""

    @functools.lru_cache(maxsize=_KEPT)
    def kept(keys: tuple[Hashable, ...], times: bytes, shape: tuple[int, ...]) -> Floats:
        return function(*keys, np.frombuffer(times).reshape(shape))

    @functools.wraps(function)
    def recalled(*arguments: Any) -> Floats:
        times = np.asarray(arguments[-1], dtype=float)
        if times.size > _MOST_TIMES:
            return function(*arguments[:-1], times)
        return kept(arguments[:-1], times.tobytes(), times.shape).copy(order="K")

    return recalled
