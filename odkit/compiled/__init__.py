"""Decorators for compiled code."""

import functools
import gc
import logging
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

from odkit.compiled.internals import LinkedCode, define, entry_point, jit, keep_on_disk, watch_compilation
from odkit.errors import InputError

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Flags = NDArray[np.bool_]

_Function = TypeVar("_Function", bound=Callable[..., Any])

if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
    raise InputError("odkit cannot run without numba's compiler; unset this variable", place="NUMBA_DISABLE_JIT")


def _announce(level: int, message: str, function: Callable[..., Any]) -> None:
    """Log the start or the end of a compilation, if the function is one of odkit's."""
    if str(function.__module__).startswith("odkit."):
        logging.getLogger(__name__).log(level, message, f"{function.__module__}.{function.__name__}")


class _CollectorPause:
    """Stops the garbage collector during a compilation, whose many objects it would walk for a sixth of the time."""

    def __init__(self) -> None:
        self._was_enabled: list[bool] = []  # for each compilation under way, since one may start another

    def start(self, function: Callable[..., Any]) -> None:
        self._was_enabled.append(gc.isenabled())
        gc.disable()

    def end(self, function: Callable[..., Any]) -> None:
        if self._was_enabled and self._was_enabled.pop():
            gc.enable()


_pause = _CollectorPause()
watch_compilation(started=_pause.start, ended=_pause.end)
watch_compilation(
    started=functools.partial(_announce, logging.INFO, "compiling %s"),
    ended=functools.partial(_announce, logging.DEBUG, "compiled %s"),
)


def cached(function: Callable[..., Any], **options: bool) -> Any:
    """Compile a function, and keep its code on disk until its module, or one that this imports, changes.

    The options are those of ``internals.jit``.
    """
    dispatcher = jit(function, **options)
    keep_on_disk(dispatcher)
    return dispatcher


def kernel(function: _Function) -> _Function:
    """Compile a function that Python calls. It is cached on disk, and releases the GIL."""
    return cast(_Function, cached(function, nogil=True))


def bare_kernel(function: _Function) -> _Function:
    """Compile a kernel that only fills arrays that it is given. It cannot allocate, so it compiles and starts fast."""
    return cast(_Function, cached(function, nogil=True, allocates=False))


def resolved(compiled: Any, *arguments: Any) -> Callable[..., Any]:
    """Give a kernel's code for arguments of just these types, which it never checks again.

    Finding the types of a few named tuples takes numba longer than a short kernel runs.
    """
    return entry_point(compiled, arguments)


def _linked(function: _Function, inline: bool) -> _Function:
    """Let compiled code call a function, which is compiled once for each list of argument types."""

    @functools.cache
    def code_for(kinds: tuple) -> LinkedCode:
        return LinkedCode(function, kinds, inline)

    def lower(context: Any, builder: Any, call: Any, args: Any) -> Any:
        return code_for(call.args).call(context, builder, args)

    define(function, lambda kinds: code_for(kinds).result_type, lower)
    return function


def routine(function: _Function) -> _Function:
    """Compile a function that only compiled code calls. It cannot allocate, and counts no references."""
    return _linked(function, inline=False)


def formula(function: _Function) -> _Function:
    """Mark a small function that runs as it stands on numpy arrays, and is inlined into compiled callers."""
    return _linked(function, inline=True)
