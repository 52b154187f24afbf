"""Remembers the slow steps of assembly, so that a sweep or a slider repeats only what a change touches."""

import hashlib
import pickle
from collections import OrderedDict
from collections.abc import Callable
from typing import Any, TypeVar

_Value = TypeVar("_Value")
_KEPT = 12  # values, each of which may hold a whole flight
_remembered: OrderedDict[bytes, Any] = OrderedDict()


def remember(compute: Callable[[], _Value], *inputs: Any) -> _Value:
    """Give what ``compute`` returns, or what it returned lately for the same ``inputs``.

    Those are plain data, and all that the value depends on. Callers must not change the value.
    """
    key = hashlib.blake2b(pickle.dumps(inputs)).digest()
    value = _remembered.pop(key, None)  # in one step, since another thread may want it too
    if value is None:
        value = compute()
    _remembered[key] = value
    if len(_remembered) > _KEPT:
        _remembered.popitem(last=False)
    return value
